"""Geant4's data folder, written from NIST's figures on first use.

`nist.npz` holds the Seltzer-Berger bremsstrahlung tables, XCOM's photoelectric and coherent cross
sections, and the K lines, for Z = 1 to 92. `scripts/make_nist_tables.py` makes it and names the
sources.
"""

import functools
import io
import os
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np
import platformdirs

from bremsfit.arrays import Floats
from bremsfit.errors import BremsfitError

BUNDLED = "bundled NIST tables 2"
EM_FOLDER = "G4EMLOW8.8"
_FOLDER = "geant4-11.4-nist-2"
_BARN_IN_MM2 = 1e-22
# Geant4's numbers of the shells L2, L3, M2, M3, N2 and N3, which fill a vacancy in the K shell.
_SHELLS = (5, 6, 10, 11, 18, 19)
# All shells but K count as one, with this binding energy in MeV, and give no lines.
_OUTER = 1e-3
_GEANT4_ELEMENTS = 104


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


@functools.cache
def _nist() -> dict[str, Floats]:
    return dict(np.load(io.BytesIO(resources.files(__package__).joinpath("nist.npz").read_bytes())))


def k_edge(z: int) -> float:
    """Return an element's K edge in keV, or 0 where the tables have none."""
    return 1000 * float(np.r_[_nist()["k_edge_MeV"], np.zeros(_GEANT4_ELEMENTS)][z - 1])


def _write_tables(folder: Path) -> None:
    brem = folder / EM_FOLDER / "brem_SB"
    photo, rayleigh = (folder / EM_FOLDER / "epics2017" / name for name in ("phot", "rayl"))
    nuclides = folder / "G4ENSDFSTATE3.0"
    for part in (brem, photo, rayleigh, nuclides, folder / "PhotonEvaporation6.1.2"):
        part.mkdir(parents=True)
    (nuclides / "ENSDFSTATE.dat").touch()
    nist = _nist()
    # Geant4 wants two more values of k/T than NIST gives, and none at zero.
    fractions = np.sort(np.r_[1e-12, 0.025, 0.075, nist["brem_fraction"][1:]])
    for z, scaled in enumerate(nist["brem_scaled_mb"], 1):
        rows = [np.interp(fractions, nist["brem_fraction"], row) for row in scaled]
        header = f"4 {len(fractions)} {len(rows)}\n"
        table = [fractions, np.log(nist["brem_energy_MeV"]), *rows]
        (brem / f"br{z}").write_text(header + "".join(_line(row) for row in table))

        own = nist["xcom_z"] == z
        energy = nist["xcom_energy_MeV"][own]
        absorbed = nist["xcom_photoelectric_barn"][own]
        _write_absorption(photo, z, energy, absorbed, nist["k_edge_MeV"][z - 1])
        scattered = nist["xcom_coherent_barn"][own] * _BARN_IN_MM2 * energy**2
        (rayleigh / f"re-cs-{z}.dat").write_text(_vector(_refined(energy, scattered)))
    _write_lines(folder / EM_FOLDER, nist)


def _write_absorption(folder: Path, z: int, energy: Floats, barn: Floats, edge: float) -> None:
    """Write the photoelectric cross section, and the K shell's share of it: 1 - 1 / jump."""
    total = _refined(energy, barn * energy**3)
    (folder / f"pe-cs-{z}.dat").write_text(_vector(total))
    shells = [edge, _OUTER] if edge else [_OUTER]
    rows = "".join(f"{binding:.9g} 0 0 0 0 0 0\n" for binding in shells)
    for name in ("high", "low"):  # The limit is so high that the table always rules.
        (folder / f"pe-{name}-{z}.dat").write_text(f"{len(shells)} {len(shells)} 1e9\n{rows}")
    if not edge:
        return
    (folder / f"pe-le-cs-{z}.dat").write_text(_vector(total))
    top = np.searchsorted(energy, edge)
    k_shell = total[total[:, 0] >= edge] * [1, 1 - barn[top - 1] / barn[top]]
    # Geant4 gives the last shell whatever is left, and never looks at its table.
    blocks = (
        f"{_span(points)} {shell}\n" + "".join(map(_line, points))
        for shell, points in enumerate((k_shell, total[[0, -1]]))
    )
    (folder / f"pe-ss-cs-{z}.dat").write_text("".join(blocks))


def _write_lines(folder: Path, nist: dict[str, Floats]) -> None:
    """Write the K lines. Geant4 wants a file for every element, and one of Auger lines."""
    fluor, auger = folder / "fluor", folder / "auger"
    fluor.mkdir()
    auger.mkdir()
    missing = _GEANT4_ELEMENTS - len(nist["k_edge_MeV"])
    edges = np.pad(nist["k_edge_MeV"], (0, missing)).clip(1.001 * _OUTER)
    bindings = "".join(f"1 {edge:.9g}\n3 {_OUTER}\n-1 -1\n" for edge in edges)
    (fluor / "binding.dat").write_text(bindings + "-2 -2\n")
    energies, chances = (
        np.pad(nist[key], ((0, missing), (0, 0))) for key in ("k_line_MeV", "k_line_chance")
    )
    for z in range(6, _GEANT4_ELEMENTS + 1):
        lines = np.column_stack([_SHELLS, chances[z - 1], energies[z - 1]])
        rows = "".join(map(_line, lines[lines[:, 1] > 0])) or f"{_SHELLS[0]} 0 {_OUTER}\n"
        (fluor / f"fl-tr-pr-{z}.dat").write_text(f"1 1 1\n{rows}-1 -1 -1\n-2 -2 -2\n")
        (auger / f"au-tr-pr-{z}.dat").write_text("-2 -2 -2 -2\n")


def _line(values: Floats) -> str:
    return " ".join(f"{value:.9g}" for value in values.tolist()) + "\n"


def _refined(energy: Floats, values: Floats) -> Floats:
    """Return (energy, value) rows, refined log-log because Geant4 interpolates linearly."""
    extra = np.geomspace(energy[0], energy[-1], 400)
    apart = np.abs(np.log(extra[:, None] / energy)).min(axis=1) > 1e-4
    fine = np.union1d(energy, extra[apart])
    return np.column_stack([fine, np.exp(np.interp(np.log(fine), np.log(energy), np.log(values)))])


def _span(points: Floats) -> str:
    return f"{points[0, 0]:.9g} {points[-1, 0]:.9g} {len(points)}"


def _vector(points: Floats) -> str:
    """Format a G4PhysicsVector."""
    return f"{_span(points)}\n{len(points)}\n" + "".join(map(_line, points))
