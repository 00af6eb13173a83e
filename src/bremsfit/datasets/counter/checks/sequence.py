"""Whether rate or hardness changes during a run, or with the laser's energy. No model is needed."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, gammaln

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.run import Run
from bremsfit.measurement.history import EDGES, Strata
from bremsfit.notices import Notice

_STEP_LEVEL, _DRIFT_LEVEL, _LASER_LEVEL = 0.004, 0.002, 0.004
_LEAST_COUNTS = 100
# The share of the run, at either end, in which no step is sought.
_MARGIN = 0.03
# A change of less than this, in the logarithm, does no harm.
_HARMLESS = 0.02
_CENTRES = np.r_[0, np.sqrt(EDGES[1:] * EDGES[:-1]), EDGES[-1]]


class _Groups:
    """Groups of shots, by whether each shot is counted and by the logarithm of its amplitude."""

    def __init__(self, run: Run, strata: Strata) -> None:
        self.shots, self.counts = strata.shots, strata.counts
        self.counted = np.r_[0, EDGES] >= 0.97 * run.threshold
        total = strata.counts.sum(axis=0)
        self.has_rate = run.lists_every_shot and total[~self.counted].sum() >= 30
        self.enough = total[self.counted].sum() >= _LEAST_COUNTS
        if not self.enough:
            return
        # A few huge amplitudes must not rule the means.
        reached = np.cumsum(total * self.counted)
        self._energies = np.minimum(_CENTRES, _CENTRES[np.argmax(reached >= 0.995 * reached[-1])])
        logs = self.counted * np.log(np.maximum(self._energies / run.threshold, 1))
        if not self.has_rate:
            total, self.counts = total * self.counted, self.counts * self.counted
            self.shots = self.counts.sum(axis=1)
        features = np.array([logs, self.counted][: 1 + self.has_rate])
        features -= features @ total[:, None] / total.sum()
        spread = features * total @ features.T / total.sum() + 1e-9 * np.eye(len(features))
        # By (group, feature): sums that have a variance of one for each shot, if nothing changes.
        self.scores = self.counts @ np.linalg.solve(np.linalg.cholesky(spread), features).T

    def trend(self, x: Floats) -> float:
        """Return the chi-squared of a straight line in x."""
        x = x - self.shots @ x / self.shots.sum()
        return float(np.sum((x @ self.scores) ** 2) / (self.shots @ x**2 + 1e-300))

    def measured(self, rows: slice) -> Floats:
        """Return ln(rate) and ln(hardness) of some groups, and their errors.

        The rate is -ln(share of empty shots), and the hardness is the mean amplitude over that.
        """
        counts = self.counts[rows].sum(axis=0)
        shots, own = counts.sum() + 1, counts * self.counted
        counted, energy = own.sum() + 0.5, own @ self._energies + 1e-9
        rate = -math.log1p(-counted / shots) if self.has_rate else counted / shots
        error = math.sqrt(counted / (shots - counted) / shots) / rate if self.has_rate else math.inf
        spread = math.sqrt(max(own @ self._energies**2 / energy**2 - 1 / shots, 0))
        return np.array([np.log([rate, energy / shots / rate]), [error, spread]])

    def changes(self, split: int) -> Iterator[tuple[str, float]]:
        """Yield what differs between the groups before a split and after, with its logarithm."""
        before, after = self.measured(slice(split)), self.measured(slice(split, None))
        change = after[0] - before[0]
        pulls = abs(change) / np.hypot(before[1], after[1])
        for name, size, pull in zip(("rate", "hardness"), change, pulls, strict=True):
            if pull >= min(2.5, pulls.max()) and abs(size) > _HARMLESS:
                yield name, float(size)

    @property
    def middle(self) -> int:
        """The split with half of the shots on either side."""
        return int(np.argmin(abs(np.cumsum(self.shots)[:-1] - self.shots.sum() / 2))) + 1


def step_chance(chi_squared: float, freedom: int) -> float:
    """Return the chance of so large a chi-squared c at the best of all places for a step.

    For k degrees of freedom and a margin e it is about
    (c/2)^(k/2) exp(-c/2) / Gamma(k/2) x ((1 - k/c) 2 ln((1 - e)/e) + 4/c).

    References
    ----------
    R. Miller and D. Siegmund, Biometrics 38, 1011 (1982), give the case of one degree of freedom.

    Examples
    --------
    >>> round(step_chance(17.0, 2), 3)
    0.011
    """
    if chi_squared < 2 * freedom + 2:
        return 1.0
    half = freedom / 2
    density = math.exp(half * math.log(chi_squared / 2) - chi_squared / 2 - gammaln(half))
    span = 2 * math.log(1 / _MARGIN - 1)
    return density * ((1 - freedom / chi_squared) * span + 4 / chi_squared)


def _in_words(changes: list[tuple[str, float]]) -> str:
    return " and ".join(
        f"the {name} {'rises' if size > 0 else 'falls'} by {100 * abs(math.expm1(size)):.0f} %"
        for name, size in changes
    )


def change_in_time(run: Run) -> tuple[Notice, int | None] | None:
    """Name a step or a drift, and give its shot, or the drift's middle, if all shots are listed."""
    if not run.history or not (groups := _Groups(run, run.history.by_time)).enough:
        return None
    strata, freedom = run.history.by_time, groups.scores.shape[1]
    before, total = np.cumsum(groups.shots)[:-1], groups.shots.sum()
    sums = np.cumsum(groups.scores, axis=0)[:-1]
    steps = np.sum(sums**2, axis=1) * total / np.maximum(before * (total - before), 1)
    least = max(_MARGIN * total, 20 * total / groups.counts[:, groups.counted].sum())
    steps *= np.minimum(before, total - before) >= least
    split, drift = int(np.argmax(steps)) + 1, groups.trend(strata.sums[:, 0] / strata.shots)
    if step_chance(steps.max(), freedom) > _STEP_LEVEL and chdtrc(freedom, drift) > _DRIFT_LEVEL:
        return None
    sudden = steps.max() > drift + 2
    split = split if sudden else groups.middle
    if not (changes := list(groups.changes(split))):
        return None
    shot = run.history.first + round(strata.shots[:split].sum())
    complete = run.lists_every_shot
    place = f"{'shot' if complete else 'entry'} {shot}"
    what = f"a step at {place}" if sudden else f"a drift: from the half before {place} to the rest"
    cure = f"--shot-range {run.history.first},{shot - 1} and --shot-range {shot},"
    finding = f"the run is not steady. There is {what}{':' if sudden else ','} {_in_words(changes)}"
    remedy = f"fit the parts apart{f', with {cure}' if complete else ''}"
    notice = (
        Notice("step-in-run", finding, remedy)
        if sudden
        else Notice("drift-in-run", finding, remedy)
    )
    return notice, shot if complete else None


def follows_laser(run: Run) -> Notice | None:
    """Name a rate or a hardness that goes with the laser's energy."""
    if not run.history or run.options.laser_scaling or len(run.history.by_laser.keys) < 2:
        return None
    strata = run.history.by_laser
    if not (groups := _Groups(run, strata)).enough:
        return None
    if (
        chdtrc(groups.scores.shape[1], groups.trend(strata.sums[:, 1] / strata.shots))
        > _LASER_LEVEL
    ):
        return None
    halves = slice(groups.middle), slice(groups.middle, None)
    low, high = (strata.sums[rows, 1].sum() / strata.shots[rows].sum() for rows in halves)
    if not (changes := list(groups.changes(groups.middle))):
        return None
    powers = " and ".join(f"the {name} as E^{size / (high - low):.2g}" for name, size in changes)
    return Notice(
        "follows-laser",
        f"the shots follow the laser's energy E, {powers}: one spectrum does not hold for all of "
        "them",
        "fit with --laser-scaling, or select shots with --laser-range",
    )
