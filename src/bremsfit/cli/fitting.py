"""`bremsfit fit` and `bremsfit reverse`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.analysis import with_analysis
from bremsfit.cli.console import (
    COMMAND_LINE,
    check_outputs,
    save_figure,
    say,
    show,
    show_json,
    warn,
)
from bremsfit.cli.options import duration, energy, option
from bremsfit.cli.reading import Reading, with_reading
from bremsfit.files.outputs import FIGURE, REPORT, SINGLE_SPECTRUM
from bremsfit.measurement.run_files import files_in

if TYPE_CHECKING:
    from bremsfit.analysis import Analysis


@with_analysis
def fit(
    analysis: "Analysis",
    data: options.Data,
    method: Annotated[
        str,
        option(
            about="Through the likelihood, or the paper's slopes. Default: forward.",
            metavar="forward|slope|slope-paper",
        ),
    ] = "forward",
    as_json: options.Json = False,
    plot: options.Plot = None,
    contour: Annotated[Path | None, option(about="Plot the T1-T2 contour.", metavar="FILE")] = None,
    report: Annotated[
        Path | None, option(about="Write a page for the logbook.", metavar="F.html")
    ] = None,
    compare: Annotated[
        bool, option("--compare", about="Test if a second or third component is needed.")
    ] = False,
    steady: Annotated[
        bool, option("--steady", about="A source with no shots; numbers are per second.")
    ] = False,
    live_time: Annotated[float | None, duration(about="For --steady. Default: the file's.")] = None,
    background_live_time: Annotated[
        float | None, duration(about="The background's. Default: its file's.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit the electron spectrum to a run."""
    inputs = [*files_in(data), *analysis.files]
    check_outputs(inputs, force, (report, REPORT), (plot, FIGURE), (contour, FIGURE))
    run = analysis.read(data)
    own: dict[str, Any] = {
        "method": method,
        "steady": steady,
        "live_time": live_time,
        "background_live_time": background_live_time,
        "compare": compare or bool(report and method == "forward"),
    }
    if own["compare"]:
        say("fitting, and testing the number of components, which may take half a minute")
    result = bremsfit.fit(run, analysis.response, **analysis.options_for(run), **own)
    say(f"{run.source}: {'; '.join(run.notes)}")
    if as_json:
        show_json(result.to_dict())
        warn(result.warnings)
    else:
        show(result)
    if plot:
        save_figure(result.plot(), plot)
    if report:
        command = shlex.join(["bremsfit", *COMMAND_LINE])
        result.write_report(report, inputs=inputs, command=command, overwrite=force)
        say(f"wrote {report}")
    if contour:
        save_figure(result.plot_contour(), contour)


@with_reading
def reverse(
    reading: Reading,
    data: options.Data,
    output: Annotated[
        Path, option("--output", "-o", about="The spectrum to write.", metavar="CSV")
    ],
    calibration: options.CalibrationFile = None,
    gain: options.Gain = None,
    offset: options.Offset = None,
    shots: options.ShotCount = None,
    threshold: Annotated[float, energy(about="Shots below it count as empty.")] = 0.0,
    bin_width: Annotated[float | None, energy(about="Default: 256 bins.")] = None,
    saturation: options.Saturation = None,
    plot: options.Plot = None,
    force: options.Force = False,
) -> None:
    """Undo pile-up, with no model and no response."""
    from bremsfit.analysis import as_calibrated, calibration_of
    from bremsfit.measurement.reading import read_counts

    check_outputs([*files_in(data), calibration], force, (output, SINGLE_SPECTRUM), (plot, FIGURE))
    scale = calibration_of(
        bremsfit.Calibration.read(calibration) if calibration else None, gain, offset
    )
    spectrum = bremsfit.reverse_pile_up(
        read_counts(data, **as_calibrated(reading, scale)),
        shots=shots,
        threshold=threshold,
        bin_width=bin_width,
        calibration=scale,
        saturation=saturation,
    )
    spectrum.to_csv(output, overwrite=force)
    show(
        f"{output}: {len(spectrum.counts)} bins; {spectrum.mu:.4g} particles a shot above threshold"
    )
    warn(spectrum.warnings)
    if plot:
        save_figure(spectrum.plot(), plot)
