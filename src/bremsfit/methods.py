"""`fit`: gathers the user's options into a run and a model, and hands them to a method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from bremsfit.errors import InputError, require_positive
from bremsfit.inference.forward_method import fit_forward
from bremsfit.inference.parameters import Model
from bremsfit.inference.recording import Recording
from bremsfit.inference.result import FitResult
from bremsfit.inference.run import Instrument
from bremsfit.inference.shapes import ModelSpec
from bremsfit.measurement.calibration import Calibration, choose_calibration
from bremsfit.measurement.counting import ShotCounts
from bremsfit.measurement.data import Measurement, as_measurement
from bremsfit.response.table import Response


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
    options = {name: value for name, value in locals().items() if name in _DEFAULTS}
    measured = data if isinstance(data, ShotCounts) else as_measurement(data)
    return Request.of(response, options).fit(measured)


_DEFAULTS: dict[str, Any] = fit.__kwdefaults__ or {}


@dataclass(frozen=True)
class Request:
    """All that a fit needs but the data, checked as far as it can be without them."""

    response: Response
    recording: Recording
    instrument: Instrument
    model: Model
    method: str
    compare: bool
    seed: int

    @classmethod
    def of(cls, response: Response, options: Mapping[str, Any]) -> Self:
        """Sort the keywords of `fit`."""
        if unknown := sorted(options.keys() - _DEFAULTS.keys()):
            raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
        given = _DEFAULTS | dict(options)

        def pick(*names: str) -> dict[str, Any]:
            return {name: given[name] for name in names}

        _refuse_mixtures(given)
        require_positive("seed", given["seed"], zero=True)
        recording = Recording(
            calibration=choose_calibration(**pick("calibration", "gain", "offset")),
            background=None if (blank := given["background"]) is None else as_measurement(blank),
            **pick("shots", "saturation", "background_shots"),
            **pick("steady", "live_time", "background_live_time"),
        )
        instrument = Instrument(
            **pick("threshold", "resolution", "resolution_error", "noise", "amplitude_range")
        )
        model = Model.of(given["model"], **pick("fixed", "bounds", "cutoff", "jitter"))
        return cls(response, recording, instrument, model, **pick("method", "compare", "seed"))

    def fit(self, data: Measurement | ShotCounts) -> FitResult:
        """Fit a measurement."""
        run = self.recording.run(data, self.response, self.instrument)
        if self.method == "forward":
            return fit_forward(self.model, run, compare=self.compare, seed=self.seed)
        from bremsfit.paper.slope_method import fit_slope

        return fit_slope(self.model, run, seed=self.seed)


def _refuse_mixtures(given: Mapping[str, Any]) -> None:
    def used(*names: str) -> bool:
        return any(given[name] for name in names)

    if given["method"] not in ("forward", "slope"):
        raise InputError(f"unknown method {given['method']!r}; use 'forward' or 'slope'")
    slope = given["method"] != "forward"
    if given["steady"] and (slope or used("shots", "background_shots", "jitter")):
        raise InputError(
            "a steady source has no shots: leave out --shots, --background-shots, --jitter and "
            "--method slope, or --steady"
        )
    extras = used("jitter", "cutoff", "fixed", "bounds", "compare", "noise")
    if slope and (extras or given["background"] is not None):
        raise InputError(
            "the slope method has no jitter, cut-off, noise, background, comparison or "
            "constraints; leave them out, or use the forward method"
        )
