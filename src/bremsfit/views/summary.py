"""A fit in words and tables, for the terminal, the report and the live page."""

import math
from collections.abc import Mapping
from typing import Any

from bremsfit.files.text_tables import aligned
from bremsfit.inference.budget import CURES
from bremsfit.inference.estimate import Estimate, short, texts
from bremsfit.inference.result import FitResult, estimates_of


def summary(result: FitResult) -> str:
    """Return all that the terminal shows."""
    blocks = [
        heading(result),
        aligned(band_rows(result), "<><<"),
        aligned(correlation_rows(result)),
    ]
    blocks += ["\n".join(band_remarks(result))]
    blocks += [aligned(result_rows(result), "<><<"), aligned(budget_rows(result))]
    blocks += ["\n".join(remarks(result)), _assumptions(result)]
    blocks += ["\n".join(f"WARNING: {w}" for w in result.warnings)]
    return "\n\n".join(filter(None, blocks))


def _assumptions(result: FitResult) -> str:
    rows = assumption_rows(result)[1:]
    lines = (
        f"- If {what}: {shifts}.\n  To rule it out, {remedy}." for what, shifts, remedy in rows
    )
    title = "Assumed, since the data would not show it, and what each would do to these numbers:"
    return "\n".join([title, *lines]) if rows else ""


def result_rows(result: FitResult) -> list[list[str]]:
    """Return the table of results, with a header row."""
    entries = estimates_of(result).items()
    return [
        ["", "value", "68 % interval", "unit"],
        *([n, *texts(e), e.unit] for n, e in entries),
    ]


def _band_name(band: dict[str, Any]) -> str:
    return f"{band['low_keV']:g} to {band['high_keV']:g}"


def band_rows(result: FitResult) -> list[list[str]]:
    """Return the table of a free fit's bands, with a header row."""
    rows = []
    for band in result.details.get("spectrum", []):
        cells = texts(Estimate(band["value"], band["low"], band["high"], "", status="one-sided"))
        ends = "open" if band["high95"] is None else short(band["high95"])
        if band["upper_limit"]:
            rows.append([_band_name(band), short(band["value"]), "(a limit)", f"under {ends}"])
        else:
            rows.append([_band_name(band), *cells, f"{short(band['low95'])} to {ends}"])
    unit = result["N1"].unit if rows else ""
    return [["band, keV", unit, "68 % interval", "95 % interval"], *rows] if rows else []


def correlation_rows(result: FitResult) -> list[list[str]]:
    """Return the correlations of a free fit's bands, with a header row."""
    if not (bands := result.details.get("spectrum")):
        return []
    pairs = zip(bands, result.details["spectrum_correlations"], strict=True)
    rows = [[_band_name(band), *(f"{value:+.2f}" for value in row)] for band, row in pairs]
    return [["correlation", *(f"{band['low_keV']:g}" for band in bands)], *rows]


def band_remarks(result: FitResult) -> list[str]:
    """Say what a free fit assumes."""
    if not (template := result.details.get("template")):
        return []
    return [
        f"Within a band the spectrum starts from the {template['model']} fit below (p = "
        f"{template['p_value']:.2g}).",
        "It may bend smoothly away from that, by a factor of "
        f"{math.exp(template['roughness']):.1f} as one sigma; the intervals include this.",
    ]


def budget_rows(result: FitResult) -> list[list[str]]:
    """Return the budget in per cent, with a header row."""
    return budget_rows_of(result.parameters)


def budget_rows_of(entries: Mapping[str, Estimate]) -> list[list[str]]:
    """Return the budget of some estimates in per cent, with a header row."""
    shown = {n: e for n, e in entries.items() if e.status == "ok" and e.budget and e.value}
    if not shown:
        return []
    lines = next(iter(shown.values())).budget
    rows = [
        [line, *(f"{100 * e.budget.get(line, 0) / abs(e.value):.1f}" for e in shown.values())]
        for line in lines
    ]
    return [["error budget, %", *shown], *rows]


def assumption_rows(result: FitResult) -> list[list[str]]:
    """Return the open assumptions that would move a parameter by more than its stated error."""
    rows = []
    for entry in result.assumptions.values():
        large = {n: s for n, s in entry["shifts"].items() if exceeds(result[n], s)}
        if large and not entry["settled"]:
            shifts = ", ".join(f"{name} {100 * shift:+.0f} %" for name, shift in large.items())
            rows.append([entry["what"], shifts, entry["remedy"]])
    return (
        [["The data would not show if", "the fit is then off by", "to rule it out"], *rows]
        if rows
        else []
    )


def exceeds(entry: Estimate, shift: float) -> bool:
    """Whether the truth behind a shifted value lies outside its interval."""
    if entry.low is None or entry.high is None:
        return False
    return not entry.low <= entry.value / max(1 + shift, 1e-300) <= entry.high


def leading_errors(entries: Mapping[str, Estimate], cures: Mapping[str, str] = CURES) -> list[str]:
    """Say which line leads each parameter's budget, and what makes it smaller."""
    leading: dict[str, list[str]] = {}
    for name, entry in entries.items():
        if entry.status == "ok" and entry.budget:
            leading.setdefault(max(entry.budget, key=entry.budget.__getitem__), []).append(name)
    return [
        f"The {line} error leads for {', '.join(names)}: it shrinks with {cures[line]}."
        for line, names in leading.items()
    ]


def remarks(result: FitResult, *, comparison: bool = True) -> list[str]:
    """Say what leads the budget, and what the tests of the model found."""
    cures = CURES | ({"counting": "a longer measurement"} if "steady" in result.details else {})
    command = result.details.get("longer_simulation")
    if command and not any(command in warning for warning in result.warnings):
        cures["response"] += f", with {command}"
    leading = leading_errors(result.parameters, cures)
    found = list(leading)
    by_quantity: dict[str, list[str]] = {}
    for name, entry in result.parameters.items():
        if entry.status == "ok" and entry.setup_quantity:
            by_quantity.setdefault(entry.setup_quantity, []).append(name)
    for quantity, names in by_quantity.items():
        found.append(f"In the setup, {quantity} matters most for {', '.join(names)}.")
    if energy := result.details.get("mean_laser_energy"):
        found.append(f"The values hold at the mean laser energy, {energy:.4g}.")
    if leading and (left_out := result.details.get("not_in_budget")):
        found.append(f"Not given, and so not in the budget: {', '.join(left_out)}.")
    for test in result.details.get("comparison", []) if comparison else []:
        found.append(
            f"A {'second' if test['components'] == 2 else 'third'} component is "
            f"{'needed' if test['needed'] else 'not needed'}: it lowers the deviance by "
            f"{test['deviance_gain']:.1f}, p = {test['p_value']:.2g}."
        )
    if check := result.details.get("closing_check"):
        found.append(
            f"Closing check against the data with pile-up reversed: chi-squared "
            f"{check['chi_squared']:.1f} in {check['bins']} bins."
        )
    return found


def heading(result: FitResult) -> str:
    """Say in a line what was fitted, and how well."""
    if steady := result.details.get("steady"):
        return (
            f"{result.method} fit, {result.model}: a steady source, {steady['counts']:.0f} counts "
            f"above threshold in {steady['live_time']:.4g} s, p = {result.p_value:.2g}"
        )
    return (
        f"{result.method} fit, {result.model}: {result.shots} shots, "
        f"{100 * result.counted_fraction:.1f} % counted, "
        f"mu = {result.mu:.3g}, p = {result.p_value:.2g}"
    )
