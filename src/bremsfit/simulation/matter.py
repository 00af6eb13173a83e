"""What Geant4 says of a setup's materials, and of what lies along a ray."""

from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers

# Densities in g/cm3, below which a material is a gas, or nothing at all.
GAS, VACUUM = 0.01, 1e-9
ENERGIES = 10 * 2.0 ** (np.arange(54) / 4)


def energy_index(energy: Floats | float) -> Integers:
    """Return the entry of ENERGIES that stands for each energy: the next one up."""
    steps = np.ceil(4 * np.log2(np.maximum(energy, 1) / ENERGIES[0]))
    index: Integers = np.clip(steps, 0, len(ENERGIES) - 1).astype(np.int64)
    return index


@dataclass(frozen=True)
class Matter:
    """One row a material. Coefficients are in 1/mm, by (material, entry of ENERGIES).

    Attributes
    ----------
    attenuation
        Without coherent scattering, and the least over the energies that an entry stands for.
    absorption, compton, coherent, pairs
        The coefficient of each interaction.
    density, radiation_length, heaviest
        In g/cm3; in mm; and the highest Z.
    """

    attenuation: Floats
    absorption: Floats
    compton: Floats
    coherent: Floats
    pairs: Floats
    density: Floats
    radiation_length: Floats
    heaviest: Floats


@dataclass(frozen=True)
class Crossings:
    """The stretches of some rays that lie in one volume each, in order along each ray."""

    ray: Integers
    start: Floats
    end: Floats
    volume: Integers
    material: Integers
    in_crystal: Flags
