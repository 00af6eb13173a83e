"""Pile-up to all orders on a lattice of energies 0, h, 2h, ..."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bremsfit.arrays import Complex, Floats
from bremsfit.errors import InputError, require_positive


def compound(excess: Complex, variance: float) -> tuple[Complex, Complex]:
    """Return the transform of a shot's sum, and its derivative by `excess` = FT[rate] - mu.

    The number of particles is Poisson, with a flux that is gamma-distributed about 1 with this
    `variance`: exp(excess), or (1 - variance x excess)^(-1/variance).

    References
    ----------
    W. Feller, An Introduction to Probability Theory and Its Applications, vol. 1, chapter XII.

    Examples
    --------
    >>> compound(np.array([-1 + 0j]), 1.0)[0].real.tolist()  # No particle at all, at mu = 1.
    [0.5]
    """
    if variance < 1e-7:
        transform = np.exp(excess + variance * excess**2 / 2) if variance else np.exp(excess)
        return transform, transform
    base = 1 - variance * excess
    transform = np.exp(-np.log(base) / variance)
    return transform, transform / base


def compound_by_variance(excess: Complex, variance: float, transform: Complex) -> Complex:
    """Return the derivative of `compound`'s transform by the variance v.

    That is transform x (ln(1 - v excess) / v + excess / (1 - v excess)) / v.

    Examples
    --------
    >>> compound_by_variance(np.array([-2 + 0j]), 0.0, np.ones(1, complex)).real.tolist()
    [2.0]
    """
    if variance < 1e-5:
        return transform * excess**2 / 2
    base = 1 - variance * excess
    return transform * (np.log(base) / variance + excess / base) / variance


def pile_up(rate: ArrayLike, *, jitter: float = 0.0) -> Floats:
    """Return the probability that a shot's deposits add up to 0, h, 2h, ...

    The sum is compound Poisson, with the transform exp(FT[rate] - sum(rate)). Exponential tilts
    guard the FFT: each point is taken from the tilt under which round-off harms it least, so the
    result keeps its relative precision far into the tail.

    Parameters
    ----------
    rate
        The mean number of deposits per shot at each lattice point. Pad it with zeros to see
        larger sums.
    jitter
        The relative spread of the flux from shot to shot.

    Examples
    --------
    >>> pile_up([0, 0.5, 0, 0]).round(4).tolist()  # Poisson's distribution
    [0.6065, 0.3033, 0.0758, 0.0126]
    """
    rates = np.asarray(rate, dtype=float)
    if rates.ndim != 1 or not rates.size or not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("rate must be a list of finite numbers, none of them negative")
    require_positive("jitter", jitter, zero=True)
    variance, count = jitter**2, len(rates)
    size, points = fft.next_fast_len(8 * count, real=True), np.arange(count)
    with np.errstate(divide="ignore"):
        logs = np.log(rates)

    def log_mean(tilt: float) -> float:
        """Return ln E[exp(tilt x sum)]."""
        excess = float(np.exp(np.minimum(logs + tilt * points, 600)).sum() - rates.sum())
        if not variance:
            return excess
        return -math.log1p(-variance * excess) / variance if variance * excess < 1 else math.inf

    result, noise = np.zeros(count), np.full(count, np.inf)
    for tilt in np.arange(-36, 700, 2) / count:
        scale = log_mean(tilt)
        # Chernoff's bound on the tilted mass that would wrap around.
        wrapped = min(log_mean(tilt + more / size) - scale - more for more in (36, 50, 100))
        if not wrapped < -32:
            if tilt > 0:
                break
            continue
        excess = fft.rfft(np.exp(logs + tilt * points), size) - rates.sum()
        log_transform = -np.log1p(-variance * excess) / variance if variance else excess
        tilted = fft.irfft(np.exp(log_transform - scale), size)[:count]
        better = scale - tilt * points < noise
        noise[better] = (scale - tilt * points)[better]
        result[better] = np.maximum(tilted[better], 0) * np.exp(noise[better])
    return result
