"""The minimum of the deviance, by Fisher scoring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy.linalg.lapack import dposv

from bremsfit.arrays import Flags, Floats
from bremsfit.modeling.spectrum import Spectrum

# The vector holds logarithms, so no step changes a parameter by more than a factor of e.
_LONGEST_STEP = 1.0
# A last step may gain this many tolerances, and be this long.
_LAST_GAIN, _LAST_STEP = 40, 0.05
_MOST_STEPS = 200
# A deviance, or what is added to one: its value, its gradient and its Gauss-Newton matrix.
Cost: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]
Limits: TypeAlias = tuple[Floats, Floats]


class Likelihood(Protocol):
    """What the minimiser and the profiles need of a dataset."""

    spectrum: Spectrum
    # Whether the data are so many that errors can be carried to first order.
    parabolic: bool

    def cost(self, theta: Floats, /) -> tuple[float, Floats, Floats]:
        """Return the deviance, its gradient and its Gauss-Newton matrix."""

    def information(self, theta: Floats, /) -> Floats:
        """Return Fisher's information."""

    def starts(self, number: int, /) -> list[Floats]:
        """Return some vectors to start from, the best first."""


@dataclass(frozen=True)
class Minimum:
    """A parameter vector, its deviance, and whether the search for it came to rest."""

    theta: Floats
    deviance: float
    converged: bool = True


def summed(first: Cost, second: Cost) -> Cost:
    """Return the sum of two costs."""

    def cost(theta: Floats) -> tuple[float, Floats, Floats]:
        one, other = first(theta), second(theta)
        return one[0] + other[0], one[1] + other[1], one[2] + other[2]

    return cost


def minimise(likelihood: Likelihood, start: Floats, tolerance: float = 1e-3) -> Minimum:
    """Find the least deviance near `start`, within the model's limits."""
    return descend(likelihood.cost, start, likelihood.spectrum.space.limits, None, tolerance)


def descend(
    cost: Cost, start: Floats, limits: Limits, penalty: Cost | None = None, tolerance: float = 1e-3
) -> Minimum:
    """Walk downhill with Gauss-Newton steps, damped to stay within a region of trust.

    Parameters
    ----------
    cost, start, limits
        What is minimised, from where, and between which two vectors.
    penalty
        It is added to the cost to steer the walk, and is not in the result's deviance.
    tolerance
        The walk ends when a step would gain less than this.

    References
    ----------
    D. W. Marquardt, J. Soc. Indust. Appl. Math. 11, 431 (1963), for the damping.
    """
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


def minima(likelihood: Likelihood, starts: int) -> list[Minimum]:
    """Fit from several trial spectra, and return where each came to rest, the lowest first."""
    found = (minimise(likelihood, start) for start in likelihood.starts(starts))
    ordered = (replace(m, theta=likelihood.spectrum.space.ordered(m.theta)) for m in found)
    return sorted(ordered, key=lambda minimum: minimum.deviance)


def best(likelihood: Likelihood, starts: int = 1) -> Minimum:
    """Fit with no starting values from the user, from one or several trial spectra."""
    return minima(likelihood, starts)[0]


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
