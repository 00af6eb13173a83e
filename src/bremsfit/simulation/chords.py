"""Where straight rays cross the parts, in the frame whose z axis is the line of sight."""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.geometry import Geometry, Shell, Tube
from bremsfit.simulation.directions import dot


def _within(start: Floats, direction: Floats, radius: float) -> tuple[Floats, Floats]:
    """Return the interval in which a ray is within `radius` of the origin (2 or 3 columns)."""
    square = np.maximum(dot(direction, direction), 1e-30)
    middle = -dot(start, direction) / square
    half = np.sqrt(np.maximum(middle**2 - (dot(start, start) - radius**2) / square, 0))
    return middle - half, middle + half


def cross_cylinder(start: Floats, direction: Floats, tube: Tube) -> tuple[Floats, Floats]:
    """Return where rays enter and leave a solid cylinder along z; they miss if enter >= leave."""
    rise = np.where(np.abs(direction[:, 2]) < 1e-15, 1e-15, direction[:, 2])
    first, second = (tube.near - start[:, 2]) / rise, (tube.far - start[:, 2]) / rise
    enter, leave = _within(start[:, :2], direction[:, :2], tube.radius)
    return np.maximum(enter, np.minimum(first, second)), np.minimum(
        leave, np.maximum(first, second)
    )


def _cross_tube(start: Floats, direction: Floats, tube: Tube) -> tuple[Floats, Floats]:
    enter, leave = cross_cylinder(start, direction, tube)
    enter = np.maximum(enter, 0)
    hole_in, hole_out = np.clip(_within(start[:, :2], direction[:, :2], tube.bore), enter, leave)
    length = np.maximum(leave - enter, 0) - (hole_out - hole_in)
    return np.where(hole_in <= enter, np.maximum(hole_out, enter), enter), np.maximum(length, 0)


def _cross_wall(start: Floats, direction: Floats, wall: Shell) -> tuple[Floats, Floats]:
    enter = np.maximum(_within(start, direction, wall.inner)[1], 0)
    leave = np.maximum(_within(start, direction, wall.outer)[1], 0)
    middle = start + direction * ((enter + leave) / 2)[:, None]
    in_port = (middle[:, 2] > 0) & (np.hypot(middle[:, 0], middle[:, 1]) < wall.port)
    return enter, np.where(in_port, 0, leave - enter)


def cross_parts(start: Floats, direction: Floats, geometry: Geometry) -> tuple[Floats, Floats]:
    """Return (distance to entry, length inside), one column a part: the wall if any, the tubes."""
    crossings = [_cross_wall(start, direction, geometry.chamber)] if geometry.chamber else []
    crossings += [_cross_tube(start, direction, tube) for tube in geometry.tubes]
    enter, length = zip(*crossings, strict=True)
    return np.column_stack(enter), np.column_stack(length)
