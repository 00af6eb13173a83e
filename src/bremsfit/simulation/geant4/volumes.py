"""The Geant4 world of a setup, from its parts or its GDML model. Runs in the child process only."""

import contextlib
import functools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.setup.gdml import without_declaration
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.simulation.directions import spiral
from bremsfit.simulation.geant4.construction import Construction
from bremsfit.simulation.unfolding import Unfolding

_OVERLAP_TOLERANCE_MM = 1e-3


class Volumes:
    """A Geant4 world, with a reference to everything in it so that Python frees none of it.

    Attributes
    ----------
    world
        The top physical volume. The others are logical volumes.
    crystal, slabs
        The crystal; or a stack as a whole, and its slabs.
    target
        One for each disc of `Geometry.target`.
    magnet
        The magnet's gap. Around the vacuum tube it has two parts: the air, and the tube's bore.
    unfolding, rod
        For a foil that refluxes fully: how it is unfolded, and the physical volume for that.
    """

    def __init__(self, geometry: Geometry | GdmlGeometry) -> None:
        self._kept: list[Any] = []
        self.world: Any
        self.crystal: Any
        self.slabs: list[Any] = []
        self.target: list[Any] = []
        self.magnet: list[Any] = []
        self.unfolding: Unfolding | None = None
        self.rod: Any = None
        self.regions_dropped: list[str] = []
        if isinstance(geometry, GdmlGeometry):
            self._read_gdml(geometry)
        else:
            self._kept.append(built := Construction(geometry))
            self.world, self.crystal, self.slabs = built.world, built.crystal, built.slabs
            self.target, self.magnet = built.target, built.magnet
            self.unfolding, self.rod = built.unfolding, built.rod
        top = self.world.GetLogicalVolume()
        found = [top, *(placed.GetLogicalVolume() for placed in _descendants(top, set()))]
        self.logicals = list({logical.GetInstanceID(): logical for logical in found}.values())

    def with_density(self, low: float, high: float) -> list[Any]:
        """Return the logical volumes, but the crystal, whose density in g/cm3 is in a range."""
        return [
            logical
            for logical in self.logicals
            if low <= density_of(logical.GetMaterial()) < high
            and logical.GetInstanceID() != self.crystal.GetInstanceID()
        ]

    @functools.cached_property
    def crystal_bounds(self) -> tuple[Floats, float]:
        """The centre and the radius of a sphere around the crystal."""
        places = list(_placements(self.world.GetLogicalVolume(), self.crystal))
        if len(places) != 1:
            raise InputError(
                f"the crystal volume is placed {len(places)} times; name one that is placed once"
            )
        low, high = g4.G4ThreeVector(), g4.G4ThreeVector()
        self.crystal.GetSolid().BoundingLimits(low, high)
        centre, far = (_array(low) + _array(high)) / 2, (high - low).mag()
        solid, vector = self.crystal.GetSolid(), g4.G4ThreeVector
        corner = _array(high - low) / far  # A box reaches furthest there, between the other rays.
        way_in = min(
            solid.DistanceToIn(vector(*centre + far * ray), vector(*-ray))
            for ray in (*spiral(np.pi, 500), corner)
        )
        radius = 1.02 * (far - way_in) if way_in < far else far / 2
        for placed in places[0]:
            turn = placed.GetObjectRotationValue()
            matrix = np.array([[getattr(turn, row + to) for to in "xyz"] for row in "xyz"])
            centre = matrix @ centre + _array(placed.GetObjectTranslation())
        return centre, radius

    def _read_gdml(self, model: GdmlGeometry) -> None:
        parser = g4.G4GDMLParser()
        self._kept.append(parser)
        text, self.regions_dropped = _without_regions(without_declaration(model.text))
        # Geant4 seeks modules in the working folder.
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            for file, content in (*model.modules, ("model.gdml", text)):
                Path(file).write_text(without_declaration(content), encoding="utf-8")
            parser.Read("model.gdml", False)  # Validation would fetch the schema from the web.
        self.world = parser.GetWorldVolume()
        placed = list(_descendants(self.world.GetLogicalVolume(), set()))
        named = {str(volume.GetName()): volume.GetLogicalVolume() for volume in placed}
        named |= {str(logical.GetName()): logical for logical in named.values()}
        name = re.sub(r"0x[0-9a-f]+$", "", model.crystal)  # As the parser strips addresses.
        if name not in named:
            hint = suggestion(name, named) or f"; it has {', '.join(sorted(named)[:12])}"
            raise InputError(f"the model has no volume {model.crystal!r}{hint}")
        self.crystal = named[name]
        if (
            sum(str(volume.GetName()) == name for volume in {v.GetLogicalVolume() for v in placed})
            > 1
        ):
            raise InputError(f"the model has several volumes named {name!r}; rename the crystal")
        if self.world.GetLogicalVolume().GetSolid().Inside(g4.G4ThreeVector()) != g4.kInside:
            raise InputError("the source is at the origin, which is outside the model's world")

    def first_overlap(self) -> str | None:
        """Name a volume that overlaps a sister or sticks out of its mother."""
        for volume in _descendants(self.world.GetLogicalVolume(), set()):
            if volume.CheckOverlaps(1000, _OVERLAP_TOLERANCE_MM, False, 1):
                return str(volume.GetLogicalVolume().GetName())
        return None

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


def _without_regions(text: str) -> tuple[str, list[str]]:
    """Take a model's own regions out: their cuts would replace ours, and stop the splitting."""
    if "Region" not in text:
        return text, []
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"its GDML model cannot be used ({error}); mend the model") from None
    names = []
    for notes in root.iter("userinfo"):
        for region in notes.findall("auxiliary[@auxtype='Region']"):
            names.append(region.get("auxvalue", ""))
            notes.remove(region)
    return ElementTree.tostring(root, encoding="unicode"), names


def density_of(material: Any) -> float:
    """Return a Geant4 material's density in g/cm3."""
    return float(material.GetDensity() / (g4.g / g4.cm3))


def _array(vector: Any) -> Floats:
    return np.array([vector.x, vector.y, vector.z])


def _daughters(logical: Any) -> list[Any]:
    return [logical.GetDaughter(i) for i in range(logical.GetNoDaughters())]


def _descendants(logical: Any, seen: set[int]) -> Iterator[Any]:
    for placed in _daughters(logical):
        yield placed
        inner = placed.GetLogicalVolume()
        if inner.GetInstanceID() not in seen:
            seen.add(inner.GetInstanceID())
            yield from _descendants(inner, seen)


def _placements(mother: Any, sought: Any) -> Iterator[list[Any]]:
    """Yield each chain of placements that leads to `sought`, innermost first."""
    for placed in _daughters(mother):
        inner = placed.GetLogicalVolume()
        chains = (
            [[]] if inner.GetInstanceID() == sought.GetInstanceID() else _placements(inner, sought)
        )
        for chain in chains:
            yield from [[*chain, placed]] * placed.GetMultiplicity()
