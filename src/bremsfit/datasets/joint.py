"""The sum of several datasets, which share some parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.dataset import Dataset
from bremsfit.errors import InputError
from bremsfit.modeling.minimum import Cost, Minimum, best, descend, minimise
from bremsfit.modeling.profile import covariance, inverted


class Joint:
    """The sum of the deviances of any instruments' runs. Its vector has the shared entries first.

    Attributes
    ----------
    places
        For each run, where the entries of its own vector lie in the joint one.
    """

    def __init__(self, datasets: Sequence[Dataset], shared: Sequence[str]) -> None:
        self.datasets, self.shared, self.size = datasets, shared, len(shared)
        self.places: list[Integers] = []
        for dataset in datasets:
            names = [*shared, *(name for name in dataset.space.names if name not in shared)]
            order = np.array([names.index(name) for name in dataset.space.names])
            self.places.append(order + (order >= len(shared)) * (self.size - len(shared)))
            self.size += len(names) - len(shared)
        self.limits = lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for dataset, place in zip(datasets, self.places, strict=True):
            lower[place] = np.maximum(lower[place], dataset.space.lower)
            upper[place] = np.minimum(upper[place], dataset.space.upper)
        for name, low, high in zip(shared, lower, upper, strict=False):
            if low >= high:
                raise InputError(f"the runs' bounds on {name} do not overlap; widen them")

    def cost(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the deviance, its gradient and its Gauss-Newton matrix."""
        total, gradient, matrix = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for dataset, place in zip(self.datasets, self.places, strict=True):
            value, slopes, curvature = dataset.cost(theta[place])
            total += value
            gradient[place] += slopes
            matrix[np.ix_(place, place)] += curvature
        return total, gradient, matrix

    def within(self, run: int) -> Integers:
        """Return where the shared entries lie in a run's own vector."""
        return np.argsort(self.places[run])[: len(self.shared)]

    def alone(self) -> list[Minimum]:
        """Fit each run by itself."""
        found = (best(each, starts=3) for each in self.datasets)
        pairs = zip(self.datasets, found, strict=True)
        return [minimise(each, own.theta, tolerance=1e-5) for each, own in pairs]

    def start(self, alone: Sequence[Minimum]) -> Floats:
        """Return a vector with the weighted mean of the runs' own values, and the rest to match."""
        values, weights = [], []
        for run, (dataset, own) in enumerate(zip(self.datasets, alone, strict=True)):
            variances = np.diag(covariance(dataset, own.theta))
            values.append(own.theta[self.within(run)])
            weights.append(1 / variances[self.within(run)])
        theta, count = np.zeros(self.size), len(self.shared)
        theta[:count] = np.average(values, axis=0, weights=weights)
        theta = np.clip(theta, *self.limits)
        for dataset, place in zip(self.datasets, self.places, strict=True):
            model = dataset.model
            held = {
                q.name: q.value(theta[self.shared.index(q.name)])
                for q in dataset.spectrum.parameters()
                if q.name in self.shared
            }
            bounds = {name: sides for name, sides in model.bounds.items() if name not in held}
            other = dataset.with_model(replace(model, fixed={**model.fixed, **held}, bounds=bounds))
            theta[place] = best(other, starts=2).theta
        return theta

    def minimum(self, start: Floats) -> Minimum:
        """Return the best joint vector near a start."""
        return descend(self.cost, start, self.limits, tolerance=1e-5)

    def priors(self, theta: Floats) -> list[Cost]:
        """Return, for each run, what the others add to its deviance, to second order.

        The others' own parameters follow the shared ones, so each adds the Schur complement of its
        matrix, A - B D^-1 B^T.
        """
        pulls, springs = [], []
        for run, (dataset, place) in enumerate(zip(self.datasets, self.places, strict=True)):
            (_, gradient, matrix), common = dataset.cost(theta[place]), self.within(run)
            own = dataset.space.free & (place >= len(self.shared))
            eased = matrix - matrix @ inverted(matrix, own) @ matrix
            pulls.append(gradient[common])
            springs.append(eased[np.ix_(common, common)])
        pull, spring = np.sum(pulls, axis=0), np.sum(springs, axis=0)
        return [
            _parabola(theta[place], self.within(run), pull - pulls[run], spring - springs[run])
            for run, place in enumerate(self.places)
        ]


def _parabola(centre: Floats, common: Integers, pull: Floats, spring: Floats) -> Cost:
    gradient, matrix = np.zeros(len(centre)), np.zeros((len(centre), len(centre)))
    gradient[common], matrix[np.ix_(common, common)] = pull, spring

    def cost(theta: Floats) -> tuple[float, Floats, Floats]:
        slopes = matrix @ (theta - centre)
        return float((gradient + slopes / 2) @ (theta - centre)), gradient + slopes, matrix

    return cost
