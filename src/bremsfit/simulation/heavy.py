"""Octaves of deposit in which one history of many outweighs the stated error."""

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.response.tally import HIGHEST_NODE, Tally, deposit_edges

OCTAVES = 25 * 2.0 ** np.arange(13)
_INSIDE = (
    np.searchsorted(OCTAVES, deposit_edges(HIGHEST_NODE, "positron")[:-1], side="right")[:, None]
    == np.arange(1, len(OCTAVES))
) & (OCTAVES[:-1] >= 50)  # No fit uses softer deposits.
# With fewer scores, one of them is expected to stand out.
_MANY_HITS = 100
# The octave gives at least this share of its node, and the history this share of the octave.
_OF_THE_NODE, _OF_THE_OCTAVE = 0.03, 0.1
# One history that gives less than this share of a spectrum's octave does no harm to a fit.
_OF_A_SPECTRUM = 0.05


def outliers(tally: Tally) -> Floats:
    """By octave: what the heaviest history adds to the probability, if it gives most variance."""
    inside = _INSIDE[: len(tally.hits)]
    heaviest = (tally.heaviest[:, None] * inside).max(axis=0)
    alone = (tally.hits @ inside >= _MANY_HITS) & (heaviest**2 > 0.5 * tally.squares @ inside)
    return np.asarray(alone * heaviest / tally.count)


def harmful(heaviest: Floats, values: Floats, electrons: Floats) -> Flags:
    """Return the `outliers` that matter, by (node, octave).

    Parameters
    ----------
    values
        The probabilities, by (node, octave), with what two tables add to the tallies.
    electrons
        Those of the spectra that matter, by (spectrum, node).
    """
    in_spectra = electrons[..., None] * heaviest > _OF_A_SPECTRUM * (electrons @ values)[:, None]
    large = values >= _OF_THE_NODE * values.sum(axis=1, keepdims=True)
    return np.asarray(large & (heaviest > _OF_THE_OCTAVE * values) & in_spectra.any(axis=0))
