"""The importance of each particle: how many copies it deserves, and how to transport them.

Weights undo the number of copies, and Geant4 does all the transport. So a poor importance costs
time but brings no bias. Numbers with no source are estimates.
"""

import numpy as np

from bremsfit.arrays import Integers
from bremsfit.simulation.directions import solid_angle, unit_vectors
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.mesh import Mesh
from bremsfit.simulation.next_event import OPEN, Estimates, NextEvent
from bremsfit.simulation.particles import KINDS, PHOTON, Particles
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.visibility import LEAST_TRANSMISSION, Visibility

# Where a particle starts: within the target, on its way out of it, or anywhere else.
INSIDE, LEAVING, ELSEWHERE = range(3)
# The least importance of a particle, as a share of its mean over the directions from the target.
_DIFFUSE = 0.4
# The bins of angle from the line of sight, in the tables for particles at the origin.
_ANGLES = 40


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
        self._stopping = {
            INSIDE: visibility.stopping,
            LEAVING: visibility.stopping_outside,
            ELSEWHERE: visibility.stopping,
        }
        self._angles = np.r_[0, np.geomspace(sight.half_angle / 30, np.pi, _ANGLES)]
        self._tables = {place: self._tabulate(place) for place in (INSIDE, LEAVING)}

        # What misses the crystal by far may yet come back, after more than one interaction.
        wide = np.diff(solid_angle(self._angles)) * (self._angles[:-1] > 2 * sight.half_angle)
        table = self._tables[INSIDE if sight.target.spherical else LEAVING]
        self._least_importance = _DIFFUSE * (wide @ table.importance) / (4 * np.pi)
        # So may a photon that is aimed at the crystal through thick lead, off the edge of a hole.
        # Without this floor, one such photon scored with 4000 times the usual weight.
        self._least_score = wide @ table.score[PHOTON] / (4 * np.pi)
        # Coherent scattering in a filter turns about this share of the nearby rays into the hole.
        hole = self.rings[1] * sight.half_angle
        self._into_hole = float(np.clip(15 * hole**2, LEAST_TRANSMISSION, 1e-3))

    def _tabulate(self, place: int) -> Estimates:
        """Return the estimates at the origin by (kind, angle, energy), from every second energy."""
        angles = np.sqrt(self._angles[1:] * self._angles[:-1].clip(self._angles[1] / 4))
        grid = np.meshgrid(range(len(KINDS)), angles, ENERGIES[1::2], indexing="ij")
        kind, angle, energy = (axis.ravel() for axis in grid)
        rays = unit_vectors(np.cos(angle), 0 * angle)
        origin = np.zeros_like(rays)
        estimates = self._next_event.estimate(kind, energy, origin, rays, self._stopping[place])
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

    def unaimed(self, particles: Particles, places: Integers) -> Estimates:
        """Return the estimates of particles that go on as they are."""
        estimates, frame = Estimates.blank(len(particles)), self.sight.frame.T
        angle = np.searchsorted(-np.cos(self._angles[1:-1]), -particles.direction @ self.sight.axis)
        for place, stopping in self._stopping.items():
            some = particles.take(rows := places == place)
            if place != ELSEWHERE and self.sight.target.gap is None:
                table = self._tables[place]
                estimates[rows] = table[some.kind, angle[rows], energy_index(some.energy)]
            else:
                rays = some.position @ frame, some.direction @ frame
                estimates[rows] = self._next_event.estimate(some.kind, some.energy, *rays, stopping)
        least = self._least_importance[particles.kind, energy_index(particles.energy)]
        least *= np.where((particles.kind == PHOTON) & (places != INSIDE), 0.1, 1)
        np.maximum(estimates.importance, least, out=estimates.importance)
        return estimates
