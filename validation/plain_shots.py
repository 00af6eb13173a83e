"""Simulate the demo's shots with plain Geant4: no variance reduction, and no response table.

    python validation/plain_shots.py

It rewrites src/bremsfit/demo_shots.csv, in ten to twenty minutes on two cores.
"""

import numpy as np

import bremsfit

import engines
from report import ROOT

PACKAGE = ROOT / "src/bremsfit"
TRUTH = {"T1": 400.0, "T2": 3000.0, "N1": 1100.0, "N2": 15.0}
SHOTS, SEED = 20_000, 1


def amplitudes(setup):
    """Deal each electron to a shot, add up the shot's deposits, and apply the resolution."""
    rng = np.random.default_rng(SEED)
    halves = [(TRUTH[f"T{c}"], rng.poisson(TRUTH[f"N{c}"] * SHOTS / 2)) for c in (1, 1, 2, 2)]
    calls = [(setup, *half, [SEED, number]) for number, half in enumerate(halves)]
    parts = engines.in_processes(engines.direct_deposits, calls)
    print("deposits:", *map(len, parts))
    deposits = np.concatenate(parts)
    sums = np.bincount(rng.integers(SHOTS, size=len(deposits)), deposits, SHOTS)
    resolution = setup.sections.detector.resolution
    return rng.normal(sums, resolution.fwhm / 235.48 * np.sqrt(resolution.at * sums)).clip(0)


if __name__ == "__main__":
    truth = " ".join(f"{name}={value:g}" for name, value in TRUTH.items())
    header = f"# simulated shots, by plain Geant4: {truth}\nenergy_keV"
    shots = amplitudes(bremsfit.Setup.read(PACKAGE / "demo.toml"))
    np.savetxt(PACKAGE / "demo_shots.csv", shots, "%.5g", header=header, comments="")
