"""How much of the crystal each cell of the mesh sees. Numbers with no source are estimates."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.approximations import electron_range
from bremsfit.simulation.directions import about_axes, dot, solid_angle, unit_vectors
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.mesh import Mesh, Stretches
from bremsfit.simulation.sight import Sight

# Build-up: photons that scatter and go on make matter look this much thinner.
BUILD_UP = 0.85
# The least transmission of a ray to the crystal's sphere, as a share of the most open ray's.
LEAST_TRANSMISSION = 1e-5
# A ring is taken to be at least this share as open as its neighbours.
_PENUMBRA = 0.15
# The score of a ray that meets the crystal's sphere but misses it in the mesh.
_NEAR_MISS = 0.03


@dataclass(frozen=True)
class Stopping:
    """For a mm in each cell: g/cm2 and radiation lengths, on average and at the least."""

    grams: Floats
    least_grams: Floats
    lengths: Floats
    least_lengths: Floats

    @classmethod
    def of(cls, mean: Floats, clearest: Floats, matter: Matter) -> Self:
        """Take the materials' shares of each cell, as a `Mesh` has them."""
        grams, lengths = matter.density / 10, 1 / matter.radiation_length
        return cls(mean @ grams, clearest @ grams, mean @ lengths, clearest @ lengths)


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
    stopping, stopping_outside
        What slows electrons in each cell, with the target and without it.
    viewed, transmission
        The cells that have a view; and by (cell, ring, energy), the photons that get through.
    photon_view, electron_view
        By (cell, energy): the crystal's solid angle, times the share that arrives and scores.
    acceptance
        By cell: the solid angle from which photons are expected to be re-aimed at the crystal.
    """

    def __init__(self, mesh: Mesh, matter: Matter, sight: Sight, crystal: int) -> None:
        self.mesh, self.sight, self.centre = mesh, sight, np.array([0, 0, sight.distance])
        mean_outside, clearest_outside, _ = mesh.contents(without=sight.target.volumes)
        # Soft photons that leave the target's front come from a skin that no cell resolves.
        clearest = mesh.clearest if sight.target.hides else clearest_outside
        self.attenuation = BUILD_UP * clearest @ matter.attenuation
        self.stopping = Stopping.of(mesh.mean, mesh.clearest, matter)
        self.stopping_outside = Stopping.of(mean_outside, clearest_outside, matter)
        self.efficiency = -np.expm1(-matter.attenuation[crystal] * sight.radius)
        self.rings = self._choose_rings()

        points, self.viewed = mesh.centres, mesh.filled.copy()
        if not self.viewed[origin := mesh.cell(np.zeros(1), np.zeros(1))]:
            points[origin], self.viewed[origin] = 0, True  # A source of photons may be in vacuum.
        some = self._by_ring(points[self.viewed])
        views = np.zeros((2, len(points), *some.shape[2:]), some.dtype)
        views[:, self.viewed] = some
        photons, electrons = views
        cone = sight.cone(np.linalg.norm(self.centre - points, axis=1))
        ring_sr = np.diff(solid_angle(cone[:, None] * self.rings))
        self.photon_view = np.einsum("cr,cre->ce", ring_sr, photons) * self.efficiency
        self.electron_view = np.einsum("cr,cre->ce", ring_sr, electrons)
        self.transmission = _with_penumbra(photons)
        self.acceptance = solid_angle(np.maximum(cone, 0.12 * sight.target.holds(points)))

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
        grams = rest @ self.stopping.least_grams
        electrons = (1 - grams[:, None] / electron_range(ENERGIES / 1000)).clip(0) ** 2
        return np.asarray(hits[:, None] * np.array([photons, electrons]))

    def _by_ring(self, points: Floats) -> Floats:
        """Return what passes into each ring, by (photon or electron, point, ring, energy)."""
        towards = self.centre - points
        distance = np.linalg.norm(towards, axis=1).clip(1e-9)
        middles = np.sqrt((self.rings[1:] ** 2 + self.rings[:-1] ** 2) / 2)
        views = np.zeros((2, len(points), len(middles), len(ENERGIES)), np.float32)
        for ring, share in enumerate(middles):
            cosine = np.cos(share * self.sight.cone(distance))
            for azimuth in (0.8, 2.3):
                rays = unit_vectors(cosine, np.full(len(points), azimuth))
                rays = about_axes(rays, towards / distance[:, None])
                views[:, :, ring] += self._passing(points, rays) / 2
        return np.asarray(views)


def _with_penumbra(transmission: Floats) -> Floats:
    """A ring that is shut in its middle may be open at an edge, or to a part of the cell."""
    for _ in range(2):
        padded = np.pad(transmission, ((0, 0), (1, 1), (0, 0)))
        beside = np.maximum(padded[:, :-2], padded[:, 2:])
        transmission = np.maximum(transmission, _PENUMBRA * beside)
    return transmission
