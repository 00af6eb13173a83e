"""What is sent to a Geant4 process: the job that it is built for, and batches of histories."""

import math
import secrets
from dataclasses import dataclass
from typing import Self

from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.stack import StackGeometry
from bremsfit.simulation.geant4.physics import Physics
from bremsfit.simulation.particles import KINDS
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import Plan


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know of a run; `key` tells runs apart."""

    key: str
    geometry: Geometry | GdmlGeometry
    beam: Beam
    physics: Physics
    analog: bool

    @property
    def nuclide(self) -> bool:
        """Whether this is a radioactive source: isotropic, and with no target."""
        bare = isinstance(self.geometry, Geometry) and not self.geometry.target
        return bare and self.beam.half_angle == math.pi

    @property
    def stack(self) -> StackGeometry | None:
        """The stack, if the instrument is one."""
        return self.geometry.stack if isinstance(self.geometry, Geometry) else None

    @classmethod
    def of(
        cls, setup: Description, physics: Physics | None = None, *, analog: bool = False
    ) -> Self:
        """Gather the job of a setup."""
        source = setup.sections.source
        angles = source.half_angle, source.spread, source.tilt, source.azimuth
        beam = Beam(KINDS.index(source.particle), *map(math.radians, angles))
        return cls(secrets.token_hex(8), setup.geometry, beam, physics or Physics(), analog)


@dataclass(frozen=True)
class Batch:
    """Some histories of one node. Its result depends on these fields and on nothing else."""

    energy: float
    index: int
    count: int
    seed: int
    plan: Plan


def batch_size(plan: Plan, index: int) -> int:
    """Start small, so that every node soon has a figure, and grow to about two seconds."""
    return math.ceil(0.08 * math.pow(2, min(index, 4.5)) / plan.seconds)
