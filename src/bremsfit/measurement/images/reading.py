"""From images and their regions to the signals of a stack."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.images.image import Image, open_images
from bremsfit.measurement.images.photometry import Reading, measure
from bremsfit.measurement.images.regions import Regions
from bremsfit.measurement.images.rescans import merged
from bremsfit.measurement.stack_table.units import COUNTS
from bremsfit.notices import Notice

_PREVIEW_PIXELS = 1000
# Hits that cover more than this share of a region also leave fainter pixels that are not found.
_MANY_HOT = 0.05
# A channel this many errors under the background shows that the background is too bright.
_UNDER = 5.0


@dataclass(frozen=True)
class Picture:
    """The first image of some signals, as a figure shows it.

    Attributes
    ----------
    preview, shape
        Every few pixels, in the signals' unit; and the rows and columns of the whole.
    areas
        The mm2 of each channel's region; NaN for a camera.
    """

    name: str
    preview: Floats
    shape: tuple[int, ...]
    regions: Regions
    areas: Floats


def read_images(files: Sequence[Path], regions: Regions, choices: Choices) -> dict[str, Any]:
    """Return the arguments of `Signals`. Each image is a shot, unless they are repeated scans."""
    names, sources, shots, notes, picture = [], [], [], list[str](), None
    for image in (image for file in files for image in open_images(file, choices)):
        regions.require_within(image.levels.shape, image.source)
        readings = [
            measure(image, each, choices.clip) if each else None for each in regions.channels
        ]
        if not picture:
            picture, unit = _picture(image, regions, readings), _unit(image)
        elif (_unit(image), image.levels.shape) != (unit, picture.shape):
            raise InputError(
                f"{image.source}: its kind or its size differs from that of {sources[0]}, so one "
                "set of regions cannot serve both; read them separately"
            )
        shots.append(_shot(image, readings, measure(image, regions.background, choices.clip)))
        names.append(image.name)
        sources.append(image.source)
        notes.append(str(image.scanner or "a camera's frame, in mean counts per pixel"))
        del image  # Or it would stay in memory beside the next.
    values, errors, limits, hot, notices = map(list, zip(*shots, strict=True))
    if choices.rescans:
        if unit == COUNTS or len(names) < 2:
            raise InputError(f"{sources[0]}: --rescans needs several scans of plates; leave it out")
        *rows, done = merged(np.array(values), np.array(errors), np.array(limits), sources)
        (values, errors, limits), names = ([row] for row in rows), names[:1]
        notes, notices = notes + done, notices[:1]
    for own, saturated, name in zip(notices, limits, names, strict=True):
        own += [_saturation(name, np.flatnonzero(saturated) + 1, unit)] * bool(saturated.any())
    notes += [f"{sum(hot)} hot pixels are left out"] * bool(sum(hot))
    return {
        "values": values,
        "units": unit,
        "names": names,
        "errors": errors,
        "limits": limits,
        "source": sources[0] + f" and {len(files) - 1} more" * (len(files) > 1),
        "notes": [*dict.fromkeys(notes), f"minus the background that {regions.source} marks"],
        "shot_notices": notices,
        "picture": picture,
    }


def _unit(image: Image) -> str:
    return "PSL/mm2" if image.scanner else COUNTS


def _picture(image: Image, regions: Regions, readings: Sequence[Reading | None]) -> Picture:
    step, scanner = -(-max(image.levels.shape) // _PREVIEW_PIXELS), image.scanner
    preview = image.levels[::step, ::step].astype(float)
    pixel = scanner.pixel_area if scanner else math.nan
    areas = np.array([each.pixels * pixel if each else math.nan for each in readings])
    shown = scanner.psl_per_mm2(preview) if scanner else preview
    return Picture(image.name, shown, image.levels.shape, regions, areas)


def _shot(image: Image, readings: Sequence[Reading | None], blank: Reading) -> tuple[Any, ...]:
    """Return an image's values, errors and lower limits, its hot pixels and its notices."""
    if blank.saturated:
        raise InputError(
            f"{image.source}: {blank.saturated} pixels of the background are saturated; mark a "
            "darker region"
        )
    marked = [each or Reading(math.nan, math.nan, 1, 0, 0) for each in readings]
    values = np.array([each.mean for each in marked]) - blank.mean
    errors = np.hypot([each.error for each in marked], blank.error)
    notices = []
    if hit := [str(k) for k, each in enumerate(marked, 1) if each.hot > _MANY_HOT * each.pixels]:
        finding = (
            f"shot {image.name}: over {100 * _MANY_HOT:g} % of the pixels of channel "
            f"{', '.join(hit)} are hot, so fainter hits may be left in its signal"
        )
        remedy = "shield the camera, and keep each region within its crystal"
        notices.append(Notice("many-hot-pixels", finding, remedy))
    if dark := [str(k) for k in np.flatnonzero(values < -_UNDER * errors) + 1]:
        finding = f"shot {image.name}: channel {', '.join(dark)} is darker than the background"
        remedy = "check the regions with `bremsfit read --plot`"
        notices.append(Notice("background-too-bright", finding, remedy))
    limits = np.array([each.saturated > 0 for each in marked])
    return values, errors, limits, blank.hot + sum(each.hot for each in marked), notices


def _saturation(name: str, numbers: Any, unit: str) -> Notice:
    finding = (
        f"shot {name}: channel {', '.join(map(str, numbers))} has saturated pixels, so its signal "
        "is only a lower limit"
    )
    again = "scan the plates again, and give all the scans with --rescans"
    return Notice("saturated-channel", finding, "dim the light" if unit == COUNTS else again)
