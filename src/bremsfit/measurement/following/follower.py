"""Following a file, a folder or a pipe while a digitiser writes to it. Nothing is ever written."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterator
from pathlib import Path
from stat import S_ISREG
from typing import BinaryIO

from bremsfit.errors import InputError
from bremsfit.files.delimited.layout import Layout
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.following.growing_list import Harvest, NotAList, Stream
from bremsfit.measurement.following.trace_files import TraceFiles
from bremsfit.measurement.formats.recognition import read_file
from bremsfit.measurement.pulses.traces import Traces
from bremsfit.measurement.run_files import may_be_data, natural
from bremsfit.notices import Notice

_PIECE = 2**18
_HEAD, _TAIL = 4096, 64


class _AreTraces(Exception):
    """The run is one of traces, which are followed in another way."""


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _version(status: os.stat_result) -> object:
    return _identity(status), status.st_size, status.st_mtime_ns


class FollowedFile:
    """One name. A list is read on from where it was left; a histogram again when it changes.

    If the name comes to hold other content (truncation, rotation), that is a further list. If it
    holds the same content and more (a program that writes all anew), only the more is read.
    """

    def __init__(self, path: Path, choices: Choices, notices: list[Notice]) -> None:
        self.path, self._choices, self._notices = path, choices, notices
        self.identity: tuple[int, int] | None = None
        self.histogram: Histogram | None = None
        self.stream, self.head = Stream(str(path), choices), b""
        self._file: BinaryIO | None = None
        self._offset, self._tail = 0, b""
        self.whole, self.ends_met = False, 0
        self.rested_at: object = None
        self._versions: list[object] = [None, None]  # The last one seen, and the last one read.

    def poll(self, harvest: Harvest) -> bool:
        """Read a piece of what is new; return whether there was any."""
        if self.whole:
            return self._reread()
        try:
            if self._file and self._read_on(self._file, harvest):
                return True
            with contextlib.suppress(FileNotFoundError):
                if not self._file or _identity(self.path.stat()) != self.identity:
                    opened = self.path.open("rb", buffering=0)
                    self.close()
                    self._file, self.identity = opened, _identity(os.fstat(opened.fileno()))
                    return True
        except NotAList:
            self.whole = True
            self.close()
            return self._reread()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror})") from None
        return False

    def _read_on(self, file: BinaryIO, harvest: Harvest) -> bool:
        def at(offset: int, count: int) -> bytes:
            file.seek(offset)
            return file.read(count)

        if not self.head.startswith(at(0, len(self.head))):
            finding = f"{self.path} began anew; its earlier shots are kept"
            remedy = "start watching again if this is another run"
            self._notices.append(Notice("file-began-anew", finding, remedy, inline=False))
            self.finish(harvest)
            self.stream = Stream(str(self.path), self._choices)
            self._offset, self.head, self._tail = 0, b"", b""
        piece = at(self._offset - len(self._tail), len(self._tail) + _PIECE)
        if len(piece) <= len(self._tail):
            return False
        if not piece.startswith(self._tail):
            finding = f"{self.path} was changed where it had been read"
            self._notices.append(Notice("file-changed", finding, "fit it afterwards"))
        self._tail, piece = piece[-_TAIL:], piece[len(self._tail) :]
        self.head += piece[: max(_HEAD - self._offset, 0)]
        self._offset += len(piece)
        self.ends_met += len(piece) < _PIECE
        self.stream.feed(piece, harvest)
        return True

    def _reread(self) -> bool:
        """Read a histogram once it has stood still for one look, or is as long as the last."""
        try:
            status = self.path.stat()
            version, self.identity = _version(status), _identity(status)
            settled, self._versions[0] = version == self._versions[0], version
            if version == self._versions[1]:
                return False
            self._versions[1] = version if settled else None
            found = read_file(self.path, str(self.path), self._choices)
        except (InputError, OSError) as error:
            if self._versions[1]:
                self._notices.append(
                    Notice("file-unreadable", str(error), "mend the file", inline=False)
                )
            return False
        if isinstance(found, Traces):
            raise _AreTraces(self.path)
        if not isinstance(found, Histogram):
            raise InputError(
                f"{self.path}: lists in this format cannot be followed; use `bremsfit fit`"
            )
        old = self.histogram
        if not settled and not (
            old and len(old.counts) == len(found.counts) and old.counts.sum() <= found.counts.sum()
        ):
            return False
        self.histogram, self._versions[1] = found, version
        return True

    def finish(self, harvest: Harvest) -> None:
        """Take what is still held back, such as a last line with no end."""
        with contextlib.suppress(NotAList):
            if not self.whole:
                return self.stream.feed(b"", harvest, last=True)
        for _ in range(2):
            self._reread()

    def close(self) -> None:
        """Let go of the file."""
        if self._file:
            self._file.close()
        self._file = None


class Follower:
    """Follows a file or every data file in a folder, neither of which need exist yet."""

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self._choices = path, choices
        self._notices: list[Notice] = []
        self.ended = False
        self._files: list[FollowedFile] = []
        self._layout: Layout | None = None
        self._skipped: set[Path] = set()
        self._listed = False
        self._traces = (
            TraceFiles(path, choices, self._notices) if choices.kind == "traces" else None
        )
        self._pipe: queue.Queue[bytes] | None = None
        self._piped = Stream("standard input" if str(path) == "-" else str(path), choices)
        if str(path) == "-" or path.is_fifo():
            self._pipe = queue.Queue(64)
            threading.Thread(target=self._pump, args=(self._pipe,), daemon=True).start()

    @property
    def found(self) -> bool:
        """Whether there is anything to follow yet."""
        if self._pipe or self._traces:
            return self._pipe is not None or self.path.exists()
        return any(file.identity for file in self._files)

    @property
    def warnings(self) -> list[Notice]:
        """What there is to say of the data so far."""
        found = list(dict.fromkeys(self._notices))[-5:]
        streams = [self._piped, *(file.stream for file in self._files)]
        found += [notice for stream in streams for notice in stream.warnings][:3]
        return found + (self._traces.warnings if self._traces else [])

    @property
    def histograms(self) -> list[Histogram]:
        """The latest of each histogram file."""
        return [file.histogram for file in self._files if file.histogram]

    def _pump(self, pipe: "queue.Queue[bytes]") -> None:
        descriptor = 0 if str(self.path) == "-" else os.open(self.path, os.O_RDONLY)
        with contextlib.suppress(OSError):
            while piece := os.read(descriptor, _PIECE):
                pipe.put(piece)
        pipe.put(b"")

    def poll(self) -> Iterator[Harvest]:
        """Yield what is new, piece by piece."""
        while self._pipe and not self._pipe.empty():
            piece, harvest = self._pipe.get(), Harvest()
            self.ended = not piece
            yield self._from_pipe(piece, harvest, last=self.ended)
        if self._pipe:
            return
        if not self._traces:
            try:
                yield from self._poll_lists()
            except _AreTraces as found:
                self._turn_to_traces(found)
        if self._traces:
            yield from (Harvest([shots]) for shots in self._traces.poll())

    def _turn_to_traces(self, found: _AreTraces) -> None:
        if self._listed or self.histograms:
            raise InputError(
                f"{found}: it holds traces, and the files before it were read as tables; give "
                "--kind traces if they are traces too"
            ) from None
        while self._files:
            self._files.pop().close()
        self._notices.clear()
        self._traces = TraceFiles(self.path, self._choices, self._notices)

    def _poll_lists(self) -> Iterator[Harvest]:
        folder = self.path.is_dir()
        versions = self._scan() if folder else {}
        if not folder and not self._files and self.path.exists():
            self._files.append(FollowedFile(self.path, self._choices, self._notices))
        for file in list(self._files):
            if folder and not file.whole and file.rested_at == versions.get(file.path):
                continue
            try:
                # A fast writer always has one more line, and chasing it would hold up the update.
                # The end is met twice if the file was rotated.
                enough = file.ends_met + 2
                while file.ends_met < enough and file.poll(harvest := Harvest()):
                    self._require_alike(file)
                    self._listed |= bool(harvest.shots)
                    yield harvest
                if folder:  # It may hold more files than can be open at once.
                    file.rested_at = versions.get(file.path)
                    file.close()
            except InputError as error:
                if not folder:
                    raise
                self._skip(file.path, str(error))
                self._files.remove(file)
                file.close()

    def _from_pipe(self, piece: bytes, harvest: Harvest, *, last: bool) -> Harvest:
        try:
            self._piped.feed(piece, harvest, last=last)
        except NotAList:
            raise InputError(
                f"{self._piped.source}: only a list of shots can be followed here"
            ) from None
        return harvest

    def _require_alike(self, file: FollowedFile) -> None:
        own = file.stream.layout
        self._layout = first = self._layout or own
        if own and first and (own.names, own.width) != (first.names, first.width):
            raise InputError(f"{file.path}: its columns differ from the other files'")

    def _skip(self, path: Path, why: str) -> None:
        self._skipped.add(path)
        remedy = "mend the file, or move it out of the folder"
        self._notices.append(Notice("file-skipped", f"skipped: {why}", remedy, inline=False))

    def _scan(self) -> dict[Path, object]:
        """Return each file's version. They go by inode, so a renamed one is not read twice."""
        listing, versions = {}, {}
        for entry in self.path.iterdir():
            if may_be_data(entry.name):
                with contextlib.suppress(OSError):
                    status = entry.stat()
                    if S_ISREG(status.st_mode) and status.st_size and entry not in self._skipped:
                        listing[_identity(status)], versions[entry] = entry, _version(status)
        for file in self._files:
            file.path = listing.get(file.identity, file.path) if file.identity else file.path
        new = set(listing.values()) - {file.path for file in self._files}
        heads = {file.head for file in self._files if not file.whole} if new else set()
        for path in sorted(
            new, key=lambda path: (path.suffix.lower() not in (".csv", ".bin"), natural(path))
        ):
            with contextlib.suppress(OSError), path.open("rb") as stream:
                head = stream.read(_HEAD)
                if len(head) == _HEAD and head in heads:
                    self._skip(path, f"{path} is a copy of a list that has been read")
                else:
                    self._files.append(FollowedFile(path, self._choices, self._notices))
        return versions

    def finish(self) -> Iterator[Harvest]:
        """Yield all that is left, and close the files."""
        yield from self.poll()
        if self._pipe and not self.ended:
            yield self._from_pipe(b"", Harvest(), last=True)
        for file in list(self._files):
            try:
                file.finish(harvest := Harvest())
                self._require_alike(file)
                yield harvest
            except _AreTraces as found:
                self._turn_to_traces(found)
                break
            except InputError as error:
                self._skip(file.path, str(error))
            file.close()
        if self._traces and not self._pipe:
            yield from (Harvest([shots]) for shots in self._traces.poll(last=True))
