"""Flags that come from the options of reading and fitting."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from bremsfit.cli.options import option
from bremsfit.options import parsers
from bremsfit.options.declaration import Option, parsed
from bremsfit.options.reading import READ_OPTIONS, ReadOptions

Result = TypeVar("Result")
Command = Callable[..., Result]


def _parameter(name: str, own: Option) -> inspect.Parameter:
    """Declare a flag that takes text, which the option's own parser then reads."""
    kind = bool if own.parse is parsers.switch else list[str] if own.repeatable else str
    flag = option(own.flag, about=own.help, metavar=own.metavar or None)
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def with_flags(
    options: Mapping[str, Option], gather: Callable[[dict[str, Any]], Any] = dict
) -> Callable[[Command[Result]], Command[Result]]:
    """Give a command a flag for each option. Their values, gathered, are its first argument."""

    def decorate(command: Command[Result]) -> Command[Result]:
        @functools.wraps(command)
        def wrapped(**given: Any) -> Result:
            return command(gather({name: given.pop(name) for name in options}), **given)

        own = list(inspect.signature(command).parameters.values())[1:]
        listed = [each.replace(kind=each.KEYWORD_ONLY) for each in own]
        listed += [_parameter(name, each) for name, each in options.items()]
        wrapped.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {each.name: each.annotation for each in listed}
        return wrapped

    return decorate


# The flags of a command that reads a file and has no use for the laser's energy.
FILE_OPTIONS = {name: own for name, own in READ_OPTIONS.items() if not name.startswith("laser")}


def reading_of(given: Mapping[str, Any]) -> ReadOptions:
    """Parse the flags that say how a file is read."""
    return ReadOptions(**parsed(READ_OPTIONS, given))


with_reading = with_flags(FILE_OPTIONS, lambda given: reading_of(given).keywords())
Reading = dict[str, Any]
