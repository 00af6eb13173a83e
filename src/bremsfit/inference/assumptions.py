"""What faults that leave no trace in the data would do to a fit."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.checks.readout import empty_shots
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.minimum import minimise
from bremsfit.inference.run import Run
from bremsfit.inference.shapes import SHAPES
from bremsfit.measurement.calibration.nonlinearity import Compression, LightYield

_COMPRESSION, _OFFSET_KEV, _JITTER = 0.1, 10.0, 0.3
_OTHER_SHAPE = {
    SHAPES["exponential"]: SHAPES["maxwellian"],
    SHAPES["maxwellian"]: SHAPES["exponential"],
    SHAPES["maxwell-juttner"]: SHAPES["maxwellian"],
}


@dataclass(frozen=True)
class Departure:
    """A laboratory that departs from a fit's model in one way.

    Attributes
    ----------
    what, remedy
        The departure in words, and what would rule it out.
    settled
        Whether the user, or the data, have ruled it out already.
    """

    name: str
    size: float
    what: str
    remedy: str
    settled: bool
    truth: Likelihood

    def vector(self, fitted: Likelihood, theta: Floats) -> Floats:
        """Return the truth's vector with a fit's temperatures and numbers of electrons."""
        own = self.truth.space.vector(theta, fitted.space)
        for theirs, ours in zip(_numbers(fitted), _numbers(self.truth), strict=True):
            index = self.truth.space.names.index(ours.name)
            own[index] += theirs.coordinate(theta)[0] - ours.coordinate(own)[0]
        return own

    def counts(self, fitted: Likelihood, theta: Floats) -> Floats:
        """Return the counts that this laboratory would give on average."""
        return self.truth.expected(self.vector(fitted, theta), fitted.counts)

    def entry(self, shifts: dict[str, float]) -> dict[str, Any]:
        """Return what a result holds of it, given the logarithm of each parameter's shift."""
        relative = {name: math.expm1(min(shift, 50)) for name, shift in shifts.items()}
        words = {"what": self.what, "remedy": self.remedy, "settled": self.settled}
        return {"size": self.size, "shifts": relative, **words}


def _numbers(likelihood: Likelihood) -> list[Any]:
    return [q for q in likelihood.electrons.parameters() if q.unit.startswith("electrons")]


def _read_out(likelihood: Likelihood, **changes: Any) -> Likelihood:
    readout = replace(likelihood.runs[0].readout, **changes)
    return Likelihood(likelihood.model, [replace(run, readout=readout) for run in likelihood.runs])


def _of_the_detector(likelihood: Likelihood, run: Run) -> Iterator[Departure]:
    edges = run.readout.edges
    true = np.minimum(Compression.of(_COMPRESSION).undo(edges), 2 * edges)
    yield Departure(
        "compression",
        _COMPRESSION,
        f"the photomultiplier loses {100 * _COMPRESSION:g} % of the light at 4 MeV",
        "calibrate up to a few MeV, and give --compression",
        run.data.scale.compression is not None,
        _read_out(likelihood, edges=true),
    )
    offset, recorded = min(_OFFSET_KEV, float(edges[0]) / 2), empty_shots(run)
    # Empty shots that are all alike may have been set to zero by the digitiser.
    noisy = bool(recorded and recorded[1][recorded[0] < -run.data.channel / 2].sum() > 10)
    yield Departure(
        "offset",
        offset,
        f"pick-up adds {offset:g} keV to every shot",
        "record the empty shots with their noise, or give --background",
        noisy or run.readout.background is not None,
        _read_out(likelihood, edges=edges - offset),
    )
    if not run.readout.light_yield:
        caesium = re.search("csi|cesium", run.response.info.get("setup", ""), re.IGNORECASE)
        crystal = "CsI" if caesium else "NaI"
        light = LightYield.of(crystal)
        yield Departure(
            "light_yield",
            round(float(light(np.array(100.0))) / 100 - 1, 3),
            f"the crystal's light is not proportional, as in {crystal}",
            "give --light-yield",
            False,
            _read_out(likelihood, light_yield=light),
        )


def departures(likelihood: Likelihood, run: Run, theta: Floats) -> list[Departure]:
    """List the departures of a typical size from a fit's model."""
    model, found = likelihood.model, list(_of_the_detector(likelihood, run))
    if likelihood.space.per == "shot":
        size = min(math.sqrt(likelihood.flux(theta).variance + _JITTER**2), 3.0)
        given = "jitter" in model.extras
        wider = replace(model, log_normal=model.log_normal or not given, bounds={})
        found.append(
            Departure(
                "jitter",
                size,
                f"the flux varies by {100 * size:.0f} % from shot to shot",
                "give --jitter, or --jitter fit",
                given,
                likelihood.with_model(wider.with_extra("jitter", size)),
            )
        )
    shapes = tuple(_OTHER_SHAPE.get(shape, shape) for shape in model.shapes)
    if shapes != model.shapes:
        other = replace(model, shapes=shapes)
        found.append(
            Departure(
                "shape",
                0.5,
                f"the spectrum is {other.name}",
                "take the shape from another diagnostic, or quote it with the temperatures",
                False,
                likelihood.with_model(other),
            )
        )
    return found


def refitted(likelihood: Likelihood, theta: Floats, departure: Departure) -> dict[str, float]:
    """Return ln(fitted / true) of each parameter, for a fit's values with a departure."""
    space, counts = likelihood.space, departure.counts(likelihood, theta)
    # The truth may give far more deposits than the fit, and at high rates there are false minima.
    start = space.vector(departure.vector(likelihood, theta), departure.truth.space)
    moved = minimise(likelihood, counts, start, tolerance=1e-7 * counts.sum() ** 0.5).theta
    return {
        q.name: q.coordinate(moved)[0] - q.coordinate(theta)[0]
        for q in likelihood.electrons.parameters()
        if not q.plain and space.free[space.names.index(q.name)]
    }
