"""Tektronix's ISF files: the answers to WFMOutpre? and CURVe?, after its programmer manuals."""

import re
from pathlib import Path

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.formats.records import cut_short, damaged, frames_in, require_size
from bremsfit.measurement.pulses.traces import Traces


def is_isf(start: bytes) -> bool:
    """Whether a file starts with a waveform's preamble."""
    return bool(re.match(rb"\s*(:WFM\w*:|:?BYT_N|:?NR_P)", start))


def read_isf(path: Path, source: str, start: bytes) -> Traces:
    """Open an ISF file. A level is YZE + YMU x (code - YOF)."""
    curve = re.search(rb"CURVE? +(#([1-9]))?", start)
    if not curve:
        raise cut_short(path, source)
    preamble = start[: curve.start()].decode("latin-1")

    def word(key: str, default: str = "") -> str:
        found = re.findall(rf'(?:^|[;:]){key}\w* +("[^"]*"|[^;]*)', preamble)
        return found[-1].strip('" ') if found else default

    if not curve[1] or word("PT_F", "Y") != "Y":
        raise InputError(f"{source}: it is in ASCII or an envelope; save it in binary, Sample mode")
    try:
        offset = curve.end() + int(curve[2])
        size, letter = (
            int(start[curve.end() : offset]),
            {"RI": "i", "RP": "u", "FP": "f"}[word("BN_F")],
        )
        kind = np.dtype(f"{'<' if word('BYT_O') == 'LSB' else '>'}{letter}{int(word('BYT_N'))}")
        gain, shift, zero, step = (float(word(key)) for key in ("YMU", "YOF", "YZE", "XIN"))
        first = float(word("XZE", "0")) - step * float(word("PT_O", "0"))
        samples = min(int(word("NR_P")), size // kind.itemsize)
        if not (0 < abs(gain) < 1e9 and abs(shift) + abs(zero) < 1e18):
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise damaged(source, 0, "a field of its preamble is missing or is not a number") from None
    require_size(path, offset + size, source)
    # FastFrame puts its frames end to end.
    count = size // kind.itemsize // max(samples, 1)

    def levels(codes: Floats) -> Floats:
        return (codes - np.float64(shift)) * gain + zero

    ends = levels(rails_of(kind))
    return Traces(
        source,
        "Tektronix ISF",
        samples,
        frames_in(path, source, kind, offset, (count, samples), levels),
        1e9 * first,
        1e9 * step,
        "V" if word("YUN").upper().startswith("V") else "",
        (ends.min(), ends.max()),
        "".join(re.findall(r"^CH\d", word("WFI").upper())),
    )


def rails_of(kind: "np.dtype[np.generic]") -> Floats:
    """Return the codes of a clipped sample: 127 levels either way, in the upper byte."""
    if kind.kind == "f":
        return np.array([-np.inf, np.inf])
    level = 256.0 ** (kind.itemsize - 1)
    return np.multiply(level, [-127, 127] if kind.kind == "i" else [1, 255], dtype=float)
