"""One batch of histories, with variance reduction.

Geant4 takes each particle one step on: a photon through an interaction, an electron through a
body. All that comes of it is handed back, weighed by the guide, split or thinned, and sent on.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation import aiming, flight
from bremsfit.simulation.directions import dot
from bremsfit.simulation.importance import (
    DEEP,
    ELSEWHERE,
    INSIDE,
    LEAVING,
    SPLIT,
    WHOLE,
    Advice,
    Importance,
    far_pool,
    whole_cost,
)
from bremsfit.simulation.particles import PHOTON, Hits, Offspring, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import BirthRoulette, Splitting, VarianceReduction

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# Charged particles within this angle of the line of sight get a turn of their own.
_CHARGED_CONE = 0.25
_GENERATIONS_IN_TARGET = 3
_MOST_GENERATIONS = 25
# Copies along one ray, which Geant4's gun makes at no cost.
_BUNDLE = 10
_HARD_KEV = 5200.0
# No generation may cost more than this many times the plan for the whole batch.
_MOST_OVERRUN = 2.0
_MOST_COPIES = 2000
# A ray with this chance may pass a hole's edge freely, and forced flight would make it heavy.
_GRAZING_CHANCE = 0.012
_IN_TARGET, _ELSEWHERE, _GRAZING = "in target", "elsewhere", "grazing"


def worth(energy: Floats, node: float, favour: float) -> Floats:
    """Return the favour shown to hard particles, which fix the hot temperature and are few."""
    hard = min(0.7 * node, max(0.4 * node, _HARD_KEV))
    return np.asarray(1 + favour * np.minimum(energy / hard, 1) ** 3)


@dataclass(frozen=True)
class Generation:
    """Particles that wait for their copies.

    Attributes
    ----------
    pooled, aimed
        The photons that will be re-aimed, and the advice on them by (photon, ring).
    others, advice
        The particles that go on as they are.
    in_target
        Which of those start their way inside the target.
    """

    pooled: aiming.Pooled
    aimed: Advice
    others: Particles
    advice: Advice
    in_target: Flags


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
        self._expected = np.zeros(2)

    def first_generation(self, source: Particles) -> Generation:
        """Return what the source's particles make in the target, or themselves if there is none."""
        reduction, sight = self._reduction, self._importance.sight
        if not radiates(self._beam, sight):
            pools = np.full(len(source), _even_within(self._beam, sight.axis))
            return self._generation(source, pools, np.full(len(source), INSIDE), 0 * pools)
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
        pools = self._pools(born, isotropic, reduction.in_target, scattered=False)
        return self._offspring(born, pools, left, reduction.smoothing)

    def run(self, source: Particles, seconds: float) -> Hits:
        """Return the deposits of some histories, for which the plan allows `seconds`."""
        self._budget = _MOST_OVERRUN * 1e6 * seconds + 1e4
        self._copy(self.first_generation(source))
        for _ in range(_GENERATIONS_IN_TARGET):
            self._step([_IN_TARGET], self._reduction.near_target)
        for _ in range(_MOST_GENERATIONS):
            self._step([_IN_TARGET, _ELSEWHERE], self._reduction.elsewhere)
        self._waiting[WHOLE] += self._waiting[_IN_TARGET] + self._waiting[_ELSEWHERE]
        if grazing := self._take([_GRAZING]):
            self._arrived.append(self._engine.arrivals(*grazing, seed_of(self._rng)))
        if deep := self._take([DEEP]):
            self._arrived += [
                self._engine.arrivals(*deep, seed_of(self._rng), flown_from=flight.FROM_KEV),
                flight.unscathed(self._engine.probe, *deep, self._rng),
            ]
        events = [self._events(arrived) for arrived in self._arrived]
        if whole := self._take([WHOLE]):
            events.append(Offspring.apart(whole[0].take(np.arange(len(whole[0])).repeat(whole[1]))))
        hits = follow_whole(self._engine, Offspring.join(events), self._rng)
        weight = self._expected[1] / self._expected[0] if self._expected[0] else 1.0
        return replace(hits, usual_weight=weight)

    def _turned(self, particles: Particles, source: Particles) -> Particles:
        sight = self._importance.sight
        within = np.linalg.norm(particles.position, axis=1) < sight.target.symmetric
        inner = particles.take(within)
        if turns_freely(self._beam, sight):
            return Particles.join(
                [aiming.turn_freely(inner, sight, self._rng), particles.take(~within)]
            )
        cone = turning_cone(self._reduction.pool, float(sight.cone(sight.distance)))
        cones = np.where(inner.kind == PHOTON, cone, max(cone, _CHARGED_CONE))
        return Particles.join(
            [
                aiming.turn(
                    inner, source.direction[inner.history], self._beam, sight.axis, cones, self._rng
                ),
                particles.take(~within),
            ]
        )

    def _pools(
        self, born: Particles, isotropic: Flags, splitting: Splitting, *, scattered: bool
    ) -> Floats:
        """Return the angle about the crystal within which each new particle is re-aimed."""
        reduction, sight = self._reduction, self._importance.sight
        near = np.linalg.norm(born.position, axis=1) < sight.target.reach
        pools = np.where(near, reduction.pool, far_pool(born.energy if scattered else self._node))
        if splitting.radius:  # Beyond the split cone there are only heavy photons.
            distance = np.linalg.norm(sight.centre - born.position, axis=1)
            pools = np.minimum(pools, np.arcsin(splitting.radius / distance.clip(splitting.radius)))
        return np.where(isotropic, np.pi, pools)

    def _offspring(
        self, born: Particles, pools: Floats, left: Particles, smoothing: float = 0.0
    ) -> Generation:
        reduction, reach = self._reduction, self._importance.sight.target.reach
        near = np.linalg.norm(born.position, axis=1) < reach
        pools = np.pad(pools, (0, len(left)))
        leaving = np.linalg.norm(left.position, axis=1) < reach
        if self._importance.sight.target.spherical:  # What leaves a shell inwards meets it again.
            leaving &= dot(left.position, left.direction) > 0
        place = np.r_[np.where(near, INSIDE, ELSEWHERE), np.where(leaving, LEAVING, ELSEWHERE)]
        return self._generation(
            Particles.join([born, left]), pools, place, smoothing * (pools == reduction.pool)
        )

    def _generation(
        self, particles: Particles, pools: Floats, place: Integers, smoothing: Floats
    ) -> Generation:
        pooled, rows = aiming.pool(
            particles, pools * (particles.kind == PHOTON), self._importance, smoothing
        )
        others = particles.take(rows)
        advice = self._importance.advise(others, place[rows])
        return Generation(
            pooled, self._importance.aimed(pooled.photons), others, advice, place[rows] == INSIDE
        )

    def needs(self, generation: Generation) -> tuple[Floats, Floats]:
        """Return the copies that a unit of effort gives to the pooled photons and to the others."""
        others, photons = generation.others, generation.pooled.photons
        aimed = self._need(generation.aimed, photons.energy[:, None])
        plain = self._need(generation.advice, others.energy)
        plain[(others.kind != PHOTON) & ~generation.in_target] *= self._reduction.escaped
        return generation.pooled.weights * aimed, others.weight * plain

    def _worth(self, energy: Floats) -> Floats:
        return worth(energy, self._node, self._reduction.favour)

    def _need(self, advice: Advice, energy: Floats) -> Floats:
        favour = self._worth(energy)
        by_way = {
            WHOLE: favour * self._reduction.spectral,
            DEEP: favour,
            SPLIT: np.sqrt(3 * favour),
        }
        return np.asarray(advice.need * np.choose(advice.way, [by_way[way] for way in range(3)]))

    def _copy(self, generation: Generation) -> None:
        """Split or thin a generation, and queue each particle for its way."""
        reduction, others, rng = self._reduction, generation.others, self._rng
        aimed, plain = (
            np.minimum(reduction.effort * n, _MOST_COPIES) for n in self.needs(generation)
        )
        stubborn = (
            others.weight / reduction.heaviest * np.minimum(others.energy / self._node * 4, 1)
        )
        plain = np.maximum(plain, np.minimum(stubborn, 1))
        cost = np.sum(aimed * generation.aimed.cost) + plain @ generation.advice.cost
        if cost > self._budget:
            aimed, plain = aimed * self._budget / cost, plain * self._budget / cost

        counts = aiming.draw_counts(plain, rng)
        rows = np.flatnonzero(counts)
        kept = replace(others.take(rows), weight=others.weight[rows] / plain[rows])
        self._queue(kept, counts[rows], generation.advice[rows], generation.in_target[rows])

        # Ring by ring, so that each ring gets very nearly its share.
        counts = aiming.draw_counts(aimed.T.ravel(), rng)
        ring, row = np.divmod(np.flatnonzero(counts), max(len(aimed), 1))
        counts = counts[counts > 0]
        rays = -(-counts // np.where(generation.aimed.way[row, ring] == DEEP, _BUNDLE, 1))
        entry = np.arange(len(rays)).repeat(rays)
        nth = np.arange(len(entry)) - (np.cumsum(rays) - rays)[entry]
        cell = row[entry], ring[entry]
        photons = generation.pooled.aim(*cell, self._importance.sight, rng)
        photons = replace(photons, weight=generation.pooled.weights[cell] / aimed[cell])
        copies = (counts[entry] + nth) // rays[entry]
        self._queue(photons, copies, generation.aimed[cell], np.zeros(len(entry), dtype=bool))

    def _queue(self, particles: Particles, copies: Integers, advice: Advice, near: Flags) -> None:
        split = advice.way == SPLIT
        deep, grazing = advice.way == DEEP, advice.chance > _GRAZING_CHANCE
        ways = {WHOLE: advice.way == WHOLE, DEEP: deep & ~grazing, _GRAZING: deep & grazing}
        for name, rows in (ways | {_IN_TARGET: split & near, _ELSEWHERE: split & ~near}).items():
            if rows.any():
                self._waiting[name].append((particles.take(rows), copies[rows]))
        scores = (copies * particles.weight * advice.chance)[~split]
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
                results.append(
                    (made, self._pools(made, isotropic, splitting, scattered=photons), *rest)
                )
        born, pools, left, arrived = zip(*results, strict=True)
        self._arrived.append(Offspring.apart(Particles.join(arrived)))
        self._copy(
            self._offspring(Particles.join(born), np.concatenate(pools), Particles.join(left))
        )

    def _events(self, arrived: Offspring) -> Offspring:
        """Split or thin the families that have reached the crystal."""
        particles, starts = arrived.particles, arrived.starts
        energy = np.add.reduceat(particles.energy, starts) if len(starts) else particles.energy
        need = (
            self._worth(energy)
            * self._reduction.spectral
            * np.sqrt(0.6 / whole_cost(PHOTON, energy))
        )
        expected = np.minimum(self._reduction.effort * particles.weight[starts] * need, 30)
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


def turning_cone(pool: float, cone: float) -> float:
    """Return the angle about the line of sight into which photons are turned."""
    return 1.1 * max(pool, cone)


def follow_whole(engine: "Engine", events: Offspring, rng: np.random.Generator) -> Hits:
    """Follow events with no variance reduction, and return those that scored."""
    deposit = engine.deposits(events.particles, events.starts, seed_of(rng))
    first = events.particles.take(events.starts[deposit > 0])
    return Hits(deposit[deposit > 0], first.weight, first.history)
