"""`bremsfit campaign`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import (
    COMMAND_LINE,
    check_outputs,
    save_figure,
    say,
    show,
    show_json,
    warn,
)
from bremsfit.cli.options import option
from bremsfit.files.outputs import CAMPAIGN_TABLE, FIGURE, REPORT


def campaign(
    file: Annotated[Path, typer.Argument(metavar="CAMPAIGN.toml")],
    as_json: options.Json = False,
    table: Annotated[
        Path | None,
        option("--output", "-o", "--csv", about="Write a row for each run.", metavar="CSV"),
    ] = None,
    plot: options.Plot = None,
    report: Annotated[
        Path | None, option(about="Write a page for the logbook.", metavar="F.html")
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit several runs or detectors together, with shared parameters or as a scan."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    from bremsfit.campaign.result import record_of

    runs = bremsfit.Campaign.read(file)
    check_outputs(runs.inputs, force, (table, CAMPAIGN_TABLE), (plot, FIGURE), (report, REPORT))
    columns = "fitting", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=len(runs))
        result = runs.fit(progress=lambda: bar.advance(task))
    for name, notes in zip(record_of(result).names, record_of(result).notes, strict=True):
        say(f"{name}: {'; '.join(notes)}")
    if as_json:
        show_json(result.to_dict())
        warn(result.warnings)
    else:
        show(result)
    if table:
        result.to_csv(table, overwrite=force)
        say(f"wrote {table}")
    if plot:
        save_figure(result.plot(), plot)
    if report:
        result.write_report(
            report, command=shlex.join(["bremsfit", *COMMAND_LINE]), overwrite=force
        )
        say(f"wrote {report}")
