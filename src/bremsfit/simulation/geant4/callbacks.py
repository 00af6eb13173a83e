"""The Python that Geant4 calls during a run. Every line here is paid for once per particle."""

import itertools
import math
import random
from collections.abc import Iterator
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Integers
from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON, Particles
from bremsfit.simulation.variance_reduction import (
    LEAST_BOOSTED_SPLIT,
    LEAST_KEV,
    SOFT_ODDS,
    BirthRoulette,
)

# Geant4's electromagnetic physics makes nothing but photons, electrons and positrons.
_KIND_OF_CHARGE = {0.0: PHOTON, -1.0: ELECTRON, 1.0: POSITRON}
_FOLLOW, _DROP, _STOP = g4.fUrgent, g4.fKill, g4.fStopAndKill
_BOUNDARY, _INTERACTION = g4.fGeomBoundary, g4.fPostStepDoItProc
_OUT_OF_THE_WORLD, _ALIVE = g4.fWorldBoundary, g4.fAlive
# Geant4 splits no particle that is lighter than one of its split particles.
NEVER_SPLIT = 2.0**-30
# Of the secondaries born beyond some mm from the crystal's sphere, one in so many goes on.
_NEAR_MM, _NEAR_ODDS, _FAR_MM, _FAR_ODDS = 15.0, 4, 55.0, 16
_TWO_MASSES = 2 * g4.electron_mass_c2
# A gas step shorter than this is a gap between the layers of one body.
_GAP_MM = 0.1


class World(g4.G4VUserDetectorConstruction):  # type: ignore[misc]
    """Hands Geant4 a world that is built already."""

    def __init__(self, placed: Any) -> None:
        super().__init__()
        self._placed = placed

    def Construct(self) -> Any:
        return self._placed


class Trigger(g4.G4VUserPrimaryGeneratorAction):  # type: ignore[misc]
    """Lets several guns take turns, since Geant4 keeps the first that it is given."""

    gun: Any = None

    def GeneratePrimaries(self, event: Any) -> None:
        self.gun.fire(event)


class Gun:
    """Fires a list of particles, some rows an event.

    Attributes
    ----------
    event
        The number of the present event.
    before
        What to add to a primary's track ID for its number among all the copies of the run.
    """

    def __init__(self) -> None:
        self.event = self.before = -1
        self._gun = g4.G4ParticleGun(1)
        self._vector = g4.G4ThreeVector()
        self._definitions = [g4.G4Gamma.Definition(), g4.G4Electron.Definition()]
        self._definitions.append(g4.G4Positron.Definition())
        self._rows: Iterator[tuple[Any, ...]] = iter(())
        self._events: Iterator[tuple[int, int]] = iter(())
        self._kind = self._energy = self._copies = None
        self._moved = False
        self._weight = 1.0

    def load(self, particles: Particles, copies: Integers, starts: Integers, weight: float) -> None:
        """Queue particles for events that begin at the rows `starts`, all with one weight."""
        columns = (
            particles.kind,
            particles.energy / 1000,
            copies,
            *particles.position.T,
            *particles.direction.T,
        )
        self._rows = zip(*(column.tolist() for column in columns), strict=True)
        sizes = np.diff(starts, append=len(particles))
        before = (np.cumsum(copies) - copies)[starts] - 1
        self._events = zip(sizes.tolist(), before.tolist(), strict=True)
        self._weight = weight
        self.event = -1

    def fire(self, event: Any) -> None:
        """Fill the next event."""
        size, self.before = next(self._events)
        gun, vector = self._gun, self._vector
        for kind, energy, copies, x, y, z, u, v, w in itertools.islice(self._rows, size):
            if kind != self._kind:
                self._kind = kind
                gun.SetParticleDefinition(self._definitions[kind])
            if energy != self._energy:
                self._energy = energy
                gun.SetParticleEnergy(energy)
            if copies != self._copies:
                self._copies = copies
                gun.SetNumberOfParticles(copies)
            if x or y or z or self._moved:
                self._moved = bool(x or y or z)
                vector.set(x, y, z)
                gun.SetParticlePosition(vector)
            vector.set(u, v, w)
            gun.SetParticleMomentumDirection(vector)
            gun.GeneratePrimaryVertex(event)
        if self._weight != 1:
            for index in range(size):
                event.GetPrimaryVertex(index).SetWeight(self._weight)
        self.event += 1


def _record(copy: int, point: Any) -> tuple[float, ...]:
    """Describe the particle at one end of a step."""
    at, to = point.GetPosition(), point.GetMomentumDirection()
    kind, energy = _KIND_OF_CHARGE[point.GetCharge()], point.GetKineticEnergy()
    return copy, kind, energy, at.x, at.y, at.z, to.x, to.y, to.z, point.GetWeight()


class Nursery(g4.G4UserStackingAction):  # type: ignore[misc]
    """Takes each secondary from Geant4 as it is born, and records those that survive roulette."""

    def __init__(self, gun: Gun) -> None:
        super().__init__()
        self._gun = gun
        self._random = random.Random()
        self.model_names: dict[int, str] = {}
        self.open(BirthRoulette(), 0)

    def open(self, birth_roulette: BirthRoulette, seed: int) -> None:
        """Begin a run. Each record ends with the ID of the model that made the particle."""
        self.records: list[float] = []
        self._random.seed(seed)
        self._floor = max(birth_roulette.floor, LEAST_KEV) / 1000
        self._soft_photons, self._soft = (
            birth_roulette.soft / 1000,
            birth_roulette.soft_charged / 1000,
        )
        self._low, self._high = birth_roulette.band
        self._mirrored = birth_roulette.mirrored
        self._odds: Any = birth_roulette.odds_outside

    def ClassifyNewTrack(self, track: Any) -> Any:
        if not (parent := track.GetParentID()):
            return _FOLLOW
        # Most are photons, and most of those are dropped, so the charge is asked for last.
        if (energy := track.GetKineticEnergy()) < self._floor:
            return _DROP
        odds, lot = SOFT_ODDS if energy < self._soft_photons else 1, self._random.random()
        if lot * odds > 1:
            return _DROP
        charge = track.GetDynamicParticle().GetCharge()
        if charge < 0 and energy < self._soft and lot * (odds := SOFT_ODDS) > 1:
            return _DROP
        to = track.GetMomentumDirection()
        rise = to.z
        inside = self._low <= rise <= self._high
        if not (charge or inside or (self._mirrored and self._low <= -rise <= self._high)):
            odds = max(odds, self._odds)
            if lot * odds > 1:
                return _DROP
        at, model = track.GetPosition(), track.GetCreatorModelID()
        if model not in self.model_names:
            self.model_names[model] = str(track.GetCreatorModelName())
        self.records += (
            *(self._gun.before + parent, _KIND_OF_CHARGE[charge], energy),
            *(at.x, at.y, at.z, to.x, to.y, rise, odds * track.GetWeight(), model),
        )
        return _DROP


class Roulette(g4.G4UserStackingAction):  # type: ignore[misc]
    """Follows only some of the secondaries that are born far from the crystal, and splits none.

    Attributes
    ----------
    copy
        The number of the primary whose descendants Geant4 is following.
    """

    def __init__(self, gun: Gun) -> None:
        super().__init__()
        self._gun = gun
        self._random = random.Random()
        self.copy = self._primaries = self._event = -1

    def open(self, centre: Any, radius: float, seed: int) -> None:
        """Begin a run, given the sphere around the crystal."""
        self._centre, self._event = centre, -1
        self._near, self._far = (radius + _NEAR_MM) ** 2, (radius + _FAR_MM) ** 2
        self._random.seed(seed)

    def ClassifyNewTrack(self, track: Any) -> Any:
        if not (parent := track.GetParentID()):
            if self._event != self._gun.event:
                self._event, self._primaries = self._gun.event, 0
            self._primaries += 1
            track.SetWeight(NEVER_SPLIT)
            return _FOLLOW
        # The stack is last in, first out: a primary's family ends before the next one begins.
        if parent <= self._primaries:
            self.copy = self._gun.before + parent
        elif track.GetWeight() > NEVER_SPLIT:
            return _FOLLOW
        if (square := self._centre.diff2(track.GetPosition())) < self._near:
            return _FOLLOW
        odds = _NEAR_ODDS if square < self._far else _FAR_ODDS
        if self._random.random() * odds > 1:
            return _DROP
        track.SetWeight(odds * NEVER_SPLIT)
        return _FOLLOW


class Calorimeter(g4.G4UserEventAction):  # type: ignore[misc]
    """Sums, for each event, the energy in MeV times the weight that is left in a volume.

    Geant4's own scorer does the adding, which saves a call for each step.
    """

    def __init__(self) -> None:
        super().__init__()
        self.detector = g4.G4MultiFunctionalDetector("calorimeter")
        self.detector.RegisterPrimitive(g4.G4PSEnergyDeposit("energy"))
        g4.G4SDManager.GetSDMpointer().AddNewDetector(self.detector)
        self.sums: list[float] = []

    def EndOfEventAction(self, event: Any) -> None:
        hits = event.GetHCofThisEvent().GetHC(0)
        self.sums.append(sum(energy for _, energy in hits) if hits.entries() else 0.0)


class Catcher(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records each particle as it enters the crystal, and ends it there."""

    def __init__(self, gun: Gun, roulette: Roulette) -> None:
        super().__init__("catcher")
        self._gun, self._roulette = gun, roulette
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        track, point = step.GetTrack(), step.GetPreStepPoint()
        # Killing "with secondaries" would also kill all that the track made on its way here.
        # So what is born in this one step is stopped by itself, unrecorded.
        track.SetTrackStatus(_STOP)
        if not track.GetParentID():
            self.records += _record(self._gun.before + track.GetTrackID(), point)
        elif point.GetStepStatus() == _BOUNDARY:
            self.records += _record(self._roulette.copy, point)
        return True


class Exit(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """In a gas or a vacuum: records a charged particle and ends it, once it has come far enough.

    That is after its first step beyond a body, or when it has flown `way` mm.
    """

    def __init__(self, gun: Gun, undo: "Undo") -> None:
        super().__init__("exit")
        self._gun, self._undo = gun, undo
        self.records: list[float] = []
        self.way = 0.0

    def ProcessHits(self, step: Any, history: Any) -> bool:
        length, track = step.GetStepLength(), step.GetTrack()
        entered = length > _GAP_MM and step.GetPreStepPoint().GetStepStatus() == _BOUNDARY
        point, flown = step.GetPostStepPoint(), track.GetTrackLength()
        done = flown > 0.99 * self.way or (entered and flown > length + 1e-6)
        done = done and point.GetStepStatus() != _OUT_OF_THE_WORLD
        if self._undo.boost > 1:
            self._undo.ProcessHits(step, history)
        if done and track.GetTrackStatus() == _ALIVE:
            track.SetTrackStatus(_STOP)
            self.records += _record(self._gun.before + track.GetTrackID(), point)
        return True


class Undo(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """While bremsstrahlung is `boost` times too frequent, takes back what the surplus does.

    The photons stay. Geant4 turns the electron to p0 - k, from which p0 is found again.
    """

    def __init__(self) -> None:
        super().__init__("undo")
        self._random = random.Random()
        self._step: Any = None
        self.open(1.0, 0)

    def open(self, boost: float, seed: int) -> None:
        """Begin a run."""
        self.boost = boost
        self._random.seed(seed + 1)

    def ProcessHits(self, step: Any, _: Any) -> bool:
        self._step = step
        # Nothing but a split bremsstrahlung makes this many.
        count = step.GetNumberOfSecondariesInCurrentStep()
        if count < LEAST_BOOSTED_SPLIT or self._random.random() * self.boost < 1:
            return True
        track, point, photon = (
            step.GetTrack(),
            step.GetPostStepPoint(),
            step.GetSecondaryInCurrentStep()[0],
        )
        lost, away, on = (
            photon.GetKineticEnergy(),
            photon.GetMomentumDirection(),
            point.GetMomentumDirection(),
        )
        energy, cosine = point.GetKineticEnergy() + lost, away.dot(on)
        along = (
            math.sqrt(energy * (energy + _TWO_MASSES) - lost**2 * (1 - cosine**2)) - lost * cosine
        )
        before = (away * lost + on * along).unit()
        track.SetKineticEnergy(energy)
        track.SetMomentumDirection(before)
        step.InitializeStep(track)  # The next step starts from the step's copy of these.
        return True


class Collision(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Records a photon as it leaves its first interaction, and ends it there."""

    def __init__(self, gun: Gun) -> None:
        super().__init__("collision")
        self._gun = gun
        self._step: Any = None
        self._point: Any = None
        self.records: list[float] = []

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if step is not self._step:
            self._step, self._point = step, step.GetPostStepPoint()
        point = self._point
        if point.GetStepStatus() == _INTERACTION and point.GetKineticEnergy():
            track = step.GetTrack()
            track.SetTrackStatus(_STOP)
            self.records += _record(self._gun.before + track.GetTrackID(), point)
        return True
