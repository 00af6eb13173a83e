"""The figure of a plan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, Place, colours, panels, plain_log, styled


def draw_plan(
    rates: Floats,
    errors: Mapping[str, Floats],
    parameter: str,
    precision: float,
    length: int,
    mu: float | None,
    place: Place,
) -> Any:
    """Draw the shots needed against the rate, the errors there, and the precision.

    `errors` has the "counting" error, others and the "total", by rate, for a run of some `length`.
    `mu` is the station's own rate, if that is known.
    """
    wanted, of_one_shot = 100 * precision, errors["counting"] * np.sqrt(length)
    needed, best = np.ceil((of_one_shot / precision) ** 2), rates[np.argmin(errors["total"])]
    with panels("acb", (9.6, 3.0), place, {"shots": "a", "errors": "c", "precision": "b"}) as (
        figure,
        axes,
    ):
        axes["a"].loglog(rates, needed, "o-", color=colours.first, markersize=3)
        axes["a"].set(ylabel="shots", title=f"(a) for an error of {wanted:g} % in {parameter}")
        for (name, own), colour in zip(errors.items(), colours.series, strict=False):
            if own.any():
                axes["c"].loglog(
                    rates, 100 * own, color=colours.ink if name == "total" else colour, label=name
                )
        axes["c"].set(ylabel=f"error of {parameter} (%)", title=f"(b) errors in {length} shots")
        for ax in (axes["a"], axes["c"]):
            label = f"best rate, $\\mu$ = {best:.3g}" if ax is axes["a"] else None
            ax.axvline(best, color=colours.accent, linestyle="--", label=label)
            if mu:
                label = f"this station, $\\mu$ = {mu:.3g}" if ax is axes["a"] else None
                ax.axvline(mu, color=GREY, linestyle="-.", label=label)
            ax.set_xlabel("deposits per shot, $\\mu$")
            ax.legend(frameon=True, framealpha=1, edgecolor="none")
        ax = axes["b"]
        shots = np.geomspace(needed.min() / 10, needed.min() * 30)
        for rate, colour in zip(sorted({0.1, 0.3, 1.0, best}), colours.series, strict=False):
            error = np.interp(rate, rates, of_one_shot)
            ax.loglog(
                shots, 100 * error / np.sqrt(shots), color=colour, label=f"$\\mu$ = {rate:.3g}"
            )
        ax.axhline(wanted, color=GREY, linestyle=":")
        ax.set(xlabel="shots", ylabel=f"counting error of {parameter} (%)", title="(c) precision")
        ax.legend()
        for ax in axes.values():
            plain_log(ax.xaxis)
            plain_log(ax.yaxis)
    return figure


def draw_stack_plan(channels: Sequence[Mapping[str, Any]], axes: Any) -> Any:
    """Draw the signal that each channel of a stack will get."""
    looks = {
        "ok": ("o", colours.first, "can be read"),
        "saturates": ("^", colours.accent, "saturates"),
    }
    looks["drowns"] = "v", GREY, "lost in noise"
    with styled(axes) as ax:
        for state, (marker, colour, label) in looks.items():
            own = [each for each in channels if each["state"] == state and each["signal"]]
            if own:
                columns = (
                    [each[key] for each in own] for key in ("channel", "signal", "signal_error")
                )
                ax.errorbar(*columns, fmt=marker, color=colour, markersize=4, label=label)
        units = " or ".join(dict.fromkeys(each["unit"] for each in channels))
        ax.set(xlabel="channel", ylabel=f"expected signal ({units})", yscale="log")
        ax.xaxis.get_major_locator().set_params(integer=True)
        plain_log(ax.yaxis)
        ax.legend()
        return ax.figure
