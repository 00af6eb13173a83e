"""Between a response and the tallies of its parts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bremsfit.response.direct import Tables
from bremsfit.response.sight import Split
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse, from_tallies
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.setup.plausibility import materials_of
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHT, SIGHTS, Job, Part

# They give a node's photons to a few per cent in each octave.
_MOST_HISTORIES = 200_000


def tables_of(driver: Driver) -> Tables:
    """Return the two tables as they stand."""
    sight = {(t - SIGHT, e): tally for t in SIGHTS for e, tally in driver.of(t).items()}
    return Tables(driver.of(PHOTONS), driver.split, sight)


def tabulate(setup: Description, tallies: dict[float, Any], **details: Any) -> AnyResponse:
    """Return the response of a setup's instrument; `details` are further attributes of it."""
    particle = setup.sections.source.particle
    if setup.channels:
        details |= {"particle": particle, "solid_angle": setup.solid_angle}
        return StackResponse.from_tallies(tallies, setup.channels, **details)
    details |= {"threshold": setup.threshold, "resolution": setup.resolution}
    return from_tallies(tallies, particle, **details)


def parts_of(tables: Tables, response: AnyResponse | None = None) -> dict[Part, Any]:
    """Return the tallies of two tables, and those of a response's general transport."""
    general = dict(zip(response.nodes.tolist(), response.tallies, strict=True)) if response else {}
    parts: dict[Part, Any] = {(GENERAL, node): tally for node, tally in general.items()}
    parts |= {(PHOTONS, node): tally for node, tally in tables.photons.items()}
    return parts | {(SIGHT + zone, e): tally for (zone, e), tally in tables.sight.items()}


def continuing(job: Job, stored: AnyResponse | None) -> Job:
    """Return the job that adds to a response. All its histories must leave out the same photons."""
    split: Split | bool = (stored.tables.split or False) if stored else True
    return replace(job, split=split)


def photons_behind(main: Driver) -> Driver | None:
    """Return the driver of the photons that leave a stack's target, if it has one."""
    job, goal = main.job, main.goal
    if not (job.channels and job.radiates) or job.analog:
        return None
    known = {(PHOTONS, node): tally for node, tally in main.of(PHOTONS).items()}
    histories = min(goal.histories or _MOST_HISTORIES, _MOST_HISTORIES)
    own = replace(job, key=f"{job.key}-photons", photons_only=True)
    return Driver(own, main.nodes, known, Goal(None, None, histories), main.seed, (PHOTONS,))


def describe(setup: Description, job: Job) -> dict[str, Any]:
    """Return what a response records of its setup and its physics."""
    info: dict[str, Any] = {
        "setup": setup.text,
        "setup_name": Path(setup.name).name,
        "materials": {each.label: each.composition for each in materials_of(setup.sections)},
        "method": "analog" if job.analog else "variance reduction",
        "physics": job.physics.constructor,
        "data": job.physics.data_label,
        "resolution_error": setup.resolution_error,
    }
    if isinstance(job.geometry, GdmlGeometry):
        info |= {"gdml": job.geometry.text, "gdml_modules": dict(job.geometry.modules)}
    return info
