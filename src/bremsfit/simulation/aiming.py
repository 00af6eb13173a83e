"""Sending particles where they count, with weights that keep the mean.

Three things are done. What the beam makes in a symmetric target is turned about z, which
is exact. Photons born within an angle of acceptance about the crystal are re-aimed at it, which
smooths their angular distribution over that cone. And each particle is split or rouletted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation.directions import about_axes, dot, solid_angle, turn_about_z, unit_vectors
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam

# From nearer than this many radii of its sphere, the crystal is easy to hit without aiming.
_TOO_NEAR = 1.5


def _arc(rise: Floats, axis: Floats, within: Floats | float) -> Floats:
    """Return the azimuth from an axis's up to which directions with some z are near the axis.

    A direction at the polar angle t comes within the angle a of an axis at the polar angle s for
    azimuths up to arccos((cos a - cos t cos s) / (sin t sin s)).
    """
    across = np.sqrt((1 - rise**2).clip(0)) * math.hypot(axis[0], axis[1])
    cosine = (np.cos(within) - rise * axis[2]) / np.maximum(across, 1e-300)
    return np.asarray(np.arccos(cosine.clip(-1, 1)))


def _azimuth(directions: Floats, axis: Floats) -> Floats:
    return np.asarray(np.arctan2(directions[:, 1], directions[:, 0]) - math.atan2(axis[1], axis[0]))


def _wrapped(angle: Floats) -> Floats:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def turn(
    particles: Particles,
    parents: Floats,
    beam: Beam,
    axis: Floats,
    within: Floats,
    rng: np.random.Generator,
) -> Particles:
    """Share each particle between the turns about z that take it near an axis, and the others.

    Every turn is as likely that leaves its source particle's direction, `parents`, in the beam.
    """
    free = np.full(len(parents), np.pi)
    if not beam.symmetric:
        free = _arc(parents[:, 2], beam.axis, beam.half_angle).clip(1e-9)
    near = _arc(particles.direction[:, 2], axis, within)
    near[free < near] = 0  # With so little freedom, one turn of the full weight does better.
    own, parent = _azimuth(particles.direction, axis), _azimuth(parents, beam.axis)
    towards, anywhere = rng.uniform(-near, near) - own, rng.uniform(-free, free) - parent
    weights = np.r_[
        near / free * (abs(_wrapped(parent + towards)) <= free),
        abs(_wrapped(own + anywhere)) >= near,
    ]
    rows = np.flatnonzero(weights)
    copies, angle = particles.take(rows % max(len(near), 1)), np.r_[towards, anywhere][rows]
    return replace(
        copies,
        position=turn_about_z(copies.position, angle),
        direction=turn_about_z(copies.direction, angle),
        weight=copies.weight * weights[rows],
    )


def turn_freely(particles: Particles, sight: Sight, rng: np.random.Generator) -> Particles:
    """Share each particle between the turns about the origin that aim it at the crystal, and none.

    For an isotropic source in a spherical target, the point at which a ray is as far away as the
    crystal is equally likely to lie anywhere on that sphere.
    """
    position, direction = particles.position, particles.direction
    along = dot(position, direction)
    flown = np.sqrt(along**2 + sight.distance**2 - dot(position, position)) - along
    old = (position + flown[:, None] * direction) / sight.distance
    cap = 1.15 * sight.half_angle
    drawn = unit_vectors(
        rng.uniform(math.cos(cap), 1, len(old)), rng.uniform(0, 2 * np.pi, len(old))
    )
    new = about_axes(drawn, sight.axis)
    frame = [about_axes(np.tile(unit, (len(old), 1)), old) for unit in np.eye(3)]

    def turned(vectors: Floats) -> Floats:
        return about_axes(np.column_stack([dot(vectors, unit) for unit in frame]), new)

    weight = particles.weight * solid_angle(cap) / (4 * np.pi)
    aimed = replace(
        particles, position=turned(position), direction=turned(direction), weight=weight
    )
    return Particles.join([aimed, particles.take(old @ sight.axis < math.cos(cap))])


@dataclass(frozen=True)
class Accepted:
    """Photons that stand for the flux into rings about the direction to the crystal.

    Attributes
    ----------
    photons
        Their weights are per steradian.
    edges
        The rings' half angles, by (photon, edge).
    """

    photons: Particles
    edges: Floats

    @property
    def weights(self) -> Floats:
        """The weight that goes into each ring, by (photon, ring)."""
        return self.photons.weight[:, None] * np.diff(solid_angle(self.edges))

    def aim(
        self, row: Integers, ring: Integers, sight: Sight, rng: np.random.Generator
    ) -> Particles:
        """Return a photon in each of some rings, still to be given its weight."""
        photons = self.photons.take(row)
        cosine = rng.uniform(np.cos(self.edges[row, ring + 1]), np.cos(self.edges[row, ring]))
        drawn = unit_vectors(cosine, rng.uniform(0, 2 * np.pi, len(row)))
        towards = sight.centre - photons.position
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
        return replace(photons, direction=about_axes(drawn, towards))


def accept(
    particles: Particles, acceptance: Floats, smoothing: Floats, sight: Sight, rings: Floats
) -> tuple[Accepted, Integers]:
    """Return the photons within their acceptance, and the rows of all that go on as they are.

    The cone that is filled is that of the crystal's sphere, or the acceptance if that is narrower.
    What flew into it is replaced; the rest of the accepted photons also go on.
    """
    towards = sight.centre - particles.position
    distance = np.sqrt(dot(towards, towards)).clip(1e-9)
    offset = np.arccos((dot(towards, particles.direction) / distance).clip(-1, 1))
    far_photons = (particles.kind == PHOTON) & (distance > _TOO_NEAR * sight.radius)
    acceptance = np.where(far_photons, acceptance, 0)
    cone, inside = sight.cone(distance), offset < acceptance
    photons = particles.take(inside)
    edges = np.minimum(cone[inside, None] * rings, acceptance[inside, None])
    per_steradian = replace(
        photons, weight=photons.weight / (solid_angle(acceptance) * (1 + smoothing))[inside]
    )
    return Accepted(per_steradian, edges), np.flatnonzero(offset >= np.minimum(cone, acceptance))


def draw_counts(expected: Floats, rng: np.random.Generator) -> Integers:
    """Round at random by systematic sampling, which keeps each mean and nearly the sum."""
    reached = np.floor(np.cumsum(expected) + rng.random()).astype(np.int64)
    return np.diff(reached, prepend=0)
