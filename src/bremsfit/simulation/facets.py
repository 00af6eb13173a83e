"""Whether the triangles of a tessellated solid enclose it, and face outwards."""

import numpy as np

from bremsfit.arrays import Floats

_POINTS = 100
# As a share of a triangle's size. It is far over the rounding, and far under a wall's thickness.
_JUST_BEHIND = 1e-7
# A crack between two triangles changes the winding number by much less than this.
_TOLERANCE = 0.1


def winding_numbers(triangles: Floats, points: Floats) -> Floats:
    """Return the solid angle of a surface over 4 pi: 1 in a closed body, and 0 outside it.

    `triangles` is by (triangle, corner, axis). A triangle's solid angle is that of Van Oosterom and
    Strackee, IEEE Trans. Biomed. Eng. 30 (1983) 125.
    """

    def at(point: Floats) -> float:
        a, b, c = corners = np.moveaxis(triangles - point, 1, 0)
        la, lb, lc = np.sqrt(np.vecdot(corners, corners))
        below = la * lb * lc + np.vecdot(a, b) * lc + np.vecdot(b, c) * la + np.vecdot(c, a) * lb
        return float(np.arctan2(np.vecdot(a, np.cross(b, c)), below).sum() / (2 * np.pi))

    return np.array([at(point) for point in points])


def facets_fault(triangles: Floats) -> str | None:
    """Say what is wrong with a surface, and how to mend it.

    The points just behind the faces must be in the body once. Geant4's own test adds up the volume,
    and so misses one body of several that is inside out.
    """
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    evenly = (np.arange(_POINTS) + 0.5) / _POINTS * areas.sum()
    chosen = np.unique(np.searchsorted(np.cumsum(areas), evenly))
    steps = _JUST_BEHIND * normals[chosen] / np.sqrt(areas[chosen, None])
    winding = winding_numbers(triangles, triangles[chosen].mean(axis=1) - steps)
    if (abs(winding - 1) < _TOLERANCE).all():
        return None
    whole = (abs(winding - winding.round()) < _TOLERANCE).all()
    if whole and winding.min() < 0.5:
        return (
            "is inside out: its facets face inwards, so Geant4 would not see it; flip its normals "
            "in your CAD program, or swap vertex1 and vertex3 in each facet"
        )
    if whole:
        return "holds bodies that overlap; join them in your CAD program, or make each a solid"
    return (
        "has a hole, or some of its facets face inwards, so Geant4 would see a wrong shape; "
        "repair the mesh in your CAD program"
    )
