"""The parts of a self-contained page. All text goes through `escape`, and no script may run."""

import base64
import hashlib
import itertools
import platform
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from bremsfit._version import __version__
from bremsfit.files import outputs
from bremsfit.files.figures import render
from bremsfit.files.inputs import PathLike

_MOST_LISTED = 30


def write_page(path: PathLike, title: str, parts: Iterable[str]) -> None:
    """Write a page to a checked path."""
    style = resources.files(__package__).joinpath("report.css").read_text()
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title><style>{style}</style></head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n"
    )
    outputs.store(path, (head + "\n".join(parts) + "\n</body></html>\n").encode(errors="replace"))


def _marked(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph, in which backticks mark code."""
    return f'<p class="{kind}">{_marked(text)}</p>'


def listing(text: str) -> str:
    """Return a text as it is, or nothing for none."""
    return f"<pre>{escape(text)}</pre>" if text else ""


def bullets(items: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(f'<li>{_marked(item)}</li>' for item in items)}</ul>"


def section(title: str, *parts: str, kind: str = "") -> str:
    """Return a section with its heading."""
    return f'<section class="{kind}"><h2>{escape(title)}</h2>\n{"".join(parts)}</section>'


def warnings(items: Sequence[str]) -> str:
    """Return the box of warnings, or nothing."""
    return section("Warnings", bullets(items), kind="warnings") if items else ""


def table(rows: list[list[str]], kind: str = "numbers") -> str:
    """Return a table whose first row is its header."""
    lines = (
        "".join(f"<{tag}>{_marked(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *len(rows) * ["td"]], rows, strict=False)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table class="{kind}">{body}</table></div>' if rows else ""


def image(figure: Any, description: str, kind: str = "") -> str:
    """Return a figure, and close it."""
    content = base64.b64encode(render(figure, "png")).decode()
    return f'<img class="{kind}" alt="{escape(description)}" src="data:image/png;base64,{content}">'


def versions() -> str:
    """Name the programs that made the page."""
    names = [f"bremsfit {__version__}", f"Python {platform.python_version()}"]
    return paragraph(
        ", ".join(names + [f"{n} {metadata.version(n)}" for n in ("numpy", "scipy")]) + "."
    )


def _digest(path: PathLike) -> str:
    if not Path(path).is_file():
        return "not a file"
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def checksums(inputs: Sequence[PathLike], most: int = _MOST_LISTED) -> str:
    """Return the table of some files' digests, with a large folder as one row."""
    rows = [["input", "SHA-256"]]
    for folder, group in itertools.groupby(inputs, lambda path: Path(path).parent):
        own = [[str(path), _digest(path)] for path in group]
        if len(own) > most:
            digests = "".join(f"{digest}\n" for _, digest in own).encode()
            what = f"{len(own)} files in {folder}, in order: of their digests, one a line"
            own = [[what, hashlib.sha256(digests).hexdigest()]]
        rows += own
    return table(rows, "files") if inputs else ""
