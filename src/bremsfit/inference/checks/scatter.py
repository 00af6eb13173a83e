"""Whether the shots scatter more than Poisson's law lets them."""

import math
from dataclasses import replace

from bremsfit.arrays import Floats
from bremsfit.inference.goodness import Goodness, pooled_counts
from bremsfit.inference.likelihood import Likelihood, deviance
from bremsfit.inference.minimum import minimise

# The deviance that one of the three kinds must save. Noise does so in about one run of 70.
_NEEDED = 5.5
_HARMLESS = {"jitter": 0.05**2, "duds": 0.005}


def extra_scatter(likelihood: Likelihood, theta: Floats, errors: Floats) -> str | None:
    """Refit with a jitter of each kind and with duds, and name what the data need most."""
    model, space, counts = likelihood.model, likelihood.space, likelihood.counts
    if space.per != "shot":
        return None
    null, found = float(deviance(counts, likelihood.expected(theta, counts))), []
    kinds = {"log-normal": "jitter", "gamma": "jitter", "duds": "duds"}
    for kind, name in kinds.items():
        if name in model.extras and space.free[space.extras[name]]:
            continue
        wider = model.with_extra(name, "fit")
        wider = replace(wider, log_normal=kind == "log-normal") if name == "jitter" else wider
        other = likelihood.with_model(wider)
        start, index = other.space.vector(theta, space), other.space.extras[name]
        given = start[index]
        minimum = minimise(other, counts, start, tolerance=0.05)
        if null - minimum.deviance > _NEEDED and minimum.theta[index] - given > _HARMLESS[name]:
            found.append((minimum.deviance, kind, other, minimum.theta))
    if not found:
        return None
    lowest, _, other, best = min(found, key=lambda entry: entry[0])
    # The table's own errors may explain as much.
    before, after = (
        Goodness.of(each, at, errors, hold=("jitter", "duds")).statistic(pooled_counts(each))
        for each, at in ((likelihood, theta), (other, best))
    )
    if before - after < _NEEDED:
        return None
    alike = [entry for entry in sorted(found, key=lambda e: e[0]) if entry[0] < lowest + 4]
    causes = (_in_words(kind, at[each.space.extras[kinds[kind]]]) for _, kind, each, at in alike)
    return (
        f"the shots scatter more than Poisson's law allows (by {before - after:.0f} in deviance), "
        f"which makes the spectrum look hotter. It fits {'; or '.join(causes)}"
    )


def _in_words(kind: str, size: float) -> str:
    if kind == "duds":
        return f"duds, with {100 * size:.0f} % of the shots giving nothing: use --duds fit"
    flags = "--jitter fit" + " --jitter-shape log-normal" * (kind == "log-normal")
    return f"a {kind} jitter of the flux of {100 * math.sqrt(size):.0f} %: use {flags}"
