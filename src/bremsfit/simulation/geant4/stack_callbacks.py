"""The Python that Geant4 calls in a stack's runs.

A primary's number in its run is written into its clock, which all its descendants inherit.
"""

import itertools
import random
from collections.abc import Iterator
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.particles import Particles

ROWS_AN_EVENT = 50
# No particle lives for this long, in ns.
TICK = 1e7
_FOLLOW, _DROP = g4.fUrgent, g4.fKill
_STOP, _STOP_WITH_SECONDARIES = g4.fStopAndKill, g4.fKillTrackAndSecondaries
_BOUNDARY, _INTERACTION = g4.fGeomBoundary, g4.fPostStepDoItProc
# However soft a photon is, roulette leaves it this chance.
_LEAST_CHANCE = 0.05


class Gun:
    """Fires a list of particles, each with the weight 1 and with its row on its clock."""

    def __init__(self) -> None:
        self._definitions = [
            kind.Definition() for kind in (g4.G4Gamma, g4.G4Electron, g4.G4Positron)
        ]
        self._gun, self._vector = g4.G4ParticleGun(1), g4.G4ThreeVector()
        self._rows: Iterator[tuple[Any, ...]] = iter(())
        self._kind = None

    def load(self, particles: Particles) -> None:
        """Queue the particles of a run."""
        columns = particles.kind, particles.energy / 1000, TICK * np.arange(len(particles))
        rows = (*columns, *particles.position.T, *particles.direction.T)
        self._rows = zip(*(column.tolist() for column in rows), strict=True)

    def fire(self, event: Any) -> None:
        """Fill the next event."""
        gun, vector = self._gun, self._vector
        for kind, energy, time, x, y, z, u, v, w in itertools.islice(self._rows, ROWS_AN_EVENT):
            if kind != self._kind:
                self._kind = kind
                gun.SetParticleDefinition(self._definitions[kind])
            gun.SetParticleEnergy(energy)
            gun.SetParticleTime(time)
            vector.set(x, y, z)
            gun.SetParticlePosition(vector)
            vector.set(u, v, w)
            gun.SetParticleMomentumDirection(vector)
            gun.GeneratePrimaryVertex(event)


def _record(point: Any, charge: float, odds: float = 1.0) -> tuple[float, ...]:
    """Describe a track or an end of a step: clock, charge, MeV, position, direction, weight."""
    at, to = point.GetPosition(), point.GetMomentumDirection()
    time, energy, weight = point.GetGlobalTime(), point.GetKineticEnergy(), point.GetWeight()
    return time, charge, energy, at.x, at.y, at.z, to.x, to.y, to.z, odds * weight


class Entrance(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records each particle as it enters the stack, and ends it there."""

    def __init__(self) -> None:
        super().__init__("entrance")
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        step.GetTrack().SetTrackStatus(_STOP)
        # What is born in this one step did not come through the surface, and ends unrecorded.
        if (point := step.GetPreStepPoint()).GetStepStatus() == _BOUNDARY:
            self.records += _record(point, point.GetCharge())
        return True


class Scattering(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records a photon as it leaves its first collision, and ends it and all that it made."""

    def __init__(self) -> None:
        super().__init__("scattering")
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if (point := step.GetPostStepPoint()).GetStepStatus() == _INTERACTION:
            step.GetTrack().SetTrackStatus(_STOP_WITH_SECONDARIES)
            if point.GetKineticEnergy():
                self.records += _record(point, 0.0)
        return True


class Absorption(g4.G4VPrimitiveScorer):  # type: ignore[misc]
    """Ends a photon at its first collision, and leaves what it made.

    It is a scorer, in a `detector` of its own, since only a scorer can filter out electrons' steps.
    """

    def __init__(self) -> None:
        super().__init__("absorption")
        self._photons = g4.G4SDNeutralFilter("photons")
        self.SetFilter(self._photons)
        self.detector = g4.G4MultiFunctionalDetector("absorber")
        self.detector.RegisterPrimitive(self)

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if step.GetPostStepPoint().GetStepStatus() == _INTERACTION:
            step.GetTrack().SetTrackStatus(_STOP)
        return True


class Meter(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records each deposit in the channels: clock, weighted MeV, and its two ends along an axis.

    Attributes
    ----------
    absorbs
        Whether a photon ends at its first collision, as in `Absorption`.
    """

    def __init__(self, number: int, axis: Floats) -> None:
        super().__init__(f"meter{number}")
        self._axis = g4.G4ThreeVector(*axis)
        self._step: Any = None
        self._start: Any = None
        self._end: Any = None
        self.absorbs = False
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if step is not self._step:
            self._step, self._start = step, step.GetPreStepPoint()
            self._end = step.GetPostStepPoint()
        start, end = self._start, self._end
        charged = start.GetCharge()
        if self.absorbs and not charged and end.GetStepStatus() == _INTERACTION:
            step.GetTrack().SetTrackStatus(_STOP)
        if deposit := step.GetTotalEnergyDeposit():
            # A charged particle loses its energy along the step, and a photon at its end.
            last = end.GetPosition().dot(self._axis)
            first = start.GetPosition().dot(self._axis) if charged else last
            self.records += start.GetGlobalTime(), deposit * start.GetWeight(), first, last
        return True


class PhotonBank(g4.G4UserStackingAction):  # type: ignore[misc]
    """Takes each secondary photon from Geant4 as it is born, and records it."""

    def __init__(self) -> None:
        super().__init__()
        self._random = random.Random()
        self.open(0.0, 0)

    def open(self, hard: float, seed: int) -> None:
        """Begin a run in which a photon under `hard` keV survives in proportion to its energy."""
        self.records: list[float] = []
        self._hard = hard / 1000
        self._random.seed(seed)

    def ClassifyNewTrack(self, track: Any) -> Any:
        if not track.GetParentID() or track.GetDynamicParticle().GetCharge():
            return _FOLLOW
        chance = 1.0
        if self._hard and (energy := track.GetKineticEnergy()) < self._hard:
            chance = max(energy / self._hard, _LEAST_CHANCE)
            if self._random.random() > chance:
                return _DROP
        self.records += _record(track, 0.0, 1 / chance)
        return _DROP
