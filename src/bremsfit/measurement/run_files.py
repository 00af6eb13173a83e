"""Which files make a run, and in which order: a folder, a wildcard or a list."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike

_NOT_DATA = (
    *(".tmp", ".part", ".partial", ".crdownload", ".swp", "~", ".json", ".toml", ".html", ".md"),
    *(".log", ".png", ".pdf", ".svg", ".bmp", ".jpg", ".tif", ".set", ".lss", ".ini", ".py", ".db"),
    *(".info", "_index", "config.txt", "readme.txt", "readme"),
)
# A scanner may save each scan in several of these. The first has the most of its settings.
_IMAGES = (".img",), (".gel",), (".tif", ".tiff"), (".png",)


def natural(name: PathLike) -> tuple[object, ...]:
    """Return a key that sorts names as people do: shot1, Shot2, shot10."""
    from natsort import natsort_key  # A run of one file need not load it.

    return natsort_key(str(name).lower())


def may_be_data(name: str) -> bool:
    """Whether a file in a run's folder is not plainly something else."""
    return not name.startswith((".", "~$")) and not name.lower().endswith(_NOT_DATA)


def pattern_of(path: PathLike) -> str:
    """Return what the names of a series have in common."""
    return re.sub(r"[0-9]+", "#", Path(path).name.lower())


def image_rank(name: str) -> int | None:
    """Return 0 for the best type of image, more for the others, and None for any other file."""
    ranks = (rank for rank, own in enumerate(_IMAGES) if name.lower().endswith(own))
    return None if name.startswith(".") else next(ranks, None)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images of the best type, in their order."""
    ranks = {path: rank for path in folder.iterdir() if (rank := image_rank(path.name)) is not None}
    best = min(ranks.values(), default=0)
    return sorted((path for path, rank in ranks.items() if rank == best), key=natural)


def files_of(paths: Sequence[PathLike], *, images: bool = False) -> tuple[list[Path], list[str]]:
    """Return the files of a run in their order, and what was left out of a folder."""
    files, notes = [], list[str]()
    for path in map(Path, paths):
        if path.is_dir():
            files += (images and images_in(path)) or _in_folder(path, notes)
        elif not path.exists() and re.search(r"[*?[]", str(path)):
            if not (found := [Path(name) for name in glob.glob(str(path)) if Path(name).is_file()]):  # noqa: PTH207
                raise InputError(f"{path}: no file has such a name; check it and the folder")
            files += sorted(found, key=natural)
        else:
            files.append(path)
    if len({os.path.realpath(each) for each in files}) < len(files) or not files:
        raise InputError("name each file of the run once")
    # A shell puts 10 before 2, and in some languages passes over the punctuation.
    names = [str(each) for each in files]
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    series = len(files) > 1 and len(set(map(pattern_of, files))) == 1
    if series and (names == sorted(names) or plain == sorted(plain)):
        files.sort(key=natural)
    return files, notes


def _data_in(folders: Iterable[Path]) -> list[Path]:
    return [p for each in folders for p in each.iterdir() if may_be_data(p.name) and p.is_file()]


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """Take the files of the commonest type, less any whose name stands out from a long series."""
    try:
        # Some oscilloscopes make a folder for each shot.
        found = _data_in([folder]) or _data_in(p for p in folder.iterdir() if p.is_dir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    if not found:
        if images := images_in(folder):
            return images
        raise InputError(f"{folder}: no data files in this folder; check its name")
    by_type = defaultdict(list)
    for path in found:
        by_type[path.suffix.lower()].append(path)
    kept = max(by_type.values(), key=lambda own: (len(own), own[0].stat().st_size))
    patterns = Counter(map(pattern_of, kept))
    if 2 * patterns.most_common(1)[0][1] > len(kept) > 2:
        kept = [path for path in kept if "#" in pattern_of(path) or patterns[pattern_of(path)] > 1]
    if skipped := sorted(set(found) - set(kept), key=natural):
        more = f" and {len(skipped) - 3} more" * (len(skipped) > 3)
        notes.append(f"skipped, as unlike the rest: {', '.join(p.name for p in skipped[:3])}{more}")
    return sorted(kept, key=natural)


def files_in(paths: Sequence[PathLike]) -> list[Path]:
    """Return the files behind folders and wildcards, so that no output takes their place."""
    return [file for path in paths for file in files_of([path])[0]]
