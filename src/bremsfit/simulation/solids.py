"""Where straight lines enter and leave simple solids."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.directions import dot

_Span: TypeAlias = tuple[Floats, Floats]


@dataclass(frozen=True)
class Solid:
    """A simple solid, as Geant4 has it.

    Attributes
    ----------
    sizes
        A disc's radius and half length, a box's three half lengths, or a shell's two radii.
    turn, shift
        A point in the solid's own frame is point @ turn + shift.
    """

    kind: Literal["disc", "box", "shell"]
    sizes: tuple[float, ...]
    turn: Floats
    shift: Floats
    material: int

    def spans(self, position: Floats, direction: Floats) -> list[_Span]:
        """Return the distances at which lines enter it and leave it, once for each passage."""
        at, to = position @ self.turn + self.shift, direction @ self.turn
        if self.kind == "shell":
            (enter, leave), (first, last) = (_in_ball(at, to, radius) for radius in self.sizes)
            return [(first, enter), (leave, last)]
        if self.kind == "box":
            spans = [_in_slab(at[:, k], to[:, k], half) for k, half in enumerate(self.sizes)]
        else:
            radius, half = self.sizes
            spans = [_in_ball(at[:, :2], to[:, :2], radius), _in_slab(at[:, 2], to[:, 2], half)]
        starts, ends = zip(*spans, strict=True)
        return [(np.max(starts, axis=0), np.min(ends, axis=0))]


def _in_ball(at: Floats, to: Floats, radius: float) -> _Span:
    """Solve |at + t to| = radius. A line that misses gets its nearest point twice."""
    square, along = dot(to, to).clip(1e-24), dot(at, to)
    half = np.sqrt((along**2 + square * (radius**2 - dot(at, at))).clip(0))
    return (-along - half) / square, (half - along) / square


def _in_slab(at: Floats, to: Floats, half: float) -> _Span:
    rise = np.where(abs(to) < 1e-12, 1e-12, to)
    return -at / rise - half / abs(rise), -at / rise + half / abs(rise)
