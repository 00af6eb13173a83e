"""The forward fit: maximum likelihood through the response and all orders of pile-up."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bremsfit.inference import goodness
from bremsfit.inference.budget import Budget, error_sources
from bremsfit.inference.curves import curves_of
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.grid_advice import grid_warnings
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.parameters import Model
from bremsfit.inference.result import FitResult, Workings
from bremsfit.inference.run import Run
from bremsfit.inference.shapes import form_of
from bremsfit.inference.solution import Solution, solve

_USUAL_JITTER = 0.3


def fit_forward(model: Model, run: Run, *, compare: bool, seed: int) -> FitResult:
    """Fit, and work out the intervals, the budget and the goodness of fit."""
    likelihood, rng = Likelihood(model, [run]), np.random.default_rng(seed)
    run.require_counts(int(likelihood.space.free.sum()))
    solution, electrons = solve(likelihood), likelihood.electrons
    theta, covariance = solution.theta, solution.profile.covariance
    budget = Budget.of(likelihood, theta, covariance, error_sources(likelihood, theta))
    parameters = {q.name: solution.estimate(q, budget) for q in electrons.parameters()}
    p_value = _p_value(solution, budget, rng)
    details = run.details | _details(solution, budget)
    if compare:
        details["comparison"] = goodness.compare(likelihood, rng)
    warnings = [*_fit_warnings(parameters, solution, p_value), *run.warnings]
    warnings += _model_warnings(solution, budget)
    bounded = all(entry.status in ("ok", "fixed") for entry in parameters.values())
    total = covariance + budget.covariance
    curves = functools.partial(curves_of, likelihood, theta, total, run.counts, solution.spare)
    surface = solution.surface if {"T1", "T2"} <= solution.sides.keys() else None
    seconds = run.readout.slice_seconds
    return FitResult(
        method="forward",
        model=model.name,
        parameters=parameters,
        derived={q.name: solution.estimate(q, budget) for q in electrons.derived()},
        mu=electrons.mu(theta) / (seconds or 1),
        counted_fraction=0.0 if seconds else run.counted / run.data.shots,
        shots=0 if seconds else run.data.shots,
        p_value=p_value,
        warnings=tuple(warnings),
        valid=solution.minimum.converged and p_value >= goodness.POOR_FIT and bounded,
        details=details,
        _workings=Workings(run, curves, surface, (likelihood, theta)),
    )


def _p_value(solution: Solution, budget: Budget, rng: np.random.Generator) -> float:
    likelihood, theta = solution.likelihood, solution.theta
    inside = np.r_[True, (likelihood.space.lower < theta) & (theta < likelihood.space.upper)]
    changes = budget.sources.changes
    drawn = [
        changes[line] for line in changes if line not in ("calibration", "resolution", "setup")
    ]
    rows = likelihood.probabilities(theta)[inside]
    return goodness.p_value(rows, likelihood.counts, np.concatenate(drawn), rng)


def _assumes_a_steady_flux(likelihood: Likelihood) -> bool:
    return "jitter" not in likelihood.space.extras and likelihood.space.per == "shot"


def _details(solution: Solution, budget: Budget) -> dict[str, Any]:
    left_out = [line for line in ("calibration", "resolution") if line not in budget.shifts]
    return {
        "deviance": solution.minimum.deviance,
        "bins": len(solution.likelihood.counts),
        "not_in_budget": left_out + ["jitter"] * _assumes_a_steady_flux(solution.likelihood),
    }


def _model_warnings(solution: Solution, budget: Budget) -> Iterator[str]:
    likelihood, theta, slopes = solution.likelihood, solution.theta, solution.slopes
    electrons, covariance = likelihood.electrons, solution.profile.covariance
    ignorable = np.maximum(0.5 * np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T))), 0.02)
    if _assumes_a_steady_flux(likelihood):
        rows, density = likelihood.probabilities(theta), electrons.density(theta)[:1]
        change = likelihood.detectors[0].probabilities(density, _USUAL_JITTER**2)[0] - rows[0]
        moved = likelihood.counts.sum() * slopes @ covariance @ (rows[1:] / rows[0]) @ change
        if (abs(moved) > 4 * ignorable).any():
            yield (
                f"a steady flux is assumed, but a jitter of {100 * _USUAL_JITTER:.0f} % would move "
                "the result by over twice its counting error; give --jitter (0 if the flux is "
                "steady) or --jitter fit"
            )
    if any(theta[cold] > theta[hot] for cold, hot in likelihood.space.twins):
        yield "the constraints have swapped two components; check which is which"
    thermal = [c for c, shape in enumerate(electrons.shapes) if form_of(shape).smooth]
    means = [electrons.mean_energy(c, theta) for c in thermal if c not in solution.spare]
    harm = budget.harm(slopes / ignorable[:, None])
    yield from grid_warnings(
        likelihood.runs[0].response, budget.sources, harm, max(means, default=0.0)
    )


def _fit_warnings(
    parameters: dict[str, Estimate], solution: Solution, p_value: float
) -> Iterator[str]:
    steady = solution.likelihood.space.per == "s"
    if p_value < goodness.POOR_FIT:
        yield (
            f"POOR FIT (p = {p_value:.2g}): the model does not describe the data, so do not quote "
            "these numbers; check the calibration, the threshold and the setup, and try "
            f"{'' if steady else '--jitter fit or '}another --model"
        )
    if not solution.minimum.converged:
        yield "the fit did not come to rest, so do not quote these numbers; try a simpler model"
    for c in solution.spare:
        more = "count for longer" if steady else "take more shots"
        yield f"the data do not need component {c + 1}; fit fewer components, or {more}"
    explanations = {
        "runaway": "ran to the end of its range: the data give a limit at most",
        "one-sided": "is bounded on one side only: quote it as a limit",
        "unconstrained": "is not bounded by the data: do not quote it",
        "at bound": "is at the bound that was set for it",
    }
    for name, entry in parameters.items():
        if entry.status in explanations and (name, entry.status) != ("jitter", "one-sided"):
            yield f"{name} {explanations[entry.status]}"
