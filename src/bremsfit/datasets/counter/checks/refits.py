"""The same shots, fitted again with one cause of a misfit each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter import unseen
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.laser import DUDS, JITTER, SCALING, Flux
from bremsfit.modeling.estimate import short
from bremsfit.modeling.minimum import Minimum, best, minimise
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.shapes import SHAPES, THERMAL

_TOLERANCE = 0.05
# A smaller variance of the flux, or share of duds, does no harm.
_HARMLESS = {"jitter": 0.05**2, "duds": 0.005}
# The noises that are tried, as shares of the threshold. Less noise takes no empty shot across it.
_NOISES = np.array([0.3, 0.38, 0.46, 0.56, 0.7, 0.9])
_AFTERGLOWS = np.array([0.01, 0.025, 0.045, 0.08, 0.14])
# The spreads of the laser's energy that are tried, as shares of the jitter that was fitted.
_SPREADS = np.array([0.4, 0.6, 0.8, 1.0])
# A size that costs this much deviance is too large, and so are those above it.
_HOPELESS = 10.0


@dataclass(frozen=True, eq=False)
class Refit:
    """A dataset at its minimum.

    Attributes
    ----------
    kind
        "jitter", "duds", "noise", "afterglow", "laser" or "spectrum"; empty for the user's model.
    before
        The flux of the fit that it started from.
    """

    kind: str
    dataset: Counter
    minimum: Minimum
    before: Flux = Flux()  # noqa: RUF009

    def with_(self, kind: str, dataset: Counter) -> Self:
        """Fit a changed dataset, starting from this minimum."""
        start = dataset.space.vector(self.minimum.theta, self.dataset.space)
        return type(self)(kind, dataset, minimise(dataset, start, _TOLERANCE), self.flux)

    def afresh(self) -> Self:
        """Start over too, since a fault can send the plain fit far from the truth."""
        cold = best(self.dataset, starts=2)
        return replace(self, minimum=min(self.minimum, cold, key=lambda each: each.deviance))

    @property
    def flux(self) -> Flux:
        """The jitter and the duds at the minimum."""
        return Flux.of(self.dataset.space, self.minimum.theta)

    @property
    def harmful(self) -> bool:
        """Whether its cause is large enough to matter."""
        now, then = self.flux, self.before
        more = {"jitter": now.variance - then.variance, "duds": now.duds - then.duds}
        return self.kind not in more or more[self.kind] > _HARMLESS[self.kind]

    def statistic(self, errors: Floats) -> float:
        """Return the deviance, less what the errors of the table and so on can explain."""
        own = self.dataset
        goodness = own.goodness(*own.linearised(self.minimum.theta, ("jitter", "duds")), errors)
        return goodness.statistic(own.pooled(own.observed))

    def score(self, errors: Floats) -> float:
        """Return Akaike's criterion: the statistic, and 2 for each fitted parameter."""
        scanned = self.kind in ("noise", "afterglow", "laser")
        return self.statistic(errors) + 2 * (int(self.dataset.space.free.sum()) + scanned)

    def p_value(self, errors: Floats) -> float:
        """Return the chance of so poor a fit."""
        rows = self.dataset.linearised(self.minimum.theta)
        return self.dataset.p_value(*rows, errors, np.random.default_rng(0))

    @property
    def corrections(self) -> dict[str, float]:
        """The size of each correction that is fitted."""
        dataset, theta = self.dataset, self.minimum.theta
        sizes = {
            q.name: q.value(q.coordinate(theta)[0])
            for q in dataset.spectrum.parameters()
            if q.nuisance and q.nuisance not in SCALING and q.name not in dataset.space.fixed
        }
        glow = dataset.run.readout.afterglow
        return sizes | ({"afterglow": glow.share} if glow and glow.errors else {})

    @property
    def temperatures(self) -> dict[str, float]:
        """Those that are fitted, in keV, for the components that give a count or more."""
        spectrum, space = self.dataset.spectrum, self.dataset.space
        theta, shots = space.ordered(self.minimum.theta), self.dataset.observed.sum()
        return {
            space.names[at]: math.exp(theta[at])
            for c, shape in enumerate(spectrum.shapes)
            if shape in THERMAL and space.free[at := space.span(c).start]
            if spectrum.size(c, theta) * shots > 1
        }

    @property
    def result(self) -> str:
        """The temperatures in words."""
        listed = ", ".join(f"{name} = {short(T)}" for name, T in self.temperatures.items())
        return f"{listed} keV" if listed else "no temperature"

    @property
    def cause(self) -> str:
        """The cause and its size, as the subject of a sentence."""
        model, readout = self.dataset.model, self.dataset.run.readout
        if self.kind == "jitter":
            law, spread = model.nuisances["jitter"].law, math.sqrt(self.flux.variance)
            return f"A {law} jitter of the flux of {100 * spread:.0f} %"
        if self.kind == "duds":
            return f"A share of {100 * self.flux.duds:.0f} % of duds, which give nothing,"
        if self.kind == "noise":
            return f"An electronic noise of {readout.noise:.0f} keV"
        if self.kind == "afterglow" and readout.afterglow:
            return f"An afterglow of {100 * readout.afterglow.share:.1f} % in the next shot"
        if self.kind == "laser":
            percent = 100 * (self.dataset.run.options.laser_spread or 0)
            return f"A laser energy that varies by {percent:.0f} %, and the temperature with it,"
        return f"The spectrum {model.name}{' with a cut-off' * model.cutoff}"

    @property
    def remedy(self) -> str:
        """What takes the cause into the fit."""
        model = self.dataset.model
        if self.kind in ("noise", "afterglow"):
            return f"measure it, and give --{self.kind}"
        if self.kind == "laser":
            return "record each shot's laser energy, and give --laser-scaling"
        if self.kind == "spectrum":
            return f"use --model {model.name}{' --cutoff fit' * model.cutoff}"
        log_normal = model.nuisances[self.kind].law == "log-normal"
        return f"use --{self.kind} fit" + " --jitter-shape log-normal" * log_normal


def of_flux(null: Refit) -> Iterator[Refit]:
    """Refit with a jitter of each law and with duds, unless they are fitted already."""
    dataset = null.dataset
    for nuisance in (JITTER["log-normal"], JITTER["gamma"], DUDS):
        if nuisance.name not in null.corrections:
            model = dataset.model.with_nuisance(nuisance)
            yield null.with_(nuisance.name, dataset.with_model(model))


def of_readout(null: Refit) -> Iterator[Refit]:
    """Refit with the best noise and the best afterglow, unless the run or the user gives them."""
    dataset, run = null.dataset, null.dataset.run
    if not run.keeps_small_shots and run.options.noise is None:
        noises = run.threshold * _NOISES
        yield _scanned(null, "noise", noises, lambda noise: dataset.seen_through(noise=noise))
    if run.options.afterglow is None and run.has_scintillator and not run.neighbours():
        yield _scanned(
            null,
            "afterglow",
            _AFTERGLOWS,
            lambda share: dataset.seen_through(afterglow=Afterglow(run.data, share)),
        )


def of_the_laser(null: Refit, jitter: float) -> Iterator[Refit]:
    """Refit with a laser energy that was not recorded, in the place of some jitter."""
    if unseen.may_follow_the_laser(null.dataset):
        made = partial(unseen.following_the_laser, null.dataset)
        yield _scanned(null, "laser", jitter * _SPREADS, made)


def _scanned(null: Refit, kind: str, sizes: Floats, made: Callable[[float], Counter]) -> Refit:
    """Return the best refit over some rising sizes of a cause, refined if it saves any deviance."""

    def lowest() -> float:
        return min(tried, key=lambda size: tried[size].minimum.deviance)

    tried, last = dict[float, Refit](), null
    for size in sizes:
        tried[size] = last = last.with_(kind, made(size))
        if last.minimum.deviance > null.minimum.deviance + _HOPELESS:
            break
    # The smallest size does next to nothing. A larger one may take a cold component's place.
    if (centre := lowest()) > sizes[0]:
        tried[centre] = tried[centre].afresh()
    for _ in range(3 * (tried[lowest()].minimum.deviance < null.minimum.deviance - 0.5)):
        rising, centre = sorted(tried), lowest()
        at = rising.index(centre)
        for size in {(centre + other) / 2 for other in rising[max(at - 1, 0) : at + 2]} - {centre}:
            tried[size] = tried[centre].with_(kind, made(size))
    return tried[lowest()]


def of_spectrum(null: Refit) -> Iterator[Refit]:
    """Refit a thermal model with one more component, a power law, a beam and a cut-off."""
    model = null.dataset.model
    if not {*model.shapes} <= THERMAL or SCALING[0].name in model.nuisances:
        return
    first, power, beam = model.shapes[0], SHAPES["power-law"], SHAPES["gaussian"]
    own = {name: value for name, value in model.fixed.items() if name in model.nuisances}
    base = Model((first,), own, nuisances=model.nuisances)
    others = (*model.shapes, model.shapes[-1]), (power,), (first, power), (first, beam)
    models = [replace(base, shapes=shapes) for shapes in others if len(shapes) <= 3]
    for each in (*models, base.with_cutoff("fit")):
        dataset = null.dataset.with_model(each)
        yield Refit("spectrum", dataset, best(dataset, starts=2))


def uncorrected(fitted: Refit) -> Refit:
    """Refit without the corrections that are fitted."""
    dataset, model, gone = fitted.dataset, fitted.dataset.model, fitted.corrections
    nuisances = {name: own for name, own in model.nuisances.items() if name not in gone}
    bounds = {name: sides for name, sides in model.bounds.items() if name not in gone}
    plain = dataset.with_model(replace(model, nuisances=nuisances, bounds=bounds))
    plain = plain.seen_through(afterglow=None) if "afterglow" in gone else plain
    return fitted.with_("", plain).afresh()
