"""NumPy's .npy and .npz files."""

import contextlib
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.formats.arrays import read_arrays
from bremsfit.measurement.pulses.traces import Traces

_SMALL = 2**23


class _Mapped:
    """An array that is mapped anew for each part, so that what has been read leaves the memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        whole = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape, self.dtype = whole.shape, whole.dtype

    def __getitem__(self, index: Any) -> Any:
        return np.array(np.load(self._path, mmap_mode="r", allow_pickle=False)[index])


def read_npy(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read one array."""
    return read_arrays(
        lambda: contextlib.nullcontext({"": Stored(_Mapped(path))}), "NumPy", path, source, choices
    )


def read_npz(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read an archive of arrays. The large ones are unpacked to the disk, not to the memory."""

    @contextlib.contextmanager
    def opener() -> Iterator[Mapping[str, Stored]]:
        arrays = {}
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            for member in archive.infolist():
                name = member.filename.removesuffix(".npy")
                if member.file_size > _SMALL:
                    arrays[name] = Stored(_Mapped(Path(archive.extract(member, folder))))
                    continue
                with archive.open(member) as stream, contextlib.suppress(_Pickled):
                    arrays[name] = Stored(_small(stream))
            yield arrays

    return read_arrays(opener, "NumPy", path, source, choices)


class _Pickled(Exception):
    """An array of Python's objects, which is never opened."""


def _small(stream: Any) -> Any:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        raise (_Pickled if "allow_pickle" in str(error) else error) from None
