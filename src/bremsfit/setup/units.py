"""Quantities with units, as pydantic field types. Inside the program: mm, keV, degrees, g/cm3."""

import functools
import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_UNIT = re.compile(r"[^\W\d]+(/[^\W\d]+(\*\*\d)?)?|%")
# Lower-case "mev" is no unit at all, whereas "meV" is one, so only the former is corrected.
_SPELLINGS = {"kev": "keV", "KeV": "keV", "KEV": "keV", "mev": "MeV", "Mev": "MeV", "MEV": "MeV"}
_SPELLINGS |= {"°": "deg", "MM": "mm", "CM": "cm", "DEG": "deg", "mil": "thou"}
_SPELLINGS |= dict.fromkeys(('"', "''", "\u2033", "\u201d"), "inch")
_RAISED = str.maketrans("²³", "23")
_EXAMPLES = {"mm": "um, mm, cm or in", "deg": "deg or rad", "keV": "keV or MeV"}


_UNITS = dict.fromkeys(("half_angle", "spread", "tilt", "azimuth", "angle"), "deg")
_UNITS |= {"threshold": "keV", "at": "keV", "fwhm": "%", "density": "g/cm3"}


def unit_of(key: str) -> str:
    """Return the program's unit for a key of the setup file."""
    return _UNITS.get(key, "mm")


@functools.cache
def _registry() -> Any:
    import pint  # Slow to load, and not needed for files in the program's own units.

    return pint.UnitRegistry()


def _factor(unit: str, wanted: str) -> float | None:
    """Return how many `wanted` make one `unit`, or None if they measure different things."""
    if unit == wanted:
        return 1.0
    unit, wanted = (
        re.sub(r"(\^|\*\*)?([23])$", r"**\2", name.translate(_RAISED)) for name in (unit, wanted)
    )
    if not _UNIT.fullmatch(unit):
        return None
    try:
        given, own = (_registry().Quantity(1.0, name).to_root_units() for name in (unit, wanted))
    except (AttributeError, TypeError, ValueError):  # The bases of pint's errors.
        return None
    # Comparing root units, not dimensions, keeps angles and percentages apart.
    return float(given.magnitude / own.magnitude) if given.units == own.units else None


def convert(value: object, wanted: str) -> float:
    """Return a quantity such as "2 cm" as a number of `wanted` units."""
    match = _QUANTITY.fullmatch(str(value).replace("\N{MINUS SIGN}", "-"))
    if match is None:
        raise ValueError(f'{value!r} is not a number with a unit; write it like "2 {wanted}"')
    number, unit = match.groups()
    if not unit:
        if wanted == "%":
            meant = float(number) * (100 if float(number) < 1 else 1)
            raise ValueError(f'{value!r} has no unit; if you mean {meant:g} %, write "{meant:g} %"')
        units = _EXAMPLES.get(wanted, "g/cm3 or kg/m3")
        raise ValueError(
            f"{value!r} has no unit; write it in quotes with the one you mean: {units}"
        )
    if unit.startswith(","):
        raise ValueError(f"{value!r} has a comma; write the number with a decimal point")
    factor = _factor(_SPELLINGS.get(unit, unit), wanted)
    if factor is None:
        raise ValueError(f"{value!r}: {unit!r} cannot be converted to {wanted}; use such a unit")
    # Rounding makes "0.3 cm" and "3 mm" the same setup.
    result = float(f"{float(number) * factor:.12g}")
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is too large")
    return result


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


Size = Annotated[float, _in("mm"), _between(1e-5, 1e5, "mm")]
Distance = Annotated[float, _in("mm"), _between(0, 1e5, "mm")]
Angle = Annotated[float, _in("deg"), _between(0, 180, "deg")]
SignedAngle = Annotated[float, _in("deg"), _between(-180, 180, "deg")]
Threshold = Annotated[float, _in("keV"), _between(0, 1e6, "keV")]
Energy = Annotated[float, _in("keV"), _between(1, 1e6, "keV")]
Percent = Annotated[float, _in("%"), _between(0, 100, "%")]
Density = Annotated[float, _in("g/cm3"), _between(1e-12, 25, "g/cm3")]
