"""How an option is declared, as a field of a dataclass, and how given values are parsed."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bremsfit.errors import InputError
from bremsfit.options import parsers

# What can be fitted: shots that pile up in a crystal, a steady source, and a stack's signals.
SHOTS, STEADY, STACK = "shots", "steady", "stack"
COUNTER = SHOTS, STEADY


@dataclass(frozen=True)
class Option:
    """All that is known of one option.

    Attributes
    ----------
    parse
        Turns what the user typed, or a value that is parsed already, into the value.
    help, metavar, group
        What `--help` says of it, what it calls the value, and under which heading.
    doc
        What the library's documentation adds to the help.
    build
        Checks the value, and makes of it the object that the physics uses.
    flag
        Its name on the command line, if that is not its keyword.
    applies
        What it can be given for.
    slope, free, watch
        Whether it goes with the slope method, with --model free, and with `watch`.
    needs
        The option without which it means nothing.
    repeatable, file
        Whether its flag can be given several times, and whether its value may name a file.
    """

    parse: parsers.Parser
    help: str
    metavar: str = ""
    group: str = ""
    doc: str = ""
    build: Callable[[Any], Any] = lambda value: value
    flag: str = ""
    applies: tuple[str, ...] = (SHOTS, STEADY, STACK)
    slope: bool = True
    free: bool = True
    watch: bool = True
    needs: str = ""
    repeatable: bool = False
    file: bool = False


def option(default: Any, *arguments: Any, **keywords: Any) -> Any:
    """Declare a dataclass's field as an option, with the arguments of `Option`."""
    declaration = Option(*arguments, **keywords)
    return dataclasses.field(default_factory=lambda: default, metadata={"option": declaration})


def declared(model: Any) -> dict[str, Option]:
    """Return the options of a dataclass, by keyword. Each has its `flag`, with the dashes."""
    found = {f.name: f.metadata["option"] for f in dataclasses.fields(model) if f.metadata}
    return {
        name: dataclasses.replace(own, flag=f"--{own.flag or name}".replace("_", "-"))
        for name, own in found.items()
    }


def parsed(
    options: Mapping[str, Option],
    given: Mapping[str, Any],
    spelled: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Parse those of the given values that are for some options. None stands for not given.

    An error names an option as the user `spelled` it, or else by its keyword. If `spelled` is None,
    it names the flag.
    """
    values = {
        name: own.parse(given[name], own.flag if spelled is None else spelled.get(name, name))
        for name, own in options.items()
        if given.get(name) is not None
    }
    return {name: value for name, value in values.items() if value is not None}


def flags_of(options: Iterable[Option]) -> str:
    """List the flags of some options."""
    return ", ".join(own.flag for own in options)


def refuse_misplaced(used: Iterable[Option], instrument: str) -> None:
    """Refuse the options that do not apply to what is fitted."""
    if not (strangers := [own for own in used if instrument not in own.applies]):
        return
    flags = flags_of(strangers)
    if instrument == STACK:
        raise InputError(
            f"this response is for a stack, which has no {flags}; leave that out (--shot and "
            "--channels choose a stack's rows and columns)"
        )
    if strangers[0].applies == (STACK,):
        raise InputError(
            f"this response is for a crystal, and only a stack has {flags}; leave that out"
        )
    if instrument == STEADY:
        raise InputError(f"a steady source has no shots: leave out {flags}, or --steady")
    raise InputError("a live time is for a steady source; add --steady, or give --shots")
