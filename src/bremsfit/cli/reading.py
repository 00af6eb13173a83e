"""The options of every command that reads a run."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bremsfit.cli import options
from bremsfit.cli.gathering import gathered_by
from bremsfit.cli.options import interval, number, option
from bremsfit.errors import InputError

if TYPE_CHECKING:
    from bremsfit.measurement.calibration.polynomial import Calibration

Reading = dict[str, Any]
_NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "\xb5s": 1e3, "\u03bcs": 1e3, "ms": 1e6, "s": 1e9}


def _gather(
    column: options.Column = None,
    channel: Annotated[
        str | None, option(about="The instrument's channel, or the detector, spectrum or sheet.")
    ] = None,
    kind: options.Kind = None,
    decimal: Annotated[
        str | None, option(about="The decimal mark of a text file.", metavar="point|comma")
    ] = None,
    missing: Annotated[
        str | None,
        option(about="What a shot with no amplitude is.", metavar="skip|empty|saturated"),
    ] = None,
    gate: Annotated[
        str | None, option(about="Traces: in ns, or in samples with no time.", metavar="START,END")
    ] = None,
    baseline: Annotated[
        str | None, option(about="Traces: where the zero is taken.", metavar="START,END")
    ] = None,
    polarity: Annotated[
        str | None, option(about="Traces: the pulses' sign.", metavar="positive|negative")
    ] = None,
    amplitude: Annotated[
        str | None, option(about="Traces. Default: charge.", metavar="charge|height")
    ] = None,
    clip: Annotated[
        float | None, option(about="Traces: the level at which they are clipped.", metavar="LEVEL")
    ] = None,
    pedestal: Annotated[
        float | None, option(about="Traces: what an empty shot gives.", metavar="AMPLITUDE")
    ] = None,
    samples: Annotated[
        int | None, option(about="Traces: the length of one, if it is not stated.", metavar="N")
    ] = None,
) -> Reading:
    """Return the keywords of `bremsfit.read`."""
    return locals() | {"gate": _window(gate, "--gate"), "baseline": _window(baseline, "--baseline")}


with_reading = gathered_by(_gather)


def _window(text: str | None, name: str) -> tuple[float, float] | None:
    if text is None:
        return None
    start, end = interval(text, name, _nanoseconds)
    if start is None or end is None:
        raise InputError(f"{name}: give both its start and its end, like -10,400 or -10ns,0.4us")
    return start, end


def _nanoseconds(text: str, name: str) -> float:
    unit = re.search(r"[pnu\xb5\u03bcm]?s$", text.strip())
    return (
        number(text.strip()[: unit.start()], name) * _NANOSECONDS[unit[0]]
        if unit
        else number(text, name)
    )


def as_calibrated(reading: Reading, calibration: "Calibration | None") -> Reading:
    """Read traces with the calibration's gate, unless the user gives another."""
    return reading | {"gate": reading["gate"] or (calibration.gate if calibration else None)}


def files_in(data: Iterable[Path]) -> list[Path]:
    """Return the files behind folders and wildcards, so that no output takes their place."""
    from bremsfit.measurement.run_files import files_of

    return [file for path in data for file in files_of([path])[0]]
