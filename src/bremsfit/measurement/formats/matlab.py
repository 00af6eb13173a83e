"""MATLAB's files up to version 7, which are read whole."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.files import probe
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.formats.arrays import guarded, read_arrays, unreadable
from bremsfit.measurement.pulses.traces import Traces


def is_mat(start: bytes, path: Path) -> bool:
    """Whether a file has the header of version 5 on, or is named as one of version 4."""
    return start.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0" in start[:4])


def read_mat(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read the numeric arrays, and those in structures and cells."""
    from scipy.io import loadmat

    if not probe.survives(path, "matlab"):
        raise unreadable(path, source, "SciPy fails on it")
    with guarded(path, source):
        arrays = dict(_flattened("", loadmat(path, appendmat=False, simplify_cells=True)))
    return read_arrays(lambda: contextlib.nullcontext(arrays), "MATLAB", path, source, choices)


def _flattened(name: str, item: Any) -> Iterator[tuple[str, Stored]]:
    if isinstance(item, Mapping):
        for key, value in item.items():
            if not key.startswith("__"):
                yield from _flattened(f"{name}/{key}".lstrip("/"), value)
    elif isinstance(item, list) or (isinstance(item, np.ndarray) and item.dtype.kind == "O"):
        for number, value in enumerate(item, 1):
            yield from _flattened(f"{name}/{number}", value)
    elif isinstance(item, np.ndarray | float | int):
        yield name, Stored(np.asarray(item))
