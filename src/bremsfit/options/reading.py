"""The options that say how a file is read."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.options import parsers
from bremsfit.options.declaration import COUNTER, SHOTS, STACK, declared, option

_file = partial(option, group="Reading a file")
_traces = partial(option, group="Reading traces", applies=COUNTER)
_images = partial(option, group="Reading scans and frames", applies=(STACK,))


def _laser_range(value: Any, name: str) -> tuple[float, float]:
    low, high = parsers.interval()(value, name)
    kept = -math.inf if low is None else low, math.inf if high is None else high
    if kept[0] > kept[1]:
        raise InputError(f"{name}: the low end must come first")
    return kept


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `bremsfit.read`, and the laser energies of the shots that are then kept."""

    column: str | None = _file(
        None,
        parsers.word,
        "The column to read: its name, or its number from 1. Default: chosen automatically.",
        "NAME|N",
        applies=COUNTER,
    )
    channel: str | None = _file(
        None,
        parsers.word,
        "The channel, detector, spectrum or sheet to read, if the file holds several.",
        "NAME|N",
    )
    kind: str | None = _file(
        None,
        parsers.word,
        "What the file holds. Default: recognised from its content.",
        "shots|histogram|traces|signals",
    )
    decimal: str | None = _file(
        None,
        parsers.word,
        "The decimal mark of a text file. Default: recognised from its numbers.",
        "point|comma",
    )
    missing: str | None = _file(
        None,
        parsers.word,
        "How to treat a shot that has no amplitude. Default: the file is refused.",
        "skip|empty|saturated",
        applies=COUNTER,
    )
    gate: tuple[float, float] | None = _traces(
        None,
        parsers.window,
        "The part of a trace that gives the amplitude, in ns, or in samples if the file has no "
        "time axis. Default: chosen from the mean pulse.",
        "START,END",
    )
    baseline: tuple[float, float] | None = _traces(
        None,
        parsers.window,
        "The part of a trace that gives its zero level, in the same unit as --gate. Default: "
        "before the pulse.",
        "START,END",
    )
    polarity: str | None = _traces(
        None,
        parsers.word,
        "The sign of the pulses. Default: that of the mean pulse.",
        "positive|negative",
    )
    amplitude: str | None = _traces(
        None,
        parsers.word,
        "Whether the amplitude is a pulse's charge or its height. Default: charge.",
        "charge|height",
    )
    clip: float | None = _traces(
        None,
        parsers.number,
        "The level at which traces or pixels saturate, in V or in the file's unit. Default: "
        "found in the data.",
        "LEVEL",
        applies=(*COUNTER, STACK),
    )
    pedestal: float | None = _traces(
        None,
        parsers.number,
        "The amplitude of an empty shot, which is subtracted from all shots. Default: measured "
        "from the empty shots.",
        "AMPLITUDE",
    )
    samples: int | None = _traces(
        None, parsers.whole, "The number of samples in one trace. Default: read from the file.", "N"
    )
    regions: PathLike | None = _images(
        None,
        parsers.file_or(),
        "Where each channel and the background are: a TOML file, or ImageJ's RoiSet.zip. "
        "Default: none.",
        "FILE",
    )
    rescans: bool | None = _images(
        None, parsers.switch, "The images are repeated scans of one shot.", watch=False
    )
    pixel_size: float | None = _images(
        None,
        parsers.micrometres,
        "The size of a scanned pixel, in um. Default: read from the file.",
        "UM",
    )
    sensitivity: float | None = _images(
        None,
        parsers.number,
        "The scanner's sensitivity setting S. Default: read from the file.",
        "S",
    )
    latitude: float | None = _images(
        None, parsers.number, "The scanner's latitude setting L. Default: read from the file.", "L"
    )
    scanner_factor: float | None = _images(
        None,
        parsers.number,
        "For .gel and linear scans: the scanner's calibration factor h(V) at the voltage of "
        "this scan. Default: none.",
        "H",
    )
    laser_column: str | None = _file(
        None,
        parsers.word,
        "The column of the laser's energy. Default: recognised by its name.",
        "NAME|N",
        applies=COUNTER,
    )
    laser_range: tuple[float, float] | None = option(
        None,
        _laser_range,
        "Keep only the shots whose laser energy is in this range, in the file's unit. Default: "
        "all.",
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
