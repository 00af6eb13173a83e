"""The runs that are fitted together, and their file."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.analysis.campaign.half_angle import HALF_ANGLE, check_half_angle
from bremsfit.analysis.campaign.labels import KNOWN, Labels
from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.campaign.scan import Axes
from bremsfit.analysis.inputs import KEYWORDS, Files, Inputs
from bremsfit.errors import InputError, suggestion
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice

FORMAT_VERSION = 1
_KEYS = "version", "shared", "run", "scan", "against", "labels"
_OF_A_RUN = *KEYWORDS, *KNOWN, "data", "name", "labels"
# A run that has one of these takes none of the others from the defaults.
_SCALES = {"calibration"}, {"gain", "offset", "gain_error", "offset_error"}


@dataclass(frozen=True)
class Runs:
    """The runs of a campaign, read and checked.

    Attributes
    ----------
    units, axes
        The unit of each label, and the scan if there is one.
    text, inputs
        The campaign's file as it was written, and all the files that are read.
    noun, notices
        What a member is called, "run" or "shot"; and what there is to say of the list itself.
    """

    members: Sequence[Member]
    shared: tuple[str, ...] = ()
    units: Mapping[str, str | None] = field(default_factory=dict)
    axes: Axes | None = None
    text: str = ""
    inputs: Sequence[Path] = ()
    noun: str = "run"
    notices: Sequence[Notice] = ()


def read_runs(path: PathLike) -> Runs:
    """Read a campaign's TOML file. The paths in it are relative to it."""
    text = read_text(path)
    with _at(str(path)):
        try:
            table = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            slash = "; write paths with /, or in single quotes" * ("\\" in text)
            raise InputError(f"not valid TOML: {error}{slash or '; mend that line'}") from None
        return gather_runs(table, Path(path), text)


def gather_runs(table: Mapping[str, Any], path: Path | None = None, text: str = "") -> Runs:
    """Read and check the runs that a campaign's table lists."""
    runs, shared = _checked(table)
    defaults = {k.replace("-", "_"): v for k, v in table.items() if k not in _KEYS[:-1]}
    files = Files(path.parent, [path]) if path else Files()
    heads = re.finditer(r"(?m)^[ \t]*\[\[\s*run\s*\]\]", text)
    lines = [text.count("\n", 0, head.start()) + 1 for head in heads]
    labels, members = Labels(), []
    for number, entry in enumerate(runs, 1):
        line = f", line {lines[number - 1]}" if len(lines) == len(runs) else ""
        with _at(f"run {number}{line}"):
            members.append(_member(number, _with_defaults(entry, defaults), labels, files, shared))
    _refuse_repeats(members)
    if HALF_ANGLE in shared:
        check_half_angle(members)
    axes = Axes.of(members, labels.units, shared, table.get("scan"), table.get("against"))
    return Runs(members, shared, labels.units, axes, text, list(dict.fromkeys(files.listed)))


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
    named = name is not None
    if (data := options.pop("data", None)) is None:
        raise InputError('it names no data; add them, like data = "run1.csv"')
    inputs = Inputs.of(options, files)
    measured: Measurement | Signals
    if isinstance(data, Signals):
        measured = data
    elif isinstance(data, np.ndarray | Shots | Histogram):
        measured = inputs.selected(Shots(data) if isinstance(data, np.ndarray) else data)
    else:
        measured = inputs.read(files.paths(data, "data"))
        name = (data[0] if isinstance(data, list | tuple) else data) if name is None else name
    name = f"run {number}" if name is None else name
    request = inputs.request(measured)
    model, asked = request.model, request.options
    if shared and (asked.method != "forward" or asked.free or asked.compare):
        raise InputError(
            "shared parameters need the forward method and a parametric model, without compare; "
            "drop one or the other"
        )
    if any(re.fullmatch(r"N\d", each) for each in shared):  # The vector then holds the numbers.
        unbounded = {f"N{c + 1}": (None, None) for c in range(len(model.shapes))}
        model = replace(model, bounds={**unbounded, **model.bounds})
    dataset = replace(request, model=model).dataset(measured)
    if asked.shot and not named:
        name = f"{name}, shot {asked.shot[0]}"
    member = Member(number, str(name), own, asked, dataset, measured.notes)
    _check_shared(member, shared)
    return member


def _check_shared(member: Member, shared: tuple[str, ...]) -> None:
    space = member.dataset.space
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
        first = seen.setdefault(member.dataset.checksum, member)
        if first is not member:
            raise InputError(
                f"runs {first.number} and {member.number} hold the same shots ({member.name}); "
                "name each run's own data"
            )
