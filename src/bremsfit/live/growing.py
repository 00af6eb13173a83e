"""A run that grows: its shots so far, its last full fit, and quick refits from that."""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.analysis.curves import spectrum_curves
from bremsfit.analysis.fit import Fit
from bremsfit.analysis.request import Request
from bremsfit.arrays import Floats
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.datasets.counter.recording import recorded, run_of_shots, shots_in_keV
from bremsfit.datasets.counter.run import Run, binned, settle_readout
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.library.fitting import fit_dataset
from bremsfit.measurement.data import Histogram, Shots
from bremsfit.measurement.history import History
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.minimum import minimise
from bremsfit.modeling.profile import covariance
from bremsfit.response.table import Response

# These follow from the spectrum, and a quick refit does not work them out again.
_OF_THE_FULL_FIT = "photons", "origins", "covariance"
# A watched run shows no number until this many shots lie above the threshold.
ENOUGH_COUNTS = 100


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


def dataset_of(request: Request, moment: Snapshot) -> PileUp:
    """Make a run ready to be fitted, as it was at some moment."""
    options = replace(request.options, shots=moment.shots)
    assert isinstance(request.response, Response)
    run = run_of_shots(moment.data, request.response, options, moment.history)
    return PileUp.arranged(request.model, run)


def full_fit(request: Request, moment: Snapshot) -> Fit:
    """Fit a run as it was at some moment, just as `fit` would."""
    return fit_dataset(dataset_of(request, moment), replace(request.options, shots=moment.shots))


def in_bins_of(run: Run, request: Request, moment: Snapshot) -> tuple[Floats, float]:
    """Return a moment's counts in the bins of another, and its shots above the threshold."""
    data = shots_in_keV(moment.data, replace(request.options, shots=moment.shots))
    return binned(data, run.readout), replace(run, data=data).counted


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
    fit_fully
        What makes a full fit. By default it runs in the calling thread.
    """

    def __init__(self, request: Request) -> None:
        if not isinstance(request.response, Response):
            raise InputError(
                "this response is for a stack, and an Accumulator needs a counter; use `fit` for it"
            )
        if request.options.steady:
            raise InputError("an Accumulator counts shots; fit a steady source with `fit`")
        self.request, self.fixed_shots = request, request.options.shots
        self.fit_fully: Callable[[Snapshot], Fit] = functools.partial(full_fit, request)
        self._adding, self._fitting = threading.Lock(), threading.Lock()
        self.now, self._empty = Snapshot(ShotCounts()), 0
        self.hindrance = ""
        self._full: tuple[Snapshot, Fit | None] = self.now, None
        self._theta: tuple[Fit, Floats] | None = None

    @property
    def shots(self) -> int:
        """The shots so far."""
        return self.now.fired

    @property
    def last_full(self) -> tuple[Snapshot, Fit | None]:
        """The last moment for which a full fit was tried, and that fit."""
        return self._full

    def counted(self, moment: Snapshot) -> int:
        """Return the shots above the threshold, or 0 while they cannot be put in keV."""
        request = self.request
        assert isinstance(request.response, Response)
        try:
            data = shots_in_keV(moment.data, replace(request.options, shots=moment.shots))
            threshold = settle_readout(request.response, request.options)[0]
        except InputError:
            return 0
        return int(data.histogram(data.snap(np.array([threshold])))[1])

    def add(self, shots: Shots | None, empty: int) -> None:
        """Add some shots, and `empty` ones that have no amplitude."""
        with self._adding:
            data, history, options = self.now.data, self.now.history, self.request.options
            assert isinstance(data, ShotCounts)
            if empty and options.shot_range != (None, None):
                raise InputError("--shot-range needs a row for every shot")
            if shots is not None:
                kept, history = recorded(shots, options, history)
                data = data if kept is None else data.plus(kept)
            self._empty += empty
            fired = len(data) + self._empty if self._empty else None
            self.now = Snapshot(data, self.fixed_shots or fired, history)

    def take_histogram(self, histogram: Histogram, shots: int | None) -> None:
        """Take a histogram of the whole run so far."""
        self.now = Snapshot(histogram, self.fixed_shots or shots)

    def result(self) -> Fit | None:
        """Return the full fit of the shots so far, or None while they are too few."""
        with self._fitting:
            now = self.now
            if now is not self._full[0]:
                try:
                    found = self.fit_fully(now)
                    self.hindrance = ""
                except TooFewCounts as error:
                    found, self.hindrance = None, str(error)
                self._full = now, found
            return self._full[1]

    def quick_result(self) -> Fit | None:
        """Refit from the last full fit, if there is one."""
        now, (then, full) = self.now, self._full
        if full is None or now is then:
            return self.result()
        return self.refit(full, now) or self.result()

    def refit(self, full: Fit, now: Snapshot) -> Fit | None:
        """Refit the run in the bins of a full forward fit."""
        before = full.dataset
        if not (full.maximum and isinstance(before, PileUp)):
            return None
        counts, counted = in_bins_of(before.run, self.request, now)
        if not self.request.options.by_laser_energy:
            dataset = before.with_data(counts)
        elif now.history:
            dataset = before.grouped(now.history)
        else:
            return None
        last, solution = self._theta, full.maximum.solution
        theta = minimise(dataset, last[1] if last and last[0] is full else solution.theta).theta
        self._theta = full, theta
        shots, spread = round(dataset.observed.sum()), covariance(dataset, theta)
        estimates, spare = _carried(full, theta, spread), solution.spare
        rates = {
            "mu": dataset.spectrum.total_size(theta),
            "counted_fraction": counted / max(shots, 1),
        }
        # The table's errors are those of the full fit, for as many shots as there are now.
        errors = before.whole(full.maximum.errors) * shots / before.observed.sum()
        return replace(
            full,
            parameters={name: estimates[name] for name in full.parameters},
            derived={name: estimates[name] for name in full.derived},
            details={
                **{k: v for k, v in full.details.items() if k not in _OF_THE_FULL_FIT},
                **rates,
                "shots": shots,
                "full_fit_shots": full.details["shots"],
            },
            data_curves=functools.partial(dataset.curves, theta, spare, errors),
            spectrum_curves=functools.partial(
                spectrum_curves, dataset.spectrum, theta, spread, spare
            ),
        )


def _carried(full: Fit, theta: Floats, spread: Floats) -> dict[str, Estimate]:
    """Carry a full fit's intervals from its vector to a new one, with a new covariance."""
    assert full.maximum
    solution, estimates = full.maximum.solution, {}
    for quantity in full.dataset.spectrum.quantities():
        (centre, slopes), old = quantity.coordinate(theta), quantity.coordinate(solution.theta)[1]
        before = max(float(old @ solution.profile.covariance @ old), 1e-300)
        factor = math.sqrt(abs(slopes @ spread @ slopes) / before)
        signed = bool(quantity.nuisance and quantity.nuisance.low < 0)
        estimates[quantity.name] = _moved(
            full[quantity.name], quantity.value(centre), factor, plain=signed
        )
    return estimates


def _moved(old: Estimate, value: float, factor: float, *, plain: bool) -> Estimate:
    """Carry an interval to a new value, where the counting error has changed by a factor.

    It is stretched in the logarithm, unless it is `plain`.
    """
    if old.status in ("fixed", "not needed") or not old.value or not value:
        return old
    budget = {
        line: error * (1 if plain else value / old.value) for line, error in old.budget.items()
    }
    if before := math.hypot(*budget.values()):
        budget["counting"] *= factor
        factor = math.hypot(*budget.values()) / before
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
    return replace(old, value=value, status=status, budget=budget, **sides)
