"""The shapes that a spectrum is summed from."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
import scipy  # It loads `special` on first use, so that the command's help need not wait for it.
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.files.delimited.text_table import read_curve
from bremsfit.files.inputs import PathLike

# ln n(Ee) up to a constant, and its derivatives by the logarithm of each parameter.
LogDensity: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Sequence[Floats]]]

ELECTRON_MASS = 510.999
# A power law has no finite number unless it starts somewhere.
POWER_LAW_START = 100.0
# The logarithm that stands for a density of zero.
_NOTHING = -1e4
_MOST_COMPONENTS = 3
_NUMBERS = {"one": 1, "single": 1, "two": 2, "double": 2, "bi": 2, "three": 3, "triple": 3}


@dataclass(frozen=True)
class ShapeParameter:
    """A positive parameter. With no `span`, its range follows the response's nodes."""

    name: str
    unit: str
    span: tuple[float, float] | None = None
    start: float | None = None
    numbered: bool = True


@dataclass(frozen=True)
class Form:
    """The mathematics of a shape. A `smooth` one needs only a coarse quadrature rule."""

    parameters: tuple[ShapeParameter, ...]
    log_density: LogDensity
    smooth: bool = False


@dataclass(frozen=True, eq=False)
class Shape:
    """One component of a spectrum. The fit adds its number of particles, N.

    Make one with `from_function`, `from_table` or `read`. Pass it, or a list of shapes and names,
    as the `model` of `fit`.

    Attributes
    ----------
    name
        What results call it.
    form
        Its parameters and its logarithm, as the fit uses them.
    """

    name: str
    form: Form = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in shape is known by its identity, in another process too."""
        built_in = self in SHAPES.values()
        return (_built_in, (self.name,)) if built_in else (type(self), (self.name, self.form))

    @classmethod
    def from_function(cls, function: Callable[..., ArrayLike], **start: float) -> Self:
        """Make a shape of `function(energies_in_keV, **parameters)`, in any normalisation.

        Parameters
        ----------
        function
            It takes an array of energies, and returns the particles per keV at each.
        **start
            A rough value for each of the function's parameters, which must be positive.

        Examples
        --------
        >>> Shape.from_function(lambda energy, T, p: np.exp(-((energy / T) ** p)), T=500, p=1).name
        'function'
        """
        for name, value in start.items():
            if name == "N" or not 0 < value < np.inf:
                raise InputError(f"parameter {name}: needs a value above zero and a name besides N")

        def logarithm(energies: Floats, values: Floats) -> Floats:
            with np.errstate(all="ignore"):
                density = np.asarray(function(energies, **dict(zip(start, values, strict=True))))
                if density.shape != energies.shape or (density < 0).any():
                    raise InputError("the function must give one value, 0 or more, for each energy")
                return np.asarray(
                    np.nan_to_num(np.log(density), nan=_NOTHING, neginf=_NOTHING, posinf=700)
                )

        def log_density(energies: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
            steps = np.exp(1e-5 * np.eye(len(values)))
            slopes = [
                logarithm(energies, values * s) - logarithm(energies, values / s) for s in steps
            ]
            return logarithm(energies, values), [np.where(abs(s) < 1, s, 0) / 2e-5 for s in slopes]

        listed = (ShapeParameter(name, "", (v / 1e3, v * 1e3), v) for name, v in start.items())
        return cls("function", Form(tuple(listed), log_density))

    @classmethod
    def from_table(cls, energies: ArrayLike, density: ArrayLike) -> Self:
        """Make a shape of a table. Only its number of particles, N, is fitted.

        Parameters
        ----------
        energies
            Rising energies in keV.
        density
            The particles per unit energy at each, in any normalisation. It is interpolated in the
            logarithm, and is zero outside the table.
        """
        points, values = np.asarray(energies, dtype=float), np.asarray(density, dtype=float)
        if points.ndim != 1 or points.shape != values.shape or len(points) < 2:
            raise InputError("a spectrum needs two or more energies, and a density for each")
        if not ((np.diff(points) > 0).all() and (values >= 0).all() and 0 < values.sum() < np.inf):
            raise InputError("a spectrum needs rising energies, and densities of 0 or more")
        return cls("table", Form((), functools.partial(_tabulated, points, values)))

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a table of two columns: energy, with keV or MeV in its name, and density."""
        energies, density = read_curve(path, "density")
        try:
            return cls.from_table(energies, density)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _built_in(name: str) -> Shape:
    return SHAPES[name.lower()]


def _tabulated(
    points: Floats, values: Floats, energies: Floats, _: Floats
) -> tuple[Floats, list[Floats]]:
    filled = values > 0
    logs = np.log(np.where(filled, values, 1))
    with np.errstate(divide="ignore"):
        linear = np.log(np.interp(energies, points, values, 0, 0)).clip(_NOTHING)
    whole = np.interp(energies, points, filled, 0, 0) == 1
    return np.where(whole, np.interp(energies, points, logs), linear), []


def _thermal(prefactor: Callable[[Floats], Floats]) -> LogDensity:
    def log_density(energies: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
        scaled = energies / values[0]
        return prefactor(energies) - scaled, [scaled]

    return log_density


def _juttner(energies: Floats) -> Floats:
    """Return the logarithm of momentum times total energy."""
    return np.log(energies * (energies + 2 * ELECTRON_MASS)) / 2 + np.log(energies + ELECTRON_MASS)


def _power_law(energies: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
    fall = -values[0] * np.log(energies / POWER_LAW_START)
    return np.where(energies >= POWER_LAW_START, fall, _NOTHING), [fall]


def _gaussian(energies: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
    centre, spread = values
    pull = (energies / centre - 1) / spread
    return -(pull**2) / 2, [pull * energies / (centre * spread), pull**2]


@functools.cache
def _fermi_table() -> tuple[Floats, Floats]:
    """Return ln Ee and ln(F p W) for betas that leave a nucleus of Z = 40, up to a constant.

    F = p^(2g - 2) exp(pi e) |Gamma(g + i e)|^2, with g^2 = 1 - (alpha Z)^2 and e = alpha Z W / p.
    This is Fermi's function for a point nucleus: E. Fermi, Z. Phys. 88, 161 (1934).
    """
    energies, charge = np.geomspace(0.1, 1e6, 600), 40 / 137.036
    total = 1 + energies / ELECTRON_MASS
    momentum, g = np.sqrt(total**2 - 1), np.sqrt(1 - charge**2)
    e = charge * total / momentum
    logs = (2 * g - 1) * np.log(momentum) + np.pi * e + 2 * scipy.special.loggamma(g + 1j * e).real
    return np.log(energies), logs + np.log(total)


def _yttrium(energies: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
    """The betas of Y-90: F p W q^2 (p^2 + q^2), with q = Q - Ee and all in units of mc^2."""
    end = values[0] / ELECTRON_MASS
    left = np.maximum(end - energies / ELECTRON_MASS, 1e-12)
    shape = (1 + energies / ELECTRON_MASS) ** 2 - 1 + left**2
    logs = np.interp(np.log(energies), *_fermi_table()) + np.log(left**2 * shape)
    below = energies < values[0]
    return np.where(below, logs, _NOTHING), [below * 2 * end * (1 / left + left / shape)]


_T = (ShapeParameter("T", "keV"),)
_PEAK = ShapeParameter("E", "keV"), ShapeParameter("width", "", (0.01, 1.0), 0.15)
SHAPES: Mapping[str, Shape] = {
    shape.name.lower(): shape
    for shape in (
        Shape("exponential", Form(_T, _thermal(np.zeros_like), True)),
        Shape("maxwellian", Form(_T, _thermal(lambda energies: np.log(energies) / 2), True)),
        Shape("maxwell-juttner", Form(_T, _thermal(_juttner), True)),
        Shape("power-law", Form((ShapeParameter("index", "", (0.2, 20.0)),), _power_law)),
        Shape("gaussian", Form(_PEAK, _gaussian)),
        Shape("Y-90", Form((ShapeParameter("Q", "keV", numbered=False),), _yttrium)),
    )
}
THERMAL = {SHAPES[name] for name in ("exponential", "maxwellian", "maxwell-juttner")}
ModelSpec: TypeAlias = str | Shape | Sequence[str | Shape]


def parse_model(model: ModelSpec) -> tuple[Shape, ...]:
    """Return the shapes of a model like "two-exponential" or "maxwellian+power-law"."""
    shapes: list[Shape] = []
    for part in [model] if isinstance(model, str | Shape) else model:
        if isinstance(part, Shape):
            shapes.append(part)
            continue
        for term in part.split("+"):
            name = re.sub(r"[\s_]+", "-", term.strip().lower().replace("ü", "u")).removesuffix("s")
            count, _, rest = name.partition("-")
            name, copies = (rest, _NUMBERS[count]) if count in _NUMBERS else (name, 1)
            name = "y-90" if name in ("y90", "90y") else name
            if name not in SHAPES:
                hint = (
                    suggestion(name, SHAPES)
                    or f"; use {', '.join(s.name for s in SHAPES.values())}"
                )
                raise InputError(f"model: unknown shape {name!r}{hint}")
            shapes += copies * [SHAPES[name]]
    if not 0 < len(shapes) <= _MOST_COMPONENTS:
        raise InputError(f"model: {len(shapes)} components; use one to {_MOST_COMPONENTS}")
    return tuple(shapes)
