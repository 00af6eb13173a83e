"""A model, and the vector of its parameters with their limits.

The vector holds logarithms. A component's size is held as its deposits per shot, which the data
fix almost apart from its temperature; its number of electrons is derived.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.inference.shapes import ModelSpec, Shape, form_of, parse_model
from bremsfit.setup.units import has_unit, in_keV

ABSENT = -40.0
_MOST_RATE = math.log(200.0)
SCALING = ("flux_exponent", "T_exponent")
# The optional parameters that are not held as logarithms: their power, and their range.
_PLAIN = {
    "jitter": (2, 0.0, 3.0),
    "duds": (1, 0.0, 0.99),
    "spikes": (1, 0.0, 0.5),
    "flux_exponent": (1, -10.0, 15.0),
    "T_exponent": (1, -4.0, 4.0),
}
Given: TypeAlias = float | str


@dataclass(frozen=True)
class Model:
    """Shapes, the optional parameters that are there at all, and what is fixed or bounded.

    Attributes
    ----------
    log_normal
        Whether the jitter is log-normal, and not gamma-distributed.
    laser_spread
        The relative spread of a laser energy that was not recorded.
    """

    shapes: tuple[Shape, ...]
    extras: tuple[str, ...] = ()
    fixed: Mapping[str, Given] = field(default_factory=dict)
    bounds: Mapping[str, tuple[Given | None, Given | None]] = field(default_factory=dict)
    log_normal: bool = False
    laser_spread: float | None = None

    @classmethod
    def of(
        cls,
        shapes: ModelSpec,
        fixed: Mapping[str, Given] | None = None,
        bounds: Mapping[str, tuple[Given | None, Given | None]] | None = None,
        **extras: Given | None,
    ) -> Self:
        """Gather a model. Each optional parameter is a value, "fit", or None to leave it out."""
        model = cls(parse_model(shapes), (), dict(fixed or {}), dict(bounds or {}))
        for name, given in extras.items():
            if given not in (None, "fit") and model.fixed.get(name, given) != given:
                raise InputError(f"{name} is given twice, with different values; give one")
            if given is not None:
                model = model.with_extra(name, model.fixed.get(name, given))
        return model

    def with_extra(self, name: str, given: Given) -> Self:
        """Return the model with an optional parameter, which is a value or "fit"."""
        fixed = {k: v for k, v in {**self.fixed, name: given}.items() if (k, v) != (name, "fit")}
        return replace(self, extras=tuple(dict.fromkeys([*self.extras, name])), fixed=fixed)

    @property
    def name(self) -> str:
        """The name that the command line has for the shapes."""
        if len(set(self.shapes)) == 1 and len(self.shapes) > 1:
            return f"{'two' if len(self.shapes) == 2 else 'three'}-{self.shapes[0].name}"
        return "+".join(shape.name for shape in self.shapes)

    @property
    def by_laser_energy(self) -> bool:
        """Whether the shots are grouped by their recorded laser energy."""
        return SCALING[0] in self.extras and not self.laser_spread

    @property
    def smooth(self) -> bool:
        """Whether a coarse quadrature rule will do."""
        return all(form_of(shape).smooth for shape in self.shapes) and "cutoff" not in self.extras


@dataclass(frozen=True)
class Quantity:
    """A number to report. `coordinate` returns what the vector would hold of it, and the slopes."""

    name: str
    unit: str
    coordinate: Callable[[Floats], tuple[float, Floats]]
    index: int | None = None
    component: int | None = None

    def value(self, coordinate: float) -> float:
        """Undo the coordinate's transformation."""
        if not self.plain:
            return math.exp(min(coordinate, 700))
        power, least, most = _PLAIN[self.name]
        return float(np.clip(coordinate, least, most**power) ** (1 / power))

    def rise(self, value: float) -> float:
        """Return the change of the value for a unit of the coordinate."""
        if not self.plain:
            return value
        return 0.5 / max(value, 0.05) if self.name == "jitter" else 1.0

    @property
    def plain(self) -> bool:
        """Whether the coordinate is not a logarithm."""
        return self.name in _PLAIN


class Space:
    """Where each parameter lies in the vector, and how far it may go.

    Attributes
    ----------
    sizes, by_number
        By component: the place of its size, and whether that is its number of electrons.
    extras
        The place of each optional parameter.
    fixed
        The values that the user fixed, as numbers.
    natural, lower, upper
        The limits before and after the user's constraints.
    twins
        The places of temperatures that must be in rising order.
    """

    def __init__(self, model: Model, first: float, last: float, per: str) -> None:
        """Lay out a model for a response with nodes from `first` to `last` keV."""
        self.model, self.per = model, per
        self.names: list[str] = []
        self.units: list[str] = []
        self.sizes: list[int] = []
        self._spans: list[tuple[float, float]] = []
        constrained = {*model.fixed, *model.bounds}
        self.by_number = [f"N{c}" in constrained for c in range(1, len(model.shapes) + 1)]
        for number, shape in enumerate(model.shapes, 1):
            self._add_component(number, shape, first, last)
        optional = {"cutoff": ("keV", (math.log(2 * first), math.log(last)))}
        optional |= {name: ("", (low, high**power)) for name, (power, low, high) in _PLAIN.items()}
        self.extras = {n: self._add(n, *rest) for n, rest in optional.items() if n in model.extras}
        self.natural = np.array(self._spans).T
        self.lower, self.upper = self.natural.copy()
        self.fixed: dict[str, float] = {}
        self._constrain()
        self._refuse_the_unseen(first)
        # Components of one shape are numbered in rising order, so a limit on one limits the other.
        self.twins = [
            (self.sizes[cold] + 1, self.sizes[hot] + 1)
            for (cold, one), (hot, other) in itertools.combinations(enumerate(model.shapes), 2)
            if one is other and form_of(one).parameters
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

    def _add_component(self, number: int, shape: Shape, first: float, last: float) -> None:
        most = 100 if self.by_number[number - 1] else _MOST_RATE
        self.sizes.append(self._add(f"N{number}", f"electrons/{self.per}", (ABSENT, most)))
        within = {"gaussian": (first, last), "Y-90": (1.2 * first, last)}
        own = within.get(shape.name, (min(first / 6, 20), 4 * last))
        for p in form_of(shape).parameters:
            plain = not p.numbered and p.name not in self.names
            self._add(
                p.name if plain else f"{p.name}{number}", p.unit, tuple(np.log(p.span or own))
            )

    def _limit(self, name: str, given: Given) -> tuple[float, float]:
        """Return a value that the user gave, and what the vector would hold of it."""
        if has_unit(given) and self.units[self.names.index(name)] not in ("keV", ""):
            raise InputError(f"{name}: {given!r} has a unit, but this is no energy")
        value = in_keV(given, name)
        if name in _PLAIN:
            power, least, most = _PLAIN[name]
            if has_unit(given) or not least <= value <= most:
                raise InputError(f"{name}: {given} must be from {least:g} to {most:g}, like 0.3")
            return value, value**power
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

    def _refuse_the_unseen(self, first: float) -> None:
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
        return slice(start, start + len(form_of(self.model.shapes[component]).parameters))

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
                if self.model.shapes[c] is shape and form_of(shape).parameters
            ]
            limits = {(*self.lower[block], *self.upper[block]) for block in blocks}
            if len(limits) == 1:
                order = sorted(blocks, key=lambda b: (theta[b[0]] == ABSENT, theta[b[1]]))
                result[np.concatenate(blocks)] = theta[np.concatenate(order)]
        return result
