"""A short run at one energy, which decides what variance reduction is safe and pays there.

Numbers with no source are estimates. "Tuned" ones were set to lower the error of the worst bins of
a composed spectrum.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation import costs
from bremsfit.simulation.acceptance import choose_acceptance
from bremsfit.simulation.approximations import COLLISION_LOSS, ELECTRON_MASS
from bremsfit.simulation.cascade import Cascade, Generation, radiates, turning_cone, turns_freely
from bremsfit.simulation.importance import Importance
from bremsfit.simulation.matter import ENERGIES, VACUUM, energy_index
from bremsfit.simulation.particles import ELECTRON, PHOTON, Particles
from bremsfit.simulation.sight import Sight, Target
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import (
    LEAST_BOOSTED_SPLIT,
    SCATTER_SPLIT,
    SOFT_ODDS,
    BirthRoulette,
    Plan,
    Splitting,
    VarianceReduction,
    brem_split,
    energy_importance,
    far_acceptance,
)

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# Splitting scores two particles of one history apart. It is dropped past this share of pairs.
_MOST_PAIRS = 0.015
# Above this a pilot run has too few histories to check that share, and its estimate stands.
_MOST_CHECKED_KEV = 17_000.0
# Bremsstrahlung is boosted where an electron radiates at fewer points than this.
_FEW_POINTS = 0.17
# The energy bias for a grid, by node in keV. Tuned: hard bins against that of 200 to 400 keV.
_GRID_BIAS = {2500: 3, 4000: 12, 5600: 50, 8000: 80, 12_000: 130, 30_000: 10}
_LEAST_BIAS, _MOST_BIAS = 2.5, 80
_MOST_CRYSTAL_BIAS = 3.3
# Tuned: slow electrons that a thick target scatters back took half the time for a few % of counts.
_SCATTERED_BACK = 0.35
_PILOT_MICROSECONDS = 8e4
# The share of the time that goes evenly to all particles, for paths that the importance misses.
_UNIFORM_SHARE = 0.05


def whole_plan(energy: float) -> Plan:
    """Return the plan of an analog run, which is plain Geant4."""
    return Plan(1e-6 * float(costs.analog(ELECTRON, np.array(energy))))


def pilot_run(
    engine: "Engine", importance: Importance, beam: Beam, energy: float, *, grid: bool
) -> Plan:
    """Plan a node. The seed is fixed and no score is kept, so the plan is the same every time."""
    rng, sight = np.random.default_rng(0), importance.sight
    reduction = _first_guess(importance, beam, energy, _energy_bias(importance, energy, grid=grid))
    in_geant4, splitting = radiates(beam, sight), reduction.in_target
    # Costs are in µs a history: that of the first generation, and that of all the later ones.
    first = 1e6 * whole_plan(energy).seconds if in_geant4 else 1.5
    slower = 8 if splitting.boost > 1 else 3
    count = math.ceil(_PILOT_MICROSECONDS / (first * slower)) if in_geant4 else 20_000
    cascade = Cascade(engine, importance, beam, reduction, energy, rng)
    source = beam.emit(np.full(count, energy), rng)
    generation = cascade.first_generation(source)
    particles, scores = generation.scores()
    if in_geant4:
        photons = generation.others.weight[generation.others.kind == PHOTON].sum()
        sampled = photons * splitting.brem * splitting.boost
        first += (8 * len(particles) + (0.45 if splitting.radius else 3.5) * sampled) / count
        first += 150 * (splitting.boost > 1)

    # Two stages share the time best in proportion to sqrt(variance x cost), as in Neyman's rule.
    unit_cost = generation.cost(*cascade.copies(generation)) / count + 1e-30
    biased = scores * energy_importance(particles.energy, energy, reduction.energy_bias)
    variance = np.bincount(particles.history, biased, count).var() + 1e-300
    later = (0.4 + 0.1 * reduction.crystal_bias) * (unit_cost * math.sqrt(first / variance))
    later = float(np.clip(later, 0.3 * first, (3 if in_geant4 else 30) * first))
    if turns_freely(beam, sight):
        later = 3 * first  # Every photon counts, so the source adds little variance.
    uniform = float(generation.others.weight @ generation.estimates.cost) / count
    max_weight = max(uniform / (_UNIFORM_SHARE * (first + later)), 1)
    reduction = replace(reduction, normalisation=float(later / unit_cost), max_weight=max_weight)
    seconds = float(1e-6 * (first + 1.5 * later))
    plan = Plan(seconds, reduction, engine.splitting_seen if in_geant4 else 1)

    pairs = _pair_share(generation) * (1 + reduction.turned)
    if pairs > _MOST_PAIRS and energy < _MOST_CHECKED_KEV:
        # On a compact station the estimate is up to 50 times too high, so see what does score.
        cascade = Cascade(engine, importance, beam, reduction, energy, rng)
        hits = cascade.run(source, seconds * count)
        scored = np.bincount(hits.history, hits.weight, count)
        pairs *= (scored.sum() + np.linalg.norm(scored)) / scores.sum()
    return plan if pairs <= _MOST_PAIRS else whole_plan(energy)


def _pair_share(generation: Generation) -> float:
    """Estimate the pairs that score together, per particle that scores.

    Photons from one point are samples of one emission, and so are no pair.
    """
    particles, scores = generation.scores()
    places = np.unique(particles.position[:, 2] + 1e3 * particles.history, return_inverse=True)[1]
    by_history, by_place = np.bincount(particles.history, scores), np.bincount(places, scores)
    return float((by_history @ by_history - by_place @ by_place) / (2 * scores.sum() + 1e-300))


def _first_guess(
    importance: Importance, beam: Beam, energy: float, bias: float
) -> VarianceReduction:
    """Return all the settings that need no histories."""
    sight, far = importance.sight, float(far_acceptance(energy))
    if not radiates(beam, sight):
        acceptance, smoothing = far, 0.0
    elif turns_freely(beam, sight):
        acceptance, smoothing = sight.half_angle, 0.0
    else:
        acceptance, smoothing = choose_acceptance(beam, sight, energy)
    cone = max(acceptance, sight.half_angle)
    in_target, turned = _source_splitting(beam, sight, energy, cone, bias)
    recorded = math.pi if turns_freely(beam, sight) else turning_cone(acceptance, sight)
    # A few samples of each later emission or scattering should fall in the cone.
    brem = int(np.clip(2 / _share_within(energy, cone), 16, 128))
    scatter = int(np.clip(3 / cone**2, 64, 512))
    boosted, stops = in_target.boost > 1, energy < 1000 * COLLISION_LOSS * sight.target.grams
    return VarianceReduction(
        in_target=in_target,
        near_target=Splitting(brem, scatter, _sphere(sight, 1.05 * acceptance)),
        elsewhere=Splitting(int(brem_split(energy)), SCATTER_SPLIT, _sphere(sight, far)),
        birth_roulette=_birth_roulette(importance, energy, bias, in_target, recorded),
        acceptance=acceptance,
        smoothing=smoothing,
        turned=turned,
        energy_bias=bias,
        # Tuned. Beside a boosted electron an event in the crystal is cheap, and bands need them.
        crystal_bias=_MOST_CRYSTAL_BIAS if boosted else min(1.2 + bias / 10, _MOST_CRYSTAL_BIAS),
        escape_bias=_SCATTERED_BACK if boosted and stops else 1.0,
    )


def _source_splitting(
    beam: Beam, sight: Sight, energy: float, cone: float, bias: float
) -> tuple[Splitting, bool]:
    """Split enough to fill a cone, at about the cost of the electrons; say whether to turn.

    With N samples at each of n points of emission, a history costs C + n N c, and its variance goes
    as (1 + 1 / (N u)) / n, where u is the chance that a sample from a well-aimed point is of use.
    The product is least at N = sqrt(C / (n c u)).
    """
    target, points = sight.target, _emission_points(energy, sight.target)
    boost = min(1 / points, 1e4) if points < _FEW_POINTS and radiates(beam, sight) else 1.0
    # Of a tilted beam only some turns count, which does not pay for recording all round.
    tilted = not beam.spread and beam.half_angle > 0.3 and bias < 10
    turned = target.symmetric > 0 and (beam.symmetric or tilted)
    undirected = turned or boost > 20
    boost = boost if undirected and (target.gap or 0) < VACUUM else 1.0  # A gas cannot undo it.
    caught = _share_within(energy, cone)
    sample_cost = 4.0 if undirected else 0.45 + 20 * min(caught, cone**2)
    if turns_freely(beam, sight):
        caught = 2.0
    elif turned and sight.axis[2] < math.cos(cone):
        caught = math.sqrt(caught)  # Turning finds the azimuth, so only the polar angle must fit.
    useful = caught * 0.2 / (1 + bias / 2)
    best = math.sqrt(1e6 * whole_plan(energy).seconds / (boost * points * sample_cost * useful))
    brem = int(np.clip(min(best, 3 / useful), LEAST_BOOSTED_SPLIT, 20_000))
    radius = None if undirected else _sphere(sight, 1.05 * cone)
    return Splitting(brem, SCATTER_SPLIT, radius, boost), turned


def _emission_points(energy: float, target: Target) -> float:
    """Estimate how often an electron radiates: until it stops, in proportion to Z, or in a foil."""
    until_it_stops: float = 0.14 * (energy / 1000) ** 1.45 * target.heaviest / 74
    return min(until_it_stops, 6 * target.radiation_lengths) + 1e-12


def _share_within(energy: float, cone: float) -> float:
    """Return the share of a well-aimed electron's photons in a cone, from a `forward_lobe`."""
    lobe = min(1.2 / (1 + energy / ELECTRON_MASS), 1.5)
    return cone**2 / (cone**2 + lobe**2)


def _sphere(sight: Sight, cone: float) -> float:
    """Return the radius about the crystal that holds it, and a cone from the origin."""
    return max(sight.distance * math.sin(cone), sight.radius)


def _straight_scores(importance: Importance, energy: float) -> tuple[Floats, Floats]:
    """Return photon energies up to a node's, and the score of each along the line of sight."""
    energies = ENERGIES[: max(np.searchsorted(ENERGIES, energy), 1)]
    count, rays = len(energies), np.tile(importance.sight.axis, (len(energies), 1))
    starts = rays * (importance.sight.target.reach / 50)
    photons = Particles(
        np.full(count, PHOTON), energies, starts, rays, np.ones(count), np.arange(count)
    )
    return energies, importance.aimed(photons).score.max(axis=1)


def _energy_bias(importance: Importance, energy: float, *, grid: bool) -> float:
    """Prefer hard photons where a grid's hard bins rest on them, or a small crystal stops few."""
    energies, scores = _straight_scores(importance, energy)
    # Kramers' law: a thick target gives (E - k) / k photons a keV, so E - k a step of ln k.
    counts, hard = scores * (energy - energies).clip(1), energies > energy / 2
    efficiency = importance.efficiency[energy_index(energy / 2)]
    scarcity = counts.sum() / max(counts[hard].sum() * efficiency**2, 1e-300) / 12
    for_grid = np.interp(math.log(energy), np.log(list(_GRID_BIAS)), list(_GRID_BIAS.values()))
    return float(max(min(scarcity, _MOST_BIAS), for_grid if grid else _LEAST_BIAS))


def _birth_roulette(
    importance: Importance, energy: float, bias: float, splitting: Splitting, cone: float
) -> BirthRoulette:
    """Thin out soft photons, and if Geant4 keeps all directions, those far from the cone's."""
    energies, scores = _straight_scores(importance, energy)
    # Below this, photons from the target hardly ever get through.
    soft = float(energies[np.argmax(scores >= 0.01 * scores.max())] * ENERGIES[0] / ENERGIES[1])
    steps = np.unique(np.r_[soft, energy * np.array([0.1, 0.2, 0.3, 0.45])])
    tops = np.r_[steps, energy]
    importances = energy_importance(tops, energy, bias)
    # Tuned: with 4 in place of 16, heavy histories were left in the low bins.
    odds = (importances[-1] / importances / 16).clip(1) * np.where(tops <= soft, SOFT_ODDS, 1)
    odds = odds.clip(1, splitting.brem * splitting.boost)
    roulette = BirthRoulette(tuple(steps.tolist()), tuple(odds.tolist()), 0.15 * energy)
    if splitting.radius:
        return roulette
    polar = math.acos(np.clip(importance.sight.axis[2], -1, 1))
    band = math.cos(min(polar + cone, math.pi)), math.cos(max(polar - cone, 0))
    return replace(roulette, band=band, odds_outside=splitting.brem / 1.5)
