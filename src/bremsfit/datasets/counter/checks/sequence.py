"""What the order of the shots, and the laser's energy, show with no model of the spectrum."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, gammaln

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.run import Run
from bremsfit.measurement.history import EDGES, LAGS, Strata
from bremsfit.notices import Notice

_STEP_LEVEL, _DRIFT_LEVEL, _LASER_LEVEL = 0.004, 0.002, 0.004
# For the shots outside a range, which the user has chosen because they differ.
_REST_LEVEL = 0.01
# The sigmas by which the next shot, or the next few together, must show an afterglow. Of the
# dozen tests, one passes this by chance in about one run of 200.
_AFTERGLOW_PULL = 3.5
# A share under this adds less than a keV or so to the next shot.
_HARMLESS_AFTERGLOW = 0.001
# The places whose chi-squared is within this of the best one's hold a step in 99 % of the runs:
# -2 ln(1 - sqrt(0.99)), after D. Siegmund, Int. Stat. Rev. 56, 31 (1988).
_STEP_REACH = 10.6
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

    def may_be_the_gain(self, split: int) -> bool:
        """Whether the hardness changes, and the rate in the same sense by up to half as much.

        A gain changes the rate only by the shots that it takes across the threshold.
        """
        before, after = self.measured(slice(split)), self.measured(slice(split, None))
        (rate, hardness), errors = after[0] - before[0], np.hypot(before[1], after[1])
        excess = abs(rate - hardness / 4) - abs(hardness) / 4
        return bool(abs(hardness) > errors[1] and excess < 3 * errors[0])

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


def _gain_may_do(groups: _Groups, split: int) -> str:
    """Say if a change may be one of the gain, which moves the hardness and hardly the rate."""
    if not groups.may_be_the_gain(split):
        return ""
    return ". A change of the gain looks the same, and then the calibration is wrong for one part"


def change_in_time(run: Run) -> tuple[Notice, int | None] | None:
    """Name a step or a drift, and give its shot, or the drift's middle, if all shots are listed."""
    if not run.history or not (groups := _Groups(run, run.history.by_time)).enough:
        return None
    strata, freedom = run.history.by_time, groups.scores.shape[1]
    before, total = np.cumsum(groups.shots)[:-1], groups.shots.sum()
    sums = np.cumsum(groups.scores, axis=0)[:-1]
    steps = np.sum(sums**2, axis=1) * total / np.maximum(before * (total - before), 1)
    least = max(_MARGIN * total, 20 * total / groups.counts[:, groups.counted].sum())
    sought = steps * (np.minimum(before, total - before) >= least)
    step, drift = sought.max(), groups.trend(strata.sums[:, 0] / strata.shots)
    if step_chance(step, freedom) > _STEP_LEVEL and chdtrc(freedom, drift) > _DRIFT_LEVEL:
        return None
    sudden = step > drift + 2
    split = int(np.argmax(sought)) + 1 if sudden else groups.middle
    if not (changes := list(groups.changes(split))):
        return None
    # The first shot of each group, and one past the end.
    starts = (run.history.first + np.r_[0, np.cumsum(strata.shots)]).astype(int).tolist()
    shot, complete = starts[split], run.lists_every_shot
    word, how = "shot" if complete else "entry", _in_words(changes) + _gain_may_do(groups, split)
    first = last = shot
    if sudden:
        # The step may lie within the group on either side of a place.
        places = np.flatnonzero(steps >= step - _STEP_REACH) + 1
        first, last = starts[places[0] - 1], starts[places[-1] + 1]
        finding = f"There is a step between {word} {first} and {word} {last - 1}: {how}"
    else:
        finding = f"There is a drift: from the half before {word} {shot} to the rest, {how}"
    end = run.options.shot_range[1]
    parts = [f"--shot-range {starts[0]},{first - 1}"] * (first > starts[0])
    parts += [f"--shot-range {last},{f'{end:.0f}' if end else ''}"] * (last < starts[-1])
    remedy = "fit the parts separately" + f", with {' and '.join(parts)}" * bool(complete and parts)
    finding = f"the run is not steady. {finding}"
    notice = (
        Notice("step-in-run", finding, remedy)
        if sudden
        else Notice("drift-in-run", finding, remedy)
    )
    return notice, shot if complete else None


def unlike_the_rest(run: Run) -> Notice | None:
    """Say if a range of shots differs from the rest of its list as another gain would make it."""
    if not (run.history and run.history.left_out.any()):
        return None
    counts = np.array([run.history.left_out, run.history.by_time.counts.sum(axis=0)])
    groups = _Groups(run, Strata(2, counts=counts))
    if (
        not groups.enough
        or chdtrc(groups.scores.shape[1], groups.trend(np.arange(2.0))) > _REST_LEVEL
    ):
        return None
    if not (changes := list(groups.changes(1))) or not (doubt := _gain_may_do(groups, 1)):
        return None
    return Notice(
        "unlike-the-rest",
        f"from the list's other shots to those of --shot-range, {_in_words(changes)}{doubt}",
        "compare calibrations from before and after the run",
    )


def afterglow(run: Run) -> Notice | None:
    """Name light of earlier shots that the fit does not have."""
    given = run.readout.afterglow
    if (given and given.errors) or not (neighbours := run.neighbours()):
        return None
    shares = given.shares(LAGS) if given else np.zeros(LAGS)
    if abs(pull := neighbours.pull(shares)) < _AFTERGLOW_PULL:
        return None
    if pull < 0 and not given:
        return Notice(
            "undershoot",
            f"a shot is smaller after a large one, by {-pull:.0f} sigma: the baseline has not "
            "recovered, which moves T1",
            "take each shot's baseline from its own trace, or fire more slowly",
        )
    found = neighbours.measured(run.data)
    # The shares are known to a few per cent of themselves at best.
    if abs(found.shares(LAGS) - shares).max() < max(_HARMLESS_AFTERGLOW, 0.05 * shares[0]):
        return None
    error = found.errors[0][0] - found.share
    later = f", and {100 * found.shares(2)[1]:.1f} % in the one after it" * (found.decay > 0.25)
    return Notice(
        "afterglow",
        f"afterglow: {100 * found.share:.1f} +- {100 * error:.1f} % of a shot's light is left in "
        f"the next shot{later}{', which is not what --afterglow says' * bool(given)}. That adds "
        "small counts, and can make T1 far too low",
        "fit with --afterglow fit",
    )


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
