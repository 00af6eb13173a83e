"""An electron spectrum as a vector of parameters.

The vector holds logarithms. A component's size is held as its deposits per shot, which the data
fix almost apart from its temperature; its number of electrons is derived.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.inference.shapes import POWER_LAW_START, SHAPES, Shape
from bremsfit.response.composition import Quadrature, gauss_points

ABSENT = -40.0
_MOST_RATE = math.log(200.0)
_CUTOFF_WIDTH = 0.01
_MOST_JITTER = 1.5


@dataclass(frozen=True)
class Constraints:
    """Parameters that are fixed or bounded, and the optional ones that are there at all."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    cutoff: bool = False
    jitter: bool = False


@dataclass(frozen=True)
class Quantity:
    """A number to report. `coordinate` returns its logarithm (for jitter, its square) and slope."""

    name: str
    unit: str
    coordinate: Callable[[Floats], tuple[float, Floats]]
    index: int | None = None
    component: int | None = None

    def value(self, coordinate: float) -> float:
        """Undo the coordinate's transformation."""
        if self.name == "jitter":
            return math.sqrt(max(coordinate, 0))
        return math.exp(min(coordinate, 700))


class Model:
    """Turns a parameter vector into electrons at the points of a quadrature rule."""

    def __init__(
        self,
        shapes: tuple[Shape, ...],
        rule: Quadrature,
        constraints: Constraints,
        per: str = "shot",
    ) -> None:
        self.shapes, self.rule, self.constraints, self.per = shapes, rule, constraints, per
        self._efficiency = rule.probability.sum(axis=1)
        self._log_yield = np.log(np.maximum(rule.widths * self._efficiency, 1e-300))
        # All electrons, for N and their energy, with an edge where a power law starts.
        steps = 2.0 ** np.arange(-20, 13.01, 1 if is_smooth(shapes, constraints) else 1 / 48)
        self._all, self._all_widths = (a.ravel() for a in gauss_points(POWER_LAW_START * steps, 5))
        first, last = rule.energies[[0, -1]]
        self.names: list[str] = []
        self.units: list[str] = []
        self.sizes: list[int] = []
        spans: list[tuple[float, float]] = []
        constrained = {*constraints.fixed, *constraints.bounds}
        self._by_number = [f"N{c}" in constrained for c in range(1, len(shapes) + 1)]
        for number, shape in enumerate(shapes, 1):
            self.sizes.append(len(spans))
            self.names.append(f"N{number}")
            for p in shape._parameters:
                plain = not p.numbered and p.name not in self.names
                self.names.append(p.name if plain else f"{p.name}{number}")
            self.units += [f"electrons/{per}", *(p.unit for p in shape._parameters)]
            spans.append((ABSENT, 100 if self._by_number[number - 1] else _MOST_RATE))
            within = {"gaussian": (first, last), "Y-90": (1.2 * first, last)}
            own = within.get(shape.name, (min(first / 6, 20), 4 * last))
            spans += [tuple(np.log(p.span or own)) for p in shape._parameters]
        self.cutoff = len(spans) if constraints.cutoff else None
        if constraints.cutoff:
            self.names, self.units = [*self.names, "cutoff"], [*self.units, "keV"]
            spans.append((math.log(2 * first), math.log(last)))
        self.jitter = len(spans) if constraints.jitter else None
        if constraints.jitter:
            self.names, self.units = [*self.names, "jitter"], [*self.units, ""]
            spans.append((0, _MOST_JITTER**2))
        self.natural = np.array(spans).T
        self.lower, self.upper = self.natural.copy()
        self._constrain()
        # Components of one shape are numbered in rising order, so a limit on one limits the other.
        self.twins = [
            (self.sizes[first] + 1, self.sizes[second] + 1)
            for first, second in itertools.combinations(range(len(shapes)), 2)
            if shapes[first] is shapes[second] and shapes[first]._parameters
        ]
        for cold, hot in self.twins:
            if self.lower[cold] > self.upper[hot]:
                raise InputError(f"{self.names[cold]} must be below {self.names[hot]}; swap them")
            self.upper[cold] = min(self.upper[cold], self.upper[hot])
            self.lower[hot] = max(self.lower[cold], self.lower[hot])

    def _constrain(self) -> None:
        fixed = {name: (value, value) for name, value in self.constraints.fixed.items()}
        for name, sides in {**self.constraints.bounds, **fixed}.items():
            if name not in self.names:
                hint = suggestion(name, self.names) or f"; it has {', '.join(self.names)}"
                raise InputError(f"the model has no parameter {name!r}{hint}")
            index = self.names.index(name)
            for limits, side in zip((self.lower, self.upper), sides, strict=True):
                if side is None or (
                    name not in fixed and name != "jitter" and side in (0, math.inf)
                ):
                    continue
                if not (0 <= side <= _MOST_JITTER if name == "jitter" else 0 < side < math.inf):
                    wanted = (
                        f"from 0 to {_MOST_JITTER}, like 0.3" if name == "jitter" else "above 0"
                    )
                    raise InputError(f"{name}: {side:g} must be {wanted}")
                limits[index] = side**2 if name == "jitter" else math.log(side)
            if self.lower[index] > self.upper[index]:
                raise InputError(f"{name}: the bounds leave no room within the response's range")

    def span(self, component: int) -> slice:
        """Return where a component's shape parameters lie in the vector."""
        start = self.sizes[component] + 1
        return slice(start, start + len(self.shapes[component]._parameters))

    def _log_density(self, c: int, theta: Floats, energies: Floats) -> tuple[Floats, Floats]:
        """Return a component's ln n up to a constant, and its slopes by (parameter, energy)."""
        span = self.span(c)
        logs, own = self.shapes[c]._log_density(energies, np.exp(theta[span]))
        slopes = np.zeros((len(theta), len(energies)))
        if own:
            slopes[span] = own
        if self.cutoff is not None:
            past = (np.log(energies) - theta[self.cutoff]) / _CUTOFF_WIDTH
            softened = np.logaddexp(0, past)
            logs, slopes[self.cutoff] = logs - softened, np.exp(past - softened) / _CUTOFF_WIDTH
        return logs, slopes

    def _moment(self, c: int, theta: Floats, power: int) -> tuple[float, Floats]:
        logs, slopes = self._log_density(c, theta, self._all)
        return _log_sum(logs + np.log(self._all_widths * self._all**power), slopes)

    def _scale(
        self, c: int, theta: Floats, at_points: tuple[Floats, Floats] | None = None
    ) -> tuple[float, Floats]:
        """Return the constant that completes a component's ln n, and its slopes."""
        if self._by_number[c]:
            total, slopes = self._moment(c, theta, 0)
        else:
            logs, own = at_points or self._log_density(c, theta, self.rule.energies)
            total, slopes = _log_sum(logs + self._log_yield, own)
        slopes[self.sizes[c]] = -1
        return theta[self.sizes[c]] - total, -slopes

    def component(self, c: int, theta: Floats, energies: Floats | None = None) -> Floats:
        """Return electrons per keV and shot in row 0, and their derivatives in the other rows."""
        own = self._log_density(c, theta, self.rule.energies if energies is None else energies)
        scale, scale_slopes = self._scale(c, theta, own if energies is None else None)
        rows = np.empty((len(theta) + 1, len(own[0])))
        rows[0] = np.exp(np.minimum(own[0] + scale, 200))
        rows[1:] = (own[1] + scale_slopes[:, None]) * rows[0]
        return rows

    def density(self, theta: Floats, energies: Floats | None = None) -> Floats:
        """Return the sum of the components, at `energies` or at the rule's points."""
        rows = self.component(0, theta, energies)
        for c in range(1, len(self.shapes)):
            rows += self.component(c, theta, energies)
        return rows

    def rate(self, c: int, theta: Floats) -> float:
        """Return a component's deposits per shot."""
        return float(self.component(c, theta)[0] * self.rule.widths @ self._efficiency)

    def mean_energy(self, c: int, theta: Floats) -> float:
        """Return the mean energy of a component's electrons."""
        return math.exp(self._moment(c, theta, 1)[0] - self._moment(c, theta, 0)[0])

    def with_rate(self, theta: Floats, c: int, rate: float) -> Floats:
        """Return the vector with a component scaled to a number of deposits per shot."""
        scaled, index = theta.copy(), self.sizes[c]
        scaled[index] = 0
        scaled[index] = math.log(rate / max(self.rate(c, scaled), 1e-300))
        return scaled

    def ordered(self, theta: Floats) -> Floats:
        """Put components of one shape in rising order, unless the user has told them apart."""
        result = theta.copy()
        for shape in set(self.shapes):
            blocks = [
                np.arange(self.sizes[c], self.span(c).stop)
                for c in range(len(self.shapes))
                if self.shapes[c] is shape and shape._parameters
            ]
            limits = {(*self.lower[block], *self.upper[block]) for block in blocks}
            if len(limits) == 1:
                rising = sorted(blocks, key=lambda block: theta[block[1]])
                result[np.concatenate(blocks)] = theta[np.concatenate(rising)]
        return result

    def _log_moment(self, c: int, theta: Floats, power: int) -> tuple[float, Floats]:
        (scale, first), (moment, second) = self._scale(c, theta), self._moment(c, theta, power)
        return scale + moment, first + second

    def parameters(self) -> list[Quantity]:
        """List the parameters: those of the shapes first, then the numbers of electrons."""
        found = []
        for index, (name, unit) in enumerate(zip(self.names, self.units, strict=True)):
            c = int(np.searchsorted(self.sizes, index, side="right")) - 1
            axis = np.eye(len(self.names))[index]

            def entry(theta: Floats, axis: Floats = axis) -> tuple[float, Floats]:
                return float(theta @ axis), axis

            def number(theta: Floats, c: int = c) -> tuple[float, Floats]:
                return self._log_moment(c, theta, 0)

            if index in self.sizes and not self._by_number[c]:
                found.append(Quantity(name, unit, number, None, c))
            else:
                owner = None if index in (self.cutoff, self.jitter) else c
                found.append(Quantity(name, unit, entry, index, owner))
        return sorted(found, key=lambda q: (q.component is None, q.unit.startswith("electrons")))

    def derived(self) -> list[Quantity]:
        """List the electrons' total energy, and A/B where the first two shapes are exponential."""

        def energy(theta: Floats) -> tuple[float, Floats]:
            parts = [self._log_moment(c, theta, 1) for c in range(len(self.shapes))]
            logs, slopes = zip(*parts, strict=True)
            return _log_sum(np.array(logs), np.array(slopes).T)

        def ratio(theta: Floats) -> tuple[float, Floats]:
            (a, a_slopes), (b, b_slopes) = self._scale(0, theta), self._scale(1, theta)
            return a - b, a_slopes - b_slopes

        found = [Quantity("energy", f"keV/{self.per}", energy)]
        if self.shapes[:2] == 2 * (SHAPES["exponential"],):
            found.insert(0, Quantity("A/B", "", ratio))
        return found


def is_smooth(shapes: tuple[Shape, ...], constraints: Constraints) -> bool:
    """Whether a coarse quadrature rule will do."""
    return all(shape._smooth for shape in shapes) and not constraints.cutoff


def _log_sum(logs: Floats, slopes: Floats) -> tuple[float, Floats]:
    """Return the logarithm of a sum of terms given as logarithms, and its slopes."""
    peak = logs.max()
    terms = np.exp(logs - peak)
    total = terms.sum()
    return float(peak + math.log(total)), slopes @ terms / total
