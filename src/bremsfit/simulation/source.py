"""The particles that start at the origin."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.directions import about_axes, solid_angle, unit_vectors
from bremsfit.simulation.particles import Particles


@dataclass(frozen=True)
class Beam:
    """A source, in radians: a uniform cone about its axis, blurred by a Gaussian `spread`.

    Attributes
    ----------
    by_energy
        If the half angle depends on the energy: some keV, and the half angles there.
    """

    kind: int
    half_angle: float = 0.0
    spread: float = 0.0
    tilt: float = 0.0
    azimuth: float = 0.0
    by_energy: tuple[tuple[float, ...], tuple[float, ...]] | None = None

    def at(self, energy: float) -> Self:
        """Return the beam of the particles of some keV."""
        if not self.by_energy:
            return self
        return replace(self, half_angle=float(np.interp(energy, *self.by_energy)))

    @property
    def symmetric(self) -> bool:
        """Whether a turn about z leaves the beam as it is."""
        return self.tilt == 0 or self.half_angle == math.pi

    @property
    def axis(self) -> Floats:
        """The unit vector that the beam is centred on."""
        across = math.sin(self.tilt)
        return np.array(
            [across * math.cos(self.azimuth), across * math.sin(self.azimuth), math.cos(self.tilt)]
        )

    def emit(self, energy: Floats, rng: np.random.Generator) -> Particles:
        """Return one history for each energy in keV."""
        count = len(energy)
        cosine = rng.uniform(math.cos(self.half_angle), 1, count)
        direction = self._blurred(unit_vectors(cosine, rng.uniform(0, 2 * np.pi, count)), rng)
        if self.tilt:
            direction = about_axes(direction, self.axis)
        return self._particles(energy, direction, np.ones(count))

    def emit_towards(
        self,
        axis: Floats,
        cones: list[float],
        shares: list[float],
        energy: Floats,
        rng: np.random.Generator,
    ) -> Particles:
        """Return weighted histories, some shares of which are drawn within cones about an axis.

        The other histories, and those of a cone that is no narrower than the beam, come from the
        beam itself. The weight is the beam's density over that of the mixture. A direction that
        the beam does not have gives a history with no particle.
        """
        narrow = np.array(cones) < self.half_angle
        if not narrow.any():
            return self.emit(energy, rng)
        angles = np.r_[np.array(cones)[narrow], self.half_angle]
        chances = np.r_[np.array(shares)[narrow], 1 - np.dot(shares, narrow)]
        axes = np.array([axis] * (len(angles) - 1) + [self.axis])
        cone = rng.choice(len(angles), len(energy), p=chances)
        cosine = rng.uniform(np.cos(angles[cone]), 1)
        direction = about_axes(
            unit_vectors(cosine, rng.uniform(0, 2 * np.pi, len(cone))), axes[cone]
        )
        within = direction @ axes.T >= np.cos(angles)
        within[np.arange(len(cone)), cone] = True  # Whatever the rounding.
        densities = within / solid_angle(angles)
        weight = densities[:, -1] / (densities @ chances)
        return self._particles(energy, self._blurred(direction, rng), weight).take(weight > 0)

    def _blurred(self, direction: Floats, rng: np.random.Generator) -> Floats:
        if not self.spread:
            return direction
        bend = rng.rayleigh(self.spread, len(direction))
        blur = unit_vectors(np.cos(bend), rng.uniform(0, 2 * np.pi, len(direction)))
        return about_axes(blur, direction)

    def _particles(self, energy: Floats, direction: Floats, weight: Floats) -> Particles:
        count = len(energy)
        origin, kind = np.zeros((count, 3)), np.full(count, self.kind)
        return Particles(kind, energy, origin, direction, weight, np.arange(count))
