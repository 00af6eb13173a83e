"""Amptek's MCA files. GAIN is a code for the number of channels, and no calibration."""

import re

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.inputs import ascii_in
from bremsfit.measurement.columns.names import KEV
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.formats.spectrum import numbers_in, spectrum_of, text_of


def is_mca(start: bytes) -> bool:
    """Whether a file starts with the format's title."""
    return ascii_in(start[:200]).lstrip().startswith("<<PMCA SPECTRUM>>")


def read_mca(content: bytes, source: str) -> Histogram:
    """Read a spectrum. Its calibration is the straight line through the listed points."""
    text = text_of(content, source)

    def block(title: str) -> tuple[list[str], int]:
        found = re.search(rf"<<{title}>>.*\n([^<]*)<<", text)
        return (found[1].split("\n"), text.count("\n", 0, found.start(1)) + 1) if found else ([], 1)

    counts = numbers_in(*block("DATA"), source)
    if not len(counts) or "<<END>>" not in text:
        raise InputError(
            f"{source}, line {text.count(chr(10)) + 1}: <<END>> is missing; the file is damaged or "
            "cut short: copy it again"
        )
    lines, first = block("CALIBRATION")
    unit, terms, notes = "".join(lines[:1]).partition("-")[2].strip(), [], ["Amptek MCA"]
    pairs = numbers_in(lines[1:], first + 1, source)
    if len(set(pairs[::2])) > 1 and not len(pairs) % 2:
        if size := KEV.get(unit.lower()):
            line = np.polyfit(pairs[::2], size * pairs[1::2], 1)[::-1]
            terms = [round(float(term), 10) + 0.0 for term in line]
        else:
            notes.append(f"skipped: its calibration, which is in {unit[:20]!r} and not in keV")
    live = re.search(r"LIVE_TIME - *(\d+(?:[.,]\d*)?)", text)
    return spectrum_of(
        counts, 0, terms, float(live[1].replace(",", ".")) if live else 0, source, notes
    )
