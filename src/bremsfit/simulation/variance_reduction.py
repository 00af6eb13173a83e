"""The settings of variance reduction, as a plan states them and Geant4 takes them."""

import math
from dataclasses import dataclass
from typing import Any

# Outside the crystal, a run with variance reduction drops secondaries below this energy.
LEAST_KEV = 5.0
SOFT_ODDS = 8
_RUNG = math.sqrt(2)
LEAST_BOOSTED_SPLIT = 4


def pilot_energy(energy: float) -> float:
    """Return the energy whose plan serves a node: the next rung up on a ladder."""
    return float(1000 * _RUNG ** math.ceil(math.log(energy / 1000, _RUNG) - 1e-9))


@dataclass(frozen=True)
class Splitting:
    """How many times Geant4 samples each bremsstrahlung, and each scattering of a photon.

    Photons that pass within `radius` (mm) of the crystal's centre are all kept, and the others
    meet roulette. With no radius all are kept, and bremsstrahlung may be made `boost` times as
    frequent, which gives more points of emission along an electron's way.
    """

    brem: int
    scatter: int
    radius: float | None
    boost: float = 1.0


@dataclass(frozen=True)
class BirthRoulette:
    """A roulette at birth, which saves recording what will hardly matter.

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
    sieve
        The roulette at birth, for the source's particles.
    pool
        Photons that are born in the target within this angle of the crystal are re-aimed at it.
    smoothing
        By how much the source's bremsstrahlung is brighter over the pool than along its axis.
    turned
        Whether what the source's particles make is turned about z.
    favour, spectral
        The extra copies of the hardest particles, and the factor on those of events in the crystal,
        of which a spectrum needs more than its sum does.
    escaped
        The factor on the copies of charged particles outside the target.
    effort
        A particle gets effort x weight x sqrt(second moment / cost) copies.
    heaviest
        No particle is made heavier than this by roulette, whatever the guide thinks of it.
    """

    in_target: Splitting
    near_target: Splitting
    elsewhere: Splitting
    birth_roulette: BirthRoulette
    pool: float
    smoothing: float
    turned: bool
    favour: float
    spectral: float
    escaped: float
    effort: float = 1.0
    heaviest: float = 1.0


@dataclass(frozen=True)
class Plan:
    """How one node is simulated.

    Attributes
    ----------
    seconds
        The nominal cost of one history. It is modelled, never timed, so that a seed gives the same
        table on any machine.
    tricks
        None to follow each history whole.
    splitting_seen
        The splitting of bremsstrahlung that the weights of the survey showed.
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
            "pool_deg": round(math.degrees(reduction.pool), 2),
            "smoothing": round(reduction.smoothing, 4),
            "turned": reduction.turned,
        }
