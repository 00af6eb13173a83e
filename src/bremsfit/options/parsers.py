"""Values as people type them, on a command line, in a campaign's file or in a program.

Each parser takes the value, which is text or already a number or a list, and the option's name.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from bremsfit.errors import InputError
from bremsfit.setup.units import in_keV, typed

Parser: TypeAlias = Callable[[Any, str], Any]
# No stack has so many channels. It keeps a slip of the finger from filling the memory.
_MOST_NUMBERED = 10_000


def entries(value: Any, separators: str = "") -> list[Any]:
    """Return the entries of a list, an array or the like, or the parts of a text."""
    if isinstance(value, str):
        return re.split(separators, value) if separators else [value]
    return list(value) if np.iterable(value) and not isinstance(value, Mapping) else [value]


def number(value: Any, name: str, example: str = "2.5") -> float:
    """Parse a number that has no unit."""
    try:
        return float("true" if value is True else value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: {value!r} is not a number; write it like {example}") from None


def share(value: Any, name: str) -> float:
    """Parse a fraction, or per cent with the sign."""
    if str(value).strip().endswith("%"):
        return float(f"{typed(value, '%', name, '7.5%') / 100:.15g}")
    return number(value, name, "0.075 or 7.5%")


def seconds(value: Any, name: str) -> float:
    """Parse seconds, or a time with its unit."""
    return typed(value, "s", name, "90 or 2min")


def joules(value: Any, name: str) -> float:
    """Parse joules, or an energy with its unit."""
    return typed(value, "J", name, "1.5 or 60mJ")


def hertz(value: Any, name: str) -> float:
    """Parse Hz, or a rate with its unit."""
    return typed(value, "Hz", name, "10 or 1kHz")


def micrometres(value: Any, name: str) -> float:
    """Parse um, or a length with its unit."""
    return typed(value, "um", name, "50 or 0.1mm")


def delay(value: Any, name: str) -> float:
    """Parse a time into seconds. Only zero may lack its unit, since minutes are as likely meant."""
    if re.fullmatch(r"[-+\d.\s]*[1-9][\d.\s]*", str(value)) and isinstance(value, str):
        raise InputError(f"{name}: {value!r} has no unit; write it like 30min or 2h")
    return typed(value, "s", name, "30min or 2h")


def _nanoseconds(value: Any, name: str) -> float:
    return typed(value, "ns", name, "400 or 0.4us")


def energy(value: Any, name: str) -> float:
    """Parse keV, or an energy with its unit."""
    return in_keV(value, name)


def whole(value: Any, name: str) -> int:
    """Parse a whole number."""
    found = number(value, name, "100")
    # A product such as a rate times a time may miss its whole number by rounding.
    if not (math.isfinite(found) and math.isclose(found, round(found), rel_tol=1e-12)):
        raise InputError(f"{name}: {value!r} is not a whole number")
    return value if isinstance(value, int) else round(found)


def switch(value: Any, name: str) -> bool:
    """Take what is on or off."""
    if isinstance(value, str) or np.iterable(value):
        raise InputError(f"{name}: {value!r} is neither true nor false; write one, with no quotes")
    return bool(value)


def word(value: Any, name: str) -> str:
    """Take a text, or a number that stands for one."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{name}: {value!r} is not a word; write one, in quotes")
    return str(value)


def words(value: Any, name: str) -> tuple[str, ...]:
    """Take one text, or a list of them."""
    return tuple(word(each, name) for each in entries(value))


def number_or_word(value: Any, name: str) -> float | str:
    """Parse a number, which may be in per cent; leave any other text to the library."""
    try:
        return share(value, name)
    except InputError:
        return word(value, name)


def number_or_curve(value: Any, name: str) -> Any:
    """Parse a number, which may be in per cent; leave a word, a file or a curve to the library."""
    return number_or_word(value, name) if isinstance(value, str | Real) else value


def file_or(*kinds: type) -> Parser:
    """Return a parser of the name of a file, or of what a program has made already.

    TOML has no None, so an empty name or false takes back a file that a campaign gives its runs.
    """

    def parse(value: Any, name: str) -> Any:
        if value is False or (isinstance(value, str) and not value):
            return None
        if isinstance(value, Mapping) or not isinstance(value, (str, os.PathLike, *kinds)):
            raise InputError(f"{name}: {value!r} is not the name of a file; write one, in quotes")
        return value

    return parse


def several(parse: Parser) -> Parser:
    """Return a parser of one value, or of several in a list or with commas between."""
    return lambda value, name: tuple(parse(entry, name) for entry in entries(value, "[,;]"))


def bands(value: Any, name: str) -> int | list[float]:
    """Parse a number of bands, or their edges."""
    if len(edges := entries(value, ",")) == 1 and (
        isinstance(value, str) or not np.iterable(value)
    ):
        return whole(value, name)
    return [energy(edge, name) for edge in edges]


def numbering(value: Any, name: str) -> tuple[int, ...]:
    """Parse numbers that count from 1, and ranges of them.

    Examples
    --------
    >>> numbering("1-3, 6", "channels")
    (1, 2, 3, 6)
    """
    found: set[int] = set()
    for entry in entries(value, "[,;]"):
        match = re.fullmatch(r"\s*(\d+)\s*(?:(?:[-:\u2013]|\.\.)\s*(\d+)\s*)?", str(entry))
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST_NUMBERED:
            raise InputError(
                f"{name}: {value!r} is not a list of numbers from 1, like 1-6 or 1-3,5"
            )
        found.update(range(first, last + 1))
    return tuple(sorted(found))


def interval(parse: Parser = number) -> Parser:
    """Return a parser of a pair, of LOW,HIGH or of LOW:HIGH, where either side may be empty."""

    def parse_both(value: Any, name: str) -> tuple[Any, Any]:
        sides = entries(value, "[,:]")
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
        if (texts := entries(value)) and all(isinstance(pair, tuple) for pair in texts):
            return parse_all(dict(texts), name)
        texts = list(map(str, texts))
        for text in texts:
            if "=" not in text:
                raise InputError(f"{name}: {text!r} has no '='; write it like T1=150")
        pairs = [text.replace(" ", "").split("=", 1) for text in texts]
        if len(dict(pairs)) < len(set(map(tuple, pairs))):
            raise InputError(f"{name}: a parameter is given twice, with different values; give one")
        return parse_all(dict(pairs), name)

    return parse_all
