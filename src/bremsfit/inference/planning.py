"""How many shots a measurement needs, and at what counting rate; and simulated runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive, suggestion
from bremsfit.inference.detector import Readout, amplitude_edges
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.parameters import Model
from bremsfit.inference.run import Instrument, Run, settle_readout
from bremsfit.measurement.calibration import FWHM
from bremsfit.measurement.data import Shots
from bremsfit.measurement.spectrum import Amplitudes
from bremsfit.response.table import Response
from bremsfit.text import aligned

RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 4, 5, 7, 10])
_SHOWN_SHOTS = (1000, 10_000, 100_000)
_MOST_PARTICLES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class RunPlan:
    """The counting errors to expect, from Fisher's information.

    Attributes
    ----------
    rates, counted_fractions
        The values of mu that were tried, and the share of shots counted at each.
    errors
        For each parameter, its relative error times the root of the number of shots, by rate.
    parameter, precision
        The relative error that is wanted, and of what.
    """

    rates: Floats
    counted_fractions: Floats
    errors: Mapping[str, Floats]
    parameter: str
    precision: float
    warnings: tuple[str, ...]

    @property
    def shots_needed(self) -> Floats:
        """The shots that give the wanted precision, by rate."""
        return np.ceil((self.errors[self.parameter] / self.precision) ** 2)

    @property
    def best_rate(self) -> float:
        """The lowest mu that needs within 10 % of the fewest shots."""
        return float(self.rates[best_row(self)])

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit plan --json` prints."""
        return {
            "parameter": self.parameter,
            "precision": self.precision,
            "best_rate": self.best_rate,
            "shots_at_best_rate": int(self.shots_needed[best_row(self)]),
            "rates": self.rates.tolist(),
            "counted_fractions": self.counted_fractions.tolist(),
            "shots_needed": [int(shots) for shots in self.shots_needed],
            "errors": {name: errors.tolist() for name, errors in self.errors.items()},
            "warnings": list(self.warnings),
        }

    def plot(self) -> Any:
        """Draw the shots needed against the rate, and the precision against the shots."""
        from bremsfit.views.planning import draw_plan

        return draw_plan(self)

    def __repr__(self) -> str:
        name, wanted = self.parameter, f"{100 * self.precision:g} %"
        rows = [["mu", "counted", *(f"{n} shots" for n in _SHOWN_SHOTS), f"shots for {wanted}"]]
        for row, rate in enumerate(self.rates):
            errors = (100 * self.errors[name][row] / math.sqrt(n) for n in _SHOWN_SHOTS)
            cells = [f"{100 * self.counted_fractions[row]:.0f} %", *(f"{e:.1f} %" for e in errors)]
            rows.append([f"{rate:g}", *cells, _rounded(self.shots_needed[row])])
        advice = (
            f"Best rate: mu = {self.best_rate:g}, with "
            f"{100 * self.counted_fractions[best_row(self)]:.0f} % of the shots counted. "
            f"{_rounded(self.shots_needed[best_row(self)])} shots then give {name} to {wanted}."
        )
        blocks = [f"Counting error of {name}", aligned(rows, ">"), advice]
        return "\n\n".join([*blocks, *(f"WARNING: {warning}" for warning in self.warnings)])


def best_row(plan: RunPlan) -> int:
    """Return the place of the best rate."""
    return int(np.argmax(plan.shots_needed <= 1.1 * plan.shots_needed.min()))


def _rounded(shots: float) -> str:
    return f"{float(f'{shots:.2g}'):.0f}"


def _expected(
    response: Response,
    T1: float,
    T2: float | None,
    ratio: float | None,
    jitter: float,
    instrument: Instrument,
) -> tuple[Likelihood, Floats, list[str]]:
    """Return the model of one or two exponentials, and its vector at mu = 1."""
    temperatures = [T1] if T2 is None else [T1, T2]
    last = float(response.electron_energies[-1])
    for name, value in (("T1", T1), ("T2", T2)):
        require_positive(name, value, below=last)
    require_positive("ratio", ratio)
    require_positive("jitter", jitter, zero=True, below=1.5, example="0.3")
    if T2 is not None and T2 <= T1:
        raise InputError("T2 must be above T1")
    threshold, resolution, warnings = settle_readout(response, instrument)
    if last < 6 * temperatures[-1]:
        warnings.append(f"the response's grid ends at {last:g} keV, short for these temperatures")
    readout = Readout(amplitude_edges(threshold, 10 * (temperatures[-1] + threshold)), resolution)
    model = Model.of(len(temperatures) * ["exponential"], jitter="fit" if jitter else None)
    counts = np.eye(len(readout.edges) + 1)[0]
    run = Run(Amplitudes.of_one_empty_shot(), response, instrument, readout, threshold, counts)
    likelihood = Likelihood(model, [run])
    sizes = likelihood.space.sizes
    theta = np.r_[[(0, math.log(T)) for T in temperatures]].ravel()
    theta = np.r_[theta, [jitter**2] if jitter else []]
    if ratio and T2:
        theta[0] += math.log(ratio) - likelihood.electrons.derived()[0].coordinate(theta)[0]
    theta[sizes] -= np.logaddexp.reduce(theta[sizes])
    return likelihood, theta, warnings


def plan(
    response: Response,
    T1: float,
    T2: float | None = None,
    *,
    ratio: float | None = None,
    precision: float = 0.05,
    parameter: str | None = None,
    jitter: float = 0.0,
    threshold: float | None = None,
    resolution: float | None = None,
) -> RunPlan:
    """Predict the counting error against the number of shots and the counting rate.

    Parameters
    ----------
    T1, T2, ratio
        The expected temperatures in keV, and A/B. With no ratio, both give as many deposits.
    precision, parameter
        The relative error that is wanted, and of which parameter: by default the hot temperature.
    jitter
        The expected spread of the flux, which the fit is then taken to find for itself.
    threshold, resolution
        In place of those of the setup.
    """
    require_positive("precision", precision, below=1, example="0.05 for 5 %")
    likelihood, theta, warnings = _expected(
        response, T1, T2, ratio, jitter, Instrument(threshold, resolution)
    )
    return forecast(likelihood, theta, parameter or ("T2" if T2 else "T1"), precision, warnings)


def forecast(
    likelihood: Likelihood, theta: Floats, parameter: str, precision: float, warnings: list[str]
) -> RunPlan:
    """Scale a spectrum to each counting rate, and work out the errors there."""
    electrons, space = likelihood.electrons, likelihood.space
    quantities = [quantity for quantity in electrons.parameters() if quantity.name != "jitter"]
    if parameter not in (names := [quantity.name for quantity in quantities]):
        hint = suggestion(parameter, names) or f"; use {', '.join(names)}"
        raise InputError(f"unknown parameter {parameter!r}{hint}")
    mu = electrons.mu(theta)
    free, errors, counted = space.free, [], []
    shares = likelihood.counts / likelihood.counts.sum()
    for rate in RATES:
        scaled = theta.copy()
        scaled[space.sizes] += math.log(rate / mu)
        information = likelihood.information(scaled, shares)[np.ix_(free, free)]
        inverse = np.linalg.inv(information + np.diag(1e-14 + 1e-12 * np.diag(information)))
        slopes = np.array([quantity.coordinate(scaled)[1][free] for quantity in quantities])
        errors.append(np.sqrt(np.abs(np.diag(slopes @ inverse @ slopes.T))))
        counted.append(1 - likelihood.probabilities(scaled)[0, 0])
    by_name = dict(zip(names, np.array(errors).T, strict=True))
    return RunPlan(RATES.copy(), np.array(counted), by_name, parameter, precision, tuple(warnings))


def draw_shots(
    response: Response,
    T1: float,
    T2: float | None = None,
    *,
    ratio: float | None = None,
    mu: float = 0.5,
    shots: int = 20_000,
    jitter: float = 0.0,
    seed: int | None = None,
) -> tuple[Shots, dict[str, float]]:
    """Simulate a run particle by particle; return its shots and the true parameters.

    The arguments are those of `plan`, with `mu` the mean number of deposits in a shot.
    """
    require_positive("mu", mu, below=100)
    require_positive("shots", shots, below=_MOST_PARTICLES / max(mu, 1))
    require_positive("seed", seed, zero=True)
    likelihood, theta, _ = _expected(response, T1, T2, ratio, jitter, Instrument())
    electrons, rng, edges = (
        likelihood.electrons,
        np.random.default_rng(seed),
        response.deposit_edges,
    )
    theta[likelihood.space.sizes] += math.log(mu)
    rates = electrons.density(theta)[0] * electrons.rule.widths @ electrons.rule.probability
    flux = rng.gamma(jitter**-2, jitter**2, shots) if jitter else np.ones(shots)
    shot = np.repeat(np.arange(shots), rng.poisson(mu * flux))
    bins = rng.choice(len(rates), len(shot), p=rates / rates.sum())
    sums = np.bincount(shot, rng.uniform(edges[bins], edges[bins + 1]), shots)
    amplitudes = rng.normal(sums, (response.resolution or 0) / FWHM * np.sqrt(662 * sums))
    truth = {q.name: q.value(q.coordinate(theta)[0]) for q in electrons.parameters()}
    return Shots(amplitudes.clip(0), source="simulated shots"), truth | {"mu": mu}
