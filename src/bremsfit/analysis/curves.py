"""What a figure shows of a fitted spectrum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Columns, Floats
from bremsfit.modeling.solution import Solution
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

    def table(self) -> Columns:
        """Return the curves, in particles per keV."""
        low, high = self.band
        parts = {f"component_{number}": own for number, own in self.components.items()}
        return {"energy_keV": self.energies, "value": self.total, "low": low, "high": high, **parts}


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


def profiled_curves(solution: Solution, covariance: Floats) -> SpectrumCurves:
    """Work out the curves of a fit whose likelihood is far from a parabola.

    The band holds every spectrum that the profiles met within their 68 % level, and is widened by
    the rest of the budget in the proportion that holds to first order.
    """
    spectrum, theta, profile = solution.likelihood.spectrum, solution.theta, solution.profile
    curves = spectrum_curves(spectrum, theta, covariance, solution.spare)
    rows = spectrum.density(theta, curves.energies)
    whole, own = (
        np.einsum("ie,ij,je->e", rows[1:], each, rows[1:])
        for each in (covariance, profile.covariance)
    )
    widening = np.sqrt(np.divide(whole, own, out=np.ones(len(own)), where=own > 0).clip(1, 100))
    met = [spectrum.density(vector, curves.energies)[0] for vector in profile.within]
    logs = np.log(np.maximum(met, 1e-300))
    reach = (np.array([logs.min(axis=0), logs.max(axis=0)]) - logs[0]) * widening
    return replace(curves, band=curves.total * np.exp(reach.clip(-30, 30)))
