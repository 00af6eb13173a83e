"""Undoing pile-up to all orders, with no model and no response."""

import math
from typing import NamedTuple

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.notices import Notice

MOST_POINTS = 4096
_LEAST_EMPTY_SHOTS = 10


class Reversal(NamedTuple):
    """The spectrum of single particles, with the fields of `SingleSpectrum`."""

    edges: Floats
    counts: Floats
    error: Floats
    measured: Floats
    mu: float
    warnings: tuple[Notice, ...]


def reverse(run: Amplitudes, edges: Floats, threshold: float) -> Reversal:
    """Reverse pile-up on a lattice, by Panjer's recursion run backwards.

    References
    ----------
    H. H. Panjer, ASTIN Bulletin 12, 22 (1981).
    """
    step = edges[-1] / MOST_POINTS
    step = run.channel * math.ceil(step / run.channel) if run.channel else step
    count = math.ceil(edges[-1] / step) + 2
    used = (run.energies >= threshold) & (run.energies < edges[-1])
    empty, warnings = run.histogram(np.array([threshold]))[0], list(run.warnings)
    if (
        run.overflow is None
        and run.counts[run.energies > 0.98 * run.limit].sum() > 1e-4 * run.total
    ):
        pedestal = run.counts[run.energies < threshold].sum()
        empty, taken = (pedestal, "overflow") if pedestal > empty / 2 else (empty, "empty")
        finding = (
            f"the spectrum runs past the last channel; the shots not in it are taken as {taken}"
        )
        warnings.append(Notice("past-the-channels", finding, "lower the gain", inline=False))
    if empty < _LEAST_EMPTY_SHOTS:
        raise InputError(
            f"{run.source}: {empty:.0f} empty shots are too few to reverse pile-up, which needs "
            f"{_LEAST_EMPTY_SHOTS}; check --shots, and set --threshold above the pedestal"
        )
    measured = run.histogram(edges)[1:-1]
    shares = run.on_lattice(step, count, used) / run.total
    shares[0] += empty / run.total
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
    zero, scale = np.zeros(1), run.total / empty
    higher = rates - np.r_[0, shares[1:]] * scale
    counts = scale * measured + run.total * binned(higher, zero)[0]
    # One more shot at an energy changes the rates by the inverse series, moved up to it.
    place = np.round(run.energies[used] / step * 4).astype(int)
    weights = np.bincount(place, run.counts[used], 1)
    seen = np.flatnonzero(weights)
    pairs = np.r_[0, inverse[1:]]
    variance = weights[seen] @ binned(pairs, seen * step / 4) ** 2 + scale**2 * measured
    variance += empty * binned(pairs, zero)[0] ** 2
    if empty < 100:
        finding = f"only {empty:.0f} shots are empty, so the errors are rough"
        warnings.append(Notice("few-empty-shots", finding, "lower the counting rate", inline=False))
    mu = -math.log(empty / run.total)
    return Reversal(edges, counts, np.sqrt(variance), measured, mu, tuple(warnings))
