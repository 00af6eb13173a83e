"""A list of shots as a few histograms, which keep their size however long the list grows."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Floats, Integers

_LOWEST_KEV, _BINS_AN_OCTAVE = 5.0, 14
EDGES = _LOWEST_KEV * 2 ** (np.arange(16 * _BINS_AN_OCTAVE) / _BINS_AN_OCTAVE)
PAIR_EDGES = EDGES[::2]
# Each shot is paired with this many shots before it.
LAGS = 6
_FINEST_LASER_STEP = 2.0**-12
_PIECE = 2**16
_WIDTH = len(PAIR_EDGES) + 1


@dataclass(frozen=True)
class Strata:
    """Shots in groups by a whole-number key. Neighbours merge when there are too many groups.

    The result is the same whether the shots come at once or in pieces.

    Attributes
    ----------
    counts
        By (group, bin), with a bin below the EDGES and one above.
    sums
        By (group, value): the sums of two values that come with each shot.
    """

    most: int
    halvings: int = 0
    keys: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    counts: Floats = field(default_factory=lambda: np.zeros((0, len(EDGES) + 1)))
    sums: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def shots(self) -> Floats:
        """The shots in each group."""
        return np.asarray(self.counts.sum(axis=1))

    def plus(self, keys: Integers, bins: Integers, values: Floats) -> Self:
        """Return these groups with more shots, whose values are by (value, shot)."""
        if not len(keys):
            return self
        keys = keys >> self.halvings
        lowest, more = keys.min(), 0
        occupied = np.sort(np.r_[self.keys, np.flatnonzero(np.bincount(keys - lowest)) + lowest])
        while len(occupied := occupied[np.r_[True, np.diff(occupied) > 0]]) > self.most:
            more, occupied = more + 1, occupied >> 1
        old, new = (np.searchsorted(occupied, each >> more) for each in (self.keys, keys))
        size, width = len(occupied), len(EDGES) + 1
        counts = (
            np.bincount(new * width + bins, minlength=size * width)
            .reshape(size, width)
            .astype(float)
        )
        sums = np.column_stack([np.bincount(new, row, size) for row in values]).astype(float)
        firsts = np.flatnonzero(np.diff(old, prepend=-1))
        for total, earlier in ((counts, self.counts), (sums, self.sums)) if len(old) else ():
            total[old[firsts]] += np.add.reduceat(earlier, firsts) if more else earlier
        return replace(self, halvings=self.halvings + more, keys=occupied, counts=counts, sums=sums)


@dataclass(frozen=True)
class History:
    """What the order of the shots and the laser's energy can tell.

    Attributes
    ----------
    by_time
        Its values are the shot's number, counted from `first`, and nothing.
    by_laser
        Of the shots that have a laser energy above zero. Its values are that, and its logarithm.
    pairs
        By (lag - 1, the earlier shot's bin, the later shot's bin), in the bins of the PAIR_EDGES.
    latest
        The bins of the last few shots, which the next ones are paired with.
    left_out
        The histogram of the list's other shots, if only a range of them is taken.
    """

    first: int = 1
    shots: int = 0
    by_time: Strata = field(default_factory=lambda: Strata(256))
    by_laser: Strata = field(default_factory=lambda: Strata(24))
    pairs: Integers = field(default_factory=lambda: np.zeros((LAGS, _WIDTH, _WIDTH), np.uint32))
    latest: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    left_out: Floats = field(default_factory=lambda: np.zeros(len(EDGES) + 1))

    def plus(self, energies: Floats, laser: Floats | None) -> Self:
        """Return this history with more shots, whose amplitudes are in keV."""
        by_time, by_laser = self.by_time, self.by_laser
        pairs, latest = self.pairs.copy(), self.latest
        for start in range(0, len(energies), _PIECE):
            bins = _bins(energies[start : start + _PIECE])
            chain = np.r_[latest, (bins + 1) // 2]
            for lag, table in enumerate(pairs, 1):
                later = chain[max(lag, len(latest)) :]
                earlier = chain[max(len(latest) - lag, 0) :][: len(later)]
                found = np.bincount(earlier * _WIDTH + later, minlength=table.size)
                table += found.reshape(table.shape).astype(table.dtype)
            latest = chain[-LAGS:].copy()
            index = self.shots + start + np.arange(len(bins))
            by_time = by_time.plus(index, bins, np.array([index + self.first, 0.0 * index]))
            if laser is not None:
                own = laser[start : start + _PIECE]
                known = np.isfinite(own) & (own > 0)
                values = np.array([own[known], np.log(own[known])])
                keys = np.floor(values[1] / _FINEST_LASER_STEP).astype(np.int64)
                by_laser = by_laser.plus(keys, bins[known], values)
        shots = self.shots + len(energies)
        return replace(
            self, shots=shots, by_time=by_time, by_laser=by_laser, pairs=pairs, latest=latest
        )

    def passing_over(self, energies: Floats) -> Self:
        """Return this history with more shots that lie outside its range."""
        counts = np.bincount(_bins(energies), minlength=len(self.left_out))
        return replace(self, left_out=self.left_out + counts)


def _bins(energies: Floats) -> Integers:
    octaves = np.log2(energies.clip(1, 1e9) / _LOWEST_KEV)
    return np.asarray((np.floor(octaves * _BINS_AN_OCTAVE) + 1).clip(0, len(EDGES)), np.int64)
