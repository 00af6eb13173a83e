"""A watched stack: fits each shot as it arrives, and keeps what the displays show."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.request import Request
from bremsfit.datasets.dataset import POOR_FIT
from bremsfit.datasets.stack.shot import Shot
from bremsfit.datasets.stack.stack import Stack
from bremsfit.datasets.stack.table import shots_of
from bremsfit.errors import TooFewCounts
from bremsfit.library.fitting import fit_dataset
from bremsfit.library.results import FitResult, as_campaign
from bremsfit.live.pace import Pace
from bremsfit.live.panels import digits, shown_names
from bremsfit.live.restart import Earlier
from bremsfit.measurement.following.stack_files import StackFollower
from bremsfit.modeling.estimate import texts
from bremsfit.modeling.minimum import best, minimise
from bremsfit.modeling.profile import covariance
from bremsfit.notices import Notice, as_json
from bremsfit.response.stack import StackResponse

_SHOWN_SHOTS = 300
# More new shots than this may take seconds, so the page is told before they are fitted.
_MANY_SHOTS = 20
# A step reads for at most this many seconds, so that a full folder soon shows something.
_READING_SECONDS = 1.0
# A first look gives no interval if a logarithm's error is larger than this.
_ROUGH = 0.7


@dataclass
class _Entry:
    """A shot, its point of the trend, and the JSON of its full fit once that is made."""

    shot: Shot
    point: dict[str, Any] = field(default_factory=dict)
    result: str = ""


class StackSession:
    """Call `step` often. It fits the newest shot in full, and the others when there is time.

    Until then each of those has a first look: the best fit, with errors from its covariance.

    Attributes
    ----------
    result, fitted
        The full fit of the newest shot; and the JSON of each full fit of the last step.
    """

    def __init__(
        self, follower: StackFollower, request: Request, earlier: Earlier | None = None
    ) -> None:
        assert isinstance(request.response, StackResponse)
        self._follower, self._request, self._response = follower, request, request.response
        self._entries: dict[tuple[int, str], _Entry] = {}
        self._waiting: list[_Entry] = []
        self._empty: dict[tuple[int, str], str] = {}
        # The name and the signals of each shot, by which one is known in a copy of its table.
        self._known: set[tuple[str, bytes]] = set()
        self._pace, self._earlier, self._reading = Pace(), earlier, False
        self._shown = tuple[object, ...]()
        self.result: Fit | None = None
        self.fitted: list[str] = []
        self.state: dict[str, Any] = {}

    def step(self) -> bool:
        """Read what is new and fit; return whether the state has changed."""
        new, self.fitted = self._take(time.monotonic() + _READING_SECONDS), []
        if len(new) > _MANY_SHOTS or (new and not self.result):
            self._publish("fitting")
        if self._waiting:
            fit = self._fit(self._waiting.pop())
            self.result = fit if new else self.result
        if len(new) > _MANY_SHOTS:
            self._publish(self._status())
        for entry in new[-_SHOWN_SHOTS:-1]:
            entry.point = self._first_look(entry.shot)
        shown = self._status(), self.notices, int(self._pace.idle)
        if changed := bool(self.fitted) or shown != self._shown:
            self._shown = shown
            self._publish(shown[0])
        return changed

    def _status(self) -> str:
        """A stack's shots may be hours apart, so a pause is no alarm."""
        if self._reading:
            return "reading"
        if not self.result:
            return "collecting" if self._follower.found else "waiting"
        return "running" if self._pace.live else "idle"

    @property
    def behind(self) -> int:
        """The shots that still lack their full fit."""
        return len(self._waiting)

    def _take(self, deadline: float) -> list[_Entry]:
        """Queue the shots that are new, or whose signals have changed, and return them."""
        new, self._reading = [], False
        for file, signals in self._follower.poll(last=math.isinf(deadline)):
            for shot in shots_of(signals, self._response, self._request.options):
                known = self._entries.get(key := (file, shot.name))
                mark = shot.name, shot.signals.tobytes()
                if not known and mark in self._known:
                    continue
                if key in self._empty or not (
                    known and np.array_equal(known.shot.signals, shot.signals)
                ):
                    try:
                        shot.require_channels(self._request.free)
                    except TooFewCounts as error:
                        self._empty[key] = str(error)
                        continue
                    self._empty.pop(key, None)
                    self._known.add(mark)
                    self._entries[key] = _Entry(shot)
                    new.append(self._entries[key])
            if time.monotonic() > deadline:
                self._reading = True
                break
        self._waiting += new
        self._pace.note(new=bool(new), behind=self._reading)
        return new

    def _first_look(self, shot: Shot) -> dict[str, Any]:
        """Start from the last full fit, whose sizes are relative to its own signals."""
        last = self.result.maximum.solution if self.result and self.result.maximum else None
        start = last.theta if last and not last.spare else None
        stack = Stack.arranged(self._request.model, self._response, shot, start)
        theta = stack.space.ordered(
            (best(stack) if start is None else minimise(stack, start)).theta
        )
        point = {"name": shot.name, "state": "first look"}
        spread, rng = covariance(stack, theta), np.random.default_rng(0)
        if (
            stack.p_value(*stack.linearised(theta), np.zeros((0, len(shot.signals))), rng)
            < POOR_FIT
        ):
            return point
        values = {}
        for quantity in stack.spectrum.parameters():
            centre, slopes = quantity.coordinate(theta)
            if (error := math.sqrt(abs(slopes @ spread @ slopes))) < _ROUGH:
                values[quantity.name] = digits(
                    quantity.value(centre + z * error) for z in (0, -1, 1)
                )
        # With one component unbounded, the other's temperature may be a mean of both.
        names = shown_names(quantity.name for quantity in stack.spectrum.parameters())
        return point | values if values.keys() >= {*names} else point

    def _fit(self, entry: _Entry) -> Fit:
        stack = Stack.arranged(self._request.model, self._response, entry.shot)
        fit = fit_dataset(stack, self._request.options)
        entry.result = json.dumps(
            FitResult.of(fit).to_dict(curves=False) | {"labels": {}}, allow_nan=False
        )
        entry.point = {"name": entry.shot.name, "state": "valid" if fit.valid else "not valid"} | {
            name: digits((own.value, own.low, own.high))
            for name, own in fit.parameters.items()
            if own.status in ("ok", "fixed")
        }
        self.fitted.append(entry.result)
        return fit

    def finish(self, fitted: Callable[[], None]) -> dict[str, Any] | None:
        """Fit all that is left, and return the result's JSON if there are any shots."""
        new = self._take(math.inf)
        while self._waiting:
            self.fitted = []
            fit = self._fit(entry := self._waiting.pop())
            self.result = fit if new and entry is new[-1] else self.result
            fitted()
        self._publish("finished")
        runs = [json.loads(entry.result) for entry in self._entries.values()]
        return as_campaign(runs, self.notices, all(run["valid"] for run in runs)) if runs else None

    @property
    def notices(self) -> list[Notice]:
        """What there is to say of the files as they came."""
        found = self._follower.notices
        if self._earlier and not self._reading:
            found += self._earlier.notices(len(self._entries))
        if self._empty:
            *_, last = self._empty.values()
            finding = f"{len(self._empty)} of the shots are left out; the last: {last}"
            found.append(Notice("shot-left-out", finding, "check their signals", inline=False))
        return found

    def _publish(self, status: str) -> None:
        result = self.result
        state = {
            "instrument": "stack",
            "status": status,
            "source": str(self._follower.path),
            "shots": len(self._entries),
            "behind": self.behind,
            "idle_seconds": int(self._pace.idle),
            **as_json([*self.notices, *(result.notices if result else ())]),
        }
        if result:
            points = (entry.point for entry in [*self._entries.values()][-_SHOWN_SHOTS:])
            state |= {
                "shot": result.details["name"],
                "valid": result.valid,
                "numbers": [
                    [name, *texts(own), own.unit] for name, own in result.parameters.items()
                ],
                "p_value": None if math.isnan(result.p_value) else result.p_value,
                "channels": result.details["channels"],
                "history": [*points],
                "older": status == "fitting",
            }
        self.state = state
