"""Questions to Geant4's navigator and its cross sections. No particle is transported here."""

import functools
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.simulation.geant4.volumes import Volumes, density_of
from bremsfit.simulation.matter import ENERGIES, Crossings, Matter

_MOST_STEPS = 2000
# The energies between two entries of ENERGIES at which the attenuation is looked up.
_BETWEEN = 2.0 ** -np.array([0, 1 / 12, 1 / 6])
_HIGHEST_EDGE_KEV = 130


class Probe:
    """Finds what is where, in a setup of parts as in a GDML model."""

    def __init__(self, volumes: Volumes) -> None:
        self._navigator = g4.G4Navigator()
        self._navigator.SetWorldVolume(volumes.world)
        self._navigator.SetPushVerbosity(False)
        self._world = volumes.world.GetLogicalVolume().GetSolid()
        self._crystal = volumes.crystal.GetInstanceID()
        by_name = {str(v.GetMaterial().GetName()): v.GetMaterial() for v in volumes.logicals}
        self._materials = list(by_name.values())
        self._material_of = {
            v.GetInstanceID(): list(by_name).index(str(v.GetMaterial().GetName()))
            for v in volumes.logicals
        }
        self.crystal_material = self._material_of[self._crystal]

    def _volume(self, point: list[float]) -> Any:
        placed = self._navigator.LocateGlobalPointAndSetup(g4.G4ThreeVector(*point), None, False)
        return None if placed is None else placed.GetLogicalVolume()

    def locate(self, points: Floats) -> list[tuple[str, str, float] | None]:
        """Return the volume, its material and its density in g/cm3 at each point."""
        return [
            v and (str(v.GetName()), str(v.GetMaterial().GetName()), density_of(v.GetMaterial()))
            for v in map(self._volume, points.tolist())
        ]

    def in_crystal(self, points: Floats) -> Flags:
        """Return which points are in the crystal."""
        volumes = map(self._volume, points.tolist())
        return np.array([bool(v) and v.GetInstanceID() == self._crystal for v in volumes], bool)

    def cross(self, starts: Floats, directions: Floats, length: float) -> Crossings:
        """Follow straight rays for a length, or until they leave the world."""
        navigator, rows = self._navigator, []
        lines = zip(*(a.tolist() for a in np.broadcast_arrays(starts, directions)), strict=True)
        for ray, (start, direction) in enumerate(lines):
            origin, towards, flown = g4.G4ThreeVector(*start), g4.G4ThreeVector(*direction), 0.0
            if self._world.Inside(origin) != g4.kInside:
                flown = self._world.DistanceToIn(origin, towards) + 1e-6
            for step in range(_MOST_STEPS):
                if flown >= length:
                    break
                point = origin + towards * flown
                placed = navigator.LocateGlobalPointAndSetup(point, towards, step > 0, False)
                if placed is None:
                    break
                end = min(flown + navigator.ComputeStep(point, towards, length, 0.0), length)
                navigator.SetGeometricallyLimitedStep()
                volume = placed.GetLogicalVolume().GetInstanceID()
                rows.append((ray, flown, end, volume, self._material_of[volume]))
                flown = end
        table = np.reshape(rows, (-1, 5))
        table = table[table[:, 2] - table[:, 1] > 1e-7]
        rays, volumes, materials = table[:, [0, 3, 4]].T.astype(np.int64)
        return Crossings(
            rays, table[:, 1], table[:, 2], volumes, materials, volumes == self._crystal
        )

    @functools.cached_property
    def matter(self) -> Matter:
        """Look up the materials, in the order in which `cross` numbers them."""
        calculator, photon = g4.G4EmCalculator(), g4.G4Gamma.Definition()

        def coefficients(process: str, energies: Floats) -> Floats:
            return np.array(
                [
                    [calculator.ComputeCrossSectionPerVolume(e, photon, process, m) for e in mev]
                    for mev in [(energies / 1000).tolist()]
                    for m in self._materials
                ]
            )

        absorption, compton, coherent, pairs = (
            coefficients(process, ENERGIES) for process in ("phot", "compt", "Rayl", "conv")
        )
        least, low = absorption.copy(), ENERGIES < _HIGHEST_EDGE_KEV
        least[:, low] = np.min([coefficients("phot", ENERGIES[low] * f) for f in _BETWEEN], axis=0)
        heaviest = [
            max(m.GetElement(i).GetZ() for i in range(m.GetNumberOfElements()))
            for m in self._materials
        ]
        return Matter(
            *(least + compton + pairs, absorption, compton, coherent, pairs),
            density=np.array([density_of(material) for material in self._materials]),
            radiation_length=np.array([material.GetRadlen() for material in self._materials]),
            heaviest=np.array(heaviest),
        )
