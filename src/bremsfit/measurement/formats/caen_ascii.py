"""The ASCII lists of CAEN's older programs: lines of HEADERn, then time, amplitude and flags."""

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.delimited.layout import Layout
from bremsfit.files.delimited.text_table import TextTable
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Shots
from bremsfit.measurement.formats.compass import SELF_TRIGGERED


def is_list(layout: Layout) -> bool:
    """Whether a text table is such a list."""
    return "HEADER0:" in "".join(layout.preamble[:1])


def amplitude_column(layout: Layout, source: str, choices: Choices) -> int:
    """Return the column of the amplitudes: the second, unless another is chosen."""
    column = str(choices.column or 2)
    if not column.isdecimal() or not 0 < int(column) <= layout.width:
        raise InputError(f"{source}: no column {column!r}; give a number up to {layout.width}")
    return int(column) - 1


def read_list(table: TextTable, choices: Choices) -> Shots:
    """Read a list."""
    column = amplitude_column(table.layout, table.source, choices)
    amplitudes = table.numbers(column)
    notes = [
        f"CAEN ASCII list, amplitudes from column {column + 1}; its flags are not interpreted",
        SELF_TRIGGERED,
    ]
    if negative := np.count_nonzero(amplitudes < 0):
        notes.append(f"{negative} amplitudes are negative, which marks events with no energy")
    return Shots(
        amplitudes, "channel", self_triggered=True, source=table.source, notes=tuple(notes)
    )
