"""Questions to Geant4's navigator and its cross sections. No particle is transported here."""

import functools
import itertools
import math
from collections.abc import Collection
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.geant4.volumes import Volumes, density_of
from bremsfit.simulation.matter import ENERGIES, Crossings, Matter
from bremsfit.simulation.solids import Solid

_AVOGADRO = 6.02214076e23
_MOST_STEPS = 2000
_LEAST_MM = 1e-7
PHOTON_PROCESSES = "phot", "compt", "Rayl", "conv"
# The energies between two entries of ENERGIES at which the attenuation is looked up.
_BETWEEN = 2.0 ** -np.array([0, 1 / 12, 1 / 6])
_HIGHEST_EDGE_KEV = 130
# Steps of 0.2 % up to the highest K edge, and of 3 % from there.
_ALL_KEV = np.r_[np.geomspace(1, _HIGHEST_EDGE_KEV, 2500), np.geomspace(135, 2e6, 320)]


class Probe:
    """Finds what is where, in a setup of parts as in a GDML model."""

    def __init__(self, volumes: Volumes, geometry: Geometry | GdmlGeometry) -> None:
        self._navigator = g4.G4Navigator()
        self._navigator.SetWorldVolume(volumes.world)
        self._navigator.SetPushVerbosity(False)
        self._world = volumes.world.GetLogicalVolume().GetSolid()
        self._instrument = {volume.GetInstanceID() for volume in volumes.instrument}
        # Geant4's numbers for a stack's channels.
        self.channels = [volume.GetInstanceID() for volume in volumes.channels]
        by_name = {str(v.GetMaterial().GetName()): v.GetMaterial() for v in volumes.logicals}
        self._materials = list(by_name.values())
        self._material_of = {
            v.GetInstanceID(): list(by_name).index(str(v.GetMaterial().GetName()))
            for v in volumes.logicals
        }
        parts = geometry if isinstance(geometry, Geometry) else None
        reflux, magnet = (parts.reflux, parts.magnet) if parts else ((), None)
        # Geant4's numbers for the magnet's gap, and its field. That of an ideal one is infinite.
        self.gap = [volume.GetInstanceID() for volume in volumes.magnet]
        self.tesla = abs(magnet.tesla) if magnet and magnet.tesla is not None else math.inf
        self.rod_grams = 0.0  # The radius of an unfolded foil's rod, in g/cm2.
        if volumes.unfolding:
            density = volumes.rod.GetLogicalVolume().GetMaterial().GetDensity()
            self.rod_grams = density * volumes.unfolding.radius / (g4.g / g4.cm2)
        # Geant4's number for each disc of the target, and the share that refluxes in it.
        self.discs = {
            disc.GetInstanceID(): share or 0.0
            for disc, share in itertools.zip_longest(volumes.target, reflux)
        }
        self.crystal_material = self.material_in(volumes.crystal)

    def _volume(self, point: list[float]) -> Any:
        placed = self._navigator.LocateGlobalPointAndSetup(g4.G4ThreeVector(*point), None, False)
        return None if placed is None else placed.GetLogicalVolume()

    def material_in(self, logical: Any) -> int:
        """Return the number of a volume's material."""
        return self._material_of[logical.GetInstanceID()]

    def locate(self, points: Floats) -> list[tuple[str, str, float] | None]:
        """Return the volume, its material and its density in g/cm3 at each point."""
        return [
            v and (str(v.GetName()), str(v.GetMaterial().GetName()), density_of(v.GetMaterial()))
            for v in map(self._volume, points.tolist())
        ]

    def solid_at(self, point: Floats) -> Solid | None:
        """Return the solid around a point, if it is a whole and plain disc, box or shell."""
        placed = self._navigator.LocateGlobalPointAndSetup(g4.G4ThreeVector(*point), None, False)
        if placed.IsReplicated():  # The solid of a replica need not have its size.
            return None
        logical = placed.GetLogicalVolume()
        solid, to_local = logical.GetSolid(), self._navigator.GetGlobalToLocalTransform()
        corners = (to_local.TransformPoint(g4.G4ThreeVector(*p)) for p in np.eye(4, 3).tolist())
        *ends, shift = (np.array([corner.x, corner.y, corner.z]) for corner in corners)
        place = np.array(ends) - shift, shift, self.material_in(logical)
        found, kind = None, str(solid.GetEntityType())
        if kind == "G4Box":
            sizes = solid.GetXHalfLength(), solid.GetYHalfLength(), solid.GetZHalfLength()
            found, volume = Solid("box", sizes, *place), 8 * np.prod(sizes)
        elif kind == "G4Tubs":
            radius, half = solid.GetOuterRadius(), solid.GetZHalfLength()
            found, volume = Solid("disc", (radius, half), *place), 2 * np.pi * radius**2 * half
        elif kind == "G4Sphere":
            radii = solid.GetInnerRadius(), solid.GetOuterRadius()
            found, volume = (
                Solid("shell", radii, *place),
                4 / 3 * np.pi * np.ptp(np.power(radii, 3)),
            )
        whole = found and np.isclose(solid.GetCubicVolume(), volume, rtol=1e-9, atol=0)
        return found if whole and not logical.GetNoDaughters() else None

    def within(self, points: Floats, volumes: Collection[int]) -> Flags:
        """Return which points are in some volumes, given Geant4's numbers for these."""
        found = map(self._volume, points.tolist())
        return np.array([bool(v) and v.GetInstanceID() in volumes for v in found], bool)

    def in_crystal(self, points: Floats) -> Flags:
        """Return which points are in the crystal."""
        return self.within(points, self._instrument)

    def cross(
        self, starts: Floats, directions: Floats, length: float, *, to_crystal: bool = False
    ) -> Crossings:
        """Follow straight rays for a length, or until they leave the world or cross the crystal."""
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
                if to_crystal and volume in self._instrument and end - flown > _LEAST_MM:
                    break
                flown = end
        table = np.reshape(rows, (-1, 5))
        table = table[table[:, 2] - table[:, 1] > _LEAST_MM]
        rays, volumes, materials = table[:, [0, 3, 4]].T.astype(np.int64)
        return Crossings(
            rays,
            table[:, 1],
            table[:, 2],
            volumes,
            materials,
            np.isin(volumes, [*self._instrument]),
        )

    def elements(self, materials: Integers) -> list[int]:
        """Return the atomic numbers of the elements in some materials."""
        own = (self._materials[number] for number in np.unique(materials).tolist())
        return sorted(
            {int(m.GetElement(i).GetZ()) for m in own for i in range(m.GetNumberOfElements())}
        )

    def _coefficients(self, process: str, energies: Floats) -> Floats:
        """Return a process's interactions per mm, by (material, energy)."""
        calculator, photon = g4.G4EmCalculator(), g4.G4Gamma.Definition()
        mev = (energies / 1000).tolist()
        return np.array(
            [
                [calculator.ComputeCrossSectionPerVolume(e, photon, process, m) for e in mev]
                for m in self._materials
            ]
        )

    @functools.cached_property
    def _log_attenuation(self) -> Floats:
        """By (entry of _ALL_KEV, material). Only absorption has edges, and needs every entry."""
        total, coarse = (
            self._coefficients("phot", _ALL_KEV),
            np.r_[_ALL_KEV[:2500:20], _ALL_KEV[2500:]],
        )
        others = np.sum([self._coefficients(p, coarse) for p in PHOTON_PROCESSES[1:]], axis=0)
        total += np.exp(
            [np.interp(np.log(_ALL_KEV), np.log(coarse), np.log(row)) for row in others]
        )
        return np.asarray(np.log(total.T))

    def attenuation(self, energy: Floats, material: Integers) -> Floats:
        """Return the interactions of every kind per mm, for some keV and some materials."""
        place = np.interp(np.log(energy), np.log(_ALL_KEV), np.arange(len(_ALL_KEV)))
        below = np.minimum(place.astype(np.int64), len(_ALL_KEV) - 2)
        low, high = (self._log_attenuation[below + step, material] for step in (0, 1))
        return np.asarray(np.exp(low + (place - below) * (high - low)))

    def attenuation_by_material(self, energy: Floats) -> Floats:
        """Return the same by (photon, material), for all the materials."""
        return self.attenuation(energy[:, None], np.arange(len(self._materials)))

    @staticmethod
    def mass_attenuation(energy: Floats) -> Floats:
        """Return the cm2/g of the elements up to uranium, by (Z - 1, keV)."""
        calculator, photon = g4.G4EmCalculator(), g4.G4Gamma.Definition()

        def per_gram(z: int, mev: float) -> float:
            mass = g4.G4NistManager.Instance().GetAtomicMassAmu(z)
            per_atom = calculator.ComputeCrossSectionPerAtom
            area = sum(per_atom(mev, photon, process, z, mass) for process in PHOTON_PROCESSES)
            return float(area / g4.cm2 * _AVOGADRO / mass)

        return np.array([[per_gram(z, k / 1000) for k in energy.tolist()] for z in range(1, 93)])

    @functools.cached_property
    def matter(self) -> Matter:
        """Look up the materials, in the order in which `cross` numbers them."""
        absorption, compton, coherent, pairs = (
            self._coefficients(p, ENERGIES) for p in PHOTON_PROCESSES
        )
        least, low = absorption.copy(), ENERGIES < _HIGHEST_EDGE_KEV
        between = [self._coefficients("phot", ENERGIES[low] * factor) for factor in _BETWEEN]
        least[:, low] = np.min(between, axis=0)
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
