"""Running batches: on threads here, or on a Dask cluster. Each drives its own Geant4 processes."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bremsfit._version import __version__
from bremsfit.errors import BremsfitError, InputError
from bremsfit.response.tally import FOLDS, Tally, deposit_edges
from bremsfit.simulation.particles import KINDS
from bremsfit.simulation.station import Job, Plan, Station
from bremsfit.simulation.survey import survey

_lock = threading.Lock()
_idle: list[Station] = []
_busy: list[Station] = []
_released: set[str] = set()


@dataclass(frozen=True)
class Batch:
    """Some histories of one node. Its result depends on these fields and on nothing else."""

    energy: float
    index: int
    count: int
    seed: int
    plan: Plan


def batch_size(plan: Plan, index: int) -> int:
    """Start small, so that every node soon has a figure, and grow to about a second."""
    return math.ceil(0.04 * 2.0 ** min(index, 4) / plan.seconds)


@contextlib.contextmanager
def _station(job: Job) -> Iterator[Station]:
    with _lock:
        if job.key in _released:
            raise BremsfitError("the run has ended")
        station = next((known for known in _idle if known.job.key == job.key), None)
        if station:
            _idle.remove(station)
        _busy.append(station := station or Station(job))
    reusable = False
    try:
        yield station
        reusable = True
    finally:
        with _lock:
            _busy.remove(station)
            if reusable and job.key not in _released:
                _idle.append(station)
            else:
                station.close()


def plan_node(job: Job, energy: float) -> tuple[Plan, str]:
    """Return the plan for an energy, and the version of the Geant4 that made it."""
    with _station(job) as station:
        return survey(station, energy), station.version()


def run_batch(job: Job, batch: Batch) -> Tally:
    """Simulate and tally one batch."""
    rng = np.random.default_rng([batch.seed, round(1000 * batch.energy), batch.index])
    with _station(job) as station:
        before = station.cpu_seconds + time.thread_time()
        hits = station.run(np.full(batch.count, batch.energy), batch.plan, rng)
        return Tally.score(
            deposit_edges(batch.energy, KINDS[job.beam.kind]),
            hits.deposit,
            hits.weight,
            hits.history,
            count=batch.count,
            first_fold=int(rng.integers(FOLDS)),
            cpu_seconds=station.cpu_seconds + time.thread_time() - before,
        )


def release(key: str) -> None:
    """End the Geant4 processes of a run, busy or not."""
    with _lock:
        _released.add(key)
        for station in _busy:
            if station.job.key == key:
                station.kill()
        for station in [known for known in _idle if known.job.key == key]:
            _idle.remove(station)
            station.close()


@dataclass(frozen=True)
class Pool:
    """An executor, and a function that says how many batches it can take at once."""

    executor: Executor
    slots: Callable[[], int]


@contextlib.contextmanager
def local_pool(job: Job, workers: int) -> Iterator[Pool]:
    """Yield a pool of threads, and end its processes afterwards."""
    with ThreadPoolExecutor(workers) as executor:
        try:
            yield Pool(executor, lambda: workers)
        finally:
            release(job.key)


def _installed_version() -> str:
    return __version__


@contextlib.contextmanager
def cluster_pool(job: Job, address: str) -> Iterator[Pool]:
    """Yield the workers of a Dask scheduler. Workers may come and go during the run."""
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

    def slots() -> int:
        try:
            return max(int(sum(client.nthreads().values())), 1)
        except Exception as error:
            raise BremsfitError(f"the scheduler at {address} is gone ({error})") from None

    with client:
        for worker, version in client.run(_installed_version, on_error="return").items():
            if version != __version__ and not isinstance(version, OSError):
                raise InputError(
                    f"the Dask worker {worker} needs bremsfit {__version__}; install it"
                )
        try:
            yield Pool(client.get_executor(pure=False), slots)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.run(release, job.key, on_error="ignore")
