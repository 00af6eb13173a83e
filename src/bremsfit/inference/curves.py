"""What the plots of a fit show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.inference.likelihood import Likelihood


@dataclass(frozen=True, kw_only=True)
class Curves:
    """What a plot shows: counts in bins of amplitude, and electrons per keV and shot."""

    edges: Floats
    counts: Floats
    expected: Floats
    without_pile_up: Floats
    components: Mapping[str, Floats]
    electron_energies: Floats
    electrons: Floats
    band: Floats
    electron_components: tuple[Floats, ...]
    # For the slope method's closing check: edges, reversed data, their errors, composed counts.
    closing: tuple[Floats, Floats, Floats, Floats] | None = None
    background: Floats | None = None


def curves_of(
    likelihood: Likelihood, theta: Floats, covariance: Floats, counts: Floats, spare: list[int]
) -> Curves:
    """Work out what a plot of a forward fit shows."""
    electrons, detector, shots = likelihood.electrons, likelihood.detectors[0], counts.sum()
    components = range(len(electrons.shapes))
    singles = shots * detector.singles(
        np.array([electrons.component(c, theta)[0] for c in components])
    )
    # Show the electrons that give all but a thousandth of each component's counts.
    yields = electrons.rule.widths * electrons.rule.probability.sum(axis=1)
    reached = [
        np.cumsum(electrons.component(c, theta)[0] * yields) for c in components if c not in spare
    ]
    ends = [
        electrons.rule.energies[np.searchsorted(r, [1e-3 * r[-1], 0.99 * r[-1]])] for r in reached
    ]
    energies = np.geomspace(np.min(ends), np.max(ends), 400)
    rows = electrons.density(theta, energies)
    slopes = rows[1:] / np.maximum(rows[0], 1e-300)
    spread = np.sqrt(np.abs(np.einsum("ie,ij,je->e", slopes, covariance, slopes))).clip(0, 30)
    background = detector.background_alone()
    named = {f"component {c + 1}": singles[c, 1:-1] for c in components if len(components) > 1}
    return Curves(
        edges=detector.readout.edges,
        counts=counts[1:-1],
        expected=shots * likelihood.probabilities(theta)[0, 1:-1],
        without_pile_up=singles.sum(axis=0)[1:-1],
        components=named,
        electron_energies=energies,
        electrons=rows[0],
        band=rows[0] * np.exp([-spread, spread]),
        electron_components=tuple(electrons.component(c, theta, energies)[0] for c in components),
        background=None if background is None else shots * background[1:-1],
    )


def groups(expected: Floats, least: float = 4.0) -> Integers:
    """Return the first bin of each group, merging the tail until each expects a few counts."""
    starts, held = [0], 0.0
    for index, value in enumerate(expected[:-1]):
        held += value
        if held >= least and expected[index + 1 :].sum() >= least / 2:
            starts.append(index + 1)
            held = 0.0
    return np.array(starts)
