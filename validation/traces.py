"""Turn the reference shots into simulated traces, and fit those and the shots themselves.

    python validation/traces.py NEAR.h5 [--seed 1]

NEAR.h5 is a response of examples/near.toml. It prints the table of docs/validation.md,
and exits with 1 if a temperature moves by more than a third of its error.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import bremsfit

from report import REFERENCE, row, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import scopes

FAULTS = {
    "noise": {"noise": 10},
    "and a drifting baseline": {"noise": 10, "drift": 100},
    "and pick-up": {"noise": 10, "drift": 100, "pick_up": 300},
    "and pick-up of random phase": {"noise": 10, "drift": 100, "pick_up": 300, "phase": 6.3},
}


def source(seed):
    """Return the keV of a simulated Na-22 source, with triggers that hold nothing."""
    rng = np.random.default_rng(seed)
    lines = np.repeat([0, 511, 1274.537], [2000, 6000, 2000])
    return rng.permutation(rng.normal(lines, 0.82 * np.sqrt(lines)))


def traces(options):
    """Each temperature with its error, and how many errors the traces move it."""
    response = bremsfit.Response.read(options.response)
    keV = 2.5 * bremsfit.read(REFERENCE / "near_shots_20000.csv").amplitudes - 50
    direct, passed = bremsfit.fit(keV, response), True
    errors = {name: (direct[name].high - direct[name].low) / 2 for name in ("T1", "T2")}
    row("the shots", *(f"{direct[name].value:.0f} ± {errors[name]:.0f}" for name in errors))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.trc"
        scopes.RUN["sequence.trc"](path, scopes.traces(source(options.seed), 0, noise=10))
        calibration = bremsfit.calibrate([(bremsfit.read(path), "Na-22")])
        for title, faults in FAULTS.items():
            scopes.RUN["sequence.trc"](path, scopes.traces(keV, options.seed, **faults))
            shots = bremsfit.read(path, gate=calibration.gate)
            found = bremsfit.fit(shots, response, calibration=calibration)
            moved = {
                name: (found[name].value - direct[name].value) / errors[name] for name in errors
            }
            row(
                title,
                *(f"{found[n].value:.0f} ({moved[n]:+.2f})" for n in moved),
                len(found.warnings),
            )
            passed &= max(map(abs, moved.values())) < 1 / 3
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("response", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    run(parser, traces)
