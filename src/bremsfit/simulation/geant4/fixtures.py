"""What Geant4's physics does not do to charged particles: refluxing, and an ideal magnet."""

import math
import random
from typing import Any

import geant4_pybind as g4

from bremsfit.simulation.matter import GAS

_GAS = GAS * g4.g / g4.cm3
_ON_A_FACE_MM = 1e-8


class Fixture(g4.G4VSensitiveDetector):  # type: ignore[misc]
    """Stays on its volume in every kind of run.

    Attributes
    ----------
    guest
        A volume has one sensitive detector, so the one that a run puts there is called from here.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.guest: Any = None
        self.random = random.Random()


class Remover(Fixture):
    """In the gap of an ideal magnet: ends every charged particle."""

    def ProcessHits(self, step: Any, history: Any) -> bool:
        if step.GetPreStepPoint().GetCharge():
            step.GetTrack().SetTrackStatus(g4.fStopAndKill)
        elif self.guest:
            self.guest.ProcessHits(step, history)
        return True


class Sheath(Fixture):
    """On a disc along z: reflects a share of the electrons that would leave it for a gas.

    The reflection is specular, which is the usual model of the field of a charged foil.
    """

    def __init__(self, share: float, centre: Any, half_length: float) -> None:
        super().__init__("sheath")
        self._share, self._centre, self._face = share, centre, half_length - _ON_A_FACE_MM

    def ProcessHits(self, step: Any, history: Any) -> bool:
        point = step.GetPostStepPoint()
        if point.GetStepStatus() != g4.fGeomBoundary:
            return bool(self.guest and self.guest.ProcessHits(step, history))
        leaving = point.GetCharge() < 0 and point.GetMaterial().GetDensity() < _GAS
        if leaving and self.random.random() < self._share:
            at, to = point.GetPosition() - self._centre, point.GetMomentumDirection()
            if abs(at.z) > self._face:
                normal = g4.G4ThreeVector(0, 0, math.copysign(1, at.z))
            else:
                normal = g4.G4ThreeVector(at.x, at.y, 0).unit()
            # Geant4's multiple scattering may have turned it back already, at the end of the step.
            (track := step.GetTrack()).SetMomentumDirection(
                to - normal * 2 * max(to.dot(normal), 0)
            )
            step.InitializeStep(
                track
            )  # The next step starts from the step's copy of the direction.
        return True
