"""Following a file, a folder or a pipe while a digitiser writes to it. Nothing is ever written."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.delimited.layout import Layout
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Histogram
from bremsfit.measurement.following.followed_file import (
    MARK,
    PIECE,
    AreTraces,
    Bookmark,
    FollowedFile,
    ends_of,
)
from bremsfit.measurement.following.growing_list import Harvest, NotAList, Stream
from bremsfit.measurement.following.listing import Entry, Listing
from bremsfit.measurement.following.trace_files import TraceFiles
from bremsfit.measurement.run_files import may_be_data, natural
from bremsfit.notices import Notice


class Follower:
    """Follows a file or every data file in a folder, neither of which need exist yet.

    `earlier` are files with the lists that a single file held before it was rotated.
    """

    def __init__(self, path: Path, choices: Choices, earlier: Sequence[Path] = ()) -> None:
        self.path, self._choices, self._earlier = path, choices, earlier
        self._notices: list[Notice] = []
        self.ended = False
        self._listing = Listing(path, may_be_data)
        self._files: dict[Entry, FollowedFile] = {}
        self._skipped: dict[Entry, Path] = {}
        self._by_head: dict[bytes, FollowedFile] = {}
        self._layout: Layout | None = None
        self._listed = False
        self._traces = TraceFiles(choices, self._notices) if choices.kind == "traces" else None
        self._pipe: queue.Queue[bytes] | None = None
        self._piped = Stream("standard input" if str(path) == "-" else str(path), choices)
        if str(path) == "-" or path.is_fifo():
            self._pipe = queue.Queue(64)
            threading.Thread(target=self._pump, args=(self._pipe,), daemon=True).start()

    @property
    def found(self) -> bool:
        """Whether there is anything to follow yet."""
        return bool(self._pipe or self._listing.entries)

    @property
    def warnings(self) -> list[Notice]:
        """What there is to say of the data so far."""
        found = list(dict.fromkeys(self._notices))[-5:]
        if failures := self._listing.failures:
            finding = f"{len(failures)} of the files cannot be read to the end; the first: "
            remedy = "mend or remove those files, or close the program that holds them"
            found.append(Notice("file-unreadable", finding + failures[0], remedy, inline=False))
        streams = [self._piped, *(file.stream for file in self._files.values())]
        found += [notice for stream in streams for notice in stream.warnings][:3]
        return found + (self._traces.warnings if self._traces else [])

    @property
    def histograms(self) -> list[Histogram]:
        """The latest of each histogram file."""
        return [file.histogram for file in self._files.values() if file.histogram]

    @property
    def bookmarks(self) -> list[Bookmark]:
        """Those of the lists that a single file has held, if it has held more than one."""
        files = [] if self._listing.is_folder else [*self._files.values()]
        return files[0].bookmarks if files and len(files[0].bookmarks) > 1 else []

    def _pump(self, pipe: "queue.Queue[bytes]") -> None:
        descriptor = 0 if str(self.path) == "-" else os.open(self.path, os.O_RDONLY)
        with contextlib.suppress(OSError):
            while piece := os.read(descriptor, PIECE):
                pipe.put(piece)
        pipe.put(b"")

    def poll(self) -> Iterator[Harvest]:
        """Yield what is new, piece by piece."""
        while self._pipe and not self._pipe.empty():
            piece = self._pipe.get()
            self.ended = not piece
            yield self._from_pipe(piece, last=self.ended)
        for _ in () if self._pipe else self._listing.looks(last=False):
            yield from self._poll_files(last=False)

    def _poll_files(self, *, last: bool) -> Iterator[Harvest]:
        if not self._traces:
            with self._perhaps_traces():
                yield from self._poll_lists(last)
        if self._traces:
            yield from (Harvest([shots]) for shots in self._traces.poll(self._listing, last=last))

    @contextlib.contextmanager
    def _perhaps_traces(self) -> Iterator[None]:
        try:
            yield
        except AreTraces as found:
            if self._listed or self.histograms:
                raise InputError(
                    f"{found}: it holds traces, and the files before it were read as tables; give "
                    "--kind traces if they are traces too"
                ) from None
            for entry in self._listing.entries:
                entry.read = None
            self._files.clear()
            self._notices.clear()
            self._traces = TraceFiles(self._choices, self._notices)

    def _poll_lists(self, last: bool) -> Iterator[Harvest]:
        new = [e for e in self._listing.entries if e.due and e not in self._files]
        new = [entry for entry in new if self._skipped.get(entry) != entry.path]
        new.sort(key=lambda e: (e.path.suffix.lower() not in (".csv", ".bin"), natural(e.path)))
        for entry in new:
            self._files[entry] = FollowedFile(entry, self._choices, self._notices, self._earlier)
        for entry, file in [*self._files.items()]:
            if entry.due:
                with self._reading(file, last=False):
                    self._require_no_copy(file)
                    for harvest in file.poll(last=last):
                        self._require_alike(file)
                        self._listed |= bool(harvest.shots)
                        yield harvest
            if entry.refused and not (entry.overdue or last):
                return  # The files after it wait a little, so that the shots keep their order.

    @contextlib.contextmanager
    def _reading(self, file: FollowedFile, *, last: bool) -> Iterator[None]:
        """Try again later if the system refuses a file, and skip one that is not of the run.

        At the `last`, no error may cost the result of the shots before it.
        """
        entry = file.entry
        try:
            yield
        except OSError as error:
            entry.failed(error)
        except InputError as error:
            if not (self._listing.is_folder or last):
                raise
            self._skipped[entry] = self._files.pop(entry).entry.path
            entry.done(entry.version)
            remedy = "mend the file, or move it out of the folder"
            self._notices.append(Notice("file-skipped", f"skipped: {error}", remedy, inline=False))
        if len(file.head) == MARK and not file.whole:
            self._by_head.setdefault(file.head, file)

    def _from_pipe(self, piece: bytes, *, last: bool) -> Harvest:
        try:
            self._piped.feed(piece, harvest := Harvest(), last=last)
        except NotAList:
            raise InputError(
                f"{self._piped.source}: only a list of shots can be followed here"
            ) from None
        return harvest

    def _require_alike(self, file: FollowedFile) -> None:
        own = file.stream.layout
        self._layout = first = self._layout or own
        if own and first and (own.names, own.width) != (first.names, first.width):
            raise InputError(f"{file.entry.path}: its columns differ from the other files'")

    def _require_no_copy(self, file: FollowedFile) -> None:
        """Refuse a new file that starts as a list that was read, unless it goes on differently."""
        path, size = file.entry.path, file.entry.version.size
        if file.length or not self._by_head or size < MARK:
            return
        if original := self._by_head.get(head := ends_of(path, MARK)[0]):
            length, other = min(size, original.length), original.entry.path
            gone = original.head != head or not other.exists()
            if gone or ends_of(path, length) == ends_of(other, length):
                raise InputError(f"{path} is a copy of a list that has been read")

    def finish(self) -> Iterator[Harvest]:
        """Yield all that is left."""
        if self._pipe:
            yield from self.poll()
            if not self.ended:
                yield self._from_pipe(b"", last=True)
            return
        for _ in self._listing.looks(last=True):
            yield from self._poll_files(last=True)
        were_lists = not self._traces
        with self._perhaps_traces():
            for file in [*self._files.values()]:
                with self._reading(file, last=True):
                    harvest = file.finish()
                    self._require_alike(file)
                    yield harvest
        if were_lists and self._traces:
            yield from self._poll_files(last=True)
