"""The workers of a Dask scheduler, which may come and go during a run."""

import contextlib
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from bremsfit._version import __version__
from bremsfit.errors import BremsfitError, InputError
from bremsfit.simulation import workers

_REMINDER_SECONDS = 60


def _courier() -> Callable[[str, bytes], tuple[str, bytes]]:
    """Return the function that runs a pickled call on a worker.

    Being local, it is sent whole and not by its name. So the scheduler needs no bremsfit, and a
    worker with none, or with another version, can still say so.
    """

    def call(wanted: str, task: bytes) -> tuple[str, bytes]:
        import pickle
        import socket

        try:
            from bremsfit import __version__ as installed
        except ImportError:
            installed = "none"
        if installed != wanted:
            return f"a Dask worker on {socket.gethostname()} has {installed}", b""
        function, *arguments = pickle.loads(task)
        try:
            return "", pickle.dumps(function(*arguments))
        except Exception as error:  # As bytes, which the scheduler need not understand.
            return "", pickle.dumps(error)

    return call


def _result(future: Future[tuple[str, bytes]]) -> Any:
    unfit, pickled = future.result()
    if unfit:
        raise InputError(f"{unfit} for its version of bremsfit; install {__version__} there")
    if isinstance(result := pickle.loads(pickled), Exception):
        raise result
    return result


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install the extra: bremsfit[cluster]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    ours = "{}.{}.".format(*sys.version_info)
    if not (theirs := client.get_versions()["scheduler"]["packages"]["python"]).startswith(ours):
        client.close()
        raise InputError(f"the scheduler at {address} has Python {theirs}; start it with {ours}x")
    return client


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator[workers.Pool]:
    """Yield the workers of a Dask scheduler."""
    client, courier, remind = _connect(address), _courier(), 0.0

    def slots() -> int:
        nonlocal remind
        try:
            count = int(sum(client.nthreads().values()))
        except Exception as error:
            raise BremsfitError(f"the scheduler at {address} is gone ({error})") from None
        if count:
            remind = 0.0
        elif time.monotonic() >= remind:
            remind = time.monotonic() + _REMINDER_SECONDS
            logging.getLogger("bremsfit").warning(
                "the scheduler at %s has no workers; waiting for `dask worker %s`", address, address
            )
        return count

    def submit(*task: object) -> Future[Any]:
        future: Future[Any] = executor.submit(
            courier, __version__, pickle.dumps((workers.ask, *task))
        )
        return future

    def release(key: str) -> None:
        if client.status == "running":
            with contextlib.suppress(OSError):
                task = pickle.dumps((workers.release, key))
                client.run(courier, __version__, task, on_error="ignore")

    with client:
        executor = client.get_executor(pure=False)
        yield workers.Pool(submit, _result, slots, release)
