"""The errors that a counter would give at each counting rate."""

import math
from collections.abc import Sequence
from typing import Any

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
from bremsfit.response.commands import to_simulate
from bremsfit.response.composition import scatter
from bremsfit.response.origins import above
from bremsfit.response.table import Response
from bremsfit.setup.units import in_keV

RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 4, 5, 7, 10])
USUAL_SHOTS = 20_000
# Below this rate a usual run has next to no counts, and no errors can be foreseen.
LEAST_RATE = 1e-4
# A table is too empty to plan with if it knows a component's counts no better than the first share.
# The second is enough for that, if its noise also moves the parameter by all of its value.
_EMPTY, _NOISY = 0.5, 0.05
# The assumptions that bear on the choice of a rate, and that no way of recording rules out.
_PLANNED = "compression", "offset", "light_yield", "jitter", "shape"
# No laser gives as many in a shot.
_MOST_ELECTRONS = 1e25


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
        raise InputError(
            "this response is for a stack, which has no counting rate; give the response of a "
            "crystal"
        )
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
        finding = (
            f"the response's grid ends at {last:g} keV, which is too low for these temperatures"
        )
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


def particles_per_shot(N1: float | None, N2: float | None, *, two: bool) -> list[float]:
    """Return the particles per shot of each component, or none if they are not given."""
    require_positive("N1", N1, below=_MOST_ELECTRONS, example="1e10")
    require_positive("N2", N2, below=_MOST_ELECTRONS, example="1e8")
    if N2 and not two:
        raise InputError("N2 is the number of electrons at T2; give --T2 too, or leave out --N2")
    if two and bool(N1) != bool(N2):
        raise InputError("two temperatures need two numbers of electrons; give both --N1 and --N2")
    return [number for number in (N1, N2) if number]


def rising_temperatures(T1: float | str, T2: float | str | None, below: float) -> list[float]:
    """Return one temperature in keV, or two in rising order."""
    temperatures = [in_keV(T, name) for name, T in (("T1", T1), ("T2", T2)) if T is not None]
    for number, temperature in enumerate(temperatures, 1):
        require_positive(f"T{number}", temperature, below=below * 1.001)
    if sorted(set(temperatures)) != temperatures:
        raise InputError("T2 must be above T1")
    return temperatures


def refuse_for_a_counter(*options: object) -> None:
    """Refuse the options of a stack's plan, if any is given."""
    if any(option is not None for option in options):
        raise InputError("only a stack has --signal-error and --signal-range; leave them out")


def with_numbers(dataset: PileUp, theta: Floats, numbers: Sequence[float]) -> Floats:
    """Return the vector with some particles per shot in each component."""
    scaled, quantities = theta.copy(), (q for q in dataset.spectrum.parameters() if q.is_number)
    for index, quantity, number in zip(dataset.space.sizes, quantities, numbers, strict=True):
        scaled[index] += math.log(number) - quantity.coordinate(theta)[0]
    return scaled


def require_filled(dataset: PileUp, theta: Floats, response_error: float = 0.0) -> None:
    """Refuse a table that is too empty, given the least error that it leaves in the parameter."""
    response, rule = dataset.response, dataset.detector.rule
    counted = above(response, dataset.run.threshold)
    for c in range(len(dataset.model.shapes)):
        particles = dataset.spectrum.component(c, theta)[0] * rule.widths
        noise = np.linalg.norm(scatter(response, rule, particles, counted[:, None]))
        counts = particles @ rule.probability @ counted
        if not noise < (_NOISY if response_error > 1 else _EMPTY) * counts:
            raise InputError(
                f"{response.path or 'the response'}: its table has too few counts to plan a run "
                f"at these temperatures; simulate for longer with {to_simulate(response)}"
            )


def forecast(
    dataset: PileUp, theta: Floats, parameter: str, rates: Floats = RATES
) -> dict[str, Any]:
    """Scale one run's spectrum to each counting rate; return the errors, as fields of `RunPlan`."""
    spectrum, space, shots = dataset.spectrum, dataset.space, dataset.observed.sum()
    quantities = {q.name: q for q in spectrum.parameters() if not q.nuisance}
    if parameter not in quantities:
        hint = suggestion(parameter, quantities) or f"; use {', '.join(quantities)}"
        raise InputError(f"unknown parameter {parameter!r}{hint}")
    faults = [each for each in departures(dataset, theta) if each.name in _PLANNED]
    faults = [each for each in faults if not each.settled]
    free, mu = space.free, spectrum.total_size(theta)
    errors, counted, pulls, shifts = [], [], [], []
    for rate in rates:
        scaled = theta.copy()
        scaled[space.sizes] += math.log(rate / mu) * free[space.sizes]
        expected, own, gains = _linearised(dataset, scaled)
        errors.append(own)
        counted.append(1 - expected[0] / shots)
        gain = gains[[*quantities].index(parameter)]
        pulls.append(rate / mu * _by_deposit(dataset, scaled, gain))
        shifts.append([refitted(dataset, scaled, each).get(parameter, 0.0) for each in faults])
    rule = dataset.detector.rule
    particles = spectrum.density(theta)[0] * rule.widths
    by_rate = np.expm1(np.minimum(shifts, 50)).reshape(len(rates), -1).T
    noise = scatter(dataset.response, rule, particles, np.transpose(pulls))
    return {
        "rates": rates.copy(),
        "parameter": parameter,
        "counted_fractions": np.array(counted),
        "errors": dict(zip(quantities, np.array(errors).T, strict=True)),
        "response_errors": np.linalg.norm(noise, axis=0),
        "assumptions": {each.name: own for each, own in zip(faults, by_rate, strict=True)},
    }


def counting_errors(dataset: PileUp, theta: Floats) -> dict[str, float]:
    """Return each parameter's relative counting error, times the root of the shots."""
    names = [q.name for q in dataset.spectrum.parameters() if not q.nuisance]
    return dict(zip(names, _linearised(dataset, theta)[1].tolist(), strict=True))


def _linearised(dataset: PileUp, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the expected counts, and from Fisher's information, for each parameter: its relative
    error in one shot, and its change with each bin's probability.
    """
    rows, free = dataset.predict(theta), dataset.space.free
    scores = dataset.scores(rows)[free]
    information = scores @ rows[1:][free].T / dataset.observed.sum()
    inverse = np.linalg.inv(information + np.diag(1e-14 + 1e-12 * np.diag(information)))
    quantities = (q for q in dataset.spectrum.parameters() if not q.nuisance)
    slopes = np.array([q.coordinate(theta)[1][free] for q in quantities])
    return rows[0], np.sqrt(np.abs(np.diag(slopes @ inverse @ slopes.T))), slopes @ inverse @ scores


def _by_deposit(dataset: PileUp, theta: Floats, gain: Floats) -> Floats:
    """Turn a parameter's change with each bin's probability into that with each bin of deposit."""
    density, flux = dataset.spectrum.density(theta), Flux.of(dataset.space, theta)
    by_point = dataset.summation.sensitivity(density, flux)
    return by_bin(by_point @ gain[:, None], dataset.detector.smearing)[:, 0]
