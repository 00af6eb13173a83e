"""`plan`: how many shots a measurement needs, and at what counting rate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bremsfit.analysis.origins import traced
from bremsfit.analysis.planning import (
    LEAST_RATE,
    RATES,
    USUAL_SHOTS,
    expected_run,
    forecast,
    particles_per_shot,
    refuse_for_a_counter,
    require_filled,
    rising_temperatures,
    with_numbers,
)
from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive
from bremsfit.files.text_tables import aligned
from bremsfit.library.stack_planning import StackPlan
from bremsfit.library.threads import one_thread
from bremsfit.modeling.estimate import short
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import Response


@dataclass(frozen=True, eq=False, repr=False)
class RunPlan:
    """The errors to expect at each counting rate.

    Attributes
    ----------
    rates, counted_fractions
        The values of mu that were tried, and the share of shots counted at each.
    errors
        For each parameter, by rate: its relative counting error times the root of the shots.
    parameter, precision
        The relative error that is wanted, and of what.
    shots
        The length of the run for which the total errors hold.
    response_errors, assumptions
        By rate: that parameter's relative error from the table, and its relative shift by each
        fault that the data could not show.
    mu, ratio
        The rate and the A/B that follow from N1 and N2, if those were given. `rates` then has `mu`
        too, unless it is too high or too low to count at.
    """

    rates: Floats
    counted_fractions: Floats
    errors: Mapping[str, Floats]
    parameter: str
    precision: float
    warnings: tuple[str, ...]
    shots: int = USUAL_SHOTS
    response_errors: Floats = field(default_factory=lambda: np.zeros(1))
    assumptions: Mapping[str, Floats] = field(default_factory=dict)
    mu: float | None = None
    ratio: float | None = None
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)

    @property
    def assumed_errors(self) -> Floats:
        """The shifts of all the assumptions in quadrature, in the logarithm, by rate."""
        squares = (np.log1p(shifts.clip(-0.999)) ** 2 for shifts in self.assumptions.values())
        return np.asarray(np.sqrt(sum(squares, 0 * self.rates)))

    @property
    def total_errors(self) -> Floats:
        """Counting, the response and the assumptions in quadrature, by rate."""
        counting = self.errors[self.parameter] ** 2 / self.shots
        return np.asarray(np.sqrt(counting + self.response_errors**2 + self.assumed_errors**2))

    @property
    def shots_needed(self) -> Floats:
        """The shots that give the wanted precision, by rate."""
        return np.ceil((self.errors[self.parameter] / self.precision) ** 2)

    @property
    def _best(self) -> int:
        return int(np.argmin(self.total_errors))

    @property
    def best_rate(self) -> float:
        """The mu with the least total error."""
        return float(self.rates[self._best])

    @property
    def _at_mu(self) -> dict[str, Any] | None:
        """The errors at the station's own rate, if that is among the rates."""
        if self.mu not in (rates := self.rates.tolist()):
            return None
        row = rates.index(self.mu)
        return {
            "counted_fraction": float(self.counted_fractions[row]),
            "shots_needed": int(self.shots_needed[row]),
            "counting_errors": {k: v[row] / math.sqrt(self.shots) for k, v in self.errors.items()},
            "response_error": float(self.response_errors[row]),
            "assumptions": {name: float(own[row]) for name, own in self.assumptions.items()},
            "total_error": float(self.total_errors[row]),
        }

    def _station(self) -> str:
        """Say what rate the given numbers of particles lead to."""
        if self.mu is None:
            return ""
        text = f"The station will give mu = {self.mu:.3g}"
        text += f" and A/B = {self.ratio:.3g}" if self.ratio else ""
        if not (own := self._at_mu):
            side, change = ("high", "less") if self.mu > 1 else ("low", "more")
            return f"{text}. That rate is far too {side}: let {change} radiation through.\n"
        return (
            f"{text} (marked *), with {short(100 * own['counted_fraction'])} % of the shots "
            f"counted, and a total error of {100 * own['total_error']:.0f} %.\n"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit plan --json` prints."""
        return {
            "parameter": self.parameter,
            "precision": self.precision,
            "best_rate": self.best_rate,
            "shots_at_best_rate": int(self.shots_needed[self._best]),
            "rates": self.rates.tolist(),
            "counted_fractions": self.counted_fractions.tolist(),
            "shots_needed": [int(shots) for shots in self.shots_needed],
            "errors": {name: errors.tolist() for name, errors in self.errors.items()},
            "shots": self.shots,
            "response_errors": self.response_errors.tolist(),
            "assumptions": {name: shifts.tolist() for name, shifts in self.assumptions.items()},
            "total_errors": self.total_errors.tolist(),
            "mu": self.mu,
            "ratio": self.ratio,
            "at_mu": self._at_mu,
            **as_json(self.notices),
        }

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw the shots needed against the rate, and the precision against the shots.

        With `ax` or `panel`, only one panel is drawn: "shots", "errors" or "precision".
        """
        from bremsfit.files.figures import Place
        from bremsfit.views.planning import draw_plan

        errors = {
            "counting": self.errors[self.parameter] / np.sqrt(self.shots),
            "response": self.response_errors,
            "assumptions": self.assumed_errors,
            "total": self.total_errors,
        }
        return draw_plan(
            self.rates,
            errors,
            self.parameter,
            self.precision,
            self.shots,
            self.mu,
            Place(ax, panel),
        )

    def __repr__(self) -> str:
        name, wanted, best = self.parameter, f"{100 * self.precision:g} %", self._best
        counting = self.errors[name] / math.sqrt(self.shots)
        columns = {"counting": counting, "response": self.response_errors + 0 * counting}
        columns |= {**self.assumptions, "total": self.total_errors}
        rows = [["mu", "counted", *columns, f"shots for {wanted}"]]
        for row, rate in enumerate(self.rates):
            cells = (
                format(100 * values[row], "+.1f" if key in self.assumptions else ".1f")
                for key, values in columns.items()
            )
            counted = f"{100 * self.counted_fractions[row]:.0f}"
            label = "* " * (float(rate) == self.mu) + f"{rate:.3g}"
            rows.append([label, counted, *cells, _rounded(self.shots_needed[row])])
        advice = self._station() + (
            f"Best rate: mu = {self.best_rate:.3g}, with {100 * self.counted_fractions[best]:.0f} "
            f"% of the shots counted, and a total error of {100 * self.total_errors[best]:.0f} %. "
            f"With {_rounded(self.shots_needed[best])} shots at that rate, the statistical error "
            f"of {name} is {wanted}."
        )
        if self.assumptions:
            advice += (
                f"\nThe columns with a sign say how far {name} would move with faults that the "
                "data do not show. If you have ruled some of them out, name those with --settled."
            )
        title = f"Errors of {name} in {self.shots} shots, in per cent"
        blocks = [title, aligned(rows, ">"), advice]
        return "\n\n".join([*blocks, *(f"WARNING: {warning}" for warning in self.warnings)])


def _rounded(shots: float) -> str:
    return f"{float(f'{shots:.2g}'):.0f}"


@one_thread()
def plan(
    response: Response | StackResponse,
    T1: float | str,
    T2: float | str | None = None,
    *,
    ratio: float | None = None,
    N1: float | None = None,
    N2: float | None = None,
    precision: float = 0.05,
    parameter: str | None = None,
    jitter: float = 0.0,
    threshold: float | None = None,
    resolution: float | None = None,
    shots: int = USUAL_SHOTS,
    settled: Iterable[str] = (),
    signal_error: float | str | None = None,
    signal_range: str | tuple[float | None, float | None] | None = None,
) -> Any:
    """Predict the errors against the number of shots and the counting rate, as a `RunPlan`.

    For a stack it returns a `StackPlan`: the signals and the errors of one shot.

    Parameters
    ----------
    T1, T2, ratio
        The expected temperatures in keV, and A/B. By default both give equally many deposits.
    N1, N2
        The electrons per shot at each temperature. They fix the ratio, and the station's rate.
    precision, parameter
        The relative error that is wanted, and of which parameter: by default the hot temperature.
    jitter
        The expected spread of the flux, which the fit is then taken to find for itself.
    threshold, resolution
        In place of those of the setup.
    shots
        The length of the run, for which the rate with the least total error is found.
    settled
        The assumptions that you have ruled out, or will correct for.
    signal_error, signal_range
        For a stack: the relative error of a signal, by default 10 %; and the lowest and the highest
        signal that can be read, by default those of a scanner with S = 4000 and L = 5.
    """
    require_positive("precision", precision, below=1, example="0.05 for 5 %")
    require_positive("shots", shots)
    numbers = particles_per_shot(N1, N2, two=T2 is not None)
    if isinstance(response, StackResponse):
        given = any((ratio, parameter, jitter, threshold, resolution, [*settled]))
        if given or not numbers:
            raise InputError(
                "this response is for a stack; give the temperatures and the numbers (--N1), and "
                "no other option except --signal-error and --signal-range"
            )
        temperatures = rising_temperatures(T1, T2, below=response.nodes[-1] / 5)
        return StackPlan.of(response, temperatures, numbers, signal_error, signal_range)
    refuse_for_a_counter(signal_error, signal_range)
    if numbers and ratio is not None:
        raise InputError("N1 and N2 fix the ratio already; leave out --ratio, or leave them out")
    dataset, theta = expected_run(
        response, T1, T2, ratio, jitter, threshold=threshold, resolution=resolution
    )
    require_filled(dataset, theta)
    spectrum, rates, station = dataset.spectrum, RATES, dict[str, Any]()
    if numbers:
        theta = with_numbers(dataset, theta, numbers)
        mu = station["mu"] = spectrum.total_size(theta)
        rates = np.union1d(RATES, [mu] if LEAST_RATE < mu < RATES[-1] else [])
        if T2:
            station["ratio"] = math.exp(spectrum.derived()[0].coordinate(theta)[0])
    found = forecast(dataset, theta, parameter or ("T2" if T2 else "T1"), rates)
    require_filled(dataset, theta, found["response_errors"].min())
    faults = found.pop("assumptions")
    names = {name.strip().replace("-", "_") for name in settled}
    if unknown := sorted(names - {*faults, "jitter"}):
        raise InputError(f"no assumption is named {unknown[0]!r}; use {', '.join(faults)}")
    left = {name: shifts for name, shifts in faults.items() if name not in names}
    notices = *dataset.notices, *traced(dataset, theta, "at these temperatures")[1]
    return RunPlan(
        **found, **station, precision=precision, warnings=notices, shots=shots, assumptions=left
    )
