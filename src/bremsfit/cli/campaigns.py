"""`bremsfit campaign`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import check_outputs, command_line, report_result, save_figure, say
from bremsfit.cli.options import option
from bremsfit.files.outputs import FIGURE, REPORT


def campaign(
    file: Annotated[
        Path, typer.Argument(metavar="CAMPAIGN.toml", help="The file that lists the runs.")
    ],
    as_json: options.Json = False,
    table: Annotated[
        Path | None,
        option("--output", "-o", "--csv", about=options.TABLE_HELP, metavar="FILE"),
    ] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    force: options.Force = False,
) -> None:
    """Fit several runs or detectors together, with shared parameters or as a scan."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    from bremsfit.analysis.campaign.description import read_runs
    from bremsfit.library.fitting import fit_runs
    from bremsfit.views.tables import kind_of

    runs = read_runs(file)
    check_outputs(runs.inputs, force, (table, kind_of(table)), (plot, FIGURE), (report, REPORT))
    columns = "fitting", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=len(runs.members))
        result = bremsfit.CampaignResult.of(fit_runs(runs, lambda: bar.advance(task)))
    for member in runs.members:
        say(f"{member.name}: {'; '.join(member.notes)}")
    report_result(result, as_json=as_json)
    if table:
        result.write_table(table, overwrite=force)
        say(f"wrote {table}")
    if plot:
        save_figure(result.plot(), plot)
    if report:
        result.write_report(report, command=command_line(), overwrite=force)
        say(f"wrote {report}")
