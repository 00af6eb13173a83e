"""Closed forms of the physics, good enough to decide where the time goes. Geant4 uses none.

Energies are in keV, unless the argument is named `mev`. A versine is 1 - cos(angle).

References
----------
.. [1] E. J. Kobetich and R. Katz, Phys. Rev. 170, 391 (1968).
.. [2] O. Klein and Y. Nishina, Z. Phys. 52, 853 (1929).
.. [3] Particle Data Group, Review of Particle Physics, "Passage of particles through matter".
"""

import math

import numpy as np

from bremsfit.arrays import Floats

ELECTRON_MASS = 511.0
# What a fast electron loses in collisions, in MeV for each g/cm2: 1.1 to 2 in most matter [3].
COLLISION_LOSS = 1.5


def electron_range(mev: Floats) -> Floats:
    """Return the practical range in g/cm2, A E (1 - B / (1 + C E)), from [1]_ and rounded."""
    return 0.55 * mev * (1 - 0.98 / (1 + 3 * mev))


def compton_ratio(energy: Floats, versine: Floats) -> Floats:
    """Return the share of its energy that a photon keeps, by Compton's formula."""
    return 1 / (1 + energy / ELECTRON_MASS * versine)


def klein_nishina(energy: Floats, versine: Floats) -> Floats:
    """Return the share of Compton scatterings for each sr.

    With r from `compton_ratio`, it is 3 / (16 pi) r^2 (r + 1/r - sin^2) [2]_, times Thomson's cross
    section over the total. (1 + 2 E / m)^0.7 stands for that ratio, to 15 % up to 50 MeV.
    """
    ratio = compton_ratio(energy, versine)
    norm = 3 / (16 * np.pi) * (1 + 2 * (energy / ELECTRON_MASS)) ** 0.7
    return norm * ratio**2 * (ratio + 1 / ratio - versine * (2 - versine))


def forward_lobe(width: Floats, versine: Floats) -> Floats:
    """Return the share for each sr of a narrow lobe, w / (pi (w + angle^2)^2).

    This is the shape of screened Rutherford scattering, and nearly that of bremsstrahlung. Half
    of it lies within the angle sqrt(w).
    """
    return width / (np.pi * (width + 2 * versine) ** 2)


def rossi_angle(total_mev: Floats) -> Floats:
    """Return the r.m.s. scattering in one plane over one radiation length, 14 MeV / E [3]_."""
    return 14 / total_mev


def highland_angle(mev: float, radiation_lengths: float) -> float:
    """Return an electron's r.m.s. multiple scattering in space.

    Highland's formula [3]_ times sqrt(2) is 19 MeV / (p v) sqrt(t) (1 + 0.038 ln t). The last
    factor is held at 0.4 for foils far thinner than the formula is meant for.
    """
    momentum_speed = mev * (mev + 1.022) / (mev + 0.511)
    thin = max(1 + 0.038 * math.log(radiation_lengths), 0.4)
    return 19 / momentum_speed * math.sqrt(radiation_lengths) * thin


def k_edge(atomic_number: Floats) -> Floats:
    """Return the K edge, by a power law like Moseley's that holds to 7 % from iodine to uranium."""
    return np.asarray(0.0088 * atomic_number**2.09)


def k_photons(atomic_number: Floats) -> Floats:
    """Return the K photons for each absorption above the edge.

    The K shell takes about 0.8 of them, and its yield has the usual form Z^4 / (Z^4 + 30^4).
    """
    return 0.8 / (1 + (30 / atomic_number) ** 4)
