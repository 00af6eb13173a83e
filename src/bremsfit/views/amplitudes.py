"""The panels that show a counter's amplitudes beside their fit."""

from typing import Any

import numpy as np

from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Columns, Floats
from bremsfit.datasets.counter.curves import AmplitudeCurves
from bremsfit.files.figures import GREY, PURPLE, colours, plain_log

_DOTS = {"fmt": "o", "markersize": 2, "elinewidth": 0.6}


def draw_amplitudes(
    axes: dict[str, Any], fit: Fit, curves: AmplitudeCurves
) -> tuple[Floats, Floats]:
    """Fill the panel "a", and "c" if there is one; return the residuals and their places."""
    tables, details = curves.tables(), fit.details
    steady = details.get("steady")
    _amplitudes(axes["a"], tables["data"], tables["fit"], steady=bool(steady))
    run = f"{details.get('shots')} shots, $\\mu$ = {details['mu']:.2f}"
    run = f"steady source, {steady['live_time']:.0f} s" if steady else run
    axes["a"].set_title(f"(a) {run}, $p$ = {fit.p_value:.2g}")
    last = axes.get("c", axes["r"])
    if curves.closing is not None:
        _closing(last, tables["reversed_data"], tables["composed"])
    for ax in (axes["a"], axes["r"], last):
        ax.set(xscale="log", xlim=curves.edges[[0, -1]])
        plain_log(ax.xaxis)
        ax.tick_params(labelbottom=ax is last)
    last.set_xlabel("amplitude (keV)")
    return tables["data"]["amplitude_keV"], tables["data"]["residual"]


def _amplitudes(ax: Any, data: Columns, fit: Columns, *, steady: bool) -> None:
    centres, values, fine = data["amplitude_keV"], data["value"], fit["amplitude_keV"]
    errors = [values - data["low"], data["high"] - values]
    reach = [centres - data["low_keV"], data["high_keV"] - centres]
    ax.errorbar(centres, values, errors, reach, label="data", color=colours.ink, **_DOTS)
    ax.plot(fine, fit["value"], color=colours.accent, label="fit", zorder=5)
    if not steady or "background" in fit:
        label = "source" if steady else "without pile-up"
        ax.plot(fine, fit["without_pile_up"], "--", color=GREY, label=label)
    if "background" in fit:
        edges = np.r_[fit["low_keV"], fit["high_keV"][-1]]
        ax.stairs(fit["background"], edges, baseline=None, color=PURPLE, label="background")
    components = (name for name in fit if name.startswith("component"))
    for name, colour in zip(components, colours.series, strict=False):
        ax.plot(fine, fit[name], ":", color=colour, label=name.replace("_", " "))
    top = max(fit["without_pile_up"].max(), values.max())
    ax.set(yscale="log", ylabel="counts per keV", ylim=(data["fit"].min() / 8, 2.5 * top))
    ax.legend(loc="lower left")


def _closing(ax: Any, data: Columns, composed: Columns) -> None:
    label = "data, pile-up reversed"
    ax.errorbar(
        data["amplitude_keV"], data["value"], data["error"], label=label, color=colours.ink, **_DOTS
    )
    label = "composed from the result"
    ax.plot(composed["amplitude_keV"], composed["value"], color=colours.first, label=label)
    ax.set(yscale="log", ylabel="counts per keV", title="(b) closing check")
    ax.legend(loc="lower left")
