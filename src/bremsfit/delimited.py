"""Columns of numbers in a text file, as people save them."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import PathLike, read_text

_COMMENT = ("#", "//", "%", "!")
_SAMPLE_LINES = 400
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf(inity)?)|#?n/?a|null|none", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+|[+-]?\d{1,3}")


@dataclass(frozen=True)
class Columns:
    """The rows of a table, still as text. `names` is empty if the file has no header."""

    source: str
    names: tuple[str, ...]
    width: int
    delimiter: str | None
    rows: list[str]
    lines: list[int]

    def place(self, row: int) -> str:
        """Name the file and the line of a row."""
        return f"{self.source}, line {self.lines[row]}"

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells are numbers."""
        cells = [_cells(row, self.delimiter)[column : column + 1] for row in self.rows[:20]]
        return 2 * sum(bool(cell and _NUMBER.fullmatch(cell[0])) for cell in cells) >= len(cells)

    def numbers(self, column: int) -> Floats:
        """Return a column. A cell that is not a finite number is an error, with its line."""
        try:
            if self.delimiter and any(
                row.count(self.delimiter) != self.width - 1 for row in self.rows
            ):
                raise ValueError
            values: Floats = np.loadtxt(
                self.rows, delimiter=self.delimiter, usecols=column, comments=None, ndmin=1
            )
            if np.isfinite(values).all() and (self.delimiter or self._even()):
                return values
        except ValueError:
            pass
        return self._careful_numbers(column)

    def _even(self) -> bool:
        return all(len(row.split()) == self.width for row in self.rows)

    def _careful_numbers(self, column: int) -> Floats:
        texts, values = [], []
        for row, text in enumerate(self.rows):
            cells = _cells(text, self.delimiter)
            if len(cells) > self.width or (self.delimiter is None and len(cells) < self.width):
                raise InputError(
                    f"{self.place(row)}: {len(cells)} cells where the table has {self.width}; "
                    "mend or remove the line"
                )
            cell = cells[column] if column < len(cells) else ""
            value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
            if not math.isfinite(value):
                what = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
                raise InputError(f"{self.place(row)}: {what}; mend or remove the line")
            texts.append(cell)
            values.append(value)
        commas = [row for row, cell in enumerate(texts) if "," in cell]
        if commas and (any("." in cell for cell in texts) or all(map(_GROUPED.fullmatch, texts))):
            raise InputError(
                f"{self.place(commas[0])}: the comma in {texts[commas[0]]!r} may mark decimals or "
                "thousands; save the numbers with decimal points and no grouping"
            )
        return np.array(values)


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line, and drop the empty cells at its end."""
    if delimiter is None:
        parts = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        parts = line.split(delimiter)
    cells = [part.strip().replace("\N{MINUS SIGN}", "-") for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(rows: list[str]) -> str | None:
    """Judge by the last rows of the sample, since a title may hold anything."""
    tail = [re.sub(r'"[^"]*"', "x", row).strip() for row in rows[len(rows) // 2 :]]
    for mark in (";", "\t", "|"):
        if 2 * sum(mark in row for row in tail) > len(tail):
            return mark
    if 2 * sum("," in row for row in tail) <= len(tail):
        return None
    words = [row.split() for row in tail]
    if all(_NUMBER.fullmatch(word) for row in words for word in row):
        # Either "12,5" is two cells or it has a decimal comma; the header or the spaces decide.
        header = [row for row in rows if not _NUMBER.match(row.strip())][-1:]
        if all(len(row) > 1 for row in words) or (header and "," not in header[0]):
            return None
    return ","


def read_columns(path: PathLike) -> Columns:
    """Find the delimiter, the header and the rows. Titles, comments and empty rows are skipped."""
    rows, lines, comment = [], [], ""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        bare = line.strip(' \t,;"\x1a\xa0\ufeff')
        if bare.startswith(_COMMENT) and not re.match(r"#[A-Z/0]{3,}[!?]?($|[,;\t])", bare):
            comment = comment if rows else line.lstrip("#/%! \t")
        elif bare:
            rows.append(line)
            lines.append(number)
    if not rows:
        raise InputError(f"{path}: no rows of numbers in it; check that it is the right file")
    delimiter = _delimiter(rows[:_SAMPLE_LINES])
    sample = [_cells(row, delimiter) for row in rows[:_SAMPLE_LINES]]
    start, width = _first_row(sample, path)
    names = _names(rows[start - 1] if start else comment, delimiter, width, certain=start > 0)
    return Columns(str(path), names, max(width, len(names)), delimiter, rows[start:], lines[start:])


def _first_row(sample: list[list[str]], path: PathLike) -> tuple[int, int]:
    """Return the first row that looks like the table's usual row, and the table's width."""
    patterns = [
        tuple(bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell)) for cell in cells)
        for cells in sample
    ]
    counted = Counter(pattern for pattern in reversed(patterns) if any(pattern))
    if not counted:
        raise InputError(f"{path}: no rows of numbers in it; check that it is the right file")
    usual = counted.most_common(1)[0][0]
    start = patterns.index(usual)
    # A broken first row is still a row, to be reported, if it begins with a number.
    while start and patterns[start - 1][:1] == (True,):
        start -= 1
    return start, len(usual)


def _names(line: str, delimiter: str | None, width: int, *, certain: bool) -> tuple[str, ...]:
    if delimiter is None and width == 1:
        names = [line.strip(' \t",;')]
    elif delimiter is None:  # A unit in brackets belongs to the name before it.
        names = _cells(re.sub(r"\s+(?=[(\[])", "_", line), None)
    else:
        names = _cells(line, delimiter)
    fits = len(names) == width or (certain and delimiter is not None and len(names) > width)
    return tuple(names) if line and fits else ()
