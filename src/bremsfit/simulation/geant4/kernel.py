"""One Geant4 run manager. It lives in a child process, since Geant4 aborts on its errors."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import geant4_pybind as g4

from bremsfit.arrays import Floats
from bremsfit.errors import BremsfitError
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.geant4.callbacks import World
from bremsfit.simulation.geant4.physics import BINS_A_DECADE, CUT_MM, Physics
from bremsfit.simulation.geant4.probe import PHOTON_PROCESSES, Probe
from bremsfit.simulation.geant4.settings import read_settings
from bremsfit.simulation.geant4.volumes import Volumes
from bremsfit.simulation.variance_reduction import Splitting

_EVERYWHERE = "DefaultRegionForTheWorld"
_ANY_ENERGY_MEV = 1e6


class Kernel:
    """Geant4 with a setup's volumes and our physics, ready for user actions.

    Attributes
    ----------
    splitting
        The splitting that is in force, or None if there has never been one.
    """

    def __init__(self, geometry: Geometry | GdmlGeometry, physics: Physics) -> None:
        self.manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
        self.volumes = Volumes(geometry)
        self._world = World(self.volumes.world)
        self._physics = g4.G4VModularPhysicsList()
        self._physics.RegisterPhysics(getattr(g4, physics.constructor)())
        self._physics.SetVerboseLevel(0)
        parameters = g4.G4EmParameters.Instance()  # The physics constructor has just reset these.
        parameters.SetVerbose(0)
        parameters.SetFluo(True)
        # The one process that stands for all of a photon's has no coherent scattering above
        # 1022 keV. That, and the usual 7 bins, each put a count through lead off by 3 to 5 %.
        parameters.SetGeneralProcessActive(False)
        parameters.SetNumberOfBinsPerDecade(BINS_A_DECADE)
        # SetApplyCuts would save time, but it lost 5 % of the photons scattered back by tungsten.
        self.manager.SetUserInitialization(self._world)
        self.manager.SetUserInitialization(self._physics)
        self.manager.Initialize()
        self._physics.SetDefaultCutValue(CUT_MM)  # Before Initialize this has no effect.
        self.manager.BeamOn(0)
        self.probe = Probe(self.volumes)
        self.splitting: Splitting | None = None
        self._photon_factor = 1.0

    def settings(self) -> dict[str, Any]:
        """Return what Geant4 says that it uses, which must be what it was told."""
        found = read_settings()
        cuts = {size for cut in found["cuts"] for size in cut["mm"]}
        others = found["fluorescence"], found["general_process"], found["bins_a_decade"]
        if cuts != {CUT_MM} or others != (True, False, BINS_A_DECADE):
            raise BremsfitError(f"Geant4 did not take its settings: it has {found}")
        return found

    def split(self, splitting: Splitting, centre: Floats) -> None:
        """Put a splitting in force. One with a radius is towards `centre`."""
        if splitting == self.splitting:
            return
        self.splitting, parameters = splitting, g4.G4EmParameters.Instance()
        parameters.SetDirectionalSplitting(splitting.radius is not None)
        parameters.SetDirectionalSplittingTarget(g4.G4ThreeVector(*centre))
        parameters.SetDirectionalSplittingRadius(splitting.radius or 0.0)
        factors = {"eBrem": splitting.brem, "compt": splitting.scatter, "Rayl": splitting.scatter}
        for process, factor in factors.items():
            parameters.ActivateSecondaryBiasing(process, _EVERYWHERE, factor, _ANY_ENERGY_MEV)
        parameters.SetProcessBiasingFactor("eBrem", splitting.boost, False)
        _reread(factors)

    def scale_photon_cross_sections(self, factor: float) -> None:
        """Multiply the cross sections of all the photon's processes, and leave weights alone."""
        if factor != self._photon_factor:
            self._photon_factor = factor
            for process in PHOTON_PROCESSES:
                g4.G4EmParameters.Instance().SetProcessBiasingFactor(process, factor, False)
            _reread(PHOTON_PROCESSES)

    def run(self, events: int, seed: int) -> None:
        """Run some events from a seed of up to 62 bits."""
        g4.G4Random.setTheSeeds([1 + (seed >> 31) % 2**30, 1 + seed % 2**30, 0], 2)
        if events:
            self.manager.BeamOn(events)


def _reread(processes: Iterable[str]) -> None:
    """Make some processes read their settings. Their tables stay, and take long to build."""
    table = g4.G4ProcessTable.GetProcessTable()
    for particle in (g4.G4Gamma, g4.G4Electron, g4.G4Positron):
        for name in processes:
            if process := table.FindProcess(name, particle.Definition()):
                process.PreparePhysicsTable(particle.Definition())


@contextlib.contextmanager
def watching(stacking: Any, *detectors: tuple[Any, list[Any]]) -> Iterator[None]:
    """Set the stacking action, and put each sensitive detector on its volumes for a while."""
    g4.G4EventManager.GetEventManager().GetStackManager().SetUserStackingAction(stacking)
    for detector, volumes in detectors:
        for volume in volumes:
            volume.SetSensitiveDetector(detector)
    yield
    for _, volumes in detectors:
        for volume in volumes:
            volume.SetSensitiveDetector(None)
