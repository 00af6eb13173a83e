"""Photons' straight flights through a stack: the chance of a collision in each of its cells.

The attenuation is Geant4's own, so these are the collisions that Geant4 would have, on average.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.setup.geometry import Geometry
from bremsfit.setup.outline import Outline
from bremsfit.simulation.particles import Particles

# Cells are thin at a slab's faces, from where electrons reach the next slab, and grow inwards.
# The three are in g/cm2, and like the shield's skin they bear on the speed alone.
_THINNEST, _GROWTH, _THICKEST = 0.02, 3.0, 6.0
_SKIN = 1.5
# A particle within this many mm of the stack's surface is on it.
_ON_SURFACE = 1e-6
_OPAQUE = 50.0
_MOST_COPIES = 30


@dataclass(frozen=True)
class Flights:
    """The stretches of some photons' flights, each in one material, in order along each flight.

    Attributes
    ----------
    row, start, length
        Whose stretch it is, and where it lies on the flight, in mm.
    cell, ring
        Its place along the stack; and 0 in the sheets, or else its depth in the shield.
    attenuation, collisions
        In 1/mm; and the photon's weight times its chance to collide there.
    leaving
        The photons at the stack's surface, each with the weight that got through untouched.
    """

    photons: Particles
    row: Integers
    start: Floats
    length: Floats
    cell: Integers
    ring: Integers
    attenuation: Floats
    collisions: Floats
    leaving: Particles

    def collide(self, importance: Floats, rng: np.random.Generator) -> Particles:
        """Return photons at points of collision, with about the weight 1 / importance.

        A stretch gets collisions x importance of them on average, by systematic sampling along
        each flight. Within a stretch the point follows the truncated exponential.
        """
        expected = np.minimum(self.collisions * importance, _MOST_COPIES)
        before = _before(expected, self.row) + rng.random(len(self.photons))[self.row]
        counts = (np.floor(before + expected) - np.floor(before)).astype(np.int64)
        at = np.repeat(np.arange(len(counts)), counts)
        depth = self.attenuation[at] * self.length[at]
        way = (
            self.start[at] - np.log1p(rng.random(len(at)) * np.expm1(-depth)) / self.attenuation[at]
        )
        copies = self.photons.take(self.row[at])
        return replace(
            copies,
            position=copies.position + way[:, None] * copies.direction,
            weight=self.collisions[at] / expected[at],
        )


class Cells:
    """A stack cut into cells along the line of sight, and its shield also into rings.

    Parameters
    ----------
    materials, density
        The number of each slab's material and then of the shield's; and g/cm3 by that number.
    attenuation
        Gives 1/mm by (photon, material) for energies in keV.

    Attributes
    ----------
    planes
        The distances that bound the cells. The shield's back plate is the last of them.
    material
        By (cell, ring).
    rings
        Each ring's least distance from the sheets, in mm.
    """

    def __init__(
        self,
        geometry: Geometry,
        materials: list[int],
        density: Floats,
        attenuation: Callable[[Floats], Floats],
    ) -> None:
        assert geometry.stack
        self.stack = stack = geometry.stack
        self._frame, self._attenuation = geometry.frame, attenuation
        faces = [slab.near for slab in stack.slabs] + [stack.slabs[-1].far]
        faces += [stack.far] if stack.shield else []
        mm_a_gram = 10 / density[materials]
        cuts = [_cuts(faces[n], faces[n + 1], mm_a_gram[n]) for n in range(len(faces) - 1)]
        self.planes: Floats = np.concatenate([*cuts, faces[-1:]])
        depths = np.r_[0, _THINNEST * mm_a_gram[-1] * 2.0 ** np.arange(16)]
        self.rings: Floats = np.r_[0, depths[depths < stack.shield_thickness]]
        self.material = np.full((len(self.planes) - 1, len(self.rings)), materials[-1])
        self.material[:, 0] = np.repeat(materials[: len(cuts)], [len(each) for each in cuts])
        self._skin = stack.outline.grown(_SKIN * mm_a_gram[-1])

    def holds(self, particles: Particles) -> Flags:
        """Return which particles are in the stack or on its surface."""
        x, y, z = self._frame @ particles.position.T
        along = np.maximum(self.planes[0] - z, z - self.planes[-1])
        return np.asarray(np.maximum(along, _beyond(self.stack.outer, x, y)) < _ON_SURFACE)

    def beside(self, particles: Particles) -> Floats:
        """Return how far particles are outside the sheets' outline, in the sheets' radii."""
        x, y, _ = self._frame @ particles.position.T
        return np.asarray(_beyond(self.stack.outline, x, y).clip(0) / self.stack.outline.radius)

    def flights(self, photons: Particles) -> Flights:
        """Follow photons from inside the stack, or from its surface, straight through it."""
        stack, at, to = (
            self.stack,
            self._frame @ photons.position.T,
            self._frame @ photons.direction.T,
        )
        to = np.where(abs(to) < 1e-12, 1e-12, to)
        planes = (self.planes - at[2, :, None]) / to[2, :, None]
        out = np.minimum(planes[:, [0, -1]].max(axis=1), _span(stack.outer, at, to)[1]).clip(0)
        walls = [0 * out, *_span(stack.outline, at, to), *_span(self._skin, at, to), out]
        breaks = np.sort(np.column_stack([planes, *walls]).clip(0, out[:, None]), axis=1)
        row, column = np.nonzero(breaks[:, 1:] > breaks[:, :-1])
        start = breaks[row, column]
        length = breaks[row, column + 1] - start

        x, y, z = at[:, row] + (start + length / 2) * to[:, row]
        cell = np.searchsorted(self.planes[1:-1], z)
        ring = np.searchsorted(self.rings[1:], _beyond(stack.outline, x, y))
        attenuation = self._attenuation(photons.energy)[row, self.material[cell, ring]]
        depth = np.minimum(attenuation * length, _OPAQUE)
        collisions = photons.weight[row] * np.exp(-_before(depth, row)) * -np.expm1(-depth)
        leaving = replace(
            photons,
            position=photons.position + (out + 10 * _ON_SURFACE)[:, None] * photons.direction,
            weight=photons.weight * np.exp(-np.bincount(row, depth, len(photons))),
        )
        return Flights(photons, row, start, length, cell, ring, attenuation, collisions, leaving)


def _cuts(near: float, far: float, mm_a_gram: float) -> Floats:
    """Return the near faces of a slab's cells."""
    half, steps = (far - near) / 2, [0.0]
    while True:
        step = min(max((_GROWTH - 1) * steps[-1], _THINNEST * mm_a_gram), _THICKEST * mm_a_gram)
        if steps[-1] + 1.5 * step > half:
            return np.concatenate([near + np.array(steps), far - np.array(steps[:0:-1])])
        steps.append(steps[-1] + step)


def _before(values: Floats, row: Integers) -> Floats:
    """Return, for each value, the sum of those before it in its row. The rows are in order."""
    sums = np.bincount(row, values)
    return np.asarray((np.cumsum(values) - values - (np.cumsum(sums) - sums)[row]).clip(0))


def _beyond(outline: Outline, x: Floats, y: Floats) -> Floats:
    """Return how far points lie outside an outline; this is negative inside it."""
    if outline.round:
        return np.asarray(np.sqrt(x * x + y * y) - outline.radius)
    return np.asarray(np.maximum(abs(x) - outline.half_width, abs(y) - outline.half_height))


def _span(outline: Outline, at: Floats, to: Floats) -> tuple[Floats, Floats]:
    """Return where lines enter and leave an endless prism. For a miss, that is no later."""
    if outline.round:
        slope = to[0] ** 2 + to[1] ** 2
        nearest = -(at[0] * to[0] + at[1] * to[1]) / slope
        miss = (at[0] * to[1] - at[1] * to[0]) ** 2 / slope
        half = np.sqrt(np.maximum(outline.radius**2 - miss, 0) / slope)
        return nearest - half, nearest + half
    centre = -at[:2] / to[:2]
    half = np.array([[outline.half_width], [outline.half_height]]) / abs(to[:2])
    return (centre - half).max(axis=0), (centre + half).min(axis=0)
