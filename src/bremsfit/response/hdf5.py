"""The response file, as plain arrays for any instrument. docs/files.md describes the format."""

import hashlib
import importlib.util
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bremsfit.errors import InputError
from bremsfit.files import outputs, probe
from bremsfit.files.inputs import PathLike, first_bytes
from bremsfit.response.tally import FOLDS, MOST_CELLS, require_within_limits

FORMAT = "bremsfit response"
NEWEST_VERSION = 4
_TEXTS = ("setup", "gdml")
# After HDF5's own end comes this, and the SHA-256 of all before it.
_SEAL = b"bremsfit sha256 "
_SEAL_BYTES = len(_SEAL) + 32
_DAMAGED = "the response is damaged or cut short ({}); copy or simulate it again"
_Built = TypeVar("_Built")
Arrays: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Content:
    """What a response file holds.

    Attributes
    ----------
    attributes
        Those of the file, among them its version.
    arrays
        The table and its tally, by their names in the file.
    variations
        For each stated error: its name, its text, its sigmas, and the arrays of its two sides.
    sealed
        Whether a checksum has vouched for all of it.
    """

    attributes: Mapping[str, Any]
    info: Mapping[str, Any]
    arrays: Arrays
    variations: list[tuple[str, str, float, Arrays, Arrays]]
    sealed: bool = True


def check_output(path: PathLike, *, force: bool) -> None:
    """Apply the rule for outputs. A response is costly, so even an earlier one needs force."""
    outputs.check(path, outputs.RESPONSE, force=force)
    if not force and Path(path).exists() and Path(path).stat().st_size:
        raise InputError(f"{path}: it exists; choose another name, or replace it with --force")


def write_hdf5(content: Content, path: PathLike, *, overwrite: bool) -> None:
    """Build the file in memory, where HDF5 cannot meet a full disk, and then store it."""
    check_output(path, force=overwrite)
    image = io.BytesIO()
    with probe.require_h5py(f"{path}: writing a response").File(image, "w") as file:
        file.attrs.update(format=FORMAT, **content.attributes)
        info = dict(content.info)
        for key in _TEXTS:
            if key in info:
                file[key] = info.pop(key)
        file["notices"] = json.dumps(info.pop("notices", []))
        file["info"] = json.dumps(info)
        _store(file, content.arrays)
        for number, (name, stated, sigmas, low, high) in enumerate(content.variations):
            group = file.create_group(f"variations/{number}")
            group.attrs.update(name=name, stated=stated, sigmas=sigmas)
            _store(group.create_group("low"), low)
            _store(group.create_group("high"), high)
    outputs.store(path, image.getvalue() + _SEAL + hashlib.sha256(image.getvalue()).digest())


def _store(group: Any, arrays: Arrays) -> None:
    for key, data in arrays.items():
        group.create_dataset(
            key, data=data, compression="gzip", compression_opts=1, fletcher32=True
        )


def read_hdf5(path: PathLike, build: Callable[[Content], _Built]) -> _Built:
    """Read a file of any released version. If `build` cannot use its content, it is damaged."""
    fix = "make one with `bremsfit simulate`, or from a CSV with `bremsfit response import`"
    if first_bytes(path, 4) != b"\x89HDF":
        raise InputError(f"{path}: this is not a response file; {fix}")
    try:
        with _opened(path, sealed := _sealed(path)) as file:
            if _attributes(file).get("format") != FORMAT:
                raise InputError(f"this HDF5 file is not a bremsfit response; {fix}")
            if file.attrs["version"] not in range(1, NEWEST_VERSION + 1):
                raise InputError(f"format version {file.attrs['version']} needs a newer bremsfit")
            return build(_content(file, sealed=bool(sealed)))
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


def _opened(path: PathLike, sealed: io.BytesIO | None) -> Any:
    if sealed and not importlib.util.find_spec("h5py"):
        import pyfive  # It only reads, but is pure Python, so it runs where h5py has no wheel.

        return pyfive.File(sealed)
    h5py = probe.require_h5py(f"{path}: a response with no seal")
    if not (sealed or probe.survives(path)):
        raise ValueError("HDF5 cannot follow its structure")
    return h5py.File(sealed or path, "r", locking=False)


def _sealed(path: PathLike) -> io.BytesIO | None:
    """Return a file's content if it has a seal, which must then hold."""
    with Path(path).open("rb") as stream:
        stream.seek(max(Path(path).stat().st_size - _SEAL_BYTES, 0))
        if stream.read().startswith(_SEAL):
            stream.seek(0)
            content = stream.read()
            if hashlib.sha256(memoryview(content)[:-_SEAL_BYTES]).digest() != content[-32:]:
                raise ValueError("its checksum is wrong")
            return io.BytesIO(content)
    return None


def _content(file: Any, *, sealed: bool) -> Content:
    info = json.loads(file["info"][()])
    info |= {key: file[key][()].decode() for key in _TEXTS if key in file}
    if "notices" in file:
        info["notices"] = json.loads(file["notices"][()])
    groups = [file[f"variations/{number}"] for number in range(len(file.get("variations", ())))]
    variations = [
        (
            *(str(facts["name"]), str(facts["stated"]), float(facts["sigmas"])),
            *(_arrays(group["low"], sealed), _arrays(group["high"], sealed)),
        )
        for group, facts in zip(groups, map(_attributes, groups), strict=True)
    ]
    return Content(_attributes(file), info, _arrays(file, sealed), variations, sealed)


def _attributes(group: Any) -> dict[str, Any]:
    """Return a group's attributes, with text as `str`; pyfive gives bytes."""
    return {key: v.decode() if isinstance(v, bytes) else v for key, v in group.attrs.items()}


def _arrays(group: Any, sealed: bool) -> Arrays:
    sizes = {key: group[key].size for key in group if key.endswith("_keV")}
    nodes = sizes.get("electron_keV") or sizes.get("particle_keV", 0)
    require_within_limits(nodes, sizes.get("deposit_edges_keV", 1) - 1)
    keys = [key for key in group if key not in {"info", "notices", "variations", *_TEXTS}]
    for folder in (key for key in keys if not hasattr(group[key], "dtype")):
        keys += [f"{folder}/{key}" for key in group[folder]]
    arrays = {key: item for key in keys if hasattr(item := group[key], "dtype")}
    for key, array in arrays.items():
        if array.size > MOST_CELLS * (FOLDS if "/" in key else 1):  # Only raw sums are by fold.
            raise ValueError(f"{key} is larger than any table")
        if not sealed:
            _require_whole(array, key)
    return {key: array[()] for key, array in arrays.items()}


def _require_whole(array: Any, key: str) -> None:
    """HDF5 checks an array's chunks, but neither their type nor that all are there."""
    import h5py

    if not (
        array.dtype.kind in "iuf" and array.dtype.isnative
    ) or array.id.get_type() != h5py.h5t.py_create(array.dtype):
        raise ValueError(f"{key} is not of ordinary numbers")
    if array.chunks and array.fletcher32:
        for corner in np.ndindex(*-(-np.array(array.shape) // array.chunks)):
            offset = tuple(np.multiply(corner, array.chunks).tolist())
            if array.id.read_direct_chunk(offset)[0]:
                raise ValueError(f"a part of {key} has lost its checksum")
