"""The time axis of traces: from the settings that a file states, or from a list of times."""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import LONGEST_SAMPLE_SECONDS

_SAMPLE = r"(?:sampl(?:e|ing)|samp)"
_STEP = (
    rf"dt|delta ?[tx]|spacing|(?:(?:wf|time|t|x) ?)?(?:inc|incr|increment)|{_SAMPLE} ?time"
    rf"|(?:{_SAMPLE}|time|t|x|horiz|horizontal) ?(?:interval|period|step|spacing|resolution)"
)
_RATE = rf"fs|srate|{_SAMPLE} ?(?:rate|freq|frequency)"
_START = r"t ?0|x ?(?:org|origin|zero)|(?:time|t) ?start|start ?time|wf start offset|horiz offset"
_TIME_UNIT, _RATE_UNIT = r"[pnuμµm]?s|sec|seconds?", r"[kmg]?(?:hz|sa?/s|sps)"
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
# A step with no unit is in seconds if it is under this. Nothing says what a larger one is in.
_LONGEST_BARE_STEP = 1e-3
# A time may be off by a few samples, or by 1 % of the trace, as those of a DRS4 chip are.
_SLACK_SAMPLES, _SLACK_SHARE = 3, 0.01


class Axis(NamedTuple):
    """The time of a trace's first sample, and between two, in ns. A step of 0 is unknown."""

    start: float = 0.0
    step: float = 0.0

    @property
    def is_fast(self) -> bool:
        """Whether entries this close in time are samples, and cannot be shots."""
        return 0 < self.step <= 1e9 * LONGEST_SAMPLE_SECONDS


NO_AXIS = Axis()


def stated_axis(settings: Iterable[str]) -> Axis:
    """Return the axis that a file's settings give, under the names that programs write.

    Examples
    --------
    >>> stated_axis(["# Sample rate: 250 MS/s", "t0_us = -0.5"])
    Axis(start=-500.0, step=4.0)
    """
    if not (text := "\n".join(line[:500] for line in settings).lower().replace("_", " ")):
        return NO_AXIS
    common = re.search(rf"\b(?:x|time|horizontal) ?units?\W+({_TIME_UNIT})\b", text)
    usual = Name.of(common[1]).seconds if common else None
    step, unit = _setting(text, _STEP, _TIME_UNIT)
    step *= 1e9 * (Name.of(unit).seconds or usual or step < _LONGEST_BARE_STEP)
    if not step > 0:
        rate, unit = _setting(text, _RATE, _RATE_UNIT)
        rate *= _PREFIXES.get(unit[:1], 1)
        step = 1e9 / rate if rate * LONGEST_SAMPLE_SECONDS > 1 else 0.0
    start, unit = _setting(text, _START, _TIME_UNIT)
    start *= 1e9 * (Name.of(unit).seconds or usual or 1)
    # A start that is over a second from the trigger is a clock's reading.
    return Axis(start if abs(start) < 1e9 else 0.0, step) if step else NO_AXIS


def _setting(text: str, names: str, units: str) -> tuple[float, str]:
    """Return the number and the unit of "dt (ns): 4" or "dt = 4 ns", or else 0 and nothing."""
    found = re.search(
        rf"""(?:^\W*|[,;\t/]\ *"?|\d\w*\ +)  # A name starts a line or a cell, or follows a value.
        (?-x:{names}) (?:[ ,]*[(\[]?({units})[)\]]?)? [ \t:=,;"]+
        (?:ch\d:)?  # Siglent names the channel here.
        ([+-]?\d+ (?:\.\d*|,\d+(?=e|\ ?(?:{units}|$)))? (?:e[+-]?\d\d?\d?)?) (?![\d:/.-])
        (?:[ \t,;"]*({units})\b)?""",
        text,
        re.MULTILINE | re.VERBOSE,
    )
    return (float(found[2].replace(",", ".")), found[3] or found[1] or "") if found else (0.0, "")


def axis_of(times: Floats, name: Name, stated: Axis) -> Axis:
    """Return the axis of a trace with these times. They go before what the file states.

    The settings tell the unit of times that have none, and the step of rows that are only numbered.
    """
    if len(times) < 2 or not (abs(times) < 1e30).all():
        return stated
    start, step = float(times[0]), float(times[-1] - times[0]) / (len(times) - 1)
    if not step > 0:
        return stated
    agreeing = [
        ns for ns in (1e9, 1e6, 1e3, 1, 1e-3) if math.isclose(ns * step, stated.step, rel_tol=0.02)
    ]
    numbered = step == 1 or (step == round(step) and not agreeing)
    if stated.step and numbered and name.seconds in (None, 1):
        return Axis(stated.start * (start >= 0) + start * stated.step, step * stated.step)
    size = 1e9 * (name.seconds or 0) or max(agreeing, default=1e9 * (step < _LONGEST_BARE_STEP))
    return Axis(size * start, size * step)


def require_even(
    times: Floats, first: Floats, place: Callable[[int], str], before: int = 0
) -> None:
    """Refuse times, by (trace, sample), that do not rise evenly and as the `first` trace's do.

    `place` names where a sample is in the file, which has some samples `before` these. Times that
    repeat were saved with too few digits, and tell only whether they fall.
    """
    if len(first) < 2 or not times.size:
        return
    step, steps = (first[-1] - first[0]) / (len(first) - 1), np.diff(times)
    astray = abs(times - times[:, :1] - step * np.arange(len(first))).max(axis=1)
    astray = astray > step * (_SLACK_SAMPLES + _SLACK_SHARE * len(first))
    for row in np.flatnonzero((astray & steps.all(axis=1)) | (steps < 0).any(axis=1))[:1].tolist():
        at = int(np.nanargmax(abs(steps[row] - step)))
        raise InputError(
            f"{place(before + row * len(first) + at + 1)}: the time is uneven, and goes from "
            f"{times[row, at]:.9g} to {times[row, at + 1]:.9g} inside a trace of {len(first)} "
            "samples; save traces of one length with even steps, or give their length with "
            "--samples"
        )
