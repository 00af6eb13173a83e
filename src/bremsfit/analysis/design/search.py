"""The sizes that give the wanted rate, and among these the best hot temperature."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import brentq

from bremsfit.analysis.design.dimensions import Dimension, changed
from bremsfit.analysis.design.estimate import Estimator, Rate
from bremsfit.errors import InputError
from bremsfit.setup.description import Description

Sizes: TypeAlias = dict[Dimension, float]

# How many values are tried of each size but the last: if there are two sizes, and if three.
_TRIED = {2: 8, 3: 4}
# Errors within this ratio are as good as the best, so the smaller change of the station is taken.
_AS_GOOD = 1.03
# Holes come last, since a hole changes the rate most and the spectrum least.
_ORDER = ("distance", "thickness", "aperture")


class Search:
    """Looks through some dimensions of a setup.

    Attributes
    ----------
    reach
        For each dimension, the mm that let most through, and least.
    """

    def __init__(self, setup: Description, dimensions: Sequence[Dimension]) -> None:
        self.setup = setup
        ordered = sorted(dimensions, key=lambda each: _ORDER.index(each.key))
        self.reach = {dimension: dimension.reach(setup) for dimension in ordered}

    def _along(self, start: Mapping[Dimension, float], share: float) -> Sizes:
        """Keep some sizes, and take the others a share of the way from open to shut."""
        sizes = {own: most * (least / most) ** share for own, (most, least) in self.reach.items()}
        return sizes | dict(start)

    def extreme(self, *, shut: bool) -> Sizes:
        """Return the sizes that let least through, or most, as far as they fit together."""
        sizes: Sizes = {}
        for dimension in self.reach:
            sizes[dimension] = _rounded(
                dimension.reach(changed(self.setup, sizes))[shut], dimension
            )
        return sizes

    def solutions(self, estimator: Estimator, mu: float) -> Iterator[Sizes]:
        """Return sizes that give a rate: with all but the last on a grid, and with all in step."""
        *others, _ = self.reach
        grids = [[d.value, *self._grid(estimator, mu, d)] for d in others]
        starts = [dict(zip(others, values, strict=True)) for values in itertools.product(*grids)]
        starts += [{}] * bool(others)
        return filter(None, (self._solved(estimator, mu, start) for start in starts))

    def _solved(self, estimator: Estimator, mu: float, start: Sizes) -> Sizes | None:
        """Keep some sizes, and move the others in step until they give a rate, if they can."""

        def excess(share: float) -> float:
            return math.log(estimator.rate(changed(self.setup, self._along(start, share))).mu / mu)

        with contextlib.suppress(InputError):
            if excess(0) >= 0 >= excess(1):
                found = self._along(start, brentq(excess, 0, 1, xtol=1e-4))
                changed(self.setup, sizes := {own: _rounded(v, own) for own, v in found.items()})
                return sizes
        return None

    def _grid(self, estimator: Estimator, mu: float, dimension: Dimension) -> list[float]:
        """Return round values of one size, over the range in which the others can give a rate."""
        ends = []
        for shut in (True, False):
            others = {own: both[shut] for own, both in self.reach.items() if own != dimension}
            found = self._solved(estimator, mu, others)
            ends.append(found[dimension] if found else self.reach[dimension][not shut])
        spacing: Any = np.linspace if dimension.key == "thickness" else np.geomspace
        values = spacing(*ends, 2 * _TRIED[len(self.reach)] + 1)[1::2]
        return [float(f"{value:.2g}") for value in values]


def _rounded(value: float, dimension: Dimension) -> float:
    """Round to three digits, towards the setup's own value, where there is surely room."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    towards: Callable[[float], int] = math.floor if value > dimension.value else math.ceil
    return float(f"{towards(round(value / step, 6)) * step:.3g}")


def best(candidates: Sequence[tuple[Sizes, float]]) -> Sizes:
    """Choose among sizes, each given with its error of the temperature."""
    least = min(error for _, error in candidates)
    good = [sizes for sizes, error in candidates if error <= _AS_GOOD * least]
    return min(good, key=lambda sizes: sum(math.log(v / d.value) ** 2 for d, v in sizes.items()))


def why_not(sizes: Sizes, rate: Rate, mu: float) -> str:
    """Say why the sizes that come closest do not give a rate."""
    at = " and ".join(f"{dimension.name} = {value:g} mm" for dimension, value in sizes.items())
    text = f"no allowed size gives mu = {mu:g}. The nearest is mu = {rate.mu:.2g}, with {at}"
    if rate.error > abs(math.log(rate.mu / mu)) / 2:
        return (
            f"{text}. That rate is only a rough estimate: run the command again, which simulates "
            "for longer"
        )
    if rate.mu < mu:
        return f"{text}. Too few photons arrive: also vary a hole, a filter or a distance"
    causes = {
        "hole": "The hole alone passes too many photons: also vary a filter, a hole or a distance",
        "leakage": "The wall leaks too many photons: make it thicker, or also vary a filter",
        "scatter": "Too many scattered photons arrive: widen the wall or shield the crystal",
        "electrons": "Too many escaping electrons arrive: add a [magnet] or a filter",
    }
    if rate.around > rate.mu / 2:
        return (
            f"{text}. More than the wanted rate comes around the filters and holes: make the wall "
            "wider, or the crystal's shield thicker"
        )
    return f"{text}. {causes[max(causes, key=rate.parts.__getitem__)]}"
