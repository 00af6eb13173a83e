"""Sending particles where they count, with weights that keep the mean.

Three things are done. What the beam makes in a symmetric target is turned about z, which
is exact. Photons born within an angle of acceptance about the crystal are re-aimed at it, which
smooths their angular distribution over that cone. And each particle is split or rouletted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.directions import about_axes, dot, solid_angle, turn_about_z, unit_vectors
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_shape import TargetShape
from bremsfit.simulation.variance_reduction import Splitting

# From nearer than this many radii of its sphere, the crystal is easy to hit without aiming.
# Isotropic photons are aimed up to the sphere itself: Geant4 does not split a collimator's K lines.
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
    cones: Floats,
    rng: np.random.Generator,
) -> Particles:
    """Share each particle between the turns about z that take it near an axis, and the others.

    Every turn is as likely that leaves its source particle's direction, `parents`, in the beam.
    `cones` are ever narrower angles about the axis, by (particle, cone). Each gets its own copy.
    """
    count = len(parents)
    free = np.full(count, np.pi)
    if not beam.symmetric:
        free = _arc(parents[:, 2], beam.axis, beam.half_angle).clip(1e-9)
    arcs = _arc(particles.direction[:, 2], axis, cones.T)
    arcs[free < arcs] = 0  # With so little freedom, one turn of the full weight does better.
    outer = np.maximum.accumulate(arcs[::-1])[::-1]
    inner = np.vstack([outer[1:], np.zeros(count)])
    own, parent = _azimuth(particles.direction, axis), _azimuth(parents, beam.axis)
    towards = rng.uniform(inner, outer) * rng.choice([-1, 1], outer.shape) - own
    anywhere = rng.uniform(-free, free) - parent
    weights = np.r_[
        ((outer - inner) / free * (abs(_wrapped(parent + towards)) <= free)).ravel(),
        abs(_wrapped(own + anywhere)) >= outer[0],
    ]
    rows = np.flatnonzero(weights)
    copies, angle = particles.take(rows % max(count, 1)), np.r_[towards.ravel(), anywhere][rows]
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


def at_crystal(photons: Particles, sight: Sight) -> Particles:
    """Return photons that fly at the crystal's centre."""
    towards = sight.centre - photons.position
    return replace(photons, direction=towards / np.sqrt(dot(towards, towards)).clip(1e-9)[:, None])


def off_axis(particles: Particles, sight: Sight) -> Floats:
    """Return the angle between each particle's direction and that to the crystal's centre."""
    cosine = dot(at_crystal(particles, sight).direction, particles.direction)
    return np.asarray(np.arccos(cosine.clip(-1, 1)))


def acceptance_of(
    born: Particles, isotropic: Flags, widest: Floats, splitting: Splitting, sight: Sight
) -> Floats:
    """Return the angle about the crystal within which each new particle is re-aimed."""
    if splitting.radius:  # Beyond the split cone there are only heavy photons.
        distance = np.linalg.norm(sight.centre - born.position, axis=1).clip(splitting.radius)
        widest = np.minimum(widest, np.arcsin(splitting.radius / distance))
    return np.where(isotropic, np.pi, widest)


@dataclass(frozen=True)
class Accepted:
    """Photons that stand for the flux into rings about the direction to the crystal.

    Attributes
    ----------
    photons
        Their weights are per steradian, in the very direction of the crystal.
    edges
        The rings' half angles, by (photon, edge).
    curvature
        For each: the mean flux within an angle a of that direction is 1 + curvature a^2 times that.
    """

    photons: Particles
    edges: Floats
    curvature: Floats

    @property
    def weights(self) -> Floats:
        """The weight that goes into each ring, by (photon, ring)."""
        within = solid_angle(self.edges) * (1 + self.curvature[:, None] * self.edges**2)
        return self.photons.weight[:, None] * np.diff(within)

    def passing(self, target: TargetShape, sight: Sight) -> Floats:
        """Estimate the share of each that gets out of the target, from three rays."""
        axis = at_crystal(self.photons, sight)
        # The tilt that changes the way through a disc the most.
        tilt = 0.7 * self.edges[:, -1:] * (np.array([0, 0, 1]) - sight.axis[2] * sight.axis)
        rays = (axis.direction + side * tilt for side in (-1, 0, 1))
        turned = (replace(axis, direction=r / np.sqrt(dot(r, r))[:, None]) for r in rays)
        return np.asarray(np.mean([target.escape(each)[1] for each in turned], axis=0) + 1e-200)

    def aim(
        self, row: Integers, ring: Integers, sight: Sight, rng: np.random.Generator
    ) -> Particles:
        """Return a photon in each of some rings, still to be given its weight."""
        photons = self.photons.take(row)
        cosine = rng.uniform(np.cos(self.edges[row, ring + 1]), np.cos(self.edges[row, ring]))
        drawn = unit_vectors(cosine, rng.uniform(0, 2 * np.pi, len(row)))
        return replace(photons, direction=about_axes(drawn, at_crystal(photons, sight).direction))


def accept(
    particles: Particles, acceptance: Floats, smoothing: Floats, sight: Sight, rings: Floats
) -> tuple[Accepted, Integers]:
    """Return the photons within their acceptance, and the rows of all that go on as they are.

    The cone that is filled is that of the crystal's sphere, or the acceptance if that is narrower.
    What flew into it is replaced; the rest of the accepted photons also go on.
    """
    distance = np.linalg.norm(sight.centre - particles.position, axis=1)
    offset = off_axis(particles, sight)
    nearest = np.where(acceptance < np.pi, _TOO_NEAR, 1) * sight.radius
    far_photons = (particles.kind == PHOTON) & (distance > nearest)
    acceptance = np.where(far_photons, acceptance, 0)
    cone, inside = sight.cone(distance), offset < acceptance
    photons = particles.take(inside)
    edges = np.minimum(cone[inside, None] * rings, acceptance[inside, None])
    per_steradian = replace(
        photons, weight=photons.weight / (solid_angle(acceptance) * (1 + smoothing))[inside]
    )
    accepted = Accepted(per_steradian, edges, smoothing[inside] / acceptance[inside] ** 2)
    return accepted, np.flatnonzero(offset >= np.minimum(cone, acceptance))


def draw_counts(expected: Floats, rng: np.random.Generator) -> Integers:
    """Round at random by systematic sampling, which keeps each mean and nearly the sum."""
    reached = np.floor(np.cumsum(expected) + rng.random()).astype(np.int64)
    return np.diff(reached, prepend=0)
