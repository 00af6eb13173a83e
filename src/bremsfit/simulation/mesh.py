"""A coarse picture of a setup, in rings about the line of sight, through which rays are cheap.

Only the importance looks at it. Geant4 transports through the real geometry.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.directions import unit_vectors
from bremsfit.simulation.matter import GAS, VACUUM, Crossings, Matter
from bremsfit.simulation.sight import Sight

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe

# Six azimuths about the line of sight, turned so that none lies along an axis of the geometry.
_AZIMUTHS = 0.3 + np.pi / 3 * np.arange(6)
# The most planes at the faces of parts, and about how thick a slice of a thick part is.
_MOST_FOUND = 48
_SLICE_MM = 14.0
# Soft photons that hit the last wall from behind collide at these depths, from where its K lines
# and its scatter reach the crystal. In a whole slice they would seem hidden.
_SKINS_MM = np.array([0.5, 3.0])


@dataclass(frozen=True)
class Stretches:
    """The stretches of some rays that lie in one cell each, in order along each ray."""

    ray: Integers
    cell: Integers
    start: Floats
    length: Floats
    rays: int

    def sums(self, amounts: Floats) -> Floats:
        """Return the sum of some amounts over each ray."""
        return np.asarray(np.bincount(self.ray, amounts, self.rays))

    def before(self, amounts: Floats) -> Floats:
        """Return the sum of some amounts over the earlier stretches of each one's ray."""
        sums = np.cumsum(amounts) - amounts
        firsts = np.flatnonzero(np.diff(self.ray, prepend=-1))
        return np.asarray(sums - np.repeat(sums[firsts], np.diff(firsts, append=len(sums))))


class Mesh:
    """Cells between planes across the line of sight and cylinders about it, in the sight's frame.

    Attributes
    ----------
    mean, clearest
        By (cell, material): its share of the cell, on average and where the cell is most open.
        The target is left out, since it has a transport of its own.
    crystal
        Whether a cell holds some of the crystal.
    tesla
        The field in each cell.
    shields
        Whether a cell is part of a plate with no hole, between the target and the crystal.
    """

    def __init__(self, probe: "Probe", matter: Matter, sight: Sight) -> None:
        self._probe, self._frame = probe, sight.frame
        self._dense = matter.density >= GAS
        self._extent = 1.5 * sight.distance + 2 * sight.radius + 500
        self.planes = self._find_planes(sight)
        across = self._across(_middles(self.planes), _AZIMUTHS)
        self.radii = self._find_radii(across, sight)
        along = self._along(_middles(self.radii), _AZIMUTHS)
        self.mean, self.clearest, self.crystal = self._contents(along, across, matter, sight)
        in_the_gap = probe.within(self.points() @ self._frame, probe.gap)
        self.tesla = np.where(in_the_gap, probe.tesla, 0)
        self.filled: Flags = (self.mean @ matter.density > VACUUM) | self.crystal | in_the_gap
        rings = len(self.radii) - 1
        shut = self.clearest[::rings] @ matter.density >= GAS
        self.shields: Flags = (shut & (self.planes[:-1] > sight.target.reach)).repeat(rings)

    def _contents(
        self, along: Crossings, across: Crossings, matter: Matter, sight: Sight
    ) -> tuple[Floats, Floats, Flags]:
        density, without = matter.density, sight.target.volumes
        shape = len(self.planes) - 1, len(self.radii) - 1, len(density) + 1
        # Both by (plane, radius, azimuth, material), with the crystal as one more material.
        axial = _shares(along, without, self.planes + self._extent, *shape[1:]).swapaxes(0, 1)
        radial = _shares(across, without, self.radii, *shape[::2])
        best = np.argmin(axial[..., :-1] @ density, axis=2)[..., None, None]
        clearest = np.take_along_axis(axial, best, axis=2).reshape(-1, shape[2])
        mean = ((axial + radial) / 2).mean(axis=2).reshape(-1, shape[2])
        return mean[:, :-1], clearest[:, :-1], axial[..., -1].max(axis=2).ravel() > 0.3

    def _along(self, radii: Floats, azimuths: Floats) -> Crossings:
        starts = radii[:, None, None] * unit_vectors(0 * azimuths, azimuths) - [0, 0, self._extent]
        frame = self._frame
        return self._probe.cross(starts.reshape(-1, 3) @ frame, frame[2], 2 * self._extent)

    def _across(self, places: Floats, azimuths: Floats) -> Crossings:
        starts = np.repeat(places, len(azimuths))[:, None] * self._frame[2]
        outwards = np.tile(unit_vectors(0 * azimuths, azimuths), (len(places), 1))
        return self._probe.cross(starts, outwards @ self._frame, self._extent)

    def _find_planes(self, sight: Sight) -> Floats:
        """Put planes at the faces that stand before the crystal, within thick parts, and afar."""
        crossed = self._along(sight.radius * np.array([1e-4, 0.3, 0.6, 1.0]), _AZIMUTHS[:1])
        start, end = crossed.start - self._extent, crossed.end - self._extent
        parts = self._dense[crossed.material] & (
            (abs(end) > sight.target.reach) | (crossed.ray == 0)
        )
        parts |= np.isin(crossed.volume, self._probe.gap)
        slices = [
            np.linspace(near, far, 2 + min(int((far - near) / _SLICE_MM), 4))
            for near, far in zip(start[parts], end[parts], strict=True)
        ]
        walls = end[parts & (end - start > _SLICE_MM) & (end < sight.distance - sight.radius / 2)]
        slices += [walls.max() - _SKINS_MM] if len(walls) else []
        series = self._extent * 2.0 ** -np.arange(13)
        series = series[series > 0.4]
        about_the_crystal = sight.distance + np.outer([-1, 1], series[series > 2 * sight.radius])
        steps = np.r_[-series, series, about_the_crystal[abs(about_the_crystal) < self._extent]]
        return _merged(np.concatenate([[0], *slices]), steps)

    def _find_radii(self, across: Crossings, sight: Sight) -> Floats:
        """Put cylinders at the walls of the holes and of the crystal, and in geometric steps."""
        places = _middles(self.planes)[across.ray // len(_AZIMUTHS)]
        walls = (across.start > 0) & (across.start < 1.2 * sight.radius)
        found = across.start[walls & (places > sight.target.reach)]
        series = self._extent * 1.6 ** -np.arange(24)
        return _merged(np.r_[0, found], series[series > 0.3], most=12)

    def points(self, shares: tuple[float, float] = (0.5, 0.5)) -> Floats:
        """Return a point in each cell, some shares of the way along it and across it."""
        both = zip((self.planes, self.radii), shares, strict=True)
        along, across = np.meshgrid(*(e[:-1] + s * np.diff(e) for e, s in both), indexing="ij")
        return np.column_stack([across.ravel(), 0 * along.ravel(), along.ravel()])

    def cell(self, along: Floats, across: Floats) -> Integers:
        """Return the cells of points, or the nearest ones."""
        plane = np.searchsorted(self.planes[1:-1], along)
        return np.asarray(plane * (len(self.radii) - 1) + np.searchsorted(self.radii[1:-1], across))

    def follow(self, start: Floats, direction: Floats) -> Stretches:
        """Follow rays, given in the sight's frame, through the cells that are not empty."""
        (x, y, z), (u, v, w) = start.T[..., None], direction.T[..., None]
        square, middle, offset = np.maximum(u * u + v * v, 1e-24), x * u + y * v, x * x + y * y
        half = np.sqrt(np.maximum(middle**2 + square * (self.radii[1:] ** 2 - offset), 0))
        planes = (self.planes - z) / np.where(abs(w) < 1e-12, 1e-12, w)
        inwards, outwards = (-middle - half) / square, (half - middle) / square
        last = np.minimum(np.maximum(planes[:, :1], planes[:, -1:]), outwards[:, -1:]).clip(0)
        marks = np.hstack([0 * z, planes, inwards, outwards])
        np.clip(marks, 0, last, out=marks)
        marks.sort(axis=1)
        lengths = np.diff(marks, axis=1)
        ray, column = np.nonzero(lengths > 1e-6)
        first, length = marks[ray, column], lengths[ray, column]
        flown = first + length / 2
        across = offset[ray, 0] + flown * (2 * middle[ray, 0] + flown * square[ray, 0])
        cell = self.cell(z[ray, 0] + flown * w[ray, 0], np.sqrt(across.clip(0)))
        kept = self.filled[cell]
        return Stretches(ray[kept], cell[kept], first[kept], length[kept], len(start))


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _merged(found: Floats, series: Floats, most: int = _MOST_FOUND) -> Floats:
    """Join found edges, thinned where they crowd, and those of a series that are beside none."""
    edges = np.unique(found.round(3))
    while len(edges) > most:
        edges = np.delete(edges, 1 + np.argmin(np.diff(edges) / np.sqrt(abs(edges[1:]) + 1)))
    apart = abs(series[:, None] - edges).min(axis=1) > 0.1 * abs(series)
    return np.union1d(edges, series[apart | (abs(series) == series.max())])


def _shares(
    crossed: Crossings, without: tuple[int, ...], edges: Floats, lines: int, materials: int
) -> Floats:
    """Return shares by (line, interval, azimuth, material); the last material is the crystal."""
    inside = np.diff(edges.clip(crossed.start[:, None], crossed.end[:, None])) / np.diff(edges)
    inside[np.isin(crossed.volume, without)] = 0
    shares = np.zeros((lines * len(_AZIMUTHS), materials, len(edges) - 1))
    np.add.at(shares, (crossed.ray, np.where(crossed.in_crystal, -1, crossed.material)), inside)
    return shares.reshape(lines, len(_AZIMUTHS), materials, -1).transpose(0, 3, 1, 2)
