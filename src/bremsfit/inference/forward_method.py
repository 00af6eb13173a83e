"""The forward fit: maximum likelihood through the response and all orders of pile-up."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference import checks
from bremsfit.inference.assumptions import departures, refitted
from bremsfit.inference.budget import Budget, error_sources
from bremsfit.inference.checks.spikes import without_spikes
from bremsfit.inference.comparison import compare as compare_models
from bremsfit.inference.curves import curves_of
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.goodness import POOR_FIT, Goodness, pooled_counts
from bremsfit.inference.grid_advice import grid_warnings, longer
from bremsfit.inference.laser_groups import by_laser_energy, mean_laser_energy, on_shared_bins
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.parameters import Model
from bremsfit.inference.result import FitResult, Workings
from bremsfit.inference.run import ALL_COUNTED, Run
from bremsfit.inference.shapes import form_of
from bremsfit.inference.solution import Solution, solve

_STATUSES = {
    "runaway": "ran to the end of its range: the data give a limit at most",
    "one-sided": "is bounded on one side only: quote it as a limit",
    "unconstrained": "is not bounded by the data: do not quote it",
    "at bound": "is at the bound that was set for it",
}


def fit_forward(model: Model, run: Run, *, compare: bool, seed: int) -> FitResult:
    """Fit, and work out the intervals, the budget, the goodness of fit and the checks."""
    run, likelihood = arranged(model, run)
    solution, rng = solve(likelihood), np.random.default_rng(seed)
    sources = error_sources(likelihood, solution.theta)
    budget = Budget.of(likelihood, solution.theta, solution.profile.covariance, sources)
    result = result_of(run, solution, budget, rng)
    if not compare:
        return result
    return replace(
        result, details={**result.details, "comparison": compare_models(likelihood, rng)}
    )


def result_of(
    run: Run,
    solution: Solution,
    budget: Budget,
    rng: np.random.Generator,
    alone: Floats | None = None,
) -> FitResult:
    """Judge a solution, and gather all that is said of it.

    In a campaign the data are checked against the run's best vector `alone`, so that runs which
    disagree are not taken for faults of the laboratory.
    """
    likelihood, theta, errors = solution.likelihood, solution.theta, budget.sources.stacked
    electrons, seconds = likelihood.electrons, run.readout.slice_seconds
    parameters = {q.name: solution.estimate(q, budget) for q in electrons.parameters()}
    own = theta if alone is None else alone
    p_value = Goodness.of(likelihood, own, errors).p_value(pooled_counts(likelihood), rng)
    found = checks.examine(run, likelihood, own, errors, poor=p_value < POOR_FIT)
    poor = list(_poor_fit(p_value, likelihood, explained=bool(found.warnings)))
    faults = list(_faults(parameters, solution))
    # The likeliest cause comes first, and what a gross one brings about is left unsaid.
    warnings = [*(w for w in run.warnings if w == ALL_COUNTED), *found.warnings, *poor]
    warnings += [] if found.astray and poor else faults
    warnings += run.warnings
    if not found.astray:
        warnings += [] if "spikes" in likelihood.model.extras else run.past_the_response()
        warnings += _grid_warnings(solution, budget, parameters)
    total = solution.profile.covariance + budget.covariance
    curves = functools.partial(
        curves_of, likelihood, theta, total, likelihood.counts, solution.spare, errors
    )
    surface = solution.surface if {"T1", "T2"} <= solution.sides.keys() else None
    return FitResult(
        method="forward",
        model=likelihood.model.name,
        parameters=parameters,
        derived={q.name: solution.estimate(q, budget) for q in electrons.derived()},
        mu=electrons.mu(theta) / (seconds or 1),
        counted_fraction=0.0 if seconds else run.counted / run.data.shots,
        shots=0 if seconds else run.data.shots,
        p_value=p_value,
        warnings=tuple(dict.fromkeys(warnings)),
        valid=not (poor or faults or found.astray),
        details=run.details | _details(run, solution, budget, parameters),
        _workings=Workings(
            run,
            curves,
            surface,
            (likelihood, theta),
            errors,
            total,
            budget,
            solution.spare,
            found.change,
        ),
    )


def arranged(model: Model, run: Run) -> tuple[Run, Likelihood]:
    """Give the run the bins, and the groups, that the model needs."""
    run = without_spikes(run) if "spikes" in model.extras else run
    runs = [run]
    if model.by_laser_energy:
        run = on_shared_bins(run)
        assert run.history
        runs = by_laser_energy(run, run.history)
    likelihood = Likelihood(model, runs)
    run.require_counts(int(likelihood.space.free.sum()))
    return run, likelihood


def _details(
    run: Run, solution: Solution, budget: Budget, parameters: dict[str, Estimate]
) -> dict[str, Any]:
    likelihood, theta, model = solution.likelihood, solution.theta, solution.likelihood.model
    left_out = [line for line in ("calibration", "resolution") if line not in budget.shifts]
    steady_flux = "jitter" not in model.extras and likelihood.space.per == "shot"
    details = {
        "deviance": solution.minimum.deviance,
        "bins": len(likelihood.counts),
        "not_in_budget": left_out + ["jitter"] * steady_flux,
        "assumptions": {
            each.name: each.entry(refitted(likelihood, theta, each))
            for each in departures(likelihood, run, theta)
        },
    }
    if model.by_laser_energy and run.history:
        details["mean_laser_energy"] = mean_laser_energy(run.history)
    budgets = [entry.budget for entry in parameters.values() if entry.budget]
    if any(own["response"] == max(own.values()) for own in budgets):
        details["longer_simulation"] = longer(run.response, budget.sources)
    return details


def _poor_fit(p_value: float, likelihood: Likelihood, *, explained: bool) -> Iterator[str]:
    if p_value < POOR_FIT:
        jitter = "--jitter fit or " if likelihood.space.per == "shot" else ""
        advice = (
            f"check the calibration, the threshold and the setup, and try {jitter}another --model"
        )
        yield (
            f"POOR FIT (p = {p_value:.2g}): the model does not describe the data, so do not quote "
            f"these numbers; {'the likely cause is named above' if explained else advice}"
        )


def _faults(parameters: dict[str, Estimate], solution: Solution) -> Iterator[str]:
    """Yield all else that makes a result invalid."""
    space, theta = solution.likelihood.space, solution.theta
    if not solution.minimum.converged:
        yield "the fit did not come to rest, so do not quote these numbers; try a simpler model"
    for c in solution.spare:
        yield (
            f"the data do not need component {c + 1}, so these numbers are those of a fit without "
            f"it; a {('first', 'second', 'third')[c]} component is not needed in --model"
        )
    for name, entry in parameters.items():
        # A share or a spread that may be zero has an answer: its upper limit.
        limited = name in ("jitter", "duds", "spikes") and entry.high is not None
        if entry.status in _STATUSES and not (limited and entry.status == "one-sided"):
            yield f"{name} {_STATUSES[entry.status]}"
    if any(theta[cold] > theta[hot] for cold, hot in space.twins):
        yield "the components have come out in falling order; check which is which"


def _grid_warnings(
    solution: Solution, budget: Budget, parameters: dict[str, Estimate]
) -> Iterator[str]:
    electrons, slopes = solution.likelihood.electrons, solution.slopes
    errors = np.sqrt(np.abs(np.diag(slopes @ solution.profile.covariance @ slopes.T)))
    thermal = [c for c, shape in enumerate(electrons.shapes) if form_of(shape).smooth]
    means = [electrons.mean_energy(c, solution.theta) for c in thermal if c not in solution.spare]
    harm = budget.harm(slopes / np.maximum(0.5 * errors, 0.02)[:, None])
    response = solution.likelihood.runs[0].response
    return grid_warnings(response, budget.sources, parameters, harm, max(means, default=0.0))
