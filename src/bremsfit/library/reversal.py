"""`reverse_pile_up`: undoing pile-up to all orders, with no model and no response."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.analysis.reversal import MOST_POINTS, reverse
from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.files.text_tables import as_csv
from bremsfit.measurement.amplitudes import calibrated, of_shots
from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration
from bremsfit.measurement.data import Measurement, as_measurement
from bremsfit.notices import Notice, notices_field, sort_warnings

_DEFAULT_BINS = 256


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
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the columns low_keV, high_keV, particles, error and measured.

        A file that is no earlier such table is replaced only with `overwrite`.
        """
        columns = {"low_keV": self.edges[:-1], "high_keV": self.edges[1:]}
        columns |= {"particles": self.counts, "error": self.error, "measured": self.measured}
        outputs.write(path, as_csv(columns), outputs.SINGLE_SPECTRUM, force=overwrite)

    def plot(self, ax: Any = None) -> Any:
        """Draw the spectrum as measured and with pile-up reversed; return the figure."""
        from bremsfit.views.spectra import draw_reversal

        return draw_reversal(self.edges, self.counts, self.error, self.measured, self.mu, ax)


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

    With P(z) = sum p_k z^k for the shares p_k of shots at each point of a lattice, the rates r_k of
    single particles are those of ln P(z) = -mu + sum r_k z^k.

    Parameters
    ----------
    data, shots, calibration, gain, offset, saturation
        As for `fit`.
    threshold
        Shots under this many keV count as empty: set it above the pedestal's noise. Deposits under
        it cannot be undone; they go on shifting the others up by their mean sum per shot.
    bin_width
        The width of the result's bins in keV. By default there are 256 bins.

    Examples
    --------
    >>> amplitudes = 100.5 * np.random.default_rng(1).poisson(1.0, 100_000)
    >>> round(reverse_pile_up(amplitudes, threshold=50).mu, 1)
    1.0
    """
    require_positive("threshold", threshold, zero=True)
    require_positive("bin width", bin_width)
    calibration = choose_calibration(calibration, gain, offset)
    measured = as_measurement(data)
    run = of_shots(calibrated(measured, calibration, saturation), measured, shots)
    if not (run.energies > threshold).any():
        raise InputError(f"{run.source}: no shot is above the threshold; check the calibration")
    top = min(run.limit, 1.02 * run.energies[-1])
    channel = run.channel
    width = max(bin_width or top / _DEFAULT_BINS, top / MOST_POINTS)
    width = channel * max(round(width / channel), 1) if channel else width
    low = float(run.snap(np.array([max(threshold, channel / 4, top * 1e-6)]))[0])
    edges = run.snap(low + width * np.arange(max(math.ceil((top - low) / width), 1) + 1))
    return SingleSpectrum(*reverse(run, edges[edges <= max(run.limit, edges[1]) + 1e-9], low))
