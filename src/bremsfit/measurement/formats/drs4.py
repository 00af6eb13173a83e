"""The binary files of PSI's DRS4 evaluation board, after its manual for version 5.

A file starts with the width in ns of each of a channel's 1024 cells. Each event then names the
cell at which the ring of cells was stopped, and lists 16-bit codes that span 1 V from that cell on.
"""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bremsfit.arrays import Floats
from bremsfit.measurement.choices import Choices, choose_input
from bremsfit.measurement.formats.records import appended_in, cut_short, damaged, field, opened
from bremsfit.measurement.pulses.traces import Traces

_CELLS, _TOP_CODE = 1024, 65_535
# The mark EHDR, the event's number, its date and time, and the centre of the range in mV.
_EVENT_HEADER, _CENTRE = 24, 22


def is_drs4(start: bytes) -> bool:
    """Whether a file starts with the cells' widths. Early ones have no mark of the version."""
    return bool(re.match(rb"(DRS2)?TIMEB#..C0|DRS2TIME", start, re.DOTALL))


def read_drs4(path: Path, source: str, start: bytes, choices: Choices) -> Traces:
    """Open one channel. Its samples are moved onto an even time axis."""
    has_scalers = start.startswith(b"DRS2")
    with opened(path, source) as stream:
        stream.seek(8 if has_scalers else 4)
        boards = _cell_widths(stream, path, source)
        offset = stream.tell()
        lowest: float = field(stream.read(_EVENT_HEADER), "<", "h", _CENTRE, source) / 1000 - 0.5
    inputs, size = {}, _EVENT_HEADER
    for serial, channels in boards.items():
        cell, size = size + 6, size + 8  # B#, the serial number, T# and the cell.
        for number, widths in channels.items():
            size += 4 + 4 * has_scalers  # The channel's mark, and its rate of triggers.
            inputs[f"{serial}/" * (len(boards) > 1) + f"CH{number}"] = cell, size, widths
            size += 2 * _CELLS
    label, channel = choose_input(list(inputs), choices.channel, source)
    *places, widths = inputs[label]
    if not ((widths > 0) & (widths < 100)).all():
        raise damaged(source, 16, "the widths of its cells are not valid times")
    record = np.dtype(
        {
            "names": ["cell", "codes"],
            "formats": ["<u2", ("<u2", _CELLS)],
            "offsets": places,
            "itemsize": size,
        }
    )

    def volts(events: NDArray[Any]) -> Floats:
        return _resampled(events["codes"], events["cell"], widths) + lowest

    return Traces(
        source,
        "DRS4",
        _CELLS,
        appended_in(path, source, record, offset, b"EHDR", volts),
        step=float(widths.mean()),
        unit="V",
        rails=(lowest, lowest + 1),
        channel=channel,
        appended=True,
    )


def _cell_widths(stream: BinaryIO, path: Path, source: str) -> dict[int, dict[int, Floats]]:
    """Return the widths by board and channel, and leave the stream at the first event."""
    boards: dict[int, dict[int, Floats]] = {}
    while (mark := stream.read(4)) != b"EHDR":
        if len(mark) < 4:
            raise cut_short(path, source)
        if mark.startswith(b"B#"):
            channels = boards[int.from_bytes(mark[2:], "little")] = {}
        elif boards and re.fullmatch(rb"C\d{3}", mark):
            widths = np.frombuffer(stream.read(4 * _CELLS).ljust(4 * _CELLS), "<f4").astype(float)
            # With two channels in cascade only the first half is filled, and holds for both.
            halved = not 0.01 <= widths[-1] <= 10
            channels[int(mark[1:])] = np.tile(widths[: _CELLS // 2], 2) if halved else widths
        else:
            raise damaged(source, stream.tell() - 4, "a channel or an event should start here")
    stream.seek(-4, 1)
    return boards


def _resampled(codes: NDArray[Any], cells: NDArray[Any], widths: Floats) -> Floats:
    """Return shares of the range at even times. Cells differ in width by up to a factor of 3."""
    edges = np.cumsum(np.r_[0, widths, widths])
    even = widths.mean() * np.arange(_CELLS)
    levels = codes / _TOP_CODE
    # A clipped sample is put far outside the range, so that it stays clipped.
    levels[codes == 0], levels[codes == _TOP_CODE] = -1e6, 1e6
    for row, cell in zip(levels, (cells % _CELLS).tolist(), strict=True):
        row[:] = np.interp(even + edges[cell], edges[cell : cell + _CELLS], row)
    return np.asarray(levels.clip(0, 1))
