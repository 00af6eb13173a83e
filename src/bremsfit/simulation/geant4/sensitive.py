"""The place and the size of each channel of a stack, in the Geant4 world."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.geant4.tree import extent_of, placement_of
from bremsfit.simulation.geant4.volumes import Volumes


@dataclass(frozen=True)
class Face:
    """The side from which a channel is read: its normal, pointing inwards, and its place on that.

    A volume's face is across its thinnest direction, and towards the source.
    """

    normal: Floats
    front: float
    area: float

    @classmethod
    def of(cls, volumes: Volumes, logical: Any) -> "Face":
        """Find the face of a volume that is placed once."""
        (low, high), (turn, shift) = extent_of(logical), placement_of(volumes.world, logical)
        across = int(np.argmin(high - low))
        centre, thickness = turn @ (low + high) / 2 + shift, float((high - low)[across])
        normal = turn[:, across] * (1 if turn[:, across] @ centre >= 0 else -1)
        area = logical.GetSolid().GetCubicVolume() / thickness
        return cls(normal, float(normal @ centre) - thickness / 2, area)
