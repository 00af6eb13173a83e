"""The Python that Geant4 calls during a run. Every line here is paid for once per particle."""

from collections.abc import Iterator
from typing import Any

import geant4_pybind as g4

from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON, Particles

_KIND_OF_CHARGE = {0.0: PHOTON, -1.0: ELECTRON, 1.0: POSITRON}


class World(g4.G4VUserDetectorConstruction):  # type: ignore[misc]
    """Hands Geant4 a world that is built already."""

    def __init__(self, placed: Any) -> None:
        super().__init__()
        self._placed = placed

    def Construct(self) -> Any:
        return self._placed


class Gun(g4.G4VUserPrimaryGeneratorAction):  # type: ignore[misc]
    """Fires a list of particles, one an event."""

    def __init__(self) -> None:
        super().__init__()
        self.event = -1
        self._gun = g4.G4ParticleGun(1)
        self._vector = g4.G4ThreeVector()
        self._definitions = [g4.G4Gamma.Definition(), g4.G4Electron.Definition()]
        self._definitions.append(g4.G4Positron.Definition())
        self._rows: Iterator[tuple[Any, ...]] = iter(())
        self._kind = self._energy = None
        self._moved = False
        self._weight = 1.0

    def load(self, particles: Particles, weight: float) -> None:
        """Queue particles, which all get the same Geant4 weight."""
        columns = (
            particles.kind,
            particles.energy / 1000,
            *particles.position.T,
            *particles.direction.T,
        )
        self._rows = zip(*(column.tolist() for column in columns), strict=True)
        self._weight = weight
        self.event = -1

    def GeneratePrimaries(self, event: Any) -> None:
        kind, energy, x, y, z, u, v, w = next(self._rows)
        gun, vector = self._gun, self._vector
        if kind != self._kind:
            self._kind = kind
            gun.SetParticleDefinition(self._definitions[kind])
        if energy != self._energy:
            self._energy = energy
            gun.SetParticleEnergy(energy)
        if x or y or z or self._moved:
            self._moved = bool(x or y or z)
            vector.set(x, y, z)
            gun.SetParticlePosition(vector)
        vector.set(u, v, w)
        gun.SetParticleMomentumDirection(vector)
        gun.GeneratePrimaryVertex(event)
        if self._weight != 1:
            event.GetPrimaryVertex().SetWeight(self._weight)
        self.event += 1


class Calorimeter(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Sums, for each event, the energy in MeV that anything leaves in its volume."""

    def __init__(self, gun: Gun) -> None:
        super().__init__("calorimeter")
        self._gun = gun
        self._step = None
        self.sums: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        self._step = step  # Geant4 has one step object; keeping its wrapper saves making another.
        self.sums[self._gun.event] += step.GetTotalEnergyDeposit()
        return True


class Catcher(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records each particle as it enters the volume, and ends it there."""

    def __init__(self, gun: Gun, *, kill: bool) -> None:
        super().__init__("catcher")
        self._gun = gun
        self._kill = kill
        self._step: Any = None
        self._point: Any = None
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if step is not self._step:
            self._step, self._point = step, step.GetPreStepPoint()
        point = self._point
        if self._kill:
            # Killing "with secondaries" would also kill all that the track made on its way here,
            # split photons included. So what is born inside is stopped by itself, unrecorded.
            step.GetTrack().SetTrackStatus(g4.fStopAndKill)
            if point.GetStepStatus() != g4.fGeomBoundary:
                return True
        at, towards = point.GetPosition(), point.GetMomentumDirection()
        # Geant4's electromagnetic physics makes nothing but photons, electrons and positrons.
        self.records += (
            self._gun.event,
            _KIND_OF_CHARGE[point.GetCharge()],
            1000 * point.GetKineticEnergy(),
            at.x,
            at.y,
            at.z,
            towards.x,
            towards.y,
            towards.z,
            point.GetWeight(),
        )
        return True
