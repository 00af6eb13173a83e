"""The panels that show each run of a campaign: its data, its fit and its residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from anyascii import anyascii
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Floats
from bremsfit.datasets.stack.stack import ChannelCurves, Stack
from bremsfit.files.figures import plain_log, styled
from bremsfit.views.amplitudes import draw_amplitudes
from bremsfit.views.channels import draw_channels
from bremsfit.views.fit import draw_fit, draw_residuals

# Up to this many runs have panels of their own, which then fill one page.
MOST_APART, _ACROSS = 9, 3
MOST_NAMED = 25
# Matplotlib's font has Latin, Greek and Cyrillic letters, and no Chinese or Japanese ones.
_BEYOND_THE_FONT = "\u2e80"


def shortened(name: str, most: int) -> str:
    """Return both ends of a long name, in letters that the font has, and not as mathematics."""
    name = "".join(sign if sign < _BEYOND_THE_FONT else anyascii(sign) for sign in name)
    if len(name) > most:
        name = f"{name[: most // 3]}\N{HORIZONTAL ELLIPSIS}{name[most // 3 + 1 - most :]}"
    return " ".join(name.split()).replace("$", "\\$")


def shot_names(campaign: CampaignFit, most: int) -> list[str]:
    """Return short names for the shots, or their rows' numbers if those names would be alike."""
    names = [shortened(member.name, most) for member in campaign.runs.members]
    return names if len(set(names)) == len(names) else [f"row {k + 1}" for k in range(len(names))]


def palette_of(count: int) -> Any:
    """Return what gives each of many runs its colour, by its number."""
    return ScalarMappable(Normalize(1, count), colormaps["viridis"])


def _by_instrument(campaign: CampaignFit) -> list[list[int]]:
    stacks = [isinstance(fit.dataset, Stack) for fit in campaign.fits]
    return [
        [run for run, own in enumerate(stacks) if own == kind] for kind in dict.fromkeys(stacks)
    ]


def height(campaign: CampaignFit) -> float:
    """Return the inches that the panels need."""
    if len(campaign.fits) <= MOST_APART:
        return 0.5 + 2.1 * math.ceil(len(campaign.fits) / _ACROSS)
    return 3.2 * len(_by_instrument(campaign))


def draw_runs(figure: Any, campaign: CampaignFit) -> None:
    """Fill a subfigure with a panel for each run, or for many runs with two for each instrument."""
    if len(campaign.fits) <= MOST_APART:
        return _apart(figure, campaign)
    groups = _by_instrument(campaign)
    for axes, runs in zip(figure.subplots(len(groups), 2, squeeze=False), groups, strict=True):
        _together(axes, campaign, runs)
    return None


def draw_run(fit: Fit) -> Any:
    """Draw one run's whole figure, with one legend below its panels."""
    figure = draw_fit(fit, wide=True)
    with styled(figure.axes[0]):
        _one_legend(figure, figure.axes, 4)
    return figure


def _one_legend(figure: Any, axes: Sequence[Any], columns: int) -> None:
    """Replace the legends of some panels by one that hides nothing."""
    marks: dict[str, Any] = {}
    for ax in (ax for ax in axes if ax.get_legend()):
        marks = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)) | marks
        ax.get_legend().remove()
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=columns)


def _apart(figure: Any, campaign: CampaignFit) -> None:
    count = len(campaign.fits)
    down = math.ceil(count / _ACROSS)
    across = math.ceil(count / down)
    grid = figure.add_gridspec(2 * down, across, height_ratios=down * [2.6, 1])
    for run, (member, fit) in enumerate(zip(campaign.runs.members, campaign.fits, strict=True)):
        row, column = divmod(run, across)
        above, below = (figure.add_subplot(grid[2 * row + k, column]) for k in (0, 1))
        draw = draw_channels if isinstance(fit.dataset, Stack) else draw_amplitudes
        draw_residuals(below, *draw({"a": above, "r": below}, fit, fit.data_curves()))
        above.set_title("")
        place = "shot " if campaign.runs.noun == "shot" else f"run {member.number}: "
        name = (place + shortened(member.name, 66 // across - 5)).removesuffix(f": run {run + 1}")
        tested = [f"$p$ = {fit.p_value:.2g}"] * (not math.isnan(fit.p_value))
        verdict = ", ".join(tested + ["NOT VALID"] * (not fit.valid))
        above.set_title(f"{name}\n{verdict}", fontsize=7.5, parse_math=True)
        below.set_ylabel("res. ($\\sigma$)")
    _one_legend(figure, figure.axes, 6)


def _binned(curves: Any) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the two sides of each bin or channel, its data, its fit and its residual."""
    if isinstance(curves, ChannelCurves):
        numbers = curves.numbers.astype(float)
        return numbers - 0.5, numbers + 0.5, curves.signals, curves.expected, curves.residuals
    starts = curves.groups()
    edges = np.r_[curves.edges[starts], curves.edges[-1]]
    data, fit = (
        np.add.reduceat(n, starts) / np.diff(edges) for n in (curves.counts, curves.expected)
    )
    return edges[:-1], edges[1:], data, fit, curves.residuals(starts)


def _together(axes: Sequence[Any], campaign: CampaignFit, runs: list[int]) -> None:
    """Draw the data of one kind of instrument over each other, and a row of residuals for each."""
    (left, right), palette = axes, palette_of(len(campaign.fits))
    scale, units = ScalarMappable(Normalize(-4, 4), colormaps["RdBu_r"]), dict[str, None]()
    stack = isinstance(campaign.fits[runs[0]].dataset, Stack)
    for row, run in enumerate(runs):
        curves, colour = campaign.fits[run].data_curves(), palette.to_rgba(run + 1)
        low, high, data, fit, residuals = _binned(curves)
        places = (low + high) / 2 if stack else np.sqrt(low * high)
        limits = curves.limits if stack else np.zeros(len(data), bool)
        for marker, shown in (("o", ~limits & (data > 0)), ("^", limits)):
            left.plot(places[shown], data[shown], marker, color=colour, markersize=1.8)
        left.plot(places, fit, color=colour, linewidth=0.6)
        cells = np.c_[low, high - low]
        right.broken_barh(cells, (row - 0.5, 1), facecolors=scale.to_rgba(residuals), linewidth=0)
        units |= dict.fromkeys(curves.units if stack else ())
    left.set(yscale="log", ylabel=f"signal ({' or '.join(units)})" if stack else "counts per keV")
    left.set_title("data (dots) and fits (curves)")
    for ax in axes:
        ax.set(
            xscale="linear" if stack else "log", xlabel="channel" if stack else "amplitude (keV)"
        )
        ax.autoscale(axis="x", tight=ax is right)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True)) if stack else plain_log(ax.xaxis)
    rows = range(0, len(runs), math.ceil(len(runs) / MOST_NAMED))
    names = shot_names(campaign, 12) if campaign.runs.noun == "shot" else [str(k + 1) for k in runs]
    right.set_yticks(rows, [names[row] for row in rows], fontsize=6.5)
    right.set(ylabel=campaign.runs.noun, ylim=(len(runs) - 0.5, -0.5), title="residuals")
    right.figure.colorbar(scale, ax=right, label="residual ($\\sigma$)", extend="both")
