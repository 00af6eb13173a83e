"""A table as a list of shots: one detector's rows, with missing values and gaps accounted for."""

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, same_channel
from bremsfit.measurement.columns import patterns
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.columns.preamble import final_unit, stated_unit
from bremsfit.measurement.columns.roles import Roles
from bremsfit.measurement.columns.table import Table, label
from bremsfit.measurement.data import Shots
from bremsfit.notices import Notice

_DONE = {"skip": "left out", "empty": "taken as empty shots", "saturated": "taken as saturated"}


def name_of(table: Table, column: int) -> Name:
    """Return a column's name, with the unit that the lines above the table give, if it has none."""
    own = table.names[column] if table.names else ""
    if Name.of(own).unit != "unknown":
        return Name.of(own)
    # A header that cannot be parted into names still ends with the unit of the last column.
    last = not table.names and column == table.width - 1
    return Name.of(f"{own} {stated_unit(table.preamble) or last * final_unit(table.preamble)}")


def why_missing(cell: str) -> str:
    """Say that a cell holds no amplitude, and how to settle what it means."""
    cause = (
        f"{cell[:30]!r} is not a number that was measured" if cell else "a cell is empty (blank)"
    )
    return f"{cause}; say what such shots are with --missing skip, empty or saturated"


def shots_of(table: Table, roles: Roles, choices: Choices) -> Shots:
    """Read a table as shots."""
    column, source = roles.column, table.source
    beside = [c for c in (roles.shot, roles.laser, roles.input) if c is not None]
    table.load([column, *filter(table.is_numeric, beside)])
    values = table.values(column)
    notes = [f"amplitudes from column {label(table, column)}: {roles.why}", *roles.notes]
    numbers = _optional(table, roles.shot, len(values))
    keep = _rows_of_input(table, roles, choices, numbers, notes)
    numbered = numbers is not None and len(numbers) > 1 and numbers[-1] == numbers[-2] + 1
    if not numbered and patterns.ends_in_total(values):
        notes.append(f"skipped: {table.place(len(values) - 1)}, the total of the others")
        keep[-1] = False
    warnings = [] if numbers is None else _numbering(source, _kept(numbers, keep), choices)
    missing, saturated = patterns.marked_missing(values) & keep, None
    if count := int(missing.sum()):
        if not choices.missing:
            row = int(np.argmax(missing))
            raise InputError(
                f"{table.place(row)}{f' and {count - 1} more' * (count > 1)}: "
                + why_missing(table.cell(row, column))
            )
        notes.append(f"{count} shots with no amplitude are {_DONE[choices.missing]}")
        values = np.where(missing, 0, values)
        keep &= ~missing | (choices.missing != "skip")
        saturated = missing[keep] if choices.missing == "saturated" else None
    name, energy = name_of(table, column), _laser(table, roles, choices, len(values), notes)
    low, high = np.quantile(values[:2000], [0.02, 0.98]) if len(values) > 50 else (0, 0)
    if choices.column is None and name.rank == 1 and 0 < 0.7 * high < low:
        finding = f"{source}: column {label(table, column)} hardly varies, as a laser's energy does"
        remedy = "check that it holds the detector's amplitudes"
        warnings.append(Notice("steady-column", finding, remedy))
    return Shots(
        _kept(values, keep) if name.kev in (None, 1) else _kept(values, keep) * (name.kev or 1),
        name.unit,
        saturated,
        None if energy is None else _kept(energy, keep),
        source=source,
        notes=(*notes, *table.remarks(column)),
        warnings=tuple(warnings),
    )


def _kept(values: Floats, keep: Flags) -> Floats:
    return values if keep.all() else values[keep]


def _optional(table: Table, column: int | None, length: int) -> Floats | None:
    try:
        values = None if column is None else table.values(column)
    except InputError:
        return None
    return values if values is not None and len(values) == length else None


def _laser(
    table: Table, roles: Roles, choices: Choices, length: int, notes: list[str]
) -> Floats | None:
    if roles.laser is None:
        return None
    try:
        energy = table.values(roles.laser)
        if len(energy) != length:
            raise InputError(f"{table.source}: the laser's energy needs one entry for each shot")
    except InputError as error:
        if choices.laser_column:
            raise
        notes.append(f"the laser energy is skipped: {error}")
        return None
    unknown = patterns.marked_missing(energy)
    lacking = f"; {unknown.sum()} shots have none" * bool(unknown.any())
    notes.append(f"laser energy from column {label(table, roles.laser)}{lacking}")
    return np.where(unknown, np.nan, energy) if lacking else energy


def _rows_of_input(
    table: Table, roles: Roles, choices: Choices, numbers: Floats | None, notes: list[str]
) -> Flags:
    """Return the rows of the one detector, or of the chosen one."""
    length, column = len(table.values(roles.column)), roles.input
    if column is None:
        if choices.channel is not None:
            raise InputError(f"{table.source}: it has no channels to choose from; use --column")
        return np.ones(length, bool)
    numeric = _optional(table, column, length) if table.is_numeric(column) else None
    if numeric is not None:
        found, rows = np.unique(np.nan_to_num(numeric, nan=-1), return_inverse=True)
        inputs = [f"{value:g}" for value in found]
    else:
        counted = numbers is not None and (np.diff(numbers) > 0).all()
        if counted and choices.channel is None and len(set(table.labels(column, 400))) == 1:
            return np.ones(length, bool)
        found, rows = np.unique(table.labels(column), return_inverse=True)
        inputs = found.tolist()
    named = [text for text in inputs if text not in ("", "-1")]
    wanted = [k for k, text in enumerate(inputs) if same_channel(text, choices.channel)]
    if len(rows) != length or (choices.channel is None and len(named) < 2):
        return np.ones(length, bool)
    if not wanted:
        raise InputError(
            f"{table.source}: column {label(table, column)} shows rows of the detectors "
            f"{', '.join(named[:20])}; choose one with --channel"
        )
    notes.append(f"only the rows whose {label(table, column)} is {inputs[wanted[0]]}")
    return np.asarray(rows == wanted[0])


def _numbering(source: str, numbers: Floats, choices: Choices) -> list[Notice]:
    """Warn of shot numbers that are absent or repeated."""
    steps = np.concatenate(
        [np.zeros(0)]
        + [
            (own := np.diff(numbers[start : start + 2**16 + 1]))[own != 1]
            for start in range(0, len(numbers), 2**16)
        ]
    )
    if len(steps) == len(numbers) - 1 and len(set(steps)) == 1 and steps[0]:  # Every n-th shot.
        return []
    found = []
    if repeats := np.count_nonzero(steps == 0):
        cause = (
            f"{source}: {repeats} rows repeat a shot's number, as if there were two rows per shot"
        )
        if 5 * repeats > len(numbers) > 3 and choices.kind is None:
            raise InputError(
                f"{cause}; keep the rows of one detector, or give --kind shots to count each row "
                "as a shot"
            )
        finding, remedy = f"{cause}; each is counted as a shot", "keep one row for each shot"
        found.append(Notice("repeated-shots", finding, remedy, inline=False))
    if 20 * np.count_nonzero(steps < 0) > len(numbers):  # The rows were sorted by something else.
        steps = np.diff(np.unique(numbers))
    if absent := int(np.sum(steps[(steps > 1) & (steps < 1e12)] - 1)):
        listed = len(numbers)
        finding = f"{source}: the shot numbers have gaps, {absent} missing beside {listed} listed"
        remedy = f"if those shots were fired and were empty, give --shots {absent + listed}"
        found.append(Notice("shots-not-listed", finding, remedy))
    return found
