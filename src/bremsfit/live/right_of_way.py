"""Lets short work go first on an interpreter that a long task shares."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

# The long task may hold a lock that the short work needs, so it never waits longer than this.
_MOST_SECONDS = 0.15


class RightOfWay:
    """NumPy gives up the interpreter in each of its many small steps, and must then wait for it.

    Beside a busy thread, an update of 20 ms so takes half a second. Here that thread stands still.
    """

    def __init__(self) -> None:
        self._free, self._until = threading.Event(), 0.0

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        """Hold up the thread that gives way."""
        self._free.clear()
        self._until = time.monotonic() + _MOST_SECONDS
        try:
            yield
        finally:
            self._until = 0.0
            self._free.set()

    def give(self) -> None:
        """Make this thread give way from now on, at each call of a function."""

        def pause(*_: object) -> None:
            if self._until and (left := self._until - time.monotonic()) > 0:
                self._free.wait(left)

        sys.settrace(pause)
