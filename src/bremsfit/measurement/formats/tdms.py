"""LabVIEW's TDMS files, through npTDMS."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.files import probe
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.formats.arrays import read_arrays, unreadable
from bremsfit.measurement.formats.records import cut_short
from bremsfit.measurement.pulses.traces import Traces


class _Channel:
    """A channel with the face of an array."""

    def __init__(self, channel: Any) -> None:
        self._channel, self.shape, self.dtype = channel, (len(channel),), np.dtype(channel.dtype)

    def __getitem__(self, index: Any) -> Any:
        return self._channel[index]


def read_tdms(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read a file's channels. LabVIEW appends each waveform to one, and notes its length."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)

    @contextlib.contextmanager
    def opener() -> Iterator[Mapping[str, Stored]]:
        with path.open("rb") as stream, TdmsFile.open(stream) as file:
            if file.file_status.incomplete_final_segment:
                raise cut_short(path, source)
            yield dict(_stored(channel) for group in file.groups() for channel in group.channels())

    if not probe.survives(path, "tdms"):
        raise unreadable(path, source, "npTDMS fails on it")
    return read_arrays(opener, "TDMS", path, source, choices)


def _stored(channel: Any) -> tuple[str, Stored]:
    facts, name = channel.properties, f"{channel.group_name}/{channel.name}"
    start, step = (float(facts.get(key, 0)) for key in ("wf_start_offset", "wf_increment"))
    stored = Stored(_Channel(channel), start, step, int(facts.get("wf_samples", 0)))
    return f"{name} ({unit})" if (unit := facts.get("unit_string")) else name, stored
