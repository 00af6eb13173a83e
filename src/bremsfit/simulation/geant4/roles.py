"""What the parent process and an engine say to each other."""

import enum
import math
from dataclasses import dataclass

from bremsfit.arrays import Floats
from bremsfit.setup.geometry import Geometry

BREM_PER_SCATTER = 4
MOST_SPLIT = 256
WIDEST_POOL = math.radians(9)
# A symmetric source lets one wedge about z stand for this many, outside the band.
WEDGES = 8


def band(geometry: Geometry) -> tuple[float, float]:
    """Return the polar angles between which every particle that leaves the target is recorded."""
    crystal = geometry.crystal
    half = max(1.05 * WIDEST_POOL, 1.5 * math.atan2(crystal.radius, crystal.near))
    return max(geometry.angle - half, 0.0), min(geometry.angle + half, math.pi)


class Role(enum.Enum):
    """What an engine is built for; Geant4 cannot change it afterwards."""

    PLAIN = "the whole setup, with no variance reduction"
    TARGET = "the target alone, with splitting"
    AIMED = "the whole setup, with splitting towards the crystal"


@dataclass(frozen=True)
class Aim:
    """The sphere around the crystal, and the splitting of scatter towards it."""

    centre: Floats
    radius: float
    scatter_split: int


@dataclass(frozen=True)
class Splitting:
    """Photons made for each one in the target: all round, or in a cone (axis, half-angle).

    With `screened`, only the band and a wedge are recorded. A record costs more than the transport.
    """

    factor: int
    cone: tuple[tuple[float, ...], float] | None = None
    screened: bool = False


@dataclass(frozen=True)
class Matter:
    """One row a material: attenuation in 1/mm by energy, electrons/mm3, g/cm3, and mm."""

    attenuation: Floats
    electrons: Floats
    density: Floats
    radiation_length: Floats
