"""The options of a command or of a campaign's run, with the files that they name."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from bremsfit.analysis.request import Request
from bremsfit.errors import InputError, suggestion
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.reading import read, read_counts
from bremsfit.measurement.run_files import files_in
from bremsfit.measurement.signals import Signals
from bremsfit.options.declaration import SHOTS, STACK, parsed, refuse_misplaced
from bremsfit.options.fitting import FIT_OPTIONS
from bremsfit.options.reading import READ_OPTIONS, ReadOptions
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse, Response

# An option is known by its keyword, and by its flag.
KEYWORDS = {"response": "response"} | {
    spelling: name
    for name, own in (READ_OPTIONS | FIT_OPTIONS).items()
    for spelling in (name, own.flag.removeprefix("--").replace("-", "_"))
}
_OF_A_GATE = "baseline", "polarity", "pedestal", "amplitude"


@dataclass
class Files:
    """Finds files from a folder, and lists them. It opens a response once for all its runs."""

    folder: Path = Path()
    listed: list[Path] = field(default_factory=list)
    _responses: dict[str, AnyResponse] = field(default_factory=dict)

    def paths(self, given: Any, name: str) -> list[Path]:
        """Return one path or several, as seen from the folder."""
        several = given if isinstance(given, list | tuple) else [given]
        if not (several and all(isinstance(each, str | os.PathLike) for each in several)):
            raise InputError(f"{name}: {given!r} is not the name of a file; write one, in quotes")
        paths = [self.folder / Path(each).expanduser() for each in several]
        self.listed += files_in(paths)
        return paths

    def located(self, given: Any, name: str) -> Any:
        """Return the path of the file that a value names, or else the value."""
        if not isinstance(given, str | os.PathLike):
            return given
        path = self.folder / Path(given).expanduser()
        return str(self.paths(given, name)[0]) if path.suffix or path.is_file() else given

    def response(self, given: Any) -> AnyResponse:
        """Return the response that a file holds, or the response itself if that was given."""
        if isinstance(given, AnyResponse):
            return given
        path = self.paths([given], "response")[0]
        if (key := os.path.realpath(path)) not in self._responses:
            self._responses[key] = Response.read(path)
        return self._responses[key]


@dataclass(frozen=True)
class Inputs:
    """How a run is read and fitted.

    Attributes
    ----------
    keywords
        Those of `fit`, but for a background that is still to be read.
    background, files
        The background's files, and all the files that the options name.
    """

    response: AnyResponse
    reading: ReadOptions
    keywords: dict[str, Any]
    background: list[Path]
    files: list[Path]

    @classmethod
    def of(
        cls, options: Mapping[str, Any], files: Files | None = None, *, flags: bool = False
    ) -> Self:
        """Parse options. With `flags`, an error names them as the command line does."""
        files, given, spelled = files or Files(), {}, {}
        for name, value in options.items():
            if not (keyword := KEYWORDS.get(plain := name.replace("-", "_"))):
                hint = suggestion(plain, KEYWORDS) or "; see `bremsfit fit --help`"
                raise InputError(f"unknown option {name!r}{hint}")
            if value is None:
                continue
            if keyword in given:
                raise InputError(f"{name} is given twice; give it once")
            given[keyword], spelled[keyword] = value, name
        reading = ReadOptions(**parsed(READ_OPTIONS, given, None if flags else spelled))
        if reading.regions:
            reading = replace(reading, regions=files.paths(reading.regions, "regions")[0])
        keywords, background = parsed(FIT_OPTIONS, given, None if flags else spelled), []
        keywords |= {k: files.located(v, k) for k, v in keywords.items() if FIT_OPTIONS[k].file}
        if isinstance(keywords.get("calibration"), str):
            keywords["calibration"] = Calibration.read(keywords["calibration"])
        if not isinstance(keywords.get("background"), Shots | Histogram | None):
            background = files.paths(keywords.pop("background"), "background")
        if given.get("response") is None:
            raise InputError('it names no response; add one, like response = "station.h5"')
        response = files.response(given["response"])
        if isinstance(response, StackResponse):
            refuse_misplaced((own for name, own in READ_OPTIONS.items() if given.get(name)), STACK)
        elif reading.regions:
            refuse_misplaced([READ_OPTIONS["regions"]], SHOTS)
        return cls(response, reading, keywords, background, files.listed)

    @property
    def read_keywords(self) -> dict[str, Any]:
        """The keywords of `read`."""
        return self.reading.keywords(self.keywords.get("calibration"))

    def read(self, data: list[Path]) -> Measurement | Signals:
        """Read a stack's signals; or read a run, and keep the shots that are wanted."""
        if isinstance(self.response, StackResponse):
            return read(
                data, **replace(self.reading, kind=self.reading.kind or "signals").keywords()
            )
        return self.selected(read_counts(data, **self.read_keywords))

    def selected(self, run: Measurement) -> Measurement:
        """Keep the shots whose laser energy is wanted."""
        if not self.reading.laser_range:
            return run
        if not isinstance(run, Shots):
            raise InputError(
                f"{run.source}: a histogram has no shots to select; leave out --laser-range"
            )
        return run.select(*self.reading.laser_range)

    def keywords_for(self, run: Measurement | Signals | None = None) -> dict[str, Any]:
        """Return the keywords of `fit`. A background has few pulses, so it takes the run's gate."""
        if not self.background:
            return self.keywords
        reading = self.read_keywords | {"laser_column": None}
        if gate := getattr(run, "gate", None):
            reading |= {name: getattr(gate, name) for name in _OF_A_GATE}
            reading |= {"gate": (gate.start, gate.end)}
        blank = read_counts(self.background, **reading)
        if gate and isinstance(blank, Shots) and blank.gate:
            blank = replace(blank, gate=replace(blank.gate, edge=gate.edge), warnings=())
        return self.keywords | {"background": blank}

    def request(self, run: Measurement | Signals | None = None) -> Request:
        """Return what is asked of a run's fit."""
        return Request.of(self.response, self.keywords_for(run))
