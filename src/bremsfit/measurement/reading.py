"""`read`: from the files of a run to shots, a histogram or a stack's signals."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike, seekable
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.formats.recognition import read_file
from bremsfit.measurement.formats.stack_file import is_of_a_stack
from bremsfit.measurement.images.image import is_image
from bremsfit.measurement.pulses.copies import fingerprint, is_noisy
from bremsfit.measurement.pulses.gate import Gate, Window
from bremsfit.measurement.pulses.integrator import Integrator
from bremsfit.measurement.pulses.traces import CutShort, Traces
from bremsfit.measurement.run_files import files_of
from bremsfit.measurement.signals import Signals, read_fields
from bremsfit.notices import Notice


def read(
    path: PathLike | Sequence[PathLike],
    *,
    column: str | int | None = None,
    channel: str | int | None = None,
    kind: str | None = None,
    laser_column: str | int | None = None,
    decimal: str | None = None,
    missing: str | None = None,
    gate: Window | Gate | None = None,
    baseline: Window | None = None,
    polarity: str | None = None,
    amplitude: str | None = None,
    clip: float | None = None,
    pedestal: float | None = None,
    samples: int | None = None,
    regions: PathLike | None = None,
    rescans: bool | None = None,
    pixel_size: float | None = None,
    sensitivity: float | None = None,
    latitude: float | None = None,
    scanner_factor: float | None = None,
) -> Measurement | Signals:
    """Read one amplitude per shot, a histogram, or the signals of a stack.

    The keywords are needed only where the file leaves a doubt, or to override what is found.

    Parameters
    ----------
    path
        A file, "-" for standard input, or a run of several: a folder, a wildcard or a list.
    column, laser_column
        The column of the amplitudes or counts, and that of the laser's energy: a name, or a
        number from 1.
    channel
        The instrument's channel, or which detector, spectrum, tree or sheet of the file to read.
    kind
        "shots", "histogram", "traces" or "signals".
    decimal
        "point" or "comma". The other mark then separates thousands.
    missing
        How to treat a shot with no amplitude: "skip", "empty" or "saturated".
    gate, baseline
        The start and the end of each, in ns on the traces' own axis, or in samples if they have
        none. A calibration's `Gate` is moved to this run's pulse, and also sets `amplitude`.
    polarity, amplitude
        "positive" or "negative"; and "charge" or "height".
    clip, pedestal
        The level at which a trace or a pixel is clipped, and the amplitude of an empty shot.
    samples
        The length of a trace, if the file has several end to end and does not say.
    regions, rescans
        For scans and frames: the file that marks each channel and the background; and whether the
        images are repeated scans of one shot, in their order. Otherwise each image is a shot.
    pixel_size, sensitivity, latitude, scanner_factor
        A scanner's R in um, S, L and h(V), in place of those in the file.

    Returns
    -------
    Shots, Histogram or Signals
        Its `notes` say what was understood, and its `warnings` what may be wrong. Traces give
        `Shots`.

    Raises
    ------
    InputError
        If a file cannot be read or leaves a doubt. The message names the keyword's flag.
    """
    choices = Choices(**{name: value for name, value in locals().items() if name != "path"})
    return read_run([path] if isinstance(path, str | os.PathLike) else path, choices)


def read_counts(path: PathLike | Sequence[PathLike], **options: Any) -> Measurement:
    """Read what a counter measured, with the keywords of `read`. A stack's table is refused."""
    return counted(read(path, **options))


def counted(found: Measurement | Signals) -> Measurement:
    """Refuse a stack's signals where a counter's shots or histogram are needed."""
    if isinstance(found, Signals):
        raise InputError(
            f"{found.source}: it is a table of a stack's signals, which can only be fitted through "
            "the response of a stack; check --response, or give --column if one column holds a "
            "counter's amplitudes"
        )
    return found


def read_run(paths: Sequence[PathLike], choices: Choices) -> Measurement | Signals:
    """Read the files of a run."""
    files, notes = files_of(paths, images=choices.regions is not None)
    if choices.regions is not None:
        from bremsfit.measurement.images.reading import read_images
        from bremsfit.measurement.images.regions import Regions

        return Signals(**read_images(files, Regions.read(choices.regions), choices))
    if is_image(files[0]):
        raise InputError(
            f"{files[0]}: it is an image; mark each channel and the background in a file, and give "
            "that with --regions"
        )
    if choices.kind == "signals" and len(files) > 1:
        raise InputError(f"{files[1]}: a stack's signals are read from one table; name one file")
    parts: list[Measurement] = []
    run = _TraceRun(choices)
    # Damaged numbers overflow, and are refused once they are seen to be infinite.
    with np.errstate(all="ignore"):
        for each in files:
            with seekable(each) as (file, source):
                found = _read_any(file, source, run.choices, alone=len(files) == 1)
                if isinstance(found, Signals):
                    return replace(found, notes=(*found.notes, *notes))
                if not isinstance(found, Traces):
                    parts.append(found)
                elif parts:  # Traces of empty shots are only noise, and passed for lists.
                    return read_run(paths, replace(choices, kind="traces"))
                else:
                    run.add(found)
        whole = join(parts) if parts else run.finish()
    return replace(whole, notes=(*whole.notes, *notes)) if notes else whole


def _read_any(
    file: Path, source: str, choices: Choices, *, alone: bool
) -> Measurement | Traces | Signals:
    """Read a file. One that is `alone` and is no counter's may be a stack's table."""
    of_a_counter = replace(choices, kind=None, decimal=None, channel=None) != Choices()
    if choices.kind != "signals":
        try:
            return read_file(file, source, choices)
        except InputError:
            if choices.kind or of_a_counter or not (alone and is_of_a_stack(file, source)):
                raise
    elif of_a_counter:
        raise InputError(
            f"{source}: a stack's signals are read with --decimal and --channel alone; "
            "leave out the other options of reading"
        )
    return Signals(**read_fields(file, source, choices))


class _TraceRun:
    """The files of traces so far."""

    def __init__(self, choices: Choices) -> None:
        self.choices, self._integrator = choices, Integrator(choices)
        self._first, self._files = "", 0
        self._others: dict[str, str] = {}
        self._seen: set[bytes] = set()
        self._copies: list[str] = []
        self._warnings: list[Notice] = []

    def add(self, traces: Traces) -> None:
        self.choices = replace(self.choices, kind="traces")
        if not self._integrator.wants(traces):
            self._others.setdefault(traces.channel, traces.source)
            return
        self._integrator.admit(traces)
        self._first, self._files, done = self._first or traces.source, self._files + 1, 0
        try:
            for block, _ in traces.blocks(0):
                if len(block) and not done:
                    if (mark := fingerprint(block[0])) in self._seen and is_noisy(block[0]):
                        self._copies.append(traces.source)
                    self._seen.add(mark)
                self._integrator.add(block, traces, done)
                done += len(block)
        except CutShort as error:
            if not (done and traces.appended):
                raise
            # A digitiser's program that is stopped leaves its last event unfinished.
            finding = f"{error.finding}; only the {done} whole traces before that are read"
            self._warnings.append(Notice("last-trace-cut", finding, error.remedy, inline=False))

    def finish(self) -> Shots:
        if not self._files:
            raise InputError(
                f"{next(iter(self._others.values()))}: no traces of channel "
                f"{self.choices.channel}; choose from {', '.join(self._others)} with --channel"
            )
        more = f" and {self._files - 1} more" * (self._files > 1)
        shots = self._integrator.finish(self._first + more)
        if self._copies:
            finding = (
                f"{len(self._copies)} files, first {self._copies[0]}, repeat an earlier trace "
                "exactly and are counted again"
            )
            self._warnings.append(Notice("copied-traces", finding, "remove the copies"))
        return replace(shots, warnings=(*shots.warnings, *self._warnings))


def join(parts: Sequence[Measurement]) -> Measurement:
    """Put lists end to end, or add histograms."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if difference := _difference(first, part):
            raise InputError(
                f"{part.source}: its {difference} differs from that of {first.source}, so they "
                "are not one run; read them separately"
            )
    source = f"{first.source} and {len(parts) - 1} more"
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    first = replace(first, warnings=tuple(each for part in parts for each in part.notices)[:5])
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
        inputs=tuple(sorted({name for part in lists for name in part.inputs})),
    )


def _difference(first: Measurement, other: Measurement) -> str | None:
    if first.unit != other.unit:
        return "unit"
    if isinstance(first, Shots) and isinstance(other, Shots):
        if first.self_triggered != other.self_triggered:
            return "trigger"
        return "digitiser channel" if first.digitiser_channel != other.digitiser_channel else None
    if isinstance(first, Histogram) and isinstance(other, Histogram):
        if first.edges.shape != other.edges.shape or not np.allclose(first.edges, other.edges):
            return "binning"
        return "calibration" if first.calibration != other.calibration else None
    return "kind"
