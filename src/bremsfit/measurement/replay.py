"""Writing a run out again at a laser's pace."""

import itertools
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files.delimited.text_table import read_table
from bremsfit.files.inputs import first_bytes
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Shots, one_input
from bremsfit.measurement.formats import compass
from bremsfit.measurement.formats.recognition import reader_for
from bremsfit.measurement.reading import counted, read_run


def csv_lines(shots: Shots, truth: Mapping[str, float] | None = None) -> Iterator[bytes]:
    """Yield a header, with the `truth` of a simulated run, and then a line for each shot."""
    name = {"keV": "amplitude_keV", "channel": "channel", "unknown": "amplitude"}[shots.unit]
    values = " ".join(f"{key}={value:.6g}" for key, value in (truth or {}).items())
    yield (f"# simulated shots: {values}\n" * bool(truth) + f"shot,{name}\n").encode()
    amplitudes = one_input(shots).amplitudes
    if shots.gate and shots.saturated is not None:  # Clipped shots make a heap at the top.
        amplitudes = np.where(shots.saturated, amplitudes.max(), amplitudes)
    for number, value in enumerate(amplitudes, 1):
        yield f"{number},{value:.7g}\n".encode()


def recorded(path: Path, choices: Choices) -> Iterator[bytes]:
    """Return a list's header and then its events: as they are, or else as CSV."""
    shots = counted(read_run([path], choices))
    if not isinstance(shots, Shots):
        raise InputError(f"{path}: a histogram has no order of shots to replay; give a list")
    if shots.gate or not path.is_file():
        return csv_lines(shots)
    start = first_bytes(path)
    if compass.is_binary(start, path) and (layout := compass.record_type(start, str(path))):
        return _records(path, layout[0], layout[1].itemsize)
    if reader_for(start, path, choices):
        if shots.self_triggered:
            raise InputError(f"{path}: replay this digitiser's list from its CSV or BIN file")
        return csv_lines(shots)
    table = read_table(path)
    with path.open(encoding=table.encoding, errors="replace") as stream:
        header = "".join(itertools.islice(stream, table.layout.start - 1))
    return itertools.chain([header.encode()], (f"{line}\n".encode() for _, line in table.rows()))


def _records(path: Path, header: int, size: int) -> Iterator[bytes]:
    with path.open("rb") as stream:
        yield stream.read(header)
        while record := stream.read(size):
            yield record


def pace(pieces: Iterator[bytes], out: BinaryIO, rate: float) -> int:
    """Write the header, then `rate` pieces a second by the clock; return how many."""
    out.write(next(pieces))
    started, count = time.monotonic(), 0
    for count, piece in enumerate(pieces, 1):
        if (early := started + count / rate - time.monotonic()) > 0:
            out.flush()
            time.sleep(early)
        out.write(piece)
    out.flush()
    return count
