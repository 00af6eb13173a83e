"""The mean of an image in one region, with its error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bremsfit.arrays import Flags
from bremsfit.errors import InputError
from bremsfit.measurement.images.image import Image
from bremsfit.measurement.images.regions import Region

# Neighbouring pixels share their noise, so the error comes from the scatter between strips of the
# region. With this many it is good to 16 %.
_STRIPS = 20
# A hit on a camera is up to a dozen pixels wide, so it leaves the median of this many in place.
_RUN = 32
# A pixel is hot from this many sigmas above that median. Even noise with an exponential tail then
# loses only a thousandth of its width.
_HOT_SIGMAS = 7.0
# The 90th percentile of a normal law lies this many sigmas above its median.
_NINETIETH = 1.2816
_PIXELS_AT_ONCE = 2**21
# The highest levels of cameras with 8 to 16 bits, also when those are shifted up to fill 16.
_FULL_SCALES = {2**bits - 1 for bits in (8, 10, 12, 14, 16)} | {2**16 - 2**n for n in (2, 4, 6)}
# Clipping at another level shows as a heap of this many times the pixels of the next levels.
_HEAP = 10


@dataclass(frozen=True)
class Reading:
    """A region's mean and its standard error, in PSL/mm2 or in a camera's counts.

    `saturated` of its `pixels` are clipped, and `hot` others were left out.
    """

    mean: float
    error: float
    pixels: int
    saturated: int
    hot: int


def measure(image: Image, region: Region, clip: float | None) -> Reading:
    """Return the mean of a region. `clip` is the level of saturation, if the user gave it."""
    levels = image.levels[region.window][region.holds(*region.window)]
    if (held := len(levels)) < _STRIPS:
        raise InputError(
            f"{image.source}: the region of {region.name} holds {held} pixels, too few for an "
            f"error; mark at least {_STRIPS}"
        )
    if levels.dtype.kind == "f" and not np.isfinite(levels).all():
        raise InputError(
            f"{image.source}: some pixels in the region of {region.name} are not numbers; mark a "
            "region without them"
        )
    if not image.scanner:
        parts = np.array_split(levels, 1 + held // _PIXELS_AT_ONCE)
        levels = np.concatenate([part[~_hot(part)] for part in parts])
    convert = image.scanner.psl_per_mm2 if image.scanner else np.asarray
    strips = np.array_split(levels, min(_STRIPS, len(levels)))
    means = [convert(strip.astype(np.float32)).mean(dtype=float) for strip in strips]
    return Reading(
        float(np.average(means, weights=[len(strip) for strip in strips])),
        float(np.std(means, ddof=1)) / math.sqrt(len(means)),
        len(levels),
        _saturated(levels, image) if clip is None else int(np.count_nonzero(levels >= clip)),
        held - len(levels),
    )


def _hot(levels: NDArray[Any]) -> Flags:
    """Return the pixels that stand far above their neighbours, as a direct hit on a camera does."""
    runs = np.pad(levels.astype(np.float32), (0, -len(levels) % _RUN), "reflect").reshape(-1, _RUN)
    excess = (runs - np.sort(runs, axis=1)[:, _RUN // 2, None]).ravel()[: len(levels)]
    sample = abs(excess[:: len(excess) // 5000 + 1])
    # Four fifths of a normal law lie within its 10th and 90th percentiles.
    sigma = max(np.quantile(sample, 0.8) / _NINETIETH, float(levels.dtype.kind != "f"))
    return np.asarray(excess > _HOT_SIGMAS * sigma)


def _saturated(levels: NDArray[Any], image: Image) -> int:
    """Count the pixels at the top of the scale, or in a heap at the highest level."""
    top = levels.max()
    at_top = int(np.count_nonzero(levels == top))
    if image.scanner:
        full = image.scanner.scale != "PSL" and top >= image.scanner.top
    else:
        full = top in _FULL_SCALES and (at_top > 1 or int(top) == 256**levels.itemsize - 1)
    if full or at_top < _HEAP:
        return at_top * bool(full)
    some = levels[:: len(levels) // _PIXELS_AT_ONCE + 1]
    *below, heap = np.unique(some[some >= 0.9 * min(top, some.max())], return_counts=True)[1][-6:]
    return at_top * bool(len(below) == 5 and heap > _HEAP * max(below))
