"""The table of a fit's or a campaign's results, as a file: CSV, LaTeX or JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.fit import Fit
from bremsfit.errors import InputError
from bremsfit.files import latex, outputs
from bremsfit.files.inputs import PathLike
from bremsfit.modeling.estimate import Estimate, bounded_sides, texts
from bremsfit.views import campaign_text, summary
from bremsfit.views.campaign_text import Column, titled

_OF_A_FIT = "quantity,value,low,high,low95,high95,unit,status,valid,warnings"
_HEADINGS = latex.HEADING.encode(), _OF_A_FIT.encode()
_TABLE = outputs.Kind(
    "table of results",
    lambda content: content.startswith(_HEADINGS) or outputs.CAMPAIGN_TABLE.is_ours(content),
)
_JSON = outputs.Kind("result", lambda c: outputs.RESULT.is_ours(c) or _TABLE.is_ours(c))
_NOT_VALID = "Not valid: do not quote these numbers."
# A column of text is wrapped if a cell has more letters than this.
_LONGEST = 18


def kind_of(path: PathLike | None) -> outputs.Kind:
    """Return the kind of output that a table is, and refuse the name of another format."""
    suffix = Path(path or "").suffix.lower()
    if suffix not in (".csv", ".tex", ".json", ".txt", ".dat", ""):
        raise InputError(
            f"{path}: a table is CSV, LaTeX or JSON; end its name in .csv, .tex or .json"
        )
    return _JSON if suffix == ".json" else _TABLE


def write_table(
    result: Fit | CampaignFit, as_dict: Callable[[], Any], path: PathLike, *, force: bool
) -> None:
    """Write the table in the format that the file's name says."""
    kind, suffix = kind_of(path), Path(path).suffix.lower()
    if suffix == ".json":
        content = json.dumps(as_dict(), indent=2, allow_nan=False) + "\n"
    elif isinstance(result, Fit):
        content = _fit_latex(result) if suffix == ".tex" else _fit_csv(result)
    else:
        content = _campaign_latex(result) if suffix == ".tex" else campaign_csv(result)
    outputs.write(path, content.encode(errors="replace"), kind, force=force)


def _quantities(fit: Fit) -> dict[str, Estimate]:
    """Return a free fit's bands, the parameters and what is derived from them, and the photons."""

    def bands(key: str, name: str, unit: str) -> dict[str, Estimate]:
        return {
            f"{name} {band['low_keV']:g} to {band['high_keV']:g} keV": Estimate(
                *(band["value"], band["low"], band["high"], unit),
                *(band.get("low95"), band.get("high95")),
                "upper limit"
                if band.get("upper_limit")
                else bounded_sides(band["low"], band["high"]),
            )
            for band in fit.details.get(key, [])
        }

    per = fit.dataset.spectrum.acceptance.per
    free = bands("spectrum", f"{fit.particle}s", f"{fit.particle}s/{per}")
    ending = f" above {fit.dataset.model.above or 0:g} keV"
    named = {name.replace("_above", ending): entry for name, entry in fit.estimates.items()}
    return free | named | bands("photons", "photons per sr,", f"photons/sr/{per}")


def _csv(rows: Iterable[Sequence[object]]) -> str:
    """Keep a spreadsheet from taking a user's text for a formula."""
    text, formula = io.StringIO(), re.compile(r"\s*[=+\-@]|[\t\r]").match
    safe = ([f"'{c}" if isinstance(c, str) and formula(c) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()


def _numbers(entry: Estimate | None) -> list[float | None]:
    """Return a value and the ends of both its intervals, unless it has no meaning."""
    if entry is None or entry.status in ("not needed", "runaway"):
        return [None] * 5
    return [entry.value, entry.low, entry.high, entry.low95, entry.high95]


def _fit_csv(fit: Fit) -> str:
    """Return a row for each quantity. Each row says whether the fit is valid, and why not."""
    rows = [[name, *_numbers(e), e.unit, e.status] for name, e in _quantities(fit).items()]
    if not math.isnan(fit.p_value):
        rows.append(["p_value", fit.p_value, *6 * [None]])
    verdict = fit.valid, " | ".join(fit.notices)
    return _csv([_OF_A_FIT.split(","), *([*row, *verdict] for row in rows)])


def campaign_csv(campaign: CampaignFit) -> str:
    """Return a row for each run, with its labels, and each parameter with its 68 % interval."""
    labelled = campaign.runs.units
    units = campaign_text.units(campaign) | {name: e.unit for name, e in campaign.shared.items()}
    header = ["run", *(titled(*label) for label in labelled.items()), "shots", "mu", "p_value"]
    for name, unit in units.items():
        header += [*(titled(name + end, unit) for end in ("", "_low", "_high")), f"{name}_status"]
    rows: list[list[object]] = [[*header, "valid", "warnings"]]
    for member, run in zip(campaign.runs.members, campaign.fits, strict=True):
        entries: Mapping[str, Estimate] = {**run.estimates, **campaign.shared}
        row: list[object] = [member.name, *map(member.labels.get, labelled)]
        row += [run.details.get("shots", 0), run.details.get("mu"), run.p_value]
        for entry in map(entries.get, units):
            row += [*_numbers(entry)[:3], entry and entry.status]
        rows.append(
            [*row, run.valid, " | ".join(dict.fromkeys([*campaign.runs.notices, *run.notices]))]
        )
    return _csv(rows)


def _powers(numbers: str) -> str:
    """Set our own numbers, in which 1.2e+08 becomes a power of ten."""
    power = r"(\d)e\+?(-?)0*(\d+)"
    parts = re.split(r"(-?[\d.]+(?:e[-+]?\d+)?)", numbers)
    parts[::2] = map(latex.text, parts[::2])
    parts[1::2] = ("$" + re.sub(power, r"\1\\times10^{\2\3}", part) + "$" for part in parts[1::2])
    return "".join(parts)


def _estimate(entry: Estimate) -> str:
    if entry.status == "upper limit" and entry.high95 is not None:
        return _powers(f"< {entry.high95:.2g} (95 %)")
    value, errors = texts(entry)
    if not errors.startswith("+"):
        return _powers(f"{value} {errors}")
    (digits, *power), (up, *_), (down, *_) = (n.split("e") for n in (value, *errors.split()))
    return f"${digits}^{{{up}}}_{{{down}}}" + "".join(rf"\times10^{{{n}}}" for n in power) + "$"


def _symbol(name: str) -> str:
    """Set the name of one of our own quantities."""
    if match := re.fullmatch(r"([TNE])(\d)('?)((?: above .*?)?(?:_per_sr)?)", name):
        return f"${match[1]}_{match[2]}{match[3]}$" + match[4].replace("_", " ")
    return {"mu": r"$\mu$", "p": "$p$"}.get(name) or latex.text(name.replace("_", " "))


def _unit(unit: str) -> str:
    return re.sub(r"(?<=m)([23])\b", r"$^\1$", latex.text(unit))


def _across(count: int, lines: Iterable[str]) -> list[list[str]]:
    return [[rf"\multicolumn{{{count}}}{{l}}{{{line}}}"] for line in lines]


def _fit_latex(fit: Fit) -> str:
    rows = [[_symbol(name), _estimate(e), _unit(e.unit)] for name, e in _quantities(fit).items()]
    header = ["", r"value, with its 68\,\% interval", "unit"]
    notes = (
        []
        if math.isnan(fit.p_value)
        else [f"Goodness of fit: $p$ = {_powers(f'{fit.p_value:.2g}')}"]
    )
    notes += [_NOT_VALID] * (not fit.valid)
    comments = [
        fit.details["source"],
        summary.heading(fit),
        *(f"WARNING: {n}" for n in fit.notices),
    ]
    return latex.tabular("lll", [[header], rows, _across(3, notes)], comments)


def _column(column: Column) -> tuple[str, list[str]]:
    """Return how a column is aligned, and its two headings and its cells."""
    head = [latex.text(column.name) if column.label else _symbol(column.name), _unit(column.unit)]
    if not column.words:
        cells = (_powers(c) if isinstance(c, str) else _estimate(c) for c in column.cells)
        return "l", [*head, *cells]
    if max(len(str(cell)) for cell in column.cells) <= _LONGEST:
        return "l", [*head, *(latex.text(str(cell)) for cell in column.cells)]
    wrapped = (latex.text(str(cell), breaks=True) for cell in column.cells)
    return "p{3cm}", [*head, *(rf"\raggedright {cell}" for cell in wrapped)]


def _campaign_latex(campaign: CampaignFit) -> str:
    sides, columns = zip(*map(_column, campaign_text.run_columns(campaign)), strict=True)
    rows = [list(row) for row in zip(*columns, strict=True)]
    notes = [
        f"Shared by all runs: {_symbol(name)} = {_estimate(entry)} {_unit(entry.unit)}"
        for name, entry in campaign.shared.items()
    ]
    if campaign.runs.by_shot:
        notes.append(f"Shared within each shot: {', '.join(map(_symbol, campaign.runs.shared))}")
    if test := campaign.agreement:
        notes.append(f"Agreement of the runs: $p$ = {_powers(format(test['p_value'], '.2g'))}")
    for law in campaign.scan.laws if campaign.scan else ():
        assert campaign.scan
        axes, target = campaign.scan.axes, f" ({law.target})" * bool(law.target)
        against = latex.text(axes.label.replace("_", " ") + target)
        notes.append(
            f"Exponent of {_symbol(axes.parameter)} against {against}: {_estimate(law.exponent)}"
        )
    notes.append(r"The errors are 68\,\% intervals.")
    if not campaign.valid:
        only = all(fit.valid for fit in campaign.fits) or campaign.shared or campaign.scan
        notes.append(_NOT_VALID if only else "Do not quote a row that is not valid.")
    comments = [campaign_text.heading(campaign), *(f"WARNING: {n}" for n in campaign.notices)]
    blocks = [rows[:2], rows[2:], _across(len(sides), notes)]
    return latex.tabular("".join(sides), blocks, comments)
