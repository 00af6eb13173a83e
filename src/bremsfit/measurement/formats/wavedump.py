"""CAEN WaveDump's files, text and binary, with or without the header of each event."""

import itertools
import re
import struct
from codecs import BOM_UTF16_LE
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.formats.records import appended_in, cut_short, damaged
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
    bare = len(start) > 40 and (_NAME.fullmatch(path.name) or choices.samples)
    return _has_header(start, path) or bool(bare and not _is_a_table(start))


def _is_a_table(start: bytes) -> bool:
    """Whether bytes are numbers as text. Samples of 8 bits, too, may all be printable."""
    text = start.decode("utf-16", "ignore").encode() if start[:2] == BOM_UTF16_LE else start
    ends_of_numbers = len(re.findall(rb'\d[\s,;"]', text))
    return 100 * ends_of_numbers > len(text) and not re.search(rb"[\0-\x08]", text[:999])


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
    """Open a binary file, which does not state how wide its samples are."""
    named = _NAME.fullmatch(path.name)
    if _has_header(start, path):
        size, *_, own = struct.unpack_from("<4I", start)
        events = [start[place + 32 : place + size] for place in range(0, len(start), size)]
        kind = _kind_of(b"".join(each[: len(each) // 4 * 4] for each in events))
        # Later versions add two words to the header of the x742 family.
        header = 32 if kind.kind == "f" and not _are_floats(start[24:32]) else 24
        samples, channel, mark = (size - header) // kind.itemsize, str(own), start[:4]
    elif samples := choices.samples or 0:
        kind, header, channel, mark = _kind_of(start), 0, named[1] if named else "", b""
    else:
        raise InputError(
            f"{source}: WaveDump with no headers; give its record length with --samples"
        )
    record = np.dtype([("header", "u1", (header,)), ("samples", kind, (samples,))])
    blocks = appended_in(path, source, record, 0, mark, lambda own: own["samples"].astype(float))
    title, rails = ("WaveDump of 8 bits", (0.0, 255.0)) if kind == "u1" else ("WaveDump", _RAILS)
    return Traces(source, title, samples, blocks, rails=rails, channel=channel, appended=True)


def _kind_of(samples: bytes) -> "np.dtype[Any]":
    """The x721 and x731 write a byte for each sample, the x742 a float, and the others two bytes.

    If each byte is a sample, every fourth varies as much as the others do. In a wider number it is
    the highest byte, which varies far less.
    """
    lanes = np.frombuffer(samples[: len(samples) // 4 * 4], "u1").reshape(-1, 4).astype(int)
    varies = abs(np.diff(lanes, axis=0)).sum(axis=0)
    if 3 * varies[3] > varies.max() or (lanes.any() and not np.ptp(lanes)):
        return np.dtype("u1")
    return np.dtype("<f4" if _are_floats(samples[:64]) else "<u2")


def _are_floats(content: bytes) -> bool:
    """As floats, pairs of samples of up to 14 bits are under 2."""
    values = np.frombuffer(content[: len(content) // 4 * 4], "<f4")
    return bool(len(values) and ((values > 2.1) & (values < 1e5)).all())
