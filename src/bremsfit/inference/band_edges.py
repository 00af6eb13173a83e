"""Bands of electron energy that a run can tell apart."""

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.inference.likelihood import Likelihood
from bremsfit.response.table import overlap

_ROUND = np.outer(10.0 ** np.arange(6), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
FEWEST, MOST = 4, 8
# The bands span the electrons that give all but these shares of the deposits, below and above.
_LEFT_OUT = 0.02, 0.004
# A band is added while the root mean square of the bands' relative errors stays under this.
_WORST = 0.25


def choose_edges(likelihood: Likelihood, theta: Floats, count: int | None) -> Floats:
    """Return round edges that make the bands' relative errors least, for a fitted spectrum.

    The choice rests on the information that the fit expects, and not on the run's residuals.
    """
    electrons, rule = likelihood.electrons, likelihood.electrons.rule
    density = electrons.density(theta)[0]
    deposits = np.cumsum(density * rule.widths * rule.probability.sum(axis=1))
    low, high = np.interp([_LEFT_OUT[0], 1 - _LEFT_OUT[1]], deposits / deposits[-1], rule.energies)
    last = min(np.searchsorted(_ROUND, high), np.searchsorted(_ROUND, rule.energies[-1]) - 1)
    fine = _ROUND[np.argmin(abs(np.log(_ROUND / low))) : last + 1]
    if len(fine) <= (count or FEWEST):
        raise InputError(
            f"the electrons that count span only {low:.0f} to {high:.0f} keV, too little for "
            f"{count or FEWEST} bands; give fewer with --bands"
        )
    cells = likelihood.runs[0].response.electron_energies[0] + np.cumsum(np.r_[0, rule.widths])
    parts = overlap(cells, np.r_[0, fine[1:-1], np.inf]).T * density
    rows = likelihood.detectors[0].probabilities(
        np.vstack([density, parts]), likelihood.flux(theta)
    )
    information = rows[1:] * likelihood.counts.sum() / rows[0] @ rows[1:].T
    best = _best(information, count or FEWEST)
    for more in range(FEWEST + 1, min(MOST + 1, len(fine)) if count is None else 0):
        if _spread(information, starts := _best(information, more)) > _WORST:
            break
        best = starts
    return np.append(fine[best], fine[-1])


def _spread(information: Floats, starts: Integers) -> float:
    """Return the root mean square of the relative errors of the bands that start there."""
    merged = np.add.reduceat(np.add.reduceat(information, starts, 0), starts, 1)
    return float(np.sqrt(np.mean(np.diag(np.linalg.inv(merged + 1e-6 * np.eye(len(starts)))))))


def _best(information: Floats, count: int) -> Integers:
    """Start from even bands, and move one edge at a time while that helps."""
    starts = np.linspace(0, len(information), count + 1).round().astype(np.int64)
    for _ in range(6):
        for k in range(1, count):
            places = range(starts[k - 1] + 1, starts[k + 1])
            spreads = [
                _spread(information, np.r_[starts[:k], at, starts[k + 1 : -1]]) for at in places
            ]
            starts[k] = places[int(np.argmin(spreads))]
    return starts[:-1]
