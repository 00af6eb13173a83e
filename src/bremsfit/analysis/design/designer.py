"""The course of a design: estimate, search, and simulate where the estimate is in doubt."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.analysis.design.dimensions import Dimension, changed, rewritten
from bremsfit.analysis.design.estimate import Estimator, Rate
from bremsfit.analysis.design.search import Search, Sizes, best, why_not
from bremsfit.analysis.planning import (
    LEAST_RATE,
    RATES,
    counting_errors,
    expected_run,
    with_numbers,
)
from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.notices import Notice
from bremsfit.response.composition import rule_of
from bremsfit.response.origins import escape_notices
from bremsfit.setup.description import Description
from bremsfit.simulation.models import check_model
from bremsfit.simulation.short_run import first_look, is_of, kept_runs, short_run

# A station is simulated unless its rate is known to this relative error: two sigma are then 20 %.
_GOOD_ENOUGH = 0.1
# The first simulation ends this many seconds after the start, so that an answer takes under 30.
# If it shows that the station needs other sizes, up to two more follow, of the second length.
_FIRST_SECONDS, _LATER_SECONDS, _MOST_RUNS = 21.0, 17.0, 3
# Another station is not simulated for an error under this many times that of the nearest run.
_NO_BETTER = 1.4
# A rate within this ratio of the wanted one needs no notice.
_NEAR = 3.0


@dataclass(frozen=True)
class Outlook:
    """A station, its varied sizes, its rate, and the counting errors of its temperatures."""

    setup: Description
    sizes: Sizes
    rate: Rate
    errors: dict[str, float]

    @property
    def origins(self) -> dict[str, float]:
        """The shares of the deposits."""
        return {name: own / self.rate.mu for name, own in self.rate.parts.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return its figures for JSON."""
        rate = {"mu": self.rate.mu, "mu_error": self.rate.error * self.rate.mu}
        return {**rate, "origins": self.origins, "errors": self.errors}


class Designer:
    """Designs one station for one spectrum of electrons.

    Attributes
    ----------
    setup, mu, hot
        The station as it was given, the rate that is wanted, and the name of the hot temperature.
    search, tried
        The last search, and the stations with the wanted rate that it compared.
    """

    def __init__(
        self,
        setup: Description,
        temperatures: Sequence[float],
        numbers: Sequence[float],
        mu: float,
        shots: int,
        started: float,
        progress: Callable[[float | None], None] | None,
    ) -> None:
        self.setup, self.mu, self.hot = setup, mu, f"T{len(temperatures)}"
        self._temperatures, self._numbers, self._shots = temperatures, numbers, shots
        self._started, self._progress = started, progress
        self._runs, self._has_simulated = list(kept_runs(setup)), False
        self.search = Search(setup, ())
        self.tried: list[Outlook] = []

    def _electrons(self, energies: Floats, first: int = 0) -> Floats:
        pairs = [*zip(self._temperatures, self._numbers, strict=True)][first:]
        return np.asarray(sum(N / T * np.exp(-energies / T) for T, N in pairs))

    @functools.cached_property
    def estimator(self) -> Estimator:
        """That of the runs so far."""
        return Estimator(self._runs, self._electrons)

    def _is_known(self, setup: Description) -> bool:
        """Whether a simulation of a station would add little."""
        if not self._runs or (error := self.estimator.error(setup)) >= 1:
            return False
        if error < _GOOD_ENOUGH:
            return True
        run = self.estimator.run_near(setup)
        own = self.estimator.error(Description.stored(run.info))
        return error < _NO_BETTER * own and (self._has_simulated or not is_of(run, setup))

    def _simulate(self, setup: Description) -> None:
        deadline = self._started + _FIRST_SECONDS
        if self._has_simulated:
            deadline = time.monotonic() + _LATER_SECONDS

        def report(_: float) -> None:
            if self._progress:
                self._progress(max(deadline - time.monotonic(), 0))

        spectra = self._electrons, functools.partial(self._electrons, first=-1)
        run = short_run(setup, self._runs, spectra, deadline, report)
        self._runs = [run, *(r for r in self._runs if r.tallies and not is_of(r, setup))]
        self._has_simulated = True
        vars(self).pop("estimator", None)

    def outlook(self, sizes: Sizes) -> Outlook:
        """Estimate the station with some sizes."""
        setup = changed(self.setup, sizes)
        rate, errors = self.estimator.rate(setup), {}
        if LEAST_RATE < rate.mu < RATES[-1]:
            T1, T2 = [*self._temperatures, None][:2]
            dataset, theta = expected_run(self.estimator.response(setup), T1 or 0, T2, None, 0.0)
            theta = with_numbers(dataset, theta, self._numbers)
            theta[dataset.space.sizes] += math.log(rate.mu / dataset.spectrum.total_size(theta))
            found = counting_errors(dataset, theta)
            errors = {k: v / math.sqrt(self._shots) for k, v in found.items() if k.startswith("T")}
        return Outlook(setup, sizes, rate, errors)

    def design(self, dimensions: Sequence[Dimension]) -> tuple[Outlook, Outlook]:
        """Return the station as it was given, and as it should be."""
        if not dimensions:
            if not self._is_known(self.setup):
                self._simulate(self.setup)
            return (given := self.outlook({})), given
        self.search = Search(self.setup, dimensions)
        self._runs = self._runs or [first_look(self.setup)]
        if not self.estimator.model:
            raise InputError(
                f"{self.setup.name}: --vary needs a source of electrons in a [target], and a "
                "crystal some way from it; change the sizes by hand, and leave out --vary"
            )
        sizes = self._choose()
        for _ in range(_MOST_RUNS):
            if self._is_known(changed(self.setup, sizes)):
                break
            self._simulate(rewritten(self.setup, sizes))
            sizes = self._choose(known=True)
        new = self.outlook(sizes)
        if abs(math.log(new.rate.mu / self.mu)) > _GOOD_ENOUGH:
            raise InputError(f"{self.setup.name}: {why_not(sizes, new.rate, self.mu)}")
        given = self.outlook({dimension: dimension.value for dimension in sizes})
        return given, Outlook(rewritten(self.setup, sizes), sizes, new.rate, new.errors)

    def _choose(self, *, known: bool = False) -> Sizes:
        """Return the best sizes with the wanted rate, or else those that come closest to it.

        With `known`, only stations count whose rate is known well enough, or else best.
        """
        solutions = list(self.search.solutions(self.estimator, self.mu))
        if not solutions:
            return self.search.extreme(shut=self.estimator.rate(self.setup).mu > self.mu)
        self.tried = [self.outlook(sizes) for sizes in solutions]
        limit = max(_GOOD_ENOUGH, min(o.rate.error for o in self.tried)) if known else math.inf
        usable = [outlook for outlook in self.tried if outlook.rate.error <= limit]
        return best([(each.sizes, each.errors.get(self.hot, math.inf)) for each in usable])

    def notices(self, outlook: Outlook) -> Iterator[Notice]:
        """Yield what a user should know of the station and of its estimate."""
        rate, run = outlook.rate, self.estimator.run_near(outlook.setup)
        yield from check_model(outlook.setup)
        if rate.error >= _GOOD_ENOUGH:
            known = f"is known only to {100 * rate.error:.0f} %" if rate.error < 1 else "is unknown"
            remedy = "run the same command again, which simulates for longer"
            yield Notice("rough-design", f"the rate {known}", remedy)
        if not self.mu / _NEAR < rate.mu < self.mu * _NEAR:
            finding = (
                f"the rate is far {'above' if rate.mu > self.mu else 'below'} mu = {self.mu:g}"
            )
            remedy = "let --vary change a filter, a hole or a distance"
            yield Notice("rate-not-as-wanted", finding, remedy)
        rule = rule_of(run)
        signal = self._electrons(rule.energies) * rule.widths * rule.probability.sum(axis=1)
        yield from escape_notices(run, outlook.origins, rule.energies, signal, "of these electrons")
