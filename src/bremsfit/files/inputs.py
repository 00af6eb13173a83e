"""Opening inputs, and reading text as people save it."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from bremsfit.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_MAX_TEXT_BYTES = 2**28
_SAMPLE_BYTES = 65_536
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1251", "cp1252"]
# A sample may stop inside a character. One that ends after a multiple of four bytes, the last of
# which is ASCII, stops between two in all of these encodings.
_WHOLE_CHARACTERS = re.compile(rb"(?:.{4})*(?<![\x80-\xff])", re.DOTALL)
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


def encoding_of(start: bytes, source: str) -> str:
    """Tell a text's encoding from its first bytes."""
    from charset_normalizer import from_bytes  # Commands that read no text need not load it.

    sample = _WHOLE_CHARACTERS.findall(start[:_SAMPLE_BYTES])[0]
    # A table's words are at its top, so one step there tells more than five spread over its
    # numbers. And no amount of digits and punctuation makes it too unlike a language.
    readings = from_bytes(
        sample, steps=1, threshold=1, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    # They come best first. But bytes hardly ever spell UTF-8 beyond ASCII by chance.
    found = max(
        readings, key=lambda r: r.encoding == "utf_8" and r.multi_byte_usage > 0, default=None
    )
    if found is None:
        raise InputError(
            f"{source}: this is neither text in a known encoding nor a format that bremsfit reads; "
            "export it as CSV, or save it as UTF-8 text"
        )
    return "utf_8_sig" if found.encoding == "utf_8" else found.encoding


def decoded(content: bytes, source: str) -> str:
    """Return the text of a whole file, with "\\n" line ends."""
    text = content.decode(encoding_of(content, source), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def ascii_in(start: bytes) -> str:
    """Return the ASCII characters of any file, which are enough to find the mark of a format."""
    return start.decode("ascii", "ignore").replace("\0", "")


def first_bytes(path: PathLike, count: int = _SAMPLE_BYTES) -> bytes:
    """Return the start of a file."""
    try:
        with require_file(path).open("rb") as stream:
            note_read(path)
            return stream.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def whole_file(path: PathLike, source: str) -> bytes:
    """Return all of a file that is read at once."""
    if (size := require_file(path).stat().st_size) > _MAX_TEXT_BYTES:
        raise InputError(f"{source}: over 256 MiB, the limit for this kind of file; check the name")
    return first_bytes(path, size or _MAX_TEXT_BYTES)


def read_text(path: PathLike, source: str | None = None) -> str:
    """Return the text of a small file, such as a setup. Messages call it `source`, if given."""
    source = source or str(path)
    text = decoded(whole_file(path, source), source)
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file, or it is damaged; save it as text")
    return text


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the table of a TOML file."""
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}; mend that line") from None


@contextlib.contextmanager
def seekable(path: PathLike) -> Iterator[tuple[Path, str]]:
    """Yield a real file and its name. A pipe is copied, since formats are read more than once."""
    piped = str(path) == "-"
    if not piped and not Path(path).is_fifo():
        yield Path(path), str(path)
        return
    source = "standard input" if piped else str(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "data"
        with (
            copy.open("wb") as out,
            contextlib.nullcontext(sys.stdin.buffer) if piped else Path(path).open("rb") as pipe,
        ):
            shutil.copyfileobj(pipe, out)
        if not copy.stat().st_size:
            raise InputError(f"{source}: it is empty; check the command that feeds it")
        yield copy, source
