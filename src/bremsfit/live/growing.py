"""A run that grows: its shots so far, its last full fit, and quick refits from that."""

import functools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.inference.curves import curves_of
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.laser_groups import by_laser_energy
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.minimum import minimise
from bremsfit.inference.parameters import SCALING
from bremsfit.inference.profile import covariance
from bremsfit.inference.result import FitResult, workings_of
from bremsfit.inference.run import Run, binned
from bremsfit.measurement.data import Histogram, Shots
from bremsfit.measurement.history import History
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.methods import Request


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment. `shots` is None if its list has a row for every shot."""

    data: ShotCounts | Histogram
    shots: int | None = None
    history: History | None = None

    @property
    def fired(self) -> int:
        """The number of shots."""
        return (
            int(self.data.counts.sum() + getattr(self.data, "flagged", 0))
            if self.shots is None
            else self.shots
        )


class GrowingRun:
    """Takes shots from any thread, and fits them on any other.

    Attributes
    ----------
    now
        The run as it stands. A new shot makes a new snapshot.
    fixed_shots
        The number of shots, if the user gave it.
    hindrance
        Why the last full fit gave no result.
    """

    def __init__(self, request: Request) -> None:
        if request.recording.steady:
            raise InputError("an Accumulator counts shots; fit a steady source with `fit`")
        self._request, self.fixed_shots = request, request.recording.shots
        self._adding, self._fitting = threading.Lock(), threading.Lock()
        self.now, self._empty = Snapshot(ShotCounts()), 0
        self._offered, self.hindrance = 0, ""
        self._full: tuple[Snapshot, FitResult | None] = self.now, None
        self._theta: tuple[FitResult, Floats] | None = None

    @property
    def shots(self) -> int:
        """The shots so far."""
        return self.now.fired

    @property
    def last_full(self) -> FitResult | None:
        """The latest full fit, however old."""
        return self._full[1]

    def add(self, shots: Shots | None, empty: int) -> None:
        """Add some shots, and `empty` ones that have no amplitude."""
        with self._adding:
            data, history, recording = self.now.data, self.now.history, self._request.recording
            assert isinstance(data, ShotCounts)
            if empty and recording.shot_range != (None, None):
                raise InputError("--shot-range needs a row for every shot")
            if shots is not None:
                kept, self._offered = (
                    recording.selected(shots, self._offered),
                    self._offered + len(shots),
                )
                if kept is not None:
                    data, history = data.plus(kept), recording.recorded(kept, history)
            self._empty += empty
            fired = len(data) + self._empty if self._empty else None
            self.now = Snapshot(data, self.fixed_shots or fired, history)

    def take_histogram(self, histogram: Histogram, shots: int | None) -> None:
        """Take a histogram of the whole run so far."""
        self.now = Snapshot(histogram, self.fixed_shots or shots)

    def _request_at(self, moment: Snapshot) -> Request:
        recording = replace(self._request.recording, shots=moment.shots)
        return replace(self._request, recording=recording)

    def result(self) -> FitResult | None:
        """Return the full fit of the shots so far, or None while they are too few."""
        with self._fitting:
            now = self.now
            if now is not self._full[0]:
                try:
                    found = self._request_at(now).fit(now.data, now.history)
                    self.hindrance = ""
                except TooFewCounts as error:
                    found, self.hindrance = None, str(error)
                self._full = now, found
            return self._full[1]

    def quick_result(self) -> FitResult | None:
        """Refit from the last full fit, if there is one."""
        now, (then, full) = self.now, self._full
        if full is None or now is then:
            return self.result()
        return self.refit(full, now) or self.result()

    def _binned(self, run: Run, moment: Snapshot) -> tuple[Floats, float]:
        """Return the counts in a fit's bins, and the shots above its threshold."""
        data = self._request_at(moment).recording.amplitudes(moment.data)
        return binned(data, run.readout), replace(run, data=data).counted

    def refit(
        self, full: FitResult, now: Snapshot, since: Snapshot | None = None
    ) -> FitResult | None:
        """Refit the run, or only what came after `since`, in the bins of a full forward fit."""
        workings = workings_of(full)
        if not workings.fitted or workings.errors is None:
            return None
        (likelihood, start), errors = workings.fitted, workings.errors
        counts, counted = self._binned(workings.run, now)
        if likelihood.model.by_laser_energy:
            if since or not now.history:
                return None
            # The groups may have changed, so the table's errors are those of the whole run.
            whole = (
                likelihood.pooled(errors * likelihood.shots(likelihood.counts))[:, 0] / full.shots
            )
            likelihood = likelihood.with_runs(by_laser_energy(workings.run, now.history))
            counts, errors = likelihood.counts, np.tile(_fewer(whole), len(likelihood.runs))
        if since:
            earlier, counted_earlier = self._binned(workings.run, since)
            counts, counted = np.maximum(counts - earlier, 0), counted - counted_earlier
        last = self._theta
        theta = minimise(likelihood, counts, last[1] if last and last[0] is full else start).theta
        if not since:
            self._theta = full, theta
        shots, spread = round(counts.sum()), covariance(likelihood, theta, counts)
        estimates = _carried(full, *workings.fitted, theta, spread)
        spare = workings.spare
        curves = functools.partial(curves_of, likelihood, theta, spread, counts, spare, errors)
        return replace(
            full,
            parameters={name: estimates[name] for name in full.parameters},
            derived={name: estimates[name] for name in full.derived},
            mu=likelihood.electrons.mu(theta),
            counted_fraction=counted / max(shots, 1),
            shots=shots,
            details={**full.details, "full_fit_shots": full.shots},
            _workings=replace(workings, curves=curves),
        )


def _fewer(changes: Floats) -> Floats:
    """Return no more changes than there are bins, with the same covariance."""
    return np.asarray(np.linalg.qr(changes, mode="r"))


def _carried(
    full: FitResult, likelihood: Likelihood, start: Floats, theta: Floats, spread: Floats
) -> dict[str, Estimate]:
    """Carry a full fit's intervals from its vector to a new one, with a new covariance."""
    before, estimates = covariance(likelihood, start, likelihood.counts), {}
    for quantity in likelihood.electrons.quantities():
        (centre, slopes), old = quantity.coordinate(theta), quantity.coordinate(start)[1]
        factor = math.sqrt(abs(slopes @ spread @ slopes) / max(float(old @ before @ old), 1e-300))
        estimates[quantity.name] = _moved(
            full[quantity.name], quantity.value(centre), factor, plain=quantity.name in SCALING
        )
    return estimates


def _moved(old: Estimate, value: float, factor: float, *, plain: bool) -> Estimate:
    """Carry an interval to a new value, and stretch it in the logarithm unless it is `plain`."""
    if old.status in ("fixed", "not needed") or not old.value or not value:
        return old
    sides: dict[str, Any] = {}
    for name in ("low", "high", "low95", "high95"):
        end = getattr(old, name)
        if plain:
            sides[name] = None if end is None else value + (end - old.value) * factor
            continue
        reach = math.log(end / old.value) * factor if end else math.inf
        sides[name] = value * math.exp(reach) if abs(reach) < 14 else None
    bounded = sides["low"] is not None and sides["high"] is not None
    status = "unconstrained" if old.status == "ok" and not bounded else old.status
    return replace(old, value=value, status=status, **sides)
