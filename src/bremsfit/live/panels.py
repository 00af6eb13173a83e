"""What the live page shows of a result."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.planning import forecast
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.library.planning import RunPlan
from bremsfit.modeling.estimate import Estimate, texts
from bremsfit.notices import Notice


def shown_names(parameters: Iterable[str]) -> list[str]:
    """Return those of some parameters that are shown large."""
    return [name for name in parameters if name[0] != "N" and name[-1].isdigit()] or ["N1"]


def is_bounded(entry: Estimate) -> bool:
    """Whether a number has both ends of its interval, and neither is a limit that was set."""
    return entry.status in ("ok", "fixed")


def open_names(result: Fit) -> list[str]:
    """Return the parameters of a fit's components that the data do not bound."""
    entries = result.parameters.items()
    return [
        n for n, e in entries if n[-1].isdigit() and not is_bounded(e) and e.status != "not needed"
    ]


def digits(values: Any) -> list[float | None]:
    """Round some numbers to the four digits that a plot can show."""
    return [None if value is None else float(f"{value:.4g}") for value in values]


def numbers(result: Fit) -> list[list[str]]:
    """Return the name, value, errors and unit of each number that is shown large."""
    return [
        [name, *texts(result[name]), result[name].unit] for name in shown_names(result.parameters)
    ]


def spectrum(result: Fit) -> dict[str, Any]:
    """Return the columns of the plot of the amplitudes."""
    curves = result.data_curves()
    starts = curves.groups()
    bounds = np.r_[curves.edges[starts], curves.edges[-1]]
    counts, expected = (np.add.reduceat(row, starts) for row in (curves.counts, curves.expected))
    columns = {
        "energy": np.sqrt(bounds[1:] * bounds[:-1]),
        "data": counts / np.diff(bounds),
        "error": np.sqrt(counts) / np.diff(bounds),
        "fit": expected / np.diff(bounds),
        "residual": curves.residuals(starts),
    }
    return {name: digits(values.tolist()) for name, values in columns.items()}


def _hottest(result: Fit) -> str | None:
    """Return the parameter whose precision is wanted, if the fit can be advised on."""
    names = shown_names(result.parameters)
    free = [name for name in names if result[name].status not in ("fixed", "not needed")]
    return free[-1] if free and result.maximum and isinstance(result.dataset, PileUp) else None


def _error(entry: Estimate) -> float:
    return math.log(entry.high / entry.low) / 2 if entry.low and entry.high else math.inf


def advice(
    result: Fit, precision: float, full: Fit | None = None, notices: Sequence[Notice] = ()
) -> list[str]:
    """Say how many shots the wanted precision still needs.

    If the result is a quick refit, `full` is the fit that it started from, which must agree before
    the user is told to stop. `notices` are those about the files.
    """
    if not (name := _hottest(result)):
        return []
    full, wanted = full or result, f"{100 * precision:g} %"
    names, entry = shown_names(result.parameters), result[name]
    if any(own.status == "not needed" for own in result.parameters.values()):
        return [
            "The data do not need all the components of the model yet. Take more shots, or use a "
            "simpler --model."
        ]
    total = _error(entry)
    # An error that looks small means little while another parameter can still run away.
    loose = [n for n in names if total <= precision and None in (full[n].low95, full[n].high95)]
    if unbounded := open_names(result) or loose:
        return [f"The data do not bound {' and '.join(unbounded)} yet. Take more shots."]
    if total > precision:
        counting = entry.budget["counting"] / entry.value
        if (room := precision**2 - max(total**2 - counting**2, 0)) <= 0:
            return [
                f"More shots cannot bring the error of {name} down to {wanted}: the other errors "
                "are larger than that."
            ]
        more = float(f"{math.ceil(result.details['shots'] * (counting**2 / room - 1)):.2g}")
        return [f"About {more:,.0f} more shots will bring the error of {name} down to {wanted}."]
    verdict = ": you can stop"
    if not result.valid:
        verdict = ", but the fit is not valid"
    elif result.notices or notices:
        verdict = ", but read the warnings before you stop"
    elif _error(full[name]) > precision:
        verdict = ", which the next full fit must confirm"
    return [
        f"{name} has an error of {100 * total:.1f} %, within the {wanted} that you want{verdict}."
    ]


def rate_advice(result: Fit) -> str:
    """Say whether another counting rate would give a smaller total error. This takes a second."""
    names = shown_names(result.parameters)
    if not (name := _hottest(result)) or not all(is_bounded(result[each]) for each in names):
        return ""
    assert result.maximum and isinstance(result.dataset, PileUp)
    found = forecast(result.dataset.ungrouped(), result.maximum.solution.theta, name)
    plan = RunPlan(
        **found, precision=_error(result[name]), warnings=(), shots=result.details["shots"]
    )
    errors = plan.total_errors
    best = int(np.argmin(errors))
    now = float(np.interp(math.log(result.details["mu"]), np.log(plan.rates), errors))
    if now < 1.1 * errors[best]:
        return "The counting rate is right."
    return (
        f"A {'higher' if plan.best_rate > result.details['mu'] else 'lower'} rate, with "
        f"{100 * plan.counted_fractions[best]:.0f} % of shots counted, would bring the total "
        f"error, which includes the assumed faults, from {100 * now:.0f} to "
        f"{100 * errors[best]:.0f} %."
    )
