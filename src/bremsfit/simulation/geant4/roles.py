"""What the parent process and an engine say to each other."""

import enum
from dataclasses import dataclass

from bremsfit.arrays import Floats


class Role(enum.Enum):
    """What an engine is built for; Geant4 cannot change it afterwards."""

    PLAIN = "the whole setup, with no variance reduction"
    TARGET = "the target alone, with splitting"
    AIMED = "the whole setup, with splitting towards the crystal"


@dataclass(frozen=True)
class Aim:
    """The sphere around the crystal, and the splitting of Compton scatter and bremsstrahlung."""

    centre: Floats
    radius: float
    scatter_split: int
    brem_split: int


@dataclass(frozen=True)
class Splitting:
    """Photons made for each one in the target: all round, or in a cone (axis, half-angle)."""

    factor: int
    cone: tuple[tuple[float, ...], float] | None = None


@dataclass(frozen=True)
class Matter:
    """One row a material: attenuation in 1/mm by energy, electrons/mm3, g/cm3, and mm."""

    attenuation: Floats
    electrons: Floats
    density: Floats
    radiation_length: Floats
