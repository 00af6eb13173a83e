"""What an earlier watch has saved: a restart goes on from it, and never replaces it."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bremsfit.files.outputs import same_file, store
from bremsfit.measurement.following.followed_file import MARK, Bookmark
from bremsfit.measurement.following.listing import around, version_of
from bremsfit.notices import Notice

_REMEDY = (
    "if they are of this run, fit all its files with `bremsfit fit`, or watch their folder; "
    "if not, give another -o"
)


def numbered(first: Path) -> Iterator[Path]:
    """Yield a name, and then the same with -2, -3, ..."""
    yield first
    yield from (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))


def as_saved(bookmarks: list[Bookmark]) -> dict[str, Any]:
    """Return what a result holds so that a restart can find the lists of a rotated file."""
    return {"lists": [asdict(each) for each in bookmarks]} if bookmarks else {}


class Earlier:
    """The result in a file, if there is one, for a watch that reads `data` and writes `output`.

    Attributes
    ----------
    files
        Where the lists are now that `data` held before it was rotated.
    kept
        Where the result is once `save` has been called.
    """

    def __init__(self, path: Path, data: Path, output: Path) -> None:
        self._data, self._output, self.kept = data, output, path
        self._content, self._shots, bookmarks = b"", 0, []
        with contextlib.suppress(OSError, ValueError, TypeError, LookupError):
            saved = json.loads(content := path.read_bytes())
            if saved["format"] in ("bremsfit result", "bremsfit campaign result"):
                self._content = content if path == output else b""
                runs = saved.get("runs")
                source = Path((runs[-1] if runs else saved)["source"])
                if same_file(source, data) or same_file(source.parent, data):
                    self._shots = len(runs) if runs else int(saved["shots"])
                    bookmarks = [Bookmark(int(b["bytes"]), b["checksum"]) for b in saved["lists"]]
        if self._content:
            names = numbered(path.with_stem(f"{path.stem}-earlier"))
            self.kept = next(name for name in names if not name.exists())
        # Only if the file still holds the last list is it known to be of the same run.
        before = bookmarks[:-1] if bookmarks and bookmarks[-1].fits(data) else []
        self.files = [*filter(None, (self._find(each) for each in before if each.bytes))]
        self._lost = len(self.files) < sum(each.bytes > 0 for each in before)

    def _find(self, bookmark: Bookmark) -> Path | None:
        """A list may have grown since. But a few bytes, such as a header, start any other too."""
        sizes = {p: own.size for p in around(self._data) if (own := version_of(p))}
        near = (p for p, size in sizes.items() if bookmark.bytes >= min(size, MARK))
        found = (p for p in near if bookmark.fits(p) and not same_file(p, self._data))
        return min(found, key=sizes.__getitem__, default=None)

    def notices(self, shots: int) -> list[Notice]:
        """Say what is read again, and whether some shots so far leave any earlier ones out."""
        found = []
        if self.files:
            finding = (
                f"{self._data} was rotated during the last watch, so its earlier shots are read "
                f"from {', '.join(map(str, self.files))}"
            )
            remedy = "if they are of another run, start again with another -o"
            found.append(Notice("file-began-anew", finding, remedy))
        if self._lost or 0 < shots < self._shots:
            finding = (
                f"the last watch of {self._data} had {self._shots} shots, and this one lacks some "
                f"of them (that result is kept as {self.kept})"
            )
            found.append(Notice("earlier-shots-missing", finding, _REMEDY))
        return found

    def save(self, result: dict[str, Any]) -> Path | None:
        """Write a result. Return where the one that it replaces was put, if it replaces one."""
        content, old = json.dumps(result, indent=2).encode(), self._content
        if moved := old not in (b"", content):
            store(self.kept, old)
            self._content = b""
        store(self._output, content)
        return self.kept if moved else None
