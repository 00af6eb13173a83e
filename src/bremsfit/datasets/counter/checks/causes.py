"""What a misfit, or a fitted correction, may come from. Causes that fit alike are all named."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.checks.refits import (
    Refit,
    of_flux,
    of_readout,
    of_spectrum,
    of_the_laser,
    uncorrected,
)
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.dataset import Findings
from bremsfit.modeling.estimate import short
from bremsfit.modeling.minimum import Minimum
from bremsfit.modeling.profile import covariance
from bremsfit.notices import Notice

# The deviance that a cause must save. Noise does so for one of them in about one run of 50.
_NEEDED = 6.0
# Causes whose scores are within this of the best one's cannot be told from it: 2.5 sigma.
_ALIKE = 6.0
# A cause matters if it moves a temperature by this many of its counting errors.
_SIGMAS = 3.0
# A cause does not explain a poor fit if its own p-value is the least that can be simulated.
_STILL_POOR = 0.0015
# Estimates of how large each correction is at most in a laboratory that works.
_PLAUSIBLE = {"jitter": 1.0, "duds": 0.5, "spikes": 0.01, "afterglow": 0.15}
# How each cause is told from the others in the laboratory.
_MONITOR = "a flux that varies shows in a second detector that gets a large signal in each shot"
_TESTS = {
    "jitter": _MONITOR,
    "duds": _MONITOR,
    "spikes": "spikes remain when the line of sight is blocked",
    "noise": "noise shows in shots that are recorded with no threshold and no target",
    "afterglow": "afterglow goes away when the laser fires more slowly",
    "laser": "a laser energy that varies shows on an energy meter",
    "spectrum": "only the true spectrum gives the same result at a third of the counting rate",
}


def _tests(kinds: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(_TESTS[kind] for kind in kinds))


def _listed(refits: Sequence[Refit]) -> str:
    """Say what each cause does to the temperatures, and how the causes are told apart."""
    numbers = [f"({n}) " * (len(refits) > 1) for n in range(1, len(refits) + 1)]
    causes = " ".join(
        f"{number}{refit.cause} gives {refit.result}; if that is the cause, {refit.remedy}."
        for number, refit in zip(numbers, refits, strict=True)
    )
    return f"{causes} In the laboratory, {_tests(refit.kind for refit in refits)}"


class Causes:
    """Refits of a dataset with other causes, beside its own best fit.

    `errors` are the systematic changes of the counts that may excuse a misfit.
    """

    def __init__(self, dataset: Counter, theta: Floats, errors: Floats) -> None:
        self._fit = Refit("", dataset, Minimum(theta, dataset.cost(theta)[0]))
        self._errors = errors

    def _alike(self, refits: Iterable[Refit], limit: float = math.inf) -> list[Refit]:
        """Return the refits that the data cannot tell from the best, up to some score."""
        scores = {refit: refit.score(self._errors) for refit in refits if refit.harmful}
        limit = min(limit, min(scores.values(), default=0.0) + _ALIKE)
        return sorted((refit for refit in scores if scores[refit] < limit), key=scores.__getitem__)

    def _gain(self, refit: Refit) -> float:
        """Return the deviance that a refit saves, and that the table's own errors would not."""
        saved = self._fit.minimum.deviance - refit.minimum.deviance
        if saved < _NEEDED:
            return saved
        return min(saved, self._fit.statistic(self._errors) - refit.statistic(self._errors))

    def _distance(self, refit: Refit) -> float:
        """Return how far a refit's temperatures are from the fit's, in counting errors."""
        dataset, own, others = self._fit.dataset, self._fit.temperatures, refit.temperatures
        if not others.keys() >= own.keys():
            return math.inf
        errors = np.sqrt(abs(np.diag(covariance(dataset, self._fit.minimum.theta))))
        pulls = (
            abs(math.log(others[name] / T)) / errors[dataset.space.names.index(name)]
            for name, T in own.items()
        )
        return float(max(pulls, default=0.0))

    def of_a_misfit(self, *, poor: bool) -> Findings:
        """Name the causes that the data need, or else those that would fit as well."""
        by_flux, by_readout = [*of_flux(self._fit)], [*of_readout(self._fit)]
        lowest = self._fit.minimum.deviance - _NEEDED
        if poor or any(refit.harmful and refit.minimum.deviance < lowest for refit in by_flux):
            by_flux = [refit.afresh() for refit in by_flux]
        found = [r for r in by_flux + by_readout if r.harmful and self._gain(r) > _NEEDED]
        if found or poor:
            found += (refit for refit in of_spectrum(self._fit) if self._gain(refit) > _NEEDED)
        found = self._alike(found)
        if not found or (poor and found[0].p_value(self._errors) < _STILL_POOR):
            return Findings([] if poor else [*self._hidden(by_readout)])
        finding = (
            f"the shots do not follow the model, by {self._gain(found[0]):.0f} in deviance. "
            f"{'These causes explain that equally well. ' * (len(found) > 1)}{_listed(found)}"
        )
        remedy = f"find the cause; then {', or '.join(refit.remedy for refit in found)}"
        if all(refit.kind == "spectrum" for refit in found):
            return Findings([Notice("other-spectrum", finding, remedy, inline=False)])
        deviance = math.inf if found[0].kind == "spectrum" else found[0].minimum.deviance
        return Findings([Notice("extra-scatter", finding, remedy, inline=False)], None, deviance)

    def _hidden(self, refits: Sequence[Refit]) -> Iterator[Notice]:
        """Name faults that the fit may have taken for a cold component."""
        lowest = self._fit.minimum.deviance
        rivals = [r for r in refits if r.minimum.deviance < lowest and self._distance(r) > _SIGMAS]
        if rivals:
            yield _other_causes("the model, with no fault of the readout,", rivals)

    def of_corrections(self) -> Iterator[Notice]:
        """Say if the result rests on fitted corrections, and if other causes would do as well."""
        fit = self._fit
        if not (sizes := fit.corrections):
            return
        plain = uncorrected(fit)
        # Afterglow is measured from the order of the shots, which the deviance does not hold.
        needed = plain.minimum.deviance - fit.minimum.deviance > _NEEDED
        if not (needed or sizes.get("afterglow")):
            return
        named = "the fitted correction for " + " and ".join(
            f"{name} of {short(100 * size)} %" for name, size in sizes.items()
        )
        doubts = ["is larger than is usual"] * any(sizes[n] > _PLAUSIBLE[n] for n in sizes)
        if (moved := self._distance(plain)) > _SIGMAS:
            by = f"by {moved:.0f} sigma" if moved < 100 else "far"
            doubts.append(f"moves the result {by}: without it, the fit gives {plain.result}")
        if doubts:
            remedy = f"confirm it in the laboratory, where {_tests(sizes)}"
            yield Notice("large-correction", f"{named} {', and '.join(doubts)}", remedy)
        if needed and sizes.keys() <= {"jitter", "duds"}:
            own = fit.dataset.model.nuisances
            by_flux = (r.afresh() for r in of_flux(plain) if r.dataset.model.nuisances != own)
            by_laser = of_the_laser(plain, sizes["jitter"]) if sizes.get("jitter") else ()
            others = *by_flux, *by_laser, *of_readout(plain), *of_spectrum(plain)
            alike = self._alike(others, fit.score(self._errors) + _ALIKE)
            if rivals := [refit for refit in alike if self._distance(refit) > 1]:
                yield _other_causes(named, rivals)


def _other_causes(own: str, rivals: Sequence[Refit]) -> Notice:
    return Notice(
        "other-causes",
        f"{own} is not the only explanation of these shots. {_listed(rivals)}",
        "rule out the other causes before you quote the result",
        inline=False,
    )
