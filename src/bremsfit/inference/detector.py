"""From electrons to the probability of each amplitude bin: response, resolution and pile-up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtr

from bremsfit.arrays import Complex, Floats
from bremsfit.inference.laser import Flux
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.measurement.calibration.nonlinearity import LightYield
from bremsfit.measurement.calibration.polynomial import FWHM
from bremsfit.response.composition import Quadrature

_MOST_POINTS = 4096
# Sums that wrap around the transform are damped by exp(-_DAMPING).
_DAMPING = 16.0
_LEAST_PROBABILITY = 1e-13
_STEADY = Flux()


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
    slice_seconds
        For a steady source, the live time that stands in for a shot. Nothing then piles up.
    light_yield
        What turns each deposit into light, before the sum.
    """

    edges: Floats
    resolution: float
    noise: float = 0.0
    lost_above: bool = False
    background: Amplitudes | None = None
    slice_seconds: float | None = None
    light_yield: LightYield | None = None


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
    """The forward model. Arrays of deposits are in the response's bins, by (row, bin)."""

    def __init__(self, rule: Quadrature, deposit_edges: Floats, readout: Readout) -> None:
        self.rule, self.readout = rule, readout
        light = readout.light_yield
        self._deposit_edges = light(deposit_edges) if light else deposit_edges
        top = readout.edges[-1] + 5 * readout.noise
        self.step = max(min(readout.edges[0] / 6, top / 256), top / _MOST_POINTS)
        self.lattice = self.step * np.arange(math.ceil(top / self.step) + 2)
        self._size = fft.next_fast_len(2 * len(self.lattice), real=True)
        self._tilt = np.exp(-_DAMPING / self._size * np.arange(len(self.lattice)))
        self.smearing = self.smear(readout.resolution)
        self._kernel = (rule.probability * rule.widths[:, None]) @ self.smearing * self._tilt
        self._yield = rule.probability.sum(axis=1) * rule.widths
        self._binning = self.binning(readout.edges) / self._tilt[:, None]
        self.background: Floats | None = None
        self._background_transform: Complex | None = None
        if readout.background:
            self.background = self._project(readout.background)
            self._background_transform = fft.rfft(self.background * self._tilt, self._size)

    def smear(self, resolution: float) -> Floats:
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
        shares = np.zeros((len(low), count))
        shares[row, point] = np.maximum(
            below - np.where(point == first[row], 0, np.roll(below, 1)), 0
        )
        return shares

    def binning(self, edges: Floats) -> Floats:
        """Return the share of each lattice point below the first edge and in each bin."""
        distance = edges - self.lattice[:, None]
        if self.readout.noise > self.step / 100:
            half, noise = self.step / 2, self.readout.noise
            below = (_ramp(distance + half, noise) - _ramp(distance - half, noise)) / self.step
            below[0] = ndtr(edges / noise)
        else:
            below = np.clip(distance / self.step + 0.5, 0, 1)
        return np.asarray(np.diff(below, axis=1, prepend=0))

    def _project(self, run: Amplitudes) -> Floats:
        """Put a background run on the lattice. What is only noise counts as nothing."""
        signal = run.energies > 4 * self.readout.noise
        shares = run.on_lattice(self.step, len(self.lattice), signal)
        shares[0] += run.shots - run.counts[signal].sum() - (run.overflow or 0)
        return shares / run.shots

    def close(self, inner: Floats, totals: Floats | float) -> Floats:
        """Add the bin above the last edge, as what is left of each row's total."""
        rows = np.zeros((len(inner), inner.shape[1] + 1))
        rows[:, :-1] = inner
        rows[:, 0 if self.readout.lost_above else -1] += totals - inner.sum(axis=1)
        return rows

    def _excess(self, density: Floats) -> Complex:
        totals = (density @ self._yield)[:, None]
        return np.asarray(fft.rfft(density @ self._kernel, self._size) - totals)

    def _transforms(self, excess: Complex, flux: Flux, by: tuple[str, ...] = ()) -> list[Complex]:
        background = self._background_transform
        if self.readout.slice_seconds:
            return [excess + (1 if background is None else background), np.ones_like(excess)]
        found = flux.transforms(excess, by)
        return found if background is None else [each * background for each in found]

    def probabilities(
        self, density: Floats, flux: Flux = _STEADY, rows_of: Mapping[str, int] | None = None
    ) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows.

        `density` has the electrons per keV at the rule's points and their derivatives, likewise.
        `rows_of` names the rows that are for the flux's own parameters.
        """
        excess, rows_of = self._excess(density), rows_of or {}
        transform, slope, *others = self._transforms(excess[0], flux, tuple(rows_of))
        excess *= slope
        excess[0] = transform
        for row, other in zip(rows_of.values(), others, strict=True):
            excess[row] = other
        inner = (
            fft.irfft(excess, self._size, overwrite_x=True)[:, : len(self.lattice)] @ self._binning
        )
        rows = self.close(inner, np.eye(1, len(inner))[0])
        rows[0] = np.maximum(rows[0], _LEAST_PROBABILITY)
        return rows

    def singles(self, density: Floats) -> Floats:
        """Return the particles per shot in each bin if none piled up, by (row, bin)."""
        return self.close(density @ self._kernel @ self._binning, density @ self._yield)

    def background_alone(self) -> Floats | None:
        """Return the probability of each bin in a run with no signal."""
        if self.background is None:
            return None
        return np.asarray(self.close((self.background * self._tilt @ self._binning)[None], 1.0)[0])

    def sums(self, density: Floats, flux: Flux) -> Floats:
        """Return the distribution of a shot's amplitude on the lattice."""
        transform = self._transforms(self._excess(density[:1])[0], flux)[0]
        return np.asarray(fft.irfft(transform, self._size)[: len(self.lattice)] / self._tilt)

    def sensitivity(self, density: Floats, flux: Flux, *, to_background: bool = False) -> Floats:
        """Return the change of the probabilities for a particle a shot more at each lattice point.

        The last row is for one beyond the lattice. With `to_background`, the particle is instead a
        unit of probability moved out of the background's empty shots.
        """
        excess = self._excess(density[:1])[0]
        slope = self._transforms(excess, flux)[1]
        if to_background and not self.readout.slice_seconds:
            slope = flux.transforms(excess)[0]
        count = len(self.lattice)
        binning = fft.rfft(self._binning, self._size, axis=0)
        shifted = fft.irfft(binning * slope.conj()[:, None], self._size, axis=0)[:count]
        shifted = np.vstack([shifted * self._tilt[:, None], np.zeros(shifted.shape[1])])
        return self.close(shifted - shifted[0], 0.0)
