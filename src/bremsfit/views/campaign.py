"""The figure of a campaign: a parameter over the runs, their spectra, and their data."""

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
from bremsfit.files.figures import GREY, colours, plain_log, rows, styled
from bremsfit.modeling.estimate import texts
from bremsfit.views.campaign_runs import (
    MOST_APART,
    MOST_NAMED,
    draw_runs,
    height,
    palette_of,
    shortened,
    shot_names,
)
from bremsfit.views.campaign_text import titled

_TITLES = {"intensity": "intensity (W/cm$^2$)", IRRADIANCE: "$I\\lambda^2$ (W $\\mu$m$^2$/cm$^2$)"}


def draw_campaign(campaign: CampaignFit, axes: Any) -> Any:
    """Draw the whole figure. The user's own axes get its first panel alone."""
    name, drawn = _own_parameter(campaign), [_spectra]
    if name:
        drawn.insert(0, _by_shot if campaign.runs.noun == "shot" else _parameter)
    if axes is not None:
        with styled(axes):
            drawn[0](campaign, axes)
        return axes.figure
    with rows(7.2, [3.0, height(campaign)]) as (figure, (above, below)):
        for draw, ax in zip(drawn, above.subplots(1, len(drawn), squeeze=False)[0], strict=True):
            draw(campaign, ax)
        draw_runs(below, campaign)
    return figure


def _own_parameter(campaign: CampaignFit) -> str | None:
    """Return the scanned parameter, or else the hottest that is neither shared nor fixed."""
    if campaign.scan:
        return campaign.scan.axes.parameter
    fitted = (n for fit in campaign.fits for n, e in fit.parameters.items() if e.status != "fixed")
    own = [name for name in dict.fromkeys(fitted) if name not in campaign.shared]
    return next((name for name in ("T2", "T1", "N2", "N1", *own) if name in own), None)


def _legend(ax: Any, columns: int = 2) -> None:
    """Put the legend above the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        close = {"borderaxespad": 0.2, "columnspacing": 1, "handletextpad": 0.4}
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=7, **close)


def _spectra(campaign: CampaignFit, ax: Any) -> None:
    """Draw each run's fitted spectrum, or the one that they all share."""
    fits, noun = (
        campaign.fits if _own_parameter(campaign) else campaign.fits[:1],
        campaign.runs.noun,
    )
    palette, spectra = palette_of(len(fits)), [fit.spectrum_curves() for fit in fits]
    names = shot_names(campaign, 8) if noun == "shot" else [*map(str, range(1, len(fits) + 1))]
    looks = [(colour, dashes) for dashes in ("-", "--") for colour in colours.series]
    for run, curves in enumerate(spectra):
        energies = curves.energies / 1000
        if len(fits) > MOST_APART:
            ax.plot(energies, curves.total, color=palette.to_rgba(run + 1), linewidth=0.6)
            continue
        (colour, dashes), name = looks[run], f"{noun} {names[run]}"
        if len(fits) == 1:
            colour, name = colours.accent, "all runs, with the 68 % band"
            for (number, values), own in zip(
                curves.components.items(), colours.series, strict=False
            ):
                ax.plot(energies, values, ":", color=own, label=f"component {number}")
        ax.plot(energies, curves.total, dashes, color=colour, label=name)
        ax.fill_between(energies, *curves.band, color=colour, alpha=0.15, linewidth=0)
    shown = np.concatenate([curves.total for curves in spectra])
    particles = " or ".join(dict.fromkeys(fit.particle for fit in fits))
    periods = " or ".join(dict.fromkeys(fit.period for fit in fits))
    ax.set(yscale="log", ylim=(max(shown.min() / 3, 1e-9 * shown.max()), 3 * shown.max()), xlim=0)
    ax.set(xlabel=f"{particles} energy (MeV)", ylabel=f"{particles}s per keV and {periods}")
    if len(fits) > MOST_APART:
        ax.figure.colorbar(
            palette, ax=ax, label=f"{noun}, in order", ticks=MaxNLocator(integer=True)
        )
    _legend(ax, 3)


def _by_shot(campaign: CampaignFit, ax: Any) -> None:
    """Draw the temperatures, or else the first parameter, over the shots' names."""
    entries = campaign.fits[0].parameters
    names = [name for name in entries if re.fullmatch(r"T\d", name)] or [*entries][:1]
    shots = shot_names(campaign, 12)
    for name, colour in zip(names, colours.series, strict=False):
        style = {"color": colour, "marker": "o", "label": name}
        _points(ax, list(enumerate(campaign.fits)), name, style)
    places = range(0, len(shots), math.ceil(len(shots) / MOST_NAMED))
    labels = [shots[place] for place in places]
    ax.set_xticks(places, labels, rotation=90 * (sum(map(len, labels)) > MOST_NAMED))
    ax.set(xlabel="shot", xlim=(-0.5, len(shots) - 0.5), yscale="log")
    ax.set_ylabel(titled(", ".join(names), entries[names[0]].unit))
    plain_log(ax.yaxis)
    _legend(ax)


def _parameter(campaign: CampaignFit, ax: Any) -> None:
    """Draw the scan, or else a parameter that is not shared, over the runs."""
    scan, name = campaign.scan, _own_parameter(campaign) or ""
    places = scan.axes.values if scan else range(1, len(campaign.fits) + 1)
    targets = [member.labels.get("target") for member in campaign.runs.members]
    laws = {law.target: law for law in scan.laws} if scan else {}
    logarithmic = bool(scan) and all(x is None or x > 0 for x in places)
    looks = zip(itertools.cycle(colours.series), itertools.cycle("osD^v"))
    for target, (colour, marker) in zip(dict.fromkeys(targets), looks, strict=False):
        runs = [
            (x, run)
            for x, run, own in zip(places, campaign.fits, targets, strict=True)
            if own == target
        ]
        label = shortened(str(target), 20).lstrip("_") if target else "runs"
        _points(ax, runs, name, {"color": colour, "marker": marker, "label": label})
        if scan and (law := laws.get(None if target is None else str(target))):
            _law(ax, scan, law, colour)
    # Matplotlib before 3.11 finds wrong limits for error bars that are drawn on log axes.
    ax.set(xscale="log" if logarithmic else "linear", yscale="log")
    unit = next((r[name].unit for r in campaign.fits if name in r.estimates), "")
    ax.set_ylabel(titled(re.sub(r"^([TNE])(\d)$", r"$\1_\2$", name), unit))
    if scan:
        _scan_axes(ax, scan, logarithmic)
    else:
        ax.set_xlabel("run")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_log(ax.yaxis)
    _legend(ax)


def _points(ax: Any, runs: list[Any], name: str, style: dict[str, Any]) -> None:
    """Draw the 68 % intervals. The marks of runs that are not valid are open."""
    for valid in (True, False):
        entries = [(x, r.estimates.get(name)) for x, r in runs if r.valid == valid]
        points = [
            (x, e.value, e.value - e.low, e.high - e.value)
            for x, e in entries
            if x is not None and e and e.status in ("ok", "fixed")
            if e.low is not None and e.high is not None
        ]
        if points:
            x, y, *errors = np.transpose(points)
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
    title = shortened(titled(axes.label.replace("_", " "), axes.unit), 40)
    ax.set_xlabel(_TITLES.get(axes.label, title))
    if logarithmic:
        plain_log(ax.xaxis)
        if ends[1] < 4 * ends[0]:  # Powers of ten make wide labels.
            ax.xaxis.set_major_locator(MaxNLocator(3))
    if axes.squared and re.fullmatch(r"T\d", axes.parameter):
        x = np.geomspace(ends[0], ends[1], 100)
        for (name, scaling), dashes in zip(SCALINGS.items(), ("--", "-.", ":"), strict=True):
            label = "Wilks, $\\sqrt{1 + a_0^2}$" if name == "Wilks" else name
            ax.plot(x, scaling(x * axes.squared), dashes, color=GREY, linewidth=0.9, label=label)
        ax.set_xlim(ends)
