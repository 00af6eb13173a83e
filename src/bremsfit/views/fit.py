"""Figures of a fit."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bremsfit.analysis.curves import SpectrumCurves
from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Floats
from bremsfit.datasets.stack.stack import Stack
from bremsfit.files.figures import COLUMN, GREY, WHOLE, Place, colours, panels, plain_log, styled
from bremsfit.modeling.estimate import texts
from bremsfit.views.amplitudes import draw_amplitudes
from bremsfit.views.channels import draw_channels

# The height of each panel in inches, with its labels.
_HEIGHTS = {"a": 2.3, "r": 0.85, "c": 1.7, "b": 2.2, "p": 1.8}


def draw_fit(fit: Fit, place: Place = WHOLE, *, wide: bool = False) -> Any:
    """Draw the data with the fit and its residuals, and the spectra under them or beside them."""
    names = {"data": "a", "residuals": "r"}
    names |= {"closing": "c"} if "closing_check" in fit.details else {}
    left = [*names.values()]
    names |= {"spectrum": "b"} | ({"photons": "p"} if "photons" in fit.details else {})
    right = [*names.values()][len(left) :]
    layout = [[key, *right] for key in left] if wide else [[key] for key in names.values()]
    heights = [_HEIGHTS[row[0]] for row in layout]
    size = (4 + 2.9 * len(right), 1.25 * sum(heights)) if wide else (COLUMN, sum(heights))
    widths = [4, *[2.9] * len(right)] if wide else None
    with panels(layout, size, place, names, height_ratios=heights, width_ratios=widths) as (
        figure,
        axes,
    ):
        # Programs find the panels in this order in `figure.axes`, whatever the layout.
        for key in (key for key in "abrcp" if key in axes and place == WHOLE):
            figure.delaxes(axes[key])
            figure.add_axes(axes[key])
        draw_data = draw_channels if isinstance(fit.dataset, Stack) else draw_amplitudes
        draw_residuals(axes["r"], *draw_data(axes, fit, fit.data_curves()))
        _spectrum(axes["b"], fit.spectrum_curves(), fit)
        if "p" in axes:
            _photons(axes["p"], fit)
        for key in left if place != WHOLE else ():
            axes[key].set_xlabel(axes[left[-1]].get_xlabel())
            axes[key].tick_params(labelbottom=True)
    return figure


def _photons(ax: Any, fit: Fit) -> None:
    """Draw each band's photons per keV. An open side of an interval runs off the panel."""
    keys = "low_keV", "high_keV", "value", "low", "high"
    start, end, *numbers = np.array([[b[k] for b in fit.details["photons"]] for k in keys], float)
    value, low, high = numbers / (end - start)
    limits = np.nanmin([value, low]) / 3, 3 * np.nanmax([value, high])
    low, high = np.nan_to_num(low, nan=limits[0]), np.nan_to_num(high, nan=limits[1])
    edges = start / 1000, end / 1000
    style = {"color": colours.accent, "alpha": 0.2, "linewidth": 0, "label": "68 % interval"}
    ax.bar(edges[0], high - low, edges[1] - edges[0], low, align="edge", **style)
    ax.hlines(value, *edges, color=colours.accent, label="fit")
    ax.set(xscale="log", yscale="log", xlim=(edges[0][0], edges[1][-1]), ylim=limits)
    ax.set(xlabel="photon energy (MeV)", ylabel=f"photons / (keV sr {fit.period})")
    ax.set_title(f"(c) photons from the {'source' if fit.dataset.solid_angle else 'target'}")
    plain_log(ax.xaxis)
    ax.legend(loc="lower left")


def draw_residuals(ax: Any, places: Floats, residuals: Floats) -> None:
    """Draw residuals in sigmas, over the band of two sigmas."""
    ax.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    ax.axhline(0, color=colours.accent, linewidth=0.8)
    ax.plot(places, residuals, "o", color=colours.ink, markersize=2)
    span = max(3.5, 1.15 * np.abs(residuals).max())
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
    ax.set(ylabel="residual ($\\sigma$)", ylim=(-span, span))


def _spectrum(ax: Any, curves: SpectrumCurves, fit: Fit) -> None:
    energies = curves.energies / 1000
    band = "68 % band" if fit.method == "forward" else "68 % band, counting alone"
    ax.fill_between(
        energies, *curves.band, color=colours.accent, alpha=0.2, linewidth=0, label=band
    )
    name = fit.details.get("template", {}).get("model", "fit")
    ax.plot(energies, curves.total, color=colours.accent, label=name)
    for (number, values), colour in zip(curves.components.items(), colours.series, strict=False):
        own = [
            f"{key} = {entry}"
            for key, entry in fit.parameters.items()
            if (key.endswith(str(number)) or (key, number) == ("Q", 1)) and key != f"N{number}"
        ]
        label = "\n".join(own) or f"component {number}"
        if (entry := fit.parameters.get(f"T{number}")) and entry.status == "ok":
            value, errors = texts(entry)
            label = "$T_{} = {}^{{{}}}_{{{}}}$ keV".format(number, value, *errors.split())
        ax.plot(energies, values, ":", color=colour, label=label)
    shown = np.r_[curves.total, _bands(ax, curves, fit)]
    top = shown.max()
    ax.set(yscale="log", ylim=(max(shown.min() / 3, top * 1e-9), 4 * top))
    per = f"{fit.particle}s / (keV {fit.period})"
    ax.set(xlim=(0, energies[-1]), xlabel=f"{fit.particle} energy (MeV)", ylabel=per)
    letter = "c" if "closing_check" in fit.details else "b"
    ax.set_title(f"({letter}) {fit.model}, {fit.method} method")
    if curves.points is not None:
        ax.set(xscale="log", xlim=energies[[0, -1]], title=f"(b) bands, over the {name} fit")
        plain_log(ax.xaxis)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high * (high / low) ** 0.4)  # On this axis no corner is free for a legend.
    ax.legend(loc="upper right", ncols=1 if curves.points is None else 2, columnspacing=0.8)


def _bands(ax: Any, curves: SpectrumCurves, fit: Fit) -> list[float]:
    """Draw each band at the mean energy of its electrons; return the heights to keep in view."""
    if curves.points is None:
        return []
    heights, labels = [], {False: "bands, 68 %", True: "95 % upper limit"}
    for band, (energy, scale) in zip(fit.details["spectrum"], curves.points, strict=True):
        if band["high95"] is None:
            continue
        limit = band["upper_limit"]
        value = scale * band["high95" if limit else "value"]
        errors = [[value - scale * band["low"]], [scale * band["high"] - value]]
        reach = np.array([[energy - band["low_keV"]], [band["high_keV"] - energy]]) / 1000
        style = {"fmt": "v" if limit else "o", "color": colours.ink, "markersize": 3.5, "zorder": 6}
        label = labels.pop(limit, None)
        ax.errorbar(
            energy / 1000,
            value,
            None if limit else errors,
            reach,
            elinewidth=0.8,
            label=label,
            **style,
        )
        heights.append(value)
    return heights


def draw_contour(fit: Fit, axes: Any) -> Any:
    """Draw the regions that hold T1 and T2 together."""
    assert fit.maximum
    surface = fit.maximum.solution.surface()
    with styled(axes) as ax:
        levels = [-1e3, 2.296, 5.991]
        filled = ax.contourf(*surface, levels=levels, colors=["#7FB8D8", "#D5E8F3"])
        ax.contour(*surface, levels=levels[1:], colors=colours.first, linewidths=0.8)
        (best,) = ax.plot(fit["T1"].value, fit["T2"].value, "+", color=colours.ink)
        ax.set(xscale="log", yscale="log", xlabel="$T_1$ (keV)", ylabel="$T_2$ (keV)")
        ax.set_title(f"joint regions, from {fit.dataset.statistical} alone")
        plain_log(ax.xaxis)
        plain_log(ax.yaxis)
        ax.legend(
            [best, *filled.legend_elements()[0]], ["best fit", "68 %", "95 %"], loc="upper left"
        )
        return ax.figure
