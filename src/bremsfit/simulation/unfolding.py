"""A foil that turns every electron back is a thick body, folded like a map.

An electron crosses a thin foil hundreds of times, and each crossing costs Geant4 two steps. So it
is followed in a rod of the foil's material instead, and what it makes is folded back.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.setup.geometry import Geometry, Tube
from bremsfit.simulation.directions import dot
from bremsfit.simulation.particles import ELECTRON, PHOTON, Particles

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

    def _layers(self, particles: Particles) -> tuple[Flags, Flags, Floats]:
        """Return which are in the rod, which in its mirror images, and their depths in a layer."""
        at = particles.position - self.centre
        in_rod = abs(at).max(axis=1) < 1.1 * _HALF_MM
        layer, depth = np.divmod(at[:, 2], self.foil.far - self.foil.near)
        return in_rod, in_rod & (layer % 2 == 1), depth

    def turned(
        self, born: Particles, parents: Floats, axis: Floats, cone: float, rng: np.random.Generator
    ) -> tuple[Particles, Integers]:
        """Share each photon between the turns that will take it near an axis, and the others.

        In the rod every turn about the first direction of its electron, `parents`, is as likely.
        A photon from a mirror image must be near the axis's own image. Also return their rows.
        """
        free, kept, rows = self._layers(born)[0] & (born.kind == PHOTON), [], []
        for mirrored, aim in enumerate((axis, axis * [1, 1, -1])):
            # The normals of the planes that the parent spans with the aim, and with the photon.
            first, second = np.cross(parents, aim), np.cross(parents, born.direction)
            sines = np.sqrt(dot(first, first) * dot(second, second)).clip(1e-300)
            cosines = dot(parents, aim) * dot(parents, born.direction)
            arc = free * np.arccos(((math.cos(cone) - cosines) / sines).clip(-1, 1))
            own = np.arctan2(dot(np.cross(first, second), parents), dot(first, second))
            near, far = np.flatnonzero(arc), np.flatnonzero(abs(own) >= arc)
            angle = rng.uniform(-arc[near], arc[near]) - own[near]
            turn, copies = Rotation.from_rotvec(angle[:, None] * parents[near]), born.take(near)
            copies = replace(
                copies,
                position=self.centre + turn.apply(copies.position - self.centre),
                direction=turn.apply(copies.direction),
                weight=copies.weight * arc[near] / np.pi,
            )
            both = Particles.join([copies, born.take(far)])
            counts = self._layers(both)[1] == mirrored
            kept.append(both.take(counts))
            rows.append(np.r_[near, far][counts])
        return Particles.join(kept), np.concatenate(rows)

    def folded(self, particles: Particles) -> Particles:
        """Move those in the rod back into the foil. Every second layer of it is a mirror image."""
        at, (in_rod, mirrored, depth) = particles.position - self.centre, self._layers(particles)
        at[:, 2] = np.where(mirrored, self.foil.far - depth, self.foil.near + depth)
        direction = particles.direction * np.where(mirrored[:, None], [1, 1, -1], 1)
        position = np.where(in_rod[:, None], at, particles.position)
        return replace(particles, position=position, direction=direction)
