"""The response file that a run adds to: who may write it, and whether it may be added to."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike, first_bytes
from bremsfit.files.outputs import require_place
from bremsfit.response.notices import has_applied_cuts, has_coarse_cut, misread_materials
from bremsfit.response.photons import PhotonTally
from bremsfit.response.table import AnyResponse, Response
from bremsfit.setup.description import Description, first_difference, photons_difference


@contextlib.contextmanager
def sole_writer(path: PathLike | None) -> Iterator[None]:
    """Two runs on one file would each drop the other's work. The lock dies with its process.

    It lies beside the file, where every user and every machine that can write the file sees it.
    """
    if path is None:
        yield
        return
    file = require_place(path).resolve()
    marker = file.with_name(f".{file.name}.lock")
    lock = filelock.FileLock(marker, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing it; wait, or name another file") from None
    except (OSError, NotImplementedError):  # A file system with no locks is no reason to refuse.
        pass
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            marker.unlink()  # While it is held: filelock gives up a lock on a file that is gone.
        lock.release()


def holds_response(path: PathLike) -> bool:
    """Whether a file is HDF5, and so no setup file."""
    return Path(path).is_file() and first_bytes(path).startswith(b"\x89HDF")


def read_setup(path: PathLike) -> Description:
    """Read a setup file, or the setup that a response holds."""
    if not holds_response(path):
        return Description.read(path)
    if "setup" not in (info := Response.read(path).info):
        raise InputError(f"{path}: this table was imported, and holds no setup; give a setup file")
    return replace(Description.stored(info), name=info.get("setup_name", str(path)))


def earlier_photons(
    given: AnyResponse | PathLike, setup: Description, info: dict[str, Any]
) -> Mapping[float, PhotonTally]:
    """Return another response's photons from the target, if they are also those of a setup."""
    earlier = given if isinstance(given, AnyResponse) else Response.read(given)
    name, fix = earlier.path or "the earlier response", "leave out --photons-from"
    if info["method"] == "analog":
        raise InputError(f"plain Geant4 uses no table of photons; {fix}")
    if not earlier.tables.photons:
        raise InputError(f"{name}: it has no table of the photons that leave a target; {fix}")
    changes = [photons_difference(setup, Description.stored(earlier.info))]
    changes += [
        f"its {key} was {earlier.info[key]} and is now {info[key]}"
        for key in ("physics", "data")
        if earlier.info[key] != info[key]
    ]
    if change := next(filter(None, changes), None):
        raise InputError(f"{name}: its photons do not apply to this setup, since {change}; {fix}")
    return earlier.tables.photons


def stored_response(
    path: PathLike | None, setup: Description, info: dict[str, Any]
) -> AnyResponse | None:
    """Return the response that is there, if this run may add to it."""
    if path is None or not Path(path).exists() or not Path(path).stat().st_size:
        return None
    fix = "name another file, or replace this one with --force"
    try:
        stored = Response.read(path)
    except InputError:
        raise InputError(f"{path}: it exists and cannot be read as a response; {fix}") from None
    if stored.histories is None:
        raise InputError(f"{path}: an imported table cannot be added to; {fix}")
    if has_coarse_cut(stored):
        raise InputError(
            f"{path}: bremsfit {stored.info.get('bremsfit')} made it with a 1 mm production cut "
            f"and no fluorescence, so new histories cannot be added to it; {fix}"
        )
    if has_applied_cuts(stored):
        raise InputError(f"{path}: an earlier option1 made it, whose cuts lose scatter; {fix}")
    if names := misread_materials(stored):
        raise InputError(f"{path}: it took the material {names[0]!r} for a formula; {fix}")
    if isinstance(stored, Response) == bool(setup.channels):
        raise InputError(f"{path}: it was made for another kind of instrument; {fix}")
    if change := first_difference(setup, stored.info["setup"], stored.info.get("gdml", "")):
        raise InputError(f"{path}: it was made for another setup: {change}; {fix}")
    for key in ("method", "physics", "data"):
        if stored.info[key] != info[key]:
            raise InputError(
                f"{path}: its {key} was {stored.info[key]} and is now {info[key]}; {fix}"
            )
    return stored
