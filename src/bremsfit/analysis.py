"""The options of the `fit` command, turned into the keywords of `read` and of `fit`."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import bremsfit
from bremsfit.errors import InputError, suggestion
from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.reading import read_counts
from bremsfit.measurement.run_files import files_in
from bremsfit.options import parsers
from bremsfit.response.table import Response, read_crystal_response

Loaded = TypeVar("Loaded")


def _all(parse: parsers.Parser, names: str) -> dict[str, parsers.Parser]:
    return dict.fromkeys(names.split(), parse)


def _bands(value: Any, name: str) -> int | list[float]:
    if isinstance(value, list | tuple):
        return [parsers.energy(edge, name) for edge in value]
    return _bands(value.split(","), name) if "," in str(value) else parsers.whole(value, name)


_READING = {
    **_all(parsers.word, "column channel kind decimal missing polarity amplitude laser_column"),
    **_all(parsers.window, "gate baseline"),
    **_all(parsers.number, "clip pedestal"),
    "samples": parsers.whole,
}
_FITTING = {
    **_all(parsers.word, "method jitter_shape light_yield"),
    **_all(parsers.whole, "shots background_shots seed"),
    **_all(parsers.energy, "threshold noise"),
    **_all(parsers.share, "resolution resolution_error laser_spread"),
    **_all(parsers.seconds, "live_time background_live_time"),
    **_all(parsers.number_or_word, "jitter duds spikes cutoff compression"),
    **_all(parsers.switch, "laser_scaling steady compare"),
    "saturation": parsers.number,
    "amplitude_range": parsers.interval(parsers.energy),
    "shot_range": parsers.interval(),
    "fixed": parsers.assignments(parsers.number_or_word),
    "bounds": parsers.assignments(parsers.interval(parsers.number_or_word)),
    "bands": _bands,
}
_SCALE = _all(parsers.energy, "gain offset gain_error offset_error")
_OTHERS = "response", "calibration", "background", "model", "spectrum", "laser_range"
_KEYWORDS = {"range": "amplitude_range", "fix": "fixed", "bound": "bounds"}
OPTIONS = (*_READING, *_FITTING, *_SCALE, *_OTHERS, *_KEYWORDS)
_OF_A_GATE = "baseline", "polarity", "pedestal", "amplitude"


@dataclass
class Files:
    """Opens each file once, however many runs name it, and lists what was opened."""

    folder: Path = Path()
    listed: list[Path] = field(default_factory=list)
    _opened: dict[tuple[type, str], Any] = field(default_factory=dict)

    def paths(self, given: Any, name: str) -> list[Path]:
        """Return one path or several, as seen from the folder."""
        several = given if isinstance(given, list | tuple) else [given]
        if not (several and all(isinstance(each, str | os.PathLike) for each in several)):
            raise InputError(f"{name}: {given!r} is not the name of a file; write one, in quotes")
        paths = [self.folder / Path(each).expanduser() for each in several]
        self.listed += files_in(paths)
        return paths

    def open(
        self, kind: type[Loaded], read: Callable[[Path], Loaded], given: Any, name: str
    ) -> Loaded:
        """Return what a file holds, or the thing itself if that was given."""
        if isinstance(given, kind):
            return given
        path = self.paths([given], name)[0]
        if (key := (kind, os.path.realpath(path))) not in self._opened:
            self._opened[key] = read(path)
        loaded: Loaded = self._opened[key]
        return loaded


@dataclass(frozen=True)
class Analysis:
    """The arguments of `bremsfit.read` and of `bremsfit.fit`, and the files behind them."""

    response: Response
    reading: dict[str, Any]
    fitting: dict[str, Any]
    laser_range: tuple[float, float] | None
    files: list[Path]
    background: list[Path]

    @classmethod
    def of(cls, options: Mapping[str, Any], files: Files | None = None, dashes: str = "") -> Self:
        """Parse options, which are named as the flags or as the library's keywords are."""
        files, given, names = files or Files(), {}, {}
        for name, value in options.items():
            if (plain := name.replace("-", "_")) not in OPTIONS:
                hint = suggestion(plain, OPTIONS) or "; see `bremsfit fit --help`"
                raise InputError(f"unknown option {name!r}{hint}")
            if (key := _KEYWORDS.get(plain, plain)) in given:
                raise InputError(f"{name} is given twice; give it once")
            if value is not None:
                given[key], names[key] = value, dashes + name.replace("_", "-") if dashes else name

        def parsed(table: Mapping[str, parsers.Parser]) -> dict[str, Any]:
            return {k: parse(given[k], names[k]) for k, parse in table.items() if k in given}

        fitting, blank = parsed(_FITTING), given.get("background")
        stored = given.get("calibration")
        stored = stored and files.open(Calibration, Calibration.read, stored, "calibration")
        fitting["calibration"] = calibration_of(stored, **parsed(_SCALE))
        fitting["model"] = _shapes(
            given.get("model", "two-exponential"), given.get("spectrum"), files
        )
        for name in ("compression", "light_yield"):
            if isinstance(fitting.get(name), str) and (files.folder / fitting[name]).is_file():
                fitting[name] = str(files.paths(fitting[name], name)[0])
        if isinstance(blank, Shots | Histogram):
            fitting["background"], blank = blank, None
        background = [] if blank is None else files.paths(blank, "background")
        kept = parsed({"laser_range": _laser_range}).get("laser_range")
        if "response" not in given:
            raise InputError('it names no response; add one, like response = "station.h5"')
        response = files.open(Response, read_crystal_response, given["response"], "response")
        reading = as_calibrated(parsed(_READING), fitting["calibration"])
        return cls(response, reading, fitting, kept, files.listed, background)

    def read(self, data: list[Path]) -> Measurement:
        """Read a run, and keep the shots that are wanted."""
        return self.selected(read_counts(data, **self.reading))

    def selected(self, run: Measurement) -> Measurement:
        """Keep the shots whose laser energy is wanted."""
        if not self.laser_range:
            return run
        if not isinstance(run, Shots):
            raise InputError(
                f"{run.source}: a histogram has no shots to select; leave out --laser-range"
            )
        return run.select(*self.laser_range)

    def options_for(self, run: Measurement | None = None) -> dict[str, Any]:
        """Return the keywords of `fit`. A background has few pulses, so it takes the run's gate."""
        if not self.background:
            return self.fitting
        reading = self.reading | {"laser_column": None}
        if gate := getattr(run, "gate", None):
            reading |= {name: getattr(gate, name) for name in _OF_A_GATE}
            reading |= {"gate": (gate.start, gate.end)}
        blank = read_counts(self.background, **reading)
        if gate and isinstance(blank, Shots) and blank.gate:
            blank = replace(blank, gate=replace(blank.gate, edge=gate.edge), warnings=())
        return self.fitting | {"background": blank}


def _laser_range(value: Any, name: str) -> tuple[float, float]:
    low, high = parsers.interval()(value, name)
    kept = -math.inf if low is None else low, math.inf if high is None else high
    if kept[0] > kept[1]:
        raise InputError(f"{name}: the low end must come first")
    return kept


def _shapes(model: Any, spectrum: Any, files: Files) -> list[Any]:
    terms: list[Any] = []
    for part in model if isinstance(model, list | tuple) else [model]:
        named = not isinstance(part, bremsfit.Shape)
        terms += (
            [term.strip() for term in parsers.word(part, "model").split("+")] if named else [part]
        )
    if spectrum and terms == ["two-exponential"]:
        terms = ["table"]
    if ("table" in terms) != bool(spectrum):
        raise InputError("the model 'table' and --spectrum go together; give both")
    table = spectrum and files.open(bremsfit.Shape, bremsfit.Shape.read, spectrum, "spectrum")
    return [table if term == "table" else term for term in terms]


def calibration_of(
    stored: Calibration | None,
    gain: float | None = None,
    offset: float | None = None,
    gain_error: float = 0.0,
    offset_error: float = 0.0,
) -> Calibration | None:
    """Gather the options that calibrate."""
    if (gain_error or offset_error) and gain is None:
        raise InputError("--gain-error and --offset-error go with --gain")
    chosen = choose_calibration(stored, gain, offset)
    if gain is None:
        return chosen
    return Calibration.from_gain(
        gain, offset or 0.0, gain_error=gain_error, offset_error=offset_error
    )


def as_calibrated(reading: dict[str, Any], calibration: Calibration | None) -> dict[str, Any]:
    """Read traces with the calibration's gate, unless the user gives another."""
    return reading | {"gate": reading.get("gate") or (calibration.gate if calibration else None)}
