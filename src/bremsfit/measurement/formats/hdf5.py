"""HDF5 files, and MATLAB's from version 7.3, which are HDF5."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files import probe
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.formats.array_traces import Stored
from bremsfit.measurement.formats.arrays import read_arrays, unreadable
from bremsfit.measurement.formats.time_axis import stated_axis
from bremsfit.measurement.pulses.traces import Traces


class _Dataset:
    """A dataset that is open only while it is read, since a file may have one for each shot."""

    def __init__(self, file: Any, name: str, item: Any) -> None:
        self._file, self._name, self.shape, self.dtype = file, name, item.shape, item.dtype

    def __getitem__(self, index: Any) -> Any:
        from h5py import h5z

        item = self._file[self._name]
        try:
            return item[index]
        except OSError:
            own = item.id.get_create_plist()
            if all(h5z.filter_avail(own.get_filter(k)[0]) for k in range(own.get_nfilters())):
                raise
        raise InputError(
            f"{self._file.filename}: {self._name!r} is compressed in a way that needs a plugin of "
            "HDF5; save it with gzip or with no compression"
        )


def is_hdf5(start: bytes) -> bool:
    """Whether a file has the signature, perhaps after a block of the user's."""
    return any(start[place : place + 8] == b"\x89HDF\r\n\x1a\n" for place in (0, 512, 1024, 2048))


def read_hdf5(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read a file's datasets."""
    h5py = probe.require_h5py(f"{source}: an HDF5 file")

    @contextlib.contextmanager
    def opener() -> Iterator[Mapping[str, Stored]]:
        datasets: dict[str, Stored] = {}
        groups: dict[str, dict[str, Any]] = {}

        def note(name: str, item: Any) -> None:
            facts = groups.get(name.rpartition("/")[0], {}) | _attributes(item)
            if not isinstance(item, h5py.Dataset):
                groups[name] = facts
            elif not name.startswith("#") and facts.get("matlab_class") != "char":
                unit = str(facts.get("units", facts.get("unit", facts.get("yunits", ""))))
                datasets[f"{name} ({unit})" if unit else name] = _stored(file, name, item, facts)

        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") == "bremsfit response":
                raise InputError(f"{source}: this is a response; give it with --response")
            groups[""] = _attributes(file)
            datasets |= {k: Stored(np.asarray(v)) for k, v in groups[""].items() if "live" in k}
            file.visititems(note)
            yield datasets

    if not probe.survives(path):
        raise unreadable(path, source, "the HDF5 library fails on it")
    return read_arrays(opener, "HDF5", path, source, choices)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with contextlib.suppress(OSError, TypeError, ValueError):
            value = np.asarray(item.attrs[key]).item()
            found[key.lower()] = (
                value.decode(errors="replace") if isinstance(value, bytes) else value
            )
    return found


def _stored(file: Any, name: str, item: Any, facts: dict[str, Any]) -> Stored:
    # Keysight keeps the converter's codes, and the volts of one beside them.
    gain = item.dtype.kind == "i" and (facts.get("yinc") or None)
    axis = stated_axis(f"{key} = {value}" for key, value in reversed(facts.items()))
    return Stored(_Dataset(file, name, item), axis, gain=gain if isinstance(gain, float) else 1.0)
