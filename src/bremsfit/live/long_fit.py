"""The slow work on a growing run, in a process of its own, where it holds no update up."""

import contextlib
import functools
import threading
import time
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.request import Request
from bremsfit.errors import BremsfitError, InputError
from bremsfit.live.growing import GrowingRun, Snapshot, full_fit
from bremsfit.live.pace import Pace
from bremsfit.live.panels import rate_advice
from bremsfit.live.trend import Point, Trend, fit_point
from bremsfit.processes import Child, ChildDied

# Once the run has grown by this factor, its full fit and the advice on its rate are overdue.
_GROWTH = 1.3
# That advice is slow, so it waits while the run grows by more than this factor during one fit.
_CALM = 1.15
# Between two full fits lie three times the time of one, unless no shot comes for these seconds.
_REST, _PAUSE_SECONDS = 3, 1.0


class _Fitter:
    """What the child keeps."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._last: Fit | None = None

    def fit(self, moment: Snapshot) -> Fit:
        self._last = full_fit(self._request, moment)
        return self._last

    def rate_advice(self) -> str:
        return rate_advice(self._last) if self._last else ""

    def point(self, end: Snapshot, start: Snapshot | None) -> Point:
        return fit_point(self._request, end, start)


class LongFits:
    """A thread that has a child make the full fits, and between them the rest.

    Attributes
    ----------
    rate_advice
        The shots of the fit from which the counting rate was last judged, and the verdict.
    behind
        Set this while a long file is being read, whose parts need not all be fitted.
    crash, failure
        Why the last fit must be tried again; and an error that ends the watch.
    """

    def __init__(self, run: GrowingRun, trend: Trend, pace: Pace) -> None:
        self._run, self._trend, self._pace = run, trend, pace
        self.rate_advice, self.behind, self.crash = (0, ""), False, ""
        self.failure: BremsfitError | None = None
        self._start = functools.partial(Child, functools.partial(_Fitter, run.request))
        self._child, self._stop = self._start(), threading.Event()
        self._fit_here, run.fit_fully = run.fit_fully, functools.partial(self._call, "fit")
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _call(self, method: str, *arguments: object) -> Any:
        if not (self._child.alive or self._stop.is_set()):
            self._child.close()
            self._child = self._start()
        return self._child.call(method, *arguments)

    def _work(self) -> None:
        run, rested = self._run, 0.0
        with contextlib.suppress(ChildDied):
            self._call("rate_advice")  # The child loads its libraries while the data are read.
        while not self._stop.wait(1.0 if self.crash else 0.01):
            (then, _), started = run.last_full, time.monotonic()
            pressing = run.shots > _GROWTH * then.fired or self._pace.idle > _PAUSE_SECONDS
            if run.now is not then and (started > rested or (pressing and not self.behind)):
                self._fit()
                rested = (now := time.monotonic()) + max(0.3, _REST * (now - started))
            if not self.behind:
                self._do_a_chore()

    def _fit(self) -> None:
        try:
            self._run.result()
            self.crash = ""
        except ChildDied as error:
            self.crash = f"the last full fit failed, and is tried again ({error})"
        except BremsfitError as error:
            self.failure = error
            self._stop.set()

    def _do_a_chore(self) -> None:
        (then, full), (judged, said) = self._run.last_full, self.rate_advice
        # A fit that bounds too little gives no verdict, and costs nothing to ask again.
        stale = not (said and judged < then.fired < _GROWTH * judged) or self._pace.stopped
        if full and then.fired != judged and stale and self._run.shots < _CALM * then.fired:
            said = ""
            with contextlib.suppress(ChildDied, InputError):
                said = self._call("rate_advice")
            self.rate_advice = then.fired, said
        elif window := self._trend.next_window():
            mark, end, start = window
            point = Point(end.fired)
            with contextlib.suppress(ChildDied, InputError):
                point = self._call("point", end, start)
            self._trend.take(mark, point)

    def close(self) -> None:
        """End the child, even in the middle of a call. Any later fit is made in this process."""
        self._stop.set()
        while self._thread.is_alive():
            self._child.kill()
            self._thread.join(0.1)
        self._child.close()
        self._run.fit_fully = self._fit_here
