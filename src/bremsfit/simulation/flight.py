"""Forced free flight: the photons that pass a thick shield without any interaction.

Behind 10 cm of lead, they are one in a hundred and most of the hard counts. So each ray is
carried to the crystal with the weight exp(-depth), from Geant4's navigator and cross sections.
Geant4 still transports the photons that interact.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Integers
from bremsfit.simulation.particles import Offspring, Particles

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.probe import Probe

# Above every K edge, so that cross sections are smooth.
FROM_KEV = 150.0
# Asking the navigator costs as much as some photons do, so fewer copies are thinned first.
_COPIES_A_RAY = 24


def unscathed(
    probe: "Probe", photons: Particles, copies: Integers, rng: np.random.Generator
) -> Offspring:
    """Return, at the crystal's surface, what copies of photons bring to it with no interaction."""
    chance = np.minimum(copies / _COPIES_A_RAY, 1)
    rows = (photons.energy >= FROM_KEV) & (rng.random(len(chance)) < chance)
    rays = replace(photons, weight=photons.weight * copies / chance).take(rows)
    path = probe.cross(rays.position, rays.direction, 1e9, to_crystal=True)
    lengths = (path.end - path.start) * ~path.in_crystal
    depths = lengths * probe.attenuation(path.material, rays.energy[path.ray])
    hit, flown = path.ray[path.in_crystal], path.start[path.in_crystal]
    there = rays.take(hit)
    return Offspring.apart(
        replace(
            there,
            position=there.position + flown[:, None] * there.direction,
            weight=there.weight * np.exp(-np.bincount(path.ray, depths, len(rays))[hit]),
        )
    )
