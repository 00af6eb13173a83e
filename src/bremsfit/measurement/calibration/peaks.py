"""Finding and fitting the peaks of a spectrum, in channels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import fftconvolve, find_peaks
from scipy.special import ndtr

from bremsfit.arrays import Floats

# Noise passes 4.5 sigma about once in 300,000 independent tries, more than a spectrum offers.
_SIGNIFICANCE = 4.5
_MOST_CANDIDATES = 60
# The window reaches this many sigmas from the peak, where a Gaussian has 4 % of its height.
_MARGIN = 2.5


@dataclass(frozen=True)
class Peak:
    """A Gaussian on a smooth background, and the counts that it was fitted to.

    Attributes
    ----------
    centre, sigma, area
        In channels, and in counts. Each has its error of one sigma.
    channels, counts, fitted, background
        By bin of the fit's window.
    """

    centre: float
    centre_error: float
    sigma: float
    sigma_error: float
    area: float
    area_error: float
    channels: Floats
    counts: Floats
    fitted: Floats
    background: Floats


def _fit_peak(edges: Floats, counts: Floats, centre: float, sigma: float) -> Peak | None:
    """Fit a Gaussian on a step or a slope, in a window that follows the peak.

    A bin from a to b expects A [F(b) - F(a)] counts, where F is the normal distribution of the
    peak's centre and sigma. The area and the two levels of the background are
    linear, so they are solved for at each centre and sigma [1]_. A bin's
    variance is the mean of three bins, plus one, since weights from its own count alone would make
    the area too small.

    Parameters
    ----------
    edges, counts
        The spectrum.
    centre, sigma
        Rough values, in channels.

    Returns
    -------
    Peak or None
        None if the area is under three errors, or if the peak strays or is narrower than a bin.

    References
    ----------
    .. [1] G. H. Golub and V. Pereyra, SIAM J. Numer. Anal. 10 (1973) 413: variable projection.
    """
    peak = None
    for _ in range(3):
        peak = _fit_once(edges, counts, centre, sigma)
        if peak is None or abs(peak.sigma / sigma - 1) + abs(peak.centre - centre) / sigma < 0.1:
            break
        centre, sigma = peak.centre, peak.sigma
    return peak


def _fit_once(edges: Floats, counts: Floats, centre: float, sigma: float) -> Peak | None:
    first, last = (
        np.searchsorted(edges, centre + _MARGIN * sigma * np.array([-1, 1]))
        + np.array([-2, 0])
        + (sigma < 2 * np.median(np.diff(edges))) * np.array([-1, 2])
    )
    first, last = max(first, int(np.argmax(counts > 0))), min(last, len(counts))
    if last - first < 6:
        return None
    bins, observed = edges[first : last + 1], counts[first:last]
    errors = np.sqrt(np.convolve(np.pad(observed, 1, "edge"), np.ones(3) / 3, "valid") + 1)

    def design(x: Floats, stepped: bool) -> Floats:
        line = np.diff(ndtr((bins - centre - x[0] * sigma) / (x[1] * sigma)))
        ramp = np.cumsum(line) - line / 2 if stepped else np.linspace(0, 1, len(observed))
        return np.asarray(np.column_stack([line, ramp, 1 - ramp]) / errors[:, None])

    def areas_in(matrix: Floats) -> Floats:
        return np.asarray(np.linalg.lstsq(matrix, observed / errors)[0])

    def residuals(x: Floats, stepped: bool) -> Floats:
        matrix = design(x, stepped)
        return np.asarray(matrix @ areas_in(matrix) - observed / errors)

    # Small-angle scatter puts a step under a peak; on a steep continuum a slope fits better.
    limits = [-1.5, 0.4], [1.5, 2]
    fits = [
        least_squares(residuals, [0, 1], bounds=limits, xtol=1e-4, max_nfev=30, args=(s,))
        for s in (False, True)
    ]
    stepped = bool(fits[1].cost < 1.5 * fits[0].cost)
    found, matrix = fits[stepped], design(fits[stepped].x, stepped)
    areas = areas_in(matrix)
    scale = max(2 * found.cost / max(len(observed) - len(areas) - 2, 1), 1)
    slopes = np.asarray(found.jac)
    spread = np.sqrt(np.abs(np.diag(np.linalg.pinv(slopes.T @ slopes))) * scale) * sigma
    area_error = math.sqrt(abs(np.linalg.pinv(matrix.T @ matrix)[0, 0]) * scale)
    if (
        not areas[0] > 3 * area_error
        or found.active_mask[0]
        or found.x[1] * sigma < 0.3 * np.ptp(bins) / len(observed)
    ):
        return None
    return Peak(
        float(centre + found.x[0] * sigma),
        float(spread[0]),
        float(found.x[1] * sigma),
        float(spread[1]),
        float(areas[0]),
        area_error,
        (bins[1:] + bins[:-1]) / 2,
        observed,
        matrix @ areas * errors,
        matrix[:, -2:] @ areas[-2:] * errors,
    )


def search(edges: Floats, counts: Floats) -> list[Peak]:
    """Find peaks of any width, with a filter that is blind to straight backgrounds.

    The filter is the second derivative of a Gaussian, (1 - z^2) exp(-z^2 / 2), at 22 widths. Its
    output is judged by its own Poisson error, as a smoothed second difference is in [1]_.

    References
    ----------
    .. [1] M. A. Mariscotti, Nucl. Instrum. Methods 50 (1967) 309.
    """
    candidates: list[tuple[float, float, int, float]] = []
    for width in np.geomspace(0.8, max(len(counts) / 25, 2), 22):
        z = np.arange(-math.ceil(4 * width), math.ceil(4 * width) + 1) / width
        kernel = (1 - z**2) * np.exp(-(z**2) / 2)
        kernel -= kernel.mean()
        padded = np.pad(counts, len(z) // 2, "edge")
        height = fftconvolve(padded, kernel, "valid")
        significance = height / np.sqrt(np.abs(fftconvolve(padded, kernel**2, "valid")) + 4)
        # For a peak of sigma s, height over width goes as w^2 / (w^2 + s^2)^1.5, which is greatest
        # at w = 1.4 s.
        for at in find_peaks(significance, _SIGNIFICANCE, distance=max(width, 1))[0].tolist():
            candidates.append((height[at] / width, significance[at], at, width / 1.4))
    kept: list[tuple[float, int, float]] = []
    for _, strength, at, width in sorted(candidates, reverse=True):
        if all(abs(at - other) > 2 * min(width, size) for _, other, size in kept):
            kept.append((strength, at, width))
    peaks: list[Peak] = []
    for _, at, width in sorted(kept, reverse=True)[:_MOST_CANDIDATES]:
        step = edges[at + 1] - edges[at]
        peak = _fit_peak(edges, counts, edges[at] + step / 2, width * step)
        if peak and all(
            abs(peak.centre - p.centre) > 1.5 * min(p.sigma, peak.sigma) for p in peaks
        ):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: peak.centre)
