"""A table in a text file. It is read in pieces, so memory goes to the numbers alone."""

import collections
import contextlib
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import is_blank, is_row, whole_lines
from bremsfit.files.delimited.layout import LONGEST_LINE, Layout, find_layout
from bremsfit.files.inputs import PathLike, encoding_of, first_bytes

_CHUNK_CHARACTERS = 2**19
_SMALL_BYTES, _MOST_BYTES = 2**22, 2**34
_MOST_HELD = 60
_BLANK = "blank lines, which are not counted as shots"


class TextTable:
    """The rows of a file, less its titles, comments, repeated headers, totals and footer."""

    def __init__(self, source: str, layout: Layout, path: Path, encoding: str) -> None:
        self.source, self.layout, self.path, self.encoding = source, layout, path, encoding
        self.names, self.width, self.preamble = layout.names, layout.width, layout.preamble
        self._read: dict[int, Floats | InputError] = {}
        self._skipped: dict[str, list[int]] = {}

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells are numbers."""
        return self.layout.numeric[column]

    def rows(self) -> Iterator[tuple[int, str]]:
        """Yield each row with the number of its line."""
        layout, self._skipped = self.layout, {}
        held: list[tuple[int, str]] = []  # Text, which a header or the end may yet explain.
        blank = 0
        with self.path.open(encoding=self.encoding, errors="replace") as stream:
            for number, whole in whole_lines(stream):
                if number < layout.start:
                    continue
                line = whole.rstrip("\n")
                if not line[:30].lstrip(" \t,;+-")[:1].isdigit():
                    if is_blank(line):
                        if layout.blanks:
                            yield number, ""
                        blank = blank or number
                        continue
                    if not is_row(line):
                        continue
                    if layout.is_header(line):
                        self._skip("a repeated header", number)
                        held.clear()
                        continue
                    if layout.is_summary(line):
                        self._skip("totals or averages", number)
                        continue
                    if len(held) < _MOST_HELD and not layout.is_like_a_row(line):
                        held.append((number, line))
                        continue
                if blank and layout.width == 1 and not layout.blanks:
                    self._skip(_BLANK, blank)
                    blank = 0
                if held:
                    yield from held
                    held = []
                yield number, line
        if held and held[0][0] == layout.start + 1 and not layout.names:
            raise InputError(
                f"{self.source}: it is more text than table; check that it is the data"
            )
        if held:
            self._skip("the text below the table", held[0][0])

    def _skip(self, what: str, line: int) -> None:
        if len(lines := self._skipped.setdefault(what, [])) < 4:
            lines.append(line)

    def chunks(self) -> Iterator[list[tuple[int, str]]]:
        """Yield the rows, some thousands at a time."""
        size = max(_CHUNK_CHARACTERS // (max(map(len, self.layout.rows)) + 20), 1)
        rows = self.rows()
        while chunk := list(itertools.islice(rows, size)):
            yield chunk

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        """Yield some columns piece by piece, by (row, column). A bad cell is an error."""
        if self.path.stat().st_size < _SMALL_BYTES and (whole := self._at_once(columns)):
            yield np.column_stack(whole)
            return
        for chunk in self.chunks():
            values, faults = self.layout.parse([line for _, line in chunk], columns)
            for (row, _), why in faults.items():
                raise InputError(f"{self.source}, line {chunk[row][0]}: {why}")
            yield values

    def _row(self, row: int) -> tuple[int, str]:
        return next(itertools.islice(self.rows(), row, None))

    def place(self, row: int) -> str:
        """Name the file and the line of a row."""
        return f"{self.source}, line {self._row(row)[0]}"

    def cell(self, row: int, column: int) -> str:
        """Return a cell as it is written."""
        return self.layout.cells(self._row(row)[1])[column]

    def labels(self, column: int, rows: int | None = None) -> list[str]:
        """Return a column's cells as text, in the first rows or in all."""
        lines = self.layout.rows[:rows] if rows else (line for _, line in self.rows())
        return self.layout.column(lines, column)

    @functools.cached_property
    def _sample(self) -> dict[int, Floats]:
        layout = self.layout
        columns = [column for column in range(self.width) if layout.numeric[column]]
        rows = [row for row in layout.rows if not layout.is_summary(row)]
        return dict(zip(columns, layout.parse(rows, columns)[0].T, strict=True)) if columns else {}

    def sample(self, column: int) -> Floats:
        """Return the finite numbers among a column's first."""
        values = self._sample.get(column, np.zeros(0))
        return values[np.isfinite(values)]

    def remarks(self, column: int) -> list[str]:
        """Say how a column was read, and which lines were left out."""
        return self.layout.styles[column].remarks + [
            f"skipped: {what} (line {', '.join(map(str, lines[:3]))}{', ...' * (len(lines) > 3)})"
            for what, lines in self._skipped.items()
        ]

    def load(self, columns: Sequence[int]) -> None:
        """Read some columns in one pass."""
        wanted = [column for column in dict.fromkeys(columns) if column not in self._read]
        if not wanted:
            return
        self._read |= self._parsed(wanted)
        for column in wanted:
            found = self._read[column]
            # Its first rows had no mark, and the later ones are not plainly decimal points.
            if not self.layout.styles[column].decimal and (
                isinstance(found, InputError) or _may_be_grouped(found)
            ):
                self.layout = self.layout.restyled(column, self._evidence(column))
                self._read |= self._parsed([column])

    def _evidence(self, column: int) -> Iterator[str]:
        """Yield up to 2000 cells with a mark, and the others that are not zero before them."""
        marked = plain = 0
        for _, line in self.rows():
            with contextlib.suppress(ValueError):
                cell = self.layout.cells(line)[column]
                if not cell.isdecimal():
                    marked += 1
                    yield cell
                elif cell != "0" and (plain := plain + 1) < 20_000:
                    yield cell
            if marked == 2000:
                return

    def _at_once(self, columns: Sequence[int]) -> list[Floats] | None:
        """Return some columns if no line needs a closer look."""
        options = {"skiprows": self.layout.start - 1, "encoding": self.encoding}
        return None if self.layout.blanks else self.layout.load(self.path, columns, **options)

    def _parsed(self, columns: list[int]) -> dict[int, Floats | InputError]:
        layout = self.layout
        if whole := self._at_once(columns):
            if self.width == 1 and self._lines() > layout.start + len(whole[0]):
                collections.deque(self.rows(), 0)  # To note the blank lines.
            return dict(zip(columns, whole, strict=True))
        parts, errors = [np.zeros((0, len(columns)))], {}
        for chunk in self.chunks():
            values, faults = layout.parse([line for _, line in chunk], columns)
            parts.append(values)
            for (row, column), why in faults.items():
                if column not in errors:
                    errors[column] = InputError(f"{self.source}, line {chunk[row][0]}: {why}")
            if len(errors) == len(columns):
                break
        return {**dict(zip(columns, np.concatenate(parts).T, strict=True)), **errors}

    def _lines(self) -> int:
        with self.path.open("rb") as stream:
            pieces = iter(functools.partial(stream.read, 2**18), b"")
            return sum(piece.count(b"\n") for piece in pieces)

    def values(self, column: int) -> Floats:
        """Return a column, with NaN where a cell is missing. Other text is an error."""
        self.load([column])
        if isinstance(found := self._read[column], InputError):
            raise found
        return found

    def numbers(self, column: int) -> Floats:
        """Return a column. A cell that is not a finite number is an error, with its line."""
        values = self.values(column)
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            cell = self.cell(row, column)
            cause = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"{self.place(row)}: {cause}; mend or remove the row")
        return values


def _may_be_grouped(values: Floats) -> bool:
    """Whether whole numbers up to 999 may be mixed with the likes of 1.029, for 1029."""
    if not 1 < np.fmax.reduce(values, initial=0) < 1000:
        return False
    finite = values[: 2**18][np.isfinite(values[: 2**18])]
    odd = abs(finite[finite != np.round(finite)])
    return bool(len(odd) and odd.min() > 1 and odd.max() < 100)


def read_table(
    path: PathLike, source: str | None = None, *, decimal: str | None = None, sample: int = 400
) -> TextTable:
    """Open a table, and judge how it is written by its first `sample` rows."""
    source = source or str(path)
    encoding = encoding_of(first_bytes(path), source)
    if Path(path).stat().st_size > _MOST_BYTES:
        raise InputError(f"{source}: over 16 GiB, the limit for a text file; split it")
    with Path(path).open(encoding=encoding, errors="replace") as stream:
        lines = iter(functools.partial(stream.readline, LONGEST_LINE), "")
        layout = find_layout(lines, source, decimal=decimal, sample=sample)
    return TextTable(source, layout, Path(path), encoding)


def read_curve(path: PathLike, what: str) -> tuple[Floats, Floats]:
    """Read two columns: energies, with keV or MeV in their name, as keV; and `what`."""
    table = read_table(path)
    unit = re.search(r"([km])ev", table.names[0].lower()) if table.names else None
    if table.width != 2 or not unit:
        raise InputError(
            f"{path}: it needs two columns and a header with the energy's unit, like "
            f"energy_keV,{what}"
        )
    return table.numbers(0) * (1e3 if unit[1] == "m" else 1), table.numbers(1)
