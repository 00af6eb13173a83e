"""The panels that show a stack's signals beside their fit."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Floats
from bremsfit.datasets.stack.stack import ChannelCurves, Stack
from bremsfit.files.figures import colours, plain_log


def draw_channels(axes: dict[str, Any], fit: Fit, curves: ChannelCurves) -> tuple[Floats, Floats]:
    """Fill the panel "a"; return the residuals and their places."""
    ax, numbers = axes["a"], curves.numbers
    dots = {"fmt": "o", "color": colours.ink, "markersize": 3, "elinewidth": 0.8}
    measured, limits = ~curves.limits, curves.limits
    ax.errorbar(
        numbers[measured], curves.signals[measured], curves.errors[measured], label="data", **dots
    )
    if limits.any():
        ax.plot(
            numbers[limits],
            curves.signals[limits],
            "^",
            color=colours.ink,
            markersize=4,
            label="lower limit",
        )
    # Signals in different units are not joined by a line.
    joined = "-" if len({*curves.units}) == 1 else "_"
    ax.plot(numbers, curves.expected, joined, color=colours.accent, markersize=10, label="fit")
    for (label, values), colour in zip(curves.components.items(), colours.series, strict=False):
        ax.plot(numbers, values, joined.replace("-", ":"), color=colour, label=label)
    assert isinstance(fit.dataset, Stack)
    tested = "" if np.isnan(fit.p_value) else f", p = {fit.p_value:.2g}"
    ax.set_title(
        f"(a) {fit.dataset.shot.title[:29]}{tested}{'' if fit.valid else ', NOT VALID'}",
        parse_math=False,
    )
    _signal_axes(ax, curves)
    ax.legend(loc="best")
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    axes["r"].sharex(ax)
    axes["r"].set_xlabel("channel")
    shown = measured | (curves.residuals != 0)
    return numbers[shown].astype(float), curves.residuals[shown]


def _signal_axes(ax: Any, curves: ChannelCurves) -> None:
    units, signals = " or ".join(dict.fromkeys(curves.units)), curves.signals
    shown = np.r_[signals, curves.expected]
    lowest = max(shown[shown > 0].min(), signals[signals > 0].min(initial=shown.max()) / 100)
    ax.set(yscale="log", ylim=(lowest / 1.5, 1.5 * shown.max()))
    ax.set(xlabel="channel", ylabel=f"signal ({units})")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_log(ax.yaxis)
