"""Geant4 volumes for a geometry. Runs in the child process only."""

import contextlib
import functools
import itertools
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
from bremsfit.setup.geometry import GdmlGeometry, Geometry, Shell, Tube
from bremsfit.setup.materials import AIR, VACUUM, Material
from bremsfit.setup.stack import Outline, StackGeometry
from bremsfit.simulation.directions import spiral

_FULL_TURN = 2 * np.pi
_OVERLAP_TOLERANCE_MM = 1e-3


class Volumes:
    """A Geant4 world, with a reference to everything in it so that Python frees none of it."""

    def __init__(self, geometry: Geometry | GdmlGeometry) -> None:
        self._kept: list[Any] = []
        self._materials: dict[Material, Any] = {}
        self._numbers = itertools.count(1)
        self.world: Any
        self.crystal: Any = None
        self.slabs: list[Any] = []  # Of a stack, which as a whole stands in `crystal`.
        self.regions_dropped: list[str] = []
        if isinstance(geometry, GdmlGeometry):
            self._read_gdml(geometry)
        else:
            self._build(geometry)
        top = self.world.GetLogicalVolume()
        found = [top, *(placed.GetLogicalVolume() for placed in _descendants(top, set()))]
        self.logicals = list({logical.GetInstanceID(): logical for logical in found}.values())

    def _build(self, geometry: Geometry) -> None:
        half = 1.2 * geometry.reach + 100
        box = self._logical("world", g4.G4Box("world", half, half, half), AIR)
        self.world = self._place(box, None, g4.G4Transform3D())
        inside = self._add_chamber(geometry, geometry.chamber, box) if geometry.chamber else box
        if envelope := geometry.envelope:
            self._add_target(geometry.target, envelope, inside)
        for tube in geometry.tubes:
            enclosed = geometry.chamber and tube.farthest <= geometry.chamber.outer
            mother = inside if enclosed else box
            if geometry.stack and tube is geometry.crystal:
                self.crystal = self._add_stack(geometry.stack, tube, geometry.angle, mother)
            else:
                self.crystal = self._add_tube(tube, geometry.angle, mother)

    def with_density(self, low: float, high: float) -> list[Any]:
        """Return the logical volumes, but the crystal, whose density in g/cm3 is in a range."""
        return [
            logical
            for logical in self.logicals
            if low <= density_of(logical.GetMaterial()) < high
            and logical.GetInstanceID() != self.crystal.GetInstanceID()
        ]

    def _material(self, material: Material) -> Any:
        """Return the Geant4 material, building it on first use."""
        if material not in self._materials:
            nist = g4.G4NistManager.Instance()
            name = f"{re.sub(r'[^A-Za-z0-9]', '_', material.name)}_{next(self._numbers)}"
            density = (material.density or 0) * g4.g / g4.cm3
            if material.atoms:
                elements = [(nist.FindOrBuildElement(symbol), n) for symbol, n in material.atoms]
                mass = sum(element.GetA() * n for element, n in elements)
                built = g4.G4Material(name, density, len(elements))
                for element, n in elements:
                    built.AddElement(element, float(element.GetA() * n / mass))
            elif material.density:
                built = nist.BuildMaterialWithNewDensity(name, material.name, density)
            else:
                built = nist.FindOrBuildMaterial(material.name)
            self._materials[material] = built
        return self._materials[material]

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
        way_in = min(
            solid.DistanceToIn(vector(*centre + far * ray), vector(*-ray))
            for ray in spiral(np.pi, 500)
        )
        radius = 1.02 * (far - way_in) if way_in < far else far / 2
        for placed in places[0]:
            turn = placed.GetObjectRotationValue()
            matrix = np.array([[getattr(turn, row + to) for to in "xyz"] for row in "xyz"])
            centre = matrix @ centre + _array(placed.GetObjectTranslation())
        return centre, radius

    def _logical(self, name: str, solid: Any, material: Material) -> Any:
        logical = g4.G4LogicalVolume(solid, self._material(material), name)
        self._kept += [solid, logical]
        return logical

    def _place(self, logical: Any, mother: Any, transform: Any) -> Any:
        placed = g4.G4PVPlacement(transform, logical, f"{logical.GetName()}_at", mother, False, 0)
        self._kept += [placed, transform]
        return placed

    def _shape(self, tube: Tube, angle: float, shift: float = 0.0) -> tuple[Any, Any]:
        """Return a tube's solid, and the transform that lays it along an axis at `angle`."""
        half, middle = (tube.far - tube.near) / 2, (tube.far + tube.near) / 2 + shift
        name = f"tube_{next(self._numbers)}"
        solid = g4.G4Tubs(name, tube.bore, tube.radius, half, 0, _FULL_TURN)
        rotation = g4.G4RotationMatrix()
        rotation.rotateY(angle)
        self._kept += [solid, rotation]
        centre = g4.G4ThreeVector(middle * np.sin(angle), 0, middle * np.cos(angle))
        return solid, g4.G4Transform3D(rotation, centre)

    def _add_tube(self, tube: Tube, angle: float, mother: Any, shift: float = 0.0) -> Any:
        solid, transform = self._shape(tube, angle, shift)
        # GDML wants plain, unique names.
        name = re.sub(r"[^A-Za-z0-9]+", "_", tube.name).strip("_")
        name += "" if tube.name == "crystal" else f"_{next(self._numbers)}"
        logical = self._logical(name, solid, tube.material)
        self._place(logical, mother, transform)
        return logical

    def _add_target(self, discs: tuple[Tube, ...], envelope: Tube, mother: Any) -> None:
        shift = 0.0
        if any(disc.radius != envelope.radius for disc in discs):
            mother, shift = self._add_tube(envelope, 0.0, mother), -envelope.far / 2
        for disc in discs:
            self._add_tube(disc, 0.0, mother, shift)

    def _prism(self, outline: Outline, length: float) -> Any:
        name = f"prism_{next(self._numbers)}"
        if outline.round:
            return g4.G4Tubs(name, 0, outline.radius, length / 2, 0, _FULL_TURN)
        return g4.G4Box(name, outline.half_width, outline.half_height, length / 2)

    def _add_stack(self, stack: StackGeometry, around: Tube, angle: float, mother: Any) -> Any:
        """Place the slabs in a body of the shield's material, of which they leave the shield."""
        solid = self._prism(stack.outer, stack.far - stack.near)
        body = self._logical("stack", solid, around.material)
        self._place(body, mother, self._shape(around, angle)[1])
        for slab in stack.slabs:
            name = f"sheet_{slab.sheet}_{slab.name}"
            name = f"channel_{slab.channel.number}" if slab.channel else name
            solid = self._prism(stack.outline, slab.far - slab.near)
            self.slabs.append(self._logical(name, solid, slab.material))
            middle = g4.G4ThreeVector(0, 0, (slab.near + slab.far - stack.near - stack.far) / 2)
            self._place(self.slabs[-1], body, g4.G4Transform3D(g4.G4RotationMatrix(), middle))
        return body

    def _without(self, solid: Any, tube: Tube, angle: float) -> Any:
        self._kept.append(solid)
        return g4.G4SubtractionSolid(f"cut_{next(self._numbers)}", solid, *self._shape(tube, angle))

    def _add_chamber(self, geometry: Geometry, chamber: Shell, world: Any) -> Any:
        ball = g4.G4Orb("ball", chamber.outer)
        for tube in geometry.tubes:
            if tube.closest < chamber.outer < tube.farthest:
                ball = self._without(ball, tube, geometry.angle)
        vacuum = self._logical("vacuum", ball, VACUUM)
        self._place(vacuum, world, g4.G4Transform3D())
        wall = g4.G4Sphere("shell", chamber.inner, chamber.outer, 0, _FULL_TURN, 0, np.pi)
        if chamber.port:
            port = Tube("port", VACUUM, 0.0, chamber.outer + 1, chamber.port)
            wall = self._without(wall, port, geometry.angle)
        self._place(self._logical("chamber", wall, chamber.material), vacuum, g4.G4Transform3D())
        return vacuum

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
        """Return the world as GDML."""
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
