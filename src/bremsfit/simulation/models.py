"""What only Geant4 can say of a geometry: GDML checks and export; and notices about it."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from bremsfit.errors import InputError
from bremsfit.notices import Notice
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.geant4.process import Geant4Died, Geant4Process, Geant4Warning
from bremsfit.simulation.job import Job
from bremsfit.simulation.particles import PHOTON

_BACKWARDS = math.cos(math.radians(90.5))
Described = TypeVar("Described", bound=Description)


@contextlib.contextmanager
def _built(setup: Description) -> Iterator[Geant4Process]:
    with contextlib.closing(Geant4Process(replace(Job.of(setup), photons_only=True))) as process:
        try:
            yield process
        except InputError as error:
            raise InputError(f"{setup.name}: {error}") from None
        except Geant4Died as error:
            if isinstance(setup.geometry, GdmlGeometry) and "system library" not in str(error):
                raise InputError(
                    f"{setup.name}: its GDML model cannot be used ({error}); mend the model"
                ) from None
            raise


def ask_geant4(setup: Description, method: str, *arguments: object) -> Any:
    """Build the setup in a process of its own and call one method of its `Station`."""
    with _built(setup) as process:
        return process.call(method, *arguments)


def passed_on(warnings: Iterable[Geant4Warning], when: str) -> Iterator[Notice]:
    """Yield a notice for each kind of Geant4's warnings about a model."""
    for code, group in itertools.groupby(sorted(set(warnings)), lambda warning: warning.code):
        first, *others = group
        more = f", and {len(others)} more of this kind" if others else ""
        yield Notice(
            "geant4-warning",
            f'Geant4 warned while it {when} the model: "{first.text}" ({code}{more})',
            "the response may be wrong until you mend that part of the model",
        )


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
        with _built(setup) as process:
            sight, target, own = process.call("inspect")
            notices += [*own, *passed_on(process.warnings(), "read")]
    else:
        sight, target = geometry.sight, bool(geometry.target)
    backwards = beam.half_angle < math.pi and sight @ beam.axis < _BACKWARDS
    if target and beam.kind != PHOTON and (backwards or sight[2] < _BACKWARDS):
        finding = (
            "the detector looks at the target's front, where Geant4 gives 1.3 to 2.6 times the "
            "measured photons (2 MeV on aluminium, at 120 and 150 deg): the numbers of electrons "
            "may come out that much too low, and the temperatures off; the error budget does not "
            "include this"
        )
        remedy = "state this beside the result, or measure behind the target"
        notices.append(Notice("backward-view", finding, remedy, inline=False))
    return notices
