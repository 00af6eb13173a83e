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
        The crystal; or a stack as a whole, and its slabs. A model's stack has only its channels.
    channels
        The volumes that a stack reads.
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
        self.channels: list[Any] = []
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
            slabs = geometry.stack.slabs if geometry.stack else ()
            self.channels = [v for v, slab in zip(self.slabs, slabs, strict=True) if slab.channel]
        top = self.world.GetLogicalVolume()
        found = [top, *(placed.GetLogicalVolume() for placed in _descendants(top, set()))]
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
        self.channels = [self._named(name) for name in model.volumes]
        if len({volume.GetInstanceID() for volume in self.channels}) < len(self.channels):
            raise InputError("two of its channels are one volume; name each volume once")
        self.crystal, *self.slabs = self.channels or [self._named(model.crystal)]
        if self.world.GetLogicalVolume().GetSolid().Inside(g4.G4ThreeVector()) != g4.kInside:
            raise InputError("the source is at the origin, which is outside the model's world")

    def _named(self, given: str) -> Any:
        placed = list(_descendants(self.world.GetLogicalVolume(), set()))
        named = {str(volume.GetName()): volume.GetLogicalVolume() for volume in placed}
        named |= {str(logical.GetName()): logical for logical in named.values()}
        name = re.sub(r"0x[0-9a-f]+$", "", given)  # As the parser strips addresses.
        if name not in named:
            hint = suggestion(name, named) or f"; it has {', '.join(sorted(named)[:12])}"
            raise InputError(f"the model has no volume {given!r}{hint}")
        if sum(str(each.GetName()) == name for each in {v.GetLogicalVolume() for v in placed}) > 1:
            raise InputError(
                f"the model has several volumes named {name!r}; rename the one you mean"
            )
        return named[name]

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


def extent_of(logical: Any) -> tuple[Floats, Floats]:
    """Return the corners of the box around a volume, in its own axes."""
    low, high = g4.G4ThreeVector(), g4.G4ThreeVector()
    logical.GetSolid().BoundingLimits(low, high)
    return _array(low), _array(high)


def placement_of(world: Any, logical: Any) -> tuple[Floats, Floats]:
    """Return the matrix and the shift that take a volume's own axes to the world's."""
    if len(places := list(_placements(world.GetLogicalVolume(), logical))) != 1:
        raise InputError(
            f"the volume {str(logical.GetName())!r} is placed {len(places)} times; name one that "
            "is placed once"
        )
    turn, shift = np.eye(3), np.zeros(3)
    for placed in places[0]:
        own = placed.GetObjectRotationValue()
        matrix = np.array([[getattr(own, row + to) for to in "xyz"] for row in "xyz"])
        turn, shift = matrix @ turn, matrix @ shift + _array(placed.GetObjectTranslation())
    return turn, shift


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
