"""Turning the bytes of a growing list into shots, whatever pieces they come in."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import has_open_cell, is_blank, is_row, whole_lines
from bremsfit.files.delimited.layout import LONGEST_LINE, Layout, find_layout
from bremsfit.files.inputs import encoding_of
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.columns.roles import Roles, find_roles
from bremsfit.measurement.data import Shots
from bremsfit.measurement.following.growing_table import FirstRows, GrowingTable
from bremsfit.measurement.formats import caen_ascii, compass, scope_text
from bremsfit.measurement.formats.recognition import reader_for
from bremsfit.measurement.formats.text import WIDE
from bremsfit.notices import Notice

_PATIENCE_LINES, _CELL_LINES = 200, 5


class NotAList(Exception):
    """The file holds a histogram, traces or arrays, and is not read line by line."""


@dataclass
class Harvest:
    """What has been read since the last look. `times` has each shot's time tag in ps."""

    shots: list[Shots] = field(default_factory=list)
    bad_lines: list[str] = field(default_factory=list)
    times: Floats | None = None


class Stream:
    """Parses one list from its start. Nothing is taken until it is complete."""

    def __init__(self, source: str, choices: Choices) -> None:
        self.source, self._choices = source, choices
        self.layout: Layout | None = None
        self._bytes, self._text = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._record: np.dtype[np.void] | None = None
        self._waiting: list[str] = []
        self._position = 0  # A line, or a byte of a binary list.
        self._table: GrowingTable | None = None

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
            self._events(compass.check_records(records, self.source, self._position), harvest)
            self._position += whole
            if last and self._bytes:
                harvest.bad_lines.append(f"{self.source}, byte {self._position}: half an event")
            return
        assert self._decoder
        text, self._bytes = self._text + self._decoder.decode(self._bytes, last), b""
        held = "\r" if text.endswith("\r") and not last else ""  # It may be half of a CR LF.
        lines = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        self._text = "" if last and lines[-1] else lines.pop()[:LONGEST_LINE] + held
        self._waiting += lines
        if self.layout or self._find_layout(last):
            # A cell in quotes may go on in a line that is still to come.
            quoted = (n for n, line in whole_lines(self._waiting, 0) if has_open_cell(line))
            late = len(self._waiting) - _CELL_LINES
            end = len(self._waiting) if last else next((n for n in quoted if n > late), None)
            lines = self._waiting[:end]
            del self._waiting[:end]
            self._rows(lines, harvest)

    def _recognise(self, last: bool) -> bool:
        start, name = self._bytes, Path(self.source)
        if compass.is_binary(start, name):
            if layout := compass.record_type(start, self.source):
                if compass.wants_samples(list(layout[1].names or ()), self._choices):
                    raise NotAList
                self._position, self._record = layout
                self._bytes = start[self._position :]
            return layout is not None
        if reader_for(start[:65_536], name, self._choices):
            raise NotAList
        if len(start) < 64 and b"\n" not in start and not last:
            return False
        self._decoder = codecs.getincrementaldecoder(encoding_of(start, self.source))("replace")
        return True

    def _find_layout(self, last: bool) -> bool:
        """Settle the columns as soon as the lines so far leave no doubt."""
        patient, choices = not last and len(self._waiting) < _PATIENCE_LINES, self._choices
        if not any(map(is_row, self._waiting)):
            return False
        try:
            layout = find_layout(self._waiting, self.source, decimal=choices.decimal_mark)
            listed = caen_ascii.is_list(layout)
            if listed:
                roles = Roles("shots", caen_ascii.amplitude_column(layout, self.source, choices))
            elif layout.ragged:
                roles = Roles(
                    "traces" if compass.wants_samples(list(layout.names), choices) else "shots"
                )
            elif choices.kind is None and scope_text.maker_of(layout):
                raise NotAList
            else:
                roles = find_roles(FirstRows(self.source, layout), choices)
            sure = roles.sure and (layout.names or listed or choices.kind)
            if patient and len(layout.rows) < 40 and not sure:
                return False
            if roles.kind != "shots":
                raise NotAList
        except InputError:
            if patient or sum(map(is_row, self._waiting)) == 1:  # A header alone is an empty list.
                return False
            if self._is_wide():
                raise NotAList from None
            raise
        self.layout = layout
        self._table = GrowingTable(self.source, layout, roles, choices, self_triggered=listed)
        return True

    def _is_wide(self) -> bool:
        """Whether the rows may be traces."""
        return max(map(self._waiting[len(self._waiting) // 2].count, ",;\t ")) > WIDE

    @property
    def warnings(self) -> list[Notice]:
        """What there is to say of the shots' numbers."""
        return self._table.warnings if self._table else []

    def _rows(self, lines: list[str], harvest: Harvest) -> None:
        layout, table, first = self.layout, self._table, self._position + 1
        assert layout and table
        self._position += len(lines)
        numbered = [
            (number, line)
            for number, line in whole_lines(lines, first)
            if number >= layout.start
            and (
                line[:1].isdigit()
                or (layout.blanks and is_blank(line))
                or (is_row(line) and not layout.is_header(line) and not layout.is_summary(line))
            )
        ]
        if not numbered:
            return
        rows = [line for _, line in numbered]
        if layout.ragged:
            fields = compass.text_fields(layout, self.source, self._choices)
            found, faults = compass.text_events(layout, fields, rows)
            self._events(compass.as_events(fields, found[~np.isnan(found).any(axis=1)]), harvest)
        else:
            shots, faults = table.shots(rows)
            harvest.shots += [shots] if shots else []
        harvest.bad_lines += [
            f"{self.source}, line {numbered[row][0]}: {why}" for row, why in faults.items()
        ]

    def _events(self, events: compass.Events, harvest: Harvest) -> None:
        if (keep := compass.chosen_rows(events, self.source, self._choices)[0]).any():
            harvest.shots.append(compass.shots_of(events, self.source, self._choices))
            harvest.times = events["timetag"][keep].astype(float)
