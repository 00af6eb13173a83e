"""Print the simulation's speed, as ratios measured in one run.

    python benchmarks/simulation.py SETUP.toml [grid] [reuse] [scaling]

With no part named it runs all three, which takes about seven minutes on two cores.
"""

import argparse
import resource
import time

import numpy as np

import bremsfit
from bremsfit.response.tally import ORIGINS


def worst_bin(response):
    values, errors = response.compose(lambda e: np.exp(-e / 1500), edges=np.arange(0, 5001, 200))
    return 100 * (errors / values).max()


def reuse(setup, seconds):
    """The precision with the photons of an earlier response, in a third of its time."""
    first = bremsfit.simulate(setup, seconds=seconds, workers=2)
    second = bremsfit.simulate(setup, seconds=seconds / 3, workers=2, photons_from=first)
    print(f"worst bin: {worst_bin(first):.1f} %, and with its photons {worst_bin(second):.1f} %")


def grid(setup, seconds):
    """The precision of a composed spectrum and of a fit, and where the counts come from."""
    response = bremsfit.simulate(setup, seconds=seconds, workers=2)
    print(f"T = 1500 keV, worst 200 keV bin up to 5 MeV: {worst_bin(response):.1f} %")
    electrons = np.gradient(response.nodes) * np.exp(-response.nodes / 1500)
    counts = response.by_origin[..., response.deposit_edges[:-1] >= 100].sum(axis=2) @ electrons
    print(
        "counts:",
        *(
            f"{name} {100 * n / counts.sum():.0f} %"
            for name, n in zip(ORIGINS, counts, strict=True)
        ),
    )
    runs = [bremsfit.draw_shots(response, 150, 1500, mu=0.3, seed=seed)[0] for seed in range(9)]
    budgets = [bremsfit.fit(shots, response, jitter=0)["T2"].budget for shots in runs]
    ratio = np.median([budget["response"] / budget["counting"] for budget in budgets])
    print(f"T2 from 20,000 shots at mu = 0.3, response over counting: {ratio:.2f}")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"largest Geant4 process (a worker has one): {peak:.0f} MB")


def scaling(setup, _):
    """Wall time against workers, and against nodes."""

    def seconds(**options):
        start = time.perf_counter()
        bremsfit.simulate(setup, seed=1, **options)
        return time.perf_counter() - start

    one, two = (seconds(energies=[3000], histories=60_000, workers=n) for n in (1, 2))
    print(f"two workers against one: {one / two:.2f}")
    few, many = (seconds(energies=np.linspace(1000, 3000, n), histories=100) for n in (50, 500))
    print(f"time for 500 nodes against 50: {many / few:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grid, reuse, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setup")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](bremsfit.Setup.read(arguments.setup), arguments.seconds)
