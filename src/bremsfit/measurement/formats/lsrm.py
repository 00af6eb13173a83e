"""LSRM SpectraLine: lines of KEY=value, then SPECTR= and the counts as little-endian int32."""

import re

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.data import MOST_CHANNELS, Histogram
from bremsfit.measurement.formats.spectrum import spectrum_of


def is_lsrm(start: bytes) -> bool:
    """Whether a file has the keys of the format."""
    return any(key in b"\n" + start for key in (b"\nSHIFR=", b"\nTLIVE="))


def read_lsrm(content: bytes, source: str) -> Histogram:
    """Read a spectrum."""
    header, found, block = content.partition(b"SPECTR=")
    keys = dict(re.findall(r"^(\w+)=(.*?)\r?$", header.decode("cp1251", "replace"), re.MULTILINE))
    start, counts = len(header) + len(found), np.frombuffer(block[: len(block) // 4 * 4], "<i4")
    try:
        order, *terms = map(float, keys.get("ENERGY", "0").split(","))
        coefficients, live_time = terms[: int(order) + 1], float(keys.get("TLIVE") or 0)
        stated = float(keys.get("CPS") or 0) * live_time
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}: its ENERGY, TLIVE or CPS line is not numbers; mend it"
        ) from None
    # Bytes slipped into the block, as by a change of line ends, make the counts after them huge.
    wild = (counts < 0) | (counts > max(2**23, 1000 * np.median(counts) if len(counts) else 0))
    short = stated > 100 and counts.sum() < 0.98 * stated
    if (
        not len(counts)
        or len(block) % 4
        or (counts < 0).any()
        or short
        or len(counts) > MOST_CHANNELS
    ):
        place = start + (4 * int(np.argmax(wild)) if wild.any() else len(block))
        raise InputError(
            f"{source}, byte {place}: the counts, which start at byte {start}, are damaged or cut "
            f"short ({len(block)} bytes); copy the file again, as binary and not as text"
        )
    return spectrum_of(counts, 0, coefficients, live_time, source, ["LSRM SpectraLine"])
