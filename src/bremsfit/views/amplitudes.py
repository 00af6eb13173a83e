"""The panels that show a counter's amplitudes beside their fit."""

from typing import Any

import numpy as np
from scipy.special import gammaincinv

from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.counter.curves import AmplitudeCurves
from bremsfit.files.figures import BLUE, GREY, PURPLE, RED, SERIES, plain_log


def draw_amplitudes(
    axes: dict[str, Any], fit: Fit, curves: AmplitudeCurves
) -> tuple[Floats, Floats]:
    """Fill the panel "a", and "c" if there is one; return the residuals and their places."""
    starts, details = curves.groups(), fit.details
    steady = details.get("steady")
    _amplitudes(axes["a"], curves, starts, steady=bool(steady))
    run = f"{details.get('shots')} shots, $\\mu$ = {details['mu']:.2f}"
    run = f"steady source, {steady['live_time']:.0f} s" if steady else run
    axes["a"].set_title(f"(a) {run}, $p$ = {fit.p_value:.2g}")
    last = axes.get("c", axes["r"])
    if curves.closing is not None:
        _closing(last, curves.closing, starts)
    for ax in (axes["a"], axes["r"], last):
        ax.set(xscale="log", xlim=curves.edges[[0, -1]])
        plain_log(ax.xaxis)
        ax.tick_params(labelbottom=ax is last)
    last.set_xlabel("amplitude (keV)")
    return _merged(curves.edges, starts)[0], curves.residuals(starts)


def _merged(edges: Floats, starts: Integers) -> tuple[Floats, Floats, Floats]:
    """Return the groups' centres, their widths, and their reach to either side."""
    bounds = np.r_[edges[starts], edges[-1]]
    centres = np.sqrt(bounds[1:] * bounds[:-1])
    return centres, np.diff(bounds), np.array([centres - bounds[:-1], bounds[1:] - centres])


def _amplitudes(ax: Any, curves: AmplitudeCurves, starts: Integers, *, steady: bool) -> None:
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
