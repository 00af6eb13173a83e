"""A model's best fit, and the intervals of its quantities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate, bounded_sides
from bremsfit.modeling.minimum import Likelihood, Minimum, minima, minimise
from bremsfit.modeling.parameters import Quantity, Space
from bremsfit.modeling.profile import LEVELS, NEEDED, Profile, Sides, mean_width, widened

# With few data, an error of the logarithm above this, a factor of 20, bounds nothing.
_BOUNDLESS = 3.0
# Up to this error of the logarithm, the covariance gives a band of photons as its profile does.
_FIRST_ORDER = 0.25
# With few data, noise alone puts the true valley beyond the 95 % level in up to one fit of 40. So
# another valley is named up to this many sigmas, where that chance is one in 700.
_NAMED = 3.0


@dataclass(frozen=True)
class Rival:
    """Another valley: a parameter, its value there, and by how many sigmas the fit is worse."""

    quantity: Quantity
    value: float
    sigmas: float

    @property
    def close(self) -> bool:
        """Whether it fits within the 95 % level."""
        return self.sigmas < LEVELS[1]


@dataclass(frozen=True)
class Solution:
    """A minimum and what lies around it.

    Attributes
    ----------
    spare
        The components that the data can do without.
    sides
        For each quantity that can move: the ends of its profile.
    rival
        The best valley that the profiles did not reach, if it fits about as well.
    """

    likelihood: Likelihood
    minimum: Minimum
    profile: Profile
    spare: list[int]
    sides: dict[str, Sides]
    rival: Rival | None = None

    @property
    def theta(self) -> Floats:
        """The best vector."""
        return self.minimum.theta

    @property
    def slopes(self) -> Floats:
        """The slopes of the parameters that can move, by (parameter, entry of the vector)."""
        moving = [q for q in self.likelihood.spectrum.parameters() if q.name in self.sides]
        return np.reshape([q.coordinate(self.theta)[1] for q in moving], (-1, len(self.theta)))

    def estimate(self, quantity: Quantity, budget: Budget) -> Estimate:
        """Widen a quantity's profile intervals by the other lines of the budget."""
        space = self.likelihood.spectrum.space
        centre, slopes = quantity.coordinate(self.theta)
        value = quantity.value(centre)
        if _rests_on(quantity, self.spare) and quantity.name not in space.fixed:
            return Estimate(value, None, None, quantity.unit, status="not needed")
        if (sides := self.sides.get(quantity.name)) is None:
            value = space.fixed.get(quantity.name, value)
            return Estimate(value, value, value, quantity.unit, value, value, "fixed")
        lines = budget.lines(slopes)
        systematic = math.hypot(*lines.values())
        if systematic > _BOUNDLESS and not self.likelihood.parabolic:
            sides = [None, None], [None, None]
        low, low95, high, high95 = (
            None if end is None else quantity.value(end)
            for end in widened(centre, sides, systematic)
        )
        status = bounded_sides(low, high)
        index = quantity.index
        if index is not None and not space.lower[index] < centre < space.upper[index]:
            if centre not in space.natural[:, index]:
                status = "at bound"
            elif centre or not quantity.nuisance:  # A share or a spread of zero is no runaway.
                status = "runaway"
        width = mean_width(centre, sides)
        lines = {} if width is None else {budget.statistical: width, **lines}
        errors = {name: error * quantity.rise(value) for name, error in lines.items()}
        leading = budget.leading(slopes) if "setup" in errors else None
        return Estimate(value, low, high, quantity.unit, low95, high95, status, errors, leading)

    def followed(
        self, quantity: Quantity, budget: Budget, own: Mapping[str, Floats]
    ) -> tuple[float, float | None, float | None]:
        """Return the value and the 68 % ends of one more quantity. `own` is as in `Budget.total`.

        Where the data are many and fix it well, the covariance stands in for its slow profile.
        """
        centre, slopes = quantity.coordinate(self.theta)
        error = math.sqrt(abs(slopes @ self.profile.covariance @ slopes))
        sides: Sides = [centre - error, None], [centre + error, None]
        if error and not (self.likelihood.parabolic and error < _FIRST_ORDER):
            sides = self.profile.span(quantity)
        if (systematic := budget.total(slopes, own)) > _BOUNDLESS:
            sides = [None, None], [None, None]
        low, _, high, _ = (
            None if end is None else quantity.value(end)
            for end in widened(centre, sides, systematic)
        )
        return quantity.value(centre), low, high

    def surface(self) -> tuple[Floats, Floats, Floats]:
        """Return values of T1 and of T2, and the rise in deviance by (T2, T1)."""
        space, grids = self.likelihood.spectrum.space, []
        indices = [space.names.index(name) for name in ("T1", "T2")]
        for name, index in zip(("T1", "T2"), indices, strict=True):
            centre = self.theta[index]
            reach = [
                s * 2.5 if e[1] is None else 1.6 * (e[1] - centre)
                for s, e in zip((-1, 1), self.sides[name], strict=True)
            ]
            ends = np.clip(centre + np.array(reach), space.lower[index], space.upper[index])
            grids.append(np.linspace(ends[0], ends[1], 25))
        rises = self.profile.surface(indices[0], indices[1], (grids[0], grids[1]))
        return np.exp(grids[0]), np.exp(grids[1]), rises


def solve(likelihood: Likelihood, only: Sequence[str] = ()) -> Solution:
    """Find the minimum, and follow the profile of each quantity, or `only` of some.

    Components that the data do not need are dropped from the likelihood's space.
    """
    space = likelihood.spectrum.space
    minimum, *others = minima(likelihood, starts=3)
    spare: list[int] = []
    unwanted = [q.name for q in likelihood.spectrum.quantities() if only and q.name not in only]
    for _ in range(4):  # The profiles may come upon a better minimum.
        polished = minimise(likelihood, minimum.theta, tolerance=1e-5)
        profile = Profile(likelihood, polished)
        if not spare and (spare := _spare_components(profile)):
            spare, start = space.drop(spare, polished.theta)
            minimum = minimise(likelihood, start, tolerance=1e-5)
            profile = Profile(likelihood, minimum)
        sides = sides_of(profile, spare, dict.fromkeys(unwanted, ([None, None], [None, None])))
        if profile.lowest.deviance > profile.minimum.deviance - 0.05:
            break
        minimum = minimise(likelihood, space.ordered(profile.lowest.theta))
    minimum = replace(profile.minimum, converged=minimum.converged)
    rivals = []
    for other in [] if spare else others:
        if rival := _rival(profile, sides, other):
            rivals.append(rival)
            if rival.close and not likelihood.parabolic:
                sides = _taking_in(profile, sides, other)
    return Solution(likelihood, minimum, profile, spare, sides, next(iter(rivals), None))


def _rival(profile: Profile, sides: dict[str, Sides], other: Minimum) -> Rival | None:
    """Describe a minimum that fits about as well, if the 95 % intervals lack it.

    A profile ends at the first ridge, so it does not see another valley beyond that.
    """
    rise = max(other.deviance - profile.minimum.deviance, 0)
    # The margin leaves out a search that stopped short, at the rim of the same valley.
    if rise > (LEVELS[1] ** 2 - 0.5 if profile.likelihood.parabolic else _NAMED**2):
        return None
    apart = {}
    for quantity in profile.likelihood.spectrum.parameters():
        (_, low), (_, high) = sides.get(quantity.name, 2 * ([None, None],))
        at = quantity.coordinate(other.theta)[0]
        if (low is not None and at < low) or (high is not None and at > high):
            distance = abs(at - quantity.coordinate(profile.minimum.theta)[0])
            apart[quantity.unit == "keV", distance] = Rival(quantity, quantity.value(at), rise**0.5)
    return apart[max(apart)] if apart else None


def _taking_in(profile: Profile, sides: dict[str, Sides], other: Minimum) -> dict[str, Sides]:
    """Stretch the intervals over those of another valley.

    That valley's levels count from its own floor. Counted from the lower floor of the two, they
    would be too tight whenever noise has favoured the wrong valley.
    """
    valley = Profile(profile.likelihood, minimise(profile.likelihood, other.theta, tolerance=1e-5))
    beyond = sides_of(valley, [], {})
    rise = valley.minimum.deviance - profile.minimum.deviance
    profile.met += [replace(point, deviance=point.deviance - rise) for point in valley.met]

    def stretched(name: str, sign: int) -> list[float | None]:
        return [
            None if own is None or far is None else sign * max(sign * own, sign * far)
            for own, far in zip(sides[name][sign > 0], beyond[name][sign > 0], strict=True)
        ]

    return {name: (stretched(name, -1), stretched(name, 1)) for name in sides}


def sides_of(profile: Profile, spare: list[int], known: dict[str, Sides]) -> dict[str, Sides]:
    """Follow the profile of each reported quantity that can move, unless its ends are known."""
    return {
        q.name: known.get(q.name) or (profile.side(q, -1), profile.side(q, 1))
        for q in profile.likelihood.spectrum.quantities()
        if not (_is_fixed(q, profile.space) or _rests_on(q, spare))
    }


def _is_fixed(quantity: Quantity, space: Space) -> bool:
    return not (space.free.any() if quantity.index is None else space.free[quantity.index])


def _rests_on(quantity: Quantity, spare: list[int]) -> bool:
    return quantity.component in spare or (quantity.name == "A/B" and bool({0, 1} & {*spare}))


def _spare_components(profile: Profile) -> list[int]:
    """Return the components that the data can do without, trying the weakest first."""
    spectrum, theta = profile.likelihood.spectrum, profile.minimum.theta
    sizes = [spectrum.size(c, theta) for c in range(len(spectrum.shapes))]
    optional = [c for c in np.argsort(sizes).tolist() if f"N{c + 1}" not in profile.space.fixed]
    spare: list[int] = []
    for c in optional:
        if len(spare) < len(sizes) - 1 and profile.without([*spare, c]) < NEEDED:
            spare.append(c)
    return spare
