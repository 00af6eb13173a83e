"""A campaign in words and tables, for the terminal, the report and a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping

import numpy as np

from bremsfit.campaign.labels import Label
from bremsfit.campaign.result import CampaignResult, record_of
from bremsfit.files.text_tables import aligned
from bremsfit.inference.estimate import Estimate, texts
from bremsfit.views.summary import budget_rows_of, exceeds, leading_errors


def heading(result: CampaignResult) -> str:
    """Say in a line what was fitted."""
    count, shots = len(result.runs), sum(run.shots for run in result.runs)
    shared = (
        f"sharing {', '.join(result.shared)}" if result.shared else "each with its own parameters"
    )
    return f"{count} run{'s' * (count > 1)}{f', {shots} shots' * bool(shots)}, {shared}"


def summary(result: CampaignResult) -> str:
    """Return all that the terminal shows."""
    blocks = [
        heading(result),
        aligned(shared_rows(result), "<><<"),
        aligned(budget_rows_of(result.shared)),
    ]
    blocks += [aligned(run_rows(result), "><"), "\n".join(remarks(result))]
    blocks += ["\n".join(f"WARNING: {warning}" for warning in result.warnings)]
    return "\n\n".join(filter(None, blocks))


def shared_rows(result: CampaignResult) -> list[list[str]]:
    """Return the table of the shared parameters, with a header row."""
    rows = [[name, *texts(entry), entry.unit] for name, entry in result.shared.items()]
    return [["shared", "value", "68 % interval", "unit"], *rows] if rows else []


def _units(result: CampaignResult) -> dict[str, str]:
    return {name: entry.unit for run in result.runs for name, entry in run.parameters.items()}


def _titled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _shown(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:.4g}"


def run_rows(result: CampaignResult) -> list[list[str]]:
    """Return a row for each run, with the labels that vary and the parameters of its own."""
    record = record_of(result)
    varying = [name for name in record.units if len({own.get(name) for own in record.labels}) > 1]
    units = {name: unit for name, unit in _units(result).items() if name not in result.shared}
    titles = [_titled(name, record.units[name]) for name in varying]
    titles += [_titled(name, unit.replace("electrons/", "per ")) for name, unit in units.items()]
    rows = [["", "run", *titles, "mu", "p"]]
    for number, (run, name, labels) in enumerate(
        zip(result.runs, record.names, record.labels, strict=True), 1
    ):
        cells = [_shown(labels.get(key, "")) for key in varying]
        cells += [" ".join(texts(run[key])) if key in run.parameters else "" for key in units]
        rows.append([str(number), name, *cells, f"{run.mu:.3g}", f"{run.p_value:.2g}"])
    return rows


def remarks(result: CampaignResult) -> list[str]:
    """Say what leads the budget, how the runs agree, the power laws, and what is assumed."""
    found, scan = leading_errors(result.shared), record_of(result).scan
    if test := result.agreement:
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
    return found + _assumed(result)


def _assumed(result: CampaignResult) -> list[str]:
    """Say what faults that the data cannot show would do to the shared or scanned parameters."""
    scan = record_of(result).scan
    names, found = [*result.shared, *([scan.axes.parameter] if scan else [])], []
    for key in dict.fromkeys(key for run in result.runs for key in run.assumptions):
        runs = [r for r in result.runs if not r.assumptions.get(key, {"settled": True})["settled"]]
        parts = []
        for name in names or _units(result):
            pairs = [
                (r[name], shifts[name])
                for r in runs
                if name in (shifts := r.assumptions[key]["shifts"])
            ]
            if any(exceeds(*pair) for pair in pairs):
                ends = np.quantile([shift for _, shift in pairs], [0, 1])
                parts.append(
                    f"{name} {' to '.join(dict.fromkeys(f'{100 * e:+.0f}' for e in ends))} %"
                )
        if parts:
            entry = runs[0].assumptions[key]
            found.append(f"Assumed: if {entry['what']}, the runs are off by {', '.join(parts)}.")
    return found


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a user's text for a formula."""
    return f"'{cell}" if re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _cells(entry: Estimate | None) -> list[object]:
    if entry is None or entry.status in ("not needed", "runaway"):
        return ["", "", "", entry.status if entry else ""]
    return [entry.value, entry.low, entry.high, entry.status]


def as_csv(result: CampaignResult) -> str:
    """Return a row for each run, with its labels, and each parameter with its 68 % interval."""
    record, text = record_of(result), io.StringIO()
    units = _units(result) | {name: entry.unit for name, entry in result.shared.items()}
    header = [
        "run",
        *(_titled(name, unit) for name, unit in record.units.items()),
        "shots",
        "mu",
        "p_value",
    ]
    for name, unit in units.items():
        header += [*(_titled(name + end, unit) for end in ("", "_low", "_high")), f"{name}_status"]
    rows: list[list[object]] = [[*header, "valid", "warnings"]]
    for run, name, labels in zip(result.runs, record.names, record.labels, strict=True):
        entries: Mapping[str, Estimate] = {**run.parameters, **result.shared}
        row: list[object] = [name, *map(labels.get, record.units), run.shots, run.mu, run.p_value]
        row += [cell for key in units for cell in _cells(entries.get(key))]
        rows.append([*row, run.valid, " | ".join(run.warnings)])
    safe = ([_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()
