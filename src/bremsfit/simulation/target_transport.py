"""Histories inside the target, up to the photons that are born there and the particles that leave.

Nothing here depends on what stands along the line of sight. Numbers with no source are estimates.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.response.photons import SOFT_KEV
from bremsfit.simulation import aiming
from bremsfit.simulation.particles import PHOTON, POSITRON, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_shape import TargetShape
from bremsfit.simulation.variance_reduction import (
    FLOORS,
    BirthRoulette,
    Splitting,
    TargetSampling,
    far_acceptance,
    seed_of,
)

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# Charged particles get a turn of their own into each of these cones about the line of sight, in
# radians. Those that radiate on the line itself are few, and count the most.
_CHARGED_CONES = (0.25, 0.06, 0.015)
# A charged particle has left when it is this many mm from the target, at the most.
_MOST_WAY = 5.0
# Particles from where photons of this many keV get out have up to this many more copies.
_SKIN_KEV, _SKIN = 200.0, 6.0
# No particle that the source has made gets more copies than this.
_MOST_COPIES = 4


@dataclass(frozen=True)
class Emission:
    """What comes of some histories in the target.

    Attributes
    ----------
    photons
        Where they are born or scattered. They have yet to get out of the target.
    acceptance, smoothing
        For each: the angle about the direction to the crystal within which it stands for the flux
        along that direction; and by how much the flux over that cone is brighter.
    continuum
        Which of them start in the target, and are no K lines.
    charged, arrived
        The charged particles that have left the target, and what has reached the crystal.
    escaped
        How many of the source's own particles are among those.
    """

    photons: Particles
    acceptance: Floats
    smoothing: Floats
    continuum: Flags
    charged: Particles
    arrived: Particles
    escaped: float = 0.0

    def offsets(self, sight: Sight) -> Floats:
        """Return the mm from the line of sight at which each of the continuum's photons starts."""
        across = np.linalg.norm(self.photons.position @ sight.frame[:2].T, axis=1)
        return np.where(self.continuum, across, np.inf)


class TargetTransport:
    """Follows the histories of one batch through the target, generation by generation."""

    def __init__(
        self,
        engine: "Engine",
        sight: Sight,
        shape: TargetShape,
        sampling: TargetSampling,
        rng: np.random.Generator,
    ) -> None:
        self._engine, self._sight, self._shape = engine, sight, shape
        self._sampling, self._rng = sampling, rng
        self._photons: list[tuple[Particles, Floats, Floats, Flags]] = []
        self._floors = np.zeros(0)  # The keV at which each history ends.
        self._left: list[Particles] = []
        self._arrived: list[Particles] = []

    def run(self, beam: Beam, source: Particles) -> Emission:
        """Follow the source's particles, and all that they make inside the target."""
        sampling, node, escaped = self._sampling, float(source.energy.max()), 0.0
        self._floors = np.zeros(len(source))
        self._left, self._arrived = ([source.take(source.energy < 0)] for _ in range(2))
        if radiates(beam, self._sight):
            born, isotropic, left = self._first_generation(source, node)
            escaped = float(self._untruncated(left, node).weight.sum())
            if sampling.turned:
                born, isotropic, left = self._all_turned(born, isotropic, left, beam, source)
            self._left.append(left)
            waiting = self._keep(born, isotropic, sampling.first[0], node, sampling.smoothing)
        else:
            photons, none = source.take(source.kind == PHOTON), source.energy < 0
            even = np.full(len(photons), _even_within(beam, self._sight.axis))
            self._photons.append((photons, even, 0 * even, none[: len(photons)]))
            self._left.append(source.take(source.kind != PHOTON))
            waiting = photons
        self._follow(waiting, beam, source)
        lists, *others = zip(*self._photons, strict=True)
        photons, charged, arrived = (
            self._untruncated(Particles.join(each), node)
            for each in (lists, self._left, self._arrived)
        )
        acceptance, smoothing, continuum = map(np.concatenate, others)
        return Emission(photons, acceptance, smoothing, continuum, charged, arrived, escaped)

    def _first_generation(
        self, source: Particles, node: float
    ) -> tuple[Particles, Flags, Particles]:
        """Deal the histories out to the floors, and take the source's particles through."""
        sampling = self._sampling
        counts = aiming.draw_counts(len(source) * np.array(sampling.truncated), self._rng)
        self._floors = np.resize(node * np.repeat(FLOORS, counts), len(source))
        roulette, parents = sampling.birth_roulette, source if sampling.turned_in_rod else None
        results = (
            self._advance(own, splitting, replace(roulette, floor=node * floor), parents)
            for floor, splitting in zip(FLOORS, sampling.first, strict=True)
            if len(own := source.take(self._floors == node * floor))
        )
        born, isotropic, left = zip(*results, strict=True)
        return Particles.join(born), np.concatenate(isotropic), Particles.join(left)

    def _untruncated(self, particles: Particles, node: float) -> Particles:
        """Weight particles by the inverse share of the histories that go down to their energy."""
        reaching = np.cumsum(self._sampling.truncated)
        level = np.searchsorted(node * np.array(FLOORS[1:]), particles.energy, side="right")
        above = particles.energy >= self._floors[particles.history]
        return replace(particles, weight=particles.weight * above / reaching[level])

    def _follow(self, waiting: Particles, beam: Beam, source: Particles) -> None:
        """Take a sample of each later generation on, in a weight window that the first one sets."""
        sampling, scale, node = self._sampling, None, float(source.energy.max())
        roulette = BirthRoulette(soft_charged=sampling.birth_roulette.soft_charged)
        while len(waiting):
            useful = (waiting.energy >= self._floors[waiting.history]) | (waiting.kind == POSITRON)
            waiting = waiting.take(useful)
            photons = self._shape.collide(waiting.take(waiting.kind == PHOTON), self._rng)
            waiting = Particles.join([photons, waiting.take(waiting.kind != PHOTON)])
            need = self._untruncated(waiting, node).weight.clip(waiting.weight)
            need *= _yield_of(waiting, node, self._sight) * self._in_the_skin(waiting)
            if scale is None:
                # In a thin target they would else be far lighter than the source's own photons.
                finest = sampling.first[0].brem * sampling.first[0].boost
                scale = min(sampling.secondaries * len(source) / (need.sum() or 1), finest)
            expected = np.minimum(scale * need, _MOST_COPIES)
            rows = np.arange(len(need)).repeat(aiming.draw_counts(expected, self._rng))
            sample = replace(waiting.take(rows), weight=waiting.weight[rows] / expected[rows])
            made = [sample.take(rows < 0)]
            for part in (sample.take(rows < len(photons)), sample.take(rows >= len(photons))):
                if len(part):
                    born, isotropic, left = self._advance(part, sampling.later, roulette)
                    if sampling.turned and sampling.later.radius is None:
                        born, isotropic, left = self._all_turned(
                            born, isotropic, left, beam, source
                        )
                    self._left.append(left)
                    made.append(self._keep(born, isotropic, sampling.later, node))
            waiting = Particles.join(made)

    def _in_the_skin(self, particles: Particles) -> Floats:
        """Return a factor for those near the face that is seen, where all soft photons start."""
        soft = replace(
            aiming.at_crystal(particles, self._sight), energy=0 * particles.energy + _SKIN_KEV
        )
        return 1 + _SKIN * self._shape.escape(soft)[1]

    def _advance(
        self,
        particles: Particles,
        splitting: Splitting,
        roulette: BirthRoulette,
        parents: Particles | None = None,
    ) -> tuple[Particles, Flags, Particles]:
        """Take photons through a collision where they are, or charged particles out of the target.

        Given the source's particles as `parents`, the photons of an unfolded foil are turned.

        Returns
        -------
        What was born or scattered, which of that was emitted isotropically, and what left.
        """
        results, unfolding = [], self._engine.volumes.unfolding
        way = min(self._sight.target.reach / 4, _MOST_WAY)
        while len(particles):
            once, seed = np.ones(len(particles), dtype=np.int64), seed_of(self._rng)
            born, isotropic, left, arrived = self._engine.advance(
                unfolding.unfolded(particles) if unfolding else particles,
                *(once, splitting, roulette, seed),
                way=way,
            )
            if unfolding and parents:
                axis, cone = self._sight.axis, turning_cone(self._sampling.acceptance, self._sight)
                about = parents.direction[born.history]
                born, rows = unfolding.turned(born, about, axis, cone, self._rng)
                isotropic, parents = isotropic[rows], None
            born = unfolding.folded(born) if unfolding else born
            self._arrived.append(arrived)
            again = self._shape.meets(left)
            results.append((born, isotropic, left.take(~again)))
            particles = left.take(again)
        made, flags, gone = zip(*results, strict=True)
        return Particles.join(made), np.concatenate(flags), Particles.join(gone)

    def _keep(
        self,
        born: Particles,
        isotropic: Flags,
        splitting: Splitting,
        node: float,
        smoothing: float = 0.0,
    ) -> Particles:
        """Note the new photons, and return all that may yet interact in the target."""
        sight, acceptance = self._sight, self._sampling.acceptance
        inside, is_photon = sight.target.holds(born.position), born.kind == PHOTON
        widest = np.where(inside, acceptance, far_acceptance(node))
        angles = aiming.acceptance_of(born, isotropic, widest, splitting, sight)
        continuum = inside & ~(isotropic & (born.energy < SOFT_KEV))
        photons, angles = born.take(is_photon), angles[is_photon]
        smoothed = smoothing * (angles == acceptance)
        self._photons.append((photons, angles, smoothed, continuum[is_photon]))
        self._left.append(born.take(~is_photon & ~inside))
        return born.take(is_photon | inside)

    def _all_turned(
        self, born: Particles, isotropic: Flags, left: Particles, beam: Beam, source: Particles
    ) -> tuple[Particles, Flags, Particles]:
        lines, others, left = (
            self._turned(part, beam, source)
            for part in (born.take(isotropic), born.take(~isotropic), left)
        )
        born = Particles.join([lines, others])
        return born, np.arange(len(born)) < len(lines), left

    def _turned(self, particles: Particles, beam: Beam, source: Particles) -> Particles:
        sight = self._sight
        within = np.linalg.norm(particles.position, axis=1) < sight.target.symmetric
        inner = particles.take(within)
        if turns_freely(beam, sight):
            turned = aiming.turn_freely(inner, sight, self._rng)
        else:
            cone = turning_cone(self._sampling.acceptance, sight)
            cones = np.where(
                inner.kind[:, None] == PHOTON,
                [cone, 0, 0],
                [max(cone, _CHARGED_CONES[0]), *_CHARGED_CONES[1:]],
            )
            parents = source.direction[inner.history]
            turned = aiming.turn(inner, parents, beam, sight.axis, cones, self._rng)
        return Particles.join([turned, particles.take(~within)])


def _yield_of(particles: Particles, node: float, sight: Sight) -> Floats:
    """Estimate what a collision or a charged particle adds, over what a source particle does."""
    share = particles.energy / node
    charged = np.maximum(share, 0.3 * (particles.kind == POSITRON))  # It annihilates at the least.
    ahead = 1 + 4 / (1 + 16 * (1 - particles.direction @ sight.axis)) ** 2
    return np.asarray(ahead * np.where(particles.kind == PHOTON, 0.7 * np.sqrt(share), charged))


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
