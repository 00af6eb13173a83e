"""`read`: from files to shots or a histogram. A file's content tells its format."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bremsfit.delimited import read_columns
from bremsfit.errors import InputError
from bremsfit.files import PathLike, first_bytes
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.formats import caen, containers, vendors
from bremsfit.measurement.tables import KINDS, Choices, interpret

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it, or pipe it in with `zcat FILE | bremsfit ... -`",
    b"%PDF": "a PDF; export the numbers as CSV",
}


def read(
    path: PathLike | Sequence[PathLike],
    *,
    column: str | int | None = None,
    channel: str | int | None = None,
    kind: str | None = None,
    laser_column: str | int | None = None,
) -> Measurement:
    """Read one amplitude a shot, or a histogram. The result's `notes` say what was understood.

    Parameters
    ----------
    path
        A file, "-" for standard input, or several files that make one run.
    column, laser_column
        The column of the amplitudes or counts, and that of the laser's energy: a name, or a
        number from 1. These and the others are needed only where the file leaves a doubt.
    channel
        The digitiser's channel, or which spectrum, tree or sheet of the file to read.
    kind
        "shots" or "histogram".
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; use {' or '.join(KINDS)}")
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if len({Path(each).resolve() for each in paths}) < len(paths) or not paths:
        raise InputError("name each file of the run once")
    parts = []
    for each in paths:
        with _seekable(each) as (file, source):
            parts.append(read_file(file, source, Choices(column, kind, laser_column, channel)))
    return join(parts)


@contextlib.contextmanager
def _seekable(path: PathLike) -> Iterator[tuple[Path, str]]:
    """Yield a real file and its name. A pipe is copied, since formats are read more than once."""
    piped = str(path) == "-"
    if not piped and not Path(path).is_fifo():
        yield Path(path), str(path)
        return
    source = "standard input" if piped else str(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "data"
        with (
            copy.open("wb") as out,
            contextlib.nullcontext(sys.stdin.buffer) if piped else Path(path).open("rb") as pipe,
        ):
            shutil.copyfileobj(pipe, out)
        if not copy.stat().st_size:
            raise InputError(f"{source}: it is empty; check the command that feeds it")
        yield copy, source


def read_file(path: Path, source: str, choices: Choices) -> Measurement:
    """Read one file of any format."""
    start = first_bytes(path)
    for mark, cause in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{source}: it is {cause}")
    if reader := containers.reader_for(start):
        found = containers.guarded(reader, path, source, choices)
    elif caen.is_binary(start, path):
        found = caen.read_binary(path, source, choices)
    elif parser := vendors.parser_for(start, path):
        found = vendors.read_spectrum(parser, path, source, choices)
    elif caen.is_list(table := read_columns(path, source), start):
        found = caen.read_list(table, choices)
    elif choices.channel is not None:
        raise InputError(f"{source}: a plain table has no channels to choose from; use --column")
    else:
        found = interpret(table, choices)
    actual = "shots" if isinstance(found, Shots) else "histogram"
    if choices.kind not in (None, actual):
        raise InputError(f"{source}: its format holds {actual}; leave out --kind")
    return found


def join(parts: Sequence[Measurement]) -> Measurement:
    """Put lists end to end, or add histograms."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if difference := _difference(first, part):
            raise InputError(
                f"{part.source}: its {difference} differs from that of {first.source}, so they "
                "are not one run; read them apart"
            )
    source = f"{first.source} and {len(parts) - 1} more"
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    if isinstance(first, Histogram):
        histograms = [part for part in parts if isinstance(part, Histogram)]
        times = [part.live_time for part in histograms if part.live_time is not None]
        counts = np.sum([part.counts for part in histograms], axis=0)
        live_time = sum(times) if len(times) == len(parts) else None
        return replace(first, counts=counts, live_time=live_time, source=source, notes=notes)
    lists = [part for part in parts if isinstance(part, Shots)]
    flags = [
        np.zeros(len(part), bool) if part.saturated is None else part.saturated for part in lists
    ]
    lasers = [part.laser_energy for part in lists if part.laser_energy is not None]
    return replace(
        first,
        amplitudes=np.concatenate([part.amplitudes for part in lists]),
        saturated=np.concatenate(flags),
        laser_energy=np.concatenate(lasers) if len(lasers) == len(lists) else None,
        source=source,
        notes=notes,
        _inputs=tuple(sorted({name for part in lists for name in part._inputs})),
    )


def _difference(first: Measurement, other: Measurement) -> str | None:
    if first.unit != other.unit:
        return "unit"
    if isinstance(first, Shots) and isinstance(other, Shots):
        inputs = [
            [note for note in part.notes if note.startswith(caen.INPUT)] for part in (first, other)
        ]
        if first.self_triggered != other.self_triggered:
            return "trigger"
        return "digitiser channel" if inputs[0] != inputs[1] else None
    if isinstance(first, Histogram) and isinstance(other, Histogram):
        if first.edges.shape != other.edges.shape or not np.allclose(first.edges, other.edges):
            return "binning"
        return "calibration" if first.calibration != other.calibration else None
    return "kind"
