"""Undoing pile-up to all orders, with no model and no response."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.measurement.amplitudes import Amplitudes, calibrated
from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration
from bremsfit.measurement.data import Measurement, as_measurement

_MOST_POINTS = 4096
_DEFAULT_BINS = 256
_LEAST_EMPTY_SHOTS = 10


@dataclass(frozen=True, eq=False)
class SingleSpectrum:
    """The spectrum of single particles.

    Attributes
    ----------
    edges
        The bins in keV.
    counts, error, measured
        The particles in each bin over the whole run, their error, and the shots measured there.
        Noise can make a bin negative, and neighbours are correlated.
    mu
        The particles above threshold per shot.
    """

    edges: Floats
    counts: Floats
    error: Floats
    measured: Floats
    mu: float
    warnings: tuple[str, ...] = ()

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the columns low_keV, high_keV, particles, error and measured.

        A file that is no earlier such table is replaced only with `overwrite`.
        """
        rows = zip(self.edges, self.edges[1:], self.counts, self.error, self.measured, strict=False)
        lines = [",".join(f"{value:.8g}" for value in row) + "\n" for row in rows]
        text = "low_keV,high_keV,particles,error,measured\n" + "".join(lines)
        outputs.write(path, text.encode(), outputs.SINGLE_SPECTRUM, force=overwrite)

    def plot(self, ax: Any = None) -> Any:
        """Draw the spectrum as measured and with pile-up reversed; return the figure."""
        from bremsfit.views.spectra import draw_reversal

        return draw_reversal(self, ax)


def reverse_pile_up(
    data: Measurement | ArrayLike,
    *,
    shots: int | None = None,
    threshold: float = 0.0,
    bin_width: float | None = None,
    calibration: Calibration | None = None,
    gain: float | None = None,
    offset: float | None = None,
    saturation: float | None = None,
) -> SingleSpectrum:
    """Return the single-particle spectrum behind a measured one, for a steady flux.

    The rates are the coefficients of the logarithm of the shots' generating function. Shots under
    `threshold` (keV) count as empty: set it above the pedestal's noise. Deposits under it cannot be
    undone; they go on shifting the others up by their mean sum per shot. The other arguments are
    those of `fit`. With P(z) = sum p_k z^k for the shares p_k of shots at each point of a lattice,
    the rates are those of ln P(z) = -mu + sum r_k z^k.

    Examples
    --------
    >>> amplitudes = 100.5 * np.random.default_rng(1).poisson(1.0, 100_000)
    >>> round(reverse_pile_up(amplitudes, threshold=50).mu, 1)
    1.0
    """
    require_positive("threshold", threshold, zero=True)
    require_positive("bin width", bin_width)
    calibration = choose_calibration(calibration, gain, offset)
    run = calibrated(as_measurement(data), calibration, shots, saturation)
    if not (run.energies > threshold).any():
        raise InputError(f"{run.source}: no shot is above the threshold; check the calibration")
    top = min(run.limit, 1.02 * run.energies[-1])
    channel = run.channel
    width = max(bin_width or top / _DEFAULT_BINS, top / _MOST_POINTS)
    width = channel * max(round(width / channel), 1) if channel else width
    low = float(run.snap(np.array([max(threshold, channel / 4, top * 1e-6)]))[0])
    edges = run.snap(low + width * np.arange(max(math.ceil((top - low) / width), 1) + 1))
    return reverse(run, edges[edges <= max(run.limit, edges[1]) + 1e-9], low)


def reverse(run: Amplitudes, edges: Floats, threshold: float) -> SingleSpectrum:
    """Reverse pile-up on a lattice, by Panjer's recursion run backwards."""
    step = edges[-1] / _MOST_POINTS
    step = run.channel * math.ceil(step / run.channel) if run.channel else step
    count = math.ceil(edges[-1] / step) + 2
    used = (run.energies >= threshold) & (run.energies < edges[-1])
    empty, warnings = run.histogram(np.array([threshold]))[0], list(run.warnings)
    if (
        run.overflow is None
        and run.counts[run.energies > 0.98 * run.limit].sum() > 1e-4 * run.shots
    ):
        pedestal = run.counts[run.energies < threshold].sum()
        empty, taken = (pedestal, "overflow") if pedestal > empty / 2 else (empty, "empty")
        warnings.append(
            f"the spectrum runs past the last channel; the shots not in it are taken as {taken}"
        )
    if empty < _LEAST_EMPTY_SHOTS:
        raise InputError(
            f"{run.source}: {empty:.0f} empty shots are too few to reverse pile-up, which needs "
            f"{_LEAST_EMPTY_SHOTS}; check --shots, and set --threshold above the pedestal"
        )
    measured = run.histogram(edges)[1:-1]
    shares = run.on_lattice(step, count, used) / run.shots
    shares[0] += empty / run.shots
    rates, inverse, points = np.zeros(count), np.zeros(count), np.arange(count)
    inverse[0] = 1 / shares[0]
    for k in range(1, count):
        inverse[k] = -(inverse[:k] @ shares[k:0:-1]) / shares[0]
        rates[k] = (points[1 : k + 1] * shares[1 : k + 1]) @ inverse[k - 1 :: -1] / k

    def binned(values: Floats, shift: Floats) -> Floats:
        """Sum a series over the bins, after moving it up by each of `shift`."""
        places = (edges - shift[:, None]) / step
        return np.asarray(
            np.diff(np.interp(places, np.r_[-0.5, points + 0.5], np.r_[0, np.cumsum(values)]))
        )

    # The first order is the histogram itself, which keeps the lattice's blur out of it.
    zero, scale = np.zeros(1), run.shots / empty
    higher = rates - np.r_[0, shares[1:]] * scale
    counts = scale * measured + run.shots * binned(higher, zero)[0]
    # One more shot at an energy changes the rates by the inverse series, moved up to it.
    place = np.round(run.energies[used] / step * 4).astype(int)
    weights = np.bincount(place, run.counts[used], 1)
    seen = np.flatnonzero(weights)
    pairs = np.r_[0, inverse[1:]]
    variance = weights[seen] @ binned(pairs, seen * step / 4) ** 2 + scale**2 * measured
    variance += empty * binned(pairs, zero)[0] ** 2
    if empty < 100:
        warnings.append(f"only {empty:.0f} shots are empty, so the errors are rough")
    mu = -math.log(empty / run.shots)
    return SingleSpectrum(edges, counts, np.sqrt(variance), measured, mu, tuple(warnings))
