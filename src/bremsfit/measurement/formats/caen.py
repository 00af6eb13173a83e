"""Event lists of CAEN digitisers: CoMPASS as CSV and binary, and the older ASCII lists."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bremsfit.arrays import Floats
from bremsfit.delimited import Columns, Layout
from bremsfit.errors import InputError
from bremsfit.files import first_bytes
from bremsfit.measurement.data import MOST_SHOTS, Shots
from bremsfit.measurement.tables import Choices

# From the flags of the CoMPASS manual, UM5960: saturating inside the gate, and at the input.
SATURATED = 0x80 | 0x400
INPUT = "digitiser channel"
_LONGEST_WAVEFORM = 2**24
_FIELDS = ("board", "channel", "timetag", "flags")
Events = Mapping[str, NDArray[Any]]


def is_binary(start: bytes, path: Path) -> bool:
    """Whether a file starts with CoMPASS's header word, 0xCAEx, or is named as its files are."""
    marked = len(start) > 1 and start[1] == 0xCA and start[0] >> 4 == 0xE
    return marked or (path.suffix.lower() == ".bin" and b"\0" in start[:4])


def record_type(start: bytes, source: str) -> tuple[int, "np.dtype[np.void]"] | None:
    """Return the header's length and the layout of an event; None until the first is there."""
    if len(start) < 2:
        return None
    # Before version 2 there was no header, and the fields were always the same.
    header, bits = (2, start[0]) if start[1] == 0xCA else (0, 0b1101)
    fields = [("board", "<u2"), ("channel", "<u2"), ("timetag", "<u8")]
    optional = ("energy", "<u2"), ("calib_energy", "<f8"), ("energyshort", "<u2")
    fields += [field for bit, field in enumerate(optional) if bits >> bit & 1]
    fields.append(("flags", "<u4"))
    if not bits & 0b1000:
        return header, np.dtype(fields)
    fields += [("probe", "u1"), ("samples", "<u4")][not header :]
    size = np.dtype(fields).itemsize
    if len(start) < header + size:
        return None
    samples = int.from_bytes(start[header + size - 4 : header + size], "little")
    if samples > _LONGEST_WAVEFORM:
        raise InputError(
            f"{source}, byte {header + size - 4}: not a CoMPASS list, or a damaged one"
        )
    return header, np.dtype([*fields, ("waveform", f"V{2 * samples}")] if samples else fields)


def check_records(records: NDArray[np.void], source: str, offset: int) -> Events:
    """Return the fields of some records, which start at byte `offset` of their file."""
    names = records.dtype.names or ()
    wrong = (records["board"] > 255) | (records["channel"] > 255)
    if "samples" in names:
        wrong |= 2 * records["samples"] != (
            records.dtype["waveform"].itemsize if "waveform" in names else 0
        )
    if wrong.any():
        place = offset + int(np.argmax(wrong)) * records.dtype.itemsize
        raise InputError(
            f"{source}, byte {place}: this is no event like the first, so the list is damaged or "
            "mixes record lengths; save one file for each channel, or as CSV"
        )
    return {name: records[name] for name in names if name not in ("probe", "samples", "waveform")}


def read_binary(path: Path, source: str, choices: Choices) -> Shots:
    """Read a CoMPASS .BIN file."""
    size, layout = path.stat().st_size, record_type(first_bytes(path), source)
    count, rest = divmod(size - layout[0], layout[1].itemsize) if layout else (0, size)
    if count > MOST_SHOTS:
        raise InputError(f"{source}: over {MOST_SHOTS} events; split the run")
    if not layout or not count:
        raise InputError(f"{source}: it ends at byte {size}, before its first event; copy it again")
    events = check_records(np.memmap(path, layout[1], "r", layout[0], (count,)), source, layout[0])
    if rest:
        raise InputError(
            f"{source}, byte {size - rest}: the file ends inside event {count + 1}; copy it again, "
            "or follow a growing file with `bremsfit watch`"
        )
    return shots_of(events, source, choices)


def amplitude_field(names: list[str], source: str, choices: Choices) -> str:
    """Return the field that holds the amplitudes."""
    offered = [name for name in names if "energy" in name]
    wanted = str(choices.column or "energy").lower()
    if wanted not in offered:
        raise InputError(f"{source}: no column {wanted!r}; choose from {offered} with --column")
    return wanted


def chosen_rows(
    events: Events, source: str, choices: Choices
) -> tuple[NDArray[np.bool_], list[str]]:
    """Return the events of the chosen input ("5", or "0:5" with its board), and their inputs."""
    codes = events["board"].astype(np.int64) << 16 | events["channel"].astype(np.int64)
    keep = np.ones(len(codes), bool)
    if choices.channel is not None:
        if not (
            wanted := re.fullmatch(r"(?:(\d{1,4}):)?(?:ch)?(\d{1,4})", str(choices.channel).lower())
        ):
            raise InputError(f"{source}: --channel is a number like 5, or with its board like 0:5")
        keep = events["channel"] == int(wanted[2])
        keep &= events["board"] == int(wanted[1]) if wanted[1] else True
    shown = np.unique(codes[keep] if keep.any() else codes).tolist()
    return keep, [f"{code >> 16}:{code & 0xFFFF}".removeprefix("0:") for code in shown]


def shots_of(events: Events, source: str, choices: Choices) -> Shots:
    """Make shots of CoMPASS's fields, named in lower case."""
    field = amplitude_field(list(events), source, choices)
    keep, inputs = chosen_rows(events, source, choices)
    if not keep.any():
        raise InputError(
            f"{source}: no events in channel {choices.channel}; it has {', '.join(inputs)}"
        )
    saturated = events["flags"][keep].astype(np.int64) & SATURATED > 0
    notes = (
        f"CoMPASS list, amplitudes from {field.upper()}",
        f"{INPUT} {', '.join(inputs)}"
        + (", mixed: a fit needs --channel" if len(inputs) > 1 else ""),
        "self-triggered: empty shots have no row, so a fit needs --shots",
    )
    return Shots(
        np.asarray(events[field][keep], dtype=float),
        "unknown" if field.startswith("calib") else "channel",
        saturated,
        self_triggered=True,
        source=source,
        notes=notes,
        _inputs=tuple(inputs) if len(inputs) > 1 else (),
    )


def is_list(table: Columns, start: bytes) -> bool:
    """Whether a text table is a CoMPASS list or a CAEN ASCII list."""
    return table.layout.ragged or b"HEADER0:" in start.replace(b"\0", b"")[:20]


def text_fields(layout: Layout, source: str, choices: Choices) -> dict[str, int]:
    """Return the columns of a CoMPASS CSV that are needed."""
    names = [name.lower() for name in layout.names]
    wanted = (*_FIELDS, amplitude_field(names, source, choices))
    return {name: names.index(name) for name in wanted if name in names}


def _text_event(layout: Layout, fields: Mapping[str, int], line: str) -> list[float]:
    """Parse a row of a CoMPASS CSV, or raise a ValueError."""
    cells = {name: layout.cell(line, column) for name, column in fields.items() if name == "flags"}
    if cells and not re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}|\d{1,10}", cells["flags"], re.ASCII):
        raise ValueError(f"{cells['flags'][:30]!r} is not a word of flags")
    return [
        int(cells[name], 16 if "x" in cells[name].lower() else 10)
        if name in cells
        else layout.number(line, column)
        for name, column in fields.items()
    ]


def as_events(fields: Mapping[str, int], rows: Floats) -> Events:
    """Name the columns of parsed rows. A list of one channel may lack some."""
    return dict.fromkeys(_FIELDS, np.zeros(len(rows))) | dict(zip(fields, rows.T, strict=True))


def ascii_column(layout: Layout, source: str, choices: Choices) -> int:
    """Return the column of an ASCII list's amplitudes: the second, unless another is chosen."""
    column = str(choices.column or 2)
    if not column.isdecimal() or not 0 < int(column) <= layout.width:
        raise InputError(f"{source}: no column {column!r}; give a number up to {layout.width}")
    return int(column) - 1


def read_list(table: Columns, choices: Choices) -> Shots:
    """Read a CoMPASS CSV, or an ASCII list of time, amplitude and flags."""
    source, layout = table.source, table.layout
    if not layout.ragged:
        column = ascii_column(layout, source, choices)
        amplitudes = table.numbers(column)
        notes = [
            f"CAEN ASCII list, amplitudes from column {column + 1}; its flags are not interpreted",
            "self-triggered: empty shots have no row, so a fit needs --shots",
        ]
        if negative := np.count_nonzero(amplitudes < 0):
            notes.append(f"{negative} amplitudes are negative, which marks events with no energy")
        return Shots(amplitudes, "channel", self_triggered=True, source=source, notes=tuple(notes))
    fields, parts, rows = text_fields(layout, source, choices), [], table.rows()
    while chunk := list(itertools.islice(rows, 20_000)):
        events, faults = text_events(layout, fields, [line for _, line in chunk])
        for row, why in faults.items():
            raise InputError(f"{source}, line {chunk[row][0]}: {why}; mend or remove the line")
        parts.append(events)
    return shots_of(as_events(fields, np.concatenate(parts)), source, choices)


def text_events(
    layout: Layout, fields: Mapping[str, int], lines: list[str]
) -> tuple[Floats, dict[int, str]]:
    """Parse rows; return them with NaN in the bad ones, and what is wrong with each of those."""
    converters: Any = {fields["flags"]: lambda cell: int(cell, 0)} if "flags" in fields else None
    try:
        rows = np.loadtxt(
            lines,
            delimiter=layout.delimiter,
            usecols=list(fields.values()),
            converters=converters,
            comments=None,
            ndmin=2,
        )
    except ValueError:
        rows = np.full((len(lines), len(fields)), np.nan)
    faults = {}
    for index in np.flatnonzero(~np.isfinite(rows).all(axis=1)).tolist():
        try:
            rows[index] = _text_event(layout, fields, lines[index])
        except ValueError as error:
            rows[index], faults[index] = np.nan, str(error)
    return rows, faults
