"""The child process: builds one station and answers calls until its parent goes."""

import gc
import os
import pickle
import queue
import sys
import threading
from typing import Any, BinaryIO

from bremsfit.errors import BremsfitError

# A cluster's worker outlives a client that was killed; its engines should not.
_IDLE_SECONDS = 900


def _listen(requests: BinaryIO, inbox: "queue.SimpleQueue[Any]") -> None:
    """Pass requests on. The pipe closes when the parent dies, even in the middle of a run."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    """Answer each (method, arguments) with its result or its error."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever Geant4 prints goes to the log.
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # Windows deadlocks if a library is loaded while another thread waits on standard input.
    from bremsfit.simulation.geant4.engine import Engine
    from bremsfit.simulation.station import Station

    threading.Thread(target=_listen, args=(sys.stdin.buffer, inbox), daemon=True).start()
    gc.disable()  # The callbacks make no cycles, and looking for some takes a tenth of the time.
    job, station = inbox.get(), None
    while True:
        method, arguments = inbox.get(timeout=_IDLE_SECONDS)
        try:
            station = station or Station(job, Engine(job.geometry, job.physics))
            result = getattr(station, method)(*arguments)
        except BremsfitError as error:
            result = error
        pickle.dump(result, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        gc.collect(0)


if __name__ == "__main__":
    try:
        serve()
    except BaseException:
        sys.excepthook(*sys.exc_info())
        sys.stderr.flush()
        os._exit(1)  # Geant4's destructors are not safe after an error.
