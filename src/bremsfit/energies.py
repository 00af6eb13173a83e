"""Energies as people type them: 1500, "1500 keV" or "1.5MeV"."""

import re

from bremsfit.errors import InputError

_UNIT = re.compile(r"\s*([kMG]?)eV\s*$", re.IGNORECASE)
_KEV = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


def has_unit(value: object) -> bool:
    """Whether a text ends in a unit of energy."""
    return isinstance(value, str) and bool(_UNIT.search(value))


def in_keV(value: float | str, name: str) -> float:
    """Return an energy in keV, which is the unit of a bare number.

    Examples
    --------
    >>> in_keV("1.5MeV", "T2"), in_keV("60", "threshold")
    (1500.0, 60.0)
    """
    if not isinstance(value, str):
        return value
    unit = _UNIT.search(value)
    try:
        return float(_UNIT.sub("", value)) * (_KEV[unit[1].lower()] if unit else 1)
    except ValueError:
        raise InputError(
            f"{name}: {value!r} is not a number; write it like 150 or 1.5MeV"
        ) from None
