"""Trying an HDF5 file in another process, since the library can hang or crash on a damaged one.

As a script, this is that process: it answers each path on its input with a line, or dies.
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
_lock = threading.Lock()
_children: list["subprocess.Popen[str]"] = []


def survives(path: str | os.PathLike[str]) -> bool:
    """Whether the library gets through a file's whole structure."""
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
                print(json.dumps(str(Path(path).absolute())), file=child.stdin, flush=True)
                answer = child.stdout.readline()
        finally:
            if not answer:
                _end()
        return bool(answer)


@atexit.register
def _end() -> None:
    while _children:
        with contextlib.suppress(OSError), _children.pop() as child:
            child.kill()


def _visit(_: str, item: Any) -> None:
    faulthandler.dump_traceback_later(_SECONDS_AN_ITEM, exit=True)
    for key in item.attrs:
        with contextlib.suppress(Exception):
            item.attrs[key]
    with contextlib.suppress(Exception):
        if item.size <= _SMALL:
            item[()]
        elif item.chunks:
            item.id.get_num_chunks()


def _serve() -> None:
    import h5py

    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    for line in sys.stdin:
        faulthandler.dump_traceback_later(_SECONDS_AN_ITEM, exit=True)
        with h5py.File(json.loads(line), "r", locking=False) as file:
            _visit("/", file)
            file.visititems(_visit)
        faulthandler.cancel_dump_traceback_later()
        print("whole", flush=True)


if __name__ == "__main__":
    _serve()
