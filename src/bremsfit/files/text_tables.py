"""Tables as plain text."""

import io

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from bremsfit.arrays import Columns

# No row is wrapped or cut to fit a terminal.
_WIDTH = 10_000


def aligned(rows: list[list[str]], sides: str = "<") -> str:
    """Lay out a table as text. Columns past the end of `sides` are set to the right.

    Examples
    --------
    >>> print(aligned([["T1", "150"], ["energy", "2"]]))
    T1      150
    energy    2
    """
    sides = sides.ljust(len(rows[0]), ">")[: len(rows[0])] if rows else ""
    table = Table.grid(
        *(Column(justify="left" if s == "<" else "right") for s in sides), padding=(0, 2)
    )
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=_WIDTH, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_csv(columns: Columns) -> bytes:
    """Write columns of numbers under their headings. A value that is not known is "nan".

    Examples
    --------
    >>> as_csv({"keV": np.array([100.0, 250.5]), "counts": np.array([3.0, np.nan])})
    b'keV,counts\\n100,3\\n250.5,nan\\n'
    """
    text = io.BytesIO()
    values = np.column_stack([*columns.values()])
    np.savetxt(text, values, "%.8g", ",", header=",".join(columns), comments="")
    return text.getvalue()
