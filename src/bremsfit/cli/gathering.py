"""Options that several commands share, gathered into one value."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def gathered_by(
    gather: Callable[..., Any], *, leading: int = 0
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Give a command the options of `gather`, whose result reaches it as its first argument.

    The help lists the `leading` ones before the command's own, and the others after.
    """
    shared = inspect.signature(gather).parameters

    def decorate(command: Callable[..., Result]) -> Callable[..., Result]:
        @functools.wraps(command)
        def wrapped(**given: Any) -> Result:
            return command(gather(**{name: given.pop(name) for name in shared}), **given)

        own, first = list(inspect.signature(command).parameters.values())[1:], list(shared.values())
        ordered = *first[:leading], *own, *first[leading:]
        listed = [each.replace(kind=each.KEYWORD_ONLY) for each in ordered]
        wrapped.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {each.name: each.annotation for each in listed}
        return wrapped

    return decorate
