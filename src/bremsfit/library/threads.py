"""One thread of BLAS for the length of our calls."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

# Held by the call that has changed the setting. Only that call's thread can change it back.
_changed = threading.Lock()
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and give the user's setting back afterwards.

    The matrices of a fit are small, so more threads only wait for each other: on a busy machine
    they make it several times slower.
    """
    if not _changed.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _changed.release()
