"""`simulate`: from a setup to a response, kept in a file that a later run adds to."""

import contextlib
import datetime
import hashlib
import math
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from bremsfit._version import __version__
from bremsfit.errors import BremsfitError, InputError, require_positive
from bremsfit.files import PathLike, require_writable
from bremsfit.response.table import Response, from_tallies
from bremsfit.response.tally import deposit_edges
from bremsfit.setup.description import Setup, first_difference
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.allocation import heavy_band
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.geant4.data import cache_folder
from bremsfit.simulation.geant4.physics import CUT_MM, Physics, choose_physics
from bremsfit.simulation.grids import choose_nodes
from bremsfit.simulation.models import check_model
from bremsfit.simulation.particles import KINDS
from bremsfit.simulation.source import Beam
from bremsfit.simulation.station import Job
from bremsfit.simulation.workers import cluster_pool, local_pool

_DEFAULT_GOAL = Goal(precision=0.02, seconds=300.0, histories=None)
_SAVE_SECONDS = 2.0
_MOST_WORKERS = 1024


def simulate(
    setup: Setup | PathLike,
    path: PathLike | None = None,
    *,
    energies: str | Iterable[float] | None = None,
    precision: float | None = None,
    seconds: float | None = None,
    histories: int | None = None,
    workers: int | None = None,
    seed: int | None = None,
    analog: bool = False,
    scheduler: str | None = None,
    physics: str = "standard",
    geant4_data: PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[float | None], None] | None = None,
) -> Response:
    """Tabulate a setup's response with Geant4.

    Parameters
    ----------
    setup, path
        The setup, and the file to keep the response in. A response that is there is added to.
    energies
        The nodes in keV, or "default" or "paper". By default those of the file's last run.
    precision, seconds, histories
        Stop at this relative error of each node, after this wall time, or at this number of
        histories a node, whichever comes first. With none of them: 2 % or five minutes.
    workers, scheduler
        The number of local workers (by default one a core), or the address of a Dask scheduler.
    seed
        With `histories`, a seed gives the same table for any number of workers.
    analog
        Use plain Geant4, with no variance reduction.
    physics, geant4_data
        The EM physics list, and the folder of the full Geant4 data sets.
    overwrite
        Replace the file instead of adding to it.
    progress
        Called often with the estimated seconds left, or None while that is unknown.

    Returns
    -------
    The response. `response.info["warnings"]` says what fell short.
    """
    started = time.monotonic()
    setup = setup if isinstance(setup, Setup) else Setup.read(setup)
    goal = _goal(precision, seconds, histories)
    require_positive("workers", workers, below=_MOST_WORKERS + 1)
    require_positive("seed", seed, zero=True)
    seed = secrets.randbits(48) if seed is None else seed
    job = make_job(setup, choose_physics(physics, geant4_data), analog=analog)
    info = _describe(setup, job)
    with _sole_writer(path):
        stored = None if overwrite else _stored(path, setup, info)
        earlier = stored.info if stored else {}
        nodes = choose_nodes(earlier.get("nodes", "default") if energies is None else energies)
        check_model(setup)
        tallies = {}
        if stored:
            tallies = dict(zip(stored.electron_energies.tolist(), stored._tallies, strict=True))
        driver = Driver(job, nodes, tallies, goal, seed)
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")

        def snapshot() -> Response:
            run = {"date": now, "seed": seed, "seconds": round(time.monotonic() - started, 1)}
            run |= {"bremsfit": __version__, "geant4": driver.geant4 or earlier.get("geant4")}
            details = info | {key: run[key] for key in ("bremsfit", "geant4")}
            details |= {"nodes": sorted({*nodes, *earlier.get("nodes", [])})}
            details |= {"runs": [*earlier.get("runs", []), run]}
            details |= {"warnings": _shortfalls(driver, goal, KINDS[job.beam.kind])}
            readout = {"threshold": setup.threshold, "resolution": setup.resolution}
            response = from_tallies(tallies, KINDS[job.beam.kind], info=details, **readout)
            if path is not None:
                response.write(path, overwrite=True)
            return response

        next_save = time.monotonic()

        def report(seconds_left: float | None) -> None:
            nonlocal next_save
            if path is not None and tallies and (before := time.monotonic()) >= next_save:
                snapshot()
                next_save = before + max(_SAVE_SECONDS, 30 * (time.monotonic() - before))
            if progress:
                progress(seconds_left)

        pool = cluster_pool(job, scheduler) if scheduler else local_pool(job, workers or _cores())
        try:
            with pool as open_pool:
                driver.run(open_pool, started, report)
        except BaseException:
            if tallies:
                with contextlib.suppress(BremsfitError):
                    snapshot()
            raise
        return snapshot()


def make_job(setup: Setup, physics: Physics, *, analog: bool) -> Job:
    """Gather what a worker needs to know."""
    source = setup._sections.source
    angles = source.half_angle, source.spread, source.tilt, source.azimuth
    beam = Beam(KINDS.index(source.particle), *map(math.radians, angles))
    return Job(secrets.token_hex(8), setup._geometry, beam, physics, analog)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _goal(precision: float | None, seconds: float | None, histories: int | None) -> Goal:
    require_positive("precision", precision, below=1, example="0.02 for 2 %")
    require_positive("seconds", seconds)
    require_positive("histories", histories, below=2**62)
    return (
        Goal(precision, seconds, histories) if precision or seconds or histories else _DEFAULT_GOAL
    )


def _describe(setup: Setup, job: Job) -> dict[str, Any]:
    info: dict[str, Any] = {
        "setup": setup.text,
        "setup_name": Path(setup.name).name,
        "method": "analog" if job.analog else "variance reduction",
        "physics": job.physics.constructor,
        "data": job.physics.data_label,
        "cut_mm": CUT_MM,
    }
    if isinstance(job.geometry, GdmlGeometry):
        info["gdml"] = job.geometry.text
    return info


@contextlib.contextmanager
def _sole_writer(path: PathLike | None) -> Iterator[None]:
    """Two runs on one file would each drop the other's work. The lock dies with its process."""
    if path is None:
        yield
        return
    name = hashlib.sha256(os.fsencode(require_writable(path).resolve())).hexdigest()[:24]
    lock = filelock.FileLock(cache_folder() / f"{name}.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing it; wait, or name another file") from None
    except OSError:  # A cache that is read-only, or has no locks, is no reason to refuse a run.
        pass
    try:
        yield
    finally:
        lock.release()


def _stored(path: PathLike | None, setup: Setup, info: dict[str, Any]) -> Response | None:
    """Return the response that is there, if this run may add to it."""
    if path is None or not Path(path).exists() or not Path(path).stat().st_size:
        return None
    fix = "name another file, or replace this one with --force"
    try:
        stored = Response.read(path)
    except InputError:
        raise InputError(f"{path}: it exists and cannot be read as a response; {fix}") from None
    if not stored._tallies:
        raise InputError(f"{path}: an imported table cannot be added to; {fix}")
    if change := first_difference(setup, stored.info["setup"], stored.info.get("gdml", "")):
        raise InputError(f"{path}: it was made for another setup: {change}; {fix}")
    for key in ("method", "physics", "data", "cut_mm"):
        if stored.info[key] != info[key]:
            raise InputError(
                f"{path}: its {key} was {stored.info[key]} and is now {info[key]}; {fix}"
            )
    return stored


def _listed(nodes: Iterable[float]) -> str:
    words = [f"{node:g}" for node in nodes]
    return ", ".join(words[:8]) + (f" and {len(words) - 8} more" if len(words) > 8 else "") + " keV"


def _shortfalls(driver: Driver, goal: Goal, particle: str) -> list[str]:
    allocation, found = driver.allocation, []
    nodes, begun = allocation.nodes, allocation.batches > 0
    matters = allocation.relevance() > 0.3
    if not begun.all():
        found.append(f"no time was left for {_listed(nodes[~begun])}; run again to add them")
    if goal.precision and (short := begun & allocation.unfinished(goal.precision)).any():
        worst = int(np.argmax(np.where(short, allocation.errors(), 0)))
        found.append(
            f"the budget ended before a precision of {100 * goal.precision:g} % was reached at "
            f"{short.sum()} of {len(nodes)} nodes (worst: {100 * allocation.errors()[worst]:.2g} % "
            f"at {nodes[worst]:g} keV); run again to go on"
        )
    tallies = {node: driver.tallies[node] for node in nodes[begun & matters].tolist()}
    if empty := [node for node, tally in tallies.items() if not tally.hits.any()]:
        found.append(f"nothing reached the crystal at {_listed(empty)}; the zero is no measurement")
    bands = {node: heavy_band(tallies[node], deposit_edges(node, particle)) for node in tallies}
    if heavy := [(node, *band) for node, band in bands.items() if band]:
        places = "; ".join(
            f"{low:g} to {high:g} keV at node {node:g}" for node, low, high in heavy[:3]
        )
        found.append(
            f"a few heavy histories dominate {len(heavy)} bands of deposit ({places}), "
            "whose errors are therefore rough; run longer"
        )
    return found
