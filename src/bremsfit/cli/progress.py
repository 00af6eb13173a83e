"""The progress of a simulation."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from bremsfit.cli.console import say

_LOG_SECONDS = 30


def _clock(seconds: float | None) -> str:
    return "?" if seconds is None else "{:.0f}:{:02.0f}".format(*divmod(round(seconds), 60))


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float | None], None]]:
    """Yield a reporter: a bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    started = logged = time.monotonic()
    columns = "simulating", BarColumn(), "{task.description}"
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("starting Geant4", total=None)

        def report(left: float | None) -> None:
            nonlocal logged
            spent = time.monotonic() - started
            text = f"{_clock(spent)} done, {_clock(left)} left"
            bar.update(
                task,
                description=text,
                completed=spent,
                total=None if left is None else spent + left,
            )
            if bar.disable and time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                say(f"simulating: {text}")

        yield report
