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
# The variable that leads Geant4 to each data set that it reads, and the name of that set's folder.
_DATA_SETS = {
    "G4LEDATA": EM_FOLDER,
    "G4ENSDFSTATEDATA": "G4ENSDFSTATE3.0",
    "G4LEVELGAMMADATA": "PhotonEvaporation6.1.2",
}
# Where the data sets are in the folder of Geant4's installation, or of a conda environment.
_INSTALLED = "share/Geant4/data"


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
        folder = Path(self.data or bundled_data())
        # The user's own variables would make the response's record untrue.
        sets = {variable: str(_data_set(folder, name)) for variable, name in _DATA_SETS.items()}
        return {**os.environ, **sets, "GEANT4_DATA_DIR": str(folder)}


def _data_set(folder: Path, name: str) -> Path:
    """Return the folder of a data set. conda-forge leaves out the "G4" before its name."""
    short = folder / name.removeprefix("G4")
    return short if short.is_dir() else folder / name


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
    return Physics(LISTS[short], str(_data_folder(Path(data))))


def _data_folder(given: Path) -> Path:
    """Find the data sets in a folder, in the installation that it is, or around one of them."""
    places = [place.resolve() for place in (given, given / _INSTALLED)]
    places += [places[0].parent] if given.is_dir() and "EMLOW" in places[0].name else []
    folder = next((place for place in places if _data_set(place, EM_FOLDER).is_dir()), given)
    if lacking := [name for name in _DATA_SETS.values() if not _data_set(folder, name).is_dir()]:
        raise InputError(
            f"{given}: no {' and no '.join(lacking)} in it; give --geant4-data the folder of "
            "Geant4 11.4's data sets, or a conda environment with geant4-data-emlow=8.8, "
            "geant4-data-ensdfstate=3.0 and geant4-data-photonevaporation=6.1.2"
        )
    return folder
