"""Whether the shots scatter more than Poisson's law lets them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.laser import DUDS, JITTER, Flux
from bremsfit.modeling.minimum import Minimum, best, minimise
from bremsfit.modeling.parameters import Nuisance
from bremsfit.notices import Notice

# The deviance that one of the three kinds must save. Noise does so in about one run of 70.
_NEEDED = 6.0
_KINDS = JITTER["log-normal"], JITTER["gamma"], DUDS
_HARMLESS = {"jitter": 0.05**2, "duds": 0.005}


@dataclass(frozen=True)
class _Refit:
    kind: Nuisance
    dataset: Counter
    minimum: Minimum

    @property
    def size(self) -> float:
        return float(self.minimum.theta[self.dataset.space.extras[self.kind.name]])

    def afresh(self) -> "_Refit":
        """Start over, since extra scatter can send the plain fit far from the truth."""
        cold = best(self.dataset, starts=2)
        return replace(self, minimum=min(self.minimum, cold, key=lambda each: each.deviance))

    @property
    def cause(self) -> str:
        if self.kind is DUDS:
            return f"duds, with {100 * self.size:.0f} % of the shots giving nothing"
        return f"a {self.kind.law} jitter of the flux of {100 * math.sqrt(self.size):.0f} %"

    @property
    def flags(self) -> str:
        return f"--{self.kind.name} fit" + " --jitter-shape log-normal" * (
            self.kind.law == "log-normal"
        )


def _refits(dataset: Counter, theta: Floats) -> Iterator[_Refit]:
    space = dataset.space
    for kind in _KINDS:
        if not (kind.name in space.extras and space.free[space.extras[kind.name]]):
            other = dataset.with_model(dataset.model.with_nuisance(kind))
            yield _Refit(kind, other, minimise(other, other.space.vector(theta, space), 0.05))


def extra_scatter(dataset: Counter, theta: Floats, errors: Floats) -> Notice | None:
    """Refit with a jitter of each kind and with duds, and name what the data need most."""
    null, flux = dataset.cost(theta)[0], Flux.of(dataset.space, theta)

    def needed(refit: _Refit) -> bool:
        more = refit.size - (flux.duds if refit.kind is DUDS else flux.variance)
        return null - refit.minimum.deviance > _NEEDED and more > _HARMLESS[refit.kind.name]

    def misfit(own: Counter, at: Floats) -> float:
        goodness = own.goodness(*own.linearised(at, hold=("jitter", "duds")), errors)
        return goodness.statistic(own.pooled(own.observed))

    refits = list(_refits(dataset, theta))
    if not any(map(needed, refits)):
        return None
    found = sorted(filter(needed, map(_Refit.afresh, refits)), key=lambda r: r.minimum.deviance)
    # The table's own errors may explain as much.
    gain = misfit(dataset, theta) - misfit(found[0].dataset, found[0].minimum.theta) if found else 0
    if gain < _NEEDED:
        return None
    alike = [r for r in found if r.minimum.deviance < found[0].minimum.deviance + 4]
    causes = "; or ".join(f"{refit.cause}: use {refit.flags}" for refit in alike)
    return Notice(
        "extra-scatter",
        f"the shots scatter more than Poisson's law allows (by {gain:.0f} in deviance), which "
        f"makes the spectrum look hotter. It fits {causes}",
        f"use {', or '.join(refit.flags for refit in alike)}",
        inline=False,
    )
