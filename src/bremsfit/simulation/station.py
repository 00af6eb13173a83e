"""One worker's Geant4 processes for a setup, and the two ways to send histories through them."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.aiming import Sight, launch
from bremsfit.simulation.chords import cross_cylinder
from bremsfit.simulation.directions import dot
from bremsfit.simulation.geant4.physics import Physics
from bremsfit.simulation.geant4.process import Geant4Process
from bremsfit.simulation.geant4.roles import WEDGES, Aim, Role, Splitting, band
from bremsfit.simulation.guide import ENERGIES, make_guide, materials_of
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.source import Beam


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know of a run; `key` tells runs apart."""

    key: str
    geometry: Geometry | GdmlGeometry
    beam: Beam
    physics: Physics
    analog: bool


@dataclass(frozen=True)
class Plan:
    """How one node is simulated.

    Attributes
    ----------
    seconds
        The nominal cost of one history's first stage. It is modelled, never timed, so that a seed
        gives the same table on any machine.
    splitting
        The splitting in the target, or None to follow each history whole.
    pool
        Photons within this angle of the line of sight are re-aimed into it.
    """

    seconds: float
    splitting: Splitting | None = None
    pool: float = 0.0


@dataclass(frozen=True)
class Hits:
    """Deposits in keV, with their weights and the histories that they stem from."""

    deposit: Floats
    weight: Floats
    history: Integers


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


class Station:
    """Starts Geant4 processes as they are needed. Only one of them runs at a time."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._processes: dict[Role, Geant4Process] = {}
        self._killed = False

    def engine(self, role: Role) -> Geant4Process:
        """Return the process for a role."""
        if role not in self._processes:
            self._processes[role] = Geant4Process(self.job.geometry, self.job.physics, role)
        if self._killed:
            self.kill()
        return self._processes[role]

    @property
    def _setup_engine(self) -> Geant4Process:
        return self.engine(Role.PLAIN if self.job.analog else Role.AIMED)

    def version(self) -> str:
        """Return Geant4's version."""
        return str(self._setup_engine.call("version"))

    @property
    def cpu_seconds(self) -> float:
        """What the processes have used so far, start-up included."""
        return sum(process.cpu_seconds for process in self._processes.values())

    def kill(self) -> None:
        """Break off a call that another thread is waiting on, and all later calls."""
        self._killed = True
        for process in list(self._processes.values()):
            process.kill()

    def close(self) -> None:
        """End the processes."""
        while self._processes:
            self._processes.popitem()[1].close()

    @functools.cached_property
    def aim(self) -> Aim:
        """Where directional splitting aims."""
        aim: Aim = self.engine(Role.AIMED).call("aim")
        return aim

    @functools.cached_property
    def sight(self) -> Sight:
        """The guide for a setup made of parts."""
        geometry, engine = self.job.geometry, self.engine(Role.AIMED)
        assert isinstance(geometry, Geometry)
        matter = engine.call("matter", materials_of(geometry), ENERGIES)
        guide = make_guide(geometry, matter, self.aim)
        return Sight(geometry, guide, self.job.beam.symmetric)

    def escapes(
        self, source: Particles, splitting: Splitting, rng: np.random.Generator
    ) -> Particles:
        """Return what leaves the target, or the source itself if there is no target."""
        if not self.sight.geometry.target:
            return source
        escaped: Particles = self.engine(Role.TARGET).call("escapes", source, splitting, _seed(rng))
        return _from_screens(escaped, self.sight.geometry) if splitting.screened else escaped

    def run(self, energy: Floats, plan: Plan, rng: np.random.Generator) -> Hits:
        """Simulate one history for each energy in keV."""
        source = self.job.beam.emit(energy, rng)
        if plan.splitting is None:
            return self._whole(source, rng)
        if isinstance(self.job.geometry, GdmlGeometry):
            return self._split(source, plan.splitting.factor, rng)
        escaped = self.escapes(source, plan.splitting, rng)
        if not len(escaped):
            return self._whole(escaped, rng)
        copies, split = launch(escaped, self.sight, plan.pool, len(source), plan.seconds, rng)
        group = np.where(copies.kind == PHOTON, split, -split)
        return _join(
            self._whole(copies.take(split == 1), rng),
            *(
                self._split(copies.take(group == factor), abs(factor), rng)
                for factor in np.unique(group[split > 1]).tolist()
            ),
        )

    def _whole(self, particles: Particles, rng: np.random.Generator) -> Hits:
        deposit = self._setup_engine.call("deposits", particles, _seed(rng))
        hit = deposit > 0
        return Hits(deposit[hit], particles.weight[hit], particles.history[hit])

    def _split(self, particles: Particles, factor: int, rng: np.random.Generator) -> Hits:
        """Follow particles to the crystal with splitting, then each arrival as its own event."""
        count, engine = len(particles), self.engine(Role.AIMED)
        numbered = replace(particles, weight=np.ones(count), history=np.arange(count))
        hits = self._whole(engine.call("arrivals", numbered, factor, _seed(rng)), rng)
        # Where an unsplit particle scored, roulette takes its split companions back to its weight,
        # so that their deposits can be added as they are in a real event.
        joint = np.unique(hits.history[hits.weight == 1])
        together = np.isin(hits.history, joint)
        survives = together & (rng.random(len(together)) < hits.weight)
        sums = np.bincount(hits.history, hits.deposit * survives, minlength=count)[joint]
        hits = _join(
            Hits(sums, np.ones(len(joint)), joint),
            Hits(hits.deposit[~together], hits.weight[~together], hits.history[~together]),
        )
        parent = particles.take(hits.history)
        return Hits(hits.deposit, hits.weight * parent.weight, parent.history)


def _from_screens(caught: Particles, geometry: Geometry) -> Particles:
    """Take particles back to where they left the target, and let each wedge stand for all."""
    assert geometry.envelope
    polar = np.arctan2(np.hypot(*caught.position[:, :2].T), caught.position[:, 2])
    low, high = band(geometry)
    nearest = caught.position - dot(caught.position, caught.direction)[:, None] * caught.direction
    enter, leave = cross_cylinder(nearest, caught.direction, geometry.envelope)
    flown = np.where(enter < leave + 1e-6, leave, 0) + 1e-6
    return replace(
        caught,
        position=nearest + flown[:, None] * caught.direction,
        weight=caught.weight * np.where((polar < low) | (polar > high), WEDGES, 1),
    )


def _join(*parts: Hits) -> Hits:
    return Hits(
        np.concatenate([part.deposit for part in parts]),
        np.concatenate([part.weight for part in parts]),
        np.concatenate([part.history for part in parts]),
    )
