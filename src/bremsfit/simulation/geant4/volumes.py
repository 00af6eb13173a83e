"""The Geant4 world of a setup, from its parts or its GDML model. Runs in the child process only."""

import functools
import tempfile
from pathlib import Path
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.directions import spiral
from bremsfit.simulation.geant4.construction import Construction
from bremsfit.simulation.geant4.model import Model
from bremsfit.simulation.geant4.tree import descendants, extent_of, placement_of
from bremsfit.simulation.unfolding import Unfolding


class Volumes:
    """A Geant4 world, with a reference to everything in it so that Python frees none of it.

    Attributes
    ----------
    world
        The top physical volume. The others are logical volumes.
    crystal, slabs
        The crystal; or a stack as a whole, and its slabs. A model's stack has only its channels.
    channels
        The volumes that a stack reads.
    target
        One for each disc of `Geometry.target`.
    magnet
        The magnet's gap. Around the vacuum tube it has two parts: the air, and the tube's bore.
    unfolding, rod
        For a foil that refluxes fully: how it is unfolded, and the physical volume for that.
    model
        The GDML model, if the setup is one.
    """

    def __init__(self, geometry: Geometry | GdmlGeometry) -> None:
        self._kept: list[Any] = []
        self.world: Any
        self.crystal: Any
        self.slabs: list[Any] = []
        self.channels: list[Any] = []
        self.target: list[Any] = []
        self.magnet: list[Any] = []
        self.unfolding: Unfolding | None = None
        self.rod: Any = None
        self.model: Model | None = None
        if isinstance(geometry, GdmlGeometry):
            self.model = model = Model(geometry)
            self.world, (self.crystal, *self.slabs) = model.world, model.read
            self.channels = model.read if geometry.volumes else []
        else:
            self._kept.append(built := Construction(geometry))
            self.world, self.crystal, self.slabs = built.world, built.crystal, built.slabs
            self.target, self.magnet = built.target, built.magnet
            self.unfolding, self.rod = built.unfolding, built.rod
            slabs = geometry.stack.slabs if geometry.stack else ()
            self.channels = [v for v, slab in zip(self.slabs, slabs, strict=True) if slab.channel]
        top = self.world.GetLogicalVolume()
        found = [top, *(placed.GetLogicalVolume() for placed in descendants(top))]
        self.logicals = list({logical.GetInstanceID(): logical for logical in found}.values())

    @property
    def instrument(self) -> list[Any]:
        """The crystal, or all the volumes of a stack."""
        return [self.crystal, *self.slabs]

    def with_density(self, low: float, high: float) -> list[Any]:
        """Return the logical volumes, but the instrument's, whose g/cm3 are in a range."""
        own = {volume.GetInstanceID() for volume in self.instrument}
        return [
            logical
            for logical in self.logicals
            if low <= density_of(logical.GetMaterial()) < high
            and logical.GetInstanceID() not in own
        ]

    @functools.cached_property
    def crystal_bounds(self) -> tuple[Floats, float]:
        """The centre and the radius of a sphere around the crystal, or around a stack."""
        pieces = self.instrument if self.crystal in self.channels else [self.crystal]
        centres, radii = map(np.array, zip(*map(self._sphere, pieces), strict=True))
        middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
        return middle, float((np.linalg.norm(centres - middle, axis=1) + radii).max())

    def _sphere(self, logical: Any) -> tuple[Floats, float]:
        (low, high), (turn, shift) = extent_of(logical), placement_of(self.world, logical)
        centre, far = (low + high) / 2, float(np.linalg.norm(high - low))
        solid, vector = logical.GetSolid(), g4.G4ThreeVector
        corner = (high - low) / far  # A box reaches furthest there, between the other rays.
        way_in = min(
            solid.DistanceToIn(vector(*centre + far * ray), vector(*-ray))
            for ray in (*spiral(np.pi, 500), corner)
        )
        return turn @ centre + shift, 1.02 * (far - way_in) if way_in < far else far / 2

    def to_gdml(self) -> str:
        """Return the world as GDML. No particle can be followed after that."""
        if self.rod:
            self.world.GetLogicalVolume().RemoveDaughter(self.rod)
        parser = g4.G4GDMLParser()
        self._kept.append(parser)
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch) / "model.gdml"
            parser.Write(str(file), self.world, False)
            return file.read_text(encoding="utf-8")


def density_of(material: Any) -> float:
    """Return a Geant4 material's density in g/cm3."""
    return float(material.GetDensity() / (g4.g / g4.cm3))
