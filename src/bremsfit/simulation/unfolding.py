"""A foil that turns every electron back is a thick body, folded like a map.

An electron crosses a thin foil hundreds of times, and each crossing costs Geant4 two steps. So it
is followed in a rod of the foil's material instead, and what it makes is folded back.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.setup.geometry import Geometry, Tube
from bremsfit.simulation.particles import ELECTRON, Particles

# The rod's largest half length and radius in mm. Its own ends and rim reflect too.
_HALF_MM = 40.0


@dataclass(frozen=True)
class Unfolding:
    """A foil, and the middle of its rod, which stands in a corner of the world."""

    foil: Tube
    centre: Floats

    @classmethod
    def of(cls, geometry: Geometry, world: float) -> Self | None:
        """Unfold the first free, thin disc that refluxes fully, given the world's half size."""
        discs = geometry.target
        for disc, share in zip(discs, geometry.reflux, strict=False):
            touched = any(o.far == disc.near or o.near == disc.far for o in discs)
            if share == 1 and not touched and disc.far - disc.near < _HALF_MM / 2:
                return cls(disc, np.full(3, world - 1.2 * _HALF_MM))
        return None

    @property
    def radius(self) -> float:
        """The rod's radius. Hardly any electron gets further than that from its start."""
        return min(self.foil.radius, _HALF_MM)

    @property
    def half_length(self) -> float:
        """Half the rod's length, which is a whole number of foils."""
        thickness = self.foil.far - self.foil.near
        return thickness * math.floor(_HALF_MM / thickness)

    def takes(self, particles: Particles) -> Flags:
        """Return the electrons that are in the foil, or enter it at its front."""
        (x, y, z), foil = particles.position.T, self.foil
        within = (z > foil.near) | ((z == foil.near) & (particles.direction[:, 2] > 0))
        inside = within & (z < foil.far) & (np.hypot(x, y) < self.radius)
        return np.asarray(inside & (particles.kind == ELECTRON))

    def unfolded(self, particles: Particles) -> Particles:
        """Move the particles that it takes into the middle of the rod."""
        shift = self.centre - [0, 0, self.foil.near]
        return replace(
            particles, position=particles.position + np.outer(self.takes(particles), shift)
        )

    def folded(self, particles: Particles) -> Particles:
        """Move those in the rod back into the foil. Every second layer of it is a mirror image."""
        at, thickness = particles.position - self.centre, self.foil.far - self.foil.near
        in_rod = abs(at).max(axis=1) < 1.1 * _HALF_MM
        layer, depth = np.divmod(at[:, 2], thickness)
        mirrored = in_rod & (layer % 2 == 1)
        at[:, 2] = np.where(mirrored, self.foil.far - depth, self.foil.near + depth)
        direction = particles.direction * np.where(mirrored[:, None], [1, 1, -1], 1)
        position = np.where(in_rod[:, None], at, particles.position)
        return replace(particles, position=position, direction=direction)
