"""`bremsfit watch` for a stack."""

import json
from collections.abc import Callable
from threading import Event
from typing import Any

import bremsfit
from bremsfit.cli.console import despite_a_lost_terminal, say, show, warn
from bremsfit.errors import InputError
from bremsfit.live.stack_session import StackSession

_POLL_SECONDS = 0.02


def follow_stack(
    session: StackSession, stop: Event, save: Callable[[dict[str, Any]], None], *, as_json: bool
) -> None:
    """Print a line for each shot that is fitted until the user stops; then save all of them."""
    said: set[str] = set()

    def report() -> None:
        runs = [json.loads(text) for text in session.fitted]
        warnings = dict.fromkeys([*(w for run in runs for w in run["warnings"]), *session.notices])
        with despite_a_lost_terminal(stop):
            for run in runs:
                show(json.dumps(run) if as_json else _line(run))
            warn(warning for warning in warnings if warning not in said)
        said.update(warnings)

    while not stop.is_set():
        if session.step():
            report()
        stop.wait(0 if session.behind else _POLL_SECONDS)
    if session.behind:
        say(f"fitting the {session.behind} shots that are left")
    final = session.finish(report)
    session.fitted = []
    report()
    if not final:
        raise InputError(f"{session.state['source']}: no shot was fitted; check what writes it")
    save(final)


def _line(run: dict[str, Any]) -> str:
    values = (f"{name} = {bremsfit.Estimate(**entry)}" for name, entry in run["parameters"].items())
    return f"shot {run['name']}: {', '.join(values)}{'' if run['valid'] else '; NOT VALID'}"
