"""Where each channel and the background lie in an image: our TOML file, and ImageJ's regions."""

import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike, first_bytes, read_toml
from bremsfit.setup.table import Section, explained

FORMAT_VERSION = 1
_OF_IMAGEJ = b"PK\3\4", b"Iout", b"II*\0", b"MM\0*"
_BACKGROUND = re.compile(r"(?i)back|фон|(?<![a-z])b(k?g|ck)(?![a-z])")
# ImageJ names a region by its place, like 0120-0085, until the user renames it.
_UNNAMED = re.compile(r"(\d{4,}-){1,2}\d{4,}(-\d+)?")
_MOST_CHANNELS = 1000
Pixels = Annotated[float, Field(gt=-1e6, lt=1e6)]
Size = Annotated[float, Field(gt=0, lt=1e6)]


@dataclass(frozen=True)
class Region:
    """A polygon, or the ellipse within one. It holds the pixels whose centres lie in it.

    Its `corners` are (x, y) in pixels from the image's top left corner, as in ImageJ.
    """

    name: str
    corners: Floats
    round: bool = False

    @classmethod
    def box(cls, name: str, x: float, y: float, width: float, height: float, round: bool) -> Self:
        """Make a rectangle, or the ellipse within it."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [width, height] + [x, y]
        return cls(name, corners, round)

    @property
    def window(self) -> tuple[slice, slice]:
        """The rows and the columns around it."""
        low, high = (
            np.floor(self.corners.min(axis=0) + 0.5),
            np.ceil(self.corners.max(axis=0) - 0.5),
        )
        return slice(int(low[1]), int(high[1])), slice(int(low[0]), int(high[0]))

    def holds(self, rows: slice, columns: slice) -> Flags:
        """Return which pixels of a window it holds."""
        y, x = (np.arange(each.start, each.stop) + 0.5 for each in (rows, columns))
        if self.round:
            centre, half = self.corners.mean(axis=0), np.ptp(self.corners, axis=0) / 2
            room = 1 - ((y[:, None] - centre[1]) / half[1]) ** 2
            return np.asarray(((x - centre[0]) / half[0]) ** 2 <= room)
        # A point is inside if the outline crosses its row an odd number of times to its right.
        inside = np.zeros((len(y), len(x)), dtype=bool)
        for (x0, y0), (x1, y1) in zip(self.corners, np.roll(self.corners, 1, axis=0), strict=True):
            crossed = slice(*np.searchsorted(y, sorted((y0, y1))))
            inside[crossed] ^= x < x0 + (y[crossed, None] - y0) * (x1 - x0) / (y1 - y0 or 1)
        return inside

    def overlaps(self, other: Self) -> bool:
        """Whether a pixel is in both."""
        common = [
            slice(max(one.start, two.start), min(one.stop, two.stop))
            for one, two in zip(self.window, other.window, strict=True)
        ]
        return bool((self.holds(*common) & other.holds(*common)).any())


@dataclass(frozen=True)
class Regions:
    """The background, and a region for each channel from the front; None for one not marked."""

    source: str
    background: Region
    channels: tuple[Region | None, ...]

    def __post_init__(self) -> None:
        for one, other in itertools.combinations(self.marked, 2):
            if one.overlaps(other):
                raise InputError(
                    f"{self.source}: the regions of {one.name} and of {other.name} overlap; "
                    "move one, or make it smaller"
                )

    @property
    def marked(self) -> list[Region]:
        """The channels' regions, and then the background."""
        return [*filter(None, self.channels), self.background]

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read our TOML file, ImageJ's RoiSet.zip, or the overlay of a TIFF."""
        read = _from_imagej if first_bytes(path, 4) in _OF_IMAGEJ else _from_toml
        background, numbered = read(Path(path))
        by_number = dict(numbered)
        if (
            len(by_number) < len(numbered)
            or not 1 <= min(by_number, default=0) <= max(by_number) <= _MOST_CHANNELS
        ):
            raise InputError(
                f"{path}: the channels' numbers are {[number for number, _ in numbered]}; mark "
                "each channel once, and count them from 1 at the front"
            )
        return cls(str(path), background, tuple(map(by_number.get, range(1, max(by_number) + 1))))

    def require_within(self, shape: tuple[int, ...], image: str) -> None:
        """Refuse a region that leaves an image of some rows and columns."""
        for region in self.marked:
            rows, columns = region.window
            if (
                min(rows.start, columns.start) < 0
                or rows.stop > shape[0]
                or columns.stop > shape[1]
            ):
                raise InputError(
                    f"{self.source}: the region of {region.name}, from x = {columns.start} to "
                    f"{columns.stop} and y = {rows.start} to {rows.stop}, is not all within the "
                    f"{shape[1]} x {shape[0]} pixels of {image}; move it, or make it smaller"
                )


class _Shape(Section):
    """A rectangle by its top left corner, or a circle by its centre."""

    number: int | None = None
    x: Pixels
    y: Pixels
    width: Size | None = None
    height: Size | None = None
    radius: Size | None = None

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.model_fields_set - {"number", "x", "y"} not in ({"radius"}, {"width", "height"}):
            raise ValueError("give either radius, or both width and height")
        return self

    def region(self, name: str) -> Region:
        if radius := self.radius:
            return Region.box(name, self.x - radius, self.y - radius, 2 * radius, 2 * radius, True)
        return Region.box(name, self.x, self.y, self.width or 0, self.height or 0, False)


class _File(Section):
    version: int = FORMAT_VERSION
    background: _Shape
    channels: tuple[_Shape, ...]


def _from_toml(path: Path) -> tuple[Region, list[tuple[int, Region]]]:
    table = read_toml(path)
    if table.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: its version is not {FORMAT_VERSION}; upgrade bremsfit")
    try:
        file = _File.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{path}: {explained(error, table)}") from None
    numbered, number = [], 0
    for shape in file.channels:
        number = number + 1 if shape.number is None else shape.number
        numbered.append((number, shape.region(f"channel {number}")))
    return file.background.region("the background"), numbered


def _from_imagej(path: Path) -> tuple[Region, list[tuple[int, Region]]]:
    """Number the regions by their names if each has one number, or else by their order."""
    import roifile

    try:
        found = roifile.roiread(path)
    except Exception as error:  # It raises errors of many kinds.
        raise InputError(
            f"{path}: ImageJ's regions cannot be read from it ({str(error)[:100]}); save them "
            "again from the ROI Manager"
        ) from None
    every = found if isinstance(found, list) else [found]
    backgrounds = [roi for roi in every if _BACKGROUND.search(roi.name)]
    if len(backgrounds) != 1:
        raise InputError(
            f"{path}: {len(backgrounds)} of its {len(every)} regions are named 'background'; give "
            "just one that name in ImageJ's ROI Manager, and save them all as one .zip file"
        )
    channels = [roi for roi in every if roi is not backgrounds[0]]
    digits = [
        [] if _UNNAMED.fullmatch(roi.name) else re.findall(r"\d+", roi.name) for roi in channels
    ]
    named = all(len(own) == 1 for own in digits)
    numbers = [int(own[0]) for own in digits] if named else range(1, len(channels) + 1)
    return _of_roi(backgrounds[0], "the background", path), [
        (number, _of_roi(roi, f"channel {number}", path))
        for number, roi in zip(numbers, channels, strict=True)
    ]


def _of_roi(roi: Any, name: str, path: Path) -> Region:
    kind = roi.roitype.name
    box = roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top
    if not roi.composite and math.prod(box[2:]) > 0:
        if kind in ("RECT", "OVAL"):
            return Region.box(name, *box, round=kind == "OVAL")
        if kind in ("POLYGON", "FREEHAND", "TRACED"):
            return Region(name, np.array(roi.coordinates(), dtype=float))
    raise InputError(
        f"{path}: the region {roi.name!r} is not one closed shape; draw a rectangle, an oval or "
        "a polygon"
    )
