"""The course of a run: the result so far, and that of a sliding window."""

import contextlib
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.errors import InputError
from bremsfit.live.growing import GrowingRun, Snapshot
from bremsfit.live.panels import point

_POINTS, _MOMENTS = 300, 60


class Trend:
    """Tell it of each new state of the run with `note`, and of each result with `extend`."""

    def __init__(self, run: GrowingRun, window: int) -> None:
        self._run, self.window = run, window
        self.points: list[dict[str, Any]] = []
        self._stride = max(window // 20, 1)
        # The moments that a window may start at, or that came too fast to get their point.
        self._moments: list[Snapshot] = []

    @property
    def step(self) -> int:
        """The shots between two moments. A long list is to be added in pieces of this size."""
        return max(self.window // 10, (self._run.shots - self._drawn) // _MOMENTS, 1)

    @property
    def _drawn(self) -> int:
        return int(self.points[-1]["shots"]) if self.points else 0

    def note(self) -> None:
        """Keep the run as it stands, if it has grown by a step."""
        moments, now = self._moments, self._run.now
        if not moments or now.fired >= moments[-1].fired + self.step:
            moments.append(now)
        while len(moments) > 1 and moments[1].fired <= self._drawn - self.window:
            del moments[0]
        if len(moments) > 2 * _MOMENTS:
            del moments[1:-12:2]

    def extend(self, result: Fit) -> None:
        """Add the point of a result, and those of the moments that it has passed over."""
        if self.points and result.details["shots"] < self._drawn + self._stride:
            return
        passed = [
            m for m in self._moments if self._drawn + self.step <= m.fired < result.details["shots"]
        ]
        points = [*self.points, *filter(None, map(self._point, passed))]
        points += filter(None, [self._point(self._run.now, result)])
        if len(points) > _POINTS:
            points, self._stride = points[::2], 2 * self._stride
        self.points = points

    def _point(self, now: Snapshot, result: Fit | None = None) -> dict[str, Any]:
        run, entry = self._run, {}
        starts = [m for m in self._moments if 0.9 <= (now.fired - m.fired) / self.window <= 1.3]
        with contextlib.suppress(InputError):
            if (full := run.last_full) and (result := result or run.refit(full, now)):
                entry = {"shots": result.details["shots"], "run": point(result)}
                since = min(
                    starts, key=lambda m: abs(now.fired - m.fired - self.window), default=None
                )
                if since and (recent := run.refit(full, now, since)):
                    entry["window"] = point(recent)
        return entry
