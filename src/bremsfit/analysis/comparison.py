"""How many components a run needs, judged by simulated runs."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.datasets.dataset import Dataset, disturbed, relative_errors
from bremsfit.modeling.minimum import Minimum, best

_REPLICAS = 199


def compare(dataset: Dataset, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Test one component against two, and two against three. Added ones repeat the last shape.

    The simpler model lies on a boundary of the richer one, where the gain in deviance does not
    follow chi-squared. Its distribution comes from refitting runs simulated from the simpler fit.
    Each has its own draw of the budget's errors, since a table's noise can pass for a component.

    References
    ----------
    J. Besag and P. Clifford, Biometrika 78, 301 (1991), for when to stop simulating.
    """
    model = dataset.model
    shapes = (*model.shapes, *2 * model.shapes[-1:])[:3]
    ladder = []
    for count in (1, 2, 3):
        absent = tuple(str(number) for number in range(count + 1, 4))
        fixed = {k: v for k, v in model.fixed.items() if not k.endswith(absent)}
        bounds = {k: v for k, v in model.bounds.items() if not k.endswith(absent)}
        rung = replace(model, shapes=shapes[:count], fixed=fixed, bounds=bounds)
        ladder.append(dataset.with_model(rung))
    ladder = [rung for rung in ladder if rung.space.free.sum() <= len(dataset.observed)]

    def gain(null: Minimum, rich: Dataset) -> float:
        return max(null.deviance - best(rich, starts=2).deviance, 0.0)

    tests = []
    for simple, rich in itertools.pairwise(ladder):
        null = best(simple)
        observed = gain(null, rich)
        truth = simple.predict(null.theta)[0]
        errors = relative_errors(simple.systematics(null.theta).stacked, truth)
        reached, drawn, needed = 0, 0, observed - 0.02
        # Twenty runs that gain as much settle the matter.
        while drawn < _REPLICAS and reached < 20:
            run = simple.simulate(disturbed(truth, errors, 1, rng)[0], rng)
            own = best(run)
            # No run gains more than its whole deviance, which mostly spares the slow fit.
            reached += own.deviance >= needed and gain(own, rich.with_data(run.observed)) >= needed
            drawn += 1
        chance = reached / drawn if reached == 20 else (reached + 1) / (drawn + 1)
        tests.append(
            {
                "components": len(rich.model.shapes),
                "deviance_gain": observed,
                "p_value": chance,
                "needed": chance < 0.05,
            }
        )
    return tests
