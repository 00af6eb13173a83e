"""Delimited text: a table of shots, a histogram, or traces in rows or in columns."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.cells import stands_for_number
from bremsfit.files.delimited.text_table import TextTable, read_table
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.histogram import histogram_of
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.roles import find_roles
from bremsfit.measurement.columns.shot_list import shots_of
from bremsfit.measurement.columns.table import ArrayTable
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats import arrays, caen_ascii, compass, scope_text
from bremsfit.measurement.formats.time_axis import axis_of, require_even
from bremsfit.measurement.pulses.traces import Traces

WIDE = 24


def read_text(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read a text table of any kind."""
    sample = 60 if choices.kind == "traces" else 400
    table = read_table(path, source, decimal=choices.decimal_mark, sample=sample)
    if table.layout.ragged:
        return compass.read_csv(table, choices)
    if caen_ascii.is_list(table.layout):
        return caen_ascii.read_list(table, choices)
    if choices.kind in (None, "traces") and scope_text.maker_of(table.layout):
        return scope_text.read_traces(table, choices)
    lying = len(table.layout.rows) <= 3 and table.width > 8 and not _has_names(table)
    if lying and (choices.kind != "traces" or not patterns.is_smooth(_rows(table)[0][-1])):
        return arrays.interpret(_transposed(table), choices)
    wide = choices.kind in (None, "traces") and table.width > WIDE and choices.column is None
    if wide and (found := _matrix(table, choices)):
        return found
    roles = find_roles(table, choices)
    if roles.kind == "traces":
        return scope_text.read_traces(table, choices)
    return (shots_of if roles.kind == "shots" else histogram_of)(table, roles, choices)


def _has_names(table: TextTable) -> bool:
    return any(Name.of(name).words for name in table.names[1:])


def _rows(table: TextTable) -> tuple[Floats, list[int]]:
    """Return the first rows' numbers, and their columns."""
    columns = [column for column in range(table.width) if table.is_numeric(column)]
    return table.layout.parse(table.layout.rows, columns)[0], columns


def _transposed(table: TextTable) -> ArrayTable:
    """Turn a few long rows, each perhaps with its name first, into columns."""
    first = table.labels(0, 1)[0]
    has_value = table.is_numeric(0) or bool(first and stands_for_number(first))
    columns = range(not has_value, table.width)
    if not (blocks := list(table.blocks(columns))):
        raise InputError(f"{table.source}: it has no whole row of numbers; check the file's name")
    values = np.concatenate(blocks)
    names = table.labels(0) if columns[0] else [table.preamble[-1]] if table.preamble else []
    named = len(set(names)) == len(values)
    names = names if named else [str(row) for row in range(len(values))]
    loaders = {name: row.copy for name, row in zip(names, values, strict=True)}
    return ArrayTable(f"{table.source}, read along its rows", loaders, named, table.preamble)


def _matrix(table: TextTable, choices: Choices) -> Traces | None:
    """Return the traces of a wide table, whose rows or whose columns they may be."""
    values, columns = _rows(table)
    if len(columns) <= WIDE or len(values) < 1:
        return None
    lead = len(list(itertools.takewhile(patterns.climbs, values.T[:4]))) if len(values) > 4 else 0
    names = {Name.of(table.names[column]).words for column in columns[4:] if table.names}
    if len(names) > 4:
        return None
    along = patterns.axis_of_traces(np.nan_to_num(values[:, lead:], posinf=0, neginf=0))
    if along is None and choices.kind != "traces" and len(columns) <= 64:
        return None
    timed = lead and (
        values[0, 0] != round(values[0, 0])
        or values[0, 0] < 0
        or Name.of("".join(table.names[:1])).seconds
    )
    if along == 0 or (along is None and timed):
        return scope_text.read_traces(table, choices)
    columns = [c for c in columns[lead:] if not (table.names and Name.of(table.names[c]).is_laser)]
    step = patterns.even_step(values[0, lead:]) if (np.diff(values[0, lead:]) > 0).all() else None

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        done = -bool(step)  # A first row that rises evenly is the time.
        for block in table.blocks(columns):
            if np.isnan(block[:, -1]).any():
                place = table.place(done + bool(step) + int(np.argmax(np.isnan(block[:, -1]))))
                raise InputError(
                    f"{place}: this trace is shorter than the others; mend or remove it"
                )
            if done + len(block) > resume:
                yield block[max(resume - done, 0) :], done + len(block)
            done += len(block)

    axis = scope_text.axis_in(table.layout)
    if step:
        require_even(values[:1, lead:], values[0, lead:], lambda _: table.place(0))
        axis = axis_of(values[0, lead:], Name(()), axis)
    return Traces(table.source, "text, a trace in each row", len(columns), blocks, *axis)
