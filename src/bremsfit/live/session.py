"""A watched run: feeds it from a follower, and keeps what the displays show."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from bremsfit.analysis.fit import Fit
from bremsfit.errors import BremsfitError, InputError
from bremsfit.live.growing import GrowingRun
from bremsfit.live.long_fit import LongFit
from bremsfit.live.panels import numbers, spectrum
from bremsfit.live.trend import Trend
from bremsfit.measurement.data import Shots, columns_of
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.following.growing_list import Harvest
from bremsfit.measurement.reading import join
from bremsfit.notices import Notice, as_json
from bremsfit.processes import ChildDied

ENOUGH_COUNTS = 100
_STOPPED_SECONDS = 5.0


@dataclass(frozen=True)
class Counting:
    """How to know the shots fired if the data do not list them, and which shots to keep."""

    laser_rate: float | None = None
    every_shot: bool = False
    laser_range: tuple[float, float] | None = None


class Session:
    """Call `step` often. Full fits run in a process of their own, so they hold nothing up."""

    def __init__(
        self,
        follower: Follower,
        run: GrowingRun,
        counting: Counting,
        window: int,
        precision: float,
    ) -> None:
        self._follower, self._run, self._counting = follower, run, counting
        self._trend, self._long_fit = Trend(run, window), LongFit(run.request, precision)
        self._fit_here, run.fit_fully = run.fit_fully, self._long_fit.fit
        self.result: Fit | None = None
        self.state: dict[str, Any] = {}
        self._bad_count, self._last_bad = 0, ""
        self._first_time: float | None = None
        self._last_time = 0.0
        self._held: object = None
        self._inputs: set[str] = set()
        self._advice: list[str] = []
        self._failure: BremsfitError | None = None
        self._shown: tuple[object, ...] = ()
        self._arrived, self._gap = time.monotonic(), 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fit_fully, daemon=True)
        self._thread.start()

    def _fit_fully(self) -> None:
        advised: Fit | Literal[False] | None = False
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                # The first call finds no fit, and has the child load its libraries meanwhile.
                if (full := self._run.result()) is not advised:
                    self._advice, advised = self._long_fit.advice(), full
                self._failure = None
            except ChildDied as error:
                self._run.hindrance = f"the last full fit failed, and is tried again ({error})"
            except BremsfitError as error:
                self._failure = error
            # It rests for three times its work, unless the data pause.
            now = time.monotonic()
            rested = now + max(0.1 if self.result is None else 0.5, 3 * (now - started))
            while not self._stop.wait(0.1) and time.monotonic() < min(rested, self._arrived + 2):
                pass

    def _take(self, harvest: Harvest) -> None:
        run = self._run
        self._bad_count += len(harvest.bad_lines)
        self._last_bad = harvest.bad_lines[-1] if harvest.bad_lines else self._last_bad
        for shots in harvest.shots:
            if (kept := self._kept(shots, timed=bool(harvest.times))) is not None:
                empty = self._empty_shots(harvest, len(kept))
                for piece in [kept] if empty else self._pieces(kept):
                    run.add(piece, empty)
                    self._trend.note()
        if not harvest.shots and (histograms := self._follower.histograms):
            total: Any = join(histograms)
            rate = self._counting.laser_rate
            if not (run.fixed_shots or (rate and total.live_time)):
                raise InputError(
                    f"{total.source}: a histogram does not say how many shots were fired; "
                    "give --shots, or --laser-rate if the file has a live time"
                )
            run.take_histogram(total, round((rate or 0) * (total.live_time or 0)))
            self._trend.note()

    def _pieces(self, shots: Shots) -> Iterator[Shots]:
        """Cut up a long list, so that a run that is complete already still shows its course."""
        start = 0
        while start < len(shots):
            rows = slice(start, start := start + self._trend.step)
            yield (
                shots
                if rows.stop - rows.start >= len(shots)
                else replace(shots, **columns_of(shots, rows))
            )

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

    def _empty_shots(self, harvest: Harvest, listed: int) -> int:
        """Return the shots that the digitiser's clock shows to have given no trigger."""
        rate, so_far = self._counting.laser_rate, self._run.shots
        if not (rate and harvest.times):
            return 0
        if self._first_time is None or harvest.times[0] < self._last_time:
            # The clock starts, or starts again in a new file.
            self._first_time = harvest.times[0] - so_far / rate * 1e12
        self._last_time = harvest.times[-1]
        fired = round((self._last_time - self._first_time) * 1e-12 * rate) + 1
        return max(fired - so_far - listed, 0)

    def step(self) -> bool:
        """Read what is new and refit; return whether the state has changed."""
        run, started = self._run, time.monotonic()
        before = run.now
        for harvest in self._follower.poll():
            self._take(harvest)
            if (
                time.monotonic() > started + 0.5
            ):  # Show something while a long file is caught up on.
                break
        if run.now is not before:
            self._gap = started - self._arrived if before.fired else 0.0
            self._arrived = started
        if self._failure:
            raise self._failure
        idle = started - self._arrived
        stopped = idle > max(_STOPPED_SECONDS, min(3 * self._gap, 60)) and run.shots > 0
        now, full = run.now, run.last_full
        notes = self.notices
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
        enough = (
            full is not None
            and full.details["counted_fraction"] * full.details["shots"] >= ENOUGH_COUNTS
        )
        self.result = run.quick_result() if enough else None
        status = "stopped" if stopped else "running" if self.result else "collecting"
        self._publish(status if self._follower.found else "waiting", idle)
        return True

    def close(self) -> None:
        """End the process of the full fits. Any later one is made in this process."""
        self._stop.set()
        self._long_fit.kill()
        self._thread.join()
        self._long_fit.close()
        self._run.fit_fully = self._fit_here

    def finish(self) -> Fit | None:
        """Read to the end, and return the full fit of everything."""
        self.close()
        for harvest in self._follower.finish():
            self._take(harvest)
        self.result = self._run.result()
        self._publish("finished", 0.0)
        return self.result

    @property
    def notices(self) -> list[Notice]:
        """What there is to say of the data as they came."""
        found = [*self._follower.warnings]
        if self._bad_count:
            finding = f"{self._bad_count} bad lines were left out; the last: {self._last_bad}"
            found.append(Notice("bad-lines", finding, "check what writes the file", inline=False))
        if self._stop.is_set():
            return found
        if self._run.shots >= 5 * ENOUGH_COUNTS and self._run.hindrance:
            remedy = "wait for more shots, or start again with other options"
            found.append(Notice("no-fit-yet", self._run.hindrance, remedy, inline=False))
        if self._run.fixed_shots:
            finding = "--shots is taken as fired already, so the result is wrong until they are"
            found.append(Notice("shots-fixed", finding, "wait until all are fired", inline=False))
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
            **as_json([*self.notices, *(result.notices if result else ())]),
        }
        if result:
            self._trend.extend(result)
            state |= {
                "numbers": numbers(result),
                **{key: result.details[key] for key in ("mu", "counted_fraction")},
                "p_value": result.p_value,
                "full_fit_shots": result.details.get("full_fit_shots", result.details["shots"]),
                "advice": self._advice,
                "spectrum": spectrum(result),
                "window": self._trend.window,
                "trend": self._trend.points,
                "change": result.change,
            }
        self.state = state
