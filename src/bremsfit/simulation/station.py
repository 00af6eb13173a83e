"""A setup inside a Geant4 process: all that the parent may ask of it."""

import functools
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.notices import Notice
from bremsfit.response.photons import PhotonTally
from bremsfit.response.sight import SightTally, Split
from bremsfit.response.tally import FOLDS, Tally, deposit_edges, fold_sizes
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.cascade import follow_whole
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHT, Batch, Job
from bremsfit.simulation.particles import KINDS, PHOTON, Hits, Offspring, Particles
from bremsfit.simulation.pilot_run import general_plan, photons_plan, sight_plan, whole_plan
from bremsfit.simulation.scene import Scene
from bremsfit.simulation.target_transport import radiates, turns_freely
from bremsfit.simulation.two_tables import (
    SERVED_KEV,
    find_split,
    group_photons,
    photon_tally,
    sight_hits,
)
from bremsfit.simulation.variance_reduction import Plan

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine


class Station:
    """Plans and runs the batches of one job."""

    def __init__(self, job: Job, engine: "Engine") -> None:
        self.job, self.engine = job, engine

    @functools.cached_property
    def scene(self) -> Scene | None:
        """What variance reduction knows of the setup; None where it is not needed."""
        return Scene.of(self.engine, self.job.beam)

    @property
    def _has_photons(self) -> bool:
        """Whether there is a first table: that of charged particles in a target."""
        job, scene = self.job, self.scene
        if job.analog or not (scene and job.radiates):
            return False
        return radiates(job.beam, scene.sight) and not turns_freely(job.beam, scene.sight)

    @functools.cached_property
    def _split(self) -> Split | None:
        if isinstance(self.job.split, Split):
            return self.job.split
        if not (self.job.split and self._has_photons and (scene := self.scene)):
            return None
        return find_split(self.job.beam.at(SERVED_KEV), scene.sight, scene.shape, scene.hole)

    def inspect(self) -> tuple[Floats, bool, list[Notice]]:
        """Refuse a faulty model; return its line of sight, if it has a target, and its notices."""
        model = self.engine.volumes.model
        notices = list(model.examine()) if model else []
        if scene := self.scene:
            return scene.sight.axis, scene.sight.target.reach > 0, notices
        return np.zeros(3), False, notices

    def measure_channels(self) -> tuple[list[float], list[float], list[int]]:
        """Return each channel's mm2, the g/cm2 before each, and the elements on the way."""
        from bremsfit.simulation.geant4.sensitive import Face

        volumes, probe = self.engine.volumes, self.engine.probe
        faces = [Face.of(volumes, channel) for channel in volumes.channels]
        centre, radius = volumes.crystal_bounds
        distance = float(np.linalg.norm(centre))
        path = probe.cross(np.zeros(3), centre[None] / distance, distance + radius)
        grams = (path.end - path.start) * probe.matter.density[path.material] / 10
        # A channel that this ray misses is taken to lie behind all that it meets.
        ends = [path.start[path.volume == each].min(initial=np.inf) for each in probe.channels]
        depths = [float(grams[path.start < end].sum()) for end in ends]
        return [face.area for face in faces], depths, probe.elements(path.material)

    def plan(
        self, energy: float, grid: bool, table: int = GENERAL
    ) -> tuple[Plan | None, dict[str, Any]]:
        """Decide how to simulate a table near an energy, if it exists; add Geant4's settings."""
        plan, scene, beam = None, self.scene, self.job.beam.at(energy)
        if table == GENERAL:
            plan = whole_plan(energy)
            if scene and not self.job.analog:
                plan = general_plan(scene, beam, energy, self._split, grid=grid)
        elif table == PHOTONS and scene and self._has_photons:
            plan = photons_plan(beam, scene.sight, energy, grid=grid)
        elif table == SIGHT and scene and self._split:
            plan = sight_plan(scene.sight, self._split, energy)
        return plan, self.engine.settings()

    def hits(self, energy: Floats, plan: Plan, rng: np.random.Generator) -> Hits:
        """Simulate one history for each energy in keV, by general transport."""
        beam, scene = self.job.beam.at(energy.max()), self.scene
        source = beam.emit(energy, rng)
        if not (scene and plan.target and plan.station):
            return follow_whole(self.engine, Offspring.apart(source), rng)
        emission = scene.emit(beam, source, plan.target, rng)
        cascade = scene.cascade(plan.station, float(energy.max()), rng)
        first = cascade.first_generation(emission, scene.shape, plan.split)
        return cascade.run(first, emission.arrived, len(source))

    def tally(self, batch: Batch) -> Tally | PhotonTally | SightTally:
        """Simulate and tally one batch."""
        if batch.plan.station and self.scene:
            _ = self.scene.importance, self.scene.hole  # Start-up is not a node's time.
        before = time.process_time()
        seeds = [batch.seed, round(1000 * batch.energy), batch.index, batch.table]
        rng = np.random.default_rng(seeds)
        simulate: Any = (self._general, self._photons, self._sight)[min(batch.table, SIGHT)]
        tally: Tally | PhotonTally | SightTally = simulate(batch, int(rng.integers(FOLDS)), rng)
        return replace(tally, cpu_seconds=time.process_time() - before)

    def _general(self, batch: Batch, first_fold: int, rng: np.random.Generator) -> Tally:
        hits = self.hits(np.full(batch.count, batch.energy), batch.plan, rng)
        return Tally.score(
            deposit_edges(batch.energy, KINDS[self.job.beam.kind]),
            *(hits.deposit, hits.weight, hits.history),
            count=batch.count,
            first_fold=first_fold,
            usual_weight=hits.usual_weight,
            origin=hits.origin,
            is_rest=bool(batch.plan.split),
        )

    def _photons(self, batch: Batch, first_fold: int, rng: np.random.Generator) -> PhotonTally:
        beam, scene = self.job.beam.at(batch.energy), self.scene
        assert scene and batch.plan.target
        source = beam.emit(np.full(batch.count, batch.energy), rng)
        emission = scene.emit(beam, source, batch.plan.target, rng)
        return photon_tally(emission, scene.sight, scene.shape, source, first_fold)

    def _sight(self, batch: Batch, first_fold: int, rng: np.random.Generator) -> SightTally:
        assert self.scene
        photons, cells = group_photons(batch.energy, batch.count, self.scene.sight, rng)
        hits = sight_hits(self.scene, photons, batch.table - SIGHT, batch.plan, rng)
        scores = hits.deposit, hits.weight, (hits.history + first_fold) % FOLDS, cells[hits.history]
        return SightTally.score(batch.energy, *scores, fold_sizes(len(cells), first_fold))

    def crystal_deposits(self, energy: Floats) -> Floats:
        """Return the keV that photons leave, which enter the crystal along the line of sight."""
        parts = self.job.geometry
        assert isinstance(parts, Geometry)
        rays, numbers = np.tile(parts.sight, (len(energy), 1)), np.arange(len(energy))
        kinds, weights = np.full(len(energy), PHOTON), np.ones(len(energy))
        photons = Particles(kinds, energy, parts.crystal.near * rays, rays, weights, numbers)
        return self.engine.deposits(photons, numbers, 1)

    def mass_attenuation(self, energy: Floats) -> Floats:
        """Return the cm2/g of every element, by (Z - 1, energy)."""
        return self.engine.probe.mass_attenuation(energy)

    def crystal_bounds(self) -> tuple[Floats, float]:
        """Return the centre and the radius of a sphere around the crystal."""
        return self.engine.volumes.crystal_bounds

    def locate(self, points: Floats) -> list[tuple[str, str, float] | None]:
        """Return the volume, its material and its density in g/cm3 at each point."""
        return self.engine.probe.locate(points)

    def to_gdml(self) -> str:
        """Return the geometry as GDML."""
        return self.engine.volumes.to_gdml()
