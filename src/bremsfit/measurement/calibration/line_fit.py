"""The place and the width of one gamma line, on the continuum that its own source gives.

In a small crystal the Compton edge of one line can be as high as the peak of the next, and lie
under it: that of Co-60's 1332 keV is at 1118 keV. No straight background describes that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import ndtr

from bremsfit.arrays import Floats
from bremsfit.measurement.calibration.lines import ELECTRON_KEV, Line, compton_edges
from bremsfit.measurement.calibration.peaks import Peak

# The window reaches this many sigmas past the line, and past a main line that is as near as _NEAR.
_BELOW, _ABOVE, _NEAR = 4.5, 4.0, 7.5
# A continuum is tabulated in this many cells to a sigma.
_CELLS = 3
# The sizes below are tuned on simulated and measured spectra. validation/spectra.py checks them.
# One sigma of what is not known beforehand: the rough scale's gain; a neighbour's area over that
# which its intensity gives; and the continuum's departure from its shapes.
_STRETCH, _SHARE, _ROUGH = 0.1, 0.25, 0.04
# The sigma of the bumps that make up such a departure, and their spacing, in sigmas of the peak.
_BUMP = 1.5
# One sigma of a continuum's counts in the window, over the peak's. It grows above _SOFT_KEV, where
# scattering in the crystal takes over from absorption.
_SCATTERED, _SOFT_KEV = 0.5, 300.0
# One sigma of a low tail's counts over its peak's, and the tail's mean length in sigmas.
_TAIL, _TAIL_LENGTH = 0.1, 1.5
# To first order, such a tail widens the FWHM by its share of the counts times this.
_WIDENING = 0.205
# What the model lacks moves a peak's centre by these shares of its sigma, and its sigma by half as
# much: a shape that is not quite Gaussian; a peak that barely rises over its continuum; and, times
# the share of them that lose less than that sigma, photons that scatter on the way.
_SHAPE, _BURIED, _SOFT = 0.03, 0.2, 0.4


@dataclass(frozen=True)
class Guess:
    """What the identification says of a line, in channels and counts. `gain` is channels a keV."""

    centre: float
    sigma: float
    area: float
    gain: float


def _continua(lines: Sequence[Line], cells: Floats) -> Floats:
    """Return the shapes of what some lines leave besides their peaks, by (cell of keV, shape).

    The first is that of one Compton scattering [1]_. The second stands for several scatterings,
    which fill the valley between the edge and the peak. The third is a step at the peak, from
    small-angle scattering on the way and from electrons that escape. The last two are photons that
    the surroundings scattered by any angle, and nearly straight back.

    References
    ----------
    .. [1] O. Klein and Y. Nishina, Z. Phys. 52 (1929) 853, as a function of the electron's energy.
    """
    energies, intensities = np.array([(line.energy, line.intensity) for line in lines]).T
    low, step, edges = cells[:-1, None], cells[1] - cells[0], compton_edges(energies)
    s, k = np.minimum(low + step / 2, edges) / energies, energies / ELECTRON_KEV
    once = 2 + (s / k / (1 - s)) ** 2 + s / (1 - s) * (s - 2 / k)
    back = energies - edges

    def below(ends: Floats) -> Floats:
        return np.asarray((ends - low) / step).clip(0, 1)

    shapes = (
        once * below(edges),
        ((energies - low - step / 2) / back).clip(0, 1),
        below(energies) / energies**0.5,
        (below(energies) - below(back)) * energies / edges / (low + step),
        below(np.minimum(1.15 * back, energies)) - below(back),
    )
    found = np.column_stack([shape @ (intensities / energies**1.5) for shape in shapes])
    return np.asarray(found / np.maximum(found.max(axis=0), 1e-300))


def _sources(lines: Sequence[Line]) -> list[list[Line]]:
    """Group the lines whose intensities are known against each other."""
    found: dict[object, list[Line]] = {}
    for line in (line for line in dict.fromkeys(lines) if line.emitted):
        found.setdefault(line.source or line, []).append(line)
    return [*found.values()]


def _tails(depths: Floats) -> Floats:
    """Return the share of a peak's low tail in cells that lie some sigmas below the peak.

    The tail is exponential, and stands for small losses of energy or of light.
    """
    inside = (_CELLS * depths + 0.5).clip(0, 1)
    return np.asarray(inside * np.exp(-depths.clip(0) / _TAIL_LENGTH) / (_CELLS * _TAIL_LENGTH))


def _neighbours(own: Line, lines: Sequence[Line], sigma: float) -> list[tuple[float, float, float]]:
    """Return each other line's keV, and its likely area over this one's, with the error of that.

    A peak's efficiency falls about as one over its energy. The area of another source's line is
    free, if a peak with this `sigma` in keV resolves it.
    """
    found = []
    for line in (line for line in lines if line != own):
        share = line.intensity / own.intensity * min(own.energy / line.energy, 1.5)
        if line.emitted and own.known and line.source == own.source:
            found.append((line.energy, share, _SHARE * share))
        else:
            found.append(
                (line.energy, 0, 10 if abs(line.energy - own.energy) > 2 * sigma else share)
            )
    return found


class _Window:
    """The counts about a line, as a sum of terms whose sizes are linear and not negative.

    The terms are the line, each neighbour, each source's continua, a tail, a straight background,
    and bumps of either sign by which the continuum may depart from all that. The sizes are solved
    for at each centre, width and gain [1]_. What is known beforehand enters as more data.

    References
    ----------
    .. [1] G. H. Golub and V. Pereyra, SIAM J. Numer. Anal. 10 (1973) 413: variable projection.
    """

    def __init__(
        self,
        spectrum: tuple[Floats, Floats],
        own: Line,
        lines: Sequence[Line],
        strangers: Sequence[tuple[float, float]],
        guess: Guess,
        before: Peak | None,
    ) -> None:
        edges, counts = spectrum
        self.own, self.guess = own, guess
        sigma = guess.sigma / guess.gain
        near = [n.energy for n in lines if n.main and abs(n.energy - own.energy) < _NEAR * sigma]
        ends = np.array([min([own.energy, *near]), max([own.energy, *near])])
        ends += sigma * np.array([-_BELOW, _ABOVE])
        first, last = np.searchsorted(edges, guess.centre + guess.gain * (ends - own.energy))
        recorded = np.flatnonzero(counts)
        first, last = max(first - 3, recorded[0] + 1), min(last + 2, len(counts))
        self.bins, self.counts = edges[first : last + 1], counts[first:last]
        self.channels = (self.bins[1:] + self.bins[:-1]) / 2
        expected = np.convolve(np.pad(self.counts, 2, "edge"), np.ones(5) / 5, "valid")
        level = np.full(len(expected), np.quantile(expected, 0.2))
        if before:
            expected = np.interp(self.channels, before.channels, before.fitted)
            level = np.interp(self.channels, before.channels, before.background)
        self.errors = np.sqrt(expected.clip(0) + 0.5)

        low, high = own.energy + (self.bins[[0, -1]] - guess.centre) / guess.gain
        low, high = max(low - 3 * sigma, sigma / 10), high + 3 * sigma
        others = _neighbours(own, lines, sigma) + [(keV, 0, n / guess.area) for keV, n in strangers]
        keVs, shares, spreads = np.reshape([n for n in others if low < n[0] < high], (-1, 3)).T
        cells = np.linspace(low, high, math.ceil(_CELLS * (high - low) / sigma))
        middles = (cells[1:] + cells[:-1]) / 2
        strong = [Line(keV, 1.0) for keV, size in strangers if size > guess.area]
        continua = np.hstack([_continua(each, cells) for each in _sources([own, *lines, *strong])])
        continua = continua[:, continua.any(axis=0)]
        tails = _tails((np.r_[own.energy, keVs] - middles[:, None]) / sigma) @ np.r_[1, shares]
        self.energies, self.peaks = np.r_[own.energy, keVs, middles], 1 + len(keVs)
        self.continua = np.c_[continua, tails]

        ramp = np.linspace(0, 1, len(self.counts))
        places = np.arange(self.bins[0], self.bins[-1] + guess.sigma, _BUMP * guess.sigma)
        bumps = np.exp(-(((self.channels[:, None] - places) / (_BUMP * guess.sigma)) ** 2) / 2)
        bumps *= _ROUGH * level[:, None]
        self.smooth = np.column_stack([ramp, 1 - ramp, bumps, -bumps])
        size = self.peaks + self.continua.shape[1] + self.smooth.shape[1]
        tied = np.eye(len(keVs), size, 1)
        tied[:, 0] = -shares
        small = np.eye(2 * len(places), size, size - 2 * len(places))
        # Without this limit, a soft line could not be told from its own scattered photons.
        most = guess.area * _SCATTERED * (1 + (own.energy / _SOFT_KEV) ** 2) / continua.sum(axis=0)
        most = np.r_[most, _TAIL * guess.area]
        limited = np.eye(len(most), size, self.peaks) / most[:, None]
        self.known = np.vstack([tied / (spreads * guess.area)[:, None], limited, small])

    def _terms(self, x: Floats) -> Floats:
        """Return each term's counts for a shift in sigmas, and logarithms of a width and a gain."""
        guess, energy = self.guess, self.own.energy
        places = guess.centre + x[0] * guess.sigma
        places += guess.gain * math.exp(x[2]) * (self.energies - energy)
        sigmas = guess.sigma * math.exp(x[1]) * np.sqrt(self.energies / energy)
        blurred = np.diff(ndtr((self.bins[:, None] - places) / sigmas), axis=0)
        continua = blurred[:, self.peaks :] @ self.continua
        return np.hstack([blurred[:, : self.peaks], continua, self.smooth])

    def _design(self, x: Floats) -> Floats:
        return np.vstack([self._terms(x) / self.errors[:, None], self.known])

    def _solved(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the best sizes of the terms, and the residuals."""
        design = self._design(x)
        wanted = np.r_[self.counts / self.errors, np.zeros(len(self.known))]
        norms = np.linalg.norm(design, axis=0) + 1e-30
        sizes = nnls(design / norms, wanted, maxiter=5000)[0] / norms
        return sizes, np.r_[design @ sizes - wanted, x[2] / _STRETCH]

    def _errors(self, x: Floats, sizes: Floats) -> Floats:
        """Return those of x and of the line's area. The terms that are at zero are free too."""
        design = self._design(x)
        slopes = [(self._design(x + step) - design) @ sizes / 1e-4 for step in 1e-4 * np.eye(3)]
        whole = np.column_stack([*slopes, design])
        whole = np.vstack([whole, np.eye(1, whole.shape[1], 2) / _STRETCH])
        norms = np.linalg.norm(whole, axis=0) + 1e-30
        inverse = np.linalg.inv((whole / norms).T @ (whole / norms) + 1e-9 * np.eye(len(norms)))
        return np.asarray(np.sqrt(np.diag(inverse)) / norms)[:4]

    def fit(self) -> tuple[Peak, float] | None:
        """Return the peak and the factor on the gain, unless the peak strays or is not there."""
        limits, guess = np.array([1.5, 0.7, 0.4]), self.guess

        def residuals(x: Floats) -> Floats:
            return self._solved(x)[1]

        found = least_squares(
            residuals,
            np.full(3, 0.01),
            bounds=(-limits, limits),
            xtol=1e-3,
            max_nfev=30,
        )
        x, sizes = found.x, self._solved(found.x)[0]
        # About eight terms are left free by what is known beforehand.
        misfit = 2 * found.cost / max(len(self.counts) - 8, 1)
        shift, width, _, area = (self._errors(x, sizes) * math.sqrt(max(misfit, 1))).tolist()
        if found.active_mask[0] or not (sizes[0] > 0 and shift < 1):
            return None
        terms, centre = self._terms(x), float(guess.centre + x[0] * guess.sigma)
        fitted, background = terms @ sizes, terms[:, self.peaks :] @ sizes[self.peaks :]
        under = float(np.interp(centre, self.channels, background / np.maximum(fitted, 1e-9)))
        tail = min(sizes[self.peaks + self.continua.shape[1] - 1] / sizes[0], 0.5)
        sigma = guess.sigma * math.exp(x[1]) * (1 + _WIDENING * float(tail))
        unresolved = sigma / guess.gain / float(compton_edges(np.array(self.own.energy)))
        lacking = math.hypot(_SHAPE, _BURIED * under**2, _SOFT * min(unresolved, 0.5))
        place = centre, math.hypot(shift * guess.sigma, lacking * sigma)
        spread = sigma, sigma * math.hypot(width, lacking / 2)
        counts = self.channels, self.counts, fitted, background
        return Peak(*place, *spread, float(sizes[0]), area, *counts), math.exp(x[2])


def fit_line(
    spectrum: tuple[Floats, Floats],
    own: Line,
    lines: Sequence[Line],
    strangers: Sequence[tuple[float, float]],
    guess: Guess,
) -> Peak | None:
    """Fit a line in a window that follows it, or return None if it is not there.

    Parameters
    ----------
    spectrum
        The edges of the bins, and the counts.
    own, lines
        The line, and all those of the sources.
    strangers
        Other peaks that may be there, each as its keV and the area that it may well have.
    """
    peak = None
    for _ in range(3):
        if not (found := _Window(spectrum, own, lines, strangers, guess, peak).fit()):
            return None
        peak, stretch = found
        guess = Guess(peak.centre, peak.sigma, peak.area, guess.gain * stretch)
    return peak
