"""`fit`: gathers the user's options into a run and a model, and hands them to a method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.errors import InputError, require_positive
from bremsfit.inference.bands import check_bands
from bremsfit.inference.forward_method import fit_forward
from bremsfit.inference.free_method import with_bands
from bremsfit.inference.likelihood import check_model
from bremsfit.inference.parameters import SCALING, Given, Model
from bremsfit.inference.recording import Recording
from bremsfit.inference.result import FitResult, with_options
from bremsfit.inference.run import Instrument, Run, settle_readout
from bremsfit.inference.shapes import ModelSpec
from bremsfit.measurement.amplitudes import KEV, calibrated
from bremsfit.measurement.calibration.nonlinearity import Compression, CurveSpec, LightYield
from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots, as_measurement
from bremsfit.measurement.history import History
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.response.table import Response
from bremsfit.setup.units import in_keV


def fit(
    data: Measurement | ShotCounts | ArrayLike,
    response: Response,
    *,
    model: ModelSpec = "two-exponential",
    bands: int | Sequence[float] | None = None,
    method: Literal["forward", "slope", "slope-paper"] = "forward",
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
    jitter_shape: Literal["gamma", "log-normal"] | None = None,
    duds: float | Literal["fit"] | None = None,
    spikes: float | Literal["fit"] | None = None,
    laser_scaling: bool = False,
    laser_spread: float | None = None,
    compression: float | CurveSpec | None = None,
    light_yield: CurveSpec | None = None,
    shot_range: tuple[int | None, int | None] = (None, None),
    cutoff: Given | None = None,
    fixed: Mapping[str, Given] | None = None,
    bounds: Mapping[str, tuple[Given | None, Given | None]] | None = None,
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
        "free" adds the electrons in bands of energy, as `details["spectrum"]`.
    bands
        For "free": their number, or their edges. By default, what the data can resolve.
    method
        "forward" is maximum likelihood through all orders of pile-up. "slope" is the paper's, with
        its slopes inverted jointly; "slope-paper" inverts each by itself, as published.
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
    jitter, jitter_shape
        The relative spread of the flux from shot to shot, or "fit"; and its law, by default gamma.
    duds, spikes
        The shares of the shots that gave nothing, and that lie far beyond the spectrum; or "fit".
    laser_scaling, laser_spread
        Fit the flux and the hottest temperature as powers of each shot's laser energy. If that was
        not recorded, give its relative spread.
    compression
        The share of the light that is lost at 4 MeV, or a curve of it, or "calibration".
    light_yield
        "NaI", "CsI", or a curve of the light per keV. A curve is a file, or (energies, values).
    shot_range
        The first and the last shot to fit, counted from 1.
    cutoff
        The energy at which the electron spectrum ends, or "fit".
    fixed, bounds
        Values, and (low, high) pairs, by parameter name. Energies may have a unit: "1.5 MeV".
    compare
        Also test whether a second and a third component are needed. It takes a few seconds.
    seed
        For the simulated runs behind the p-values.
    """
    options = {name: value for name, value in locals().items() if name in _DEFAULTS}
    measured = data if isinstance(data, ShotCounts) else as_measurement(data)
    return Request.of(response, options).fit(measured)


_DEFAULTS: dict[str, Any] = fit.__kwdefaults__ or {}
_FLAGS = {"fixed": "fix", "bounds": "bound"}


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
    given: Mapping[str, Any]

    @classmethod
    def of(cls, response: Response, options: Mapping[str, Any]) -> Self:
        """Sort the keywords of `fit`."""
        if unknown := sorted(options.keys() - _DEFAULTS.keys()):
            raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
        given = _DEFAULTS | dict(options)
        _refuse_mixtures(given)
        require_positive("seed", given["seed"], zero=True)
        readout = "threshold", "resolution", "resolution_error", "noise", "amplitude_range"
        instrument, model = Instrument(**_pick(given, *readout)), _model(given)
        settle_readout(response, instrument)
        check_model(model, response)
        if given["method"] != "forward" and model.name not in ("exponential", "two-exponential"):
            raise InputError(
                "the slope method fits one or two exponentials; use the forward method"
            )
        if (bands := given["bands"]) is not None:
            given["bands"] = (
                int(bands) if np.ndim(bands) == 0 else [in_keV(e, "bands") for e in bands]
            )
            check_bands(given["bands"], response.electron_energies)
        rest = _pick(given, "method", "compare", "seed")
        changed = {k: v for k, v in given.items() if not _is_default(k, v)}
        return cls(response, _recording(given), instrument, model, **rest, given=changed)

    @property
    def free(self) -> bool:
        """Whether bands are fitted over the model."""
        return _is_free(self.given.get("model"))

    def run(self, data: Measurement | ShotCounts, history: History | None = None) -> Run:
        """Make a measurement ready."""
        return self.recording.run(data, self.response, self.instrument, history)

    def fit(self, data: Measurement | ShotCounts, history: History | None = None) -> FitResult:
        """Fit a measurement."""
        return self.fit_run(self.run(data, history))

    def fit_run(self, run: Run) -> FitResult:
        """Fit a run."""
        if self.method == "forward":
            result = fit_forward(self.model, run, compare=self.compare, seed=self.seed)
        else:
            from bremsfit.paper.slope_method import fit_slope

            result = fit_slope(self.model, run, jointly=self.method == "slope", seed=self.seed)
        result = with_options(result, self.given)
        return with_bands(result, self.given.get("bands"), self.seed) if self.free else result


def _is_default(name: str, value: Any) -> bool:
    plain = isinstance(value, str | float | int | tuple) and name != "background"
    return (
        value is None
        or (isinstance(value, Mapping) and not value)
        or (plain and repr(value) == repr(_DEFAULTS[name]))
    )


def _is_free(model: Any) -> bool:
    terms = model if isinstance(model, list | tuple) else [model]
    return [str(term).strip().lower() for term in terms] == ["free"]


def _pick(given: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: given[name] for name in names}


def _recording(given: Mapping[str, Any]) -> Recording:
    calibration = choose_calibration(**_pick(given, "calibration", "gain", "offset"))
    blank, compression, light = (given[k] for k in ("background", "compression", "light_yield"))
    if blank is not None and not isinstance(blank, Shots | Histogram):
        blank = Shots(blank, "unknown" if calibration else "keV")  # It is in the run's own unit.
    require_positive("shots", given["shots"])
    if blank is not None and not given["steady"]:  # So that `watch` refuses it before any data.
        calibrated(blank, KEV, given["background_shots"], None, flag="--background-shots")
    if compression is not None and not (
        isinstance(compression, str) and compression == "calibration"
    ):
        compression = Compression.of(compression)
    return Recording(
        calibration=calibration,
        compression=compression,
        light_yield=None if light is None else LightYield.of(light),
        shot_range=tuple(given["shot_range"]),
        background=blank,
        **_pick(given, "shots", "saturation", "background_shots"),
        **_pick(given, "steady", "live_time", "background_live_time"),
    )


def _model(given: Mapping[str, Any]) -> Model:
    law, spread = given["jitter_shape"], given["laser_spread"]
    law = law and law.lower().replace("-", "")
    if law not in (None, "gamma", "lognormal"):
        raise InputError(f"unknown jitter shape {law!r}; use 'gamma' or 'log-normal'")
    require_positive("laser spread", spread, below=2, example="0.3")
    extras = _pick(given, "cutoff", "jitter", "duds", "spikes")
    extras |= dict.fromkeys(SCALING, "fit" if given["laser_scaling"] else None)
    shapes = _DEFAULTS["model"] if _is_free(given["model"]) else given["model"]
    model = Model.of(shapes, given["fixed"], given["bounds"], **extras)
    return replace(model, log_normal=law == "lognormal", laser_spread=spread)


def _refuse_mixtures(given: Mapping[str, Any]) -> None:
    def flags(*names: str) -> str:
        used = [n for n in names if given[n] is not None and (n == "background" or given[n])]
        return ", ".join(f"--{_FLAGS.get(name, name)}".replace("_", "-") for name in used)

    method, of_shots = given["method"], ("jitter", "duds", "spikes", "laser_scaling")
    if method not in ("forward", "slope", "slope-paper"):
        raise InputError(f"unknown method {method!r}; use 'forward', 'slope' or 'slope-paper'")
    named = f"--method {method}" * (method != "forward")
    if given["steady"] and (used := flags("shots", "background_shots", *of_shots) or named):
        raise InputError(f"a steady source has no shots: leave out {used}, or --steady")
    others = "cutoff", "fixed", "bounds", "compare", "noise", "background", "light_yield"
    if named and (used := flags(*of_shots, *others)):
        raise InputError(
            f"the slope method has no {used}; leave that out, or use the forward method"
        )
    if not _is_free(given["model"]) and given["bands"] is not None:
        raise InputError("--bands goes with --model free; give both")
    if _is_free(given["model"]) and (used := flags("laser_scaling", "cutoff") or named):
        raise InputError(f"--model free cannot have {used}; leave one out")
    if given["jitter_shape"] and given["jitter"] is None:
        raise InputError("--jitter-shape goes with --jitter; give both")
    if given["laser_spread"] is not None and not given["laser_scaling"]:
        raise InputError("--laser-spread goes with --laser-scaling; give both")
