"""What an error that a setup states does to its response."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from bremsfit.arrays import Floats


class _Tabulated(Protocol):
    @property
    def nodes(self) -> Floats: ...


_Side = TypeVar("_Side", bound=_Tabulated, covariant=True)


@dataclass(frozen=True)
class Variation(Generic[_Side]):
    """The response on the two sides of a quantity whose error the setup states.

    It moves all the nodes together: one sigma changes the table by (high - low) / sigmas.
    """

    name: str
    stated: str
    sigmas: float
    low: _Side
    high: _Side

    @property
    def nodes(self) -> Floats:
        """The nodes that both sides have."""
        return np.intersect1d(self.low.nodes, self.high.nodes)
