"""One batch of histories, with variance reduction.

Geant4 takes each particle one step on: a photon through an interaction, an electron through a
body. All that comes of it is handed back, split or rouletted by its importance, and sent on.
Numbers with no source are estimates.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation import aiming, costs, flight
from bremsfit.simulation.directions import dot
from bremsfit.simulation.importance import ELSEWHERE, INSIDE, LEAVING, Importance
from bremsfit.simulation.next_event import ANALOG, DEEP, SPLIT, Estimates
from bremsfit.simulation.particles import PHOTON, Hits, Offspring, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import (
    BirthRoulette,
    Splitting,
    VarianceReduction,
    energy_importance,
    far_acceptance,
)

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# Charged particles within this angle of the line of sight get a turn of their own.
_CHARGED_CONE = 0.25
# The generations that get the target's own splitting, and those after which the rest is analog.
_GENERATIONS_IN_TARGET, _MOST_GENERATIONS = 3, 25
# Copies along one ray, which Geant4's gun makes at no cost.
_BUNDLE = 10
# No generation may cost more than this many times the plan for the whole batch.
_MOST_OVERRUN = 2.0
# The most copies of a particle, and of a family that has reached the crystal.
_MOST_COPIES, _MOST_EVENTS = 2000, 30
# The share of those families that is expected to score.
_EFFICIENCY = 0.6
# A ray with this score may pass a hole's edge freely, and forced flight would make it heavy.
_GRAZING_SCORE = 0.012
_IN_TARGET, _ELSEWHERE, _GRAZING = "in target", "elsewhere", "grazing"


@dataclass(frozen=True)
class Generation:
    """Particles that wait for their copies.

    Attributes
    ----------
    accepted, aimed
        The photons that will be re-aimed, and their estimates by (photon, ring).
    others, estimates
        The particles that go on as they are.
    in_target
        Which of those start inside the target.
    """

    accepted: aiming.Accepted
    aimed: Estimates
    others: Particles
    estimates: Estimates
    in_target: Flags

    def scores(self) -> tuple[Particles, Floats]:
        """Return all its particles, and what each is expected to score with its weight."""
        aimed = (self.accepted.weights * self.aimed.score).sum(axis=1)
        particles = Particles.join([self.accepted.photons, self.others])
        return particles, np.r_[aimed, self.others.weight * self.estimates.score]

    def cost(self, aimed: Floats, others: Floats) -> float:
        """Return the µs that some copies of the accepted photons and of the others take."""
        return float(np.sum(aimed * self.aimed.cost) + others @ self.estimates.cost)


def seed_of(rng: np.random.Generator) -> int:
    """Draw a seed for Geant4."""
    return int(rng.integers(2**62))


class Cascade:
    """Follows the histories of one node, generation by generation."""

    def __init__(
        self,
        engine: "Engine",
        importance: Importance,
        beam: Beam,
        reduction: VarianceReduction,
        node: float,
        rng: np.random.Generator,
    ) -> None:
        self._engine, self._importance, self._reduction = engine, importance, reduction
        self._beam, self._node, self._rng = beam, node, rng
        self._birth_roulette = BirthRoulette(soft_charged=reduction.birth_roulette.soft_charged)
        self._waiting: dict[object, list[tuple[Particles, Integers]]] = defaultdict(list)
        self._arrived: list[Offspring] = []
        self._budget = np.inf
        self._expected = np.zeros(2)  # The sums of the expected score, and of that x weight.

    def first_generation(self, source: Particles) -> Generation:
        """Return what the source's particles make in the target, or themselves if there is none."""
        reduction, sight = self._reduction, self._importance.sight
        if not radiates(self._beam, sight):
            angles = np.full(len(source), _even_within(self._beam, sight.axis))
            return self._generation(source, angles, np.full(len(source), INSIDE), 0 * angles)
        once = np.ones(len(source), dtype=np.int64)
        born, isotropic, left, arrived = self._engine.advance(
            source,
            once,
            reduction.in_target,
            reduction.birth_roulette,
            seed_of(self._rng),
            at_once=sight.target.gap is None,
        )
        self._arrived.append(Offspring.apart(arrived))
        if reduction.turned:
            lines, born, left = (
                self._turned(part, source)
                for part in (born.take(isotropic), born.take(~isotropic), left)
            )
            isotropic = np.arange(len(lines) + len(born)) < len(lines)
            born = Particles.join([lines, born])
        acceptance = self._acceptance(born, isotropic, reduction.in_target, scattered=False)
        return self._offspring(born, acceptance, left, reduction.smoothing)

    def run(self, source: Particles, seconds: float) -> Hits:
        """Return the deposits of some histories, for which the plan allows `seconds`."""
        self._budget = _MOST_OVERRUN * 1e6 * seconds + 1e4
        self._split_and_roulette(self.first_generation(source))
        for _ in range(_GENERATIONS_IN_TARGET):
            self._step([_IN_TARGET], self._reduction.near_target)
        for _ in range(_MOST_GENERATIONS):
            self._step([_IN_TARGET, _ELSEWHERE], self._reduction.elsewhere)
        self._waiting[ANALOG] += self._waiting[_IN_TARGET] + self._waiting[_ELSEWHERE]
        if grazing := self._take([_GRAZING]):
            self._arrived.append(self._engine.arrivals(*grazing, seed_of(self._rng)))
        if deep := self._take([DEEP]):
            self._arrived += [
                self._engine.arrivals(*deep, seed_of(self._rng), flown_from=flight.FROM_KEV),
                flight.unscathed(self._engine.probe, *deep, self._rng),
            ]
        events = [self._events(arrived) for arrived in self._arrived]
        if analog := self._take([ANALOG]):
            particles, copies = analog
            events.append(Offspring.apart(particles.take(np.arange(len(copies)).repeat(copies))))
        hits = follow_whole(self._engine, Offspring.join(events), self._rng)
        weight = self._expected[1] / self._expected[0] if self._expected[0] else 1.0
        return replace(hits, usual_weight=weight)

    def _turned(self, particles: Particles, source: Particles) -> Particles:
        sight = self._importance.sight
        within = np.linalg.norm(particles.position, axis=1) < sight.target.symmetric
        inner = particles.take(within)
        if turns_freely(self._beam, sight):
            turned = aiming.turn_freely(inner, sight, self._rng)
        else:
            cone = turning_cone(self._reduction.acceptance, sight)
            cones = np.where(inner.kind == PHOTON, cone, max(cone, _CHARGED_CONE))
            parents = source.direction[inner.history]
            turned = aiming.turn(inner, parents, self._beam, sight.axis, cones, self._rng)
        return Particles.join([turned, particles.take(~within)])

    def _acceptance(
        self, born: Particles, isotropic: Flags, splitting: Splitting, *, scattered: bool
    ) -> Floats:
        """Return the angle about the crystal within which each new particle is re-aimed."""
        sight, far = (
            self._importance.sight,
            far_acceptance(born.energy if scattered else self._node),
        )
        angles = np.where(sight.target.holds(born.position), self._reduction.acceptance, far)
        if splitting.radius:  # Beyond the split cone there are only heavy photons.
            distance = np.linalg.norm(sight.centre - born.position, axis=1).clip(splitting.radius)
            angles = np.minimum(angles, np.arcsin(splitting.radius / distance))
        return np.where(isotropic, np.pi, angles)

    def _offspring(
        self, born: Particles, acceptance: Floats, left: Particles, smoothing: float = 0.0
    ) -> Generation:
        """Make a generation of what was born, and of the charged particles that left a body."""
        target, acceptance = self._importance.sight.target, np.pad(acceptance, (0, len(left)))
        inside, leaving = target.holds(born.position), target.holds(left.position)
        if target.spherical:  # What leaves a shell inwards meets it again.
            leaving &= dot(left.position, left.direction) > 0
        place = np.r_[np.where(inside, INSIDE, ELSEWHERE), np.where(leaving, LEAVING, ELSEWHERE)]
        smoothed = smoothing * (acceptance == self._reduction.acceptance)
        return self._generation(Particles.join([born, left]), acceptance, place, smoothed)

    def _generation(
        self, particles: Particles, acceptance: Floats, place: Integers, smoothing: Floats
    ) -> Generation:
        importance = self._importance
        accepted, rows = aiming.accept(
            particles, acceptance, smoothing, importance.sight, importance.rings
        )
        others, place = particles.take(rows), place[rows]
        aimed, unaimed = importance.aimed(accepted.photons), importance.unaimed(others, place)
        return Generation(accepted, aimed, others, unaimed, place == INSIDE)

    def copies(self, generation: Generation) -> tuple[Floats, Floats]:
        """Return weight x biased importance, for the accepted photons and for the others."""
        others, photons = generation.others, generation.accepted.photons
        aimed = self._biased(generation.aimed, photons.energy[:, None])
        plain = self._biased(generation.estimates, others.energy)
        plain[(others.kind != PHOTON) & ~generation.in_target] *= self._reduction.escape_bias
        return generation.accepted.weights * aimed, others.weight * plain

    def _biased(self, estimates: Estimates, energy: Floats) -> Floats:
        hard = energy_importance(energy, self._node, self._reduction.energy_bias)
        # What is split makes softer particles, so gets less. The 3 was tuned on the low bins.
        bias = {ANALOG: hard * self._reduction.crystal_bias, DEEP: hard, SPLIT: np.sqrt(3 * hard)}
        by_mode = [bias[mode] for mode in sorted(bias)]
        return np.asarray(estimates.importance * np.choose(estimates.mode, by_mode))

    def _split_and_roulette(self, generation: Generation) -> None:
        """Draw the copies of a generation, and queue each for its mode of transport."""
        reduction, others = self._reduction, generation.others
        aimed, plain = (
            np.minimum(reduction.normalisation * n, _MOST_COPIES) for n in self.copies(generation)
        )
        # The limit on the weight is looser for particles below a quarter of the node's energy.
        hardness = np.minimum(others.energy / self._node * 4, 1)
        least_survival = np.minimum(others.weight / reduction.max_weight * hardness, 1)
        plain = np.maximum(plain, least_survival)
        if (cost := generation.cost(aimed, plain)) > self._budget:
            aimed, plain = aimed * self._budget / cost, plain * self._budget / cost

        counts = aiming.draw_counts(plain, self._rng)
        rows = np.flatnonzero(counts)
        kept = replace(others.take(rows), weight=others.weight[rows] / plain[rows])
        self._queue(kept, counts[rows], generation.estimates[rows], generation.in_target[rows])
        self._aim(generation, aimed)

    def _aim(self, generation: Generation, expected: Floats) -> None:
        """Queue the copies of the accepted photons, which are expected by (photon, ring)."""
        # Ring by ring, so that each ring gets very nearly its share.
        counts = aiming.draw_counts(expected.T.ravel(), self._rng)
        ring, row = np.divmod(np.flatnonzero(counts), max(len(expected), 1))
        counts = counts[counts > 0]
        # Each count is dealt out evenly to as few rays as its bundles allow.
        rays = -(-counts // np.where(generation.aimed.mode[row, ring] == DEEP, _BUNDLE, 1))
        entry = np.arange(len(rays)).repeat(rays)
        nth = np.arange(len(entry)) - (np.cumsum(rays) - rays)[entry]
        copies, cell = (counts[entry] + nth) // rays[entry], (row[entry], ring[entry])
        photons = generation.accepted.aim(*cell, self._importance.sight, self._rng)
        photons = replace(photons, weight=generation.accepted.weights[cell] / expected[cell])
        self._queue(photons, copies, generation.aimed[cell], np.zeros(len(entry), dtype=bool))

    def _queue(
        self, particles: Particles, copies: Integers, estimates: Estimates, in_target: Flags
    ) -> None:
        split, deep = estimates.mode == SPLIT, estimates.mode == DEEP
        grazing = estimates.score > _GRAZING_SCORE
        queues = {
            ANALOG: estimates.mode == ANALOG,
            DEEP: deep & ~grazing,
            _GRAZING: deep & grazing,
            _IN_TARGET: split & in_target,
            _ELSEWHERE: split & ~in_target,
        }
        for name, rows in queues.items():
            if rows.any():
                self._waiting[name].append((particles.take(rows), copies[rows]))
        scores = (copies * particles.weight * estimates.score)[~split]
        self._expected += scores.sum(), scores @ particles.weight[~split]

    def _take(self, names: list[object]) -> tuple[Particles, Integers] | None:
        parts = [part for name in names for part in self._waiting.pop(name, [])]
        if not parts:
            return None
        return Particles.join([p for p, _ in parts]), np.concatenate([c for _, c in parts])

    def _step(self, names: list[object], splitting: Splitting) -> None:
        """Take the particles of some queues one generation on."""
        if not (waiting := self._take(names)):
            return
        particles, copies = waiting
        results = []
        for photons in (True, False):
            if (rows := (particles.kind == PHOTON) == photons).any():
                made, isotropic, *rest = self._engine.advance(
                    particles.take(rows),
                    copies[rows],
                    splitting,
                    self._birth_roulette,
                    seed_of(self._rng),
                )
                acceptance = self._acceptance(made, isotropic, splitting, scattered=photons)
                results.append((made, acceptance, *rest))
        born, angles, left, arrived = zip(*results, strict=True)
        self._arrived.append(Offspring.apart(Particles.join(arrived)))
        self._split_and_roulette(
            self._offspring(Particles.join(born), np.concatenate(angles), Particles.join(left))
        )

    def _events(self, arrived: Offspring) -> Offspring:
        """Split or roulette the families that have reached the crystal."""
        particles, starts = arrived.particles, arrived.starts
        energy = np.add.reduceat(particles.energy, starts) if len(starts) else particles.energy
        reduction = self._reduction
        bias = energy_importance(energy, self._node, reduction.energy_bias) * reduction.crystal_bias
        importance = bias * np.sqrt(_EFFICIENCY / costs.analog(PHOTON, energy))
        wanted = reduction.normalisation * particles.weight[starts] * importance
        expected = np.minimum(wanted, _MOST_EVENTS)
        return arrived.repeated(aiming.draw_counts(expected, self._rng), expected)


def _even_within(beam: Beam, axis: Floats) -> float:
    """Return the angle about an axis within which the beam's own flux is even."""
    if beam.half_angle == math.pi:
        return math.pi
    offset = math.acos(np.clip(beam.axis @ axis, -1, 1))
    return max(beam.half_angle - offset - 4 * beam.spread, 0.05 * beam.spread)


def radiates(beam: Beam, sight: Sight) -> bool:
    """Whether the source's particles are charged, and start in a target."""
    return beam.kind != PHOTON and sight.target.reach > 0


def turns_freely(beam: Beam, sight: Sight) -> bool:
    """Whether every turn about the origin leaves the beam and the target as they are."""
    return beam.half_angle == math.pi and sight.target.spherical


def turning_cone(acceptance: float, sight: Sight) -> float:
    """Return the angle about the line of sight into which photons are turned."""
    return 1.1 * max(acceptance, sight.half_angle)


def follow_whole(engine: "Engine", events: Offspring, rng: np.random.Generator) -> Hits:
    """Follow events with no variance reduction, and return those that scored."""
    deposit = engine.deposits(events.particles, events.starts, seed_of(rng))
    first = events.particles.take(events.starts[deposit > 0])
    return Hits(deposit[deposit > 0], first.weight, first.history)
