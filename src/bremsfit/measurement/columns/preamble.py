"""What the lines above a table state: a live time, a calibration, a unit."""

import re
from collections.abc import Sequence

from bremsfit.measurement.calibration.polynomial import Calibration

_NUMBER = r"([+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d{1,2})?)"
_IS = r"[\s:=,;\"]+"
_SECONDS = {"ms": 1e-3, "min": 60.0, "h": 3600.0}


def _search(pattern: str, lines: Sequence[str]) -> re.Match[str] | None:
    return re.search(pattern, "\n".join(line[:500] for line in lines[:200]), re.IGNORECASE)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def live_time(lines: Sequence[str]) -> float | None:
    """Return the seconds of "Live time (s): 100" or of "LiveTime = 0:01:40"."""
    unit = r"(ms|s|sec|secs|seconds|min|h)\b"
    found = _search(
        rf"live[ _-]?time[ _,]*[(\[]?(?:{unit})?[)\]]?{_IS}(?:(\d+):(\d+):)?{_NUMBER} ?(?:{unit})?",
        lines,
    )
    if not found:
        return None
    size = _SECONDS.get((found[5] or found[1] or "").lower(), 1.0)
    return 3600 * int(found[2] or 0) + 60 * int(found[3] or 0) + size * _number(found[4]) or None


def coefficients(lines: Sequence[str]) -> tuple[float, ...]:
    """Return the polynomial of "C0 = 0; C1 = 8; unit = keV" or "Offset: 0, Slope: 8", in keV."""
    for names, context in (
        (("c0", "c1", "c2"), r"\b[km]ev\b"),
        (("offset", "slope", "quadratic"), "energy calibration"),
    ):
        terms = [_search(rf"\b{name}\s*[:=]\s*{_NUMBER}(?![.\d])", lines) for name in names]
        if terms[0] and terms[1] and _search(context, lines):
            size = 1e3 if stated_unit(lines).lower() == "mev" else 1.0
            values = [size * _number(term[1]) if term else 0.0 for term in terms]
            return tuple(values[: 3 if values[2] else 2])
    return ()


def calibration_of(terms: Sequence[float]) -> Calibration | None:
    """Return a file's calibration, unless it is none or only says that a channel is a channel."""
    kept = [float(term) if abs(term) < 1e30 else 0.0 for term in terms]
    while kept and not kept[-1]:
        kept.pop()
    return Calibration(tuple(kept)) if len(kept) > 1 and kept != [0, 1] else None


def stated_unit(lines: Sequence[str]) -> str:
    """Return the unit of "Units: MeV", or nothing."""
    found = _search(rf"\bunits?{_IS}([km]?ev(?:ee)?|m?v)\b", lines)
    return found[1] if found else ""


def final_unit(lines: Sequence[str]) -> str:
    """Return the unit that ends a last line like "laser pulse energy deposit (MeV)", or nothing."""
    found = _search(r"^[^:=]*(?:[(\[_/]|[^\d\s] +)([km]?ev(?:ee)?|m?v)[)\]]?\s*$", lines[-1:])
    return found[1] if found else ""
