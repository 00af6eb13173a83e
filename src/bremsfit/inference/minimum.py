"""The minimum of the deviance, by Fisher scoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy.linalg.lapack import dposv

from bremsfit.arrays import Flags, Floats
from bremsfit.inference.likelihood import Likelihood, deviance
from bremsfit.inference.trials import trials_of

_LONGEST_STEP = 1.0
# A last step may gain this many tolerances, and be this long.
_LAST_GAIN, _LAST_STEP = 40, 0.05
_MOST_STEPS = 200
# A deviance, or what is added to one: its value, its gradient and its Gauss-Newton matrix.
Cost: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]
Limits: TypeAlias = tuple[Floats, Floats]


class Binned(Protocol):
    """What a deviance needs of a likelihood."""

    def shots(self, counts: Floats) -> Floats:
        """Return, for each bin, the shots of its run."""

    def probabilities(self, theta: Floats, /) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows."""


@dataclass(frozen=True)
class Minimum:
    """A parameter vector, its deviance, and whether the search for it came to rest."""

    theta: Floats
    deviance: float
    converged: bool = True


def scoring(likelihood: Binned, counts: Floats, prior: Cost | None = None) -> Cost:
    """Return the deviance of some counts, with what other data add to it."""
    shots = likelihood.shots(counts)

    def cost(theta: Floats) -> tuple[float, Floats, Floats]:
        rows = likelihood.probabilities(theta)
        scores = rows[1:] / rows[0]
        value = float(deviance(counts, shots * rows[0]))
        # A bin with counts that the model all but excludes is stiffer than Fisher says.
        stiffness = np.maximum(shots * rows[0], counts / 4)
        gradient, matrix = -2 * scores @ counts, 2 * (scores * stiffness) @ scores.T
        if prior is None:
            return value, gradient, matrix
        extra = prior(theta)
        return value + extra[0], gradient + extra[1], matrix + extra[2]

    return cost


def minimise(
    likelihood: Likelihood,
    counts: Floats,
    start: Floats,
    *,
    prior: Cost | None = None,
    penalty: Cost | None = None,
    limits: Limits | None = None,
    tolerance: float = 1e-3,
) -> Minimum:
    """Find the least deviance of some counts near `start`, by default within the model's limits."""
    limits = limits or (likelihood.space.lower, likelihood.space.upper)
    return descend(scoring(likelihood, counts, prior), start, limits, penalty, tolerance)


def descend(
    cost: Cost, start: Floats, limits: Limits, penalty: Cost | None = None, tolerance: float = 1e-3
) -> Minimum:
    """Walk downhill with damped steps. A penalty steers the walk, and is not in the result."""
    lower, upper = limits

    def evaluate(theta: Floats) -> tuple[float, float, Floats, Floats]:
        value, gradient, matrix = cost(theta)
        if penalty is None:
            return value, value, gradient, matrix
        extra = penalty(theta)
        return value + extra[0], value, gradient + extra[1], matrix + extra[2]

    theta = np.clip(start, lower, upper)
    total, value, gradient, matrix = evaluate(theta)
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        step = _damped_step(gradient, matrix, theta <= lower, theta >= upper, reach)
        gain = float(-gradient @ step - step @ matrix @ step / 2)
        if gain < tolerance:
            return Minimum(theta, value)
        trial = np.clip(theta + step, lower, upper)
        length = float(np.abs(step).max())
        if (
            gain < min(_LAST_GAIN * tolerance, 0.04)
            and length < _LAST_STEP
            and (trial == theta + step).all()
        ):
            # So near the minimum the parabola holds, and a last look can be saved.
            return Minimum(trial, total - gain - (penalty(trial)[0] if penalty else 0))
        outcome = evaluate(trial)
        if outcome[0] < total:
            reach = min(2 * reach, _LONGEST_STEP) if total - outcome[0] > gain / 4 else length / 2
            theta, (total, value, gradient, matrix) = trial, outcome
        else:
            reach = length / 3
    return Minimum(theta, value, converged=False)


def best(likelihood: Likelihood, counts: Floats, *, starts: int = 1) -> Minimum:
    """Fit with no starting values from the user, from one or several trial spectra."""
    trials = trials_of(likelihood).starts(counts, starts)
    found = min((minimise(likelihood, counts, start) for start in trials), key=lambda m: m.deviance)
    return Minimum(likelihood.space.ordered(found.theta), found.deviance, found.converged)


def _damped_step(
    gradient: Floats, matrix: Floats, at_lower: Flags, at_upper: Flags, reach: float
) -> Floats:
    """Return Newton's step for the parameters that can move, damped to at most `reach`."""
    if not (at_lower.any() or at_upper.any()):
        _, newton, failed = dposv(matrix + 1e-6 * np.eye(len(matrix)), -gradient)
        if not failed and np.abs(newton).max() <= reach:
            return np.asarray(newton)
    free = ~((at_lower & (gradient >= 0)) | (at_upper & (gradient <= 0)))
    step = np.zeros(len(gradient))
    while free.any():
        curvatures, axes = np.linalg.eigh(matrix if free.all() else matrix[np.ix_(free, free)])
        pull, damping = -gradient[free] @ axes, 1e-6
        curvatures = np.maximum(curvatures, 0)
        while np.abs(move := axes @ (pull / (curvatures + damping))).max() > reach:
            damping = max(3 * damping, (np.abs(pull) / reach / len(pull) - curvatures).max())
        step[:] = 0
        step[free] = move
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked
    return 0 * step
