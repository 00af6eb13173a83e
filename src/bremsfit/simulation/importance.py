"""The importance of each particle: how many copies it deserves, and how to transport them.

Weights undo the number of copies, and Geant4 does all the transport. So a poor importance costs
time but brings no bias. Numbers with no source are estimates.
"""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.approximations import klein_nishina
from bremsfit.simulation.directions import about_axes, solid_angle, unit_vectors
from bremsfit.simulation.flight import Flights
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.mesh import Mesh, Stretches
from bremsfit.simulation.next_event import CHUNK, OPEN, Estimates, NextEvent
from bremsfit.simulation.particles import KINDS, PHOTON, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.visibility import LEAST_TRANSMISSION, Visibility

# The least importance of a particle, as a share of its mean over the directions from the target.
_DIFFUSE = 0.4
# A collision's own scatter is larger than the mean importance of what it makes says.
_ONWARD = 2.0
# The crystal's surroundings reach to this many of its radii. They are lit from so many sides, each
# time with so many rays.
_SURROUNDINGS, _SIDES, _BEAM_RAYS = 16.0, 6, 32
# The mesh may be wrong about a ray, so this share of the most hopeless ones goes on.
_LEAST_PROMISE = 0.1


class Importance:
    """The next-event estimate, with floors for the paths that it misses.

    Attributes
    ----------
    sight, rings, efficiency
        Those of its `Visibility`.
    """

    def __init__(self, mesh: Mesh, matter: Matter, sight: Sight, crystal: int) -> None:
        self._visibility = visibility = Visibility(mesh, matter, sight, crystal)
        self.sight, self.rings, self.efficiency = sight, visibility.rings, visibility.efficiency
        self._next_event = NextEvent(visibility, matter)
        self._angles = self._next_event.angles
        visibility.add_surroundings(*self._surroundings())
        self._table = table = self._tabulate()

        # What misses the crystal by far may yet come back, after more than one interaction.
        wide = np.diff(solid_angle(self._angles)) * (self._angles[:-1] > 2 * sight.half_angle)
        self._least_importance = _DIFFUSE * (wide @ table.importance) / (4 * np.pi)
        # A scattered photon is taken as one from the target, and a third softer.
        cosine = np.cos((self._angles[1:] + self._angles[:-1]) / 2)
        turning = klein_nishina(ENERGIES, 1 - np.outer(cosine, cosine)[..., None])
        softer = wide[:, None] * table.importance[PHOTON][:, energy_index(ENERGIES / 1.5)]
        self._next_event.onward = _ONWARD * (turning * softer).sum(axis=1)
        # So may a photon that is aimed at the crystal through thick lead, off the edge of a hole.
        # Without this floor, one such photon scored with 4000 times the usual weight.
        self._least_score = wide @ table.score[PHOTON] / (4 * np.pi)
        # Coherent scattering in a filter turns about this share of the nearby rays into the hole.
        hole = self.rings[1] * sight.half_angle
        self._into_hole = float(np.clip(15 * hole**2, LEAST_TRANSMISSION, 1e-3))

    def _surroundings(self) -> tuple[Floats, Floats, float]:
        """Return the score of a wide beam that misses the crystal, as `add_surroundings` takes it.

        Most of what the air scatters towards a shielded crystal scores only after another
        collision, in the back of a wall or in the mouth of the shield.
        """
        radius, angles = self.sight.radius, np.arccos(np.linspace(1, -1, 2 * _SIDES + 1)[1::2])
        reach = max(min(_SURROUNDINGS * radius, self.sight.distance / 4), 2 * radius)
        offsets = np.geomspace(radius, reach, 2 * _BEAM_RAYS + 1)[1::2]
        areas = np.pi * np.diff(np.geomspace(radius, reach, _BEAM_RAYS + 1) ** 2)
        grid = np.meshgrid(angles, range(_BEAM_RAYS), ENERGIES[1::2], indexing="ij")
        angle, ray, energy = (axis.ravel() for axis in grid)
        outwards = unit_vectors(np.cos(angle), 0 * angle)
        # The golden angle spreads the rays evenly over the beam.
        across = about_axes(unit_vectors(0 * angle, 2.4 * ray), outwards) * offsets[ray, None]
        start = self._visibility.centre + across + 1.5 * reach * outwards
        score = self._next_event.estimate(0 * ray + PHOTON, energy, start, -outwards).score
        by_angle = np.einsum("are,r->ae", score.reshape(grid[0].shape), areas)
        return angles, by_angle.repeat(2, axis=1), reach

    def _tabulate(self) -> Estimates:
        """Return the estimates at the origin by (kind, angle, energy), from every second energy."""
        angles = np.sqrt(self._angles[1:] * self._angles[:-1].clip(self._angles[1] / 4))
        grid = np.meshgrid(range(len(KINDS)), angles, ENERGIES[1::2], indexing="ij")
        kind, angle, energy = (axis.ravel() for axis in grid)
        rays = unit_vectors(np.cos(angle), 0 * angle)
        origin = np.zeros_like(rays)
        estimates = self._next_event.estimate(kind, energy, origin, rays)
        return estimates[np.arange(len(kind)).reshape(grid[0].shape).repeat(2, axis=2)]

    def aimed(self, photons: Particles) -> Estimates:
        """Return the estimates of photons that are to be aimed into a ring, by (photon, ring)."""
        visibility, (x, y, z) = self._visibility, self.sight.frame @ photons.position.T
        cell, column = visibility.mesh.cell(z, np.hypot(x, y)), energy_index(photons.energy)
        passing = np.where(
            visibility.viewed[cell, None], visibility.transmission[cell, :, column], 0.1
        )
        passing = passing + self._into_hole * passing.max(axis=1, keepdims=True)
        score = np.maximum(passing * self.efficiency[column, None], self._least_score[column, None])
        return Estimates.unsplit(score, passing > OPEN, photons.energy[:, None] + 0 * score)

    def promise(self, photons: Particles, expected: Estimates) -> Floats:
        """Return a chance of survival for aimed photons: less where their own ray is more shut."""
        visibility, frame, depth = self._visibility, self.sight.frame.T, np.zeros(len(photons))
        for first in range(0, len(photons), CHUNK):
            rows = slice(first, first + CHUNK)
            rays = photons.position[rows] @ frame, photons.direction[rows] @ frame
            path, column = visibility.mesh.follow(*rays), energy_index(photons.energy[rows])
            depth[rows] = visibility.depth(*rays, path, column)[0]
        return np.asarray(np.sqrt(np.exp(-depth) / expected.score).clip(_LEAST_PROMISE, 1))

    def collisions(self, flights: Flights) -> tuple[Stretches, Floats, Floats, Floats]:
        """Cut flights into pieces; add their depths, chances of a collision, and its importance."""
        photons, frame = flights.photons, self.sight.frame.T
        rays = photons.position @ frame, photons.direction @ frame
        pieces, depths = flights.cut(self._visibility.mesh.follow(*rays))
        chances, _, importances = self._next_event.collisions(photons.energy, *rays, pieces, depths)
        return pieces, depths, chances, importances

    def unaimed(self, particles: Particles, *, from_target: bool) -> Estimates:
        """Return the estimates of particles that go on as they are."""
        sight, estimates = self.sight, Estimates.blank(len(particles))
        central = np.linalg.norm(particles.position, axis=1) <= sight.target.reach
        central &= from_target and sight.target.at_origin
        near, far = particles.take(central), particles.take(~central)
        angle = self._next_event.angle_of(near.direction @ sight.axis)
        estimates[central] = self._table[near.kind, angle, energy_index(near.energy)]
        rays = far.position @ sight.frame.T, far.direction @ sight.frame.T
        estimates[~central] = self._next_event.estimate(far.kind, far.energy, *rays)
        least = self._least_importance[particles.kind, energy_index(particles.energy)]
        least *= np.where((particles.kind == PHOTON) & (not from_target), 0.1, 1)
        np.maximum(estimates.importance, least, out=estimates.importance)
        return estimates
