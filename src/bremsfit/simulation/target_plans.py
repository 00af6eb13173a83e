"""The variance reduction inside the target, from closed forms.

Numbers with no source are estimates.
"""

import math
from dataclasses import replace

import numpy as np

from bremsfit.simulation import costs
from bremsfit.simulation.approximations import ELECTRON_MASS, electron_range
from bremsfit.simulation.cascade import SOFT_CHARGED
from bremsfit.simulation.particles import ELECTRON
from bremsfit.simulation.sight import Sight, Target
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_transport import radiates, turning_cone, turns_freely
from bremsfit.simulation.variance_reduction import (
    FLOORS,
    LEAST_BOOSTED_SPLIT,
    SCATTER_SPLIT,
    BirthRoulette,
    Splitting,
    TargetSampling,
)

# Bremsstrahlung is boosted where an electron radiates at fewer points than this.
_FEW_POINTS = 0.17
# The µs of a secondary in the target, and the share of a source particle's that they get together.
_SECONDARY_MICROSECONDS, _SECONDARY_SHARE = 150, 0.35


def target_sampling(
    beam: Beam,
    sight: Sight,
    energy: float,
    bias: float,
    acceptance: float,
    smoothing: float,
    *,
    soft: float = 0.0,
    all_round: bool = False,
    most_truncation: float = math.inf,
) -> TargetSampling:
    """Sample the photons within the acceptance well, or with `all_round` those everywhere.

    Photons under `soft` keV hardly ever score. Histories are truncated by the bias, or by
    `most_truncation` if that is less.
    """
    cone = max(acceptance, sight.half_angle)
    # Photons can be turned in an unfolded foil's rod, if no electron reaches its rim.
    stays = electron_range(np.array(energy / 1000)) < sight.target.unfolded
    in_rod = bool(stays and not (beam.symmetric or all_round))
    wanted = math.pi if all_round else cone
    first, turned = _source_splitting(beam, sight, energy, wanted, bias, in_rod=in_rod)
    everywhere = all_round or in_rod or turns_freely(beam, sight)
    recorded = math.pi if everywhere else turning_cone(acceptance, sight)
    # A few samples of each later emission or scattering should fall in the cone.
    brem = int(np.clip(8 / _share_within(energy, cone), 32, 128))
    scatter = int(np.clip(3 / cone**2, 64, 512))
    later = Splitting(brem, scatter, sphere(sight, 1.05 * acceptance))
    if all_round:
        later = replace(later, brem=8, scatter=8)
    if sight.target.unfolded:
        later = Splitting(8, 8, None)
    # In a thick target a fast electron makes a shower. Free turns make every secondary count.
    share = _SECONDARY_SHARE * (1 + min(sight.target.radiation_lengths, 2) * min(energy / 8000, 2))
    if turned and turns_freely(beam, sight):
        later, share = Splitting(16, 2, None), 2.5
    in_geant4 = radiates(beam, sight)
    truncated = (
        _truncated(min(bias, most_truncation))
        if in_geant4 and beam.kind == ELECTRON
        else (1.0, 0.0, 0.0)
    )
    secondaries = share * _history_cost(first, energy, sight.target) * truncated[0] ** 0.5
    # Hard photons that two tables leave out hardly score, and the electrons need no splitting.
    hard = Splitting(1, 1, None) if all_round and first.boost == 1 else first
    return TargetSampling(
        (first, first, hard),
        later,
        _birth_roulette(sight, energy, soft, first, recorded),
        truncated,
        secondaries / _SECONDARY_MICROSECONDS if in_geant4 else 1.0,
        acceptance,
        smoothing,
        turned,
        in_rod,
    )


def source_cost(sampling: TargetSampling, energy: float, target: Target) -> float:
    """Return the µs of a history in the target."""
    whole = [_history_cost(splitting, energy, target) for splitting in sampling.first]
    # Steps and photons crowd at the end of a track, which a history with a floor is spared.
    own = np.multiply(whole, np.subtract(1, FLOORS) ** 1.5) @ sampling.truncated
    return float(own + sampling.secondaries * _SECONDARY_MICROSECONDS)


def _history_cost(splitting: Splitting, energy: float, target: Target) -> float:
    points = splitting.boost * _emission_points(energy, target)
    each = splitting.brem * (0.8 if splitting.radius else 8.0) + 30 * (splitting.boost > 1)
    return _electron_cost(energy) + points * each


def _truncated(bias: float) -> tuple[float, float, float]:
    """Return the shares of the histories that end at each floor: more, the greater the bias."""
    whole = max(1 / (2 + bias / 6), 0.05)
    middle = min(2 * whole, 0.3)
    return whole, middle, 1 - whole - middle


def _source_splitting(
    beam: Beam, sight: Sight, energy: float, cone: float, bias: float, *, in_rod: bool
) -> tuple[Splitting, bool]:
    """Split enough to fill a cone, at about the cost of the electrons; say whether to turn.

    With N samples at each of n points of emission, a history costs C + n N c, and its variance goes
    as (1 + 1 / (N u)) / n, where u is the chance that a sample from a well-aimed point is of use.
    The product is least at N = sqrt(C / (n c u)).
    """
    target, points = sight.target, _emission_points(energy, sight.target)
    boost = min(1 / points, 1e4) if points < _FEW_POINTS and radiates(beam, sight) else 1.0
    # Of a tilted beam only some turns count, which does not pay for recording all round.
    tilted = not beam.spread and beam.half_angle > 0.3 and (bias < 10 or cone == math.pi)
    turned = target.symmetric > 0 and (beam.symmetric or tilted) and not in_rod
    # In an unfolded foil, Geant4 cannot know which photons will fly at the crystal.
    undirected = turned or boost > 20 or cone == math.pi or target.unfolded
    boost = boost if undirected else 1.0
    caught = _share_within(energy, cone)
    sample_cost = 5.0 if undirected else 0.45 + 20 * min(caught, cone**2)
    if turns_freely(beam, sight):
        caught = 2.0
    elif in_rod or (turned and sight.axis[2] < math.cos(cone)):
        caught = math.sqrt(caught)  # Turning finds the azimuth, so only the polar angle must fit.
    useful = caught * 0.2 / (1 + min(bias, 10) / 2)
    best = math.sqrt(_electron_cost(energy) / (boost * points * sample_cost * useful))
    brem = int(np.clip(min(best, 3 / useful), LEAST_BOOSTED_SPLIT, 20_000))
    radius = None if undirected else sphere(sight, 1.05 * cone)
    return Splitting(brem, SCATTER_SPLIT, radius, boost), turned


def _emission_points(energy: float, target: Target) -> float:
    """Estimate how often an electron radiates: until it stops, in proportion to Z, or in a foil."""
    until_it_stops: float = 0.14 * (energy / 1000) ** 1.45 * target.heaviest / 74
    return min(until_it_stops, 6 * target.radiation_lengths) + 1e-12


def _share_within(energy: float, cone: float) -> float:
    """Return the share of a well-aimed electron's photons in a cone, from a `forward_lobe`."""
    lobe = min(1.2 / (1 + energy / ELECTRON_MASS), 1.5)
    return cone**2 / (cone**2 + lobe**2)


def sphere(sight: Sight, cone: float) -> float:
    """Return the radius about the crystal that holds it, and a cone from the origin."""
    return max(sight.distance * math.sin(cone), sight.radius)


def _birth_roulette(
    sight: Sight, energy: float, soft: float, splitting: Splitting, cone: float
) -> BirthRoulette:
    """Thin out soft photons, and if Geant4 keeps all directions, those far from the cone's."""
    roulette = BirthRoulette(soft=soft, soft_charged=SOFT_CHARGED * energy)
    if splitting.radius:
        return roulette
    polar = math.acos(np.clip(sight.axis[2], -1, 1))
    band = math.cos(min(polar + cone, math.pi)), math.cos(max(polar - cone, 0))
    odds = splitting.brem / 1.5
    return replace(roulette, band=band, odds_outside=odds, mirrored=sight.target.unfolded > 0)


def _electron_cost(energy: float) -> float:
    return float(costs.analog(ELECTRON, np.array(energy)))
