"""The options that `fit` and `watch` share."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.gathering import gathered_by
from bremsfit.cli.options import assignments, energy, interval, number_or_word, option
from bremsfit.cli.reading import Reading, as_calibrated, files_in, with_reading
from bremsfit.energies import in_keV
from bremsfit.errors import InputError

if TYPE_CHECKING:
    from bremsfit.measurement.data import Measurement

_OF_A_GATE = "baseline", "polarity", "pedestal", "amplitude"


@dataclass(frozen=True)
class Analysis:
    """The arguments of `bremsfit.read` and of `bremsfit.fit`, and the files behind them."""

    response: "bremsfit.Response"
    reading: dict[str, Any]
    fitting: dict[str, Any]
    laser_range: tuple[float, float] | None
    files: list[Path]
    background: Path | None

    def options_for(self, run: "Measurement | None" = None) -> dict[str, Any]:
        """Return the keywords of `fit`. A background has few pulses, so it takes the run's gate."""
        if not self.background:
            return self.fitting
        reading = self.reading | {"laser_column": None}
        if gate := getattr(run, "gate", None):
            reading |= {name: getattr(gate, name) for name in _OF_A_GATE}
            reading |= {"gate": (gate.start, gate.end)}
        blank = bremsfit.read(self.background, **reading)
        if gate and isinstance(blank, bremsfit.Shots) and blank.gate:
            blank = replace(blank, gate=replace(blank.gate, edge=gate.edge), warnings=())
        return self.fitting | {"background": blank}


@with_reading
def _gather(
    reading: Reading,
    response: options.ResponseFile,
    calibration: options.CalibrationFile = None,
    gain: options.Gain = None,
    offset: options.Offset = None,
    shots: options.ShotCount = None,
    model: options.Model = "two-exponential",
    threshold: options.Threshold = None,
    resolution: options.Resolution = None,
    gain_error: Annotated[float, energy(about="One sigma, for the budget.")] = 0.0,
    offset_error: Annotated[float, energy(about="Likewise.")] = 0.0,
    resolution_error: Annotated[float, option(about="Likewise.", metavar="FWHM")] = 0.0,
    noise: Annotated[float, energy(about="Electronic noise, one sigma.")] = 0.0,
    saturation: options.Saturation = None,
    amplitude_range: Annotated[
        str | None, option("--range", about="Fit only these keV.", metavar="LOW,HIGH")
    ] = None,
    jitter: options.Jitter = None,
    jitter_shape: Annotated[
        str | None, option(about="Default: gamma.", metavar="gamma|log-normal")
    ] = None,
    duds: Annotated[
        str | None, option(about="The share of shots that gave nothing.", metavar="S|fit")
    ] = None,
    spikes: Annotated[
        str | None, option(about="The share of shots far beyond the spectrum.", metavar="S|fit")
    ] = None,
    laser_scaling: Annotated[
        bool, option("--laser-scaling", about="Fit flux and T2 as powers of the laser's energy.")
    ] = False,
    laser_spread: Annotated[
        float | None, option(about="Its relative spread, if it was not recorded.", metavar="S")
    ] = None,
    compression: Annotated[
        str | None,
        option(about="The share of light lost at 4 MeV.", metavar="S|CSV|calibration"),
    ] = None,
    light_yield: Annotated[
        str | None, option(about="The crystal's light per keV.", metavar="NaI|CsI|CSV")
    ] = None,
    shot_range: Annotated[
        str | None, option(about="Keep these shots, counted from 1.", metavar="FIRST,LAST")
    ] = None,
    background: Annotated[
        Path | None, option(about="A run with no target.", metavar="DATA")
    ] = None,
    background_shots: Annotated[int | None, option(about="Its shots.", metavar="N")] = None,
    laser_range: Annotated[
        str | None, option(about="Keep shots with this laser energy.", metavar="LOW,HIGH")
    ] = None,
    laser_column: Annotated[str | None, option(about="The column of the laser energy.")] = None,
    spectrum: Annotated[
        Path | None, option(about="The electron spectrum of the model 'table'.", metavar="CSV")
    ] = None,
    cutoff: Annotated[
        str | None, option(about="Where the spectrum ends, or 'fit'.", metavar="KEV|fit")
    ] = None,
    fix: Annotated[list[str] | None, option(about="Fix a parameter.", metavar="T1=150")] = None,
    bound: Annotated[
        list[str] | None, option(about="Bound a parameter.", metavar="T2=500,3000")
    ] = None,
    seed: Annotated[int, option(about="For the p-values. Default: 0.")] = 0,
) -> Analysis:
    scale = options.calibration_of(calibration, gain, offset, gain_error, offset_error)
    fitting = {
        "model": _shapes(model, spectrum),
        "calibration": scale,
        "shots": shots,
        "threshold": threshold,
        "resolution": resolution,
        "resolution_error": resolution_error,
        "noise": noise,
        "saturation": saturation,
        "amplitude_range": interval(amplitude_range, "--range", in_keV),
        "background_shots": background_shots,
        "jitter": number_or_word(jitter),
        "jitter_shape": jitter_shape,
        "duds": number_or_word(duds),
        "spikes": number_or_word(spikes),
        "laser_scaling": laser_scaling,
        "laser_spread": laser_spread,
        "compression": number_or_word(compression),
        "light_yield": light_yield,
        "shot_range": interval(shot_range, "--shot-range"),
        "cutoff": number_or_word(cutoff),
        "fixed": {name: number_or_word(text) for name, text in assignments(fix, "--fix").items()},
        "bounds": {
            name: interval(text, "--bound", lambda side, _: number_or_word(side))
            for name, text in assignments(bound, "--bound").items()
        },
        "seed": seed,
    }
    low, high = interval(laser_range, "--laser-range")
    kept = -math.inf if low is None else low, math.inf if high is None else high
    if kept[0] > kept[1]:
        raise InputError("--laser-range: the low end must come first")
    blank = files_in([background] if background else [])
    curves = [Path(name) for name in (compression, light_yield) if name and Path(name).is_file()]
    return Analysis(
        bremsfit.Response.read(response),
        as_calibrated(reading, scale) | {"laser_column": laser_column},
        fitting,
        kept if laser_range else None,
        [path for path in (response, calibration, spectrum, *curves) if path] + blank,
        background,
    )


def _shapes(model: str, spectrum: Path | None) -> list[Any]:
    terms = [term.strip() for term in model.split("+")]
    if spectrum and terms == ["two-exponential"]:
        terms = ["table"]
    if ("table" in terms) != bool(spectrum):
        raise InputError("the model 'table' and --spectrum go together; give both")
    return [
        bremsfit.Shape.read(spectrum) if spectrum and term == "table" else term for term in terms
    ]


with_analysis = gathered_by(_gather, leading=6)
