"""Photons along straight rays, with weights from Geant4's navigator and cross sections.

Behind 10 cm of lead, those that pass with no interaction are one in a hundred and most of the hard
counts. So a ray is carried to the crystal with the weight exp(-depth): forced free flight.

Few photons collide in the air, or in the skin of a wall, where the crystal sees them. So points of
collision are sampled along a ray by their importance: forced collision. Geant4 makes the collision.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation.matter import Crossings
from bremsfit.simulation.mesh import Stretches
from bremsfit.simulation.particles import Offspring, Particles

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe

# Asking the navigator costs as much as some photons do, so fewer copies are thinned first.
_COPIES_A_RAY = 6
# No ray is longer than this many mm.
_LONGEST = 1e6


def thinned(photons: Particles, copies: Integers, rng: np.random.Generator) -> Particles:
    """Return rays that stand for some copies of photons."""
    chance = np.minimum(copies / _COPIES_A_RAY, 1)
    rays = replace(photons, weight=photons.weight * copies / chance)
    return rays.take(rng.random(len(chance)) < chance)


@dataclass(frozen=True)
class Flights:
    """The ways of some photons to the crystal, or out of the world.

    Attributes
    ----------
    path, per_mm
        The volumes on the way, and the interactions per mm in each. Those in the crystal are zero.
    """

    photons: Particles
    path: Crossings
    per_mm: Floats

    @classmethod
    def of(cls, probe: "Probe", photons: Particles) -> Self:
        """Ask the navigator."""
        path = probe.cross(photons.position, photons.direction, _LONGEST, to_crystal=True)
        per_mm = probe.attenuation(photons.energy[path.ray], path.material)
        return cls(photons, path, per_mm * ~path.in_crystal)

    @property
    def unscathed(self) -> Offspring:
        """At the crystal's surface: what they bring to it with no interaction."""
        path, hit = self.path, self.path.ray[self.path.in_crystal]
        depths = np.bincount(path.ray, self.per_mm * (path.end - path.start), len(self.photons))
        there = self.photons.take(hit).moved(path.start[path.in_crystal])
        return Offspring.apart(replace(there, weight=there.weight * np.exp(-depths[hit])))

    def cut(self, cells: Stretches) -> tuple[Stretches, Floats]:
        """Cut the ways where they enter a mesh's cells; return the pieces and their depths."""
        path = self.path
        starts, entries = _LONGEST * path.ray + path.start, _LONGEST * cells.ray + cells.start
        marks = np.union1d(starts, entries)
        row = np.searchsorted(starts, marks, side="right") - 1
        ray = path.ray[row]
        start = marks - _LONGEST * ray
        length = np.minimum(np.diff(marks, append=np.inf), path.end[row] - start)
        kept = (row >= 0) & (length > 0)
        cell = np.r_[0, cells.cell][np.searchsorted(entries, marks, side="right")]
        pieces = Stretches(ray[kept], cell[kept], start[kept], length[kept], len(self.photons))
        return pieces, (length * self.per_mm[row])[kept]

    def colliding(
        self, pieces: Stretches, depths: Floats, rows: Integers, rng: np.random.Generator
    ) -> Particles:
        """Return the photons of some pieces, each at a point of collision within its piece."""
        share = -np.log1p(np.expm1(-depths[rows]) * rng.random(len(rows))) / depths[rows]
        flown = pieces.start[rows] + share * pieces.length[rows]
        return self.photons.take(pieces.ray[rows]).moved(flown)
