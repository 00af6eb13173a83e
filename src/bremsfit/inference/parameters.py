"""A model, and the vector of its parameters with their limits.

The vector holds logarithms. A component's size is held as its deposits per shot, which the data
fix almost apart from its temperature; its number of electrons is derived.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.inference.shapes import ModelSpec, Shape, form_of, parse_model

ABSENT = -40.0
_MOST_RATE = math.log(200.0)
_MOST_JITTER = 1.5


@dataclass(frozen=True)
class Model:
    """Shapes, the optional parameters that are there at all, and what is fixed or bounded."""

    shapes: tuple[Shape, ...]
    extras: tuple[str, ...] = ()
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        shapes: ModelSpec,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        **extras: float | str | None,
    ) -> Self:
        """Gather a model. Each optional parameter is a value, "fit", or None to leave it out."""
        values, present = dict(fixed or {}), {k: v for k, v in extras.items() if v is not None}
        for name, given in present.items():
            if not isinstance(given, str):
                values[name] = given
            elif given != "fit":
                raise InputError(f"{name}: {given!r} must be a number, or 'fit'")
        return cls(parse_model(shapes), tuple(present), values, dict(bounds or {}))

    @property
    def name(self) -> str:
        """The name that the command line has for the shapes."""
        if len(set(self.shapes)) == 1 and len(self.shapes) > 1:
            return f"{'two' if len(self.shapes) == 2 else 'three'}-{self.shapes[0].name}"
        return "+".join(shape.name for shape in self.shapes)

    @property
    def smooth(self) -> bool:
        """Whether a coarse quadrature rule will do."""
        return all(form_of(shape).smooth for shape in self.shapes) and "cutoff" not in self.extras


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


class Space:
    """Where each parameter lies in the vector, and how far it may go.

    Attributes
    ----------
    sizes, by_number
        By component: the place of its size, and whether that is its number of electrons.
    extras
        The place of each optional parameter.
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
        optional = {
            "cutoff": ("keV", (math.log(2 * first), math.log(last))),
            "jitter": ("", (0, _MOST_JITTER**2)),
        }
        self.extras = {n: self._add(n, *rest) for n, rest in optional.items() if n in model.extras}
        self.natural = np.array(self._spans).T
        self.lower, self.upper = self.natural.copy()
        self._constrain()
        # Components of one shape are numbered in rising order, so a limit on one limits the other.
        self.twins = [
            (self.sizes[cold] + 1, self.sizes[hot] + 1)
            for (cold, one), (hot, other) in itertools.combinations(enumerate(model.shapes), 2)
            if one is other and form_of(one).parameters
        ]
        for cold, hot in self.twins:
            if self.lower[cold] > self.upper[hot]:
                raise InputError(f"{self.names[cold]} must be below {self.names[hot]}; swap them")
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

    def _constrain(self) -> None:
        fixed = {name: (value, value) for name, value in self.model.fixed.items()}
        for name, sides in {**self.model.bounds, **fixed}.items():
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
        return slice(start, start + len(form_of(self.model.shapes[component]).parameters))

    @property
    def free(self) -> Flags:
        """Which parameters can move."""
        return np.asarray(self.lower < self.upper)

    def ordered(self, theta: Floats) -> Floats:
        """Put components of one shape in rising order, unless the user has told them apart."""
        result = theta.copy()
        for shape in set(self.model.shapes):
            blocks = [
                np.arange(self.sizes[c], self.span(c).stop)
                for c in range(len(self.model.shapes))
                if self.model.shapes[c] is shape and form_of(shape).parameters
            ]
            limits = {(*self.lower[block], *self.upper[block]) for block in blocks}
            if len(limits) == 1:
                rising = sorted(blocks, key=lambda block: theta[block[1]])
                result[np.concatenate(blocks)] = theta[np.concatenate(rising)]
        return result
