"""A setup with a stack, inside a Geant4 process: all that the parent may ask of it."""

import functools
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.stack_tally import StackTally
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.job import Batch, Job
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.stack_flights import Cells
from bremsfit.simulation.stack_importance import CollisionModel
from bremsfit.simulation.stack_transport import Effort, StackTransport
from bremsfit.simulation.variance_reduction import Plan, Splitting

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.stack_engine import StackEngine

# The shares of the source's particles that are aimed at the sheets, at the inner third of the
# shield with them, and at the whole stack. The rest fill ever wider cones, up to the beam's own.
_AIMED = (0.6, 0.15, 0.15)
_WIDER = 3.0
_AIR_RADIATION_LENGTH_MM = 304_000
_MASS = 511.0


class StackStation:
    """Plans and runs the batches of one job."""

    def __init__(self, job: Job, engine: "StackEngine") -> None:
        assert isinstance(job.geometry, Geometry) and job.geometry.stack
        self.job, self.engine = job, engine
        self._geometry, self._stack = job.geometry, job.geometry.stack
        self._radiates = job.radiates

    @functools.cached_property
    def _model(self) -> tuple[Cells, CollisionModel]:
        probe, volumes = self.engine.probe, self.engine.volumes
        materials = [probe.material_in(volume) for volume in (*volumes.slabs, volumes.crystal)]
        cells = Cells(
            self._geometry, materials, probe.matter.density, probe.attenuation_by_material
        )
        return cells, CollisionModel(cells, probe.matter)

    def _effort(self, energy: float) -> Effort:
        """Share a history's time out. The figures were tuned on examples/cedric.toml."""
        mev = energy / 1000
        if self.job.beam.kind == PHOTON:
            return Effort(source=30, collisions=200 + 20 * mev)
        # Slow electrons radiate seldom, so each of their photons is sampled more often.
        split, shower = min(math.ceil(45 / mev), 1000), 60 + 20 * mev
        radius = 1.2 * self._stack.outer.radius
        if not self._radiates:
            in_air = Splitting(3 * split, 1, radius)
            return Effort(
                4 * shower, 250 + shower, split, hard=energy / 2, copies=1, outside=in_air
            )
        # At most about one of a split's photons should head for the stack.
        most = math.ceil((2 * self._stack.near / radius) ** 2)
        towards = Splitting(min(70 * split, most, 4000), min(most, 500), radius)
        return Effort(15 * shower, shower, outside=towards)

    def plan(self, energy: float, *_: object) -> tuple[Plan, dict[str, Any]]:
        """Say how long a history near an energy takes; also return Geant4's settings."""
        effort = self._effort(energy)
        plain = 30 + 40 * (energy / 1000) ** 0.8
        microseconds = plain if self.job.analog else effort.source + 2 * effort.collisions
        return Plan(1e-6 * microseconds), self.engine.settings()

    def _source(self, energy: float, count: int, rng: np.random.Generator) -> Particles:
        """Return the source's particles, most of them aimed at the sheets."""
        beam, stack, energies = self.job.beam.at(energy), self._stack, np.full(count, energy)
        if self._radiates:
            return beam.emit(energies, rng)
        blur = beam.spread
        if beam.kind != PHOTON:
            # Air scatters a charged particle by 13.6 MeV / (p v) x sqrt(way / radiation length).
            air = max(stack.near - self._geometry.chamber_exit, 0)
            momentum_speed = energy * (energy + 2 * _MASS) / (energy + _MASS)
            blur += 13_600 / momentum_speed * math.sqrt(air / _AIR_RADIATION_LENGTH_MM)
        radii = (
            stack.outline.grown(share * stack.shield_thickness).radius for share in (0, 1 / 3, 1)
        )
        cones = [math.hypot(math.atan(radius / stack.near), blur) for radius in radii]
        while _WIDER * cones[-1] < beam.half_angle:
            cones.append(_WIDER * cones[-1])
        wider = len(cones) - len(_AIMED)
        shares = [*_AIMED, *[(1 - sum(_AIMED)) / (wider + 1)] * wider]
        return beam.emit_towards(self._geometry.sight, cones, shares, energies, rng)

    def scores(self, energy: float, count: int, rng: np.random.Generator) -> Floats:
        """Simulate some histories; return their keV by (history, kind of deposit, channel)."""
        scores = np.zeros((count, 2, len(self._stack.channels)))
        if self.job.analog:
            source = self.job.beam.at(energy).emit(np.full(count, energy), rng)
            self.engine.follow_whole(source, scores, int(rng.integers(2**62)))
        else:
            transport = StackTransport(self.engine, *self._model, self._effort(energy), rng, scores)
            transport.run(self._source(energy, count, rng))
        return scores

    def tally(self, batch: Batch) -> StackTally:
        """Simulate and tally one batch."""
        if not self.job.analog:
            _ = self._model  # Start-up is not a node's time.
        before = time.process_time()
        rng = np.random.default_rng([batch.seed, round(1000 * batch.energy), batch.index])
        scores = self.scores(batch.energy, batch.count, rng)
        return StackTally.score(scores, time.process_time() - before)

    def to_gdml(self) -> str:
        """Return the geometry as GDML."""
        return self.engine.volumes.to_gdml()
