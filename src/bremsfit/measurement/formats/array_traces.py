"""Finding traces among a file's arrays: in a matrix, in an array for each shot, or end to end."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import Columns
from bremsfit.measurement.columns.table import find_column
from bremsfit.measurement.data import MOST_SHOTS
from bremsfit.measurement.formats.time_axis import NO_AXIS, Axis, axis_of, require_even, stated_axis
from bremsfit.measurement.pulses.traces import (
    FEWEST_SAMPLES,
    MOST_SAMPLES,
    Blocks,
    Traces,
    channel_in,
    in_blocks,
)
from bremsfit.measurement.run_files import natural

_MOST_CHANNELS = 8
_OF_A_SHOT = {"shot", "trace", "event", "seg", "segment", "frame", "waveform", "record"}


@dataclass(frozen=True)
class Stored:
    """An array that is still in its file, with what the file says of it.

    Attributes
    ----------
    axis
        The time axis that its own settings state.
    samples
        The length of one trace, if it holds several end to end.
    """

    array: Any
    axis: Axis = NO_AXIS
    samples: int = 0
    gain: float = 1.0

    @property
    def is_a_number(self) -> bool:
        """Whether it holds just one."""
        shape = self.array.shape
        return self.array.dtype.kind in "iuf" and shape is not None and math.prod(shape) == 1

    def head(self, count: int) -> Floats:
        """Return the first entries of a list."""
        index = tuple(slice(0, count) for _ in self.array.shape)
        return np.array(self.array[index[0] if len(index) == 1 else index], float).ravel()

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
    """Traces in a file that must be opened again to fetch them.

    Attributes
    ----------
    first
        The name of their array, or of the first of them.
    clock
        That of an array of the same shape, which has the time of every sample.
    """

    name: str
    count: int
    samples: int
    fetch: Fetch
    first: str
    source: str = ""
    axis: Axis = NO_AXIS
    clock: str | None = None
    channel: str = ""
    laser: Floats | None = None

    def _rows(self, arrays: Mapping[str, Stored], first: int, last: int) -> Floats:
        return np.array(self.fetch(arrays, first, last), float).reshape(-1, self.samples)

    def times(self, clock: Stored, first: int = 0, last: int = 1) -> Floats:
        """Return some traces' times from an array of the traces' own shape."""
        return self._rows({self.first: clock}, first, last)

    def place(self, entry: int) -> str:
        """Name where a sample is."""
        return f"{self.source}, entry {entry + 1}"

    def blocks(self, arrays: Mapping[str, Stored], resume: int) -> Iterator[tuple[Floats, int]]:
        """Yield the traces of the file that is open."""
        size = arrays[self.first].gain * (Name.of(self.name).volts or 1)

        def rows(first: int, last: int) -> Floats:
            if self.clock:
                times, like = (
                    self.times(arrays[self.clock], first, last),
                    self.times(arrays[self.clock]),
                )
                require_even(times, like[0], self.place, first * self.samples)
            return size * self._rows(arrays, first, last)

        return in_blocks(self.count, self.samples, rows)(resume)

    def traces(self, title: str, blocks: Blocks) -> Traces:
        """Describe them."""
        unit = "V" if Name.of(self.name).volts else ""
        notes = [f"traces from {self.name!r}"] * bool(self.name)
        notes += ["laser energy from the array with that name"] * (self.laser is not None)
        return Traces(
            *(self.source, title, self.samples, blocks, *self.axis, unit),
            channel=self.channel,
            laser_energy=self.laser,
            notes=tuple(notes),
        )


def offered_in(arrays: Mapping[str, Stored], source: str, choices: Choices) -> dict[str, Found]:
    """Return the sets of traces in a file, by their names."""
    asked = choices.kind == "traces"
    offered = [*_matrices(arrays, asked, source), *_series(arrays, asked)]
    return {each.name: each for each in offered or _lists(arrays, choices, source)}


def pick(
    offered: Mapping[str, Found], arrays: Mapping[str, Stored], source: str, choices: Choices
) -> Found:
    """Return the traces that the user means, with their time axis and the laser's energies."""
    wanted = choices.channel if choices.column is None else choices.column
    if len(offered) == 1 and choices.column is None and channel_in(source):
        found = next(iter(offered.values()))  # A folder may have a file for each channel.
    else:
        found = offered[choose(list(offered), wanted, source, "sets of traces")]
        found = replace(found, channel="" if choices.channel is None else str(choices.channel))
    if found.count > MOST_SHOTS:
        raise InputError(f"{source}: it has over {MOST_SHOTS} traces; split it")
    lasers = [s for name, s in arrays.items() if _name(name).is_laser and s.length == found.count]
    if choices.laser_column:
        lasers = [arrays[choose(list(arrays), choices.laser_column, source, "arrays")]]
    laser = np.array(lasers[0].array[...], float).ravel() if len(lasers) == 1 else None
    return _timed(replace(found, source=source, laser=laser), arrays)


def settings_in(arrays: Mapping[str, Stored], near: str = "") -> list[str]:
    """Return a file's single numbers as lines. Of several with one name, the nearest is taken."""
    single: dict[str, str] = {}
    for name in _by_nearness((name for name in arrays if arrays[name].is_a_number), near):
        single.setdefault(re.sub(r"\d\d+", "", name.rpartition("/")[2]), name)
    return [f"{name} = {np.ravel(arrays[name].array[...])[0]}" for name in single.values()]


def _by_nearness(names: Iterable[str], near: str) -> list[str]:
    """Sort names by how long a start they share with one, so that "ch2/dt" goes with "ch2/y"."""
    return sorted(names, key=lambda name: -len(os.path.commonprefix([name, near])))  # noqa: RUF071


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
                    label, sides[1 - along], sides[along], _fetcher(name, part, along), name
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
    clocks = {s.length for name, s in arrays.items() if s.length in sides and _is_fast(name, s)}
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
        name
        for name, stored in arrays.items()
        if stored.length >= FEWEST_SAMPLES and not _name(name).is_time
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
                asked or first.axis.is_fast or any_smooth(arrays, family)
            ):
                family.sort(key=natural)

                def fetch(
                    own: Mapping[str, Stored], low: int, high: int, members: list[str] = family
                ) -> Any:
                    return [np.ravel(own[name].array[...]) for name in members[low:high]]

                yield Found(label, len(family), first.length, fetch, family[0])


def any_smooth(arrays: Mapping[str, Stored], names: list[str]) -> bool:
    """Whether some lists look like waveforms, and neither like shots nor like histograms."""
    for name in names[:200]:
        if arrays[name].length < 2**22:
            values = np.nan_to_num(np.array(arrays[name].array[...], float).ravel())
            if patterns.is_smooth(values) and not patterns.is_like_counts(values):
                return True
    return False


def _lists(arrays: Mapping[str, Stored], choices: Choices, source: str) -> Iterator[Found]:
    """Yield lists that are one trace, or several end to end."""
    fast = stated_axis(settings_in(arrays)).is_fast
    for name, stored in arrays.items():
        if stored.length < FEWEST_SAMPLES or _name(name).is_time or _name(name).is_laser:
            continue
        if choices.kind == "traces" or stored.axis.is_fast or fast:
            clocks = [arrays[c] for c in _clocks(arrays, name) if arrays[c].length == stored.length]
            samples = choices.samples or stored.samples
            samples = samples or (patterns.first_run(clocks[0].head(MOST_SAMPLES)) if clocks else 0)
            samples = samples if FEWEST_SAMPLES <= samples <= stored.length else stored.length
            if stored.length % samples:
                raise InputError(
                    f"{source}: {name!r} does not hold a whole number of traces of {samples} "
                    "samples; check --samples, and that the file is whole"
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

            yield Found(name, stored.length // samples, samples, fetch, name)


def _clocks(arrays: Mapping[str, Stored], near: str) -> list[str]:
    """Return the arrays that are named as times, first those `near` an array."""
    numeric = (name for name, stored in arrays.items() if stored.array.dtype.kind in "iuf")
    return _by_nearness((name for name in numeric if _name(name).is_time), near)


def _is_fast(name: str, stored: Stored) -> bool:
    """Whether a list is of times that are too close to be those of shots."""
    return _name(name).is_time and axis_of(stored.head(MOST_SAMPLES), _name(name), NO_AXIS).is_fast


def _timed(found: Found, arrays: Mapping[str, Stored]) -> Found:
    """Add the time axis: that of an array of times, or else the one that the settings state."""
    own = arrays[found.first]
    stated = own.axis if own.axis.step else stated_axis(settings_in(arrays, found.first))
    for name in _clocks(arrays, found.first):
        clock = arrays[name]
        if clock.length == found.samples:
            times, of_each = clock.head(found.samples), None
        elif clock.array.shape == own.array.shape:
            times, of_each = found.times(clock)[0], name
        else:
            continue
        axis = axis_of(times, _name(name), stated)
        # If there are as many shots as samples, slow times may be those of the shots.
        if found.count != found.samples or axis.is_fast:
            require_even(times[None], times, found.place)
            return replace(found, axis=axis, clock=of_each)
    return replace(found, axis=stated)


def one_in(columns: Columns, choices: Choices) -> Traces:
    """Return the traces that a table of arrays is: one, or several end to end."""
    table, time = columns.table, columns.time_axis()
    signals = [column for column in columns.numeric if column not in columns.rising]
    if choices.column is not None:
        signals = [find_column(table, choices.column)]
    if len(signals) != 1:
        raise columns.which_column(signals, "waveform")
    names = table.names or [""] * table.width
    arrays = {names[signals[0]]: Stored(table.values(signals[0]), stated_axis(table.preamble))}
    if time:
        arrays[f"{names[time[0]]} time"] = Stored(table.values(time[0]))
    asked = Choices(kind="traces", samples=choices.samples)
    if not (offered := offered_in(arrays, table.source, asked)):
        raise columns.which_column([], "waveform")
    found = pick(offered, arrays, table.source, asked)
    return found.traces("an array", lambda resume: found.blocks(arrays, resume))
