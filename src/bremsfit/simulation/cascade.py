"""Histories outside the target, with variance reduction.

Geant4 takes each particle one step on: a photon through an interaction, an electron through a
body. All that comes of it is handed back, split or rouletted by its importance, and sent on.
Numbers with no source are estimates.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.response.sight import Split
from bremsfit.response.tally import ELECTRONS, ORIGINS
from bremsfit.simulation import aiming, costs, flight
from bremsfit.simulation.hole import Hole
from bremsfit.simulation.importance import Importance
from bremsfit.simulation.next_event import ANALOG, DEEP, SPLIT, Estimates
from bremsfit.simulation.particles import PHOTON, Hits, Offspring, Particles
from bremsfit.simulation.target_shape import TargetShape
from bremsfit.simulation.target_transport import Emission
from bremsfit.simulation.variance_reduction import (
    BirthRoulette,
    Splitting,
    StationSampling,
    energy_importance,
    far_acceptance,
    seed_of,
)

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# After this many generations the rest is analog.
_MOST_GENERATIONS = 25
# Particles are sorted into runs by their distance to the crystal, in steps of this ratio.
_RUN_STEP = 2.5
# A photon that must turn by more than this many radians keeps its scatter within a wide cone.
_TURNED_FAR, _WIDE_CONE = 0.45, 0.25
# A charged particle's importance is looked at again after this share of that distance.
_WAY = 0.4
# Copies along one ray from the target, which Geant4's gun makes at no cost. From elsewhere a
# shield is often open in part, so each copy has its own ray.
_BUNDLE = 10
# No generation may cost more than this many times the plan for the whole batch.
_MOST_OVERRUN = 2.0
# The most copies of a particle, and of a family that has reached the crystal.
_MOST_COPIES, _MOST_EVENTS = 2000, 30
# The share of those families that is expected to score.
_EFFICIENCY = 0.6
# A ray with this score may pass a hole's edge freely, and forced flight would make it heavy.
_GRAZING_SCORE = 0.012
_GRAZING = "grazing"
# The share of the time that goes evenly to all particles, for paths that the importance misses.
_UNIFORM_SHARE = 0.04
# Tuned. Charged particles may get this share of the photons' time, and more with their score.
_LEAST_CHARGED, _CHARGED_OVER_SCORE = 0.12, 1.5
# Electrons under this share of the node's energy meet Russian roulette at birth.
SOFT_CHARGED = 0.15


@dataclass(frozen=True)
class Generation:
    """Particles that wait for their copies.

    Attributes
    ----------
    accepted, aimed
        The photons that will be re-aimed, and their estimates by (photon, ring).
    others, estimates
        The particles that go on as they are.
    target, passing
        If the accepted photons have yet to leave it: the target, and the estimate of each one's
        transmission that its weight holds.
    """

    accepted: aiming.Accepted
    aimed: Estimates
    others: Particles
    estimates: Estimates
    target: TargetShape | None = None
    passing: Floats | None = None

    def scores(self) -> tuple[Particles, Floats]:
        """Return a first generation's particles, and the score that each is expected to add."""
        aimed = (self.accepted.weights * self.aimed.score).sum(axis=1)
        others = replace(self.others, history=self.others.history // len(ORIGINS))
        particles = Particles.join([self.accepted.photons, others])
        return particles, np.r_[aimed, self.others.weight * self.estimates.score]

    def cost(self, aimed: Floats, others: Floats) -> float:
        """Return the µs that some copies of the accepted photons and of the others take."""
        return float(np.sum(aimed * self.aimed.cost) + others @ self.estimates.cost)


class Cascade:
    """Follows the histories of one batch from the target to the crystal.

    On the way, a particle's `history` is that of its source particle times the number of ORIGINS,
    plus its own origin.
    """

    def __init__(
        self,
        engine: "Engine",
        importance: Importance,
        hole: Hole,
        sampling: StationSampling,
        node: float,
        rng: np.random.Generator,
    ) -> None:
        self._engine, self._importance, self._hole = engine, importance, hole
        self._sampling, self._node, self._rng = sampling, node, rng
        self._birth_roulette = BirthRoulette(soft_charged=SOFT_CHARGED * node)
        self._waiting: dict[object, list[tuple[Particles, Integers]]] = defaultdict(list)
        self._arrived: list[Offspring] = []
        self._budget, self._normalisation, self._max_weight = np.inf, 1.0, 1.0
        self._expected = np.zeros(2)  # The sums of the expected score, and of that x weight.

    def first_generation(
        self, emission: Emission, target: TargetShape, without: Split | None = None
    ) -> Generation:
        """Return what leaves the target, less the photons that two tables stand for."""
        importance, sight, photons = self._importance, self._importance.sight, emission.photons
        acceptance, kept = emission.acceptance, np.ones(len(photons), dtype=bool)
        if without:
            direct = emission.offsets(sight) < without.radius
            kept = ~direct | (aiming.off_axis(photons, sight) >= without.cone)
            acceptance = np.where(direct, 0, acceptance)
        accepted, rows = aiming.accept(
            photons, acceptance, emission.smoothing, sight, importance.rings
        )
        passing = accepted.passing(target, sight)
        aimed = replace(accepted.photons, weight=accepted.photons.weight * passing)
        accepted = replace(accepted, photons=aimed)
        beside, chance = target.escape(photons.take(rows[kept[rows]]))
        beside = replace(beside, weight=beside.weight * chance)
        others = self._with_origins(Particles.join([beside, emission.charged]))
        others = others.take(others.weight > 0)
        estimates = importance.unaimed(others, from_target=True)
        return Generation(accepted, importance.aimed(aimed), others, estimates, target, passing)

    def _with_origins(self, particles: Particles) -> Particles:
        by_direction = self._hole.origins(particles.direction)
        origin = np.where(particles.kind == PHOTON, by_direction, ELECTRONS)
        return replace(particles, history=len(ORIGINS) * particles.history + origin)

    def run(self, first: Generation, arrived: Particles, histories: int) -> Hits:
        """Return the deposits of a first generation, and of what has reached the crystal already.

        The weight window depends on that generation, but not on what becomes of it, so each later
        choice keeps the mean.
        """
        time = self._sampling.microseconds * histories
        self._budget = _MOST_OVERRUN * time + 1e4
        self._hold_back_charged(first)
        self._normalisation = time / (first.cost(*self.copies(first)) + 1e-200)
        uniform = float(first.others.weight @ first.estimates.cost)
        self._max_weight = uniform / (_UNIFORM_SHARE * time) + 1e-200
        self._arrived.append(Offspring.apart(self._with_origins(arrived)))
        self._split_and_roulette(first)
        for _ in range(_MOST_GENERATIONS):
            self._step()
        self._waiting[ANALOG] += self._waiting[SPLIT]
        if grazing := self._take(_GRAZING):
            self._arrived.append(self._engine.arrivals(*grazing, seed_of(self._rng)))
        if deep := self._take(DEEP):
            self._arrived += [
                self._engine.arrivals(*deep, seed_of(self._rng), touched=True),
                flight.Flights.of(self._engine.probe, flight.thinned(*deep, self._rng)).unscathed,
            ]
        events = [self._events(each) for each in self._arrived]
        if analog := self._take(ANALOG):
            particles, copies = analog
            events.append(Offspring.apart(particles.take(np.arange(len(copies)).repeat(copies))))
        hits = follow_whole(self._engine, Offspring.join(events), self._rng)
        # With nothing on its way to the crystal, it is the weight that the window has there.
        at_crystal = 1 / (self._normalisation * self._event_importance(np.array(self._node / 4)))
        weight = self._expected[1] / self._expected[0] if self._expected[0] else float(at_crystal)
        history, origin = np.divmod(hits.history, len(ORIGINS))
        return replace(hits, history=history, origin=origin, usual_weight=weight)

    def _hold_back_charged(self, first: Generation) -> None:
        """Give charged particles little more of the time than they have of the expected score.

        Their importance is the roughest. Behind a magnet they took 95 % of the time for a tenth
        of the counts.
        """
        (particles, scores), (aimed, others) = first.scores(), self.copies(first)
        scores *= energy_importance(particles.energy, self._node, self._sampling.energy_bias)
        by_photons, by_charged = np.bincount(particles.kind != PHOTON, scores, 2) + 1e-200
        charged = first.others.kind != PHOTON
        odds = first.cost(0 * aimed, others * charged) / (
            first.cost(aimed, others * ~charged) + 1e-200
        )
        most = _LEAST_CHARGED + _CHARGED_OVER_SCORE * by_charged / by_photons
        if odds > most and by_photons > 1e-100:
            bias = self._sampling.escape_bias * most / odds
            self._sampling = replace(self._sampling, escape_bias=bias)

    def copies(self, generation: Generation) -> tuple[Floats, Floats]:
        """Return weight x biased importance, for the accepted photons and for the others."""
        others, photons = generation.others, generation.accepted.photons
        aimed = self._biased(generation.aimed, photons.energy[:, None])
        # What a charged particle leaves in the crystal falls faster than its energy does.
        share = np.where(others.kind == PHOTON, 1, others.energy / self._node).clip(0, 1)
        plain = self._biased(generation.estimates, others.energy * share)
        plain[others.kind != PHOTON] *= self._sampling.escape_bias
        return generation.accepted.weights * aimed, others.weight * plain

    def _biased(self, estimates: Estimates, energy: Floats) -> Floats:
        hard = energy_importance(energy, self._node, self._sampling.energy_bias)
        # What is split makes softer particles, so gets less. The 3 was tuned on the low bins.
        bias = {ANALOG: hard * self._sampling.crystal_bias, DEEP: hard, SPLIT: np.sqrt(3 * hard)}
        by_mode = [bias[mode] for mode in sorted(bias)]
        return np.asarray(estimates.importance * np.choose(estimates.mode, by_mode))

    def _split_and_roulette(self, generation: Generation) -> None:
        """Draw the copies of a generation, and queue each for its mode of transport."""
        others = generation.others
        aimed, plain = (
            np.minimum(self._normalisation * n, _MOST_COPIES) for n in self.copies(generation)
        )
        # The limit on the weight is looser for particles below a quarter of the node's energy.
        hardness = np.minimum(others.energy / self._node * 4, 1)
        least_survival = np.minimum(others.weight / self._max_weight * hardness, 1)
        plain = np.maximum(plain, least_survival)
        if (cost := generation.cost(aimed, plain)) > self._budget:
            aimed, plain = aimed * self._budget / cost, plain * self._budget / cost

        counts = aiming.draw_counts(plain, self._rng)
        rows = np.flatnonzero(counts)
        kept = replace(others.take(rows), weight=others.weight[rows] / plain[rows])
        self._queue(kept, counts[rows], generation.estimates[rows])
        self._aim(generation, aimed)

    def _aim(self, generation: Generation, expected: Floats) -> None:
        """Queue the copies of the accepted photons, which are expected by (photon, ring)."""
        # Ring by ring, so that each ring gets very nearly its share.
        counts = aiming.draw_counts(expected.T.ravel(), self._rng)
        ring, row = np.divmod(np.flatnonzero(counts), max(len(expected), 1))
        counts = counts[counts > 0]
        # Each count is dealt out evenly to as few rays as its bundles allow.
        bundled = (generation.aimed.mode[row, ring] == DEEP) & bool(generation.target)
        rays = -(-counts // np.where(bundled, _BUNDLE, 1))
        entry = np.arange(len(rays)).repeat(rays)
        nth = np.arange(len(entry)) - (np.cumsum(rays) - rays)[entry]
        copies, cell = (counts[entry] + nth) // rays[entry], (row[entry], ring[entry])
        photons = generation.accepted.aim(*cell, self._importance.sight, self._rng)
        photons = replace(photons, weight=generation.accepted.weights[cell] / expected[cell])
        if generation.target and generation.passing is not None:
            photons, chance = generation.target.escape(self._with_origins(photons))
            # The ray's own transmission takes the place of the estimate, by roulette if it is less.
            ratio = chance / generation.passing[cell[0]]
            photons = replace(photons, weight=photons.weight * ratio.clip(1))
            copies = self._rng.binomial(copies, ratio.clip(0, 1))
        estimates = generation.aimed[cell]
        if not generation.target:
            chance, deep = np.ones(len(photons)), estimates.mode == DEEP
            chance[deep] = self._importance.promise(photons.take(deep), estimates[deep])
            photons = replace(photons, weight=photons.weight / chance)
            copies = self._rng.binomial(copies, chance)
        self._queue(photons, copies, estimates)

    def _queue(self, particles: Particles, copies: Integers, estimates: Estimates) -> None:
        split, deep = estimates.mode == SPLIT, estimates.mode == DEEP
        grazing = estimates.score > _GRAZING_SCORE
        queues = {
            ANALOG: estimates.mode == ANALOG,
            DEEP: deep & ~grazing,
            _GRAZING: deep & grazing,
            SPLIT: split,
        }
        for name, rows in queues.items():
            if (rows := rows & (copies > 0)).any():
                self._waiting[name].append((particles.take(rows), copies[rows]))
        scores = (copies * particles.weight * estimates.score)[~split]
        self._expected += scores.sum(), scores @ particles.weight[~split]

    def _take(self, name: object) -> tuple[Particles, Integers] | None:
        parts = self._waiting.pop(name, [])
        if not parts:
            return None
        return Particles.join([p for p, _ in parts]), np.concatenate([c for _, c in parts])

    def _step(self) -> None:
        """Take the particles that are to be split one generation on."""
        if not (waiting := self._take(SPLIT)):
            return
        (particles, copies), importance = waiting, self._importance
        photons, sight = particles.kind == PHOTON, importance.sight
        colliding = self._collisions(
            replace(particles, weight=particles.weight * copies).take(photons)
        )
        particles = Particles.join([colliding, particles.take(~photons)])
        copies = np.r_[np.ones(len(colliding), dtype=np.int64), copies[~photons]]
        made, angles = [], []
        for run, are_photons, away, splitting in self._runs(particles):
            born, isotropic, left, arrived = self._engine.advance(
                *(particles.take(run), copies[run], splitting, self._birth_roulette),
                seed_of(self._rng),
                way=_WAY * away * sight.radius,
            )
            self._arrived.append(Offspring.apart(arrived))
            widest = far_acceptance(born.energy if are_photons else self._node)
            made += [born, left]
            angles.append(aiming.acceptance_of(born, isotropic, widest, splitting, sight))
            angles.append(np.zeros(len(left)))
        if not made:
            return
        particles, acceptance = Particles.join(made), np.concatenate(angles)
        accepted, rows = aiming.accept(
            particles, acceptance, 0 * acceptance, importance.sight, importance.rings
        )
        aimed, others = importance.aimed(accepted.photons), particles.take(rows)
        unaimed = importance.unaimed(others, from_target=False)
        self._split_and_roulette(Generation(accepted, aimed, others, unaimed))

    def _runs(self, particles: Particles) -> Iterator[tuple[Flags, bool, float, Splitting]]:
        """Sort particles into runs; say of each if it is of photons, and how many radii away."""
        sight, photons = self._importance.sight, particles.kind == PHOTON
        radii = np.linalg.norm(particles.position - sight.centre, axis=1) / sight.radius
        radii = (_RUN_STEP ** np.round(np.emath.logn(_RUN_STEP, radii))).clip(1)
        # Few scattered photons turn far, so more of those are kept, also for the crystal's
        # surroundings. The others all share one run from a few radii on.
        wide = _WIDE_CONE * radii * sight.radius
        wide *= photons & (aiming.off_axis(particles, sight) > _TURNED_FAR)
        wide *= wide > (self._sampling.splitting.radius or 0)
        runs = np.c_[photons, np.where(photons, radii.clip(1, _RUN_STEP**2), radii), wide]
        for run in np.unique(runs, axis=0):
            are_photons, away, radius = run.tolist()
            splitting = self._sampling.splitting.near(away)
            splitting = replace(splitting, radius=radius or splitting.radius)
            yield (runs == run).all(axis=1), bool(are_photons), away, splitting

    def _collisions(self, rays: Particles) -> Particles:
        """Return photons at their points of collision. Note any that arrive."""
        flights = flight.Flights.of(self._engine.probe, rays)
        self._arrived.append(flights.unscathed)
        pieces, depths, chances, importances = self._importance.collisions(flights)
        energy, weights = rays.energy[pieces.ray], rays.weight[pieces.ray] * chances
        hard = energy_importance(energy, self._node, self._sampling.energy_bias)
        least = np.minimum(energy / self._node * 4, 1) / self._max_weight
        expected = weights * np.maximum(
            self._normalisation * importances * np.sqrt(3 * hard), least
        )
        expected = np.minimum(expected, _MOST_COPIES)
        expected /= max(expected.sum() * costs.COLLISION / self._budget, 1)
        rows = np.arange(len(expected)).repeat(aiming.draw_counts(expected, self._rng))
        colliding = flights.colliding(pieces, depths, rows, self._rng)
        return replace(colliding, weight=weights[rows] / expected[rows])

    def _events(self, arrived: Offspring) -> Offspring:
        """Split or roulette the families that have reached the crystal."""
        particles, starts = arrived.particles, arrived.starts
        energy = np.add.reduceat(particles.energy, starts) if len(starts) else particles.energy
        wanted = self._normalisation * particles.weight[starts] * self._event_importance(energy)
        expected = np.minimum(wanted, _MOST_EVENTS)
        return arrived.repeated(aiming.draw_counts(expected, self._rng), expected)

    def _event_importance(self, energy: Floats) -> Floats:
        sampling = self._sampling
        bias = energy_importance(energy, self._node, sampling.energy_bias) * sampling.crystal_bias
        return np.asarray(bias * np.sqrt(_EFFICIENCY / costs.analog(PHOTON, energy)))


def follow_whole(engine: "Engine", events: Offspring, rng: np.random.Generator) -> Hits:
    """Follow events with no variance reduction, and return those that scored."""
    deposit = engine.deposits(events.particles, events.starts, seed_of(rng))
    first = events.particles.take(events.starts[deposit > 0])
    return Hits(deposit[deposit > 0], first.weight, first.history)
