"""The paper's first step with the data: exponentials, with two-particle pile-up, fitted to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.poisson import pulls
from bremsfit.modeling.estimate import Estimate
from bremsfit.notices import Notice
from bremsfit.paper.two_particle import particle_shares, piled_two_exponentials
from bremsfit.response.composition import gauss_points

# Above this rate, shots with three particles matter.
_MOST_MU = 0.5


def derivatives(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Return (f(x + h) - f(x - h)) / 2h for each entry of x, as rows.

    Examples
    --------
    >>> derivatives(np.square, np.array([3.0])).round(6).tolist()
    [[6.0]]
    """
    return np.array([(function(x + h) - function(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))])


@dataclass(frozen=True)
class Exponentials:
    """F_BEP in some bins. Its vector: ln(scale), ln T1', and then ln T2' and logit(A1 T1')."""

    edges: Floats
    mu: float
    components: int

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the slopes, and the share of f in each."""
        if self.components == 1:
            return np.exp(x[1:]), np.ones(1)
        slopes, order = np.exp(x[1:3]), np.argsort(x[1:3])
        return slopes[order], expit([x[3], -x[3]])[order]

    def expected(self, x: Floats) -> Floats:
        """Return the counts in each bin."""
        slopes, shares = (np.resize(part, 2) for part in self.unpack(x))
        first, second = shares / shares.sum() / slopes
        points, widths = gauss_points(self.edges)
        piled = piled_two_exponentials(points, first, slopes[0], second, slopes[1], self.mu)
        return np.asarray(np.maximum(math.exp(x[0]) * (piled * widths).sum(axis=1), 1e-30))

    def singles(self, x: Floats) -> Floats:
        """Return the particles by (component, bin). A share exp(-mu) of them come alone."""
        slopes, shares = self.unpack(x)
        inside = -np.diff(np.exp(-self.edges / slopes[:, None]))
        return np.asarray(
            math.exp(x[0] + self.mu) * particle_shares(self.mu)[0] * shares[:, None] * inside
        )

    def windows(self, x: Floats) -> list[slice]:
        """Give each exponential the bins where it has most of the counts, and at least a third."""
        singles = self.singles(x)
        count = singles.shape[1]
        if len(singles) == 1:
            return [slice(0, count)]
        cross, least = int(np.count_nonzero(singles[0] > singles[1])), max(count // 3, 1)
        return [slice(0, max(cross, least)), slice(min(cross, count - least), count)]

    def limits(self) -> list[Notice]:
        """Say if the rate is too high for the pile-up of two particles alone."""
        finding = f"at mu = {self.mu:.2g}, many shots hold three particles, which F_BEP leaves out"
        notice = Notice("too-few-orders", finding, "use the forward method", "error")
        return [notice] * (self.mu > _MOST_MU)

    def fit(self, counts: Floats) -> Floats:
        """Return the vector of the greatest likelihood."""

        def residuals(x: Floats) -> Floats:
            return pulls(counts, self.expected(x))

        mean = math.log(counts @ (self.edges[1:] - self.edges[0]) / counts.sum())
        size, least = 2 * self.components, math.log(self.edges[0] / 40)
        bounds = np.array([[-50, least, least, -30], [80, mean + 6, mean + 6, 30]])[:, :size]
        starts = [[0, mean - drop, mean + 0.3, 1] for drop in (0.7, 1.5)][: self.components]
        fits = []
        for start in np.clip(np.array(starts)[:, :size], *bounds):
            start[0] = np.clip(math.log(counts.sum() / self.expected(start).sum()), *bounds[:, 0])
            fits.append(least_squares(residuals, start, bounds=tuple(bounds), max_nfev=200))
        return np.asarray(min(fits, key=lambda found: found.cost).x)

    def covariance(self, x: Floats) -> Floats:
        """Return the vector's covariance from counting."""
        rows = derivatives(self.expected, x)
        return np.asarray(np.linalg.inv(rows / self.expected(x) @ rows.T + 1e-3 * np.eye(len(x))))

    def gain(self, x: Floats) -> Floats:
        """Return how a count more in each bin moves the vector, by (entry, bin)."""
        return self.covariance(x) @ (derivatives(self.expected, x) / self.expected(x))


def slopes_of(exponentials: Exponentials, x: Floats) -> dict[str, Estimate]:
    """Return T1' and T2', with their counting errors."""
    rises = derivatives(lambda vector: np.log(exponentials.unpack(vector)[0]), x)
    errors = np.sqrt(np.abs(np.diag(rises.T @ exponentials.covariance(x) @ rises))).tolist()
    return {
        f"T{c + 1}'": log_estimate("keV", math.log(slope), {"counting": errors[c]}, runaway=False)
        for c, slope in enumerate(exponentials.unpack(x)[0])
    }


def log_estimate(unit: str, log: float, lines: dict[str, float], *, runaway: bool) -> Estimate:
    """Make an interval that is symmetric in the logarithm."""
    value, error = math.exp(min(log, 700)), math.hypot(*lines.values())
    if runaway or not 0 < error < 3:
        return Estimate(value, None, None, unit, status="runaway" if runaway else "unconstrained")
    low, high, low95, high95 = (value * math.exp(z * error) for z in (-1, 1, -1.96, 1.96))
    return Estimate(
        value, low, high, unit, low95, high95, "ok", {k: value * v for k, v in lines.items()}
    )
