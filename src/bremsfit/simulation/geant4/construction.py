"""Geant4's solids, materials and field for a setup of parts. Runs in the child process only."""

import itertools
import re
from dataclasses import replace
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.setup.geometry import Geometry, Magnet, Shell, Tube, axes
from bremsfit.setup.materials import AIR, VACUUM, Material
from bremsfit.setup.outline import Outline
from bremsfit.setup.overlaps import medium
from bremsfit.setup.stack import StackGeometry
from bremsfit.simulation.unfolding import Unfolding

_FULL_TURN = 2 * np.pi
# A solid that makes a hole is this much longer, as Geant4 is unsure of faces that coincide.
_THROUGH_MM = 1
# A particle that moves at right angles to the field in vacuum circles for ever, and Geant4's test
# for loopers misses it. So a track ends in the gap if it is this many times the setup's reach.
_LONGEST_TRACK = 10


class Construction:
    """Builds the volumes that `Volumes` names, and keeps all that Geant4 refers to."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._kept: list[Any] = []
        self._materials: dict[Material, Any] = {}
        self._numbers = itertools.count(1)
        self.slabs: list[Any] = []
        half = 1.2 * geometry.reach + 100
        air = self._logical("world", g4.G4Box("world", half, half, half), AIR)
        self.world = self._place(air, None, g4.G4Transform3D())
        inside = self._add_chamber(geometry.chamber, air) if geometry.chamber else air
        self.target = self._add_target(geometry.envelope, inside) if geometry.envelope else []
        for tube in geometry.tubes:
            mother = inside if medium(geometry, tube) == "vacuum" else air
            if geometry.stack and tube is geometry.crystal:
                self.crystal = self._add_stack(geometry.stack, tube, mother)
            else:
                self.crystal = self._add_tube(tube, geometry.angle, mother)
        self.magnet = self._add_magnet(geometry.magnet, inside, air) if geometry.magnet else []
        self.unfolding, self.rod = Unfolding.of(geometry, half), None
        if unfolding := self.unfolding:
            solid = self._prism(Outline.circle(unfolding.radius), 2 * unfolding.half_length)
            transform = g4.G4Transform3D(g4.G4RotationMatrix(), g4.G4ThreeVector(*unfolding.centre))
            logical = self._logical("unfolded_foil", solid, unfolding.foil.material)
            self.rod = self._place(logical, air, transform)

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

    def _logical(self, name: str, solid: Any, material: Material) -> Any:
        logical = g4.G4LogicalVolume(solid, self._material(material), name)
        self._kept += [solid, logical]
        return logical

    def _place(self, logical: Any, mother: Any, transform: Any) -> Any:
        placed = g4.G4PVPlacement(transform, logical, f"{logical.GetName()}_at", mother, False, 0)
        self._kept += [placed, transform]
        return placed

    def _prism(self, outline: Outline, length: float, bore: float = 0.0) -> Any:
        name = f"prism_{next(self._numbers)}"
        if outline.round:
            return g4.G4Tubs(name, bore, outline.radius, length / 2, 0, _FULL_TURN)
        return g4.G4Box(name, outline.half_width, outline.half_height, length / 2)

    def _joined(self, kind: Any, solid: Any, other: Any, transform: Any) -> Any:
        """Return the union or the difference of two solids."""
        self._kept += [solid, other, transform]
        return kind(f"boolean_{next(self._numbers)}", solid, other, transform)

    def _without(self, solid: Any, other: Any, transform: Any = None) -> Any:
        return self._joined(g4.G4SubtractionSolid, solid, other, transform or g4.G4Transform3D())

    def _shape(self, tube: Tube, angle: float, shift: float = 0.0) -> tuple[Any, Any]:
        """Return a tube's solid, and the transform that lays it along an axis at `angle`."""
        length, middle = tube.far - tube.near, (tube.far + tube.near) / 2 + shift
        if tube.hole and not (tube.hole.round and tube.outline.round):
            hole = self._prism(tube.hole, length + 2 * _THROUGH_MM)
            solid = self._without(self._prism(tube.outline, length), hole)
        else:
            solid = self._prism(tube.outline, length, tube.bore)
        rotation = g4.G4RotationMatrix()
        rotation.rotateZ(tube.turn)
        rotation.rotateY(angle)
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

    def _add_target(self, envelope: Tube, mother: Any) -> list[Any]:
        discs, shift = self._geometry.target, 0.0
        if any(disc.radius != envelope.radius for disc in discs):
            mother, shift = self._add_tube(envelope, 0.0, mother), -envelope.far / 2
        return [self._add_tube(disc, 0.0, mother, shift) for disc in discs]

    def _add_stack(self, stack: StackGeometry, around: Tube, mother: Any) -> Any:
        """Place the slabs in a body of the shield's material, of which they leave the shield."""
        solid, transform = self._shape(replace(around, outline=stack.outer), self._geometry.angle)
        body = self._logical("stack", solid, around.material)
        self._place(body, mother, transform)
        for slab in stack.slabs:
            name = f"sheet_{slab.sheet}_{slab.name}"
            name = f"channel_{slab.channel.number}" if slab.channel else name
            solid = self._prism(stack.outline, slab.far - slab.near)
            self.slabs.append(self._logical(name, solid, slab.material))
            middle = g4.G4ThreeVector(0, 0, (slab.near + slab.far - stack.near - stack.far) / 2)
            self._place(self.slabs[-1], body, g4.G4Transform3D(g4.G4RotationMatrix(), middle))
        return body

    def _body(self, chamber: Shell, depth: float) -> Any:
        """Return the solid that fills the chamber up to a depth in its wall."""
        if not (prism := chamber.prism):
            return g4.G4Orb(f"ball_{next(self._numbers)}", chamber.inner + depth)
        solid = self._prism(prism.outline.grown(depth), 2 * (prism.half_length + depth))
        rotation = g4.G4RotationMatrix()
        rotation.rotateX(np.pi / 2 * prism.upright)
        rotation.rotateY(prism.angle)
        # The turn is in the solid, so that what stands in the vacuum has the world's axes. GDML
        # can write a turned solid only as the second of a pair.
        core = g4.G4Orb(f"core_{next(self._numbers)}", chamber.inner / 2)
        transform = g4.G4Transform3D(rotation, g4.G4ThreeVector())
        return self._joined(g4.G4UnionSolid, core, solid, transform)

    def _add_chamber(self, chamber: Shell, air: Any) -> Any:
        """Add the vacuum, the chamber's wall and the vacuum tube, and return the vacuum."""
        geometry, here = self._geometry, g4.G4Transform3D()
        space = outside = self._body(chamber, chamber.thickness)
        if pipe := geometry.vacuum_tube:
            bore = replace(pipe, outline=Outline.circle(pipe.bore), hole=None)
            space = self._joined(g4.G4UnionSolid, space, *self._shape(bore, geometry.angle))
            solid, transform = self._shape(pipe, geometry.angle)
            solid = self._without(solid, outside, transform.inverse())
            self._place(self._logical("tube", solid, pipe.material), air, transform)
        for tube in geometry.tubes:
            if medium(geometry, tube) == "both":
                space = self._without(space, *self._shape(tube, geometry.angle))
        vacuum = self._logical("vacuum", space, VACUUM)
        self._place(vacuum, air, here)
        if chamber.prism:
            wall = self._without(outside, self._body(chamber, 0))
        else:
            wall = g4.G4Sphere("shell", chamber.inner, chamber.outer, 0, _FULL_TURN, 0, np.pi)
        if chamber.port:
            far = chamber.farthest + _THROUGH_MM
            port = Tube("port", VACUUM, 0.0, far, Outline.circle(chamber.port))
            wall = self._without(wall, *self._shape(port, geometry.angle))
        self._place(self._logical("chamber", wall, chamber.material), vacuum, here)
        return vacuum

    def _add_magnet(self, magnet: Magnet, vacuum: Any, air: Any) -> list[Any]:
        """Add the poles and the gap with its field, and return the gap's volumes."""
        geometry, gap, pipe = self._geometry, magnet.gap, self._geometry.vacuum_tube
        where, empty = medium(geometry, magnet.body), replace(gap, material=VACUUM)
        parts = [(empty, vacuum) if where == "vacuum" else (gap, air)]
        if pipe and where == "both":
            bore = replace(empty, outline=Outline.circle(pipe.bore))
            parts = [(replace(gap, hole=pipe.outline), air), (bore, vacuum)]
        if magnet.poles:
            self._add_tube(magnet.poles, geometry.angle, parts[0][1])
        volumes = [self._add_tube(tube, geometry.angle, mother) for tube, mother in parts]
        if magnet.tesla:
            vector = magnet.tesla * g4.tesla * axes(geometry.angle, gap.turn)[1]
            field = g4.G4UniformMagField(g4.G4ThreeVector(*vector))
            manager = g4.G4FieldManager(field)
            limits = g4.G4UserLimits("magnet")
            limits.SetUserMaxTrackLength(_LONGEST_TRACK * geometry.reach)
            self._kept += [field, manager, limits]
            for volume in volumes:
                volume.SetFieldManager(manager, True)
                volume.SetUserLimits(limits)
        return volumes
