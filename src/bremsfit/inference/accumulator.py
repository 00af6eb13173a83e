"""`Accumulator`: a run that grows while it is being fitted."""

import contextlib
import functools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, TooFewCounts, require_positive
from bremsfit.inference.fitting import fit
from bremsfit.inference.forward import Fitted, curves_of
from bremsfit.inference.profile import covariance
from bremsfit.inference.result import Estimate, FitResult
from bremsfit.measurement.counting import ShotCounts
from bremsfit.measurement.data import Histogram, Shots
from bremsfit.measurement.spectrum import calibrated
from bremsfit.response.table import Response


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment. `shots` is None if its list has a row for every shot."""

    data: ShotCounts | Histogram
    shots: int | None = None

    @property
    def fired(self) -> int:
        """The number of shots."""
        return (
            int(self.data.counts.sum() + getattr(self.data, "flagged", 0))
            if self.shots is None
            else self.shots
        )


class Accumulator:
    """Takes amplitudes as they come, and gives the result so far. Any thread may call it.

    Its memory and its time for a fit do not grow with the number of shots. The options are those
    of `fit`, and `result()` equals what `fit` gives for the same shots.

    Examples
    --------
    >>> table = Response([100, 9000], [0, 50, 100], [[1e-3, 1e-3], [1e-3, 2e-3]], np.zeros((2, 2)))
    >>> run = Accumulator(table, threshold=20, resolution=0.07)
    >>> run.add([0, 0, 75.5])
    >>> run.shots, run.result()
    (3, None)
    """

    def __init__(self, response: Response, **options: Any) -> None:
        self._response, self._options = response, options
        self._fixed_shots: int | None = options.pop("shots", None)
        if options.get("steady"):
            raise InputError("an Accumulator counts shots; fit a steady source with `fit`")
        self._adding, self._fitting = threading.Lock(), threading.Lock()
        self._now = Snapshot(ShotCounts())
        self._empty = 0
        self._full: tuple[Snapshot, FitResult | None] = self._now, None
        self._theta: tuple[FitResult, Floats] | None = None
        with contextlib.suppress(
            TooFewCounts
        ):  # Bad options are refused now, not at the first fit.
            fit(Shots(np.zeros(1), saturated=np.ones(1, bool)), response, **options)

    @property
    def shots(self) -> int:
        """The shots so far."""
        return self._now.fired

    def add(self, amplitudes: Shots | ArrayLike = (), *, empty: int = 0) -> None:
        """Add one amplitude or many, and `empty` shots that have none."""
        require_positive("empty", empty, zero=True)
        if not isinstance(amplitudes, Shots) and np.size(amplitudes):
            amplitudes = Shots(np.atleast_1d(amplitudes))
        with self._adding:
            data = self._now.data
            assert isinstance(data, ShotCounts)
            data = data.plus(amplitudes) if isinstance(amplitudes, Shots) else data
            self._empty += empty
            self._now = Snapshot(
                data, self._fixed_shots or (len(data) + self._empty if self._empty else None)
            )

    def _replace(self, histogram: Histogram, shots: int | None) -> None:
        """Take a histogram of the whole run so far."""
        self._now = Snapshot(histogram, self._fixed_shots or shots)

    def result(self, *, quick: bool = False) -> FitResult | None:
        """Return the fit of the shots so far, or None while they are too few.

        With `quick` it takes milliseconds: the best values are refitted from the last result,
        the intervals are those of the last full fit, rescaled, and the p-value, the budget and
        the warnings are that fit's. `details["full_fit_shots"]` says how old it is.
        """
        now, (then, full) = self._now, self._full
        if quick and full is not None and full._fitted and now is not then:
            return self._refit(full, now)
        with self._fitting:
            now = self._now
            if now is not self._full[0]:
                try:
                    found = fit(now.data, self._response, shots=now.shots, **self._options)
                except TooFewCounts:
                    found = None
                self._full = now, found
            return self._full[1]

    def _binned(self, fitted: Fitted, moment: Snapshot) -> tuple[Floats, float]:
        """Return the counts in a fit's bins, and the shots above its threshold."""
        problem = fitted.problem
        run = calibrated(
            moment.data, problem.run.calibration, moment.shots, self._options.get("saturation")
        )
        counts = run.histogram(problem.readout.edges)
        if problem.readout.lost_above:
            counts[0], counts[-1] = counts[0] + counts[-1], 0
        return counts, float(run.histogram(np.array([problem.details["threshold"]]))[1])

    def _refit(self, full: FitResult, now: Snapshot, since: Snapshot | None = None) -> FitResult:
        """Refit the run, or only what came after `since`, in the bins of a full fit."""
        fitted: Fitted = full._fitted
        likelihood, model = fitted.likelihood, fitted.likelihood.model
        counts, counted = self._binned(fitted, now)
        if since:
            earlier, counted_earlier = self._binned(fitted, since)
            counts, counted = np.maximum(counts - earlier, 0), counted - counted_earlier
        last = self._theta
        theta = likelihood.minimise(
            counts, last[1] if last and last[0] is full else fitted.theta
        ).theta
        if not since:
            self._theta = full, theta
        shots = round(counts.sum())
        spread, old_spread = (
            covariance(likelihood, theta, shots),
            covariance(likelihood, fitted.theta, full.shots),
        )
        estimates = {}
        for quantity in (*model.parameters(), *model.derived()):
            (centre, slopes), old = quantity.coordinate(theta), quantity.coordinate(fitted.theta)[1]
            factor = math.sqrt(
                abs(slopes @ spread @ slopes) / max(float(old @ old_spread @ old), 1e-300)
            )
            estimates[quantity.name] = _moved(full[quantity.name], quantity.value(centre), factor)
        spare = [c for c in range(len(model.shapes)) if full[f"N{c + 1}"].status == "not needed"]
        return replace(
            full,
            parameters={name: estimates[name] for name in full.parameters},
            derived={name: estimates[name] for name in full.derived},
            mu=sum(model.rate(c, theta) for c in range(len(model.shapes))),
            counted_fraction=counted / max(shots, 1),
            shots=shots,
            details={**full.details, "full_fit_shots": full.shots},
            _curves=functools.partial(curves_of, likelihood, theta, spread, counts, spare),
        )


def _moved(old: Estimate, value: float, factor: float) -> Estimate:
    """Carry an interval to a new value, and stretch it in the logarithm."""
    if old.status == "fixed" or not old.value or not value:
        return old
    sides: dict[str, Any] = {}
    for name in ("low", "high", "low95", "high95"):
        end = getattr(old, name)
        reach = math.log(end / old.value) * factor if end else math.inf
        sides[name] = value * math.exp(reach) if abs(reach) < 14 else None
    bounded = sides["low"] is not None and sides["high"] is not None
    status = "unconstrained" if old.status == "ok" and not bounded else old.status
    return replace(old, value=value, status=status, **sides)
