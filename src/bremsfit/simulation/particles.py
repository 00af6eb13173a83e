"""Lists of particles, as they pass between Geant4 runs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers

KINDS = ("photon", "electron", "positron")
PHOTON, ELECTRON, POSITRON = range(3)


@dataclass(frozen=True)
class Particles:
    """One row a particle: keV, mm, unit vectors, and the source particle that it stems from."""

    kind: Integers
    energy: Floats
    position: Floats
    direction: Floats
    weight: Floats
    history: Integers

    def __len__(self) -> int:
        return len(self.energy)

    def take(self, rows: Integers | Flags) -> Self:
        """Select or repeat rows."""
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def moved(self, flown: Floats) -> Self:
        """Return them some mm further on."""
        return replace(self, position=self.position + flown[:, None] * self.direction)

    @classmethod
    def join(cls, lists: Sequence[Self]) -> Self:
        """Put lists end to end."""
        columns = ([getattr(part, column.name) for part in lists] for column in fields(cls))
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Offspring:
    """Particles in families, each of which is one event and has one weight.

    Attributes
    ----------
    starts
        The first row of each family.
    """

    particles: Particles
    starts: Integers

    @classmethod
    def apart(cls, particles: Particles) -> Self:
        """Make each particle a family of its own."""
        return cls(particles, np.arange(len(particles)))

    @classmethod
    def of(cls, parents: Particles, copies: Integers, records: Floats) -> Self:
        """Read Geant4's records: (copy of a parent, kind, MeV, position, direction, weight)."""
        parent = np.searchsorted(np.cumsum(copies), records[:, 0], side="right")
        particles = Particles(
            kind=records[:, 1].astype(np.int64),
            energy=1000 * records[:, 2],
            position=records[:, 3:6],
            direction=records[:, 6:9],
            weight=parents.weight[parent] * records[:, 9],
            history=parents.history[parent],
        )
        new = np.diff(records[:, [0, 9]], axis=0, prepend=-1).any(axis=1)
        return cls(particles, np.flatnonzero(new))

    @classmethod
    def join(cls, lists: Sequence[Self]) -> Self:
        """Put lists end to end."""
        offsets = np.cumsum([0, *(len(part.particles) for part in lists)])
        starts = [part.starts + offset for part, offset in zip(lists, offsets, strict=False)]
        return cls(Particles.join([part.particles for part in lists]), np.concatenate(starts))

    def repeated(self, counts: Integers, expected: Floats) -> Self:
        """Repeat each family some times, and divide its weight by the mean of that number."""
        family = np.arange(len(counts)).repeat(counts)
        sizes = np.diff(self.starts, append=len(self.particles))[family]
        starts = np.cumsum(sizes) - sizes
        rows = np.arange(sizes.sum()) + (self.starts[family] - starts).repeat(sizes)
        copies = self.particles.take(rows)
        return type(self)(
            replace(copies, weight=copies.weight / expected[family].repeat(sizes)), starts
        )


@dataclass(frozen=True)
class Hits:
    """Deposits in keV, with their weights and the histories that they stem from.

    `usual_weight` is the weight that one more hit would be likely to have. `origin` says how each
    left the target, where that is known.
    """

    deposit: Floats
    weight: Floats
    history: Integers
    usual_weight: float = 1.0
    origin: Integers | None = None
