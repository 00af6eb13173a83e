"""Turning the bytes of a growing list into shots, whatever pieces they come in."""

import codecs
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.delimited import Layout, find_layout, is_row
from bremsfit.errors import InputError
from bremsfit.files import encoding_of
from bremsfit.measurement.data import Shots
from bremsfit.measurement.formats import caen, containers, vendors
from bremsfit.measurement.tables import Choices, find_roles, with_unit

_PATIENCE_LINES = 200
_LONGEST_LINE = 2**22


class NotAList(Exception):
    """The file is a histogram or a container, which must be read whole each time."""


@dataclass
class Harvest:
    """What has been read since the last look. `times` has the first and last time tag in ps."""

    shots: list[Shots] = field(default_factory=list)
    bad_lines: list[str] = field(default_factory=list)
    times: list[float] = field(default_factory=list)


class Stream:
    """Parses one list from its start. Nothing is taken until it is complete."""

    def __init__(self, source: str, choices: Choices) -> None:
        self.source, self._choices = source, choices
        self.layout: Layout | None = None
        self._bytes, self._text = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._record: np.dtype[np.void] | None = None
        self._waiting: list[str] = []
        self._position = self._column = 0  # The position is a line, or a byte of a binary list.
        self._laser: int | None = None
        self._ascii_list = self._points_seen = False

    def feed(self, piece: bytes, harvest: Harvest, *, last: bool = False) -> None:
        """Take more bytes. With `last`, a line that has no end yet is taken as it is."""
        self._bytes += piece
        if not self._decoder and self._record is None and not self._recognise(last):
            return
        if self._record is not None:
            whole = len(self._bytes) - len(self._bytes) % self._record.itemsize
            records, self._bytes = (
                np.frombuffer(self._bytes[:whole], self._record),
                self._bytes[whole:],
            )
            self._events(caen.check_records(records, self.source, self._position), harvest)
            self._position += whole
            if last and self._bytes:
                harvest.bad_lines.append(f"{self.source}, byte {self._position}: half an event")
            return
        assert self._decoder
        text, self._bytes = self._text + self._decoder.decode(self._bytes, last), b""
        held = "\r" if text.endswith("\r") and not last else ""  # It may be half of a CR LF.
        lines = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        self._text = "" if last else lines.pop()[:_LONGEST_LINE] + held
        self._waiting += lines
        if self.layout or self._find_layout(last):
            lines, self._waiting = self._waiting, []
            self._rows(lines, harvest)

    def _recognise(self, last: bool) -> bool:
        start, name = self._bytes, Path(self.source)
        if caen.is_binary(start, name):
            if layout := caen.record_type(start, self.source):
                self._position, self._record = layout
                self._bytes = start[self._position :]
            return layout is not None
        if containers.reader_for(start) or vendors.parser_for(start, name):
            raise NotAList
        if len(start) < 64 and b"\n" not in start and not last:
            return False
        self._decoder = codecs.getincrementaldecoder(encoding_of(start))("replace")
        self._ascii_list = b"HEADER0:" in start[:20]
        return True

    def _find_layout(self, last: bool) -> bool:
        """Settle the columns as soon as the lines so far leave no doubt."""
        patient = not last and len(self._waiting) < _PATIENCE_LINES
        if not any(map(is_row, self._waiting)):
            return False
        try:
            layout = find_layout(self._waiting, self.source)
            rows = [line for line in self._waiting[layout.start - 1 :][:2000] if is_row(line)]
            if (
                patient
                and len(rows) < 40
                and not (layout.names or self._ascii_list or self._choices.kind)
            ):
                return False
            if self._ascii_list:
                self._column = caen.ascii_column(layout, self.source, self._choices)
            elif not layout.ragged:
                roles = find_roles(_Sample(self.source, layout, rows), self._choices)
                if roles.kind != "shots":
                    raise NotAList
                self._column, self._laser = roles.column, roles.laser
        except InputError:
            if patient:
                return False
            raise
        self.layout = layout
        return True

    def _rows(self, lines: list[str], harvest: Harvest) -> None:
        layout, first = self.layout, self._position + 1
        assert layout
        self._position += len(lines)
        numbered = [
            (number, line)
            for number, line in enumerate(lines, first)
            if number >= layout.start and (line[:1].isdigit() or is_row(line))
        ]
        if not numbered:
            return
        rows = [line for _, line in numbered]
        if layout.delimiter != "," and not layout.decimal_comma and not self._points_seen:
            text = "\n".join(rows)  # The first rows may all have been whole numbers.
            self._points_seen = "." in text
            if not self._points_seen and re.search(r"\d,(\d{1,2}|\d{4,})\b", text):
                self.layout = layout = replace(layout, decimal_comma=True)
        if layout.ragged:
            fields = caen.text_fields(layout, self.source, self._choices)
            table, faults = caen.text_events(layout, fields, rows)
            self._events(caen.as_events(fields, table[~np.isnan(table).any(axis=1)]), harvest)
        else:
            values, faults = _column(layout, rows, self._column)
            if (good := ~np.isnan(values)).any():
                amplitudes, unit = with_unit(
                    values[good], layout.names[self._column] if layout.names else ""
                )
                laser = None if self._laser is None else _column(layout, rows, self._laser)[0][good]
                unit = "channel" if self._ascii_list else unit
                harvest.shots.append(
                    Shots(amplitudes, unit, None, laser, self._ascii_list, self.source)
                )
        harvest.bad_lines += [
            f"{self.source}, line {numbered[row][0]}: {why}" for row, why in faults.items()
        ]

    def _events(self, events: caen.Events, harvest: Harvest) -> None:
        if (keep := caen.chosen_rows(events, self.source, self._choices)[0]).any():
            harvest.shots.append(caen.shots_of(events, self.source, self._choices))
            harvest.times += events["timetag"][keep][[0, -1]].tolist()


def _column(layout: Layout, rows: list[str], column: int) -> tuple[Floats, dict[int, str]]:
    """Return a column with NaN in the bad rows, and what is wrong with each of those."""
    if (values := layout.numbers(rows, column)) is not None:
        return values, {}
    values, faults = np.full(len(rows), np.nan), {}
    for index, row in enumerate(rows):
        try:
            values[index] = layout.number(row, column)
        except ValueError as error:
            faults[index] = str(error)
    return values, faults


class _Sample:
    """A list's first rows as a table, less their bad cells."""

    def __init__(self, source: str, layout: Layout, rows: list[str]) -> None:
        self.source, self.names, self.width = source, layout.names, layout.width
        self._layout, self._rows = layout, rows

    def place(self, row: int) -> str:
        return self.source

    def is_numeric(self, column: int) -> bool:
        return self._layout.numeric[column]

    def numbers(self, column: int) -> Floats:
        values = _column(self._layout, self._rows, column)[0]
        if np.isnan(values).all():
            raise InputError(f"{self.source}: column {column + 1} has no numbers; use --column")
        return values[~np.isnan(values)]
