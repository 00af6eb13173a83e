"""A fit in words and tables, for the terminal, the report and the live page."""

from bremsfit.inference.budget import CURES
from bremsfit.inference.estimate import texts
from bremsfit.inference.result import FitResult
from bremsfit.text import aligned


def summary(result: FitResult) -> str:
    """Return all that the terminal shows."""
    blocks = [heading(result), aligned(result_rows(result), "<><<"), aligned(budget_rows(result))]
    blocks += ["\n".join(remarks(result)), "\n".join(f"WARNING: {w}" for w in result.warnings)]
    return "\n\n".join(filter(None, blocks))


def result_rows(result: FitResult) -> list[list[str]]:
    """Return the table of results, with a header row."""
    entries = {**result.parameters, **result.derived}.items()
    return [
        ["", "value", "68 % interval", "unit"],
        *([n, *texts(e), e.unit] for n, e in entries),
    ]


def budget_rows(result: FitResult) -> list[list[str]]:
    """Return the budget in per cent, with a header row."""
    shown = {
        n: e for n, e in result.parameters.items() if e.status == "ok" and e.budget and e.value
    }
    if not shown:
        return []
    lines = next(iter(shown.values())).budget
    rows = [
        [line, *(f"{100 * e.budget[line] / e.value:.1f}" for e in shown.values())] for line in lines
    ]
    return [["error budget, %", *shown], *rows]


def remarks(result: FitResult, *, comparison: bool = True) -> list[str]:
    """Say what leads the budget, and what the tests of the model found."""
    found = []
    leading: dict[str, list[str]] = {}
    for name, entry in result.parameters.items():
        if entry.status == "ok" and entry.budget:
            leading.setdefault(max(entry.budget, key=entry.budget.__getitem__), []).append(name)
    cures = CURES | ({"counting": "a longer measurement"} if "steady" in result.details else {})
    for line, names in leading.items():
        found.append(
            f"The {line} error leads for {', '.join(names)}: it shrinks with {cures[line]}."
        )
    by_quantity: dict[str, list[str]] = {}
    for name, entry in result.parameters.items():
        if entry.status == "ok" and entry.setup_quantity:
            by_quantity.setdefault(entry.setup_quantity, []).append(name)
    for quantity, names in by_quantity.items():
        found.append(f"In the setup, {quantity} matters most for {', '.join(names)}.")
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
