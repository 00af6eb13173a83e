"""The sections of a setup file, as pydantic models."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    field_validator,
    model_validator,
)

from bremsfit.setup import quantities, units
from bremsfit.setup.materials import AIR, VACUUM, Material
from bremsfit.setup.outline import Outline
from bremsfit.setup.plates import Plate, find_plate
from bremsfit.setup.source import Laser, Source
from bremsfit.setup.table import MaterialField, Outlined, Section

FORMAT_VERSION = 1
_MOST_SHEETS = 120
_DISTANCE: TypeAdapter[float] = TypeAdapter(quantities.Distance)
_TESLA: TypeAdapter[float] = TypeAdapter(quantities.Tesla)
# By a chamber's shape: the keys that it needs, and those that it may have.
_SHAPES = {
    "sphere": (("inner_radius",), ()),
    "box": (("inner_width", "inner_height", "inner_length"), ("turn",)),
    "cylinder": (("inner_radius", "inner_length"), ("axis", "turn")),
}


class Target(Section):
    """One disc of the target. Several discs follow each other along z, from z = 0.

    Attributes
    ----------
    name
        Your name for it, for messages and drawings.
    material
        A name from the list of materials, or a formula. A `density` beside it replaces the usual
        one.
    diameter, thickness
        The size of the disc.
    gap
        The distance from the disc before it. The gap holds vacuum in a chamber, and otherwise air.
    reflux
        The share of the electrons, from 0 to 100 %, that are turned back where this disc borders on
        vacuum or air.
    """

    name: str = ""
    material: MaterialField
    diameter: quantities.Size
    thickness: quantities.Size
    gap: quantities.Distance = 0.0
    reflux: quantities.Percent | None = None

    @model_validator(mode="after")
    def _check_reflux(self) -> Self:
        if self.reflux is not None and self.material.name in (VACUUM.name, AIR.name):
            raise ValueError(f"{self.material.label} has no surface; give reflux to a solid disc")
        return self


class Chamber(Section):
    """A sphere, a box or a cylinder about the origin, with vacuum inside and air outside.

    Attributes
    ----------
    material
        A name from the list of materials, or a formula. A `density` beside it replaces the usual
        one.
    shape
        "sphere", "box" or "cylinder". Default: "sphere".
    inner_radius
        The radius of a sphere or a cylinder.
    inner_width, inner_height, inner_length
        The sizes of a box along x, y and z. A cylinder needs the length alone.
    axis
        The axis of a cylinder: "x", "y" or "z". Default: "y", which is vertical.
    turn
        The angle by which a box or a cylinder is turned about y, from +z towards +x.
    thickness
        The thickness of every wall.
    port_diameter
        The diameter of the opening on the line of sight. Default: no opening.
    """

    material: MaterialField
    shape: Literal["sphere", "box", "cylinder"] = "sphere"
    inner_radius: quantities.Size | None = None
    inner_width: quantities.Size | None = None
    inner_height: quantities.Size | None = None
    inner_length: quantities.Size | None = None
    axis: Literal["x", "y", "z"] = "y"
    turn: quantities.SignedAngle = 0.0
    thickness: quantities.Size
    port_diameter: quantities.Distance = 0.0

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        sizes, optional = _SHAPES[self.shape]
        own = {"material", "shape", "thickness", "port_diameter", *sizes, *optional}
        if foreign := self.model_fields_set - own:
            raise ValueError(
                f"a {self.shape} has no {min(foreign)!r}; give its {', '.join(sizes)}, or another "
                f"shape ({', '.join(_SHAPES)})"
            )
        if missing := [key for key in sizes if not getattr(self, key)]:
            raise ValueError(f"{missing[0]!r} is missing; add it")
        if self.port_diameter >= 2 * self.nearest:
            raise ValueError(
                f"port_diameter must be less than the chamber's inside, {2 * self.nearest:g} mm"
            )
        return self

    @property
    def nearest(self) -> float:
        """The least distance from the origin to the wall."""
        sides = filter(None, (self.inner_width, self.inner_height, self.inner_length))
        return min([self.inner_radius or math.inf, *(side / 2 for side in sides)])


class VacuumTube(Section):
    """A tube with vacuum inside, from the chamber's port along the line of sight.

    Attributes
    ----------
    material
        A name from the list of materials, or a formula. A `density` beside it replaces the usual
        one.
    inner_diameter, thickness
        The bore, and the thickness of the wall.
    end
        The distance of its end from the source. Put its window there, as a layer.
    """

    material: MaterialField
    inner_diameter: quantities.Size
    thickness: quantities.Size
    end: quantities.Size


class Rectangle(Section):
    """A rectangular aperture."""

    width: quantities.Size
    height: quantities.Size


def _aperture(value: object) -> float | Rectangle:
    if isinstance(value, dict | list):
        return Rectangle.model_validate(value)
    return _DISTANCE.validate_python(value)


class Layer(Outlined):
    """A window, a filter or a collimator across the line of sight.

    Attributes
    ----------
    name
        Your name for it. `design --vary` and the drawing use it.
    material
        A name from the list of materials, or a formula. A `density` beside it replaces the usual
        one.
    distance
        The distance of its near face from the source.
    thickness
        Its size along the line of sight.
    diameter, width, height
        Give a diameter for a round shape, or a width and a height for a rectangular one. The width
        lies in the x-z plane.
    aperture
        The diameter of its hole, or `{ width = "4 mm", height = "20 mm" }` for a slit. Default: no
        hole.
    """

    name: str = ""
    material: MaterialField
    distance: quantities.Distance
    thickness: quantities.Size
    diameter: quantities.Size | None = None
    width: quantities.Size | None = None
    height: quantities.Size | None = None
    aperture: Annotated[float | Rectangle, PlainValidator(_aperture)] = 0.0

    @model_validator(mode="after")
    def _check_aperture(self) -> Self:
        if self.hole and self.outline.margin(self.hole) <= 0:
            raise ValueError(
                f"the aperture ({self.hole.size}) does not fit within the layer ({self.outline}); "
                "make the aperture smaller or the layer larger"
            )
        return self

    @property
    def hole(self) -> Outline | None:
        """The outline of its aperture."""
        if isinstance(hole := self.aperture, Rectangle):
            return Outline(hole.width / 2, hole.height / 2, round=False)
        return Outline.circle(hole / 2) if hole else None


class Cover(Section):
    """A housing, a shield, or the poles of a magnet."""

    material: MaterialField
    thickness: quantities.Size


def _field(value: object) -> float | Literal["ideal"]:
    if isinstance(value, str) and not any(map(str.isdigit, value)):
        if value.strip().lower() == "ideal":
            return "ideal"
        raise ValueError(f'{value!r} is not known; give a field like "0.3 T", or "ideal"')
    return _TESLA.validate_python(value)


class Dipole(Section):
    """A magnet across the line of sight. Its field is uniform in the gap, and zero outside.

    Attributes
    ----------
    distance, length
        Where the field starts on the line of sight, and how long it is.
    gap
        The distance between the poles.
    field
        The field in T, mT, G or kG. A positive field points along +y. Write "ideal" if you do not
        know the field: every charged particle that enters the gap is then removed.
    width
        The size across the field. Default: the length. It is then made narrower if another part is
        in the way, or wider to hold the vacuum tube.
    azimuth
        The angle by which the magnet is turned about the line of sight. At 90 deg, a positive field
        bends electrons towards +y.
    poles
        Two blocks, one on each side of the gap: `{ material, thickness }`. Default: only the field.
    """

    distance: quantities.Size
    length: quantities.Size
    gap: quantities.Size
    field: Annotated[float | Literal["ideal"], PlainValidator(_field)]
    width: quantities.Size | None = None
    azimuth: quantities.SignedAngle = 0.0
    poles: Cover | None = None


class Resolution(Section):
    """The FWHM at one energy; it grows as the square root of energy."""

    fwhm: quantities.Percent
    at: quantities.Energy

    @model_validator(mode="before")
    @classmethod
    def _accept_width_in_energy(cls, table: Any) -> Any:
        if isinstance(table, dict) and str(table.get("fwhm")).lower().endswith("ev"):
            width, at = (units.convert(table.get(key, "1 keV"), "keV") for key in ("fwhm", "at"))
            return table | {"fwhm": f"{100 * width / max(at, 1e-9)} %"}
        return table


class Readout(Section):
    """How the crystal is read. With a GDML model, these are the only keys of the detector.

    Attributes
    ----------
    resolution
        The FWHM, in % or in keV, at one energy: `{ fwhm = "7.5 %", at = "662 keV" }`. The width
        grows as the square root of the energy.
    threshold
        Shots with a smaller amplitude count as empty.
    """

    resolution: Resolution | None = None
    threshold: quantities.Threshold | None = None


class Detector(Outlined, Readout):
    """The crystal, what wraps it, and how it is read.

    Attributes
    ----------
    material
        A name from the list of materials, or a formula. A `density` beside it replaces the usual
        one.
    angle
        The angle of the line of sight from +z towards +x, from 0 to 180 deg. Default: 0.
    angle_from_laser
        The same angle, measured from the laser's axis. Give it in place of `angle`.
    distance
        The distance of the crystal's front face from the source.
    diameter, width, height
        Give a diameter for a round shape, or a width and a height for a rectangular one. The width
        lies in the x-z plane.
    length
        The crystal's size along the line of sight.
    housing
        A cover on all sides of the crystal: `{ material, thickness }`.
    shield
        A tube around the housing, with a back plate: `{ material, thickness }`.
    """

    material: MaterialField
    angle: quantities.Angle = 0.0
    angle_from_laser: quantities.SignedAngle | None = None
    distance: quantities.Size
    diameter: quantities.Size | None = None
    width: quantities.Size | None = None
    height: quantities.Size | None = None
    length: quantities.Size
    housing: Cover | None = None
    shield: Cover | None = None


class Sheet(Section):
    """One sheet of a stack. Give just one of `material`, `plate` and `scintillator`.

    Attributes
    ----------
    name
        Your name for it, for messages and drawings.
    material
        The material of a filter. For a gap, use air.
    plate
        An image plate, with its face to the source: "BAS-MS", "BAS-SR" or "BAS-TR".
    scintillator
        The material of a crystal that is read.
    thickness
        The thickness of a filter or a scintillator.
    sensitivity
        The PSL of a plate for one MeV, such as "0.62 PSL/MeV". Default: the published value.
    readout_length
        The depth in the phosphor over which the scanner's signal falls by a factor of e. Default:
        the published value.
    """

    name: str = ""
    material: MaterialField | None = None
    plate: Annotated[Plate, PlainValidator(find_plate)] | None = None
    scintillator: MaterialField | None = None
    thickness: quantities.Size | None = None
    sensitivity: quantities.Sensitivity | None = None
    readout_length: quantities.Size | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if sum(kind is not None for kind in (self.material, self.plate, self.scintillator)) != 1:
            raise ValueError(
                "a sheet is a filter, a plate or a scintillator; give just one of the keys "
                "material, plate and scintillator"
            )
        if self.plate and self.thickness:
            raise ValueError(f"the layers of a {self.plate} plate are known; remove 'thickness'")
        if not (self.plate or self.thickness):
            raise ValueError("'thickness' is missing; add it")
        for key in ("sensitivity", "readout_length"):
            if getattr(self, key) and not self.plate:
                raise ValueError(f"only an image plate has a {key}; remove it")
        return self

    @property
    def layers(self) -> tuple[tuple[str, Material, float], ...]:
        """From the front: each layer's name, its material and its thickness in mm."""
        if self.plate:
            return self.plate.layers
        material = self.material or self.scintillator
        assert material and self.thickness
        return (("filter" if self.material else "scintillator", material, self.thickness),)


class Stack(Outlined):
    """Filters with image plates or scintillators between them, in place of a detector.

    Attributes
    ----------
    angle
        The angle of the line of sight from +z towards +x, from 0 to 180 deg. Default: 0.
    angle_from_laser
        The same angle, measured from the laser's axis. Give it in place of `angle`.
    distance
        The distance of the first sheet from the source.
    diameter, width, height
        The size of every sheet. Give a diameter for a round shape, or a width and a height for a
        rectangular one. The width lies in the x-z plane.
    shield
        A tube around the sheets, with a back plate: `{ material, thickness }`. A lid that is wider
        than the sheets is a layer.
    sheets
        Up to 120 sheets, from the front, with no gaps.
    """

    angle: quantities.Angle = 0.0
    angle_from_laser: quantities.SignedAngle | None = None
    distance: quantities.Size
    diameter: quantities.Size | None = None
    width: quantities.Size | None = None
    height: quantities.Size | None = None
    shield: Cover | None = None
    sheets: tuple[Sheet, ...]

    @field_validator("sheets", mode="before")
    @classmethod
    def _check_list(cls, sheets: object) -> object:
        if not isinstance(sheets, list) or len(sheets) > _MOST_SHEETS:
            raise ValueError(
                f'give a list of up to {_MOST_SHEETS} sheets, like [{{ plate = "BAS-MS" }}]'
            )
        return sheets

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if all(sheet.material for sheet in self.sheets):
            raise ValueError("no sheet is read; add a plate or a scintillator to the sheets")
        return self


class ReadVolume(Section):
    """A volume of a GDML model that is a channel. A bare name stands for a scintillator.

    Attributes
    ----------
    volume
        The name of a scintillator, or of the phosphor of an image plate.
    plate
        The kind of image plate: "BAS-MS", "BAS-SR" or "BAS-TR".
    sensitivity
        The PSL of a plate for one MeV, such as "0.62 PSL/MeV". Default: the published value.
    readout_length
        The depth in the phosphor over which the scanner's signal falls by a factor of e. Default:
        the published value.
    """

    volume: str
    plate: Annotated[Plate, PlainValidator(find_plate)] | None = None
    sensitivity: quantities.Sensitivity | None = None
    readout_length: quantities.Size | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if not self.plate and (self.sensitivity or self.readout_length):
            raise ValueError(
                'only an image plate is read in PSL; add plate = "BAS-MS", or the like'
            )
        return self


def _as_tables(value: object) -> object:
    if isinstance(value, list):
        return [{"volume": each} if isinstance(each, str) else each for each in value]
    return value


class Gdml(Section):
    """A Geant4 model that stands in for the target, the chamber, the layers and the crystal.

    Attributes
    ----------
    file
        The GDML file, relative to the setup file.
    crystal
        The name of the crystal's volume, which must be placed once.
    channels
        For a stack, in place of `crystal`: the volumes that are read, from the front.
    """

    file: str
    crystal: str = ""
    channels: Annotated[
        tuple[ReadVolume, ...], BeforeValidator(_as_tables), Field(max_length=_MOST_SHEETS)
    ] = ()

    @model_validator(mode="after")
    def _check_instrument(self) -> Self:
        if self.crystal and self.channels:
            raise ValueError("give either the crystal, or the channels of a stack; remove one")
        if not (self.crystal or self.channels):
            raise ValueError("'crystal' is missing; add it, or list a stack's 'channels'")
        return self


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, dict) else value


class _Parts(Section):
    """All that a setup file lists before its instrument."""

    version: int = FORMAT_VERSION
    laser: Laser = Laser()
    source: Source = Source()
    target: Annotated[tuple[Target, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()
    chamber: Chamber | None = None
    tube: VacuumTube | None = None
    magnet: Dipole | None = None
    layer: Annotated[tuple[Layer, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.target and self.target[0].gap:
            raise ValueError(
                "target: the first disc starts at the source; give 'gap' to the disc after the gap"
            )
        if self.tube and not (self.chamber and self.chamber.port_diameter):
            raise ValueError("tube: it starts at a port; add a [chamber] with a port_diameter")
        return self


class PartsFile(_Parts):
    """A setup file that lists its parts, of which the last is a crystal."""

    detector: Detector


class StackFile(_Parts):
    """A setup file that lists its parts, of which the last is a stack."""

    stack: Stack


class GdmlFile(Section):
    """A setup file that names a GDML model."""

    version: int = FORMAT_VERSION
    laser: Laser = Laser()
    source: Source = Source()
    gdml: Gdml
    detector: Readout = Readout()


SetupFile: TypeAlias = PartsFile | StackFile | GdmlFile


def from_normal(file: SetupFile) -> SetupFile:
    """Return a file in which `tilt` and `angle` hold what was given from the laser's axis."""

    def angle(key: str, from_laser: float) -> float:
        if file.laser.incidence is None:
            raise ValueError(f"{key} needs the laser's axis; add incidence to [laser]")
        return math.remainder(file.laser.incidence + from_laser, 360)

    changed: dict[str, Section] = {}
    for name, part in file:
        if isinstance(part, Source) and part.along_laser:
            changed[name] = part.model_copy(update={"tilt": angle("source: along_laser", 0)})
        if isinstance(part, Detector | Stack) and part.angle_from_laser is not None:
            if "angle" in part.model_fields_set:
                raise ValueError(f"{name}: give either angle or angle_from_laser; remove one")
            sight = angle(f"{name}: angle_from_laser", part.angle_from_laser)
            changed[name] = part.model_copy(update={"angle": sight})
    return file.model_copy(update=changed)
