"""A campaign in words and tables, for the terminal, the report and a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Mapping

import numpy as np

from bremsfit.analysis.campaign.labels import Label
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.files.text_tables import aligned
from bremsfit.modeling.estimate import Estimate, texts
from bremsfit.views.summary import budget_rows, exceeds, leading_errors, not_in_budget


def heading(campaign: CampaignFit) -> str:
    """Say in a line what was fitted."""
    if campaign.runs.noun == "shot":
        first = campaign.fits[0]
        return f"shots of a stack, each with its own {first.model} fit of {first.particle}s"
    count, shots = len(campaign.fits), sum(run.details.get("shots", 0) for run in campaign.fits)
    shared = (
        f"sharing {', '.join(campaign.runs.shared)}" + " within each shot" * campaign.runs.by_shot
        if campaign.runs.shared
        else "each with its own parameters"
    )
    return f"{count} run{'s' * (count > 1)}{f', {shots} shots' * bool(shots)}, {shared}"


def summary(campaign: CampaignFit) -> str:
    """Return all that the terminal shows."""
    blocks = [
        heading(campaign),
        aligned(shared_rows(campaign), "<><<"),
        aligned(budget_rows(campaign.shared)),
    ]
    blocks += [aligned(run_rows(campaign), "><"), "\n".join(remarks(campaign))]
    blocks += ["\n".join(f"WARNING: {warning}" for warning in campaign.notices)]
    return "\n\n".join(filter(None, blocks))


def shared_rows(campaign: CampaignFit) -> list[list[str]]:
    """Return the table of the shared parameters, with a header row."""
    rows = [[name, *texts(entry), entry.unit] for name, entry in campaign.shared.items()]
    return [["shared", "value", "68 % interval", "unit"], *rows] if rows else []


def _units(campaign: CampaignFit) -> dict[str, str]:
    """Return the unit of each parameter, and of each number of photons per sr."""
    return {
        name: entry.unit
        for fit in campaign.fits
        for name, entry in fit.estimates.items()
        if name in fit.parameters or name.removesuffix("_per_sr") in fit.parameters
    }


def _titled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _shown(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:.4g}"


def run_rows(campaign: CampaignFit) -> list[list[str]]:
    """Return a row for each run, with the labels that vary and the parameters of its own."""
    members, labelled = campaign.runs.members, campaign.runs.units
    varying = [name for name in labelled if len({m.labels.get(name) for m in members}) > 1]
    units = {name: unit for name, unit in _units(campaign).items() if name not in campaign.shared}
    titles = [_titled(name, labelled[name]) for name in varying]
    titles += [_titled(name, unit.replace("electrons/", "per ")) for name, unit in units.items()]
    rates = ["mu"] * any("mu" in fit.details for fit in campaign.fits)
    rows = [["", campaign.runs.noun, *titles, *rates, "p"]]
    for member, fit in zip(members, campaign.fits, strict=True):
        cells = [_shown(member.labels.get(key, "")) for key in varying]
        cells += [" ".join(texts(fit[key])) if key in fit.estimates else "" for key in units]
        cells += [f"{fit.details[key]:.3g}" if key in fit.details else "" for key in rates]
        tested = "-" if math.isnan(fit.p_value) else f"{fit.p_value:.2g}"
        rows.append([str(member.number), member.name, *cells, tested])
    if (
        campaign.runs.noun == "shot"
    ):  # A shot's name tells it apart, and some may be unfit to quote.
        verdicts = ["valid", *("yes" if fit.valid else "NO" for fit in campaign.fits)]
        return [[*row[1:], verdict] for row, verdict in zip(rows, verdicts, strict=True)]
    return rows


def remarks(campaign: CampaignFit) -> list[str]:
    """Say what leads the budget, how the runs agree, the power laws, and what is assumed."""
    found, scan = leading_errors(campaign.shared, campaign.fits[0].dataset), campaign.scan
    if test := campaign.agreement:
        found.append(
            f"Agreement of the runs on what they share: chi-squared {test['chi_squared']:.1f} for "
            f"{test['degrees_of_freedom']} degrees of freedom, p = {test['p_value']:.2g}."
        )
    for law in scan.laws if scan else ():
        assert scan
        fit = "" if law.p_value is None else f", p = {law.p_value:.2g}"
        lines = ", ".join(f"{k} {v:.2g}" for k, v in law.exponent.budget.items() if v >= 5e-4)
        found.append(
            f"Power law of {scan.axes.parameter} in the {scan.axes.label.replace('_', ' ')}"
            f"{f' ({law.target})' if law.target else ''}: exponent {law.exponent}, and {law.value} "
            f"at {' '.join([f'{law.at:g}', scan.axes.unit]).strip()}{fit}."
        )
        found.append(f"The exponent's errors: {lines or 'none'}. The labels are taken as exact.")
    if campaign.runs.noun == "shot":
        found += [line for fit in campaign.fits for line in not_in_budget(fit)][:1]
        found.append("For one shot's error budget and residuals, fit it alone with --shot NAME.")
    return found + _assumed(campaign)


def _assumed(campaign: CampaignFit) -> list[str]:
    """Say what faults that the data cannot show would do to the shared or scanned parameters."""
    scan = campaign.scan
    names, found = [*campaign.shared, *([scan.axes.parameter] if scan else [])], []
    for key in dict.fromkeys(key for run in campaign.fits for key in run.details["assumptions"]):
        runs = [
            r
            for r in campaign.fits
            if not r.details["assumptions"].get(key, {"settled": True})["settled"]
        ]
        parts = []
        for name in names or _units(campaign):
            pairs = [
                (r[name], shifts[name])
                for r in runs
                if name in (shifts := r.details["assumptions"][key]["shifts"])
            ]
            if any(exceeds(*pair) for pair in pairs):
                ends = np.quantile([shift for _, shift in pairs], [0, 1])
                parts.append(
                    f"{name} {' to '.join(dict.fromkeys(f'{100 * e:+.0f}' for e in ends))} %"
                )
        if parts:
            entry = runs[0].details["assumptions"][key]
            found.append(
                f"Assumed: if {entry['what']}, the {campaign.runs.noun}s are off by "
                f"{', '.join(parts)}."
            )
    return found


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a user's text for a formula."""
    return f"'{cell}" if re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _cells(entry: Estimate | None) -> list[object]:
    if entry is None or entry.status in ("not needed", "runaway"):
        return ["", "", "", entry.status if entry else ""]
    return [entry.value, entry.low, entry.high, entry.status]


def as_csv(campaign: CampaignFit) -> str:
    """Return a row for each run, with its labels, and each parameter with its 68 % interval."""
    labelled, text = campaign.runs.units, io.StringIO()
    units = _units(campaign) | {name: entry.unit for name, entry in campaign.shared.items()}
    header = [
        "run",
        *(_titled(name, unit) for name, unit in labelled.items()),
        "shots",
        "mu",
        "p_value",
    ]
    for name, unit in units.items():
        header += [*(_titled(name + end, unit) for end in ("", "_low", "_high")), f"{name}_status"]
    rows: list[list[object]] = [[*header, "valid", "warnings"]]
    for member, run in zip(campaign.runs.members, campaign.fits, strict=True):
        entries: Mapping[str, Estimate] = {**run.estimates, **campaign.shared}
        row: list[object] = [member.name, *map(member.labels.get, labelled)]
        row += [run.details.get("shots", 0), run.details.get("mu"), run.p_value]
        row += [cell for key in units for cell in _cells(entries.get(key))]
        rows.append([*row, run.valid, " | ".join(run.notices)])
    safe = ([_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()
