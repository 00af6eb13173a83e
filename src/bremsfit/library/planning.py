"""`plan`: how many shots a measurement needs, and at what counting rate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bremsfit.analysis.planning import RATES, USUAL_SHOTS, expected_run, forecast
from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive
from bremsfit.files.text_tables import aligned
from bremsfit.library.threads import one_thread
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings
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
            **as_json(self.notices),
        }

    def plot(self) -> Any:
        """Draw the shots needed against the rate, and the precision against the shots."""
        from bremsfit.views.planning import draw_plan

        errors = {
            "counting": self.errors[self.parameter] / np.sqrt(self.shots),
            "response": self.response_errors,
            "assumptions": self.assumed_errors,
            "total": self.total_errors,
        }
        return draw_plan(self.rates, errors, self.parameter, self.precision, self.shots)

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
            rows.append([f"{rate:g}", counted, *cells, _rounded(self.shots_needed[row])])
        advice = (
            f"Best rate: mu = {self.best_rate:g}, with {100 * self.counted_fractions[best]:.0f} % "
            f"of the shots counted, and a total error of {100 * self.total_errors[best]:.0f} %. "
            f"{_rounded(self.shots_needed[best])} shots then count {name} to {wanted}."
        )
        if self.assumptions:
            advice += (
                "\nThe signed columns are faults of a typical size that the data would not show. "
                "Name those that you have ruled out with --settled."
            )
        title = f"Errors of {name} in {self.shots} shots, in per cent"
        blocks = [title, aligned(rows, ">"), advice]
        return "\n\n".join([*blocks, *(f"WARNING: {warning}" for warning in self.warnings)])


def _rounded(shots: float) -> str:
    return f"{float(f'{shots:.2g}'):.0f}"


@one_thread()
def plan(
    response: Response,
    T1: float | str,
    T2: float | str | None = None,
    *,
    ratio: float | None = None,
    precision: float = 0.05,
    parameter: str | None = None,
    jitter: float = 0.0,
    threshold: float | None = None,
    resolution: float | None = None,
    shots: int = USUAL_SHOTS,
    settled: Iterable[str] = (),
) -> RunPlan:
    """Predict the errors against the number of shots and the counting rate.

    Parameters
    ----------
    T1, T2, ratio
        The expected temperatures in keV, and A/B. With no ratio, both give as many deposits.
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
    """
    require_positive("precision", precision, below=1, example="0.05 for 5 %")
    require_positive("shots", shots)
    dataset, theta = expected_run(
        response, T1, T2, ratio, jitter, threshold=threshold, resolution=resolution
    )
    parameter = parameter or ("T2" if T2 else "T1")
    found = forecast(dataset, theta, parameter)
    names = {name.strip().replace("-", "_") for name in settled}
    if unknown := sorted(names - {*found.assumptions, "jitter"}):
        raise InputError(
            f"no assumption is named {unknown[0]!r}; use {', '.join(found.assumptions)}"
        )
    left = {name: shifts for name, shifts in found.assumptions.items() if name not in names}
    return RunPlan(
        RATES.copy(),
        found.counted_fractions,
        found.errors,
        parameter,
        precision,
        dataset.notices,
        shots,
        found.response_errors,
        left,
    )
