"""`fit`: checks a run against a response, bins it, and hands it to one of the two methods."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.errors import InputError, TooFewCounts, require_positive
from bremsfit.inference.detector import Readout, amplitude_edges
from bremsfit.inference.forward import Problem, fit_forward, make_likelihood
from bremsfit.inference.model import Constraints
from bremsfit.inference.result import FitResult
from bremsfit.inference.shapes import ModelSpec, parse_model
from bremsfit.measurement.calibration import Calibration, choose_calibration
from bremsfit.measurement.counting import ShotCounts
from bremsfit.measurement.data import Histogram, Measurement, as_measurement
from bremsfit.measurement.spectrum import Amplitudes, calibrated
from bremsfit.measurement.steady import slices
from bremsfit.response.doubts import doubts
from bremsfit.response.table import Response

_ASSUMED_THRESHOLD = 50.0
_COUNTS_PER_PARAMETER = 5


@dataclass(frozen=True)
class Instrument:
    """What the user says of the detector, beyond what the response knows."""

    threshold: float | None = None
    resolution: float | None = None
    resolution_error: float = 0.0
    noise: float = 0.0
    amplitude_range: tuple[float | None, float | None] = (None, None)
    slice_seconds: float | None = None

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold, zero=True)
        require_positive("resolution", self.resolution, zero=True, below=1, example="0.075")
        require_positive("resolution error", self.resolution_error, zero=True, below=1)
        require_positive("noise", self.noise, zero=True, below=1e5)
        for side in self.amplitude_range:
            require_positive("range", None if side == math.inf else side, zero=True)


def fit(
    data: Measurement | ShotCounts | ArrayLike,
    response: Response,
    *,
    model: ModelSpec = "two-exponential",
    method: Literal["forward", "slope"] = "forward",
    calibration: Calibration | None = None,
    gain: float | None = None,
    offset: float | None = None,
    shots: int | None = None,
    threshold: float | None = None,
    resolution: float | None = None,
    resolution_error: float = 0.0,
    noise: float = 0.0,
    saturation: float | None = None,
    amplitude_range: tuple[float | None, float | None] = (None, None),
    background: Measurement | ArrayLike | None = None,
    background_shots: int | None = None,
    steady: bool = False,
    live_time: float | None = None,
    background_live_time: float | None = None,
    jitter: float | Literal["fit"] | None = None,
    cutoff: float | Literal["fit"] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    compare: bool = False,
    seed: int = 0,
) -> FitResult:
    """Fit the electron spectrum to a run. Energies are in keV.

    Parameters
    ----------
    data, response
        What `read` returned, or one amplitude a shot; and the setup's response.
    model
        One to three of "exponential", "maxwellian", "maxwell-juttner", "power-law", "gaussian" and
        "Y-90", like "two-exponential" or "maxwellian+gaussian"; or a `Shape`; or a list of these.
    method
        "forward" is maximum likelihood through all orders of pile-up. "slope" is the paper's.
    calibration, gain, offset
        A `Calibration`, or keV = gain x amplitude + offset.
    shots
        The shots fired, empty ones included. A histogram or a self-triggered list needs it.
    threshold, resolution, resolution_error
        The threshold, and the relative FWHM at 662 keV, in place of those of the setup.
    noise
        The electronic noise, one sigma.
    saturation
        The amplitude, in the data's own unit, from which a shot is only known to be large.
        An ADC's last channel is found without it.
    amplitude_range
        Fit the spectrum only here. Shots below and above still count, as two bins.
    background, background_shots
        A run with the laser on and no target, which piles up with the signal.
    steady, live_time, background_live_time
        A source with no shots: nothing piles up, and numbers are per second. The live times, in
        seconds, and the background are by default those that the file holds.
    jitter
        The relative spread of the flux from shot to shot, or "fit". By default the flux is taken
        as steady, with a warning where that matters.
    cutoff
        The energy at which the electron spectrum ends, or "fit".
    fixed, bounds
        Values, and (low, high) pairs, by parameter name.
    compare
        Also test whether a second and a third component are needed. It takes a few seconds.
    seed
        For the simulated runs behind the p-values.
    """
    if method not in ("forward", "slope"):
        raise InputError(f"unknown method {method!r}; use 'forward' or 'slope'")
    require_positive("seed", seed, zero=True)
    shapes, constraints = parse_model(model), make_constraints(fixed, bounds, jitter, cutoff)
    calibration = choose_calibration(calibration, gain, offset)
    measured = data if isinstance(data, ShotCounts) else as_measurement(data)
    blank, seconds = None if background is None else as_measurement(background), None
    if steady:
        if shots or background_shots or jitter or method == "slope":
            raise InputError(
                "a steady source has no shots: leave out --shots, --background-shots, --jitter and "
                "--method slope, or --steady"
            )
        if blank is None and isinstance(measured, Histogram):
            blank = measured.background
        shots, background_shots, seconds = astuple(
            slices(measured, live_time, blank, background_live_time)
        )
    elif live_time is not None or background_live_time is not None:
        raise InputError("a live time is for a steady source; add --steady, or give --shots")
    run = calibrated(measured, calibration, shots, saturation)
    empty = None if blank is None else calibrated(blank, calibration, background_shots, saturation)
    if resolution is None and run.calibration.resolution is None:
        resolution_error = resolution_error or response.info.get("resolution_error", 0.0)
    if resolution is None and run.calibration.resolution is not None:
        resolution = run.calibration.resolution
        resolution_error = resolution_error or run.calibration.resolution_error
    if method == "forward":
        noise = noise or run.calibration.noise
    instrument = Instrument(
        threshold, resolution, resolution_error, noise, amplitude_range, seconds
    )
    if method == "slope":
        from bremsfit.inference.slope import default_window, fit_slope

        if jitter or cutoff or fixed or bounds or empty or compare or noise:
            raise InputError(
                "the slope method has no jitter, cut-off, noise, background, comparison or "
                "constraints; leave them out, or use the forward method"
            )
        low, high = default_window(prepare(run, response, instrument, None))
        window = amplitude_range[0] or low, amplitude_range[1] or high
        problem = prepare(run, response, replace(instrument, amplitude_range=window), None)
        require_counts(problem, 2 * len(shapes))
        return fit_slope(problem, shapes, seed)
    problem = prepare(run, response, instrument, empty)
    likelihood = make_likelihood(response, problem.readout, shapes, constraints)
    require_counts(problem, int((likelihood.model.lower < likelihood.model.upper).sum()))
    return fit_forward(problem, likelihood, compare=compare, seed=seed)


def make_constraints(
    fixed: Mapping[str, float] | None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None,
    jitter: float | str | None,
    cutoff: float | str | None,
) -> Constraints:
    """Turn a given jitter or cut-off into a fixed parameter."""
    values = dict(fixed or {})
    for name, given in (("jitter", jitter), ("cutoff", cutoff)):
        if isinstance(given, str) and given != "fit":
            raise InputError(f"{name}: {given!r} must be a number, or 'fit'")
        if given is not None and not isinstance(given, str):
            values[name] = given
    return Constraints(values, dict(bounds or {}), cutoff is not None, jitter is not None)


def settle_readout(response: Response, instrument: Instrument) -> tuple[float, float, list[str]]:
    """Return the threshold, the resolution, and what is doubtful about them and the response."""
    if not response.probability.any():
        raise InputError("the response has no counts at any node; simulate for longer")
    warnings = []
    threshold = response.threshold if instrument.threshold is None else instrument.threshold
    if threshold is None:
        threshold = _ASSUMED_THRESHOLD
        warnings.append(f"no threshold is known, so {threshold:g} keV is assumed; give --threshold")
    resolution = response.resolution if instrument.resolution is None else instrument.resolution
    if resolution is None:
        resolution = 0.0
        warnings.append("no resolution is known, so none is applied; give --resolution")
    edges = response.deposit_edges
    if edges[0] > max(threshold / 2, 10):
        threshold = max(threshold, edges[0] * 1.1)
        warnings.append(
            f"the response has no deposits under {edges[0]:g} keV, so their pile-up is left out "
            f"and the fit starts at {threshold:.0f} keV"
        )
    coarse = (np.diff(edges) > 0.3 * edges[1:]) & (edges[1:] > 2 * threshold)
    if response.probability[:, coarse].sum() > 0.2 * response.probability.sum():
        warnings.append(
            "the response's deposit bins are too wide to fit through; import finer ones"
        )
    if response.particle != "electron":
        warnings.append(f"the response is for {response.particle}s, so this is their spectrum")
    warnings += doubts(response, max(threshold, instrument.amplitude_range[0] or 0))
    # Empty shots must stay out of the first bin even if the threshold is zero.
    return max(threshold, 5.0), resolution, warnings


def prepare(
    run: Amplitudes, response: Response, instrument: Instrument, background: Amplitudes | None
) -> Problem:
    """Choose the bins, and refuse a run that cannot belong to the response."""
    threshold, resolution, warnings = settle_readout(response, instrument)
    threshold = float(run.snap(np.array([threshold]))[0])
    counted = run.histogram(np.array([threshold]))[1]
    if not counted:
        raise TooFewCounts(
            f"{run.source}: no shot is above the threshold of {threshold:.4g} keV; "
            "check the calibration, the column and the unit"
        )
    reach = float(response.deposit_edges[1:][response.probability.any(axis=0)][-1])
    beyond = _unexplained(run, background, 1.2 * reach)
    if beyond > 0.3 * counted:
        raise (InputError if counted > 20 else TooFewCounts)(
            f"{run.source}: {100 * beyond / counted:.0f} % of the counts are above {reach:g} keV, "
            "where the response ends; check the calibration and the unit, or add higher nodes"
        )
    if beyond:
        what = "counts" if instrument.slice_seconds else "shots"
        warnings.append(f"{beyond:.0f} {what} are above {reach:g} keV, where the response ends")
    low = max(threshold, instrument.amplitude_range[0] or 0)
    largest = run.energies[-1] if len(run.energies) else 0.0
    roomy = min(max(1.3 * largest, 4 * low), 2 * reach)
    high = min(
        run.limit, instrument.amplitude_range[1] or math.inf, math.inf if run.overflow else roomy
    )
    high = min(high, 2 * reach)
    edges = run.snap(amplitude_edges(low, high)) if high > low else np.zeros(0)
    edges = edges[edges <= run.limit + 1e-9]
    if len(edges) < 4:
        raise TooFewCounts(
            f"{run.source}: too little lies between {low:.4g} and {high:.4g} keV to fit; "
            "check the calibration, the threshold and the range"
        )
    counts = run.histogram(edges)
    lost_above = run.overflow is None and high < roomy
    if lost_above:
        counts[0], counts[-1] = counts[0] + counts[-1], 0
    readout = Readout(
        edges, resolution, instrument.noise, lost_above, background, instrument.slice_seconds
    )
    details: dict[str, Any] = {
        "source": run.source,
        "threshold": threshold,
        "resolution": resolution,
        "range": [float(edges[0]), float(edges[-1])],
        "saturated": int(run.overflow or 0),
    }
    if instrument.slice_seconds:
        used = background and background.source
        steady = {"live_time": run.shots * instrument.slice_seconds, "counts": float(counted)}
        details |= {
            "steady": steady | {"background": used},
            "shots": None,
            "counted_fraction": None,
        }
    warnings = [*run.warnings, *_run_warnings(run, threshold, counted), *warnings]
    fraction = float(counted / run.shots)
    return Problem(
        response,
        run,
        readout,
        counts,
        fraction,
        instrument.resolution_error,
        tuple(warnings),
        details,
    )


def _unexplained(run: Amplitudes, background: Amplitudes | None, energy: float) -> float:
    """Return the shots above an energy, less the background's; none if it could explain them."""

    def above(each: Amplitudes) -> float:
        saturated = (each.overflow or 0) if each.limit > energy else 0
        return float(each.counts[each.energies > energy].sum() + saturated)

    if background is None:
        return above(run)
    scale = run.shots / background.shots
    excess = above(run) - scale * above(background)
    return excess if excess > 3 * math.sqrt(scale * (1 + scale) * above(background)) else 0.0


def _run_warnings(run: Amplitudes, threshold: float, counted: float) -> Iterator[str]:
    if counted == run.shots:
        yield (
            "every shot is counted: if empty shots were left out, give --shots; if they sit on a "
            "pedestal, give --offset; if the rate is that high, the fit rests on pile-up alone"
        )
    empty = run.energies < threshold
    if run.counts[empty].sum() > 0.2 * max(run.shots - counted, 0.2 * run.shots):
        cumulative = np.cumsum(run.counts[empty])
        pedestal = run.energies[np.searchsorted(cumulative, cumulative[-1] / 2)]
        if abs(pedestal) > max(0.15 * threshold, run.channel):
            yield f"empty shots sit at {pedestal:.3g} keV and not at zero; check the offset"
    if strays := run.counts[run.energies < -max(2 * threshold, 100)].sum():
        yield f"{strays:.0f} shots lie far below zero and count as empty; check their sign"
    if counted < 100:
        yield f"only {counted:.0f} shots are counted, too few for the intervals to be exact"


def require_counts(problem: Problem, parameters: int) -> None:
    """Refuse a run with too few counts for a model."""
    inside, needed = problem.counts[1:-1].sum(), _COUNTS_PER_PARAMETER * parameters
    if inside < needed:
        raise TooFewCounts(
            f"{problem.run.source}: {inside:.0f} counts in the fitted range are too few for "
            f"{parameters} parameters, which need {needed}; take more shots or a simpler model"
        )
