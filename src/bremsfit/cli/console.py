"""Printing, and the checks on files that every command writes."""

import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bremsfit.errors import InputError
from bremsfit.files import require_writable

COMMAND_LINE: list[str] = []
_HDF5 = b"\x89HDF"


def printable(text: str) -> str:
    """Keep a file's own text from steering the terminal, or from failing to encode."""
    safe = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = sys.stdout.encoding or "utf-8"
    return safe.encode(encoding, "replace").decode(encoding)


def say(line: str) -> None:
    """Print one line to standard error, which keeps standard output for results."""
    print(printable(line.replace("\n", " ")), file=sys.stderr, flush=True)


def show(text: object) -> None:
    """Print a result."""
    print(printable(str(text)), flush=True)


def show_json(content: object, *, indent: int | None = 2) -> None:
    """Print a result as JSON."""
    print(json.dumps(content, indent=indent, allow_nan=False), flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings to standard error."""
    for warning in warnings:
        say(f"WARNING: {warning}")


def check_outputs(
    inputs: Iterable[Path | None], *others: Path | None, figures: Iterable[Path | None] = ()
) -> None:
    """Refuse, before any work, to write where it would fail or destroy an input or a response."""
    sources = [path for path in inputs if path and path.exists()]
    drawn = [path for path in figures if path]
    for path in drawn:
        from bremsfit.views.style import image_format

        image_format(path)
    for path in [*drawn, *filter(None, others)]:
        if require_writable(path).is_file():
            with path.open("rb") as stream:
                if stream.read(4) == _HDF5 or any(map(path.samefile, sources)):
                    raise InputError(f"{path}: it is an input or a response; choose another name")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure and say so."""
    from bremsfit.views.style import save

    save(figure, path)
    say(f"wrote {path}")
