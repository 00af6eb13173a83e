"""How much of the crystal each cell of the mesh sees. Numbers with no source are estimates."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.approximations import electron_range
from bremsfit.simulation.directions import about_axes, dot, solid_angle, unit_vectors
from bremsfit.simulation.matter import ENERGIES, GAS, Matter, energy_index
from bremsfit.simulation.mesh import Mesh, Stretches
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.variance_reduction import share_of_splitting

# Build-up: photons that scatter and go on make matter look this much thinner.
BUILD_UP = 0.85
# The least transmission of a ray to the crystal's sphere, as a share of the most open ray's.
LEAST_TRANSMISSION = 1e-5
# A ring is taken to be at least this share as open as its neighbours.
_PENUMBRA = 0.15
# And a cell of gas this share as open as the cells beside it.
_NEIGHBOUR = 0.25
# A field of 1 T over 1 mm turns an electron of 0.5 MeV by about half a radian, which takes it off
# its ray. It is taken to stop the electron, as this many g/cm2 do.
_GRAMS_A_TESLA = 0.25
# The score of a ray that meets the crystal's sphere but misses it in the mesh.
_NEAR_MISS = 0.03
# Tuned. The score by way of the crystal's surroundings scatters more than that of an aimed photon.
_FOR_SURROUNDINGS = 1.3


@dataclass(frozen=True)
class Stopping:
    """For a mm in each cell: g/cm2 and radiation lengths, on average and at the least."""

    grams: Floats
    least_grams: Floats
    lengths: Floats
    least_lengths: Floats

    @classmethod
    def of(cls, mesh: Mesh, matter: Matter) -> Self:
        """Take the materials and the field of each cell."""
        grams, lengths = matter.density / 10, 1 / matter.radiation_length
        swept = np.minimum(_GRAMS_A_TESLA * mesh.tesla, 100)
        mean, clearest = mesh.mean, mesh.clearest
        return cls(
            mean @ grams + swept, clearest @ grams + swept, mean @ lengths, clearest @ lengths
        )


class Visibility:
    """Straight paths to the crystal. Points and rays are in the frame of the line of sight.

    Attributes
    ----------
    rings
        Edges about the direction to the crystal, as shares of the half angle of its sphere.
    efficiency
        By energy: the share of photons that interact in the crystal.
    attenuation
        By (cell, energy): for each mm where the cell is most open, with build-up.
    stopping
        What slows electrons in each cell.
    viewed, transmission
        The cells that have a view; and by (cell, ring, energy), the photons that get through.
    photon_view, electron_view
        By (cell, energy): the crystal's solid angle, times the share that arrives and scores.
    gas_ahead
        By cell of gas: the radiation lengths of that gas from there to the crystal.
    acceptance, splitting
        By cell: the crystal's solid angle, and the share of the full splitting that is used.
    """

    def __init__(self, mesh: Mesh, matter: Matter, sight: Sight, crystal: int) -> None:
        self.mesh, self.sight, self.centre = mesh, sight, np.array([0, 0, sight.distance])
        self.attenuation = BUILD_UP * mesh.clearest @ matter.attenuation
        self.stopping = Stopping.of(mesh, matter)
        self.efficiency = -np.expm1(-matter.attenuation[crystal] * sight.radius)
        self.rings = self._choose_rings()

        points, gas = mesh.points(), mesh.clearest @ matter.density < GAS
        self.viewed = mesh.filled | sight.target.holds(points)
        if not self.viewed[origin := mesh.cell(np.zeros(1), np.zeros(1))]:
            points[origin], self.viewed[origin] = 0, True  # A source of photons may be in vacuum.
        cone = sight.cone(distance := np.linalg.norm(self.centre - points, axis=1))
        beside = gas & self.viewed & (points[:, 0] > sight.radius) & ~sight.target.holds(points)
        self._gas, views = (
            gas & self.viewed & ~sight.target.holds(points),
            self._by_ring(points, beside),
        )
        ring_sr = np.diff(solid_angle(cone[:, None] * self.rings)) / solid_angle(cone)[:, None]
        shares = np.einsum("cr,kcre->kce", ring_sr, views)
        # Far from the line of sight the rings mean nothing, and a few rays may miss a slot.
        mean = views.mean(axis=2) * beside[:, None]
        shares[:, beside] = _spread(mean, len(mesh.radii) - 1)[:, beside]
        self.transmission = _with_penumbra(views[0])
        self.transmission[beside] = shares[0, beside, None]
        self.photon_view, self.electron_view = shares * solid_angle(cone)[:, None]
        self.photon_view *= self.efficiency
        self.gas_ahead = gas * self.stopping.least_lengths * distance
        self.acceptance, self.splitting = (
            solid_angle(cone),
            share_of_splitting(distance / sight.radius),
        )

    def add_surroundings(self, angles: Floats, areas: Floats, reach: float) -> None:
        """Let the gas see the matter within some mm of the crystal too.

        `areas`, by (angle, energy), is the score for one photon per mm2 that comes from an angle to
        the line of sight.
        """
        away = self.mesh.points() - self.centre
        distance = np.linalg.norm(away, axis=1).clip(1e-9)
        side = abs(np.arccos(away[:, 2] / distance)[:, None] - angles).argmin(axis=1)
        views = _FOR_SURROUNDINGS * areas[side] / (distance**2 + reach**2 / 4)[:, None]
        self.photon_view[self._gas] += views[self._gas]

    def depth(
        self, start: Floats, direction: Floats, path: Stretches, columns: Integers
    ) -> tuple[Floats, Floats]:
        """Return the photons' free paths before the crystal, and the factor for hitting it."""
        ahead, hits = self.before_crystal(start, direction, path)
        return path.sums(ahead * path.length * self.attenuation[path.cell, columns[path.ray]]), hits

    def before_crystal(
        self, start: Floats, direction: Floats, path: Stretches
    ) -> tuple[Flags, Floats]:
        """Return the stretches before the crystal, and a factor that is 1 for rays that hit it."""
        entered = self.mesh.crystal[path.cell]
        hits = np.bincount(path.ray, entered, len(start)) > 0
        towards = self.centre - start
        nearest = dot(towards, direction)
        grazing = (dot(towards, towards) - nearest**2 < self.sight.radius**2) & (nearest > 0)
        ahead = (path.before(entered.astype(float)) < 0.5) & ~entered
        ahead &= hits[path.ray] | (path.start < nearest[path.ray] - 0.7 * self.sight.radius)
        return ahead, np.where(hits, 1, _NEAR_MISS * grazing)

    def deflection(self, start: Floats, direction: Floats, ray: Integers, flown: Floats) -> Floats:
        """Return 1 - cos of the least turn that takes points along rays to the crystal."""
        towards = self.centre - start
        along, square = dot(towards, direction)[ray], dot(towards, towards)[ray]
        distance = np.sqrt((square - 2 * along * flown + flown**2).clip(1e-9))
        angle = np.arccos(((along - flown) / distance).clip(-1, 1)) - self.sight.cone(distance) / 2
        return np.asarray(1 - np.cos(angle.clip(0)))

    def _choose_rings(self) -> Floats:
        """Begin with the hole that the target looks through, and go on in geometric steps."""
        shares = np.geomspace(0.005, 0.7, 400)
        angles = shares * self.sight.half_angle
        rays = unit_vectors(np.cos(angles), 0 * angles)
        passing = self._passing(np.zeros_like(rays), rays)[0, :, energy_index(700.0)]
        # The edge lies just outside the hole: what passed freely in the next ring would be heavy.
        hole = shares[np.argmax(np.r_[passing[:-1] < 0.3 * passing[0], True])] * 1.01
        steps = min(math.ceil(-math.log(hole) / 0.27), 12)
        return np.append(0.0, np.geomspace(hole, 1, steps + 1))

    def _passing(self, start: Floats, direction: Floats) -> Floats:
        """Return the share that reaches the crystal, by (photon or electron, ray, energy).

        It is exp(-depth) for photons, and (1 - thickness / range)^2 for electrons.
        """
        from scipy import sparse  # Slow to import, and an analog run does without.

        path = self.mesh.follow(start, direction)
        ahead, hits = self.before_crystal(start, direction, path)
        own, shape = ahead & (path.start == 0), (len(start), len(self.attenuation))
        first, rest = (
            sparse.csr_array((path.length[rows], (path.ray[rows], path.cell[rows])), shape)
            for rows in (own, ahead & ~own)
        )
        # A photon is born anywhere in its first cell, so about 1 / (1 + depth) of them leave it.
        photons = np.exp(-np.minimum(rest @ self.attenuation, 60)) / (1 + first @ self.attenuation)
        ranges = electron_range(ENERGIES / 1000)
        near, far = ((each @ self.stopping.least_grams)[:, None] / ranges for each in (first, rest))
        electrons = (1 - far).clip(0) ** 2 / (1 + 2 * near)
        return np.asarray(hits[:, None] * np.array([photons, electrons]))

    def _by_ring(self, middles: Floats, wide: Flags) -> Floats:
        """Return what passes into each ring, by (photon or electron, cell, ring, energy).

        The rays start in the middle of a cell, or for the `wide` ones all over it.
        """
        shares = np.sqrt((self.rings[1:] ** 2 + self.rings[:-1] ** 2) / 2)
        views = np.zeros((2, len(middles), len(shares), len(ENERGIES)), np.float32)
        for number, (ring, side) in enumerate(np.ndindex(len(shares), 2)):
            # Steps of irrational size spread the points evenly.
            anywhere = self.mesh.points(((0.5 + 0.755 * number) % 1, (0.5 + 0.57 * number) % 1))
            points = np.where(wide[:, None], anywhere, middles)[self.viewed]
            distance = np.linalg.norm(towards := self.centre - points, axis=1).clip(1e-9)
            share = np.where(wide, 0.7, shares[ring])[self.viewed]
            azimuth = np.where(wide, 2.4 * number, (0.8, 2.3)[side])[self.viewed]
            rays = unit_vectors(np.cos(share * self.sight.cone(distance)), azimuth)
            rays = about_axes(rays, towards / distance[:, None])
            views[:, self.viewed, ring] += self._passing(points, rays) / 2
        return np.asarray(views)


def _with_penumbra(transmission: Floats) -> Floats:
    """A ring that is shut in its middle may be open at an edge, or to a part of the cell."""
    for _ in range(2):
        padded = np.pad(transmission, ((0, 0), (1, 1), (0, 0)))
        beside = np.maximum(padded[:, :-2], padded[:, 2:])
        transmission = np.maximum(transmission, _PENUMBRA * beside)
    return transmission


def _spread(shares: Floats, radii: int) -> Floats:
    """Raise each cell's share, by (kind, cell, energy), to a part of its neighbours'."""
    grid = shares.reshape(len(shares), -1, radii, shares.shape[-1])
    padded = np.pad(grid, ((0, 0), (1, 1), (1, 1), (0, 0)))
    near = sliding_window_view(padded, (3, 3), (1, 2)).max(axis=(-1, -2))
    return np.asarray(np.maximum(grid, _NEIGHBOUR * near).reshape(shares.shape))
