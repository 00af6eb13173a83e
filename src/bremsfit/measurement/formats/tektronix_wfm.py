"""Tektronix's WFM files, versions 1 to 3 with FastFrame, after its manual 077-0220."""

import functools
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.formats.records import damaged, field, frames_in, require_size
from bremsfit.measurement.formats.tektronix_isf import rails_of
from bremsfit.measurement.pulses.traces import Traces

# Where the vertical axis, the time axis and the curve are described, by version.
_PLACES = {b"1": (166, 478, 790), b"2": (168, 480, 792), b"3": (168, 488, 808)}
_KINDS = {0: "i2", 1: "i4", 2: "u4", 3: "u8", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}
_VECTOR = 2


def is_wfm(start: bytes) -> bool:
    """Whether a file has the mark of the format."""
    return start[2:7] == b":WFM#"


def read_wfm(path: Path, source: str, start: bytes) -> Traces:
    """Open a WFM file."""
    order, version = ">" if start[:1] == b"\xf0" else "<", start[9:10]
    if version not in _PLACES:
        raise damaged(source, 2, "its version is not 1, 2 or 3")
    get = functools.partial(field, start, order, source=source)
    vertical, time, curve = _PLACES[version]
    if get("i", 122) != _VECTOR:
        raise InputError(f"{source}: it holds no analogue waveform; save the detector's channel")
    kind = np.dtype(order + _KINDS.get(get("i", vertical + 72), "V3"))
    gain, zero, offset = get("d", vertical), get("d", vertical + 8), get("i", 16)
    first, last, frame = (get("I", curve + place) for place in (14, 18, 22))
    if kind.itemsize != get("B", 15) or not first < last <= frame or frame % kind.itemsize:
        raise damaged(source, curve, "its curve is not laid out as the format says")
    if not (0 < abs(gain) < 1e9 and abs(zero) < 1e18) or offset < curve:
        raise damaged(source, vertical, "its vertical scale or its layout is not a number")
    if get("i", vertical + 76):
        raise InputError(f"{source}: it is an envelope or IQ data; save the channel in Sample mode")
    frames, samples = get("I", 72) + 1, (last - first) // kind.itemsize
    require_size(path, offset + frames * frame, source)
    # The last frame may be the average or the envelope of the others.
    summary = int(version != b"1" and frames > 1 and get("H", 154) > 0)

    def levels(codes: Floats) -> Floats:
        return np.asarray(codes[:, first // kind.itemsize :][:, :samples] * np.float64(gain) + zero)

    shape = frames - summary, frame // kind.itemsize
    ends = rails_of(kind) * gain + zero
    return Traces(
        source,
        "Tektronix WFM",
        samples,
        frames_in(path, source, kind, offset, shape, levels),
        1e9 * get("d", time + 8),
        1e9 * get("d", time),
        "V" if start[vertical + 20 : vertical + 22] == b"V\0" else "",
        (ends.min(), ends.max()),
        notes=("skipped: the summary frame",) * summary,
    )
