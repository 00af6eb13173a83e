"""What the signals of a stack show beside their best fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import POOR_FIT, Findings
from bremsfit.datasets.stack.shot import Shot, numbered, ranges
from bremsfit.modeling.estimate import short
from bremsfit.notices import Notice

# Leaving either of two channels out is as good if their chi-squareds are this close (two sigma).
_ALIKE = 4.0
# With fewer interactions than this in the brightest channel, the intervals no longer cover.
_FEW_INTERACTIONS = 10.0


class Misfit(NamedTuple):
    """A fit's chi-squared and its degrees of freedom, and the signals that it expects."""

    chi_squared: float
    freedom: int
    expected: Floats


def examine(shot: Shot, fit: Misfit, without: Callable[[int], Misfit], *, poor: bool) -> Findings:
    """Check a shot's best fit. `without` fits it again with one of its signals left out."""
    if fit.freedom < 1:
        finding = (
            "the model has as many parameters as there are channels, so a wrong model would "
            "not show"
        )
        return Findings(
            [Notice("untested-model", finding, "fit more channels, or fewer parameters")]
        )
    found = _outlier(shot, fit, without, poor=poor) if fit.freedom > 1 else None
    return Findings([*filter(None, [found]), *_few_interactions(shot, fit.expected)])


def _few_interactions(shot: Shot, expected: Floats) -> list[Notice]:
    """Say if even the brightest scintillator is far from the normal law that the cost takes."""
    variances = np.diag(shot.noise)
    if not variances.all() or (most := (expected**2 / variances).max()) >= _FEW_INTERACTIONS:
        return []
    finding = f"no channel has more than about {most:.1g} interactions, so the intervals are rough"
    return [Notice("few-interactions", finding, "add up the signals of several shots")]


def _outlier(
    shot: Shot, fit: Misfit, without: Callable[[int], Misfit], *, poor: bool
) -> Notice | None:
    """Refit without each channel in turn, and name the one without which the others agree."""
    count, (misfit, freedom, _) = len(shot.signals), fit
    # Noise alone gains this much, in the worst of all channels, in one shot of a hundred.
    needed = float(chdtri(1, POOR_FIT / count))
    refits: dict[int, tuple[float, float]] = {}
    for place in range(count) if misfit > needed else ():
        left, fewer, expected = without(place)
        # A refit that takes up one more component says nothing of the channel it left out.
        if fewer >= freedom - 1 and misfit - left > needed and chdtrc(fewer, left) > POOR_FIT:
            refits[place] = left, float(expected[place])
    if not refits:
        return None
    worst = min(refits, key=lambda place: refits[place][0])
    alike = [place for place in refits if refits[place][0] < refits[worst][0] + _ALIKE]
    number = shot.indices[worst] + 1
    others = ",".join(ranges(np.delete(shot.indices, worst), "-"))
    finding = (
        f"channel {number} disagrees with all the others: it has {short(shot.signals[worst])} "
        f"{shot.units[worst]}, where they give {short(refits[worst][1])}"
    )
    if rivals := [place for place in alike if place != worst]:
        finding += f" (a fault in {numbered(shot.indices[rivals])} would look the same)"
    remedy = f"check its signal and its filter, or leave it out with --channels {others}"
    if worst in (0, count - 1):
        remedy += (
            "; at an end of the stack it may instead see what the model lacks, such as "
            "electrons, radiation from behind, or another component"
        )
    return Notice("channel-disagrees", finding, remedy, "error" if poor else "warning")
