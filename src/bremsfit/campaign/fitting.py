"""Fitting the runs of a campaign, apart or together."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bremsfit.arrays import Floats
from bremsfit.campaign.agreement import agreement
from bremsfit.campaign.half_angle import HALF_ANGLE, Search
from bremsfit.campaign.joint import Joint
from bremsfit.campaign.member import Member
from bremsfit.campaign.shared_errors import Errors, Key, by_source, gathered
from bremsfit.inference.budget import Sources, error_sources
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.forward_method import result_of
from bremsfit.inference.goodness import POOR_FIT
from bremsfit.inference.minimum import Minimum, minimise
from bremsfit.inference.profile import Profile, covariance, held_ends, inverted
from bremsfit.inference.result import FitResult, with_options, workings_of
from bremsfit.inference.solution import Solution, sides_of

_ANGLE: Key = (HALF_ANGLE, "", None)


@dataclass(frozen=True)
class Fitted:
    """Each run's result, their errors together, and what they share."""

    results: list[FitResult]
    errors: Errors
    shared: Mapping[str, Estimate] = field(default_factory=dict)
    agreement: dict[str, Any] | None = None
    warnings: Sequence[str] = ()


def fit_runs(members: Sequence[Member], shared: Sequence[str], done: Callable[[], None]) -> Fitted:
    """Fit the runs, and call `done` after each."""
    return _together(members, shared, done) if shared else _apart(members, done)


def _apart(members: Sequence[Member], done: Callable[[], None]) -> Fitted:
    results, blocks, parts = [], [], []
    for member in members:
        results.append(member.request.fit_run(member.run))
        workings = workings_of(results[-1])
        if workings.fitted and workings.budget:
            likelihood, theta = workings.fitted
            blocks.append(covariance(likelihood, theta, likelihood.counts))
            parts.append(by_source(likelihood, workings.budget.shifts))
        else:
            blocks.append(np.zeros((0, 0)))
            parts.append({})
        done()
    ends = np.cumsum([len(block) for block in blocks])
    places = np.split(np.arange(ends[-1]), ends[:-1])
    return Fitted(results, Errors(places, block_diag(*blocks), gathered(parts, places, ends[-1])))


@dataclass(frozen=True)
class _Linear:
    """A run to first order at the best joint vector, with the half angle as a last entry."""

    sources: Sources
    information: Floats
    pulls: dict[Key, Floats]

    @classmethod
    def of(cls, member: Member, theta: Floats, by_angle: Floats | None) -> "_Linear":
        likelihood = member.likelihood
        rows, sources = likelihood.probabilities(theta), error_sources(likelihood, theta)
        slopes = rows[1:] if by_angle is None else np.vstack([rows[1:], by_angle])
        scores = slopes * likelihood.shots(likelihood.counts) / rows[0]
        pulls = {line: changes @ scores.T for line, changes in sources.changes.items()}
        return cls(sources, scores @ slopes.T, by_source(likelihood, pulls))


def _errors(joint: Joint, parts: Sequence[_Linear], *, angle: bool) -> Errors:
    """Work out how each source moves the joint vector. The angle's counting error is a line."""
    size = joint.size + angle
    places = [np.r_[place, [joint.size]] if angle else place for place in joint.places]
    information = np.zeros((size, size))
    for part, place in zip(parts, places, strict=True):
        information[np.ix_(place, place)] += part.information
    inverse = inverted(
        information, np.r_[joint.limits[0] < joint.limits[1], np.ones(int(angle), bool)]
    )
    pulls = gathered([part.pulls for part in parts], places, size)
    shifts = {key: rows @ inverse for key, rows in pulls.items()}
    if angle:
        shifts[_ANGLE] = inverse[-1:] / math.sqrt(inverse[-1, -1])
        inverse = inverse - shifts[_ANGLE].T @ shifts[_ANGLE]
    return Errors(joint.places, inverse, shifts)


def _together(members: Sequence[Member], shared: Sequence[str], done: Callable[[], None]) -> Fitted:
    names, search = [name for name in shared if name != HALF_ANGLE], None
    joint = Joint([member.likelihood for member in members], names)
    alone = joint.alone()
    start = joint.start(alone)
    if HALF_ANGLE in shared:
        search = Search(members, names, start)
        members, start = search.members(search.best, with_errors=True), search.theta
        joint = Joint([member.likelihood for member in members], names)
        alone = joint.alone()
    best = joint.minimum(start)
    thetas = [best.theta[place] for place in joint.places]
    alone = [_better(*each) for each in zip(members, alone, thetas, strict=True)]
    by_angle = search.slopes(thetas) if search else len(members) * [None]
    parts = [_Linear.of(*each) for each in zip(members, thetas, by_angle, strict=True)]
    errors = _errors(joint, parts, angle=bool(search))
    test = agreement(joint, best, alone, [p.information for p in parts], [p.pulls for p in parts])
    spread = errors.counting[: joint.size, : joint.size]
    known = {
        name: held_ends(joint.cost, best, joint.limits, spread, i) for i, name in enumerate(names)
    }
    results = []
    for run, (member, prior) in enumerate(zip(members, joint.priors(best.theta), strict=True)):
        likelihood, theta = member.likelihood, thetas[run]
        minimum = Minimum(theta, joint.costs[run](theta)[0], best.converged)
        profile = Profile(likelihood, likelihood.counts, minimum, prior)
        solution = Solution(likelihood, minimum, profile, [], sides_of(profile, [], known))
        budget = errors.budget(run, parts[run].sources, list(parts[run].pulls))
        rng = np.random.default_rng(member.request.seed)
        result = result_of(member.run, solution, budget, rng, alone[run].theta)
        results.append(with_options(result, member.request.given))
        done()
    estimates, warnings = {name: results[0][name] for name in names}, list[str]()
    if search:
        lines = errors.by_line(np.eye(joint.size + 1)[-1:])
        others = {
            k: math.sqrt(v[0, 0]) for k, v in lines.items() if k not in ("counting", HALF_ANGLE)
        }
        estimates[HALF_ANGLE], warnings = search.estimate(others)
    if test and test["p_value"] < POOR_FIT:
        warnings.insert(0, _disagreement(names, test, members))
    if warnings:
        results = [replace(r, warnings=(*warnings, *r.warnings), valid=False) for r in results]
    return Fitted(results, errors, estimates, test, warnings)


def _better(member: Member, alone: Minimum, theta: Floats) -> Minimum:
    """Return a run's own best fit, which the joint one may have shown the way to."""
    again = minimise(member.likelihood, member.likelihood.counts, theta)
    return min(alone, again, key=lambda found: found.deviance)


def _disagreement(names: Sequence[str], test: dict[str, Any], members: Sequence[Member]) -> str:
    farthest = members[test["farthest_run"] - 1]
    return (
        f"THE RUNS DO NOT AGREE on {', '.join(names)} (p = {test['p_value']:.2g}), so do not quote "
        f"the shared values; run {farthest.number} ({farthest.name}) lies farthest: check it, or "
        "share less"
    )
