"""Trying a file in another process, since its library can hang or crash on a damaged one."""

import atexit
import contextlib
import importlib
import os
import threading
from pathlib import Path
from typing import Any

from bremsfit.errors import BremsfitError
from bremsfit.processes import Child, ChildDied, allow

_SECONDS_AN_ITEM = 4
_MOST_MEMORY = 2**31
_SMALL = 2**21
_BYTES_A_SECOND = 10**6
_lock = threading.Lock()
_child: Child | None = None


def require_h5py(task: str) -> Any:
    """Return h5py, which is not installed with bremsfit on a Python for which it has no wheel."""
    try:
        return importlib.import_module("h5py")
    except ImportError:
        raise BremsfitError(
            f"{task} needs h5py, which is not installed; install it if it exists for your version "
            "of Python, or use Python 3.11 to 3.14"
        ) from None


def survives(path: str | os.PathLike[str], kind: str = "hdf5") -> bool:
    """Whether the library for "hdf5", "matlab" or "tdms" gets through a file's whole structure."""
    global _child
    with _lock:
        if not (_child and _child.alive):
            _end()
            _child = Child(logged=False)  # Reading must also work when the disk is full.
        try:
            return bool(_child.call(_try, str(Path(path).absolute()), kind))
        except ChildDied:
            return False


@atexit.register
def _end() -> None:
    if _child:
        _child.close()


def _try(path: str, kind: str) -> bool:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    try:
        {"hdf5": _hdf5, "matlab": _matlab, "tdms": _tdms}[kind](path)
    except Exception:
        return False
    return True


def _visit(_: str, item: Any) -> None:
    allow(_SECONDS_AN_ITEM)
    for key in item.attrs:
        with contextlib.suppress(Exception):
            item.attrs[key]
    with contextlib.suppress(Exception):
        if item.size <= _SMALL:
            item[()]
        elif item.chunks:
            item.id.get_num_chunks()


def _hdf5(path: str) -> None:
    import h5py

    allow(_SECONDS_AN_ITEM)
    with h5py.File(path, "r", locking=False) as file:
        _visit("/", file)
        file.visititems(_visit)


def _matlab(path: str) -> None:
    from scipy.io import loadmat

    if (size := Path(path).stat().st_size) < _MOST_MEMORY / 16:  # A larger one would not fit.
        allow(_SECONDS_AN_ITEM + size / _BYTES_A_SECOND)
        loadmat(path, appendmat=False, simplify_cells=True)


def _tdms(path: str) -> None:
    from nptdms import TdmsFile

    allow(_SECONDS_AN_ITEM + Path(path).stat().st_size / _BYTES_A_SECOND)
    with Path(path).open("rb") as stream, TdmsFile.open(stream) as file:
        for channel in (each for group in file.groups() for each in group.channels()):
            channel[: _SMALL // 64]
