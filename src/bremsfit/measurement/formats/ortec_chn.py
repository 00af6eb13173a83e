"""ORTEC's Chn files: a header of 32 bytes, the counts, and a trailer with the calibration."""

import re
import struct
from pathlib import Path

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.formats.spectrum import spectrum_of

_TICKS_A_SECOND = 50
# The trailer's first word tells a straight calibration from a quadratic one.
_TERMS = {-101: 2, -102: 3}


def is_chn(start: bytes, path: Path) -> bool:
    """Whether a file starts with the word -1 and has a date, or is named as such files are."""
    dated = re.match(rb"\xff\xff.{14}[ \d]\d[A-Za-z]{3}", start, re.DOTALL)
    return bool(dated) or path.suffix.lower() == ".chn"


def read_chn(content: bytes, source: str) -> Histogram:
    """Read a spectrum."""
    mark, ticks, first, channels = struct.unpack_from("<h10xI12xHH", content.ljust(32, b"\0"))
    end = 32 + 4 * channels
    if mark != -1 or not channels or len(content) < end or 0 < len(content) - end < 16:
        raise InputError(
            f"{source}, byte {len(content)}: the counts end early, or it is no Chn file; the file "
            "is damaged or cut short: copy it again"
        )
    kind, *terms = struct.unpack_from("<h2x3f", content[end:].ljust(16, b"\0"))
    terms = [float(f"{term:.7g}") for term in terms[: _TERMS.get(kind, 0)]]
    counts = np.frombuffer(content, "<u4", channels, 32)
    return spectrum_of(counts, first, terms, ticks / _TICKS_A_SECOND, source, ["ORTEC Chn"])
