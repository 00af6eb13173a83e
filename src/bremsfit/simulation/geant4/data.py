"""Geant4's data folder, written from NIST's figures on first use.

`nist.npz` holds the Seltzer-Berger bremsstrahlung tables and XCOM's photoelectric and coherent
cross sections for Z = 1 to 92. `scripts/make_nist_tables.py` makes it and names the sources.
"""

import io
import os
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np
import platformdirs

from bremsfit.arrays import Floats
from bremsfit.errors import BremsfitError

BUNDLED = "bundled NIST tables 1"
EM_FOLDER = "G4EMLOW8.8"
_FOLDER = "geant4-11.4-nist-1"
_BARN_IN_MM2 = 1e-22


def cache_folder() -> Path:
    """Return the user's cache for bremsfit."""
    return Path(os.environ.get("BREMSFIT_CACHE") or platformdirs.user_cache_dir("bremsfit"))


def bundled_data() -> Path:
    """Return the data folder in the user's cache, writing it if it is not there.

    The folder appears by a rename, so a second process sees all of it or nothing.
    """
    cache = cache_folder()
    folder = cache / _FOLDER
    if folder.is_dir():
        return folder
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            draft = Path(scratch) / _FOLDER
            _write_tables(draft)
            draft.rename(folder)
    except OSError as error:
        if not folder.is_dir():  # Otherwise another process was quicker.
            raise BremsfitError(
                f"{cache}: Geant4's data cannot be written here ({error.strerror}); "
                "set BREMSFIT_CACHE to a folder that you can write in"
            ) from None
    return folder


def _write_tables(folder: Path) -> None:
    brem = folder / EM_FOLDER / "brem_SB"
    photo, rayleigh = (folder / EM_FOLDER / "epics2017" / name for name in ("phot", "rayl"))
    nuclides = folder / "G4ENSDFSTATE3.0"
    for part in (brem, photo, rayleigh, nuclides, folder / "PhotonEvaporation6.1.2"):
        part.mkdir(parents=True)
    (nuclides / "ENSDFSTATE.dat").touch()
    packed = resources.files(__package__).joinpath("nist.npz").read_bytes()
    nist = dict(np.load(io.BytesIO(packed)))
    # Geant4 wants two more values of k/T than NIST gives, and none at zero.
    fractions = np.sort(np.r_[1e-12, 0.025, 0.075, nist["brem_fraction"][1:]])
    for z, scaled in enumerate(nist["brem_scaled_mb"], 1):
        rows = [np.interp(fractions, nist["brem_fraction"], row) for row in scaled]
        header = f"4 {len(fractions)} {len(rows)}\n"
        table = [fractions, np.log(nist["brem_energy_MeV"]), *rows]
        (brem / f"br{z}").write_text(header + "".join(_line(row) for row in table))

        own = nist["xcom_z"] == z
        energy = nist["xcom_energy_MeV"][own]
        absorbed = nist["xcom_photoelectric_barn"][own] * energy**3
        (photo / f"pe-cs-{z}.dat").write_text(_vector(energy, absorbed))
        for name in ("high", "low"):  # One shell, and a limit so high that the table always rules.
            (photo / f"pe-{name}-{z}.dat").write_text("1 1 1e9\n1e-3 0 0 0 0 0 0\n")
        scattered = nist["xcom_coherent_barn"][own] * _BARN_IN_MM2 * energy**2
        (rayleigh / f"re-cs-{z}.dat").write_text(_vector(energy, scattered))


def _line(values: Floats) -> str:
    return " ".join(f"{value:.9g}" for value in values.tolist()) + "\n"


def _vector(energy: Floats, values: Floats) -> str:
    """Format a G4PhysicsVector, refined log-log because Geant4 interpolates linearly."""
    extra = np.geomspace(energy[0], energy[-1], 400)
    apart = np.abs(np.log(extra[:, None] / energy)).min(axis=1) > 1e-4
    fine = np.union1d(energy, extra[apart])
    refined = np.exp(np.interp(np.log(fine), np.log(energy), np.log(values)))
    header = f"{fine[0]:.9g} {fine[-1]:.9g} {len(fine)}\n{len(fine)}\n"
    return header + "".join(_line(pair) for pair in np.column_stack([fine, refined]))
