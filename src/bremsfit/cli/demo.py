"""`bremsfit demo`: the other commands, run in turn on a bundled setup."""

import contextlib
import io
import json
import shlex
import threading
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import say, show
from bremsfit.cli.options import Port, option
from bremsfit.errors import InputError
from bremsfit.files.outputs import store

_HEADING = "# The commands of bremsfit's demo. All its data are simulated.\n"
_NODES = (
    "70,100,130,170,220,280,350,430,530,650,800,1000,1250,1600,2000,2500,3200,4000,5000,6300,8000,"
    "10000,12500,16000,20000,25000,31500"
)
_STEPS = (
    "setup setup.toml --plot setup.png",
    f"simulate setup.toml -o response.h5 --energies {_NODES} --seconds {{seconds:g}}",
    "response show response.h5 --plot response.png > response.txt",
    "fit shots.csv -r response.h5 --jitter 0 --plot forward.png --report report.html "
    "--json > forward.json",
    "fit shots.csv -r response.h5 --method slope --plot slope.png --json > slope.json",
)
_SCAN = "shot.img --regions regions.toml"
_OF_A_STACK = (
    "setup stack.toml --plot stack.png",
    "simulate stack.toml -o stack.h5 --seconds {seconds:g}",
    f"read {_SCAN} --plot regions.png > signals.txt",
    f"fit {_SCAN} -r stack.h5 --model exponential --signal-error 5% --delay 30min --plot fit.png "
    "--report report.html --json > forward.json",
)
# The files that each demo starts from, and where they are in the package.
_FILES = {"setup.toml": "demo.toml", "shots.csv": "demo_shots.csv"}
_STACK_FILES = {
    n: f"stack_demo/{n}" for n in ("stack.toml", "regions.toml", "shot.img", "shot.inf")
}
_REPLAY = "replay shots.csv -o live.csv --rate 500 &"
_WATCH = "watch live.csv -r response.h5 --jitter 0 -o live.json"


def demo(
    context: typer.Context,
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="[DIR]",
            help="The folder for the files. Default: bremsfit-demo.",
            show_default=False,
        ),
    ] = Path("bremsfit-demo"),
    seconds: Annotated[
        float, option(about="The time to simulate for. Default: 50.", metavar="SECONDS")
    ] = 50.0,
    live: Annotated[
        bool,
        option("--live", about="After the fit, replay the shots and show them on the live page."),
    ] = False,
    stack: Annotated[
        bool,
        option(
            "--stack", about="Show a stack of image plates and its scan, in place of a counter."
        ),
    ] = False,
    port: Port = None,
) -> None:
    """Simulate a built-in setup, and fit simulated data with it."""
    run = context.obj  # What runs a command line.
    if stack and live:
        raise InputError("--live replays the shots of a counter; leave out --stack or --live")
    steps = [step.format(seconds=seconds) for step in (_OF_A_STACK if stack else _STEPS)]
    files = _STACK_FILES if stack else _FILES
    if live:
        steps[-2:] = [_REPLAY, _WATCH + ("" if port is None else f" --port {port}")]
    _claim(
        folder,
        {word for step in steps for word in step.split() if Path(word).suffix[1:2].isalpha()}
        | {*files},
    )
    with contextlib.chdir(folder):
        store(
            "commands.sh", "".join([_HEADING, *(f"bremsfit {step}\n" for step in steps)]).encode()
        )
        for name, bundled in files.items():
            store(name, resources.files("bremsfit").joinpath(bundled).read_bytes())
        for step in steps:
            say(f"$ bremsfit {step}")
            if step == _REPLAY:
                for name in ("live.csv", "live.json"):
                    Path(name).unlink(missing_ok=True)
                threading.Thread(target=run, args=(step.split()[:-1],), daemon=True).start()
                continue
            command, _, target = step.partition(" > ")
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed) if target else contextlib.nullcontext():
                if status := run(shlex.split(command)):
                    raise typer.Exit(status)
            if target:
                store(target, printed.getvalue().encode())
        fits = ("live",) if live else ("forward",) if stack else ("forward", "slope")
        show(f"\n{_comparison('shot.inf' if stack else 'shots.csv', fits)}\n")
    if stack:
        show("The scan is simulated, through a separate response. The errors are one sigma.")
    else:
        show(
            "The shots are simulated, by a separate run of plain Geant4. The errors are one sigma."
        )
    show(f"The files, and the commands that made them, are in {folder}.")


def _claim(folder: Path, names: set[str]) -> None:
    """Make the folder, unless the demo would replace files that are not its own."""
    script = folder / "commands.sh"
    if not (script.is_file() and script.read_bytes().startswith(_HEADING.encode())):
        for name in sorted({*names, script.name}):
            if (folder / name).exists():
                raise InputError(f"{folder / name}: the demo would replace it; name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made ({error.strerror}); name another folder"
        ) from None


def _comparison(data: str, names: tuple[str, ...]) -> str:
    """Lay some fits beside the truth, which a line of the data gives."""
    from bremsfit.files.text_tables import aligned
    from bremsfit.modeling.estimate import short, texts

    title = next(line for line in Path(data).read_text().split("\n") if "T1=" in line)
    truth = dict(word.split("=") for word in title.split() if "=" in word)
    fits = [
        json.loads(Path(f"{name}.json").read_text())["parameters"]
        for name in names
        if Path(f"{name}.json").exists()
    ]
    rows = [
        ["", "truth", "forward fit", "its 95 % interval", *["slope method"][: len(fits) - 1], ""]
    ]
    for name in [name for name in ("T1", "T2", "N1", "N2") if fits and name in truth]:
        cells = [" ".join(texts(bremsfit.Estimate(**fit[name]))) for fit in fits]
        ends = (fits[0][name][end] for end in ("low95", "high95"))
        cells.insert(1, " to ".join("?" if end is None else short(end) for end in ends))
        rows.append([name, short(float(truth[name])), *cells, fits[0][name]["unit"]])
    return aligned(rows, "<><<<<")
