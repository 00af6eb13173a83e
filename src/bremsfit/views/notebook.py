"""Results as a notebook shows them. All text is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from bremsfit.analysis.fit import Fit
from bremsfit.views import summary


def fit_html(fit: Fit) -> str:
    """Return the tables of a fit, under its warnings."""
    pages = Environment(
        loader=PackageLoader("bremsfit.views"), autoescape=True, undefined=StrictUndefined
    )
    tables = (
        *(summary.band_rows(fit), summary.result_rows(fit), summary.budget_rows(fit.parameters)),
        summary.budget_rows(summary.fast_estimates(fit)),
        *(summary.channel_rows(fit), summary.photon_rows(fit), summary.assumption_rows(fit)),
    )
    return pages.get_template("notebook.html").render(
        heading=summary.heading(fit),
        fit=fit,
        tables=filter(None, tables),
        remarks=[*summary.band_remarks(fit), *summary.remarks(fit)],
    )
