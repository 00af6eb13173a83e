"""A stack's sheets, drawn large enough to tell its channels apart."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Patch, Rectangle

from bremsfit.files.figures import RED, SKY
from bremsfit.setup.stack import Slab, StackGeometry

# No red and no pale blue, which are the channels' own.
_FILTERS = [colormaps["tab20"](i) for i in (4, 8, 10, 16, 12, 0, 5, 9, 11, 17, 13, 3, 2)]
_SHIELD, _PLATE = "0.55", "#FBE3D0"
_MOST_IN_A_ROW = 30


def _kind(slab: Slab) -> tuple[str, Any]:
    """Return a slab's line in the legend, and its colour unless it is a filter."""
    if slab.name == "filter":
        return str(slab.material), None
    if slab.name == "scintillator":
        return f"{slab.material} scintillator", SKY
    return ("phosphor", RED) if slab.channel else ("rest of a plate", _PLATE)


def draw_sheets(ax: Any, stack: StackGeometry) -> None:
    """Draw a cut along the line of sight, with a line from each channel to its number."""
    half, end = stack.outline.half_width, stack.slabs[-1].far
    margin = min(stack.shield_thickness, 0.25 * half)
    right = min(stack.far, end + 0.05 * (end - stack.near))
    colours: dict[str, Any] = {}
    if stack.shield:
        colours[f"inner edge of the shield: {stack.shield}"] = _SHIELD
        size = right - stack.near, 2 * (half + margin)
        ax.add_patch(Rectangle((stack.near, -half - margin), *size, color=_SHIELD, linewidth=0))
    for slab in stack.slabs:
        label, own = _kind(slab)
        colour = colours.setdefault(label, own or _FILTERS[len(colours) % len(_FILTERS)])
        sheet = Rectangle((slab.near, -half), slab.far - slab.near, 2 * half, color=colour, lw=0)
        if slab.channel:  # A phosphor stays visible however thin, and two crystals stay apart.
            sheet.set(edgecolor=RED if own == RED else "white", linewidth=0.5, zorder=2)
        ax.add_patch(sheet)

    read = [slab for slab in stack.slabs if slab.channel]
    places = np.linspace(stack.near, right, 2 * len(read) + 1)[1::2]
    rows, top = -(-len(read) // _MOST_IN_A_ROW), half + margin
    for index, (slab, place) in enumerate(zip(read, places, strict=True)):
        middle, height = (slab.near + slab.far) / 2, top * (1.6 + 0.17 * (index % rows))
        ax.plot([middle, middle, place], [half, 1.05 * top, 1.58 * top], color="black", lw=0.4)
        ax.text(place, height, str(index + 1), ha="center", va="bottom")
    pad = 0.02 * (right - stack.near)
    ax.set(xlim=(stack.near - pad, right + pad), ylim=(-1.05 * top, top * (1.7 + 0.17 * rows)))
    ax.set(xlabel="distance along the line of sight (mm)", ylabel="across (mm)")
    ax.set_title(f"the sheets and the numbers of the channels; {stack.outline}")
    ax.tick_params(top=False, right=False)
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    legend = ax.legend(handles=handles[:20], loc="upper left", bbox_to_anchor=(1.02, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
