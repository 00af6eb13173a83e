"""What faults that leave no trace in the data would do to runs that are fitted together."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from bremsfit.analysis.assumptions import departures
from bremsfit.arrays import Floats
from bremsfit.datasets.joint import Joint
from bremsfit.modeling.minimum import descend


def joint_assumptions(joint: Joint, theta: Floats) -> list[dict[str, Any]]:
    """Return each run's `assumptions`, from the joint fit of data that have each departure.

    A run alone may move far more than the campaign does, if only the others bound what it shares.
    A run that has ruled a departure out keeps its data, unless all the runs have done so.
    """
    own = [theta[place] for place in joint.places]
    entries: list[dict[str, Any]] = [{} for _ in own]
    spoiled: dict[str, dict[int, tuple[Floats, Floats, Any]]] = defaultdict(dict)
    for run, dataset in enumerate(joint.datasets):
        for each in departures(dataset, own[run]):
            truth, vector = each.truth, each.vector(dataset, own[run])
            start = dataset.space.vector(vector, truth.space)
            # The truth's detector is large, and is not kept.
            spoiled[each.name][run] = truth.predict(vector)[0], start, replace(each, truth=dataset)
    sound = [dataset.predict(at)[0] for dataset, at in zip(joint.datasets, own, strict=True)]
    for name, runs in spoiled.items():
        doubted = [run for run, (*_, each) in runs.items() if not each.settled] or [*runs]
        data, start = list(sound), theta.copy()
        for run in doubted:
            data[run], start[joint.places[run]], _ = runs[run]
        datasets = [each.with_data(d) for each, d in zip(joint.datasets, data, strict=True)]
        # The deviance's round-off grows with the data's ratio of signal to noise.
        ratio = sum(float(d.observed**2 @ d.weights(d.observed)) for d in datasets) ** 0.5
        moved = descend(Joint(datasets, joint.shared).cost, start, joint.limits, None, 1e-7 * ratio)
        for run, (*_, each) in runs.items():
            space, after = datasets[run].space, moved.theta[joint.places[run]]
            entries[run][name] = each.entry(
                {
                    q.name: q.coordinate(after)[0] - q.coordinate(own[run])[0]
                    for q in datasets[run].spectrum.parameters()
                    if not q.nuisance and space.free[space.names.index(q.name)]
                }
            )
    return entries
