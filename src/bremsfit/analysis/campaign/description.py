"""A campaign's file, and the runs that it lists."""

import contextlib
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.analysis.campaign.half_angle import HALF_ANGLE, check_half_angle
from bremsfit.analysis.campaign.labels import KNOWN, Label, Labels, take_labels
from bremsfit.analysis.campaign.member import Member, differing_meanings
from bremsfit.analysis.campaign.overlap import Overlaps
from bremsfit.analysis.campaign.runs import Runs
from bremsfit.analysis.campaign.scan import Axes
from bremsfit.analysis.inputs import KEYWORDS, Files, Inputs
from bremsfit.analysis.shots import runs_of
from bremsfit.datasets.stack.stack import Stack
from bremsfit.errors import InputError, suggestion
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice
from bremsfit.response.stack import StackResponse

FORMAT_VERSION = 1
_KEYS = "version", "shared", "shared_by_shot", "run", "scan", "against", "labels"
_OF_A_RUN = *KEYWORDS, *KNOWN, "data", "name", "labels"
# A run that has one of these takes none of the others from the defaults.
_SCALES = {"calibration"}, {"gain", "offset", "gain_error", "offset_error"}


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
    entries = []
    for number, entry in enumerate(runs, 1):
        place = f"run {number}" + (f", line {lines[number - 1]}" if len(lines) == len(runs) else "")
        with _at(place):
            options = _with_defaults(entry, defaults)
            entries.append((place, options, take_labels(options)))
    labels, overlaps = Labels.of(written for *_, written in entries), Overlaps()
    members, notices = list[Member](), list[Notice]()
    for place, options, written in entries:
        with _at(place):
            own = _runs(options, len(members), labels.converted(written), files, shared, overlaps)
        members, notices = [*members, *own.members], [*notices, *own.notices]
    by_shot = bool(table.get("shared_by_shot"))
    if shared:
        _check_sharing(members, shared, by_shot=by_shot)
    if HALF_ANGLE in shared:
        check_half_angle(members)
    common = () if by_shot else shared
    notices += _averaged_errors(members) if common else []
    axes = Axes.of(members, labels.units, common, table.get("scan"), table.get("against"))
    notices += overlaps.check(members, combined=bool(shared or axes))
    inputs = list(dict.fromkeys(files.listed))
    return Runs(members, shared, labels.units, axes, text, inputs, "run", notices, by_shot)


def _check_sharing(members: Sequence[Member], shared: Sequence[str], *, by_shot: bool) -> None:
    if len(particles := {member.dataset.response.particle for member in members}) > 1:
        raise InputError(
            f"the runs' responses are for {'s and for '.join(sorted(particles))}s, whose spectra "
            "cannot be shared; simulate them all for one source"
        )
    if by_shot and not all(isinstance(member.dataset, Stack) for member in members):
        raise InputError(
            "shared_by_shot is for stacks, since a counter needs many shots; use shared"
        )
    for name in shared:
        if difference := differing_meanings(members, name):
            raise InputError(
                f"{difference}, so it cannot be shared; fit the runs with the same model, or "
                f"take {name} out of the shared names"
            )


def _averaged_errors(members: Sequence[Member]) -> list[Notice]:
    """Warn where the errors of one stack's signals will average away over its shots."""
    stacks = Counter(
        member.dataset.source_of("response")
        for member in members
        if isinstance(member.dataset, Stack) and not member.options.sensitivity_error
    )
    finding = (
        "the errors of a stack's signals are taken as independent from shot to shot, so they "
        "average away in the shared values"
    )
    remedy = "give the part that each channel repeats in every shot as sensitivity_error, or 0"
    return [Notice("signal-errors-averaged", finding, remedy)] * (
        max(stacks.values(), default=0) > 1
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
    if table.get("shared") and table.get("shared_by_shot"):
        raise InputError("give either shared or shared_by_shot; remove one")
    runs, shared = table.get("run"), table.get("shared_by_shot") or table.get("shared", ())
    if not (isinstance(runs, list | tuple) and runs and all(isinstance(r, Mapping) for r in runs)):
        raise InputError("it lists no runs; begin each run with [[run]]")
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


def _runs(
    options: dict[str, Any],
    before: int,
    labels: Mapping[str, Label],
    files: Files,
    shared: tuple[str, ...],
    overlaps: Overlaps,
) -> Runs:
    """Return the run of one entry, or one for each shot of a stack. `before` runs precede them."""
    name = options.pop("name", None)
    named = name is not None
    if (data := options.pop("data", None)) is None:
        raise InputError('it names no data; add them, like data = "run1.csv"')
    inputs = Inputs.of(options, files)
    whole: Measurement | Signals
    if isinstance(data, np.ndarray | Shots | Histogram | Signals):
        whole = Shots(data) if isinstance(data, np.ndarray) else data
    else:
        unselected = replace(inputs, reading=replace(inputs.reading, laser_range=None))
        whole = unselected.read(files.paths(data, "data"))
        name = (data[0] if isinstance(data, list | tuple) else data) if name is None else name
    measured = whole if isinstance(whole, Signals) else inputs.selected(whole)
    name = f"run {before + 1}" if name is None else name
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
    request = replace(request, model=model)
    if isinstance(measured, Signals) and isinstance(inputs.response, StackResponse):
        found = runs_of(measured, inputs.response, request)
        several = len(asked.shot or measured.names) > 1 or (asked.shot and not named)
        names = [f"{name}, shot {each.name}" if several else name for each in found.members]
    else:
        found, names = Runs([Member(0, "", {}, asked, request.dataset(measured), ())]), [name]
    members = [
        Member(number, str(name), labels, asked, each.dataset, measured.notes)
        for number, (name, each) in enumerate(zip(names, found.members, strict=True), before + 1)
    ]
    _check_shared(members[0], shared)
    for member in members:
        overlaps.add(member, whole, inputs)
    return replace(found, members=members)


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
