"""A watched run: feeds an accumulator from a follower, and keeps what the displays show."""

import collections
import contextlib
import math
import threading
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.errors import BremsfitError, InputError
from bremsfit.inference.accumulator import Accumulator, Snapshot
from bremsfit.inference.likelihood import pulls
from bremsfit.inference.planning import forecast
from bremsfit.inference.result import FitResult, groups
from bremsfit.measurement.following import Follower
from bremsfit.measurement.formats.caen import INPUT
from bremsfit.measurement.reading import join
from bremsfit.measurement.streams import Harvest

ENOUGH_COUNTS = 100
_TREND_POINTS = 300
_STOPPED_SECONDS = 5.0


@dataclass(frozen=True)
class Counting:
    """How to know the shots fired if the data do not list them, and which shots to keep."""

    laser_rate: float | None = None
    every_shot: bool = False
    laser_range: tuple[float, float] | None = None


class Session:
    """Call `step` often. Full fits run on a thread of their own, so they hold nothing up."""

    def __init__(
        self,
        follower: Follower,
        run: Accumulator,
        counting: Counting,
        window: int,
        precision: float,
    ) -> None:
        self._follower, self._run, self._counting = follower, run, counting
        self._window, self._precision = window, precision
        self.result: FitResult | None = None
        self.state: dict[str, Any] = {}
        self._bad_count, self._last_bad = 0, ""
        self._first_time: float | None = None
        self._last_time = 0.0
        self._held: object = None
        self._inputs: set[str] = set()
        self._moments: collections.deque[Snapshot] = collections.deque()
        self._trend: list[dict[str, Any]] = []
        self._stride = max(window // 20, 1)
        self._advice: list[str] = []
        self._failure: BremsfitError | None = None
        self._shown: tuple[object, ...] = ()
        self._arrived, self._gap = time.monotonic(), 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fit_fully, daemon=True)
        self._thread.start()

    def _fit_fully(self) -> None:
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                if full := self._run.result():
                    self._advice = _advise(full, self._precision)
                self._failure = None
            except BremsfitError as error:
                self._failure = error
            self._stop.wait(
                max(0.1 if self.result is None else 0.5, 3 * (time.monotonic() - started))
            )

    def _take(self, harvest: Harvest) -> None:
        run, counting = self._run, self._counting
        self._bad_count += len(harvest.bad_lines)
        self._last_bad = harvest.bad_lines[-1] if harvest.bad_lines else self._last_bad
        for shots in harvest.shots:
            self._inputs |= {note for note in shots.notes if note.startswith(INPUT)}
            if len(self._inputs) > 1:
                raise InputError(
                    f"{shots.source}: the run mixes digitiser channels; choose one with --channel"
                )
            if shots.self_triggered:
                timed = counting.laser_rate and harvest.times
                if not (timed or counting.every_shot or run._fixed_shots):
                    raise InputError(
                        f"{shots.source}: a self-triggered list does not say how many shots were "
                        "fired; "
                        "give --every-shot if the laser triggers it, or --laser-rate, or --shots"
                    )
                shots = replace(shots, self_triggered=False)
            if counting.laser_range:
                low, high = counting.laser_range
                if (
                    shots.laser_energy is not None
                    and not ((shots.laser_energy >= low) & (shots.laser_energy <= high)).any()
                ):
                    continue
                shots = shots.select(low, high)
            empty = 0
            if counting.laser_rate and harvest.times:
                if self._first_time is None or harvest.times[0] < self._last_time:
                    # The clock starts, or starts again in a new file.
                    self._first_time = harvest.times[0] - run.shots / counting.laser_rate * 1e12
                self._last_time = harvest.times[-1]
                fired = (
                    round((self._last_time - self._first_time) * 1e-12 * counting.laser_rate) + 1
                )
                empty = max(fired - run.shots - len(shots), 0)
            run.add(shots, empty=empty)
        if not harvest.shots and (histograms := self._follower.histograms):
            total: Any = join(histograms)
            if not (run._fixed_shots or (counting.laser_rate and total.live_time)):
                raise InputError(
                    f"{total.source}: a histogram does not say how many shots were fired; "
                    "give --shots, or --laser-rate if the file has a live time"
                )
            run._replace(total, round((counting.laser_rate or 0) * (total.live_time or 0)))
        if not self._moments or run.shots >= self._moments[-1].fired + self._window / 10:
            self._moments.append(run._now)
        while len(self._moments) > 1 and self._moments[1].fired <= run.shots - self._window:
            self._moments.popleft()

    def step(self) -> bool:
        """Read what is new and refit; return whether the state has changed."""
        run, started = self._run, time.monotonic()
        before = run._now
        for harvest in self._follower.poll():
            self._take(harvest)
            if (
                time.monotonic() > started + 0.5
            ):  # Show something while a long file is caught up on.
                break
        if run._now is not before:
            self._gap = started - self._arrived if before.fired else 0.0
            self._arrived = started
        if self._failure:
            raise self._failure
        idle = started - self._arrived
        stopped = idle > max(_STOPPED_SECONDS, min(3 * self._gap, 60)) and run.shots > 0
        now, full = run._now, run._full[1]
        notes = len(self._follower.notes)
        shown = (
            id(now),
            id(full),
            self._bad_count,
            notes,
            self._follower.found,
            stopped and int(idle),
        )
        if shown == self._shown:
            return False
        self._shown, self._held = shown, (now, full)  # Holding them keeps their ids their own.
        enough = full is not None and full.counted_fraction * full.shots >= ENOUGH_COUNTS
        self.result = run.result(quick=True) if enough else None
        status = "stopped" if stopped else "running" if self.result else "collecting"
        self._publish(status if self._follower.found else "waiting", idle)
        return True

    def finish(self) -> FitResult | None:
        """Read to the end, and return the full fit of everything."""
        self._stop.set()
        for harvest in self._follower.finish():
            self._take(harvest)
        self._thread.join()
        self.result = self._run.result()
        self._publish("finished", 0.0)
        return self.result

    @property
    def remarks(self) -> list[str]:
        """What there is to say of the data as they came."""
        found = list(dict.fromkeys(self._follower.notes))[-5:]
        if self._bad_count:
            found.append(f"{self._bad_count} bad lines were left out; the last: {self._last_bad}")
        if self._run._fixed_shots and not self._stop.is_set():
            found.append("--shots is taken as fired already, so the result is wrong until they are")
        return found

    def _publish(self, status: str, idle: float) -> None:
        result = self.result
        state = {
            "status": status,
            "source": str(self._follower.path),
            "shots": self._run.shots,
            "idle_seconds": round(idle),
            "needed_counts": ENOUGH_COUNTS,
            "bad_lines": self._bad_count,
            "warnings": [*self.remarks, *(result.warnings if result else ())],
        }
        if result:
            self._extend_trend(result)
            state |= {
                "numbers": [
                    [name, *result[name]._texts(), result[name].unit]
                    for name in _shown_names(result)
                ],
                **{key: getattr(result, key) for key in ("mu", "counted_fraction", "p_value")},
                "full_fit_shots": result.details.get("full_fit_shots", result.shots),
                "advice": self._advice,
                "spectrum": _spectrum(result),
                "window": self._window,
                "trend": self._trend,
            }
        self.state = state

    def _extend_trend(self, result: FitResult) -> None:
        run, full = self._run, self._run._full[1]
        if self._trend and result.shots < self._trend[-1]["shots"] + self._stride:
            return
        point = {"shots": result.shots, "run": _point(result)}
        since = self._moments[0] if self._moments else None
        if full and full._fitted and since and 0.9 * self._window <= run.shots - since.fired:
            with contextlib.suppress(InputError):
                point["window"] = _point(run._refit(full, run._now, since))
        trend = [*self._trend, point]
        if len(trend) > _TREND_POINTS:
            trend, self._stride = trend[::2], 2 * self._stride
        self._trend = trend


def _shown_names(result: FitResult) -> list[str]:
    names = [name for name in result.parameters if name[0] != "N" and name[-1].isdigit()]
    return names or ["N1"]


def _digits(values: Any) -> list[float | None]:
    return [None if value is None else float(f"{value:.4g}") for value in values]


def _point(result: FitResult) -> dict[str, Any]:
    found = {name: result[name] for name in _shown_names(result)}
    bounded = {
        n: _digits((e.value, e.low, e.high))
        for n, e in found.items()
        if e.low and e.high and e.high < 10 * e.low
    }
    return {"mu": _digits([result.mu])[0], **bounded}


def _spectrum(result: FitResult) -> dict[str, Any]:
    curves = result._curves()
    starts = groups(curves.expected)
    bounds = np.r_[curves.edges[starts], curves.edges[-1]]
    counts, expected = (np.add.reduceat(row, starts) for row in (curves.counts, curves.expected))
    columns = {
        "energy": np.sqrt(bounds[1:] * bounds[:-1]),
        "data": counts / np.diff(bounds),
        "error": np.sqrt(counts) / np.diff(bounds),
        "fit": expected / np.diff(bounds),
        "residual": pulls(counts, expected),
    }
    return {name: _digits(values.tolist()) for name, values in columns.items()}


def _advise(result: FitResult, precision: float) -> list[str]:
    """Say whether the rate is right, and how many shots the wanted precision still needs."""
    free = [name for name in _shown_names(result) if result[name].status != "fixed"]
    if not result._fitted or not free:
        return []
    name, wanted = free[-1], f"{100 * precision:g} %"
    entry = result[name]
    if entry.status != "ok" or entry.low is None or entry.high is None:
        return [f"The data do not bound {name} yet."]
    total, counting = math.log(entry.high / entry.low) / 2, entry.budget["counting"] / entry.value
    room = precision**2 - max(total**2 - counting**2, 0)
    if total <= precision:
        shots = f"{name} is known to {100 * total:.1f} %, within the {wanted} wanted: you can stop."
    elif room <= 0:
        shots = f"More shots cannot give {name} to {wanted}: the other errors are larger than that."
    else:
        more = float(f"{result.shots * (counting**2 / room - 1):.2g}")
        shots = f"About {more:,.0f} more shots give {name} to {wanted}."
    plan = forecast(result._fitted.likelihood, result._fitted.theta, name, precision, [])
    costs = np.log(plan.shots_needed)
    saving = math.exp(np.interp(math.log(result.mu), np.log(plan.rates), costs) - costs[plan._best])
    if saving < 1.3:
        return [shots, "The counting rate is right."]
    change = "higher" if plan.best_rate > result.mu else "lower"
    counted = 100 * plan.counted_fractions[plan._best]
    return [
        shots,
        f"A {change} rate, with {counted:.0f} % of shots counted, needs {saving:.1f} times fewer "
        "shots.",
    ]
