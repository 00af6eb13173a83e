"""The setup file's quantities, as pydantic field types with their units and ranges."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from bremsfit.setup.units import convert


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: convert(value, unit))


def _between(low: float, high: float, unit: str) -> AfterValidator:
    def check(value: float) -> float:
        if value < 0 <= low:
            raise ValueError(f"{value:g} {unit} is negative; give a positive value")
        if not low <= value <= high:
            raise ValueError(f"{value:g} {unit} is out of range; give {low:g} to {high:g} {unit}")
        return value

    return AfterValidator(check)


ENERGY_RANGE = 1, 1e6  # In keV.

Size = Annotated[float, _in("mm"), _between(1e-5, 1e5, "mm")]
Distance = Annotated[float, _in("mm"), _between(0, 1e5, "mm")]
Angle = Annotated[float, _in("deg"), _between(0, 180, "deg")]
SignedAngle = Annotated[float, _in("deg"), _between(-180, 180, "deg")]
Threshold = Annotated[float, _in("keV"), _between(0, 1e6, "keV")]
Energy = Annotated[float, _in("keV"), _between(*ENERGY_RANGE, "keV")]
Percent = Annotated[float, _in("%"), _between(0, 100, "%")]
Density = Annotated[float, _in("g/cm3"), _between(1e-12, 25, "g/cm3")]
Tesla = Annotated[float, _in("T"), _between(-100, 100, "T")]
PulseEnergy = Annotated[float, _in("J"), _between(1e-9, 1e7, "J")]
Duration = Annotated[float, _in("fs"), _between(0.1, 1e9, "fs")]
Wavelength = Annotated[float, _in("nm"), _between(1, 1e6, "nm")]
Spot = Annotated[float, _in("um"), _between(0.01, 1e5, "um")]
Incidence = Annotated[float, _in("deg"), _between(-90, 90, "deg")]
Sensitivity = Annotated[float, _in("PSL/MeV"), _between(1e-9, 1e6, "PSL/MeV")]
