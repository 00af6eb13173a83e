"""Opening a scan or a camera's frames: .img with its .inf, .gel, TIFF and PNG."""

import contextlib
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bremsfit.errors import InputError
from bremsfit.files.inputs import first_bytes, read_text, whole_file
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.images.scanner import INF_MARK, Scanner

_PNG, _TIFF = b"\x89PNG", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Molecular Dynamics' tag of a .gel file, and its value if the levels are square roots.
_GEL_TAG, _SQUARE_ROOTS = 33_445, 2
# By TIFF's ResolutionUnit.
_MICROMETRES = {2: 25_400, 3: 10_000}
# Programs write these dots per inch when they know none.
_SCREEN_DOTS = 72, 96


@dataclass(frozen=True)
class Image:
    """The levels by (row, column). `scanner` is None for a camera's frame."""

    source: str
    name: str
    levels: NDArray[Any]
    scanner: Scanner | None


def is_image(path: Path) -> bool:
    """Whether a file is a scan or a frame, or a scan's .inf."""
    if path.suffix.lower() in (".img", ".inf"):
        return True
    return path.is_file() and first_bytes(path, 8).startswith((_PNG, *_TIFF))


def open_images(path: Path, choices: Choices) -> Iterator[Image]:
    """Yield a file's image, or each page of a TIFF that has several."""
    start = first_bytes(path, 8)
    if start.startswith(_TIFF):
        found = _tiff(path)
    elif start.startswith(_PNG):
        found = _png(path)
    elif is_image(path):
        found = _fuji(path)
    else:
        raise InputError(
            f"{path}: it is not an .img, .gel, TIFF or PNG image; give one, or leave out --regions"
        )
    for image in found:
        scanner = _scanner_of(image, choices)
        yield replace(image, scanner=scanner and scanner.completed(choices, image.source))


def _scanner_of(image: Image, choices: Choices) -> Scanner | None:
    """Return the scale of an image. One with no settings is a scan if the user gives some."""
    scanner, levels = image.scanner, image.levels
    if not (scanner or choices.of_a_scanner):
        return None
    sample = levels[:: len(levels) // 100 + 1]
    if levels.dtype.kind == "f" and (sample != sample.round()).any():  # It is converted already.
        return Scanner("PSL", scanner.pixel_size if scanner else None)
    scanner = scanner or Scanner("logarithmic")
    if levels.dtype.itemsize == 1 and scanner.top > 255:
        raise InputError(f"{image.source}: it has only 8 bits; give the scanner's own file")
    return scanner


def _beside(path: Path, suffix: str) -> Path:
    """Return the other file of a pair, whose suffix may be in either case."""
    names = (path.with_suffix(each) for each in (suffix, suffix.upper()))
    if found := next((name for name in names if name.is_file()), None):
        return found
    raise InputError(f"{path}: {path.stem}{suffix} is not beside it; copy both from the scanner")


def _fuji(path: Path) -> Iterator[Image]:
    inf, img = _beside(path, ".inf"), _beside(path, ".img")
    lines = read_text(inf).strip().split("\n")
    if not INF_MARK.match(lines[0]):
        raise InputError(f"{inf}: it does not start with BAS_IMAGE_FILE; copy it from the scanner")
    scanner, rows, columns = Scanner.from_inf(lines, str(inf))
    kind = np.dtype(">u2" if scanner.top > 255 else "u1")
    first_bytes(img, 1)
    if (size := img.stat().st_size) != (wanted := rows * columns * kind.itemsize):
        cause = "is cut short" if size < wanted else "does not belong to it"
        raise InputError(
            f"{img}: it has {size} bytes, where the {columns} x {rows} pixels of {inf.name} need "
            f"{wanted}, so it {cause}; copy both again"
        )
    yield Image(str(img), img.stem, np.fromfile(img, kind).reshape(rows, columns), scanner)


@contextlib.contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """Turn a decoder's errors into ours. tifffile only logs some, such as a page that is lost."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "invalid" in record.getMessage():
            logged.append(record.getMessage())
        return False

    logged, logger = list[str](), logging.getLogger("tifffile")
    logger.addFilter(refuse)
    try:
        yield
        if logged:
            raise ValueError(logged[0])
    except InputError:
        raise
    except Exception as error:  # Decoders raise errors of many kinds.
        raise InputError(
            f"{path}: the image is cut short or damaged ({str(error)[:100]}); copy it again"
        ) from None
    finally:
        logger.removeFilter(refuse)


def _png(path: Path) -> Iterator[Image]:
    import imagecodecs

    with _decoding(path):
        levels = imagecodecs.png_decode(whole_file(path, str(path)))
    yield Image(str(path), path.stem, _grey(levels, path), None)


def _tiff(path: Path) -> Iterator[Image]:
    import tifffile

    with contextlib.ExitStack() as stack:
        with _decoding(path):
            file: Any = stack.enter_context(tifffile.TiffFile(path))
            # A .gel file has a small preview beside its scan.
            largest = max(page.size for page in file.pages)
            pages = [page for page in file.pages if page.size == largest]
            scanner = _tiff_scanner(file, pages[0], path)
        for number, page in enumerate(pages, 1):
            with _decoding(path):
                levels = page.asarray(maxworkers=1)
            ending = f", page {number}" * (len(pages) > 1)
            yield Image(f"{path}{ending}", path.stem + ending, _grey(levels, path), scanner)


def _tiff_scanner(file: Any, page: Any, path: Path) -> Scanner | None:
    """Return the settings of a .gel file, or those of an .inf that ImageJ has kept."""
    tags = (each.aspage().tags.valueof(_GEL_TAG) for each in file.pages[:2])
    if (encoding := next(filter(None, tags), None)) or path.suffix.lower() == ".gel":
        (across, down), unit = page.resolution, _MICROMETRES.get(page.resolutionunit, 0)
        known = "XResolution" in page.tags and across > 1 and across not in _SCREEN_DOTS
        size = unit / (across * down) ** 0.5 if known and unit else None
        return Scanner("square root" if encoding in (None, _SQUARE_ROOTS) else "linear", size)
    info = str((file.imagej_metadata or {}).get("Info", ""))
    lines = re.findall(r"(?m)^Line #\d+ ?= ?(.*)$", info) or info.split("\n")
    marks = [number for number, line in enumerate(lines) if INF_MARK.match(line)]
    return Scanner.from_inf(lines[marks[0] :], str(path))[0] if marks else None


def _grey(levels: NDArray[Any], path: Path) -> NDArray[Any]:
    """Return one level a pixel. A grey image may be saved as three equal colours."""
    if levels.ndim == 3 and levels.shape[2] <= 4:
        colours = levels[..., : 3 if levels.shape[2] > 2 else 1]
        if (colours == colours[..., :1]).all():
            levels = levels[..., 0]
    if levels.ndim != 2 or levels.dtype.kind not in "uif":
        raise InputError(
            f"{path}: it is a picture in colour, whose values are not proportional to the light; "
            "save the camera's raw frame in grey"
        )
    return levels
