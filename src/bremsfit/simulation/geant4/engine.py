"""One Geant4 run manager. It lives in a child process, since Geant4 aborts on its errors."""

import math
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.materials import Material
from bremsfit.simulation.geant4.callbacks import Calorimeter, Catcher, Gun, World
from bremsfit.simulation.geant4.physics import CUT_MM, Physics
from bremsfit.simulation.geant4.roles import (
    BREM_PER_SCATTER,
    MOST_SPLIT,
    Aim,
    Matter,
    Role,
    Splitting,
)
from bremsfit.simulation.geant4.volumes import Volumes
from bremsfit.simulation.particles import PHOTON, Particles

_EVERYWHERE = "DefaultRegionForTheWorld"
_ANY_ENERGY_MEV = 1e6
# Geant4 splits no particle that is lighter than one of its split particles.
_NEVER_SPLIT = 2.0**-30
_FAR_MM = 1e6


def _aim_splitting(centre: Floats, radius: float) -> None:
    """Keep the split photons that head for a sphere, and play roulette with the others."""
    parameters = g4.G4EmParameters.Instance()
    parameters.SetDirectionalSplitting(True)
    parameters.SetDirectionalSplittingTarget(g4.G4ThreeVector(*centre))
    parameters.SetDirectionalSplittingRadius(radius)


class Engine:
    """Transports lists of particles through the target alone, or through the whole setup."""

    def __init__(self, geometry: Geometry | GdmlGeometry, physics: Physics, role: Role) -> None:
        self._role = role
        self._manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
        self._volumes = Volumes(geometry, target_only=role is Role.TARGET)
        self._world = World(self._volumes.world)
        self._physics = g4.G4VModularPhysicsList()
        self._physics.RegisterPhysics(getattr(g4, physics.constructor)())
        g4.G4EmParameters.Instance().SetVerbose(0)
        self._physics.SetDefaultCutValue(CUT_MM)
        self._physics.SetVerboseLevel(0)
        self._factors: dict[str, int] = {}
        self._cone: object = None
        # SetApplyCuts would save time, but it lost 5 % of the photons scattered back by tungsten.
        if role is Role.AIMED:
            aim = self.aim()
            _aim_splitting(aim.centre, aim.radius)
        self._manager.SetUserInitialization(self._world)
        self._manager.SetUserInitialization(self._physics)
        self._gun = Gun()
        self._manager.SetUserAction(self._gun)
        self._calorimeter = Calorimeter(self._gun)
        # The target's world is a vacuum, which a particle leaves in one step by itself.
        self._catcher = Catcher(self._gun, kill=role is not Role.TARGET)
        self._manager.Initialize()

    def aim(self) -> Aim:
        """Return where directional splitting aims, and how hard it splits."""
        centre, radius = self._volumes.crystal_bounds()
        share = min((radius / max(float(np.linalg.norm(centre)), radius)) ** 2 / 4, 0.25)
        # Unsplit particles that reach the crystal all the same are heavy, so a crystal that is
        # easy to hit gets little splitting. Powers of two keep Geant4's tests on weights exact.
        scatter = 2 ** int(np.clip(round(math.log2(0.25 / share)), 1, math.log2(MOST_SPLIT)))
        return Aim(centre, radius, scatter)

    def _bias(self, **factors: int) -> None:
        """Split the secondaries of processes by factors."""
        for process, factor in factors.items():
            if self._factors.get(process, 1) != factor:
                self._factors[process] = factor
                g4.G4EmParameters.Instance().ActivateSecondaryBiasing(
                    process, _EVERYWHERE, factor, _ANY_ENERGY_MEV
                )
                self._manager.PhysicsHasBeenModified()

    def _run(self, particles: Particles, seed: int, weight: float) -> None:
        self._gun.load(particles, weight)
        g4.G4Random.setTheSeeds([1 + (seed >> 31) % 2**30, 1 + seed % 2**30, 0], 2)
        if len(particles):
            self._manager.BeamOn(len(particles))

    def _catch(self, volumes: list[Any], particles: Particles, seed: int) -> Particles:
        for volume in volumes:
            volume.SetSensitiveDetector(self._catcher)
        self._catcher.records = []
        self._run(particles, seed, 1.0)
        for volume in volumes:
            volume.SetSensitiveDetector(None)
        return particles.offspring(np.array(self._catcher.records).reshape(-1, 10))

    def deposits(self, particles: Particles, seed: int) -> Floats:
        """Follow each particle with no splitting; return the keV that each left in the crystal."""
        self._volumes.crystal.SetSensitiveDetector(self._calorimeter)
        self._calorimeter.sums = [0.0] * len(particles)
        self._run(particles, seed, _NEVER_SPLIT if self._role is Role.AIMED else 1.0)
        return np.asarray(1000 * np.array(self._calorimeter.sums))

    def arrivals(self, particles: Particles, factor: int, seed: int) -> Particles:
        """Follow particles with directional splitting; return what enters the crystal."""
        radiating = (
            particles.kind != PHOTON
        ).any()  # A photon's electrons matter less than its own scatter.
        self._bias(
            eBrem=BREM_PER_SCATTER * factor if radiating else factor, compt=factor, Rayl=factor
        )
        return self._catch([self._volumes.crystal], particles, seed)

    def escapes(self, particles: Particles, splitting: Splitting, seed: int) -> Particles:
        """Return what leaves the target. One engine serves either with a cone or without."""
        self._bias(eBrem=splitting.factor)
        if splitting.cone:
            axis, half_angle = splitting.cone
            self._bias(compt=splitting.factor, Rayl=splitting.factor)
            if splitting.cone != self._cone:
                self._cone = splitting.cone
                _aim_splitting(_FAR_MM * np.array(axis), _FAR_MM * math.sin(half_angle))
                self._manager.PhysicsHasBeenModified()
        screens = self._volumes.screens if splitting.screened else [self._volumes.inside]
        return self._catch(screens, particles, seed)

    def matter(self, materials: list[Material], energies: Floats) -> Matter:
        """Look up what Geant4 knows of some materials, at photon energies in keV."""
        self._manager.BeamOn(0)
        calculator, photon = g4.G4EmCalculator(), g4.G4Gamma.Definition()
        built = [self._volumes.material(material) for material in materials]
        attenuation = [
            [
                sum(
                    calculator.ComputeCrossSectionPerVolume(
                        energy / 1000, photon, process, material
                    )
                    for process in ("phot", "compt", "conv")
                )
                for energy in energies
            ]
            for material in built
        ]
        return Matter(
            attenuation=np.array(attenuation),
            electrons=np.array([material.GetElectronDensity() for material in built]),
            density=np.array([material.GetDensity() / (g4.g / g4.cm3) for material in built]),
            radiation_length=np.array([material.GetRadlen() for material in built]),
        )

    def locate(self, points: Floats) -> list[tuple[str, str, float] | None]:
        """Return the volume, its material and its density in g/cm3 at each point."""
        navigator = g4.G4Navigator()
        navigator.SetWorldVolume(self._volumes.world)
        found: list[tuple[str, str, float] | None] = []
        for point in points.tolist():
            placed = navigator.LocateGlobalPointAndSetup(g4.G4ThreeVector(*point), None, False)
            if placed is None:
                found.append(None)
                continue
            logical = placed.GetLogicalVolume()
            material = logical.GetMaterial()
            density = material.GetDensity() / (g4.g / g4.cm3)
            found.append((str(logical.GetName()), str(material.GetName()), density))
        return found

    def first_overlap(self) -> str | None:
        """Name a volume that overlaps another, by Geant4's own test."""
        self._volumes.crystal_bounds()
        return self._volumes.first_overlap()

    def to_gdml(self) -> str:
        """Return the geometry as GDML."""
        return self._volumes.to_gdml()

    def version(self) -> str:
        """Return Geant4's version."""
        number = int(g4.G4VERSION_NUMBER)
        return f"{number // 100}.{number // 10 % 10}.{number % 10}"
