"""The shapes of a setup, in mm and radians, free of the file's syntax."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.materials import AIR, VACUUM, Material
from bremsfit.setup.outline import Outline
from bremsfit.setup.stack import Channel, StackGeometry

_HALVINGS = 50  # These take 100 m to under a nanometre.


def axes(angle: float, turn: float = 0.0) -> Floats:
    """Return three unit vectors as rows: along a part's width, along its height, and its axis.

    The axis is at `angle` from +z towards +x, and the part is turned right-handedly about it.
    """
    sine, cosine = math.sin(angle), math.cos(angle)
    about_y = np.array([[cosine, 0.0, -sine], [0.0, 1.0, 0.0], [sine, 0.0, cosine]])
    sine, cosine = math.sin(turn), math.cos(turn)
    about_axis = np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])
    return np.asarray(about_axis @ about_y)


@dataclass(frozen=True)
class Tube:
    """A round or rectangular part from `near` to `far` along its axis, perhaps with a hole.

    It is turned about its axis by `turn`.
    """

    name: str
    material: Material
    near: float
    far: float
    outline: Outline
    hole: Outline | None = None
    turn: float = 0.0

    def __str__(self) -> str:
        hole = f", hole {self.hole.size}" if self.hole else ""
        size = f"{self.near:g} to {self.far:g} mm, {self.outline}"
        return f"{self.name}: {self.material}, {size}{hole}"

    @property
    def radius(self) -> float:
        """That of the smallest circle around it."""
        return self.outline.radius

    @property
    def bore(self) -> float:
        """The radius of the largest circle within its hole, or 0."""
        return self.hole.inradius if self.hole else 0.0

    @property
    def closest(self) -> float:
        """The least distance from the origin."""
        return math.hypot(max(self.near, 0.0), self.bore)

    @property
    def farthest(self) -> float:
        """The greatest distance from the origin."""
        return math.hypot(self.far, self.radius)

    def radii(self, azimuth: Floats) -> tuple[Floats, Floats]:
        """Return the distances from the axis at which it starts and ends, at some azimuths."""
        own = azimuth - self.turn
        return self.hole.edge(own) if self.hole else 0 * own, self.outline.edge(own)


@dataclass(frozen=True)
class Prism:
    """A box or a cylinder about the origin. Its axis is y if it is upright, and else at `angle`."""

    outline: Outline
    half_length: float
    angle: float = 0.0
    upright: bool = False

    @property
    def frame(self) -> Floats:
        """Its own `axes`."""
        return np.roll(axes(self.angle), 1 if self.upright else 0, axis=0)


@dataclass(frozen=True)
class Shell:
    """The chamber, with a port of radius `port` along the line of sight.

    Its inside is the `prism`, or else a sphere. `inner` is the least distance to its wall.
    """

    material: Material
    inner: float
    thickness: float
    port: float
    prism: Prism | None = None

    @property
    def outer(self) -> float:
        """The least distance from the origin to its outer surface."""
        return self.inner + self.thickness

    @property
    def farthest(self) -> float:
        """The greatest distance from the origin."""
        if not (prism := self.prism):
            return self.outer
        wall = self.thickness
        return math.hypot(prism.outline.grown(wall).radius, prism.half_length + wall)

    def depth(self, points: Floats) -> Floats:
        """Return how far points are beyond the inner surface. The function is convex."""
        if not (prism := self.prism):
            return np.asarray(np.linalg.norm(points, axis=-1) - self.inner)
        x, y, z = np.moveaxis(points @ prism.frame.T, -1, 0)
        return np.asarray(np.maximum(prism.outline.beyond(x, y), abs(z) - prism.half_length))

    def way_to(self, depth: float, starts: Floats, directions: Floats) -> Floats:
        """Return the lengths at which rays from inside the chamber reach a depth in its wall."""
        length = np.zeros(np.broadcast(starts, directions).shape[:-1])
        for step in self.farthest / 2.0 ** np.arange(_HALVINGS):
            length += step * (self.depth(starts + (length + step)[..., None] * directions) < depth)
        return length


@dataclass(frozen=True)
class Magnet:
    """A dipole with a uniform field along the height of its `gap`.

    The gap's material is air, but whatever of it lies in the vacuum is vacuum. `tesla` is None
    for an ideal magnet, which removes every charged particle that enters the gap.
    """

    gap: Tube
    tesla: float | None
    poles: Tube | None = None

    @property
    def near(self) -> float:
        """The distance at which the field starts."""
        return self.gap.near

    @property
    def far(self) -> float:
        """The distance at which the field ends."""
        return self.gap.far

    @property
    def body(self) -> Tube:
        """The block that the gap and the poles fill."""
        return replace(self.gap, outline=(self.poles or self.gap).outline)


@dataclass(frozen=True)
class Geometry:
    """Target discs along z, and tubes along the line of sight, of which the last is the crystal.

    Attributes
    ----------
    angle
        That of the line of sight, from +z towards +x. One from the laser's axis may be negative.
    stack
        With a stack, the last of the `tubes` is one that holds it.
    reflux
        For each disc, the share of electrons that its free surfaces turn back; None if not given.
    vacuum_tube
        Its wall, from the origin. Only what is outside the chamber is there.
    """

    target: tuple[Tube, ...]
    chamber: Shell | None
    tubes: tuple[Tube, ...]
    angle: float
    stack: StackGeometry | None = None
    reflux: tuple[float | None, ...] = ()
    magnet: Magnet | None = None
    vacuum_tube: Tube | None = None

    @property
    def crystal(self) -> Tube:
        """The volume whose deposits are scored."""
        return self.tubes[-1]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Those of the stack, if there is one."""
        return self.stack.channels if self.stack else ()

    @property
    def sight(self) -> Floats:
        """The unit vector along the line of sight."""
        return np.array([math.sin(self.angle), 0.0, math.cos(self.angle)])

    @property
    def frame(self) -> Floats:
        """Three unit vectors as rows: two across the line of sight, and the line of sight."""
        return axes(self.angle)

    @property
    def envelope(self) -> Tube | None:
        """The cylinder around all the layers of the target."""
        if not self.target:
            return None
        outline = Outline.circle(max(disc.radius for disc in self.target))
        return Tube("target", VACUUM if self.chamber else AIR, 0.0, self.target[-1].far, outline)

    @property
    def chamber_exit(self) -> float:
        """The distance at which the line of sight leaves the chamber's outer surface, or 0."""
        wall = self.chamber
        return float(wall.way_to(wall.thickness, np.zeros(3), self.sight)) if wall else 0.0

    @property
    def reach(self) -> float:
        """The radius of a sphere about the origin that holds every part."""
        others = self.chamber, self.vacuum_tube, self.magnet.body if self.magnet else None
        return max(part.farthest for part in (*self.target, *self.tubes, *others) if part)


@dataclass(frozen=True)
class GdmlGeometry:
    """A user's own Geant4 model, the name of its crystal volume, and its modules by name.

    Attributes
    ----------
    volumes, channels
        For a stack, in place of the crystal: the names of the volumes that are read, and what they
        are. Their areas and depths are not known until Geant4 has measured them.
    elements
        The atomic numbers along a stack's line of sight, once Geant4 has found them.
    """

    text: str
    crystal: str
    modules: tuple[tuple[str, str], ...] = ()
    volumes: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()
    elements: tuple[int, ...] = ()
