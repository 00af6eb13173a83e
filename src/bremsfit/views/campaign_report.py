"""One self-contained page for a campaign."""

from bremsfit.campaign.result import CampaignResult, record_of
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.inference.result import workings_of
from bremsfit.views import campaign_text, page, report, summary
from bremsfit.views.methods import methods

_LISTED_A_RUN = 4


def write_report(result: CampaignResult, path: PathLike, command: str, *, force: bool) -> None:
    """Write the page."""
    record = record_of(result)
    outputs.check(path, outputs.REPORT, force=force, inputs=record.inputs)
    shared = report.estimates(result.shared), page.table(summary.budget_rows_of(result.shared))
    runs = page.table(campaign_text.run_rows(result)), page.bullets(campaign_text.remarks(result))
    parts = [report.fitted_on(campaign_text.heading(result)), page.warnings(result.warnings)]
    parts.append(
        page.section("Result", *shared, *runs, page.image(result.plot(), "The runs", "narrow"))
    )
    parts.append(page.section("Methods", *map(page.paragraph, _methods(result))))
    for number, (run, name, notes) in enumerate(
        zip(result.runs, record.names, record.notes, strict=True), 1
    ):
        read = page.paragraph("; ".join([summary.heading(run), *notes]), "muted")
        own = (
            read,
            *report.bands(run),
            report.estimates(run.parameters),
            page.image(run.plot(), "Its fit"),
        )
        parts.append(page.section(f"Run {number}: {name}", *own))
    setups: dict[str, int] = {}
    for number, run in enumerate(result.runs, 1):
        response = workings_of(run).run.response
        if setups.setdefault(response.info.get("setup", ""), number) == number:
            parts.append(page.section(f"Setup of run {number}", report.setup(response)))
    files = page.checksums(record.inputs, 30 + _LISTED_A_RUN * len(result.runs))
    rerun = page.listing(command), page.listing(record.text), page.versions(), files
    parts.append(page.section("To reproduce", *rerun))
    page.write_page(path, f"Electron spectrum of {len(result.runs)} runs", parts)


def _methods(result: CampaignResult) -> list[str]:
    scan = record_of(result).scan
    how = "each with its own parameters"
    if result.shared:
        how = f"in one likelihood, with {', '.join(result.shared)} in common"
    text = (
        f"{len(result.runs)} runs were fitted, {how}. The errors of a response, a calibration or a "
        "background that several runs use were taken as fully correlated between them."
    )
    if "half_angle" in result.shared:
        text += " The responses were interpolated between three simulated half angles of the beam."
    if scan and scan.laws:
        text += (
            f" A power law of {scan.axes.parameter} in the {scan.axes.label.replace('_', ' ')} was "
            "fitted to the logarithms by least squares, with that covariance."
        )
    return [f"{text} The first run was treated as follows.", *methods(result.runs[0])]
