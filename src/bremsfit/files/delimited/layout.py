"""How a table is written: its delimiter, its header, its first row and its numbers."""

import functools
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import (
    SHEET_ERROR,
    Style,
    decimal_marks,
    is_blank,
    is_row,
    number_in,
    split,
    stands_for_number,
    whole_lines,
)
from bremsfit.files.delimited.header import UNIT, event_names, find_names

LONGEST_LINE = 2**24
_SAMPLE_CHARACTERS = 2**17
_SUMMARIES = (
    *("total", "totals", "totale", "subtotal", "grand total", "sum", "summe", "somme", "suma"),
    *("gesamt", "mean", "average", "avg", "mittelwert", "moyenne", "median", "std", "stdev"),
    *("min", "max", "minimum", "maximum", "count", "итого", "всего", "сумма", "среднее"),
)
SUMMARY = re.compile(rf"[\s\"',;|]*({'|'.join(_SUMMARIES)})\b", re.IGNORECASE)
_SUMMARY_STARTS = [
    case(word[:3]) for word in _SUMMARIES for case in (str.lower, str.upper, str.title)
]
Faults = dict[tuple[int, int], str]


@dataclass(frozen=True)
class Layout:
    """How a table is written.

    Attributes
    ----------
    names
        Empty if it has no header.
    start, preamble, rows
        The line of its first row, counted from 1; the lines above that; and its first rows.
    decimal
        The decimal mark, if the user gave it.
    ragged
        Whether rows may be longer than the header.
    blanks
        Whether a blank line is an empty cell of the only column.
    """

    names: tuple[str, ...]
    width: int
    delimiter: str | None
    start: int
    preamble: tuple[str, ...]
    rows: tuple[str, ...]
    numeric: tuple[bool, ...]
    styles: tuple[Style, ...]
    decimal: str | None = None
    ragged: bool = False
    blanks: bool = False

    def cells(self, line: str) -> list[str]:
        """Return the cells of a row, or raise a ValueError that says what is wrong."""
        if self.ragged and self.delimiter:
            line = self.delimiter.join(line.split(self.delimiter, self.width)[: self.width])
        cells = split(line, self.delimiter)
        if self.width == 1 and self.delimiter is None:
            return [" ".join(cells).strip(",;")]
        extra = len(cells) > self.width and number_in(cells[self.width])
        if extra or (self.delimiter is None and len(cells) < self.width):
            raise ValueError(
                f"{len(cells)} cells where the table has {self.width}; mend or remove the row"
            )
        return cells + [""] * (self.width - len(cells))

    def column(self, rows: Iterable[str], column: int) -> list[str]:
        """Return one cell of each row as text; an empty one for a row that is broken."""
        found = []
        for row in rows:
            try:
                found.append(self.cells(row)[column])
            except ValueError:
                found.append("")
        return found

    def is_header(self, line: str) -> bool:
        """Whether a line repeats one of those above the table, or gives one of their settings."""
        bare = line.lstrip("\ufeff").casefold()
        return bare in self._headers or self._key(line) in self._settings

    @functools.cached_property
    def _headers(self) -> set[str]:
        return {line.casefold() for line in self.preamble}

    def _key(self, line: str) -> str:
        return line[:60].partition(self.delimiter or " ")[0].strip()

    @functools.cached_property
    def _settings(self) -> set[str]:
        keys = set(map(self._key, self.preamble)) - set(map(self._key, self.rows[:3]))
        return {key for key in keys if key[:1].isalpha() and not stands_for_number(key)}

    def is_summary(self, line: str) -> bool:
        """Whether a line is one of totals or averages."""
        found = SUMMARY.match(line)
        return bool(found and not any(row.startswith(found[0]) for row in self.rows[:1]))

    def is_like_a_row(self, line: str) -> bool:
        """Whether a line starts as the rows do."""
        cells = split(line[:2000], self.delimiter)
        first = self.numeric.index(True) if any(self.numeric) else 0
        return first < len(cells) and bool(
            number_in(cells[first]) or stands_for_number(cells[first])
        )

    def restyled(self, column: int, cells: Iterable[str]) -> "Layout":
        """Return this layout with a column's style judged by other cells."""
        marks = {style.decimal for k, style in enumerate(self.styles) if k != column} - {"", "?"}
        numbers = list(filter(None, map(number_in, cells)))
        usual, name = (
            marks.pop() if len(marks) == 1 else "",
            "".join(self.names[column : column + 1]),
        )
        style = Style.of(numbers, self.delimiter, usual, self.decimal, name)
        return replace(self, styles=(*self.styles[:column], style, *self.styles[column + 1 :]))

    def parse(self, rows: Sequence[str], columns: Sequence[int]) -> tuple[Floats, Faults]:
        """Return some columns, with NaN in missing and bad cells, and the faults of the bad."""
        if (quick := self.load(rows, columns)) is not None and len(quick[0]) == len(rows):
            return np.column_stack(quick), {}
        values, faults = np.full((len(rows), len(columns)), np.nan), {}
        for index, row in enumerate(rows):
            cells = None
            for place, column in enumerate(columns):
                try:
                    cells = cells or self.cells(row)
                    values[index, place] = self.styles[column].number(cells[column])
                except ValueError as error:
                    faults[index, column] = str(error)
        return values, faults

    def load(
        self, text: Sequence[str] | Path, columns: Sequence[int], **options: Any
    ) -> list[Floats] | None:
        """Return some columns at NumPy's speed, or None if the text needs a closer look."""
        styles = [self.styles[column] for column in columns]
        marks = {style.decimal for style in styles} - {""}
        if "?" in marks or len(marks) > 1 or any(style.unit for style in styles):
            return None
        if marks == {","}:
            if isinstance(text, Path) or self.delimiter == ",":
                return None
            text = "\n".join(text).replace(".", "x").replace(",", ".").split("\n")
        # With a field for every cell NumPy checks each row's length. The first shows its kind.
        cells = self.width
        if self.delimiter and self.rows:
            cells = max(cells, re.sub(r'"[^"]*"', "", self.rows[-1]).count(self.delimiter) + 1)
        kinds, wanted = ["U0"] * (self.width if self.ragged else cells), set(columns)
        kinds[0] = "f8" if self.numeric[0] and self.styles[0].decimal in ("", *marks) else "U3"
        fields = [(str(k), "f8" if k in wanted else kind) for k, kind in enumerate(kinds)]
        options |= {"usecols": range(self.width)} if self.ragged else {}
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    text, fields, None, self.delimiter, quotechar='"', ndmin=1, **options
                )
        except (ValueError, UnicodeError):
            return None
        if isinstance(text, Path) and table.dtype[0].kind == "U":
            comments = np.isin(table["0"].astype("U1"), list("#/%!"))
            if comments.any() or np.isin(table["0"], _SUMMARY_STARTS).any():
                return None
        return [table[str(column)] for column in columns] if len(table) else None


def find_layout(
    text: Iterable[str], source: str, *, decimal: str | None = None, sample: int = 400
) -> Layout:
    """Find how a table is written from its first `sample` rows."""
    lines = _first_lines(text, source, sample)
    numbers = [number for number, line in lines.items() if is_row(line)]
    rows = [lines[number] for number in numbers]
    delimiter = _delimiter(rows, [line for line in lines.values() if not is_blank(line)], decimal)
    cells = [split(row, delimiter) for row in rows]
    parsed = [[number_in(cell) for cell in row] for row in cells]
    first, width = _first_row(cells, parsed, source)
    above = [line for number, line in lines.items() if number < numbers[first]]
    events = event_names(above, rows[first][:200], delimiter)
    names = events or find_names(above, delimiter, width, list(map(bool, parsed[-1])))
    width = len(events) or max(width, len(names))
    names += ("",) * (width - len(names)) * bool(names)
    columns = [[row[c] for row in parsed[first:] if c < len(row)] for c in range(width)]
    found = [list(filter(None, column)) for column in columns]
    numeric = tuple(
        bool(own)
        and (
            2 * len(own) >= len(columns[c])
            or len(own)
            >= sum(not stands_for_number(row[c]) for row in cells[first:] if row[c:]) / 2
        )
        for c, own in enumerate(found)
    )
    marks = decimal_marks(text for own in found for text, _ in own)
    usual = next(iter(marks)) if len(marks) == 1 else ""
    named = zip(found, names or [""] * width, strict=True)
    styles = tuple(Style.of(own, delimiter, usual, decimal, name) for own, name in named)
    if any(style.unit for style in styles):
        pairs = zip(names or [""] * width, styles, strict=True)
        names = tuple(f"{name} {style.unit}".strip() for name, style in pairs)
    start, blanks = numbers[first], width == 1 and _blanks_are_cells(numbers[first:], found[0])
    while blanks and first and is_blank(lines.get(start - 1, "x")):
        start -= 1
    preamble = tuple(line for line in above if not is_blank(line))
    table = preamble, tuple(rows[first:]), numeric, styles, decimal
    return Layout(names, width, delimiter, start, *table, bool(events), blanks)


def _first_lines(text: Iterable[str], source: str, sample: int) -> dict[int, str]:
    """Return lines by their number, less the middle of a long run of comments."""
    lines: dict[int, str] = {}
    rows = size = 0
    for number, line in whole_lines(text):
        if "\0" in line or len(line) >= LONGEST_LINE:
            raise InputError(
                f"{source}, line {number}: this is neither a text table nor a format that "
                "bremsfit reads; export it as CSV, or mend that line if it is a table"
            )
        lines[number] = line.rstrip("\r\n")
        if number > 5000 and not is_row(lines.get(number - 20, "x")):
            del lines[number - 20]
        if is_row(line):
            rows, size = rows + 1, size + len(line)
            if rows == sample or (size > _SAMPLE_CHARACTERS and rows > 8):
                break
    return lines


def _blanks_are_cells(lines: list[int], numbers: list[tuple[str, str]]) -> bool:
    """Blank lines are spacing if they are few or regular, or if empty shots are written as 0."""
    gaps = np.diff(lines) - 1
    between = np.diff(np.flatnonzero(gaps))
    regular = len(set(gaps[gaps > 0])) == 1 and len(between) > 1 and len(set(between)) == 1
    zeros = any(not text.strip("+-0.,") for text, _ in numbers)
    return bool(gaps.sum() > max(2, 0.02 * len(lines))) and not regular and not zeros


def _delimiter(rows: list[str], lines: list[str], decimal: str | None) -> str | None:
    """Judge by the last rows of the sample, since a title may hold anything."""
    tail = [re.sub(r'"[^"]*"', "x", row) for row in rows[len(rows) // 2 :]]
    for mark in (";", "\t", "|"):
        if 2 * sum(mark in row for row in tail) > len(tail):
            return mark
    if 2 * sum("," in row for row in tail) <= len(tail):
        return None
    words = [row.split() for row in tail]
    if any(", " in row for row in tail) or not all(
        number_in(word) or UNIT.fullmatch(word) for row in words for word in row
    ):
        return ","
    # Either "12,5" is two cells or it has a decimal comma.
    titles = list(itertools.takewhile(lambda line: not number_in(line.split()[0]), lines))
    if decimal == "," or all(len(split(row, None)) > 1 for row in tail):
        return None
    return None if _one_column([row[0] for row in words], titles[-1] if titles else "") else ","


def _one_column(rows: list[str], header: str) -> bool:
    """Whether rows like 508,77 hold one number each."""
    pairs = [row.partition(",")[::2] for row in rows]
    name, comma, unit = header.partition(",")
    labelled = bool(comma and UNIT.fullmatch(unit.strip()))
    if not all(re.fullmatch(r"[+-]?[0-9]{1,18}", whole) for whole, _ in pairs):
        return bool(name) and not comma
    fractions = [fraction for _, fraction in pairs if fraction]
    padded = any(re.match(r"0\d", fraction) for fraction in fractions)
    steps = np.diff([int(whole) for whole, _ in pairs])
    if 5 * np.sum(steps < 0) < np.sum(steps > 0) > 0.8 * len(steps):  # It counts the rows.
        return False
    if comma:
        return labelled and (padded or unit[0] == " " or 25 * int(np.sum(steps < 0)) > len(steps))
    if name or padded or len(fractions) < len(pairs):
        return bool(len(steps)) or padded
    counting = all(map(str.isdecimal, fractions)) and fractions == sorted(fractions, key=int)
    digits = {fraction[-1] for fraction in fractions}
    return len(set(map(len, fractions))) == 1 and len(digits) > 7 and not counting


def _first_row(
    cells: list[list[str]], parsed: list[list[tuple[str, str] | None]], source: str
) -> tuple[int, int]:
    """Return the first row that looks like the table's usual row, and the table's width."""
    patterns = [
        tuple(
            bool(number or (cell.strip("-") and stands_for_number(cell)))
            for cell, number in zip(row, numbers, strict=True)
        )
        for row, numbers in zip(cells, parsed, strict=True)
    ]
    # The later rows weigh more, since the settings above a short table may outnumber it.
    late = patterns[-max(len(patterns) // 2, 3) :]
    counted = Counter(filter(any, reversed(late))) or Counter(filter(any, reversed(patterns)))
    if not counted:
        raise InputError(f"{source}: no rows of numbers in it; check that it is the right file")
    usual, most = counted.most_common(1)[0]
    start = patterns.index(usual)
    # Settings with the rows' own pattern are told by the names that follow them.
    for index in range(start + 1, len(patterns) - 1):
        names = len(patterns[index]) >= len(usual) and not any(patterns[index])
        if names and not usual[0] and index < 60 and cells[index] not in cells[:index]:
            start = patterns.index(usual, index) if usual in patterns[index:] else start
    beside = not cells[start][0]  # Tektronix writes settings beside the first rows.

    def broken_row(index: int) -> bool:
        """A first row with a bad cell is still a row, to be reported, and no header."""
        own = patterns[index]
        above = patterns[index - 1] if index else ()
        under_header = len(above) >= len(usual) and not any(above)
        return (
            (own[:1] == (True,) and (len(own) == 1 or any(own[1:]) or under_header))
            or (under_header and any(own) and len(own) <= len(usual))
            or (beside and own[len(usual) - 2 : len(usual)] == usual[-2:] == (True, True))
            or bool(SHEET_ERROR.match("".join(cells[index])))
        )

    while start and broken_row(start - 1):
        start -= 1
    common = [p for p, count in counted.items() if 10 * count >= most and p[: len(usual)] == usual]
    return start, max(
        len(pattern) for pattern in common if pattern == usual or counted[pattern] > 2
    )
