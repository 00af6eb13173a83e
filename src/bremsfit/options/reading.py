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
        None, parsers.word, "The column to read, from 1. Default: found.", "NAME|N", applies=COUNTER
    )
    channel: str | None = _file(
        None,
        parsers.word,
        "The instrument's channel, or the detector, spectrum or sheet. Default: the only one.",
        "NAME|N",
    )
    kind: str | None = _file(
        None, parsers.word, "What the file holds. Default: found.", "shots|histogram|traces|signals"
    )
    decimal: str | None = _file(
        None, parsers.word, "The decimal mark of a text file. Default: found.", "point|comma"
    )
    missing: str | None = _file(
        None,
        parsers.word,
        "What a shot with no amplitude is. Default: refused.",
        "skip|empty|saturated",
        applies=COUNTER,
    )
    gate: tuple[float, float] | None = _traces(
        None,
        parsers.window,
        "In ns, or in samples if there is no time. Default: found.",
        "START,END",
    )
    baseline: tuple[float, float] | None = _traces(
        None,
        parsers.window,
        "Where the zero is taken, likewise. Default: before the pulse.",
        "START,END",
    )
    polarity: str | None = _traces(
        None, parsers.word, "The pulses' sign. Default: found.", "positive|negative"
    )
    amplitude: str | None = _traces(
        None, parsers.word, "What is taken of a pulse. Default: charge.", "charge|height"
    )
    clip: float | None = _traces(
        None,
        parsers.number,
        "Where traces or pixels are clipped, in V or the file's unit. Default: found.",
        "LEVEL",
        applies=(*COUNTER, STACK),
    )
    pedestal: float | None = _traces(
        None,
        parsers.number,
        "What an empty shot gives, in the amplitudes' unit. Default: found.",
        "AMPLITUDE",
    )
    samples: int | None = _traces(
        None, parsers.whole, "The length of one trace. Default: the file's.", "N"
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
        None, parsers.micrometres, "The scanner's R. Default: the file's.", "UM"
    )
    sensitivity: float | None = _images(
        None, parsers.number, "The scanner's S. Default: the file's.", "S"
    )
    latitude: float | None = _images(
        None, parsers.number, "The scanner's L. Default: the file's.", "L"
    )
    scanner_factor: float | None = _images(
        None, parsers.number, "For .gel and linear scans: the scanner's h(V). Default: none.", "H"
    )
    laser_column: str | None = _file(
        None,
        parsers.word,
        "The column of the laser's energy. Default: found.",
        "NAME|N",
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
