"""The opening through which the target sees the crystal, as Geant4's navigator finds it."""

from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.response.tally import HOLE, LEAKAGE, SCATTER
from bremsfit.simulation.directions import unit_vectors
from bremsfit.simulation.matter import energy_index
from bremsfit.simulation.sight import Sight

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe

# The outline is sought along these azimuths, of which four lie along the sides of a slit.
_SPOKES = np.arange(16) * np.pi / 8
# A ray is open if it has half the transmission of the line of sight, at this many keV.
_KEV, _HALF = 1000.0, np.log(2)


class Hole:
    """The directions in which photons reach the crystal about as freely as along the line of sight.

    Attributes
    ----------
    outline
        Its half angle along each spoke, as it is seen from the origin.
    """

    def __init__(self, probe: "Probe", sight: Sight) -> None:
        self._probe, self._sight = probe, sight
        self._most = self._depths(np.zeros(3), sight.axis[None])[0] + _HALF
        self.outline = self._outline(np.zeros(3), np.full(len(_SPOKES), sight.half_angle), 16)

    def _depths(self, start: Floats, directions: Floats) -> Floats:
        """Return the free paths before the crystal, less the target's; infinity for a miss."""
        crossed = self._probe.cross(start, directions, 2 * self._sight.distance, to_crystal=True)
        counted = ~(crossed.in_crystal | np.isin(crossed.volume, self._sight.target.volumes))
        per_mm = self._probe.matter.attenuation[crossed.material, energy_index(_KEV)]
        depths = np.bincount(crossed.ray, counted * per_mm * (crossed.end - crossed.start))
        return np.where(np.bincount(crossed.ray, crossed.in_crystal), depths, np.inf)

    def _outline(self, start: Floats, widest: Floats, steps: int) -> Floats:
        """Bisect along each spoke, about the direction from a point to the crystal's centre."""
        sight, low, high = self._sight, 0 * widest, widest
        across = unit_vectors(0 * _SPOKES, _SPOKES) @ sight.frame
        ahead = (sight.centre - start) / np.linalg.norm(sight.centre - start)
        for _ in range(steps):
            rays = ahead + np.tan(middle := (low + high) / 2)[:, None] * across
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            is_open = self._depths(start, rays) < self._most
            low, high = np.where(is_open, middle, low), np.where(is_open, high, middle)
        return np.asarray((low + high) / 2)

    def views(self, offset: float) -> Floats:
        """Return its solid angle from four points some mm off the axis, over that from the axis."""
        across = offset * self._sight.frame[:2]
        widest = np.minimum(2.1 * self.outline, 1.5)
        outlines = [self.outline, *(self._outline(at, widest, 8) for at in (*across, *-across))]
        areas = np.sum(outlines * np.roll(outlines, 1, axis=1), axis=1)  # Of a polygon.
        return np.asarray(areas[1:] / areas[0])

    def origins(self, directions: Floats) -> Integers:
        """Say of photons that leave the target whether they head for the hole, the lead or past."""
        x, y, z = self._sight.frame @ directions.T
        angle = np.arctan2(np.hypot(x, y), z)
        edge = np.interp(np.arctan2(y, x), _SPOKES, self.outline, period=2 * np.pi)
        return np.select([angle < edge, angle < self._sight.half_angle], [HOLE, LEAKAGE], SCATTER)
