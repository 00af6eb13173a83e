"""Whether the shots scatter more than Poisson's law lets them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bremsfit.arrays import Floats
from bremsfit.inference.goodness import Goodness, pooled_counts
from bremsfit.inference.likelihood import Likelihood, deviance
from bremsfit.inference.minimum import Minimum, best, minimise

# The deviance that one of the three kinds must save. Noise does so in about one run of 70.
_NEEDED = 6.0
_KINDS = {"log-normal": "jitter", "gamma": "jitter", "duds": "duds"}
_HARMLESS = {"jitter": 0.05**2, "duds": 0.005}


@dataclass(frozen=True)
class _Refit:
    kind: str
    likelihood: Likelihood
    minimum: Minimum

    @property
    def size(self) -> float:
        return float(self.minimum.theta[self.likelihood.space.extras[_KINDS[self.kind]]])

    def afresh(self) -> "_Refit":
        """Start over, since extra scatter can send the plain fit far from the truth."""
        cold = best(self.likelihood, self.likelihood.counts, starts=2)
        return replace(self, minimum=min(self.minimum, cold, key=lambda each: each.deviance))


def _refits(likelihood: Likelihood, theta: Floats) -> Iterator[_Refit]:
    model, space = likelihood.model, likelihood.space
    for kind, name in _KINDS.items():
        if name in model.extras and space.free[space.extras[name]]:
            continue
        wider = model.with_extra(name, "fit")
        wider = replace(wider, log_normal=kind == "log-normal") if name == "jitter" else wider
        other = likelihood.with_model(wider)
        start = other.space.vector(theta, space)
        yield _Refit(kind, other, minimise(other, other.counts, start, tolerance=0.05))


def extra_scatter(likelihood: Likelihood, theta: Floats, errors: Floats) -> str | None:
    """Refit with a jitter of each kind and with duds, and name what the data need most."""
    if likelihood.space.per != "shot":
        return None
    null = float(deviance(likelihood.counts, likelihood.expected(theta, likelihood.counts)))
    flux = likelihood.flux(theta)

    def needed(refit: _Refit) -> bool:
        name = _KINDS[refit.kind]
        more = refit.size - (flux.variance if name == "jitter" else flux.duds)
        return null - refit.minimum.deviance > _NEEDED and more > _HARMLESS[name]

    refits = list(_refits(likelihood, theta))
    if not any(map(needed, refits)):
        return None
    found = sorted(filter(needed, map(_Refit.afresh, refits)), key=lambda r: r.minimum.deviance)
    # The table's own errors may explain as much.
    statistics = [
        Goodness.of(each, at, errors, hold=("jitter", "duds")).statistic(pooled_counts(each))
        for each, at in ((likelihood, theta), *((r.likelihood, r.minimum.theta) for r in found[:1]))
    ]
    if (gain := statistics[0] - statistics[-1]) < _NEEDED:
        return None
    alike = [r for r in found if r.minimum.deviance < found[0].minimum.deviance + 4]
    causes = "; or ".join(_in_words(refit.kind, refit.size) for refit in alike)
    return (
        f"the shots scatter more than Poisson's law allows (by {gain:.0f} in deviance), which "
        f"makes the spectrum look hotter. It fits {causes}"
    )


def _in_words(kind: str, size: float) -> str:
    if kind == "duds":
        return f"duds, with {100 * size:.0f} % of the shots giving nothing: use --duds fit"
    flags = "--jitter fit" + " --jitter-shape log-normal" * (kind == "log-normal")
    return f"a {kind} jitter of the flux of {100 * math.sqrt(size):.0f} %: use {flags}"
