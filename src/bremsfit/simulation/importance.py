"""A rough guess at the chance that a particle will score, and at the best way to follow it.

The guess only decides how many copies a particle gets, and weights undo that. A poor guess
therefore costs time but brings no bias: Geant4 does all the transport.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.directions import about_axes, dot, solid_angle, unit_vectors
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.mesh import Mesh, Stretches
from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON, Particles
from bremsfit.simulation.sight import Sight

# The ways to follow a particle: as a whole event; unsplit to the crystal; one split step.
WHOLE, DEEP, SPLIT = range(3)
# Where a particle starts: within the target, on its way out of it, or anywhere else.
INSIDE, LEAVING, ELSEWHERE = range(3)
SCATTER_SPLIT = 96
_MASS = 511.0
# Photons that scatter and go on make matter look this much thinner.
_SOFTENING = 0.85
# A photon that is absorbed less often than this on its way is followed whole.
_OPEN = 0.2
# So is any particle that is likelier than this to score, which keeps its family together.
_LIKELY = 0.01
# The least chance of a ray to the crystal's sphere, as a share of the most open ray's.
_LEAST = 1e-5
# The least need of a particle, as a share of its mean over the directions from the target.
_DIFFUSE = 0.4
_PENUMBRA = 0.15
_CHUNK = 2000
_ANGLES = 40


@dataclass(frozen=True)
class Advice:
    """For each particle: its chance, sqrt(second moment / cost), its cost in µs, and its way."""

    chance: Floats
    need: Floats
    cost: Floats
    way: Integers

    def __getitem__(self, rows: object) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def fill(self, rows: Integers | Flags, other: Self) -> None:
        """Put other advice in some rows."""
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(other, column.name)

    @classmethod
    def blank(cls, count: int) -> Self:
        """Return rows to fill."""
        return cls(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, np.int64))


@dataclass(frozen=True)
class _Stopping:
    """For a mm in each cell: g/cm2 and radiation lengths, on average and at the least."""

    grams: Floats
    least_grams: Floats
    lengths: Floats
    least_lengths: Floats

    @classmethod
    def of(cls, mean: Floats, clearest: Floats, matter: Matter) -> Self:
        grams, lengths = matter.density / 10, 1 / matter.radiation_length
        return cls(mean @ grams, clearest @ grams, mean @ lengths, clearest @ lengths)


def whole_cost(kind: Integers | int, energy: Floats) -> Floats:
    """Return the µs that an event takes on a nominal machine."""
    return np.asarray(np.where(kind == PHOTON, 25, 45) + 10 * (energy / 1000) ** 0.8)


def brem_split(energy: Floats | float) -> Floats:
    """Return the splitting outside the target: slow electrons radiate seldom, so get more."""
    return np.asarray(np.clip(600 / (energy / 1000) ** 0.7, 128, 4096))


def far_pool(energy: Floats | float) -> Floats:
    """Outside the target a narrow beam may radiate, so the pool is well within the lobe."""
    return np.asarray(np.minimum(0.3 / (1 + energy / _MASS), 0.2))


def _range(mev: Floats) -> Floats:
    """Return an electron's range in g/cm2, roughly."""
    return 0.55 * mev * (1 - 0.98 / (1 + 3 * mev))


def _straight(chance: Floats, open_: Flags, energy: Floats) -> Advice:
    """Advise on photons that are not split."""
    cost = np.where(open_, whole_cost(PHOTON, energy), 14 + 7 * np.sqrt(energy / 1000))
    return Advice(chance, np.sqrt(chance / cost), cost, np.where(open_, WHOLE, DEEP))


class Importance:
    """Adds up the straight paths to the crystal, and those with one interaction on the way.

    Attributes
    ----------
    rings
        Edges about the direction to the crystal, as shares of the half angle of its sphere.
    stopped
        By energy: the share of photons that interact in the crystal.
    """

    def __init__(self, mesh: Mesh, matter: Matter, sight: Sight, crystal: int) -> None:
        self._mesh, self.sight = mesh, sight
        bare = mesh.contents(without=sight.target.volumes)[:2]
        # Soft photons that leave the target's front come from a skin that no cell resolves.
        self._clear = (
            _SOFTENING * (mesh.clearest if sight.target.hides else bare[1]) @ matter.attenuation
        )
        self._attenuation, self._compton, self._coherent = (
            mesh.mean @ table for table in (matter.attenuation, matter.compton, matter.coherent)
        )
        self._stopping = _Stopping.of(mesh.mean, mesh.clearest, matter)
        self.stopped = -np.expm1(-matter.attenuation[crystal] * sight.radius)
        self._centre = np.array([0, 0, sight.distance])
        self.rings = self._choose_rings()
        # Coherent scattering in a filter turns about this share of the nearby rays into the hole.
        hole = self.rings[1] * float(sight.cone(sight.distance))
        self._into_hole = float(np.clip(15 * hole**2, _LEAST, 1e-3))
        centres, self._viewed = mesh.centres, mesh.filled.copy()
        if not self._viewed[origin := mesh.cell(np.zeros(1), np.zeros(1))]:
            centres[origin], self._viewed[origin] = 0, True  # A source of photons may be in vacuum.
        cone = sight.cone(np.linalg.norm(self._centre - centres, axis=1))
        self._view = np.zeros((len(centres), len(self.rings) - 1, len(ENERGIES)), np.float32)
        reached = np.zeros_like(self._view)
        self._view[self._viewed], reached[self._viewed] = self._views(centres[self._viewed])
        # By (cell, energy): the solid angle of the crystal, times what passes and then scores.
        rings = np.diff(solid_angle(cone[:, None] * self.rings))
        self._seen = np.einsum("cr,cre->ce", rings, self._view) * self.stopped
        # A ring that is shut in its middle may be open at an edge, or to a part of the cell.
        for _ in range(2):
            padded = np.pad(self._view, ((0, 0), (1, 1), (0, 0)))
            beside = np.maximum(padded[:, :-2], padded[:, 2:])
            np.maximum(self._view, _PENUMBRA * beside, out=self._view)
        self._reached = np.einsum("cr,cre->ce", rings, reached)
        in_target = np.linalg.norm(centres, axis=1) < sight.target.reach
        self._pool = solid_angle(np.maximum(cone, 0.12 * in_target))
        self._isotropic = self._isotropic_sources(matter)
        self._angles = np.r_[0, np.geomspace(sight.cone(sight.distance) / 30, np.pi, _ANGLES)]
        self._stoppings = {
            INSIDE: self._stopping,
            LEAVING: _Stopping.of(*bare, matter),
            ELSEWHERE: self._stopping,
        }
        self._tables = {
            place: self._tabulate(self._stoppings[place]) for place in (INSIDE, LEAVING)
        }
        # What misses the crystal by far may yet come back, after more than one interaction.
        wide = np.diff(solid_angle(self._angles)) * (
            self._angles[:-1] > 2 * sight.cone(sight.distance)
        )
        table = self._tables[INSIDE if sight.target.spherical else LEAVING]
        self._diffuse = _DIFFUSE * (wide @ table.need) / (4 * np.pi)
        # So may a photon that is aimed at the crystal through thick lead, off the edge of a hole.
        self._stray = wide @ table.chance[PHOTON] / (4 * np.pi)

    def _choose_rings(self) -> Floats:
        """Begin with the hole that the target looks through, and go on in geometric steps."""
        shares = np.geomspace(0.005, 0.7, 400)
        angles = shares * self.sight.cone(self.sight.distance)
        rays = unit_vectors(np.cos(angles), 0 * angles)
        passing = self._passing(np.zeros_like(rays), rays)[0, :, energy_index(700.0)]
        # The edge lies just outside the hole: what passed freely in the next ring would be heavy.
        hole = shares[np.argmax(np.r_[passing[:-1] < 0.3 * passing[0], True])] * 1.01
        steps = min(math.ceil(-math.log(hole) / 0.27), 12)
        return np.append(0.0, np.geomspace(hole, 1, steps + 1))

    def _to_crystal(
        self, start: Floats, direction: Floats, path: Stretches
    ) -> tuple[Flags, Floats]:
        """Return the stretches before the crystal, and a factor that is 1 for rays that hit it."""
        entered = self._mesh.crystal[path.cell]
        hits = np.bincount(path.ray, entered, len(start)) > 0
        towards = self._centre - start
        nearest = dot(towards, direction)
        grazing = (dot(towards, towards) - nearest**2 < self.sight.radius**2) & (nearest > 0)
        ahead = (path.before(entered.astype(float)) < 0.5) & ~entered
        ahead &= hits[path.ray] | (path.start < nearest[path.ray] - 0.7 * self.sight.radius)
        return ahead, np.where(hits, 1, 0.03 * grazing)

    def _passing(self, start: Floats, direction: Floats) -> Floats:
        """Return the share that reaches the crystal, by (photon or electron, ray, energy)."""
        from scipy import sparse  # Slow to import, and a process with no guide does without.

        path = self._mesh.follow(start, direction)
        ahead, factor = self._to_crystal(start, direction, path)
        # Where a photon is born in its first cell is not known, so that cell counts for little.
        own, shape = ahead & (path.start == 0), (len(start), len(self._clear))
        first, rest = (
            sparse.csr_array((path.length[rows], (path.ray[rows], path.cell[rows])), shape)
            for rows in (own, ahead & ~own)
        )
        photons = np.exp(-np.minimum(rest @ self._clear, 60)) / (1 + first @ self._clear)
        electrons = (
            1 - (rest @ self._stopping.least_grams)[:, None] / _range(ENERGIES / 1000)
        ).clip(0) ** 2
        return np.asarray(factor[:, None] * np.array([photons, electrons]))

    def _views(self, points: Floats) -> Floats:
        """Return what passes into each ring, by (photon or electron, point, ring, energy)."""
        towards = self._centre - points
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

    def _isotropic_sources(self, matter: Matter) -> Floats:
        """Return the score per mm from K lines and annihilation, by (cell, energy)."""
        edge = 0.0088 * matter.heaviest**2.09
        lines = matter.absorption * (edge[:, None] < ENERGIES)
        lines *= 0.8 / (1 + (30 / matter.heaviest[:, None]) ** 4)
        mean = self._mesh.mean
        sources = mean * self._seen[:, energy_index(0.87 * edge)] @ lines
        sources += 2 * self._seen[:, energy_index(_MASS), None] * (mean @ matter.pairs)
        return np.asarray(sources / (4 * np.pi))

    def _tabulate(self, stopping: _Stopping) -> Advice:
        """Advise on particles that start in the target, by (kind, angle, energy)."""
        angles = np.sqrt(self._angles[1:] * self._angles[:-1].clip(self._angles[1] / 4))
        kind, angle, energy = (
            a.ravel() for a in np.meshgrid(range(3), angles, ENERGIES[1::2], indexing="ij")
        )
        rays = unit_vectors(np.cos(angle), 0 * angle)
        advice = self._advise(kind, energy, np.zeros_like(rays), rays, stopping)
        index = np.arange(len(kind)).reshape(3, _ANGLES, -1).repeat(2, axis=2)
        return advice[index]

    def aimed(self, photons: Particles) -> Advice:
        """Advise on photons that are to be aimed into a ring, by (photon, ring)."""
        x, y, z = self.sight.frame @ photons.position.T
        cell, column = self._mesh.cell(z, np.hypot(x, y)), energy_index(photons.energy)
        passing = np.where(self._viewed[cell, None], self._view[cell, :, column], 0.1)
        passing = passing + self._into_hole * passing.max(axis=1, keepdims=True)
        chance = np.maximum(passing * self.stopped[column, None], self._stray[column, None])
        return _straight(chance, passing > _OPEN, photons.energy[:, None] + 0 * chance)

    def advise(self, particles: Particles, place: Integers) -> Advice:
        """Advise on particles that go on as they are. Those at the origin are in a table."""
        advice, frame = Advice.blank(len(particles)), self.sight.frame.T
        angle = np.searchsorted(-np.cos(self._angles[1:-1]), -particles.direction @ self.sight.axis)
        for where, stopping in self._stoppings.items():
            rows = place == where
            some = particles.take(rows)
            if where != ELSEWHERE and self.sight.target.gap is None:
                advice.fill(
                    rows, self._tables[where][some.kind, angle[rows], energy_index(some.energy)]
                )
            else:
                rays = some.position @ frame, some.direction @ frame
                advice.fill(rows, self._advise(some.kind, some.energy, *rays, stopping))
        least = self._diffuse[particles.kind, energy_index(particles.energy)]
        least *= np.where((particles.kind == PHOTON) & (place != INSIDE), 0.1, 1)
        np.maximum(advice.need, least, out=advice.need)
        return advice

    def _advise(
        self, kind: Integers, energy: Floats, start: Floats, direction: Floats, stopping: _Stopping
    ) -> Advice:
        advice = Advice.blank(len(kind))
        for first in range(0, len(kind), _CHUNK):
            chunk = np.arange(first, min(first + _CHUNK, len(kind)))
            if len(rows := chunk[kind[chunk] == PHOTON]):
                advice.fill(rows, self._photons(energy[rows], start[rows], direction[rows]))
            if len(rows := chunk[kind[chunk] != PHOTON]):
                rays = start[rows], direction[rows]
                advice.fill(rows, self._charged(kind[rows], energy[rows], *rays, stopping))
        return advice

    def _bend(self, start: Floats, direction: Floats, ray: Integers, way: Floats) -> Floats:
        """Return 1 - cos of the least turn that takes points along rays to the crystal."""
        towards = self._centre - start
        along, square = dot(towards, direction)[ray], dot(towards, towards)[ray]
        distance = np.sqrt((square - 2 * along * way + way**2).clip(1e-9))
        angle = np.arccos(((along - way) / distance).clip(-1, 1)) - self.sight.cone(distance) / 2
        return np.asarray(1 - np.cos(angle.clip(0)))

    def _photons(self, energy: Floats, start: Floats, direction: Floats) -> Advice:
        path, count = self._mesh.follow(start, direction), len(energy)
        ray, cell, columns = path.ray, path.cell, energy_index(energy)
        column, own = columns[ray], energy[ray]
        ahead, factor = self._to_crystal(start, direction, path)
        depth = np.bincount(ray, ahead * path.length * self._clear[cell, column], count)
        passing = factor * (np.exp(-depth) + _LEAST * self._view[:, 0].max(axis=0)[columns])
        direct = passing * self.stopped[columns]

        coefficient = self._attenuation[cell, column] + 1e-12
        depths = np.minimum(_SOFTENING * coefficient * path.length, 30)
        collides = np.exp(-path.before(depths)) * -np.expm1(-depths)
        bend = self._bend(start, direction, ray, path.start + path.length / (2 + depths))
        reduced = own / _MASS
        kept = 1 / (1 + reduced * bend)
        # Klein and Nishina's shape, with a rough norm, and a lobe for coherent scattering.
        norm = 3 / (16 * np.pi) * (1 + 2 * reduced) ** 0.7
        compton = norm * kept**2 * (kept + 1 / kept - bend * (2 - bend))
        pool = self._pool[cell]
        width = (28 / own) ** 2 + pool / np.pi
        lobes = np.array([compton, width / (np.pi * (width + 2 * bend) ** 2)])
        shares = np.array([self._compton[cell, column], self._coherent[cell, column]]) / coefficient
        seen = self._seen[cell, np.array([energy_index(own * kept), column])]
        scores = shares * lobes * seen
        isotropic = self._isotropic[cell, column] / coefficient
        # Geant4 picks one process and then splits it, so a rare process scores all the more.
        squares = (scores * seen * (lobes + 1 / (SCATTER_SPLIT * pool))).sum(axis=0) + isotropic**2
        scattered = np.bincount(ray, collides * (scores.sum(axis=0) + isotropic), count)
        moment = np.bincount(ray, collides * squares, count) + direct
        cost = 12 + 80 * np.bincount(ray, collides, count).clip(0, 1)

        chance = direct + scattered
        advice = _straight(chance, (passing > _OPEN) | (chance > _LIKELY), energy)
        split = (moment * cost < chance * advice.cost) & (advice.way != WHOLE) & (factor == 0)
        split |= chance == 0
        way = np.full(count, SPLIT)
        advice.fill(split, Advice(chance, np.sqrt(moment / cost), cost, way)[split])
        return advice

    def _charged(
        self, kind: Integers, energy: Floats, start: Floats, direction: Floats, stopping: _Stopping
    ) -> Advice:
        path, count, mev = self._mesh.follow(start, direction), len(energy), energy / 1000
        ray, cell = path.ray, path.cell
        ahead, factor = self._to_crystal(start, direction, path)
        ranges = _range(mev)
        grams = stopping.grams[cell] * path.length
        left = (1 - path.before(stopping.least_grams[cell] * path.length) / ranges[ray]).clip(0)
        crossed = np.minimum(grams, left * ranges[ray] / 2) / (grams + 1e-30)
        lengths = crossed * path.length * stopping.lengths[cell]  # In radiation lengths.
        total = mev[ray] * left + 0.5
        lobe = (0.5 / total) ** 2
        width = np.minimum((14 / total) ** 2 * (path.before(lengths) + lengths / 2) + lobe, 2)
        bend = self._bend(start, direction, ray, path.start + crossed * path.length / 2)
        towards = width / (np.pi * (width + 2 * bend) ** 2) + 0.01 * np.minimum(width, 1)
        own = energy[ray] * left
        seen = (
            self._seen[cell, energy_index(0.7 * own)] + self._seen[cell, energy_index(own / 4)]
        ) / 2
        pool = np.maximum(self._pool[cell], solid_angle(far_pool(energy))[ray])
        radiated = 3 * lengths * towards * seen
        spread = 1 / (np.pi * lobe + pool) + 1 / (brem_split(energy)[ray] * pool)
        stops = (kind[ray] == POSITRON) & (crossed < 1) & (left > 0)
        annihilated = stops * self._seen[cell, energy_index(_MASS)] / (2 * np.pi)
        # What lies across the way to the crystal must be passed, and not only glanced off.
        passed = (left - stopping.least_grams[cell] * path.length / ranges[ray]).clip(0)
        onward = np.where(self._mesh.shields[cell], passed, left)
        through = self._reached[cell, energy_index(energy[ray] * onward)]
        deflected = np.minimum(lengths * 200 / total, 1) * towards * through * onward
        spare = ranges - np.bincount(ray, ahead * path.length * stopping.least_grams[cell], count)
        # Scattering on the way spreads it over more than the crystal.
        to_go = np.linalg.norm(self._centre - start, axis=1)[ray] - path.start
        blur = (
            (14 / (mev[ray] + 0.5) * to_go) ** 2
            * ahead
            * path.length
            * stopping.least_lengths[cell]
        )
        straight = self.sight.radius**2 / (np.bincount(ray, blur, count) + 1e-9)
        arriving = factor * (spare / ranges).clip(0) ** 2 * np.minimum(straight, 1)
        chance = np.bincount(ray, radiated + annihilated + deflected, count) + arriving
        moment = radiated * seen * spread + annihilated**2 + deflected * through / pool
        moment = np.bincount(ray, moment, count) + arriving
        whole = chance > _LIKELY
        cost = whole_cost(ELECTRON, energy) + ~whole * brem_split(energy) * np.minimum(
            0.1 * mev**1.2, 2
        )
        need = np.sqrt(np.where(whole, chance, moment) / cost)
        return Advice(chance, need, cost, np.where(whole, WHOLE, SPLIT))
