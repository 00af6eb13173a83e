"""`read`: from a file to shots or a histogram."""

from bremsfit.delimited import read_columns
from bremsfit.errors import InputError
from bremsfit.files import PathLike
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.tables import KINDS, Choices, interpret


def read(
    path: PathLike,
    *,
    column: str | int | None = None,
    kind: str | None = None,
    laser_column: str | int | None = None,
) -> Measurement:
    """Read one amplitude a shot, or a histogram. The result's `notes` say what was understood.

    Parameters
    ----------
    column, laser_column
        The column of the amplitudes or counts, and that of the laser's energy: a name, or a
        number from 1. They are needed only where the file leaves a doubt.
    kind
        "shots" or "histogram", likewise.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; use {' or '.join(KINDS)}")
    return interpret(read_columns(path), Choices(column, kind, laser_column))
