"""From channels to a shot's light in keV: a calibration, and then the compression undone."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.calibration.nonlinearity import STATED_AT, Compression, LightYield
from bremsfit.measurement.calibration.polynomial import Calibration


@dataclass(frozen=True)
class Scale:
    """Call it with channels. `alternatives` are the scales one sigma away, if it was refitted."""

    calibration: Calibration
    compression: Compression | None = None
    alternatives: tuple["Scale", ...] = ()

    def __call__(self, channels: Floats | float) -> Floats:
        """Return the light in keV."""
        amplitudes = self.calibration(channels)
        return self.compression.undo(amplitudes) if self.compression else amplitudes

    def shifts(self, channels: Floats) -> Floats:
        """Return independent one-sigma changes of the light, by (change, channel)."""
        if self.alternatives:
            return np.array([other(channels) - self(channels) for other in self.alternatives])
        changes = _polynomial_shifts(self.calibration, channels)
        if not self.compression:
            return changes
        return self.compression.undo(self.calibration(channels) + changes) - self(channels)


def _polynomial_shifts(calibration: Calibration, channels: Floats) -> Floats:
    """Return independent one-sigma changes of the energies, by (change, channel).

    They are the principal axes of the coefficients' correlation matrix.
    """
    if not calibration.covariance:
        return np.zeros((0, len(channels)))
    sizes = np.sqrt(np.diag(calibration.covariance)) + 1e-150
    variances, axes = np.linalg.eigh(np.array(calibration.covariance) / np.outer(sizes, sizes))
    changes = sizes[:, None] * axes * np.sqrt(np.maximum(variances, 0))
    return np.asarray(np.polynomial.polynomial.polyval(channels, changes))


def scale_of(
    calibration: Calibration,
    compression: Compression | Literal["calibration"] | None,
    light_yield: LightYield | None,
) -> Scale:
    """Return the scale. A calibration from lines is fitted again if the detector is not linear.

    The lines were bent by the same light yield and compression as the shots are.
    """
    fitted = compression == "calibration"
    stated = compression if isinstance(compression, Compression) else None
    if not (fitted or (calibration.lines and (stated or light_yield))):
        return Scale(calibration, stated)
    light, channels, errors = _points(calibration, 0 if fitted else 2)
    if fitted and len(set(light)) < 3:
        raise InputError(
            "--compression calibration needs a --calibration with three gamma lines, or two and "
            "the pedestal's noise; add a source, or state the share lost at 4 MeV"
        )
    light = light_yield(light) if light_yield else light
    return _refitted(
        calibration, stated(light) if stated else light, channels, errors, fitted, stated
    )


def _points(calibration: Calibration, needed: int) -> Floats:
    """Return keV, channel and its error for the lines, and for zero if that is known or needed."""
    points = [[line[k] for k in ("keV", "channel", "channel_error")] for line in calibration.lines]
    if points and (calibration.noise or len({point[0] for point in points}) < needed):
        roots = np.polynomial.Polynomial(calibration.coefficients).roots().real
        zero = roots[np.argmin(abs(roots - min(points)[1]))]
        points.append([0.0, zero, min(point[2] for point in points)])
    return np.reshape(points, (-1, 3)).T


def _refitted(
    calibration: Calibration,
    energies: Floats,
    channels: Floats,
    errors: Floats,
    bent: bool,
    stated: Compression | None,
) -> Scale:
    """Fit channel = zero + slope x E / (1 + b E / 4 MeV), with b = 0 unless it is `bent`.

    The steps are Gauss and Newton's, from the straight line. The columns of the covariance's
    Cholesky factor are independent changes of one sigma, which give the alternatives.
    """
    x, scaled = np.zeros(2 + bent), energies / STATED_AT
    for step in range(12):
        loss = 1 + (x[2] * scaled if bent else 0)
        columns = [1 + 0 * scaled, scaled / loss, -x[1] * (scaled / loss) ** 2]
        design = np.column_stack(columns[: len(x) if step else 2]) / errors[:, None]
        pulls = (channels - x[0] - x[1] * scaled / loss) / errors
        x[: design.shape[1]] += np.linalg.lstsq(design, pulls)[0]
    scatter = max(pulls @ pulls / max(len(pulls) - len(x), 1), 1)
    changes = np.linalg.cholesky(scatter * np.linalg.inv(design.T @ design)).T

    def scale(at: Floats) -> Scale:
        gain = STATED_AT / at[1]
        line = replace(calibration, coefficients=(-at[0] * gain, gain), covariance=())
        return Scale(line, Compression(np.ones(1), at[2:] / STATED_AT) if bent else stated)

    return replace(scale(x), alternatives=tuple(scale(x + change) for change in changes))
