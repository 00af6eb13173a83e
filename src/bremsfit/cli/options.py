"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from bremsfit.errors import InputError
from bremsfit.options import declaration, parsers
from bremsfit.options.fitting import FIT_OPTIONS
from bremsfit.options.reading import READ_OPTIONS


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


def declared(own: declaration.Option) -> Any:
    """Declare a flag as one of the options of reading or fitting is."""
    return _parsed(own.parse, own.metavar, (own.flag,), own.help)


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
        help="Shots, traces, a histogram, or a stack's signals or images. A folder or several "
        "files make one run; - is standard input.",
    ),
]
ResponseFile = Annotated[
    Path, option("--response", "-r", about="The response that `simulate` wrote.", metavar="R.h5")
]
Json = Annotated[bool, option("--json", about="Print JSON and nothing else.")]
Plot = Annotated[Path | None, option(about="Write a figure: .png, .pdf or .svg.", metavar="FILE")]
Force = Annotated[
    bool, option("--force", "--overwrite", about="Replace a file that bremsfit did not write.")
]
Report = Annotated[Path | None, option(about="Write a report, as one web page.", metavar="F.html")]
TABLE_HELP = "Write the table of results: .csv, .tex or .json."
Column = Annotated[str | None, declared(READ_OPTIONS["column"])]
Kind = Annotated[str | None, declared(READ_OPTIONS["kind"])]
Threshold = Annotated[float | None, declared(FIT_OPTIONS["threshold"])]
Resolution = Annotated[float | None, declared(FIT_OPTIONS["resolution"])]
Port = Annotated[
    int | None, option(about="The port of the live page. Default: 8642, or a free one.")
]
