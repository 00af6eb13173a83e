"""`Gate`: how the traces of a run became amplitudes."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.notices import Notice

Window: TypeAlias = tuple[float, float]
# Two gates of charge are the same if their ends differ by under this share of their length.
_ALIKE = 0.02


@dataclass(frozen=True, eq=False)
class Examples:
    """The mean pulse and some traces, less their baselines, for a figure."""

    times: Floats
    mean: Floats
    traces: Floats


@dataclass(frozen=True)
class Gate:
    """How the traces of a run became amplitudes. Times are on the traces' own axis.

    Attributes
    ----------
    amplitude, polarity
        "charge" is the integral from `start` to `end`, and "height" the mean there. Pulses of
        either polarity give positive amplitudes.
    baseline
        The start and the end of what is averaged for each trace's zero.
    edge
        Where the mean pulse reaches half its height, if the run has pulses.
    pedestal
        The amplitude of an empty shot, which was subtracted from every amplitude.
    time_unit, trace_unit
        "ns", or "samples" if the file has no time axis; and "V", or "" if it names no unit.
    examples
        The mean pulse and some traces, for `Shots.plot`. A gate from a file does not have them.
    """

    amplitude: str
    polarity: str
    start: float
    end: float
    baseline: Window
    edge: float | None = None
    pedestal: float = 0.0
    time_unit: str = "samples"
    trace_unit: str = ""
    examples: Examples | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        first, last = map(float, self.baseline)
        object.__setattr__(self, "baseline", (first, last))
        times = self.start, self.end, first, last, self.edge or 0, self.pedestal
        if not all(map(math.isfinite, times)) or not self.start < self.end:
            raise InputError("a gate needs a start and a later end")
        if self.amplitude not in ("charge", "height") or self.time_unit not in ("ns", "samples"):
            raise InputError("a gate takes the 'charge' or the 'height', in 'ns' or 'samples'")

    @property
    def unit(self) -> str:
        """The unit of the amplitudes."""
        own = self.trace_unit or "units"
        return f"{own} x {self.time_unit}" if self.amplitude == "charge" else own

    def __str__(self) -> str:
        return (
            f"the {self.amplitude} of {self.polarity} pulses from {self.start:.6g} to "
            f"{self.end:.6g} {self.time_unit}, in {self.unit}"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, for JSON or TOML."""
        return {name: value for name, value in vars(self).items() if name != "examples"}


def compare_gates(own: Gate | None, other: Gate | None, source: str, what: str) -> list[Notice]:
    """Refuse amplitudes that are another quantity than `what` had, and warn of another gate."""
    if own is None and other is None:
        return []
    if own is None or other is None:
        made, not_made = (source, what) if own else (what, source)
        finding = f"{made} comes from traces ({own or other}), and {not_made} does not"
        return [
            Notice("gate-unknown", finding, "check that their amplitudes are the same quantity")
        ]
    if (own.amplitude, own.unit) != (other.amplitude, other.unit):
        raise InputError(
            f"{source}: it gives {own}, but {what} has {other}; record and read both alike"
        )
    edges = (own.edge, other.edge) if own.edge is not None and other.edge is not None else (0, 0)
    starts = own.start - edges[0], other.start - edges[1]
    late = abs(own.end - edges[0] - other.end + edges[1])
    length = other.end - other.start
    slack = _ALIKE * length if own.amplitude == "charge" else max(length, other.end - edges[1]) / 4
    if late > slack or (abs(starts[0] - starts[1]) > slack and max(starts) > -slack):
        finding = (
            f"{source} is read with another gate than {what} ({own.start:.6g} to {own.end:.6g}, "
            f"not {other.start + edges[0] - edges[1]:.6g} to {other.end + edges[0] - edges[1]:.6g} "
            f"{own.time_unit}), so its keV are wrong"
        )
        return [Notice("gate-differs", finding, "read both with one gate")]
    return []
