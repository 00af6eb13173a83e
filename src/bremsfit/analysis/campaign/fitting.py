"""Fitting the runs of a campaign, apart or together."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bremsfit.analysis.campaign.agreement import agreement
from bremsfit.analysis.campaign.assumptions import joint_assumptions
from bremsfit.analysis.campaign.half_angle import HALF_ANGLE, Search
from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.campaign.shared_errors import Errors, gathered
from bremsfit.analysis.fit import Fit
from bremsfit.analysis.forward_method import conclude
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import POOR_FIT, Dataset, Key
from bremsfit.datasets.joint import Joint
from bremsfit.datasets.stack.stack import Stack
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.minimum import Minimum, minimise
from bremsfit.modeling.profile import Profile, held_ends, inverted
from bremsfit.modeling.solution import Solution, sides_of
from bremsfit.notices import Notice

_ANGLE: Key = (HALF_ANGLE, "", None)


@dataclass(frozen=True)
class Fitted:
    """Each run's fit, and what they share. `errors` works out their errors together."""

    fits: list[Fit]
    errors: Callable[[], Errors]
    shared: Mapping[str, Estimate] = field(default_factory=dict)
    agreement: dict[str, Any] | None = None
    notices: Sequence[Notice] = ()


def apart(fits: list[Fit]) -> Fitted:
    """Gather fits that share no parameter, but may share errors."""
    return Fitted(fits, lambda: Errors.side_by_side([_alone(fit) for fit in fits]))


def _alone(fit: Fit) -> Errors:
    own = fit.maximum
    covariance = own.solution.profile.covariance if own else np.zeros((0, 0))
    quantities = [name for name, _ in own.budget.named] if own else []
    shifts = fit.dataset.by_source(own.budget.shifts if own else {}, quantities)
    return Errors([np.arange(len(covariance))], covariance, shifts)


def by_shot(members: Sequence[Member], shared: Sequence[str], done: Callable[[], None]) -> Fitted:
    """Fit together the stacks that saw a shot of the same name, and each shot apart."""
    groups: dict[str, list[int]] = {}
    for run, member in enumerate(members):
        assert isinstance(member.dataset, Stack)
        groups.setdefault(member.dataset.shot.name, []).append(run)
    found = [together([members[run] for run in runs], shared, done) for runs in groups.values()]
    order = np.argsort(np.concatenate([*groups.values()]))
    fits = [fit for each in found for fit in each.fits]

    def errors() -> Errors:
        whole = Errors.side_by_side([each.errors() for each in found])
        return replace(whole, places=[whole.places[run] for run in order])

    finding = "no name of a shot occurs in two runs, so nothing is shared"
    alone = [
        Notice("no-common-shot", finding, "give each shot one name in all the stacks", "error")
    ]
    return Fitted(
        [fits[run] for run in order], errors, notices=alone * (len(groups) == len(members))
    )


@dataclass(frozen=True)
class _Linear:
    """A run to first order at the best joint vector, with the half angle as a last entry."""

    information: Floats
    pulls: dict[Key, Floats]

    @classmethod
    def of(cls, dataset: Dataset, theta: Floats, by_angle: Floats | None) -> "_Linear":
        rows, systematics = dataset.predict(theta), dataset.systematics(theta)
        rows = rows if by_angle is None else np.vstack([rows, by_angle])
        scores = dataset.scores(rows)
        pulls = {line: changes @ scores.T for line, changes in systematics.changes.items()}
        return cls(scores @ rows[1:].T, dataset.by_source(pulls, systematics.quantities))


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


def together(members: Sequence[Member], shared: Sequence[str], done: Callable[[], None]) -> Fitted:
    """Fit the sum of the runs' datasets, and call `done` after each run's intervals."""
    names, search = [name for name in shared if name != HALF_ANGLE], None
    joint = Joint([member.dataset for member in members], names)
    alone = joint.alone()
    start = joint.start(alone)
    if HALF_ANGLE in shared:
        search = Search(joint.datasets, names, start)
        joint, start = Joint(search.datasets(search.best, with_errors=True), names), search.theta
        alone = joint.alone()
    best = joint.minimum(start)
    thetas = [best.theta[place] for place in joint.places]
    alone = [_better(*each) for each in zip(joint.datasets, alone, thetas, strict=True)]
    by_angle = search.slopes(thetas) if search else len(members) * [None]
    parts = [_Linear.of(*each) for each in zip(joint.datasets, thetas, by_angle, strict=True)]
    errors = _errors(joint, parts, angle=bool(search))
    test = agreement(joint, best, alone, [p.information for p in parts], [p.pulls for p in parts])
    spread = errors.counting[: joint.size, : joint.size]
    known = {
        name: held_ends(joint.cost, best, joint.limits, spread, i) for i, name in enumerate(names)
    }
    fits, assumed = [], joint_assumptions(joint, best.theta)
    for run, (dataset, prior) in enumerate(
        zip(joint.datasets, joint.priors(best.theta), strict=True)
    ):
        minimum = Minimum(thetas[run], dataset.cost(thetas[run])[0], best.converged)
        profile = Profile(dataset, minimum, prior)
        solution = Solution(dataset, minimum, profile, [], sides_of(profile, [], known))
        budget = errors.budget(run, dataset.statistical, list(parts[run].pulls))
        options = members[run].options
        rng = np.random.default_rng(options.seed)
        systematics = dataset.systematics(thetas[run])  # They are too large to keep for all runs.
        fit = conclude(dataset, solution, systematics, budget, rng, alone[run].theta)
        details = {**fit.details, "assumptions": assumed[run]}
        fits.append(replace(fit, given=options.given, details=details))
        done()
    estimates, notices = {name: fits[0][name] for name in names}, list[Notice]()
    if search:
        lines = errors.by_line(np.eye(joint.size + 1)[-1:])
        others = {
            k: math.sqrt(v[0, 0]) for k, v in lines.items() if k not in ("counting", HALF_ANGLE)
        }
        estimates[HALF_ANGLE], notices = search.estimate(others)
    if test and test["p_value"] < POOR_FIT:
        notices.insert(0, _disagreement(names, test, members))
    fits = [replace(fit, notices=(*notices, *fit.notices)) for fit in fits]
    return Fitted(fits, lambda: errors, estimates, test, notices)


def _better(dataset: Dataset, alone: Minimum, theta: Floats) -> Minimum:
    """Return a run's own best fit, which the joint one may have shown the way to."""
    return min(alone, minimise(dataset, theta), key=lambda found: found.deviance)


def _disagreement(names: Sequence[str], test: dict[str, Any], members: Sequence[Member]) -> Notice:
    farthest = members[test["farthest_run"] - 1]
    return Notice(
        "runs-disagree",
        f"THE RUNS DO NOT AGREE on {', '.join(names)} (p = {test['p_value']:.2g}), so do not quote "
        "the shared values",
        f"run {farthest.number} ({farthest.name}) differs most: check it, or share fewer "
        "parameters",
        "error",
    )
