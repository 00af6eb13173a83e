"""The forward fit: maximum likelihood through the response and all orders of pile-up."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference import goodness
from bremsfit.inference.budget import Sources, error_sources, grid_warnings, parameter_shifts
from bremsfit.inference.detector import Detector, Readout
from bremsfit.inference.likelihood import Likelihood, Minimum
from bremsfit.inference.model import Constraints, Model, Quantity, is_smooth
from bremsfit.inference.profile import LEVELS, NEEDED, Profile
from bremsfit.inference.result import Curves, Estimate, FitResult
from bremsfit.inference.shapes import Shape
from bremsfit.measurement.spectrum import Amplitudes
from bremsfit.response.composition import SHARP, SMOOTH, interpolate
from bremsfit.response.table import Response

POOR_FIT = 0.01
_USUAL_JITTER = 0.3


@dataclass(frozen=True)
class Problem:
    """A run made ready for either method. `counts` has a bin below the edges and one above."""

    response: Response
    run: Amplitudes
    readout: Readout
    counts: Floats
    counted_fraction: float
    resolution_error: float
    warnings: tuple[str, ...]
    details: dict[str, Any]


@dataclass(frozen=True)
class Fitted:
    """What a refit starts from."""

    problem: Problem
    likelihood: Likelihood
    theta: Floats


def make_likelihood(
    response: Response, readout: Readout, shapes: tuple[Shape, ...], constraints: Constraints
) -> Likelihood:
    """Join a model and a detector through the interpolated response."""
    ratio = SMOOTH if is_smooth(shapes, constraints) else SHARP
    edges = response.deposit_edges
    rule = interpolate(response.electron_energies, edges, response.probability, ratio)
    if readout.slice_seconds:  # So that the model's numbers are per second.
        rule = replace(rule, widths=rule.widths * readout.slice_seconds)
    model = Model(shapes, rule, constraints, "s" if readout.slice_seconds else "shot")
    return Likelihood(model, Detector(rule, edges, readout))


def model_name(shapes: tuple[Shape, ...]) -> str:
    """Name a model as the command line would."""
    if len(set(shapes)) == 1 and len(shapes) > 1:
        return f"{'two' if len(shapes) == 2 else 'three'}-{shapes[0].name}"
    return "+".join(shape.name for shape in shapes)


def fit_forward(problem: Problem, likelihood: Likelihood, *, compare: bool, seed: int) -> FitResult:
    """Fit, and work out the intervals, the budget and the goodness of fit."""
    model, counts, shots = likelihood.model, problem.counts, problem.run.shots
    quantities = [*model.parameters(), *model.derived()]
    minimum = likelihood.best(counts, starts=3)
    for _ in range(4):  # The profiles may come upon a better minimum.
        profile = Profile(
            likelihood, counts, likelihood.minimise(counts, minimum.theta, tolerance=1e-5)
        )
        spare = _spare_components(profile)
        sides = {
            q.name: (profile.side(q, -1), profile.side(q, 1))
            for q in quantities
            if not (_is_fixed(q, model) or _rests_on(q, spare))
        }
        if profile.lowest.deviance > profile.minimum.deviance - 0.05:
            break
        minimum = likelihood.minimise(counts, model.ordered(profile.lowest.theta))
    minimum = replace(profile.minimum, converged=minimum.converged)
    theta = minimum.theta

    sources = error_sources(
        likelihood, theta, problem.response, problem.run, problem.resolution_error
    )
    shifts = parameter_shifts(likelihood, theta, profile.covariance, shots, sources)
    estimates = {
        q.name: _estimate(q, profile, sides.get(q.name), shifts, sources) for q in quantities
    }
    rng, rows = np.random.default_rng(seed), likelihood.probabilities(theta)
    inside = np.r_[True, (model.lower < theta) & (theta < model.upper)]
    drawn = [
        sources.changes[line]
        for line in sources.changes
        if line not in ("calibration", "resolution", "setup")
    ]
    p_value = goodness.p_value(rows[inside], counts, np.concatenate(drawn), rng)

    parameters = {q.name: estimates[q.name] for q in model.parameters()}
    warnings = [
        *_fit_warnings(parameters, spare, minimum, p_value, model.per == "s"),
        *problem.warnings,
    ]
    slopes = np.reshape(
        [q.coordinate(theta)[1] for q in model.parameters() if q.name in sides], (-1, len(theta))
    )
    ignorable = np.maximum(
        0.5 * np.sqrt(np.abs(np.diag(slopes @ profile.covariance @ slopes.T))), 0.02
    )
    harm = {
        line: np.abs(v @ slopes.T / ignorable).max(axis=1, initial=0) for line, v in shifts.items()
    }
    seconds = problem.readout.slice_seconds
    if model.jitter is None and not seconds:
        unsteady = likelihood.detector.probabilities(model.density(theta)[:1], _USUAL_JITTER**2)[0]
        moved = shots * slopes @ profile.covariance @ (rows[1:] / rows[0]) @ (unsteady - rows[0])
        if (abs(moved) > 4 * ignorable).any():
            warnings.append(
                f"a steady flux is assumed, but a jitter of {100 * _USUAL_JITTER:.0f} % would move "
                "the result by over twice its counting error; give --jitter (0 if the flux is "
                "steady) or --jitter fit"
            )
    if any(theta[cold] > theta[hot] for cold, hot in model.twins):
        warnings.append("the constraints have swapped two components; check which is which")
    hottest = max(
        (
            model.mean_energy(c, theta)
            for c, s in enumerate(model.shapes)
            if s._smooth and c not in spare
        ),
        default=0.0,
    )
    warnings += grid_warnings(problem.response, sources, harm, hottest)
    details: dict[str, Any] = problem.details | {"deviance": minimum.deviance, "bins": len(counts)}
    details["not_in_budget"] = [
        line for line in ("calibration", "resolution") if line not in shifts
    ]
    details["not_in_budget"] += ["jitter"] if model.jitter is None and not seconds else []
    if compare:
        details["comparison"] = goodness.compare(likelihood, counts, rng)
    total = profile.covariance + sum(shift.T @ shift for shift in shifts.values())
    bounded = all(entry.status in ("ok", "fixed") for entry in parameters.values())
    return FitResult(
        "forward",
        model_name(model.shapes),
        parameters,
        {q.name: estimates[q.name] for q in model.derived()},
        sum(model.rate(c, theta) for c in range(len(model.shapes))) / (seconds or 1),
        0.0 if seconds else problem.counted_fraction,
        0 if seconds else shots,
        p_value,
        tuple(warnings),
        minimum.converged and p_value >= POOR_FIT and bounded,
        details,
        problem.response,
        functools.partial(curves_of, likelihood, theta, total, counts, spare),
        functools.partial(_surface, profile, sides) if {"T1", "T2"} <= sides.keys() else None,
        Fitted(problem, likelihood, theta),
    )


def _is_fixed(quantity: Quantity, model: Model) -> bool:
    if quantity.index is None:
        return bool((model.lower == model.upper).all())
    return bool(model.lower[quantity.index] == model.upper[quantity.index])


def _rests_on(quantity: Quantity, spare: list[int]) -> bool:
    return quantity.component in spare or (quantity.name == "A/B" and bool({0, 1} & {*spare}))


def _spare_components(profile: Profile) -> list[int]:
    """Return the components that the data can do without, trying the weakest first."""
    model, theta = profile.likelihood.model, profile.minimum.theta
    rates = [model.rate(c, theta) for c in range(len(model.shapes))]
    optional = [c for c in np.argsort(rates).tolist() if f"N{c + 1}" not in model.constraints.fixed]
    spare: list[int] = []
    for c in optional:
        if len(spare) < len(rates) - 1 and profile.without([*spare, c]) < NEEDED:
            spare.append(c)
    return spare


def _estimate(
    quantity: Quantity,
    profile: Profile,
    sides: tuple[list[float | None], list[float | None]] | None,
    shifts: dict[str, Floats],
    sources: Sources,
) -> Estimate:
    model, theta = profile.likelihood.model, profile.minimum.theta
    centre, slopes = quantity.coordinate(theta)
    value = quantity.value(centre)
    if _is_fixed(quantity, model):
        value = model.constraints.fixed.get(quantity.name, value)
        return Estimate(value, value, value, quantity.unit, value, value, "fixed")
    if sides is None:
        return Estimate(value, None, None, quantity.unit, status="not needed")
    lines = {name: float(np.linalg.norm(shift @ slopes)) for name, shift in shifts.items()}
    others = math.hypot(*lines.values())
    low, low95, high, high95 = (
        None
        if end is None
        else quantity.value(centre + sign * math.hypot(end - centre, z * others))
        for sign, ends in zip((-1, 1), sides, strict=True)
        for z, end in zip(LEVELS, ends, strict=True)
    )
    status = ("unconstrained", "one-sided", "ok")[(low is not None) + (high is not None)]
    if (index := quantity.index) is not None and not model.lower[index] < centre < model.upper[
        index
    ]:
        natural = centre in model.natural[:, index]
        status = "at bound" if not natural else status if index == model.jitter else "runaway"
    widths = [abs(ends[0] - centre) for ends in sides if ends[0] is not None]
    lines = {"counting": float(np.mean(widths)), **lines} if widths else {}
    slope = value if quantity.name != "jitter" else 0.5 / max(value, 0.05)
    budget = {name: error * slope for name, error in lines.items()}
    leading = sources.leading(shifts["setup"] @ slopes) if "setup" in budget else None
    return Estimate(value, low, high, quantity.unit, low95, high95, status, budget, leading)


def _fit_warnings(
    parameters: dict[str, Estimate],
    spare: list[int],
    minimum: Minimum,
    p_value: float,
    steady: bool,
) -> Iterator[str]:
    if p_value < POOR_FIT:
        yield (
            f"POOR FIT (p = {p_value:.2g}): the model does not describe the data, so do not quote "
            "these numbers; check the calibration, the threshold and the setup, and try "
            f"{'' if steady else '--jitter fit or '}another --model"
        )
    if not minimum.converged:
        yield "the fit did not come to rest, so do not quote these numbers; try a simpler model"
    for c in spare:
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


def curves_of(
    likelihood: Likelihood, theta: Floats, covariance: Floats, counts: Floats, spare: list[int]
) -> Curves:
    model, detector, shots = likelihood.model, likelihood.detector, counts.sum()
    components = range(len(model.shapes))
    singles = shots * detector.singles(np.array([model.component(c, theta)[0] for c in components]))
    # Show the electrons that give all but a thousandth of each component's counts.
    yields = model.rule.widths * model.rule.probability.sum(axis=1)
    reached = [
        np.cumsum(model.component(c, theta)[0] * yields) for c in components if c not in spare
    ]
    ends = [model.rule.energies[np.searchsorted(r, [1e-3 * r[-1], 0.99 * r[-1]])] for r in reached]
    energies = np.geomspace(np.min(ends), np.max(ends), 400)
    rows = model.density(theta, energies)
    slopes = rows[1:] / np.maximum(rows[0], 1e-300)
    spread = np.sqrt(np.abs(np.einsum("ie,ij,je->e", slopes, covariance, slopes))).clip(0, 30)
    background = detector.background_alone()
    return Curves(
        detector.readout.edges,
        counts[1:-1],
        shots * likelihood.probabilities(theta)[0, 1:-1],
        singles.sum(axis=0)[1:-1],
        {f"component {c + 1}": singles[c, 1:-1] for c in components if len(model.shapes) > 1},
        energies,
        rows[0],
        rows[0] * np.exp([-spread, spread]),
        tuple(model.component(c, theta, energies)[0] for c in components),
        background=None if background is None else shots * background[1:-1],
    )


def _surface(
    profile: Profile, sides: dict[str, tuple[list[float | None], list[float | None]]]
) -> tuple[Floats, Floats, Floats]:
    model, grids = profile.likelihood.model, []
    indices = [model.names.index(name) for name in ("T1", "T2")]
    for name, index in zip(("T1", "T2"), indices, strict=True):
        centre = profile.minimum.theta[index]
        reach = [
            s * 2.5 if e[1] is None else 1.6 * (e[1] - centre)
            for s, e in zip((-1, 1), sides[name], strict=True)
        ]
        ends = np.clip(centre + np.array(reach), model.lower[index], model.upper[index])
        grids.append(np.linspace(ends[0], ends[1], 25))
    rises = profile.surface(indices[0], indices[1], (grids[0], grids[1]))
    return np.exp(grids[0]), np.exp(grids[1]), rises
