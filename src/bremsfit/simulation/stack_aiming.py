"""From what leaves a target to the particles that are sent towards a stack.

Photons near the line of sight are re-aimed into rings about it. The others are made to collide in
the air or the walls, and what they scatter towards the stack is re-aimed too. Every particle gets
copies by a rough estimate of what it brings. Weights keep the mean, so a poor estimate only
costs time. Numbers with no source are estimates.
"""

import math
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation import aiming
from bremsfit.simulation.approximations import ELECTRON_MASS
from bremsfit.simulation.directions import solid_angle, unit_vectors
from bremsfit.simulation.flight import Flights
from bremsfit.simulation.matter import energy_index
from bremsfit.simulation.mesh import Stretches
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.scene import Scene
from bremsfit.simulation.stack_importance import electron_range
from bremsfit.simulation.target_plans import sphere
from bremsfit.simulation.target_transport import Emission
from bremsfit.simulation.variance_reduction import BirthRoulette, Splitting, far_acceptance, seed_of

# The rings' edges, as shares of the cone about the whole stack; and the rays that probe each edge.
_RINGS, _RAYS = np.r_[0, np.geomspace(0.01, 1, 24)], 8
# A photon into the shield beside the sheets counts this much, and less as it is farther out.
_BESIDE = 0.15
# Scattered photons get further than exp(-depth) says.
_BUILD_UP = 0.6
# An electron that reaches a channel counts this many photons.
_ELECTRON = 10.0
# The most time for charged particles that reach no channel, and for the others, over the photons'.
_MOST_CHARGED = 0.2, 2.0
# The share of the copies that looks for collisions beside the stack; what one of those counts, for
# each sr of the opening; and how often Geant4 samples it.
_RAYS_SHARE, _COLLISION, _SAMPLES = 0.35, 0.5, 200
# So many collisions in a row are forced. Any photon that flies into the sphere about the stack
# counts at least the second figure.
_SCATTERINGS, _GRAZING = 2, 0.02
_MOST_COPIES = 50
_FAR_ACCEPTANCE = float(far_acceptance(0))
# A depth that stops every photon, and a chance of a collision that is only the vacuum's.
_OPAQUE, _NEVER = 50.0, 1e-12
_AIR_RADIATION_LENGTH_MM = 304_000


def blur_in_air(energy: Floats | float, way: float) -> Floats:
    """Return the radians by which mm of air scatter electrons: 13.6 MeV / (p v) sqrt(x / X0)."""
    momentum_speed = energy * (energy + 2 * ELECTRON_MASS) / (energy + ELECTRON_MASS)
    return np.asarray(13_600 / momentum_speed * math.sqrt(way / _AIR_RADIATION_LENGTH_MM))


class StackAiming:
    """What Geant4's navigator finds on the way to the channels.

    Attributes
    ----------
    cone
        The radians about the line of sight within which rays meet a channel.
    """

    def __init__(self, scene: Scene) -> None:
        self._sight, self._shape, probe = scene.sight, scene.shape, scene.engine.probe
        sight, matter = scene.sight, probe.matter
        edges = _RINGS * sight.half_angle
        turns = np.tile(np.arange(_RAYS) * 2 * np.pi / _RAYS, len(edges))
        rays = unit_vectors(np.cos(edges).repeat(_RAYS), turns) @ sight.frame
        path = probe.cross(np.zeros(3), rays, sight.distance + sight.radius)
        read = np.isin(path.volume, probe.channels)
        met = np.isin(np.arange(len(edges)), path.ray[read] // _RAYS)
        self.cone = float(edges[min(np.flatnonzero(met).max(initial=0) + 1, len(edges) - 1)])
        outside = ~np.isin(path.volume, sight.target.volumes)
        before = (np.minimum(path.end, sight.distance - sight.radius) - path.start).clip(
            0
        ) * outside
        depths = np.zeros((len(rays), matter.attenuation.shape[1]))
        np.add.at(depths, path.ray, before[:, None] * matter.attenuation[path.material])
        passing = np.exp(-_BUILD_UP * depths).reshape(len(edges), _RAYS, -1).max(axis=1)
        beside = np.maximum(_BESIDE * (self.cone / edges.clip(self.cone)) ** 2, _GRAZING)
        # By (ring, energy), each ring as its better edge.
        by_edge = np.where(met, 1, beside)[:, None] * passing
        self._scores = np.maximum(by_edge[1:], by_edge[:-1]) + 1e-100
        self._opening = float(np.diff(solid_angle(edges)) @ (by_edge[1:] * met[1:, None])[:, -1])
        self._opening += 1e-100
        self._grazing = _GRAZING * self._opening / float(solid_angle(self.cone))
        front = (path.ray == 0) & outside & (path.end <= path.start[read].min(initial=np.inf))
        self._grams = float(
            (path.end - path.start)[front] @ matter.density[path.material[front]] / 10
        )
        self._swept, self._engine = bool(probe.gap), scene.engine
        near = float(path.start[path.in_crystal].min(initial=sight.distance))
        self._face = replace(sight, distance=near, radius=1.2 * near * math.sin(self.cone))

    def sent(
        self, emission: Emission, copies: float, rng: np.random.Generator
    ) -> tuple[Particles, Particles, Particles]:
        """Return about so many particles: those that head for the stack, others, and any there."""
        sight, photons = self._sight, emission.photons
        accepted, rows = aiming.accept(
            photons, emission.acceptance, emission.smoothing, sight, _RINGS
        )
        energy = accepted.photons.energy
        worth = _worth(energy) * accepted.passing(self._shape, sight)
        aimed = accepted.weights * self._scores[:, energy_index(energy)].T * worth[:, None]
        straight, wide = self._sorted(self._escaped(photons.take(rows)))
        flights = Flights.of(self._engine.probe, _sample(wide, _RAYS_SHARE * copies, rng))
        colliding, collisions = self._collisions(flights, rng)
        of_photons = aimed.sum() + collisions.sum() + (direct := self._of_photons(straight)).sum()
        charged = self._of_charged(emission.charged, of_photons)
        scale = copies / (of_photons + charged.sum() + 1e-200)

        cells, expected = _drawn(scale * aimed.T.ravel(), rng)
        ring, row = np.divmod(cells, max(len(aimed), 1))
        rays = replace(
            accepted.aim(row, ring, sight, rng), weight=accepted.weights[row, ring] / expected
        )
        heading = [self._escaped(rays), _copied(straight, scale * direct, rng)]
        others, there = [_copied(emission.charged, scale * charged, rng)], []
        for _ in range(_SCATTERINGS):
            there.append(flights.unscathed.particles)
            colliding = _copied(colliding, scale * collisions, rng)
            scattered, missed = self._scatter(colliding, rng)
            straight, wide = self._sorted(missed.take(missed.kind == PHOTON))
            heading += [scattered, _copied(straight, scale * self._grazing * straight.weight, rng)]
            others.append(
                _sample(missed.take(missed.kind != PHOTON), 0.1 * len(colliding) + 1, rng)
            )
            flights = Flights.of(self._engine.probe, _sample(wide, len(colliding) + 1, rng))
            colliding, collisions = self._collisions(flights, rng)
        others.append(flights.photons)
        return Particles.join(heading), Particles.join(others), Particles.join(there)

    def _sorted(self, photons: Particles) -> tuple[Particles, Particles]:
        """Return the photons that fly into the sphere about the stack, and the others."""
        distance = np.linalg.norm(self._sight.centre - photons.position, axis=1)
        within = aiming.off_axis(photons, self._sight) < self._sight.cone(distance)
        return photons.take(within), photons.take(~within)

    def _collisions(self, flights: Flights, rng: np.random.Generator) -> tuple[Particles, Floats]:
        """Return each photon at a collision in each volume on its way, and what that counts."""
        path = flights.path
        depths = np.minimum(flights.per_mm * (path.end - path.start), _OPAQUE)
        ways = path.end - path.start
        pieces = Stretches(path.ray, path.ray, path.start, ways, len(flights.photons))
        chances = np.exp(-pieces.before(depths)) * -np.expm1(-depths)
        rows = np.flatnonzero(chances > _NEVER)
        photons = flights.colliding(pieces, depths, rows, rng)
        weight, sight = photons.weight * chances[rows], self._sight
        nearer = sight.distance / np.linalg.norm(sight.centre - photons.position, axis=1)
        # Scattered photons are soft, and a plate sees those well.
        worth = (
            _COLLISION
            * self._opening
            * nearer.clip(0, 5) ** 2
            * _worth(photons.energy / 2).clip(0.8)
        )
        return replace(photons, weight=weight), weight * worth

    def _scatter(self, photons: Particles, rng: np.random.Generator) -> tuple[Particles, Particles]:
        """Make photons collide; return what is re-aimed at the stack's face, and all the rest."""
        if not len(photons):
            return photons, photons
        sight, once = self._sight, np.ones(len(photons), dtype=np.int64)
        splitting = Splitting(1, _SAMPLES, sphere(sight, _FAR_ACCEPTANCE) + sight.radius)
        born, isotropic, *_ = self._engine.advance(
            photons, once, splitting, BirthRoulette(), seed_of(rng)
        )
        # The split photons fill a sphere about the stack's centre, which holds this one.
        within = replace(splitting, radius=sphere(sight, _FAR_ACCEPTANCE))
        angles = aiming.acceptance_of(
            born, isotropic, far_acceptance(born.energy), within, self._face
        )
        accepted, rows = aiming.accept(born, angles, 0 * angles, self._face, np.array([0.0, 1.0]))
        weights = accepted.weights[:, 0]
        need = weights * _worth(accepted.photons.energy)
        chosen, expected = _drawn(need * len(photons) / (need.sum() or 1), rng)
        aimed = accepted.aim(chosen, 0 * chosen, self._face, rng)
        return replace(aimed, weight=weights[chosen] / expected), born.take(rows)

    def _escaped(self, photons: Particles) -> Particles:
        outside, chance = self._shape.escape(photons)
        return replace(outside, weight=outside.weight * chance).take(chance > 0)

    def _of_photons(self, photons: Particles) -> Floats:
        """Return what photons count that fly from the target into the cone about the stack."""
        ring = np.searchsorted(
            _RINGS[1:-1] * self._sight.half_angle, aiming.off_axis(photons, self._sight)
        )
        scores = self._scores[ring, energy_index(photons.energy)]
        return np.asarray(photons.weight * scores * _worth(photons.energy))

    def _of_charged(self, particles: Particles, of_photons: float) -> Floats:
        """Return each one's weight times the root of the second moment of what it brings."""
        energy, angle = particles.energy.clip(10), aiming.off_axis(particles, self._sight)
        width = self.cone**2 + blur_in_air(energy, self._sight.distance) ** 2
        chance = (
            self._opening / np.pi * width / (width + angle**2) ** 2 * (0.01 if self._swept else 1)
        )
        radiated = np.minimum(energy / 10_000, 1) * _worth(energy / 3)
        reaches = electron_range(energy) > 0.8 * self._grams
        need = np.sqrt(chance.clip(0, 1)) * np.where(reaches, _ELECTRON, 0.3 * radiated)
        need += radiated * np.minimum(self._opening * (0.2 + 2 / (1 + (angle / 0.15) ** 2)), 0.05)
        need *= particles.weight
        for group, most in zip((~reaches, reaches), _MOST_CHARGED, strict=True):
            if need[group].sum() > most * of_photons > 0:
                need[group] *= most * of_photons / need[group].sum()
        return np.asarray(need)


def _drawn(expected: Floats, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Return the row of each copy, and the mean number of copies of that row."""
    expected = np.minimum(expected, _MOST_COPIES)
    rows = np.arange(len(expected)).repeat(aiming.draw_counts(expected, rng))
    return rows, expected[rows]


def _copied(particles: Particles, expected: Floats, rng: np.random.Generator) -> Particles:
    """Split or roulette particles, to some mean numbers of copies."""
    rows, expected = _drawn(expected, rng)
    return replace(particles.take(rows), weight=particles.weight[rows] / expected)


def _sample(particles: Particles, copies: float, rng: np.random.Generator) -> Particles:
    """Return about so many particles that stand for all."""
    need = particles.weight * _worth(particles.energy)
    return _copied(particles, need * copies / (need.sum() or 1), rng)


def _worth(energy: Floats) -> Floats:
    """Return what a photon counts beside one of 1 MeV. The last channels see only hard ones."""
    return np.asarray(((300 + energy) / 1300) ** 0.8)
