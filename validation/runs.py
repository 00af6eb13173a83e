"""Simulated runs, drawn particle by particle with none of the fit's code."""

import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import norm

from bremsfit import Response


def each_run(function, runs, *arguments):
    with ProcessPoolExecutor() as processes:
        return np.array(
            list(processes.map(functools.partial(function, *arguments), range(runs), chunksize=10))
        )


def holds(truth, low, high):
    return (low is None or low <= truth) and (high is None or truth <= high)


class Laser:
    """Two exponentials, and perhaps a peak, seen through a table that is taken as exact."""

    def __init__(self, path, T1=150.0, T2=1500.0, ratio=2100.0, bump=None):
        table = Response.read(path)
        self.nodes, self.edges = table.electron_energies, table.deposit_edges
        self.response = Response(
            self.nodes,
            self.edges,
            table.probability,
            0 * table.error,
            table.threshold,
            table.resolution,
        )
        totals = table.probability.sum(axis=1)
        self.cumulative = np.cumsum(np.c_[0 * totals, table.probability], axis=1)
        self.nodes, self.cumulative = self.nodes[totals > 0], self.cumulative[totals > 0]
        self.grid = np.geomspace(self.nodes[0], self.nodes[-1], 20_000)
        logs = np.log([self.nodes, totals[totals > 0]])
        efficiency = np.exp(np.interp(np.log(self.grid), *logs))
        electrons = ratio * np.exp(-self.grid / T1) + np.exp(-self.grid / T2)
        if bump:
            centre, sigma, share = bump
            electrons += share * T2 * norm.pdf(self.grid, centre, sigma)
        self.numbers = np.cumsum(electrons * np.gradient(self.grid))
        self.scoring = np.cumsum(electrons * efficiency * np.gradient(self.grid))
        self.per_deposit = {"N1": ratio * T1 / self.scoring[-1], "N2": T2 / self.scoring[-1]}
        self.temperatures = {"T1": T1, "T2": T2}

    def truth(self, mu):
        return self.temperatures | {name: mu * value for name, value in self.per_deposit.items()}

    def between(self, low, high):
        """Return the electrons in a band, at one deposit a shot."""
        return np.ptp(np.interp([low, high], self.grid, self.numbers)) / self.scoring[-1]

    def deposits(self, count, rng):
        """Pick an electron that scores, then the same quantile at the nodes on either side."""
        energy = np.interp(rng.uniform(0, self.scoring[-1], count), self.scoring, self.grid)
        below = np.searchsorted(self.nodes, energy).clip(1) - 1
        along = (energy - self.nodes[below]) / np.diff(self.nodes)[below]
        level, deposit = rng.random(count), np.zeros(count)
        for node, sums in enumerate(self.cumulative):
            for rows, weight in ((below == node, 1 - along), (below == node - 1, along)):
                deposit[rows] += weight[rows] * np.interp(level[rows] * sums[-1], sums, self.edges)
        return deposit

    def run(self, shots, mu, rng, jitter=0.0):
        """Return one amplitude in keV for each shot."""
        flux = rng.gamma(jitter**-2, jitter**2, shots) if jitter else np.ones(shots)
        shot = np.repeat(np.arange(shots), rng.poisson(mu * flux))
        sums = np.bincount(shot, self.deposits(len(shot), rng), shots)
        return rng.normal(sums, self.response.resolution / 2.3548 * np.sqrt(662 * sums))
