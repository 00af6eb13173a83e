"""Checks of single options. Each returns the value that the physics uses."""

import math
from typing import Any, Literal

from bremsfit.errors import InputError, require_positive
from bremsfit.measurement.calibration.nonlinearity import Compression

_METHODS = "forward", "slope", "slope-paper"
# An afterglow that keeps more than this from one shot to the next is a steady offset.
SLOWEST_DECAY = 0.95


def method(word: str) -> str:
    """Take the name of a method."""
    if word not in _METHODS:
        raise InputError(f"unknown method {word!r}; use 'forward', 'slope' or 'slope-paper'")
    return word


def jitter_shape(word: str) -> str:
    """Take the law of the jitter, with or without its hyphen."""
    if (law := word.lower().replace("-", "")) not in ("gamma", "lognormal"):
        raise InputError(f"unknown jitter shape {law!r}; use 'gamma' or 'log-normal'")
    return "gamma" if law == "gamma" else "log-normal"


def compression(given: Any) -> Compression | Literal["calibration"]:
    """Make the curve of a compression, unless the calibration's lines are to give it."""
    from_lines = isinstance(given, str) and given == "calibration"
    return "calibration" if from_lines else Compression.of(given)


def afterglow(given: tuple[float | str, ...]) -> tuple[float, float] | Literal["fit"]:
    """Turn the shares in the next shot and in the one after it into a share and its decay."""
    if given == ("fit",):
        return "fit"
    shares = [share for share in given if not isinstance(share, str) and 0 <= share < 1]
    first, second = [*shares, 0.0, 0.0][:2]
    if len(shares) < len(given) or len(given) > 2 or second > SLOWEST_DECAY * first:
        raise InputError(
            "--afterglow takes fit, or a share such as 3%, or that and a smaller share for the "
            "shot after the next, such as 3%,1%"
        )
    return first, second and second / first


def amplitude_range(sides: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    """Take a range of amplitudes, which may be open at either end."""
    for side in sides:
        require_positive("range", None if side == math.inf else side, zero=True)
    return sides


def shot_range(sides: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    """Take the first and the last shot, either of which may be left out."""
    ends = [end for end in sides if end is not None]
    if any(not 1 <= end < 1e15 or end != int(end) for end in ends) or ends != sorted(ends):
        raise InputError("--shot-range takes the first and the last shot, from 1, like 1,5000")
    return sides


def signal_errors(errors: tuple[float, ...]) -> tuple[float, ...]:
    """Take relative errors."""
    for error in errors:
        require_positive("signal error", error, zero=True, below=1, example="5% or 0.05")
    return errors


def delays(times: tuple[float, ...]) -> tuple[float, ...]:
    """Take seconds, up to the ten days for which the fading of plates is known roughly."""
    for seconds in times:
        require_positive("delay in seconds", seconds, zero=True, below=864_000, example="30min")
    return times


def positive(name: str, **bounds: Any) -> Any:
    """Return a `build` that refuses what `require_positive` does."""

    def checked(value: float) -> float:
        require_positive(name, value, **bounds)
        return value

    return checked


def read(kind: Any) -> Any:
    """Return a `build` that takes an object of a class, or reads one from its file."""
    return lambda given: given if isinstance(given, kind) else kind.read(given)
