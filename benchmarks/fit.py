"""Print the fit's speed, as ratios measured in one run.

python benchmarks/fit.py R.h5 [SRC]

SRC is the folder src of another checkout, to time its command too.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py
import numpy as np
from iminuit import Minuit

import bremsfit
from bremsfit.analysis.request import Request
from bremsfit.datasets.counter.poisson import deviance
from bremsfit.modeling.minimum import best, minimise


def seconds(*functions, repeats=15):
    """Time functions in turn, and return the median of each."""
    times = np.zeros((repeats, len(functions)))
    for turn, column in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[column]()
        times[turn, column] = time.perf_counter() - start
    return np.median(times, axis=0)


def problem_of(response, shots):
    run = bremsfit.draw_shots(response, 150, 1500, ratio=2100, mu=0.3, shots=shots, seed=1)[0]
    return run, Request.of(response, {}).dataset(run)


def main(path, earlier_source=None):
    response = bremsfit.Response.read(path)
    run, dataset = problem_of(response, 20_000)
    counts, space = dataset.observed, dataset.space

    def value(theta):
        return deviance(counts, dataset.predict(theta, dataset.spectrum.density(theta)[:1])[0])

    def minuit(start):
        minimiser = Minuit(value, start)
        minimiser.limits = list(zip(space.lower, space.upper, strict=True))
        return minimiser.migrad().fval

    guess = np.log([0.1, 100, 0.1, 1000])
    edges = np.r_[-np.inf, dataset.run.readout.edges, np.inf]
    last = best(dataset.with_data(counts - np.histogram(run.amplitudes[-100:], edges)[0])).theta
    assert abs(minuit(guess) - best(dataset).deviance) < 0.01
    cold, warm, theirs, theirs_warm = seconds(
        lambda: best(dataset),
        lambda: minimise(dataset, last),
        lambda: minuit(guess),
        lambda: minuit(last),
    )
    print(f"best fit, cold: {1e3 * cold:.2f} ms, {theirs / cold:.0f} times as fast as iminuit")
    print(
        f"from the result of 100 shots before: {1e3 * warm:.2f} ms, {theirs / warm:.0f} times "
        f"({theirs_warm / warm:.0f} times if iminuit starts there too)"
    )
    _, other = problem_of(response, 10_000_000)
    few, more = seconds(lambda: best(dataset), lambda: best(other))
    print(f"best fit of ten million shots against 20,000: {more / few:.1f}")

    with tempfile.TemporaryDirectory() as folder:
        commands(response, Path(path), Path(folder), earlier_source)


def commands(response, path, folder, earlier_source):
    """Time whole commands: ours, with --laser-scaling, and that of another checkout's source."""
    run = bremsfit.draw_shots(response, 150, 1500, ratio=2100, mu=0.3, seed=1)[0]
    laser = np.random.default_rng(1).lognormal(4, 0.3, len(run))
    shots, header = folder / "shots.csv", "amplitude_keV,laser_mJ"
    np.savetxt(shots, np.c_[run.amplitudes, laser], "%.2f", ",", header=header, comments="")

    def command(table, *more, source=None):
        words = [sys.executable, "-m", "bremsfit", "fit", shots, "-r", table, *more]
        env = os.environ | ({"PYTHONPATH": source} if source else {})
        return lambda: subprocess.run(words, check=True, capture_output=True, env=env)

    plain, scaled = seconds(command(path), command(path, "--laser-scaling"), repeats=5)
    print(f"`bremsfit fit`: {plain:.2f} s; with --laser-scaling {scaled / plain:.1f} times that")
    if earlier_source:
        # The table alone, with no sums, is also a file of version 1, which the other can read.
        table = response.nodes, response.deposit_edges, response.probability, response.error
        bare = bremsfit.Response(*table, response.threshold, response.resolution)
        bare.write(new := folder / "new.h5")
        old = shutil.copy(new, folder / "old.h5")
        with h5py.File(old, "r+") as file:
            file.attrs["version"] = 1
        now, then = seconds(command(new), command(old, source=earlier_source), repeats=11)
        print(f"against {earlier_source}: {now / then:.2f} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
