"""`bremsfit watch` and `bremsfit replay`."""

import contextlib
import itertools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bremsfit
from bremsfit.cli import options, planning
from bremsfit.cli.console import (
    check_outputs,
    despite_a_lost_terminal,
    printable,
    say,
    show,
    show_json,
    stop_signals,
    warn,
)
from bremsfit.cli.gathering import with_flags
from bremsfit.cli.options import energy, frequency, option, share
from bremsfit.errors import InputError, require_positive
from bremsfit.files.outputs import RESULT, SIMULATED_SHOTS, store
from bremsfit.options.fitting import FIT_OPTIONS
from bremsfit.options.reading import READ_OPTIONS

if TYPE_CHECKING:
    from bremsfit.live.session import Session
    from bremsfit.live.stack_session import StackSession

_POLL_SECONDS = 0.02
_LOG_SECONDS = 5.0


@with_flags({name: own for name, own in (READ_OPTIONS | FIT_OPTIONS).items() if own.watch})
def watch(
    given: dict[str, Any],
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A growing file or folder, or - for standard input."),
    ],
    response: options.ResponseFile,
    as_json: Annotated[
        bool, option("--json", about="Print one JSON object for each update.")
    ] = False,
    output: Annotated[
        Path | None,
        option(
            "--output",
            "-o",
            about="The file for the final result. Default: bremsfit-result.json, with a "
            "number added if that name is taken.",
            metavar="F.json",
        ),
    ] = None,
    precision: Annotated[
        float, share(about="The relative error that you want for the hot temperature. Default: 5%.")
    ] = 0.05,
    window: Annotated[
        int,
        option(
            about="The number of latest shots that are fitted alone, to show a drift. "
            "Default: 5000."
        ),
    ] = 5000,
    laser_rate: Annotated[
        float | None,
        frequency(
            about="The laser's repetition rate. It gives the number of shots of a self-triggered "
            "run from the run's duration. Default: none."
        ),
    ] = None,
    every_shot: Annotated[
        bool, option("--every-shot", about="The digitiser's list has a row for every shot.")
    ] = False,
    host: Annotated[
        str, option(about="The address at which the page is served. Default: 127.0.0.1.")
    ] = "127.0.0.1",
    port: options.Port = None,
    no_page: Annotated[bool, option("--no-page", about="Serve no page.")] = False,
    force: options.Force = False,
) -> None:
    """Fit a growing run, or each new shot of a stack, with a live page.

    Ctrl-C prints and saves the final result.
    """
    from bremsfit.analysis.inputs import Inputs
    from bremsfit.live.feed import Counting
    from bremsfit.live.growing import GrowingRun
    from bremsfit.live.restart import Earlier, as_saved
    from bremsfit.live.session import Session
    from bremsfit.measurement.choices import Choices
    from bremsfit.measurement.following.follower import Follower

    inputs = Inputs.of(given | {"response": response}, flags=True)
    require_positive("precision", precision, below=1, example="0.05 for 5 %")
    require_positive("window", window)
    require_positive("laser rate", laser_rate)
    last, output = (output, output) if output else _default_names(data)
    if data.resolve() in (output.resolve(), output.resolve().parent):
        raise InputError(f"{output}: the result must not go among the data; choose another place")
    check_outputs([data, *inputs.files], force, (output, RESULT))
    choices, earlier = Choices(**inputs.read_keywords), Earlier(last, data, output)

    def save(result: dict[str, Any]) -> None:
        if kept := earlier.save(result):
            say(f"the result that {output} held is kept as {kept}")
        say(f"wrote {output}")

    if isinstance(inputs.response, bremsfit.StackResponse):
        from bremsfit.cli.watching_stack import follow_stack
        from bremsfit.live.stack_session import StackSession
        from bremsfit.measurement.following.stack_files import StackFollower

        if laser_rate or every_shot or str(data) == "-":
            raise InputError(
                "a stack is watched in a folder or a file, with no --laser-rate and no --every-shot"
            )
        stack = StackSession(StackFollower(data, choices), inputs.request(), earlier)
        with (
            _stop_signal() as stop,
            contextlib.nullcontext() if no_page else _page(stack, host, port),
        ):
            follow_stack(stack, stop, save, as_json=as_json)
        return
    follower = Follower(data, choices, earlier.files)
    run = GrowingRun(inputs.request())
    counting = Counting(laser_rate, every_shot, inputs.reading.laser_range)
    with (
        _stop_signal() as stop,
        contextlib.closing(Session(follower, run, counting, window, precision, earlier)) as session,
        contextlib.nullcontext() if no_page else _page(session, host, port),
    ):
        with despite_a_lost_terminal(stop), _display(session, as_json) as update:
            lists = len(earlier.files) + 1
            while not stop.is_set() and not follower.ended:
                if session.step():
                    update()
                    # A restart must find the rotated lists even if this process is killed.
                    if session.result and len(marks := follower.bookmarks) > lists:
                        lists = len(marks)
                        save(_as_dict(session) | as_saved(marks))
                stop.wait(_POLL_SECONDS)
        result = session.finish()
    if result is None:
        warn(session.notices)
        too_few = f"{data}: its {run.shots} shots have too few counts to fit; take more"
        raise InputError(run.hindrance if run.shots and run.hindrance else too_few)
    save(final := _as_dict(session, curves=True) | as_saved(follower.bookmarks))
    if as_json:
        show_json(final, indent=None)
    else:
        show(bremsfit.FitResult.of(result))
        warn(session.notices)


def _default_names(data: Path) -> tuple[Path, Path]:
    """Return the last of the default names that is taken, if any is, and the first that is free."""
    from bremsfit.live.restart import numbered

    first = Path(".." if data.resolve() == Path.cwd() else ".") / "bremsfit-result.json"
    pairs = itertools.pairwise(itertools.chain([first], numbered(first)))
    return next(pair for pair in pairs if not pair[1].exists())


def _as_dict(session: "Session", *, curves: bool = False) -> dict[str, Any]:
    assert session.result
    own = {key: session.state[key] for key in ("warnings", "notices", "bad_lines")}
    return bremsfit.FitResult.of(session.result).to_dict(curves=curves) | own


@contextlib.contextmanager
def _stop_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a flag, so that it cannot fall between reading and counting a shot."""
    stop = threading.Event()
    earlier = {
        name: signal.signal(name, lambda *_: stop.set())
        for name in (signal.SIGINT, *stop_signals())
    }
    try:
        yield stop
    finally:
        for name, handler in earlier.items():
            signal.signal(name, handler)


@contextlib.contextmanager
def _page(session: "Session | StackSession", host: str, port: int | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            from bremsfit.live.server import serving

            say(f"live page: {stack.enter_context(serving(lambda: session.state, host, port))}")
        except ModuleNotFoundError:
            warn(["there is no live page without the extra bremsfit[live]; install it"])
        yield


def _summary(session: "Session") -> list[str]:
    state = session.state
    if not session.result:
        doing = "fitting" if state["fitting"] else "too few counts for a fit"
        doing = "waiting for the file" if state["status"] == "waiting" else doing
        return [f"{state['source']}: {state['shots']} shots, {doing}", *state["warnings"]]
    from bremsfit.files.text_tables import aligned
    from bremsfit.views.summary import heading, result_rows

    lines = [
        heading(session.result),
        aligned(result_rows(session.result), "<><<"),
        *state["advice"],
    ]
    if state["older"]:
        lines += [f"This fit is older than the data, which now have {state['shots']} shots."]
    elif state["full_fit_shots"] < state["shots"]:
        lines += [f"The p-value and the warnings date from shot {state['full_fit_shots']}."]
    lines += [f"NO NEW DATA for {state['idle_seconds']} s"] if state["status"] == "stopped" else []
    return [*lines, *(f"WARNING: {warning}" for warning in state["warnings"])]


@contextlib.contextmanager
def _display(session: "Session", as_json: bool) -> Iterator[Callable[[], None]]:
    """Yield what shows an update: a line of JSON, a live table, or now and then a plain one."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    last: Any = None
    logged = -_LOG_SECONDS
    on_terminal = sys.stdout.isatty() and not as_json

    def update() -> None:
        nonlocal last, logged
        if on_terminal:
            live.update(Text(printable("\n".join(_summary(session)))))
        elif as_json and session.result:
            if last != (last := _as_dict(session)):
                show_json(last, indent=None)
        elif time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            (say if as_json else show)("\n".join(_summary(session)))

    live = Live(console=Console(), transient=True, refresh_per_second=5)
    with live if on_terminal else contextlib.nullcontext():
        yield update


def replay(
    output: Annotated[
        Path,
        option(
            "--output", "-o", about="The file to write, or - for standard output.", metavar="FILE"
        ),
    ],
    data: Annotated[
        Path | None,
        typer.Argument(metavar="[DATA]", help="A recorded list of shots.", show_default=False),
    ] = None,
    rate: Annotated[
        float, frequency(about="The number of shots per second. Default: 1000.")
    ] = 1000.0,
    response: Annotated[
        Path | None,
        option(
            "--response", "-r", about="Simulate the run from this response instead.", metavar="R.h5"
        ),
    ] = None,
    cold: Annotated[
        float | None,
        energy(
            "--T1",
            "--t1",
            about="With --response: the temperature of the cold component, or of the only one.",
        ),
    ] = None,
    hot: planning.Hot = None,
    ratio: planning.Ratio = None,
    mu: planning.Mu = 0.5,
    shots: planning.Count = 20_000,
    seed: planning.Seed = None,
    column: options.Column = None,
    kind: options.Kind = None,
    force: options.Force = False,
) -> None:
    """Write a recorded or simulated run at a laser's pace."""
    from bremsfit.measurement.choices import Choices
    from bremsfit.measurement.replay import csv_lines, pace, recorded
    from bremsfit.response.table import read_crystal_response

    require_positive("rate", rate)
    piped = str(output) == "-"
    check_outputs([data, response], force, (None if piped else output, SIMULATED_SHOTS))
    if data and not response:
        pieces = recorded(data, Choices(column, kind))
    elif response and cold is not None and not data:
        table = read_crystal_response(response)
        run, truth = bremsfit.draw_shots(
            table, cold, hot, ratio=ratio, mu=mu, shots=shots, seed=seed
        )
        pieces = csv_lines(run, truth)
    else:
        raise InputError("give either a recorded list, or --response with --T1 and --T2")
    if not piped:
        store(output, b"")  # A new file, so that what is linked to the old one stays.
    with contextlib.nullcontext(sys.stdout.buffer) if piped else output.open("wb") as out:
        say(f"{output}: {pace(pieces, out, rate)} shots replayed")
