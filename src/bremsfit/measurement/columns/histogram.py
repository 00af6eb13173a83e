"""A table as a histogram: its counts, its bins, and what the lines above it state."""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.columns import patterns, preamble
from bremsfit.measurement.columns.roles import Columns, Roles
from bremsfit.measurement.columns.table import Table, label
from bremsfit.measurement.data import Histogram, Unit
from bremsfit.measurement.pulses.traces import OUT_OF_RANGE
from bremsfit.notices import Notice


def histogram_of(table: Table, roles: Roles, choices: Choices) -> Histogram:
    """Read a table as a histogram."""
    if choices.channel is not None:
        raise InputError(f"{table.source}: it has no channels to choose from; use --column")
    columns, column = Columns(table), roles.column
    notes = [f"counts from column {label(table, column)}: {roles.why}", *roles.notes]
    counts = _counts(table, column, choices, notes)
    warnings = []
    if columns.names[column].is_rate or not patterns.is_whole(counts):
        cause = (
            f"{table.source}: column {label(table, column)} is a rate or is normalised, and not "
            "counts, so its errors are unknown"
        )
        if choices.kind is None and not columns.names[column].is_counts:
            raise InputError(f"{cause}; give raw counts, or --kind histogram to read it anyway")
        warnings.append(Notice("not-raw-counts", cause, "a fit needs raw counts"))
    axes = [c for c in roles.axes or columns.rising if c != column]
    counts, edges, unit = _binned(columns, axes, counts, notes)
    calibration = None
    if unit != "keV" and (terms := preamble.coefficients(table.preamble)):
        calibration, unit = preamble.calibration_of(terms), "channel"
    seconds = preamble.live_time(table.preamble)
    notes += table.remarks(column)
    return Histogram(
        counts, edges, unit, calibration, seconds, table.source, tuple(notes), None, tuple(warnings)
    )


def _counts(table: Table, column: int, choices: Choices, notes: list[str]) -> Floats:
    counts = table.values(column)
    if patterns.ends_in_total(counts):
        notes.append(f"skipped: {table.place(len(counts) - 1)}, the total of the others")
        counts = counts[:-1]
    if choices.missing == "empty":
        counts = np.where(patterns.marked_missing(counts), 0, counts)
    for row in np.flatnonzero(~(abs(counts) < OUT_OF_RANGE))[:1].tolist():
        cell = table.cell(row, column)
        raise InputError(
            f"{table.place(row)}: "
            f"{f'{cell[:30]!r} is not a number' if cell else 'a cell is empty'}; mend the row, or "
            "give --missing empty if such bins have no counts"
        )
    if (counts < 0).any():
        raise InputError(
            f"{table.place(int(np.argmax(counts < 0)))}: a negative count; "
            "give raw counts, or --kind shots if these are amplitudes"
        )
    return counts


def _binned(
    columns: Columns, axes: list[int], counts: Floats, notes: list[str]
) -> tuple[Floats, Floats, Unit]:
    table, names = columns.table, columns.names

    def along(column: int, spare: int = 0) -> Floats:
        values = table.values(column)[: len(counts) + spare]
        if len(values) < len(counts):
            raise InputError(f"{table.source}: the axis is shorter than the counts; mend it")
        for row in np.flatnonzero(~(abs(values) < 1e30))[:1].tolist():
            raise InputError(
                f"{table.place(row)}: {table.cell(row, column)[:30]!r} is not a number, so the "
                "bin has no position; mend or remove the row"
            )
        return values * (names[column].kev or 1)

    low, high = ([c for c in columns.numeric if names[c].side == side] for side in (-1, 1))
    if low and high:
        left, right = along(low[0]), along(high[0])
        if (apart := ~np.isclose(left[1:], right[:-1])).any():
            place = table.place(1 + int(np.argmax(apart)))
            raise InputError(
                f"{place}: this bin does not start where the last ends; list every bin"
            )
        return counts, np.r_[left, right[-1:]], names[low[0]].unit
    if not axes:
        notes.append("the rows are channels, from 0")
        return counts, np.arange(len(counts) + 1, dtype=float) - 0.5, "channel"
    # With both channels and energies, the energies carry the file's calibration.
    axis = ([column for column in axes if names[column].kev] or axes)[0]
    values, unit = along(axis), names[axis].unit
    channels = [along(column) for column in axes if names[column].is_channel and column != axis]
    if unit == "keV" and (
        any(np.array_equal(values, own) for own in channels)
        or preamble.coefficients(table.preamble) == (0, 1)
    ):
        notes.append("its energies only repeat the channels, so it has no calibration")
        unit = "channel"
    if _has_all_edges(table, axis, counts):
        notes.append(f"bin edges from column {label(table, axis)}")
        return counts, along(axis, 1), unit
    notes.append(
        f"bin {'lower edges' if axis in low else 'centres'} from column {label(table, axis)}"
    )
    return (*_bins(table, values, counts, lower_edges=axis in low), unit)


def _has_all_edges(table: Table, axis: int, counts: Floats) -> bool:
    """Whether an array is one longer than the counts, as `numpy.histogram` returns it."""
    values = table.values(axis)
    return len(values) == len(counts) + 1 and bool((np.diff(values) > 0).all())


def _bins(
    table: Table, axis: Floats, counts: Floats, *, lower_edges: bool
) -> tuple[Floats, Floats]:
    """Return counts and edges. Rows missing from an even axis are empty bins."""
    order = np.argsort(axis, kind="stable")
    axis, counts = axis[order], counts[order]
    gaps = np.diff(axis)
    if not len(gaps) or not gaps.all():
        place = table.place(int(order[1 + np.argmin(gaps)]) if len(gaps) else 0)
        raise InputError(
            f"{place}: a histogram needs two or more bins, each listed once; if these are "
            "amplitudes, give --kind shots"
        )
    multiples = gaps / max(gaps.min(), 1e-200)
    if (
        multiples.max() > 1.5
        and multiples.sum() < 1e6
        and np.allclose(multiples, multiples.round(), atol=0.02)
    ):
        rows = np.r_[0, np.cumsum(multiples.round())].astype(int)
        counts, axis = (
            np.bincount(rows, counts).astype(float),
            np.linspace(axis[0], axis[-1], rows[-1] + 1),
        )
        gaps = np.diff(axis)
    if lower_edges:
        return counts, np.r_[axis, axis[-1] + gaps[-1]]
    return counts, np.r_[axis[0] - gaps[0] / 2, axis[:-1] + gaps / 2, axis[-1] + gaps[-1] / 2]
