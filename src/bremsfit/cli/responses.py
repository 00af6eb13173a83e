"""`bremsfit response`: show, export and import."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.options import Force, Json, Plot, Resolution, Threshold, option
from bremsfit.errors import InputError
from bremsfit.files.outputs import FIGURE, RESPONSE, RESPONSE_TABLE
from bremsfit.setup.units import in_keV

app = typer.Typer(help="Show, export or import a response.", rich_markup_mode=None)
File = Annotated[Path, typer.Argument(metavar="R.h5")]
Output = Annotated[Path, option("--output", "-o", about="The file to write.", metavar="FILE")]


@app.command("show")
def summarise(file: File, plot: Plot = None, as_json: Json = False, force: Force = False) -> None:
    """Print a summary, and plot the map, single nodes and T'(T); or a stack's channels."""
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


@app.command()
def export(
    file: File,
    output: Output,
    bands: Annotated[
        str | None, option(about="Sum into bands with these edges.", metavar="100,200,400")
    ] = None,
    photons: Annotated[
        bool, option("--photons", about="Write the photons per sr that leave the target.")
    ] = False,
    force: Force = False,
) -> None:
    """Write the table as CSV."""
    # Whether the file is an earlier export is settled by the table, which takes no time.
    check_outputs([file], True, (output, RESPONSE_TABLE))
    edges = None if bands is None else [in_keV(edge, "--bands") for edge in bands.split(",")]
    bremsfit.Response.read(file).to_csv(output, edges=edges, photons=photons, overwrite=force)
    say(f"wrote {output}")


@app.command("import")
def take_in(
    file: Annotated[Path, typer.Argument(metavar="R.csv")],
    output: Output,
    setup: Annotated[
        Path | None, option(about="Take the threshold and the resolution from this setup.")
    ] = None,
    threshold: Threshold = None,
    resolution: Resolution = None,
    force: Force = False,
) -> None:
    """Make a response of a CSV table from any program."""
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
