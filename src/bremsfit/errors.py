"""The errors that bremsfit raises on purpose."""

import difflib
import math
from collections.abc import Iterable


class BremsfitError(Exception):
    """Something failed through no fault of the input. The command line exits with 1."""


class InputError(BremsfitError, ValueError):
    """A file or an argument cannot be used. The message gives the cause and the fix (exit 2)."""


class TooFewCounts(InputError):
    """A run cannot be fitted yet, but may be once it has more shots."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the known word nearest to `word`, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""


def require_positive(
    name: str,
    value: float | None,
    *,
    below: float = math.inf,
    zero: bool = False,
    example: str = "",
) -> None:
    """Refuse an option that is given and is not a finite number above zero (or at it)."""
    if value is None or 0 < value < below or (zero and value == 0):
        return
    wanted = "0 or more" if zero else "above 0"
    wanted += f" and below {below:g}" if math.isfinite(below) else ""
    raise InputError(f"{name}: {value:g} must be {wanted}{f', like {example}' if example else ''}")
