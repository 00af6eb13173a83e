"""Reading on in one list, or reading one histogram again. No file is kept open."""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.following.growing_list import Harvest, NotAList, Stream
from bremsfit.measurement.following.listing import Entry, Version, opened, version_of
from bremsfit.measurement.formats.recognition import read_file
from bremsfit.measurement.pulses.traces import Traces
from bremsfit.notices import Notice

PIECE = 2**18
# A list is known by this many bytes at its start, and before the place to which it was read.
MARK = 4096


class AreTraces(Exception):
    """The run is one of traces, which are followed in another way."""


def ends_of(path: Path, length: int) -> tuple[bytes, bytes]:
    """Return the first and the last bytes of a file, as it was when it had some length."""
    with opened(path) as file:
        head = file.read(min(length, MARK))
        file.seek(max(length - MARK, 0))
        return head, file.read(min(length, MARK))


@dataclass(frozen=True)
class Bookmark:
    """How far a list was read, and a checksum by which it is known under any name."""

    bytes: int
    checksum: str

    def fits(self, path: Path) -> bool:
        """Whether a file holds this list, and perhaps more of it."""
        if (version := version_of(path)) and version.size >= self.bytes:
            with contextlib.suppress(OSError):
                return _checksum(*ends_of(path, self.bytes)) == self.checksum
        return False


def _checksum(head: bytes, tail: bytes) -> str:
    return hashlib.sha256(head + tail).hexdigest()


class FollowedFile:
    """A list is read on from where it was left; a histogram again when it changes.

    If the name comes to hold other content (truncation, rotation), that is a further list. If it
    holds the same content and more (a program that writes all anew), only the more is read.
    `earlier` are the files with the lists that the name held before, which are read first.
    """

    def __init__(
        self, entry: Entry, choices: Choices, notices: list[Notice], earlier: Sequence[Path] = ()
    ) -> None:
        self.entry, self._choices, self._notices = entry, choices, notices
        self.histogram: Histogram | None = None
        self.stream, self.whole = Stream(str(entry.path), choices), False
        self.length, self.head, self._tail = 0, b"", b""
        self._earlier, self._left = list(earlier), list[Bookmark]()
        self._seen: Version | None = None

    @property
    def bookmarks(self) -> list[Bookmark]:
        """Those of each list that the name has held, in their order."""
        return [*self._left, Bookmark(self.length, _checksum(self.head, self._tail))]

    def poll(self, *, last: bool = False) -> Iterator[Harvest]:
        """Yield what is new, piece by piece."""
        try:
            while self._earlier:
                yield from self._read_on(self._earlier[0], 0, anew=False)
                del self._earlier[0]
                yield self._begin_anew()
            if not self.whole:
                entry, version = self.entry, self.entry.version
                yield from self._read_on(entry.path, version.inode, anew=not entry.aside)
                entry.done(version)
        except NotAList:
            self.whole = True
        if self.whole and self._reread(last):
            yield Harvest()

    def _read_on(self, path: Path, inode: int, *, anew: bool) -> Iterator[Harvest]:
        """Read to the end once. A fast writer always has one more line, and is not chased."""
        while True:
            with opened(path) as file:
                if inode and (own := version_of(file.fileno())) and own.inode != inode:
                    raise FileNotFoundError(f"{path} has just been renamed")
                start = file.read(len(self.head))
                file.seek(self.length - len(self._tail))
                tail, piece = file.read(len(self._tail)), file.read(PIECE)
            if not self.head.startswith(start):
                if not anew:
                    return self.entry.disown()
                finding = f"{path} began anew; its earlier shots are kept"
                remedy = "if this is another run, start watching again with another -o"
                self._notices.append(Notice("file-began-anew", finding, remedy))
                yield self._begin_anew()
                continue
            if not piece:
                return
            if tail != self._tail:
                finding = f"{path} was changed in a part that had already been read"
                self._notices.append(
                    Notice("file-changed", finding, "fit the finished file with `bremsfit fit`")
                )
            self.head += piece[: max(MARK - self.length, 0)]
            self.length, self._tail = self.length + len(piece), (tail + piece)[-MARK:]
            self.stream.feed(piece, harvest := Harvest())
            yield harvest
            if len(piece) < PIECE:
                return

    def _begin_anew(self) -> Harvest:
        harvest = Harvest()
        with contextlib.suppress(NotAList):
            self.stream.feed(b"", harvest, last=True)
        self._left, self.stream = self.bookmarks, Stream(self.stream.source, self._choices)
        self.length, self.head, self._tail = 0, b"", b""
        return harvest

    def _reread(self, last: bool) -> bool:
        """Read a histogram once it has stood still for one look, or is as long as the last."""
        entry, old = self.entry, self.histogram
        settled, self._seen = last or entry.version == self._seen, entry.version
        if entry.aside:
            entry.disown()
            return False
        try:
            found = read_file(entry.path, str(entry.path), self._choices)
        except InputError as error:
            entry.failed(error)
            return False
        if isinstance(found, Traces):
            raise AreTraces(entry.path)
        if not isinstance(found, Histogram):
            raise InputError(
                f"{entry.path}: lists in this format cannot be followed; use `bremsfit fit`"
            )
        if not settled and not (
            old and len(old.counts) == len(found.counts) and old.counts.sum() <= found.counts.sum()
        ):
            return False
        self.histogram = found
        entry.done(entry.version)
        return True

    def finish(self) -> Harvest:
        """Take what is still held back, such as a last line with no end."""
        harvest = Harvest()
        try:
            if not self.whole:
                self.stream.feed(b"", harvest, last=True)
        except NotAList:
            self.whole = True
            self._reread(last=True)
        return harvest
