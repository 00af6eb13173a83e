"""From the levels of a scanner's file to PSL, the photostimulated luminescence of a plate.

docs/scans.md has the formulas and their sources.
"""

import re
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices

Scale = Literal["logarithmic", "square root", "linear", "PSL"]
INF_MARK = re.compile(r"(BAS|FLA)_IMAGE_FILE")
# What each scale needs, and how a message asks for it.
_NEEDS: dict[Scale, tuple[str, ...]] = {
    "logarithmic": ("pixel_size", "sensitivity", "latitude"),
    "square root": ("pixel_size", "latitude", "scanner_factor"),
    "linear": ("pixel_size", "latitude", "scanner_factor"),
    "PSL": ("pixel_size",),
}
_ASKED = {
    "pixel_size": "the size of a pixel (--pixel-size 50um)",
    "sensitivity": "the scanner's sensitivity S (--sensitivity 4000)",
    "latitude": "the scanner's latitude L (--latitude 5)",
    "scanner_factor": "the scanner's calibration h(V) at this scan's voltage (--scanner-factor)",
}
# The sensitivity at which the middle level is one PSL in a pixel of 100 um.
USUAL_SENSITIVITY = 4000.0


@dataclass(frozen=True)
class Scanner:
    """The settings of one scan. What the file does not give is None.

    Attributes
    ----------
    pixel_size
        In um. If a pixel is not square, this is the root of its area.
    top
        The highest level.
    """

    scale: Scale
    pixel_size: float | None = None
    sensitivity: float | None = None
    latitude: float | None = None
    scanner_factor: float | None = None
    top: int = 65_535

    @classmethod
    def from_inf(cls, lines: list[str], source: str) -> tuple[Self, int, int]:
        """Return the settings in the lines of an .inf file, and the scan's rows and columns."""
        # Only some scanners write the third line, which names the plate's size.
        for first in (3, 2):
            texts = [line.strip() for line in lines[first : first + 7]]
            if len(texts) == 7 and all(re.fullmatch(r"\d{1,9}(\.\d*)?", text) for text in texts):
                across, down, bits, columns, rows, sensitivity, latitude = map(float, texts)
                if bits in (8, 16) and across * down * columns * rows and 0 < latitude < 10:
                    break
        else:
            raise InputError(
                f"{source}: its lines do not give the pixel's size, the bits, the columns, the "
                "rows, the sensitivity and the latitude; copy it again from the scanner"
            )
        kind = re.search(r"ScaleType=(\w+)", "\n".join(lines))
        word = kind[1].lower() if kind else "exponential"
        if word not in ("exponential", "linear"):
            raise InputError(f"{source}: its ScaleType={word} is not known; use the .gel file")
        scale: Scale = "linear" if word == "linear" else "logarithmic"
        size, top = (across * down) ** 0.5, 2 ** int(bits) - 1
        return cls(scale, size, sensitivity or None, latitude, None, top), int(rows), int(columns)

    def completed(self, choices: Choices, source: str) -> Self:
        """Put the user's settings in place of the file's, and ask for those that neither gives."""
        given = {name: getattr(choices, name) for name in _ASKED if getattr(choices, name)}
        needs = _NEEDS[self.scale]
        if unused := [name for name in given if name not in needs]:
            raise InputError(
                f"{source}: a scan with a {self.scale} scale does not use "
                f"--{unused[0].replace('_', '-')}; leave that out"
            )
        whole = replace(self, **given)
        if lacking := [_ASKED[name] for name in needs if not getattr(whole, name)]:
            raise InputError(
                f"{source}: the file lacks the settings that turn its {self.scale} levels into "
                "PSL; give " + ", and ".join(lacking)
            )
        return whole

    @property
    def pixel_area(self) -> float:
        """In mm2."""
        assert self.pixel_size
        return (self.pixel_size / 1000) ** 2

    def psl_per_mm2(self, levels: Floats) -> Floats:
        """Convert the levels of some pixels.

        Examples
        --------
        >>> Scanner("logarithmic", 100, 4000, 5).psl_per_mm2(np.array([0, 65_535 / 2])).round(6)
        array([  0., 100.])
        """
        if self.scale == "PSL":
            return levels / self.pixel_area
        assert self.latitude
        share = levels / self.top
        # The formulas' (R / 100 um)^2 for a pixel is 100 for a square millimetre.
        highest = 100 * 10 ** (self.latitude / 2)
        if self.scale == "logarithmic":
            assert self.sensitivity
            highest *= USUAL_SENSITIVITY / self.sensitivity
            return np.asarray(highest * 10 ** (self.latitude * (share - 1)) * (share > 0))
        assert self.scanner_factor
        return highest * self.scanner_factor * share ** (1 if self.scale == "linear" else 2)

    def __str__(self) -> str:
        names = {"sensitivity": "S", "latitude": "L", "scanner_factor": "h(V)"}
        used = (f"{names[n]} = {getattr(self, n):g}" for n in _NEEDS[self.scale] if n in names)
        scale = "values in PSL" if self.scale == "PSL" else f"a {self.scale} scale"
        return ", ".join([f"a scan with {scale}", f"pixels of {self.pixel_size:g} um", *used])
