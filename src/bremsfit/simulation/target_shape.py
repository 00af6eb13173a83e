"""Straight paths through the target, for many particles at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.particles import Particles
from bremsfit.simulation.solids import Solid

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe
    from bremsfit.simulation.sight import Target

# A path that is shorter than this many mm is rounding. Particles are put this far past a surface.
_LEAST_MM = 1e-6


@dataclass(frozen=True)
class TargetShape:
    """The target's matter. Simple solids are traced here, and all others by Geant4's navigator.

    Attributes
    ----------
    attenuation
        Geant4's interactions per mm, for some keV and some materials of the same shape.
    """

    probe: "Probe"
    target: "Target"
    solids: list[Solid] | None
    attenuation: Callable[[Floats, Integers], Floats]

    @classmethod
    def of(cls, probe: "Probe", target: "Target") -> Self:
        """Ask Geant4 for the target's solids."""
        solids = [probe.solid_at(np.array(point)) for point in target.points]
        simple = [solid for solid in solids if solid]
        return cls(probe, target, simple if all(solids) else None, probe.attenuation)

    @property
    def transparent(self) -> Self:
        """The same shape, which stops no photon."""
        return replace(self, attenuation=lambda energy, _: 0 * energy)

    def _paths(self, particles: Particles) -> tuple[Floats, Floats, Integers]:
        """Return the start, the length and the material, by (particle, passage), in no order."""
        rays = particles.position, particles.direction
        if self.solids is None:
            start, end, material = self._navigated(*rays)
        else:
            found = [(*span, s.material) for s in self.solids for span in s.spans(*rays)]
            found = found or [(0 * particles.energy, 0 * particles.energy, 0)]
            start, end, material = (np.transpose(column) for column in zip(*found, strict=True))
        length = end - start.clip(0)
        return start.clip(0), np.where(length > _LEAST_MM, length, 0), material

    def _navigated(self, position: Floats, direction: Floats) -> tuple[Floats, Floats, Integers]:
        crossed = self.probe.cross(position, direction, 2 * self.target.reach)
        ray = crossed.ray[rows := np.isin(crossed.volume, self.target.volumes)]
        passage = np.arange(len(ray)) - np.searchsorted(ray, ray)
        table = np.zeros((3, len(position), passage.max(initial=0) + 1))
        table[:, ray, passage] = crossed.start[rows], crossed.end[rows], crossed.material[rows]
        return table[0], table[1], table[2].astype(np.int64)

    def _depths(self, photons: Particles) -> tuple[Floats, Floats, Floats]:
        """Return the start and the length of each passage, and its mean number of interactions."""
        start, length, material = self._paths(photons)
        energy, material = np.broadcast_arrays(photons.energy[:, None], material)
        return start, length, length * self.attenuation(energy, material)

    def meets(self, particles: Particles) -> Flags:
        """Return which particles have some of the target ahead of them."""
        return np.asarray(self._paths(particles)[1].any(axis=1))

    def escape(self, photons: Particles) -> tuple[Particles, Floats]:
        """Return photons where they leave the target, and the chance that they get there."""
        start, length, depth = self._depths(photons)
        flown = np.where(length, start + length + _LEAST_MM, 0).max(axis=1)
        return photons.moved(flown), np.exp(-depth.sum(axis=1))

    def collide(self, photons: Particles, rng: np.random.Generator) -> Particles:
        """Move each photon to a collision in the target, and weight it by the chance of one."""
        start, length, depth = self._depths(photons)
        order = np.argsort(start, axis=1)
        start, length, depth = (np.take_along_axis(a, order, 1) for a in (start, length, depth))
        reached = np.cumsum(depth, axis=1)
        chance = -np.expm1(-reached[:, -1])
        drawn = -np.log1p(-chance * rng.random(len(photons)))
        at = np.arange(len(photons)), np.argmax(reached >= drawn[:, None], axis=1)
        flown = start[at] + length[at] * (1 - (reached[at] - drawn) / depth[at].clip(1e-300))
        return replace(photons.moved(flown), weight=photons.weight * chance)
