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
from bremsfit.measurement.columns.histogram import histogram_of
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import Columns, find_roles
from bremsfit.measurement.columns.shot_list import shots_of
from bremsfit.measurement.columns.table import ArrayTable
from bremsfit.measurement.data import MOST_SHOTS, Measurement
from bremsfit.measurement.formats import array_traces
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.pulses.traces import Traces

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
    with guarded(path, source), opener() as arrays:
        wanted = choices.column or choices.channel
        loaders: dict[str, Callable[[], Any]] = {}
        for name, stored in arrays.items():
            loaders |= _columns(name, stored, source)
        listed = [name for name in loaders if "[" not in name and not re.search(r"\d\D*$", name)]
        named = any(
            Name.of(name.rpartition("/")[2]).rank > 1
            and not arrays.get(name, Stored(None)).is_sampled
            for name in listed
        )
        sought = choices.kind == "traces" or (choices.kind is None and (wanted or not named))
        if sought and (found := array_traces.find(arrays, source, choices)):

            def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
                with guarded(path, source), opener() as again:
                    yield from found.blocks(again, resume)

            return found.traces(title, blocks)
        if not loaders:
            raise InputError(
                f"{source}: no list of numbers in it; save one amplitude for each shot"
            )
        settings = tuple(
            f"{name} = {np.ravel(stored.array[...])[0]}"
            for name, stored in arrays.items()
            if "live" in name.lower() and math.prod(stored.array.shape or ()) == 1
        )
        named = not all(re.fullmatch(r"(\[\d+\])?", name) for name in loaders)
        table = ArrayTable(source, loaders, named, settings)
        return interpret(table, replace(choices, column=wanted, channel=None))


def _columns(name: str, stored: Stored, source: str) -> dict[str, Callable[[], Any]]:
    """Return the columns of a list, a table or a record array, without loading them."""
    array = stored.array
    shape: list[int] = list(array.shape or ())
    fields = array.dtype.names
    if (len(shape) == 2 and min(shape) > _MOST_COLUMNS) or len(shape) > 2:
        return {}
    if math.prod(shape) > MOST_SHOTS and not stored.is_sampled:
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
    roles = find_roles(table, choices)
    if roles.kind != "traces":
        return (shots_of if roles.kind == "shots" else histogram_of)(table, roles, choices)
    return array_traces.one_in(Columns(table), choices)
