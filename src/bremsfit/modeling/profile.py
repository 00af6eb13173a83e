"""Intervals and contours from the profile likelihood.

An interval ends where the deviance, minimised over all other parameters, has risen by the square of
its level: S. S. Wilks, Ann. Math. Statist. 9, 60 (1938).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.modeling.minimum import Cost, Likelihood, Limits, Minimum, descend, summed
from bremsfit.modeling.parameters import ABSENT, Quantity

# The 68 % and the 95 % intervals, in sigmas.
LEVELS = (1.0, 1.959964)
# A quantity that can change by this many e-folds is unbounded.
_FARTHEST = 14.0
# The deviance that a component must save to count as needed. Noise alone saves more in about
# one run of 30; `compare` calibrates the test for the data at hand.
NEEDED = 6.0
# The coordinates below and above the best, at each of the LEVELS. None is an open side.
Sides: TypeAlias = tuple[list[float | None], list[float | None]]


def inverted(information: Floats, free: Flags) -> Floats:
    """Return the inverse of an information matrix, with zeros for fixed parameters."""
    block, inverse = np.ix_(free, free), np.zeros_like(information)
    own = information[block]
    inverse[block] = np.linalg.inv(own + np.diag(1e-2 + 1e-12 * np.diag(own)))
    return inverse


def covariance(likelihood: Likelihood, theta: Floats) -> Floats:
    """Return the covariance of the vector from the data's own errors."""
    return inverted(likelihood.information(theta), likelihood.spectrum.space.free)


def widened(centre: float, sides: Sides, error: float) -> list[float | None]:
    """Add an error in quadrature to a profile's ends; return low, low95, high and high95.

    Examples
    --------
    >>> widened(10.0, ([7.0, None], [None, None]), 4.0)
    [5.0, None, None, None]
    """
    return [
        None if end is None else centre + sign * math.hypot(end - centre, z * error)
        for sign, ends in zip((-1, 1), sides, strict=True)
        for z, end in zip(LEVELS, ends, strict=True)
    ]


def mean_width(centre: float, sides: Sides) -> float | None:
    """Return the mean distance to those ends of the 68 % interval that exist, if any does."""
    widths = [abs(ends[0] - centre) for ends in sides if ends[0] is not None]
    return float(np.mean(widths)) if widths else None


def crossings(
    rise: Callable[[float], float], centre: float, step: float, limit: float
) -> list[float | None]:
    """Return where a profile has risen by each level squared, on the way from centre to limit.

    Examples
    --------
    >>> [round(end, 2) for end in crossings(lambda x: (x / 3) ** 2, 0.0, 1.0, 10.0)]
    [3.0, 5.88]
    """
    reach, points, ends = abs(limit - centre), [(0.0, 0.0)], []
    for level in LEVELS:
        end = None
        for _ in range(30):
            near = min(points, key=lambda point: abs(point[1] - level))
            inner = max(point for point in points if point[1] < level)
            outer = min((point for point in points if point > inner), default=None)
            if abs(near[1] - level) < 0.02:
                end = near[0] * level / near[1]
                break
            if outer:
                share = min(max((level - inner[1]) / (outer[1] - inner[1]), 0.05), 0.95)
                end = distance = inner[0] + share * (outer[0] - inner[0])
            elif inner[0] >= reach:
                break
            else:
                distance = min(inner[0] * min(level / max(inner[1], 1e-9), 3) or step, reach)
            at = centre + math.copysign(distance, limit - centre)
            points.append((distance, math.sqrt(max(rise(at), 0))))
        ends.append(None if end is None else centre + math.copysign(end, limit - centre))
    return ends


def held_ends(cost: Cost, best: Minimum, limits: Limits, covariance: Floats, index: int) -> Sides:
    """Return the profile's ends of one entry of a vector, by holding it while the others move."""
    drift = covariance[index] / covariance[index, index]
    visited = [best.theta]

    def rise(value: float) -> float:
        lower, upper = (side.copy() for side in limits)
        lower[index] = upper[index] = value
        near = min(visited, key=lambda theta: abs(theta[index] - value))
        move = drift * (value - near[index])
        found = descend(cost, near + move / max(abs(move).max(), 1), (lower, upper), tolerance=5e-3)
        visited.append(found.theta)
        return found.deviance - best.deviance

    centre, step = float(best.theta[index]), min(math.sqrt(covariance[index, index]), 1)
    below, above = (crossings(rise, centre, step, float(side[index])) for side in limits)
    return below, above


@dataclass
class Profile:
    """Explores the deviance around a minimum, and remembers if it meets a lower one.

    `prior` is what the other runs of a campaign add to the deviance.
    """

    likelihood: Likelihood
    minimum: Minimum
    prior: Cost | None = None
    covariance: Floats = field(init=False)
    # The points of the profiles so far.
    met: list[Minimum] = field(init=False)

    def __post_init__(self) -> None:
        self.met, self.space = [self.minimum], self.likelihood.spectrum.space
        information = self.likelihood.information(self.minimum.theta)
        if self.prior:
            information += self.prior(self.minimum.theta)[2] / 2
        self.covariance = inverted(information, self.space.free)

    @property
    def _cost(self) -> Cost:
        return summed(self.likelihood.cost, self.prior) if self.prior else self.likelihood.cost

    @property
    def lowest(self) -> Minimum:
        """The lowest point that was met."""
        return min(self.met, key=lambda point: point.deviance)

    @property
    def within(self) -> list[Floats]:
        """The vectors that were met within the 68 % level, or just beyond, where searches stop."""
        level = self.minimum.deviance + 1.1 * LEVELS[0] ** 2
        return [point.theta for point in self.met if point.deviance < level]

    def side(
        self, quantity: Quantity, sign: int, levels: tuple[float, ...] = LEVELS
    ) -> list[float | None]:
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
        for level in levels:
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
                found = descend(self._cost, start, self.space.limits, spring, tolerance=5e-3)
                distance = sign * (quantity.coordinate(found.theta)[0] - centre)
                self.met.append(found)
                rise = max(found.deviance - self.minimum.deviance, 0)
                points.append((anchor, math.sqrt(rise), distance, found.theta))
            if end is not None and self._rests_on_a_limit(quantity, sign, near[3]):
                end = None
            ends.append(None if end is None else centre + sign * end)
            if end is None:
                break
        return ends + [None] * (len(LEVELS) - len(ends))

    def span(self, quantity: Quantity) -> Sides:
        """Return the 68 % ends of a quantity that may rise and fall again along the valley.

        Its own profile follows one branch, so the ends also take in what other profiles have met.
        """
        centre = quantity.coordinate(self.minimum.theta)[0]
        met = np.array([quantity.coordinate(theta)[0] - centre for theta in self.within])

        def ends(sign: int) -> list[float | None]:
            end = self.side(quantity, sign, LEVELS[:1])[0]
            reach = math.inf if end is None else max(abs(end - centre), (sign * met).max())
            return [centre + sign * reach if reach < _FARTHEST else None, None]

        return ends(-1), ends(1)

    def _rests_on_a_limit(self, quantity: Quantity, sign: int, theta: Floats) -> bool:
        """Whether only the end of a parameter's range keeps a derived quantity from going on."""
        lower, upper = self.space.natural
        slopes = sign * quantity.coordinate(theta)[1]
        return bool(
            (((theta <= lower) & (slopes < -0.3)) | ((theta >= upper) & (slopes > 0.3))).any()
        )

    def without(self, components: list[int]) -> float:
        """Return the rise in deviance when components are taken out and the others adjust."""
        space, start = self.space, self.minimum.theta.copy()
        lower, upper = space.lower.copy(), space.upper.copy()
        for component in components:
            span, size = space.span(component), space.sizes[component]
            lower[span] = upper[span] = start[span]
            lower[size] = upper[size] = ABSENT
        found = descend(self._cost, start, (lower, upper), tolerance=0.02)
        return found.deviance - self.minimum.deviance

    def surface(self, first: int, second: int, grids: tuple[Floats, Floats]) -> Floats:
        """Return the rise in deviance over a grid of two parameters, by (second, first)."""
        space = self.space
        lower, upper, rises = space.lower.copy(), space.upper.copy(), []
        for y in grids[1]:
            theta = self.minimum.theta
            for x in grids[0]:
                lower[[first, second]] = upper[[first, second]] = x, y
                found = descend(self._cost, theta, (lower, upper), tolerance=0.02)
                theta = found.theta
                rises.append(found.deviance - self.minimum.deviance)
        return np.reshape(rises, (len(grids[1]), len(grids[0])))
