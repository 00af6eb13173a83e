"""`bremsfit read` and `bremsfit calibrate`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import bremsfit
from bremsfit.cli.console import check_outputs, save_figure, say, show, show_json, warn
from bremsfit.cli.gathering import Reading, with_reading
from bremsfit.cli.options import Data, Force, Json, Plot, duration, option, share
from bremsfit.errors import InputError
from bremsfit.files.outputs import CALIBRATION, FIGURE, GAINS
from bremsfit.measurement.run_files import files_in

_MOST_SHOWN = 30


@with_reading
def read(
    reading: Reading,
    data: Data,
    as_json: Json = False,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Say what was understood from a file.

    For traces, --plot shows the pulse and the gate. For an image it shows the regions.
    """
    check_outputs(files_in(data) if plot else [], force, (plot, FIGURE))
    found = bremsfit.read(data, **reading)
    facts = found.to_dict()
    if as_json:
        show_json(facts)
    elif isinstance(found, bremsfit.Signals):
        show("\n".join([_signals_text(found), *found.notes]))
    else:
        shown = {
            k: v for k, v in facts.items() if k not in ("notes", "warnings", "notices", "gate")
        }
        lines = [f"{k.replace('_', ' ')}: {_in_words(v)}" for k, v in shown.items()]
        show("\n".join([*lines, *found.notes]))
    warn(found.warnings)
    if plot:
        save_figure(found.plot(), plot)


def _in_words(fact: object) -> str:
    if isinstance(fact, float):
        return f"{fact:.12g}"  # Further digits are only the rounding of a sum.
    return {"None": "none", "True": "yes", "False": "no"}.get(str(fact), str(fact))


def _signals_text(signals: "bremsfit.Signals") -> str:
    """Lay out a stack's signals as they were understood."""
    from bremsfit.files.text_tables import aligned

    def cell(value: float, error: float, limit: bool) -> str:
        text = format(value, ".4g" if signals.picture else ".7g")
        if math.isnan(value) or limit:
            return f"over {text}" if limit else "-"
        return text + f" +- {error:.{2 if signals.picture else 3}g}" * (error >= 0)

    rows = [["channel", *(str(k) for k in range(1, len(signals.units) + 1))]]
    rows.append(["unit", *(unit or "none" for unit in signals.units)])
    for name, *own in zip(
        signals.names, signals.values, signals.errors, signals.limits, strict=True
    ):
        rows.append([name, *map(cell, *(each.tolist() for each in own))])
    shown = rows[: 2 + _MOST_SHOWN] + [["..."] + [""] * len(signals.units)] * (
        len(signals) > _MOST_SHOWN
    )
    if signals.picture and len(signals) == 1:
        shown = [list(column) for column in zip(*rows, strict=True)]
    return f"kind: signals\nshots: {len(signals)}\nchannels: {len(signals.units)}\n{aligned(shown)}"


@with_reading
def calibrate(
    reading: Reading,
    data: Annotated[
        list[Path],
        typer.Argument(
            metavar="DATA...", help="Spectra, lists of shots, runs of traces, or frames."
        ),
    ],
    source: Annotated[
        list[str],
        option(
            about="The check source of a file. Give it once for each file, in the same order. "
            "Write nuclides, like Cs-137,Co-60, or energies in keV, or 'pedestal' for the "
            "empty shots."
        ),
    ],
    output: Annotated[
        Path, option("--output", "-o", about="The file to write.", metavar="CAL.toml")
    ],
    degree: Annotated[
        int | None,
        option(
            about="The degree of the energy scale's polynomial. Default: 1, or 2 if the points "
            "show a curve."
        ),
    ] = None,
    response: Annotated[
        Path | None,
        option(
            "--response",
            "-r",
            about="For a stack: its response to photons that start where the check source stood.",
            metavar="R.h5",
        ),
    ] = None,
    activity: Annotated[
        str | None,
        option(
            about="For a stack: the activity of the source on the day of the measurement.",
            metavar="3.7MBq",
        ),
    ] = None,
    activity_error: Annotated[
        float, share(about="The relative error of --activity, as one sigma. Default: 5%.")
    ] = 0.05,
    exposure: Annotated[
        float | None, duration(about="For a stack: the exposure time of one frame.")
    ] = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Fit the energy scale and the resolution to check sources, or find the gains of a stack."""
    from bremsfit.files.text_tables import aligned

    if response or activity or exposure or reading["regions"]:
        if not (response and activity and exposure) or len(source) > 1 or degree:
            raise InputError(
                "the gains of a stack need --response, --activity, --exposure and one --source; "
                "give these, and no --degree"
            )
        inputs = [*files_in(data), response, reading["regions"] and Path(reading["regions"])]
        check_outputs(inputs, force, (output, GAINS), (plot, FIGURE))
        frames: Any = bremsfit.read(data, **reading)
        stated = {"activity": activity, "exposure": exposure, "activity_error": activity_error}
        _gains(frames, response, source[0], stated, output, force=force)
        if plot:
            save_figure(frames.plot(), plot)
        return
    check_outputs(files_in(data), force, (output, CALIBRATION), (plot, FIGURE))
    if len(data) == 1 or len(source) == 1:
        source = len(data) * [",".join(source)]
    if len(source) != len(data):
        raise InputError(f"{len(data)} files and {len(source)} sources; give one --source for each")
    found = bremsfit.calibrate(_spectra(data, source, reading), degree=degree)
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


def _gains(
    frames: Any, response: Path, source: str, stated: dict[str, Any], output: Path, *, force: bool
) -> None:
    table: Any = bremsfit.Response.read(response)
    gains = bremsfit.calibrate_stack(frames, table, source, **stated)
    gains.write(output, overwrite=force)
    show(gains)
    warn(frames.warnings)
    if any(map(math.isnan, gains.counts_per_MeV)):
        warn(["a channel that is saturated, or lost in noise, has no gain; change the exposure"])
    say(f"wrote {output}")


def _spectra(data: list[Path], sources: list[str], reading: Reading) -> list[tuple[Any, str]]:
    """Read each file with its source. Traces all take the gate of the first with a source."""
    from bremsfit.measurement.reading import read_counts

    spectra: list[tuple[Any, str]] = []
    for path, source in sorted(zip(data, sources, strict=True), key=lambda p: p[1] == "pedestal"):
        found = read_counts(path, **reading)
        if gate := getattr(found, "gate", None):
            if len(data) > 1 and len(set(sources)) == 1:  # A wildcard, spelled out by the shell.
                return [(read_counts(data, **reading), source)]
            reading = reading | {"gate": reading["gate"] or gate}
        spectra.append((found, source))
    return spectra
