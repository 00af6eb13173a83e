"""Whether a model fits, and how many components it needs, both judged by simulated runs."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.likelihood import Likelihood, deviance
from bremsfit.inference.minimum import Minimum, best

POOR_FIT = 0.01
_REPLICAS = 999
_COMPARISON_REPLICAS = 199


def p_value(rows: Floats, counts: Floats, table_errors: Floats, rng: np.random.Generator) -> float:
    """Return the share of runs simulated from the fit that fit no better than the data.

    `rows` has the probabilities, and their derivatives by the free parameters. Each run also draws
    the response's own statistical error. It is refitted with ln(probability) taken as linear in
    the parameters, which lets all the runs be fitted at once.
    """
    shots, fitted = round(counts.sum()), rows[0] / rows[0].sum()
    truths = np.maximum(fitted + rng.normal(size=(_REPLICAS, len(table_errors))) @ table_errors, 0)
    runs = rng.multinomial(shots, truths / truths.sum(axis=1, keepdims=True)).astype(float)
    scores = rows[1:] / rows[0]
    spread = shots * (scores * fitted) @ scores.T
    newton = np.linalg.solve(spread + np.diag(1e-2 + 1e-12 * np.diag(spread)), scores)
    logs = np.tile(np.log(shots * fitted), (_REPLICAS, 1))
    lowest, pace = deviance(runs, np.exp(logs)), np.ones((_REPLICAS, 1))
    for _ in range(6):
        trial = logs + np.clip(pace * ((runs - np.exp(logs)) @ newton.T) @ scores, -20, 20)
        trial -= np.log(np.exp(trial).sum(axis=1, keepdims=True) / shots)
        value = deviance(runs, np.exp(trial))
        better = value < lowest
        logs[better], lowest[better] = trial[better], value[better]
        pace[~better] /= 3
    return float((1 + np.sum(lowest >= deviance(counts, shots * fitted))) / (_REPLICAS + 1))


def compare(likelihood: Likelihood, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Test one component against two, and two against three. Added ones repeat the last shape.

    The simpler model lies on a boundary of the richer one, where the gain in deviance does not
    follow chi-squared. Its distribution comes from refitting runs simulated from the simpler fit.
    """
    model = likelihood.model
    shapes = (*model.shapes, *2 * model.shapes[-1:])[:3]
    ladder = []
    for count in (1, 2, 3):
        absent = tuple(str(number) for number in range(count + 1, 4))
        fixed = {k: v for k, v in model.fixed.items() if not k.endswith(absent)}
        bounds = {k: v for k, v in model.bounds.items() if not k.endswith(absent)}
        rung = replace(model, shapes=shapes[:count], fixed=fixed, bounds=bounds)
        ladder.append(likelihood.with_model(rung))

    def gain(simple: Likelihood, rich: Likelihood, run: Floats) -> tuple[Minimum, float]:
        null = best(simple, run)
        return null, max(null.deviance - best(rich, run, starts=2).deviance, 0.0)

    tests = []
    for simple, rich in itertools.pairwise(ladder):
        null, observed = gain(simple, rich, likelihood.counts)
        truth = simple.probabilities(null.theta)[0]
        reached = drawn = 0
        # Twenty runs that gain as much settle the matter (Besag and Clifford's stopping rule).
        while drawn < _COMPARISON_REPLICAS and reached < 20:
            run = simple.draw(truth, rng)
            reached, drawn = reached + (gain(simple, rich, run)[1] >= observed - 0.02), drawn + 1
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
