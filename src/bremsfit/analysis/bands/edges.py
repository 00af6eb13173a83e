"""Bands of electron energy that a run can tell apart."""

from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.dataset import Dataset
from bremsfit.errors import InputError
from bremsfit.response.composition import overlap

_ROUND = np.outer(10.0 ** np.arange(6), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
# The fewest bands of a counter and of a stack, and the most of either.
_FEWEST, _FEWEST_OF_A_STACK, MOST = 4, 2, 8
# The bands span the electrons that give all but these shares of the deposits, below and above.
_LEFT_OUT = 0.02, 0.004
# A band is added while the root mean square of the bands' relative errors stays under this.
_WORST = 0.32
# The choice allows for a tilt of the spectrum within each band, by E to this power.
_TILT = 1.3


def cells_of(dataset: Dataset) -> Floats:
    """Return the edges in keV of what each point of the rule stands for."""
    widths = dataset.spectrum.acceptance.widths
    return np.asarray(dataset.response.nodes[0] + np.cumsum(np.r_[0, widths]))


def choose_edges(dataset: Dataset, theta: Floats, count: int | None) -> Floats:
    """Return round edges that make the bands' relative errors least, for a fitted spectrum.

    The choice rests on the information that the fit expects, and not on the run's residuals.
    """
    fitted, rule = dataset.spectrum.density(theta), dataset.spectrum.acceptance
    density, fewest = fitted[0], _FEWEST if dataset.parabolic else _FEWEST_OF_A_STACK
    deposits = np.cumsum(density * dataset.spectrum.yields)
    low, high = np.interp([_LEFT_OUT[0], 1 - _LEFT_OUT[1]], deposits / deposits[-1], rule.energies)
    last = min(np.searchsorted(_ROUND, high), np.searchsorted(_ROUND, rule.energies[-1]) - 1)
    fine = _ROUND[np.argmin(abs(np.log(_ROUND / low))) : last + 1]
    if len(fine) <= (count or fewest):
        raise InputError(
            f"the {rule.particle}s that give the signal span only {low:.0f} to {high:.0f} keV, "
            f"too little for {count or fewest} bands; give fewer with --bands"
        )
    parts = overlap(cells_of(dataset), np.r_[0, fine[1:-1], np.inf]).T * density
    rows = np.delete(dataset.predict(theta, np.vstack([fitted, parts])), range(1, len(fitted)), 0)
    information = dataset.scores(rows) @ rows[1:].T
    numbers = np.maximum(parts @ rule.widths, 1e-200)
    steps = _Steps(information, numbers, parts @ (rule.widths * np.log(rule.energies)) / numbers)
    best = steps.best(count or fewest)
    for more in range(fewest + 1, min(MOST + 1, len(fine)) if count is None else 0):
        if steps.spread(starts := steps.best(more)) > _WORST:
            break
        best = starts
    return np.append(fine[best], fine[-1])


@dataclass(frozen=True)
class _Steps:
    """The narrowest bands: the information on their ratios, their electrons and mean ln E."""

    information: Floats
    numbers: Floats
    logs: Floats

    def spread(self, starts: Integers) -> float:
        """Return the root mean square error of the bands that start there, tilt included."""
        band = np.searchsorted(starts, np.arange(len(self.logs)), side="right") - 1
        inside = (band == np.arange(len(starts))[:, None]).astype(float)
        merged = inside @ self.information
        covariance = np.linalg.inv(merged @ inside.T + 1e-6 * np.eye(len(starts)))
        means = inside @ (self.numbers * self.logs) / (inside @ self.numbers)
        shifts = covariance @ merged @ (_TILT * inside * (self.logs - means[band])).T
        return float(np.sqrt(np.mean(np.diag(covariance) + np.sum(shifts**2, axis=1))))

    def best(self, count: int) -> Integers:
        """Start from even bands, and move one edge at a time."""
        starts = np.linspace(0, len(self.logs), count + 1).round().astype(np.int64)
        for k in 3 * list(range(1, count)):
            places = range(starts[k - 1] + 1, starts[k + 1])
            spreads = [self.spread(np.r_[starts[:k], at, starts[k + 1 : -1]]) for at in places]
            starts[k] = places[int(np.argmin(spreads))]
        return starts[:-1]
