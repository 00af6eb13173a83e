"""LabVIEW's TDMS files, through npTDMS."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.files import probe
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.formats.arrays import read_arrays, unreadable
from bremsfit.measurement.formats.records import cut_short
from bremsfit.measurement.formats.time_axis import Axis, stated_axis
from bremsfit.measurement.pulses.traces import Traces
from bremsfit.notices import Notice


class _Channel:
    """The first entries of a channel, with the face of an array."""

    def __init__(self, channel: Any, length: int) -> None:
        self._channel, self.shape, self.dtype = channel, (length,), np.dtype(channel.dtype)

    def __getitem__(self, index: Any) -> Any:
        first, last, _ = (slice(None) if index is ... else index).indices(self.shape[0])
        return self._channel[first:last]


def read_tdms(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read a file's channels. LabVIEW appends each waveform to one, and notes its length."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    is_open = False

    @contextlib.contextmanager
    def opener() -> Iterator[Mapping[str, Stored]]:
        nonlocal is_open
        with path.open("rb") as stream, TdmsFile.open(stream) as file:
            is_open = file.file_status.incomplete_final_segment
            arrays = dict(
                _stored(channel, file.properties | group.properties, choices, is_open=is_open)
                for group in file.groups()
                for channel in group.channels()
            )
            if is_open and not any(stored.length for stored in arrays.values()):
                raise cut_short(path, source)
            yield arrays

    if not probe.survives(path, "tdms"):
        raise unreadable(path, source, "npTDMS fails on it")
    found = read_arrays(opener, "TDMS", path, source, choices)
    if not is_open:
        return found
    finding = "the last segment of the file is unfinished, and only its complete part is read"
    remedy = (
        "this is normal if the program that wrote it was killed or is still running; otherwise "
        "copy it again"
    )
    notice = Notice("last-segment-open", finding, remedy)
    if isinstance(found, Traces):
        return replace(found, warnings=(notice,))
    return replace(found, warnings=(*found.notices, notice.about(source)))


def _stored(
    channel: Any, inherited: dict[str, Any], choices: Choices, *, is_open: bool
) -> tuple[str, Stored]:
    facts, name = channel.properties, f"{channel.group_name}/{channel.name}"
    start, step = (float(facts.get(key, 0)) for key in ("wf_start_offset", "wf_increment"))
    if step > 0 and step != 1:  # LabVIEW writes 1 if it is told none.
        axis = Axis(1e9 * start, 1e9 * step)
    else:
        settings = reversed((inherited | facts).items())
        axis = stated_axis(f"{key} = {value}" for key, value in settings if key != "wf_increment")
    samples, length = choices.samples or int(facts.get("wf_samples", 0)), len(channel)
    if is_open and samples > 0 and (axis.is_fast or choices.kind == "traces"):
        length -= length % samples
    stored = Stored(_Channel(channel, length), axis, samples)
    return f"{name} ({unit})" if (unit := facts.get("unit_string")) else name, stored
