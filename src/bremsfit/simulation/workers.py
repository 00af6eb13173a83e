"""Running tasks: on threads here, or on a Dask cluster. Each thread drives a Geant4 process."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from bremsfit.errors import BremsfitError
from bremsfit.simulation.geant4.process import Geant4Process, Geant4Warning
from bremsfit.simulation.job import Job

_lock = threading.Lock()
_idle: list[Geant4Process] = []
_busy: list[Geant4Process] = []
_released: set[str] = set()


@contextlib.contextmanager
def _process(job: Job) -> Iterator[Geant4Process]:
    with _lock:
        if job.key in _released:
            raise BremsfitError("the run has ended")
        process = next((known for known in _idle if known.job.key == job.key), None)
        if process:
            _idle.remove(process)
        _busy.append(process := process or Geant4Process(job))
    reusable = False
    try:
        yield process
        reusable = True
    finally:
        with _lock:
            _busy.remove(process)
            if reusable and job.key not in _released:
                _idle.append(process)
            else:
                process.close()


class Answer(NamedTuple):
    """The result of a call, and what Geant4 warned of during it."""

    value: Any
    warnings: list[Geant4Warning]


def ask(job: Job, method: str, *arguments: object) -> Answer:
    """Call a method of the job's `Station`, in a process that is kept for the next call."""
    with _process(job) as process:
        process.warnings()  # Those of a new process are about the model, which has been checked.
        return Answer(process.call(method, *arguments), process.warnings())


def release(key: str) -> None:
    """End the Geant4 processes of a job, busy or not."""
    with _lock:
        _released.add(key)
        for process in _busy:
            if process.job.key == key:
                process.kill()
        for process in [known for known in _idle if known.job.key == key]:
            _idle.remove(process)
            process.close()


@dataclass(frozen=True)
class Pool:
    """Workers.

    Attributes
    ----------
    submit, result
        The first starts `ask` with some arguments; the second turns its future into its result.
    slots
        Says how many tasks can run at once just now, which may be none.
    release
        Ends the processes of a job.
    """

    submit: Callable[..., Future[Any]]
    result: Callable[[Future[Any]], Answer]
    slots: Callable[[], int]
    release: Callable[[str], None]


def cores() -> int:
    """Return the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Yield a pool of threads."""
    with ThreadPoolExecutor(workers) as threads:
        yield Pool(
            lambda *task: threads.submit(ask, *task), Future.result, lambda: workers, release
        )
