"""Following the files of traces in a folder, or one that grows. Each trace is taken once, whole."""

import contextlib
import itertools
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.data import Shots
from bremsfit.measurement.following.listing import Entry, Listing, opened, version_of
from bremsfit.measurement.formats.recognition import grows_by_events, read_file
from bremsfit.measurement.pulses.copies import fingerprint, is_noisy
from bremsfit.measurement.pulses.integrator import Integrator
from bremsfit.measurement.pulses.traces import Traces, Unusable
from bremsfit.measurement.run_files import natural
from bremsfit.notices import Notice

# A file is read once it has stood still this long, or much longer if its end looks unfinished.
_REST_SECONDS, _LONG_REST_SECONDS = 0.2, 3.0
# A slow run does not wait for a thousand traces to fix its gate.
_PATIENCE_SECONDS, _ENOUGH_PULSES = 3.0, 30
_ALIKE_FILES = 3


@dataclass
class _Place:
    """How far a file has been read: `resume` and `done` say where its next trace is, and which."""

    first: bytes = b""
    resume: int = 0
    done: int = 0
    appended: bool = False


class TraceFiles:
    """Call `poll` after each look at the files, and with `last` at the end."""

    def __init__(self, choices: Choices, notices: list[Notice]) -> None:
        self._choices, self._notices = replace(choices, kind="traces"), notices
        self._integrator = Integrator(self._choices)
        self._places: defaultdict[Entry, _Place] = defaultdict(_Place)
        self._seen: set[bytes] = set()
        self._suffix = ""
        self._next_try = time.monotonic() + _PATIENCE_SECONDS

    @property
    def warnings(self) -> list[Notice]:
        """What there is to say of the traces."""
        return self._integrator.warnings

    def poll(self, listing: Listing, *, last: bool = False) -> Iterator[Shots]:
        """Yield the shots that are new."""
        handed = time.monotonic()
        due = [entry for entry in listing.entries if entry.due]
        # The end of a file that was rotated comes before the file that has taken its name.
        due.sort(key=lambda entry: (not self._places[entry].done, natural(entry.path)))
        if not self._integrator.started and not self._start(due, last, listing.is_folder):
            due = []
        for entry in due:
            for _ in self._read(entry) if last or self._has_rested(entry) else ():
                if time.monotonic() > handed + 0.2:
                    yield from filter(None, [self._integrator.take()])
                    handed = time.monotonic()
        if last:
            self._integrator.settle()
        elif self._integrator.waiting and time.monotonic() > self._next_try:
            self._integrator.settle(_ENOUGH_PULSES)
            self._next_try = time.monotonic() + _PATIENCE_SECONDS
        yield from filter(None, [self._integrator.take()])

    def _has_rested(self, entry: Entry) -> bool:
        rest = time.monotonic() - entry.changed
        # One that was written an hour ago has rested already.
        rest += _REST_SECONDS * (time.time() - 1e-9 * entry.version.modified > 3600)
        try:
            with opened(entry.path) as stream:
                version, start = version_of(stream.fileno()), stream.read(512)
                stream.seek(max(stream.seek(0, os.SEEK_END) - 256, 0))
                end = stream.read()
        except OSError as error:
            entry.failed(error)
            return False
        if self._places[entry].appended or grows_by_events(start, entry.path, self._choices):
            return end.endswith(b"\n") or b"\0" in start or rest > _LONG_REST_SECONDS
        if version and version.size != entry.version.size:
            return False
        # A copy over a network first makes a file of zeros; a line may lack its last digits.
        unfinished = not any(end) or (b"\0" not in start and start.isascii() and end[-1:].isdigit())
        return rest > (_LONG_REST_SECONDS if unfinished else _REST_SECONDS)

    def _open(self, entry: Entry) -> Traces | None:
        """Return a file's traces, if they are of the chosen channel."""
        with np.errstate(all="ignore"):
            traces = read_file(entry.path, str(entry.path), self._choices)
        assert isinstance(traces, Traces)
        return traces if self._integrator.wants(traces) else None

    def _start(self, due: list[Entry], last: bool, several: bool) -> bool:
        """Settle what a whole trace is. Text may not state its length, so files must agree."""
        alike: dict[tuple[str, int], list[Traces]] = {}
        for entry in due:
            try:
                if (last or self._has_rested(entry)) and (traces := self._open(entry)):
                    key = entry.path.suffix.lower(), traces.samples
                    alike.setdefault(key, []).append(traces)
                    if len(alike[key]) == _ALIKE_FILES:
                        break
            except (InputError, OSError) as error:
                entry.failed(error)
        if not alike:
            return last
        (suffix, _), found = max(alike.items(), key=lambda item: (len(item[1]), item[0][1]))
        sure = last or found[0].appended or len(found) == _ALIKE_FILES
        with contextlib.suppress(InputError, OSError):
            sure = (
                sure or sum(len(block) for block, _ in itertools.islice(found[0].blocks(0), 2)) > 1
            )
        if sure or not several:
            self._integrator.admit(found[0])
            self._suffix = suffix
        return self._integrator.started or last

    def _read(self, entry: Entry) -> Iterator[None]:
        """Hand on a file's new traces, a block at a time."""
        version, place = entry.version, self._places[entry]
        try:
            if (
                entry.path.suffix.lower() != self._suffix
                and self._integrator.started
                and not place.first
            ):
                raise InputError(f"{entry.path}: the run's other files end in {self._suffix}")
            if traces := self._open(entry):
                self._integrator.admit(traces)
                place.appended = traces.appended
                yield from self._take(entry, place, traces)
        except Unusable:
            raise
        except (InputError, OSError) as error:
            entry.failed(error)
        else:
            entry.done(version)

    def _take(self, entry: Entry, place: _Place, traces: Traces) -> Iterator[None]:
        blocks = traces.blocks(0)
        if (opening := next((each for each in blocks if len(each[0])), None)) is None:
            return
        if (mark := fingerprint(opening[0][0])) != place.first:
            if entry.aside and place.first:
                return entry.disown()
            if mark in self._seen and is_noisy(opening[0][0]):
                finding = f"skipped: {entry.path} is a copy of traces that have been read"
                self._notices.append(
                    Notice("file-skipped", finding, "remove the copy", inline=False)
                )
                return
            place.first, place.resume, place.done = mark, 0, 0
            self._seen.add(mark)
        for block, resume in (
            traces.blocks(place.resume) if place.resume else itertools.chain([opening], blocks)
        ):
            self._integrator.add(block, traces, place.done)
            place.resume, place.done = resume, place.done + len(block)
            yield
