"""The figure of a crystal's response."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.figures import GREY, Place, colours, panels, plain_log
from bremsfit.response.composition import Table
from bremsfit.response.slopes import slope_curve

_WINDOWS = ((300.0, 2000.0), (500.0, 4000.0))


def _merged(edges: Floats, densities: Floats, errors: Floats) -> Floats:
    """Return the edges, up to the last score, of steps that are each known to about a quarter."""
    sums, variances = densities * np.diff(edges), (errors * np.diff(edges)) ** 2
    kept = [int(np.flatnonzero(sums)[-1]) + 1]
    for start in range(kept[0] - 1, 0, -1):
        step = slice(start, kept[-1])
        if sums[step].sum() ** 2 > 16 * variances[step].sum() and sums[:start].any():
            kept.append(start)
    return edges[[0, *kept[::-1]]]


def draw_response(response: Table, place: Place) -> Any:
    """Draw the map p(Ee, E), some single nodes, and T'(T)."""
    nodes, own = response.nodes, response.deposit_edges
    wanted = np.geomspace(min(max(own[0], 20), own[-1] / 4), own[-1], 70)
    edges = np.unique(own[np.searchsorted(own, wanted * (1 - 1e-9))])
    values, errors = (table / np.diff(edges) for table in response.bands(edges))
    top = values.max() or 1.0
    with panels("abc", (10.5, 3.3), place, {"map": "a", "nodes": "b", "slopes": "c"}) as (
        figure,
        axes,
    ):
        ax = axes["a"]
        bounds = np.r_[nodes[0] / 1.1, np.sqrt(nodes[1:] * nodes[:-1]), nodes[-1] * 1.1]
        shown = np.ma.masked_equal(values.T, 0)
        mesh = ax.pcolormesh(bounds, edges, shown, norm=LogNorm(top * 1e-5, top), rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=f"probability per {response.particle} and keV")
        ax.set(xscale="log", yscale="log", ylabel="deposit (keV)", title="(a) the response")
        ax.set_xlabel(f"{response.particle} energy (keV)")
        plain_log(ax.yaxis)

        ax = axes["b"]
        strong = np.flatnonzero(values.max(axis=1) >= top * 1e-3)
        rows = (
            strong[np.unique(np.linspace(0, len(strong) - 1, 6).round().astype(int))]
            if len(strong)
            else []
        )
        for row, colour in zip(rows, colours.series, strict=False):
            steps = _merged(edges, values[row], errors[row])
            value, error = (table[row] / np.diff(steps) for table in response.bands(steps))
            ax.stairs(value, steps, baseline=None, color=colour, label=f"{nodes[row]:g} keV")
            band = {"fill": True, "color": colour, "alpha": 0.25, "linewidth": 0}
            ax.stairs(value + error, steps, baseline=value - error, **band)
        ax.set(xscale="log", ylim=(top * 1e-5, top * 20), yscale="log", xlabel="deposit (keV)")
        ax.set(ylabel=f"probability per {response.particle} and keV", title="(b) nodes, ± 1 sigma")
        if len(rows):
            ax.legend(loc="upper center", ncols=2)

        ax = axes["c"]
        for window, colour in zip(_WINDOWS, colours.series, strict=False):
            try:
                curve = slope_curve(response, window)
            except InputError:
                continue
            served = (curve.temperatures >= 50) & (curve.temperatures <= nodes[-1] / 5)
            if served.sum() > 1:
                label = "fitted from {:g} to {:g} keV".format(*window)
                ax.loglog(
                    curve.temperatures[served], curve.slopes[served], color=colour, label=label
                )
        ax.set(xlabel="$T$ (keV)", ylabel="$T'$ (keV)", title="(c) slope of the deposits")
        if ax.lines:
            ax.legend(loc="lower right")
            plain_log(ax.yaxis)
        else:
            ax.text(0.5, 0.5, "too few nodes", ha="center", color=GREY, transform=ax.transAxes)
        for ax in axes.values():
            if ax.get_xscale() == "log":
                plain_log(ax.xaxis)
    return figure
