"""`bremsfit fit` and `bremsfit reverse`."""

from pathlib import Path
from typing import Annotated, Any

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import (
    check_outputs,
    command_line,
    report_result,
    save_figure,
    say,
    show,
    show_json,
    warn,
)
from bremsfit.cli.gathering import FILE_OPTIONS, reading_of, with_flags
from bremsfit.cli.options import energy, option
from bremsfit.errors import InputError
from bremsfit.files.outputs import FIGURE, REPORT, SINGLE_SPECTRUM
from bremsfit.measurement.run_files import files_in
from bremsfit.options.declaration import parsed
from bremsfit.options.fitting import FIT_OPTIONS, SCALE_OPTIONS, FitOptions
from bremsfit.options.reading import READ_OPTIONS


@with_flags(READ_OPTIONS | FIT_OPTIONS)
def fit(
    given: dict[str, Any],
    data: options.Data,
    response: options.ResponseFile,
    as_json: options.Json = False,
    table: Annotated[
        Path | None, option("--output", "-o", about=options.TABLE_HELP, metavar="FILE")
    ] = None,
    plot: options.Plot = None,
    contour: Annotated[Path | None, option(about="Plot the T1-T2 contour.", metavar="FILE")] = None,
    curves: Annotated[
        Path | None,
        option(about="Write the figure's points and the covariance as CSV.", metavar="FOLDER"),
    ] = None,
    report: options.Report = None,
    force: options.Force = False,
) -> None:
    """Fit the spectrum to a run, or to each shot of a stack."""
    from bremsfit.analysis.inputs import Inputs
    from bremsfit.views.curve_files import check_folder
    from bremsfit.views.tables import kind_of

    inputs = Inputs.of(given | {"response": response}, flags=True)
    files = [*files_in(data), *inputs.files]
    figures = (plot, FIGURE), (contour, FIGURE)
    check_outputs(files, force, (table, kind_of(table)), (report, REPORT), *figures)
    if curves:
        check_folder(curves, force=force)
    run = inputs.read(data)
    keywords = inputs.keywords_for(run)
    several = isinstance(run, bremsfit.Signals) and len(keywords.get("shot") or run.names) > 1
    if several and (contour or curves):
        flag = "--contour" if contour else "--curves"
        raise InputError(f"{run.source}: {flag} is for one shot; name it with --shot")
    if report and not several and keywords.get("method", "forward") == "forward":
        keywords = keywords | {"compare": True}
    if keywords.get("compare"):
        say("fitting, and testing the number of components, which may take half a minute")
    result = bremsfit.fit(run, inputs.response, **keywords)
    say(f"{run.source}: {'; '.join(run.notes)}")
    report_result(result, as_json=as_json)
    if table:
        result.write_table(table, overwrite=force)
        say(f"wrote {table}")
    if plot:
        save_figure(result.plot(), plot)
    if report:
        result.write_report(report, inputs=files, command=command_line(), overwrite=force)
        say(f"wrote {report}")
    if contour and isinstance(result, bremsfit.FitResult):
        save_figure(result.plot_contour(), contour)
    if curves and isinstance(result, bremsfit.FitResult):
        result.write_curves(curves, overwrite=force)
        say(f"wrote {curves}")


@with_flags(FILE_OPTIONS | SCALE_OPTIONS)
def reverse(
    given: dict[str, Any],
    data: options.Data,
    output: Annotated[
        Path, option("--output", "-o", about="The spectrum to write.", metavar="CSV")
    ],
    threshold: Annotated[
        float, energy(about="Shots with a smaller amplitude count as empty.")
    ] = 0.0,
    bin_width: Annotated[
        float | None,
        energy(about="The width of the output's bins. Default: the width that gives 256 bins."),
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
) -> None:
    """Undo pile-up, with no model and no response."""
    from bremsfit.measurement.reading import read_counts

    settled = FitOptions.of(parsed(SCALE_OPTIONS, given))
    check_outputs(files_in(data), force, (output, SINGLE_SPECTRUM), (plot, FIGURE))
    spectrum = bremsfit.reverse_pile_up(
        read_counts(data, **reading_of(given).keywords(settled.calibration)),
        shots=settled.shots,
        threshold=threshold,
        bin_width=bin_width,
        calibration=settled.calibration,
        saturation=settled.saturation,
    )
    spectrum.to_csv(output, overwrite=force)
    show(f"{output}: {len(spectrum.counts)} bins; {spectrum.mu:.4g} counted particles per shot")
    warn(spectrum.warnings)
    if plot:
        save_figure(spectrum.plot(), plot)


@with_flags(FILE_OPTIONS | SCALE_OPTIONS)
def slopes(
    given: dict[str, Any],
    data: options.Data,
    window: Annotated[
        str, option("--range", about="The amplitudes to fit, in keV.", metavar="LOW,HIGH")
    ],
    threshold: Annotated[float, energy(about="Shots with a smaller amplitude count as empty.")],
    components: Annotated[int, option(about="The number of exponentials, 1 or 2. Default: 2.")] = 2,
    as_json: options.Json = False,
) -> None:
    """Fit the paper's slopes T' to a run, with no response."""
    from bremsfit.measurement.reading import read_counts

    scale = parsed(SCALE_OPTIONS, given)
    run = read_counts(data, **reading_of(given).keywords(FitOptions.of(scale).calibration))
    span = FIT_OPTIONS["amplitude_range"].parse(window, "--range")
    found = bremsfit.paper.fit_exponentials(
        run, span, threshold=threshold, components=components, **scale
    )
    if as_json:
        show_json(found.to_dict())
    else:
        show(repr(found))
