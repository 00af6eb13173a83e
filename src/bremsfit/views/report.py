"""Self-contained pages for the logbook. All text is escaped, and no script may run."""

import base64
import datetime
import hashlib
import itertools
import platform
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bremsfit._version import __version__
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.fit import Fit
from bremsfit.errors import BremsfitError
from bremsfit.files import outputs
from bremsfit.files.figures import render
from bremsfit.files.inputs import PathLike
from bremsfit.modeling.estimate import Estimate, texts
from bremsfit.setup.description import Description
from bremsfit.views import campaign_text, summary
from bremsfit.views.campaign import draw_campaign
from bremsfit.views.campaign_methods import campaign_methods
from bremsfit.views.campaign_runs import draw_run
from bremsfit.views.campaign_text import Column
from bremsfit.views.fit import draw_contour, draw_fit
from bremsfit.views.methods import methods
from bremsfit.views.rerun import library_call, response_recipe
from bremsfit.views.setup import draw_setup

# A folder with more files than this, and than that for each run, is listed as one row.
_MOST_LISTED, _LISTED_A_RUN = 30, 4
# A printed row has room for this many letters beside the run's name. A longer cell is wrapped.
_LETTERS_A_ROW, _MOST_LETTERS = 80, 16


def write_report(
    fit: Fit,
    notes: Sequence[str],
    path: PathLike,
    inputs: Sequence[PathLike],
    command: str,
    *,
    force: bool,
) -> None:
    """Write the page of one fit. `notes` are what the reader said of its data."""
    outputs.check(path, outputs.REPORT, force=force, inputs=inputs)
    _write(
        "fit.html",
        path,
        title=f"{fit.particle.title()} spectrum of {Path(fit.details['source']).name}",
        heading=summary.heading(fit),
        notices=fit.notices,
        fit=fit,
        methods=methods(fit, notes),
        listings=[command, library_call(fit)],
        checksums=_checksums(inputs, _MOST_LISTED),
    )


def write_campaign_report(
    campaign: CampaignFit, path: PathLike, inputs: Sequence[PathLike], command: str, *, force: bool
) -> None:
    """Write the page of several runs."""
    outputs.check(path, outputs.REPORT, force=force, inputs=inputs)
    fits, setups = campaign.fits, dict[str, tuple[int, Any]]()
    for number, fit in enumerate(fits, 1):
        response = fit.dataset.response
        setups.setdefault(response.info.get("setup", ""), (number, response))
    _write(
        "campaign.html",
        path,
        title=f"{fits[0].particle.title()} spectrum of {len(fits)} {campaign.runs.noun}s",
        heading=campaign_text.heading(campaign),
        notices=campaign.notices,
        campaign=campaign,
        tables=_page_wide(campaign_text.run_columns(campaign)),
        runs=list(zip(campaign.runs.members, fits, strict=True)),
        setups=setups.values(),
        methods=campaign_methods(campaign),
        listings=[command, campaign.runs.text],
        checksums=_checksums(inputs, _MOST_LISTED + _LISTED_A_RUN * len(fits)),
    )


def _page_wide(columns: list[Column]) -> list[list[Column]]:
    """Split the runs' table into some that fit a printed page. Each begins with the runs' names."""
    named = 1 + next(place for place, column in enumerate(columns) if column.words)
    tables: list[list[Column]] = []
    left = 0
    for column in columns[named:]:
        cells = [c if isinstance(c, str) else _digits(c) for c in column.cells]
        longest = max(map(len, [*cells, *column.name.split("_"), *column.unit.split("/")]))
        letters = min(longest, _MOST_LETTERS) + 2
        if letters > left:
            tables, left = [*tables, columns[:named]], _LETTERS_A_ROW
        tables[-1].append(column)
        left -= letters
    return tables


def _digits(entry: Estimate) -> str:
    """Return as many letters as an estimate is wide, with its errors above each other."""
    value, errors = texts(entry)
    return value + max(errors.split(), key=len)


def _write(template: str, path: PathLike, **content: Any) -> None:
    pages = Environment(
        loader=PackageLoader("bremsfit.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"marked": _marked, "png": _png, "texts": texts}
    drawings = draw_fit, draw_contour, draw_campaign, draw_run, draw_stored_setup, response_recipe
    pages.globals |= {function.__name__: function for function in drawings}
    pages.globals |= {"summary": summary, "campaign_text": campaign_text}
    programs = [f"bremsfit {__version__}", f"Python {platform.python_version()}"]
    programs += [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy")]
    now = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    page = pages.get_template(template).render(content, now=now, versions=", ".join(programs))
    outputs.store(path, page.encode(errors="replace"))


def _marked(text: str) -> Markup:
    """Escape a text, in which backticks mark code. No line ends between a value and its errors."""
    page = re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup(
        re.sub(r"-?[\d.e]+ \+[\d.e]+ -[\d.e]*\d", r'<span class="whole">\g<0></span>', page)
    )


def _png(figure: Any) -> str:
    return base64.b64encode(render(figure, "png")).decode()


def draw_stored_setup(response: Any) -> Any:
    """Return the figure of the setup that a response holds, or why there is none."""
    try:
        return draw_setup(Description.stored(response.info))
    except BremsfitError as error:
        return str(error)


def _digest(path: PathLike) -> str:
    if not Path(path).is_file():
        return "not a file"
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _checksums(inputs: Sequence[PathLike], most: int) -> list[list[str]]:
    """Return the table of some files' digests, with a large folder as one row."""
    rows = []
    for folder, group in itertools.groupby(inputs, lambda path: Path(path).parent):
        own = [[str(path), _digest(path)] for path in group]
        if len(own) > most:
            digests = "".join(f"{digest}\n" for _, digest in own).encode()
            what = (
                f"{len(own)} files in {folder}, in order: the checksum of a text with one file's "
                "checksum in each row"
            )
            own = [[what, hashlib.sha256(digests).hexdigest()]]
        rows += own
    return [["input", "SHA-256"], *rows] if rows else []
