"""The full fit of a growing run, in a process of its own, where it holds no update up."""

import functools
import threading
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.request import Request
from bremsfit.live.growing import Snapshot, full_fit
from bremsfit.live.panels import advice
from bremsfit.processes import Child


class _Fitter:
    """What the child keeps."""

    def __init__(self, request: Request, precision: float) -> None:
        self._request, self._precision = request, precision
        self._last: Fit | None = None

    def fit(self, moment: Snapshot) -> Fit:
        self._last = full_fit(self._request, moment)
        return self._last

    def advice(self) -> list[str]:
        return advice(self._last, self._precision) if self._last else []


class LongFit:
    """Any thread may call it. A child that has died is replaced on the next call."""

    def __init__(self, request: Request, precision: float) -> None:
        self._start = functools.partial(Child, functools.partial(_Fitter, request, precision))
        self._child, self._calling, self._closed = self._start(), threading.Lock(), False

    def _call(self, method: str, *arguments: object) -> Any:
        with self._calling:
            if not (self._child.alive or self._closed):
                self._child.close()
                self._child = self._start()
            return self._child.call(method, *arguments)

    def fit(self, moment: Snapshot) -> Fit:
        """Return the full fit of the run at some moment."""
        found: Fit = self._call("fit", moment)
        return found

    def advice(self) -> list[str]:
        """Return the advice that follows from the last fit."""
        return list(self._call("advice"))

    def kill(self) -> None:
        """End the child, even in the middle of a call."""
        self._closed = True
        self._child.kill()

    def close(self) -> None:
        """Free the child's pipes, once no call is running."""
        self._child.close()
