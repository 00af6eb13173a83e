"""`Campaign`: the runs that are fitted together, and their file."""

import contextlib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from bremsfit.analysis import OPTIONS, Analysis, Files
from bremsfit.campaign.fitting import fit_runs
from bremsfit.campaign.half_angle import HALF_ANGLE, check_half_angle
from bremsfit.campaign.labels import KNOWN, Labels
from bremsfit.campaign.member import Member
from bremsfit.campaign.result import CampaignResult
from bremsfit.campaign.scan import Axes, scan_of
from bremsfit.errors import InputError, suggestion
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.inference.forward_method import arranged
from bremsfit.measurement.data import Histogram, Shots
from bremsfit.methods import Request

FORMAT_VERSION = 1
_KEYS = "version", "shared", "run", "scan", "against", "labels"
_OF_A_RUN = *OPTIONS, *KNOWN, "data", "name", "labels"
# A run that has one of these takes none of the others from the defaults.
_SCALES = {"calibration"}, {"gain", "offset", "gain_error", "offset_error"}


class Campaign:
    """Runs to be fitted in one likelihood. Making one reads and checks them all.

    Parameters
    ----------
    runs
        For each run, a mapping with its `data`, its `response`, any option of `fit`, a `name`, and
        labels: `intensity`, `wavelength`, `pulse_length`, `target`, and others in `labels`. The
        data, the response and the calibration are files, or the objects themselves.
    shared
        The parameters that all the runs have in common, such as "T2", or "half_angle".
    scan, against
        The parameter and the label of the power law. By default they are the hottest temperature,
        and the intensity or else the first label that varies.
    **defaults
        Options and labels for each run that does not give its own.
    """

    def __init__(
        self,
        runs: Sequence[Mapping[str, Any]],
        *,
        shared: Sequence[str] = (),
        scan: str | None = None,
        against: str | None = None,
        **defaults: Any,
    ) -> None:
        self._gather({**defaults, "run": runs, "shared": shared, "scan": scan, "against": against})

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a campaign's TOML file. The paths in it are relative to it."""
        text, self = read_text(path), cls.__new__(cls)
        with _at(str(path)):
            try:
                table = tomllib.loads(text)
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                slash = "; write paths with /, or in single quotes" * ("\\" in text)
                raise InputError(f"not valid TOML: {error}{slash or '; mend that line'}") from None
            self._gather(table, Path(path), text)
        return self

    def _gather(self, table: Mapping[str, Any], path: Path | None = None, text: str = "") -> None:
        runs, self._shared = _checked(table)
        defaults = {k.replace("-", "_"): v for k, v in table.items() if k not in _KEYS[:-1]}
        files = Files(path.parent, [path]) if path else Files()
        heads = re.finditer(r"(?m)^[ \t]*\[\[\s*run\s*\]\]", text)
        lines = [text.count("\n", 0, head.start()) + 1 for head in heads]
        labels, self._members, self._text = Labels(), [], text
        for number, entry in enumerate(runs, 1):
            place = f"run {number}" + (
                f", line {lines[number - 1]}" if len(lines) == len(runs) else ""
            )
            with _at(place):
                options = _with_defaults(entry, defaults)
                self._members.append(_member(number, options, labels, files, self._shared))
        self._inputs = list(dict.fromkeys(files.listed))
        _refuse_repeats(self._members)
        if HALF_ANGLE in self._shared:
            check_half_angle(self._members)
        self._units = labels.units
        self._axes = Axes.of(
            self._members, labels.units, self._shared, table.get("scan"), table.get("against")
        )

    @property
    def inputs(self) -> list[Path]:
        """The files that it reads."""
        return list(self._inputs)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<Campaign: {len(self)} runs, sharing {', '.join(self._shared) or 'nothing'}>"

    def fit(self, *, progress: Callable[[], None] | None = None) -> CampaignResult:
        """Fit all the runs. `progress` is called as each is done."""
        fitted = fit_runs(self._members, self._shared, progress or (lambda: None))
        scan = (
            scan_of(self._axes, self._members, fitted.results, fitted.errors)
            if self._axes
            else None
        )
        return CampaignResult.of(
            self._members, self._units, fitted, scan, (self._text, self._inputs)
        )


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _checked(table: Mapping[str, Any]) -> tuple[Sequence[Mapping[str, Any]], tuple[str, ...]]:
    """Return the runs and the shared names of a table whose outline is right."""
    if table.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"its version is not {FORMAT_VERSION}; upgrade bremsfit to read it")
    for key in table:
        if key not in _KEYS and key.replace("-", "_") not in _OF_A_RUN:
            raise InputError(f"unknown key {key!r}{suggestion(key, (*_KEYS, *_OF_A_RUN))}")
    runs, shared = table.get("run"), table.get("shared", ())
    if not (isinstance(runs, list | tuple) and runs and all(isinstance(r, Mapping) for r in runs)):
        raise InputError("it lists no runs; begin each with a line [[run]]")
    shared = [shared] if isinstance(shared, str) else shared
    if not (isinstance(shared, list | tuple) and all(isinstance(name, str) for name in shared)):
        raise InputError('shared: write a list of names, like shared = ["T1", "T2"]')
    return runs, tuple(dict.fromkeys(shared))


def _with_defaults(entry: Mapping[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    own = {key.replace("-", "_"): value for key, value in entry.items()}
    for key in entry:
        if key in _KEYS[:-1]:
            raise InputError(f"{key} is for the whole campaign; move it above the first [[run]]")
        if key.replace("-", "_") not in _OF_A_RUN:
            hint = suggestion(key, _OF_A_RUN) or "; if it is a label, put it in labels = { ... }"
            raise InputError(f"unknown option {key!r}{hint}")
    dropped = set().union(*(b for a, b in (_SCALES, _SCALES[::-1]) if a & own.keys()))
    merged = {key: value for key, value in defaults.items() if key not in dropped} | own
    if all(isinstance(each.get("labels"), Mapping) for each in (defaults, own)):
        merged["labels"] = {**defaults["labels"], **own["labels"]}
    return merged


def _member(
    number: int, options: dict[str, Any], labels: Labels, files: Files, shared: tuple[str, ...]
) -> Member:
    own, name = labels.take(options), options.pop("name", None)
    if (data := options.pop("data", None)) is None:
        raise InputError('it names no data; add them, like data = "run1.csv"')
    analysis = Analysis.of(options, files)
    if isinstance(data, np.ndarray | Shots | Histogram):
        measured = analysis.selected(Shots(data) if isinstance(data, np.ndarray) else data)
        name = f"run {number}" if name is None else name
    else:
        measured = analysis.read(files.paths(data, "data"))
        name = (data[0] if isinstance(data, list | tuple) else data) if name is None else name
    request = Request.of(analysis.response, analysis.options_for(measured))
    if shared and (request.method != "forward" or request.free or request.compare):
        raise InputError(
            "shared parameters need the forward method and a parametric model, without compare; "
            "drop one or the other"
        )
    model = request.model
    if any(re.fullmatch(r"N\d", each) for each in shared):  # The vector then holds the numbers.
        unbounded = {f"N{c + 1}": (None, None) for c in range(len(model.shapes))}
        model = replace(model, bounds={**unbounded, **model.bounds})
    member = Member(
        number, str(name), own, request, *arranged(model, request.run(measured)), measured.notes
    )
    _check_shared(member, shared)
    return member


def _check_shared(member: Member, shared: tuple[str, ...]) -> None:
    space = member.likelihood.space
    for name in shared:
        if name != HALF_ANGLE and name not in space.names:
            raise InputError(
                f"its model has no {name!r} to share; share some of {', '.join(space.names)}, or "
                f"{HALF_ANGLE}"
            )
        if name in space.fixed:
            raise InputError(f"{name} is both fixed and shared; drop one")


def _refuse_repeats(members: Sequence[Member]) -> None:
    """Refuse the same shots twice, which would shrink the errors for nothing."""
    seen: dict[bytes, Member] = {}
    for member in members:
        first = seen.setdefault(
            member.run.data.counts.tobytes() + member.run.data.channels.tobytes(), member
        )
        if first is not member:
            raise InputError(
                f"runs {first.number} and {member.number} hold the same shots ({member.name}); "
                "name each run's own data"
            )
