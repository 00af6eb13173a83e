"""A rough model of what a photon's collision in each cell of a stack brings to each channel.

It decides only how many collisions are sampled where. Weights keep the mean, so a poor model costs
time and brings no bias. Its factors are rough, and were tried on examples/cedric.toml alone.
"""

import functools
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.stack_flights import Cells

_MASS = 511.0
# The share of an electron's range over which its chance to arrive falls by e; and the chance that
# it turns to a channel which it has passed, or which lies beside it.
_REACH, _TURNS = 0.28, 0.4
# What an electron leaves in a thin layer, in keV per g/cm2: twice the least, for its slanted way.
_STOPPING = 3000.0
# Scattered photons get further than exp(-depth) says.
_BUILD_UP = 0.75
# The µs of a nominal machine for an absorbed and for a scattered collision, by group. The second
# allows for the flight that follows, and was tuned on examples/cedric.toml.
COSTS = np.array([20 + 25 * (ENERGIES / 1000) ** 0.8, np.full(len(ENERGIES), 60)])


@dataclass(frozen=True)
class Moments:
    """Of the keV that one collision brings to the channels, by (cell, ring, channel).

    Attributes
    ----------
    mean
        Of all that comes of it.
    absorbed, scattered
        The second moments of what is born in the collision, and of the photon that goes on.
    """

    mean: Floats
    absorbed: Floats
    scattered: Floats


def electron_range(energy: Floats | float) -> Floats:
    """Return the practical range in g/cm2 of electrons of some keV.

    References
    ----------
    L. Katz and A. S. Penfold, Rev. Mod. Phys. 24, 28 (1952).

    Examples
    --------
    >>> electron_range(np.array([1000, 10_000])).round(2).tolist()
    [0.41, 5.19]
    """
    mev = np.asarray(energy) / 1000
    slow = 0.412 * mev ** (1.265 - 0.0954 * np.log(mev))
    return np.asarray(np.where(mev < 2.5, slow, 0.53 * mev - 0.106))


def _compton(energy: float, cosine: Floats) -> tuple[Floats, Floats]:
    """Return the scattered photon's keV, and its chance per sr by Klein and Nishina."""

    def shape(cosine: Floats) -> tuple[Floats, Floats]:
        kept = 1 / (1 + energy / _MASS * (1 - cosine))
        return kept, kept**2 * (kept + 1 / kept - 1 + cosine**2)

    grid = 1 - np.geomspace(1e-5, 2, 60)
    total = -2 * np.pi * np.trapezoid(shape(grid)[1], grid)
    kept, density = shape(cosine)
    return energy * kept, density / total


class CollisionModel:
    """The moments of each energy group. Photons are taken to fly along the line of sight."""

    def __init__(self, cells: Cells, matter: Matter) -> None:
        self._cells, self._matter = cells, matter
        planes, core = cells.planes, cells.material[:, 0]
        read = [(slab.near, slab.far) for slab in cells.stack.slabs if slab.channel]
        self._front, self._back = np.searchsorted(planes, np.transpose(read) - 1e-9)
        self._grams = np.r_[0, np.cumsum(matter.density[core] * np.diff(planes) / 10)]
        depths = np.cumsum(matter.attenuation[core].T * np.diff(planes), axis=1)
        self._depths = np.pad(depths, ((0, 0), (1, 0)))
        self._total = matter.absorption + matter.compton + matter.coherent + matter.pairs

        along = self._to_channels(planes)[:, None]
        radius, rings = np.sqrt(cells.stack.outline.area / np.pi), cells.rings[:, None]
        sideways = rings + radius / 2 * (np.arange(len(rings)) > 0)[:, None]
        self._cosine = np.cos(np.arctan2(sideways, along))
        distance = np.hypot(along, rings)
        self._solid_angle = 2 * np.pi * (1 - distance / np.hypot(distance, radius))

        # The keV that a photon leaves as it passes a channel, by (group, channel).
        passing = -np.expm1(-self._total[core].T * np.diff(planes))
        self._deposit = np.array(
            [
                passing[group] @ np.prod(self._electrons(group), axis=0)[:, 0]
                for group in range(len(ENERGIES))
            ]
        )
        self.moments = functools.cache(self._moments)

    def _to_channels(self, measure: Floats) -> Floats:
        """Return the way from each cell's middle to each channel, in a measure of the planes.

        It is negative towards the source, and 0 in the channel.
        """
        middle = (measure[..., 1:, None] + measure[..., :-1, None]) / 2
        nearest = middle.clip(measure[..., None, self._front], measure[..., None, self._back])
        return np.asarray(nearest - middle)

    def _share(self, process: Floats, group: int) -> Floats:
        """Return a process's share of the collisions, by (cell, ring, 1)."""
        return np.asarray((process[:, group] / self._total[:, group])[self._cells.material, None])

    def _electrons(self, group: int) -> tuple[Floats, Floats]:
        """Return the chance that a collision's electron reaches each channel, and its keV there."""
        cells, matter, energy = self._cells, self._matter, ENERGIES[group]
        way, thickness = (
            self._to_channels(self._grams)[:, None],
            np.diff(self._grams).clip(1e-12)[:, None, None],
        )
        reach = electron_range(energy) * _REACH
        beside = cells.rings[:, None] * matter.density[cells.material[0, -1]] / 10
        chance = np.exp(-np.hypot((abs(way) - thickness / 2).clip(0), beside) / reach)
        chance *= np.where(way == 0, 1, -np.expm1(-thickness / reach) * reach / thickness)
        chance *= np.where(way < 0, _TURNS, 1)
        chance[:, 1:] *= _TURNS
        recoil = energy / (_MASS + 1.5 * energy)  # The share that a Compton electron takes.
        given = energy * self._share(
            matter.absorption + matter.pairs + recoil * matter.compton, group
        )
        most = _STOPPING * (self._grams[self._back] - self._grams[self._front])
        return chance, np.broadcast_to(given * most / (given + most), chance.shape)

    def _photon(self, energy: Floats | float) -> Floats:
        """Return the keV that a photon leaves in each channel if it heads there."""
        group = np.broadcast_to(energy_index(energy), self._cosine.shape)
        cell, ring, channel = np.ix_(*map(np.arange, group.shape))
        middle = (self._depths[group, cell] + self._depths[group, cell + 1]) / 2
        front, back = (self._depths[group, face[channel]] for face in (self._front, self._back))
        shield = self._matter.attenuation[self._cells.material[0, -1], group]
        depth = np.hypot(middle.clip(front, back) - middle, shield * self._cells.rings[ring])
        return np.asarray(np.exp(-_BUILD_UP * depth) * self._deposit[group, channel])

    def _moments(self, group: int) -> Moments:
        matter, energy = self._matter, ENERGIES[group]
        z = matter.heaviest[self._cells.material, None]
        anywhere = self._solid_angle / (4 * np.pi)
        softer, per_sr = _compton(energy, self._cosine)
        # A fifth of an isotropic flux stands for the photons that come from the side.
        onward = np.minimum(per_sr * self._solid_angle + 0.2 * anywhere, 1)
        # Moseley's law for the K line, Wentzel's form of its yield, and the share of an electron's
        # energy that it radiates, 6e-4 Z T / (1 + 6e-4 Z T) with T in MeV.
        line = 0.0107 * (z - 1.0) ** 2
        lines = (
            (energy > 1.1 * line) * z**4 / (z**4 + 33**4) * self._share(matter.absorption, group)
        )
        radiated = 1 - 1 / (1 + 6e-7 * z * energy / 2)
        born = [
            self._electrons(group),
            (lines * anywhere, self._photon(line)),
            (2 * self._share(matter.pairs, group) * anywhere, self._photon(_MASS)),
            (2 * radiated * onward, self._photon(softer / 3)),
        ]
        chance = self._share(matter.compton + matter.coherent, group) * onward
        deposit = self._photon(softer)
        return Moments(
            mean=chance * deposit + np.sum([p * keV for p, keV in born], axis=0),
            absorbed=np.sum([p * keV**2 for p, keV in born], axis=0),
            scattered=chance * deposit**2,
        )

    def signals(
        self, group: Integers, cell: Integers, ring: Integers, collisions: Floats
    ) -> Floats:
        """Return the keV that some collisions bring to each channel."""
        signals = np.zeros(len(self._front))
        for each in np.unique(group).tolist():
            own = group == each
            signals += collisions[own] @ self.moments(each).mean[cell[own], ring[own]]
        return signals

    def importances(self, signals: Floats, groups: int) -> Floats:
        """Return importances by (absorbed or scattered, group, cell, ring), up to a factor.

        The sum of the channels' relative variances is least, for a given time, if each kind of
        collision is sampled in proportion to sqrt(relative second moment / cost).
        """
        moments = [self.moments(group) for group in range(groups)]
        relative = [[m.absorbed @ signals**-2, m.scattered @ signals**-2] for m in moments]
        return np.asarray(np.sqrt(np.swapaxes(relative, 0, 1) / COSTS[:, :groups, None, None]))
