"""Which column of a stack's table holds each channel, its errors, and the shots' names."""

import re
from dataclasses import dataclass, field

from bremsfit.errors import InputError
from bremsfit.measurement.columns.names import Name
from bremsfit.measurement.stack_table.grid import EXAMPLE, Grid
from bremsfit.measurement.stack_table.headings import Heading, counts_from_one
from bremsfit.measurement.stack_table.units import converted, is_known
from bremsfit.notices import Notice

# "Signals in PSL/mm2", or "Unit: MeV". A title may well name an energy that is no unit.
_STATED_UNIT = re.compile(
    r"(?i)(?:\b(?:in|units?)\b\W+|[(\[])([kmuμ]?psl[^\s,;)\]]*(?: per \w+)?)"
    r"|\bunits?\b\W+([kmg]?ev)\b"
)


@dataclass
class Remarks:
    """What there is to say of a table as a whole."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class Channel:
    """A channel's columns. It has none if the table skips its number.

    Attributes
    ----------
    heading, unit
        As they are written.
    error_size, in_percent
        The factor from its column of errors to its own unit, unless that column is in per cent.
    """

    column: int | None = None
    heading: str = ""
    unit: str = ""
    kind: str = ""
    error_column: int | None = None
    error_size: float = 1.0
    in_percent: bool = False


def find_channels(grid: Grid, remarks: Remarks) -> list[Channel]:
    """Return the channels in the stack's order."""
    headings = grid.headings
    axis = next((each for each in headings[1:] if each.is_axis and not each.unit), None)
    if axis and grid.sureness < 2:
        raise InputError(
            f"{grid.source}: column {axis.text!r} seems to give each channel a row of its own; "
            f"give it a row for each shot, under a header like {EXAMPLE}"
        )
    order, errors = _order(grid, remarks), _error_columns(grid, remarks)
    stated = "" if any(headings[c].unit for c in grid.channels) else _stated_unit(grid, remarks)
    channels = []
    for column in order:
        if column is None:
            channels.append(Channel())
            continue
        own, error = headings[column], errors.get(column)
        unit = own.unit or stated
        size = (1.0, False) if error is None else _error_unit(grid.source, headings[error], unit)
        channels.append(Channel(column, own.text, unit, own.kind, error, *size))
    return channels


def _order(grid: Grid, remarks: Remarks) -> list[int | None]:
    """Return each channel's column, by the numbers in the headings if they have any."""
    own = [grid.headings[column] for column in grid.channels]
    if grid.sureness < 2 and not counts_from_one(own):
        remarks.notes.append("the channels are taken in the order of their columns")
        return list(grid.channels)
    seen: dict[tuple[str, int | None], Heading] = {}
    for each in own:
        if first := seen.get((each.kind, each.number)):
            raise InputError(
                f"{grid.source}: both {first.text!r} and {each.text!r} name channel {each.number}; "
                "keep one of them, or number the channels from 1 at the front of the stack"
            )
        seen[each.kind, each.number] = each
    by_number = {each.number or 0: c for each, c in zip(own, grid.channels, strict=True)}
    if len(by_number) < len(own):
        finding = (
            f"{grid.source}: plates and crystals are numbered separately, so the channels are "
            "taken in the order of their columns"
        )
        remedy = "number them together, from 1 at the front of the stack"
        remarks.warnings.append(Notice("channel-order-assumed", finding, remedy))
        return list(grid.channels)
    if 0 in by_number:
        zero = grid.headings[by_number[0]].text
        finding = f"{grid.source}: its channels are counted from 0, so {zero!r} is channel 1"
        remedy = "number them from 1 at the front of the stack"
        remarks.warnings.append(Notice("channel-order-assumed", finding, remedy))
    numbers = range(min(*by_number, 1), max(by_number) + 1)
    if absent := [str(k) for k, number in enumerate(numbers, 1) if number not in by_number]:
        if len(absent) > 10 * len(own):
            raise InputError(
                f"{grid.source}: its headings number the channels up to {max(by_number)}, and it "
                f"has {len(own)}; number them from 1 at the front of the stack"
            )
        finding = f"{grid.source}: no column for channel {', '.join(absent)}, so it is not read"
        remedy = "add an empty column, or check the numbers in the header"
        remarks.warnings.append(Notice("channel-without-column", finding, remedy))
    if list(by_number) != sorted(by_number):
        remarks.notes.append("the channels are put in the order of the numbers in their headings")
    return [by_number.get(number) for number in numbers]


def _error_columns(grid: Grid, remarks: Remarks) -> dict[int, int]:
    """Return the column of errors for each column of signals that has one.

    Errors go by their number, or else with the column before them. One column of per cents after
    all the channels is for all of them.
    """
    headings, channels = grid.headings, grid.channels
    offered = [c for c, each in enumerate(headings) if each.is_error and not each.is_other]
    found: dict[int, int] = {}
    for column in offered:
        own = headings[column]
        numbered = own.number is not None and not re.match(r"\W*\d ?(sigma|\u03c3)", own.text)
        owners = [c for c in channels if headings[c].number == own.number and numbered]
        if len(owners) > 1:
            owners = [c for c in owners if headings[c].kind == own.kind or c == column - 1]
        if not numbered:
            before = headings[column - 1]
            if column - 1 not in channels and before.unit and not before.is_error:
                continue  # They are the errors of another quantity, such as the laser's energy.
            owners = [c for c in channels if c == column - 1]
            if len(offered) == 1 and len(channels) > 1 and column > max(channels):
                owners = channels if own.unit == "%" else []
                remarks.notes.append(f"column {own.text!r} gives every channel's error")
        if not owners or found.keys() & set(owners):
            raise InputError(
                f"{grid.source}: it is not clear whose errors column {column + 1}, {own.text!r}, "
                "holds; give each channel one such column, with a heading like 'plate 3 error'"
            )
        found |= dict.fromkeys(owners, column)
    return found


def _error_unit(source: str, heading: Heading, unit: str) -> tuple[float, bool]:
    """Return the factor from a column of errors to its channel's unit, and whether it is in %."""
    here = f"{source}: column {heading.text!r}"
    if not heading.is_one_sigma:
        raise InputError(f"{here} does not hold errors of one sigma; give those instead")
    if heading.unit == "%":
        return 1.0, True
    if heading.is_relative:
        raise InputError(
            f"{here} may hold fractions or per cents; give per cents, with (%) in its heading"
        )
    (size, own), (usual, wanted) = converted(heading.unit or unit), converted(unit)
    if own != wanted:
        raise InputError(
            f"{here} is not in the unit of its channel, {unit or 'which names none'}; "
            "give the errors in that unit, or in %"
        )
    return size / usual, False


def _stated_unit(grid: Grid, remarks: Remarks) -> str:
    """Return the unit that the lines above the table give, if they give just one."""
    units: set[str] = {
        (psl or energy).rstrip(".:") for psl, energy in _STATED_UNIT.findall(grid.above)
    }
    units |= {word for line in grid.above.split("\n") if is_known(word := line.strip())}
    if len(units) != 1:
        return ""
    remarks.notes.append(f"the unit, {min(units)}, is from the lines above the table")
    return min(units)


def name_column(grid: Grid, used: set[int]) -> int | None:
    """Return the column of the shots' names: by its heading, or else one before the channels."""
    headings = grid.headings
    free = [c for c in range(len(headings)) if c not in used]
    free = [c for c in free if any(row.cell(c) for row in grid.rows)]
    if named := [c for c in free if headings[c].naming]:
        return max(named, key=lambda column: headings[column].naming)
    for column in free:
        own, name = headings[column], Name.of(headings[column].text)
        measured = own.unit or name.is_laser or own.is_error or own.is_other or name.is_foreign
        if column < min(grid.channels) and (
            name.words in (("time",), ("date", "time")) or not measured
        ):
            return column
    return None
