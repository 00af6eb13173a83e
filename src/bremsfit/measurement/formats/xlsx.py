"""Excel's workbooks."""

import contextlib
import datetime
import itertools
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bremsfit.files.delimited.cells import number_in
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.arrays import guarded
from bremsfit.measurement.formats.text import read_text
from bremsfit.measurement.pulses.traces import Traces


@contextlib.contextmanager
def _workbook(path: Path, source: str) -> Iterator[Any]:
    import openpyxl

    with guarded(path, source), path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state too few rows.
        yield book


def lines_of_sheets(path: Path, source: str, most: int | None) -> dict[str, list[str]]:
    """Return the rows of each sheet, or its first, as lines of text that show what Excel does."""
    sheets = {}
    with _workbook(path, source) as book:
        for sheet in book.worksheets:
            rows = [list(map(_shown, row)) for row in itertools.islice(sheet.iter_rows(), most)]
            width = max(map(len, rows), default=0)
            sheets[sheet.title] = [";".join(row + [""] * (width - len(row))) for row in rows]
    return sheets


def _shown(cell: Any) -> str:
    """Keep what a cell's format adds to its meaning: 5 %, the zeros of 007, a date with no time."""
    value, form = cell.value, cell.number_format or ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int | float) and form.endswith("%") and not form.endswith("\\%"):
        return f"{_text(round(100 * value, 12))}%"
    if isinstance(value, int) and set(form) == {"0"}:
        return str(value).zfill(len(form))
    return _text(value)


def read_xlsx(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Copy a sheet to text, a row a line, so that it is read as any table is."""
    with _workbook(path, source) as book, tempfile.TemporaryDirectory() as folder:
        sizes = {sheet.title: _numbers_in(sheet) for sheet in book.worksheets}
        filled = [
            title for title, size in sizes.items() if size and 10 * size > max(sizes.values())
        ]
        named = [title for title in sizes if str(choices.channel).lower() == title.lower()]
        filled = named or filled
        for_sheet = len(filled) != 1 or str(choices.channel).lower() in filled[0].lower()
        title = choose(filled, choices.channel if for_sheet else None, source, "sheets")
        copy = Path(folder) / "sheet"
        with copy.open("w", encoding="utf-8") as out:
            for row in book[title].iter_rows(values_only=True):
                out.write(";".join(map(_text, row)) + ";\n")
        rest = replace(choices, channel=None) if for_sheet else choices
        found = read_text(copy, f"{source}, sheet {title!r}", rest)
        if isinstance(found, Traces):  # The copy is about to go.
            blocks = list(found.blocks(0))
            return replace(found, blocks=lambda resume: (b for b in blocks if b[1] > resume))
        return found


def _numbers_in(sheet: Any) -> int:
    """Count the first rows that hold a number, to tell a table from a sheet of notes."""
    rows = itertools.islice(sheet.iter_rows(values_only=True), 200)
    return sum(any(number_in(_text(cell)) for cell in row[:50]) for row in rows)


def _text(cell: object) -> str:
    """Write a fraction so that its point cannot be taken for a mark of thousands."""
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(cell)):
        return f"{cell}0"
    return "" if cell is None else re.sub(r'[;\s"]+', " ", str(cell))
