"""The figure of a stack's response."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker

from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, Place, colours, panels, plain_log
from bremsfit.response.composition import Spectrum

_TEMPERATURES = (100, 300, 1000, 3000)
_DECADES = 7


def _exponential(temperature: float, energy: Floats) -> Floats:
    return np.asarray(np.exp(-energy / temperature) / temperature)


def draw_stack_response(
    particle: str,
    nodes: Floats,
    table: Floats,
    error: Floats,
    compose: Callable[[Spectrum], tuple[Floats, Floats]],
    place: Place,
) -> Any:
    """Draw a table by (node, channel), and the signals that `compose` gives for exponentials."""
    numbers, top = np.arange(1, table.shape[1] + 1), table.max() or 1.0
    shades = colormaps["turbo"](np.linspace(0.05, 0.95, len(numbers)))
    with panels(
        "ab", (9.6, 3.6), place, {"channels": "a", "signals": "b"}, width_ratios=(3, 2)
    ) as (figure, axes):
        ax = axes["a"]
        for number, colour, values, errors in zip(numbers, shades, table.T, error.T, strict=True):
            shown = np.where(values > 0, values, np.nan)
            ax.plot(
                nodes, shown, ".-", color=colour, markersize=2, linewidth=0.9, label=str(number)
            )
            ax.fill_between(nodes, shown - errors, shown + errors, color=colour, alpha=0.25, lw=0)
        bottom = max(top / 10**_DECADES, table[table > 0].min(initial=top) / 2)
        ax.set(ylim=(bottom, 2 * top), xscale="log", yscale="log")
        ax.set(xlabel=f"{particle} energy (keV)", ylabel=f"keV read for one {particle}")
        ax.set_title("(a) the response, ± 1 sigma")
        columns = -(-len(numbers) // 10)
        ax.legend(title="channel", loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
        plain_log(ax.xaxis)

        ax = axes["b"]
        served = [t for t in _TEMPERATURES if nodes[0] <= t <= nodes[-1] / 5 and table.any()]
        for temperature, colour in zip(served, colours.series, strict=False):
            values, errors = compose(partial(_exponential, temperature))
            label, shown = f"$T$ = {temperature} keV", np.where(values > 0, values, np.nan)
            ax.errorbar(numbers, shown, errors, fmt="o-", color=colour, markersize=3, label=label)
        ax.set(xlabel="channel", ylabel=f"keV read for one {particle}")
        ax.set_title("(b) exponential spectra")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        if served:
            ax.set_yscale("log")
            ax.set_ylim(bottom=max(ax.get_ylim()[0], ax.get_ylim()[1] / 10**_DECADES))
            ax.legend()
        else:
            ax.text(0.5, 0.5, "too few nodes", ha="center", color=GREY, transform=ax.transAxes)
    return figure
