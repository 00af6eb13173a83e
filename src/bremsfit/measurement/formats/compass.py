"""The event lists of CAEN's CoMPASS, as CSV and binary, with their samples on request."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.layout import Layout
from bremsfit.files.delimited.text_table import TextTable
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import MOST_SHOTS, Shots
from bremsfit.measurement.formats.records import damaged, read_records
from bremsfit.measurement.pulses.traces import CutShort, Traces, Unusable, per_block

# From the flags of the CoMPASS manual, UM5960: saturating inside the gate, and at the input.
SATURATED = 0x80 | 0x400
# The board makes such an event up when its clock rolls over.
FAKE = 0x8
SELF_TRIGGERED = "self-triggered: empty shots have no row, so a fit needs --shots"
_LONGEST_WAVEFORM = 2**24
_FIRST_BYTES = 2**16  # What a format is told by.
_FIELDS = ("board", "channel", "timetag", "flags")
Events = Mapping[str, NDArray[Any]]
Pieces = Callable[[int], Iterator[tuple[Events, NDArray[Any], int]]]


def is_binary(start: bytes, path: Path) -> bool:
    """Whether a file starts with CoMPASS's header word, 0xCAEx, or is a list from before that.

    Other instruments, too, name their files .bin, so the first events must be alike.
    """
    if len(start) > 1 and start[1] == 0xCA and start[0] >> 4 == 0xE:
        return True
    if path.suffix.lower() != ".bin" or b"\0" not in start[:4]:
        return False
    length = start[20:24]
    size = 24 + 2 * int.from_bytes(length, "little")
    if size + 24 > _FIRST_BYTES:
        return size < _LONGEST_WAVEFORM and path.is_file() and not path.stat().st_size % size
    events = [start[place : place + 24] for place in range(0, len(start) - 23, size)[:20]]
    return all(each[1] == each[3] == 0 and each[20:] == length for each in events)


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
        raise damaged(source, header + size - 4, "no CoMPASS waveform is that long")
    return header, np.dtype([*fields, ("waveform", "<u2", (samples,))] if samples else fields)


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
            f"{source}, byte {place}: this event is not like the first, so the list is damaged or "
            "mixes record lengths; save one file for each channel, or as CSV"
        )
    return {name: records[name] for name in names if name not in ("probe", "samples", "waveform")}


def read_binary(path: Path, source: str, start: bytes, choices: Choices) -> Shots | Traces:
    """Read a .BIN file."""
    size, layout = path.stat().st_size, record_type(start, source)
    count, rest = divmod(size - layout[0], layout[1].itemsize) if layout else (0, size)
    if count > MOST_SHOTS:
        raise InputError(f"{source}: over {MOST_SHOTS} events; split the run")
    if not layout or not count:
        raise CutShort(f"{source}: it ends at byte {size}, before its first event")
    header, record = layout
    names = record.names or ()

    def pieces(resume: int) -> Iterator[tuple[Events, NDArray[np.void], int]]:
        for first in range(resume, count, step := per_block(record.itemsize // 8)):
            last, place = min(first + step, count), header + first * record.itemsize
            records = read_records(path, record, place, last - first, source)
            yield check_records(records, source, place), records, last
        if rest:
            raise CutShort(
                f"{source}, byte {size - rest}: the file ends inside event {count + 1}",
                "copy it again, or follow a growing file with `bremsfit watch`",
            )

    if wants_samples(list(names), choices):
        samples = record["waveform"].shape[0] if "waveform" in names else 0
        return _traces(
            lambda resume: ((e, own["waveform"], end) for e, own, end in pieces(resume)),
            samples,
            source,
            choices,
        )
    parts = [{name: own.copy() for name, own in events.items()} for events, _, _ in pieces(0)]
    return shots_of({n: np.concatenate([p[n] for p in parts]) for n in parts[0]}, source, choices)


def wants_samples(fields: list[str], choices: Choices) -> bool:
    """Whether the amplitudes are to come from the samples, and not from the board's own charge."""
    asked = choices.kind == "traces" or str(choices.column).lower() == "samples"
    return asked or not any("energy" in name.lower() for name in fields)


def _traces(pieces: Pieces, samples: int, source: str, choices: Choices) -> Traces:
    if not samples:
        raise InputError(f"{source}: it holds no samples; save the waveforms, or leave out --kind")
    seen: set[str] = set()

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        for events, waveforms, end in pieces(resume):
            keep, inputs = chosen_rows(events, source, choices)
            seen.update(inputs if keep.any() else ())
            if len(seen) > 1:
                raise Unusable(
                    f"{source}: it mixes the digitiser's channels {', '.join(sorted(seen))}; "
                    "choose one with --channel"
                )
            yield waveforms[keep].astype(float), end

    return Traces(
        *(source, "CoMPASS", samples, blocks),
        rails=(0, np.inf),
        self_triggered=True,
        appended=True,
        notes=(SELF_TRIGGERED,),
    )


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
    keep = events["flags"].astype(np.int64) & FAKE == 0
    if choices.channel is not None:
        if not (
            wanted := re.fullmatch(r"(?:(\d{1,4}):)?(?:ch)?(\d{1,4})", str(choices.channel).lower())
        ):
            raise InputError(f"{source}: --channel is a number like 5, or with its board like 0:5")
        keep &= events["channel"] == int(wanted[2])
        keep &= events["board"] == int(wanted[1]) if wanted[1] else True
    shown = np.unique(codes[keep] if keep.any() else codes).tolist()
    return keep, [f"{code >> 16}:{code & 0xFFFF}".removeprefix("0:") for code in shown]


def shots_of(events: Events, source: str, choices: Choices) -> Shots:
    """Make shots of CoMPASS's fields, named in lower case."""
    field = amplitude_field(list(events), source, choices)
    keep, inputs = chosen_rows(events, source, choices)
    if not keep.any():
        raise InputError(
            f"{source}: no events in channel {choices.channel or 'any'}; it has {', '.join(inputs)}"
        )
    saturated = events["flags"][keep].astype(np.int64) & SATURATED > 0
    fakes = np.count_nonzero(events["flags"].astype(np.int64) & FAKE)
    notes = (
        f"CoMPASS list, amplitudes from {field.upper()}",
        f"digitiser channel {', '.join(inputs)}"
        + (", mixed: a fit needs --channel" if len(inputs) > 1 else ""),
        SELF_TRIGGERED,
        *[f"skipped: {fakes} fake events, which only mark the clock's roll-over"] * bool(fakes),
    )
    return Shots(
        np.asarray(events[field][keep], dtype=float),
        "unknown" if field.startswith("calib") else "channel",
        saturated,
        self_triggered=True,
        source=source,
        notes=notes,
        inputs=tuple(inputs) if len(inputs) > 1 else (),
        digitiser_channel=", ".join(inputs),
    )


def text_fields(layout: Layout, source: str, choices: Choices) -> dict[str, int]:
    """Return the columns of a CoMPASS CSV that are needed."""
    names = [name.lower() for name in layout.names]
    own = () if wants_samples(names, choices) else (amplitude_field(names, source, choices),)
    wanted = *_FIELDS, *own
    return {name: names.index(name) for name in wanted if name in names}


def _text_event(layout: Layout, fields: Mapping[str, int], line: str) -> list[float]:
    """Parse a row of a CSV, or raise a ValueError."""
    cells, values = layout.cells(line), []
    for name, column in fields.items():
        cell = cells[column]
        if name != "flags":
            values.append(layout.styles[column].number(cell))
        elif re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}|\d{1,10}", cell, re.ASCII):
            values.append(int(cell, 16 if "x" in cell.lower() else 10))
        if len(values) <= list(fields).index(name) or not abs(values[-1]) < 2**63:
            raise ValueError(f"{cell[:30]!r} is no {name.upper()}; mend or remove the row")
    return values


def as_events(fields: Mapping[str, int], rows: Floats) -> Events:
    """Name the columns of parsed rows. A list of one channel may lack some."""
    return dict.fromkeys(_FIELDS, np.zeros(len(rows))) | dict(zip(fields, rows.T, strict=True))


def read_csv(table: TextTable, choices: Choices) -> Shots | Traces:
    """Read a CSV. Its samples, if it has any, follow the last column that the header names."""
    source, layout = table.source, table.layout
    fields = text_fields(layout, source, choices)

    def chunks() -> Iterator[tuple[Floats, list[tuple[int, str]]]]:
        for chunk in table.chunks():
            events, faults = text_events(layout, fields, [line for _, line in chunk])
            for row, why in faults.items():
                raise InputError(f"{source}, line {chunk[row][0]}: {why}")
            yield events, chunk

    if not wants_samples(list(layout.names), choices):
        rows = np.concatenate([np.zeros((0, len(fields))), *(events for events, _ in chunks())])
        return shots_of(as_events(fields, rows), source, choices)

    def cells(line: str) -> list[str]:
        return line.rstrip(" ;,").split(layout.delimiter)[layout.width - 1 :]

    samples = len(cells(layout.rows[0])) if layout.names[-1].upper() == "SAMPLES" else 0

    def pieces(resume: int) -> Iterator[tuple[Events, Floats, int]]:
        for events, chunk in chunks():
            waveforms, new = [], [row for row, (number, _) in enumerate(chunk) if number > resume]
            for number, line in (chunk[row] for row in new):
                try:
                    waveforms.append(np.array(cells(line), dtype=float).reshape(samples))
                except ValueError:
                    if done := new[: len(waveforms)]:
                        yield as_events(fields, events[done]), np.array(waveforms), number - 1
                    raise CutShort(
                        f"{source}, line {number}: not {samples} samples, as in the first row",
                        "mend or remove the row",
                    ) from None
            if new:
                yield as_events(fields, events[new]), np.array(waveforms), chunk[-1][0]

    return _traces(pieces, samples, source, choices)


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
    except (ValueError, OverflowError):
        rows = np.full((len(lines), len(fields)), np.nan)
    faults = {}
    for index in np.flatnonzero(~(abs(rows) < 2**63).all(axis=1)).tolist():
        try:
            rows[index] = _text_event(layout, fields, lines[index])
        except ValueError as error:
            rows[index], faults[index] = np.nan, str(error)
    return rows, faults
