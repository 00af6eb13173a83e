"""The beam's half angle as a parameter, from responses that tabulate it at three values."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import minimize_scalar

from bremsfit.analysis.campaign.member import Member
from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.dataset import Dataset
from bremsfit.datasets.joint import Joint
from bremsfit.errors import InputError
from bremsfit.modeling.estimate import Estimate, bounded_sides
from bremsfit.modeling.minimum import Minimum
from bremsfit.modeling.profile import crossings, mean_width, widened
from bremsfit.notices import Notice
from bremsfit.response.table import Response, scaled
from bremsfit.response.variation import Variation

HALF_ANGLE = "half_angle"
# The fit may go this factor past the outer tables.
_BEYOND = 1.2
# Bands of deposit, over the electron's energy, in which a side is compared with the centre.
_FRACTIONS = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.55, 1.0])
_STEP = 0.02
# The degrees in the electron's energy, by power of the deposit's hardness. A term is held to zero
# with a weight that grows as this power of its degree, so that noisy nodes bend nothing.
_DEGREES, _STIFFENING = (5, 3, 1), 4


def _tabulated(response: Response) -> tuple[Variation[Response], Floats] | None:
    from bremsfit.setup.description import Description

    found = Description.stored(response.info).half_angles if response.variations else None
    for variation in response.variations:
        if found and variation.name == found[0] and found[1][0] > 0 and len(variation.nodes) > 2:
            return variation, np.log(found[1])
    return None


def check_half_angle(members: Sequence[Member]) -> None:
    """Refuse runs from which the half angle cannot be fitted."""
    for member in members:
        if not isinstance(member.dataset, Counter):
            raise InputError(
                f"run {member.number}: the half angle cannot be fitted with a stack; state its "
                "error in the setup, and do not share it"
            )
        if not _tabulated(member.dataset.response):
            raise InputError(
                f"run {member.number}: its response was not simulated for both a smaller and a "
                "larger half angle; simulate it from a setup with an error, like half_angle = "
                '"50 deg +- 25 deg"'
            )
    if len({member.dataset.source_of("response") for member in members}) < 2:
        raise InputError("the half angle needs two detectors at different angles; add a run")


class _Ratio:
    """The logarithm of a side over the centre, smoothed over the electron's energy and the deposit.

    It is held level past the nodes that have measured it, where a polynomial would run away.
    """

    def __init__(self, side: Response, centre: Response, nodes: Floats) -> None:
        (own, own_errors, _), (middle, errors, fractions) = (
            _in_bands(t, nodes) for t in (side, centre)
        )
        seen = (own > 2 * own_errors) & (middle > 2 * errors)
        self._known = nodes[seen.any(axis=1)] if seen.any() else nodes
        own, middle = own[seen], middle[seen]
        weights = (0.02**2 + (own_errors[seen] / own) ** 2 + (errors[seen] / middle) ** 2) ** -0.5
        design = self._terms(nodes, fractions)[seen] * weights[:, None]
        stiffness = np.concatenate([0.1 * np.arange(1, d + 2) ** _STIFFENING for d in _DEGREES])
        normal = design.T @ design + np.diag(stiffness)
        self._fit = np.linalg.solve(normal, design.T @ (weights * np.log(own / middle)))

    def _terms(self, nodes: Floats, fractions: Floats) -> Floats:
        """Return the smooth terms, by (node, fraction, term)."""
        x = np.interp(np.log(nodes), np.log(self._known[[0, -1]]), [-1, 1])
        hardness = np.sqrt(fractions.clip(0, 1))[..., None]
        terms = [legvander(x, d)[:, None] * hardness**power for power, d in enumerate(_DEGREES)]
        return np.concatenate(terms, axis=-1)

    def __call__(self, table: Response) -> Floats:
        """Return it at a table's nodes and bins."""
        return np.asarray(self._terms(table.electron_energies, _fractions(table)) @ self._fit)


class Tables:
    """A response at any half angle.

    The logarithm of each side's smoothed ratio to the centre, times the cone's solid angle, is
    taken as a parabola in the angle's logarithm.
    """

    def __init__(self, response: Response) -> None:
        found = _tabulated(response)
        assert found
        self._centre, (self._sides, self.logs) = response, found
        sides = self._sides
        self._ratios = [_Ratio(side, response, sides.nodes) for side in (sides.low, sides.high)]

    def _weights(self, at: float) -> Floats:
        """Return Lagrange's weights of the three tables."""
        return np.asarray(np.linalg.solve(np.vander(self.logs).T, [at**2, at, 1]))

    def _factors(self, table: Response, at: float, weights: Floats) -> Floats:
        cones = np.log(1 - np.cos(np.radians(np.exp([*self.logs, at]))))
        smooth = weights[0] * self._ratios[0](table) + weights[2] * self._ratios[1](table)
        return np.asarray(np.exp(smooth + weights @ cones[:3] - cones[3]))

    def at(self, at: float) -> Response:
        """Return the response at the logarithm of an angle."""
        return scaled(self._centre, self._factors(self._centre, at, self._weights(at)))

    def with_errors(self, at: float) -> Response:
        """Return it with the sides' noise, and half the parabola's distance from its chords."""
        weights, sides, variations = self._weights(at), self._sides, []
        for each in self._centre.variations:
            if each is not sides:
                low, high = (
                    scaled(t, self._factors(t, at, weights)) for t in (each.low, each.high)
                )
                variations.append(replace(each, low=low, high=high))
        for index, side in ((0, sides.low), (2, sides.high)):
            there = self._factors(side, self.logs[index], np.eye(3)[index])
            moved = scaled(side, self._factors(side, at, weights) / there)
            sigmas = math.sqrt(2) / max(abs(weights[index]), 1e-6)
            name, stated = "the half angle's tables", f"side {index}"
            variations.append(Variation(name, stated, sigmas, moved, moved, linear=True))
        pair = slice(0, 2) if at < self.logs[1] else slice(1, 3)
        chord, centre = np.zeros(3), self._centre
        chord[pair] = np.linalg.solve(np.vander(self.logs[pair]).T, [at, 1])
        factors = [self._factors(centre, at, own) for own in (weights, chord)]
        grid = centre.electron_energies, centre.deposit_edges
        low, high = (Response(*grid, centre.probability * own, 0 * centre.error) for own in factors)
        variations.append(
            Variation("the interpolation of the half angle", "", 2.0, low, high, linear=True)
        )
        return scaled(centre, factors[0], tuple(variations))


def _fractions(table: Response) -> Floats:
    """Return the middle of each bin over the electron's energy, by (node, bin)."""
    edges = table.deposit_edges
    return np.asarray((edges[1:] + edges[:-1]) / 2 / table.electron_energies[:, None])


def _in_bands(table: Response, nodes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the probability, its error and the mean fraction, by (node, band of _FRACTIONS)."""
    rows = np.isin(table.electron_energies, nodes)
    fractions = _fractions(table)[rows]
    inside = np.searchsorted(_FRACTIONS[1:-1], fractions)[..., None] == np.arange(
        len(_FRACTIONS) - 1
    )
    values, variances, moments = (
        np.einsum("nb,nbk->nk", each, inside)
        for each in (
            table.probability[rows],
            table.error[rows] ** 2,
            table.probability[rows] * fractions,
        )
    )
    return values, np.sqrt(variances), moments / values.clip(1e-300)


class Search:
    """The profile of the half angle's logarithm, with the runs refitted at each value."""

    def __init__(self, datasets: Sequence[Dataset], shared: Sequence[str], start: Floats) -> None:
        self._counters = [each for each in datasets if isinstance(each, Counter)]
        self._shared, made = shared, {id(each.response): each.response for each in self._counters}
        self._tables = {key: Tables(response) for key, response in made.items()}
        self._known = (
            max(t.logs[0] for t in self._tables.values()),
            min(t.logs[2] for t in self._tables.values()),
        )
        if self._known[0] >= self._known[1]:
            raise InputError(
                "the responses tabulate no half angle in common; state one in each setup"
            )
        self._span = (
            self._known[0] - math.log(_BEYOND),
            min(self._known[1] + math.log(_BEYOND), math.log(180)),
        )
        self._start, self._visited = start, dict[float, Minimum]()
        grid = np.linspace(*self._span, 9)
        rises = {index: self._deviance(grid[index]) for index in (4, 3, 2, 1, 0, 5, 6, 7, 8)}
        lowest = min(rises, key=rises.__getitem__)
        near = grid[max(lowest - 1, 0)], grid[min(lowest + 1, 8)]
        minimize_scalar(self._deviance, bounds=near, method="bounded", options={"xatol": 1e-3})
        self.best = min(self._visited, key=lambda at: self._visited[at].deviance)
        self.theta = self._visited[self.best].theta
        inside = [
            at for at in grid if self._visited[at].deviance < self._visited[self.best].deviance + 4
        ]
        self._elsewhere = [at for at in inside if abs(at - self.best) > 0.1]

    def datasets(self, at: float, *, with_errors: bool = False) -> list[Counter]:
        """Return the runs with their responses at the logarithm of an angle."""
        made = {k: t.with_errors(at) if with_errors else t.at(at) for k, t in self._tables.items()}
        return [each.seen_through(made[id(each.response)]) for each in self._counters]

    def _deviance(self, at: float) -> float:
        near = min(self._visited, key=lambda other: abs(other - at), default=None)
        joint = Joint(self.datasets(at), self._shared)
        self._visited[at] = joint.minimum(
            self._start if near is None else self._visited[near].theta
        )
        return self._visited[at].deviance

    def slopes(self, thetas: Sequence[Floats]) -> list[Floats]:
        """Return how each run's counts change with the logarithm of the angle."""
        below, above = (self.datasets(self.best + sign * _STEP) for sign in (-1, 1))
        return [
            (b.predict(theta)[0] - a.predict(theta)[0]) / (2 * _STEP)
            for a, b, theta in zip(below, above, thetas, strict=True)
        ]

    def estimate(self, lines: dict[str, float]) -> tuple[Estimate, list[Notice]]:
        """Return the angle, given the other lines' errors of its logarithm, and its notices."""
        least, value = self._visited[self.best].deviance, math.exp(self.best)
        below, above = (
            crossings(lambda at: self._deviance(at) - least, self.best, 0.05, end)
            for end in self._span
        )
        ends = widened(self.best, (below, above), math.hypot(*lines.values()))
        low, low95, high, high95 = (end and min(math.exp(end), 180.0) for end in ends)
        width, status = mean_width(self.best, (below, above)), bounded_sides(low, high)
        budget = {} if width is None else {"counting": width, **lines}
        known, notices = "{:.0f} to {:.0f} deg".format(*np.exp(self._known)), []
        if status != "ok" or not self._known[0] <= self.best <= self._known[1]:
            finding = f"the half angle is not fixed within the {known} that the responses tabulate"
            remedy = (
                "share N1 and N2 if the detectors saw the same shots, or simulate around another "
                "angle"
            )
            notices.append(Notice("half-angle-open", finding, remedy, "error"))
        for angle in np.exp(self._elsewhere):
            if not (low95 or 0) <= angle <= (high95 or math.inf):
                finding = f"a half angle of {angle:.0f} deg fits about as well"
                remedy = "add a detector at a third angle"
                notices.append(
                    Notice("half-angle-ambiguous", finding, remedy, "error", inline=False)
                )
                break
        errors = {line: error * value for line, error in budget.items()}
        return Estimate(value, low, high, "deg", low95, high95, status, errors), notices
