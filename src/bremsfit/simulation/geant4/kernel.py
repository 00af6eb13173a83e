"""One Geant4 run manager. It lives in a child process, since Geant4 aborts on its errors."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import geant4_pybind as g4

from bremsfit.arrays import Floats
from bremsfit.errors import BremsfitError
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.geant4.callbacks import Trigger, World
from bremsfit.simulation.geant4.fixtures import Fixture, Remover, Sheath
from bremsfit.simulation.geant4.physics import BINS_A_DECADE, CUT_MM, Physics
from bremsfit.simulation.geant4.probe import PHOTON_PROCESSES, Probe
from bremsfit.simulation.geant4.settings import read_settings
from bremsfit.simulation.geant4.volumes import Volumes
from bremsfit.simulation.variance_reduction import Splitting

_EVERYWHERE = "DefaultRegionForTheWorld"
_ANY_ENERGY_MEV = 1e6
# With its cross sections this many times as large, a photon collides within nanometres of its
# start, and Geant4 still chooses the process by their true ratios.
_AT_ONCE = 1e8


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
        self._physics.RegisterPhysics(g4.G4StepLimiterPhysics())  # It applies a volume's limits.
        self._physics.SetVerboseLevel(0)
        parameters = g4.G4EmParameters.Instance()  # The physics constructor has just reset these.
        parameters.SetVerbose(0)
        parameters.SetFluo(True)
        # The one process that stands for all of a photon's has no coherent scattering above
        # 1022 keV. That, and the usual 7 bins, each put a count through lead off by 3 to 5 %.
        parameters.SetGeneralProcessActive(False)
        parameters.SetNumberOfBinsPerDecade(BINS_A_DECADE)
        # option1 turns this on to save time. It lost 5 % of the photons scattered back by tungsten.
        parameters.SetApplyCuts(False)
        self.manager.SetUserInitialization(self._world)
        self.manager.SetUserInitialization(self._physics)
        self.manager.Initialize()
        self._physics.SetDefaultCutValue(CUT_MM)  # Before Initialize this has no effect.
        self.manager.BeamOn(0)
        # Only a run with events does this itself. A navigator crashes in a replica without it.
        g4.G4GeometryManager.GetInstance().CloseGeometry(True)
        self.probe = Probe(self.volumes, geometry)
        self._trigger = Trigger()
        self.manager.SetUserAction(self._trigger)
        self.splitting: Splitting | None = None
        self._photon_factor = 1.0
        self._fixtures: dict[int, Fixture] = {}
        for volume, fixture in _fixtures(geometry, self.volumes):
            volume.SetSensitiveDetector(self._fixtures.setdefault(volume.GetInstanceID(), fixture))

    def settings(self) -> dict[str, Any]:
        """Return what Geant4 says that it uses, which must be what it was told."""
        found = read_settings()
        cuts = {size for cut in found["cuts"] for size in cut["mm"]}
        keys = "fluorescence", "general_process", "apply_cuts", "bins_a_decade"
        if cuts != {CUT_MM} or [found[key] for key in keys] != [True, False, False, BINS_A_DECADE]:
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

    def force_collisions(self, forced: bool) -> None:
        """Make photons collide where they start, or no longer. Their weights stay as they are."""
        if (factor := _AT_ONCE if forced else 1.0) != self._photon_factor:
            self._photon_factor = factor
            for process in PHOTON_PROCESSES:
                g4.G4EmParameters.Instance().SetProcessBiasingFactor(process, factor, False)
            _reread(PHOTON_PROCESSES)

    def run(self, gun: Any, events: int, seed: int) -> None:
        """Run some of a gun's events, from a seed of up to 62 bits."""
        self._trigger.gun = gun
        g4.G4Random.setTheSeeds([1 + (seed >> 31) % 2**30, 1 + seed % 2**30, 0], 2)
        for number, fixture in enumerate(self._fixtures.values(), 2):
            fixture.random.seed(seed + number)
        if events:
            self.manager.BeamOn(events)

    @contextlib.contextmanager
    def watching(self, stacking: Any, *detectors: tuple[Any, list[Any]]) -> Iterator[None]:
        """Set the stacking action, and put each sensitive detector on its volumes for a while."""
        g4.G4EventManager.GetEventManager().GetStackManager().SetUserStackingAction(stacking)
        for detector, volumes in detectors:
            self._put(detector, volumes)
        yield
        for _, volumes in detectors:
            self._put(None, volumes)

    def _put(self, detector: Any, volumes: list[Any]) -> None:
        for volume in volumes:
            if fixture := self._fixtures.get(volume.GetInstanceID()):
                fixture.guest = detector
            else:
                volume.SetSensitiveDetector(detector)


def _fixtures(geometry: Geometry | GdmlGeometry, volumes: Volumes) -> Iterator[tuple[Any, Fixture]]:
    """Yield the volumes that turn electrons back or remove them, each with what does that."""
    if isinstance(geometry, GdmlGeometry):
        return
    for volume, disc, share in zip(volumes.target, geometry.target, geometry.reflux, strict=False):
        if share:
            centre = g4.G4ThreeVector(0, 0, (disc.near + disc.far) / 2)
            yield volume, Sheath(share, centre, (disc.far - disc.near) / 2)
    if rod := volumes.unfolding:
        centre = g4.G4ThreeVector(*rod.centre)
        yield volumes.rod.GetLogicalVolume(), Sheath(1.0, centre, rod.half_length)
    if geometry.magnet and geometry.magnet.tesla is None:
        yield from ((volume, Remover("magnet")) for volume in volumes.magnet)


def _reread(processes: Iterable[str]) -> None:
    """Make some processes read their settings. Their tables stay, and take long to build."""
    table = g4.G4ProcessTable.GetProcessTable()
    for particle in (g4.G4Gamma, g4.G4Electron, g4.G4Positron):
        for name in processes:
            if process := table.FindProcess(name, particle.Definition()):
                process.PreparePhysicsTable(particle.Definition())
