"""What tells the runs of a scan apart: quantities with units, and words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bremsfit.errors import InputError
from bremsfit.setup.units import convert

# The labels that may stand among a run's options, and their units. Any other goes in `labels`.
KNOWN = {"intensity": "W/cm2", "wavelength": "um", "pulse_length": "fs", "target": None}
_USUAL = {"intensity": (1e12, 1e25), "wavelength": (0.1, 20)}
_QUANTITY = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*(\S*)\s*")
Label = float | str


@dataclass
class Labels:
    """Brings each label to one unit: its usual one, or that of the first run that has it."""

    units: dict[str, str | None] = field(default_factory=dict)

    def take(self, options: dict[str, Any]) -> dict[str, Label]:
        """Take a run's labels out of its options."""
        given = options.pop("labels", {})
        if not isinstance(given, Mapping):
            raise InputError('labels: write a table, like labels = { thickness = "2 mm" }')
        plain = [key for key in options if key.replace("-", "_") in KNOWN]
        every = {**given, **{key: options.pop(key) for key in plain}}
        named = {re.sub(r"[- ]", "_", key): value for key, value in every.items()}
        return {name: self._value(name, value) for name, value in named.items()}

    def _value(self, name: str, value: Any) -> Label:
        if not isinstance(value, str | int | float):
            raise InputError(f'{name}: {value!r} is no label; write a word, or a quantity: "2 mm"')
        match = _QUANTITY.fullmatch(str(value))
        unit = self.units.setdefault(name, KNOWN.get(name, match and match[1]))
        if unit is None:
            return str(value)
        if match and not unit and not match[1]:
            return float(value)
        if not unit or (match and not match[1]):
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
