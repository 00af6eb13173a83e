"""The rows of a stack's table as shots: their names, signals and errors."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import (
    Style,
    decimal_marks,
    is_missing,
    number_in,
    stands_for_number,
)
from bremsfit.files.delimited.layout import SUMMARY
from bremsfit.measurement.columns.patterns import is_a_mark
from bremsfit.measurement.stack_table.channels import Channel, Remarks, find_channels, name_column
from bremsfit.measurement.stack_table.grid import NUMERIC, SPACES, Grid, Row
from bremsfit.measurement.stack_table.headings import PLUS_MINUS, Heading, channel_columns
from bremsfit.measurement.stack_table.units import converted
from bremsfit.notices import Notice

# A bound, or a number that is marked as saturated, is no measurement.
_NO_VALUE = re.compile(r"(?i)[<>≤≥].*|.*(?:sat|over|насыщ|\*).*|\D+")
_OF_THE_STACK = re.compile(r"(?i)(filter )?(thickness|area|density|cut-?off)\D*")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_WITH_UNIT = re.compile(r"([-+.,\d ]*\d(?:[eEdD][-+]?\d+)?+) ?([^\W\d].*|%)")


def read_grid(grid: Grid, decimal: str | None) -> dict[str, Any]:
    """Return the arguments of `Signals` for a table. `decimal` is its mark, if the user gave it."""
    remarks = Remarks(["read with a row for each channel"] * grid.transposed)
    channels = find_channels(grid, remarks)
    used = {c for each in channels for c in (each.column, each.error_column) if c is not None}
    named = name_column(grid, used)
    rows = _shot_rows(grid, named, remarks)
    _note_columns(grid, rows, used, named, remarks)
    style = _style([row.cell(column) for row in rows for column in used], grid.delimiter, decimal)
    remarks.notes += style.remarks
    names = [
        str(number) if named is None else _CONTROL.sub(" ", row.cell(named)) or row.place
        for number, row in enumerate(rows, 1)
    ]
    pairs, notices = [], []
    for name, row in zip(names, rows, strict=True):
        place = f"{grid.source}, {row.place}"
        pairs.append([_signal(row, channel, style, place) for channel in channels])
        found = _row_notices(row, channels, [value for value, _ in pairs[-1]])
        notices.append([notice.about(f"{place}, shot {name}") for notice in found])
    values, errors = np.moveaxis(np.array(pairs), 2, 0)
    return {
        "values": values,
        "units": [channel.unit for channel in channels],
        "names": names,
        "errors": errors,
        "kinds": [channel.kind for channel in channels],
        "columns": [channel.heading for channel in channels],
        "source": grid.source,
        "notes": remarks.notes,
        "notices": remarks.warnings,
        "shot_notices": notices,
    }


def _shot_rows(grid: Grid, named: int | None, remarks: Remarks) -> list[Row]:
    """Return the rows that hold a signal, and say what the others are."""
    rows = [row for row in grid.rows if any(NUMERIC.match(row.cell(c)) for c in grid.channels)]
    if named == 0 and all(row.is_comment for row in rows):  # The shots are named #14, #16, ...
        rows = [replace(row, is_comment=False) for row in rows]
    header = [heading.text for heading in grid.headings]
    by_place = {row.place: row for row in rows}
    kept: list[Row] = []
    summaries: list[Row] = []
    for row in (by_place.get(row.place, row) for row in grid.rows):
        name = "" if named is None else row.cell(named)
        cells = [row.cell(column) for column in grid.channels]
        if _OF_THE_STACK.fullmatch(name):
            remarks.notes.append(f"skipped: {row.place}, which describes the stack")
        elif row.place in by_place and not row.is_comment:
            _require_in_line(grid, row, name)
            (summaries if SUMMARY.fullmatch(name.rstrip(":.")) else kept).append(row)
        elif row.is_comment:
            remarks.notes += [f"skipped: {row.place}, a comment"] * (row.place in by_place)
        elif row.cells[: len(header)] == header:
            remarks.notes.append(f"skipped: {row.place}, a repeated header")
        elif len(channel_columns([Heading.of(cell) for cell in cells])[1]) > 1:
            raise InputError(
                f"{grid.source}, {row.place}: another table starts here, with other headings; "
                "keep each table in a file or a sheet of its own"
            )
        elif name and len(row.cells) > 1 and all(map(_is_a_gap, cells)):
            finding = f"{grid.source}, {row.place}: shot {name} has no signal, and is left out"
            remarks.warnings.append(Notice("shot-without-signals", finding, "check its row"))
        elif any(row.cells):
            remarks.notes.append(f"skipped: {row.place}, which holds no signal")
    if not kept and not summaries:
        raise InputError(f"{grid.source}: no shot has a signal in it; check that it is whole")
    remarks.notes += [f"skipped: {row.place}, totals or averages" for row in summaries if kept]
    if grid.delimiter == "," and not grid.transposed:
        _require_no_stray_comma(grid, kept)
    return kept or summaries


def _is_a_gap(cell: str) -> bool:
    return stands_for_number(cell) or cell.lower().startswith("sat")


def _require_in_line(grid: Grid, row: Row, name: str) -> None:
    """Refuse a row whose cells may not lie under their headings, or that is no shot."""
    place, headings = f"{grid.source}, {row.place}", grid.headings
    width = max(column for column, heading in enumerate(headings, 1) if heading.text)
    if grid.delimiter in SPACES and len(row.cells) < width:
        raise InputError(
            f"{place}: {len(row.cells)} cells where the header has {width}, and spaces do not "
            "show which is empty; write - for a channel that was not read"
        )
    if any(NUMERIC.match(cell) for cell in row.cells[width:]):
        raise InputError(
            f"{place}: it has more numbers than the header has columns; name every column, and do "
            "not use the column delimiter inside a number"
        )
    if name and (own := Heading.of(name)).is_error and own.is_qualifier:
        raise InputError(
            f"{place}: {name!r} is a row of errors; give them columns of their own, with headings "
            "like 'plate 3 error (%)'"
        )


def _require_no_stray_comma(grid: Grid, rows: list[Row]) -> None:
    """Refuse a number like 1,234, whose extra cell an empty one at the row's end would hide."""
    usual = max(len(grid.headings), min((len(row.cells) for row in rows), default=0))
    for row in rows:
        if len(row.cells) > usual and not any(row.cells[usual:]):
            raise InputError(
                f"{grid.source}, {row.place}: it has more commas than the other rows, so a number "
                "may be cut in two; remove the extra comma"
            )


def _note_columns(
    grid: Grid, rows: list[Row], used: set[int], named: int | None, remarks: Remarks
) -> None:
    def label(column: int) -> str:
        return repr(text) if (text := grid.headings[column].text) else str(column + 1)

    if named is None:
        remarks.notes.append("no column names the shots, so they are numbered from 1")
    elif not grid.transposed:
        remarks.notes.append(f"the shots' names are from column {label(named)}")
    others = [c for c in range(len(grid.headings)) if c not in used and c != named]
    if others := [column for column in others if any(row.cell(column) for row in rows)]:
        remarks.notes.append(
            f"skipped, since it is not a channel: column {', '.join(map(label, others))}"
        )


def _style(cells: list[str], delimiter: str, decimal: str | None) -> Style:
    """Judge the decimal mark by all the cells at once, since a column may have only one."""
    parts = [_without_unit(part)[0] for cell in cells for part in _value_and_error(cell)]
    texts = [found[0] for found in map(number_in, parts) if found]
    style = Style.of([(text, "") for text in texts], delimiter, "", decimal)
    if (delimiter, style.decimal) == (",", "."):
        return replace(style, grouped=any("," in text for text in texts))
    # Signals fall by decades along a row, so 3.152 beside 840 may be either 3152 or about 3.
    mixed = style.decimal and any(text.isdecimal() and int(text) for text in texts if len(text) < 4)
    return Style("?") if mixed and not (decimal or decimal_marks(texts)) else style


def _value_and_error(cell: str) -> list[str]:
    return [part.strip() for part in re.split(PLUS_MINUS, cell, maxsplit=1)]


def _without_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def _number(cell: str, style: Style, unit: str) -> float:
    """Return a cell's number, or NaN for a gap. A unit in the cell must be that of its column."""
    text, own = _without_unit(cell)
    if own and converted(own) != converted(unit):
        raise ValueError(
            f"{cell[:30]!r} is not a number in the unit of its column; put the unit in the header"
        )
    value = style.number(text)
    return math.nan if is_a_mark(value) else value


def _signal(row: Row, channel: Channel, style: Style, place: str) -> tuple[float, float]:
    """Return a channel's signal and its absolute error, each NaN if the row does not give it."""
    if channel.column is None or _NO_VALUE.fullmatch(cell := row.cell(channel.column)):
        return math.nan, math.nan
    text, *beside = _value_and_error(cell)
    own = "" if channel.error_column is None else row.cell(channel.error_column)
    try:
        value = _number(text, style, channel.unit)
        if beside and not stands_for_number(own):
            raise ValueError(f"{cell[:30]!r} has an error, and so has its column; keep one")
        written = beside[0] if beside else _value_and_error(own)[-1]
        if written.endswith("%") or (channel.in_percent and not beside):
            error = _number(written, style, "%") * abs(value) / 100
        elif beside or channel.error_size == 1:
            error = _number(written, style, channel.unit)
        else:
            error = _number(written, style, "") * channel.error_size
        if error < 0:
            raise ValueError(f"the error {written[:30]!r} is negative; give its size")
    except ValueError as cause:
        raise InputError(f"{place}, under {channel.heading!r}: {cause}") from None
    return value, error


def _row_notices(row: Row, channels: list[Channel], values: list[float]) -> list[Notice]:
    """Warn of the cells that hold something, but no signal; and of a row that ends early."""
    columns = {k: each.column for k, each in enumerate(channels, 1) if each.column is not None}
    found = []
    unread = [
        f"channel {k} ({row.cell(column)[:30]!r})"
        for k, column in columns.items()
        if math.isnan(values[k - 1]) and not is_missing(row.cell(column))
    ]
    if unread:
        finding = f"not read, since it is not a measured number: {', '.join(unread)}"
        remedy = "scan a saturated plate again, or leave its cell empty"
        found.append(Notice("signal-not-read", finding, remedy))
    if cut := [str(k) for k, column in columns.items() if column >= len(row.cells)]:
        finding = f"the row ends early, so channel {', '.join(cut)} is not read"
        remedy = "check that no cell before that was left out, and write - in empty cells"
        found.append(Notice("row-ends-early", finding, remedy))
    return found
