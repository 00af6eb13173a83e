"""Short simulations of a station, for its design. They are kept in the user's cache."""

import contextlib
import hashlib
import math
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bremsfit._version import __version__
from bremsfit.arrays import Floats
from bremsfit.errors import BremsfitError
from bremsfit.response.composition import Spectrum
from bremsfit.response.direct import Tables
from bremsfit.response.origins import exponential, usual_temperature
from bremsfit.response.stack import StackResponse
from bremsfit.response.stack_composition import coarser
from bremsfit.response.table import Response, read_crystal_response
from bremsfit.response.tally import deposit_edges
from bremsfit.setup.description import Description, beside_the_sight, first_difference
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.geant4.data import cache_folder
from bremsfit.simulation.grids import crystal_grid, stack_grid
from bremsfit.simulation.job import PHOTONS, Job
from bremsfit.simulation.models import measured
from bremsfit.simulation.run import simulate
from bremsfit.simulation.tables import continuing, describe, parts_of, tables_of, tabulate
from bremsfit.simulation.workers import cores, local_pool

# Photons are grouped in steps of 7 % in energy. Fifty in each group are fired at the crystal.
GROUP_EDGES = np.geomspace(15, 50_000, 121)
FIRED_EDGES = np.geomspace(15, 50_000, 120 * 50 + 1)
# The cache keeps this many runs of about 2 MB: of stations with one target, and in all.
_KEPT_OF_ONE, _KEPT = 4, 24
# They give the photons of a whole spectrum to about 5 %.
_FIRST_HISTORIES = 200
# A stack is simulated for some seconds, up to some times, until its signals have about this error.
_STACK_SECONDS, _STACK_ROUNDS, _STACK_ERROR = 20.0, 4, 0.12
Kept = TypeVar("Kept", bound=Response | StackResponse)


def middles(edges: Floats) -> Floats:
    """Return the geometric means of neighbouring edges."""
    return np.asarray(np.sqrt(edges[1:] * edges[:-1]))


def _family(setup: Description) -> str:
    """Return the start of the names of all runs that differ from a setup only in its sight."""
    return hashlib.sha256(f"{__version__} {beside_the_sight(setup)}".encode()).hexdigest()[:16]


def is_of(run: Response, setup: Description) -> bool:
    """Whether a run simulated just this setup."""
    return not first_difference(setup, run.info["setup"], run.info.get("gdml", ""))


def kept_runs(setup: Description) -> Iterator[Response]:
    """Yield the earlier runs that differ from a setup in no more than its line of sight."""
    for path in sorted((cache_folder() / "design").glob(f"{_family(setup)}-*.h5")):
        with contextlib.suppress(BremsfitError):
            yield read_crystal_response(path)


def _nodes(setup: Description) -> list[float]:
    return sorted(crystal_grid(setup.threshold)[::-2])


def first_look(setup: Description) -> Response:
    """Return an empty table with all that a model of the line of sight needs, in a few seconds."""
    job, nodes = replace(Job.of(setup), photons_only=True), _nodes(setup)
    goal = Goal(None, None, _FIRST_HISTORIES)
    driver = Driver(job, nodes, {}, goal, secrets.randbits(48), (PHOTONS,))
    info = _run(driver, setup, {}, math.inf, lambda _: None)
    edges = deposit_edges(nodes[-1], particle := setup.sections.source.particle)
    empty = np.zeros((len(nodes), len(edges) - 1))
    return Response(
        np.array(nodes), edges, empty, empty, particle=particle, info=info, tables=tables_of(driver)
    )


def short_run(
    setup: Description,
    earlier: Sequence[Response],
    spectra: Sequence[Spectrum],
    deadline: float,
    progress: Callable[[float], None],
) -> Response:
    """Simulate a setup on a coarse grid until a deadline, for the counts of some spectra.

    It adds to an earlier run of the same setup, and takes the target's photons from any other.
    For a setup of parts, `info` also has what a model of the line of sight needs:
    "attenuation", in cm2/g by (Z - 1, group); and "deposits", the keV of each photon fired.
    """
    stored = next((run for run in earlier if run.tallies and is_of(run, setup)), None)
    tables = [Tables(run.tables.photons) for run in earlier] or [Tables()]
    best = max(tables, key=lambda own: sum(tally.count for tally in own.photons.values()))
    known = (parts_of(stored.tables, stored) if stored else {}) | parts_of(best)
    goal = Goal(None, deadline - time.monotonic(), None, tuple(spectra))
    driver = Driver(
        continuing(Job.of(setup), stored), _nodes(setup), known, goal, secrets.randbits(48)
    )
    info = _run(driver, setup, earlier[0].info if earlier else {}, deadline, progress)
    response = tabulate(setup, driver.complete, info=info, tables=tables_of(driver))
    assert isinstance(response, Response)
    new = cache_folder() / "design" / f"{_family(setup)}-{secrets.token_hex(4)}.h5"
    return _keep(response, stored.path if stored and stored.path else new)


def _run(
    driver: Driver,
    setup: Description,
    earlier: Mapping[str, Any],
    deadline: float,
    progress: Callable[[float], None],
) -> dict[str, Any]:
    """Simulate, and return the response's `info`."""
    job, info = driver.job, {**earlier, **describe(setup, driver.job)}
    with local_pool(cores()) as pool:
        tasks = {}
        if isinstance(setup.geometry, Geometry) and not earlier:
            tasks["deposits"] = pool.submit(job, "crystal_deposits", middles(FIRED_EDGES))
            tasks["attenuation"] = pool.submit(job, "mass_attenuation", middles(GROUP_EDGES))
        driver.run(pool, deadline, progress)
        info |= {key: pool.result(task).value.round(5).tolist() for key, task in tasks.items()}
    return info | driver.settings


def short_stack_run(
    setup: Description, progress: Callable[[float | None], None] | None
) -> StackResponse:
    """Return a stack's table on every second node, from the cache or from a short simulation."""
    model = getattr(setup.geometry, "text", "")
    name = hashlib.sha256(f"{__version__} {setup.sections!r} {model}".encode()).hexdigest()[:16]
    path = cache_folder() / "design" / f"{name}-stack.h5"
    with contextlib.suppress(BremsfitError):
        if isinstance(kept := Response.read(path), StackResponse):
            return kept
    nodes = np.array(stack_grid(setup := measured(setup)))
    plain, coarse = replace(setup, departures=()), nodes[coarser(nodes)]
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(_STACK_ROUNDS):
            found = simulate(
                plain,
                Path(folder) / "stack.h5",
                energies=coarse,
                seconds=_STACK_SECONDS,
                progress=progress,
            )
            assert isinstance(found, StackResponse)
            if len(found.nodes) == len(coarse):
                values, errors = found.compose(exponential(coarse, usual_temperature(coarse)))
                if np.median(errors - _STACK_ERROR * values) < 0:
                    break
    assert isinstance(found, StackResponse)
    return _keep(found, path)


def _keep(response: Kept, path: Path) -> Kept:
    """Write a run, and delete the oldest. A cache that cannot be written only costs time."""
    with contextlib.suppress(OSError, BremsfitError):
        path.parent.mkdir(parents=True, exist_ok=True)
        response.write(path, overwrite=True)
        for pattern, kept in ((f"{path.stem.split('-')[0]}-*.h5", _KEPT_OF_ONE), ("*.h5", _KEPT)):
            for old in sorted(path.parent.glob(pattern), key=lambda p: -p.stat().st_mtime)[kept:]:
                old.unlink()
    return replace(response, path=path)
