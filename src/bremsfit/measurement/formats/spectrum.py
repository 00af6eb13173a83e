"""What the formats of analysers share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.inputs import decoded
from bremsfit.measurement.columns.preamble import calibration_of
from bremsfit.measurement.data import Histogram


def text_of(content: bytes, source: str) -> str:
    """Decode a file, less the mark with which DOS ended one."""
    return decoded(content, source).rstrip("\x1a")


def numbers_in(lines: Sequence[str], first: int, source: str) -> Floats:
    """Return the numbers of some lines, the first of which has the number `first`."""
    found: list[float] = []
    for number, line in enumerate(lines, first):
        try:
            values = [float(word.replace(",", ".")) for word in line.split()]
            if not all(abs(value) < 1e30 for value in values):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{source}, line {number}: {line.strip()[:30]!r} is not a number; the file is "
                "damaged: copy it again"
            ) from None
        found += values
    return np.array(found)


def spectrum_of(
    counts: ArrayLike,
    first: int,
    coefficients: Sequence[float],
    live_time: float,
    source: str,
    notes: Sequence[str],
) -> Histogram:
    """Make a histogram whose channels are counted from `first`, as its calibration counts them."""
    values = np.asarray(counts, float)
    edges = first + np.arange(len(values) + 1, dtype=float) - 0.5
    notes = [*notes, *[f"its first channel is {first}"] * bool(first)]
    seconds = live_time if 0 < live_time < 1e12 else None
    calibration = calibration_of(coefficients)
    return Histogram(values, edges, "channel", calibration, seconds, source, tuple(notes))
