"""The look that all figures share, and saving them."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import ticker

from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike
from bremsfit.files.outputs import DOTS_PER_INCH, SIGNATURE, store

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
SERIES = (BLUE, GREEN, ORANGE, PURPLE, RED, SKY)
GREY = "0.45"
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled(ax: Any = None, size: tuple[float, float] = (4.2, 3.2)) -> Iterator[Any]:
    """Yield the user's axes, or those of a new figure, with the project's style in force."""
    with plt.rc_context(_STYLE):
        yield ax or plt.subplots(figsize=size)[1]


@contextlib.contextmanager
def panels(layout: Any, size: tuple[float, float], **options: Any) -> Iterator[tuple[Any, Any]]:
    """Yield a new figure and its axes by letter, laid out as in `plt.subplot_mosaic`."""
    with plt.rc_context(_STYLE):
        yield plt.subplot_mosaic(layout, figsize=size, **options)


@contextlib.contextmanager
def rows(width: float, heights: list[float]) -> Iterator[tuple[Any, Any]]:
    """Yield a new figure, and a subfigure for each row with its own layout. Sizes are in inches."""
    with plt.rc_context(_STYLE):
        figure = plt.figure(figsize=(width, sum(heights)))
        yield figure, figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
    locator = ticker.LogLocator(subs=steps) if high > 4 * low else ticker.MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:g}" if high < 2e5 else _power(x))
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def _power(number: float) -> str:
    digits, power = f"{number:.2e}".split("e")
    factor = f"{float(digits):g}{{\\times}}" * (float(digits) != 1)
    return f"${factor}10^{{{int(power)}}}$"


def image_format(path: PathLike) -> str:
    """Return the format that a file's name asks for."""
    if (suffix := Path(path).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"{path}: not the name of a figure; end it in .png, .pdf or .svg")
    return suffix


def render(figure: Any, kind: str) -> bytes:
    """Return a figure as the bytes of a file, and close it."""
    image = io.BytesIO()
    key = {"png": "Source", "pdf": "Creator", "svg": "Creator", "eps": "Creator"}.get(kind)
    with plt.rc_context(_STYLE):
        figure.savefig(
            image, format=kind, dpi=DOTS_PER_INCH, metadata={key: SIGNATURE} if key else None
        )
    plt.close(figure)
    return image.getvalue()


def save(figure: Any, path: PathLike) -> None:
    """Write a figure to a checked path, and close it."""
    store(path, render(figure, image_format(path)))
