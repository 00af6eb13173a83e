"""The settings of variance reduction, as a plan states them and Geant4 takes them.

Numbers with no source are estimates.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.approximations import ELECTRON_MASS

# Outside the crystal, a run with variance reduction drops secondaries below this energy.
LEAST_KEV = 5.0
# Russian roulette keeps one in this many of the particles that are too soft to get through.
SOFT_ODDS = 8
LEAST_BOOSTED_SPLIT = 4
# The samples of each scattering of a photon.
SCATTER_SPLIT = 96
_PILOT_STEP = math.sqrt(2)
# Particles count as fully hard from this energy, held between 0.4 and 0.7 of the node's.
_HARD_KEV = 5200.0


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


@dataclass(frozen=True)
class BirthRoulette:
    """Russian roulette at birth, which saves recording what will hardly matter.

    Attributes
    ----------
    energies, odds
        A particle above n of these energies in keV is kept once in odds[n] times.
    soft_charged
        Below this energy, one electron in SOFT_ODDS is kept.
    band, odds_outside
        Of the photons whose direction's z is outside the band, one in `odds_outside` is kept.
    """

    energies: tuple[float, ...] = ()
    odds: tuple[float, ...] = (1.0,)
    soft_charged: float = 0.0
    band: tuple[float, float] = (-1.0, 1.0)
    odds_outside: float = 1.0


@dataclass(frozen=True)
class VarianceReduction:
    """The variance reduction of one node.

    Attributes
    ----------
    in_target, near_target, elsewhere
        The splitting for the source's particles, for what they make in the target, and the rest.
    birth_roulette
        For what the source's particles make.
    acceptance
        Photons that are born in the target within this angle of the crystal are re-aimed at it.
    smoothing
        By how much the source's bremsstrahlung is brighter over that cone than along its axis.
    turned
        Whether what the source's particles make is turned about z.
    energy_bias
        The extra copies of the hardest particles; see `energy_importance`.
    crystal_bias
        The factor on the copies of events in the crystal: a spectrum needs more than its sum does.
    escape_bias
        The factor on the copies of charged particles outside the target.
    normalisation
        A particle gets normalisation x weight x importance copies, as in a weight window.
    max_weight
        Russian roulette makes no hard particle heavier than this, however low its importance.
    """

    in_target: Splitting
    near_target: Splitting
    elsewhere: Splitting
    birth_roulette: BirthRoulette
    acceptance: float
    smoothing: float
    turned: bool
    energy_bias: float
    crystal_bias: float
    escape_bias: float
    normalisation: float = 1.0
    max_weight: float = 1.0


@dataclass(frozen=True)
class Plan:
    """How one node is simulated.

    Attributes
    ----------
    seconds
        The nominal cost of one history. It is modelled, never timed, so that a seed gives the same
        table on any machine.
    reduction
        None for an analog run.
    splitting_seen
        The splitting of bremsstrahlung that the weights of the pilot run showed.
    """

    seconds: float
    reduction: VarianceReduction | None = None
    splitting_seen: int = 1

    def summary(self) -> dict[str, Any]:
        """Return what a response records of it."""
        if not (reduction := self.reduction):
            return {"splitting": self.splitting_seen}
        return {
            "splitting": self.splitting_seen,
            "boost": round(reduction.in_target.boost, 1),
            "pool_deg": round(math.degrees(reduction.acceptance), 2),
            "smoothing": round(reduction.smoothing, 4),
            "turned": reduction.turned,
        }
