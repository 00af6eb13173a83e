"""`Calibration`: from a digitiser's channels to keV. docs/files.md describes its file."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import tomlkit
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, require_positive, suggestion
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike, read_text
from bremsfit.measurement.pulses.gate import Gate
from bremsfit.notices import Notice, as_json, as_notices, notices_field, sort_warnings

# A Gaussian's full width at half its height, in sigmas.
FWHM = math.sqrt(8 * math.log(2))

_FORMAT = "bremsfit calibration"
# Version 2 adds the gate, and 3 the notices. A file gets the lowest version that holds all of it,
# so that older releases read what they can.
_VERSION = 3
_SCALARS = {"fwhm_at_662_keV": "resolution", "fwhm_error": "resolution_error", "noise_keV": "noise"}
_KEYS = {"format", "version", "coefficients", "covariance", *_SCALARS}
_KEYS |= {"warnings", "notices", "line", "gate"}


@dataclass(frozen=True)
class Calibration:
    """keV = c0 + c1 x channel + c2 x channel^2 + ..., at the centre of a channel.

    Attributes
    ----------
    coefficients, covariance
        c0, c1, ..., and their covariance matrix, which is empty if the errors are unknown.
    resolution, resolution_error
        The measured relative FWHM at 662 keV, which a fit takes in place of the setup's.
    noise
        The width of the pedestal in keV (one sigma), which a fit takes as the electronic noise.
    lines
        The gamma lines that it was made from, each with its energy, channel, width and residual.
    warnings
        What may be wrong with it. A fit repeats them.
    gate
        How the amplitudes were taken, if it was made from traces. `read` takes it as its `gate`.
    peaks
        The fit of each gamma line. A calibration from a file does not have them.

    Examples
    --------
    >>> Calibration.from_gain(2.5, offset=-50)([20, 420]).tolist()
    [0.0, 1000.0]
    """

    coefficients: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...] = ()
    resolution: float | None = None
    resolution_error: float = 0.0
    noise: float = 0.0
    lines: tuple[Mapping[str, float], ...] = ()
    warnings: tuple[str, ...] = ()
    peaks: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    gate: Gate | None = None
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)
        if not all(map(math.isfinite, self.coefficients)) or not any(self.coefficients[1:]):
            raise InputError("the gain must be a number other than zero, and the offset a number")
        size = len(self.coefficients)
        if self.covariance and not (
            [len(row) for row in self.covariance] == size * [size]
            and np.isfinite(self.covariance).all()
            and np.diag(self.covariance).min() >= 0
        ):
            raise InputError(f"the covariance must be {size} rows of {size} numbers")
        require_positive("resolution", self.resolution, zero=True, below=1, example="0.075")
        require_positive("resolution error", self.resolution_error, zero=True, below=1)
        require_positive("noise", self.noise, zero=True)

    @classmethod
    def read(cls, path: PathLike) -> "Calibration":
        """Read a calibration's TOML file, of any released version."""
        text = read_text(path)
        try:
            return cls(**_fields_in(tomllib.loads(text)))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(
                f"{path}: {cause}; mend it, or make one with `bremsfit calibrate`"
            ) from None

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the TOML file. One that is no calibration is replaced only with `overwrite`."""
        table = {
            "format": _FORMAT,
            "version": 3 if self.warnings else 2 if self.gate else 1,
            "coefficients": self.coefficients,
            "covariance": self.covariance,
            **{key: getattr(self, name) for key, name in _SCALARS.items()},
            **(as_json(self.notices) if self.warnings else {"warnings": []}),
            "gate": self.gate and _without_none(self.gate.to_dict()),
            "line": [dict(line) for line in self.lines] or None,
        }
        text = "# keV = c0 + c1 x channel + c2 x channel^2 + ...\n"
        text += tomlkit.dumps(_without_none(table))
        outputs.write(path, text.encode(errors="replace"), outputs.CALIBRATION, force=overwrite)

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw each peak's fit and the residuals of a new calibration; return the figure.

        With `ax` or `panel`, only one panel is drawn: "residuals", "widths", "peak1", ...
        """
        from bremsfit.files.figures import Place
        from bremsfit.measurement.calibration.figure import draw_calibration

        if not self.peaks:
            raise InputError(
                "a calibration from a file does not hold its peaks; run `calibrate` again"
            )
        return draw_calibration(
            self.lines, self.peaks, self.coefficients[1], self._fwhm, Place(ax, panel)
        )

    def _fwhm(self, energies: Floats) -> Floats:
        """Return the width of peaks in keV: that of the light's statistics, and the noise."""
        return np.hypot((self.resolution or 0) * np.sqrt(662 * energies), FWHM * self.noise)

    @classmethod
    def from_gain(
        cls, gain: float, offset: float = 0.0, *, gain_error: float = 0.0, offset_error: float = 0.0
    ) -> Self:
        """Make a linear calibration.

        Parameters
        ----------
        gain, offset
            keV per channel, and keV at channel zero.
        gain_error, offset_error
            Their errors of one sigma, which are taken as independent.
        """
        require_positive("gain error", gain_error, zero=True, below=abs(gain) or math.inf)
        require_positive("offset error", offset_error, zero=True)
        errors = ((offset_error**2, 0.0), (0.0, gain_error**2))
        return cls((offset, gain), errors if gain_error or offset_error else ())

    def __call__(self, channels: ArrayLike) -> Floats:
        """Return the energies of channels in keV."""
        points = np.asarray(channels, dtype=float)
        return np.asarray(np.polynomial.polynomial.polyval(points, self.coefficients))


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _fields_in(table: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of the calibration in a file, or raise an error that says what is wrong."""
    if table.get("format") != _FORMAT:
        raise ValueError("this is not a calibration file")
    if table.get("version") not in range(1, _VERSION + 1):
        raise ValueError(f"version {table.get('version')} needs a newer bremsfit")
    for key in table.keys() - _KEYS:
        raise ValueError(f"unknown key {key!r}{suggestion(key, _KEYS)}")
    lines = tuple({k: float(v) for k, v in line.items()} for line in table.get("line", []))
    if not all({"keV", "channel"} <= line.keys() for line in lines):
        raise ValueError("each line needs keV and channel")
    # `warnings` says which there are, as in every version; `notices` adds their codes.
    notices = {notice["text"]: notice for notice in table.get("notices", [])}
    return {
        "coefficients": tuple(map(float, table["coefficients"])),
        "covariance": tuple(tuple(map(float, row)) for row in table.get("covariance", [])),
        "lines": lines,
        "warnings": as_notices(notices.get(w, w) for w in map(str, table.get("warnings", []))),
        "gate": Gate(**table["gate"], examples=None) if "gate" in table else None,
        **{name: float(table[key]) for key, name in _SCALARS.items() if key in table},
    }


def extrapolation_notices(
    calibration: Calibration, channels: Floats, counts: Floats
) -> list[Notice]:
    """Warn if shots lie so far past the last line that the curvature is a guess."""
    if not calibration.lines or not any(calibration.coefficients[2:]):
        return []
    last = max(calibration.lines, key=lambda line: line["keV"])
    slope = float(calibration(last["channel"] + 0.5) - calibration(last["channel"] - 0.5))
    tangent = calibration(last["channel"]) + slope * (channels - last["channel"])
    far = (tangent > 1.5 * last["keV"]) & (abs(calibration(channels) - tangent) > 0.01 * tangent)
    if counts[far].sum() < 3:
        return []
    finding = (
        f"the calibration is curved, and {counts[far].sum():.0f} shots lie far beyond its highest "
        f"gamma line at {last['keV']:.0f} keV"
    )
    remedy = "calibrate with a higher gamma line, or with --degree 1"
    return [Notice("calibration-extrapolated", finding, remedy)]


def choose_calibration(
    calibration: Calibration | None, gain: float | None, offset: float | None
) -> Calibration | None:
    """Settle the two ways to give a calibration."""
    if calibration and (gain is not None or offset is not None):
        raise InputError("give either a calibration or a gain and an offset, not both")
    if gain is None and offset is not None:
        raise InputError("an offset needs a gain; give --gain 1 if the amplitudes are in keV")
    return calibration if gain is None else Calibration.from_gain(gain, offset or 0.0)
