"""The sum of a shot's deposits, to all orders of pile-up, with its derivatives."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from bremsfit.arrays import Complex, Floats
from bremsfit.datasets.counter.detector import Detector
from bremsfit.datasets.counter.laser import Flux

# Sums that wrap around the transform are damped by exp(-_DAMPING).
_DAMPING = 16.0
# Round-off in the transform is below this.
_LEAST_PROBABILITY = 1e-13


class Summation:
    """Piles a detector's deposits up, through the Fourier transform of its lattice.

    A `density` has the particles per keV and shot at the rule's points in row 0, and may have their
    derivatives in further rows.

    References
    ----------
    R. Grubel and R. Hermesmeier, ASTIN Bulletin 29, 197 (1999), for the exponential tilt that keeps
    large sums from wrapping around.
    """

    def __init__(self, detector: Detector) -> None:
        self._detector, self._points = detector, len(detector.lattice)
        self._size = fft.next_fast_len(2 * self._points, real=True)
        self._tilt = np.exp(-_DAMPING / self._size * np.arange(self._points))
        self._background: Complex | None = None
        if detector.background is not None:
            self._background = fft.rfft(detector.background * self._tilt, self._size)
        self._afterglow: Complex | None = None
        if afterglow := detector.readout.afterglow:
            glow = afterglow.on_lattice(detector.step, self._points)
            self._afterglow = fft.rfft(glow * self._tilt, self._size)

    def _excess(self, density: Floats) -> Complex:
        """Return FT[rate] - mu for each row."""
        totals = (density @ self._detector.yields)[:, None]
        rates = density @ self._detector.kernel * self._tilt
        return np.asarray(fft.rfft(rates, self._size) - totals)

    def _transforms(
        self, excess: Complex, flux: Flux, by: tuple[str, ...] = (), *, background: bool = True
    ) -> list[Complex]:
        found = flux.transforms(excess, by)
        for added in (self._afterglow, self._background if background else None):
            found = found if added is None else [each * added for each in found]
        return found

    def probabilities(self, density: Floats, flux: Flux, rows_of: Mapping[str, int]) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows.

        `rows_of` names the rows that are for the flux's own parameters.
        """
        excess = self._excess(density)
        transform, slope, *others = self._transforms(excess[0], flux, tuple(rows_of))
        excess *= slope
        excess[0] = transform
        for row, other in zip(rows_of.values(), others, strict=True):
            excess[row] = other
        sums = fft.irfft(excess, self._size, overwrite_x=True)[:, : self._points] / self._tilt
        inner = sums @ self._detector.bins
        rows = self._detector.close(inner, np.eye(1, len(inner))[0])
        rows[0] = np.maximum(rows[0], _LEAST_PROBABILITY)
        return rows

    def sums(self, density: Floats, flux: Flux) -> Floats:
        """Return the distribution of a shot's amplitude on the lattice."""
        transform = self._transforms(self._excess(density[:1])[0], flux)[0]
        return np.asarray(fft.irfft(transform, self._size)[: self._points] / self._tilt)

    def sensitivity(self, density: Floats, flux: Flux, *, to_background: bool = False) -> Floats:
        """Return the change of the probabilities for a particle a shot more at each lattice point.

        The last row is for one beyond the lattice. With `to_background`, the particle is instead a
        unit of probability moved out of the background's empty shots.
        """
        excess = self._excess(density[:1])[0]
        slope = self._transforms(excess, flux, background=not to_background)[not to_background]
        bins = fft.rfft(self._detector.bins / self._tilt[:, None], self._size, axis=0)
        shifted = fft.irfft(bins * slope.conj()[:, None], self._size, axis=0)[: self._points]
        shifted = np.vstack([shifted * self._tilt[:, None], np.zeros(shifted.shape[1])])
        return self._detector.close(shifted - shifted[0], 0.0)
