"""The `bremsfit` command: its subcommands, and what becomes of their errors."""

from collections.abc import Callable
from typing import Annotated

import typer

from bremsfit._version import __version__
from bremsfit.cli import (
    campaigns,
    demo,
    fitting,
    measuring,
    planning,
    responses,
    simulating,
    watching,
)
from bremsfit.cli.console import COMMAND_LINE, say, silence
from bremsfit.cli.help_groups import GroupedCommand
from bremsfit.errors import BremsfitError, InputError
from bremsfit.files.inputs import forget_read

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(demo.demo, simulating.setup, planning.design, simulating.simulate),
    *(measuring.read, measuring.calibrate),
    *(
        fitting.fit,
        campaigns.campaign,
        fitting.reverse,
        fitting.slopes,
        planning.plan,
        planning.draw,
    ),
    *(watching.watch, watching.replay),
)
for _command in _COMMANDS:
    app.command(cls=GroupedCommand)(_command)
app.add_typer(responses.app, name="response")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Fast-electron temperatures from scintillator amplitudes. Start with `bremsfit demo`."""
    if version or context.invoked_subcommand is None:
        print(f"bremsfit {__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    COMMAND_LINE[:] = arguments
    forget_read()
    try:
        return int(app(arguments, prog_name="bremsfit", standalone_mode=False, obj=run) or 0)
    except BremsfitError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, typer.Abort):
        return 1
    except BrokenPipeError:
        silence()
        return 1
    except (OSError, MemoryError) as error:
        say(f"error: {error or 'out of memory'}")
        return 1
    except Exception as error:
        # Typer does not export the class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        say(f"error: {error.format_message().rstrip('.')}; see --help")
        return 2
