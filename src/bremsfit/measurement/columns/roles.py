"""Deciding what a table is, and which column holds what."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.table import Table, find_column, label, listing
from bremsfit.measurement.data import MOST_CHANNELS

# No laser that makes fast electrons fires this often, so rows this close in time are samples.
LONGEST_SAMPLE_SECONDS = 2.5e-5


@dataclass(frozen=True)
class Roles:
    """What a table is.

    Attributes
    ----------
    column, why
        That of the amplitudes or the counts, and why it was taken. Traces choose their own.
    axes
        The columns that may place a histogram's bins.
    shot, laser, input
        The columns of the shot's number, the laser's energy and the detector's label.
    sure
        Whether more rows could not change this.
    """

    kind: str
    column: int = 0
    why: str = ""
    axes: tuple[int, ...] = ()
    shot: int | None = None
    laser: int | None = None
    input: int | None = None
    notes: tuple[str, ...] = ()
    sure: bool = True


class Columns:
    """A table's numeric columns, with their names and their first values."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = [Name.of(name) for name in table.names or [""] * table.width]
        self.numeric = [column for column in range(table.width) if table.is_numeric(column)]
        self.samples = {column: table.sample(column) for column in self.numeric}
        several = len(self.numeric) > 1
        self.rising = [c for c in self.numeric if several and patterns.climbs(self.samples[c])]

    def time_axis(self) -> tuple[int, float] | None:
        """Return a column that rises evenly and may be a time, and its step in its own unit."""
        for column in self.rising:
            name = self.names[column]
            unnamed = set(name.words) <= {"x", "axis", "value"}
            if (name.is_time or unnamed) and (step := patterns.even_step(self.samples[column])):
                return column, step
        return None

    def is_a_trace(self) -> bool:
        """Whether the rows are the samples of a waveform."""
        axis = self.time_axis()
        if not axis or any(name.is_shot or name.kev for name in self.names if len(self.names) < 9):
            return False
        name, step = self.names[axis[0]], axis[1]
        if step * (name.seconds or 1) <= LONGEST_SAMPLE_SECONDS:
            return True
        others = [self.samples[c] for c in self.numeric if c not in self.rising]
        triggered = self.samples[axis[0]][0] < 0 and name.is_time
        smooth = bool(others) and all(map(patterns.is_smooth, others))
        return triggered or (smooth and name.is_time and (step * (name.seconds or 0) < 1e-3))

    def which_column(self, columns: list[int], what: str) -> InputError:
        """Return the error that asks for a column."""
        if not self.numeric:
            return InputError(
                f"{self.table.source}: no column of numbers; check that it is the data"
            )
        return InputError(
            f"{self.table.source}: it is not clear which column holds the {what}; "
            f"choose from {listing(self.table, columns or self.numeric)} with --column"
        )


def find_roles(table: Table, choices: Choices) -> Roles:
    """Tell shots, a histogram and a trace apart, or say what must be settled first."""
    columns = Columns(table)
    names, numeric = columns.names, columns.numeric
    if choices.kind == "traces" or (choices.kind is None and columns.is_a_trace()):
        return Roles("traces")
    lasers = [column for column in numeric if names[column].is_laser]
    laser = lasers[0] if len(lasers) == 1 else None
    laser = find_column(table, choices.laser_column) if choices.laser_column else laser
    chosen = None if choices.column is None else find_column(table, choices.column)
    if choices.kind != "shots" and (found := _named_histogram(columns, chosen, choices.kind)):
        return found
    shot = next((c for c in numeric if names[c].is_shot and _numbers_shots(columns, c)), None)
    if chosen is None:
        chosen, why, sure = _amplitudes(columns, [c for c in numeric if c not in (laser, shot)])
    else:
        why, sure = "as asked", True
    inputs = [c for c, name in enumerate(names) if name.is_input and c not in columns.rising]
    label_of = next((c for c in inputs if c != chosen and _is_a_label(table, c)), None)
    axes = tuple(column for column in columns.rising if column != chosen)
    timed = any(name.is_time for name in names) and shot is None and not names[chosen].kev
    sure &= not timed or bool(choices.kind)
    roles = Roles(choices.kind or "", chosen, why, axes, shot, laser, label_of, (), sure)
    return roles if choices.kind else _with_kind(columns, roles)


def _numbers_shots(columns: Columns, column: int) -> bool:
    values = columns.samples[column]
    return patterns.is_whole(values) and (column in columns.rising or len(np.unique(values)) < 3)


def _is_a_label(table: Table, column: int) -> bool:
    labels = table.labels(column, 400)
    few = len(set(labels)) <= min(16, max(len(labels) // 4, 2))
    return few and not any(re.fullmatch(r"\d{3,}|-?\d*[.,]\d*[1-9]\d*", text) for text in labels)


def _named_histogram(columns: Columns, chosen: int | None, kind: str | None) -> Roles | None:
    """Return a histogram if the table names both its counts and its axis, or the user says so."""
    names, numeric = columns.names, columns.numeric
    counts = [c for c in numeric if names[c].is_counts and (c == chosen or not names[c].kev)]
    axes = [c for c in numeric if (names[c].rank or names[c].side) and c not in (*counts, chosen)]
    axes = [c for c in axes if len(np.unique(columns.samples[c])) > 0.9 * len(columns.samples[c])]
    per_shot = any(names[c].is_shot and c in columns.rising and c not in counts for c in numeric)
    if kind is None and (per_shot or not axes):
        return None
    if chosen is not None:
        if kind is None and not (names[chosen].is_counts or set(axes) & set(columns.rising)):
            return None
        return Roles("histogram", chosen, "as asked", tuple(axes))
    if not counts and (kind or set(axes) & set(columns.rising)):
        rest = [c for c in numeric if c not in columns.rising and not names[c].is_foreign]
        counts = [c for c in rest if kind or names[c].is_rate or names[c].is_index]
        counts = [c for c in counts if not names[c].is_rate] or counts
    if len(counts) > 1:
        raise columns.which_column(counts, "counts")
    if not counts:
        return None
    why = "by its name" if names[counts[0]].is_counts else "the only one beside the axis"
    return Roles("histogram", counts[0], why, tuple(c for c in axes if c != counts[0]))


def _amplitudes(columns: Columns, offered: list[int]) -> tuple[int, str, bool]:
    """Return the column of the amplitudes, why it is that one, and whether that is final."""
    names, samples = columns.names, columns.samples
    left = [
        c for c in offered if c not in columns.rising or (len(samples[c]) < 8 and names[c].rank)
    ]
    left = [c for c in left if not (names[c].is_foreign or names[c].is_laser)]
    left = [c for c in left if not names[c].is_index] or left
    if not left:
        least = 1 if len(offered) == 1 else 2
        left = [c for c in offered if names[c].rank >= least] or offered[: len(samples) == 1]
    passed = [c for c in offered if c not in (*left, *columns.rising) and not names[c].is_time]
    livelier = [c for c in passed if patterns.is_pulse_like(samples[c])]
    if (
        len(left) == 1
        and names[left[0]].rank < 2
        and livelier
        and patterns.is_steady(samples[left[0]])
    ):
        raise columns.which_column([*left, *livelier], "amplitudes")
    if len(left) == 1 and names[left[0]].is_shot and patterns.climbs(samples[left[0]]):
        raise InputError(
            f"{columns.table.source}: it has only the shots' numbers; add their amplitudes"
        )
    if len(left) == 1:
        alone = len(columns.numeric) == 1
        why = "the only one" if alone else "by its name" if names[left[0]].rank else ""
        return left[0], why or "the others are shot numbers or other quantities", True
    # Amplitudes are never steady, unless the column is one of several channels and is dead.
    stems = [re.sub(r"\b[a-d]$", "", " ".join(names[c].words)) for c in left]
    siblings = any(
        stem and stems.count(stem) > 1 and names[c].rank
        for stem, c in zip(stems, left, strict=True)
    )
    lively = [
        c
        for c in left
        if not patterns.is_steady(samples[c]) and np.ptp(samples[c] if len(samples[c]) else [0])
    ]
    spread = [c for c in lively if patterns.is_pulse_like(samples[c])]
    narrowed = lively if spread and not siblings else left
    best = max((names[c].rank for c in narrowed), default=0)
    top = [c for c in narrowed if names[c].rank >= min(best, 2)]
    passed_over = max((names[c].rank for c in left if c not in narrowed), default=0)
    if len(top) != 1 or (passed_over > 1 and best < 2) or (passed_over and not best):
        raise columns.which_column(left, "amplitudes")
    named = best > max(names[c].rank for c in left if c != top[0])
    why = "by its name" if named else "the only one that spreads as amplitudes do"
    return top[0], why, named and best > 1


def _with_kind(columns: Columns, roles: Roles) -> Roles:
    """Settle the kind by the names and by the order of the values, which must not disagree."""
    table, name = columns.table, columns.names[roles.column]
    axes = [columns.names[axis] for axis in roles.axes]
    if roles.shot is not None:
        return replace(roles, kind="shots")
    table.load([c for c in (roles.column, roles.laser, roles.input) if c in columns.samples])
    values = table.values(roles.column)
    if len(values) > MOST_CHANNELS and not patterns.is_smooth(values[:5000]):
        return replace(roles, kind="shots")
    values = values[:MOST_CHANNELS][~patterns.marked_missing(values[:MOST_CHANNELS])]
    order, here = patterns.likeness(values), f"{table.source}: column {label(table, roles.column)}"
    countable = patterns.is_whole(values) and values.min(initial=0) >= 0
    steps = np.diff(values)
    ordered = len(values) > 20 and ((steps >= 0).all() or (steps <= 0).all()) and steps.any()
    if ordered and (name.rank or not (roles.axes or name.is_counts)):
        raise InputError(
            f"{here} is in order, like the axis of a histogram whose counts are missing; "
            "say what it is with --kind shots or --kind histogram"
        )
    timed, spectral = any(axis.is_time for axis in axes), any(axis.rank for axis in axes)
    smooth = order == "alike" or (order == "unknown" and patterns.is_smooth(values))
    if smooth and not name.kev and not spectral and not name.is_counts:
        if values.min() < 0 and patterns.is_smooth(values):
            return Roles("traces")
        if countable and patterns.has_baseline(values):
            raise InputError(
                f"{here} looks like a waveform; if it is, give --kind traces, and --samples with "
                "the length of one if there are several"
            )
    if smooth and not countable and not name.kev:
        raise InputError(
            f"{here} is smooth, like a rate or a waveform, but is not whole counts; give raw "
            "counts, or say what it is with --kind traces, --kind shots or --kind histogram"
        )
    if timed or (name.rank and not spectral):
        kind = "" if countable and order == "alike" and not name.kev else "shots"
    elif name.is_counts or (spectral and countable):
        kind = "" if order == "independent" else "histogram"
    elif spectral:
        kind = ""
    else:
        kind = {"alike": "histogram", "independent": "shots"}.get(order, "")
        kind = kind if countable and np.ptp(values if len(values) else [0]) else "shots"
        note = f"no header says so, but the order of the values is that of {kind}"
        roles = replace(roles, notes=(note,), sure=False)
    if not kind:
        raise InputError(
            f"{here} could be one amplitude per shot or the counts of a histogram; say which with "
            "--kind shots or --kind histogram"
        )
    return replace(roles, kind=kind)
