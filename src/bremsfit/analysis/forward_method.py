"""The forward fit: maximum likelihood through the response, for any dataset."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.analysis.assumptions import departures, refitted
from bremsfit.analysis.comparison import compare as compare_models
from bremsfit.analysis.curves import profiled_curves, spectrum_curves
from bremsfit.analysis.fit import Fit, Maximum, covariance_entry
from bremsfit.analysis.grid_advice import grid_notices, longer
from bremsfit.analysis.origins import seen_part, traced
from bremsfit.analysis.per_steradian import per_steradian, photon_bands
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import POOR_FIT, Dataset, Findings, Systematics
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate, short
from bremsfit.modeling.solution import Rival, Solution, solve
from bremsfit.notices import Notice

_STATUSES = {
    "runaway": "ran to the end of its allowed range: the data give only a limit, or nothing",
    "one-sided": "is bounded on one side only: quote it as a limit",
    "unconstrained": "is not bounded by the data: do not quote it",
    "at bound": "is at the bound that was set for it",
}
# A normal error's 95 % interval reaches twice as far as its 68 % one. This many times is a plateau.
_PLATEAU = 3.5


def fit_forward(
    dataset: Dataset,
    *,
    compare: bool,
    seed: int,
    examine: Callable[[Dataset, Floats], Findings] | None = None,
) -> Fit:
    """Fit, and work out the intervals, the budget, the goodness of fit and the checks.

    `examine` checks the data in another way than beside this fit, given its dataset and vector.
    """
    dataset = dataset.with_model(dataset.model)  # Solving drops components from its own copy.
    solution, rng = solve(dataset), np.random.default_rng(seed)
    systematics = dataset.systematics(solution.theta)
    gain = solution.profile.covariance @ dataset.scores(dataset.predict(solution.theta))
    budget = systematics.budget(gain, dataset.statistical)
    found = examine(dataset, solution.theta) if examine else None
    fit = conclude(dataset, solution, systematics, budget, rng, found=found)
    if not compare:
        return fit
    return replace(fit, details={**fit.details, "comparison": compare_models(dataset, rng)})


def conclude(
    dataset: Dataset,
    solution: Solution,
    systematics: Systematics,
    budget: Budget,
    rng: np.random.Generator,
    alone: Floats | None = None,
    found: Findings | None = None,
) -> Fit:
    """Judge a solution, and gather all that is said of it.

    In a campaign the data are checked against the dataset's best vector `alone`, so that runs
    which disagree are not taken for faults of the laboratory. `found` replaces the checks.
    """
    spectrum, theta, errors = dataset.spectrum, solution.theta, systematics.stacked
    parameters = {q.name: solution.estimate(q, budget) for q in spectrum.parameters()}
    derived = {q.name: solution.estimate(q, budget) for q in spectrum.derived()}
    own = theta if alone is None else alone
    p_value = dataset.p_value(*dataset.linearised(own), errors, rng)
    poor = p_value < POOR_FIT
    found = found or dataset.examine(own, errors, poor=poor)
    # The likeliest cause comes first, and what a gross one brings about is left unsaid.
    notices = list(found.notices)
    if poor:
        notices.append(_poor_fit(p_value, dataset, explained=bool(found.notices)))
    if not (found.gross and poor):
        notices += _faults(dataset, solution, parameters)
    notices += dataset.notices
    if not found.gross:
        notices += dataset.limits_of_response()
        notices += _grid_notices(dataset, solution, systematics, budget, parameters)
    origins, escapes = traced(dataset, theta)
    notices += [] if found.gross else escapes
    details = _details(dataset, solution, systematics, parameters) | origins
    if solid_angle := dataset.solid_angle:
        derived |= per_steradian(parameters | derived, solid_angle)
        details["solid_angle"] = solid_angle
    if photons := photon_bands(dataset, solution, budget, systematics.quantities):
        details["photons"] = photons
    maximum = Maximum(solution, budget, errors)
    details["covariance"] = covariance_entry(*_covariance(maximum))
    details["seen"], extrapolated = seen_part(dataset, theta)
    notices += [] if found.gross else extrapolated
    curves = functools.partial(spectrum_curves, spectrum, theta, maximum.covariance, solution.spare)
    if not dataset.parabolic:
        curves = functools.partial(profiled_curves, solution, maximum.covariance)
    return Fit(
        method="forward",
        model=dataset.model.name,
        parameters=parameters,
        derived=derived,
        p_value=p_value,
        notices=tuple(dict.fromkeys(notices)),
        details=details,
        dataset=dataset,
        data_curves=functools.partial(dataset.curves, theta, solution.spare, errors),
        spectrum_curves=curves,
        maximum=maximum,
        change=found.change,
    )


def _details(
    dataset: Dataset,
    solution: Solution,
    systematics: Systematics,
    parameters: Mapping[str, Estimate],
) -> dict[str, Any]:
    theta = solution.theta
    details = dataset.details(theta, systematics) | {"deviance": solution.minimum.deviance}
    details["assumptions"] = {
        each.name: each.entry(refitted(dataset, theta, each)) for each in departures(dataset, theta)
    }
    budgets = [entry.budget for entry in parameters.values() if entry.budget]
    if any(own["response"] == max(own.values()) for own in budgets):
        details["longer_simulation"] = longer(dataset.response, systematics)
    return details


def _covariance(maximum: Maximum) -> tuple[list[str], Floats]:
    """Return the fitted parameters, and the covariance of their values."""
    solution = maximum.solution
    moving = [q for q in solution.likelihood.spectrum.parameters() if q.name in solution.sides]
    rises = [q.rise(q.value(q.coordinate(solution.theta)[0])) for q in moving]
    slopes = solution.slopes * np.reshape(rises, (-1, 1))
    return [q.name for q in moving], slopes @ maximum.covariance @ slopes.T


def _poor_fit(p_value: float, dataset: Dataset, *, explained: bool) -> Notice:
    return Notice(
        "poor-fit",
        f"POOR FIT (p = {p_value:.2g}): the model does not describe the data, so do not quote "
        "these numbers",
        "the likely cause is named above" if explained else dataset.poor_fit_remedy,
        "error",
    )


def _faults(
    dataset: Dataset, solution: Solution, parameters: Mapping[str, Estimate]
) -> Iterator[Notice]:
    """Yield all else that makes a result invalid."""
    if not solution.minimum.converged:
        finding = "the fit did not converge, so do not quote these numbers"
        yield Notice("not-converged", finding, "try a simpler model", "error")
    for c in solution.spare:
        yield Notice(
            "component-not-needed",
            f"the data do not need component {c + 1}, so these numbers are those of a fit "
            "without it",
            "fit again with one component fewer in --model, or take more data",
            "error",
        )
    for name, entry in parameters.items():
        # A share or a spread that may be zero has an answer: its upper limit.
        nuisance = dataset.model.nuisances.get(name)
        limited = nuisance and nuisance.low == 0 and entry.high is not None
        if entry.status in _STATUSES and not (limited and entry.status == "one-sided"):
            remedy = "fit more data or a simpler model, or change --fix and --bound"
            finding = f"{name} {_STATUSES[entry.status]}"
            yield Notice("open-interval", finding, remedy, "error", inline=False)
    if solution.rival:
        yield _second_solution(solution.rival, parabolic=dataset.parabolic)
    if not (dataset.parabolic or (solution.rival and solution.rival.close)):
        yield from _plateaus(parameters)
    if any(solution.theta[cold] > solution.theta[hot] for cold, hot in dataset.space.twins):
        finding = "a component with a lower number came out hotter than one with a higher number"
        yield Notice(
            "falling-order",
            finding,
            "check which component is the hot one before you quote them",
            "error",
        )


def _second_solution(rival: Rival, *, parabolic: bool) -> Notice:
    # Many counts settle the sum of the components, whichever way it is shared out.
    spanned = rival.close and not parabolic
    value = f"{rival.quantity.name} = {short(rival.value)} {rival.quantity.unit}".strip()
    how = "about as well" if rival.close else f"only {rival.sigmas:.1f} sigma worse"
    reach = "span both" if spanned else "do not include it"
    return Notice(
        "second-solution",
        f"another spectrum, with {value}, fits {how}, and the intervals {reach}",
        "if you know which of the two is right, choose it with --bound",
        "error" if spanned else "warning",
    )


def _plateaus(parameters: Mapping[str, Estimate]) -> Iterator[Notice]:
    """Name the temperatures whose 68 % interval hides how far the 95 % one reaches."""
    for name, entry in parameters.items():
        value, low, high = entry.value, entry.low, entry.high
        if entry.unit != "keV" or not (low and high and low < value < high):
            continue
        low95, high95 = entry.low95 or 0.0, entry.high95 or math.inf
        if low95 < value * (low / value) ** _PLATEAU or high95 > value * (high / value) ** _PLATEAU:
            upper = f"{short(high95)} keV" if entry.high95 else "infinity"
            yield Notice(
                "flat-profile",
                f"{name} is less certain than its 68 % interval suggests: its 95 % interval goes "
                f"from {short(low95)} keV to {upper}",
                "quote the 95 % interval",
            )


def _grid_notices(
    dataset: Dataset,
    solution: Solution,
    systematics: Systematics,
    budget: Budget,
    parameters: Mapping[str, Estimate],
) -> Iterator[Notice]:
    spectrum, slopes = dataset.spectrum, solution.slopes
    errors = np.sqrt(np.abs(np.diag(slopes @ solution.profile.covariance @ slopes.T)))
    thermal = [c for c, shape in enumerate(spectrum.shapes) if shape.form.smooth]
    means = [spectrum.mean_energy(c, solution.theta) for c in thermal if c not in solution.spare]
    # Half a parameter's own error, or 2 %, can be ignored.
    harm = budget.harm(slopes / np.maximum(0.5 * errors, 0.02)[:, None])
    return grid_notices(dataset, systematics, parameters, harm, max(means, default=0.0))
