"""What tells the runs of a scan apart: quantities with units, and words."""

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from bremsfit.errors import InputError
from bremsfit.setup.units import convert

# The labels that may stand among a run's options, and their units. Any other goes in `labels`.
KNOWN = {"intensity": "W/cm2", "wavelength": "um", "pulse_length": "fs", "target": None}
_USUAL = {"intensity": (1e12, 1e25), "wavelength": (0.1, 20)}
_NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = r"[^\W\d_]+(?:(?:\^|\*\*)?-?\d)?"
_UNIT = rf"[%\"']|°[CF]?|(?:1?/)?{_FACTOR}(?:[/*·]{_FACTOR})*"
# A decimal comma before a unit is matched, so that it is refused and not taken for a word.
_QUANTITY = re.compile(rf"\s*(?>\d+,\d+(?!\s*$)|{_NUMBER})\s*({_UNIT}|)\s*")
# What begins as a number, and is a name or a date: 007, 20260304, 5b, 2nd, 4 March.
_NO_QUANTITY = re.compile(
    r"0\d[\d.]*|(19|20)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])|\d+([a-f]|st|nd|rd|th)"
    r"|\d\d?\.? ?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*"
)
Label = float | str


def take_labels(options: dict[str, Any]) -> dict[str, Any]:
    """Take a run's labels out of its options, as they are written."""
    given = options.pop("labels", {})
    if not isinstance(given, Mapping):
        raise InputError('labels: write a table, like labels = { thickness = "2 mm" }')
    plain = [key for key in options if key.replace("-", "_") in KNOWN]
    every = {**given, **{key: options.pop(key) for key in plain}}
    for name, value in every.items():
        if not isinstance(value, str | Real | datetime.date | datetime.time):
            raise InputError(
                f'{name}: {value!r} is not a valid label; write a word, or a quantity: "2 mm"'
            )
    return {re.sub(r"[- ]", "_", key): value for key, value in every.items()}


def _unit_in(value: Any) -> str | None:
    """Return the unit of a quantity, which is "" for a bare number; or None for a word."""
    match = _QUANTITY.fullmatch(str(value))
    return match[1] if match and not _NO_QUANTITY.fullmatch(str(value).strip()) else None


def only_counts(name: str, unit: str | None) -> bool:
    """Whether a label numbers the runs, as `day` or `run_number` do, and measures nothing."""
    counters = "day", "id", "index", "no", "nr", "number", "run", "sample", "series", "shot"
    return unit == "" and name.lower().split("_")[-1] in counters


@dataclass(frozen=True)
class Labels:
    """The unit of each label: its usual one, that of the first run, or None if it is a word."""

    units: dict[str, str | None]

    @classmethod
    def of(cls, runs: Iterable[Mapping[str, Any]]) -> Self:
        """Settle the units. Bare numbers are words too if they are dates, or stand among words."""
        found: dict[str, list[str | None]] = {}
        for labels in runs:
            for name, value in labels.items():
                found.setdefault(name, []).append(_unit_in(value))
        units = {}
        for name, (first, *others) in found.items():
            worded = first == "" and (None in others or "date" in name.lower().split("_"))
            units[name] = KNOWN.get(name, None if worded else first)
        return cls(units)

    def converted(self, labels: Mapping[str, Any]) -> dict[str, Label]:
        """Return a run's labels, each in its unit."""
        return {name: self._value(name, value) for name, value in labels.items()}

    def _value(self, name: str, value: Any) -> Label:
        unit, own = self.units[name], _unit_in(value)
        if unit is None:
            return str(value)
        if not unit and not own:
            return float(str(value).replace("\N{MINUS SIGN}", "-"))
        if not unit or own == "":
            like = f"its unit, such as {unit}" if unit else "no unit, as the first run does"
            raise InputError(f"{name}: write {value!r} as a number with {like}")
        try:
            number = convert(value, unit)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        low, high = _USUAL.get(name, (number, number))
        if not low <= number <= high:
            raise InputError(f"{name}: {number:g} {unit} is not from {low:g} to {high:g}; check it")
        return number
