"""One self-contained page for the logbook."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path

from bremsfit.errors import BremsfitError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.inference.estimate import Estimate, short, texts
from bremsfit.inference.result import FitResult, estimates_of, workings_of
from bremsfit.response.table import Response
from bremsfit.setup.description import Description
from bremsfit.views import page, summary
from bremsfit.views.methods import methods
from bremsfit.views.rerun import library_call, response_recipe
from bremsfit.views.setup import draw_setup


def write_report(
    result: FitResult, path: PathLike, inputs: Sequence[PathLike], command: str, *, force: bool
) -> None:
    """Write the page."""
    outputs.check(path, outputs.REPORT, force=force, inputs=inputs)
    response = workings_of(result).run.response
    parts = [fitted_on(summary.heading(result)), page.warnings(result.warnings)]
    figure = page.image(result.plot(), "The run, the fit and the electron spectrum")
    parts.append(page.section("Result", *bands(result), estimates(estimates_of(result)), figure))
    remarks = page.bullets(summary.remarks(result, comparison=False))
    parts.append(page.section("Error budget", page.table(summary.budget_rows(result)), remarks))
    if assumed := summary.assumption_rows(result):
        parts.append(page.section("Assumptions that matter", page.table(assumed, "words")))
    if tests := result.details.get("comparison"):
        rows = [["component", "deviance gained", "p, by simulation", "verdict"]]
        for test in tests:
            cells = f"{test['deviance_gain']:.1f}", f"{test['p_value']:.2g}"
            verdict = "needed" if test["needed"] else "not needed"
            rows.append([("second", "third")[test["components"] - 2], *cells, verdict])
        parts.append(page.section("Model comparison", page.table(rows)))
    if workings_of(result).surface:
        contour = page.image(result.plot_contour(), "Joint regions", "narrow")
        parts.append(page.section("T1 and T2 together", contour))
    parts.append(page.section("Setup", setup(response)))
    parts.append(page.section("Methods", *map(page.paragraph, methods(result))))
    rerun = page.listing(command), page.listing(library_call(result)), page.versions()
    parts.append(page.section("To reproduce", *rerun, page.checksums(inputs)))
    page.write_page(path, f"Electron spectrum of {Path(result.details['source']).name}", parts)


def fitted_on(heading: str) -> str:
    """Return the line under the title."""
    now = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    return page.paragraph(f"{heading}. Fitted on {now}.", "muted")


def estimates(entries: Mapping[str, Estimate]) -> str:
    """Return a table of values with both intervals. The units come early, to stay in sight."""
    rows = [["", "unit", "value", "68 % interval", "95 % interval"]]
    for name, entry in entries.items():
        value, errors = texts(entry)
        ends = ("open" if end is None else short(end) for end in (entry.low95, entry.high95))
        wide = "" if entry.status in ("fixed", "not needed") else " to ".join(ends)
        unit = entry.unit.replace("/", "/\N{ZERO WIDTH SPACE}")
        rows.append([name, unit, value, errors.replace(" -", " \N{MINUS SIGN}"), wide])
    return page.table(rows) if entries else ""


def bands(result: FitResult) -> list[str]:
    """Return what a free fit adds."""
    tables = summary.band_rows(result), summary.correlation_rows(result)
    return (
        [*map(page.table, tables), page.paragraph(" ".join(summary.band_remarks(result)))]
        if tables[0]
        else []
    )


def setup(response: Response) -> str:
    """Return the drawing, the file and the making of a response's setup."""
    if "setup" not in response.info:
        return page.paragraph("The response was imported, and holds no setup.")
    try:
        drawing = page.image(draw_setup(Description.stored(response.info)), "The setup, to scale")
    except BremsfitError as error:
        drawing = page.paragraph(f"It cannot be drawn: {error}")
    return (
        drawing + page.listing(response.info["setup"]) + page.paragraph(response_recipe(response))
    )
