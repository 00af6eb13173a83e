"""Following a stack's shots as they are written: new images in a folder, or new rows in a table."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.inputs import whole_file
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.following.listing import Entry, Listing
from bremsfit.measurement.images.reading import read_images
from bremsfit.measurement.images.regions import Regions
from bremsfit.measurement.run_files import image_rank, may_be_data, natural
from bremsfit.measurement.signals import Signals, read_fields
from bremsfit.notices import Notice

# A file that has not changed for this many seconds is taken as whole.
_SETTLED = 2.0


@dataclass
class _Content:
    """What a file held: a number that no other content has, and the signals by the shot's name."""

    number: int
    changed: float = 0.0
    rows: dict[str, bytes] = field(default_factory=dict)


class StackFollower:
    """`poll` yields the signals of each file that is new or has changed."""

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self._choices = path, replace(choices, kind="signals")
        self._regions = None if choices.regions is None else Regions.read(choices.regions)
        wanted = (lambda name: image_rank(name) is not None) if self._regions else may_be_data
        self._listing, self._numbers = Listing(path, wanted), itertools.count()
        self._contents: dict[Entry, _Content] = {}
        self._by_stem: dict[str, Entry] = {}
        self._began_anew = ""

    @property
    def found(self) -> bool:
        """Whether the file or the folder is there."""
        return self._listing.found

    @property
    def notices(self) -> list[Notice]:
        """Name the files that cannot be read, and one that holds other shots than it did."""
        found = []
        if failures := self._listing.failures:
            finding = f"{len(failures)} of the files are left out; the last: {failures[-1]}"
            remedy = "mend or remove these files, or close the program that holds them"
            found.append(Notice("files-left-out", finding, remedy, inline=False))
        if self._began_anew:
            finding = f"{self._began_anew} began anew; its earlier shots are kept, so names repeat"
            found.append(Notice("file-began-anew", finding, "give each shot a name of its own"))
        return found

    def poll(self, *, last: bool = False) -> Iterator[tuple[int, Signals]]:
        """Yield signals, and a number that stays while they only add to or correct the last ones.

        The `last` time, nothing is waited for.
        """
        for _ in self._listing.looks(last=last):
            due = [entry for entry in self._listing.entries if entry.due]
            due.sort(key=lambda e: (natural(e.path.stem), image_rank(e.path.name) or 0))
            for entry in due:
                if (signals := self._tried(entry, last)) and self._note(entry, signals):
                    yield self._contents[entry].number, signals

    def _tried(self, entry: Entry, last: bool) -> Signals | None:
        path, signals = entry.path, None
        settled = last or time.monotonic() > entry.changed + _SETTLED
        try:
            if not self._regions:
                if not (settled or whole_file(path, str(path)).rstrip(b"\0")[-1:] in b"\n\r"):
                    return None  # Its last number may lack some digits.
                signals = Signals(**read_fields(path, str(path), self._choices))
            elif self._by_stem.setdefault(path.stem, entry) is entry:
                # A scanner may save one scan in several formats.
                signals = Signals(**read_images([path], self._regions, self._choices))
        except (InputError, OSError) as error:
            entry.failed(error)
            return None
        entry.done(entry.version)
        return signals

    def _note(self, entry: Entry, signals: Signals) -> bool:
        """Tell further shots in a file from corrections of its last; return whether they count."""
        rows = {n: v.tobytes() for n, v in zip(signals.names, signals.values, strict=True)}
        old = self._contents.get(entry)
        if old and not old.rows.items() & rows.items():
            if entry.aside:
                entry.disown()
                return False
            same_names = old.rows.keys() & rows.keys()
            # An image may be read before it is complete, and a table's only row may be mended.
            mended = entry.changed < old.changed + _SETTLED if self._regions else len(old.rows) == 1
            if not (same_names and mended):
                self._began_anew = str(entry.path) if same_names else self._began_anew
                old = None
        number = old.number if old else next(self._numbers)
        self._contents[entry] = _Content(number, entry.changed, rows)
        return True
