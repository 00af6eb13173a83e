"""A setup file, read and checked."""

import contextlib
import difflib
import hashlib
import math
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.notices import Notice
from bremsfit.setup.building import build, with_channels
from bremsfit.setup.gdml import read_model
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.listing import listed
from bremsfit.setup.plausibility import line_notices, oddities, plate_notices, stack_notices
from bremsfit.setup.sections import (
    FORMAT_VERSION,
    Gdml,
    GdmlFile,
    PartsFile,
    Readout,
    SetupFile,
    StackFile,
    from_normal,
)
from bremsfit.setup.source import Laser
from bremsfit.setup.stack import Channel, StackGeometry
from bremsfit.setup.table import explained
from bremsfit.setup.uncertainty import Uncertain, take_errors
from bremsfit.setup.units import unit_of

# The steps, in sigmas, that are tried in turn for a value that gives a possible setup.
_STEPS = (1.0, 0.75, 0.5, 0.25)
# Signals follow a change of a filter by this share of its thickness nearly linearly.
_FILTER_STEP = 0.4
_STORED = "the stored setup"
# These keys turn deposits into signals, and so do not change what Geant4 tabulates.
_READOUT = ("resolution", "threshold", "sensitivity")
# Geant4 sees these only through the tilt and the angle that follow from them.
_LASER = ("laser", "along_laser", "angle_from_laser")
_PARTS = {"target", "chamber", "tube", "magnet", "layer"}


@dataclass(frozen=True)
class Departure:
    """The setups on the two sides of a quantity that states an error, `sigmas` apart."""

    name: str
    stated: str
    sigmas: float
    setups: tuple["Description", "Description"]

    @property
    def key(self) -> tuple[str, float]:
        """What tells it from the same quantity with another error."""
        return self.stated, self.sigmas


@dataclass(frozen=True)
class Description:
    """A setup file, read and checked. The public `Setup` adds its drawing.

    Attributes
    ----------
    name, text
        Where it came from, for messages; and the TOML as it was written.
    sections, geometry
        Its values in the program's own units, and its shapes.
    errors
        The quantities that state an error.
    departures
        The setups on the two sides of each error that changes what Geant4 sees.
    """

    name: str
    text: str = field(repr=False)
    sections: SetupFile = field(repr=False)
    geometry: Geometry | GdmlGeometry = field(repr=False)
    errors: tuple[Uncertain, ...] = field(default=(), repr=False)
    departures: tuple[Departure, ...] = field(default=(), repr=False)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read and check a setup file."""
        return cls.from_toml(read_text(path), name=str(path), folder=Path(path).parent)

    @classmethod
    def from_toml(cls, text: str, *, name: str = "setup", folder: PathLike = ".") -> Self:
        """Check a setup given as TOML. A GDML file that it names is sought in `folder`."""
        return cls._from_text(
            text, name, lambda gdml: read_model(Path(folder) / gdml.file, gdml.crystal)
        )

    @classmethod
    def stored(cls, info: Mapping[str, Any]) -> Self:
        """Rebuild the setup that a response holds."""
        model, modules = info.get("gdml", ""), tuple(info.get("gdml_modules", {}).items())
        return cls._from_text(
            info["setup"], _STORED, lambda gdml: GdmlGeometry(model, gdml.crystal, modules)
        )

    @classmethod
    def _from_text(cls, text: str, name: str, read: Callable[[Gdml], GdmlGeometry]) -> Self:
        table, errors = _read_table(text, name)
        sections = _validated(table, name)
        geometry = (
            with_channels(read(sections.gdml), sections.gdml, errors)
            if isinstance(sections, GdmlFile)
            else build(sections, name, errors)
        )
        plain = cls(name, text, sections, geometry)
        shaping = [each for each in errors if _shapes(each, sections)]
        departures = tuple(plain._departure(table, each) for each in shaping)
        return replace(plain, errors=tuple(errors), departures=departures)

    def _departure(self, table: dict[str, Any], quantity: Uncertain) -> Departure:
        """Go one sigma to each side, or less where a range or a neighbour is in the way.

        A stack's filter goes further, or the effect would be lost in the noise of the two tables.
        """
        place, far = quantity.place, min(_FILTER_STEP * quantity.value / quantity.error, 20)
        is_filter = self.stack and place[0] in ("stack", "layer") and place[-1] == "thickness"
        steps = (far, *_STEPS) if is_filter and far > 1 else _STEPS

        def side(sign: int) -> tuple[float, Description]:
            for step in steps:
                with contextlib.suppress(InputError):
                    file = _validated(quantity.moved(table, sign * step), self.name)
                    geometry = self.geometry if isinstance(file, GdmlFile) else build(file, "")
                    return step, replace(self, sections=file, geometry=geometry)
            return 0.0, self

        (down, low), (up, high) = side(-1), side(1)
        if not down + up:
            raise InputError(
                f"{self.name}: {quantity}: there is no room to raise or to lower this quantity; "
                "state a smaller error"
            )
        return Departure(quantity.name, str(quantity), down + up, (low, high))

    @property
    def stack(self) -> StackGeometry | None:
        """The stack, if the instrument is one that lists its sheets."""
        return self.geometry.stack if isinstance(self.geometry, Geometry) else None

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Those of a stack; none for a crystal."""
        return self.geometry.channels

    @property
    def laser(self) -> Laser:
        """The laser, with its `intensity` and `a0`. What the file does not give is None."""
        return self.sections.laser

    @property
    def solid_angle(self) -> float | None:
        """The sr that the source fills evenly; None unless it is one sharp cone."""
        source = self.sections.source
        if source.spread or not source.half_angle or not isinstance(source.half_angle, float):
            return None
        return 4 * math.pi * math.sin(math.radians(source.half_angle) / 2) ** 2

    @property
    def _readout(self) -> Readout:
        return Readout() if isinstance(self.sections, StackFile) else self.sections.detector

    @property
    def threshold(self) -> float | None:
        """The detector's threshold in keV, if the file gives one."""
        return self._readout.threshold

    @property
    def resolution(self) -> float | None:
        """The relative FWHM at 662 keV, if the file gives a resolution."""
        given = self._readout.resolution
        return None if given is None else given.fwhm / 100 * math.sqrt(given.at / 662)

    @property
    def resolution_error(self) -> float:
        """The error of `resolution`, where the file states one."""
        shares = [
            each.error / each.value / (2 if each.place[-1] == "at" else 1)
            for each in self.errors
            if "resolution" in each.place and each.value
        ]
        return (self.resolution or 0.0) * math.hypot(*shares)

    @property
    def half_angles(self) -> tuple[str, list[float]] | None:
        """The name of the beam's half angle and the three at which it is tabulated, if it is."""
        for each in self.departures:
            setups = each.setups[0], self, each.setups[1]
            angles = [setup.sections.source.half_angle for setup in setups]
            fixed = [angle for angle in angles if isinstance(angle, float)]
            if fixed and fixed[0] < fixed[1] < fixed[2]:
                return each.name, fixed
        return None

    def __str__(self) -> str:
        lines = [*listed(self.sections, self.geometry)]
        lines += [f"stated error: {each}" for each in self.errors]
        for name in () if self.channels else ("threshold", "resolution"):
            if getattr(self, name) is None:
                lines.append(f"no {name} is given, so a fit will need --{name}")
        return "\n  ".join([f"{self.name} is valid", *lines])

    @property
    def warnings(self) -> list[str]:
        """The texts of the `notices`."""
        return [notice.text for notice in self.notices]

    @property
    def notices(self) -> list[Notice]:
        """What is probably not as it was meant."""
        notices = list(oddities(self.sections))
        if isinstance(self.geometry, Geometry):
            notices += stack_notices(self.geometry, self.sections.source)
            notices += line_notices(self.geometry)
        else:
            notices += plate_notices(self.channels)
        return notices


def _read_table(text: str, name: str) -> tuple[dict[str, Any], list[Uncertain]]:
    """Parse the TOML of a setup into its values, and the errors that it states."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{name}: not valid TOML: {error}; values with units need quotes, like "2 mm" or "2 in"'
        ) from None
    if table.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{name}: version {table['version']!r} is not known to this bremsfit; upgrade it"
        )
    if "stack" in table and "gdml" in table:
        raise InputError(
            f"{name}: [gdml] takes the place of [stack]; name the model's volumes in its 'channels'"
        )
    if "detector" in table and isinstance(gdml := table.get("gdml"), dict) and "channels" in gdml:
        raise InputError(f"{name}: a stack has no threshold or resolution; remove [detector]")
    if "stack" in table and "detector" in table:
        raise InputError(
            f"{name}: [stack] takes the place of [detector]; give each instrument its own setup"
        )
    if "gdml" in table and (parts := _PARTS & table.keys()):
        raise InputError(f"{name}: [gdml] takes the place of the parts; remove [{min(parts)}]")
    if isinstance(source := table.get("source"), dict):
        _name_points(source.get("half_angle"))
    try:
        return table, take_errors(table)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _name_points(points: object) -> None:
    """Turn each [energy, angle] of a list into a table, whose keys can then state errors."""
    if isinstance(points, list):
        for index, point in enumerate(points):
            if isinstance(point, list) and len(point) == 2:
                points[index] = {"at": point[0], "angle": point[1]}


def _shapes(quantity: Uncertain, file: SetupFile) -> bool:
    """Whether a quantity changes what Geant4 sees."""
    if quantity.place[0] != "laser":
        return not set(quantity.place) & set(_READOUT)
    aimed = any(getattr(part, "angle_from_laser", None) is not None for _, part in file)
    return quantity.place[1] == "incidence" and (aimed or file.source.along_laser)


def _validated(table: dict[str, Any], name: str) -> SetupFile:
    if misspelt := difflib.get_close_matches("stack", table.keys() - {"stack"}, cutoff=0.7):
        raise InputError(f"{name}: unknown key {misspelt[0]!r}; did you mean 'stack'?")
    model = GdmlFile if "gdml" in table else StackFile if "stack" in table else PartsFile
    try:
        return from_normal(model.model_validate(table))
    except ValidationError as error:
        raise InputError(f"{name}: {explained(error, table)}") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def first_difference(setup: Description, text: str, gdml: str) -> str | None:
    """Name the first thing that Geant4 would see differently in a stored setup.

    Comments, units, names, stated errors, the readout and the laser do not change the table.
    """
    new = dict(_facts(setup.sections, ""))
    old = dict(_facts(_validated(_read_table(text, _STORED)[0], _STORED), ""))
    if isinstance(setup.geometry, GdmlGeometry):
        for facts, model in ((new, setup.geometry.text), (old, gdml)):
            facts["the checksum of the GDML files"] = _checksum(model)
    for key in new | old:
        if new.get(key) != old.get(key):
            return f"{key} was {old.get(key, 'absent')} and is now {new.get(key, 'absent')}"
    return None


def photons_difference(setup: Description, other: Description) -> str | None:
    """Name the first thing that changes the photons which leave the target towards the detector."""
    new, old = (_split_facts(each)[0] for each in (setup, other))
    changed = next((key for key in new | old if new.get(key) != old.get(key)), None)
    return (
        changed
        and f"{changed} was {old.get(changed, 'absent')} and is now {new.get(changed, 'absent')}"
    )


def same_photons(setup: Description, other: Description) -> bool:
    """Whether two setups differ only along the line of sight."""
    return not photons_difference(setup, other)


def same_sight(setup: Description, other: Description) -> bool:
    """Whether two setups differ only in the source and the target."""
    return _split_facts(setup)[1] == _split_facts(other)[1]


def beside_the_sight(setup: Description) -> dict[str, str]:
    """Return all that a table depends on, but for the layers and the detector's distance."""
    photons, station = _split_facts(setup)
    kept = {k: v for k, v in station.items() if not k.startswith(("layer ", "detector distance"))}
    return photons | kept | {"threshold": str(setup.threshold)}


def _split_facts(setup: Description) -> tuple[dict[str, str], dict[str, str]]:
    """Return the facts that the photons from the target depend on, and those of the station."""
    facts = dict(_facts(setup.sections, ""))
    own = {key: facts.pop(key) for key in [*facts] if key.startswith(("source ", "target "))}
    if isinstance(geometry := setup.geometry, GdmlGeometry):
        return own | {"the GDML model": _checksum(geometry.text)}, facts
    angle = f"{math.degrees(geometry.angle):.12g} deg"
    medium = "vacuum" if geometry.chamber else "air"
    return own | {"the angle of view": angle, "the target's medium": medium}, facts


def _checksum(model: str) -> str:
    return hashlib.sha256(model.encode()).hexdigest()[:12]


def _facts(section: BaseModel, place: str) -> Iterator[tuple[str, str]]:
    for key, value in section:
        if key in {"version", "name", "file", *_READOUT, *_LASER} or value in (None, ""):
            continue
        if isinstance(value, BaseModel):
            yield from _facts(value, f"{place}{key} ")
        elif isinstance(value, tuple):
            for number, entry in enumerate(value, 1):
                yield from _facts(entry, f"{place}{key} {number} ")
        elif isinstance(value, float):
            yield place + key, f"{value:.12g} {unit_of(key)}"
        else:
            yield place + key, str(value)
