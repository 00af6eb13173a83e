"""A user's GDML model in Geant4, and the faults that only the built model shows."""

import contextlib
import itertools
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, suggestion
from bremsfit.notices import Notice
from bremsfit.setup.gdml_names import MAIN_FILE, for_geant4, without_address
from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.facets import facets_fault
from bremsfit.simulation.geant4.physics import CUT_MM
from bremsfit.simulation.geant4.tree import as_array, daughters, descendants

_OVERLAP_TOLERANCE_MM = 1e-3
_OVERLAP_POINTS, _FILLING_POINTS = 1000, 100
# Among n parameterised copies, Geant4 makes n^3 / 6 tests for each point. This is a second or two.
_MOST_TESTS = 1e8


class Model:
    """A model that Geant4 has read.

    Attributes
    ----------
    world
        The top physical volume.
    read
        The logical volumes that are read: the crystal, or the channels of a stack.
    """

    def __init__(self, model: GdmlGeometry) -> None:
        self._parser, self._given = g4.G4GDMLParser(), for_geant4(model)
        self._parser.SetStripFlag(False)  # It would cut "NaI_50x50" down to "NaI_5".
        # Geant4 seeks modules in the working folder.
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            for file, text in self._given.files.items():
                Path(file).write_text(text, encoding="utf-8")
            self._parser.Read(MAIN_FILE, False)  # Validation would fetch the schema from the web.
        if (world := self._parser.GetWorldVolume()) is None:
            raise InputError('the model has no world; give it one <setup name="Default">')
        self.world, self._placed = world, list(descendants(world.GetLogicalVolume()))
        self.read = [self._named(name) for name in model.volumes or [model.crystal]]
        for placed in self._placed:
            (logical := placed.GetLogicalVolume()).SetName(without_address(str(logical.GetName())))
        if len({volume.GetInstanceID() for volume in self.read}) < len(self.read):
            raise InputError("two of its channels are one volume; name each volume once")
        if world.GetLogicalVolume().GetSolid().Inside(g4.G4ThreeVector()) != g4.kInside:
            raise InputError("the source is at the origin, which is outside the model's world")

    def _named(self, given: str) -> Any:
        """Find a volume by its own name or by that of its placement, with or without an address."""
        by_placement = [(str(each.GetName()), each.GetLogicalVolume()) for each in self._placed]
        by_volume = [(str(logical.GetName()), logical) for _, logical in by_placement]
        wanted = without_address(given)
        tests: list[Callable[[str], object]] = [
            lambda name: name == given != wanted,
            lambda name: without_address(name) == wanted,
            # A short address, such as 0x1, looks like a size. So it is tried last.
            re.compile(rf"{re.escape(wanted)}0x[0-9a-f]+").fullmatch,
        ]
        for fits, listed in itertools.product(tests, (by_volume, by_placement)):
            found = {logical.GetInstanceID(): logical for name, logical in listed if fits(name)}
            if len(found) > 1:
                raise InputError(
                    f"the model has several volumes named {wanted!r}; rename the one you mean"
                )
            if found:
                return found.popitem()[1]
        names = sorted({without_address(name) for name, _ in by_volume + by_placement})
        hint = suggestion(wanted, names) or f"; it has {', '.join(names[:12])}"
        raise InputError(f"the model has no volume {given!r}{hint}")

    def examine(self) -> Iterator[Notice]:
        """Refuse what Geant4 would simulate wrongly, and yield the doubts that remain."""
        for name in self._given.meshes:
            solid = g4.G4SolidStore.GetInstance().GetSolid(name, False)
            if solid and (fault := facets_fault(_triangles(solid))):
                raise InputError(f"the tessellated solid {without_address(name)!r} {fault}")
        for logical in self.read:
            yield from _of_daughters(logical)
        repeated = {v.GetLogicalVolume().GetInstanceID() for v in self._placed if v.IsReplicated()}
        for placed in self._placed:
            mother = placed.GetMotherLogical()  # The solid of a copy need not have its size.
            if mother.GetInstanceID() not in repeated and _leaves_a_gap(placed):
                raise InputError(
                    f"the replicas of {_name_in(placed)!r} do not fill {str(mother.GetName())!r}, "
                    "and Geant4 needs them to; check their number, width and offset"
                )
        if volume := first_overlap(self.world):
            raise InputError(
                f"the volume {volume!r} overlaps another or sticks out of its mother; mend it"
            )
        if many := [_name_in(placed) for placed in self._placed if not _overlap_points(placed)]:
            yield Notice(
                "gdml-overlaps-untested",
                f"the volume {many[0]!r} has too many copies to be tested for overlaps",
                "check yourself that they do not overlap, or place them with <physvol> in a <loop>",
            )
        if regions := self._given.regions:
            yield Notice(
                "gdml-regions-dropped",
                f"the model's own regions ({', '.join(regions)}) are left out, with their cuts and "
                f"limits: the production cut is {CUT_MM:g} mm everywhere",
                "check that your model does not rely on them",
                inline=False,
            )


def first_overlap(world: Any) -> str | None:
    """Name a volume that overlaps a sister or sticks out of its mother."""
    for placed in descendants(world.GetLogicalVolume()):
        if placed.CheckOverlaps(_overlap_points(placed), _OVERLAP_TOLERANCE_MM, False, 1):
            return _name_in(placed)
    return None


def _leaves_a_gap(placed: Any) -> bool:
    """Whether a volume is a replica that misses some of its mother. Tracks would stick there."""
    if not placed.IsReplicated() or placed.IsParameterised():
        return False
    navigation, solid = g4.G4ReplicaNavigation(), placed.GetMotherLogical().GetSolid()

    def holds(copy: int, point: Any) -> bool:
        local = g4.G4ThreeVector(point)
        navigation.ComputeTransformation(copy, placed, local)
        return bool(navigation.Inside(placed, copy, local) != g4.kOutside)

    points = (solid.GetPointOnSurface() for _ in range(_FILLING_POINTS))
    return not all(any(holds(n, at) for n in range(placed.GetMultiplicity())) for at in points)


def _overlap_points(placed: Any) -> int:
    copies = placed.GetMultiplicity() if str(placed.GetName()).endswith("_param") else 1
    return min(_OVERLAP_POINTS, int(6 * _MOST_TESTS / copies**3))


def _name_in(placed: Any) -> str:
    return str(placed.GetLogicalVolume().GetName())


def _of_daughters(logical: Any) -> Iterator[Notice]:
    """What is placed in a volume that is read takes its place, and is not scored."""
    name, inside = str(logical.GetName()), daughters(logical)
    if inside and inside[0].IsReplicated():
        raise InputError(
            f"the volume {name!r} is cut into copies of {_name_in(inside[0])!r}, in which deposits "
            "are not scored; describe the part that is read as one volume"
        )
    if inside:
        yield Notice(
            "gdml-daughters-not-scored",
            f"the volume {name!r} holds other volumes, such as {_name_in(inside[0])!r}, and "
            "deposits in those are not scored",
            "check that you have named the volume that is read, and not its housing",
        )


def _triangles(solid: Any) -> Floats:
    """Return a tessellated solid's faces, by (triangle, corner, axis)."""
    triangles = []
    for facet in map(solid.GetFacet, range(solid.GetNumberOfFacets())):
        first, *others = (as_array(facet.GetVertex(i)) for i in range(facet.GetNumberOfVertices()))
        triangles += [(first, *pair) for pair in itertools.pairwise(others)]
    return np.reshape(triangles, (-1, 3, 3))
