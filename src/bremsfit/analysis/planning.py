"""The errors that a counter would give at each counting rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bremsfit.analysis.assumptions import departures, refitted
from bremsfit.analysis.request import Request
from bremsfit.arrays import Floats
from bremsfit.datasets.counter.detector import Readout, amplitude_edges, by_bin
from bremsfit.datasets.counter.laser import JITTER, Flux
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.datasets.counter.run import Run, settle_readout
from bremsfit.errors import InputError, require_positive, suggestion
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.modeling.parameters import Model
from bremsfit.notices import Notice
from bremsfit.response.composition import scatter
from bremsfit.response.table import Response
from bremsfit.setup.units import in_keV

RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 4, 5, 7, 10])
USUAL_SHOTS = 20_000


@dataclass(frozen=True)
class Forecast:
    """By rate, what `RunPlan` has under the same names."""

    counted_fractions: Floats
    errors: Mapping[str, Floats]
    response_errors: Floats
    assumptions: Mapping[str, Floats]


def expected_run(
    response: Response,
    T1: float | str,
    T2: float | str | None,
    ratio: float | None,
    jitter: float,
    **readout: float | None,
) -> tuple[PileUp, Floats]:
    """Return a run with one or two exponentials that is only planned, and its vector at mu = 1."""
    if not isinstance(response, Response):
        raise InputError("the response is a stack's, which has no counting rate; give a crystal's")
    named = {name: in_keV(T, name) for name, T in (("T1", T1), ("T2", T2)) if T is not None}
    temperatures, last = list(named.values()), float(response.nodes[-1])
    for name, value in named.items():
        require_positive(name, value, below=last)
    shapes = len(named) * ["exponential"]
    options = Request.of(response, {"model": shapes, "fixed": named, **readout}).options
    require_positive("ratio", ratio)
    require_positive("jitter", jitter, zero=True, below=1.5, example="0.3")
    if len(set(temperatures)) < len(temperatures):
        raise InputError("T2 must be above T1")
    threshold, resolution, notices = settle_readout(response, options)
    if last < 6 * temperatures[-1]:
        finding = f"the response's grid ends at {last:g} keV, short for these temperatures"
        notices.append(Notice("grid-too-short", finding, "add higher nodes", inline=False))
    bins = Readout(amplitude_edges(threshold, 10 * (temperatures[-1] + threshold)), resolution)
    counts = np.eye(len(bins.edges) + 1)[0] * USUAL_SHOTS
    run = Run(
        Amplitudes.of_one_empty_shot(), response, options, bins, threshold, counts, (*notices,)
    )
    model = Model.of(shapes)
    dataset = PileUp(model.with_nuisance(JITTER["gamma"]) if jitter else model, run)
    sizes = dataset.space.sizes
    theta = np.r_[[(0, math.log(T)) for T in temperatures]].ravel()
    theta = np.r_[theta, [jitter**2] if jitter else []]
    if ratio and T2:
        theta[0] += math.log(ratio) - dataset.spectrum.derived()[0].coordinate(theta)[0]
    theta[sizes] -= np.logaddexp.reduce(theta[sizes])
    return dataset, theta


def forecast(dataset: PileUp, theta: Floats, parameter: str) -> Forecast:
    """Scale the spectrum of one run to each counting rate, and work out the errors there."""
    spectrum, space, shots = dataset.spectrum, dataset.space, dataset.observed.sum()
    quantities = {q.name: q for q in spectrum.parameters() if not q.nuisance}
    if parameter not in quantities:
        hint = suggestion(parameter, quantities) or f"; use {', '.join(quantities)}"
        raise InputError(f"unknown parameter {parameter!r}{hint}")
    faults = [each for each in departures(dataset, theta) if not each.settled]
    free, mu = space.free, spectrum.total_size(theta)
    errors, counted, pulls, shifts = [], [], [], []
    for rate in RATES:
        scaled = theta.copy()
        scaled[space.sizes] += math.log(rate / mu) * free[space.sizes]
        rows = dataset.predict(scaled)
        scores = dataset.scores(rows)[free]
        information = scores @ rows[1:][free].T / shots
        inverse = np.linalg.inv(information + np.diag(1e-14 + 1e-12 * np.diag(information)))
        slopes = np.array([q.coordinate(scaled)[1][free] for q in quantities.values()])
        errors.append(np.sqrt(np.abs(np.diag(slopes @ inverse @ slopes.T))))
        counted.append(1 - rows[0, 0] / shots)
        gain = slopes[[*quantities].index(parameter)] @ inverse @ scores
        pulls.append(rate / mu * _by_deposit(dataset, scaled, gain))
        shifts.append([refitted(dataset, scaled, each).get(parameter, 0.0) for each in faults])
    rule = dataset.detector.rule
    particles = spectrum.density(theta)[0] * rule.widths
    by_rate = np.expm1(np.minimum(shifts, 50)).reshape(len(RATES), -1).T
    return Forecast(
        np.array(counted),
        dict(zip(quantities, np.array(errors).T, strict=True)),
        np.linalg.norm(scatter(dataset.response, rule, particles, np.transpose(pulls)), axis=0),
        {each.name: own for each, own in zip(faults, by_rate, strict=True)},
    )


def _by_deposit(dataset: PileUp, theta: Floats, gain: Floats) -> Floats:
    """Turn a parameter's change with each bin's probability into that with each bin of deposit."""
    density, flux = dataset.spectrum.density(theta), Flux.of(dataset.space, theta)
    by_point = dataset.summation.sensitivity(density, flux)
    return by_bin(by_point @ gain[:, None], dataset.detector.smearing)[:, 0]
