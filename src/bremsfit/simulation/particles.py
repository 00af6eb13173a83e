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

    def offspring(self, records: Floats) -> Self:
        """Turn Geant4's records (event, kind, keV, position, direction, weight) into particles."""
        parent = records[:, 0].astype(np.int64)
        return replace(
            self,
            kind=records[:, 1].astype(np.int64),
            energy=records[:, 2],
            position=records[:, 3:6],
            direction=records[:, 6:9],
            weight=self.weight[parent] * records[:, 9],
            history=self.history[parent],
        )

    @classmethod
    def join(cls, lists: Sequence[Self]) -> Self:
        """Put lists end to end."""
        columns = ([getattr(part, column.name) for part in lists] for column in fields(cls))
        return cls(*map(np.concatenate, columns))
