"""The settings of variance reduction, as a plan states them and Geant4 takes them.

Numbers with no source are estimates.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.sight import Split
from bremsfit.simulation.approximations import ELECTRON_MASS

# Outside the crystal, a run with variance reduction drops secondaries below this energy.
LEAST_KEV = 5.0
# Russian roulette keeps one in this many of the particles that are too soft to get through.
SOFT_ODDS = 8
LEAST_BOOSTED_SPLIT = 4
# The samples of each scattering of a photon.
SCATTER_SPLIT = 96
# Most of an electron's steps and photons are soft. So some histories end at these shares of the
# node's energy, and score only particles that are harder.
FLOORS = (0.0, 0.25, 0.5)
_PILOT_STEP = math.sqrt(2)
# Particles count as fully hard from this energy, held between 0.4 and 0.7 of the node's.
_HARD_KEV = 5200.0


def seed_of(rng: np.random.Generator) -> int:
    """Draw a seed for Geant4."""
    return int(rng.integers(2**62))


def pilot_energy(energy: float) -> float:
    """Return the energy whose plan serves a node: the next one up, in steps of sqrt(2)."""
    return float(1000 * _PILOT_STEP ** math.ceil(math.log(energy / 1000, _PILOT_STEP) - 1e-9))


def energy_importance(energy: Floats, node: float, bias: float) -> Floats:
    """Return a factor from 1 to 1 + bias for hard particles, which are few and fix T2."""
    hard = min(0.7 * node, max(0.4 * node, _HARD_KEV))
    return np.asarray(1 + bias * np.minimum(energy / hard, 1) ** 3)


def brem_split(energy: Floats | float) -> Floats:
    """Return the splitting outside the target: slow electrons radiate seldom, so get more."""
    return np.asarray(np.clip(600 / (energy / 1000) ** 0.7, 128, 4096))


def share_of_splitting(radii: Floats | float) -> Floats:
    """Return the share of the samples that sends a few at the crystal, from some of its radii."""
    return np.asarray(np.clip(3 * np.square(radii) / SCATTER_SPLIT, 0.04, 1))


def far_acceptance(energy: Floats | float) -> Floats:
    """Outside the target a narrow beam may radiate, so re-aim only well within its lobe, m / E."""
    return np.asarray(np.minimum(0.3 / (1 + energy / ELECTRON_MASS), 0.2))


@dataclass(frozen=True)
class Splitting:
    """How many times Geant4 samples each bremsstrahlung, and each scattering of a photon.

    Photons that pass within `radius` (mm) of the crystal's centre are all kept, and the others
    meet Russian roulette. With no radius all are kept, and bremsstrahlung may be made `boost` times
    as frequent, which gives more points of emission along an electron's track.
    """

    brem: int
    scatter: int
    radius: float | None
    boost: float = 1.0

    def near(self, radii: float) -> Self:
        """Return it for particles some radii from the crystal's centre, where fewer will do."""
        share = float(share_of_splitting(radii))
        return replace(
            self, brem=math.ceil(share * self.brem), scatter=math.ceil(share * self.scatter)
        )


@dataclass(frozen=True)
class BirthRoulette:
    """Russian roulette at birth, which saves recording what will hardly matter.

    Attributes
    ----------
    floor
        Under this many keV, nothing is recorded, and no charged particle is followed in a solid.
    soft, soft_charged
        Under these keV, one particle in SOFT_ODDS is kept; and one electron.
    band, odds_outside
        Of the photons whose direction's z is outside the band, one in `odds_outside` is kept.
    mirrored
        Whether the band's mirror image in z counts as inside too.
    """

    floor: float = 0.0
    soft: float = 0.0
    soft_charged: float = 0.0
    band: tuple[float, float] = (-1.0, 1.0)
    odds_outside: float = 1.0
    mirrored: bool = False


@dataclass(frozen=True)
class TargetSampling:
    """The variance reduction inside the target.

    Attributes
    ----------
    first, later
        The splitting for the source's particles, at each of the FLOORS; and for what they make.
    birth_roulette
        For what the source's particles make.
    truncated
        The shares of the histories that end at each of the FLOORS.
    secondaries
        How many of what the source's particles make are followed on, for each history.
    acceptance
        Photons that are born in the target within this angle of the crystal are re-aimed at it.
    smoothing
        By how much the source's bremsstrahlung is brighter over that cone than along its axis.
    turned, turned_in_rod
        Whether what the source's particles make is turned about z; or, in an unfolded foil, about
        their own directions.
    """

    first: tuple[Splitting, ...]
    later: Splitting
    birth_roulette: BirthRoulette
    truncated: tuple[float, ...]
    secondaries: float
    acceptance: float
    smoothing: float
    turned: bool
    turned_in_rod: bool = False


@dataclass(frozen=True)
class StationSampling:
    """The variance reduction outside the target.

    Attributes
    ----------
    microseconds
        The nominal time that the particles from the target get, for each history. Each gets copies
        in proportion to its weight x importance, as in a weight window.
    energy_bias
        The extra copies of the hardest particles; see `energy_importance`.
    crystal_bias
        The factor on the copies of events in the crystal: a spectrum needs more than its sum does.
    escape_bias
        The factor on the copies of charged particles.
    """

    splitting: Splitting
    microseconds: float
    energy_bias: float
    crystal_bias: float
    escape_bias: float = 1.0


@dataclass(frozen=True)
class Plan:
    """How the batches of one table are simulated near one energy.

    Attributes
    ----------
    seconds
        The nominal cost of one history. It is modelled, never timed, so that a seed gives the same
        table on any machine.
    target, station
        The first table needs only the first, and the second table only the second. An analog run
        has neither.
    split
        The photons that the second table is for, or that general transport leaves out.
    splitting_seen
        The splitting of bremsstrahlung that the weights of the pilot run showed.
    """

    seconds: float
    target: TargetSampling | None = None
    station: StationSampling | None = None
    split: Split | None = None
    splitting_seen: int = 1

    def summary(self) -> dict[str, Any]:
        """Return what a response records of it."""
        if not (target := self.target):
            return {"splitting": self.splitting_seen}
        return {
            "splitting": self.splitting_seen,
            "boost": round(target.first[0].boost, 1),
            "pool_deg": round(math.degrees(target.acceptance), 2),
            "smoothing": round(target.smoothing, 4),
            "turned": target.turned,
            "two_tables": bool(self.split),
        }
