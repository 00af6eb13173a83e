"""The options that say how a file is read."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from bremsfit.errors import InputError
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.options import parsers
from bremsfit.options.declaration import COUNTER, SHOTS, declared, option

_FILE, _TRACES = "Reading a file", "Reading traces"


def _laser_range(value: Any, name: str) -> tuple[float, float]:
    low, high = parsers.interval()(value, name)
    kept = -math.inf if low is None else low, math.inf if high is None else high
    if kept[0] > kept[1]:
        raise InputError(f"{name}: the low end must come first")
    return kept


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `bremsfit.read`, and the laser energies of the shots that are then kept."""

    column: str | None = option(
        None,
        parsers.word,
        "The column to read, from 1. Default: found.",
        "NAME|N",
        _FILE,
        applies=COUNTER,
    )
    channel: str | None = option(
        None,
        parsers.word,
        "The instrument's channel, or the detector, spectrum or sheet. Default: the only one.",
        "NAME|N",
        _FILE,
    )
    kind: str | None = option(
        None,
        parsers.word,
        "What the file holds. Default: found.",
        "shots|histogram|traces|signals",
        _FILE,
    )
    decimal: str | None = option(
        None, parsers.word, "The decimal mark of a text file. Default: found.", "point|comma", _FILE
    )
    missing: str | None = option(
        None,
        parsers.word,
        "What a shot with no amplitude is. Default: refused.",
        "skip|empty|saturated",
        _FILE,
        applies=COUNTER,
    )
    gate: tuple[float, float] | None = option(
        None,
        parsers.window,
        "In ns, or in samples if there is no time. Default: found.",
        "START,END",
        _TRACES,
        applies=COUNTER,
    )
    baseline: tuple[float, float] | None = option(
        None,
        parsers.window,
        "Where the zero is taken, likewise. Default: before the pulse.",
        "START,END",
        _TRACES,
        applies=COUNTER,
    )
    polarity: str | None = option(
        None,
        parsers.word,
        "The pulses' sign. Default: found.",
        "positive|negative",
        _TRACES,
        applies=COUNTER,
    )
    amplitude: str | None = option(
        None,
        parsers.word,
        "What is taken of a pulse. Default: charge.",
        "charge|height",
        _TRACES,
        applies=COUNTER,
    )
    clip: float | None = option(
        None,
        parsers.number,
        "Where traces are clipped, in V or the file's unit. Default: found.",
        "LEVEL",
        _TRACES,
        applies=COUNTER,
    )
    pedestal: float | None = option(
        None,
        parsers.number,
        "What an empty shot gives, in the amplitudes' unit. Default: found.",
        "AMPLITUDE",
        _TRACES,
        applies=COUNTER,
    )
    samples: int | None = option(
        None,
        parsers.whole,
        "The length of one trace. Default: the file's.",
        "N",
        _TRACES,
        applies=COUNTER,
    )
    laser_column: str | None = option(
        None,
        parsers.word,
        "The column of the laser's energy. Default: found.",
        "NAME|N",
        _FILE,
        applies=COUNTER,
    )
    laser_range: tuple[float, float] | None = option(
        None,
        _laser_range,
        "Keep shots with this laser energy, in the file's unit. Default: all.",
        "LOW,HIGH",
        "Shots",
        applies=(SHOTS,),
    )

    def keywords(self, calibration: Calibration | None = None) -> dict[str, Any]:
        """Return those of `read`. Traces take a calibration's gate, unless another is given."""
        found = asdict(self) | {"gate": self.gate or (calibration.gate if calibration else None)}
        del found["laser_range"]
        return found


READ_OPTIONS = declared(ReadOptions)
