"""Columns of numbers in a text file, as people save them."""

import csv
import functools
import itertools
import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import PathLike, encoding_of, first_bytes

_SHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_COMMENT = re.compile(rf"(?!{_SHEET_ERROR.pattern})(#|//|%|!|```)")
_UNIT = re.compile(r"[(\[].*[)\]]|-*|[kKmM]?e[vV]|[mun]?[sVJ]|a\.?u\.?")
_SAMPLE_LINES = 400
_CHUNK_LINES = 20_000
_MOST_BYTES = 2**34
_LONGEST_LINE = 2**22
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf(inity)?)|#?n/?a|null|none", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+|[+-]?\d{1,3}")
_SPACED = re.compile(r"(?<=\d)[ '\xa0\u202f\u2019](?=\d{3}(\D|$))")


@dataclass(frozen=True)
class Layout:
    """How a table is written. `names` is empty if it has no header.

    `start` is the line of its first row, counted from 1. A `ragged` table may have rows longer
    than its header.
    """

    names: tuple[str, ...]
    width: int
    delimiter: str | None
    start: int
    numeric: tuple[bool, ...]
    decimal_comma: bool
    ragged: bool = False

    def cell(self, line: str, column: int) -> str:
        """Return one cell of a row, or raise a ValueError that says what is wrong."""
        if self.ragged and self.delimiter:
            line = self.delimiter.join(line.split(self.delimiter, self.width)[: self.width])
        cells = _cells(line, self.delimiter)
        if len(cells) > self.width or (self.delimiter is None and len(cells) < self.width):
            raise ValueError(f"{len(cells)} cells where the table has {self.width}")
        if column >= len(cells) or not cells[column]:
            raise ValueError("a cell is empty")
        return cells[column]

    def number(self, line: str, column: int) -> float:
        """Return the number in a cell, likewise."""
        cell = _SPACED.sub("", self.cell(line, column))
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise ValueError(f"{cell[:30]!r} is not a number")
        if ("." if self.decimal_comma else ",") in cell:
            raise ValueError(
                f"the mark in {cell!r} may be for decimals or thousands; write the numbers with "
                "decimal points and no grouping"
            )
        return value

    def numbers(self, rows: list[str], column: int) -> Floats | None:
        """Return a column of some rows quickly, or None if they need a closer look."""
        mark, text = self.delimiter, "\n".join(rows)
        if mark and not self.ragged and text.count(mark) != len(rows) * (self.width - 1):
            return None
        if not mark and len(text.split()) != len(rows) * self.width:
            return None
        if self.decimal_comma:
            if "." in text or mark == ",":
                return None
            rows = text.replace(",", ".").split("\n")
        values = _load(rows, delimiter=mark, usecols=column, ndmin=1)
        return values if values is not None and len(values) == len(rows) else None


def _load(rows: list[str] | Path, **options: object) -> Floats | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            values: Floats = np.loadtxt(rows, comments=None, **options)  # type: ignore[call-overload]
    except ValueError:
        return None
    return (
        values
        if values.size and math.isfinite(values.min()) and math.isfinite(values.max())
        else None
    )


@dataclass(frozen=True)
class Columns:
    """A table in a text file. It is read in pieces, so memory goes to the numbers alone."""

    source: str
    layout: Layout
    path: Path
    encoding: str
    _read: dict[int, Floats] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """The header."""
        return self.layout.names

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.layout.width

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells are numbers."""
        return self.layout.numeric[column]

    def rows(self) -> Iterator[tuple[int, str]]:
        """Yield each row with the number of its line."""
        with self.path.open(encoding=self.encoding, errors="replace") as stream:
            for number, line in enumerate(stream, 1):
                if number >= self.layout.start and (line[0].isdigit() or is_row(line)):
                    yield number, line.rstrip("\n")

    def place(self, row: int) -> str:
        """Name the file and the line of a row."""
        return f"{self.source}, line {next(itertools.islice(self.rows(), row, None))[0]}"

    @functools.cached_property
    def _whole(self) -> Floats | None:
        """The whole table, if it is narrow and has nothing but plain numbers."""
        layout = self.layout
        if layout.width > 4 or layout.decimal_comma or not all(layout.numeric):
            return None
        skipped = layout.start - 1
        table = _load(
            self.path, delimiter=layout.delimiter, skiprows=skipped, encoding=self.encoding, ndmin=2
        )
        return table if table is not None and table.shape[1] == layout.width else None

    def numbers(self, column: int) -> Floats:
        """Return a column. A cell that is not a finite number is an error, with its line."""
        if column not in self._read:
            self._read[column] = (
                self._parse(column) if self._whole is None else self._whole[:, column]
            )
            if (
                self.layout.delimiter in (";", "\t")
                and (row := _grouped_by_points(self._read[column])) is not None
            ):
                raise InputError(
                    f"{self.place(row)}: the point may mark thousands; write the numbers with no "
                    "grouping"
                )
        return self._read[column]

    def _parse(self, column: int) -> Floats:
        parts, rows = [], self.rows()
        while chunk := list(itertools.islice(rows, _CHUNK_LINES)):
            quick = self.layout.numbers([line for _, line in chunk], column)
            parts.append([self._number(*row, column) for row in chunk] if quick is None else quick)
        return np.concatenate(parts)

    def _number(self, number: int, line: str, column: int) -> float:
        try:
            return self.layout.number(line, column)
        except ValueError as error:
            fix = "" if ";" in str(error) else "; mend or remove the line"
            raise InputError(f"{self.source}, line {number}: {error}{fix}") from None


def _grouped_by_points(values: Floats) -> int | None:
    """Find a 1.029 among whole numbers up to 999, as a spreadsheet in German writes 1029."""
    if not 100 <= values.max() < 1000:
        return None
    odd = np.flatnonzero(values != np.round(values))
    thousands = 1000 * values[odd]
    if 0 < 2 * len(odd) < len(values) and thousands.min() > 1000 and thousands.max() < 100_000:
        return (
            int(odd[0])
            if np.allclose(thousands, thousands.round()) and (thousands.round() % 10).any()
            else None
        )
    return None


def is_row(line: str) -> bool:
    """Whether a line is neither empty nor a comment."""
    bare = line.strip(' \t,;"\x1a\xa0\ufeff\r\n')
    return bool(bare) and not _COMMENT.match(bare)


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line, and drop the empty cells at its end."""
    line = line if line.isascii() else unicodedata.normalize("NFKC", line)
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


def _delimiter(rows: list[str], comment: str) -> str | None:
    """Judge by the last rows of the sample, since a title may hold anything."""
    tail = [re.sub(r'"[^"]*"', "x", row).strip() for row in rows[len(rows) // 2 :]]
    for mark in (";", "\t", "|"):
        if 2 * sum(mark in row for row in tail) > len(tail):
            return mark
    if 2 * sum("," in row for row in tail) <= len(tail):
        return None
    words = [row.split() for row in tail]
    if not any(", " in row for row in tail) and all(
        _NUMBER.fullmatch(word) for row in words for word in row
    ):
        # Either "12,5" is two cells or it has a decimal comma; the header or the spaces decide.
        header = [comment, *(row for row in rows if not _NUMBER.match(row.strip()))][-1]
        # A first cell that counts the rows shows two cells, whatever the title says.
        firsts = [row[0].partition(",")[0] for row in words]
        counts_up = (
            all(map(str.isdecimal, firsts)) and (np.diff(np.array(firsts, float)) == 1).all()
        )
        if all(len(row) > 1 for row in words) or (header and "," not in header and not counts_up):
            return None
    return ","


def read_curve(path: PathLike, what: str) -> tuple[Floats, Floats]:
    """Read two columns: energies, with keV or MeV in their name, as keV; and `what`."""
    table = read_columns(path)
    unit = re.search(r"([km])ev", table.names[0].lower()) if table.names else None
    if table.width != 2 or not unit:
        raise InputError(
            f"{path}: it needs two columns and a header with the energy's unit, like "
            f"energy_keV,{what}"
        )
    return table.numbers(0) * (1e3 if unit[1] == "m" else 1), table.numbers(1)


def read_columns(path: PathLike, source: str | None = None) -> Columns:
    """Open a table. Titles, comments and empty rows are skipped."""
    source, encoding = source or str(path), encoding_of(first_bytes(path))
    if Path(path).stat().st_size > _MOST_BYTES:
        raise InputError(f"{source}: over 16 GiB, the limit for a text file; split it")
    with Path(path).open(encoding=encoding, errors="replace") as stream:
        layout = find_layout(iter(functools.partial(stream.readline, _LONGEST_LINE), ""), source)
    return Columns(source, layout, Path(path), encoding)


def find_layout(text: Iterable[str], source: str) -> Layout:
    """Find the delimiter, the header and the first row from a table's first lines."""
    rows: list[str] = []
    lines, comment = [], ""
    for number, line in enumerate(text, 1):
        if "\0" in line or len(line) >= _LONGEST_LINE:
            raise InputError(
                f"{source}, line {number}: this is neither a text table nor a format that "
                "bremsfit knows, or it is damaged; export it as CSV"
            )
        if is_row(line):
            rows.append(line.rstrip("\r\n"))
            lines.append(number)
        elif not rows:
            comment = line.strip(' \t,;"\r\n').lstrip("#/%! \t") or comment
        if len(rows) == _SAMPLE_LINES:
            break
    delimiter = _delimiter(rows, comment)
    sample = [[_SPACED.sub("", cell) for cell in _cells(row[:20_000], delimiter)] for row in rows]
    start, width = _first_row(sample, source)
    header = rows[start - 1] if start else comment
    # CoMPASS writes a waveform's samples after the columns that its header names.
    ragged = "TIMETAG" in header.upper() and delimiter is not None
    width = len(_cells(header, delimiter)) if ragged else width
    names = _names(header, delimiter, width, certain=start > 0)
    if start > 1 and all(map(_UNIT.fullmatch, sample[start - 1])):  # Units, under the names.
        above = _names(rows[start - 2], delimiter, width, certain=True)
        pairs = itertools.zip_longest(above, sample[start - 1][: len(above)], fillvalue="")
        names = tuple(f"{name} {unit.strip('-')}".strip() for name, unit in pairs) or names
    width = max(width, len(names))
    columns = [[row[c] for row in sample[start:] if c < len(row) and row[c]] for c in range(width)]
    numbers = [[cell for cell in cells if _NUMBER.fullmatch(cell)] for cells in columns]
    numeric = tuple(
        2 * len(own) >= max(len(cells), 1) for own, cells in zip(numbers, columns, strict=True)
    )
    comma = any("," in cell and not _GROUPED.fullmatch(cell) for own in numbers for cell in own)
    return Layout(names, width, delimiter, lines[start], numeric, comma, ragged)


def _first_row(sample: list[list[str]], source: str) -> tuple[int, int]:
    """Return the first row that looks like the table's usual row, and the table's width."""
    patterns = [
        tuple(bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell)) for cell in cells)
        for cells in sample
    ]
    counted = Counter(pattern for pattern in reversed(patterns) if any(pattern))
    if not counted:
        raise InputError(f"{source}: no rows of numbers in it; check that it is the right file")
    usual = counted.most_common(1)[0][0]
    start = patterns.index(usual)

    def broken_row(index: int) -> bool:
        """A first row with a bad cell is still a row, to be reported, and no header."""
        own = patterns[index]
        above = patterns[index - 1] if index else ()
        under_header = len(above) >= len(usual) and not any(above)
        return (
            own[:1] == (True,)
            or (under_header and any(own))
            or bool(_SHEET_ERROR.match("".join(sample[index])))
        )

    while start and broken_row(start - 1):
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
