"""`Calibration`: from a digitiser's channels to keV."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive


@dataclass(frozen=True)
class Calibration:
    """keV = c0 + c1 x channel + c2 x channel^2 + ..., at the centre of a channel.

    Attributes
    ----------
    coefficients, covariance
        c0, c1, ..., and their covariance matrix, which is empty if the errors are unknown.
    """

    coefficients: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, self.coefficients)) or not any(self.coefficients[1:]):
            raise InputError("the gain must be a number other than zero, and the offset a number")

    @classmethod
    def from_gain(
        cls, gain: float, offset: float = 0.0, *, gain_error: float = 0.0, offset_error: float = 0.0
    ) -> Self:
        """Make a linear calibration: keV per channel, and keV at channel zero, with errors."""
        require_positive("gain error", gain_error, zero=True, below=abs(gain) or math.inf)
        require_positive("offset error", offset_error, zero=True)
        errors = ((offset_error**2, 0.0), (0.0, gain_error**2))
        return cls((offset, gain), errors if gain_error or offset_error else ())

    def __call__(self, channels: ArrayLike) -> Floats:
        """Return the energies of channels in keV."""
        points = np.asarray(channels, dtype=float)
        return np.asarray(np.polynomial.polynomial.polyval(points, self.coefficients))

    def _shifts(self, channels: Floats) -> Floats:
        """Return independent one-sigma changes of the energies, by (change, channel)."""
        if not self.covariance:
            return np.zeros((0, len(channels)))
        sizes = np.sqrt(np.diag(self.covariance)) + 1e-150
        variances, axes = np.linalg.eigh(np.array(self.covariance) / np.outer(sizes, sizes))
        changes = sizes[:, None] * axes * np.sqrt(np.maximum(variances, 0))
        return np.asarray(np.polynomial.polynomial.polyval(channels, changes))


def choose_calibration(
    calibration: Calibration | None, gain: float | None, offset: float | None
) -> Calibration | None:
    """Settle the two ways to give a calibration."""
    if calibration and (gain is not None or offset is not None):
        raise InputError("give either a calibration or a gain and an offset, not both")
    if gain is None and offset is not None:
        raise InputError("an offset needs a gain; give --gain 1 if the amplitudes are in keV")
    return calibration if gain is None else Calibration.from_gain(gain, offset or 0.0)
