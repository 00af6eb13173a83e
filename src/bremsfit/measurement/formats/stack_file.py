"""The file of a stack's signals: delimited text, or a sheet of a workbook."""

from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.inputs import decoded, first_bytes, read_text
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.formats import recognition, xlsx
from bremsfit.measurement.stack_table.grid import EXAMPLE, HEAD_LINES, NUMERIC, Grid, find_grid

# Two crystals may as well be two counters. More than a stack can have are one counter's shots.
_CRYSTALS = range(3, 121)


def _tables(path: Path, source: str, lines: int | None = None) -> dict[str, Grid]:
    """Return the stacks' tables in a file, or in its first lines, by their sheets' titles."""
    if recognition.is_workbook(path, source):
        sheets = xlsx.lines_of_sheets(path, source, lines)
        found = {name: find_grid(own, f"{source}, sheet {name!r}") for name, own in sheets.items()}
    elif recognition.reader_for(first_bytes(path), path, Choices()):
        found = {}
    else:
        text = decoded(first_bytes(path), source) if lines else read_text(path, source)
        found = {"": find_grid(text.split("\n"), source)}
    return {name: grid for name, grid in found.items() if grid}


def open_table(path: Path, source: str, sheet: str | int | None) -> Grid:
    """Return the one table of signals in a file, or that of the chosen sheet."""
    if not (tables := _tables(path, source)):
        raise InputError(
            f"{source}: no header in it names a stack's channels; save a table as CSV or xlsx, "
            f"with a row for each shot under a header like {EXAMPLE}"
        )
    if "" in tables and sheet is not None:
        raise InputError(
            f"{source}: it has no sheets to choose from with --channel; a fit takes some of a "
            "stack's channels with --channels"
        )
    return tables[choose(list(tables), sheet, source, "sheets of signals")]


def is_of_a_stack(path: Path, source: str) -> bool:
    """Whether a file's header leaves no doubt that it is a stack's table."""
    try:
        tables = _tables(path, source, HEAD_LINES)
    except InputError:
        return False
    return any(map(_is_plainly_a_stack, tables.values()))


def _is_plainly_a_stack(grid: Grid) -> bool:
    headings = [grid.headings[column] for column in grid.channels]
    kinds = [heading.kind for heading in headings]
    in_psl = any("psl" in heading.unit.lower() for heading in headings)
    named = in_psl or "plate" in kinds or kinds.count("scintillator") in _CRYSTALS
    # Prose, too, may speak of plate 1 and plate 2.
    numbers = (sum(bool(NUMERIC.match(row.cell(c))) for c in grid.channels) for row in grid.rows)
    return named and any(count > max(len(headings) // 3, 1) for count in numbers)
