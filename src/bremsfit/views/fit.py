"""Figures of a fit."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.special import gammaincinv

from bremsfit.arrays import Floats, Integers
from bremsfit.files.figures import BLUE, GREY, PURPLE, RED, SERIES, panels, plain_log, styled
from bremsfit.inference.curves import Curves, groups
from bremsfit.inference.estimate import texts
from bremsfit.inference.result import FitResult, workings_of

_AMPLITUDE = "amplitude (keV)"


def draw_fit(result: FitResult) -> Any:
    """Draw the amplitudes with the fit and its residuals, beside the electron spectrum."""
    curves = workings_of(result).curves()
    layout, ratios = ("ab;rb", [3, 1]) if curves.closing is None else ("ab;rb;cb", [3, 1, 2.2])
    size = (7.2, 3.7 if curves.closing is None else 5.2)
    with panels(layout, size, height_ratios=ratios, width_ratios=[1.25, 1]) as (figure, axes):
        starts = groups(curves.expected)
        steady = result.details.get("steady")
        _amplitudes(axes["a"], axes["r"], curves, starts, steady=bool(steady))
        run = f"{result.shots} shots, $\\mu$ = {result.mu:.2f}"
        run = f"steady source, {steady['live_time']:.0f} s" if steady else run
        axes["a"].set_title(f"(a) {run}, $p$ = {result.p_value:.2g}")
        _electrons(axes["b"], curves, result)
        last = axes.get("c", axes["r"])
        if curves.closing is not None:
            _closing(last, curves.closing, starts)
        for ax in (axes["a"], axes["r"], last):
            ax.set(xscale="log", xlim=curves.edges[[0, -1]])
            plain_log(ax.xaxis)
            ax.tick_params(labelbottom=ax is last)
        last.set_xlabel(_AMPLITUDE)
    return figure


def _merged(edges: Floats, starts: Integers) -> tuple[Floats, Floats, Floats]:
    """Return the groups' centres, their widths, and their reach to either side."""
    bounds = np.r_[edges[starts], edges[-1]]
    centres = np.sqrt(bounds[1:] * bounds[:-1])
    return centres, np.diff(bounds), np.array([centres - bounds[:-1], bounds[1:] - centres])


def _amplitudes(ax: Any, below: Any, curves: Curves, starts: Integers, *, steady: bool) -> None:
    centres, widths, reach = _merged(curves.edges, starts)
    counts, expected = (np.add.reduceat(row, starts) for row in (curves.counts, curves.expected))
    # Garwood's 68 % intervals, which hold for a few counts.
    low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), 0.1587), 0)
    errors = np.array([counts - low, gammaincinv(counts + 1, 0.8413) - counts])
    dots = {"fmt": "o", "color": "black", "markersize": 2, "elinewidth": 0.6}
    ax.errorbar(centres, counts / widths, errors / widths, reach, label="data", **dots)
    fine, steps = np.sqrt(curves.edges[1:] * curves.edges[:-1]), np.diff(curves.edges)
    ax.plot(fine, curves.expected / steps, color=RED, label="fit", zorder=5)
    if not steady or curves.background is not None:
        label = "source" if steady else "without pile-up"
        ax.plot(fine, curves.without_pile_up / steps, "--", color=GREY, label=label)
    if curves.background is not None:
        ax.stairs(
            curves.background / steps, curves.edges, baseline=None, color=PURPLE, label="background"
        )
    for (label, values), colour in zip(curves.components.items(), SERIES, strict=False):
        ax.plot(fine, values / steps, ":", color=colour, label=label)
    top = max((curves.without_pile_up / steps).max(), (counts / widths).max())
    ax.set(yscale="log", ylabel="counts per keV", ylim=((expected / widths).min() / 8, 2.5 * top))
    ax.legend(loc="lower left")
    residuals = curves.residuals(starts)
    below.axhspan(-2, 2, color="0.92", linewidth=0)
    below.axhline(0, color=RED, linewidth=0.8)
    below.plot(centres, residuals, "o", color="black", markersize=2)
    span = max(3.5, 1.15 * np.abs(residuals).max())
    below.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
    below.set(ylabel="residual ($\\sigma$)", ylim=(-span, span))


def _electrons(ax: Any, curves: Curves, result: FitResult) -> None:
    energies = curves.electron_energies / 1000
    band = "68 % band" if result.method == "forward" else "68 % band, counting alone"
    ax.fill_between(energies, *curves.band, color=RED, alpha=0.2, linewidth=0, label=band)
    name = result.details.get("template", {}).get("model", "fit")
    ax.plot(energies, curves.electrons, color=RED, label=name)
    for (number, values), colour in zip(curves.electron_components.items(), SERIES, strict=False):
        own = [
            f"{key} = {entry}"
            for key, entry in result.parameters.items()
            if (key.endswith(str(number)) or (key, number) == ("Q", 1)) and key != f"N{number}"
        ]
        label = "\n".join(own) or f"component {number}"
        if (entry := result.parameters.get(f"T{number}")) and entry.status == "ok":
            value, errors = texts(entry)
            label = "$T_{} = {}^{{{}}}_{{{}}}$ keV".format(number, value, *errors.split())
        ax.plot(energies, values, ":", color=colour, label=label)
    shown = np.r_[curves.electrons, _bands(ax, curves, result)]
    top = shown.max()
    ax.set(yscale="log", ylim=(max(shown.min() / 3, top * 1e-9), 4 * top))
    per = "electrons per keV and " + ("second" if "steady" in result.details else "shot")
    ax.set(xlim=(0, energies[-1]), xlabel="electron energy (MeV)", ylabel=per)
    ax.set_title(f"(b) {result.model}, {result.method} method")
    if curves.points is not None:
        ax.set(xscale="log", xlim=energies[[0, -1]], title=f"(b) bands, over the {name} fit")
        plain_log(ax.xaxis)
    ax.legend(loc="upper right")


def _bands(ax: Any, curves: Curves, result: FitResult) -> list[float]:
    """Draw each band at the mean energy of its electrons; return the heights to keep in view."""
    if curves.points is None:
        return []
    heights, labels = [], {False: "bands, 68 %", True: "95 % upper limit"}
    for band, (energy, scale) in zip(result.details["spectrum"], curves.points, strict=True):
        if band["high95"] is None:
            continue
        limit = band["upper_limit"]
        value = scale * band["high95" if limit else "value"]
        errors = [[value - scale * band["low"]], [scale * band["high"] - value]]
        reach = np.array([[energy - band["low_keV"]], [band["high_keV"] - energy]]) / 1000
        style = {"fmt": "v" if limit else "o", "color": "black", "markersize": 3.5, "zorder": 6}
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


def _closing(ax: Any, closing: tuple[Floats, Floats, Floats, Floats], starts: Integers) -> None:
    edges, counts, errors, composed = closing
    centres, widths, _ = _merged(edges, starts)
    values = np.add.reduceat(counts, starts) / widths
    spread = np.sqrt(np.add.reduceat(errors**2, starts)) / widths
    ax.errorbar(
        centres,
        values,
        spread,
        fmt="o",
        color="black",
        markersize=2,
        elinewidth=0.6,
        label="data, pile-up reversed",
    )
    ax.plot(
        np.sqrt(edges[1:] * edges[:-1]),
        composed / np.diff(edges),
        color=BLUE,
        label="composed from the result",
    )
    ax.set(yscale="log", ylabel="counts per keV", title="(c) closing check")
    ax.legend(loc="lower left")


def draw_contour(result: FitResult, surface: tuple[Floats, Floats, Floats], axes: Any) -> Any:
    """Draw the regions that hold T1 and T2 together."""
    with styled(axes) as ax:
        levels = [-1e3, 2.296, 5.991]
        filled = ax.contourf(*surface, levels=levels, colors=["#7FB8D8", "#D5E8F3"])
        ax.contour(*surface, levels=levels[1:], colors=BLUE, linewidths=0.8)
        (best,) = ax.plot(result["T1"].value, result["T2"].value, "+", color="black")
        ax.set(xscale="log", yscale="log", xlabel="$T_1$ (keV)", ylabel="$T_2$ (keV)")
        ax.set_title("joint regions, from counting alone")
        plain_log(ax.xaxis)
        plain_log(ax.yaxis)
        ax.legend(
            [best, *filled.legend_elements()[0]], ["best fit", "68 %", "95 %"], loc="upper left"
        )
        return ax.figure
