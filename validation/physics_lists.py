"""Each physics list on Geant4's own data sets, beside the default list on the bundled tables.

python validation/physics_lists.py FOLDER_OF_THE_DATA_SETS
"""

import argparse

import numpy as np

import bremsfit
from bremsfit.simulation.geant4.physics import LISTS

from report import SETUPS

NODE, BANDS = 3000, [50, 200, 1000, 3000]


def bands(histories, **options):
    """Return the probability of each band of deposit, its error, and the CPU seconds."""
    response = bremsfit.simulate(
        SETUPS / "near.toml", energies=[NODE], histories=histories, workers=1, **options
    )
    return *(table[0] for table in response.bands(BANDS)), response.tallies[0].cpu_seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    parser.add_argument("--histories", type=int, default=30_000)
    parser.add_argument("--lists", nargs="+", default=[*LISTS], choices=[*LISTS])
    given = parser.parse_args()
    usual, usual_error, usual_seconds = bands(4 * given.histories, seed=0)
    print(f"near.toml at {NODE} keV, over the default, in the bands between {BANDS} keV; and time")
    for name in given.lists:
        seed = 1 + [*LISTS].index(name)
        value, error, seconds = bands(
            given.histories, seed=seed, physics=name, geant4_data=given.data
        )
        ratio = value / usual
        spread = ratio * np.hypot(error / value, usual_error / usual)
        cells = [f"{r:.3f} ± {s:.3f}" for r, s in zip(ratio, spread, strict=True)]
        print(f"| `{name}` |", *(f"{c} |" for c in cells), f"{4 * seconds / usual_seconds:.1f} |")


if __name__ == "__main__":
    main()
