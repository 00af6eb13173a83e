"""The µs that work takes on a nominal machine, for energies in keV.

All are estimates. Nothing is timed during a run, so that a seed gives the same table anywhere.
"""

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation.particles import PHOTON

# A photon's ray and one forced collision on it, with the estimates of all that comes of that.
COLLISION = 250.0


def analog(kind: Integers | int, energy: Floats) -> Floats:
    """Follow a particle, and all that it makes, as one event."""
    return np.asarray(np.where(kind == PHOTON, 25, 45) + 10 * (energy / 1000) ** 0.8)


def deep_photon(energy: Floats) -> Floats:
    """Follow a photon into a shield, with Russian roulette on its shower."""
    return np.asarray(14 + 7 * np.sqrt(energy / 1000))


def split_emission(energy: Floats) -> Floats:
    """Sample an electron's bremsstrahlung once more, at each point where it radiates."""
    return np.asarray(np.minimum(0.1 * (energy / 1000) ** 1.2, 2))
