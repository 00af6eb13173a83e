"""What a figure shows of a fitted spectrum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.modeling.spectrum import Spectrum


@dataclass(frozen=True)
class SpectrumCurves:
    """Particles per keV at some energies: in all, with its 68 % band, and by component.

    Attributes
    ----------
    points
        For each band of a free fit: the energy to draw it at, and the density there for one
        particle in the band.
    """

    energies: Floats
    total: Floats
    band: Floats
    components: Mapping[int, Floats]
    points: Floats | None = None


def band_about(values: Floats, slopes: Floats, covariance: Floats) -> Floats:
    """Return the two sides of a 68 % band, from the slopes of the values' logarithms."""
    spread = np.sqrt(np.abs(np.einsum("ie,ij,je->e", slopes, covariance, slopes))).clip(0, 30)
    return np.asarray(values * np.exp([-spread, spread]))


def spectrum_curves(
    spectrum: Spectrum,
    theta: Floats,
    covariance: Floats,
    spare: list[int],
    span: tuple[float, float] | None = None,
) -> SpectrumCurves:
    """Work out the curves, by default over the particles that give nearly all of the signal."""
    components = [c for c in range(len(spectrum.shapes)) if c not in spare]
    reached = [np.cumsum(spectrum.component(c, theta)[0] * spectrum.yields) for c in components]
    places = [np.searchsorted(own, [1e-3 * own[-1], 0.99 * own[-1]]) for own in reached]
    ends = spectrum.acceptance.energies[places]
    low, high = span or (ends.min(), ends.max())
    energies = np.geomspace(low, high, 400)
    rows = spectrum.density(theta, energies)
    band = band_about(rows[0], rows[1:] / np.maximum(rows[0], 1e-300), covariance)
    parts = {c + 1: spectrum.component(c, theta, energies)[0] for c in components}
    return SpectrumCurves(energies, rows[0], band, parts)
