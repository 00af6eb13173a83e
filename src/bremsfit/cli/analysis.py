"""The options that `fit` and `watch` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bremsfit.cli import options
from bremsfit.cli.gathering import gathered_by
from bremsfit.cli.options import energy, option, share
from bremsfit.cli.reading import Reading, with_reading

if TYPE_CHECKING:
    from bremsfit.analysis import Analysis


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
    gain_error: Annotated[float, energy(about="One sigma of --gain. Default: 0.")] = 0.0,
    offset_error: Annotated[float, energy(about="One sigma of --offset. Default: 0.")] = 0.0,
    resolution_error: Annotated[
        float, share(about="One sigma. Default: the calibration's, or the setup's.", metavar="FWHM")
    ] = 0.0,
    noise: Annotated[
        float, energy(about="Electronic noise, one sigma. Default: the calibration's, or 0.")
    ] = 0.0,
    saturation: options.Saturation = None,
    amplitude_range: Annotated[
        str | None,
        option(
            "--range",
            about="Fit only these keV. Default: all above the threshold.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    jitter: options.Jitter = None,
    jitter_shape: Annotated[
        str | None, option(about="The law of --jitter. Default: gamma.", metavar="gamma|log-normal")
    ] = None,
    duds: Annotated[
        str | None,
        option(about="The share of shots that gave nothing. Default: none.", metavar="S|fit"),
    ] = None,
    spikes: Annotated[
        str | None,
        option(about="The share of shots far beyond the spectrum. Default: none.", metavar="S|fit"),
    ] = None,
    laser_scaling: Annotated[
        bool, option("--laser-scaling", about="Fit flux and T2 as powers of the laser's energy.")
    ] = False,
    laser_spread: Annotated[
        float | None, share(about="Relative spread of the laser's energy. Default: as recorded.")
    ] = None,
    compression: Annotated[
        str | None,
        option(
            about="The share of light lost at 4 MeV. Default: none.", metavar="S|CSV|calibration"
        ),
    ] = None,
    light_yield: Annotated[
        str | None,
        option(about="The crystal's light per keV. Default: proportional.", metavar="NaI|CsI|CSV"),
    ] = None,
    shot_range: Annotated[
        str | None,
        option(about="Keep these shots, counted from 1. Default: all.", metavar="FIRST,LAST"),
    ] = None,
    background: Annotated[
        Path | None, option(about="A run with no target. Default: none.", metavar="DATA")
    ] = None,
    background_shots: Annotated[
        int | None, option(about="The background's shots. Default: its rows.", metavar="N")
    ] = None,
    laser_range: Annotated[
        str | None,
        option(
            about="Keep shots with this laser energy, in the file's unit. Default: all.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    laser_column: Annotated[
        str | None,
        option(about="The column of the laser's energy. Default: found.", metavar="NAME|N"),
    ] = None,
    spectrum: Annotated[
        Path | None, option(about="The electron spectrum of the model 'table'.", metavar="CSV")
    ] = None,
    cutoff: Annotated[
        str | None, option(about="Where the spectrum ends. Default: nowhere.", metavar="KEV|fit")
    ] = None,
    fix: Annotated[
        list[str] | None,
        option(about="Fix a parameter, in keV or electrons a shot; repeatable.", metavar="T1=150"),
    ] = None,
    bound: Annotated[
        list[str] | None, option(about="Bound a parameter; repeatable.", metavar="T2=500,3000")
    ] = None,
    bands: Annotated[
        str | None,
        option(
            about="For --model free: their number, or their edges in keV. Default: what the data "
            "resolve.",
            metavar="N|E1,E2,...",
        ),
    ] = None,
    seed: Annotated[int, option(about="For the p-values. Default: 0.", metavar="N")] = 0,
) -> "Analysis":
    given = dict(locals())
    from bremsfit.analysis import Analysis

    given["range"] = given.pop("amplitude_range")
    return Analysis.of(given.pop("reading") | given, dashes="--")


with_analysis = gathered_by(_gather, leading=6)
