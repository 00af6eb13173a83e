"""`Accumulator`: a run that grows while it is being fitted, for an acquisition loop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.analysis.request import Request
from bremsfit.errors import require_positive
from bremsfit.library.results import FitResult
from bremsfit.library.threads import one_thread
from bremsfit.live.growing import GrowingRun
from bremsfit.measurement.data import Shots
from bremsfit.response.table import Response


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
        self._run = GrowingRun(Request.of(response, options))

    @property
    def shots(self) -> int:
        """The number of shots so far."""
        return self._run.shots

    def add(self, amplitudes: Shots | ArrayLike = (), *, empty: int = 0) -> None:
        """Add one amplitude or many, and a number of `empty` shots that have no amplitude."""
        require_positive("empty", empty, zero=True)
        if not isinstance(amplitudes, Shots) and np.size(amplitudes):
            amplitudes = Shots(np.atleast_1d(amplitudes))
        self._run.add(amplitudes if isinstance(amplitudes, Shots) else None, empty)

    @one_thread()
    def result(self, *, quick: bool = False) -> FitResult | None:
        """Return the fit of the shots so far, or None while they are too few.

        With `quick` it takes milliseconds: the best values are refitted from the last result,
        the intervals are those of the last full fit, rescaled, and the p-value, the budget and
        the warnings are that fit's. `details["full_fit_shots"]` says how old it is.
        """
        found = self._run.quick_result() if quick else self._run.result()
        return FitResult.of(found) if found else None
