"""The response file. docs/files.md describes the format."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bremsfit.errors import InputError
from bremsfit.files import outputs, probe
from bremsfit.files.inputs import PathLike, first_bytes
from bremsfit.response.notices import with_readout_checked
from bremsfit.response.table import (
    MOST_CELLS,
    Response,
    Variation,
    from_tallies,
    tallies_of,
    variations_of,
)
from bremsfit.response.tally import FOLDS, Tally, deposit_edges, limited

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
# After HDF5's own end comes this, and the SHA-256 of all before it.
_SEAL = b"bremsfit sha256 "
_SEAL_BYTES = len(_SEAL) + 32
_DAMAGED = "the response is damaged or cut short ({}); copy or simulate it again"


def check_output(path: PathLike, *, force: bool) -> None:
    """Apply the rule for outputs. A response is costly, so even an earlier one needs force."""
    outputs.check(path, outputs.RESPONSE, force=force)
    if not force and Path(path).exists() and Path(path).stat().st_size:
        raise InputError(f"{path}: it exists; choose another name, or replace it with --force")


def write_hdf5(response: Response, path: PathLike, *, overwrite: bool) -> None:
    """Build the file in memory, where HDF5 cannot meet a full disk, and then store it."""
    check_output(path, force=overwrite)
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
    outputs.store(path, image.getvalue() + _SEAL + hashlib.sha256(image.getvalue()).digest())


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
    if first_bytes(path, 4) != b"\x89HDF":
        raise InputError(f"{path}: this is not a response file; {fix}")
    try:
        sealed = _sealed(path)
        if not (sealed or probe.survives(path)):
            raise ValueError("HDF5 cannot follow its structure")
        with h5py.File(sealed or path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"this HDF5 file is not a bremsfit response; {fix}")
            if file.attrs["version"] not in range(1, VERSION + 1):
                raise InputError(f"format version {file.attrs['version']} needs a newer bremsfit")
            response = _read(file)
        if sealed:
            return response
        with np.errstate(all="ignore"):
            _require_agreement(response)
        return with_readout_checked(response)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
        AttributeError,
    ) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: {_DAMAGED.format(cause)}") from None


def _sealed(path: PathLike) -> io.BytesIO | None:
    """Return a file's content if it has a seal, which must then hold."""
    with Path(path).open("rb") as stream:
        stream.seek(max(Path(path).stat().st_size - _SEAL_BYTES, 0))
        if stream.read().startswith(_SEAL):
            stream.seek(0)
            content = stream.read()
            if hashlib.sha256(content[:-_SEAL_BYTES]).digest() != content[-32:]:
                raise ValueError("its checksum is wrong")
            return io.BytesIO(content)
    return None


def _load(file: Any, key: str) -> Any:
    """Load an array. HDF5 checks its chunks, but neither their type nor that all are there."""
    array = file[key]
    if array.size > FOLDS * MOST_CELLS:
        raise ValueError(f"{key} is larger than any table")
    if not (
        array.dtype.kind in "iuf" and array.dtype.isnative
    ) or array.id.get_type() != h5py.h5t.py_create(array.dtype):
        raise ValueError(f"{key} is not of ordinary numbers")
    if array.chunks and array.fletcher32:
        for corner in np.ndindex(*-(-np.array(array.shape) // array.chunks)):
            offset = tuple(np.multiply(corner, array.chunks).tolist())
            if array.id.read_direct_chunk(offset)[0]:
                raise ValueError(f"a part of {key} has lost its checksum")
    return array[()]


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
    return Response(**table, particle=particle, _tallies=limited(tallies, particle), **details)


def _require_agreement(response: Response) -> None:
    """Refuse an unsealed table that does not follow from its own sums."""
    for variation in variations_of(response):
        _require_agreement(variation.low)
        _require_agreement(variation.high)
    if response.histories is None:
        return
    if response.particle not in ("electron", "photon", "positron"):
        raise ValueError("its particle is unknown")
    again = from_tallies(tallies_of(response), response.particle)
    if not (
        np.array_equal(again.deposit_edges, response.deposit_edges)
        and np.allclose(again.probability, response.probability, rtol=1e-9, atol=0)
    ):
        raise ValueError("its table does not follow from its sums")
