"""Trying a file in another process, since its library can hang or crash on a damaged one.

As a script, this is that process: it answers each request on its input with a line, or dies.
"""

import atexit
import contextlib
import faulthandler
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

_SECONDS_AN_ITEM = 4
_MOST_MEMORY = 2**31
_SMALL = 2**21
_BYTES_A_SECOND = 10**6
_lock = threading.Lock()
_children: list["subprocess.Popen[str]"] = []


def survives(path: str | os.PathLike[str], kind: str = "hdf5") -> bool:
    """Whether the library for "hdf5", "matlab" or "tdms" gets through a file's whole structure."""
    with _lock:
        if _children and _children[0].poll() is not None:
            _end()
        if not _children:
            _children.append(
                subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    text=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )
            )
        child, answer = _children[0], ""
        assert child.stdin and child.stdout
        try:
            with contextlib.suppress(OSError):
                request = json.dumps([str(Path(path).absolute()), kind])
                print(request, file=child.stdin, flush=True)
                answer = child.stdout.readline()
        finally:
            if not answer:
                _end()
        return answer.strip() == "whole"


@atexit.register
def _end() -> None:
    while _children:
        with contextlib.suppress(OSError), _children.pop() as child:
            child.kill()


def _visit(_: str, item: Any) -> None:
    _allow(_SECONDS_AN_ITEM)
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

    _allow(_SECONDS_AN_ITEM)
    with h5py.File(path, "r", locking=False) as file:
        _visit("/", file)
        file.visititems(_visit)


def _matlab(path: str) -> None:
    from scipy.io import loadmat

    if (size := Path(path).stat().st_size) < _MOST_MEMORY / 16:  # A larger one would not fit.
        _allow(_SECONDS_AN_ITEM + size / _BYTES_A_SECOND)
        loadmat(path, appendmat=False, simplify_cells=True)


def _tdms(path: str) -> None:
    from nptdms import TdmsFile

    _allow(_SECONDS_AN_ITEM + Path(path).stat().st_size / _BYTES_A_SECOND)
    with Path(path).open("rb") as stream, TdmsFile.open(stream) as file:
        for channel in (each for group in file.groups() for each in group.channels()):
            channel[: _SMALL // 64]


def _allow(seconds: float) -> None:
    faulthandler.dump_traceback_later(seconds, exit=True)


def _serve() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    for line in sys.stdin:
        path, kind = json.loads(line)
        try:
            {"hdf5": _hdf5, "matlab": _matlab, "tdms": _tdms}[kind](path)
            answer = "whole"
        except Exception:
            answer = "damaged"
        faulthandler.cancel_dump_traceback_later()
        print(answer, flush=True)


if __name__ == "__main__":
    _serve()
