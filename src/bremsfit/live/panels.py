"""What the live page shows of a result."""

import math
from typing import Any

import numpy as np

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.planning import forecast
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.library.planning import RunPlan
from bremsfit.modeling.estimate import texts


def _shown_names(result: Fit) -> list[str]:
    names = [name for name in result.parameters if name[0] != "N" and name[-1].isdigit()]
    return names or ["N1"]


def digits(values: Any) -> list[float | None]:
    """Round some numbers to the four digits that a plot can show."""
    return [None if value is None else float(f"{value:.4g}") for value in values]


def numbers(result: Fit) -> list[list[str]]:
    """Return the name, value, errors and unit of each number that is shown large."""
    return [[name, *texts(result[name]), result[name].unit] for name in _shown_names(result)]


def point(result: Fit) -> dict[str, Any]:
    """Return a point of the trend."""
    found = {name: result[name] for name in _shown_names(result)}
    bounded = {
        n: digits((e.value, e.low, e.high))
        for n, e in found.items()
        if e.low and e.high and e.high < 10 * e.low
    }
    return {"mu": digits([result.details["mu"]])[0], **bounded}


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


def advice(result: Fit, precision: float) -> list[str]:
    """Say whether the rate is right, and how many shots the wanted precision still needs."""
    free = [
        name for name in _shown_names(result) if result[name].status not in ("fixed", "not needed")
    ]
    if not (result.maximum and isinstance(result.dataset, PileUp) and free):
        return []
    name, wanted = free[-1], f"{100 * precision:g} %"
    entry = result[name]
    if entry.status != "ok" or entry.low is None or entry.high is None:
        return [f"The data do not bound {name} yet."]
    total, counting = math.log(entry.high / entry.low) / 2, entry.budget["counting"] / entry.value
    room = precision**2 - max(total**2 - counting**2, 0)
    if total <= precision:
        verdict = ", but read the warnings before you stop" if result.notices else ": you can stop"
        shots = f"{name} has an error of {100 * total:.1f} %, within the {wanted} wanted{verdict}."
    elif room <= 0:
        shots = f"More shots cannot give {name} to {wanted}: the other errors are larger than that."
    else:
        more = float(f"{result.details['shots'] * (counting**2 / room - 1):.2g}")
        shots = f"About {more:,.0f} more shots give {name} to {wanted}."
    found = forecast(result.dataset.ungrouped(), result.maximum.solution.theta, name)
    plan = RunPlan(**found, precision=precision, warnings=(), shots=result.details["shots"])
    errors = plan.total_errors
    best = int(np.argmin(errors))
    now = float(np.interp(math.log(result.details["mu"]), np.log(plan.rates), errors))
    if now < 1.1 * errors[best]:
        return [shots, "The counting rate is right."]
    return [
        shots,
        f"A {'higher' if plan.best_rate > result.details['mu'] else 'lower'} rate, with "
        f"{100 * plan.counted_fractions[best]:.0f} % of shots counted, would bring the total "
        f"error, with the assumptions, from {100 * now:.0f} to {100 * errors[best]:.0f} %.",
    ]
