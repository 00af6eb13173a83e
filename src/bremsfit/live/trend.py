"""The course of a run: the result up to some shots, and that of the window that ends at each.

Each point is a fit of its own, at a shot that does not depend on when the data were read. So a run
has the same trend whether it is watched as it grows or afterwards.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.request import Request
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.live.growing import ENOUGH_COUNTS, Snapshot, dataset_of, in_bins_of
from bremsfit.live.panels import digits, is_bounded, shown_names
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.solution import Solution, solve

# The shots between two points double whenever there would be more points than this.
_FIRST_STRIDE, _MOST_POINTS = 250, 40
# An interval that spans more than this factor would only flatten the plot.
_WIDEST = 10


@dataclass(frozen=True)
class Values:
    """The rate that one fit gives, and the value and the ends of each parameter that it bounds.

    It is `ambiguous` if another spectrum, outside those intervals, fits about as well.
    """

    mu: float
    bounded: dict[str, list[Any]]
    ambiguous: bool = False

    @classmethod
    def of(cls, mu: float, estimates: Mapping[str, Estimate], solution: Solution) -> "Values":
        """Keep what a plot needs."""
        shown = {name: estimates[name] for name in shown_names(estimates)}
        ends = {n: digits((e.value, e.low, e.high)) for n, e in shown.items() if is_bounded(e)}
        return cls(mu, ends, bool(solution.rival))

    def beside(self, latest: "Values") -> dict[str, Any]:
        """Return what can be drawn in one line with the latest fit.

        A fit that bounds other components means something else by T1: with too few shots to show
        two components, it is a mean of both.
        """
        same = self.bounded.keys() == latest.bounded.keys() and self.ambiguous <= latest.ambiguous
        alike = self.bounded if same else {}
        narrow = {n: v for n, v in alike.items() if v[2] < _WIDEST * v[1] or self is latest}
        return {"mu": digits([self.mu])[0], **narrow}


@dataclass(frozen=True)
class Point:
    """The fits, if they were possible, of the "run" up to a shot and of its "window"."""

    shots: int
    fits: dict[str, Values] = field(default_factory=dict)


def fit_point(request: Request, end: Snapshot, start: Snapshot | None) -> Point:
    """Fit a run up to one moment, and the window from another."""
    dataset, options = dataset_of(request, end), request.options
    if dataset.run.counted < ENOUGH_COUNTS:
        return Point(end.fired)
    fits = {"run": _profiled(dataset, systematic=True)}
    if start and not options.by_laser_energy:
        counts = (dataset.observed - in_bins_of(dataset.run, request, start)[0]).clip(0)
        if counts[1:].sum() >= ENOUGH_COUNTS:
            # The other errors are the same for the whole run, so they cannot excuse a drift.
            fits["window"] = _profiled(dataset.with_data(counts), systematic=False)
    return Point(end.fired, fits)


def _profiled(dataset: PileUp, *, systematic: bool) -> Values:
    """Give the intervals of a full fit, but only for what is drawn, and with none of its checks."""
    dataset = dataset.with_model(dataset.model)  # Solving drops components from its own copy.
    quantities = {quantity.name: quantity for quantity in dataset.spectrum.parameters()}
    solution = solve(dataset, names := shown_names(quantities))
    budget = Budget(dataset.statistical, {}, ())
    if systematic:
        gain = solution.profile.covariance @ dataset.scores(dataset.predict(solution.theta))
        budget = dataset.systematics(solution.theta).budget(gain, dataset.statistical)
    estimates = {name: solution.estimate(quantities[name], budget) for name in names}
    return Values.of(dataset.spectrum.total_size(solution.theta), estimates, solution)


class Trend:
    """One thread tells it of each new state of the run, and another fits its points.

    A point is known by its mark, which is a multiple of the stride.
    """

    def __init__(self, window: int) -> None:
        self.window, self._stride, self._shots = window, _FIRST_STRIDE, 0
        self._ends: dict[int, Snapshot] = {}
        self._starts: dict[int, Snapshot] = {}
        self._points: dict[int, Point] = {}
        self._lock = threading.Lock()

    @property
    def waiting(self) -> int:
        """The points that are not fitted yet."""
        return len(self._ends)

    def room(self, shots: int) -> int:
        """Return how many shots may be added to some before the run must be noted."""
        return self._stride - max(shots % self._stride, (shots + self.window) % self._stride)

    def note(self, now: Snapshot) -> None:
        """Keep the run as it stands, if it has reached the end or the start of a window."""
        shots, kept = now.fired, (self._ends, self._starts, self._points)
        with self._lock:
            # A histogram that has been cleared is of another run.
            cleared, self._shots = shots < self._shots, shots
            self._stride = _FIRST_STRIDE if cleared else self._stride
            while shots > _MOST_POINTS * self._stride:
                self._stride *= 2
            for own in kept:
                for mark in [mark for mark in own if cleared or mark % self._stride]:
                    del own[mark]
            for own, ahead in ((self._ends, 0), (self._starts, self.window)):
                mark = shots + ahead - (shots + ahead) % self._stride
                if mark > ahead and mark not in self._points:
                    own.setdefault(mark, now)

    def next_window(self) -> tuple[int, Snapshot, Snapshot | None] | None:
        """Return the mark, the end and the start of a point that is not fitted yet."""
        with self._lock:
            if not self._ends:
                return None
            # The roundest marks come first, so that the whole run soon has some points.
            mark = max(self._ends, key=lambda mark: (mark & -mark, mark))
            end, start = self._ends[mark], self._starts.get(mark)
        # A histogram is not saved at just the shots that are wanted.
        fitting = start and 0.8 < (end.fired - start.fired) / self.window < 1.25
        return mark, end, start if fitting else None

    def take(self, mark: int, point: Point) -> None:
        """Keep a point that has been fitted, if it is still wanted."""
        with self._lock:
            if self._ends.pop(mark, None):
                self._points[mark] = point
                self._starts.pop(mark, None)

    def ending_at(self, result: Fit) -> list[dict[str, Any]]:
        """Return the points to draw, of which the last is a result. Some may have no values."""
        shots = result.details["shots"]
        assert result.maximum
        latest = Values.of(result.details["mu"], result.parameters, result.maximum.solution)
        with self._lock:
            points = [*self._points.values(), *(Point(end.fired) for end in self._ends.values())]
        fits = {point.shots: point.fits for point in points if point.shots <= shots}
        fits[shots] = fits.get(shots, {}) | {"run": latest}
        return [
            {"shots": at, "run": {}, **{part: own.beside(latest) for part, own in fits[at].items()}}
            for at in sorted(fits)
        ]
