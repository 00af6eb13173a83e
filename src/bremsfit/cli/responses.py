"""`bremsfit response`: show, export and import."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.options import Force, Json, Plot, Resolution, Threshold, option
from bremsfit.files.outputs import FIGURE, RESPONSE, RESPONSE_TABLE
from bremsfit.setup.units import in_keV

app = typer.Typer(help="Show, export or import a response.", rich_markup_mode=None)
File = Annotated[Path, typer.Argument(metavar="R.h5")]
Output = Annotated[Path, option("--output", "-o", about="The file to write.", metavar="FILE")]
_FACTS = ("setup_name", "imported_from", "method", "physics", "data", "geant4", "bremsfit")


@app.command("show")
def summarise(file: File, plot: Plot = None, as_json: Json = False, force: Force = False) -> None:
    """Print a summary, and plot the map, single nodes and T'(T)."""
    from bremsfit.files.text_tables import aligned

    check_outputs([file], force, (plot, FIGURE))
    response = bremsfit.Response.read(file)
    info, nodes = response.info, response.electron_energies
    values, errors = (table[:, 0] for table in response.bands([100, 1e7]))
    histories = [None] * len(nodes) if response.histories is None else response.histories.tolist()
    if as_json:
        table = {"electron_keV": nodes.tolist(), "histories": histories}
        table |= {"probability_above_100_keV": values.tolist(), "error": errors.tolist()}
        readout = {key: getattr(response, key) for key in ("particle", "threshold", "resolution")}
        show_json({**info, **readout, **table})
    else:
        facts = [[key.replace("_", " "), str(info[key])] for key in _FACTS if key in info]
        facts.append(
            [
                "threshold",
                "not given" if response.threshold is None else f"{response.threshold:g} keV",
            ]
        )
        fwhm = response.resolution
        facts.append(
            ["resolution", "not given" if fwhm is None else f"{100 * fwhm:.3g} % at 662 keV"]
        )
        if "cuts" in info:
            facts.append(["cut", f"{info['cut_mm']:g} mm, with fluorescence"])
        facts += [["stated error", variation.stated] for variation in response.variations]
        facts += [
            ["run", "{date}, {seconds:g} s, seed {seed}".format(**run)]
            for run in info.get("runs", [])
        ]
        rows = [[f"{response.particle} keV", "deposit > 100 keV", "error", "histories"]]
        for node, value, error, count in zip(nodes, values, errors, histories, strict=True):
            relative = (
                f"{100 * error / value:.1f} %" if value else f"< {error:.1e}" if error else "-"
            )
            rows.append([f"{node:g}", f"{value:.3e}", relative, str(count or "-")])
        show(f"{aligned(facts, '<<')}\n\n{aligned(rows, '>')}")
        warn(dict.fromkeys([*info.get("warnings", []), *response.notices(response.threshold)]))
    if plot:
        save_figure(response.plot(), plot)


@app.command()
def export(
    file: File,
    output: Output,
    bands: Annotated[
        str | None, option(about="Sum into bands with these edges.", metavar="100,200,400")
    ] = None,
    force: Force = False,
) -> None:
    """Write the table as CSV."""
    # Whether the file is an earlier export is settled by the table, which takes no time.
    check_outputs([file], True, (output, RESPONSE_TABLE))
    edges = None if bands is None else [in_keV(edge, "--bands") for edge in bands.split(",")]
    bremsfit.Response.read(file).to_csv(output, edges=edges, overwrite=force)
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
    from bremsfit.inference.run import Instrument, settle_readout

    check_outputs([file, setup], force, (output, RESPONSE))
    response = bremsfit.Response.from_csv(file, threshold=threshold, resolution=resolution)
    if setup:
        described = bremsfit.Setup.read(setup)
        response = replace(
            response,
            threshold=described.threshold if threshold is None else threshold,
            resolution=described.resolution if resolution is None else resolution,
            info={**response.info, "setup": described.text, "setup_name": setup.name},
        )
    warnings = settle_readout(response, Instrument(threshold, resolution))[2]
    response.write(output, overwrite=force)
    show(
        f"{output}: {len(response.electron_energies)} nodes, {len(response.deposit_edges) - 1} bins"
    )
    warn(warnings)
