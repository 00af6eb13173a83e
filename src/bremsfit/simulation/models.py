"""What only Geant4 can say of a geometry: GDML checks and export; and notices about it."""

import contextlib
import math
from dataclasses import replace
from typing import Any, TypeVar

from bremsfit.errors import InputError
from bremsfit.notices import Notice
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.geant4.physics import CUT_MM
from bremsfit.simulation.geant4.process import Geant4Died, Geant4Process
from bremsfit.simulation.job import Job
from bremsfit.simulation.particles import PHOTON

_BACKWARDS = math.cos(math.radians(90.5))
Described = TypeVar("Described", bound=Description)


def ask_geant4(setup: Description, method: str, *arguments: object) -> Any:
    """Build the setup in a process of its own and call one method of its `Station`."""
    with contextlib.closing(Geant4Process(replace(Job.of(setup), photons_only=True))) as process:
        try:
            return process.call(method, *arguments)
        except InputError as error:
            raise InputError(f"{setup.name}: {error}") from None
        except Geant4Died as error:
            if isinstance(setup.geometry, GdmlGeometry) and "system library" not in str(error):
                raise InputError(
                    f"{setup.name}: its GDML model cannot be used ({error}); mend the model"
                ) from None
            raise


def measured(setup: Described) -> Described:
    """Return a setup in whose GDML model Geant4 has measured a stack's channels, if it has any."""
    if (
        not isinstance(model := setup.geometry, GdmlGeometry)
        or not model.channels
        or model.elements
    ):
        return setup
    areas, depths, elements = ask_geant4(setup, "measure_channels")
    sizes = zip(model.channels, areas, depths, strict=True)
    channels = tuple(replace(channel, area=area, depth=depth) for channel, area, depth in sizes)
    model = replace(model, channels=channels, elements=tuple(elements))
    departures = tuple(
        replace(
            each,
            setups=(
                replace(each.setups[0], geometry=model),
                replace(each.setups[1], geometry=model),
            ),
        )
        for each in setup.departures
    )
    return replace(setup, geometry=model, departures=departures)


def check_model(setup: Description) -> list[Notice]:
    """Refuse a GDML model that Geant4 cannot use; return the notices about a setup's physics."""
    geometry, beam, notices = setup.geometry, Job.of(setup).beam, setup.notices
    if isinstance(geometry, GdmlGeometry):
        sight, target, regions = ask_geant4(setup, "inspect")
        if regions:
            finding = (
                f"the model's own regions ({', '.join(regions)}) are left out, with their cuts and "
                f"limits: the production cut is {CUT_MM:g} mm everywhere"
            )
            remedy = "check that your model does not rely on them"
            notices.append(Notice("gdml-regions-dropped", finding, remedy, inline=False))
    else:
        sight, target = geometry.sight, bool(geometry.target)
    backwards = beam.half_angle < math.pi and sight @ beam.axis < _BACKWARDS
    if target and beam.kind != PHOTON and (backwards or sight[2] < _BACKWARDS):
        finding = (
            "the detector looks at the target's front, where Geant4 gives 1.3 to 2.6 times the "
            "measured photons (2 MeV on aluminium, at 120 and 150 deg): the numbers of electrons "
            "may come out that much too low, and the temperatures off; no budget holds this"
        )
        remedy = "state this beside the result, or measure behind the target"
        notices.append(Notice("backward-view", finding, remedy, inline=False))
    return notices
