"""A run in groups of shots of like laser energy."""

import math
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.run import Run
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.measurement.history import EDGES, History
from bremsfit.notices import Notice

_LEAST_SPREAD = 1e-3


def on_shared_bins(run: Run) -> Run:
    """Move a run's edges to those of its history, and keep the shots that have a laser energy."""
    data, history = run.data, run.history
    if not (history and len(history.by_laser.keys)):
        raise InputError(
            f"{data.source}: --laser-scaling needs each shot's laser energy; name its column with "
            "--laser-column, or give --laser-spread if it was not recorded"
        )
    if history.shots != data.total:
        raise InputError(f"{data.source}: --laser-scaling needs a row for every shot, empty or not")
    edges, old = np.unique(data.as_binned(EDGES)), run.readout.edges
    edges = edges[(old[0] - 1e-9 <= edges) & (edges <= old[-1] + 1e-9)]
    # The history's bins are finer than a small amplitude needs.
    kept = np.floor(np.log(edges + 2.5 * old[0]) / 0.05)
    edges = edges[np.diff(kept, prepend=-1) > 0]
    if len(edges) < 4:
        raise TooFewCounts(f"{data.source}: too few shots lie in the fitted range; widen it")
    run = replace(run, readout=replace(run.readout, edges=edges))
    counts, notices = _binned(run, history).sum(axis=0), run.notices
    if lacking := data.total - counts.sum():
        finding = f"{lacking:.0f} shots have no laser energy above zero, and are left out"
        notices += (Notice("no-laser-energy", finding, "check --laser-column", inline=False),)
    return replace(run, counts=counts, notices=notices)


def _binned(run: Run, history: History) -> Floats:
    firsts = np.searchsorted(run.data.as_binned(EDGES), run.readout.edges - 1e-9) + 1
    return np.add.reduceat(history.by_laser.counts, np.r_[0, firsts], axis=1)


def mean_laser_energy(history: History) -> float:
    """Return the mean of the shots' laser energies, in the file's own unit."""
    return float(history.by_laser.sums[:, 0].sum() / history.by_laser.shots.sum())


def by_laser_energy(run: Run, history: History) -> tuple[Floats, Floats]:
    """Split a run that is on its history's bins.

    Returns
    -------
    The groups' counts, end to end; and the logarithm of each group's laser energy over the mean.
    """
    strata = history.by_laser
    levels = strata.sums[:, 1] / strata.shots - math.log(mean_laser_energy(history))
    if np.ptp(levels) < _LEAST_SPREAD:
        raise TooFewCounts(
            f"{run.data.source}: the laser's energy is the same in every shot; check "
            "--laser-column, or leave out --laser-scaling"
        )
    return _binned(run, history).ravel(), levels
