"""The sections of a setup file, as pydantic models."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from bremsfit.errors import suggestion
from bremsfit.setup import quantities, units
from bremsfit.setup.materials import Material, find_material
from bremsfit.setup.plates import Plate, find_plate

FORMAT_VERSION = 1
_MOST_SHEETS = 120
_PARTICLES = {"e-": "electron", "gamma": "photon", "e+": "positron"}


class Section(BaseModel):
    """A TOML table that names the nearest key when it meets an unknown one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"expected a table with the keys {', '.join(cls.model_fields)}")
        for key in ("material", "scintillator"):
            if key in cls.model_fields and "density" in table and isinstance(table.get(key), str):
                table = dict(table)
                table[key] = {"formula": table[key], "density": table.pop("density")}
        for key in table:
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields)
                raise ValueError(
                    f"unknown key {key!r}{hint or '; use ' + ', '.join(cls.model_fields)}"
                )
        return table


class _Compound(Section):
    formula: str
    density: quantities.Density


def _material(value: object) -> Material:
    if isinstance(value, str):
        return find_material(value)
    compound = _Compound.model_validate(value)
    return find_material(compound.formula, compound.density)


MaterialField = Annotated[Material, PlainValidator(_material)]


class Source(Section):
    """What starts at the origin, and in which directions."""

    particle: Literal["electron", "photon", "positron"] = "electron"
    half_angle: quantities.Angle = 0.0
    spread: quantities.Angle = 0.0
    tilt: quantities.SignedAngle = 0.0
    azimuth: quantities.SignedAngle = 0.0

    @field_validator("particle", mode="before")
    @classmethod
    def _spell(cls, name: object) -> str:
        word = str(name).strip().lower()
        return _PARTICLES.get(word, word)


class Target(Section):
    """One disc of the target."""

    name: str = ""
    material: MaterialField
    diameter: quantities.Size
    thickness: quantities.Size


class Chamber(Section):
    """A spherical shell about the origin."""

    material: MaterialField
    inner_radius: quantities.Size
    thickness: quantities.Size
    port_diameter: quantities.Distance = 0.0

    @model_validator(mode="after")
    def _check_port(self) -> Self:
        if self.port_diameter >= 2 * self.inner_radius:
            raise ValueError("port_diameter must be less than twice inner_radius")
        return self


class Layer(Section):
    """A window, a filter or a collimator."""

    name: str = ""
    material: MaterialField
    distance: quantities.Distance
    thickness: quantities.Size
    diameter: quantities.Size
    aperture: quantities.Distance = 0.0

    @model_validator(mode="after")
    def _check_aperture(self) -> Self:
        if self.aperture >= self.diameter:
            raise ValueError("aperture must be less than diameter")
        return self


class Cover(Section):
    """The housing or the shield of a crystal, or the shield of a stack."""

    material: MaterialField
    thickness: quantities.Size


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
    """The detector of a GDML setup, whose shape is in the model."""

    resolution: Resolution | None = None
    threshold: quantities.Threshold | None = None


class Detector(Readout):
    """The crystal, what wraps it, and how it is read."""

    material: MaterialField
    angle: quantities.Angle = 0.0
    distance: quantities.Size
    diameter: quantities.Size
    length: quantities.Size
    housing: Cover | None = None
    shield: Cover | None = None


class Sheet(Section):
    """One sheet of a stack: a filter, an image plate, or a scintillator that is read."""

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


class Stack(Section):
    """Sheets of one size with no gaps, round or rectangular, and perhaps their shield."""

    angle: quantities.Angle = 0.0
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
        given = {key for key in ("diameter", "width", "height") if getattr(self, key)}
        if given not in ({"diameter"}, {"width", "height"}):
            raise ValueError("give either diameter, or both width and height")
        if all(sheet.material for sheet in self.sheets):
            raise ValueError("no sheet is read; add a plate or a scintillator to the sheets")
        return self


class Gdml(Section):
    """A Geant4 model that stands in for all the parts."""

    file: str
    crystal: str


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, dict) else value


class _Parts(Section):
    """All that a setup file lists before its instrument."""

    version: int = FORMAT_VERSION
    source: Source = Source()
    target: Annotated[tuple[Target, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()
    chamber: Chamber | None = None
    layer: Annotated[tuple[Layer, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()


class PartsFile(_Parts):
    """A setup file that lists its parts, of which the last is a crystal."""

    detector: Detector


class StackFile(_Parts):
    """A setup file that lists its parts, of which the last is a stack."""

    stack: Stack


class GdmlFile(Section):
    """A setup file that names a GDML model."""

    version: int = FORMAT_VERSION
    source: Source = Source()
    gdml: Gdml
    detector: Readout = Readout()


SetupFile: TypeAlias = PartsFile | StackFile | GdmlFile
