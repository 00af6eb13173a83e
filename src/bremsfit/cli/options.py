"""Options that several commands share, and the parsing of their values."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from bremsfit.energies import in_keV
from bremsfit.errors import InputError

if TYPE_CHECKING:
    from bremsfit.measurement.calibration.polynomial import Calibration


def option(*names: str, about: str, metavar: str | None = None) -> Any:
    """Declare an option with its help text."""
    return Option(*names, help=about, metavar=metavar, show_default=False)


def energy(*names: str, about: str) -> Any:
    """Declare an option that takes keV, or an energy with its unit."""
    return Option(*names, help=about, metavar="KEV", show_default=False, parser=_energy)


def _energy(text: str) -> float:
    try:
        return in_keV(text, "")
    except InputError as error:
        raise BadParameter(str(error).removeprefix(": ")) from None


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
Column = Annotated[str | None, option(about="The column to read: a name, or a number from 1.")]
Kind = Annotated[str | None, option(about="What the file holds.", metavar="shots|histogram|traces")]
Gain = Annotated[float | None, energy(about="keV per channel.")]
Offset = Annotated[float | None, energy(about="keV at channel 0.")]
ShotCount = Annotated[
    int | None, option("--shots", about="Shots fired, empty ones included.", metavar="N")
]
Threshold = Annotated[float | None, energy(about="The detector's threshold.")]
Resolution = Annotated[
    float | None, option(about="Relative FWHM at 662 keV, like 0.075.", metavar="FWHM")
]
Saturation = Annotated[
    float | None, option(about="The amplitude, in the file's unit, at which shots saturate.")
]
Model = Annotated[
    str,
    option(
        about="One to three of exponential, maxwellian, maxwell-juttner, power-law, gaussian, "
        "Y-90 and table, joined by +. Default: two-exponential."
    ),
]
Port = Annotated[int | None, option(about="The live page's port. Default: 8642, or a free one.")]
Jitter = Annotated[
    str | None, option(about="Relative spread of the flux, or 'fit'.", metavar="S|fit")
]


def number(text: str, name: str) -> float:
    """Parse a number."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a number") from None


def number_or_word(text: str | None) -> float | str | None:
    """Parse a number, which may be in per cent; leave any other text to the library."""
    try:
        return text and float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return text


def interval(text: str | None, name: str, parse: Callable[[str, str], Any] = number) -> Any:
    """Parse LOW,HIGH or LOW:HIGH, where either side may be empty."""
    sides = ["", ""] if text is None else text.replace(":", ",").split(",")
    if len(sides) != 2:
        raise InputError(f"{name}: {text!r} is not a range; write it like 200,4000 or 200,")
    low, high = (parse(side, name) if side.strip() else None for side in sides)
    return low, high


def assignments(texts: list[str] | None, name: str) -> dict[str, str]:
    """Parse several NAME=VALUE."""
    for text in texts or []:
        if "=" not in text:
            raise InputError(f"{name}: {text!r} has no '='; write it like T1=150")
    pairs = [text.replace(" ", "").split("=", 1) for text in texts or []]
    if len(dict(pairs)) < len(set(map(tuple, pairs))):
        raise InputError(f"{name}: a parameter is given twice, with different values; give one")
    return dict(pairs)


def calibration_of(
    file: Path | None,
    gain: float | None,
    offset: float | None,
    gain_error: float = 0.0,
    offset_error: float = 0.0,
) -> "Calibration | None":
    """Gather the options that calibrate."""
    from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration

    if (gain_error or offset_error) and gain is None:
        raise InputError("--gain-error and --offset-error go with --gain")
    chosen = choose_calibration(Calibration.read(file) if file else None, gain, offset)
    if gain is None:
        return chosen
    return Calibration.from_gain(
        gain, offset or 0.0, gain_error=gain_error, offset_error=offset_error
    )
