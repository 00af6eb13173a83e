"""What is sent to a Geant4 process: the job that it is built for, and batches of histories."""

import math
import secrets
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from bremsfit.response.sight import ZONES, Split
from bremsfit.response.tally import HIGHEST_NODE
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.stack import Channel
from bremsfit.simulation.geant4.physics import Physics
from bremsfit.simulation.particles import KINDS, PHOTON
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import Plan

_TABULATED_KEV = tuple(np.geomspace(1, HIGHEST_NODE, 1000).tolist())
# What a batch adds to: a node's general transport or its photons, or a group of the second table.
# That has a number for each zone, from SIGHT on.
GENERAL, PHOTONS, SIGHT = range(3)
SIGHTS = tuple(range(SIGHT, SIGHT + len(ZONES)))
# One of those, and the energy of the node or the group.
Part: TypeAlias = tuple[int, float]


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know of a run; `key` tells runs apart.

    Attributes
    ----------
    split
        The photons of a second table that exists already; or whether to choose some.
    photons_only
        Whether the instrument only marks the line of sight, for the table of the target's photons.
    """

    key: str
    geometry: Geometry | GdmlGeometry
    beam: Beam
    physics: Physics
    analog: bool
    split: Split | bool = True
    photons_only: bool = False

    @property
    def radiates(self) -> bool:
        """Whether the source's particles are charged, and may start in a target."""
        bare = isinstance(self.geometry, Geometry) and not self.geometry.target
        return self.beam.kind != PHOTON and not bare

    @property
    def nuclide(self) -> bool:
        """Whether this is a radioactive source: isotropic, and with no target."""
        bare = isinstance(self.geometry, Geometry) and not self.geometry.target
        return bare and self.beam.half_angle == math.pi

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Those of a stack, if it is their deposits that are wanted."""
        return () if self.photons_only else self.geometry.channels

    @classmethod
    def of(
        cls, setup: Description, physics: Physics | None = None, *, analog: bool = False
    ) -> Self:
        """Gather the job of a setup."""
        source = setup.sections.source
        angles = source.half_angle_range[1], source.spread, source.tilt, source.azimuth
        half_angle, spread, tilt, azimuth = map(math.radians, angles)
        beam = Beam(KINDS.index(source.particle), half_angle, spread, tilt, azimuth)
        if not isinstance(source.half_angle, float):
            cones = (math.radians(source.half_angle_at(energy)) for energy in _TABULATED_KEV)
            beam = replace(beam, by_energy=(_TABULATED_KEV, tuple(cones)))
        return cls(secrets.token_hex(8), setup.geometry, beam, physics or Physics(), analog)


@dataclass(frozen=True)
class Batch:
    """Some histories of one node. Its result depends on these fields and on nothing else."""

    energy: float
    index: int
    count: int
    seed: int
    plan: Plan
    table: int = GENERAL


def batch_size(plan: Plan, index: int) -> int:
    """Start small, so that every node soon has a figure, and grow to about a second."""
    return math.ceil(0.03 * math.pow(2, min(index, 5)) / plan.seconds)
