"""What would move a counter's result with little trace in its data, each at a typical size."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.laser import DUDS, JITTER, SCALING, Flux
from bremsfit.datasets.dataset import Departure
from bremsfit.measurement.calibration.nonlinearity import Compression, LightYield
from bremsfit.modeling.estimate import short
from bremsfit.modeling.parameters import ABSENT, Model
from bremsfit.modeling.profile import covariance
from bremsfit.modeling.shapes import SHAPES, THERMAL
from bremsfit.modeling.spectrum import Spectrum
from bremsfit.response.crystal import crystal_of

# Estimates of the typical sizes of a detector's faults.
_COMPRESSION, _OFFSET_KEV, _GAIN, _AFTERGLOW = 0.1, 10.0, 0.05, 0.03
# Users set the threshold at about this many sigma of the noise, or higher.
_THRESHOLD_OVER_NOISE = 2.5
_MOST_NOISE_KEV = 25.0
# The typical jitter of a laser's flux, and a share of duds that passes unseen at a low rate.
_JITTER, _DUDS = 0.3, 0.2
# The flux follows the laser's energy, and the hot temperature its root, as in Wilks's scaling.
_EXPONENTS = 1.0, 0.5
# The deposits of a third component, over those of the two others. Both sizes pass unseen in a run
# of 20,000 shots. The hot tail has this many times T2.
_BETWEEN, _TAIL, _HOTTER = 0.2, 0.01, 2.5


def of_the_detector(dataset: Counter) -> Iterator[Departure]:
    """Yield the faults of the scale, and those of a scintillator unless it is a semiconductor."""
    run, edges = dataset.run, dataset.run.readout.edges
    if scintillator := run.has_scintillator:
        yield Departure(
            "compression",
            _COMPRESSION,
            f"the photomultiplier loses {100 * _COMPRESSION:g} % of the light at 4 MeV",
            "calibrate up to a few MeV, and give --compression",
            run.data.scale.compression is not None,
            dataset.seen_through(
                edges=np.minimum(Compression.of(_COMPRESSION).undo(edges), 2 * edges)
            ),
        )
    offset, recorded = min(_OFFSET_KEV, float(edges[0]) / 2), run.empty_shots
    # Empty shots that are all alike may have been set to zero by the digitiser.
    noisy = recorded and recorded[1][recorded[0] < -run.data.channel / 2].sum() > 10
    yield Departure(
        "offset",
        offset,
        f"pick-up adds {offset:g} keV to every shot",
        "record the empty shots with their noise, or give --background",
        bool(noisy and dataset.multinomial) or run.readout.background is not None,
        dataset.seen_through(edges=edges - offset),
    )
    if scintillator and not run.readout.light_yield:
        crystal = crystal_of(dataset.response)
        like = "CsI" if crystal and crystal.label == "CsI" else "NaI"
        light = LightYield.of(like)
        yield Departure(
            "light_yield",
            round(float(light(np.array(100.0))) / 100 - 1, 3),
            f"the crystal's light is not proportional, as in {like}",
            "give --light-yield",
            False,
            dataset.seen_through(light_yield=light),
        )
    if scintillator:
        yield Departure(
            "gain",
            _GAIN,
            f"the gain has risen by {100 * _GAIN:g} % since the calibration",
            "calibrate before and after the run",
            "gain_error" in run.options.given,
            dataset.seen_through(edges=edges / (1 + _GAIN)),
        )


def may_follow_the_laser(dataset: Counter) -> bool:
    """Whether the model has a hot temperature, and the run says nothing of the laser's energy."""
    run, hottest = dataset.run, dataset.model.shapes[-1]
    recorded = run.history and len(run.history.by_laser.keys)
    return hottest in THERMAL and not (recorded or run.options.laser_scaling)


def following_the_laser(dataset: Counter, spread: float) -> Counter:
    """Return the same counts, from a laser whose energy varies and was not recorded."""
    run, model = dataset.run, dataset.model
    for exponent, value in zip(SCALING, _EXPONENTS, strict=True):
        model = model.with_nuisance(exponent, value)
    run = replace(run, options=replace(run.options, laser_spread=spread))
    return type(dataset)(model, run, dataset.detector).with_data(dataset.observed)


def _unseen_duds(dataset: Counter, theta: Floats) -> float:
    """Return the share of duds that the run would show at three sigma, but at most the typical."""
    free = dataset.with_model(dataset.model.with_nuisance(DUDS))
    at = free.space.names.index(DUDS.name)
    variance = covariance(free, free.space.vector(theta, dataset.space))[at, at]
    return min(3 * math.sqrt(variance), _DUDS) if variance > 0 else _DUDS


def of_the_shots(dataset: Counter, theta: Floats) -> Iterator[Departure]:
    """Yield a less steady laser, and what adds to every shot where the run cannot show it."""
    run, model = dataset.run, dataset.model
    size = min(math.sqrt(Flux.of(dataset.space, theta).variance + _JITTER**2), 3.0)
    given = model.nuisances.get("jitter")
    wider = replace(model, bounds={}).with_nuisance(given or JITTER["log-normal"], size)
    yield Departure(
        "jitter",
        size,
        f"the flux varies by {100 * size:.0f} % from shot to shot",
        "give --jitter, or --jitter fit",
        bool(given),
        dataset.with_model(wider),
    )
    if run.options.duds is None:
        share = _unseen_duds(dataset, theta)
        yield Departure(
            "duds",
            share,
            f"{100 * share:.2g} % of the shots give no electrons",
            "count such shots with a second detector, and give --duds",
            run.options.jitter == 0,
            dataset.with_model(model.with_nuisance(DUDS, share)),
        )
    if may_follow_the_laser(dataset):
        yield Departure(
            "laser",
            _JITTER,
            f"the laser's energy varies by {100 * _JITTER:.0f} %, and the hot temperature follows",
            "record each shot's laser energy, and give --laser-scaling",
            run.options.jitter == 0,
            following_the_laser(dataset, _JITTER),
        )
    if run.options.noise is None and not run.keeps_small_shots:
        noise = min(round(run.threshold / _THRESHOLD_OVER_NOISE), _MOST_NOISE_KEV)
        yield Departure(
            "noise",
            noise,
            f"every shot has a noise of {noise:g} keV",
            "record the empty shots with no threshold, or give --noise",
            False,
            dataset.seen_through(noise=noise),
        )
    if run.options.afterglow is None and run.has_scintillator:
        neighbours = run.neighbours()
        share = neighbours.largest_share(_AFTERGLOW) if neighbours else _AFTERGLOW
        yield Departure(
            "afterglow",
            share,
            f"{100 * share:.2g} % of each shot's light is left in the next shot",
            "give --afterglow fit" if neighbours else "list all the shots, or give --afterglow",
            False,
            dataset.seen_through(afterglow=Afterglow(run.data, share)),
        )


def of_the_spectrum(dataset: Counter, theta: Floats) -> Iterator[Departure]:
    """Yield a third component between two thermal ones, and one above them."""
    model, spectrum, space = dataset.model, dataset.spectrum, dataset.space
    if not {"T1", "T2"} <= {*space.names} or len(model.shapes) > 2:
        return
    if SCALING[0].name in model.nuisances or min(theta[space.sizes]) <= ABSENT:
        return
    cold, hot = (math.exp(theta[space.names.index(name)]) for name in ("T1", "T2"))
    # A shape of its own is not kept in order with the two others.
    third = replace(SHAPES["exponential"])
    for name, temperature, share in (
        ("third_component", math.sqrt(cold * hot), _BETWEEN),
        ("hot_tail", _HOTTER * hot, _TAIL),
    ):
        alone = Spectrum(Model((third,)), spectrum.acceptance)
        vector = np.log([share * spectrum.total_size(theta), temperature])
        number = math.exp(alone.parameters()[-1].coordinate(vector)[0])
        fixed = {**model.fixed, "T3": temperature, "N3": number}
        yield Departure(
            name,
            share,
            f"a third component at {short(temperature)} keV adds {100 * share:g} % to the deposits",
            "take more shots, and test for it with --compare",
            False,
            dataset.with_model(replace(model, shapes=(*model.shapes, third), fixed=fixed)),
        )
