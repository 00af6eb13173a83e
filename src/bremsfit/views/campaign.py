"""The figure of a campaign, one column wide."""

import itertools
import math
import re
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.campaign.scalings import SCALINGS
from bremsfit.analysis.campaign.scan import IRRADIANCE, PowerLaw, Scan
from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, SERIES, panels, plain_log, styled
from bremsfit.modeling.estimate import texts
from bremsfit.views.channels import draw_shots

_SIZE = 3.4, 3.0
_MOST_NAMED = 25
_TITLES = {"intensity": "intensity (W/cm$^2$)", IRRADIANCE: "$I\\lambda^2$ (W $\\mu$m$^2$/cm$^2$)"}


def _literal(text: str) -> str:
    """Keep a user's text from being taken for mathematics."""
    return text.replace("$", "\\$")


def draw_campaign(campaign: CampaignFit, axes: Any) -> Any:
    """Draw a parameter over the runs. For a stack's shots, a new figure has their signals too."""
    if campaign.runs.noun != "shot":
        return _parameter(campaign, axes)
    if axes is not None:
        return _by_shot(campaign, axes)
    with panels("ab", (7.2, 3.4)) as (figure, both):
        draw_shots(both["a"], campaign.fits)
        _by_shot(campaign, both["b"])
        both["b"].set_title(f"(b) {campaign.fits[0].particle}s, 68 % intervals")
    return figure


def _by_shot(campaign: CampaignFit, axes: Any) -> Any:
    """Draw the temperatures, or else the first parameter, over the shots' names."""
    entries = campaign.fits[0].parameters
    names = [name for name in entries if re.fullmatch(r"T\d", name)] or [*entries][:1]
    shots = [member.name[:12] for member in campaign.runs.members]
    with styled(axes, _SIZE) as ax:
        for name, colour in zip(names, SERIES, strict=False):
            style = {"color": colour, "marker": "o", "label": name}
            _points(ax, list(enumerate(campaign.fits)), name, style)
        places = range(0, len(shots), math.ceil(len(shots) / _MOST_NAMED))
        labels = [_literal(shots[place]) for place in places]
        ax.set_xticks(places, labels, rotation=90 * (sum(map(len, labels)) > _MOST_NAMED))
        unit = entries[names[0]].unit
        ax.set(xlabel="shot", xlim=(-0.5, len(shots) - 0.5), yscale="log")
        ax.set_ylabel(", ".join(names) + f" ({unit})" * bool(unit))
        plain_log(ax.yaxis)
        if ax.containers and (len(names) > 1 or not campaign.valid):
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=6.5, handletextpad=0)
        return ax.figure


def _parameter(campaign: CampaignFit, axes: Any) -> Any:
    """Draw the scan, or else the hottest parameter that is not shared, over the runs."""
    scan, first = campaign.scan, campaign.fits[0]
    usual = [name for name in ("T2", "T1", "N2", "N1") if name in first.parameters]
    name = scan.axes.parameter if scan else min(usual, key=lambda each: each in campaign.shared)
    places = scan.axes.values if scan else range(1, len(campaign.fits) + 1)
    targets = [member.labels.get("target") for member in campaign.runs.members]
    laws = {law.target: law for law in scan.laws} if scan else {}
    logarithmic = bool(scan) and all(x is None or x > 0 for x in places)
    with styled(axes, _SIZE) as ax:
        looks = zip(itertools.cycle(SERIES), itertools.cycle("osD^v"))
        for target, (colour, marker) in zip(dict.fromkeys(targets), looks, strict=False):
            runs = [
                (x, run)
                for x, run, own in zip(places, campaign.fits, targets, strict=True)
                if own == target
            ]
            label = _literal(str(target)) if target else "runs"
            _points(ax, runs, name, {"color": colour, "marker": marker, "label": label})
            if scan and (law := laws.get(None if target is None else str(target))):
                _law(ax, scan, law, colour)
        # Matplotlib before 3.11 finds wrong limits for error bars that are drawn on log axes.
        ax.set(xscale="log" if logarithmic else "linear", yscale="log")
        unit = next((r[name].unit for r in campaign.fits if name in r.estimates), "")
        ax.set_ylabel(re.sub(r"^([TNE])(\d)$", r"$\1_\2$", name) + f" ({unit})" * bool(unit))
        if scan:
            _scan_axes(ax, scan, logarithmic)
        else:
            ax.set_xlabel("run")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        plain_log(ax.yaxis)
        ax.legend(loc="best", fontsize=6.5)
        return ax.figure


def _points(ax: Any, runs: list[Any], name: str, style: dict[str, Any]) -> None:
    """Draw the 68 % intervals. The marks of runs that are not valid are open."""
    for valid in (True, False):
        entries = [(x, r.estimates.get(name)) for x, r in runs if r.valid == valid]
        rows = [
            (x, e.value, e.value - e.low, e.high - e.value)
            for x, e in entries
            if x is not None and e and e.status in ("ok", "fixed")
            if e.low is not None and e.high is not None
        ]
        if rows:
            x, y, *errors = np.transpose(rows)
            own = (
                {}
                if valid
                else {"markerfacecolor": "white", "label": f"{style['label']}, not valid"}
            )
            ax.errorbar(
                x, y, errors, linestyle="", markersize=3.5, elinewidth=0.8, zorder=5, **style | own
            )


def _law(ax: Any, scan: Scan, law: PowerLaw, colour: str) -> None:
    own: Floats = np.array([scan.axes.values[run - 1] for run in law.runs])
    x = np.geomspace(own.min(), own.max(), 50)
    design = np.c_[np.ones(len(x)), np.log(x / law.at)]
    spread = np.sqrt(np.einsum("pi,ij,pj->p", design, law.covariance, design))
    y = law.value.value * (x / law.at) ** law.exponent.value
    value, errors = texts(law.exponent)
    ax.plot(
        x, y, color=colour, linewidth=1, label=f"power law, ${value} \\pm {errors.split()[0][1:]}$"
    )
    ax.fill_between(
        x, y / np.exp(spread), y * np.exp(spread), color=colour, alpha=0.15, linewidth=0
    )


def _scan_axes(ax: Any, scan: Scan, logarithmic: bool) -> None:
    axes, ends = scan.axes, ax.get_xlim()
    title = _literal(axes.label.replace("_", " ") + f" ({axes.unit})" * bool(axes.unit))
    ax.set_xlabel(_TITLES.get(axes.label, title))
    if logarithmic:
        plain_log(ax.xaxis)
    if axes.squared and re.fullmatch(r"T\d", axes.parameter):
        x = np.geomspace(ends[0], ends[1], 100)
        for (name, scaling), dashes in zip(SCALINGS.items(), ("--", "-.", ":"), strict=True):
            label = "Wilks, $\\sqrt{1 + a_0^2}$" if name == "Wilks" else name
            ax.plot(x, scaling(x * axes.squared), dashes, color=GREY, linewidth=0.9, label=label)
        ax.set_xlim(ends)
