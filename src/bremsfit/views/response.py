"""The figure of a response."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from bremsfit.errors import InputError
from bremsfit.paper.slopes import slope_curve
from bremsfit.response.table import Response
from bremsfit.views.style import GREY, SERIES, panels, plain_log

_WINDOWS = ((300.0, 2000.0), (500.0, 4000.0))


def draw_response(response: Response) -> Any:
    """Draw the map p(Ee, E), some single nodes, and T'(T)."""
    nodes, own = response.electron_energies, response.deposit_edges
    wanted = np.geomspace(min(max(own[0], 20), own[-1] / 4), own[-1], 70)
    edges = np.unique(own[np.searchsorted(own, wanted * (1 - 1e-9))])
    values, errors = (table / np.diff(edges) for table in response.bands(edges))
    centres, top = np.sqrt(edges[1:] * edges[:-1]), values.max() or 1.0
    with panels("abc", (10.5, 3.3)) as (figure, axes):
        ax = axes["a"]
        bounds = np.r_[nodes[0] / 1.1, np.sqrt(nodes[1:] * nodes[:-1]), nodes[-1] * 1.1]
        shown = np.ma.masked_equal(values.T, 0)
        mesh = ax.pcolormesh(bounds, edges, shown, norm=LogNorm(top * 1e-5, top), rasterized=True)
        figure.colorbar(mesh, ax=ax, label=f"probability per {response.particle} and keV")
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
        for row, colour in zip(rows, SERIES, strict=False):
            ax.stairs(values[row], edges, baseline=None, color=colour, label=f"{nodes[row]:g} keV")
            ax.errorbar(centres, values[row], errors[row], fmt="none", color=colour, elinewidth=0.5)
        ax.set(xscale="log", ylim=(top * 1e-6, top * 3), yscale="log", xlabel="deposit (keV)")
        ax.set(ylabel=f"probability per {response.particle} and keV", title="(b) single nodes")
        if len(rows):
            ax.legend(loc="lower left", frameon=True, edgecolor="none")

        ax = axes["c"]
        for window, colour in zip(_WINDOWS, SERIES, strict=False):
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
            ax.legend(loc="upper left")
            plain_log(ax.yaxis)
        else:
            ax.text(0.5, 0.5, "too few nodes", ha="center", color=GREY, transform=ax.transAxes)
        for ax in axes.values():
            if ax.get_xscale() == "log":
                plain_log(ax.xaxis)
    return figure
