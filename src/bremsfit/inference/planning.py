"""How many shots a measurement needs, and at what counting rate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive, suggestion
from bremsfit.files.text_tables import aligned
from bremsfit.inference.assumptions import departures, refitted
from bremsfit.inference.budget import by_bin
from bremsfit.inference.detector import Readout, amplitude_edges
from bremsfit.inference.likelihood import Likelihood, check_model
from bremsfit.inference.parameters import Model
from bremsfit.inference.run import Instrument, Run, settle_readout
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.response.composition import scatter
from bremsfit.response.table import Response
from bremsfit.setup.units import in_keV

RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 4, 5, 7, 10])
_USUAL_SHOTS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class RunPlan:
    """The errors to expect at each counting rate.

    Attributes
    ----------
    rates, counted_fractions
        The values of mu that were tried, and the share of shots counted at each.
    errors
        For each parameter, by rate: its relative counting error times the root of the shots.
    parameter, precision
        The relative error that is wanted, and of what.
    shots
        The length of the run for which the total errors hold.
    response_errors, assumptions
        By rate: that parameter's relative error from the table, and its relative shift by each
        fault that the data could not show.
    """

    rates: Floats
    counted_fractions: Floats
    errors: Mapping[str, Floats]
    parameter: str
    precision: float
    warnings: tuple[str, ...]
    shots: int = _USUAL_SHOTS
    response_errors: Floats = field(default_factory=lambda: np.zeros(1))
    assumptions: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def assumed_errors(self) -> Floats:
        """The shifts of all the assumptions in quadrature, in the logarithm, by rate."""
        squares = (np.log1p(shifts.clip(-0.999)) ** 2 for shifts in self.assumptions.values())
        return np.asarray(np.sqrt(sum(squares, 0 * self.rates)))

    @property
    def total_errors(self) -> Floats:
        """Counting, the response and the assumptions in quadrature, by rate."""
        counting = self.errors[self.parameter] ** 2 / self.shots
        return np.asarray(np.sqrt(counting + self.response_errors**2 + self.assumed_errors**2))

    @property
    def shots_needed(self) -> Floats:
        """The shots that give the wanted precision, by rate."""
        return np.ceil((self.errors[self.parameter] / self.precision) ** 2)

    @property
    def best_rate(self) -> float:
        """The mu with the least total error."""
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
            "shots": self.shots,
            "response_errors": self.response_errors.tolist(),
            "assumptions": {name: shifts.tolist() for name, shifts in self.assumptions.items()},
            "total_errors": self.total_errors.tolist(),
            "warnings": list(self.warnings),
        }

    def plot(self) -> Any:
        """Draw the shots needed against the rate, and the precision against the shots."""
        from bremsfit.views.planning import draw_plan

        return draw_plan(self)

    def __repr__(self) -> str:
        name, wanted, best = self.parameter, f"{100 * self.precision:g} %", best_row(self)
        counting = self.errors[name] / math.sqrt(self.shots)
        columns = {"counting": counting, "response": self.response_errors + 0 * counting}
        columns |= {**self.assumptions, "total": self.total_errors}
        rows = [["mu", "counted", *columns, f"shots for {wanted}"]]
        for row, rate in enumerate(self.rates):
            cells = (
                format(100 * values[row], "+.1f" if key in self.assumptions else ".1f")
                for key, values in columns.items()
            )
            counted = f"{100 * self.counted_fractions[row]:.0f}"
            rows.append([f"{rate:g}", counted, *cells, _rounded(self.shots_needed[row])])
        advice = (
            f"Best rate: mu = {self.best_rate:g}, with {100 * self.counted_fractions[best]:.0f} % "
            f"of the shots counted, and a total error of {100 * self.total_errors[best]:.0f} %. "
            f"{_rounded(self.shots_needed[best])} shots then count {name} to {wanted}."
        )
        if self.assumptions:
            advice += (
                "\nThe signed columns are faults of a typical size that the data would not show. "
                "Name those that you have ruled out with --settled."
            )
        title = f"Errors of {name} in {self.shots} shots, in per cent"
        blocks = [title, aligned(rows, ">"), advice]
        return "\n\n".join([*blocks, *(f"WARNING: {warning}" for warning in self.warnings)])


def best_row(plan: RunPlan) -> int:
    """Return the place of the best rate."""
    return int(np.argmin(plan.total_errors))


def _rounded(shots: float) -> str:
    return f"{float(f'{shots:.2g}'):.0f}"


def expected_run(
    response: Response,
    T1: float | str,
    T2: float | str | None,
    ratio: float | None,
    jitter: float,
    instrument: Instrument,
) -> tuple[Likelihood, Floats, list[str]]:
    """Return the model of one or two exponentials, and its vector at mu = 1."""
    named = {name: in_keV(T, name) for name, T in (("T1", T1), ("T2", T2)) if T is not None}
    temperatures, last = list(named.values()), float(response.electron_energies[-1])
    for name, value in named.items():
        require_positive(name, value, below=last)
    check_model(Model.of(len(named) * ["exponential"], named), response)
    require_positive("ratio", ratio)
    require_positive("jitter", jitter, zero=True, below=1.5, example="0.3")
    if len(set(temperatures)) < len(temperatures):
        raise InputError("T2 must be above T1")
    threshold, resolution, warnings = settle_readout(response, instrument)
    if last < 6 * temperatures[-1]:
        warnings.append(f"the response's grid ends at {last:g} keV, short for these temperatures")
    readout = Readout(amplitude_edges(threshold, 10 * (temperatures[-1] + threshold)), resolution)
    model = Model.of(len(temperatures) * ["exponential"], jitter="fit" if jitter else None)
    counts = np.eye(len(readout.edges) + 1)[0] * _USUAL_SHOTS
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
    T1: float | str,
    T2: float | str | None = None,
    *,
    ratio: float | None = None,
    precision: float = 0.05,
    parameter: str | None = None,
    jitter: float = 0.0,
    threshold: float | None = None,
    resolution: float | None = None,
    shots: int = _USUAL_SHOTS,
    settled: Iterable[str] = (),
) -> RunPlan:
    """Predict the errors against the number of shots and the counting rate.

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
    shots
        The length of the run, for which the rate with the least total error is found.
    settled
        The assumptions that you have ruled out, or will correct for.
    """
    require_positive("precision", precision, below=1, example="0.05 for 5 %")
    require_positive("shots", shots)
    likelihood, theta, warnings = expected_run(
        response, T1, T2, ratio, jitter, Instrument(threshold, resolution)
    )
    found = forecast(likelihood, theta, parameter or ("T2" if T2 else "T1"), precision, shots)
    names = {name.strip().replace("-", "_") for name in settled}
    if unknown := sorted(names - {*found.assumptions, "jitter"}):
        raise InputError(
            f"no assumption is named {unknown[0]!r}; use {', '.join(found.assumptions)}"
        )
    left = {name: shifts for name, shifts in found.assumptions.items() if name not in names}
    return replace(found, assumptions=left, warnings=tuple(warnings))


def forecast(
    likelihood: Likelihood, theta: Floats, parameter: str, precision: float, shots: int
) -> RunPlan:
    """Scale the spectrum of one run to each counting rate, and work out the errors there."""
    electrons, space, run = likelihood.electrons, likelihood.space, likelihood.runs[0]
    quantities = {q.name: q for q in electrons.parameters() if not q.plain}
    if parameter not in quantities:
        hint = suggestion(parameter, quantities) or f"; use {', '.join(quantities)}"
        raise InputError(f"unknown parameter {parameter!r}{hint}")
    faults = [each for each in departures(likelihood, run, theta) if not each.settled]
    free, shares = space.free, likelihood.counts / likelihood.counts.sum()
    errors, counted, pulls, shifts = [], [], [], []
    for rate in RATES:
        scaled = theta.copy()
        scaled[space.sizes] += math.log(rate / electrons.mu(theta)) * free[space.sizes]
        information = likelihood.information(scaled, shares)[np.ix_(free, free)]
        inverse = np.linalg.inv(information + np.diag(1e-14 + 1e-12 * np.diag(information)))
        slopes = np.array([q.coordinate(scaled)[1][free] for q in quantities.values()])
        errors.append(np.sqrt(np.abs(np.diag(slopes @ inverse @ slopes.T))))
        rows, wanted = likelihood.probabilities(scaled), slopes[[*quantities].index(parameter)]
        counted.append(1 - rows[0, 0])
        gain = wanted @ inverse @ (rows[1:] / rows[0])[free]
        pulls.append(rate / electrons.mu(theta) * _by_deposit(likelihood, scaled, gain))
        shifts.append([refitted(likelihood, scaled, each).get(parameter, 0.0) for each in faults])
    sources = electrons.density(theta)[0] * electrons.rule.widths
    by_rate = np.expm1(np.minimum(shifts, 50)).reshape(len(RATES), -1).T
    return RunPlan(
        rates=RATES.copy(),
        counted_fractions=np.array(counted),
        errors=dict(zip(quantities, np.array(errors).T, strict=True)),
        parameter=parameter,
        precision=precision,
        warnings=(),
        shots=shots,
        response_errors=np.linalg.norm(
            scatter(run.response, electrons.rule, sources, np.transpose(pulls)), axis=0
        ),
        assumptions={each.name: own for each, own in zip(faults, by_rate, strict=True)},
    )


def _by_deposit(likelihood: Likelihood, theta: Floats, gain: Floats) -> Floats:
    """Turn a parameter's change with each bin's probability into that with each bin of deposit."""
    detector = likelihood.detectors[0]
    by_point = detector.sensitivity(likelihood.electrons.density(theta), likelihood.flux(theta))
    return by_bin(by_point @ gain[:, None], detector.smearing)[:, 0]
