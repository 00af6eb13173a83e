"""The figure of a plan."""

from typing import Any

import numpy as np

from bremsfit.inference.planning import RunPlan
from bremsfit.views.style import BLUE, GREY, RED, SERIES, panels, plain_log


def draw_plan(plan: RunPlan) -> Any:
    """Draw the shots needed against the rate, and the precision against the shots."""
    wanted = 100 * plan.precision
    with panels("ab", (7.2, 3.0)) as (figure, axes):
        ax = axes["a"]
        ax.loglog(plan.rates, plan.shots_needed, "o-", color=BLUE, markersize=3)
        ax.axvline(
            plan.best_rate,
            color=RED,
            linestyle="--",
            label=f"best rate, $\\mu$ = {plan.best_rate:g}",
        )
        ax.set(xlabel="deposits per shot, $\\mu$", ylabel="shots")
        ax.set_title(f"(a) shots for {plan.parameter} to {wanted:g} %")
        ax.legend(loc="lower left")
        ax = axes["b"]
        shots = np.geomspace(plan.shots_needed.min() / 10, plan.shots_needed.min() * 30)
        for rate, colour in zip(sorted({0.1, 0.3, 1.0, plan.best_rate}), SERIES, strict=False):
            error = np.interp(rate, plan.rates, plan.errors[plan.parameter])
            ax.loglog(shots, 100 * error / np.sqrt(shots), color=colour, label=f"$\\mu$ = {rate:g}")
        ax.axhline(wanted, color=GREY, linestyle=":")
        ax.set(
            xlabel="shots", ylabel=f"counting error of {plan.parameter} (%)", title="(b) precision"
        )
        ax.legend()
        for ax in axes.values():
            plain_log(ax.xaxis)
            plain_log(ax.yaxis)
    return figure
