"""Small pieces of English."""

from collections.abc import Iterable


def listed(items: Iterable[str]) -> str:
    """Join some words, with "and" before the last."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
