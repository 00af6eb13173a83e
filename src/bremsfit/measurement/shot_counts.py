"""A list of shots as its distinct amplitudes, which takes the same memory however long it grows."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.measurement.data import Shots, Unit, one_input
from bremsfit.measurement.pulses.gate import Gate
from bremsfit.notices import Notice

_MOST_DISTINCT = 2**16
_CELLS_PER_OCTAVE = 2**12
_MOST_STEPS = 2**20


def _cells(values: Floats, place: float) -> Floats:
    """Return a place from 0 to 1 within each value's cell, whose width is 1/4096 of an octave."""
    mantissa, exponent = np.frexp(values)
    scale = 2 * _CELLS_PER_OCTAVE
    return np.sign(values) * np.ldexp((np.floor(abs(mantissa) * scale) + place) / scale, exponent)


@dataclass(frozen=True)
class ShotCounts:
    """Rising amplitudes and the shots at each, and the shots that were flagged as saturated.

    Past 65,536 distinct amplitudes they are kept to 13 binary digits, and bins then end only
    between those. The result is the same whether the shots come at once or in pieces.
    """

    values: Floats = field(default_factory=lambda: np.zeros(0))
    counts: Floats = field(default_factory=lambda: np.zeros(0))
    flagged: int = 0
    coarse: bool = False
    unit: Unit = "keV"
    self_triggered: bool = False
    source: str = "shots"
    notices: tuple[Notice, ...] = ()
    gate: Gate | None = None
    selected: tuple[float, float] | None = None

    def __len__(self) -> int:
        return int(self.counts.sum()) + self.flagged

    def plus(self, shots: Shots) -> Self:
        """Return these counts with more shots."""
        new = one_input(shots).amplitudes
        new = new if shots.saturated is None else new[~shots.saturated]
        distinct, repeats = np.unique(_cells(new, 0.5) if self.coarse else new, return_counts=True)
        # Both parts are in order, which a stable sort merges in one pass.
        order = np.argsort(values := np.concatenate([self.values, distinct]), kind="stable")
        values, counts = _merged(
            values[order], np.concatenate([self.counts, repeats], dtype=float)[order]
        )
        coarse = self.coarse or len(values) > _MOST_DISTINCT
        if coarse and not self.coarse:
            values, counts = _merged(_cells(values, 0.5), counts)
        return replace(
            self,
            values=values,
            counts=counts,
            flagged=self.flagged + len(shots) - len(new),
            coarse=coarse,
            unit=shots.unit,
            self_triggered=shots.self_triggered,
            source=shots.source,
            notices=shots.notices or self.notices,
            gate=shots.gate,
            selected=shots.laser_range,
        )

    def cuts(self) -> Floats | None:
        """Return the only places where a bin may end, or None if it may end anywhere."""
        if not self.coarse:
            return channel_cuts(self.values)
        sides = _cells(self.values, 0), _cells(self.values, 1)
        return np.append(np.minimum(*sides), max(sides[0][-1], sides[1][-1]))


def _merged(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    return values[starts], np.add.reduceat(counts, starts) if len(starts) else counts


def channel_cuts(values: Floats) -> Floats | None:
    """If the amplitudes come in steps, return the points half-way between the steps."""
    if len(values) < 2:
        return None
    gaps = np.diff(values)
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    if not (values[-1] - values[0]) / step < _MOST_STEPS:
        return None
    multiples = np.round(gaps / step)
    if len(values) < 10 and step > 1:
        return None
    if np.abs(gaps / step - multiples)[multiples < 10].max() > 0.05:
        return None
    step = (values[-1] - values[0]) / multiples.sum()
    return np.asarray(values[0] + step * (np.arange(multiples.sum() + 2) - 0.5))
