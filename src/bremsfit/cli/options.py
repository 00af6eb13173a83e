"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from bremsfit.errors import InputError
from bremsfit.options import parsers


def option(*names: str, about: str, metavar: str | None = None) -> Any:
    """Declare an option with its help text."""
    return Option(*names, help=about, metavar=metavar, show_default=False)


def _parsed(parse: parsers.Parser, metavar: str, names: tuple[str, ...], about: str) -> Any:
    def parser(text: str) -> Any:
        try:
            return parse(text, "")
        except InputError as error:
            raise BadParameter(str(error).removeprefix(": ")) from None

    return Option(*names, help=about, metavar=metavar, show_default=False, parser=parser)


def energy(*names: str, about: str) -> Any:
    """Declare an option that takes keV, or an energy with its unit."""
    return _parsed(parsers.energy, "KEV", names, about)


def share(*names: str, about: str, metavar: str = "SHARE") -> Any:
    """Declare an option that takes a fraction, or per cent with the sign."""
    return _parsed(parsers.share, metavar, names, about)


def duration(*names: str, about: str) -> Any:
    """Declare an option that takes seconds, or a time with its unit."""
    return _parsed(parsers.seconds, "SECONDS", names, about)


def frequency(*names: str, about: str) -> Any:
    """Declare an option that takes Hz, or a rate with its unit."""
    return _parsed(parsers.hertz, "HZ", names, about)


Data = Annotated[
    list[Path],
    Argument(
        metavar="DATA...",
        help="Shots, traces or a histogram. A folder or several files make one run; - is "
        "standard input.",
    ),
]
CalibrationFile = Annotated[
    Path | None, option("--calibration", about="From `bremsfit calibrate`.", metavar="CAL.toml")
]
ResponseFile = Annotated[Path, option("--response", "-r", about="The response.", metavar="R.h5")]
Json = Annotated[bool, option("--json", about="Print JSON and nothing else.")]
Plot = Annotated[Path | None, option(about="Write a figure: .png, .pdf or .svg.", metavar="FILE")]
Force = Annotated[
    bool, option("--force", "--overwrite", about="Replace a file that is no earlier such output.")
]
Column = Annotated[
    str | None, option(about="The column to read, from 1. Default: found.", metavar="NAME|N")
]
Kind = Annotated[
    str | None,
    option(about="What the file holds. Default: found.", metavar="shots|histogram|traces|signals"),
]
Gain = Annotated[float | None, energy(about="keV per channel. Default: the file's own scale.")]
Offset = Annotated[float | None, energy(about="keV at channel 0. Default: 0.")]
ShotCount = Annotated[
    int | None,
    option("--shots", about="Shots fired, empty ones included. Default: the rows.", metavar="N"),
]
Threshold = Annotated[float | None, energy(about="The detector's threshold. Default: the setup's.")]
Resolution = Annotated[
    float | None,
    share(
        about="FWHM at 662 keV, like 7.5%. Default: the calibration's, or the setup's.",
        metavar="FWHM",
    ),
]
Saturation = Annotated[
    float | None,
    option(about="Where shots saturate, in the file's unit. Default: found.", metavar="AMPLITUDE"),
]
Model = Annotated[
    str,
    option(
        about="One to three of exponential, maxwellian, maxwell-juttner, power-law, gaussian, "
        "Y-90 and table, joined by +; or free. Default: two-exponential.",
        metavar="NAME",
    ),
]
Port = Annotated[int | None, option(about="The live page's port. Default: 8642, or a free one.")]
Jitter = Annotated[
    str | None,
    option(about="Relative spread of the flux, like 30%. Default: none.", metavar="S|fit"),
]
