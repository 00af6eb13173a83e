"""Print the simulation's speed, as ratios measured in one run.

    python benchmarks/simulation.py SETUP.toml [merit] [grid] [scaling]

With no part named it runs all three, which takes about ten minutes on two cores.
"""

import argparse
import resource
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import bremsfit
from bremsfit.response.tally import deposit_edges
from bremsfit.simulation.job import Batch, Job, batch_size
from bremsfit.simulation.variance_reduction import pilot_energy
from bremsfit.simulation.workers import ask, release


def merit(setup, seeds):
    """Figure of merit = 1 / (relative variance between seeds x CPU seconds of all stages)."""
    fast, plain = (Job.of(setup, analog=analog) for analog in (False, True))

    def measure(energy):
        plans = {job: ask(job, "plan", pilot_energy(energy), False)[0] for job in (fast, plain)}

        def batch(job, seed, index):
            return ask(
                job, "tally", Batch(energy, 0, batch_size(plans[job], index), seed, plans[job])
            )

        # The two take turns, so that a change in the machine's load meets both.
        pairs = [(batch(fast, seed, 3.5), batch(plain, seed, 0)) for seed in range(seeds)]
        runs, baseline = zip(*pairs, strict=True)
        rate = sum(run.count for run in baseline) / sum(run.cpu_seconds for run in baseline)
        seconds = np.mean([run.cpu_seconds for run in runs])
        cells = [f"{energy / 1000:g} MeV", f"{rate:.0f}"]
        for cut in (100, energy / 2):
            above = deposit_edges(energy, "electron")[:-1] >= cut
            values = np.array([run.probability[above].sum() for run in runs])
            figure = values.mean() ** 2 / values.var(ddof=1) / seconds
            cells += [f"{figure:.0f}", f"{figure / (rate * values.mean()):,.0f}"]
        return "| " + " | ".join(cells) + " |"

    print(
        "| node | analog electrons/s | merit above 100 keV, 1/s | ratio | above E/2, 1/s | ratio |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    with ThreadPoolExecutor(2) as threads:
        print("\n".join(threads.map(measure, (8000.0, 3000.0, 1000.0))))
    print(
        f"{seeds} seeds a node, so each figure is good to {100 * (2 / seeds) ** 0.5:.0f} % at best"
    )
    for job in (fast, plain):
        release(job.key)


def grid(setup, _):
    """The precision of a composed spectrum after two minutes on two cores, and of a fit."""
    response = bremsfit.simulate(setup, seconds=120, workers=2)
    values, errors = response.compose(lambda e: np.exp(-e / 1500), edges=np.arange(0, 5001, 200))
    print(f"T = 1500 keV, worst 200 keV bin up to 5 MeV: {100 * (errors / values).max():.1f} %")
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
    parts = {part.__name__: part for part in (merit, grid, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setup")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](bremsfit.Setup.read(arguments.setup), arguments.seeds)
