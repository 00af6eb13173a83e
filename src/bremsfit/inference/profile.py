"""Intervals and contours from the profile likelihood."""

import math
from dataclasses import dataclass, field

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.minimum import Minimum, minimise
from bremsfit.inference.parameters import ABSENT, Quantity

LEVELS = (1.0, 1.959964)
# A quantity that can change by this many e-folds is unbounded.
_FARTHEST = 14.0
# The deviance that a component must save to count as needed. Noise alone saves more in about
# one run of 30; `compare` calibrates the test for the data at hand.
NEEDED = 6.0


def covariance(likelihood: Likelihood, theta: Floats, counts: Floats) -> Floats:
    """Return the inverse of the information, with zeros for fixed parameters."""
    free = likelihood.space.free
    block = np.ix_(free, free)
    inverse = np.zeros((len(theta), len(theta)))
    information = likelihood.information(theta, counts)[block]
    inverse[block] = np.linalg.inv(information + np.diag(1e-2 + 1e-12 * np.diag(information)))
    return inverse


@dataclass
class Profile:
    """Explores the deviance around a minimum, and remembers if it meets a lower one."""

    likelihood: Likelihood
    counts: Floats
    minimum: Minimum
    lowest: Minimum = field(init=False)
    covariance: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.lowest = self.minimum
        self.covariance = covariance(self.likelihood, self.minimum.theta, self.counts)

    def _note(self, found: Minimum) -> float:
        if found.deviance < self.lowest.deviance:
            self.lowest = found
        return found.deviance - self.minimum.deviance

    def side(self, quantity: Quantity, sign: int) -> list[float | None]:
        """Return the coordinates at which the deviance has risen by each level squared.

        A spring pulls the quantity away from its best value. Wherever the parameters come to
        rest is a point of the profile, so the spring's anchor is moved until the level is met.
        """
        theta = self.minimum.theta
        centre, slopes = quantity.coordinate(theta)
        sigma = math.sqrt(max(float(slopes @ self.covariance @ slopes), 1e-12))
        slack = 0.3 * min(sigma, 0.5)
        drift = self.covariance @ slopes / sigma**2
        # Each point: the anchor's distance, the root of the rise, the quantity's distance, theta.
        points = [(0.0, 0.0, 0.0, theta)]
        ends: list[float | None] = []
        for level in LEVELS:
            end = None
            for _ in range(24):
                inner = max((p for p in points if p[1] < level), key=lambda p: p[0])
                outer = min(
                    (p for p in points if p[1] >= level and p[0] > inner[0]),
                    key=lambda p: p[0],
                    default=None,
                )
                near = min(points, key=lambda p: abs(p[1] - level))
                if abs(near[1] - level) < 0.025:
                    end = near[2] * level / near[1]
                    break
                if outer:
                    share = (level - inner[1]) / (outer[1] - inner[1])
                    end = inner[2] + share * (outer[2] - inner[2])
                    if outer[1] - inner[1] < 0.15 or outer[0] - inner[0] < 0.01 * outer[0]:
                        break
                    anchor = inner[0] + min(max(share, 0.05), 0.95) * (outer[0] - inner[0])
                elif inner[0] > _FARTHEST or inner[0] - inner[2] > 30 * slack:
                    break
                elif len(points) == 1:
                    anchor = 1.09 * min(sigma, 0.5)
                else:
                    before = sorted(points, key=lambda p: p[0])[-2]
                    slope = max((inner[1] - before[1]) / (inner[0] - before[0]), 1e-9)
                    anchor = inner[0] + min((level - inner[1]) / slope, 1.5 * inner[0])

                def spring(at: Floats, anchor: float = anchor) -> tuple[float, Floats, Floats]:
                    value, slopes = quantity.coordinate(at)
                    pull, slopes = (value - centre - sign * anchor) / slack, slopes / slack
                    return pull**2, 2 * pull * slopes, 2 * np.outer(slopes, slopes)

                if outer:
                    start = inner[3] + (outer[3] - inner[3]) * (anchor - inner[0]) / (
                        outer[0] - inner[0]
                    )
                else:
                    heading = (inner[3] - theta) / inner[0] if inner[0] else sign * drift / 1.09
                    move = heading * (anchor - inner[0])
                    start = inner[3] + move / max(np.abs(move).max(), 1)
                found = minimise(
                    self.likelihood, self.counts, start, penalty=spring, tolerance=5e-3
                )
                distance = sign * (quantity.coordinate(found.theta)[0] - centre)
                points.append((anchor, math.sqrt(max(self._note(found), 0)), distance, found.theta))
            if end is not None and self._rests_on_a_limit(quantity, sign, near[3]):
                end = None
            ends.append(None if end is None else centre + sign * end)
            if end is None:
                break
        return ends + [None] * (len(LEVELS) - len(ends))

    def _rests_on_a_limit(self, quantity: Quantity, sign: int, theta: Floats) -> bool:
        """Whether only the end of a parameter's range keeps a derived quantity from going on."""
        lower, upper = self.likelihood.space.natural
        slopes = sign * quantity.coordinate(theta)[1]
        return bool(
            (((theta <= lower) & (slopes < -0.3)) | ((theta >= upper) & (slopes > 0.3))).any()
        )

    def without(self, components: list[int]) -> float:
        """Return the rise in deviance when components are taken out and the others adjust."""
        space, start = self.likelihood.space, self.minimum.theta.copy()
        lower, upper = space.lower.copy(), space.upper.copy()
        for component in components:
            span, size = space.span(component), space.sizes[component]
            lower[span] = upper[span] = start[span]
            lower[size] = upper[size] = ABSENT
        found = minimise(self.likelihood, self.counts, start, limits=(lower, upper), tolerance=0.02)
        return found.deviance - self.minimum.deviance

    def surface(self, first: int, second: int, grids: tuple[Floats, Floats]) -> Floats:
        """Return the rise in deviance over a grid of two parameters, by (second, first)."""
        space = self.likelihood.space
        lower, upper, rises = space.lower.copy(), space.upper.copy(), []
        for y in grids[1]:
            theta = self.minimum.theta
            for x in grids[0]:
                lower[[first, second]] = upper[[first, second]] = x, y
                found = minimise(
                    self.likelihood, self.counts, theta, limits=(lower, upper), tolerance=0.02
                )
                theta = found.theta
                rises.append(found.deviance - self.minimum.deviance)
        return np.reshape(rises, (len(grids[1]), len(grids[0])))
