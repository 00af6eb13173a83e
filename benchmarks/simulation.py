"""Print the simulation's speed, as ratios measured in one run.

    python benchmarks/simulation.py SETUP.toml [grid] [reuse] [scaling] [reflux]

With no part named it runs the first three, which takes about seven minutes on two cores.
`reflux` is for a foil that refluxes, such as that of examples/foil.toml.
"""

import argparse
import resource
import time

import numpy as np
import tomlkit

import bremsfit
from bremsfit.response.tally import ORIGINS


def bin_errors(response):
    values, errors = response.compose(lambda e: np.exp(-e / 1500), edges=np.arange(0, 5001, 200))
    return 100 * errors / values


def worst_bin(response):
    return bin_errors(response).max()


def reuse(setup, seconds):
    """The precision with the photons of an earlier response, in a third of its time."""
    first = bremsfit.simulate(setup, seconds=seconds, workers=2)
    second = bremsfit.simulate(setup, seconds=seconds / 3, workers=2, photons_from=first)
    print(f"worst bin: {worst_bin(first):.1f} %, and with its photons {worst_bin(second):.1f} %")


def grid(setup, seconds):
    """The precision of a composed spectrum and of a fit, and where the counts come from."""
    response = bremsfit.simulate(setup, seconds=seconds, workers=2)
    print("T = 1500 keV, 200 keV bins up to 5 MeV, %:", *bin_errors(response).round(1))
    print(f"median {np.median(bin_errors(response)):.1f} %, worst {worst_bin(response):.1f} %")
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


def reflux(setup, seconds):
    """The CPU time for one precision, over that of the same station with a thick target."""
    table = tomlkit.parse(setup.text)
    table["target"] = {"material": "W", "diameter": "30 mm", "thickness": "2 mm"}
    costs = []
    for each in (setup, bremsfit.Setup.from_toml(tomlkit.dumps(table))):
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        errors = bin_errors(bremsfit.simulate(each, seconds=seconds, workers=2))
        used = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        print(f"median bin {np.median(errors):.1f} %, worst {errors.max():.1f} %, in {used:.0f} s")
        costs.append(used * np.array([np.median(errors), errors.max()]) ** 2)
    print("time, foil over thick target, for the median bin and the worst:", costs[0] / costs[1])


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
    parts = {part.__name__: part for part in (grid, reuse, scaling, reflux)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setup")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    for name in arguments.parts or [*parts][:3]:
        parts[name](bremsfit.Setup.read(arguments.setup), arguments.seconds)
