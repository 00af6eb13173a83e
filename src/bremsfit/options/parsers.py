"""Values as people type them, on a command line or in a campaign's file.

Each parser takes the value, which is text or already a number or a list, and the option's name.
"""

import math
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

from bremsfit.errors import InputError
from bremsfit.setup.units import in_keV, typed

Parser: TypeAlias = Callable[[Any, str], Any]


def number(value: Any, name: str, example: str = "2.5") -> float:
    """Parse a number that has no unit."""
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{name}: {value!r} is not a number; write it like {example}") from None


def share(value: Any, name: str) -> float:
    """Parse a fraction, or per cent with the sign."""
    if str(value).strip().endswith("%"):
        return float(f"{typed(value, '%', name, '7.5%') / 100:.15g}")
    return number(value, name, "0.075 or 7.5%")


def seconds(value: Any, name: str) -> float:
    """Parse seconds, or a time with its unit."""
    return typed(value, "s", name, "90 or 2min")


def hertz(value: Any, name: str) -> float:
    """Parse Hz, or a rate with its unit."""
    return typed(value, "Hz", name, "10 or 1kHz")


def _nanoseconds(value: Any, name: str) -> float:
    return typed(value, "ns", name, "400 or 0.4us")


def energy(value: Any, name: str) -> float:
    """Parse keV, or an energy with its unit."""
    return in_keV(value, name)


def whole(value: Any, name: str) -> int:
    """Parse a whole number."""
    if not math.isfinite(found := number(value, name)) or found != int(found):
        raise InputError(f"{name}: {value!r} is not a whole number")
    return value if isinstance(value, int) else int(found)


def switch(value: Any, name: str) -> bool:
    """Take what is on or off."""
    if not isinstance(value, bool):
        raise InputError(f"{name}: {value!r} is neither true nor false; write one, with no quotes")
    return value


def word(value: Any, name: str) -> str:
    """Take a text, or a number that stands for one."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{name}: {value!r} is not a word; write one, in quotes")
    return str(value)


def number_or_word(value: Any, name: str) -> float | str:
    """Parse a number, which may be in per cent; leave any other text to the library."""
    text = word(value, name)
    try:
        return share(text, name)
    except InputError:
        return text


def interval(parse: Parser = number) -> Parser:
    """Return a parser of a pair, of LOW,HIGH or of LOW:HIGH, where either side may be empty."""

    def parse_both(value: Any, name: str) -> tuple[Any, Any]:
        sides = value if isinstance(value, list | tuple) else re.split("[,:]", str(value))
        if len(sides) != 2:
            raise InputError(f"{name}: {value!r} is not a range; write it like 200,4000 or 200,")
        low, high = (
            None if side is None or not str(side).strip() else parse(side, name) for side in sides
        )
        return low, high

    return parse_both


def window(value: Any, name: str) -> tuple[float, float]:
    """Parse a stretch of a trace into nanoseconds."""
    start, end = interval(_nanoseconds)(value, name)
    if start is None or end is None:
        raise InputError(f"{name}: give both its start and its end, like -10,400 or -10ns,0.4us")
    return start, end


def assignments(parse: Parser) -> Parser:
    """Return a parser of a table, or of one or several NAME=VALUE."""

    def parse_all(value: Any, name: str) -> dict[str, Any]:
        if isinstance(value, Mapping):
            return {key: parse(entry, name) for key, entry in value.items()}
        texts = [str(text) for text in (value if isinstance(value, list | tuple) else [value])]
        for text in texts:
            if "=" not in text:
                raise InputError(f"{name}: {text!r} has no '='; write it like T1=150")
        pairs = [text.replace(" ", "").split("=", 1) for text in texts]
        if len(dict(pairs)) < len(set(map(tuple, pairs))):
            raise InputError(f"{name}: a parameter is given twice, with different values; give one")
        return parse_all(dict(pairs), name)

    return parse_all
