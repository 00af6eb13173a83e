"""The choice of Geant4's electromagnetic physics and of its data."""

import os
from dataclasses import dataclass
from pathlib import Path

from bremsfit.errors import InputError, suggestion
from bremsfit.simulation.geant4.data import BUNDLED, EM_FOLDER, bundled_data

CUT_MM = 0.05
BINS_A_DECADE = 20  # Of the tables of cross sections.
LISTS = {
    "standard": "G4EmStandardPhysics",
    "option1": "G4EmStandardPhysics_option1",
    "option2": "G4EmStandardPhysics_option2",
    "option3": "G4EmStandardPhysics_option3",
    "option4": "G4EmStandardPhysics_option4",
    "livermore": "G4EmLivermorePhysics",
    "penelope": "G4EmPenelopePhysics",
}
_SERVED_BY_BUNDLED_DATA = ("standard", "option1", "option2")
# Each of these would override the data folder, and so make the response's record untrue.
_OVERRIDES = ("G4LEDATA", "G4ENSDFSTATEDATA", "G4LEVELGAMMADATA")


@dataclass(frozen=True)
class Physics:
    """A Geant4 physics constructor, and the user's data folder or None for the bundled one."""

    constructor: str = LISTS["standard"]
    data: str | None = None

    @property
    def data_label(self) -> str:
        """What the response file says of the data."""
        return BUNDLED if self.data is None else f"the user's {EM_FOLDER}"

    def environment(self) -> dict[str, str]:
        """Return the environment in which Geant4 finds these data and asks for no download."""
        kept = {name: value for name, value in os.environ.items() if name not in _OVERRIDES}
        return kept | {"GEANT4_DATA_DIR": self.data or str(bundled_data())}


def choose_physics(name: str, data: str | os.PathLike[str] | None) -> Physics:
    """Check a physics list and a data folder as the user gave them."""
    short = {full.lower(): short for short, full in LISTS.items()}.get(name.lower(), name.lower())
    if short not in LISTS:
        hint = suggestion(name, LISTS) or f"; use {', '.join(LISTS)}"
        raise InputError(f"unknown physics list {name!r}{hint}")
    if data is None:
        if short not in _SERVED_BY_BUNDLED_DATA:
            raise InputError(
                f"physics list {short!r} needs the full Geant4 data sets; "
                "name their folder with --geant4-data"
            )
        return Physics(LISTS[short])
    if not (Path(data) / EM_FOLDER).is_dir():
        raise InputError(
            f"{data}: no {EM_FOLDER} in it; --geant4-data is the folder of Geant4 11.4's data sets"
        )
    return Physics(LISTS[short], str(Path(data).resolve()))
