"""A model of the photons that go straight from the target to the crystal.

    deposits(Ee, E) = sum over k of photons per sr(Ee, k) x sr(k) x crystal(k, E)

The first and the last factor are Geant4's. sr(k) is the integral of exp(-depth) over the directions
to the crystal, so the model has no scattered photons.
"""

import math
from collections.abc import Iterator

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.composition import gauss_points
from bremsfit.response.photons import EDGES
from bremsfit.response.table import Response
from bremsfit.response.tally import bin_of
from bremsfit.setup.geometry import Geometry, Tube
from bremsfit.setup.materials import AIR, Material
from bremsfit.setup.outline import Outline
from bremsfit.simulation.short_run import FIRED_EDGES, GROUP_EDGES, middles

# As in a simulation, a ray passes the hole if it has half the axis's transmission at 1 MeV.
_JUDGED = int(np.searchsorted(GROUP_EDGES, 1000)) - 1
# A rectangle's outline is followed in these steps over a quarter turn, as if it were a square.
_STEPS = np.linspace(0, np.pi / 2, 5)
# The points between two slopes at which a ray meets an edge. The depth changes quickly there.
_POINTS = 8


class LineOfSight:
    """The model for a run's source, target and crystal, behind any layers."""

    def __init__(self, run: Response) -> None:
        self._attenuation = np.array(run.info["attenuation"])
        deposits, energies = np.array(run.info["deposits"]), middles(FIRED_EDGES)
        cells, edges = bin_of(EDGES, energies), run.deposit_edges
        per_keV = np.zeros((len(run.nodes), len(EDGES) - 1))
        for row, node in zip(per_keV, run.nodes, strict=True):
            per_sr = run.tables.photons[node].per_sr
            row[: len(per_sr)] = per_sr / np.diff(EDGES)[: len(per_sr)]
        # By (node, photon fired): the photons per sr that it stands for, if it left a deposit.
        self._scored = per_keV[:, cells] * np.diff(FIRED_EDGES) * (deposits > 0)
        self._groups = bin_of(GROUP_EDGES, energies)
        self._bins, self._width = bin_of(edges, deposits), len(edges) - 1
        self._by_group = np.array([np.bincount(self._groups, row) for row in self._scored])

    def deposits(self, geometry: Geometry) -> Floats:
        """Return the deposits for one source particle, by (hole or leakage, node)."""
        return self._solid_angles(geometry) @ self._by_group.T

    def tables(self, geometry: Geometry) -> Floats:
        """Return the same by (hole or leakage, node, bin of deposit)."""
        scores = self._solid_angles(geometry)[:, None, self._groups] * self._scored
        return np.apply_along_axis(lambda w: np.bincount(self._bins, w, self._width), -1, scores)

    def _per_mm(self, material: Material) -> Floats:
        last = len(self._attenuation)
        shares = (w * self._attenuation[min(z, last) - 1] for z, w in material.elements.items())
        return np.asarray(sum(shares) * material.mass_density / 10)

    def _solid_angles(self, geometry: Geometry) -> Floats:
        """Return sr(k) by (hole or leakage, group).

        Each ray also has the crystal's chance of an interaction along it, over that on the axis.
        """
        parts = [*_in_the_way(geometry), geometry.crystal]
        azimuths, shares = _azimuths(parts)
        rays = [_rays(parts, azimuth) for azimuth in azimuths]
        weights = np.concatenate([share * sr for share, (sr, _) in zip(shares, rays, strict=True)])
        lengths = np.concatenate([mm for _, mm in rays])
        per_mm = np.array([self._per_mm(part.material) for part in parts])
        depths = lengths[:, :-1] @ per_mm[:-1]
        stopped = np.expm1(-np.outer(lengths[:, -1], per_mm[-1]))
        passing = weights[:, None] * np.exp(-depths) * stopped / stopped[0]
        is_open = depths[:, _JUDGED] < depths[0, _JUDGED] + math.log(2)
        return np.array([is_open @ passing, ~is_open @ passing])


def _in_the_way(geometry: Geometry) -> Iterator[Tube]:
    """Yield all that may lie before the crystal. The chamber's wall and the air count as discs."""
    crystal, leaves = geometry.crystal, geometry.chamber_exit
    wide = Outline.circle(2 * crystal.radius)
    if wall := geometry.chamber:
        port = Outline.circle(wall.port) if wall.port else None
        yield Tube("chamber", wall.material, leaves - wall.thickness, leaves, wide, port)
    if geometry.magnet and geometry.magnet.poles:
        yield geometry.magnet.poles
    air = geometry.vacuum_tube.far if geometry.vacuum_tube else leaves
    if air < crystal.near:
        yield Tube("air", AIR, air, crystal.near, wide)
    yield from (tube for tube in geometry.tubes[:-1] if tube.near < crystal.near)


def _azimuths(parts: list[Tube]) -> tuple[Floats, Floats]:
    """Return azimuths within a quarter turn, and their shares of it. They crowd along a slit."""
    outlines = [*(part.hole for part in parts if part.hole), parts[-1].outline]
    if all(outline.round for outline in (*outlines, *(part.outline for part in parts))):
        return np.zeros(1), np.ones(1)
    ratios = [1, *(outline.half_height / outline.half_width for outline in outlines)]
    edges = np.unique(np.arctan(np.outer(ratios, np.tan(_STEPS))).round(9))
    azimuths, widths = gauss_points(edges, 2)
    return azimuths.ravel(), widths.ravel() / edges[-1]


def _rays(parts: list[Tube], azimuth: float) -> tuple[Floats, Floats]:
    """Return the sr of some rays to the last part, and their mm in each part, by (ray, part).

    The first ray is next to the axis. The sr are those of a whole turn.
    """
    inner, outer = np.hstack([part.radii(np.array([azimuth])) for part in parts])
    near, far = np.array([(max(part.near, 1e-6), part.far) for part in parts]).T
    corners = np.unique([0, *(inner / near), *(inner / far), *(outer / near), *(outer / far)])
    slopes, steps = (
        a.ravel() for a in gauss_points(corners[corners <= outer[-1] / near[-1]], _POINTS)
    )
    along = np.minimum(far, outer / slopes[:, None]) - np.maximum(near, inner / slopes[:, None])
    secants = np.hypot(1, slopes)
    return 2 * np.pi * slopes * steps / secants**3, along.clip(0) * secants[:, None]
