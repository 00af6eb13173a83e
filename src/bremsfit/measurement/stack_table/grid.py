"""Where a stack's table lies among the lines of a file.

Such a table is short, and has gaps and words among its numbers. So it is found by its header, and
not by its usual row as a list of shots is.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import is_blank, is_row, number_in, split, whole_lines
from bremsfit.files.delimited.header import UNIT, uncommented
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.stack_table.headings import (
    NUMBERED_WORD,
    PLUS_MINUS,
    Heading,
    channel_columns,
    counts_from_one,
)

EXAMPLE = "shot,plate 1 (PSL/mm2),plate 2 (PSL/mm2)"
# The header is sought in this many lines, which must not be so long as to be traces.
HEAD_LINES, _LONGEST_HEADER = 200, 20_000
# Columns may be set apart by two spaces or more, or by any.
SPACES = "  ", " "
_DELIMITERS = ";", "\t", "|", ",", *SPACES
# What is one cell in spite of its spaces: "plate 3 (PSL/mm2)", or "12.3 +- 0.6".
_PHRASE = re.compile(
    rf"(?:{NUMBERED_WORD} \d+(?![.,]?\d))?\S*(?: {PLUS_MINUS} ?\d\S*)?(?:(?<![)\]]) [(\[].*?[)\]])?"
)
# A cell that is meant as a number, though it may be no good one.
NUMERIC = re.compile(r"\W*\d")


@dataclass(frozen=True)
class Row:
    """The cells of a line, with the empty ones at its end. `place` names it in a message."""

    place: str
    cells: list[str]
    is_comment: bool = False
    text: str = ""

    def cell(self, column: int) -> str:
        """Return a cell, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """A table with a column for each channel.

    Attributes
    ----------
    headings, rows, above
        Its header, the rows below that, and the text above it.
    sureness, channels
        What `channel_columns` makes of the headings.
    """

    source: str
    delimiter: str
    headings: list[Heading]
    rows: list[Row]
    above: str
    sureness: int
    channels: list[int]
    transposed: bool = False


def find_grid(lines: Sequence[str], source: str) -> Grid | None:
    """Return the table whose header names the most channels, along a row or down a column."""
    head = [line[:_LONGEST_HEADER] for line in lines[:HEAD_LINES]]
    starts = {each: _rows(head, each) for each in _DELIMITERS if any(each in line for line in head)}
    down = max(starts, key=lambda each: len(_channel_rows(starts[each])), default="")
    # Of two lines that name as many channels, a comment is the title and the later a repeat.
    best, delimiter, index, sure = (0, True), "", 0, False
    for each, rows in starts.items():
        for place, row in enumerate(rows):
            sureness, channels = _channels_in(row, each)
            if (len(channels), not row.is_comment) > best:
                best, delimiter, index = (len(channels), not row.is_comment), each, place
                sure = sureness == 2 and len(channels) > 1
    if not sure and len(_channel_rows(starts.get(down, []))) > 1:
        return _transposed(_rows(lines, down), source, down)
    if not delimiter:
        return None
    rows = _rows(lines, delimiter)
    return _grid(source, delimiter, rows[:index], rows[index].cells, rows[index + 1 :])


def _channels_in(row: Row, delimiter: str) -> tuple[int, list[int]]:
    """Return what `channel_columns` makes of a row, if that may be a header."""
    numbers = sum(bool(number_in(cell)) for cell in row.cells)
    is_data = numbers >= min(len(row.cells), 3) and "1" not in row.cells
    parted_otherwise = delimiter in SPACES and re.search(r"[,;\t|]", row.text.strip())
    if len(row.cells) < 2 or is_data or parted_otherwise:
        return 0, []
    return channel_columns([Heading.of(cell) for cell in row.cells])


def _grid(
    source: str, delimiter: str, above: list[Row], header: list[str], rows: list[Row]
) -> Grid:
    headings = [Heading.of(cell) for cell in header]
    title = "\n".join(" ".join(row.cells) for row in above)
    return Grid(source, delimiter, headings, rows, title, *channel_columns(headings))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter not in SPACES:
        return split(line, delimiter, trimmed=False)
    if '"' in line:
        return split(line, None)
    parts = line.split(delimiter) if delimiter != " " else _PHRASE.findall(line)
    return split("\t".join(filter(str.strip, parts)), "\t")


def _rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Split the lines that hold anything. A row of units is joined to the names above it."""
    rows: list[Row] = []
    for number, line in whole_lines(lines):
        if is_blank(line) or not re.search(r"\w", line):
            continue
        row = Row(f"line {number}", _cells(uncommented(line), delimiter), not is_row(line), line)
        if rows and _qualifies(row, rows[-1]):
            names = rows[-1].cells
            # With spaces, an empty cell under "shot" leaves no trace.
            cells = [""] * (len(names) - len(row.cells)) * (delimiter in SPACES) + row.cells
            pairs = itertools.zip_longest(names, cells, fillvalue="")
            row = replace(rows.pop(), cells=list(itertools.starmap(_joined, pairs)))
        rows.append(row)
    return rows


def _is_unit(cell: str) -> bool:
    return not Heading.of(cell).words or bool(UNIT.fullmatch(cell))


def _qualifies(row: Row, above: Row) -> bool:
    """Whether a row holds units, or "value" and "error", for the names above it."""
    cells = [cell for cell in row.cells[1:] if cell.strip("-")]
    if not cells or any(NUMERIC.match(cell) for cell in row.cells):
        return False
    if sum(map(bool, above.cells)) < 2 or Heading.of(row.cells[0]).says_channel:
        return False
    if any(re.fullmatch(r"\W*\d+[.,]\d+", cell) for cell in above.cells):
        return False
    if re.fullmatch(r"(?i)\W*units?\W*", row.cells[0]):
        return True
    fitting = [Heading.of(cell).is_qualifier or bool(UNIT.fullmatch(cell)) for cell in cells]
    return 2 * sum(fitting) > len(cells)


def _joined(name: str, below: str) -> str:
    if not below.strip("-#"):
        return name
    bare_unit = _is_unit(below) and below[0] not in "(["
    return f"{name} {f'({below})' if bare_unit else below}".strip()


def _channel_rows(rows: list[Row]) -> dict[int, str]:
    """Return the rows that start with a channel's name, or with its number under "plate"."""
    found: dict[int, str] = {}
    axis = ""
    for index, row in enumerate(rows):
        first = row.cell(0)
        if len(row.cells) < 2 or row.is_comment:
            continue
        if re.fullmatch(r"\d{1,4}", first):
            found |= {index: f"{axis} {first}"} if axis else {}
        elif (heading := Heading.of(first)).is_axis:
            found, axis = {}, " ".join(sorted(heading.words))
        elif heading.says_channel and heading.number is not None:
            found[index] = first
    # Under "plate, 1, 2, 3" the rows may as well be shots 14, 16 and 20.
    numbers = [Heading.of(label).number or 0 for label in found.values()]
    return found if min(numbers, default=0) <= 1 else {}


def _transposed(rows: list[Row], source: str, delimiter: str) -> Grid:
    """Turn a table with a row for each channel, and a column for each shot and for its errors."""
    labels = _channel_rows(rows)
    start, body = min(labels), [rows[index] for index in labels]
    width = max(len(row.cells) for row in body)
    header = rows[start - 1] if start and len(rows[start - 1].cells) > 1 else Row("", [""] * width)
    headings = [Heading.of(header.cell(column)) for column in range(max(width, len(header.cells)))]

    def refusal(doubt: str) -> InputError:
        return InputError(
            f"{source}: it seems to have a row for each channel, but {doubt}; give it a row for "
            f"each shot, under a header like {EXAMPLE}"
        )

    bare = body[0].cell(0).isdecimal() and not headings[1].words
    if bare and counts_from_one([each for each in headings[1:] if each.text]):
        raise refusal("its columns are numbered as channels too")
    for row in rows[start : max(labels) + 1]:
        uneven = any(row.cells[len(header.cells) :]) or (
            delimiter in SPACES and len(row.cells) != len(header.cells)
        )
        if uneven and not row.is_comment:
            raise refusal(f"{row.place} does not have the cells of the header")
    filled = [
        column
        for column, heading in enumerate(headings)
        if column
        and any(NUMERIC.match(row.cell(column)) for row in body)
        and (heading.is_error or not (heading.is_other or _is_foreign(heading)))
    ]
    shots = [column for column in filled if not headings[column].is_error]
    errors = [column for column in filled if headings[column].is_error]
    if errors and errors != [column + 1 for column in shots]:
        raise refusal("not every shot has its errors in the next column")
    units = {headings[column].unit for column in shots}
    if len(units) > 1 or len({headings[column].unit for column in errors}) > 1:
        raise refusal("its columns differ in their units")
    unit = next(iter(units), "") or headings[0].unit
    names = [f"{label} ({unit})" if unit else label for label in labels.values()]
    if errors:
        names += [
            f"error {Heading.of(name).number} {headings[errors[0]].rest}"
            for name in labels.values()
        ]
    turned = [
        Row(
            f"column {column + 1}",
            [_shot_name(headings[column])]
            + [row.cell(own) for own in (column, column + 1)[: 1 + bool(errors)] for row in body],
        )
        for column in shots
    ]
    grid = _grid(source, delimiter, rows[: max(start - 1, 0)], ["shot", *names], turned)
    return replace(grid, transposed=True)


def _is_foreign(heading: Heading) -> bool:
    return not heading.naming and Name(tuple(heading.words)).is_foreign


def _shot_name(heading: Heading) -> str:
    """Return a heading less its unit."""
    unit = rf"[\s_,/]*[(\[]?{re.escape(heading.unit)}[)\]]?$"
    return re.sub(unit, "", heading.text) if heading.unit else heading.text
