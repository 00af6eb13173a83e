"""A setup inside a Geant4 process: all that the parent may ask of it."""

import functools
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.response.tally import FOLDS, Tally, deposit_edges
from bremsfit.simulation.cascade import Cascade, follow_whole
from bremsfit.simulation.importance import Importance
from bremsfit.simulation.job import Batch, Job
from bremsfit.simulation.mesh import Mesh
from bremsfit.simulation.particles import KINDS, Hits, Offspring
from bremsfit.simulation.pilot_run import pilot_run, whole_plan
from bremsfit.simulation.sight import Sight, find_sight
from bremsfit.simulation.variance_reduction import Plan

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# A crystal whose centre is nearer than this many of its radii is hit often enough with no variance
# reduction.
_CLOSE = 1.5


class Station:
    """Plans and runs the batches of one job."""

    def __init__(self, job: Job, engine: "Engine") -> None:
        self.job, self.engine = job, engine

    @functools.cached_property
    def _sight(self) -> Sight | None:
        centre, radius = self.engine.volumes.crystal_bounds
        if np.linalg.norm(centre) < _CLOSE * radius:
            return None
        probe = self.engine.probe
        return find_sight(probe, probe.matter, centre, radius, self.job.beam.axis)

    @functools.cached_property
    def importance(self) -> Importance:
        """The importance, made on first use."""
        probe, sight = self.engine.probe, self._sight
        assert sight
        return Importance(
            Mesh(probe, probe.matter, sight), probe.matter, sight, probe.crystal_material
        )

    def inspect(self) -> tuple[Floats, bool, list[str]]:
        """Refuse overlaps; return the line of sight, if there is a target, and regions dropped."""
        volumes = self.engine.volumes
        if name := volumes.first_overlap():
            raise InputError(
                f"the volume {name!r} overlaps another or sticks out of its mother; mend the model"
            )
        if sight := self._sight:
            return sight.axis, sight.target.reach > 0, volumes.regions_dropped
        return np.zeros(3), False, volumes.regions_dropped

    def plan(self, energy: float, grid: bool) -> tuple[Plan, dict[str, Any]]:
        """Decide how to simulate the nodes near an energy; also return Geant4's settings."""
        plan = whole_plan(energy)
        if not self.job.analog and self._sight:
            plan = pilot_run(self.engine, self.importance, self.job.beam, energy, grid=grid)
        return plan, self.engine.settings()

    def hits(self, energy: Floats, plan: Plan, rng: np.random.Generator) -> Hits:
        """Simulate one history for each energy in keV."""
        source = self.job.beam.emit(energy, rng)
        if plan.reduction is None:
            return follow_whole(self.engine, Offspring.apart(source), rng)
        cascade = Cascade(
            self.engine, self.importance, self.job.beam, plan.reduction, float(energy.max()), rng
        )
        return cascade.run(source, plan.seconds * len(energy))

    def tally(self, batch: Batch) -> Tally:
        """Simulate and tally one batch."""
        if batch.plan.reduction:
            _ = self.importance  # Start-up is not a node's time.
        before = time.process_time()
        rng = np.random.default_rng([batch.seed, round(1000 * batch.energy), batch.index])
        hits = self.hits(np.full(batch.count, batch.energy), batch.plan, rng)
        return Tally.score(
            deposit_edges(batch.energy, KINDS[self.job.beam.kind]),
            *(hits.deposit, hits.weight, hits.history),
            count=batch.count,
            first_fold=int(rng.integers(FOLDS)),
            cpu_seconds=time.process_time() - before,
            usual_weight=hits.usual_weight,
        )

    def crystal_bounds(self) -> tuple[Floats, float]:
        """Return the centre and the radius of a sphere around the crystal."""
        return self.engine.volumes.crystal_bounds

    def locate(self, points: Floats) -> list[tuple[str, str, float] | None]:
        """Return the volume, its material and its density in g/cm3 at each point."""
        return self.engine.probe.locate(points)

    def to_gdml(self) -> str:
        """Return the geometry as GDML."""
        return self.engine.volumes.to_gdml()
