"""The look that all figures share, and saving them."""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import rcParamsDefault, ticker
from matplotlib.figure import Figure
from matplotlib.text import Text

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
# One column of a journal, 86 mm, in inches; and the usual figure of that width.
COLUMN = 86 / 25.4
_SMALL = COLUMN, 2.7
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}
_FOR_ANY_AXES = "axes.titlesize", "legend.fontsize", "legend.frameon"


class _Colours:
    """The colours of data and curves: ours, unless the user's style has a cycle of its own."""

    @property
    def _cycle(self) -> list[Any]:
        cycle = plt.rcParams["axes.prop_cycle"]
        own = cycle != rcParamsDefault["axes.prop_cycle"] and cycle.by_key().get("color")
        return own or [BLUE, GREEN, ORANGE, RED, PURPLE, SKY]

    @property
    def first(self) -> Any:
        return self._cycle[0]

    @property
    def accent(self) -> Any:
        """That of a fit. The fourth colour is red in most cycles."""
        return self._cycle[3 % len(self._cycle)]

    @property
    def series(self) -> list[Any]:
        """Six colours, of which the accent comes late."""
        return [self._cycle[place % len(self._cycle)] for place in (0, 1, 2, 4, 3, 5)]

    @property
    def ink(self) -> Any:
        return plt.rcParams["text.color"]


colours = _Colours()


def _style(ax: Any = None) -> Any:
    """Return a context with our settings, but for those that the user has changed.

    In the user's own axes the text keeps its size, so that it matches the rest of their figure.
    """
    # Load the backend first. A notebook's changes some settings, which the context would undo.
    plt.draw_if_interactive()  # type: ignore[no-untyped-call, unused-ignore]
    own = {k: v for k, v in _STYLE.items() if plt.rcParams[k] == rcParamsDefault[k]}
    return plt.rc_context({k: v for k, v in own.items() if ax is None or k in _FOR_ANY_AXES})


@contextlib.contextmanager
def styled(ax: Any = None, size: tuple[float, float] = _SMALL) -> Iterator[Any]:
    """Yield the user's axes, or those of a new figure, with the project's style in force."""
    with _style(ax):
        yield ax or plt.subplots(figsize=size)[1]


@dataclass(frozen=True)
class Place:
    """The arguments `ax` and `panel` of a plot with several panels. Either asks for one panel."""

    ax: Any = None
    panel: str | None = None


WHOLE = Place()


@contextlib.contextmanager
def panels(
    layout: Any,
    size: tuple[float, float],
    place: Place = WHOLE,
    names: Mapping[str, Any] | None = None,
    **options: Any,
) -> Iterator[tuple[Any, Any]]:
    """Yield a figure and its axes by key, laid out as in `plt.subplot_mosaic`.

    `names` has the key of each panel that a user can ask for, the default first. If one is asked
    for, the others are drawn in a figure that is thrown away, and its title has no letter.
    """
    if place == WHOLE or not names:
        with _style():
            yield plt.subplot_mosaic(layout, figsize=size, **options)
        return
    if (name := place.panel or next(iter(names))) not in names:
        raise InputError(f"this figure has no panel {name!r}; use one of {', '.join(names)}")
    with styled(place.ax) as ax:
        users = {text: text.get_text() for text in ax.findobj(Text)}
        yield ax.figure, Figure().subplot_mosaic(layout) | {names[name]: ax}
        for text in ax.findobj(Text):
            if text.get_text() != users.get(text):
                text.set_text(re.sub(r"^\([a-z]\) ", "", text.get_text()))


def figure_legend(axes: Mapping[Any, Any], place: Place, **options: Any) -> None:
    """Give all the panels one legend, or the single panel that is asked for its own."""
    entries = {
        label: handle
        for ax in axes.values()
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if place == WHOLE:
        next(iter(axes.values())).figure.legend(entries.values(), entries, **options)
    for ax in axes.values() if place != WHOLE else ():
        if ax.get_legend_handles_labels()[0]:
            ax.legend()


@contextlib.contextmanager
def rows(width: float, heights: list[float]) -> Iterator[tuple[Any, Any]]:
    """Yield a new figure, and a subfigure for each row with its own layout. Sizes are in inches."""
    with _style():
        figure = plt.figure(figsize=(width, sum(heights)))
        yield figure, figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
    locator = ticker.LogLocator(subs=steps) if high > 4 * low else ticker.MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:g}" if high < 1e5 else _power(x))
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
    with _style():
        figure.savefig(
            image, format=kind, dpi=DOTS_PER_INCH, metadata={key: SIGNATURE} if key else None
        )
    plt.close(figure)
    return image.getvalue()


def save(figure: Any, path: PathLike) -> None:
    """Write a figure to a checked path, and close it."""
    store(path, render(figure, image_format(path)))
