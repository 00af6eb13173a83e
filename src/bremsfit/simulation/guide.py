"""A rough guess at the chance that a particle leaving the target will reach the crystal.

The guess only decides how often each direction and energy is sampled, and weights undo that.
A poor guess therefore costs time but brings no bias: Geant4 does all the transport.
"""

import math
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.setup.geometry import Geometry
from bremsfit.setup.materials import AIR, Material
from bremsfit.simulation.chords import cross_parts
from bremsfit.simulation.directions import dot, unit_vectors
from bremsfit.simulation.geant4.roles import BREM_PER_SCATTER, MOST_SPLIT, Aim, Matter
from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON

ENERGIES = np.geomspace(10, 163840, 29)
_ELECTRON_MASS = 511.0
_ELECTRON_RADIUS_MM = 2.818e-12
_RAYS_PER_RING = 24
# Where a scattered ray may meet the crystal's face: shares of its radius, and of its area.
_FACE_RADII = np.array([0.0, 0.25, 0.75, -0.75])
_FACE_SHARES = np.array([0.02, 0.18, 0.4, 0.4])
# A charged particle likelier than this to arrive is followed whole, which keeps it together
# with the photons that it makes on the way.
_FOLLOW_WHOLE = 2e-3


@dataclass(frozen=True)
class Guide:
    """Tables over (kind, ring about the line of sight, energy).

    Attributes
    ----------
    rings
        The edges of the rings, as angles from the line of sight, from 0 to pi.
    chance, second_moment
        The mean and the mean square of what one particle scores.
    cost
        Its transport, in seconds on a nominal machine.
    split
        The factor of directional splitting on its way; 1 to follow it whole.
    """

    rings: Floats
    chance: Floats
    second_moment: Floats
    cost: Floats
    split: Integers


def energy_index(energy: Floats) -> Integers:
    """Return the entry of ENERGIES that stands for each energy: the next one up."""
    steps = np.ceil(np.log(np.maximum(energy, 1) / ENERGIES[0]) / np.log(ENERGIES[1] / ENERGIES[0]))
    index: Integers = np.clip(steps, 0, len(ENERGIES) - 1).astype(np.int64)
    return index


def materials_of(geometry: Geometry) -> list[Material]:
    """List the materials in the order of `cross_parts`, and then air."""
    wall = [geometry.chamber.material] if geometry.chamber else []
    return [*wall, *(tube.material for tube in geometry.tubes), AIR]


def make_guide(geometry: Geometry, matter: Matter, aim: Aim) -> Guide:
    """Add up the direct and the once-scattered paths from the target to the crystal."""
    rings = _rings(geometry)
    rays = _Rays(geometry, matter, rings)
    direct, scattered, radiated, arriving, annihilated = (
        table.reshape(len(rings) - 1, _RAYS_PER_RING, -1).mean(axis=1)
        for table in (*rays.photon_chances(), *rays.electron_chances())
    )
    chance = np.stack([direct + scattered, radiated + arriving, radiated + arriving + annihilated])
    cone = math.asin(min(aim.radius / float(np.linalg.norm(aim.centre)), 1))
    mev = ENERGIES / 1000
    unsplit = np.stack([22 + 12 * mev**0.8, 30 + 50 * mev, 80 + 50 * mev])[:, None]
    per_split = np.stack([0.5 + 0.2 * mev, 0.6 * mev**1.5 / (1 + mev**0.5), 0.5 + 0.4 * mev])
    per_split = per_split[:, None] * np.ones_like(chance)
    per_split[PHOTON] *= rays.interacting.reshape(len(rings) - 1, _RAYS_PER_RING, -1).mean(axis=1)

    # Far from the crystal few split photons head for it, and so many may be made.
    split = np.full(chance.shape, aim.scatter_split)
    split[ELECTRON, :, ENERGIES < 2000] = MOST_SPLIT
    split[ELECTRON, :, ENERGIES < 700] = 8 * MOST_SPLIT
    split[1:, arriving > _FOLLOW_WHOLE] = 1
    split[POSITRON, annihilated > _FOLLOW_WHOLE] = 1
    # A photon that heads for the crystal is split only if it is far likelier to scatter into it.
    heading = (rings[:-1, None] < 0.8 * cone) | (direct > 0)
    blocked = (scattered > 3 * direct) & (chance[PHOTON] < _FOLLOW_WHOLE)
    photons = np.where(rings[:-1, None] > 3 * cone, MOST_SPLIT, aim.scatter_split)
    split[PHOTON] = np.where(heading, np.where(blocked, min(aim.scatter_split, 32), 1), photons)

    second_moment = np.empty_like(chance)
    second_moment[PHOTON] = direct + scattered / split[PHOTON]
    # The photons of one split share an electron, which bounds the gain.
    second_moment[1:] = radiated * (1 / (BREM_PER_SCATTER * split[1:]) + 1e-4) + arriving
    second_moment[POSITRON] += annihilated
    second_moment = np.where(split == 1, chance, second_moment + chance**2)
    return Guide(rings, chance, second_moment, 1e-6 * (unsplit + per_split * (split - 1)), split)


def _rings(geometry: Geometry) -> Floats:
    """Put an edge where the view of the crystal changes, and others in geometric steps."""
    crystal = geometry.crystal
    views = [math.atan2(crystal.radius, crystal.near)]
    views += [math.atan2(t.bore, t.far) for t in geometry.tubes if t.bore and t.far <= crystal.near]
    steps = math.ceil(math.log(math.pi / min(views)) / math.log(1.5))
    ladder = np.geomspace(min(views), math.pi, steps + 1)
    return np.unique(np.r_[0, ladder[1:], np.maximum(views, 1e-5)])


class _Rays:
    """Straight rays from the target, with the points along them where something may scatter."""

    def __init__(self, geometry: Geometry, matter: Matter, rings: Floats) -> None:
        rng = np.random.default_rng(0)
        self._matter = matter
        self._crystal = crystal = geometry.crystal
        share = (np.arange(_RAYS_PER_RING) + 0.5) / _RAYS_PER_RING
        cosine = (np.cos(rings[:-1, None]) + share * np.diff(np.cos(rings))[:, None]).ravel()
        direction = unit_vectors(cosine, rng.uniform(0, 2 * np.pi, len(cosine)))
        spot = min(target.far / 2, target.radius) if (target := geometry.envelope) else 0.0
        start = rng.normal(0, spot, direction.shape) * [1, 1, 0]
        enter, length = cross_parts(start, direction, geometry)
        self._hits = length[:, -1] > 0
        self.interacting = 1 - self._passing(length[:, :-1])
        self._before_crystal = np.where(enter < enter[:, -1:], length, 0)[:, :-1]

        # Two points in each part that a ray crosses, and six in the air.
        ray, part = np.nonzero(length[:, :-1])
        depth = np.r_[0.15 * length[ray, part], 0.7 * length[ray, part]]
        step = np.r_[0.4 * length[ray, part], 0.6 * length[ray, part]]
        ray, part = np.tile(ray, 2), np.tile(part, 2)
        distance = enter[ray, part] + depth
        air_from = geometry.chamber.outer if geometry.chamber else 0.0
        air_step = max(crystal.far - air_from, 0) / 6
        air_ray, nth = np.divmod(np.arange(6 * len(cosine)), 6)
        self._ray = np.r_[ray, air_ray]
        self._part = np.r_[part, np.full(len(air_ray), -1)]
        self._step = np.r_[step, np.full(len(air_ray), air_step)]
        distance = np.r_[distance, air_from + (nth + 0.5) * air_step]
        self._way_in = np.clip(distance[:, None] - enter[self._ray], 0, length[self._ray])[:, :-1]
        point = start[self._ray] + distance[:, None] * direction[self._ray]

        self._views: list[tuple[Floats, Floats, Floats]] = []
        for radius, area in zip(_FACE_RADII, _FACE_SHARES, strict=True):
            towards = np.array([radius * crystal.radius, 0, crystal.near]) - point
            span = np.maximum(np.linalg.norm(towards, axis=1), 1e-9)
            towards /= span[:, None]
            enter_out, length_out = cross_parts(point, towards, geometry)
            way_out = np.clip(span[:, None] - enter_out, 0, length_out)[:, :-1]
            solid_angle = area * np.pi * crystal.radius**2 / (span**2 + crystal.radius**2)
            self._views.append((dot(towards, direction[self._ray]), solid_angle, way_out))

    def _passing(self, lengths: Floats, softening: float = 1.0) -> Floats:
        """Transmission at ENERGIES. `softening` stands in for photons that scatter and go on."""
        return np.exp(-softening * lengths @ self._matter.attenuation[:-2])

    def _per_ray(self, per_point: Floats) -> Floats:
        total = np.zeros((len(self._hits), len(ENERGIES)))
        np.add.at(total, self._ray, per_point)
        return total

    def photon_chances(self) -> tuple[Floats, Floats]:
        """Return the direct and the Compton-scattered chance, by ray and energy."""
        crystal = self._crystal
        stopped = -np.expm1(-self._matter.attenuation[-2] * (crystal.far - crystal.near))
        direct = self._hits[:, None] * self._passing(self._before_crystal) * stopped
        electrons = (self._matter.electrons[self._part] * self._step)[:, None]
        source = electrons * self._passing(self._way_in, 0.85)
        scattered = np.zeros_like(source)
        for cosine, solid_angle, way_out in self._views:
            kept = 1 / (1 + ENERGIES / _ELECTRON_MASS * (1 - cosine[:, None]))
            klein_nishina = kept**2 * (kept + 1 / kept - 1 + cosine[:, None] ** 2) / 2
            after = energy_index(0.9 * ENERGIES * kept)
            out = np.take_along_axis(self._passing(way_out, 0.95) * stopped, after, axis=1)
            scattered += (
                source * _ELECTRON_RADIUS_MM**2 * klein_nishina * solid_angle[:, None] * out
            )
        return direct, self._per_ray(scattered)

    def electron_chances(self) -> tuple[Floats, Floats, Floats]:
        """Return the chance by bremsstrahlung, by the particle itself, and by annihilation."""
        density, mev = self._matter.density / 10, ENERGIES / 1000  # g/cm2 per mm
        reach = 0.55 * mev * (1 - 0.98 / (1 + 3 * mev))  # The range in g/cm2, roughly.
        own = (density[self._part] * self._step)[:, None]
        # Each part is taken from its face, however far into it the point lies.
        others = self._way_in * (np.arange(self._way_in.shape[1]) != self._part[:, None])
        left = np.maximum(reach - (others @ density[:-2])[:, None], 0)
        lengths = self._matter.radiation_length[self._part] * density[self._part]
        crossed = np.minimum(own, left / 2) / lengths[:, None]
        width = np.minimum(14 / (mev + 0.5) * np.sqrt(crossed) + 0.5 / (mev + 0.5), 1.5)
        radiated, arriving, annihilated = np.zeros((3, *left.shape))
        for cosine, solid_angle, way_out in self._views:
            bend = 2 * (1 - cosine[:, None])
            lobe = solid_angle[:, None] * width**2 / (np.pi * (width**2 + bend) ** 2)
            passing = self._passing(way_out, 0.95)
            radiated += crossed * lobe * (passing[:, energy_index(ENERGIES / 2)])
            deflected = np.minimum(10 * crossed * 14 / (mev + 0.5), 0.5)
            arriving += deflected * lobe * (left > (way_out @ density[:-2])[:, None] + own)
            isotropic = (
                solid_angle * passing[:, energy_index(np.array(_ELECTRON_MASS))] / (4 * np.pi)
            )
            annihilated += isotropic[:, None] * ((left > 0) & (left < 2.5 * own))
        straight = self._hits[:, None] & (reach > (self._before_crystal @ density[:-2])[:, None])
        return (
            self._per_ray(radiated),
            self._per_ray(arriving) + 0.3 * straight,
            self._per_ray(annihilated),
        )
