"""Opening inputs, and reading text as people save it."""

import codecs
import contextlib
import os
import re
from pathlib import Path
from typing import TypeAlias

from bremsfit.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_MAX_TEXT_BYTES = 2**28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_READ: dict[tuple[int, ...], Path] = {}


def _fingerprint(path: PathLike) -> tuple[int, ...]:
    status = Path(path).stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns


def note_read(path: PathLike) -> None:
    """Remember an input, so that no output takes its place."""
    with contextlib.suppress(OSError):
        _READ[_fingerprint(path)] = Path(path)


def was_read(path: PathLike) -> bool:
    """Whether a file has been an input, by this name or any other."""
    return _fingerprint(path) in _READ


def files_read() -> list[Path]:
    """Return the inputs so far, with those that others named."""
    return list(_READ.values())


def forget_read() -> None:
    """Begin a new command, whose inputs are its own."""
    _READ.clear()


def require_file(path: PathLike) -> Path:
    """Return the path of a file that exists and is not empty."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file}: this is a folder; name a file in it")
    if not file.exists():
        raise InputError(f"{file}: no such file; check the name and the folder")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file}: the file is empty; check that it was saved or copied whole")
    return file


def encoding_of(start: bytes) -> str:
    """Tell a text's encoding from its first bytes.

    A byte-order mark decides; then UTF-8; then Cyrillic if whole words are outside ASCII; then
    Latin-1, which keeps the numbers and the ASCII names of every legacy code page.
    """
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1251" if re.search(rb"[\xc0-\xff]{3}", start) else "latin-1"
    return "utf-8"


def first_bytes(path: PathLike, count: int = 65_536) -> bytes:
    """Return the start of a file."""
    try:
        with require_file(path).open("rb") as stream:
            note_read(path)
            return stream.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def read_text(path: PathLike) -> str:
    """Return the text of a setup, a model or a calibration, with "\\n" line ends."""
    if (size := require_file(path).stat().st_size) > _MAX_TEXT_BYTES:
        raise InputError(f"{path}: over 256 MiB, the limit for this kind of file; check the name")
    raw = first_bytes(path, size or _MAX_TEXT_BYTES)
    text = raw.decode(encoding_of(raw), "replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged; save it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")
