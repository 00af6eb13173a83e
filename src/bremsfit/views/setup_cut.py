"""A setup of parts, cut in the plane of the target's normal and the line of sight."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from bremsfit.arrays import Floats
from bremsfit.files.figures import BLUE, GREY, SKY
from bremsfit.setup.geometry import Geometry, Magnet, Shell, Tube, axes
from bremsfit.setup.materials import AIR, VACUUM

COLOURS = [colormaps["tab20"](i) for i in (8, 4, 10, 12, 16, 2, 0, 9, 5, 11, 13, 17, 3, 14)]
MEDIA = {AIR.name: "#DFEAF2", VACUUM.name: "white"}
_DIRECTIONS = 2001  # Enough for the corners of a box to look sharp.


@dataclass(frozen=True)
class Piece:
    """A polygon in (z, x). Pieces with the same label share a line of the legend."""

    corners: Floats
    style: dict[str, Any]
    label: str = ""


def in_plane(angle: float) -> Floats:
    """Return the matrix that takes rows of (along, across) an axis at `angle` to (z, x)."""
    return axes(angle)[::-2, ::-2]


def title_of(tube: Tube) -> str:
    """Return a part's name as the user gave it."""
    return (tube.name[7:-1] if tube.name.startswith("layer '") else tube.name)[:40].lstrip("_")


def pieces(geometry: Geometry) -> Iterator[Piece]:
    """Yield all that the plane cuts, from the bottom of the drawing to its top."""
    if pipe := geometry.vacuum_tube:
        label = f"tube: {pipe.material}, {pipe.radius - pipe.bore:g} mm"
        yield from _sides(pipe, geometry.angle, {"color": "0.25", "linewidth": 0.6}, label)
        bore = _rectangle(0, pipe.far, -pipe.bore, pipe.bore, geometry.angle)
        yield Piece(bore, {"color": MEDIA[VACUUM.name], "linewidth": 0, "zorder": 0.9})
    if wall := geometry.chamber:
        yield from _chamber(geometry, wall)
    placed = [(disc, 0.0) for disc in geometry.target]
    placed += [(tube, geometry.angle) for tube in _tubes(geometry)]
    known: dict[str, tuple[dict[str, Any], str]] = {}
    for tube, angle in placed:
        own = SKY if tube.name in ("crystal", "sheets") else COLOURS[len(known) % len(COLOURS)]
        style = {"color": own, "linewidth": 0.8, "zorder": 1.1}
        if tube.material.name in MEDIA and own != SKY:
            style = {"facecolor": MEDIA[tube.material.name], "edgecolor": own, "linewidth": 0.4}
        yield from _sides(tube, angle, *known.setdefault(tube.name, (style, _label(tube))))
    if geometry.magnet:
        yield from _magnet(geometry.magnet, geometry.angle)


def _label(tube: Tube) -> str:
    size, hole = tube.far - tube.near, ""
    if tube.hole and tube.name in ("housing", "shield"):
        size = tube.outline.half_width - tube.hole.half_width
    elif tube.hole:
        hole = f", hole {tube.hole.size}"
    material = "" if tube.name == "sheets" else f"{tube.material}, "
    return f"{title_of(tube)}: {material}{size:g} mm{hole}"


def _rectangle(near: float, far: float, low: float, high: float, angle: float) -> Floats:
    corners = np.array([[near, low], [far, low], [far, high], [near, high]])
    return np.asarray(corners @ in_plane(angle))


def _sides(tube: Tube, angle: float, style: dict[str, Any], label: str) -> Iterator[Piece]:
    inner, outer = (float(radius[0]) for radius in tube.radii(np.zeros(1)))
    spans = [(inner, outer), (-outer, -inner)] if inner else [(-outer, outer)]
    for low, high in spans if inner < outer else ():
        yield Piece(_rectangle(tube.near, tube.far, low, high, angle), style, label)


def _tubes(geometry: Geometry) -> list[Tube]:
    """Return the parts on the line of sight, with a stack as its sheets and its shield."""
    if not (stack := geometry.stack):
        return list(geometry.tubes)
    sheets = Tube("sheets", stack.slabs[0].material, stack.near, stack.slabs[-1].far, stack.outline)
    tubes = [*geometry.tubes[:-1], sheets]
    if stack.shield:
        tubes.append(
            Tube("shield", stack.shield, stack.near, sheets.far, stack.outer, stack.outline)
        )
        tubes.append(replace(tubes[-1], near=sheets.far, far=stack.far, hole=None))
    return tubes


def _chamber(geometry: Geometry, wall: Shell) -> Iterator[Piece]:
    def surface(depth: float, port: float) -> Floats:
        """Go round a surface from one edge of a port to the other."""
        edges = np.outer([port, -port], geometry.frame[0])
        first, last = np.arctan2([port, -port], wall.way_to(depth, edges, geometry.sight))
        angles = geometry.angle + np.linspace(first, last + 2 * np.pi, _DIRECTIONS)
        rays = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
        return np.asarray(wall.way_to(depth, np.zeros(3), rays)[:, None] * rays[:, ::-2])

    yield Piece(surface(wall.thickness, 0), {"color": MEDIA[VACUUM.name], "linewidth": 0})
    corners = np.vstack([surface(wall.thickness, wall.port), surface(0, wall.port)[::-1]])
    label = f"chamber: {wall.material}, {wall.thickness:g} mm"
    yield Piece(corners, {"color": GREY, "linewidth": 0.4}, label)


def _magnet(magnet: Magnet, angle: float) -> Iterator[Piece]:
    field = "ideal" if magnet.tesla is None else f"{magnet.tesla:g} T along y"
    field += f", turned by {math.degrees(magnet.gap.turn):g}°" if magnet.gap.turn else ""
    style = {"facecolor": "none", "edgecolor": BLUE, "hatch": "xxxx", "linewidth": 0.6}
    yield from _sides(magnet.gap, angle, style, f"magnet: {field}")
    if poles := magnet.poles:
        yield from _sides(poles, angle, {"color": BLUE, "linewidth": 0}, f"poles: {poles.material}")
