"""The BIN files of Keysight (Agilent) and Rigol, after "Binary data format" in their manuals.

Both makers write a header and a buffer of volts for each channel and segment. RigolWFM is not used:
it refuses segments, holds the whole file in memory, and loads pyplot when it is imported.
"""

import math
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, choose_input
from bremsfit.measurement.formats.records import cut_short, damaged, opened
from bremsfit.measurement.pulses.traces import Traces, in_blocks
from bremsfit.notices import Notice

# Its own size, buffers, averages, step, start, the units of x and y, the label and the segment.
_HEADER = struct.Struct("<I4xI4xI12xddII56x16s8xI")
_SHORTEST_HEADER = 128  # Older models end it after the label.
_VOLTS, _SECONDS, _UNKNOWN = 1, 2, 0
_NORMAL, _MAXIMA, _MINIMA = 1, 2, 3


class _Waveform(NamedTuple):
    """One segment of one channel. `place` is the byte of its first sample, and times are in s."""

    place: int
    samples: int
    start: float
    step: float
    in_volts: bool
    averages: int
    is_envelope: bool


def is_bin(start: bytes) -> bool:
    """Whether a file starts with a maker's letters and a version, and is no text."""
    return bool(re.match(rb"(AG|RG)\d\d", start)) and (b"\0" in start[4:16] or len(start) < 16)


def read_bin(path: Path, source: str, start: bytes, choices: Choices) -> Traces:
    """Open the segments of one channel."""
    maker, channels = "Rigol" if start.startswith(b"RG") else "Keysight", defaultdict(list)
    with opened(path, source) as stream:
        for label, waveform in _waveforms(stream, path, source):
            channels[label].append(waveform)
    if not channels:
        raise InputError(f"{source}: it holds no analogue waveform; save the detector's channel")
    label, channel = choose_input(list(channels), choices.channel, source)
    segments, first = channels[label], channels[label][0]
    for each in segments:
        if each.is_envelope:
            raise InputError(f"{source}: it is peak-detected; save the channel in normal sampling")
        if each.samples != first.samples or not math.isclose(each.step, first.step, rel_tol=1e-3):
            raise damaged(source, each.place, "this segment has another time base than the first")

    def rows(low: int, high: int) -> Floats:
        volts = np.empty((high - low, first.samples), "<f4")
        with opened(path, source) as stream:
            for row, each in zip(volts, segments[low:high], strict=True):
                stream.seek(each.place)
                if stream.readinto(row.data) < row.nbytes:
                    raise cut_short(path, source)
        return volts.astype(float)

    finding = f"the oscilloscope averaged {first.averages} triggers, so a trace is not one shot"
    averaged = Notice("averaged-traces", finding, "record again with averaging off")
    return Traces(
        source,
        f"{maker} BIN",
        first.samples,
        in_blocks(len(segments), first.samples, rows),
        # Rigol writes how long before the trigger the record starts.
        1e9 * first.start * (-1 if maker == "Rigol" else 1),
        1e9 * first.step,
        "V" * first.in_volts,
        channel=channel,
        warnings=(averaged,) * (first.averages > 1),
    )


def _waveforms(stream: BinaryIO, path: Path, source: str) -> Iterator[tuple[str, _Waveform]]:
    """Yield the analogue waveforms with their channels' labels."""
    end = path.stat().st_size

    def read(place: int, size: int) -> bytes:
        if place + size > end:
            raise cut_short(path, source)
        stream.seek(place)
        return stream.read(size)

    length = "Q" if read(2, 2) == b"03" else "I"  # Version 3 counts bytes in 64 bits.
    opening, buffer = struct.Struct(f"<4x{length}I"), struct.Struct(f"<IH2x{length}")
    place, unlabelled = opening.size, Counter[int]()
    for _ in range(opening.unpack(read(0, opening.size))[1]):
        size = int.from_bytes(read(place, 4), "little")
        if not _SHORTEST_HEADER <= size < 1024:
            raise damaged(source, place, "a waveform's header should start here")
        header = read(place, size).ljust(_HEADER.size, b"\0")
        _, buffers, averages, step, start, x, y, text, segment = _HEADER.unpack_from(header)
        if (size, step) == (144, 1e-12):  # As some firmware of the MSO5074 writes it.
            raise InputError(
                f"{source}: this Rigol firmware saved neither the volts nor the time base; save "
                "the traces as CSV"
            )
        if not (label := text.partition(b"\0")[0].decode("latin-1").strip()):
            unlabelled[segment] += 1
            label = f"waveform {unlabelled[segment]}"
        place += size
        for _ in range(buffers):
            size, kind, content = buffer.unpack(read(place, buffer.size))
            if size < buffer.size:
                raise damaged(source, place, "a buffer's header should start here")
            read(place := place + size + content, 0)
            if kind in (_NORMAL, _MAXIMA, _MINIMA) and x in (_SECONDS, _UNKNOWN):
                facts = start, step, y == _VOLTS, averages, kind != _NORMAL
                yield label, _Waveform(place - content, content // 4, *facts)
    if end - place > _SHORTEST_HEADER:
        raise damaged(source, place, "it has more waveforms than its header states")
