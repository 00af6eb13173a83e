"""One self-contained page for the logbook."""

import base64
import datetime
import hashlib
import itertools
import platform
from collections.abc import Iterable, Sequence
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from bremsfit import outputs
from bremsfit._version import __version__
from bremsfit.errors import BremsfitError
from bremsfit.files import PathLike
from bremsfit.inference.estimate import short
from bremsfit.inference.result import FitResult, workings_of
from bremsfit.response.table import Response
from bremsfit.setup.description import Setup
from bremsfit.views.style import render
from bremsfit.views.summary import assumption_rows, budget_rows, heading, remarks, result_rows

_MOST_LISTED = 30


def write_report(
    result: FitResult, path: PathLike, inputs: Sequence[PathLike], command: str, *, force: bool
) -> None:
    """Write the page. All text goes through `escape`, and the page may run no script."""
    outputs.check(path, outputs.REPORT, force=force, inputs=inputs)
    response = workings_of(result).run.response
    title = f"Electron spectrum of {Path(result.details['source']).name}"
    now = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    rows = result_rows(result)
    rows[0].insert(3, "95 % interval")
    for row in rows[1:]:
        entry = result[row[0]]
        ends = ("open" if end is None else short(end) for end in (entry.low95, entry.high95))
        row[2] = row[2].replace(" -", " \N{MINUS SIGN}")
        row.insert(3, "" if entry.status in ("fixed", "not needed") else " to ".join(ends))
    parts = [
        f"<h1>{escape(title)}</h1>",
        _paragraph(f"{heading(result)}. Fitted on {now}.", "muted"),
    ]
    if result.warnings:
        parts.append(
            f'<section class="warnings"><h2>Warnings</h2>{_list(result.warnings)}</section>'
        )
    parts += [
        _section(
            "Result",
            _table(rows),
            _figure(result.plot(), "The run, the fit and the electron spectrum"),
        )
    ]
    parts += [
        _section(
            "Error budget", _table(budget_rows(result)), _list(remarks(result, comparison=False))
        )
    ]
    if assumed := assumption_rows(result):
        parts.append(_section("Assumptions that matter", _table(assumed, "words")))
    if tests := result.details.get("comparison"):
        table = [["component", "deviance gained", "p, by simulation", "verdict"]]
        for test in tests:
            cells = f"{test['deviance_gain']:.1f}", f"{test['p_value']:.2g}"
            table.append(
                [
                    ("second", "third")[test["components"] - 2],
                    *cells,
                    "needed" if test["needed"] else "not needed",
                ]
            )
        parts.append(_section("Model comparison", _table(table)))
    if workings_of(result).surface:
        parts.append(
            _section(
                "T1 and T2 together", _figure(result.plot_contour(), "Joint regions", "narrow")
            )
        )
    parts.append(_section("Setup", _setup(response)))
    parts.append(_section("Methods, to adapt", _paragraph(_methods(result))))
    parts.append(_section("To reproduce", *_provenance(response, inputs, command)))
    style = resources.files(__package__).joinpath("report.css").read_text()
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title><style>{style}</style></head>\n<body>\n"
    )
    outputs.store(path, (page + "\n".join(parts) + "\n</body></html>\n").encode(errors="replace"))


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _section(title: str, *parts: str) -> str:
    return f"<section><h2>{title}</h2>\n{''.join(parts)}</section>"


def _table(rows: list[list[str]], kind: str = "numbers") -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *len(rows) * ["td"]], rows, strict=False)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table class="{kind}">{body}</table></div>'


def _figure(figure: Any, description: str, kind: str = "") -> str:
    image = base64.b64encode(render(figure, "png")).decode()
    return f'<img class="{kind}" alt="{description}" src="data:image/png;base64,{image}">'


def _setup(response: Response) -> str:
    if "setup" not in response.info:
        return _paragraph("The response was imported, and holds no setup.")
    text = response.info["setup"]
    try:
        drawing = _figure(Setup._stored(response.info).plot(), "The setup, to scale")
    except BremsfitError as error:
        drawing = _paragraph(f"It cannot be drawn: {error}")
    return f"{drawing}<details><summary>The setup file</summary><pre>{escape(text)}</pre></details>"


def _methods(result: FitResult) -> str:
    response = workings_of(result).run.response
    info, details, nodes = response.info, result.details, response.electron_energies
    made = "taken from a table"
    if "physics" in info:
        made = f"simulated with Geant4 {info['geant4']} ({info['physics']}, {info['data']})"
    recorded = (
        f"The amplitude of the scintillator was recorded in {result.shots} laser shots, of which "
        f"{100 * result.counted_fraction:.1f} % were"
    )
    summed = f"pile-up to all orders, at a mean of {result.mu:.2f} deposits a shot"
    if steady := details.get("steady"):
        recorded = (
            f"In {steady['live_time']:.0f} s, the scintillator gave {steady['counts']:.0f} counts"
        )
        summed = "a measured background" if steady["background"] else "no background"
    text = (
        f"{recorded} above the threshold of {details['threshold']:.0f} keV. "
        f"The response to monoenergetic {response.particle}s was {made} at {len(nodes)} "
        "energies "
        f"from {nodes[0]:g} to {nodes[-1]:g} keV, and interpolated. With bremsfit {__version__}, "
        f"a {result.model} spectrum was fitted to the amplitudes from {details['range'][0]:.0f} to "
        f"{details['range'][1]:.0f} keV "
    )
    if result.method != "forward":
        text += (
            "by the slope method of Zavorotnyi and Savel'ev: exponentials with two-particle "
            "pile-up "
            f"were fitted, and their slopes {'jointly' if result.method == 'slope' else 'singly'} "
            "turned into temperatures through the response. The 68 % "
            "intervals come from the fit's covariance"
        )
    else:
        text += (
            "by maximum likelihood, through the response, a resolution of "
            f"{100 * details['resolution']:.1f} % (FWHM at 662 keV) and {summed}. "
            "The 68 % intervals come from the profile likelihood"
        )
    lines = [
        line
        for line in next((e.budget for e in result.parameters.values() if e.budget), {})
        if line != "counting"
    ]
    text += f", with the errors from {', '.join(lines)} added in quadrature. " if lines else ". "
    return text + f"A parametric bootstrap gives the fit a p-value of {result.p_value:.2g}."


def _digest(path: PathLike) -> str:
    if not Path(path).is_file():
        return "not a file"
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _provenance(response: Response, inputs: Sequence[PathLike], command: str) -> list[str]:
    versions = [f"bremsfit {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy")]
    seeds = ", ".join(str(run["seed"]) for run in response.info.get("runs", []))
    rows = [["input", "SHA-256"]]
    for folder, group in itertools.groupby(inputs, lambda path: Path(path).parent):
        own = [[str(path), _digest(path)] for path in group]
        if len(own) > _MOST_LISTED:
            digests = "".join(f"{digest}\n" for _, digest in own).encode()
            what = f"{len(own)} files in {folder}, in order: of their digests, one a line"
            own = [[what, hashlib.sha256(digests).hexdigest()]]
        rows += own
    return [
        f"<pre>{escape(command)}</pre>" if command else "",
        _paragraph(", ".join(versions) + (f". Seeds of the response: {seeds}." if seeds else ".")),
        _table(rows, "files") if inputs else "",
    ]
