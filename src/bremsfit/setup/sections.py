"""The sections of a setup file, as pydantic models."""

from typing import Annotated, Any, Literal, Self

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

FORMAT_VERSION = 1
_PARTICLES = {"e-": "electron", "gamma": "photon", "e+": "positron"}


class Section(BaseModel):
    """A TOML table that names the nearest key when it meets an unknown one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"expected a table with the keys {', '.join(cls.model_fields)}")
        if "material" in cls.model_fields and "density" in table and "material" in table:
            table = dict(table)
            if isinstance(table["material"], str):
                table["material"] = {"formula": table["material"], "density": table.pop("density")}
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
    """The housing or the shield of the crystal."""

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


class Gdml(Section):
    """A Geant4 model that stands in for all the parts."""

    file: str
    crystal: str


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, dict) else value


class PartsFile(Section):
    """A setup file that lists its parts."""

    version: int = FORMAT_VERSION
    source: Source = Source()
    target: Annotated[tuple[Target, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()
    chamber: Chamber | None = None
    layer: Annotated[tuple[Layer, ...], BeforeValidator(_one_or_many), Field(max_length=100)] = ()
    detector: Detector


class GdmlFile(Section):
    """A setup file that names a GDML model."""

    version: int = FORMAT_VERSION
    source: Source = Source()
    gdml: Gdml
    detector: Readout = Readout()
