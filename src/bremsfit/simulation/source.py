"""The particles that start at the origin."""

import math
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.directions import about_axes, unit_vectors
from bremsfit.simulation.particles import Particles


@dataclass(frozen=True)
class Beam:
    """A source, in radians: a uniform cone about its axis, blurred by a Gaussian `spread`."""

    kind: int
    half_angle: float = 0.0
    spread: float = 0.0
    tilt: float = 0.0
    azimuth: float = 0.0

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
        direction = unit_vectors(cosine, rng.uniform(0, 2 * np.pi, count))
        if self.spread:
            bend = rng.rayleigh(self.spread, count)
            blur = unit_vectors(np.cos(bend), rng.uniform(0, 2 * np.pi, count))
            direction = about_axes(blur, direction)
        if self.tilt:
            direction = about_axes(direction, self.axis)
        return Particles(
            kind=np.full(count, self.kind),
            energy=energy,
            position=np.zeros((count, 3)),
            direction=direction,
            weight=np.ones(count),
            history=np.arange(count),
        )
