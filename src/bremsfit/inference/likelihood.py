"""The multinomial likelihood of a run, and its minimum by Fisher scoring."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.inference.detector import Detector
from bremsfit.inference.model import Model

_LONGEST_STEP = 1.0
# A last step may gain this many tolerances, and be this long.
_LAST_GAIN, _LAST_STEP = 40, 0.05
_MOST_STEPS = 200
_TRIALS = 14
# Added to the deviance: a value, its gradient and its Gauss-Newton matrix.
Penalty: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Minimum:
    """A parameter vector, its deviance, and whether the search for it came to rest."""

    theta: Floats
    deviance: float
    converged: bool = True


def _deviances(counts: Floats, expected: Floats) -> Floats:
    return np.asarray(
        2 * (counts * np.log(np.maximum(counts, 1e-30) / expected) + expected - counts)
    )


def deviance(counts: Floats, expected: Floats) -> Floats:
    """Return twice the log-likelihood ratio of a perfect fit to this one, along the last axis."""
    return np.asarray(_deviances(counts, expected).sum(axis=-1))


def pulls(counts: Floats, expected: Floats) -> Floats:
    """Return residuals whose squares add up to the deviance."""
    return np.asarray(np.sign(counts - expected) * np.sqrt(_deviances(counts, expected).clip(0)))


class Likelihood:
    """Shots that fall into a detector's bins with the probabilities of a model."""

    def __init__(self, model: Model, detector: Detector) -> None:
        self.model, self.detector = model, detector
        self._trials: _Trials | None = None

    def variance(self, theta: Floats) -> float:
        """Return the square of the jitter."""
        return 0.0 if self.model.jitter is None else float(theta[self.model.jitter])

    def probabilities(self, theta: Floats) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows."""
        row = None if self.model.jitter is None else self.model.jitter + 1
        return self.detector.probabilities(self.model.density(theta), self.variance(theta), row)

    def information(self, theta: Floats) -> Floats:
        """Return Fisher's information in one shot."""
        rows = self.probabilities(theta)
        return np.asarray(rows[1:] / rows[0] @ rows[1:].T)

    def minimise(
        self,
        counts: Floats,
        start: Floats,
        *,
        penalty: Penalty | None = None,
        limits: tuple[Floats, Floats] | None = None,
        tolerance: float = 1e-3,
    ) -> Minimum:
        """Walk downhill from `start`, with damped steps that keep within the limits."""
        lower, upper = limits or (self.model.lower, self.model.upper)
        shots = counts.sum()

        def evaluate(theta: Floats) -> tuple[float, float, Floats, Floats]:
            rows = self.probabilities(theta)
            scores = rows[1:] / rows[0]
            value = float(deviance(counts, shots * rows[0]))
            # A bin with counts that the model all but excludes is stiffer than Fisher says.
            stiffness = np.maximum(shots * rows[0], counts / 4)
            gradient, matrix = -2 * scores @ counts, 2 * (scores * stiffness) @ scores.T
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
                reach = (
                    min(2 * reach, _LONGEST_STEP) if total - outcome[0] > gain / 4 else length / 2
                )
                theta, (total, value, gradient, matrix) = trial, outcome
            else:
                reach = length / 3
        return Minimum(theta, value, converged=False)

    def best(self, counts: Floats, *, starts: int = 1) -> Minimum:
        """Fit with no starting values from the user, from one or several trial spectra."""
        self._trials = self._trials or _Trials(self)
        found = [self.minimise(counts, start) for start in self._trials.starts(counts, starts)]
        best = min(found, key=lambda minimum: minimum.deviance)
        return Minimum(self.model.ordered(best.theta), best.deviance, best.converged)


def _damped_step(
    gradient: Floats, matrix: Floats, at_lower: Flags, at_upper: Flags, reach: float
) -> Floats:
    """Return Newton's step for the parameters that can move, damped to at most `reach`."""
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


class _Trials:
    """Starting values, from a grid of trial spectra.

    -ln E[exp(-s x amplitude)] is a sum over the components at any counting rate, so for each
    combination of trial shapes the best rates follow from linear least squares.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._model = model = likelihood.model
        edges = likelihood.detector.readout.edges
        amplitudes = np.r_[0, (edges[1:] + edges[:-1]) / 2, 1.3 * edges[-1]]
        self._tests = -np.expm1(-amplitudes / np.geomspace(edges[0] / 2, edges[-1], 7)[:, None])
        self._base = np.clip(np.zeros(len(model.names)), model.lower, model.upper)
        if model.cutoff is not None:
            self._base[model.cutoff] = np.clip(
                math.log(edges[-1]), model.lower[model.cutoff], model.upper[model.cutoff]
            )
        self._options = [self._options_of(c) for c in range(len(model.shapes))]
        signatures = []
        for c, options in enumerate(self._options):
            densities = np.array([model.component(c, theta)[0] for theta in options])
            signatures.append(likelihood.detector.singles(densities) @ self._tests.T)
        picks = np.array(list(itertools.product(*(range(len(own)) for own in self._options))))
        for cold, hot in model.twins:
            first, second = (model.sizes.index(index - 1) for index in (cold, hot))
            apart = (
                self._options[second][picks[:, second], hot]
                - self._options[first][picks[:, first], cold]
            )
            picks = picks[apart >= min(0.8, apart.max())]
        self._picks = picks
        self._designs = np.stack([own[picks[:, c]] for c, own in enumerate(signatures)], axis=1)

    def _options_of(self, c: int) -> Floats:
        model, values = self._model, []
        for index, parameter in enumerate(model.shapes[c]._parameters, model.span(c).start):
            low, high = model.lower[index], model.upper[index]
            if parameter.start is not None or low == high:
                values.append(np.clip([math.log(parameter.start or 1)], low, high))
            else:
                values.append(np.linspace(low, high, _TRIALS + 4)[1:-3])
        options = np.tile(self._base, (math.prod(map(len, values)), 1))
        options[:, model.span(c)] = list(itertools.product(*values))
        return np.array([model.with_rate(theta, c, 1.0) for theta in options])

    def starts(self, counts: Floats, number: int) -> list[Floats]:
        model, shares = self._model, counts / counts.sum()
        means = self._tests @ shares
        left = np.maximum(1 - means, 0.3 / counts.sum())
        variance = 0.0 if model.jitter is None else self._base[model.jitter]
        observed = np.expm1(-variance * np.log(left)) / variance if variance else -np.log(left)
        centred = (self._tests - means[:, None]) / left[:, None] ** (1 + variance)
        covariance = centred * shares @ centred.T
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-3 * observed**2 + 1e-30)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        designs, observed = self._designs @ whiten, observed @ whiten
        normal = designs @ designs.transpose(0, 2, 1)
        normal += (1e-9 * normal + 1e-30) * np.eye(len(model.shapes))
        rates = np.linalg.solve(normal, (designs @ observed)[..., None])[..., 0]
        rates = np.maximum(rates, 0.01 * rates.max(axis=1, keepdims=True)).clip(1e-9, 100)
        misfit = np.square((rates[..., None] * designs).sum(axis=1) - observed).sum(axis=1)
        starts: list[Floats] = []
        while len(starts) < number and np.isfinite(misfit).any():
            best = int(np.argmin(misfit))
            theta = self._base.copy()
            for c, pick in enumerate(self._picks[best]):
                block = slice(model.sizes[c], model.span(c).stop)
                theta[block] = self._options[c][pick, block]
                theta[model.sizes[c]] += math.log(rates[best, c])
            starts.append(theta)
            misfit[np.abs(self._picks - self._picks[best]).max(axis=1) <= 2] = np.inf
        return starts
