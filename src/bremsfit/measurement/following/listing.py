"""Which files a growing run has, whatever they are renamed to, and which of them are to be read."""

import contextlib
import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG
from typing import BinaryIO, NamedTuple

# A file that still cannot be read after this many seconds is named to the user.
_PATIENCE_SECONDS = 3.0
# A file is tried again after as long as it has failed, but within these seconds.
_RETRY_SECONDS = 0.02, 20.0
_LAST_TRIES, _LAST_WAIT_SECONDS = 5, 0.2
# Among more files than this, looking must not take the time that reading needs.
_MANY_FILES = 2000

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _create_file = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    _create_file.restype = wintypes.HANDLE
    _GENERIC_READ, _SHARE_ALL, _OPEN_EXISTING = wintypes.DWORD(0x80000000), 7, 3

    def opened(path: Path) -> BinaryIO:
        """Open a file to read. Python's own `open` would keep the writer from renaming it."""
        handle = _create_file(str(path), _GENERIC_READ, _SHARE_ALL, None, _OPEN_EXISTING, 0, None)
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb")

else:

    def opened(path: Path) -> BinaryIO:
        """Open a file to read."""
        return path.open("rb")


class Version(NamedTuple):
    """A file at one moment. Its `inode` stays when it is renamed, but is 0 on some drives."""

    inode: int
    size: int
    modified: int


_GONE = Version(0, 0, 0)


def version_of(file: str | Path | int) -> Version | None:
    """Ask the file itself: on Windows, a folder's listing is out of date while a file grows."""
    with contextlib.suppress(OSError):
        if S_ISREG((status := os.stat(file)).st_mode):  # noqa: PTH116
            return Version(status.st_ino, status.st_size, status.st_mtime_ns)
    return None


def around(path: Path) -> Iterator[Path]:
    """Yield the places where a file may have been put aside: its folder, and those in that."""
    for pattern in ("*", "*/*"):
        with contextlib.suppress(OSError):
            yield from path.parent.glob(pattern)


@dataclass(eq=False)
class Entry:
    """One file of a run.

    Attributes
    ----------
    version, changed
        What the last look found, and since when by the monotonic clock.
    read
        The version that has been read to its end.
    aside
        Whether `path` is where the file went when it lost the watched name. Only what goes on
        from the content that was read may be taken from there, since inodes are used again.
    failure, refused
        Why the last try failed; and whether the system refused the file, whatever is in it.
    """

    path: Path
    version: Version
    changed: float
    read: Version | None = None
    aside: bool = False
    failure: str = ""
    refused: bool = False
    next_try: float = 0.0
    _failing_since: float = 0.0

    @property
    def due(self) -> bool:
        """Whether there is something to read, and it is time to try."""
        unread = self.version != self.read and self.version.size > 0
        return unread and time.monotonic() >= self.next_try

    @property
    def overdue(self) -> bool:
        """Whether it has failed for long. One that is still being written may be incomplete."""
        since = self._failing_since if self.refused else self.changed
        return bool(self.failure) and time.monotonic() > since + _PATIENCE_SECONDS

    def saw(self, version: Version) -> None:
        """Note what a look found."""
        if version != self.version:
            self.version, self.changed, self.next_try = version, time.monotonic(), 0.0
            self.failure = self.failure if self.refused else ""

    def disown(self) -> None:
        """Go back to the watched name, since the file that was taken as put aside is another."""
        self.saw(_GONE)

    def done(self, version: Version) -> None:
        """Note that a version has been read to its end."""
        self.read, self.failure, self.refused = version, "", False

    def failed(self, error: Exception) -> None:
        """Note a failure. None is final: a virus scanner or a backup may hold a file for a time."""
        now, (soonest, latest) = time.monotonic(), _RETRY_SECONDS
        self._failing_since = self._failing_since if self.failure else now
        self.next_try = now + min(max(now - self._failing_since, soonest), latest)
        self.refused = isinstance(error, OSError) or isinstance(error.__context__, OSError)
        self.failure = str(error)
        if isinstance(error, OSError):
            self.failure = f"{self.path}: cannot be read ({error.strerror or error})"


class Listing:
    """The files in a folder whose names are `wanted`, or one file. Neither need exist yet."""

    def __init__(self, path: Path, wanted: Callable[[str], bool]) -> None:
        self.path, self._wanted = path, wanted
        self.found = self.is_folder = self._ended = False
        self._entries: dict[str, Entry] = {}
        self._folder = Entry(path, _GONE, 0.0)
        self._next_look, self._looked_at = 0.0, 0

    @property
    def entries(self) -> list[Entry]:
        """The files that the last look found."""
        return [*self._entries.values()]

    @property
    def failures(self) -> list[str]:
        """Why each file is left out for now."""
        entries = self._folder, *self.entries
        return [e.failure for e in entries if e.overdue or (e.failure and self._ended)]

    def looks(self, *, last: bool) -> Iterator[None]:
        """Bring the entries up to date, and yield for them to be read.

        That is done again after a file that was put aside, and at the `last` after a refusal.
        """
        self._ended = last
        for _ in range(_LAST_TRIES if last else 2):
            if last or time.monotonic() >= self._next_look:
                self._look()
            entries = self._folder, *self.entries
            for entry in entries if last else ():
                entry.next_try = 0.0
            yield
            if last and any(entry.refused for entry in entries):
                time.sleep(_LAST_WAIT_SECONDS)
            elif not entries[-1].aside:
                return

    def _look(self) -> None:
        started, self._looked_at = time.monotonic(), 0
        try:
            if self.path.is_dir():
                self._look_in_folder(os.listdir(self.path))  # noqa: PTH208
            elif not self.is_folder:
                self._look_at_file()
        except OSError as error:
            return self._folder.failed(error)
        self._folder.done(_GONE)
        if self._looked_at > _MANY_FILES:
            self._next_look = started + 5 * (time.monotonic() - started)

    def _look_in_folder(self, names: list[str]) -> None:
        self.found = self.is_folder = True
        self._looked_at, folder, known = len(names), f"{self.path}{os.sep}", self._entries
        now = {name: version_of(folder + name) for name in filter(self._wanted, names)}
        by_inode = {own.inode: name for name, own in now.items() if own and own.inode}
        renamed = {}
        for name, entry in [*known.items()]:
            own, inode = now.get(name), entry.version.inode
            if not (own and own.inode == inode) and inode in by_inode:
                entry.path = self.path / by_inode[inode]
                renamed[by_inode[inode]] = known.pop(name)
            elif name not in now and entry.version.size:
                # The entry stays, since the file may come back under some name.
                entry.saw(_GONE._replace(inode=inode))
                entry.done(_GONE)
        known |= renamed
        for name, own in now.items():
            if own and name in known:
                known[name].saw(own)
            elif own:
                known[name] = Entry(self.path / name, own, time.monotonic())

    def _look_at_file(self) -> None:
        """Stay with a file that has lost the name until it is read, and the name holds another."""
        own, entry = version_of(self.path), self._entries.get("")
        if entry is None:
            if own:
                self.found, self._entries[""] = True, Entry(self.path, own, time.monotonic())
            return
        inode = entry.version.inode
        if inode and not (own and own.inode == inode):
            place, old = self._whereabouts(entry)
            ended = old == entry.read or entry.overdue or (entry.failure and not entry.refused)
            if old and not (ended and own and own.size):
                entry.path, entry.aside = place, True
                entry.saw(old)
                return
        entry.path, entry.aside = self.path, False
        entry.saw(own or _GONE)

    def _whereabouts(self, entry: Entry) -> tuple[Path, Version | None]:
        for place in itertools.chain([entry.path], around(self.path)):
            self._looked_at += 1
            if (own := version_of(place)) and own.inode == entry.version.inode:
                return place, own
        return self.path, None
