"""Quantities that state their error, like "60 deg +- 30 deg"."""

import copy
import re
from dataclasses import dataclass
from typing import Any

from bremsfit.setup import units

_PLUS_MINUS = re.compile(r"\+\s*/?\s*[-\N{MINUS SIGN}]|±")
_NUMBER = re.compile(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*")
_TEXTS = (
    "name",
    "file",
    "crystal",
    "volume",
    "material",
    "formula",
    "particle",
    "plate",
    "scintillator",
)


@dataclass(frozen=True)
class Uncertain:
    """A quantity with its one-sigma error, and where it stands in the file's table."""

    place: tuple[str | int, ...]
    name: str
    value: float
    error: float
    unit: str

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g} +- {self.error:g} {self.unit}"

    def moved(self, table: dict[str, Any], sigmas: float) -> dict[str, Any]:
        """Return a table in which this quantity is some sigmas away from its value."""
        inner = table = copy.deepcopy(table)
        for step in self.place[:-1]:
            inner = inner[step]  # type: ignore[index]
        inner[str(self.place[-1])] = f"{self.value + sigmas * self.error:.12g} {self.unit}"
        return table


def take_errors(table: dict[str, Any]) -> list[Uncertain]:
    """Leave only the values in a table, and return the quantities that had an error."""
    return _take(table, (), [])


def _take(table: dict[str, Any], place: tuple[str | int, ...], words: list[str]) -> list[Uncertain]:
    found = []
    for key, entry in table.items():
        if isinstance(entry, dict):
            found += _take(entry, (*place, key), [*words, key])
        elif isinstance(entry, list):
            for index, item in enumerate(entry):
                if isinstance(item, dict):
                    label = repr(item["name"]) if item.get("name") else str(index + 1)
                    found += _take(item, (*place, key, index), [*words, key, label])
        elif isinstance(entry, str) and key not in _TEXTS and _PLUS_MINUS.search(entry):
            name = " ".join([*words, key])
            try:
                table[key], error, unit = _split(entry, key)
                value = units.convert(table[key], unit)
            except ValueError as fault:
                raise ValueError(f"{name}: {fault}") from None
            found += [Uncertain((*place, key), name, value, error, unit)] if error else []
    return found


def _split(text: str, key: str) -> tuple[str, float, str]:
    """Read "7 mm +- 3 mm", "7 +- 3 mm", "(7 +- 3) mm" or "7 mm +- 10 %"."""
    value, *errors = _PLUS_MINUS.split(text.replace("(", " ").replace(")", " "))
    unit = "keV" if key == "fwhm" and "ev" in text.lower() else units.unit_of(key)
    if len(errors) != 1 or not value.strip() or not errors[0].strip():
        raise ValueError(f'{text!r} needs one value and one error, like "7 {unit} +- 3 {unit}"')
    error = errors[0].strip()
    if _NUMBER.fullmatch(value):
        value += " " + _NUMBER.sub("", error, count=1)
    if error.endswith("%") and unit != "%":
        size = abs(units.convert(value, unit)) * units.convert(error, "%") / 100
    else:
        size = units.convert(error, unit)
    if size < 0:
        raise ValueError(f"{text!r} has a negative error; give a positive one")
    return value, size, unit
