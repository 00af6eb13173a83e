"""The figure of a plan."""

from typing import Any

import numpy as np

from bremsfit.files.figures import BLUE, GREY, RED, SERIES, panels, plain_log
from bremsfit.inference.planning import RunPlan


def draw_plan(plan: RunPlan) -> Any:
    """Draw the shots needed against the rate, the errors there, and the precision."""
    wanted = 100 * plan.precision
    with panels("acb", (9.6, 3.0)) as (figure, axes):
        axes["a"].loglog(plan.rates, plan.shots_needed, "o-", color=BLUE, markersize=3)
        axes["a"].set(ylabel="shots", title=f"(a) shots to count {plan.parameter} to {wanted:g} %")
        _errors(axes["c"], plan)
        for ax in (axes["a"], axes["c"]):
            label = f"best rate, $\\mu$ = {plan.best_rate:g}" if ax is axes["a"] else None
            ax.axvline(plan.best_rate, color=RED, linestyle="--", label=label)
            ax.set_xlabel("deposits per shot, $\\mu$")
            ax.legend(frameon=True, framealpha=1, edgecolor="none")
        ax = axes["b"]
        shots = np.geomspace(plan.shots_needed.min() / 10, plan.shots_needed.min() * 30)
        for rate, colour in zip(sorted({0.1, 0.3, 1.0, plan.best_rate}), SERIES, strict=False):
            error = np.interp(rate, plan.rates, plan.errors[plan.parameter])
            ax.loglog(shots, 100 * error / np.sqrt(shots), color=colour, label=f"$\\mu$ = {rate:g}")
        ax.axhline(wanted, color=GREY, linestyle=":")
        ax.set(
            xlabel="shots", ylabel=f"counting error of {plan.parameter} (%)", title="(c) precision"
        )
        ax.legend()
        for ax in axes.values():
            plain_log(ax.xaxis)
            plain_log(ax.yaxis)
    return figure


def _errors(ax: Any, plan: RunPlan) -> None:
    lines = {
        "counting": plan.errors[plan.parameter] / np.sqrt(plan.shots),
        "response": plan.response_errors,
        "assumptions": plan.assumed_errors,
    }
    for (label, errors), colour in zip(lines.items(), SERIES, strict=False):
        if errors.any():
            ax.loglog(plan.rates, 100 * errors, color=colour, label=label)
    ax.loglog(plan.rates, 100 * plan.total_errors, color="black", label="total")
    ax.set(ylabel=f"error of {plan.parameter} (%)", title=f"(b) errors in {plan.shots} shots")
