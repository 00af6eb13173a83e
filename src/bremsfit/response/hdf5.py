"""The response file. docs/files.md describes the format."""

import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bremsfit.errors import InputError
from bremsfit.files import PathLike, require_file, write_bytes
from bremsfit.response.table import MOST_CELLS, Response, Variation
from bremsfit.response.tally import FOLDS, Tally, deposit_edges

FORMAT = "bremsfit response"
VERSION = 2
_TABLE = {
    "electron_energies": "electron_keV",
    "deposit_edges": "deposit_edges_keV",
    "probability": "probability",
    "error": "error",
}
_READOUT = {"threshold": "threshold_keV", "resolution": "fwhm_at_662_keV"}
_BY_BIN = ("sums", "squares", "heaviest", "hits")
_BY_NODE = ("histories", "batches", "cpu_seconds", "usual_weight")
_TEXTS = ("setup", "gdml")


def write_hdf5(response: Response, path: PathLike, *, overwrite: bool) -> None:
    """Build the file in memory, where HDF5 cannot meet a full disk, and then store it."""
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path}: it exists; choose another name, or replace it with --force")
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, particle=response.particle)
        for name, key in _READOUT.items():
            if getattr(response, name) is not None:
                file.attrs[key] = getattr(response, name)
        info = dict(response.info)
        for key in _TEXTS:
            if key in info:
                file[key] = info.pop(key)
        file["info"] = json.dumps(info)
        _write_table(file, response)
        for number, variation in enumerate(response._variations):
            group = file.create_group(f"variations/{number}")
            group.attrs.update(
                name=variation.name, stated=variation.stated, sigmas=variation.sigmas
            )
            _write_table(group.create_group("low"), variation.low)
            _write_table(group.create_group("high"), variation.high)
    write_bytes(path, image.getvalue())


def _write_table(group: Any, response: Response) -> None:
    for name, key in _TABLE.items():
        _store(group, key, getattr(response, name))
    if tallies := response._tallies:
        for key in _BY_BIN:
            rows = [getattr(tally, key) for tally in tallies]
            _store(group, f"tally/{key}", np.concatenate(rows, axis=-1))
        for key in _BY_NODE:
            _store(group, f"tally/{key}", [getattr(tally, key) for tally in tallies])


def _store(file: Any, key: str, values: object) -> None:
    file.create_dataset(key, data=values, compression="gzip", compression_opts=1, fletcher32=True)


def read_hdf5(path: PathLike) -> Response:
    """Read a response of any released version."""
    fix = "make one with `bremsfit simulate`, or from a CSV with `bremsfit response import`"
    if not h5py.is_hdf5(require_file(path)):
        raise InputError(f"{path}: this is not a response file; {fix}")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"this HDF5 file is not a bremsfit response; {fix}")
            if file.attrs["version"] not in range(1, VERSION + 1):
                raise InputError(f"format version {file.attrs['version']} needs a newer bremsfit")
            return _read(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path}: the response is damaged or cut short ({cause}); copy or simulate it again"
        ) from None


def _load(file: Any, key: str) -> Any:
    if file[key].size > FOLDS * MOST_CELLS:
        raise ValueError(f"{key} is larger than any table")
    return file[key][()]


def _read(file: Any) -> Response:
    particle = str(file.attrs["particle"])
    info = json.loads(file["info"][()])
    info |= {key: file[key][()].decode() for key in _TEXTS if key in file}
    readout: dict[str, Any] = {
        name: float(file.attrs[key]) for name, key in _READOUT.items() if key in file.attrs
    }
    groups = [file[f"variations/{number}"] for number in range(len(file.get("variations", ())))]
    variations = tuple(
        Variation(
            *(str(group.attrs["name"]), str(group.attrs["stated"]), float(group.attrs["sigmas"])),
            *(_read_table(group[side], particle) for side in ("low", "high")),
        )
        for group in groups
    )
    return _read_table(file, particle, **readout, info=info, _variations=variations)


def _read_table(group: Any, particle: str, **details: Any) -> Response:
    table: dict[str, Any] = {name: _load(group, key) for name, key in _TABLE.items()}
    nodes, tallies = table["electron_energies"], []
    if "tally" in group:
        # Version 1 has no usual weights, and its errors no upper limits.
        keys = _BY_BIN + (_BY_NODE if group.file.attrs["version"] > 1 else _BY_NODE[:-1])
        stored = {key: _load(group, f"tally/{key}") for key in keys}
        weights, end = stored.get("usual_weight", np.zeros(len(nodes))), 0
        for row, node in enumerate(nodes):
            start, end = end, end + len(deposit_edges(node, particle)) - 1
            tallies.append(
                Tally(
                    histories=stored["histories"][row],
                    batches=int(stored["batches"][row]),
                    cpu_seconds=float(stored["cpu_seconds"][row]),
                    usual_weight=float(weights[row]),
                    **{key: stored[key][..., start:end] for key in _BY_BIN},
                )
            )
    return Response(**table, particle=particle, _tallies=tuple(tallies), **details)
