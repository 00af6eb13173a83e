"""The errors that bremsfit raises on purpose."""

import difflib
from collections.abc import Iterable


class BremsfitError(Exception):
    """Something failed through no fault of the input. The command line exits with 1."""


class InputError(BremsfitError, ValueError):
    """A file or an argument cannot be used. The message gives the cause and the fix (exit 2)."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the known word nearest to `word`, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""
