"""A station's rate, from short simulations of it or of stations with another line of sight.

The photons through the hole and through the lead follow the model, from each simulation on. Of the
other counts some pass the same filters and holes, some pass only the holes, and some come around
both. One simulation cannot tell these apart, so their shares are a guess with a large error until
a second one does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from bremsfit.analysis.design.line_of_sight import LineOfSight
from bremsfit.arrays import Floats
from bremsfit.response.composition import Spectrum, gauss_points, rule_of, scatter
from bremsfit.response.origins import UNTOLD
from bremsfit.response.table import Response
from bremsfit.response.tally import ORIGINS
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.short_run import is_of

# The model's relative error for each factor of e that it changes the counts by: through the hole,
# through the lead, and of the rest. Tuned on pinhole.toml, converter.toml and near.toml.
_DOUBTS = np.array([0.03, 0.1, 0.25])
# The interpolation between the nodes of the coarse grid adds about this relative error.
_COARSE_GRID = 0.02
# A run may have this many times the model's counts, which lack scatter. More goes to the rest.
_MOST_BUILD_UP = 5.0
# A run says nothing of the build-up on a way that gives less than this share of its counts.
_TOO_FEW = 1e-3
# Of the rest, this much usually passes the line of sight: a share of the direct counts, and one of
# the escaping electrons' counts. It may be four times more or less, so these factors are all tried.
_USUAL_SCATTER, _USUAL_ELECTRONS = 0.1, 0.7
_FACTORS = np.tile(4.0 ** ndtri((np.arange(101) + 0.5) / 101), 2)
# With each of them, the remainder is taken to come around the holes, and then through them.
_IN_THE_HOLES = np.repeat([0, 1], 101)
# Two runs' rests may differ by this share from what any of these would give.
_LEEWAY = 0.1
_TINY = 1e-150


@dataclass(frozen=True)
class Rate:
    """The deposits per shot.

    Attributes
    ----------
    parts
        Those of each of the ORIGINS, and of `UNTOLD`.
    error
        The relative standard error of their sum, with that of the model.
    around
        The deposits that no filter or hole changes.
    """

    parts: dict[str, float]
    error: float
    around: float

    @property
    def mu(self) -> float:
        """Their sum."""
        return sum(self.parts.values())


@dataclass(frozen=True)
class _Simulated:
    """One run, for one spectrum.

    Attributes
    ----------
    tables, deposits
        By origin, with `UNTOLD` last: the probability by (node, bin), and the deposits per shot.
    direct_error, rest_error
        The standard errors of the deposits from the two tables, and from general transport.
    """

    run: Response
    setup: Description
    tables: Floats
    deposits: Floats
    direct_error: float
    rest_error: float

    @classmethod
    def of(cls, run: Response, spectrum: Spectrum) -> Self:
        rule, told = rule_of(run), run.by_origin
        particles = spectrum(rule.energies) * rule.widths
        tables = np.array([*told, (run.probability - told.sum(axis=0)).clip(0)])
        deposits = tables.sum(axis=2) @ (particles @ rule.shares) + _TINY
        whole, rest = (
            float(np.linalg.norm(scatter(own, rule, particles, np.ones((tables.shape[2], 1)))))
            for own in (run, replace(run, direct=None))
        )
        direct = math.sqrt(max(whole**2 - rest**2, 0))
        return cls(run, Description.stored(run.info), tables, deposits, direct, rest)


@dataclass(frozen=True)
class _Change:
    """What the model says of the way from a simulated station to another.

    Attributes
    ----------
    build_up, direct
        For the hole and the lead: the run's deposits over the model's, and the new deposits.
    rest, through, opening
        The run's other deposits; and the factors on those of them that pass the line of sight, and
        that pass only its holes.
    distances
        The factors of e by which the hole, the lead and the rest have changed.
    """

    known: _Simulated
    build_up: Floats
    direct: Floats
    rest: float
    through: float
    opening: float
    distances: Floats

    def _rests(self, through: float, opening: float) -> Floats:
        """Return the rest after two factors, by (way, guess): through all, the holes, or none."""
        hole, lead, _, electrons, untold = self.known.deposits
        usual = _USUAL_SCATTER * (hole + lead) + _USUAL_ELECTRONS * (electrons + untold)
        passing = np.minimum(_FACTORS * usual, self.rest)
        holes = (self.rest - passing) * _IN_THE_HOLES
        return np.array([passing * through, holes * opening, self.rest - passing - holes])

    def _chances(self, others: Sequence[Self]) -> Floats:
        """Return how likely each guess is, given the rests of some runs."""
        misfit = np.zeros(len(_FACTORS))
        for other in others:
            factors = self.through / other.through, self.opening / other.opening
            ways = self._rests(*factors)
            expected = ways.sum(axis=0) + _TINY
            variance = (_DOUBTS[2] * abs(np.log(factors)) @ ways[:2] / expected) ** 2
            variance += _LEEWAY**2 + min(self.known.rest_error / self.rest, 1) ** 2
            error = other.known.rest_error
            allowed = expected.clip(other.rest**2 / (other.rest + error), other.rest + error)
            misfit += np.log(allowed / expected) ** 2 / variance
        chances = np.exp((misfit.min() - misfit) / 2)
        return np.asarray(chances / chances.sum())

    def rate(self, others: Sequence[Self]) -> Rate:
        """Return the new station's rate, as a mean over the guesses."""
        chances, ways = self._chances(others), self._rests(self.through, self.opening)
        passing, holes, around = (ways @ chances).tolist()
        rest, before = passing + holes + around, self.known.deposits
        mu = self.direct.sum() + rest
        errors = [
            *(np.r_[self.direct, passing] * _DOUBTS * self.distances),
            # A wider hole also sees more of what is around the target.
            holes * abs(math.log(self.opening)),
            (holes + around) * _DOUBTS[2] * min(self.distances[2], 0.5),
            math.sqrt(chances @ (ways.sum(axis=0) - rest) ** 2),
            self.known.rest_error * rest / self.rest,
            self.known.direct_error * self.direct.sum() / before[:2].sum(),
            mu * _COARSE_GRID,
        ]
        parts = np.r_[self.direct, rest * before[2:] / before[2:].sum()].tolist()
        named = dict(zip((*ORIGINS, UNTOLD), parts, strict=True))
        return Rate(named, math.hypot(*errors) / mu, around)


class Estimator:
    """Estimates stations from some short runs, which differ only in their lines of sight.

    Attributes
    ----------
    model
        There is none for a GDML model, or with no table of the photons from a target.
    """

    def __init__(self, runs: Sequence[Response], spectrum: Spectrum) -> None:
        best = max(runs, key=lambda run: sum(t.count for t in run.tables.photons.values()))
        usable = "deposits" in best.info and best.tables.photons
        self.model = LineOfSight(best) if usable else None
        energies, widths = (each.ravel() for each in gauss_points(best.nodes))
        self._nodes, self._points = np.log(best.nodes), np.log(energies)
        self._particles = spectrum(energies) * widths
        self._known = [_Simulated.of(run, spectrum) for run in runs if run.tallies]
        self._known = self._known or [self._unsimulated(best)]
        self._modelled = [self._deposits(known.setup) for known in self._known]

    def _unsimulated(self, look: Response) -> _Simulated:
        """Let the model stand in for a run, with no rest and an error as large as the rate."""
        setup, origins = Description.stored(look.info), len(ORIGINS) + 1
        deposits = np.r_[self._per_shot(self._deposits(setup)), np.full(origins - 2, _TINY)]
        tables = np.zeros((origins, *look.probability.shape))
        return _Simulated(look, setup, tables, deposits, deposits.sum(), 0.0)

    def _deposits(self, setup: Description) -> Floats:
        if self.model and isinstance(setup.geometry, Geometry):
            return self.model.deposits(setup.geometry) + _TINY
        return np.full((2, len(self._nodes)), _TINY)

    def _per_shot(self, deposits: Floats) -> Floats:
        between = [np.interp(self._points, self._nodes, np.log(own)) for own in deposits]
        return np.asarray(np.exp(between) @ self._particles)

    def _change(
        self, known: _Simulated, before: Floats, setup: Description, now: Floats
    ) -> _Change:
        simulated, modelled = known.deposits, self._per_shot(before)
        build_up = np.minimum(simulated[:2] / modelled, _MOST_BUILD_UP)
        build_up[np.maximum(simulated[:2], modelled) < _TOO_FEW * simulated.sum()] = 1
        ratios = self._per_shot(now) / modelled
        through = float(np.average(ratios, weights=modelled))
        opening = _opening(setup) / _opening(known.setup)
        distances = abs(np.log(np.r_[ratios, through])) + _rearranged(known.setup, setup)
        direct = build_up * modelled if self.model else simulated[:2]
        rest = max(simulated.sum() - direct.sum(), _TINY)
        return _Change(known, build_up, direct * ratios, rest, through, opening, distances)

    def _rates(self, setup: Description) -> list[tuple[Rate, _Change]]:
        """Return what each run gives, the best first."""
        now = self._deposits(setup)
        changes = [
            self._change(known, before, setup, now)
            for known, before in zip(self._known, self._modelled, strict=True)
            if self.model or is_of(known.run, setup)
        ]
        return sorted(((c.rate(changes), c) for c in changes), key=lambda pair: pair[0].error)

    def error(self, setup: Description) -> float:
        """Return the relative error of a station's rate; infinity if it is not known at all."""
        return min((rate.error for rate, _ in self._rates(setup)), default=math.inf)

    def rate(self, setup: Description) -> Rate:
        """Return a station's rate. The best runs rule it, but it passes smoothly between them."""
        rates = [rate for rate, _ in self._rates(setup)]
        weights = [(rates[0].error / rate.error) ** 6 for rate in rates]
        values = [[*rate.parts.values(), rate.around] for rate in rates]
        *parts, around = np.average(values, axis=0, weights=weights).tolist()
        return Rate(dict(zip(rates[0].parts, parts, strict=True)), rates[0].error, around)

    def run_near(self, setup: Description) -> Response:
        """Return the run that gives a station's rate best."""
        return self._rates(setup)[0][1].known.run

    def response(self, setup: Description) -> Response:
        """Return a station's table, with no errors."""
        rate, change = self._rates(setup)[0]
        run = change.known.run
        table = run.probability
        if self.model and isinstance(setup.geometry, Geometry):
            table = change.known.tables[2:].sum(axis=0)
            table *= (rate.mu - change.direct.sum()) / change.known.deposits[2:].sum()
            table += np.tensordot(change.build_up, self.model.tables(setup.geometry), 1)
        readout = setup.threshold, setup.resolution
        return Response(run.nodes, run.deposit_edges, table, 0 * table, *readout, run.particle)


def _opening(setup: Description) -> float:
    """Return about the sr of the narrowest hole, or of the crystal, as the target sees it."""
    if not isinstance(geometry := setup.geometry, Geometry):
        return 1.0
    holes = [tube.hole.area / tube.far**2 for tube in geometry.tubes if tube.hole]
    return min([*holes, geometry.crystal.outline.area / geometry.crystal.near**2])


def _rearranged(before: Description, after: Description) -> Floats:
    """Return the factors of e for what the model does not see, as in `_Change.distances`.

    Where a part stands decides what it scatters, and the matter on the axis stops electrons.
    """
    if not (isinstance(before.geometry, Geometry) and isinstance(after.geometry, Geometry)):
        return np.zeros(3)
    old, new = before.geometry.tubes, after.geometry.tubes
    moved = 2.0
    if len(old) == len(new):
        sizes = np.array([[(t.near + 1, t.radius) for t in tubes] for tubes in (old, new)])
        moved = float(abs(np.log(sizes[0] / sizes[1])).max())
        moved += any(a.material != b.material for a, b in zip(old, new, strict=True))
    grams = [
        sum(t.material.mass_density * (t.far - t.near) for t in tubes[:-1] if not t.bore) / 10
        for tubes in (old, new)
    ]
    # Electrons of 10 MeV stop in about 5 g/cm2, and those of 300 keV in 0.1.
    stopping = abs(np.diff(np.log(np.clip(grams, 0.1, 5))).item())
    return np.array([moved, moved, moved + 2 * stopping])
