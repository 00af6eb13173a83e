"""From particles to single amplitudes: the response, the crystal's light and the resolution."""

import copy
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy  # It loads `sparse` only for the few responses that need it.
from scipy.special import ndtr

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.measurement.calibration.nonlinearity import LightYield
from bremsfit.measurement.calibration.polynomial import FWHM
from bremsfit.response.composition import Quadrature

_MOST_POINTS = 4096
# A smearing with more entries is kept sparse. That is slower, but nearly all of them are zero.
_MOST_DENSE = 2**22


@dataclass(frozen=True)
class Readout:
    """How deposits become counts.

    Attributes
    ----------
    edges
        The bins in keV. One more bin lies below them, and one above.
    resolution, noise
        The relative FWHM at 662 keV, and the electronic noise in keV (one sigma).
    lost_above
        Whether shots above the last edge look like those below the first.
    background
        A run with no target, whose amplitudes add to the signal's.
    light_yield
        What turns each deposit into light, before the sum.
    afterglow
        What earlier shots add to the signal.
    """

    edges: Floats
    resolution: float
    noise: float = 0.0
    lost_above: bool = False
    background: Amplitudes | None = None
    light_yield: LightYield | None = None
    afterglow: Afterglow | None = None


def amplitude_edges(low: float, high: float) -> Floats:
    """Return bins of 5 % of the energy, or a little over a tenth of `low` where that is wider.

    The edges are evenly spaced in ln(E + 2.5 low).

    Examples
    --------
    >>> amplitude_edges(100, 200).round().tolist()
    [100.0, 115.0, 131.0, 147.0, 164.0, 182.0, 200.0]
    """
    knee = 2.5 * low
    count = max(math.ceil(math.log((high + knee) / (low + knee)) / 0.05), 4)
    edges = np.geomspace(low + knee, high + knee, count + 1) - knee
    edges[[0, -1]] = low, high
    return edges


def _ramp(distance: Floats, sigma: Floats | float) -> Floats:
    """Return the integral of a Gaussian's distribution function."""
    z = distance / sigma
    ramp: Floats = distance * ndtr(z) + sigma * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return ramp


class Detector:
    """A crystal with its readout. Amplitudes lie on a lattice of energies 0, step, 2 step, ...

    Attributes
    ----------
    kernel, yields
        For one particle per keV at each point of the rule: the deposits at each lattice point, and
        all its deposits, those beyond the lattice too.
    bins
        The share of each lattice point below the readout's first edge and in each of its bins.
    background
        The share of the background's entries at each lattice point.
    """

    def __init__(self, rule: Quadrature, deposit_edges: Floats, readout: Readout) -> None:
        self.rule, self._raw_edges = rule, deposit_edges
        light = readout.light_yield
        self._deposit_edges = light(deposit_edges) if light else deposit_edges
        top = readout.edges[-1] + 5 * readout.noise
        self.step = max(min(readout.edges[0] / 6, top / 256), top / _MOST_POINTS)
        self.lattice = self.step * np.arange(math.ceil(top / self.step) + 2)
        self.kernel = (rule.probability * rule.widths[:, None]) @ self.smear(readout.resolution)
        self.yields = rule.probability.sum(axis=1) * rule.widths
        self._take(readout)

    def read_out(self, readout: Readout) -> Self:
        """Return the crystal with another readout, on the same lattice if that will do."""
        own, edges = self.readout, readout.edges
        same = readout.resolution == own.resolution and readout.light_yield is own.light_yield
        if not (same and edges[0] > 0.8 * own.edges[0] and edges[-1] <= own.edges[-1]):
            return type(self)(self.rule, self._raw_edges, readout)
        other = copy.copy(self)
        other._take(readout)
        return other

    def _take(self, readout: Readout) -> None:
        self.readout = readout
        self.bins = self.binning(readout.edges)
        self.background = self._project(readout.background) if readout.background else None

    @property
    def smearing(self) -> Any:
        """The share of each bin of deposit at each lattice point. It is too large to keep."""
        return self.smear(self.readout.resolution)

    def smear(self, resolution: float) -> Any:
        """Return the share of each deposit bin at each lattice point, resolution included.

        A variance that grows with the energy commutes with the sum, so it is folded in here, once.
        A blur of half a step at least keeps each bin's mean energy.
        """
        low, high = self._deposit_edges[:-1], self._deposit_edges[1:]
        # Rounding to the lattice, and spreading over its cells again, adds a variance of its own.
        variance = (resolution / FWHM) ** 2 * 662 * (low + high) / 2 - self.step**2 / 6
        sigma = np.sqrt(np.maximum(variance, (0.45 * self.step) ** 2))
        count = len(self.lattice)
        first, last = (
            np.clip(np.round(side / self.step), 0, count).astype(int)
            for side in (low - 6 * sigma, high + 6 * sigma + self.step)
        )
        row = np.repeat(np.arange(len(low)), last - first)
        point = np.arange(len(row)) - np.repeat(np.cumsum(last - first) - last, last - first)
        upper = (point + 0.5) * self.step
        below = _ramp(upper - low[row], sigma[row]) - _ramp(upper - high[row], sigma[row])
        below /= (high - low)[row]
        values = np.maximum(below - np.where(point == first[row], 0, np.roll(below, 1)), 0)
        if len(low) * count > _MOST_DENSE:
            return scipy.sparse.csr_array((values, (row, point)), (len(low), count))
        shares = np.zeros((len(low), count))
        shares[row, point] = values
        return shares

    def binning(self, edges: Floats) -> Floats:
        """Return the share of each lattice point below the first edge and in each bin."""
        distance = edges - self.lattice[:, None]
        below, noise = np.clip(distance / self.step + 0.5, 0, 1), self.readout.noise
        if noise > self.step / 100:
            half, near = self.step / 2, abs(distance) < 8 * noise + self.step
            close = distance[near]
            below[near] = (_ramp(close + half, noise) - _ramp(close - half, noise)) / self.step
            below[0] = ndtr(edges / noise)
        return np.asarray(np.diff(below, axis=1, prepend=0))

    def _project(self, run: Amplitudes) -> Floats:
        """Put a background run on the lattice. What is only noise counts as nothing."""
        signal = run.energies > 4 * self.readout.noise
        shares = run.on_lattice(self.step, len(self.lattice), signal)
        shares[0] += run.total - run.counts[signal].sum() - (run.overflow or 0)
        return shares / max(run.total, 1)

    def close(self, inner: Floats, totals: Floats | float) -> Floats:
        """Add the bin above the last edge, as what is left of each row's total."""
        rows = np.zeros((len(inner), inner.shape[1] + 1))
        rows[:, :-1] = inner
        rows[:, 0 if self.readout.lost_above else -1] += totals - inner.sum(axis=1)
        return rows

    def singles(self, density: Floats) -> Floats:
        """Return the particles in each bin if none piled up, by (row, bin)."""
        return self.close(density @ self.kernel @ self.bins, density @ self.yields)

    def background_alone(self) -> Floats | None:
        """Return the share of the background's entries in each bin."""
        if self.background is None:
            return None
        return np.asarray(self.close((self.background @ self.bins)[None], 1.0)[0])

    @property
    def background_shares(self) -> Floats:
        """The background at each lattice point, and then what of it lies beyond the lattice."""
        assert self.background is not None
        return np.append(self.background, max(1 - self.background.sum(), 0))


def by_bin(by_point: Floats, smearing: Floats) -> Floats:
    """Turn a sensitivity at each lattice point, and beyond, into that at each bin of deposit."""
    return np.asarray(smearing @ by_point[:-1] + np.outer(1 - smearing.sum(axis=1), by_point[-1]))
