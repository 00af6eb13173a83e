"""One thread of BLAS for the length of our calls."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# One entry for each call that is running, in any thread. The first holds the user's own setting.
_calls: list[Any] = []
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and give the user's setting back when our last call ends.

    The matrices of a fit are small, so more threads only wait for each other: on a busy machine
    they make it several times slower.
    """
    with _lock:
        _calls.append(None if _calls else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _calls.pop():
                limit.restore_original_limits()
