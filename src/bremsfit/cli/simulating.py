"""`bremsfit setup` and `bremsfit simulate`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, warn
from bremsfit.cli.options import Force, Plot, duration, option, share
from bremsfit.cli.progress import progress_bar
from bremsfit.errors import BremsfitError
from bremsfit.files.outputs import FIGURE, MODEL, NEW_SETUP, RESPONSE, SIGNATURE, same_file, store

SetupFile = Annotated[Path, typer.Argument(metavar="SETUP.toml", help="The setup.")]


def setup(
    file: SetupFile,
    plot: Plot = None,
    gdml: Annotated[
        Path | None, option(about="Write the geometry as GDML.", metavar="FILE")
    ] = None,
    new: Annotated[bool, option("--new", about="Write a commented setup to start from.")] = False,
    force: Force = False,
) -> None:
    """Check a setup and draw it, or start a new one."""
    from bremsfit.setup.plausibility import gdml_notices
    from bremsfit.simulation.models import ask_geant4, check_model, measured

    if new:
        check_outputs([], force, (file, NEW_SETUP), (gdml, MODEL), (plot, FIGURE))
        store(file, resources.files("bremsfit").joinpath("new_setup.toml").read_bytes())
        say(f"wrote {file}; put in your own sizes")
    described = measured(bremsfit.Setup.read(file))
    check_outputs([file], force, (gdml, MODEL), (plot, FIGURE))
    notices = check_model(described)
    show(described)
    warn(notices)
    if plot:
        save_figure(described.plot(), plot)
    if gdml:
        store(gdml, f"{ask_geant4(described, 'to_gdml')}<!-- {SIGNATURE} -->\n".encode())
        say(f"wrote {gdml}")
        warn(list(gdml_notices(described.geometry)))


def simulate(
    file: Annotated[
        Path,
        typer.Argument(metavar="SETUP.toml", help="The setup, or a response that holds it."),
    ],
    output: Annotated[
        Path,
        option(
            "--output",
            "-o",
            about="The response to write. If it exists, the new histories are added to it.",
            metavar="R.h5",
        ),
    ],
    energies: Annotated[
        str | None,
        option(
            about="The particle energies to simulate (the nodes), in keV. 'default' and 'paper' "
            "name ready lists.",
            metavar="300,1000|paper",
        ),
    ] = None,
    precision: Annotated[
        float | None, share(about="Stop when each node has this relative error.")
    ] = None,
    seconds: Annotated[float | None, duration(about="Stop after this wall time.")] = None,
    histories: Annotated[
        int | None, option(about="Stop at this many histories for each node.")
    ] = None,
    workers: Annotated[
        int | None, option(about="The number of processes. Default: one for each core.")
    ] = None,
    seed: Annotated[
        int | None, option(about="The seed of the random numbers. Default: a new one.")
    ] = None,
    analog: Annotated[
        bool, option("--analog", about="Run plain Geant4, with no variance reduction.")
    ] = False,
    scheduler: Annotated[
        str | None, option(about="Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    physics: Annotated[str, option(about="The EM physics list. Default: standard.")] = "standard",
    geant4_data: Annotated[
        Path | None, option(about="The folder of the full Geant4 data sets.", metavar="FOLDER")
    ] = None,
    photons_from: Annotated[
        Path | None,
        option(
            about="Take the photons that leave the target from this response, if only the line of "
            "sight has changed. The default time is then 40 s.",
            metavar="OLD.h5",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Tabulate a setup's response with Geant4.

    With none of --precision, --seconds and --histories, it stops at 2 % or after two minutes.
    A stack's precision is that of each channel's signal, and by default 0.5 %.
    """
    from bremsfit.simulation.storage import holds_response

    if force or not (same_file(file, output) and holds_response(file)):
        check_outputs([file, photons_from], force, (output, RESPONSE))
    before = _stamp(output)
    try:
        with progress_bar() as progress:
            response = bremsfit.simulate(
                file,
                output,
                energies=energies,
                precision=precision,
                seconds=seconds,
                histories=histories,
                workers=workers,
                seed=seed,
                analog=analog,
                scheduler=scheduler,
                physics=physics,
                geant4_data=geant4_data,
                photons_from=photons_from,
                overwrite=force,
                progress=progress,
            )
    except KeyboardInterrupt:
        kept = f"; the same command carries on from {output}" if output.exists() else ""
        if force and _stamp(output) == before:
            kept = " before anything was saved"
        elif force:
            kept = f"; the same command without --force carries on from {output}"
        raise BremsfitError(f"interrupted{kept}") from None
    histories = 0 if response.histories is None else response.histories.sum()
    took = response.info["runs"][-1]["seconds"]
    show(f"{output}: {len(response.nodes)} nodes, {histories} histories, {took:.0f} s")
    warn(response.info["warnings"])


def _stamp(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None
