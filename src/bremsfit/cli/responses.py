"""`bremsfit response`: show, export and import."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.help_groups import GroupedCommand
from bremsfit.cli.options import Force, Json, Plot, Resolution, Threshold, option
from bremsfit.errors import InputError
from bremsfit.files.outputs import FIGURE, RESPONSE, RESPONSE_TABLE, SLOPES
from bremsfit.options import parsers
from bremsfit.setup.units import in_keV

app = typer.Typer(help="Show, export or import a response.", rich_markup_mode=None)
File = Annotated[Path, typer.Argument(metavar="R.h5", help="The response.")]
Output = Annotated[Path, option("--output", "-o", about="The file to write.", metavar="FILE")]


@app.command("show", cls=GroupedCommand)
def summarise(file: File, plot: Plot = None, as_json: Json = False, force: Force = False) -> None:
    """Summarise a response, and draw it."""
    from bremsfit.views.response import all_notices, response_json, response_text

    check_outputs([file], force, (plot, FIGURE))
    response = bremsfit.Response.read(file)
    if as_json:
        show_json(response_json(response))
    else:
        show(response_text(response))
        warn(all_notices(response))
    if plot:
        save_figure(response.plot(), plot)


@app.command(cls=GroupedCommand)
def export(
    file: File,
    output: Output,
    bands: Annotated[
        str | None,
        option(about="Sum the table into bands with these edges, in keV.", metavar="100,200,400"),
    ] = None,
    photons: Annotated[
        bool, option("--photons", about="Write the photons per sr that leave the target.")
    ] = False,
    slopes: Annotated[
        str | None,
        option(
            about="Write the paper's curve T'(T) for this window of amplitudes, in keV.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write a response, its photons or its slopes as CSV."""
    if slopes is not None:
        return _export_slopes(file, output, slopes, force, alone=bands is None and not photons)
    # Whether the file is an earlier export is settled by the table, which takes no time.
    check_outputs([file], True, (output, RESPONSE_TABLE))
    edges = None if bands is None else [in_keV(edge, "--bands") for edge in bands.split(",")]
    bremsfit.Response.read(file).to_csv(output, edges=edges, photons=photons, overwrite=force)
    say(f"wrote {output}")


def _export_slopes(file: Path, output: Path, window: str, force: bool, *, alone: bool) -> None:
    from bremsfit.response.slopes import slope_curve

    low, high = parsers.interval(parsers.energy)(window, "--slopes")
    check_outputs([file], force, (output, SLOPES))
    response = bremsfit.Response.read(file)
    if not (alone and isinstance(response, bremsfit.Response)) or None in (low, high):
        raise InputError(
            "--slopes needs a crystal's response and both ends of a window, like 500,4000, and "
            "goes without --bands and --photons"
        )
    slope_curve(response, (low, high)).to_csv(output, overwrite=force)
    say(f"wrote {output}")


@app.command("import", cls=GroupedCommand)
def take_in(
    file: Annotated[Path, typer.Argument(metavar="R.csv", help="The table to import.")],
    output: Output,
    setup: Annotated[
        Path | None,
        option(
            about="Take the threshold and the resolution from this setup.", metavar="SETUP.toml"
        ),
    ] = None,
    threshold: Threshold = None,
    resolution: Resolution = None,
    force: Force = False,
) -> None:
    """Turn a CSV table from any program into a response."""
    from bremsfit.datasets.counter.run import settle_readout
    from bremsfit.options.fitting import FitOptions

    check_outputs([file, setup], force, (output, RESPONSE))
    response = bremsfit.Response.from_csv(file, threshold=threshold, resolution=resolution)
    if setup:
        described = bremsfit.Setup.read(setup)
        if described.channels:
            raise InputError(
                f"{setup}: it has a stack, but this table is a crystal's; name its setup"
            )
        response = replace(
            response,
            threshold=described.threshold if threshold is None else threshold,
            resolution=described.resolution if resolution is None else resolution,
            info={**response.info, "setup": described.text, "setup_name": setup.name},
        )
    warnings = settle_readout(
        response, FitOptions.of({"threshold": threshold, "resolution": resolution})
    )[2]
    response.write(output, overwrite=force)
    show(
        f"{output}: {len(response.electron_energies)} nodes, {len(response.deposit_edges) - 1} bins"
    )
    warn(warnings)
