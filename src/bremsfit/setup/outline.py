"""The outline of a part or of its hole, as it is seen along the line of sight, in mm."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bremsfit.arrays import Floats


@dataclass(frozen=True)
class Outline:
    """A circle or a rectangle about an axis. The width lies in the x-z plane."""

    half_width: float
    half_height: float
    round: bool

    @classmethod
    def circle(cls, radius: float) -> Self:
        """Return a round outline."""
        return cls(radius, radius, round=True)

    def __str__(self) -> str:
        width, height = 2 * self.half_width, 2 * self.half_height
        return f"diameter {width:g} mm" if self.round else f"{width:g} mm wide, {height:g} mm high"

    @property
    def size(self) -> str:
        """Its diameter, or its width by its height."""
        height = "" if self.round else f" by {2 * self.half_height:g}"
        return f"{2 * self.half_width:g}{height} mm"

    def grown(self, margin: float) -> Self:
        """Return the outline with a margin all round it."""
        return type(self)(self.half_width + margin, self.half_height + margin, self.round)

    def scaled(self, factor: float) -> Self:
        """Return the outline some times as large."""
        return type(self)(self.half_width * factor, self.half_height * factor, self.round)

    @property
    def area(self) -> float:
        """In mm2."""
        return (math.pi if self.round else 4) * self.half_width * self.half_height

    @property
    def radius(self) -> float:
        """That of the smallest circle around it."""
        return self.half_width if self.round else math.hypot(self.half_width, self.half_height)

    @property
    def inradius(self) -> float:
        """That of the largest circle within it."""
        return min(self.half_width, self.half_height)

    def margin(self, inner: "Outline") -> float:
        """Return the least room around an outline within this one; negative if it sticks out."""
        if self.round:
            return self.radius - inner.radius
        return min(self.half_width - inner.half_width, self.half_height - inner.half_height)

    def beyond(self, x: Floats, y: Floats) -> Floats:
        """Return the margin by which it must grow to reach some points; negative inside it."""
        if self.round:
            return np.asarray(np.hypot(x, y) - self.radius)
        return np.asarray(np.maximum(abs(x) - self.half_width, abs(y) - self.half_height))

    def edge(self, azimuth: Floats) -> Floats:
        """Return its distances from the axis, at some azimuths from the direction of its width."""
        if self.round:
            return np.full_like(azimuth, self.radius)
        x, y = abs(np.cos(azimuth)), abs(np.sin(azimuth))
        return np.asarray(1 / np.maximum(x / self.half_width, y / self.half_height))
