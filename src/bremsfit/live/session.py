"""A watched run: feeds it from a follower, and keeps what the displays show."""

import math
import time
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.live.feed import Counting, Feed
from bremsfit.live.growing import ENOUGH_COUNTS, GrowingRun, Snapshot
from bremsfit.live.long_fit import LongFits
from bremsfit.live.pace import Pace
from bremsfit.live.panels import advice, numbers, open_names, spectrum
from bremsfit.live.restart import Earlier
from bremsfit.live.trend import Trend
from bremsfit.measurement.following.follower import Follower
from bremsfit.measurement.following.growing_list import Harvest
from bremsfit.notices import Notice, as_json

# A step reads for at most this many seconds, so that a long file soon shows something.
_READING_SECONDS = 0.5
# What a full fit has found is carried over to at most this many times its counts.
_REACH = 2.0


def _counted(fit: Fit) -> int:
    return round(float(fit.details["counted_fraction"] * fit.details["shots"]))


class Session:
    """Call `step` often. Full fits run in a process of their own, so they hold nothing up.

    Attributes
    ----------
    result
        The fit that is shown: the last full fit, or a quick refit from it.
    state
        What the displays show. It all comes from `result`, but for what names its own shots.
    """

    def __init__(
        self,
        follower: Follower,
        run: GrowingRun,
        counting: Counting,
        window: int,
        precision: float,
        earlier: Earlier,
    ) -> None:
        self._follower, self._run, self._earlier = follower, run, earlier
        self._trend, self._pace, self._precision = Trend(window), Pace(), precision
        self._feed, self._fits = (
            Feed(run, self._trend, counting),
            LongFits(run, self._trend, self._pace),
        )
        self.result: Fit | None = None
        self._full: Fit | None = None
        self.state: dict[str, Any] = {}
        self._bad_count, self._last_bad = 0, ""
        self._finished = False
        # What the result was made from: the run then, and the last full fit with its own moment.
        self._basis: tuple[Snapshot, tuple[Snapshot, Fit | None]] | None = None
        self._panels: dict[str, Any] = {}

    def _take(self, harvest: Harvest) -> None:
        self._bad_count += len(harvest.bad_lines)
        self._last_bad = harvest.bad_lines[-1] if harvest.bad_lines else self._last_bad
        self._feed.add(harvest)
        if not harvest.shots and (histograms := self._follower.histograms):
            self._feed.replace_by(histograms)

    def step(self) -> bool:
        """Read what is new and refit; return whether the state has changed."""
        before, deadline, behind = self._run.now, time.monotonic() + _READING_SECONDS, False
        for harvest in self._follower.poll():
            self._take(harvest)
            if behind := time.monotonic() > deadline:
                break
        self._fits.behind = behind
        self._pace.note(new=self._run.now is not before, behind=behind)
        if self._fits.failure:
            raise self._fits.failure
        return self._publish()

    def close(self) -> None:
        """End the process of the full fits."""
        self._fits.close()

    def finish(self) -> Fit | None:
        """Read to the end, and return the full fit of everything."""
        self.close()
        for harvest in self._follower.finish():
            self._take(harvest)
        self._run.result()
        self._finished, self._fits.behind, self._basis = True, False, None
        self._publish()
        return self.result

    @property
    def notices(self) -> list[Notice]:
        """What there is to say of the data as they came."""
        run, found = self._run, [*self._follower.warnings]
        found += [] if self._fits.behind else self._earlier.notices(run.shots)
        if self._bad_count:
            finding = f"{self._bad_count} bad rows were left out; the last: {self._last_bad}"
            found.append(Notice("bad-lines", finding, "check what writes the file", inline=False))
        if self._finished:
            return found
        if hindrance := self._fits.crash or self._hindrance:
            remedy = "wait for more shots, or start again with other options"
            found.append(Notice("no-fit-yet", hindrance, remedy, inline=False))
        if run.fixed_shots:
            finding = (
                "the fit assumes that all of --shots have been fired, so the result is wrong "
                "until then"
            )
            found.append(Notice("shots-fixed", finding, "wait until all are fired", inline=False))
        return found

    @property
    def _hindrance(self) -> str:
        """Why a run that is long enough gave no fit, unless it has grown much since."""
        tried = self._run.last_full[0].fired
        return (
            self._run.hindrance if tried >= max(5 * ENOUGH_COUNTS, self._run.shots / _REACH) else ""
        )

    def _refit(self, now: Snapshot, then: Snapshot, full: Fit | None) -> None:
        """Choose the result. Where a quick refit cannot be trusted, it is an older one."""
        if not full or (_counted(full) < ENOUGH_COUNTS and not self._finished):
            self.result, self._panels = None, {"counted": self._run.counted(now)}
            return
        quick = None if now is then or open_names(full) else self._run.refit(full, now)
        if quick and not 1 <= _counted(quick) / _counted(full) <= _REACH:
            quick = None
        older = now is not then and not quick
        if older and self.result and _counted(self.result) > _counted(full):
            self._panels["older"] = True
            return
        self.result, self._full = (result := quick or full), full
        self._panels = {
            "numbers": numbers(result),
            **{key: result.details[key] for key in ("mu", "counted_fraction")},
            "threshold": result.details["threshold"],
            "valid": result.valid,
            "p_value": None if math.isnan(result.p_value) else result.p_value,
            "older": older,
            "fit_shots": result.details["shots"],
            "full_fit_shots": full.details["shots"],
            "spectrum": spectrum(result),
            "window": self._trend.window,
            "change": result.change,
        }

    def _advice(self, result: Fit, notices: list[Notice]) -> list[str]:
        shots, (judged, rate) = result.details["shots"], self._fits.rate_advice
        if self._panels["older"] and self._run.shots > _REACH * shots:
            return []
        said = advice(result, self._precision, self._full, notices)
        if rate and shots / _REACH <= judged <= shots:
            said.append(rate if judged == shots else f"{rate[:-1]} (as of shot {judged:,}).")
        return said

    def _status(self) -> str:
        if self._finished or self._fits.behind:
            return "finished" if self._finished else "reading"
        if not self._follower.found:
            return "waiting"
        if self._pace.stopped and self._run.shots:
            return "stopped"
        return "collecting" if not self.result else "running" if self._pace.live else "idle"

    def _publish(self) -> bool:
        now, last_full = self._run.now, self._run.last_full
        if not (self._basis and self._basis[0] is now and self._basis[1] is last_full):
            self._basis = now, last_full
            self._refit(now, *last_full)
        result, notices = self.result, self.notices
        state = {
            "status": self._status(),
            "source": str(self._follower.path),
            "shots": now.fired,
            "idle_seconds": int(self._pace.idle) if now.fired else 0,
            "needed_counts": ENOUGH_COUNTS,
            "bad_lines": self._bad_count,
            **as_json([*notices, *(result.notices if result else ())]),
            **self._panels,
        }
        if result:
            state["advice"] = self._advice(result, notices)
            state["trend"] = self._trend.ending_at(result)
            state["trend_waiting"] = self._trend.waiting
        else:
            state["fitting"] = state["counted"] >= ENOUGH_COUNTS and not self._hindrance
        if changed := state != self.state:
            self.state = state
        return changed
