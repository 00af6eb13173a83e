"""`bremsfit read` and `bremsfit calibrate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.options import Channel, Column, Data, Force, Json, Kind, Plot, option
from bremsfit.errors import InputError
from bremsfit.outputs import CALIBRATION, FIGURE


def read(
    data: Data,
    column: Column = None,
    channel: Channel = None,
    kind: Kind = None,
    as_json: Json = False,
) -> None:
    """Say what was understood from a file."""
    facts = bremsfit.read(data, column=column, channel=channel, kind=kind).to_dict()
    if as_json:
        show_json(facts)
        return
    notes = facts.pop("notes")
    words = {"None": "none", "True": "yes", "False": "no"}
    lines = [f"{k.replace('_', ' ')}: {words.get(str(v), v)}" for k, v in facts.items()]
    show("\n".join([*lines, *notes]))


def calibrate(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="Spectra, or lists of shots.")
    ],
    source: Annotated[
        list[str],
        option(about="One a file, in order: like Cs-137,Co-60; or keV; or 'pedestal'."),
    ],
    output: Annotated[
        Path, option("--output", "-o", about="The file to write.", metavar="CAL.toml")
    ],
    degree: Annotated[
        int | None, option(about="Of the polynomial. Default: 1, or 2 if curved.")
    ] = None,
    column: Column = None,
    channel: Channel = None,
    kind: Kind = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Fit the energy scale and the resolution to check sources."""
    from bremsfit.text import aligned

    check_outputs(data, force, (output, CALIBRATION), (plot, FIGURE))
    if len(data) == 1 or len(source) == 1:
        source = len(data) * [",".join(source)]
    if len(source) != len(data):
        raise InputError(f"{len(data)} files and {len(source)} sources; give one --source for each")
    spectra = [bremsfit.read(path, column=column, channel=channel, kind=kind) for path in data]
    found = bremsfit.calibrate(list(zip(spectra, source, strict=True)), degree=degree)
    rows = [["line, keV", "channel", "FWHM", "residual, keV"]]
    for line in found.lines:
        place, width = (
            f"{line['channel']:.5g} +- {line['channel_error']:.2g}",
            line["fwhm_keV"] / line["keV"],
        )
        rows.append(
            [f"{line['keV']:.1f}", place, f"{100 * width:.2f} %", f"{line['residual_keV']:+.2f}"]
        )
    names = "offset, keV", "gain, keV per channel", "quadratic term", "cubic term"
    terms = [
        [name, f"{value:.5g} +- {math.sqrt(found.covariance[k][k]):.2g}"]
        for k, (name, value) in enumerate(zip(names, found.coefficients, strict=False))
    ]
    fwhm = f"{100 * (found.resolution or 0):.2f} +- {100 * found.resolution_error:.2f} %"
    terms += [
        ["FWHM at 662 keV", fwhm],
        *([["noise, keV", f"{found.noise:.2g}"]] if found.noise else []),
    ]
    found.write(output, overwrite=force)
    show(f"{aligned(rows, '>')}\n\n{aligned(terms, '<<')}")
    warn(found.warnings)
    say(f"wrote {output}")
    if plot:
        save_figure(found.plot(), plot)
