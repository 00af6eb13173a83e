"""LeCroy's TRC files, single or in sequence, after the template LECROY_2_3."""

import functools
import math
from pathlib import Path

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.formats.records import damaged, field, frames_in, require_size
from bremsfit.measurement.pulses.traces import Traces

# The lengths of what precedes the samples: descriptor, text, a reserve, two time arrays, a reserve.
_LENGTHS = range(36, 60, 4)
_NO_TRACES = {
    2: "a histogram",
    3: "a graph",
    5: "complex numbers",
    6: "extremes",
    9: "peak-detected",
}


def is_trc(start: bytes) -> bool:
    """Whether a file has the descriptor, perhaps after a block header like #9000000512."""
    return b"WAVEDESC" in start[:60] and b"\0" in start[:80]


def read_trc(path: Path, source: str, start: bytes) -> Traces:
    """Open a TRC file."""
    at = start.index(b"WAVEDESC")
    head = start[at:]
    order = "<" if head[34:35] == b"\1" else ">"
    get = functools.partial(field, head, order, source=source)
    kind = np.dtype(order + ("i2" if get("h", 32) else "i1"))
    if what := _NO_TRACES.get(get("h", 316)):
        raise InputError(f"{source}: its record is {what}; save the channel in normal sampling")
    offset, points, segments = at + sum(get("i", k) for k in _LENGTHS), get("i", 116), get("i", 144)
    segments, gain, zero = max(segments, 1), get("f", 156), get("f", 160)
    if offset < at + 346 or points % segments or get("i", 60) != points * kind.itemsize:
        raise damaged(source, at + 36, "its lengths do not agree")
    if not (0 < abs(gain) < 1e9 and math.isfinite(zero)):
        raise damaged(source, at + 156, "its vertical scale is not a number")
    require_size(path, offset + points * kind.itemsize, source)
    samples, limits = points // segments, np.iinfo(kind)
    # The 8-bit converters fill only the upper byte of a word.
    ends = np.array([limits.min, limits.max - 255 * (kind.itemsize - 1)]) * gain - zero
    blocks = frames_in(path, source, kind, offset, (segments, samples), lambda c: c * gain - zero)
    return Traces(
        source,
        "LeCroy TRC",
        samples,
        blocks,
        1e9 * get("d", 180),
        1e9 * get("f", 176),
        "V" if head[196:198] == b"V\0" else "",
        (ends.min(), ends.max()),
        f"C{get('h', 344) + 1}" if 0 <= get("h", 344) < 8 else "",
    )
