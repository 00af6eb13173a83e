"""Calls in a child process, for work that may crash, hang, print or hold the interpreter."""

import contextlib
import faulthandler
import functools
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from bremsfit.errors import BremsfitError

# The child imports the parent's own copy of bremsfit, and nothing else from that folder by choice.
_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); import bremsfit; "
    "sys.path.append(sys.path.pop(0)); from bremsfit.processes import _serve; _serve()"
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Windows has no sessions. It sends Ctrl-C and Ctrl-Break to all the processes of a console.
_OWN_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_LOW_PRIORITY = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)


class ChildDied(BremsfitError):
    """A child crashed, ran out of time or was killed. `log` is what it printed."""

    def __init__(self, status: int, log: str) -> None:
        super().__init__(status, log)
        self.status, self.log = status, log

    def __str__(self) -> str:
        return f"a child process died with status {self.status}"


class Child:
    """A Python process, with one thread of BLAS, that answers one call at a time.

    It never imports the user's script, ignores Ctrl-C, and ends when its parent does.

    Parameters
    ----------
    keeps
        Makes the object whose methods `call` can name. It runs in the child, on the first call.
    environment
        The child's whole environment, in place of ours.
    idle_seconds
        The child ends if it gets no call for this long.
    low_priority
        Whether the child gives way to other processes.
    logged
        Whether what the child prints is kept, which needs a temporary file.

    Examples
    --------
    >>> with contextlib.closing(Child(functools.partial(list, "abc"))) as child:
    ...     child.call("pop"), child.call("pop"), child.call(divmod, 7, 2, seconds=10)
    ('c', 'b', (3, 1))
    """

    def __init__(
        self,
        keeps: Callable[[], object] = object,
        *,
        environment: Mapping[str, str] = os.environ,
        idle_seconds: float | None = None,
        low_priority: bool = False,
        logged: bool = True,
    ) -> None:
        self._unsent = [pickle.dumps((keeps, idle_seconds))]
        self._log = tempfile.TemporaryFile() if logged else Path(os.devnull).open("w+b")  # noqa: SIM115
        self._read = 0
        self._process = subprocess.Popen(
            # -P: a user's file in the working folder must not shadow a library.
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[1])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**environment, **_ONE_THREAD},
            # The terminal's signals are for the parent, which saves first. A group of its own is
            # enough for that, and Linux heeds a priority only within one session.
            start_new_session=not low_priority,
            process_group=0 if low_priority else None,
            creationflags=_OWN_CONSOLE | _LOW_PRIORITY * low_priority,
        )
        if low_priority and sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PGRP, self._process.pid, 19)

    @property
    def alive(self) -> bool:
        """Whether the child is still running."""
        return self._process.poll() is None

    def call(
        self, target: Callable[..., Any] | str, *arguments: object, seconds: float | None = None
    ) -> Any:
        """Return the result of an importable function, or of the kept object's method of a name.

        Raises
        ------
        BremsfitError
            The one that the call raised. The child can be called again.
        ChildDied
            After any other error, a crash, a `kill`, or more than `seconds` in the call.
        """
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        self._unsent.append(pickle.dumps((target, arguments, seconds), pickle.HIGHEST_PROTOCOL))
        try:
            while self._unsent:
                _send(self._unsent.pop(0), requests)
            reply = pickle.load(replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise self._death() from None
        except BaseException:  # After Ctrl-C, the next call would get this one's reply.
            self.kill()
            self._process.wait()
            raise
        if isinstance(result := pickle.loads(reply), BremsfitError):
            raise result
        return result

    def printed(self) -> str:
        """Between calls: return what the child has printed since this was last asked."""
        self._log.seek(self._read)
        self._read += len(new := self._log.read())
        return new.decode(errors="replace").replace("\r\n", "\n")

    def kill(self) -> None:
        """End the child at once. Another thread may do this during a call."""
        self._process.kill()

    def close(self) -> None:
        """End the child, and free its pipes and its log."""
        self.kill()
        self._process.wait()
        for stream in filter(None, (self._process.stdin, self._process.stdout, self._log)):
            with contextlib.suppress(OSError):
                stream.close()

    def _death(self) -> ChildDied:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self.kill()
        return ChildDied(self._process.wait(), self.printed())


def allow(seconds: float | None) -> None:
    """In a child: give the call this long from now, even if it is stuck in a library's C code."""
    if seconds is None:
        faulthandler.cancel_dump_traceback_later()
    else:
        faulthandler.dump_traceback_later(seconds, exit=True)


def _send(pickled: bytes, pipe: Any) -> None:
    """Write a message that can be read whole without importing what is in it."""
    pickle.dump(pickled, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _listen(requests: BinaryIO, inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass requests on. The pipe closes when the parent dies, even in the middle of a call."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def _serve() -> None:
    """Be the child: answer each request with its result or its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes become private, so that printing goes to the log. Windows also deadlocks if a
    # library is loaded while another thread waits on standard input.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        keeps, idle_seconds = pickle.loads(inbox.get())
        kept = functools.cache(keeps)
        while True:
            target, arguments, seconds = pickle.loads(inbox.get(timeout=idle_seconds))
            allow(seconds)
            try:
                result = (getattr(kept(), target) if isinstance(target, str) else target)(
                    *arguments
                )
            except BremsfitError as error:
                result = error
            allow(None)
            _send(pickle.dumps(result, pickle.HIGHEST_PROTOCOL), replies)
            gc.collect(0)  # For a child that has turned the collector off during its calls.
    except BaseException:
        sys.excepthook(*sys.exc_info())
        sys.stderr.flush()
        os._exit(1)  # A library's destructors, such as Geant4's, are not safe after an error.
