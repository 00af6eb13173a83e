"""`bremsfit fit` and `bremsfit reverse`."""

import math
from pathlib import Path
from typing import Annotated, Any

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.options import assignments, interval, number, number_or_fit, option
from bremsfit.errors import InputError


def fit(
    data: options.Data,
    response: options.ResponseFile,
    calibration: options.CalibrationFile = None,
    gain: options.Gain = None,
    offset: options.Offset = None,
    shots: options.ShotCount = None,
    model: options.Model = "two-exponential",
    method: Annotated[str, option(about="Default: forward.", metavar="forward|slope")] = "forward",
    as_json: options.Json = False,
    plot: options.Plot = None,
    contour: Annotated[Path | None, option(about="Plot the T1-T2 contour.", metavar="FILE")] = None,
    compare: Annotated[
        bool, option("--compare", about="Test if a second or third component is needed.")
    ] = False,
    column: options.Column = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    threshold: options.Threshold = None,
    resolution: options.Resolution = None,
    gain_error: Annotated[float, option(about="One sigma, for the budget.", metavar="KEV")] = 0.0,
    offset_error: Annotated[float, option(about="Likewise.", metavar="KEV")] = 0.0,
    resolution_error: Annotated[float, option(about="Likewise.", metavar="FWHM")] = 0.0,
    noise: Annotated[float, option(about="Electronic noise, one sigma.", metavar="KEV")] = 0.0,
    saturation: options.Saturation = None,
    amplitude_range: Annotated[
        str | None, option("--range", about="Fit only these keV.", metavar="LOW,HIGH")
    ] = None,
    jitter: options.Jitter = None,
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
) -> None:
    """Fit the electron spectrum to a run."""
    check_outputs([*data, response, calibration, background, spectrum], figures=[plot, contour])
    table = bremsfit.Response.read(response)
    run = bremsfit.read(data, column=column, channel=channel, kind=kind, laser_column=laser_column)
    empty = (
        bremsfit.read(background, column=column, channel=channel, kind=kind) if background else None
    )
    if laser_range:
        if not isinstance(run, bremsfit.Shots):
            raise InputError(
                f"{run.source}: a histogram has no shots to select; leave out --laser-range"
            )
        low, high = interval(laser_range, "--laser-range")
        run = run.select(-math.inf if low is None else low, math.inf if high is None else high)
    settings: dict[str, Any] = {
        "method": method,
        "jitter": number_or_fit(jitter, "--jitter"),
        "cutoff": number_or_fit(cutoff, "--cutoff"),
    }
    result = bremsfit.fit(
        run,
        table,
        model=_shapes(model, spectrum),
        calibration=options.calibration_of(calibration, gain, offset, gain_error, offset_error),
        shots=shots,
        threshold=threshold,
        resolution=resolution,
        resolution_error=resolution_error,
        noise=noise,
        saturation=saturation,
        amplitude_range=interval(amplitude_range, "--range"),
        background=empty,
        background_shots=background_shots,
        fixed={name: number(text, "--fix") for name, text in assignments(fix, "--fix").items()},
        bounds={
            name: interval(text, "--bound") for name, text in assignments(bound, "--bound").items()
        },
        compare=compare,
        seed=seed,
        **settings,
    )
    say(f"{run.source}: {'; '.join(run.notes)}")
    if as_json:
        show_json(result.to_dict())
        warn(result.warnings)
    else:
        show(result)
    if plot:
        save_figure(result.plot(), plot)
    if contour:
        save_figure(result.plot_contour(), contour)


def _shapes(model: str, spectrum: Path | None) -> list[Any]:
    terms = [term.strip() for term in model.split("+")]
    if spectrum and terms == ["two-exponential"]:
        terms = ["table"]
    if ("table" in terms) != bool(spectrum):
        raise InputError("the model 'table' and --spectrum go together; give both")
    return [
        bremsfit.Shape.read(spectrum) if spectrum and term == "table" else term for term in terms
    ]


def reverse(
    data: options.Data,
    output: Annotated[
        Path, option("--output", "-o", about="The spectrum to write.", metavar="CSV")
    ],
    calibration: options.CalibrationFile = None,
    gain: options.Gain = None,
    offset: options.Offset = None,
    shots: options.ShotCount = None,
    threshold: Annotated[
        float, option(about="Shots below it count as empty.", metavar="KEV")
    ] = 0.0,
    bin_width: Annotated[float | None, option(about="Default: 256 bins.", metavar="KEV")] = None,
    saturation: options.Saturation = None,
    column: options.Column = None,
    channel: options.Channel = None,
    kind: options.Kind = None,
    plot: options.Plot = None,
) -> None:
    """Undo pile-up, with no model and no response."""
    check_outputs([*data, calibration], output, figures=[plot])
    spectrum = bremsfit.reverse_pile_up(
        bremsfit.read(data, column=column, channel=channel, kind=kind),
        shots=shots,
        threshold=threshold,
        bin_width=bin_width,
        calibration=options.calibration_of(calibration, gain, offset),
        saturation=saturation,
    )
    spectrum.to_csv(output)
    show(
        f"{output}: {len(spectrum.counts)} bins; {spectrum.mu:.4g} particles a shot above threshold"
    )
    warn(spectrum.warnings)
    if plot:
        save_figure(spectrum.plot(), plot)
