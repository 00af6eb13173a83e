"""The table and the figure of a design."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bremsfit.analysis.design.designer import Designer, Outlook
from bremsfit.analysis.design.dimensions import Dimension, changed
from bremsfit.errors import InputError
from bremsfit.files.text_tables import aligned
from bremsfit.modeling.estimate import short
from bremsfit.views.response import ORIGIN_WORDS

_APPROXIMATE = (
    "These are estimates, from short Geant4 simulations and a model of the line of sight.\n"
    "To fit shots, make the station's response with `bremsfit simulate`."
)
# A figure shows the rates within this factor of the wanted one.
_SHOWN = 30.0


def design_text(
    name: str, electrons: Mapping[str, float], given: Outlook, new: Outlook, shots: int
) -> str:
    """Return the station's figures, before and after any change."""
    outlooks = [given, new] if new.sizes else [new]
    rows = [["", "as given", "proposed"]] if new.sizes else []
    rows += [[own.name, *(f"{o.sizes[own]:g} mm" for o in outlooks)] for own in new.sizes]
    rows.append(["deposits per shot, mu", *(_rate(outlook) for outlook in outlooks)])
    for origin, words in ORIGIN_WORDS.items():
        if any(outlook.origins[origin] > 5e-4 for outlook in outlooks):
            rows.append([f"  {words}", *(f"{100 * o.origins[origin]:.1f} %" for o in outlooks)])
    for own in (key for key in electrons if key.startswith("T")):
        label = f"statistical error of {own} in {shots} shots"
        rows.append([label, *(_error(outlook.errors.get(own)) for outlook in outlooks)])
    spectrum = ", ".join(
        f"{key} = {short(value)}" + (" keV" if key.startswith("T") else " per shot")
        for key, value in electrons.items()
    )
    return "\n\n".join([f"{name}, for {spectrum}", aligned(rows), _APPROXIMATE])


def _rate(outlook: Outlook) -> str:
    rate = outlook.rate
    return f"{short(rate.mu)} +- {100 * rate.error:.0f} %" if rate.error < 1 else "not known"


def _error(share: float | None) -> str:
    return "not measurable" if share is None or share > 1 else f"{100 * share:.2g} %"


def draw_trade(designer: Designer, new: Outlook, ax: Any, panel: str | None) -> Any:
    """Draw for each size the rate by origin, and below it the error of the hot temperature."""
    from bremsfit.files.figures import Place, colours, figure_legend, panels, plain_log

    columns = range(len(new.sizes))
    layout = [[f"{row}{column}" for column in columns] for row in ("rate", "error")]
    place, names = Place(ax, panel), {key.removesuffix("0"): key for row in layout for key in row}
    with panels(layout, (1.2 + 3.4 * len(columns), 5.2), place, names) as (figure, axes):
        for column, dimension in zip(columns, new.sizes, strict=True):
            above, below = axes[f"rate{column}"], axes[f"error{column}"]
            values = _draw_rates(above, designer, new, dimension)
            _draw_errors(below, designer, new, dimension, values)
            for own in (above, below):
                own.axvline(new.sizes[dimension], color=colours.ink, linestyle="--", linewidth=0.8)
                own.set_xlabel(f"{dimension.name} (mm)", parse_math=False)
                plain_log(own.yaxis)
                if own.get_xscale() == "log":
                    plain_log(own.xaxis)
        figure_legend(axes, place, loc="outside upper center", ncols=1 + len(columns))
    return figure


def _scale(dimension: Dimension) -> str:
    return "linear" if dimension.key == "thickness" else "log"


def _draw_rates(ax: Any, designer: Designer, new: Outlook, dimension: Dimension) -> list[float]:
    """Draw the rate against one size, with the others as proposed; return the values shown."""
    from bremsfit.files.figures import GREY, colours

    rates = {}
    for value in sorted(
        [*np.geomspace(*designer.search.reach[dimension], 120), new.sizes[dimension]]
    ):
        with contextlib.suppress(InputError):
            rate = designer.estimator.rate(changed(designer.setup, new.sizes | {dimension: value}))
            if designer.mu / _SHOWN < rate.mu < designer.mu * _SHOWN:
                rates[value] = rate
    mu, error = np.transpose([(rate.mu, rate.error) for rate in rates.values()])
    ax.plot(
        [*rates], mu, color=colours.ink, zorder=3, label="all deposits, with the estimate's error"
    )
    ax.fill_between([*rates], mu / (1 + error), mu * (1 + error), color="0.85", linewidth=0)
    for (origin, words), colour in zip(ORIGIN_WORDS.items(), colours.series, strict=False):
        if max(own := [rate.parts[origin] for rate in rates.values()]) > designer.mu / _SHOWN / 10:
            ax.plot([*rates], own, color=colour, linewidth=2.5, alpha=0.7, label=words)
    ax.axhline(designer.mu, color=GREY, linestyle=":", label="the wanted rate")
    title = "the rate" + ", with the other sizes as proposed" * (len(new.sizes) > 1)
    ax.set(xscale=_scale(dimension), yscale="log", ylabel="deposits per shot, $\\mu$", title=title)
    ax.set_ylim(designer.mu / _SHOWN / 10, designer.mu * _SHOWN)
    return [*rates]


def _draw_errors(
    ax: Any, designer: Designer, new: Outlook, dimension: Dimension, values: list[float]
) -> None:
    from bremsfit.files.figures import colours

    outlooks, title = designer.tried, f"stations with $\\mu$ = {designer.mu:g}"
    if len(new.sizes) == 1:
        some = values[:: max(len(values) // 12, 1)]
        outlooks, title = [designer.outlook({dimension: v}) for v in some], "the error at that rate"
    points = sorted(
        (o.sizes[dimension], 100 * o.errors[designer.hot]) for o in [*outlooks, new] if o.errors
    )
    style = "o" if len(new.sizes) > 2 else "o-"
    ax.plot(*zip(*points, strict=True), style, color=colours.first, markersize=3)
    ax.plot(new.sizes[dimension], 100 * new.errors[designer.hot], "o", color=colours.accent)
    label = f"statistical error of {designer.hot} (%)"
    ax.set(xscale=_scale(dimension), yscale="log", ylabel=label, title=title)
