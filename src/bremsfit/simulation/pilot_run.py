"""A short look at a node, which decides what tricks are safe and worth while there."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.simulation.cascade import (
    Cascade,
    Generation,
    radiates,
    turning_cone,
    turns_freely,
    worth,
)
from bremsfit.simulation.directions import about_axes, solid_angle, spiral
from bremsfit.simulation.importance import (
    SCATTER_SPLIT,
    Importance,
    brem_split,
    far_pool,
    whole_cost,
)
from bremsfit.simulation.matter import ENERGIES, VACUUM, energy_index
from bremsfit.simulation.particles import ELECTRON, PHOTON, Particles
from bremsfit.simulation.sight import Sight, Target
from bremsfit.simulation.source import Beam
from bremsfit.simulation.variance_reduction import (
    LEAST_BOOSTED_SPLIT,
    SOFT_ODDS,
    BirthRoulette,
    Plan,
    Splitting,
    VarianceReduction,
)

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.engine import Engine

# Splitting scores two particles of one history apart. It is dropped past this share of pairs.
_MOST_PAIRS = 0.015
# Above this a pilot has too few histories to check that share, and the guide's estimate stands.
_MOST_CHECKED_KEV = 17_000.0
_POOLS = np.radians([18, 16, 14, 12.5, 11, 9, 7, 5.5, 4, 3, 2, 1.3, 0.8, 0.5, 0.3])
# The smoothing that a pool may bring, which is then taken out, and its doubt, which stays.
_MOST_BIAS, _MOST_DOUBT = 0.03, 0.012
# Points on an electron's way through the target, and the share of its photons that each stands for.
_WAYS = {0.002: 0.006, 0.02: 0.044, 0.15: 0.25, 0.6: 0.7}
# Bremsstrahlung is boosted where an electron radiates at fewer points than this.
_FEW_POINTS = 0.17
# By node in keV: the favour for hard photons that serves a grid best.
_GRID_FAVOUR = {2500: 3, 4000: 12, 5600: 50, 8000: 80, 12_000: 130, 30_000: 10}
_MOST_FAVOUR = 80
_MOST_SPECTRAL = 3.3
# Slow electrons that a thick target scatters back would take half the time for a few % of counts.
_SCATTERED_BACK = 0.35
_PILOT_MICROSECONDS = 8e4
# The share of the effort that goes evenly to all particles, for paths that the guide misses.
_BLIND_SHARE = 0.05


def whole_plan(energy: float) -> Plan:
    """Return the plan of plain Geant4."""
    return Plan(1e-6 * float(whole_cost(ELECTRON, np.array(energy))))


def photon_spread(energy: float, target: Target, way: float = 0.5) -> float:
    """Return the r.m.s. angle between a source electron and its photons, roughly, in radians.

    That is the lobe of bremsstrahlung and the multiple scattering, 19 MeV / (p v) x sqrt(t / X0),
    at a share of the way to where the electron stops or leaves the target.
    """
    mev = energy / 1000
    lost = mev * target.radiation_lengths + 1.5 * target.grams  # By radiation and collisions.
    depth = target.radiation_lengths * min(1, mev / lost) * way
    mev -= min(mev, lost) * way / 1.5
    momentum_speed = mev * (mev + 1.022) / (mev + 0.511)
    # Thin foils scatter less than the square root says (Highland's logarithm).
    scattering = 19 / momentum_speed * math.sqrt(depth) * max(1 + 0.038 * math.log(depth), 0.4)
    return min(math.hypot(0.8 / (mev + 0.511), scattering), 2.5)


def _stops(target: Target, energy: float) -> bool:
    """Whether collisions alone, at 1.5 MeV for each g/cm2, stop an electron in the target."""
    return energy < 1500 * target.grams


def _fluxes(beam: Beam, axis: Floats, spread: float, pools: Floats) -> Floats:
    """Return the flux along an axis, and then its mean over each pool, up to a constant.

    The flux is the beam, blurred by a lobe that falls as (1 + 2 angle^2 / spread^2)^-3.
    """
    electrons = about_axes(spiral(beam.half_angle, 3000 if beam.half_angle else 1), beam.axis)
    # The blur hides the gaps between these directions.
    width = max(spread**2 + 2 * beam.spread**2, float(solid_angle(beam.half_angle)) / 300)

    def flux(directions: Floats) -> float:
        lobe = width / (width + 4 * (1 - directions @ electrons.T))
        return float(np.mean(lobe * lobe * lobe)) / width / (1 - (width / (width + 8)) ** 2)

    means = [flux(about_axes(spiral(pool, 34), axis)) for pool in pools]
    opposite = [flux(about_axes(spiral(pool, 34) * [-1, -1, 1], axis)) for pool in pools]
    return np.append(flux(axis[None]), (np.array(means) + opposite) / 2)


def _choose_pool(beam: Beam, sight: Sight, energy: float) -> tuple[float, float]:
    """Return the widest pool that smooths little, and the bias that it is expected to bring."""
    if not radiates(beam, sight):
        return float(far_pool(energy)), 0.0
    if turns_freely(beam, sight):
        return float(sight.cone(sight.distance)), 0.0
    spread = photon_spread(energy, sight.target)
    pools = _POOLS[0.4 * spread > _POOLS]
    # Hard photons come from early on the way, and soft ones from late.
    models = [_fluxes(beam, sight.axis, f * spread, pools) for f in (0.8, 1, 1.4)]
    # Those from the very start are still in a narrow lobe, which gives a pencil beam a sharp peak.
    ways = [_fluxes(beam, sight.axis, photon_spread(energy, sight.target, w), pools) for w in _WAYS]
    models.append(np.dot(list(_WAYS.values()), ways))
    narrow, middle, wide, peaked = (fluxes[1:] / fluxes[0] - 1 for fluxes in models)
    # Geant4's own photons lie half way between the two models, to a quarter of their difference.
    bias = (middle + peaked) / 2
    doubt = np.abs([narrow - middle, wide - middle, (peaked - middle) / 3.5]).max(axis=0)
    fit = (abs(bias) < _MOST_BIAS) & (doubt < _MOST_DOUBT)
    return (float(pools[fit][0]), float(bias[fit][0])) if fit.any() else (0.0, 0.0)


def _straight_chances(importance: Importance, energy: float) -> tuple[Floats, Floats]:
    """Return photon energies up to a node's, and the chance of each along the line of sight."""
    energies = ENERGIES[: max(np.searchsorted(ENERGIES, energy), 1)]
    count, axis = len(energies), importance.sight.axis
    starts, rays = (
        np.tile(axis * far, (count, 1)) for far in (importance.sight.target.reach / 50, 1)
    )
    probes = Particles(
        np.full(count, PHOTON), energies, starts, rays, np.ones(count), np.arange(count)
    )
    return energies, importance.aimed(probes).chance.max(axis=1)


def _soft_photon(importance: Importance, energy: float) -> float:
    """Return the energy below which photons from the target hardly ever get through."""
    energies, chance = _straight_chances(importance, energy)
    return float(energies[np.argmax(chance >= 0.01 * chance.max())] * ENERGIES[0] / ENERGIES[1])


def _favour(importance: Importance, energy: float, *, grid: bool) -> float:
    """Favour hard photons where a grid's hard bins rest on them, or a small crystal stops few."""
    energies, chance = _straight_chances(importance, energy)
    counts, hard = chance * (energy - energies).clip(1), energies > energy / 2  # Kramers' law.
    stopped = importance.stopped[energy_index(energy / 2)]
    scarce = counts.sum() / max(counts[hard].sum() * stopped**2, 1e-300) / 12
    wanted = np.interp(math.log(energy), np.log(list(_GRID_FAVOUR)), list(_GRID_FAVOUR.values()))
    return float(max(min(scarce, _MOST_FAVOUR), wanted if grid else 2.5))


def _source_splitting(
    beam: Beam, sight: Sight, energy: float, wide: float, favour: float
) -> tuple[Splitting, bool]:
    """Split enough to fill a cone, at about the cost of the electrons; say whether to turn.

    With N samples at each of n points of emission, a history costs C + n N c, and its variance goes
    as (1 + 1 / (N u)) / n, where u is the chance that a sample from a well-aimed point is of use.
    The product is least at N = sqrt(C / (n c u)).
    """
    target = sight.target
    points = 0.14 * (energy / 1000) ** 1.45 * target.heaviest / 74
    points = min(points, 6 * target.radiation_lengths) + 1e-12
    boost = min(1 / points, 1e4) if points < _FEW_POINTS and radiates(beam, sight) else 1.0
    # Of a tilted beam only some turns count, which does not pay for recording all round.
    tilted = not beam.spread and beam.half_angle > 0.3 and favour < 10
    turned = target.symmetric > 0 and (beam.symmetric or tilted)
    undirected = turned or boost > 20
    boost = boost if undirected and (target.gap or 0) < VACUUM else 1.0  # A gas cannot undo it.
    caught = _caught(energy, wide)
    sample = 4.0 if undirected else 0.45 + 20 * min(caught, wide**2)
    if turns_freely(beam, sight):
        caught = 2.0
    elif turned and sight.axis[2] < math.cos(wide):
        caught = math.sqrt(caught)
    useful = caught * 0.2 / (1 + favour / 2)
    best = math.sqrt(1e6 * whole_plan(energy).seconds / (boost * points * sample * useful))
    brem = int(np.clip(min(best, 3 / useful), LEAST_BOOSTED_SPLIT, 20_000))
    radius = None if undirected else _sphere(sight, 1.05 * wide)
    return Splitting(brem, SCATTER_SPLIT, radius, boost), turned


def _caught(energy: float, cone: float) -> float:
    """Return the chance that a photon from a well-aimed electron falls in a cone."""
    return cone**2 / (cone**2 + min(1.2 / (1 + energy / 511), 1.5) ** 2)


def _sphere(sight: Sight, cone: float) -> float:
    return max(sight.distance * math.sin(cone), sight.radius)


def _birth_roulette(
    importance: Importance, energy: float, favour: float, splitting: Splitting, cone: float
) -> BirthRoulette:
    """Thin out soft photons, and if Geant4 keeps all directions, those far from the cone's."""
    soft = _soft_photon(importance, energy)
    steps = np.unique(np.r_[soft, energy * np.array([0.1, 0.2, 0.3, 0.45])])
    worths = worth(np.r_[steps, energy], energy, favour)
    odds = (worths[-1] / worths / 16).clip(1) * np.where(np.r_[steps, energy] <= soft, SOFT_ODDS, 1)
    odds = odds.clip(1, splitting.brem * splitting.boost)
    birth_roulette = BirthRoulette(tuple(steps.tolist()), tuple(odds.tolist()), 0.15 * energy)
    if splitting.radius:
        return birth_roulette
    polar = math.acos(np.clip(importance.sight.axis[2], -1, 1))
    band = math.cos(min(polar + cone, math.pi)), math.cos(max(polar - cone, 0))
    return replace(birth_roulette, band=band, odds_outside=splitting.brem / 1.5)


def _first_reduction(
    importance: Importance, beam: Beam, energy: float, favour: float
) -> VarianceReduction:
    sight = importance.sight
    (pool, bias), far = _choose_pool(beam, sight, energy), float(far_pool(energy))
    cone = float(sight.cone(sight.distance))
    wide = max(pool, cone)
    in_target, turned = _source_splitting(beam, sight, energy, wide, favour)
    boosted = in_target.boost > 1
    near = (
        np.clip([2 / _caught(energy, wide), 3 / wide**2], [16, 64], [128, 512]).astype(int).tolist()
    )
    return VarianceReduction(
        in_target,
        Splitting(near[0], near[1], _sphere(sight, 1.05 * pool)),
        Splitting(int(brem_split(energy)), SCATTER_SPLIT, _sphere(sight, far)),
        _birth_roulette(
            importance,
            energy,
            favour,
            in_target,
            math.pi if turns_freely(beam, sight) else turning_cone(pool, cone),
        ),
        *(pool, bias, turned, favour),
        # Beside a boosted electron an event in the crystal is cheap, and sparse bands need them.
        spectral=_MOST_SPECTRAL if boosted else min(1.2 + favour / 10, _MOST_SPECTRAL),
        escaped=_SCATTERED_BACK if boosted and _stops(sight.target, energy) else 1.0,
    )


def _scores(generation: Generation) -> tuple[Particles, Floats]:
    """Return the particles of a brood, and what the guide expects each to score."""
    aimed = (generation.pooled.weights * generation.aimed.chance).sum(axis=1)
    particles = Particles.join([generation.pooled.photons, generation.others])
    return particles, np.r_[aimed, generation.others.weight * generation.advice.chance]


def pair_share(generation: Generation) -> float:
    """Estimate the pairs that score together, per particle that scores.

    Photons from one point are samples of one emission, and so are no pair.
    """
    particles, scores = _scores(generation)
    places = np.unique(particles.position[:, 2] + 1e3 * particles.history, return_inverse=True)[1]
    by_history, by_place = np.bincount(particles.history, scores), np.bincount(places, scores)
    return float((by_history @ by_history - by_place @ by_place) / (2 * scores.sum() + 1e-300))


def pilot_run(
    engine: "Engine", importance: Importance, beam: Beam, energy: float, *, grid: bool
) -> Plan:
    """Plan a node. The seed is fixed and no score is kept, so the plan is the same every time."""
    rng = np.random.default_rng(0)
    reduction = _first_reduction(importance, beam, energy, _favour(importance, energy, grid=grid))
    in_geant4 = radiates(beam, importance.sight)
    own = 1e6 * whole_plan(energy).seconds if in_geant4 else 1.5
    count = math.ceil(
        _PILOT_MICROSECONDS / (own * (8 if reduction.in_target.boost > 1 else 3))
        if in_geant4
        else 20_000
    )
    cascade = Cascade(engine, importance, beam, reduction, energy, rng)
    source = beam.emit(np.full(count, energy), rng)
    generation = cascade.first_generation(source)
    particles, scores = _scores(generation)
    if in_geant4:
        emitted = (
            generation.others.weight[generation.others.kind == PHOTON].sum()
            * reduction.in_target.brem
            * reduction.in_target.boost
        )
        own += (
            8 * len(particles) + (0.45 if reduction.in_target.radius else 3.5) * emitted
        ) / count
        own += 150 * (reduction.in_target.boost > 1)
    # The stages share the time best in proportion to sqrt(variance x cost).
    aimed, plain = cascade.needs(generation)
    spread = (
        np.sum(aimed * generation.aimed.cost) + plain @ generation.advice.cost
    ) / count + 1e-30
    favoured = np.bincount(
        particles.history, scores * worth(particles.energy, energy, reduction.favour), count
    )
    best = spread * math.sqrt(own / (favoured.var() + 1e-300))
    later = float(
        np.clip((0.4 + 0.1 * reduction.spectral) * best, 0.3 * own, (3 if in_geant4 else 30) * own)
    )
    if turns_freely(
        beam, importance.sight
    ):  # Every photon counts, so the source adds little variance.
        later = 3 * own
    blind = float(generation.others.weight @ generation.advice.cost) / count
    heaviest = max(blind / (_BLIND_SHARE * (own + later)), 1)
    reduction = replace(reduction, effort=float(later / spread), heaviest=heaviest)
    plan = Plan(
        float(1e-6 * (own + 1.5 * later)), reduction, engine.splitting_seen if in_geant4 else 1
    )
    pairs = pair_share(generation) * (1 + reduction.turned)
    if pairs > _MOST_PAIRS and energy < _MOST_CHECKED_KEV:
        # On a compact station the guide expects up to 50 times too much, so see what does score.
        hits = Cascade(engine, importance, beam, reduction, energy, rng).run(
            source, plan.seconds * count
        )
        scored = np.bincount(hits.history, hits.weight, count)
        pairs *= (scored.sum() + np.linalg.norm(scored)) / scores.sum()
    return plan if pairs <= _MOST_PAIRS else whole_plan(energy)
