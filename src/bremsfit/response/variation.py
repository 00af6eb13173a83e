"""What an error that a setup states does to its response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from bremsfit.arrays import Floats

# A bend is judged in this many bands of the data, since one bin is too noisy to show it.
_BANDS = 8
# It is dropped if its mean square, in standard errors, is under this. Pure noise gives about 1.
_NOISE = 2.0
# The least error of a band, as a share of it, for tables that state none.
_LEAST_ERROR = 1e-3


class _Tabulated(Protocol):
    @property
    def nodes(self) -> Floats: ...


_Side = TypeVar("_Side", bound=_Tabulated, covariant=True)
_Table = TypeVar("_Table", bound=_Tabulated)


@dataclass(frozen=True)
class Variation(Generic[_Side]):
    """The response on the two sides of a quantity whose error the setup states.

    It moves all the nodes together. Sides that are `linear` are not compared with the centre.
    """

    name: str
    stated: str
    sigmas: float
    low: _Side
    high: _Side
    linear: bool = False

    @property
    def nodes(self) -> Floats:
        """The nodes that both sides have."""
        return np.intersect1d(self.low.nodes, self.high.nodes)

    def tables(self, centre: _Table) -> list[_Side | _Table]:
        """Return the two sides, and then the response itself if it can show a bend."""
        bends = not self.linear and np.isin(self.nodes, centre.nodes).all()
        return [self.low, self.high, centre] if bends else [self.low, self.high]

    def changes(self, values: Sequence[Floats], noise: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Return the slope and the bend for one sigma, as two rows; and the slope's own noise.

        At one sigma to either side the values change by bend +- slope. So the two rows, added in
        quadrature, give the root mean square of the two sides' changes. A beam that is too narrow
        and one that is too wide can both make the spectrum softer, which the slope alone misses.
        The bend is shrunk by the share of it that may be noise, as in James and Stein's estimator
        (Proc. Fourth Berkeley Symposium 1, 361, 1961).

        Parameters
        ----------
        values, noise
            For each of the `tables`: what it gives, and D such that D.T @ D is the covariance.
        """
        low, high, *centre = values
        rows = np.array([(high - low) / self.sigmas, 0 * low])
        if centre:
            bend = (low + high) / 2 - centre[0]
            bands = np.eye(_BANDS)[np.arange(len(low)) * _BANDS // len(low)]
            errors = np.vstack([noise[0] / 2, noise[1] / 2, noise[2], _LEAST_ERROR * centre[0]])
            variance = np.square(errors @ bands).sum(axis=0)
            squares = np.square(bend @ bands)[variance > 0] / variance[variance > 0]
            if squares.sum() > _NOISE * len(squares):
                # Sides that are nearer than one sigma lie where the quantity's range ends.
                rows[1] = (1 - _NOISE / squares.mean()) * bend / max(self.sigmas / 2, 1) ** 2
        return rows, np.concatenate(noise[:2]) / self.sigmas
