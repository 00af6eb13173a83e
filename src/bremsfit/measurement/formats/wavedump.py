"""CAEN WaveDump's files, text and binary, with or without the header of each event."""

import itertools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.formats.records import cut_short, damaged, read_records
from bremsfit.measurement.pulses.traces import MOST_SAMPLES, Traces, per_block

_TEXT = re.compile(rb"(?:\xef\xbb\xbf)?\s*Record Length: *(\d{1,8})\s+BoardID")
_NAME = re.compile(r"wave_?(\d{1,2})\.dat")
_RAILS = 0.0, np.inf  # The top depends on the board, and is found from the traces.


def is_text(start: bytes) -> bool:
    """Whether a file starts with an event's header as text."""
    return bool(_TEXT.match(start))


def read_text(path: Path, source: str, start: bytes) -> Traces:
    """Open a text file: some lines of "key: value" for each event, and a line for each sample."""
    found, channel = _TEXT.match(start), re.search(rb"Channel: *(\d+)", start[:300])
    assert found
    samples = int(found[1])
    header = len(list(itertools.takewhile(lambda line: b":" in line, start.strip().split(b"\n"))))

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        with path.open("rb") as stream:
            stream.seek(resume)
            events: list[Floats] = []
            while True:
                place, lines = stream.tell(), []
                for line in stream:
                    if line.strip():
                        lines = [line, *itertools.islice(stream, header + samples - 1)]
                        break
                # With no line end, the last sample may have lost digits.
                whole = len(lines) == header + samples and (
                    lines[-1].endswith(b"\n") or len(lines[-1]) >= len(lines[-2].strip())
                )
                if events and (not whole or len(events) == per_block(samples)):
                    yield np.array(events), place
                    events = []
                if not lines:
                    return
                if not whole:
                    raise cut_short(path, source)
                try:
                    if b"Record Length:" not in lines[0]:
                        raise ValueError
                    events.append(np.array(lines[header:], dtype=float))
                except ValueError:
                    raise damaged(source, place, "this event is not like the first") from None

    label = channel[1].decode() if channel else ""
    return Traces(source, "WaveDump", samples, blocks, rails=_RAILS, channel=label, appended=True)


def is_binary(start: bytes, path: Path, choices: Choices) -> bool:
    """Whether a file starts with an event's header, or must be bare samples."""
    bare = _NAME.fullmatch(path.name) or choices.samples
    return _has_header(start, path) or bool(bare and re.search(rb"[\0-\x08\x0e-\x1f]", start[:999]))


def _has_header(start: bytes, path: Path) -> bool:
    """The header's words are the event's bytes, board, pattern, channel, number and time."""
    if len(start) < 40:
        return False
    size, board, _, channel = struct.unpack_from("<4I", start)
    if not (40 <= size <= 2 * MOST_SAMPLES and size % 2 == 0 and board < 256 and channel < 256):
        return False
    following = start[size : size + 8]
    if not following and path.is_file():
        with path.open("rb") as stream:
            stream.seek(size)
            following = stream.read(8)
    alone = path.is_file() and (path.stat().st_size == size or _NAME.fullmatch(path.name))
    return start.startswith(following) and bool(following or alone)


def read_binary(path: Path, source: str, start: bytes, choices: Choices) -> Traces:
    """Open a binary file. Samples have 16 bits, but for the x742 family, which writes floats."""
    fields: list[Any] = []
    named = _NAME.fullmatch(path.name)
    channel, floats = named[1] if named else "", _are_floats(start[32:96])
    if _has_header(start, path):
        size, *_, own = struct.unpack_from("<4I", start)
        words = 8 if floats and not _are_floats(start[24:32]) else 6
        fields, channel = [("header", "<u4", words)], str(own)
        samples = (size - 4 * words) // (4 if floats else 2)
    elif not (samples := choices.samples or 0):
        raise InputError(
            f"{source}: WaveDump with no headers; give its record length with --samples"
        )
    record = np.dtype([*fields, ("samples", "<f4" if floats else "<u2", (samples,))])

    def blocks(resume: int) -> Iterator[tuple[Floats, int]]:
        count, rest = divmod(path.stat().st_size, record.itemsize)
        for first in range(resume, count, per_block(samples)):
            last, place = min(first + per_block(samples), count), first * record.itemsize
            events = read_records(path, record, place, last - first, source)
            if fields and (odd := events["header"][:, 0] != record.itemsize).any():
                place += int(np.argmax(odd)) * record.itemsize
                raise damaged(source, place, "this event is not like the first")
            yield events["samples"].astype(float), last
        if rest:
            raise cut_short(path, source)

    return Traces(source, "WaveDump", samples, blocks, rails=_RAILS, channel=channel, appended=True)


def _are_floats(content: bytes) -> bool:
    """As floats, pairs of samples of up to 14 bits are under 2."""
    values = np.frombuffer(content[: len(content) // 4 * 4], "<f4")
    return bool(len(values) and ((values > 2.1) & (values < 1e5)).all())
