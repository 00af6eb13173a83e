"""What all commands share: printing, checking their outputs, and being stopped."""

import contextlib
import errno
import json
import os
import re
import shlex
import signal
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from threading import Event
from typing import Any

from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import files_read

COMMAND_LINE: list[str] = []


def printable(text: str) -> str:
    """Keep a file's own text from steering the terminal, or from failing to encode."""
    safe = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = sys.stdout.encoding or "utf-8"
    return safe.encode(encoding, "replace").decode(encoding)


def say(line: str) -> None:
    """Print one line to standard error, which keeps standard output for results."""
    print(printable(line.replace("\n", " ")), file=sys.stderr, flush=True)


def show(text: object) -> None:
    """Print a result."""
    print(printable(str(text)), flush=True)


def show_json(content: object, *, indent: int | None = 2) -> None:
    """Print a result as JSON."""
    print(json.dumps(content, indent=indent, allow_nan=False), flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings to standard error."""
    for warning in warnings:
        say(f"WARNING: {warning}")


def report_result(result: Any, *, as_json: bool) -> None:
    """Print a fit's table, or its JSON with the warnings on standard error."""
    if as_json:
        show_json(result.to_dict())
        warn(result.warnings)
    else:
        show(result)


def command_line() -> str:
    """Return the command that is running, as it could be typed again."""
    return shlex.join(["bremsfit", *COMMAND_LINE])


def check_outputs(
    inputs: Iterable[Path | None], force: bool, *wanted: tuple[Path | None, outputs.Kind]
) -> None:
    """Apply the rule for outputs to all of a command's, before any work."""
    named = [(path, kind) for path, kind in wanted if path]
    sources = [*filter(None, inputs), *files_read()]
    for index, (path, kind) in enumerate(named):
        if kind is outputs.FIGURE:
            from bremsfit.files.figures import image_format

            image_format(path)
        outputs.check(path, kind, force=force, inputs=sources)
        if any(outputs.same_file(path, other) for other, _ in named[:index]):
            raise InputError(f"{path}: two outputs have this name; give each its own")


def stop_signals() -> list[signal.Signals]:
    """Return what stops a command as Ctrl-C does: a batch system, or a connection that closes."""
    # On Windows, a console that is closed sends SIGBREAK.
    hang_up = getattr(signal, "SIGHUP", getattr(signal, "SIGBREAK", None))
    heard = hang_up and signal.getsignal(hang_up) != signal.SIG_IGN  # `nohup` ignores it.
    return [signal.SIGTERM, *([hang_up] if hang_up and heard else [])]


def silence() -> None:
    """Send what is still printed nowhere, once nobody is there to read it."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            os.dup2(nowhere, stream.fileno())


@contextlib.contextmanager
def despite_a_lost_terminal(stop: Event) -> Iterator[None]:
    """Ask the command to stop if its terminal or its pipe has gone, perhaps before its signal."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EIO, errno.EPIPE):
            raise
        silence()
        stop.set()


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure and say so."""
    from bremsfit.files.figures import save

    save(figure, path)
    say(f"wrote {path}")
