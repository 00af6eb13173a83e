"""A measurement in keV: calibrated, with its overflow settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.measurement.calibration.light_scale import Scale
from bremsfit.measurement.calibration.polynomial import Calibration, extrapolation_notices
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.pulses.gate import Gate, compare_gates
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.notices import Notice

KEV = Calibration((0.0, 1.0))


@dataclass(frozen=True)
class Amplitudes:
    """The distinct amplitudes of a run in keV, rising, and how often each was seen.

    Attributes
    ----------
    cuts
        The only places where a bin may end (between channels), or None if it may end anywhere.
    limit
        Above this energy amplitudes are saturated or unrecorded; infinite if there is no limit.
    overflow
        The shots known to be above the limit, which are not in `energies`. None if they went
        unrecorded, and so cannot be told from empty shots.
    gate, selected
        How they were taken from traces, and the laser energies that were kept.
    unlisted
        The empty shots that have no entry in the data.
    live_time
        For a steady source, the seconds in which the amplitudes were taken.
    """

    source: str
    energies: Floats
    counts: Floats
    cuts: Floats | None
    limit: float
    overflow: float | None
    scale: Scale
    channels: Floats
    warnings: tuple[Notice, ...]
    gate: Gate | None = None
    selected: tuple[float, float] | None = None
    unlisted: int = 0
    live_time: float | None = None

    @classmethod
    def of_one_empty_shot(cls) -> Self:
        """Stand in for the data of a run that is only planned."""
        return cls(
            "a plan", np.zeros(1), np.ones(1), None, math.inf, 0, Scale(KEV), np.zeros(2), ()
        )

    @property
    def total(self) -> int:
        """The shots that were fired, or a steady source's pulses."""
        return int(self.counts.sum() + (self.overflow or 0)) + self.unlisted

    @property
    def exposure(self) -> float:
        """What the counts grow in proportion to: the live time, or else the shots."""
        return self.live_time or self.total

    @property
    def channel(self) -> float:
        """The width of a channel in keV, or zero if the amplitudes are continuous."""
        return 0.0 if self.cuts is None else float(np.median(np.diff(self.cuts)))

    def snap(self, edges: Floats) -> Floats:
        """Move edges up to the next cuts, and merge those that meet."""
        if self.cuts is None:
            return edges
        inside = edges[edges <= self.cuts[-1]]
        snapped = self.cuts[np.searchsorted(self.cuts, inside - 1e-9).clip(0, len(self.cuts) - 1)]
        return np.unique(np.r_[snapped, edges[edges > self.cuts[-1]]])

    def as_binned(self, edges: Floats) -> Floats:
        """Return where edges really lie when each channel is taken whole, by its centre."""
        if self.cuts is None:
            return edges
        moved = self.cuts[np.searchsorted((self.cuts[1:] + self.cuts[:-1]) / 2, edges)]
        return np.where((self.cuts[0] < edges) & (edges < self.cuts[-1]), moved, edges)

    def histogram(self, edges: Floats) -> Floats:
        """Count the shots below the first edge, between each two, and above the last."""
        below = np.r_[0, np.cumsum(self.counts)][np.searchsorted(self.energies, edges)]
        above = self.counts.sum() - below[-1] + (self.overflow or 0)
        counted = np.r_[np.diff(below), above]
        return np.append(self.total - counted.sum(), counted)

    def on_lattice(self, step: float, count: int, used: Flags) -> Floats:
        """Share some positive amplitudes between the points 0, step, ..., keeping their mean."""
        place = np.minimum(self.energies[used] / step, count)
        below, counts = place.astype(int), self.counts[used]
        shares = np.bincount(below, counts * (below + 1 - place), count + 2).astype(float)
        shares += np.bincount(below + 1, counts * (place - below), count + 2)
        return shares[:count]

    def shifts(self, edges: Floats) -> Floats:
        """Return the calibration's independent one-sigma changes of some energies."""
        line = np.linspace(0, 2 * self.channels[np.argmax(abs(self.channels))], 400)
        line = line[np.argsort(self.scale(line))]
        return self.scale.shifts(np.interp(edges, self.scale(line), line))


def calibrated(
    data: Measurement | ShotCounts,
    calibration: Calibration | None,
    saturation: float | None,
    scaled: Callable[[Calibration], Scale] = Scale,
) -> Amplitudes:
    """Turn shots or a histogram into amplitudes in keV. `saturation` is in the data's own unit.

    `scaled` corrects the calibration that is settled on.
    """
    warnings = list(data.notices)
    data = ShotCounts().plus(data) if isinstance(data, Shots) else data
    scale = scaled(_settle_calibration(data, calibration, warnings))
    flagged = 0
    if isinstance(data, Histogram):
        if (data.counts != np.round(data.counts)).any():
            raise InputError(f"{data.source}: the counts are not whole numbers; give raw counts")
        values, counts = (data.edges[1:] + data.edges[:-1]) / 2, data.counts
        cuts: Floats | None = data.edges
    else:
        values, counts, cuts, flagged = data.values, data.counts, data.cuts(), data.flagged
        if not len(values):
            raise TooFewCounts(f"{data.source}: every shot is saturated; lower the gain")
    energies = scale(values)
    if len(values) > 1 and energies[0] > energies[-1]:
        values, energies, counts = values[::-1], energies[::-1], counts[::-1]
    if (np.diff(energies) < 0).any():
        raise InputError(
            f"{data.source}: the calibration turns back within the data's channels, so two "
            "channels get the same energy; calibrate over a wider range, or with --degree 1"
        )
    cuts = None if cuts is None else np.unique(scale(cuts))

    limit = math.inf
    if saturation is not None:
        limit = float(scale(saturation))
    elif flagged:  # Flagged pulses are taken to be the largest.
        limit = float(energies[-1])
    elif _ends_in_overflow(values, counts, listed=isinstance(data, ShotCounts)):
        limit = float(energies[counts > 0][-1])
    if cuts is not None and math.isfinite(limit) and cuts[0] < limit <= cuts[-1]:
        limit = float(cuts[np.searchsorted(cuts, limit - 1e-9) - 1])
    over = energies >= limit
    overflow: float | None = counts[over].sum() + flagged
    if isinstance(data, Histogram) and cuts is not None and limit > cuts[-1]:
        limit, overflow = float(cuts[-1]), None
    kept = ~over & (counts > 0)
    warnings += extrapolation_notices(scale.calibration, values[kept], counts[kept])
    return Amplitudes(
        data.source,
        energies[kept],
        counts[kept],
        cuts,
        limit,
        overflow,
        scale,
        values[[0, -1]],
        tuple(warnings),
        *((data.gate, data.selected) if isinstance(data, ShotCounts) else ()),
    )


def _settle_calibration(
    data: Histogram | ShotCounts, given: Calibration | None, warnings: list[Notice]
) -> Calibration:
    if given:
        if data.unit == "keV" and given != KEV and data.source not in ("shots", "histogram"):
            finding = f"{data.source} is in keV already; the calibration is applied on top"
            remedy = "leave out the calibration, unless it is meant as a correction"
            warnings.append(Notice("calibrated-twice", finding, remedy, inline=False))
        if given.lines or given.gate:  # A bare gain is the user's word for what was read.
            own = data.gate if isinstance(data, ShotCounts) else None
            warnings += compare_gates(own, given.gate, data.source, "the calibration")
        warnings += given.notices
        return given
    if data.unit == "keV":
        return KEV
    if isinstance(data, Histogram) and data.calibration:
        finding = f"{data.source}: the file's own calibration is used"
        warnings.append(Notice("own-calibration", finding, "check it"))
        return data.calibration
    values = data.values if isinstance(data, ShotCounts) else data.edges + 0.5
    if data.unit == "channel" or (values == np.round(values)).all():
        # A few whole numbers, such as zeros, may yet be followed by fractions.
        raise (TooFewCounts if data.unit == "unknown" and len(values) < 5 else InputError)(
            f"{data.source}: the amplitudes are not marked as keV; give --gain and --offset "
            "(--gain 1 if they are keV) or --calibration"
        )
    finding = f"{data.source} names no unit, so keV is assumed"
    warnings.append(Notice("unit-assumed", finding, "give --gain 1 to confirm that"))
    return KEV


def of_shots(
    amplitudes: Amplitudes, data: Measurement | ShotCounts, given: int | None, flag: str = "--shots"
) -> Amplitudes:
    """Settle how many shots the amplitudes of some data are of. The user gives that with `flag`."""
    recorded = amplitudes.total
    if given is None and (isinstance(data, Histogram) or data.self_triggered):
        what = "a histogram" if isinstance(data, Histogram) else "a self-triggered list"
        raise InputError(
            f"{data.source}: {what} does not say how many shots were fired (it holds {recorded} "
            f"counts); give that number, empty shots included, with {flag}, or --steady if the "
            "source is not pulsed"
        )
    if given is None:
        return amplitudes
    if given < max(recorded, 1):
        raise InputError(
            f"{data.source}: it holds {recorded} counts, more than the {given} shots given; "
            f"{flag} is the number fired, empty shots included"
        )
    return replace(_complete(amplitudes), unlisted=int(given) - recorded)


def of_live_time(
    amplitudes: Amplitudes, data: Measurement | ShotCounts, given: float | None, flag: str
) -> Amplitudes:
    """Settle in how many seconds a steady source gave the amplitudes of some data."""
    if not (seconds := given or (data.live_time if isinstance(data, Histogram) else None)):
        raise InputError(f"{data.source}: it holds no live time; give the seconds with {flag}")
    return replace(_complete(amplitudes), live_time=seconds)


def _complete(amplitudes: Amplitudes) -> Amplitudes:
    """Drop what the reader said of shots that have no row, which is settled now."""
    kept = tuple(notice for notice in amplitudes.warnings if notice.code != "shots-not-listed")
    return replace(amplitudes, warnings=kept)


def _ends_in_overflow(values: Floats, counts: Floats, *, listed: bool) -> bool:
    """Whether the largest amplitude is where an ADC ends, or is too frequent to be chance."""
    if not counts.any():
        return False
    last = int(np.flatnonzero(counts)[-1])
    top = abs(values[last])
    if top >= 255 and any(math.log2(top + extra).is_integer() for extra in (0, 1)):
        return True
    before = counts[max(last - 10, 0) : last]
    if not len(before):
        return False
    usual = before.mean()
    return bool(counts[last] >= (2 if listed and usual < 1.5 else 3 + usual + 4 * math.sqrt(usual)))
