"""Print how well a stack's signals are known after a default run, beside plain Geant4.

    python benchmarks/stack_simulation.py [SETUP.toml] [--seconds 120] [--workers 2]

Both tabulate the default grid for the same time. The figure of merit is
1 / (relative variance x CPU seconds), with all of the workers' time in it.
"""

import argparse
import resource
from pathlib import Path

import numpy as np

import bremsfit

TEMPERATURES = (130, 1000, 2500)


def measure(options, analog):
    """Return the signals' relative errors by (temperature, channel), and the CPU seconds."""

    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    table = bremsfit.simulate(
        options.setup, seconds=options.seconds, workers=options.workers, analog=analog
    )
    values, errors = np.swapaxes(
        [table.compose(lambda e, t=t: np.exp(-e / t)) for t in TEMPERATURES], 0, 1
    )
    return np.divide(
        errors, values, out=np.full(values.shape, np.nan), where=values > 0
    ), used() - before


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "setup", nargs="?", default=Path(__file__).parents[1] / "examples/cedric.toml"
    )
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    (ours, seconds), (plain, plain_seconds) = (measure(options, analog) for analog in (False, True))
    gains = plain**2 * plain_seconds / (ours**2 * seconds)
    row("T", "", *(f"channel {n + 1}" for n in range(ours.shape[1])))
    row(*["---"] * (ours.shape[1] + 2))
    for temperature, own, other, gain in zip(TEMPERATURES, ours, plain, gains, strict=True):
        row(f"{temperature} keV", "error, %", *(f"{100 * each:.2f}" for each in own))
        row("", "plain Geant4, %", *(f"{100 * each:.1f}" for each in other))
        row("", "ratio of merits", *(f"{each:.0f}" for each in gain))
    print(f"CPU seconds: {seconds:.0f}, and {plain_seconds:.0f} for plain Geant4; nan: no score")
