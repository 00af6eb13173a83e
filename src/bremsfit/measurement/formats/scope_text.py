"""Traces as text, with a row for each sample: an oscilloscope's CSV, or plain time and volts."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import Style, split
from bremsfit.files.delimited.layout import Layout
from bremsfit.files.delimited.text_table import TextTable
from bremsfit.measurement.choices import Choices, choose_input
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.patterns import even_step, first_run
from bremsfit.measurement.columns.table import find_column
from bremsfit.measurement.formats.time_axis import Axis, axis_of, require_even, stated_axis
from bremsfit.measurement.pulses.traces import (
    FEWEST_SAMPLES,
    MOST_SAMPLES,
    Blocks,
    CutShort,
    Traces,
    in_blocks,
)

_MAKERS = {
    "Tektronix CSV": r"(?m)^\W?(Record Length|Sample Interval)\W?[,;\t]",
    "LeCroy text": r"(?mi)^(LECROY|Segments\W+\d+\W+SegmentSize)",
    "Keysight CSV": r"(?m)^(x-axis[,;\t]|XInc:)",
    "Rigol CSV": r"(?i:Start\WIncrement)|(?m:^Second[,;]Volt)|\btInc ?=",
    "PicoScope CSV": r"(?m)^\w+[,;\t](Channel|Kanal|Canal|Voie) [A-H]\b.*\n\(\S?s\)",
}
_MOST_CHANNELS = 8
_OF_A_SHOT = {"shot", "trace", "seg", "segment", "frame"}
_COLUMN_SAMPLES = 2**21


def _settings(layout: Layout) -> str:
    """Return the lines above the samples, and those that may have settings beside them."""
    return "\n".join(line[:2000] for line in (*layout.preamble[:60], *layout.rows[:25]))


def maker_of(layout: Layout) -> str | None:
    """Name the oscilloscope's format, if the table is in one."""
    text = _settings(layout)
    if _is_labview(layout) and axis_in(layout).is_fast:
        return "LabVIEW"
    return next((name for name, mark in _MAKERS.items() if re.search(mark, text)), None)


def _is_labview(layout: Layout) -> bool:
    return any(line.startswith("Delta_X") for line in layout.preamble)


def axis_in(layout: Layout) -> Axis:
    """Return the time axis that a table's settings state."""
    if len(layout.preamble) > 1 and "increment" in layout.preamble[-2].lower():
        with contextlib.suppress(ValueError):  # Rigol ends its second line with the two.
            cells = split(layout.preamble[-1], layout.delimiter)[-2:]
            start, step = (Style("," if "," in cell else ".").number(cell) for cell in cells)
            return Axis(1e9 * start, 1e9 * step)
    return stated_axis(_settings(layout).split("\n"))


def _stated(table: TextTable, key: str) -> str:
    found = re.search(
        rf"(?m)(?:^|[,;\t])\W?{key}\W?:?[,;\t ]+\"?([^,;\t\n\"]+)", _settings(table.layout)
    )
    return found[1].strip() if found else ""


def _stated_count(table: TextTable, key: str) -> int:
    try:
        return int(min(float(_stated(table, key)), 1e18))
    except ValueError:
        return 0


def read_traces(table: TextTable, choices: Choices) -> Traces:
    """Open a table of one trace, of several end to end, or of one in each column."""
    names = [Name.of(name) for name in table.names or [""] * table.width]
    clock, signals = _columns(table, names)
    series = len(signals) > _MOST_CHANNELS or (
        len(signals) > 1 and all(_OF_A_SHOT & set(names[c].words) for c in signals)
    )
    column, channel = (signals[0], "") if series else _chosen(table, signals, choices)
    volts = names[column].volts or Name.of(_stated(table, "(?:Vertical |Y)Units")).volts
    maker = maker_of(table.layout)
    volts = volts or (1.0 if maker else None)
    columns = [column] if clock is None else [clock, column]
    samples, opening, whole = _first_trace(table, table.blocks(columns), choices)
    axis, times = axis_in(table.layout), opening[:samples, 0] if clock is not None else None
    if clock is not None and times is not None:
        require_even(times[None], times, table.place)
        axis = axis_of(times, names[clock], axis)
    if series:
        blocks = _by_column(table, signals, samples, volts or 1)
    else:
        blocks = _end_to_end(
            table, lambda: [opening] if whole else table.blocks(columns), samples, volts or 1, times
        )
    unit = "V" if volts else ""
    return Traces(table.source, maker or "text", samples, blocks, *axis, unit, channel=channel)


def _columns(table: TextTable, names: list[Name]) -> tuple[int | None, list[int]]:
    """Return the column of the time or of the sample's number, and those of the signals."""
    layout = table.layout
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    late = (
        layout.parse(layout.rows[-max(len(layout.rows) // 2, 3) :], numeric)[0].T if numeric else ()
    )
    filled = {c: own for c, own in zip(numeric, late, strict=True) if not np.isnan(own).all()}
    # A counter may be a time as well; a signal that rises this evenly is no signal.
    clocks = [
        c for c, own in filled.items() if np.isfinite(own).all() and even_step(table.sample(c))
    ]
    clocks = [
        c
        for c in clocks
        if names[c].is_time or c == min(filled) or np.array_equal(filled[c], filled[min(filled)])
    ]
    clocks = sorted({*clocks, *(c for c in filled if names[c].is_time)}) if len(filled) > 1 else []
    signals = [c for c in filled if c not in clocks]
    if len(filled) <= _MOST_CHANNELS:
        rising = [c for c in signals if (np.diff(filled[c]) >= 0).all()]
        labels = [c for c in rising if _OF_A_SHOT & set(names[c].words)]
        signals = [c for c in signals if not names[c].is_index and c not in labels] or signals
    if not signals:
        raise InputError(f"{table.source}: no column of samples in it; check that it is whole")
    return min(clocks, key=lambda c: not names[c].is_time, default=None), signals


def _chosen(table: TextTable, signals: list[int], choices: Choices) -> tuple[int, str]:
    """Return the column to read, and the instrument's name for its input."""
    labels = [table.names[column] if table.names else "" for column in signals]
    sources = re.findall(r"Source\W+(CH\d)", _settings(table.layout))
    labels = sources if len(sources) == len(signals) else labels
    if choices.column is not None:
        return find_column(table, choices.column), ""
    if len(signals) > 1:
        labels = [text or str(number) for number, text in enumerate(labels, 1)]
    if len(set(labels)) < len(labels):
        labels = [str(number) for number in range(1, len(labels) + 1)]
    label, channel = choose_input(labels, choices.channel, table.source)
    return signals[labels.index(label)], channel


def _first_trace(
    table: TextTable, pieces: Iterator[Floats], choices: Choices
) -> tuple[int, Floats, bool]:
    """Return the samples of a trace, the rows read so far, and whether those are all.

    A row is a level, or a time and a level. A trace ends where the time falls or jumps ahead.
    """
    stated = choices.samples or _stated_count(table, "SegmentSize")
    stated = stated or (_stated_count(table, "Samples") if _is_labview(table.layout) else 0)
    parts, count, restart, searched = list[Floats](), 0, 0, 0

    def end_of_first() -> int:
        timed = parts and parts[0].shape[1] == 2
        run = first_run(np.concatenate([part[:, 0] for part in parts])) if timed else count
        return run if FEWEST_SAMPLES <= run < count else 0

    for piece in pieces:
        if count > 2 * searched or count > MOST_SAMPLES:
            restart, searched = end_of_first(), count
        if (restart and not stated) or count > (stated or MOST_SAMPLES):
            return stated or restart or count, np.concatenate(parts), False
        parts.append(piece)
        count += len(piece)
    frames = _stated_count(table, "FastFrame Count") or _stated_count(table, "Segments")
    length = _stated_count(table, "Record Length")
    samples = stated or end_of_first()
    samples = samples or (count // frames if frames > 1 and not count % frames else count)
    if not count or count < max(samples * max(frames, 1), min(length, samples + 3) - 2):
        raise CutShort(
            f"{table.source}: it has {count} samples, fewer than its header states, so it is cut "
            "short"
        )
    return samples, np.concatenate(parts), True


def _end_to_end(
    table: TextTable,
    pieces: Callable[[], Iterable[Floats]],
    samples: int,
    size: float,
    first_times: Floats | None,
) -> Blocks:
    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        rest, done = np.zeros((0, 1 + (first_times is not None))), 0
        for piece in pieces():
            rest = np.concatenate([rest, piece])
            count = len(rest) // samples
            traces = rest[: count * samples].reshape(count, samples, rest.shape[1])
            rest = rest[count * samples :]
            if first_times is not None:
                require_even(traces[..., 0], first_times, table.place, done * samples)
            if done + count > max(resume, done):
                yield size * traces[max(resume - done, 0) :, :, -1], done + count
            done += count
        if len(rest):
            cause = "" if first_times is None else ", or its time has a gap"
            raise CutShort(
                f"{table.source}: it ends {len(rest)} samples into a trace of {samples}{cause}",
                "copy it again, or check --samples",
            )

    return blocks


def _by_column(table: TextTable, columns: list[int], samples: int, size: float) -> Blocks:
    def rows(first: int, last: int) -> Floats:
        traces = size * np.concatenate(list(table.blocks(columns[first:last]))).T
        if traces.shape[1] != samples:
            raise InputError(f"{table.source}: its time starts again; save one trace in a column")
        return np.asarray(traces)

    return in_blocks(len(columns), samples * 2**18 // _COLUMN_SAMPLES, rows)
