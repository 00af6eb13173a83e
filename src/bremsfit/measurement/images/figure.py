"""An image with its regions."""

from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm
from matplotlib.patches import Ellipse, Polygon
from matplotlib.patheffects import withStroke

from bremsfit.arrays import Flags
from bremsfit.files.figures import ORANGE, RED, SKY, styled
from bremsfit.measurement.images.reading import Picture
from bremsfit.measurement.images.regions import Region


def draw_regions(picture: Picture, unit: str, saturated: Flags, axes: Any) -> Any:
    """Draw the image on a nearly logarithmic scale, with each region's outline and number."""
    (rows, columns), regions = picture.shape, picture.regions
    finite = picture.preview[np.isfinite(picture.preview)]
    low, high = np.percentile(finite, [1, 99.9])
    # A camera's counts start at its offset, and the faintest channel may lie just above that.
    norm = AsinhNorm(max(high - low, 1e-9) / 300, 0, max(high - low, 1e-9))
    with styled(axes, (7.2, float(np.clip(5.8 * rows / columns + 0.8, 2.6, 8)))) as ax:
        shown = ax.imshow(picture.preview - low, "gray", norm, extent=(0, columns, rows, 0))
        bar = ax.figure.colorbar(shown, ax=ax, label=f"{unit} above the darkest part", shrink=0.8)
        # The scale is linear below its first 300th, where the labels would overlap.
        decades = 10.0 ** (np.floor(np.log10(norm.vmax or 1)) - np.arange(2))
        bar.set_ticks([0, *decades], labels=["0", *(f"{each:g}" for each in decades)])
        for number, (region, limit) in enumerate(zip(regions.channels, saturated, strict=True), 1):
            if region:
                _outline(
                    ax, region, f"{number}" + "\nsaturated" * bool(limit), RED if limit else ORANGE
                )
        _outline(ax, regions.background, "background", SKY)
        ax.set(xlabel="x (pixels)", ylabel="y (pixels)")
        ax.set_title(picture.name, parse_math=False)
        return ax.figure


def _outline(ax: Any, region: Region, label: str, colour: str) -> None:
    centre, (width, height) = region.corners.mean(axis=0), np.ptp(region.corners, axis=0)
    shape = Ellipse(tuple(centre), width, height) if region.round else Polygon(region.corners)
    shape.set(fill=False, edgecolor=colour)
    ax.add_patch(shape)
    rim = [withStroke(linewidth=2, foreground="black")]
    ax.text(*centre, label, color=colour, ha="center", va="center", path_effects=rim)
