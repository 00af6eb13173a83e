"""Afterglow: light of earlier shots that adds to a shot's amplitude."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from bremsfit.arrays import Floats
from bremsfit.measurement.amplitudes import Amplitudes

# The shots that are followed back leave out this share of the afterglow.
_NEGLECTED = 0.003
# The earlier shots are added on a lattice this much finer than the fit's, since each adds rounding.
_FINER = 8


@dataclass(frozen=True)
class Afterglow:
    """A shot leaves `share` of its light in the next, and `decay` times as much in each later one.

    Shots are independent, so the afterglow in a shot does not depend on that shot's own light. It
    adds to the amplitude as a background does, and its distribution follows from the amplitudes.

    Attributes
    ----------
    amplitudes
        Those of the run, as they were recorded.
    errors
        If it was measured: other pairs of (share, decay), each one independent sigma away.
    """

    amplitudes: Amplitudes
    share: float
    decay: float = 0.0
    errors: tuple[tuple[float, float], ...] = ()

    def shares(self, count: int) -> Floats:
        """Return the share that is left in each of the next shots."""
        return np.asarray(self.share * self.decay ** np.arange(count))

    def alternatives(self) -> list[Self]:
        """Return the afterglow with each of its errors."""
        return [replace(self, share=share, decay=decay) for share, decay in self.errors]

    def on_lattice(self, step: float, count: int) -> Floats:
        """Return the share of the shots whose afterglow is 0, step, 2 step, ..."""
        data, total = self.amplitudes, self.share / (1 - self.decay)
        energies = np.r_[data.energies, [data.limit] * bool(data.overflow)]
        counts = np.r_[data.counts, [data.overflow] * bool(data.overflow)]
        # The recorded amplitudes hold afterglow themselves, which leaves none in its turn.
        own = energies - counts @ energies / data.total * total / (1 + total)
        lit = replace(data, energies=own, counts=counts)
        reach = math.ceil(math.log(_NEGLECTED, self.decay)) if self.decay else 1
        points = _FINER * count
        size, transform = fft.next_fast_len(2 * points, real=True), np.ones(1, complex)
        for share in self.shares(reach):
            shares = lit.on_lattice(step / _FINER / max(share, 1e-12), points, own > 0) / data.total
            shares[0] += 1 - counts[own > 0].sum() / data.total
            transform = transform * fft.rfft(shares, size)
        summed = fft.irfft(transform, size)[:points].clip(0)
        fine = replace(data, energies=np.arange(points) / _FINER, counts=summed)
        return fine.on_lattice(1.0, count, summed > 0)
