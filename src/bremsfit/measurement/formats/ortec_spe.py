"""The Spe files of ORTEC and the IAEA: blocks of text, each under a line like $DATA:."""

import re

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.inputs import ascii_in
from bremsfit.measurement.columns.names import KEV
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.formats.spectrum import numbers_in, spectrum_of, text_of

Blocks = dict[str, tuple[int, list[str]]]


def is_spe(start: bytes) -> bool:
    """Whether a file starts with a block."""
    return bool(re.match(r"\s*\$[A-Z][A-Z_\d]+:", ascii_in(start[:200])))


def read_spe(content: bytes, source: str) -> Histogram:
    """Read a spectrum."""
    blocks: Blocks = {}
    lines: list[str] = []
    for number, line in enumerate(text_of(content, source).split("\n"), 1):
        if title := re.match(r"\s*\$(\w+):", line):
            lines = []
            blocks.setdefault(title[1].upper(), (number + 1, lines))
        else:
            lines.append(line)
    first, lines = blocks.get("DATA", (1, []))
    values = numbers_in(lines, first, source)
    # The range is the first and the last channel; some programs write the number of channels.
    if len(values) < 3 or values[1] - values[0] - len(values) + 3 not in (0, 1) or values[0] < 0:
        raise InputError(
            f"{source}, line {first + len(lines) - 1}: the counts do not fill their channels; the "
            "file is damaged or cut short: copy it again"
        )
    first, lines = blocks.get("MEAS_TIM", (1, []))
    seconds = [*numbers_in(lines[:1], first, source), 0.0][0]
    terms = _calibration(blocks, source)
    return spectrum_of(values[2:], int(values[0]), terms, seconds, source, ["ORTEC Spe"])


def _calibration(blocks: Blocks, source: str) -> list[float]:
    """$MCA_CAL has the number of terms, the terms and their unit; $ENER_FIT only the terms."""
    for key in ("MCA_CAL", "ENER_FIT"):
        first, lines = blocks.get(key, (1, []))
        rows = [(number, line) for number, line in enumerate(lines, first) if line.split()[1:]]
        for number, line in rows[:1]:
            unit = re.search(r"(?i)\b[km]?ev\s*$", line)
            bare = re.sub(r"(?i)\s[a-z]+\s*$", "", line)
            terms = (
                numbers_in([bare], number, source) * KEV[unit[0].strip().lower() if unit else "kev"]
            )
            if np.any(terms[1:]) and (unit or bare == line):
                return [float(f"{term:.12g}") for term in terms]
    first, lines = blocks.get("ENER_DATA_X", blocks.get("ENER_DATA", (1, [])))
    pairs = numbers_in(lines[1:], first + 1, source)
    if len(pairs) % 2 or len(set(pairs[::2])) < 2:
        return []
    return [float(f"{term:.9g}") for term in np.polyfit(pairs[::2], pairs[1::2], 1)[::-1]]
