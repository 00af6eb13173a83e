"""Which parts share space, and which of them stand in vacuum.

A half plane from the line of sight cuts every part on that line in a rectangle, so the parts are
compared azimuth by azimuth.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.setup.geometry import Geometry, Shell, Tube, axes
from bremsfit.setup.outline import Outline

_TOUCHING = 1e-7
_MEND = "move or resize one of them"
# Between two of these, a circle of 1 m in diameter leaves its chord by 5 um.
_AZIMUTHS = np.linspace(0, 2 * np.pi, 720, endpoint=False)
_THIRDS = 50  # Each keeps 2/3 of a segment, so 1 m ends as 2 nm.


def find_overlap(geometry: Geometry) -> str | None:
    """Describe the first two parts that share space, if any do, and say what to do."""
    return next(_overlaps(geometry), None)


def medium(geometry: Geometry, tube: Tube) -> Literal["vacuum", "air", "both"]:
    """Say what a part on the line of sight stands in."""
    chamber, pipe = geometry.chamber, geometry.vacuum_tube
    if not chamber:
        return "air"
    if pipe and tube.radius <= pipe.bore + _TOUCHING and tube.far <= pipe.far + _TOUCHING:
        return "vacuum"
    pieces = _pieces(geometry, tube)
    if not _passes(chamber, chamber.thickness, pieces).any():
        return "vacuum"
    piped = pipe and tube.bore < pipe.bore - _TOUCHING and tube.near < pipe.far - _TOUCHING
    return "both" if piped or _enters(chamber, pieces) else "air"


def _overlaps(geometry: Geometry) -> Iterator[str]:
    chamber, pipe, target = geometry.chamber, geometry.vacuum_tube, geometry.envelope
    magnet = geometry.magnet.body if geometry.magnet else None
    parts = [*geometry.tubes, *([magnet] if magnet else [])]
    for first, second in itertools.combinations(parts, 2):
        if _shared(first, second).size:
            yield f"{_place(first)} overlaps {_place(second)}; {_MEND}"
    if chamber and pipe:
        if pipe.radius >= chamber.inner:
            yield "the tube is as wide as the chamber; make its inner_diameter smaller"
        beyond = replace(pipe, near=pipe.far, far=pipe.far + chamber.farthest, hole=None)
        if _enters(chamber, _pieces(geometry, beyond)):
            yield (
                f"the tube's end ({pipe.far:g} mm) is not clear of {_wall(geometry, chamber)}; "
                "give its end as a distance from the source"
            )
    for tube in parts:
        if chamber and _cuts_wall(geometry, chamber, tube):
            yield f"{_place(tube)} overlaps {_wall(geometry, chamber)}; {_MEND}"
        if target and _cuts_target(tube, target, geometry):
            yield f"{_place(tube)} overlaps the target; {_MEND}"
        if not tube.hole and tube.near < -_TOUCHING:
            yield f"{_place(tube)} overlaps the source; {_MEND}"
        if chamber and pipe and not (tube is magnet and _around_tube(geometry)):
            outside = _passes(chamber, chamber.thickness, _pieces(geometry, tube, pipe))
            if outside.any():
                yield (
                    f"{_place(tube)} overlaps the tube (diameter {2 * pipe.bore:g} to "
                    f"{2 * pipe.radius:g} mm, up to {pipe.far:g} mm); make it fit inside the tube "
                    "or around it, or move it"
                )
    if magnet and medium(geometry, magnet) == "both" and not _around_tube(geometry):
        yield (
            f"{_place(magnet)} stands partly in the chamber's vacuum and partly in air; "
            "move it into one of them"
        )
    if chamber and target and chamber.depth(_corners(target, _AZIMUTHS)).max() > _TOUCHING:
        size = "nearest at" if chamber.prism else "inner radius"
        yield f"the target overlaps the chamber wall ({size} {chamber.inner:g} mm); {_MEND}"


def _place(tube: Tube) -> str:
    return f"{tube.name} ({tube.near:g} to {tube.far:g} mm)"


def _wall(geometry: Geometry, chamber: Shell) -> str:
    if not chamber.prism:
        return f"the chamber wall (radius {chamber.inner:g} to {chamber.outer:g} mm)"
    near = float(chamber.way_to(0, np.zeros(3), geometry.sight))
    return f"the chamber wall ({near:g} to {geometry.chamber_exit:g} mm on the line of sight)"


def _around_tube(geometry: Geometry) -> bool:
    """Whether the vacuum tube goes through the whole of the magnet's gap, outside the chamber."""
    chamber, pipe, magnet = geometry.chamber, geometry.vacuum_tube, geometry.magnet
    return bool(
        chamber
        and pipe
        and magnet
        and magnet.gap.outline.margin(pipe.outline) > -_TOUCHING
        and magnet.far < pipe.far + _TOUCHING
        and not _enters(chamber, _pieces(geometry, magnet.body))
    )


def _shared(*tubes: Tube) -> Floats:
    """Return the space that all of some tubes fill: rows of (azimuth, inner, outer, near, far)."""
    near, far = max(tube.near for tube in tubes), min(tube.far for tube in tubes)
    if far - near <= _TOUCHING:
        return np.empty((0, 5))
    # What sticks out furthest is a corner or the middle of a side, so those azimuths are added.
    own = [
        tube.turn + math.atan2(y * each.half_height, x * each.half_width)
        for tube in tubes
        for each in filter(None, (tube.outline, tube.hole))
        for x, y in itertools.product((-1, 0, 1), repeat=2)
    ]
    azimuth = np.r_[_AZIMUTHS, own]
    inner, outer = zip(*(tube.radii(azimuth) for tube in tubes), strict=True)
    columns = np.broadcast_arrays(azimuth, np.max(inner, axis=0), np.min(outer, axis=0), near, far)
    return np.asarray(np.column_stack(columns)[columns[2] - columns[1] > _TOUCHING])


def _pieces(geometry: Geometry, *tubes: Tube) -> Floats:
    """Return the corners of what some tubes share, by (corner, azimuth, coordinate).

    The first corner is the nearest to the origin, and the next two are its neighbours.
    """
    azimuth, inner, outer, near, far = _shared(*tubes).T
    across = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    corners = [np.c_[r[:, None] * across, z] for z in (near, far) for r in (inner, outer)]
    return np.asarray(np.array(corners) @ geometry.frame)


def _passes(chamber: Shell, depth: float, pieces: Floats) -> Flags:
    """Return which pieces go beyond a depth in the wall. That is greatest at a corner."""
    return np.asarray(chamber.depth(pieces).max(axis=0) > depth + _TOUCHING)


def _enters(chamber: Shell, pieces: Floats) -> bool:
    """Whether some of the pieces are within the chamber's outer surface.

    The depth is convex and falls towards the origin. So it is least on one of the two sides at
    the nearest corner, where a ternary search finds it.
    """
    pieces = pieces[:, np.linalg.norm(pieces[0], axis=-1) < chamber.farthest - _TOUCHING]
    start, end = pieces[[0, 0]], pieces[[1, 2]]
    for _ in range(_THIRDS if pieces.size else 0):
        if chamber.depth(start).min() < chamber.thickness - _TOUCHING:
            return True
        first, second = (2 * start + end) / 3, (start + 2 * end) / 3
        rising = (chamber.depth(first) < chamber.depth(second))[..., None]
        start, end = np.where(rising, start, first), np.where(rising, second, end)
    return False


def _cuts_wall(geometry: Geometry, chamber: Shell, tube: Tube) -> bool:
    if tube.farthest <= chamber.inner or tube.closest >= chamber.farthest:
        return False
    pieces = _pieces(geometry, tube, replace(tube, hole=Outline.circle(chamber.port)))
    return _enters(chamber, pieces[:, _passes(chamber, 0, pieces)])


def _corners(target: Tube, azimuth: Floats) -> Floats:
    """Return points on the rims of the target's two faces, and their centres."""
    rim = target.radius * np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth])
    face = np.vstack([rim, np.zeros(3)])
    return np.vstack([face, face + np.array([0, 0, target.far])])


def _cuts_target(tube: Tube, target: Tube, geometry: Geometry) -> bool:
    """Test the chords of the target against a tube.

    The part of the target between the tube's faces is convex. So it meets the tube if some of it
    is within the tube's outline, and some of it is outside the hole.
    """
    if tube.closest >= target.farthest:
        return False
    points = _corners(target, _AZIMUTHS[::10]) @ axes(geometry.angle, tube.turn).T
    first, second = np.triu_indices(len(points), 1)
    start, step = points[first], points[second] - points[first]
    rise = np.where(np.abs(step[:, 2]) < 1e-15, 1e-15, step[:, 2])
    faces = np.array([[tube.near + _TOUCHING], [tube.far - _TOUCHING]])
    enter, leave = np.sort((faces - start[:, 2]) / rise, axis=0)
    enter, leave = np.maximum(enter, 0), np.minimum(leave, 1)
    between = enter < leave
    if not between.any():
        return False
    along = np.linspace(enter[between], leave[between], 33)[..., None]
    x, y, _ = (start[between] + along * step[between]).T
    outside_hole = not tube.hole or tube.hole.beyond(x, y).max() > _TOUCHING
    return bool(tube.outline.beyond(x, y).min() < -_TOUCHING and outside_hole)
