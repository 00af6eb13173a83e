"""The electrons in bands of energy, with no shape assumed from one band to the next."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.analysis.bands.edges import choose_edges
from bremsfit.analysis.bands.likelihood import Banded
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import Dataset
from bremsfit.errors import InputError
from bremsfit.modeling.minimum import descend
from bremsfit.modeling.profile import Sides, held_ends, inverted, mean_width, widened

# How far the logarithm of the spectrum may stray from the template's, as one sigma.
_ROUGHNESSES = 0.6, 1.0, 1.6, 2.5
# A stack's few channels hardly show a bump, so their evidence is no ground for the least of these.
_ROUGHNESSES_OF_A_STACK = _ROUGHNESSES[1:]
# A roughness is allowed if -2 ln of its evidence is within this of the best one's.
_ALLOWED = 2.0


@dataclass(frozen=True)
class Bands:
    """The bands as `fit --json` lists them, and the fit behind them."""

    bands: list[dict[str, Any]]
    correlations: Floats
    p_value: float
    roughness: float
    converged: bool
    fitted: tuple[Dataset, Floats]
    errors: Floats
    points: Floats


def check_bands(bands: int | Sequence[float] | None, nodes: Floats) -> None:
    """Refuse a number of bands, or edges, that cannot be fitted through these nodes."""
    if bands is None:
        return
    count = bands if isinstance(bands, int) else len(bands) - 1
    if not 2 <= count <= 12:
        raise InputError(f"bands: {count} is not from 2 to 12; give such a number, or their edges")
    if isinstance(bands, int):
        return
    if not nodes[0] <= min(bands) <= max(bands) <= nodes[-1]:
        raise InputError(
            f"bands: the edges must lie within the response, from {nodes[0]:g} to {nodes[-1]:g} "
            "keV; give them in keV, or with their unit"
        )
    if not all(high >= 1.1 * low for low, high in itertools.pairwise(bands)):
        raise InputError("bands: each edge must be at least 10 % above the one before")


def _roughness(banded: Banded, choices: Sequence[float]) -> float:
    """Return the largest roughness that the data allow.

    With the ratios held at 1, -2 ln of each roughness's evidence is the least cost plus ln det of
    its curvature over the prior's (Laplace's approximation).
    """
    lower, upper = (side.copy() for side in banded.limits)
    lower[banded.ratios] = upper[banded.ratios] = 1
    vector, scores = banded.start, []
    for roughness in choices:
        cost = banded.cost(roughness)
        found = descend(cost, vector, (lower, upper), tolerance=0.01)
        vector, curvature = found.theta, cost(found.theta)[2][banded.terms, banded.terms]
        scores.append(found.deviance + np.linalg.slogdet(curvature * roughness**2 / 2)[1])
    return max(r for r, own in zip(choices, scores, strict=True) if own <= min(scores) + _ALLOWED)


def fit_bands(
    reference: Dataset,
    theta: Floats,
    bands: int | Sequence[float] | None,
    rng: np.random.Generator,
) -> Bands:
    """Fit the bands, given the best parametric fit."""
    edges = (
        choose_edges(reference, theta, bands)
        if bands is None or isinstance(bands, int)
        else np.array(bands, dtype=float)
    )
    banded = Banded(reference, theta, edges)
    roughness = _roughness(banded, _ROUGHNESSES if reference.parabolic else _ROUGHNESSES_OF_A_STACK)
    cost = banded.cost(roughness)
    best = descend(cost, banded.start, banded.limits, tolerance=1e-4)
    fitted, rows = banded.frozen(best.theta), banded.predict(best.theta)
    systematics, information = fitted[0].systematics(fitted[1]), cost(best.theta)[2] / 2
    free = banded.limits[0] < banded.limits[1]
    covariance = inverted(information, free)
    rigid = inverted(information, free & (np.arange(len(free)) < banded.terms.start))
    shifts = systematics.budget(covariance @ reference.scores(rows), reference.statistical).shifts
    listed = []
    for at, number, span in zip(
        banded.bands, banded.numbers, itertools.pairwise(edges), strict=True
    ):
        lines = {line: float(np.linalg.norm(own[:, at])) for line, own in shifts.items()}
        ends = held_ends(cost, best, banded.limits, covariance, int(at))
        share = rigid[at, at] / covariance[at, at]
        entry = _entry(
            float(best.theta[at]), ends, lines, share, float(number), reference.statistical
        )
        listed.append({"low_keV": float(span[0]), "high_keV": float(span[1])} | entry)
    total = (covariance + sum(own.T @ own for own in shifts.values()))[
        np.ix_(banded.bands, banded.bands)
    ]
    inside = np.r_[True, (banded.limits[0] < best.theta) & (best.theta < banded.limits[1])]
    return Bands(
        listed,
        total / np.sqrt(np.outer(np.diag(total), np.diag(total))),
        reference.p_value(rows[inside], rows[:0], systematics.stacked, rng),
        roughness,
        best.converged,
        fitted,
        systematics.stacked,
        banded.points(),
    )


def _entry(
    ratio: float, ends: Sides, lines: dict[str, float], rigid: float, number: float, own: str
) -> dict[str, Any]:
    """Turn a ratio and its profile's ends into electrons, with all the lines of the budget.

    `rigid` is the share of the profile's variance that would be left if no band could bend.
    `own` is the name of the data's own error.
    """
    low, low95, high, high95 = widened(ratio, ends, math.hypot(*lines.values()))
    if (width := mean_width(ratio, ends)) is not None:
        counting, shape = width * np.sqrt([rigid, max(1 - rigid, 0)])
        lines = {own: float(counting), "shape": float(shape), **lines}
    return {
        "value": ratio * number,
        "low": max(low or 0.0, 0.0) * number,
        "high": high and high * number,
        "low95": max(low95 or 0.0, 0.0) * number,
        "high95": high95 and high95 * number,
        "upper_limit": (low or 0.0) <= 0,
        "parametric": number,
        "budget": {line: error * number for line, error in lines.items() if width is not None},
    }
