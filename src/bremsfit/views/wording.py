"""Small pieces of English."""

from collections.abc import Iterable


def listed(items: Iterable[str]) -> str:
    """Join some words, with "and" before the last."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def off_by(shift: float) -> str:
    """Word an error that makes a value (1 + shift) times the truth. A large one is a factor.

    Examples
    --------
    >>> off_by(-0.12), off_by(-0.997), off_by(1e9)
    ('-12 %', 'a factor of 330 (too low)', 'a factor of over 1000 (too high)')
    """
    if -0.75 < shift < 3:
        return f"{100 * shift:+.0f} %"
    factor = 1 + shift if shift > 0 else 1 / max(1 + shift, 1e-9)
    size = "over 1000" if factor > 1000 else f"{float(f'{factor:.2g}'):g}"
    return f"a factor of {size} (too {'high' if shift > 0 else 'low'})"
