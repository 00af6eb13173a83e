"""The peak memory of `fit` with a response at the limits, over the size of its two arrays."""

import contextlib
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bremsfit

BREMSFIT = sys.executable, "-m", "bremsfit"


def write(path, nodes, bins):
    """Write a made-up table, whose deposits fall exponentially up to each node."""
    energies, edges = np.geomspace(60, 20_000, nodes)[:, None], np.linspace(0, 20_000, bins + 1)
    table = 3e-8 * np.exp(-edges[1:] / (0.3 * energies)) * (edges[:-1] < energies) * np.diff(edges)
    bremsfit.Response(energies.ravel(), edges, table, 0.05 * table, 60, 0.075).write(path)


def main():
    shots = "draw -r small.h5 --T1 400 --T2 2000 --shots 30000 --seed 1 -o shots.csv"
    # A process of its own makes each table, since a child's peak starts from its parent's.
    for nodes, bins in ((2000, 5000), (500, 20_000)):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            with ProcessPoolExecutor(1) as pool:
                list(pool.map(write, ("small.h5", "r.h5"), (40, nodes), (500, bins)))
            subprocess.run([*BREMSFIT, *shots.split()], check=True, capture_output=True)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            fit = subprocess.Popen([*BREMSFIT, "fit", "shots.csv", "-r", "r.h5"], **quiet)
            _, status, usage = os.wait4(fit.pid, 0)
        assert not status
        peak, size = 1024 * usage.ru_maxrss, 2 * 8 * nodes * bins
        print(f"{nodes} nodes, {bins} bins: {peak / 1e6:.0f} MB, {peak / size:.1f} times the table")


if __name__ == "__main__":
    main()
