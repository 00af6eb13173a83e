"""Following the files of traces in a folder, or one that grows. Each trace is taken once, whole."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Shots
from bremsfit.measurement.formats.recognition import read_file
from bremsfit.measurement.pulses.copies import fingerprint, is_noisy
from bremsfit.measurement.pulses.integrator import Integrator
from bremsfit.measurement.pulses.traces import Traces, Unusable
from bremsfit.measurement.run_files import may_be_data, natural
from bremsfit.notices import Notice

# A file is read once it has stood still this long, or much longer if its end looks unfinished.
_REST_SECONDS, _LONG_REST_SECONDS = 0.2, 3.0
# A slow run does not wait for a thousand traces to fix its gate.
_PATIENCE_SECONDS, _ENOUGH_PULSES = 3.0, 30
_ALIKE_FILES = 3


@dataclass
class _File:
    """What is known of a file. `resume` and `done` say where its next trace is, and which."""

    name: str
    version: object = None
    changed: float = 0.0
    read: object = None
    first: bytes = b""
    resume: int = 0
    done: int = 0
    appended: bool = False
    fault: str = ""


class TraceFiles:
    """Call `poll` often, and `finish` at the end."""

    def __init__(self, path: Path, choices: Choices, notices: list[Notice]) -> None:
        self._path, self._choices, self._notices = path, replace(choices, kind="traces"), notices
        self._integrator = Integrator(self._choices)
        self._by_inode: dict[int, _File] = {}
        self._by_name: dict[str, _File] = {}
        self._pending: dict[int, _File] = {}
        self._seen: set[bytes] = set()
        self._suffix = ""
        self._next_scan, self._next_try = 0.0, time.monotonic() + _PATIENCE_SECONDS

    @property
    def warnings(self) -> list[Notice]:
        """What there is to say of the traces, and of the files that could not be read."""
        overdue = time.monotonic() - _LONG_REST_SECONDS
        faults = [
            file.fault for file in self._pending.values() if file.fault and file.changed < overdue
        ]
        if not faults:
            return self._integrator.warnings
        finding = f"{len(faults)} files are left out, or their ends; first: {faults[0]}"
        unread = Notice("file-unreadable", finding, "mend or remove those files", inline=False)
        return [unread, *self._integrator.warnings]

    def _scan(self) -> None:
        started = time.monotonic()
        with contextlib.suppress(OSError):
            folder = self._path.is_dir()
            entries = (
                [e for e in os.scandir(self._path) if may_be_data(e.name)]
                if folder
                else [self._path]
            )
            present = {os.fspath(entry) for entry in entries}
            for entry in entries:
                with contextlib.suppress(OSError):
                    if entry.is_file():
                        self._note(os.fspath(entry), entry.stat(), present, started)
        # In a large folder, looking must not take the time that reading needs.
        self._next_scan = started + 5 * (time.monotonic() - started)

    def _note(self, name: str, status: os.stat_result, present: set[str], now: float) -> None:
        """A file is known by its name, or by its inode once it has been renamed."""
        file, version = self._by_name.get(name), (status.st_size, status.st_mtime_ns)
        moved = self._by_inode.get(status.st_ino) if status.st_ino else None
        if moved and moved is not file and (moved.name not in present or moved.version == version):
            self._by_name.pop(moved.name, None)
            file, moved.name = moved, name
        file = self._by_name[name] = self._by_inode[status.st_ino] = file or _File(name)
        if file.version != version and status.st_size:
            # One that was written a while ago has rested already.
            old = file.version is None and time.time() - status.st_mtime > 3600
            file.version, file.changed = version, now - _REST_SECONDS * old
            self._pending[id(file)] = file

    def poll(self, *, last: bool = False) -> Iterator[Shots]:
        """Yield the shots that are new."""
        if last or time.monotonic() >= self._next_scan:
            self._scan()
        handed = time.monotonic()
        due = [file for file in self._pending.values() if file.read != file.version]
        due.sort(key=lambda file: natural(file.name))
        if not self._integrator.started and not self._start(due, last):
            due = []
        for file in due:
            for _ in self._read(file, last) if last or self._has_rested(file) else ():
                if time.monotonic() > handed + 0.2:
                    yield from filter(None, [self._integrator.take()])
                    handed = time.monotonic()
        if last:
            self._integrator.settle()
        elif self._integrator.waiting and time.monotonic() > self._next_try:
            self._integrator.settle(_ENOUGH_PULSES)
            self._next_try = time.monotonic() + _PATIENCE_SECONDS
        yield from filter(None, [self._integrator.take()])

    def _has_rested(self, file: _File) -> bool:
        rest = time.monotonic() - file.changed
        try:
            with Path(file.name).open("rb") as stream:
                status = os.fstat(stream.fileno())
                start = stream.read(512)
                stream.seek(max(status.st_size - 256, 0))
                end = stream.read()
        except OSError:
            return False
        if file.appended or start.lstrip().startswith(b"Record Length:"):
            return end.endswith(b"\n") or b"\0" in start or rest > _LONG_REST_SECONDS
        if (status.st_size, status.st_mtime_ns) != file.version:
            return False
        # A copy over a network first makes a file of zeros; a line may lack its last digits.
        unfinished = not any(end) or (b"\0" not in start and start.isascii() and end[-1:].isdigit())
        return rest > (_LONG_REST_SECONDS if unfinished else _REST_SECONDS)

    def _open(self, file: _File) -> Traces | None:
        """Return a file's traces, if they are of the chosen channel."""
        with np.errstate(all="ignore"):
            traces = read_file(Path(file.name), file.name, self._choices)
        assert isinstance(traces, Traces)
        return traces if self._integrator.wants(traces) else None

    def _start(self, due: list[_File], last: bool) -> bool:
        """Settle what a whole trace is. Text may not state its length, so files must agree."""
        alike: dict[tuple[str, int], list[Traces]] = {}
        for file in due:
            with contextlib.suppress(InputError, OSError):
                if (last or self._has_rested(file)) and (traces := self._open(file)):
                    key = Path(file.name).suffix.lower(), traces.samples
                    alike.setdefault(key, []).append(traces)
                    if len(alike[key]) == _ALIKE_FILES:
                        break
        if not alike:
            return last
        (suffix, _), found = max(alike.items(), key=lambda item: (len(item[1]), item[0][1]))
        sure = last or found[0].appended or len(found) == _ALIKE_FILES
        with contextlib.suppress(InputError):
            sure = (
                sure or sum(len(block) for block, _ in itertools.islice(found[0].blocks(0), 2)) > 1
            )
        if sure or self._path.is_file():
            self._integrator.admit(found[0])
            self._suffix = suffix
        return self._integrator.started or last

    def _read(self, file: _File, last: bool) -> Iterator[None]:
        """Hand on a file's new traces, a block at a time."""
        version = file.version
        try:
            if Path(file.name).suffix.lower() != self._suffix and self._integrator.started:
                raise InputError(f"{file.name}: the run's other files end in {self._suffix}")
            if traces := self._open(file):
                self._integrator.admit(traces)
                file.appended = traces.appended
                yield from self._take(file, traces)
        except Unusable:
            raise
        except (InputError, OSError) as error:
            file.read, file.fault = version, str(error)
            file.changed -= _LONG_REST_SECONDS * last
        else:
            file.read, file.fault = version, ""
            self._pending.pop(id(file), None)

    def _take(self, file: _File, traces: Traces) -> Iterator[None]:
        blocks = traces.blocks(0)
        if (opening := next((each for each in blocks if len(each[0])), None)) is None:
            return
        if (mark := fingerprint(opening[0][0])) != file.first:
            if mark in self._seen and is_noisy(opening[0][0]):
                finding = f"skipped: {file.name} is a copy of traces that have been read"
                self._notices.append(
                    Notice("file-skipped", finding, "remove the copy", inline=False)
                )
                return
            file.first, file.resume, file.done = mark, 0, 0
            self._seen.add(mark)
        for block, resume in (
            traces.blocks(file.resume) if file.resume else itertools.chain([opening], blocks)
        ):
            self._integrator.add(block, traces, file.done)
            file.resume, file.done = resume, file.done + len(block)
            yield
