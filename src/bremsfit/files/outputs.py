"""The one rule for what may be replaced, and writing atomically.

An input is never replaced. Any other file is replaced if it is empty, if bremsfit wrote it as an
output of the same kind, or if the user forces it.
"""

import contextlib
import glob
import os
import re
import secrets
import stat
import struct
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from bremsfit.errors import BremsfitError, InputError
from bremsfit.files.inputs import PathLike, was_read

# In the metadata of figures and models.
SIGNATURE = "written by bremsfit"
DOTS_PER_INCH = 220
_LONGEST = 2**26
# The seconds before each try to replace a file. A virus scanner lets go of one within this time.
_PAUSES = (0, 0.01, 0.03, 0.1, 0.3, 0.6, 1)
_NO_PAGES = ".pdf", ".png", ".svg", ".jpg", ".doc", ".docx", ".odt", ".tex", ".md"
# Up to version 0.2 figures had no signature. They are known by their sizes in inches.
_UNSIGNED_SIZES = {(4.2, 3.2), (5.6, 3.4), (8.0, 4.8), (10.5, 3.3), (7.2, 3.0), (9.6, 3.0)}
_UNSIGNED_SIZES |= {(7.2, 3.7), (7.2, 5.2)}
_UNSIGNED_SIZES |= {(7.2, round(2.2 * rows, 1)) for rows in range(2, 9)}
_BOX = re.compile(
    rb'(?:/MediaBox \[ 0 0 |HiResBoundingBox: 0\.0+ 0\.0+ |viewBox="0 0 )([\d.]+) ([\d.]+)'
)


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how the content of an earlier one is known."""

    name: str
    is_ours: Callable[[bytes], object]


def _starting(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_figure(content: bytes) -> bool:
    if SIGNATURE.encode() in content:
        return True
    if content.startswith(b"\x89PNG"):
        dots = struct.pack(">I", round(DOTS_PER_INCH / 0.0254))
        return b"Matplotlib" in content[:400] and b"pHYs" + dots in content[:400]
    if content.startswith(b"\xff\xd8"):
        return content[13:18] == struct.pack(">BHH", 1, DOTS_PER_INCH, DOTS_PER_INCH)
    if content.startswith(b"II*\0"):
        return 2 * struct.pack("<II", DOTS_PER_INCH, 1) in content[:400]
    if b"Matplotlib" not in content or not (box := _BOX.search(content)):
        return False
    return tuple(round(float(points) / 72, 3) for points in box.groups()) in _UNSIGNED_SIZES


def _is_response_table(content: bytes) -> bool:
    """Other programs write the same header, but not ten digits."""
    header, _, rows = content[:100_000].partition(b"\n")
    return (
        header == b"electron_keV,low_keV,high_keV,probability,error"
        and bool(re.search(rb"[1-9]\.?\d{9}", rows))
        and not re.search(rb"[1-9]\.?\d{10}|\r", rows)
    )


def _is_model(content: bytes) -> bool:
    """Up to version 0.2 a model had no signature, but Geant4's own heading and our names."""
    marks = b'standalone="no" ?>', b"\n  <define/>\n", b'name="crystal"', b'<world ref="world"/>'
    signed = SIGNATURE.encode() in content and b"<gdml" in content
    return signed or all(mark in content for mark in marks)


RESPONSE = Kind("response", _starting(rb"\x89HDF.{,8000}bremsfit response"))
RESPONSE_TABLE = Kind("response table", _is_response_table)
CALIBRATION = Kind("calibration", _starting(rb'(#[^\n]*\n)*format = "bremsfit calibration"'))
GAINS = Kind("file of gains", _starting(rb'format = "bremsfit gains"'))
RESULT = Kind("result", _starting(rb'\{\s*"format": "bremsfit (campaign )?result"'))
REPORT = Kind(
    "report", _starting(rb"<!doctype html>.{,400}<title>(Electron|Photon|Positron) spectrum of ")
)
FIGURE = Kind("figure", _is_figure)
MODEL = Kind("model", _is_model)
SIMULATED_SHOTS = Kind("simulated run", _starting(rb"# simulated shots: "))
# Once it is there it is the user's own.
NEW_SETUP = Kind("unchanged setup", lambda _: False)
CAMPAIGN_TABLE = Kind("table of a campaign", _starting(rb"run,(.*,)?shots,mu,p_value,"))
SLOPES = Kind("table of slopes", _starting(rb"T_keV,slope_keV,deposits_per_electron,"))
CURVES = Kind(
    "table of a fit's curves",
    _starting(
        rb"(amplitude_keV,low_keV|low_keV,high_keV,value|(energy_keV|channel),value|parameter),"
    ),
)
SINGLE_SPECTRUM = Kind("spectrum", _starting(rb"low_keV,high_keV,particles,error,measured\n"))


def require_place(path: PathLike) -> Path:
    """Refuse a path at which no file can be written."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file}: this is a folder; give a file name")
    if file.exists() and not file.is_file():
        raise InputError(f"{file}: this is a device or a pipe; give the name of a file")
    if not file.parent.is_dir():
        raise InputError(f"{file}: the folder {file.parent} does not exist; create it first")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"{file}: no permission to write in {file.parent}; choose another folder")
    return file


def _start_of(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(_LONGEST)
    except OSError:
        return b"?"


def check(
    path: PathLike, kind: Kind, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """Refuse an output that would fail or lose something. Call it before the work starts.

    Besides `inputs`, every file that has been read is one, unless it is an earlier such output.
    """
    file = require_place(path)
    if kind is REPORT and file.suffix.lower() in _NO_PAGES:
        raise InputError(
            f"{file}: a report is a web page; end its name in .html, and print that for a PDF"
        )
    named = any(same_file(file, Path(each)) for each in inputs)
    if not named and not (file.exists() and file.stat().st_size):
        return
    ours = not named and kind.is_ours(_start_of(file))
    if named or (was_read(file) and not ours):
        raise InputError(f"{file}: it is an input, and is never replaced; choose another name")
    if force or (ours and file.stat().st_mode & stat.S_IWUSR):
        return
    cause = (
        "is write-protected" if ours else f"exists, and is not a {kind.name} that bremsfit wrote"
    )
    raise InputError(f"{file}: it {cause}; choose another name, or replace it with --force")


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    with contextlib.suppress(OSError):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def write(path: PathLike, content: bytes, kind: Kind, *, force: bool = False) -> None:
    """Write an output atomically, if the rule allows it or the file holds just this already."""
    if not (Path(path).is_file() and _start_of(Path(path)) == content):
        check(path, kind, force=force)
    store(path, content)


class NotReplaced(BremsfitError):
    """A file could not be replaced. On Windows that is so while another program has it open."""


def store(path: PathLike, content: bytes) -> None:
    """Write a draft, which takes the place of a checked path only once it is complete.

    The drafts that a killed process left of this file are removed.
    """
    file = require_place(path).resolve()
    draft = file.with_name(f".{file.name}.{secrets.token_hex(4)}.part")
    try:
        for left in file.parent.glob(f".{glob.escape(file.name)}.{'[0-9a-f]' * 8}.part"):
            with contextlib.suppress(OSError):
                left.unlink()
        for pause in _PAUSES:
            time.sleep(pause)
            if not draft.exists():  # Another writer of this file may have removed it.
                _write_draft(draft, content)
            try:
                draft.replace(file)
                return
            except OSError as error:
                cause = error.strerror or error
    except OSError as error:
        raise BremsfitError(
            f"{path}: could not be written ({error.strerror or error}); what it held is intact"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    raise NotReplaced(
        f"{path}: could not be replaced ({cause}), and what it held is intact; close the program "
        "that has it open"
    )


def _write_draft(draft: Path, content: bytes) -> None:
    """Write a file through to the disk.

    On most of Linux's file systems it has no name until then, so that a kill leaves nothing.
    """

    def fill(stream: BinaryIO) -> None:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())

    if sys.platform == "linux":
        with (
            contextlib.suppress(OSError),
            os.fdopen(
                unnamed := os.open(draft.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb"
            ) as stream,
        ):
            fill(stream)
            # Only with a folder's descriptor does Python make the call that follows this link.
            os.link(f"/proc/self/fd/{unnamed}", draft, src_dir_fd=unnamed)
            return
    with draft.open("xb") as stream:
        fill(stream)
