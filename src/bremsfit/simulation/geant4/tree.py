"""The tree of Geant4's volumes: what is placed in what, and where."""

from collections.abc import Iterator
from typing import Any

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError


def extent_of(logical: Any) -> tuple[Floats, Floats]:
    """Return the corners of the box around a volume, in its own axes."""
    low, high = g4.G4ThreeVector(), g4.G4ThreeVector()
    logical.GetSolid().BoundingLimits(low, high)
    return as_array(low), as_array(high)


def placement_of(world: Any, logical: Any) -> tuple[Floats, Floats]:
    """Return the matrix and the shift that take a volume's own axes to the world's."""
    name, places = str(logical.GetName()), list(_placements(world.GetLogicalVolume(), logical))
    if any(placed.IsReplicated() for chain in places for placed in chain):
        raise InputError(
            f"the volume {name!r} is repeated by a replica, a division or a parameterised volume; "
            "give the part that is read a volume of its own, and place it once with <physvol>"
        )
    if len(places) != 1:
        raise InputError(
            f"the volume {name!r} is placed {len(places)} times; name one that is placed once"
        )
    turn, shift = np.eye(3), np.zeros(3)
    for placed in places[0]:
        own = placed.GetObjectRotationValue()
        matrix = np.array([[getattr(own, row + to) for to in "xyz"] for row in "xyz"])
        turn, shift = matrix @ turn, matrix @ shift + as_array(placed.GetObjectTranslation())
    return turn, shift


def as_array(vector: Any) -> Floats:
    """Return the three numbers of a Geant4 vector."""
    return np.array([vector.x, vector.y, vector.z])


def daughters(logical: Any) -> list[Any]:
    """Return the physical volumes that are placed in a logical one."""
    return [logical.GetDaughter(i) for i in range(logical.GetNoDaughters())]


def descendants(logical: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield each physical volume below a logical one, once."""
    seen = set() if seen is None else seen
    for placed in daughters(logical):
        yield placed
        inner = placed.GetLogicalVolume()
        if inner.GetInstanceID() not in seen:
            seen.add(inner.GetInstanceID())
            yield from descendants(inner, seen)


def _placements(mother: Any, sought: Any) -> Iterator[list[Any]]:
    """Yield each chain of placements that leads to `sought`, innermost first."""
    for placed in daughters(mother):
        inner = placed.GetLogicalVolume()
        chains = (
            [[]] if inner.GetInstanceID() == sought.GetInstanceID() else _placements(inner, sought)
        )
        yield from ([*chain, placed] for chain in chains)
