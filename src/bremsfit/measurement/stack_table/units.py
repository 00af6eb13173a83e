"""The units of a stack's signals, as laboratories spell them."""

import re
import unicodedata

# An image plate is read in PSL, photostimulated luminescence, which no library of units knows.
# The raised 2 of its area may have become another sign in a legacy encoding.
_PSL = re.compile(
    r"(?P<prefix>[kKmuμ]?)(?i:psl"
    r"(?:(?:[ _]?(?:/|per|[_.*·])[ _]?| )(?P<side>[cmuμ]?m)(?:\W{0,4}2|[^\x00-\x7f]{1,2})\)?)?)"
)
_ELECTRONVOLTS = re.compile(r"([kmgt]?)ev(ee)?", re.IGNORECASE)
_JOULES = re.compile(r"([fpnuμm]?)[Jj]")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_PREFIXES |= {"c": 1e-2, "k": 1e3, "K": 1e3}
_IN_MEV = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_RUSSIAN = {"эв": "eV", "кэв": "keV", "мэв": "MeV", "гэв": "GeV"}
_JOULES_A_MEV = 1.602176634e-13  # Exact, by the SI's definition of the elementary charge.

COUNTS = "counts"  # A camera's.
UNITS = "PSL/mm2", "PSL", "MeV"


def converted(unit: str) -> tuple[float, str]:
    """Return the factor that brings a signal to one of the `UNITS`, and that unit.

    Any other unit is returned as it is written. So are "meV" and "MPSL", which may be slips of
    the shift key.

    Examples
    --------
    >>> converted("mPSL"), converted("PSL/mm²"), converted("KEV"), converted("PSL/pixel")
    ((0.001, 'PSL'), (1.0, 'PSL/mm2'), (0.001, 'MeV'), (1.0, 'PSL/pixel'))
    """
    text = unicodedata.normalize("NFKC", unit).strip()
    text = _RUSSIAN.get(text.lower(), text)
    if found := _PSL.fullmatch(text):
        size = _PREFIXES[found["prefix"]]
        if not found["side"]:
            return size, "PSL"
        side_mm = _PREFIXES[found["side"].lower()[:-1]] / 1e-3
        return size / side_mm**2, "PSL/mm2"
    if (found := _ELECTRONVOLTS.fullmatch(text)) and not text.startswith("meV"):
        return _IN_MEV[found[1].lower()], "MeV"
    if found := _JOULES.fullmatch(text):
        return _PREFIXES[found[1]] / _JOULES_A_MEV, "MeV"
    return 1.0, unit


def is_known(unit: str) -> bool:
    """Whether signals in a unit can be converted."""
    return converted(unit)[1] in UNITS
