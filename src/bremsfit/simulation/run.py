"""`simulate`: from a setup to a response, kept in a file that a later run adds to."""

import contextlib
import datetime
import math
import secrets
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bremsfit._version import __version__
from bremsfit.errors import BremsfitError, require_positive
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.response.direct import Tables
from bremsfit.response.notices import NOTICES_KEY, record
from bremsfit.response.table import AnyResponse, Response
from bremsfit.setup.description import Description
from bremsfit.simulation.cluster import cluster_pool
from bremsfit.simulation.driver import Driver, Goal, NoWorkers
from bremsfit.simulation.geant4.physics import choose_physics
from bremsfit.simulation.grids import choose_nodes, crystal_grid, stack_grid
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHTS, Job
from bremsfit.simulation.models import check_model, measured, passed_on
from bremsfit.simulation.notices import run_notices
from bremsfit.simulation.storage import earlier_photons, read_setup, sole_writer, stored_response
from bremsfit.simulation.tables import (
    continuing,
    describe,
    parts_of,
    photons_behind,
    tables_of,
    tabulate,
)
from bremsfit.simulation.variations import Variations, side_share
from bremsfit.simulation.workers import Pool, cores, local_pool

_USUAL_SECONDS = 120.0
_DEFAULT_GOAL = Goal(precision=0.02, seconds=_USUAL_SECONDS, histories=None)
_REUSING_GOAL = Goal(precision=0.02, seconds=_USUAL_SECONDS / 3, histories=None)
# A stack's precision is that of whole signals, and should vanish beside a plate's 5 % or more.
_STACK_GOAL = Goal(precision=0.005, seconds=_USUAL_SECONDS, histories=None)
# The share of the time for the photons that leave a stack's target.
_PHOTONS_SHARE = 0.06
_SAVE_SECONDS = 2.0
_MOST_WORKERS = 1024
_SETTINGS = (
    "geant4",
    "cut_mm",
    "cuts",
    "fluorescence",
    "general_process",
    "apply_cuts",
    "bins_a_decade",
)


def simulate(
    setup: Description | PathLike,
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
    photons_from: AnyResponse | PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[float | None], None] | None = None,
) -> AnyResponse:
    """Tabulate a setup's response with Geant4.

    Parameters
    ----------
    setup, path
        The setup, or a response that holds it; and the file to keep the response in. A response
        that is there is added to.
    energies
        The nodes in keV, or "default" or "paper". By default those of the file's last run.
    precision, seconds, histories
        Stop at this relative error of each node, after this wall time, or at this number of
        histories per node, whichever comes first. With none of them: 2 % or two minutes.
        For a stack the error is that of each channel's signal, and the default is 0.5 %.
    workers, scheduler
        The number of local workers (by default one per core), or the address of a Dask scheduler.
    seed
        With `histories`, a seed gives the same table for any number of workers.
    analog
        Use plain Geant4, with no variance reduction.
    physics, geant4_data
        The EM physics list, and the folder of the full Geant4 data sets.
    photons_from
        An earlier response with the same source, target and angle of view. Its table of the photons
        that leave the target is taken over, and the default time is then 40 s.
    overwrite
        Replace the file instead of adding to it.
    progress
        Called often with the estimated seconds left, or None while that is unknown.

    Returns
    -------
    A `Response`, or for a stack a `StackResponse`.
    `response.info["warnings"]` says what fell short.
    """
    started = time.monotonic()
    setup = measured(setup if isinstance(setup, Description) else read_setup(setup))
    usual = _STACK_GOAL if setup.channels else _REUSING_GOAL if photons_from else _DEFAULT_GOAL
    goal = _goal(precision, seconds, histories) or usual
    require_positive("workers", workers, below=_MOST_WORKERS + 1)
    require_positive("seed", seed, zero=True)
    seed = secrets.randbits(48) if seed is None else seed
    job = Job.of(setup, choose_physics(physics, geant4_data), analog=analog)
    info = describe(setup, job)
    info["flags"] = ["--physics", physics] * (physics != "standard")
    info["flags"] += ["--geant4-data", str(geant4_data)] * (geant4_data is not None)
    taken = {} if photons_from is None else earlier_photons(photons_from, setup, info)
    if path is not None:
        outputs.check(path, outputs.RESPONSE, force=overwrite)
    with sole_writer(path):
        stored = None if overwrite else stored_response(path, setup, info)
        asked = stored.info["nodes"] if stored else "default"
        default = stack_grid(setup) if setup.channels else crystal_grid(setup.threshold)
        nodes = choose_nodes(asked if energies is None else energies, default)
        record(info, NOTICES_KEY, check_model(setup))
        known = parts_of(Tables(taken)) | (parts_of(stored.tables, stored) if stored else {})
        tables = (GENERAL,) if setup.channels or analog else (GENERAL, PHOTONS, *SIGHTS)
        driver = Driver(continuing(job, stored), nodes, known, goal, seed, tables)
        run = _Run(setup, path, info, stored, driver, started)
        try:
            with cluster_pool(scheduler) if scheduler else local_pool(workers or cores()) as pool:
                run.work(pool, progress)
        except BaseException as error:
            kept = "nothing was simulated"
            try:
                if driver.complete and run.finish() and path is not None:
                    kept = f"the work so far is in {path}"
            except outputs.NotReplaced:
                raise  # It says where the work is.
            except BremsfitError:
                pass
            if isinstance(error, NoWorkers):
                raise BremsfitError(f"{error}; {kept}; start some and run again") from None
            raise
        return run.finish()


class _Run:
    """The table of one call of `simulate`, and then the sides of the setup's errors."""

    def __init__(
        self,
        setup: Description,
        path: PathLike | None,
        info: dict[str, Any],
        stored: AnyResponse | None,
        driver: Driver,
        started: float,
    ) -> None:
        self._setup, self._path, self._info, self._driver = setup, path, info, driver
        self._earlier = stored.info if stored else {}
        self._variations = Variations(setup, driver, stored.variations if stored else ())
        self._photons = photons_behind(driver)
        self._started = self._next_save = started
        self._date = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")

    def work(self, pool: Pool, progress: Callable[[float | None], None] | None) -> None:
        """Simulate until the goal is met, and save every few seconds."""
        seconds, share = self._driver.goal.seconds or math.inf, side_share(self._setup)
        deadline = self._started + seconds

        def report(work_left: float) -> None:
            now = time.monotonic()
            if self._path is not None and now >= self._next_save and self._driver.complete:
                with contextlib.suppress(outputs.NotReplaced):  # The next save may succeed.
                    self.snapshot().write(self._path, overwrite=True)
                self._next_save = now + max(_SAVE_SECONDS, 30 * (time.monotonic() - now))
            left = min(math.inf if share else work_left, deadline - now)
            if progress:
                progress(max(left, 0) if math.isfinite(left) else None)

        if photons := self._photons:
            goal = self._driver.goal
            whole = goal.seconds or (math.inf if goal.histories else _USUAL_SECONDS)
            photons.run(pool, self._started + _PHOTONS_SHARE * whole, report)
            self._driver.tallies |= photons.tallies
        self._driver.run(pool, self._started + (1 - share) * seconds, report)
        for driver, until in self._variations.schedule(deadline):
            if time.monotonic() < deadline:
                driver.run(pool, until, report)

    def finish(self) -> AnyResponse:
        """Write the response and return it. If its file is in use, it is written beside that."""
        response = self.snapshot()
        if self._path is not None:
            try:
                response.write(self._path, overwrite=True)
            except outputs.NotReplaced as error:
                file = Path(self._path)
                response.write(spare := file.with_stem(f"{file.stem}-{secrets.token_hex(2)}"))
                raise outputs.NotReplaced(
                    f"{error}. The whole response is in {spare}, which you can rename"
                ) from None
        return response

    def snapshot(self) -> AnyResponse:
        """Return the response as it stands."""
        driver, earlier, setup = self._driver, self._earlier, self._setup
        known = driver.settings or earlier
        settings = {key: value for key, value in known.items() if key in _SETTINGS}
        run = {"date": self._date, "seed": driver.seed, "bremsfit": __version__}
        run |= {"seconds": round(time.monotonic() - self._started, 1), "geant4": settings["geant4"]}
        reduction = {
            f"{energy:.4g}": plan.summary()
            for (table, energy), plan in sorted(driver.plans.items())
            if table == GENERAL and not setup.channels
        }
        variations, unfinished = self._variations.tables()
        info = self._info | settings
        info |= {
            "bremsfit": __version__,
            "tricks": {**earlier.get("tricks", {}), **reduction},
            "nodes": sorted({*driver.nodes, *earlier.get("nodes", [])}),
            "runs": [*earlier.get("runs", []), run],
            "untabulated_errors": unfinished,
        }
        if "gdml" in info:
            record(info, NOTICES_KEY, passed_on(driver.warnings.values(), "followed particles in"))
        path = None if self._path is None else Path(self._path)
        response = tabulate(
            setup,
            driver.complete,
            info=info,
            variations=variations,
            path=path,
            tables=tables_of(driver),
        )
        lasting = (
            response.notices(setup.threshold)
            if isinstance(response, Response)
            else response.notices()
        )
        lenient = any(driver.goal is goal for goal in (_DEFAULT_GOAL, _REUSING_GOAL, _STACK_GOAL))
        record(info, "warnings", [*run_notices(driver, response, lenient=lenient), *lasting])
        return response


def _goal(precision: float | None, seconds: float | None, histories: int | None) -> Goal | None:
    require_positive("precision", precision, below=1, example="0.02 for 2 %")
    require_positive("seconds", seconds)
    require_positive("histories", histories, below=2**62)
    return Goal(precision, seconds, histories) if precision or seconds or histories else None
