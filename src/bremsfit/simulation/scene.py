"""What variance reduction knows of a setup. Each piece is worked out when it is first needed."""

import functools
from typing import TYPE_CHECKING, Self

import numpy as np

from bremsfit.simulation.cascade import Cascade
from bremsfit.simulation.hole import Hole
from bremsfit.simulation.importance import Importance
from bremsfit.simulation.mesh import Mesh
from bremsfit.simulation.particles import Particles
from bremsfit.simulation.sight import Sight, find_sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_shape import TargetShape
from bremsfit.simulation.target_transport import Emission, TargetTransport
from bremsfit.simulation.variance_reduction import StationSampling, TargetSampling

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# An instrument whose centre is nearer than this many of its radii needs no variance reduction.
_CLOSE = 1.5


class Scene:
    """A Geant4 engine, with the line of sight and the target that were found in it."""

    def __init__(self, engine: "Engine", sight: Sight) -> None:
        self.engine, self.sight = engine, sight
        self.shape = TargetShape.of(engine.probe, sight.target)

    @classmethod
    def of(cls, engine: "Engine", beam: Beam) -> Self | None:
        """Look at a setup; return None if its instrument is hit often enough as it is."""
        centre, radius = engine.volumes.crystal_bounds
        if np.linalg.norm(centre) < _CLOSE * radius:
            return None
        return cls(engine, find_sight(engine.probe, engine.probe.matter, centre, radius, beam.axis))

    @functools.cached_property
    def hole(self) -> Hole:
        """The opening towards the crystal."""
        return Hole(self.engine.probe, self.sight)

    @functools.cached_property
    def importance(self) -> Importance:
        """The importance of the particles outside the target."""
        probe, sight = self.engine.probe, self.sight
        mesh = Mesh(probe, probe.matter, sight)
        return Importance(mesh, probe.matter, sight, probe.crystal_material)

    def emit(
        self, beam: Beam, source: Particles, sampling: TargetSampling, rng: np.random.Generator
    ) -> Emission:
        """Take some histories through the target."""
        return TargetTransport(self.engine, self.sight, self.shape, sampling, rng).run(beam, source)

    def cascade(self, sampling: StationSampling, node: float, rng: np.random.Generator) -> Cascade:
        """Begin the transport from the target to the crystal."""
        return Cascade(self.engine, self.importance, self.hole, sampling, node, rng)
