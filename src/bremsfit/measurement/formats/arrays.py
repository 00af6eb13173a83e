"""What a file of named arrays (NumPy, HDF5, MATLAB, TDMS) holds: a table, or traces."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.histogram import histogram_of
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import Columns, Roles, find_roles
from bremsfit.measurement.columns.shot_list import shots_of
from bremsfit.measurement.columns.table import ArrayTable
from bremsfit.measurement.data import MOST_SHOTS, Measurement
from bremsfit.measurement.formats import array_traces
from bremsfit.measurement.formats.array_traces import Found, Stored
from bremsfit.measurement.formats.time_axis import stated_axis
from bremsfit.measurement.pulses.traces import FEWEST_SAMPLES, Traces

Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager[Mapping[str, Stored]]]
_MOST_COLUMNS = 64


@contextlib.contextmanager
def guarded(path: Path, source: str) -> Iterator[None]:
    """Run a library, which may fail in many ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise unreadable(
            path, source, " ".join(str(error).split())[:120] or type(error).__name__
        ) from None


def unreadable(path: Path, source: str, cause: str) -> InputError:
    """Return the error for a file that its library cannot read."""
    size = path.stat().st_size if path.exists() else 0
    return InputError(
        f"{source}: it is damaged, or cut short at byte {size} ({cause}); copy it again"
    )


def read_arrays(
    opener: Opener, title: str, path: Path, source: str, choices: Choices
) -> Measurement | Traces:
    """Read the list of amplitudes that a file has, or else open its traces."""
    wanted = choices.channel if choices.column is None else choices.column
    with guarded(path, source), opener() as arrays:
        loaders: dict[str, Callable[[], Any]] = {}
        for name, stored in arrays.items():
            loaders |= _columns(name, stored, source)
        if not (offered := _traces_meant(arrays, list(loaders), source, choices)):
            if not loaders:
                raise InputError(
                    f"{source}: no list of numbers in it; save one amplitude for each shot"
                )
            named = not all(re.fullmatch(r"(\[\d+\])?", name) for name in loaders)
            table = ArrayTable(source, loaders, named, tuple(array_traces.settings_in(arrays)))
            of_table = replace(choices, column=wanted, channel=None)
            roles = find_roles(table, of_table)
            if roles.kind == "traces":  # It must be read as the run's later files will be.
                offered = array_traces.offered_in(arrays, source, replace(choices, kind="traces"))
            if not offered or (wanted is None and len(offered) > 1):
                return _as_it_is(table, roles, of_table)
        numbered = {str(number): name for number, name in enumerate(loaders, 1) if name in offered}
        column = numbered.get(str(choices.column), choices.column)
        found = array_traces.pick(offered, arrays, source, replace(choices, column=column))

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        with guarded(path, source), opener() as again:
            yield from found.blocks(again, resume)

    return found.traces(title, blocks)


def _traces_meant(
    arrays: Mapping[str, Stored], columns: list[str], source: str, choices: Choices
) -> dict[str, Found]:
    """Return a file's sets of traces, or none if a list among its `columns` is to be read."""
    if choices.kind is not None:
        return array_traces.offered_in(arrays, source, choices) if choices.kind == "traces" else {}
    wanted = choices.channel if choices.column is None else choices.column
    listed = any(_is_of_amplitudes(name, arrays) for name in columns)
    if listed and wanted is None:
        return {}
    offered, word = array_traces.offered_in(arrays, source, choices), str(wanted).lower()
    if wanted is None:
        return offered
    if word.isdecimal():
        return {} if listed and choices.column is not None else offered
    of_traces = any(word in name.lower() for name in offered)
    others = [name for name in columns if name not in arrays or not arrays[name].axis.is_fast]
    return {} if not of_traces and any(word in name.lower() for name in others) else offered


def _is_of_amplitudes(column: str, arrays: Mapping[str, Stored]) -> bool:
    """Whether a column is named as amplitudes are, and is no waveform of such a name."""
    name = Name.of(column.rpartition("/")[2])
    if name.rank < 2 or "[" in column or re.search(r"\d\D*$", column):
        return False
    if name.kev or column not in arrays:
        return True
    stored = arrays[column]
    if stored.axis.is_fast:  # A list may have the settings of the digitiser that made it.
        values = np.nan_to_num(stored.head(2**16))
        # Noise spreads to both sides, and would cross zero if it were this wide.
        wide = values.min() >= 0 and values.std() > 0.3 * values.mean()
        spread = wide or patterns.is_one_sided(values)
        like_shots = spread and patterns.likeness(values) == "independent"
        return like_shots and stored.samples < FEWEST_SAMPLES
    sampled = stated_axis(array_traces.settings_in(arrays, column)).is_fast
    return not (sampled and array_traces.any_smooth(arrays, [column]))


def _columns(name: str, stored: Stored, source: str) -> dict[str, Callable[[], Any]]:
    """Return the columns of a list, a table or a record array, without loading them."""
    array = stored.array
    shape: list[int] = list(array.shape or ())
    fields = array.dtype.names
    if (len(shape) == 2 and min(shape) > _MOST_COLUMNS) or len(shape) > 2:
        return {}
    if math.prod(shape) > MOST_SHOTS and not stored.axis.is_fast:
        raise InputError(f"{source}: {name or 'the array'} has over {MOST_SHOTS} entries; split it")
    if fields and len(shape) == 1:
        numeric = [
            field
            for field in fields
            if array.dtype[field].kind in "iuf" and not array.dtype[field].shape
        ]
        return {f"{name}/{key}".lstrip("/"): partial(array.__getitem__, key) for key in numeric}
    if array.dtype.kind not in "iuf" or math.prod(shape) < 2:
        return {}
    if len(shape) == 1 or 1 in shape:
        return {name: lambda: array[...]}
    lines = [np.s_[:, k] if shape[0] == max(shape) else np.s_[k] for k in range(min(shape))]
    return {f"{name}[{k}]": partial(array.__getitem__, line) for k, line in enumerate(lines, 1)}


def interpret(table: ArrayTable, choices: Choices) -> Measurement | Traces:
    """Read a table of arrays as what it is."""
    return _as_it_is(table, find_roles(table, choices), choices)


def _as_it_is(table: ArrayTable, roles: Roles, choices: Choices) -> Measurement | Traces:
    if roles.kind != "traces":
        return (shots_of if roles.kind == "shots" else histogram_of)(table, roles, choices)
    return array_traces.one_in(Columns(table), choices)
