"""What is needed to make a response, and a fit, again."""

from collections.abc import Mapping
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.datasets.counter.counter import Counter
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.data import Histogram, Shots
from bremsfit.modeling.shapes import Shape
from bremsfit.response.table import AnyResponse


def _written(value: Any) -> str:
    """Return an option as Python would take it, or name what cannot be written out."""
    if isinstance(value, Calibration):
        names = "covariance", "resolution", "resolution_error", "noise"
        rest = "".join(f", {n}={getattr(value, n)!r}" for n in names if getattr(value, n))
        return f"bremsfit.Calibration({tuple(map(float, value.coefficients))!r}{rest})"
    if isinstance(value, Shots | Histogram):
        return f"bremsfit.read({value.source!r})"
    if isinstance(value, Shape):
        return f"<the shape {value.name!r}>"
    if isinstance(value, list | tuple) and len(value) < 50:
        inner = ", ".join(map(_written, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner}{',' * (len(value) == 1)})"
    return (
        repr(value)
        if isinstance(value, str | int | float | Mapping | None)
        else f"<{type(value).__name__}>"
    )


def library_call(fit: Fit) -> str:
    """Return the fit as Python, with every option that is not the default."""
    response = str(fit.dataset.response.path or "response.h5")
    given = dict(fit.given)
    if "model" in given and all(isinstance(term, str) for term in given["model"]):
        given["model"] = "+".join(given["model"])
    options = "".join(f"    {k}={_written(v)},\n" for k, v in given.items())
    kept = fit.dataset.run.data.selected if isinstance(fit.dataset, Counter) else None
    chosen = f", and then .select{kept}" if kept else ""
    return (
        f"# data: {fit.details['source']!r}, as read by bremsfit.read{chosen}\n"
        f"result = bremsfit.fit(\n    data,\n    bremsfit.Response.read({response!r}),\n{options})"
    )


def response_recipe(response: AnyResponse) -> str:
    """Say how a simulated response was made."""
    info, histories = response.info, response.histories
    seeds = ", ".join(str(run["seed"]) for run in info.get("runs", []))
    nodes = ",".join(f"{node:g}" for node in response.nodes)
    count = "" if histories is None else f"{histories.sum()} histories, "
    return f"The response: {count}seeds {seeds or 'unknown'}, at `--energies {nodes}`."
