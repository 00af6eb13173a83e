"""Following a stack's shots as they are written: new images in a folder, or new rows in a table."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.inputs import whole_file
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.images.reading import read_images
from bremsfit.measurement.images.regions import Regions
from bremsfit.measurement.run_files import image_rank, may_be_data, natural
from bremsfit.measurement.signals import Signals, read_fields
from bremsfit.notices import Notice

# A file that has not changed for this many seconds is taken as whole.
_SETTLED = 2.0


@dataclass
class _File:
    """The size and the time of a file when it was last tried, and since when it has had them."""

    stamp: tuple[int, int] | None = None
    since: float = 0.0
    read: bool = False
    failure: str = ""


class StackFollower:
    """`poll` yields the signals of each file that is new or has changed."""

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self._choices = path, replace(choices, kind="signals")
        self._regions = None if choices.regions is None else Regions.read(choices.regions)
        self._known: set[str] = set()
        self._stems: set[str] = set()
        self._open: dict[Path, _File] = {}

    @property
    def notices(self) -> list[Notice]:
        """Name the files that have stopped changing, and still cannot be read."""
        settled = time.monotonic() - _SETTLED
        failures = [f.failure for f in self._open.values() if f.failure and f.since < settled]
        if not failures:
            return []
        finding = f"{len(failures)} of the files are left out; the last: {failures[-1]}"
        return [Notice("files-left-out", finding, "mend or remove these files", inline=False)]

    def poll(self, *, last: bool = False) -> Iterator[tuple[str, Signals]]:
        """Yield a name for each file, and its signals. The `last` time, nothing is waited for."""
        self._list()
        for path, file in [*self._open.items()]:
            try:
                status = path.stat()
            except OSError:
                continue
            if (stamp := (status.st_size, status.st_mtime_ns)) != file.stamp:
                file.stamp, file.since, file.read = stamp, time.monotonic(), False
                file.failure = ""
            settled = last or time.monotonic() > file.since + _SETTLED
            if file.read:
                if settled and self._regions:  # Only tables grow.
                    del self._open[path]
            elif signals := self._tried(path, file, settled=settled):
                yield path.stem, signals
            file.since -= _SETTLED * last

    def _list(self) -> None:
        names = {self.path.name}
        if is_folder := self.path.is_dir():
            with contextlib.suppress(OSError):
                names = set(os.listdir(self.path))  # noqa: PTH208
        new, self._known = names - self._known, self._known | names
        if not self._regions:
            new = set(filter(may_be_data, new))
        elif is_folder:
            new = {name for name in new if image_rank(name) is not None}
        for name in sorted(new, key=lambda name: (natural(Path(name).stem), image_rank(name) or 0)):
            # A scanner may save one scan in several formats.
            if (stem := Path(name).stem) not in self._stems or not self._regions:
                self._stems.add(stem)
                self._open[self.path / name if is_folder else self.path] = _File()

    def _tried(self, path: Path, file: _File, *, settled: bool) -> Signals | None:
        # What failed is tried again when it changes; and a scan also when its .inf may have come.
        if file.failure and path.suffix.lower() != ".img":
            return None
        try:
            if self._regions:
                fields = read_images([path], self._regions, self._choices)
            elif settled or whole_file(path, str(path)).rstrip(b"\0").endswith((b"\n", b"\r")):
                fields = read_fields(path, str(path), self._choices)
            else:
                return None  # Its last number may lack some digits.
        except InputError as error:
            file.failure = str(error)
            return None
        file.read, file.failure = True, ""
        return Signals(**fields)
