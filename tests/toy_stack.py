"""A made-up stack with closed forms, and shots drawn from it with none of the package's code.

A photon of k keV leaves k^2 / (k + c) / 1e4 keV in the channel whose filter has the constant c. For
the spectrum exp(-k/T) / T that integrates to (T - c + c^2 e^(c/T) E1(c/T) / T) / 1e4.
"""

from dataclasses import replace

import numpy as np
from scipy.special import exp1

import bremsfit
from bremsfit.setup.stack import Channel

FILTERS = np.array([10.0, 60, 200, 600, 1500, 4000, 10_000, 30_000])
NODES = np.geomspace(2, 60_000, 60)
AREA, SENSITIVITY, SOLID_ANGLE = 150.0, 0.7, 0.02
PLATES = tuple(Channel(n, "plate", "BAS-MS", AREA, SENSITIVITY) for n in range(1, 9))
PSL_A_KEV = SENSITIVITY / 1000 / AREA
# In the counting stack a photon interacts with this chance, and then leaves its mean deposit over
# that chance in every channel at once, times a factor for each channel that is 0.7 or 1.3.
CHANCE = 1e-3
CRYSTALS = tuple(Channel(n, "scintillator", "CsI", 100.0) for n in range(1, 9))


def deposits(energies):
    return energies[:, None] ** 2 / (energies[:, None] + FILTERS) / 1e4


def response(error=0.0, channels=PLATES, factors=1.0, nodes=NODES):
    """Each cell has an independent relative `error`."""
    table = deposits(nodes) * factors
    covariance = (error * table)[:, None] ** 2 * np.eye(len(FILTERS))
    return bremsfit.StackResponse(
        nodes, channels, table, error * table, table, covariance, "photon", SOLID_ANGLE
    )


def exact(*components):
    """Return the PSL/mm2 of some exponentials, each a temperature and a number of photons."""
    c = FILTERS
    keV = sum(N * (T - c + c**2 * np.exp(c / T) * exp1(c / T) / T) / 1e4 for T, N in components)
    return keV * PSL_A_KEV


def of_any(spectrum):
    """Return the PSL/mm2 of any spectrum, and its number of photons."""
    energies = np.geomspace(0.01, 60_000, 100_000)
    photons = spectrum(energies) * np.gradient(energies)
    return photons @ deposits(energies) * PSL_A_KEV, photons.sum()


def signals(values, error=0.0, seed=0, shots=1, **more):
    """Return a table of shots with normal noise of a relative size."""
    noise = np.random.default_rng(seed).normal(1, error, (shots, len(values)))
    return bremsfit.Signals(values * noise, more.pop("units", "PSL/mm2"), **more)


def crystals():
    mean = deposits(NODES)
    moments = mean[:, :, None] * mean[:, None] / CHANCE * (1 + 0.09 * np.eye(8))
    return replace(response(channels=CRYSTALS), moments=moments)


def interactions(rng, temperature, number):
    """Return the MeV of one shot of the counting stack, photon by photon."""
    energies = rng.exponential(temperature, rng.poisson(number * CHANCE))
    factors = rng.choice([0.7, 1.3], (len(energies), 8))
    return (deposits(energies) * factors).sum(axis=0) / CHANCE / 1000
