"""A model, and the vector of its parameters with their limits.

The vector holds logarithms. A component's size is held as what the instrument sees of it, which
the data fix almost apart from its temperature; its number of particles is derived.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.modeling.shapes import ModelSpec, Shape, parse_model
from bremsfit.setup.units import has_unit, in_keV

# The size of a component that is not there.
ABSENT = -40.0
# The logarithm of more particles than any source gives.
_MOST_NUMBER = 100.0
Given: TypeAlias = float | str


@dataclass(frozen=True)
class Nuisance:
    """A parameter of an instrument. It may be zero, so the vector holds no logarithm of it.

    Attributes
    ----------
    low, high, usual
        Its range, and where a fit starts it.
    power
        The vector holds it to this power: a spread is held as a variance.
    law
        Which of several distributions it describes, if there is a choice.
    """

    name: str
    low: float
    high: float
    usual: float = 0.0
    power: int = 1
    law: str = ""


@dataclass(frozen=True)
class Model:
    """The shapes of a spectrum, the instrument's parameters, and what is fixed or bounded.

    Attributes
    ----------
    cutoff
        Whether the spectrum ends at an energy, which is then the parameter "cutoff".
    above, laser_energy
        The keV above which the particles and their energy are reported, and the laser's joules.
    """

    shapes: tuple[Shape, ...]
    fixed: Mapping[str, Given] = field(default_factory=dict)
    bounds: Mapping[str, tuple[Given | None, Given | None]] = field(default_factory=dict)
    cutoff: bool = False
    nuisances: Mapping[str, Nuisance] = field(default_factory=dict)
    above: float | None = None
    laser_energy: float | None = None

    @classmethod
    def of(cls, shapes: ModelSpec, fixed: Mapping[str, Given] | None = None) -> Self:
        """Make the model of some shapes, such as "two-exponential"."""
        return cls(parse_model(shapes), dict(fixed or {}))

    def with_cutoff(self, given: Given) -> Self:
        """Return the model with a cutoff, which is a value or "fit"."""
        return replace(self, cutoff=True, fixed=self._holding("cutoff", given))

    def with_nuisance(self, nuisance: Nuisance, given: Given = "fit") -> Self:
        """Return the model with a parameter of the instrument, which is a value or "fit"."""
        nuisances = {**self.nuisances, nuisance.name: nuisance}
        return replace(self, nuisances=nuisances, fixed=self._holding(nuisance.name, given))

    def agreed(self, name: str, given: Given) -> Given:
        """Return what an option and the fixed values together say of a parameter."""
        if given != "fit" and self.fixed.get(name, given) != given:
            raise InputError(f"{name} is given twice, with different values; give one")
        return self.fixed.get(name, given)

    def _holding(self, name: str, given: Given) -> dict[str, Given]:
        return {k: v for k, v in {**self.fixed, name: given}.items() if (k, v) != (name, "fit")}

    @property
    def name(self) -> str:
        """The name that the command line has for the shapes."""
        if len(set(self.shapes)) == 1 and len(self.shapes) > 1:
            return f"{'two' if len(self.shapes) == 2 else 'three'}-{self.shapes[0].name}"
        return "+".join(shape.name for shape in self.shapes)

    @property
    def smooth(self) -> bool:
        """Whether a coarse quadrature rule will do."""
        return all(shape.form.smooth for shape in self.shapes) and not self.cutoff


@dataclass(frozen=True)
class Quantity:
    """A number to report.

    Attributes
    ----------
    coordinate
        Returns what a vector would hold of it, and the slopes of that by each entry.
    index, component
        Its place in the vector, and the component that it belongs to, where it has them.
    nuisance
        Set for a parameter of the instrument, whose coordinate is not a logarithm.
    is_number
        Whether it is a component's number of particles.
    """

    name: str
    unit: str
    coordinate: Callable[[Floats], tuple[float, Floats]]
    index: int | None = None
    component: int | None = None
    nuisance: Nuisance | None = None
    is_number: bool = False

    def value(self, coordinate: float) -> float:
        """Undo the coordinate's transformation."""
        if not (own := self.nuisance):
            return math.exp(min(coordinate, 700))
        return float(np.clip(coordinate, own.low, own.high**own.power) ** (1 / own.power))

    def rise(self, value: float) -> float:
        """Return the change of the value for a unit of the coordinate."""
        if not (own := self.nuisance):
            return value
        # The slope of a root is infinite at zero.
        return float(max(value, 0.05) ** (1 - own.power) / own.power)


class Space:
    """Where each parameter lies in the vector, and how far it may go.

    Parameters
    ----------
    first, last
        The energies in keV between which the instrument's response is known.
    unit
        That of a number of particles, such as "electrons/shot".
    most
        The largest size that a component can have.

    Attributes
    ----------
    sizes, by_number
        By component: the place of its size, and whether that is its number of particles.
    extras
        The places of the cutoff and of the instrument's parameters.
    fixed
        The values that the user fixed, as numbers.
    natural, lower, upper
        The limits before and after the user's constraints.
    twins
        The places of temperatures that must be in rising order.
    """

    def __init__(self, model: Model, first: float, last: float, unit: str, most: float) -> None:
        self.model = model
        self.names: list[str] = []
        self.units: list[str] = []
        self.sizes: list[int] = []
        self.extras: dict[str, int] = {}
        self._spans: list[tuple[float, float]] = []
        constrained = {*model.fixed, *model.bounds}
        self.by_number = [f"N{c}" in constrained for c in range(1, len(model.shapes) + 1)]
        for number, shape in enumerate(model.shapes, 1):
            largest = _MOST_NUMBER if self.by_number[number - 1] else math.log(most)
            self.sizes.append(self._add(f"N{number}", unit, (ABSENT, largest)))
            self._add_shape(number, shape, first, last)
        if model.cutoff:
            span = math.log(2 * first), math.log(last)
            self.extras["cutoff"] = self._add("cutoff", "keV", span)
        for name, own in model.nuisances.items():
            self.extras[name] = self._add(name, "", (own.low, own.high**own.power))
        self.natural = np.array(self._spans).T
        self.lower, self.upper = self.natural.copy()
        self.fixed: dict[str, float] = {}
        self._constrain()
        self._refuse_below_the_grid(first)
        self._order_twins()

    def _order_twins(self) -> None:
        """Components of one shape are numbered in rising order, so a limit on one limits both."""
        self.twins = [
            (self.sizes[cold] + 1, self.sizes[hot] + 1)
            for (cold, one), (hot, other) in itertools.combinations(enumerate(self.model.shapes), 2)
            if one is other and one.form.parameters
        ]
        for cold, hot in self.twins:
            if self.lower[cold] > self.upper[hot]:
                raise InputError(
                    f"{self.names[cold]} must be below {self.names[hot]}; swap them, or give units"
                )
            self.upper[cold] = min(self.upper[cold], self.upper[hot])
            self.lower[hot] = max(self.lower[cold], self.lower[hot])

    def _add(self, name: str, unit: str, span: tuple[float, float]) -> int:
        self.names.append(name)
        self.units.append(unit)
        self._spans.append(span)
        return len(self.names) - 1

    def _add_shape(self, number: int, shape: Shape, first: float, last: float) -> None:
        within = {"gaussian": (first, last), "Y-90": (1.2 * first, last)}
        own = within.get(shape.name, (min(first / 6, 20), 4 * last))
        for p in shape.form.parameters:
            plain = not p.numbered and p.name not in self.names
            self._add(
                p.name if plain else f"{p.name}{number}", p.unit, tuple(np.log(p.span or own))
            )

    def _limit(self, name: str, given: Given) -> tuple[float, float]:
        """Return a value that the user gave, and what the vector would hold of it."""
        if has_unit(given) and self.units[self.names.index(name)] not in ("keV", ""):
            raise InputError(
                f"{name}: {given!r} has a unit, but this parameter is not an energy; leave out "
                "the unit"
            )
        value = in_keV(given, name)
        if own := self.model.nuisances.get(name):
            if has_unit(given) or not own.low <= value <= own.high:
                raise InputError(
                    f"{name}: {given} must be from {own.low:g} to {own.high:g}, like 0.3"
                )
            return value, value**own.power
        if not value >= 0:
            raise InputError(f"{name}: {value:g} must be above 0")
        return value, math.log(value) if value else -math.inf

    def _constrain(self) -> None:
        for name in {**self.model.bounds, **self.model.fixed}:
            if name not in self.names:
                hint = suggestion(name, self.names) or f"; it has {', '.join(self.names)}"
                raise InputError(f"the model has no parameter {name!r}{hint}")
            index, sides = self.names.index(name), self.model.bounds.get(name, (None, None))
            low, high = (math.nan if side is None else self._limit(name, side)[1] for side in sides)
            if name in self.model.fixed:
                value, held = self._limit(name, self.model.fixed[name])
                if not math.isfinite(held):
                    raise InputError(f"{name}: {value:g} must be above 0, and finite")
                if held < low or held > high:
                    raise InputError(f"{name} is fixed at {value:g}, outside its bounds; drop one")
                self.fixed[name], low, high = value, held, held
            self.lower[index] = low if math.isfinite(low) else self.lower[index]
            self.upper[index] = high if math.isfinite(high) else self.upper[index]

    def _refuse_below_the_grid(self, first: float) -> None:
        for index, name in enumerate(self.names):
            top = math.exp(min(self.upper[index], 700))
            if self.units[index] == "keV" and top < min(math.exp(self.natural[0, index]), first):
                raise InputError(
                    f"{name}: the response starts at {first:g} keV, and cannot see {top:.4g} keV; "
                    f"if that is in MeV, write {top:.4g}MeV"
                )
            if self.lower[index] > self.upper[index]:
                raise InputError(f"{name}: the bounds leave no room within the response's range")

    def drop(self, components: list[int], theta: Floats) -> tuple[list[int], Floats]:
        """Hold some components at nothing. Return their numbers and the vector, both rearranged.

        Among components that the user has not told apart, the absent ones come last.
        """
        theta, self.twins = theta.copy(), []
        for c in components:
            theta[self.sizes[c]] = ABSENT
        theta = self.ordered(theta)
        absent = [c for c, size in enumerate(self.sizes) if theta[size] == ABSENT]
        for c in absent:
            block = slice(self.sizes[c], self.span(c).stop)
            if c and self.model.shapes[c] is self.model.shapes[c - 1]:
                theta[self.span(c)] = np.maximum(theta[self.span(c)], theta[self.span(c - 1)])
            self.lower[block] = self.upper[block] = theta[block]
        return absent, theta

    def vector(self, theta: Floats, other: "Space") -> Floats:
        """Return another space's vector in this one, with what it lacks as near zero as may be."""
        known = dict(zip(other.names, theta, strict=True))
        return np.asarray(np.clip([known.get(n, 0.0) for n in self.names], self.lower, self.upper))

    def span(self, component: int) -> slice:
        """Return where a component's shape parameters lie in the vector."""
        start = self.sizes[component] + 1
        return slice(start, start + len(self.model.shapes[component].form.parameters))

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The lower and the upper limits."""
        return self.lower, self.upper

    @property
    def free(self) -> Flags:
        """Which parameters can move."""
        return np.asarray(self.lower < self.upper)

    def ordered(self, theta: Floats) -> Floats:
        """Put components of one shape in rising order, unless the user has told them apart."""
        result, rising = theta.copy(), all(theta[cold] <= theta[hot] for cold, hot in self.twins)
        if rising and self.twins:
            return result
        for shape in set(self.model.shapes):
            blocks = [
                np.arange(self.sizes[c], self.span(c).stop)
                for c in range(len(self.model.shapes))
                if self.model.shapes[c] is shape and shape.form.parameters
            ]
            limits = {(*self.lower[block], *self.upper[block]) for block in blocks}
            if len(limits) == 1:
                order = sorted(blocks, key=lambda b: (theta[b[0]] == ABSENT, theta[b[1]]))
                result[np.concatenate(blocks)] = theta[np.concatenate(order)]
        return result
