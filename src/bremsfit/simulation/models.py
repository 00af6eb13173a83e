"""What only Geant4 can say of a geometry: GDML checks, GDML export, and cross-sections."""

import contextlib
from typing import Any

from bremsfit.errors import InputError
from bremsfit.setup.description import Setup
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.geant4.physics import Physics
from bremsfit.simulation.geant4.process import Geant4Died, Geant4Process
from bremsfit.simulation.geant4.roles import Role


def ask_geant4(setup: Setup, method: str, *arguments: object) -> Any:
    """Build the setup in a process of its own and call one method of its engine."""
    with contextlib.closing(Geant4Process(setup._geometry, Physics(), Role.PLAIN)) as process:
        try:
            return process.call(method, *arguments)
        except InputError as error:
            raise InputError(f"{setup.name}: {error}") from None
        except Geant4Died as error:
            if isinstance(setup._geometry, GdmlGeometry) and "system library" not in str(error):
                raise InputError(
                    f"{setup.name}: its GDML model cannot be used ({error}); mend the model"
                ) from None
            raise


def check_model(setup: Setup) -> None:
    """Refuse a GDML model that Geant4 cannot read, or in which volumes overlap."""
    if isinstance(setup._geometry, GdmlGeometry) and (name := ask_geant4(setup, "first_overlap")):
        raise InputError(
            f"{setup.name}: the volume {name!r} overlaps another or sticks out of its mother; "
            "mend the model"
        )
