"""Reading a binary file's records a block at a time, so that memory does not grow with its size."""

import contextlib
import struct
from collections.abc import Callable, Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.pulses.traces import Blocks, CutShort, in_blocks, per_block


@contextlib.contextmanager
def opened(path: Path, source: str) -> Iterator[BufferedReader]:
    """Open a binary file for reading."""
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror})") from None


def read_records(path: Path, kind: DTypeLike, offset: int, count: int, source: str) -> NDArray[Any]:
    """Return `count` records that start at a byte."""
    with opened(path, source) as stream:
        found = np.fromfile(stream, kind, count, offset=offset)
    if len(found) < count:
        raise cut_short(path, source)
    return found


def frames_in(
    path: Path,
    source: str,
    kind: "np.dtype[np.generic]",
    offset: int,
    shape: tuple[int, int],
    levels: Callable[[NDArray[Any]], Floats],
) -> Blocks:
    """Return the traces of an oscilloscope's file, whose codes lie end to end from a byte on.

    `shape` is the number of traces and of codes in each, and `levels` turns codes into volts.
    """
    count, samples = shape

    def rows(first: int, last: int) -> Floats:
        place = offset + first * samples * kind.itemsize
        codes = read_records(path, kind, place, (last - first) * samples, source)
        return levels(codes.reshape(-1, samples))

    return in_blocks(count, samples, rows)


def appended_in(
    path: Path,
    source: str,
    record: "np.dtype[np.void]",
    offset: int,
    mark: bytes,
    levels: Callable[[NDArray[Any]], Floats],
) -> Blocks:
    """Return the traces of a digitiser's file, which grows by one record for each event.

    The records lie from a byte on, and each starts with `mark`. `levels` gives their traces.
    """
    size = record.itemsize

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        count, rest = divmod(path.stat().st_size - offset, size)
        for first in range(resume, count, step := per_block(size // 2)):
            last, place = min(first + step, count), offset + first * size
            content = read_records(path, ("u1", size), place, last - first, source)
            for odd in np.flatnonzero((content[:, : len(mark)] != list(mark)).any(axis=1))[:1]:
                raise damaged(source, place + int(odd) * size, "this event is not like the first")
            yield levels(content.view(record)[:, 0]), last
        if rest:
            raise cut_short(path, source)

    return blocks


def field(content: bytes, order: str, kind: str, offset: int, source: str) -> Any:
    """Return one number of a header."""
    try:
        return struct.unpack_from(order + kind, content, offset)[0]
    except struct.error:
        raise CutShort(f"{source}: it ends inside its header") from None


def require_size(path: Path, size: int, source: str) -> None:
    """Refuse a file that is shorter than its header says."""
    if path.stat().st_size < size:
        raise cut_short(path, source)


def cut_short(path: Path, source: str) -> CutShort:
    """Return the error for a file that ends too early."""
    return CutShort(
        f"{source}: it is damaged, or cut short at byte {path.stat().st_size}",
        "copy it again, or follow a growing file with `bremsfit watch`",
    )


def damaged(source: str, place: int, what: str) -> InputError:
    """Return the error for a field that cannot be right."""
    return InputError(f"{source}, byte {place}: {what}; the file is damaged: copy it again")
