"""The one parser of quantities with units. Inside the program: mm, keV, degrees, g/cm3."""

import contextlib
import functools
import math
import re
from typing import Any

from bremsfit.errors import InputError

# Exact, by the SI's definition of the elementary charge.
JOULES_A_KEV = 1.602176634e-16
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_UNIT = re.compile(r"[^\W\d]+(/[^\W\d]+(\*\*\d)?)?|%")
# These units are known in any letter case.
_ANY_CASE = "eV keV MeV GeV Hz kHz mm cm deg ps ns us ms s min h"
_SPELLINGS = {unit.lower(): unit for unit in _ANY_CASE.split()} | {"°": "deg", "mil": "thou"}
_SPELLINGS |= dict.fromkeys(('"', "''", "\u2033", "\u201d"), "inch")
# pint's own gauss is of the Gaussian system, and does not convert to tesla.
_SPELLINGS |= dict.fromkeys(("g", "gs", "gauss"), "SI_gauss")
_SPELLINGS |= dict.fromkeys(("kg", "kgs", "kgauss", "kilogauss"), "kiloSI_gauss")
_RAISED = str.maketrans("²³", "23")
_EXAMPLES = {"mm": "um, mm, cm or in", "deg": "deg or rad", "keV": "keV or MeV"}
_EXAMPLES |= {"PSL/MeV": "PSL/MeV or mPSL/keV", "T": "T, mT, G or kG", "J": "J or mJ"}
_EXAMPLES |= {"fs": "fs or ps", "nm": "nm or um", "um": "um or mm"}


_UNITS = dict.fromkeys(("half_angle", "spread", "tilt", "azimuth", "angle"), "deg")
_UNITS |= {"threshold": "keV", "at": "keV", "fwhm": "%", "density": "g/cm3"}
_UNITS |= dict.fromkeys(("turn", "incidence", "angle_from_laser"), "deg")
_UNITS |= {"sensitivity": "PSL/MeV", "reflux": "%", "field": "T"}
_UNITS |= {"energy": "J", "duration": "fs", "wavelength": "nm", "spot": "um"}


def unit_of(key: str) -> str:
    """Return the program's unit for a key of the setup file."""
    return _UNITS.get(key, "mm")


@functools.cache
def _registry() -> Any:
    import pint  # Slow to load, and not needed for files in the program's own units.

    registry: Any = pint.UnitRegistry()
    registry.define("PSL = [luminescence]")
    registry.define("SI_gauss = 1e-4 tesla")
    return registry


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
            meant = float(number) * (100 if float(number) <= 1 else 1)
            raise ValueError(f'{value!r} has no unit; if you mean {meant:g} %, write "{meant:g} %"')
        units = _EXAMPLES.get(wanted, "g/cm3 or kg/m3")
        raise ValueError(
            f"{value!r} has no unit; write it in quotes with the one you mean: {units}"
        )
    if unit.startswith(","):
        raise ValueError(f"{value!r} has a comma; write the number with a decimal point")
    if unit == "meV":
        raise ValueError(f"{value!r}: meV is a thousandth of an eV; if you mean MeV, write that")
    factor = _factor(_SPELLINGS.get(unit.lower(), unit), wanted)
    if factor is None:
        raise ValueError(f"{value!r}: {unit!r} cannot be converted to {wanted}; use such a unit")
    # Rounding makes "0.3 cm" and "3 mm" the same setup.
    result = float(f"{float(number) * factor:.12g}")
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is too large")
    return result


def has_unit(value: object) -> bool:
    """Whether a text ends in a unit of energy."""
    return isinstance(value, str) and value.strip().lower().endswith("ev")


def typed(value: object, wanted: str, name: str, example: str) -> float:
    """Return the value of the option `name` in `wanted` units, which a bare number is in.

    Examples
    --------
    >>> typed("2min", "s", "time", "90"), typed("90", "s", "time", "90")
    (120.0, 90.0)
    """
    with contextlib.suppress(ValueError):
        return float(str(value))
    try:
        return convert(value, wanted)
    except ValueError as error:
        if has_unit(value) and _QUANTITY.fullmatch(str(value)):
            raise InputError(f"{name}: {error}") from None
        raise InputError(f"{name}: {value!r} is not a number; write it like {example}") from None


def in_keV(value: object, name: str) -> float:
    """Return an energy in keV, which is the unit of a bare number.

    Examples
    --------
    >>> in_keV("1.5MeV", "T2"), in_keV("60", "threshold")
    (1500.0, 60.0)
    """
    return typed(value, "keV", name, "150 or 1.5MeV")
