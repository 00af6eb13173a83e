"""Simulated spectra of check sources, made with none of bremsfit's code or tables.

Photons are followed through a cylinder by photoelectric absorption, Klein-Nishina scattering and
pair production. Electrons may leave it, or radiate. Some photons scatter before they arrive. The
cross sections are rough: they only have to give continua of a realistic shape and size.
"""

from dataclasses import dataclass

import numpy as np

MASS = 511.0
# keV, and photons per 100 decays.
THORIUM = {
    **{74.8: 10.3, 77.1: 17.1, 87.2: 6.0, 238.632: 43.6, 241.0: 4.1, 277.4: 2.4, 300.1: 3.3},
    **{510.8: 8.1, 583.187: 30.5, 727.3: 6.7, 763.1: 0.6, 785.4: 1.1, 860.6: 4.5, 1078.6: 0.6},
    **{1620.5: 1.5, 2614.511: 35.8},
}
EMITTED = {
    "Cs-137": {32.1: 5.6, 661.657: 85.1},
    "Co-60": {1173.228: 99.9, 1332.492: 100.0},
    "Na-22": {511.0: 180.7, 1274.537: 99.9},
    "K-40": {1460.82: 10.7},
    "Ba-133": {
        **{30.9: 96.0, 35.0: 22.0, 53.2: 2.1, 79.6: 2.6, 80.998: 32.9, 160.6: 0.6, 223.2: 0.5},
        **{276.4: 7.2, 302.851: 18.3, 356.013: 62.1, 383.8: 8.9},
    },
    "Eu-152": {
        **{40.0: 59.0, 45.4: 15.0, 121.782: 28.5, 244.697: 7.6, 295.9: 0.4, 344.279: 26.6},
        **{367.8: 0.9, 411.1: 2.2, 444.0: 3.1, 688.7: 0.9, 778.905: 12.9, 867.4: 4.2, 964.1: 14.5},
        **{1005.3: 0.7, 1085.8: 10.1, 1089.7: 1.7, 1112.1: 13.7, 1212.9: 1.4, 1299.1: 1.6},
        **{1408.013: 20.9, 1457.6: 0.5},
    },
    "Th-228": THORIUM,
    "Th-232": {
        **THORIUM,
        **{93.3: 5.0, 129.1: 2.4, 209.3: 3.9, 270.2: 3.5, 328.0: 3.0, 338.3: 11.3, 409.5: 1.9},
        **{463.0: 4.4, 562.5: 0.9, 755.3: 1.0, 772.3: 1.5, 794.9: 4.3, 835.7: 1.6, 840.4: 0.9},
        **{904.2: 0.8, 911.204: 25.8, 964.8: 5.0, 969.0: 15.8, 1459.1: 0.8, 1495.9: 0.9},
        **{1580.5: 0.6, 1588.2: 3.2, 1630.6: 1.5},
    },
    "Ra-226": {
        **{74.8: 6.0, 77.1: 10.0, 87.2: 3.6, 186.2: 3.6, 242.0: 7.3, 295.224: 18.4},
        **{351.932: 35.6, 609.32: 45.5, 665.4: 1.5, 768.4: 4.9, 786.0: 1.1, 806.2: 1.3},
        **{934.1: 3.1, 1120.294: 14.9, 1155.2: 1.6, 1238.1: 5.8, 1281.0: 1.4, 1377.7: 4.0},
        **{1401.5: 1.3, 1408.0: 2.4, 1509.2: 2.1, 1661.3: 1.0, 1729.6: 2.9, 1764.491: 15.3},
        **{1847.4: 2.0, 2118.5: 1.2, 2204.1: 4.9, 2447.9: 1.5},
    },
}
ROOM = {238.6: 3.0, 351.9: 2.5, 583.2: 2.5, 609.3: 3.0, 911.2: 2.0, 1460.82: 12.0, 2614.511: 3.0}
# The density in g/cm3, and the photoelectric and the pair cross section over those of NaI.
MATERIALS = {"NaI": (3.67, 1.0, 1.0), "CsI": (4.51, 1.25, 1.15), "LaBr3": (5.08, 0.7, 0.9)}
MATERIALS["BGO"] = 7.13, 3.6, 1.3
# Those of NaI, in cm2/g.
_KEV = 10, 100, 200, 300, 500, 662, 1000, 1500, 2000, 3000
_PHOTO = 140, 1.45, 0.21, 0.066, 0.017, 0.0087, 0.0036, 0.0017, 0.0011, 0.0006
_PAIR = (1022, 1200, 1500, 2000, 3000), (0, 0.0001, 0.0007, 0.0023, 0.0055)


@dataclass(frozen=True)
class Crystal:
    """A cylinder as long as it is wide, in cm. Its FWHM in keV goes as the energy to `power`."""

    material: str = "NaI"
    size: float = 2.5
    fwhm: float = 0.10
    power: float = 0.5

    def inside(self, places):
        return (np.hypot(*places[:2]) < self.size / 2) & (abs(places[2]) <= self.size / 2)

    def blurred(self, keV, rng):
        return rng.normal(keV, self.fwhm * 662 / 2.3548 * (keV / 662) ** self.power)


def _compton(keV):
    """Return the Klein-Nishina cross section in cm2/g, for Z/A = 0.43."""
    k = keV / MASS
    log = np.log1p(2 * k)
    terms = (1 + k) / k**2 * (2 * (1 + k) / (1 + 2 * k) - log / k) + log / (2 * k)
    return 0.129 * (terms - (1 + 3 * k) / (1 + 2 * k) ** 2)


def _scattered(keV, rng):
    """Return the cosines of Klein-Nishina scattering, and the photons' new energies."""
    cosines, left = np.zeros(len(keV)), np.arange(len(keV))
    while len(left):
        cosines[left] = tried = rng.uniform(-1, 1, len(left))
        ratio = 1 / (1 + keV[left] / MASS * (1 - tried))
        left = left[2 * rng.random(len(left)) > ratio**2 * (ratio + 1 / ratio - 1 + tried**2)]
    return cosines, keV / (1 + keV / MASS * (1 - cosines))


def _isotropic(count, rng):
    directions = rng.normal(size=(3, count))
    return directions / np.linalg.norm(directions, axis=0)


def _turned(directions, cosines, rng):
    across = np.cross(directions, _isotropic(len(cosines), rng), axis=0)
    return cosines * directions + np.sqrt(1 - cosines**2) * across / np.linalg.norm(across, axis=0)


def deposits(crystal, keV, rng):
    """Return the energy that each photon leaves, if any. They arrive along the axis."""
    density, photo, pair = MATERIALS[crystal.material]
    total, owner = np.zeros(len(keV)), np.arange(len(keV))
    radii, angles = np.sqrt(rng.random(len(keV))), rng.uniform(0, 2 * np.pi, len(keV))
    places = np.array([radii * np.cos(angles), radii * np.sin(angles), -np.ones(len(keV))])
    places, directions = places * crystal.size / 2, np.tile([[0.0], [0.0], [1.0]], len(keV))
    while len(keV):
        absorbing = photo * np.exp(np.interp(np.log(keV), np.log(_KEV), np.log(_PHOTO)))
        sums = np.cumsum([absorbing, pair * np.interp(keV, *_PAIR), _compton(keV)], axis=0)
        places = places + directions * rng.exponential(1 / (density * sums[2]))
        kept = crystal.inside(places)
        keV, owner, places, directions = (a[..., kept] for a in (keV, owner, places, directions))
        process = (rng.random(len(keV)) * sums[2, kept] > sums[:2, kept]).sum(axis=0)
        paired, scattered = process == 1, process == 2
        cosines, after = _scattered(keV[scattered], rng)
        electrons = keV - 2 * MASS * paired
        electrons[scattered] -= after
        # An electron gets about 0.3 g/cm2 far for each MeV, and radiates a few per cent.
        reach = 3e-4 * electrons / density * _isotropic(len(keV), rng)
        stays = np.where(crystal.inside(places + reach), 1, rng.random(len(keV)))
        radiated = electrons * 0.02 ** rng.random(len(keV))
        radiates = (rng.random(len(keV)) < 1.5e-4 * electrons) & (radiated > 10)
        np.add.at(total, owner, (electrons - radiated * radiates) * stays)
        along = _isotropic(paired.sum(), rng)
        turned = _turned(directions[:, scattered], cosines, rng)
        directions = np.hstack([turned, along, -along, _isotropic(radiates.sum(), rng)])
        parents = np.concatenate([*map(np.flatnonzero, (scattered, paired, paired, radiates))])
        keV = np.r_[after, np.full(2 * paired.sum(), MASS), radiated[radiates]]
        owner, places = owner[parents], places[:, parents]
    return total[total > 0]


def pulses(crystal, lines, count, rng, scatter=0.15):
    """Return about `count` pulses in keV. The share `scatter` of the photons scatter on the way."""
    energies, shares = np.array([*lines.items()]).T
    found, tried = np.zeros(0), 0
    while len(found) < count:
        more = min(int(1.1 * (count - len(found)) * (tried + 1) / (len(found) + 1)) + 100, 10**6)
        keV = rng.choice(energies, more, p=shares / shares.sum())
        before = rng.random(more) < scatter
        keV[before] = _scattered(keV[before], rng)[1]
        found, tried = np.r_[found, deposits(crystal, keV, rng)], tried + more
    return crystal.blurred(rng.permutation(found)[:count], rng)
