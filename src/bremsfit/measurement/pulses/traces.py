"""`Traces`: the waveforms in one file, which are read a block at a time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import TypeAlias

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.notices import Notice

FEWEST_SAMPLES, MOST_SAMPLES = 8, 2**25
# Oscilloscopes write SCPI's infinity, 9.9e37, for what is out of their range.
OUT_OF_RANGE = 9e37
_BLOCK_SAMPLES = 2**18
Blocks: TypeAlias = Callable[[int], Iterator[tuple[Floats, int]]]


class CutShort(InputError):
    """A file ends inside a trace, as it does while it is being written."""

    def __init__(self, finding: str, remedy: str = "copy it again") -> None:
        super().__init__(finding, remedy)
        self.finding, self.remedy = finding, remedy

    def __str__(self) -> str:
        return f"{self.finding}; {self.remedy}"


class Unusable(InputError):
    """The options do not suit the run, so no further file can help."""


@dataclass(frozen=True)
class Traces:
    """One trace for each shot.

    Attributes
    ----------
    blocks
        Given 0, it yields arrays by (shot, sample), each with a number from which to resume after
        it. A sample that was out of range is infinite.
    start, step
        The time of the first sample, and between two, in ns. With no step, times are in samples.
    unit, rails
        "V" or nothing; and the levels at and beyond which a sample is clipped.
    channel
        The instrument's input, if the file or its name tells it.
    appended
        Whether the format grows by whole records, so that it can be read while it is written.
    notes, warnings
        What was understood of the file, and what may be wrong with it.
    """

    source: str
    format: str
    samples: int
    blocks: Blocks
    start: float = 0.0
    step: float = 0.0
    unit: str = ""
    rails: tuple[float, float] = (-np.inf, np.inf)
    channel: str = ""
    laser_energy: Floats | None = None
    self_triggered: bool = False
    appended: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        if not FEWEST_SAMPLES <= self.samples <= MOST_SAMPLES:
            raise InputError(
                f"{self.source}: a trace needs {FEWEST_SAMPLES} to {MOST_SAMPLES} samples, and "
                f"this has {self.samples}; check that the file is whole"
            )
        if not (self.step == 0 or 1e-6 < self.step < 1e15) or not abs(self.start) < 1e20:
            raise InputError(f"{self.source}: its time axis is damaged; copy the file again")
        object.__setattr__(self, "channel", self.channel or channel_in(self.source))


def channel_in(path: str) -> str:
    """Return the input that the name of a file or an array tells, or nothing."""
    named = re.search(r"(?i)^c(\d)|ch(?:an(?:nel)?)?[ _]?(\d)(?!\d)", PurePath(path).name)
    return f"CH{named[1] or named[2]}" if named else ""


def in_blocks(count: int, samples: int, rows: Callable[[int, int], Floats]) -> Blocks:
    """Return the blocks of a file whose traces `rows(first, last)` can fetch in any order."""

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        size = per_block(samples)
        for first in range(resume, count, size):
            last = min(first + size, count)
            yield rows(first, last), last

    return blocks


def per_block(samples: int) -> int:
    """Return how many traces to read at a time."""
    return max(_BLOCK_SAMPLES // max(samples, 1), 1)
