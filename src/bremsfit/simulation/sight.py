"""The line of sight and the target, as Geant4's navigator finds them in any geometry."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.simulation.directions import about_axes, spiral, turn_about_z
from bremsfit.simulation.matter import GAS, Crossings, Matter, energy_index

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe

_SEARCH_RAYS = 700
_Z = np.array([0.0, 0.0, 1.0])
# In a model, layers with less than this between them, in mm, are one target.
_GAP = 10.0
# A target that begins within this many mm of the origin is at it.
_AT_ORIGIN = 0.1
# A target begins within this share of the way to the crystal.
_NEAR = 0.12


@dataclass(frozen=True)
class Target:
    """The matter that the beam meets at the origin, or near it.

    Attributes
    ----------
    reach
        What is born within this distance of the origin is taken as born in the target.
    symmetric, spherical
        Within this distance a turn about z changes nothing; and whether no turn at all does.
    at_origin
        Whether the beam starts on it.
    radiation_lengths, grams, heaviest
        Along the beam: the thickness that an electron meets in both units, and the mean
        of the highest Z by mass.
    volumes, points
        Geant4's numbers for its volumes, and a point in each.
    reflux, crossing
        The largest share of electrons that a face turns back, and the g/cm2 of one way through
        the discs that do so.
    unfolded
        If its electrons are followed in the rod of an `Unfolding`, the rod's radius in g/cm2.
    """

    reach: float = 0.0
    symmetric: float = 0.0
    spherical: bool = False
    at_origin: bool = True
    radiation_lengths: float = 0.0
    grams: float = 0.0
    heaviest: float = 0.0
    volumes: tuple[int, ...] = ()
    points: tuple[tuple[float, ...], ...] = ()
    reflux: float = 0.0
    crossing: float = 0.0
    unfolded: float = 0.0

    def holds(self, points: Floats) -> Flags:
        """Return which points are within its reach."""
        return np.asarray(np.linalg.norm(points, axis=1) < self.reach)


@dataclass(frozen=True)
class Sight:
    """The most open direction from the origin to the crystal.

    Attributes
    ----------
    frame
        Three unit vectors as rows: two across the line of sight, and the line of sight.
    distance, radius
        A sphere about a point on the line, which holds the crystal.
    """

    frame: Floats
    distance: float
    radius: float
    target: Target

    @property
    def axis(self) -> Floats:
        """The unit vector along the line of sight."""
        return np.asarray(self.frame[2])

    @property
    def centre(self) -> Floats:
        """The centre of the sphere."""
        return self.distance * self.axis

    @property
    def half_angle(self) -> float:
        """The half angle of the sphere, as seen from the origin."""
        return float(self.cone(self.distance))

    def cone(self, distance: Floats | float) -> Floats:
        """Return the half angle of the sphere, as seen from some distance to its centre."""
        return np.asarray(np.arcsin(self.radius / np.maximum(distance, self.radius)))


def find_sight(
    probe: "Probe", matter: Matter, centre: Floats, radius: float, beam: Floats
) -> Sight:
    """Search the sphere about the crystal for the holes in front of it, and look at the target."""
    distance = float(np.linalg.norm(centre))
    rays = about_axes(spiral(math.asin(radius / distance), _SEARCH_RAYS), centre / distance)
    rays = np.vstack([centre / distance, rays])
    crossed = probe.cross(np.zeros(3), rays, distance + radius)
    entry = np.full(len(rays), np.inf)
    np.minimum.at(entry, crossed.ray[crossed.in_crystal], crossed.start[crossed.in_crystal])
    depth = (crossed.end - crossed.start) * matter.attenuation[crossed.material, energy_index(500)]
    depths = np.bincount(crossed.ray, depth * (crossed.start < entry[crossed.ray]), len(rays))
    depths[np.isinf(entry)] = 1e9
    clear = rays[depths < depths.min() + 0.7]  # Those with half the best transmission.
    mean = clear.mean(axis=0) / np.linalg.norm(clear.mean(axis=0))
    # The rays are too sparse to place a hole better than this.
    centred = np.linalg.norm(mean - rays[0]) < 1.5 * radius / distance / math.sqrt(_SEARCH_RAYS)
    axis = rays[0] if centred else mean
    frame = about_axes(np.eye(3), axis)
    radius += float(np.linalg.norm(distance * axis - centre))
    return Sight(frame, distance, radius, _find_target(probe, matter, axis, distance, beam))


def _first_body(crossed: Crossings, matter: Matter, within: float) -> Flags:
    """Return one ray's stretches in a body that begins nearby."""
    dense = matter.density[crossed.material] >= GAS
    gaps = ~dense & (crossed.end - crossed.start > _GAP) & (np.cumsum(dense) > 0)
    body = dense & (np.cumsum(gaps) == 0) & (np.cumsum(crossed.in_crystal) == 0)
    return np.asarray(body & (crossed.start[body].min(initial=np.inf) < within))


def _find_target(probe: "Probe", matter: Matter, axis: Floats, far: float, beam: Floats) -> Target:
    """Take a setup's own discs, or else the first body that the beam meets."""
    ray = _Z if probe.discs else beam
    along, in_sight = (probe.cross(np.zeros(3), each[None], far) for each in (ray, axis))
    dense = matter.density[along.material] >= GAS
    body = dense & np.isin(along.volume, [*probe.discs])
    body = body if probe.discs else _first_body(along, matter, _NEAR * far)
    if not body.any():
        return Target()
    volumes, first = np.unique(along.volume[body], return_index=True)
    start, end = along.start[body][0], along.end[body][-1]
    others = (matter.density[in_sight.material] >= GAS) & ~np.isin(in_sight.volume, volumes)
    others |= np.isin(in_sight.volume, probe.gap)  # A field has none of the target's symmetry.
    next_part = in_sight.start[others].min(initial=np.inf)
    reach = min(max(0.1 * far, 1.1 * end), 0.5 * next_part, 0.3 * far)
    if start >= reach:
        return Target()
    slant = max(abs(ray @ beam), 0.2)  # A beam along the face scatters out of it.
    material, lengths = along.material[body], (along.end - along.start)[body] / slant
    reflux = np.array([probe.discs.get(each, 0) for each in along.volume[body].tolist()])
    crossing = float((matter.density[material] * lengths / 10) @ (reflux > 0))
    # A refluxing electron crosses its disc 1 / (1 - share) times, unless it stops before.
    lengths /= np.maximum(1 - reflux, 1e-6)
    grams = matter.density[material] * lengths / 10
    symmetric = _symmetric_within(probe, reach)
    return Target(
        reach,
        symmetric if symmetric >= min(2 * end, reach) else 0.0,
        _is_spherical(probe, reach, axis),
        bool(start < _AT_ORIGIN),
        float(lengths @ (1 / matter.radiation_length[material])),
        float(grams.sum()),
        float(grams @ matter.heaviest[material] / grams.sum()),
        tuple(volumes.tolist()),
        tuple(map(tuple, np.outer((along.start + along.end)[body][first] / 2, ray).tolist())),
        float(reflux.max()),
        crossing,
        probe.rod_grams,
    )


def _is_spherical(probe: "Probe", reach: float, axis: Floats) -> bool:
    """Whether all rays from the origin meet the same, also those along the axes."""
    rays = np.vstack([spiral(np.pi, 300), axis, np.eye(3), -np.eye(3)])
    crossed = probe.cross(np.zeros(3), rays, reach)
    if len(set(np.bincount(crossed.ray))) > 1:
        return False
    rows = np.column_stack([crossed.end, crossed.material]).reshape(len(rays), -1)
    return bool(np.ptp(rows, axis=0).max() < 1e-6)


def _symmetric_within(probe: "Probe", reach: float) -> float:
    """Return the distance from the origin within which rays along z are alike at every azimuth."""
    turns = np.array([0.0, 0.9, 1.7, 2.9, 3.8, 4.6, 5.7])
    known = 0.0
    for radius in np.geomspace(reach / 200, 0.99 * reach, 24):
        half = math.sqrt(reach**2 - radius**2)
        starts = turn_about_z(np.tile([radius, 0.0, -half], (len(turns), 1)), turns)
        crossed = probe.cross(starts, _Z, 2 * half)
        rows = np.column_stack([crossed.end - half, crossed.material])
        first, *others = (rows[crossed.ray == ray] for ray in range(len(turns)))
        for other in others:
            if first.shape != other.shape or abs(first - other).max(initial=0) > 1e-6:
                differing = np.setxor1d(first[:, 0].round(5), other[:, 0].round(5))
                reach = min(reach, math.hypot(known, abs(differing).min(initial=half)))
        if reach <= radius * 1.3:
            break
        known = radius
    return reach
