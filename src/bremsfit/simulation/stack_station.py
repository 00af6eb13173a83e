"""A setup with a stack, inside a Geant4 process: all that the parent may ask of it."""

import functools
import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.stack_tally import READOUT, StackTally
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.acceptance import choose_acceptance
from bremsfit.simulation.aiming import draw_counts
from bremsfit.simulation.job import Batch, Job
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.scene import Scene
from bremsfit.simulation.stack_aiming import StackAiming, blur_in_air
from bremsfit.simulation.stack_flights import Cells
from bremsfit.simulation.stack_importance import CollisionModel
from bremsfit.simulation.stack_transport import UNSPLIT, Effort, StackTransport
from bremsfit.simulation.target_plans import source_cost, target_sampling
from bremsfit.simulation.target_transport import radiates
from bremsfit.simulation.variance_reduction import Plan, Splitting, TargetSampling, seed_of

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.stack_engine import StackEngine

# The shares of the source's particles that are aimed at the sheets, at the inner third of the
# shield with them, and at the whole stack. The rest fill ever wider cones, up to the beam's own.
_AIMED = (0.6, 0.15, 0.15)
_WIDER = 3.0
# Tuned on cannon.toml: the time in the stack over that in the target; the µs of that time for each
# particle that is sent; and the preference for hard photons.
_IN_THE_STACK, _FOR_A_PARTICLE, _HARD_BIAS = 1.7, 110.0, 8.0
# The µs of a particle that is followed whole, and the share of the time that those get.
_WHOLE, _WHOLE_SHARE = 100.0, 0.3


class StackStation:
    """Plans and runs the batches of one job.

    In a GDML model no collisions are forced, since the shapes around its channels are not known.
    """

    def __init__(self, job: Job, engine: "StackEngine") -> None:
        self.job, self.engine = job, engine
        self._parts = job.geometry if isinstance(job.geometry, Geometry) else None
        self._counted = any(channel.kind == "scintillator" for channel in job.channels)

    @functools.cached_property
    def _model(self) -> tuple[Cells, CollisionModel]:
        assert self._parts
        probe, volumes = self.engine.probe, self.engine.volumes
        materials = [probe.material_in(volume) for volume in (*volumes.slabs, volumes.crystal)]
        cells = Cells(self._parts, materials, probe.matter.density, probe.attenuation_by_material)
        return cells, CollisionModel(cells, probe.matter)

    @functools.cached_property
    def _scene(self) -> Scene | None:
        """The line of sight and the target; None if the stack is too near to need them."""
        needed = self.job.radiates or not self._parts
        return Scene.of(self.engine.in_target, self.job.beam) if needed else None

    @functools.cached_property
    def _aiming(self) -> StackAiming:
        assert self._scene
        return StackAiming(self._scene)

    def _sampling(self, energy: float) -> TargetSampling | None:
        """Return the variance reduction in the target, if the source's particles radiate in one."""
        beam, scene = self.job.beam.at(energy), self._scene
        if not (scene and radiates(beam, scene.sight)):
            return None
        acceptance = choose_acceptance(beam, scene.sight, energy)
        return target_sampling(beam, scene.sight, energy, _HARD_BIAS, *acceptance)

    def _effort(self, energy: float, sampling: TargetSampling | None) -> Effort:
        """Share a history's time out. The figures were tuned on examples/cedric.toml."""
        mev, (centre, radius) = energy / 1000, self.engine.volumes.crystal_bounds
        if self.job.beam.kind == PHOTON:
            return Effort(source=30, collisions=200 + 20 * mev)
        # Slow electrons radiate seldom, so each of their photons is sampled more often.
        split, shower = min(math.ceil(45 / mev), 1000), 60 + 20 * mev
        if not self.job.radiates or not (self._parts or sampling):
            in_air = Splitting(3 * split, 1, radius)
            return Effort(
                4 * shower, 250 + shower, split, hard=energy / 2, copies=1, outside=in_air
            )
        # At most about one of a split's photons should head for the stack.
        most = math.ceil((2 * np.linalg.norm(centre) / radius) ** 2)
        if sampling and self._scene:
            source = source_cost(sampling, energy, self._scene.sight.target)
            towards = Splitting(min(30 * split, most), min(most, 200), radius)
            return Effort(3 * source, _IN_THE_STACK * source, min(split, 20), outside=towards)
        towards = Splitting(min(70 * split, most, 4000), min(most, 500), radius)
        return Effort(15 * shower, shower, outside=towards)

    def plan(self, energy: float, *_: object) -> tuple[Plan, dict[str, Any]]:
        """Say how a history near an energy is simulated; also return Geant4's settings."""
        if self.job.analog:
            return Plan(1e-6 * (30 + 40 * (energy / 1000) ** 0.8)), self.engine.settings()
        sampling = self._sampling(energy)
        effort = self._effort(energy, sampling)
        return Plan(
            1e-6 * (effort.source + 2 * effort.collisions), sampling
        ), self.engine.settings()

    def _source(self, energy: float, count: int, rng: np.random.Generator) -> Particles:
        """Return the particles of a source with no target, most of them aimed at the sheets."""
        beam, energies, parts = self.job.beam.at(energy), np.full(count, energy), self._parts
        if parts and parts.stack and not self.job.radiates:
            stack, axis = parts.stack, parts.sight
            radii = (stack.outline.grown(s * stack.shield_thickness).radius for s in (0, 1 / 3, 1))
            angles = [math.atan(radius / stack.near) for radius in radii]
            air = max(stack.near - parts.chamber_exit, 0)
        elif not parts and self._scene:
            axis, air = self._scene.sight.axis, self._scene.sight.distance
            angles = [self._aiming.cone * wider for wider in (1, 1.8, 3.4)]
        else:
            return beam.emit(energies, rng)
        blur = beam.spread + float(blur_in_air(energy, air)) * (beam.kind != PHOTON)
        cones = [math.hypot(angle, blur) for angle in angles]
        while _WIDER * cones[-1] < beam.half_angle:
            cones.append(_WIDER * cones[-1])
        wider = len(cones) - len(_AIMED)
        shares = [*_AIMED, *[(1 - sum(_AIMED)) / (wider + 1)] * wider]
        return beam.emit_towards(axis, cones, shares, energies, rng)

    def _arriving(self, batch: Batch, effort: Effort, rng: np.random.Generator) -> Particles:
        """Return what enters the stack. In a model, much of it has yet to get there."""
        beam, engine, sampling = self.job.beam.at(batch.energy), self.engine, batch.plan.target
        if not (sampling and self._scene):
            source = self._source(batch.energy, batch.count, rng)
            return engine.arrivals(source, effort.outside, seed_of(rng)) if self._parts else source
        source = beam.emit(np.full(batch.count, batch.energy), rng)
        emission = self._scene.emit(beam, source, sampling, rng)
        copies = batch.count * effort.collisions / _FOR_A_PARTICLE * (1 if self._parts else 3)
        heading, others, there = self._aiming.sent(emission, copies, rng)
        if self._parts:
            heading = engine.arrivals(heading, UNSPLIT, seed_of(rng))
        scattered = engine.arrivals(others, effort.outside, seed_of(rng))
        return Particles.join([heading, scattered, there, emission.arrived])

    def _whole(self, particles: Particles, scores: Floats, rng: np.random.Generator) -> Floats:
        """Follow particles as plain Geant4 does, and add to `scores`; return their `moments`."""
        deposits = self.engine.follow_whole(particles, seed_of(rng))
        weighted = deposits * particles.weight[:, None, None]
        np.add.at(scores, particles.history, weighted)
        return np.asarray(weighted[:, READOUT].T @ deposits[:, READOUT])

    def scores(self, batch: Batch, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Simulate a batch.

        Returns
        -------
        The keV by (history, kind of deposit, channel); and for scintillators the `moments` of a
        `StackTally`.
        """
        scores, moments = np.zeros((batch.count, 2, len(self.job.channels))), None
        if self.job.analog:
            source = self.job.beam.at(batch.energy).emit(np.full(batch.count, batch.energy), rng)
            moments = self._whole(source, scores, rng)
            return scores, moments if self._counted else None
        effort = self._effort(batch.energy, batch.plan.target)
        arrived = self._arriving(batch, effort, rng)
        if not self._parts:
            moments = self._whole(arrived, scores, rng)
            return scores, moments if self._counted else None
        StackTransport(self.engine, *self._model, effort, rng, scores).run(arrived)
        if self._counted:  # Forced collisions keep only the mean.
            need = arrived.weight * arrived.energy
            copies = _WHOLE_SHARE * effort.collisions * batch.count / _WHOLE
            expected = need * copies / (need.sum() or 1)
            rows = np.arange(len(need)).repeat(draw_counts(expected, rng))
            sample = replace(arrived.take(rows), weight=arrived.weight[rows] / expected[rows])
            moments = self._whole(sample, 0 * scores, rng)
        return scores, moments

    def tally(self, batch: Batch) -> StackTally:
        """Simulate and tally one batch."""
        if not self.job.analog:  # Start-up is not a node's time.
            _ = self._parts and self._model, self._scene and self._aiming
        before = time.process_time()
        rng = np.random.default_rng([batch.seed, round(1000 * batch.energy), batch.index])
        scores, moments = self.scores(batch, rng)
        return StackTally.score(scores, time.process_time() - before, moments)
