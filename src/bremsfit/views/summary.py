"""A fit in words and tables, for the terminal, the report and the live page."""

import math
from collections.abc import Mapping
from typing import Any

from bremsfit.analysis.fit import Fit
from bremsfit.datasets.dataset import Dataset
from bremsfit.files.text_tables import aligned
from bremsfit.modeling.estimate import Estimate, short, texts
from bremsfit.notices import codes
from bremsfit.views.response import origin_table
from bremsfit.views.wording import off_by

# What makes each line of the budget smaller. A dataset names the cure of its own error.
_CURES = {
    "response": "a longer simulation",
    "discretisation": "more nodes in the response",
    "truncation": "more nodes beyond the ends of the response's grid",
    "calibration": "a better calibration",
    "sensitivity": "a calibration of each channel",
    "resolution": "a better measurement of the resolution",
    "method": "the forward method",
    "afterglow": "more shots",
    "background": "a longer background run",
    "half_angle": "more shots, or detectors farther apart",
    "setup": "better knowledge of the setup",
}


def summary(fit: Fit) -> str:
    """Return all that the terminal shows."""
    blocks = [
        heading(fit),
        aligned(band_rows(fit), "<><<"),
        aligned(correlation_rows(fit)),
    ]
    blocks += ["\n".join(band_remarks(fit))]
    blocks += [aligned(result_rows(fit), "<><<"), aligned(budget_rows(fit.parameters))]
    blocks += [aligned(budget_rows(fast_estimates(fit)))]
    blocks += [aligned(channel_rows(fit), ">>><")]
    blocks += [aligned(photon_rows(fit), "<><"), "\n".join(photon_remarks(fit))]
    blocks += ["\n".join(remarks(fit)), _assumptions(fit)]
    blocks += ["\n".join(f"WARNING: {w}" for w in fit.notices)]
    return "\n\n".join(filter(None, blocks))


def _assumptions(fit: Fit) -> str:
    rows = assumption_rows(fit)[1:]
    lines = (
        f"- If {what}: {shifts}.\n  To rule it out, {remedy}." for what, shifts, remedy in rows
    )
    title = (
        "Assumed to be absent: the data would not show these faults. Each would shift the fitted "
        "numbers as follows."
    )
    return "\n".join([title, *lines]) if rows else ""


def fast_estimates(fit: Fit) -> dict[str, Estimate]:
    """Return the totals above the user's energy, if one was given."""
    return {n: e for n, e in fit.derived.items() if n in ("N_above", "energy_above", "efficiency")}


def _what_is_seen(fit: Fit) -> list[str]:
    """Say which particles the data constrain, and how the slope method's windows lie."""
    if windows := fit.details.get("windows"):
        return [
            f"T{c}' is turned into T{c} by the curve T'(T) for {low:.5g} to {high:.5g} keV."
            for c, (low, high) in enumerate(windows, 1)
        ]
    if not (seen := fit.details.get("seen")) or "template" in fit.details:
        return []
    found = [
        f"The data constrain the {fit.particle}s from {seen['low_keV']:g} to {seen['high_keV']:g} "
        f"keV. These carry {100 * seen['energy_share']:.0f} % of `energy`; the rest follows from "
        "the model's shape."
    ]
    if "above_keV" in seen:
        return [*found, f"The numbers named `_above` are for {seen['above_keV']:g} keV and above."]
    return [
        *found,
        f"For the {fit.particle}s above an energy, and their energy in joules, give --above.",
    ]


def result_rows(fit: Fit) -> list[list[str]]:
    """Return the table of results, with a header row."""
    entries = fit.estimates.items()
    return [
        ["", "value", "68 % interval", "unit"],
        *([n, *texts(e), e.unit] for n, e in entries),
    ]


def interval_rows(entries: Mapping[str, Estimate]) -> list[list[str]]:
    """Return a table of values with both intervals. The units come early, to stay in sight."""
    rows = [["", "unit", "value", "68 % interval", "95 % interval"]]
    for name, entry in entries.items():
        value, errors = texts(entry)
        ends = ("open" if end is None else short(end) for end in (entry.low95, entry.high95))
        wide = "" if entry.status in ("fixed", "not needed") else " to ".join(ends)
        unit = entry.unit.replace("/", "/\N{ZERO WIDTH SPACE}")
        rows.append([name, unit, value, errors.replace(" -", " \N{MINUS SIGN}"), wide])
    return rows if entries else []


def channel_rows(fit: Fit) -> list[list[str]]:
    """Return a stack's signals beside their fit, with a header row."""
    rows = [
        [
            str(each["channel"]),
            "over " * each["lower_limit"] + f"{each['signal']:.4g}",
            f"{each['expected']:.4g}",
            each["unit"],
            f"{min(100 * (each['signal'] / each['expected'] - 1), 99_999):+.1f}"
            * bool(each["residual"] or not each["lower_limit"]),
            f"{each['residual']:+.1f}",
        ]
        for each in fit.details.get("channels", [])
    ]
    return [["channel", "signal", "fit", "unit", "residual, %", "in sigma"], *rows] if rows else []


def photon_rows(fit: Fit) -> list[list[str]]:
    """Return the photons per sr in bands, with a header row."""
    rows = [
        [
            _band_name(band),
            *texts(Estimate(band["value"], band["low"], band["high"], "", status="open")),
        ]
        for band in fit.details.get("photons", [])
    ]
    unit = f"photons/sr/{fit.dataset.spectrum.acceptance.per}"
    return [["band, keV", unit, "68 % interval"], *rows] if rows else []


def photon_remarks(fit: Fit) -> list[str]:
    """Say which photons the bands hold, and what they rest on."""
    if "photons" not in fit.details:
        return []
    model = fit.details.get("template", {}).get("model", fit.model)
    which = (
        "are the source's own"
        if fit.dataset.solid_angle
        else "leave the target along the line of sight"
    )
    return [
        f"These photons {which}, before any filter. They follow from the {model} fit.",
        "Where filters stop the softer photons of a band, their number is extrapolated.",
    ]


def origin_rows(fit: Fit) -> list[list[str]]:
    """Return where the counts come from, with a header row."""
    return origin_table({"%": fit.details.get("origins", {})})


def comparison_rows(fit: Fit) -> list[list[str]]:
    """Return the tests of a second and a third component, with a header row."""
    rows = [
        [
            ("second", "third")[test["components"] - 2],
            f"{test['deviance_gain']:.1f}",
            f"{test['p_value']:.2g}",
            "needed" if test["needed"] else "not needed",
        ]
        for test in fit.details.get("comparison", [])
    ]
    return [["component", "deviance gained", "p, by simulation", "verdict"], *rows] if rows else []


def _band_name(band: dict[str, Any]) -> str:
    return f"{band['low_keV']:g} to {band['high_keV']:g}"


def band_rows(fit: Fit) -> list[list[str]]:
    """Return the table of a free fit's bands, with a header row."""
    rows = []
    for band in fit.details.get("spectrum", []):
        cells = texts(Estimate(band["value"], band["low"], band["high"], "", status="one-sided"))
        ends = "open" if band["high95"] is None else short(band["high95"])
        if band["upper_limit"]:
            rows.append([_band_name(band), short(band["value"]), "(a limit)", f"under {ends}"])
        else:
            rows.append([_band_name(band), *cells, f"{short(band['low95'])} to {ends}"])
    unit = fit["N1"].unit if rows else ""
    return [["band, keV", unit, "68 % interval", "95 % interval"], *rows] if rows else []


def correlation_rows(fit: Fit) -> list[list[str]]:
    """Return the correlations of a free fit's bands, with a header row."""
    if not (bands := fit.details.get("spectrum")):
        return []
    pairs = zip(bands, fit.details["spectrum_correlations"], strict=True)
    rows = [[_band_name(band), *(f"{value:+.2f}" for value in row)] for band, row in pairs]
    return [["correlation", *(f"{band['low_keV']:g}" for band in bands)], *rows]


def band_remarks(fit: Fit) -> list[str]:
    """Say what a free fit assumes."""
    if not (template := fit.details.get("template")):
        return []
    return [
        f"Within a band the spectrum starts from the {template['model']} fit below (p = "
        f"{template['p_value']:.2g}).",
        "It may bend smoothly away from that, by a factor of "
        f"{math.exp(template['roughness']):.1f} as one sigma; the intervals include this.",
    ]


def budget_rows(entries: Mapping[str, Estimate]) -> list[list[str]]:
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


def assumption_rows(fit: Fit) -> list[list[str]]:
    """Return the open assumptions that would move a parameter by more than its stated error."""
    rows = []
    for entry in fit.details["assumptions"].values():
        large = {n: s for n, s in entry["shifts"].items() if exceeds(fit[n], s)}
        if large and not entry["settled"]:
            shifts = ", ".join(f"{name} {off_by(shift)}" for name, shift in large.items())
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


def leading_errors(
    entries: Mapping[str, Estimate], dataset: Dataset, command: str = ""
) -> list[str]:
    """Say which line leads each parameter's budget, and what makes it smaller.

    `command` is the one that simulates for longer.
    """
    cures = _CURES | {dataset.statistical: dataset.cure}
    cures["response"] += f": run {command}" * bool(command)
    leading: dict[str, list[str]] = {}
    for name, entry in entries.items():
        if entry.status == "ok" and entry.budget:
            leading.setdefault(max(entry.budget, key=entry.budget.__getitem__), []).append(name)
    return [
        f"The largest error of {', '.join(names)} is the {line} error. You can reduce it with "
        f"{cures[line]}."
        for line, names in leading.items()
    ]


def not_in_budget(fit: Fit) -> list[str]:
    """Name the errors that were not given, if there are any."""
    left_out = fit.details.get("not_in_budget")
    return (
        [f"These errors were not given, so they are not in the budget: {', '.join(left_out)}."]
        if left_out
        else []
    )


def remarks(fit: Fit, *, comparison: bool = True) -> list[str]:
    """Say what leads the budget, and what the tests of the model found."""
    advised = "noisy-response" in codes(fit.notices)  # That notice has the same command.
    command = "" if advised else fit.details.get("longer_simulation", "")
    leading = leading_errors(fit.parameters, fit.dataset, command)
    found = [*_what_is_seen(fit), *leading]
    by_quantity: dict[str, list[str]] = {}
    for name, entry in fit.parameters.items():
        if entry.status == "ok" and entry.setup_quantity:
            by_quantity.setdefault(entry.setup_quantity, []).append(name)
    for quantity, names in by_quantity.items():
        found.append(
            f"Of the errors that the setup states, that of {quantity} matters most for "
            f"{', '.join(names)}."
        )
    if energy := fit.details.get("mean_laser_energy"):
        found.append(f"The values hold at the mean laser energy, {energy:.4g}.")
    found += not_in_budget(fit) if leading else []
    for test in fit.details.get("comparison", []) if comparison else []:
        found.append(
            f"A {'second' if test['components'] == 2 else 'third'} component is "
            f"{'needed' if test['needed'] else 'not needed'}: it lowers the deviance by "
            f"{test['deviance_gain']:.1f}, p = {test['p_value']:.2g}."
        )
    if check := fit.details.get("closing_check"):
        found.append(
            f"Closing check against the data with pile-up reversed: chi-squared "
            f"{check['chi_squared']:.1f} in {check['bins']} bins."
        )
    return found


def heading(fit: Fit) -> str:
    """Say in a line what was fitted, and how well."""
    tested = "" if math.isnan(fit.p_value) else f", p = {fit.p_value:.2g}"
    return f"{fit.method} fit, {fit.model}: {fit.dataset.heading(fit.details)}{tested}"
