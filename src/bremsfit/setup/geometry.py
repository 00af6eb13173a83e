"""The shapes of a setup, in mm and radians, free of the file's syntax."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.materials import AIR, VACUUM, Material
from bremsfit.setup.stack import StackGeometry

_TOUCHING = 1e-7


@dataclass(frozen=True)
class Tube:
    """A disc or a tube, from `near` to `far` along its axis."""

    name: str
    material: Material
    near: float
    far: float
    radius: float
    bore: float = 0.0

    def __str__(self) -> str:
        size = f"{self.near:g} to {self.far:g} mm, diameter {2 * self.radius:g} mm"
        hole = f", hole {2 * self.bore:g} mm" if self.bore else ""
        return f"{self.name}: {self.material}, {size}{hole}"

    @property
    def closest(self) -> float:
        """The least distance from the origin."""
        return math.hypot(max(self.near, 0.0), self.bore)

    @property
    def farthest(self) -> float:
        """The greatest distance from the origin."""
        return math.hypot(self.far, self.radius)


@dataclass(frozen=True)
class Shell:
    """The chamber: a spherical shell with a port of radius `port` along the line of sight."""

    material: Material
    inner: float
    outer: float
    port: float


@dataclass(frozen=True)
class Geometry:
    """Target discs along z, and tubes along the line of sight, of which the last is the crystal.

    With a `stack`, that last tube is the smallest one around the stack.
    """

    target: tuple[Tube, ...]
    chamber: Shell | None
    tubes: tuple[Tube, ...]
    angle: float
    stack: StackGeometry | None = None

    @property
    def crystal(self) -> Tube:
        """The volume whose deposits are scored."""
        return self.tubes[-1]

    @property
    def sight(self) -> Floats:
        """The unit vector along the line of sight."""
        return np.array([math.sin(self.angle), 0.0, math.cos(self.angle)])

    @property
    def frame(self) -> Floats:
        """Three unit vectors as rows: two across the line of sight, and the line of sight."""
        across = [math.cos(self.angle), 0.0, -math.sin(self.angle)]
        return np.array([across, [0.0, 1.0, 0.0], self.sight])

    @property
    def envelope(self) -> Tube | None:
        """The cylinder around all the layers of the target."""
        if not self.target:
            return None
        radius = max(disc.radius for disc in self.target)
        return Tube("target", VACUUM if self.chamber else AIR, 0.0, self.target[-1].far, radius)

    @property
    def reach(self) -> float:
        """The radius of a sphere about the origin that holds every part."""
        parts = [tube.farthest for tube in (*self.target, *self.tubes)]
        return max(*parts, self.chamber.outer if self.chamber else 0.0)


@dataclass(frozen=True)
class GdmlGeometry:
    """A user's own Geant4 model, the name of its crystal volume, and its modules by name."""

    text: str
    crystal: str
    modules: tuple[tuple[str, str], ...] = ()


def find_overlap(geometry: Geometry) -> str | None:
    """Describe the first two parts that share space, if any do."""
    for first, second in itertools.combinations(geometry.tubes, 2):
        along = min(first.far, second.far) - max(first.near, second.near)
        across = min(first.radius, second.radius) - max(first.bore, second.bore)
        if along > _TOUCHING and across > _TOUCHING:
            return f"{_place(first)} overlaps {_place(second)}"
    chamber, target = geometry.chamber, geometry.envelope
    for tube in geometry.tubes:
        if chamber and _cuts_wall(tube, chamber):
            return (
                f"{_place(tube)} overlaps the chamber wall "
                f"(radius {chamber.inner:g} to {chamber.outer:g} mm)"
            )
        if target and _cuts_target(tube, target, geometry.frame):
            return f"{_place(tube)} overlaps the target"
        if tube.bore == 0 and tube.near < -_TOUCHING:
            return f"{_place(tube)} overlaps the source"
    if chamber and target and target.farthest > chamber.inner:
        return f"the target overlaps the chamber wall (inner radius {chamber.inner:g} mm)"
    return None


def _place(tube: Tube) -> str:
    return f"{tube.name} ({tube.near:g} to {tube.far:g} mm)"


def _cuts_wall(tube: Tube, chamber: Shell) -> bool:
    if tube.radius <= chamber.port + _TOUCHING:
        return False
    closest = math.hypot(tube.near, max(tube.bore, chamber.port))
    return closest < chamber.outer - _TOUCHING and tube.farthest > chamber.inner + _TOUCHING


def _cuts_target(tube: Tube, target: Tube, frame: Floats) -> bool:
    """Test the chords of the target against a tube.

    The part of the target between the tube's faces is convex, so its distances from the line of
    sight fill an interval, which either meets the tube's range of radii or does not.
    """
    if tube.closest >= target.farthest:
        return False
    turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    rim = target.radius * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    face = np.vstack([rim, np.zeros(3)])
    points = np.vstack([face, face + np.array([0, 0, target.far])]) @ frame.T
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
    radii = np.linalg.norm((start[between] + along * step[between])[..., :2], axis=-1)
    return bool(radii.min() < tube.radius - _TOUCHING and radii.max() > tube.bore + _TOUCHING)
