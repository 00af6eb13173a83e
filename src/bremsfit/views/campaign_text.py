"""A campaign in words and tables, for the terminal and the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bremsfit.analysis.campaign.labels import Label
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.files.text_tables import aligned
from bremsfit.modeling.estimate import Estimate, texts
from bremsfit.views.summary import budget_rows, exceeds, leading_errors, not_in_budget
from bremsfit.views.wording import listed, off_by


@dataclass(frozen=True)
class Column:
    """A column of the runs' table. A `label` is named by the user, and `words` are no numbers."""

    name: str
    unit: str
    cells: Sequence[str | Estimate]
    label: bool = False
    words: bool = False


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
    blocks += [aligned(_run_rows(campaign), "><"), "\n".join(remarks(campaign))]
    blocks += ["\n".join(f"WARNING: {warning}" for warning in campaign.notices)]
    return "\n\n".join(filter(None, blocks))


def shared_rows(campaign: CampaignFit) -> list[list[str]]:
    """Return the table of the shared parameters, with a header row."""
    rows = [[name, *texts(entry), entry.unit] for name, entry in campaign.shared.items()]
    return [["shared", "value", "68 % interval", "unit"], *rows] if rows else []


def units(campaign: CampaignFit) -> dict[str, str]:
    """Return the unit of each parameter, and of each number of photons per sr."""
    return {
        name: entry.unit
        for fit in campaign.fits
        for name, entry in fit.estimates.items()
        if name in fit.parameters or name.removesuffix("_per_sr") in fit.parameters
    }


def titled(name: str, unit: str | None) -> str:
    """Return a heading with its unit, if it has one."""
    return f"{name} ({unit})" if unit else name


def _shown(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:.7g}"


def run_columns(campaign: CampaignFit) -> list[Column]:
    """Return the runs' names, the labels that vary, their own parameters, and their verdicts."""
    members, fits, noun = campaign.runs.members, campaign.fits, campaign.runs.noun
    found = [Column("", "", [str(member.number) for member in members])] * (noun == "run")
    found.append(Column(noun, "", [member.name for member in members], words=True))
    for name, unit in campaign.runs.units.items():
        if len({member.labels.get(name) for member in members}) > 1:
            cells = [_shown(member.labels.get(name, "")) for member in members]
            found.append(Column(name, unit or "", cells, label=True, words=unit is None))
    for name, unit in units(campaign).items():
        if name not in campaign.shared:
            entries = [fit.estimates.get(name, "") for fit in fits]
            found.append(Column(name, unit.replace("electrons/", "per "), entries))
    rates = [f"{fit.details['mu']:.3g}" if "mu" in fit.details else "" for fit in fits]
    found += [Column("mu", "", rates)] * any(rates)
    tests = ["-" if math.isnan(fit.p_value) else f"{fit.p_value:.2g}" for fit in fits]
    verdicts = Column("valid", "", ["yes" if fit.valid else "NO" for fit in fits])
    return [
        *found,
        Column("p", "", tests),
        *[verdicts] * (noun == "shot" or "NO" in verdicts.cells),
    ]


def _run_rows(campaign: CampaignFit) -> list[list[str]]:
    columns = (
        [
            titled(c.name, c.unit),
            *(e if isinstance(e, str) else " ".join(texts(e)) for e in c.cells),
        ]
        for c in run_columns(campaign)
    )
    return [list(row) for row in zip(*columns, strict=True)]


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
    names = [*campaign.shared, *([campaign.scan.axes.parameter] if campaign.scan else [])]
    found = []
    for key in dict.fromkeys(key for run in campaign.fits for key in run.details["assumptions"]):
        entries = ((run, run.details["assumptions"].get(key)) for run in campaign.fits)
        doubted = [(run, entry) for run, entry in entries if entry and not entry["settled"]]
        parts = []
        for name in names or units(campaign):
            shifts = [
                shift
                for run, entry in doubted
                if (shift := entry["shifts"].get(name)) and exceeds(run[name], shift)
            ]
            if shifts:
                some = f" in {len(shifts)} of the {campaign.runs.noun}s"
                every = name in campaign.shared or len(shifts) == len(campaign.fits)
                parts.append(f"{name} is off by {_spread(shifts)}{some * (not every)}")
        if parts:
            found.append(f"Assumed: if {doubted[0][1]['what']}, then {listed(parts)}.")
    return found


def _spread(shifts: list[float]) -> str:
    """Word the largest of some errors."""
    worst = off_by(max(shifts, key=lambda shift: abs(math.log(max(1 + shift, 1e-300)))))
    return "up to " * (len(set(map(off_by, shifts))) > 1) + worst
