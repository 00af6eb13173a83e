"""Finding traces among a file's arrays: in a matrix, in an array for each shot, or end to end."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import LONGEST_SAMPLE_SECONDS, Columns
from bremsfit.measurement.columns.table import find_column
from bremsfit.measurement.data import MOST_SHOTS
from bremsfit.measurement.pulses.traces import Blocks, Traces, in_blocks
from bremsfit.measurement.run_files import natural

STEP_NAMES = (
    "dt",
    "wf_increment",
    "xinc",
    "xincrement",
    "tinterval",
    "sample_interval",
    "sampleinterval",
)
_MOST_CHANNELS = 8
_OF_A_SHOT = {"shot", "trace", "event", "seg", "segment", "frame", "waveform", "record"}


@dataclass(frozen=True)
class Stored:
    """An array that is still in its file, with what the file says of it.

    Attributes
    ----------
    start, step
        The time of its first sample, and between two, in seconds.
    samples
        The length of one trace, if it holds several end to end.
    """

    array: Any
    start: float = 0.0
    step: float = 0.0
    samples: int = 0
    gain: float = 1.0

    @property
    def is_sampled(self) -> bool:
        """Whether its entries are too close in time to be shots."""
        return 0 < self.step <= LONGEST_SAMPLE_SECONDS

    @property
    def length(self) -> int:
        """Its entries, if it is a list of numbers."""
        shape = self.array.shape or ()
        return (
            math.prod(shape)
            if self.array.dtype.kind in "iuf" and sum(n > 1 for n in shape) == 1
            else 0
        )


Fetch = Callable[[Mapping[str, Stored], int, int], Any]


@dataclass(frozen=True)
class Found:
    """Traces in a file that must be opened again to fetch them."""

    name: str
    count: int
    samples: int
    fetch: Fetch
    first: Stored
    source: str = ""
    start: float = 0.0
    step: float = 0.0
    laser: Floats | None = None

    def blocks(self, arrays: Mapping[str, Stored], resume: int) -> Iterator[tuple[Floats, int]]:
        """Yield the traces of the file that is open."""
        size = self.first.gain * (Name.of(self.name).volts or 1)

        def rows(first: int, last: int) -> Floats:
            found: Floats = size * np.array(self.fetch(arrays, first, last), float)
            return found.reshape(-1, self.samples)

        return in_blocks(self.count, self.samples, rows)(resume)

    def traces(self, title: str, blocks: Blocks) -> Traces:
        """Describe them."""
        unit = "V" if Name.of(self.name).volts else ""
        notes = [f"traces from {self.name!r}"] * bool(self.name)
        notes += ["laser energy from the array that is named so"] * (self.laser is not None)
        return Traces(
            *(self.source, title, self.samples, blocks, self.start, self.step, unit),
            laser_energy=self.laser,
            notes=tuple(notes),
        )


def find(arrays: Mapping[str, Stored], source: str, choices: Choices) -> Found | None:
    """Return the traces that the user means, if the file has any."""
    asked = choices.kind == "traces"
    offered = [*_matrices(arrays, asked, source), *_series(arrays, asked)]
    offered = offered or list(_lists(arrays, choices, source))
    by_name, wanted = {each.name: each for each in offered}, choices.column or choices.channel
    if wanted and not asked and not any(str(wanted).lower() in name.lower() for name in by_name):
        return None
    if not offered:
        return None
    found = (
        offered[0]
        if len(offered) == 1
        else by_name[choose(list(by_name), wanted, source, "sets of traces")]
    )
    if found.count > MOST_SHOTS:
        raise InputError(f"{source}: it has over {MOST_SHOTS} traces; split it")
    start, step = _time_axis(arrays, found)
    lasers = [s for name, s in arrays.items() if _name(name).is_laser and s.length == found.count]
    if choices.laser_column:
        lasers = [arrays[choose(list(arrays), choices.laser_column, source, "arrays")]]
    laser = np.array(lasers[0].array[...], float).ravel() if len(lasers) == 1 else None
    return replace(found, source=source, start=start, step=step, laser=laser)


def _name(path: str) -> Name:
    return Name.of(path.rpartition("/")[2])


def _matrices(arrays: Mapping[str, Stored], asked: bool, source: str) -> Iterator[Found]:
    """Yield arrays of shots by samples, either way round, and perhaps by channels too."""
    for name, stored in arrays.items():
        shape = stored.array.shape or ()
        if stored.array.dtype.kind not in "iuf" or len(shape) not in (2, 3) or _name(name).is_time:
            continue
        across = int(np.argmin(shape))
        if not all(shape) or (len(shape) == 3 and shape[across] > 4 * _MOST_CHANNELS):
            continue
        for channel in range(shape[across]) if len(shape) == 3 else [None]:

            def part(
                own: Any,
                rows: slice,
                columns: slice,
                at: tuple[int, int | None] = (across, channel),
            ) -> Any:
                index: list[Any] = [rows, columns]
                return own[
                    tuple(index if at[1] is None else [*index[: at[0]], at[1], *index[at[0] :]])
                ]

            sides = [n for axis, n in enumerate(shape) if channel is None or axis != across]
            along = _along(stored, sides, part, arrays, sure=asked or channel is not None)
            if along is not None:
                label = name if channel is None else f"{name}/{channel + 1}"
                yield Found(
                    label, sides[1 - along], sides[along], _fetcher(name, part, along), stored
                )


def _fetcher(name: str, part: Callable[..., Any], along: int) -> Fetch:
    def fetch(arrays: Mapping[str, Stored], first: int, last: int) -> Any:
        if along:
            return part(arrays[name].array, slice(first, last), slice(None))
        return part(arrays[name].array, slice(None), slice(first, last)).T

    return fetch


def _along(
    stored: Stored,
    sides: list[int],
    part: Callable[..., Any],
    arrays: Mapping[str, Stored],
    *,
    sure: bool,
) -> int | None:
    """Return the axis of the samples, or None if a matrix is a table."""
    if min(sides) == 1 or (min(sides) <= _MOST_CHANNELS and not sure and sides[0] > sides[1]):
        return None
    clocks = {s.length for name, s in arrays.items() if _name(name).is_time and _step(name, s)[1]}
    if len(timed := [axis for axis in (0, 1) if sides[axis] in clocks]) == 1:
        return timed[0]
    # The two strips at its edges hold whole traces of either orientation.
    strips = (
        part(stored.array, slice(0, max(2**19 // sides[1], 3)), slice(0, 2**19)),
        part(stored.array, slice(0, 2**13), slice(0, 128)),
    )
    rows, columns = (np.nan_to_num(np.array(each, float), posinf=0, neginf=0) for each in strips)
    if min(sides) <= _MOST_CHANNELS:
        lines = columns.T if sides[0] > sides[1] else rows
        if any(patterns.climbs(line) for line in lines):
            return None
        waves = any(map(patterns.is_smooth, lines)) and not patterns.is_like_counts(lines)
        return int(np.argmax(sides)) if sure or waves else None
    along, across = patterns.kinship(rows), patterns.kinship(columns.T)
    smooth = any(patterns.axis_of_traces(strip) is not None for strip in (rows, columns))
    if smooth or ((sure or min(sides) > 64) and across > 0.3):
        return int(along > across)
    return 1 if sure or min(sides) > 64 else None


def _series(arrays: Mapping[str, Stored], asked: bool) -> Iterator[Found]:
    """Yield lists of one length whose names differ only in the shot's number."""
    lists = [
        name for name, stored in arrays.items() if stored.length >= 8 and not _name(name).is_time
    ]
    by_pattern = defaultdict(list)
    for name in lists:
        by_pattern[re.sub(r"\d+", "#", name), arrays[name].length].append(name)
    for names in by_pattern.values():
        parts = [re.split(r"(\d+)", name) for name in names]
        place = int(np.argmax([len(set(column)) for column in zip(*parts, strict=True)]))
        families = defaultdict(list)
        for name, own in zip(names, parts, strict=True):
            families["".join([*own[:place], "*", *own[place + 1 :]])].append(name)
        of_shots = bool(_OF_A_SHOT & set(Name.of(parts[0][place - 1]).words[-1:]))
        for label, family in families.items():
            first = arrays[family[0]]
            if len(family) > (1 if of_shots else _MOST_CHANNELS) and (
                asked or first.is_sampled or _any_smooth(arrays, family)
            ):
                family.sort(key=natural)

                def fetch(
                    own: Mapping[str, Stored], low: int, high: int, members: list[str] = family
                ) -> Any:
                    return [np.ravel(own[name].array[...]) for name in members[low:high]]

                yield Found(label, len(family), first.length, fetch, first)


def _any_smooth(arrays: Mapping[str, Stored], names: list[str]) -> bool:
    """Whether some lists look like waveforms, and neither like shots nor like histograms."""
    for name in names[:200]:
        if arrays[name].length < 2**22:
            values = np.nan_to_num(np.array(arrays[name].array[...], float).ravel())
            if patterns.is_smooth(values) and not patterns.is_like_counts(values):
                return True
    return False


def _lists(arrays: Mapping[str, Stored], choices: Choices, source: str) -> Iterator[Found]:
    """Yield lists that are one trace, or several end to end."""
    clocks = [_step(name, s)[1] for name, s in arrays.items() if name.lower() in STEP_NAMES]
    fast = any(0 < step <= 1e9 * LONGEST_SAMPLE_SECONDS for step in clocks)
    for name, stored in arrays.items():
        if stored.length < 8 or _name(name).is_time or _name(name).is_laser:
            continue
        if choices.kind == "traces" or stored.is_sampled or fast:
            samples = choices.samples or stored.samples
            samples = samples if 8 <= samples <= stored.length else stored.length
            if stored.length % samples:
                raise InputError(
                    f"{source}: {name!r} is no whole number of traces of {samples} samples; "
                    "check --samples, and that the file is whole"
                )

            def fetch(
                own: Mapping[str, Stored],
                low: int,
                high: int,
                at: tuple[str, int] = (name, samples),
            ) -> Any:
                array = own[at[0]].array
                return (array if len(array.shape) == 1 else np.ravel(array[...]))[
                    low * at[1] : high * at[1]
                ]

            yield Found(name, stored.length // samples, samples, fetch, stored)


def _step(name: str, stored: Stored) -> tuple[float, float]:
    """Return the start and the step in ns that a list of times, or one number, gives."""
    size = math.prod(stored.array.shape or ())
    if stored.array.dtype.kind not in "iuf" or not 0 < size < 2**25:
        return 0.0, 0.0
    times = np.array(stored.array[...], float).ravel()
    start, step = (0.0, times[0]) if size == 1 else (times[0], patterns.even_step(times) or 0.0)
    unit = _name(name).seconds or 1.0
    return (1e9 * unit * start, 1e9 * unit * step) if 0 < unit * step < 1e-5 else (0.0, 0.0)


def _time_axis(arrays: Mapping[str, Stored], found: Found) -> tuple[float, float]:
    if found.first.step > 0 and found.first.step != 1:  # LabVIEW writes 1 if it is told none.
        return 1e9 * found.first.start, 1e9 * found.first.step
    for name, stored in arrays.items():
        named = re.sub(r"_[pnu]?s$", "", name.rpartition("/")[2].lower()) in STEP_NAMES
        if (named or (_name(name).is_time and stored.length == found.samples)) and (
            axis := _step(name, stored)
        )[1]:
            return axis
    return 0.0, 0.0


def one_in(columns: Columns, choices: Choices) -> Traces:
    """Return the one trace that a table of arrays is."""
    table, axis = columns.table, columns.time_axis()
    signals = [column for column in columns.numeric if column not in columns.rising]
    if choices.column is not None:
        signals = [find_column(table, choices.column)]
    if len(signals) != 1:
        raise columns.which_column(signals, "waveform")
    name = columns.names[signals[0]]
    values = table.values(signals[0])[None] * (name.volts or 1)
    start = step = 0.0
    if axis and (size := columns.names[axis[0]].seconds or float(axis[1] < 1e-3)):
        start, step = 1e9 * size * columns.samples[axis[0]][0], 1e9 * size * axis[1]
    blocks = in_blocks(1, values.size, lambda *_: values)
    return Traces(
        table.source, "an array", values.size, blocks, start, step, "V" * bool(name.volts)
    )
