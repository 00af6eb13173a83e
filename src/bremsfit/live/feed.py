"""Adding what a follower reads to a growing run, with the shots that left no row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.live.growing import GrowingRun
from bremsfit.live.trend import Trend
from bremsfit.measurement.data import Histogram, Shots, columns_of
from bremsfit.measurement.following.growing_list import Harvest
from bremsfit.measurement.reading import join


@dataclass(frozen=True)
class Counting:
    """How to know the shots fired if the data do not list them, and which shots to keep."""

    laser_rate: float | None = None
    every_shot: bool = False
    laser_range: tuple[float, float] | None = None


class Feed:
    """Adds shots in pieces that end where the trend has its points."""

    def __init__(self, run: GrowingRun, trend: Trend, counting: Counting) -> None:
        self._run, self._trend, self._counting = run, trend, counting
        self._first_time: float | None = None
        self._last_time = 0.0
        self._inputs: set[str] = set()

    def add(self, harvest: Harvest) -> None:
        """Add the shots of a list."""
        for shots in harvest.shots:
            if (kept := self._kept(shots, timed=harvest.times is not None)) is not None:
                self._add(kept, self._fired(harvest.times, len(kept)))

    def replace_by(self, histograms: list[Histogram]) -> None:
        """Take the latest histograms as the whole run."""
        total: Any = join(histograms)
        rate = self._counting.laser_rate
        if not (self._run.fixed_shots or (rate and total.live_time)):
            raise InputError(
                f"{total.source}: a histogram does not say how many shots were fired; "
                "give --shots, or --laser-rate if the file has a live time"
            )
        self._run.take_histogram(total, round((rate or 0) * (total.live_time or 0)))
        if not self._run.fixed_shots:
            self._trend.note(self._run.now)

    def _add(self, shots: Shots, fired: Integers) -> None:
        run, row, done = self._run, 0, 0
        if run.fixed_shots:  # There is no trend, since the shots so far are not known.
            return run.add(shots, 0)
        while done < fired[-1]:
            until = min(done + self._trend.room(run.shots), int(fired[-1]))
            end = int(np.searchsorted(fired, until, "right"))
            piece = replace(shots, **columns_of(shots, slice(row, end))) if end > row else None
            run.add(piece, until - done - (end - row))
            self._trend.note(run.now)
            row, done = end, until

    def _kept(self, shots: Shots, *, timed: bool) -> Shots | None:
        """Return the shots that count, and refuse a list whose shots cannot be counted."""
        counting = self._counting
        self._inputs |= {shots.digitiser_channel} - {""}
        if len(self._inputs) > 1:
            raise InputError(
                f"{shots.source}: the run mixes digitiser channels; choose one with --channel"
            )
        if shots.self_triggered:
            if not (
                (timed and counting.laser_rate) or counting.every_shot or self._run.fixed_shots
            ):
                raise InputError(
                    f"{shots.source}: a self-triggered list does not say how many shots were "
                    "fired; give --every-shot if the laser triggers it, or --laser-rate, or --shots"
                )
            shots = replace(shots, self_triggered=False)
        if not counting.laser_range:
            return shots
        (low, high), energy = counting.laser_range, shots.laser_energy
        if energy is not None and not ((energy >= low) & (energy <= high)).any():
            return None
        return shots.select(low, high)

    def _fired(self, times: Floats | None, rows: int) -> Integers:
        """Return the new shots up to each row, with those that the clock shows to have no row."""
        rate, so_far, listed = self._counting.laser_rate, self._run.shots, np.arange(1, rows + 1)
        if not rate or times is None:
            return listed
        if self._first_time is None or times[0] < self._last_time:
            # The clock starts, or starts again in a new file.
            self._first_time = times[0] - so_far / rate * 1e12
        self._last_time = times[-1]
        empty = np.round((times - self._first_time) * 1e-12 * rate) + 1 - so_far - listed
        # The last row settles the count, so that one wrong time tag adds no shots.
        return listed + np.minimum.accumulate(empty[::-1])[::-1].clip(0).astype(np.int64)
