"""A short look at a node, which decides what tricks are safe and worth while there."""

import math
from dataclasses import replace

import numpy as np

from bremsfit.setup.geometry import GdmlGeometry
from bremsfit.simulation.aiming import Sight, expected_scores
from bremsfit.simulation.directions import about_axes, turn_about_z, unit_vectors
from bremsfit.simulation.geant4.roles import WIDEST_POOL, Splitting
from bremsfit.simulation.guide import energy_index
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.station import Plan, Station

# Splitting scores two particles of one history apart. It is dropped past this share of pairs,
# or, where the geometry gives no estimate of that, past this probability of a deposit.
_MOST_PAIRS = 0.015
_MOST_PROBABILITY = 0.01
_POOLS = WIDEST_POOL * np.array([1, 0.8, 0.65, 0.5, 0.33, 0.22, 0.13])
# The smoothing bias allowed in the number of photons, and in the sum of their squared energies.
_MOST_BIAS = {0: 0.01, 2: 0.02}
_SECONDS_PER_ESCAPE = 10e-6
_TURNS, _WANDER = 800, 0.15
_RUNG = math.sqrt(2)


def survey_energy(energy: float) -> float:
    """Return the energy whose plan serves a node: the next rung up on a ladder."""
    return float(1000 * _RUNG ** math.ceil(math.log(energy / 1000, _RUNG) - 1e-9))


def survey(station: Station, energy: float) -> Plan:
    """Plan a node. The seed is fixed and nothing is scored, so the plan is the same every time."""
    job, rng = station.job, np.random.default_rng(0)
    whole = Plan(1e-6 * (25 + 8 * energy / 1000))
    if job.analog:
        return whole
    if isinstance(job.geometry, GdmlGeometry):
        factor = station.aim.scatter_split
        plan = Plan(whole.seconds * (1 + factor / 12), Splitting(factor))
        count = math.ceil(0.2 / plan.seconds)
        hits = station.run(np.full(count, energy), plan, rng)
        return whole if hits.weight.sum() > _MOST_PROBABILITY * count else plan
    sight = station.sight
    if not sight.geometry.target:
        return Plan(3e-6, Splitting(1))

    def escapes(seconds: float, plan: Plan) -> tuple[Particles, int]:
        assert plan.splitting
        count = math.ceil(seconds / plan.seconds)
        source = job.beam.emit(np.full(count, energy), rng)
        return station.escapes(source, plan.splitting, rng), count

    cone = _cone(sight, 0.0)
    plain, count = escapes(0.06, Plan(whole.seconds, Splitting(1, cone)))
    beam_angle = math.acos(np.clip(job.beam.axis @ sight.geometry.sight, -1, 1))
    if pair_share(plain, sight, beam_angle, rng) > _MOST_PAIRS:
        return whole
    plan = _split_plan(plain, count, whole.seconds, sight)
    assert plan.splitting
    pool = 0.0
    if pools := [pool for pool in _POOLS if job.beam.kind != PHOTON and _pool_helps(sight, pool)]:
        wide = Splitting(max(plan.splitting.factor // 2, 1), _cone(sight, 3 * pools[0]))
        sample, _ = escapes(0.4, replace(plan, splitting=wide))
        pool = next((pool for pool in pools if _smooth_enough(sample, sight, pool, energy)), 0.0)
    # A pencil beam that passes unscattered lies on the wedge's edge, and counts for all wedges.
    on_axis = job.beam.kind == PHOTON or (plain.direction[:, 2] > 1 - 1e-12).any()
    screened = sight.symmetric and not on_axis
    splitting = Splitting(plan.splitting.factor, _cone(sight, pool), screened)
    plan = Plan(plan.seconds, splitting, float(pool))
    return _with_less_splitting(plan, escapes(0.2, plan)[0], sight, whole.seconds)


def _with_less_splitting(
    plan: Plan, sample: Particles, sight: Sight, unsplit_seconds: float
) -> Plan:
    """Split less where the photons of one electron score together, as they do along the beam.

    More splitting would then buy little, and would tie the bins' errors together.
    """
    assert plan.splitting
    scores = expected_scores(sample, sight, plan.pool) * (sample.kind == PHOTON)
    by_history = np.bincount(sample.history, scores, 1)
    own = float(scores @ scores)
    shared = float(len(by_history) * by_history.var()) - own
    if shared <= 1.5 * own:
        return plan
    factor = max(
        plan.splitting.factor >> math.ceil(math.log2(shared / own / 1.5)),
        min(plan.splitting.factor, 2),
    )
    seconds = unsplit_seconds + (plan.seconds - unsplit_seconds) * factor / plan.splitting.factor
    return Plan(seconds, replace(plan.splitting, factor=factor), plan.pool)


def _cone(sight: Sight, pool: float) -> tuple[tuple[float, ...], float] | None:
    """With no symmetry to use, split only towards the crystal and the pool."""
    if sight.symmetric:
        return None
    crystal = sight.geometry.crystal
    half_angle = max(1.5 * math.atan2(crystal.radius, crystal.near), 1.05 * pool)
    return tuple(sight.geometry.sight.tolist()), min(half_angle, 1.5)


def _split_plan(plain: Particles, count: int, seconds: float, sight: Sight) -> Plan:
    """Split until the photons cost about as much as more electrons would gain."""
    photons = max(float(np.count_nonzero(plain.kind == PHOTON)), 0.5) / count
    factor = 2 ** int(np.clip(round(math.log2(18 / photons**0.75)), 0, 12))
    seconds += _SECONDS_PER_ESCAPE * (factor * photons + len(plain) / count)
    if sight.symmetric:
        return Plan(float(seconds), Splitting(factor))
    return Plan(seconds, Splitting(min(8 * factor, 4096), _cone(sight, 0.0)))


def pair_share(
    plain: Particles, sight: Sight, beam_angle: float, rng: np.random.Generator
) -> float:
    """Estimate, from unsplit histories, the pairs that score together per particle that scores."""
    guide, singles, pairs = sight.guide, 0.0, 0.0
    column = energy_index(plain.energy)
    # Few particles head for a small hole, so the line of sight is moved about to meet more.
    # Near the beam's axis it is not: there the pairs crowd.
    wander = _WANDER if beam_angle > 2 * _WANDER else 0.0
    nearby = unit_vectors(
        rng.uniform(math.cos(wander), 1, _TURNS), rng.uniform(0, 2 * np.pi, _TURNS)
    )
    turns = np.linspace(0, 2 * np.pi, _TURNS, endpoint=False) * sight.symmetric
    for line in turn_about_z(about_axes(nearby, sight.geometry.sight), turns):
        ring = np.searchsorted(-np.cos(guide.rings[1:-1]), -plain.direction @ line)
        chance = guide.chance[plain.kind, ring, column]
        per_history = np.bincount(plain.history, chance)
        singles += chance.sum()
        pairs += (per_history @ per_history - chance @ chance) / 2
    return pairs / singles if singles else 0.0


def _pool_helps(sight: Sight, pool: float) -> bool:
    # In the target's plane its own absorption makes a notch that must not be smoothed.
    if 3 * pool > abs(sight.geometry.angle - math.pi / 2):
        return False
    guide = sight.guide
    worth = -np.diff(np.cos(guide.rings)) * guide.chance[PHOTON, :, energy_index(np.array(2000.0))]
    return bool(worth[: sight.inner_rings(pool)].sum() > 0.5 * worth.sum())


def smoothing_bias(sample: Particles, sight: Sight, pool: float, power: int) -> tuple[float, float]:
    """Return the relative bias, and its error, of taking the flux as even over the pool.

    The bias grows as the square of the pool, so a pool three times as wide shows it nine times.
    """
    offset = sight.offset(sample)
    flux = sample.weight * (sample.kind == PHOTON) * sample.energy**power
    narrow, wide = (
        np.bincount(sample.history, flux * (offset < width)) / sight.solid_angle(width)
        for width in (pool, 3 * pool)
    )
    if not narrow.any():
        return math.inf, math.inf
    ratio = wide.sum() / narrow.sum()
    return float(ratio - 1) / 8, float(np.linalg.norm(wide - ratio * narrow) / narrow.sum()) / 8


def _smooth_enough(sample: Particles, sight: Sight, pool: float, energy: float) -> bool:
    """Whether the sample shows the bias to be small.

    Bremsstrahlung has no structure finer than 1/gamma. A pool far narrower than that passes unless
    the sample speaks against it, which it does where the target casts a shadow.
    """
    within_lobe = pool * (1 + energy / 511) < 0.25
    for power, limit in _MOST_BIAS.items():
        bias, error = smoothing_bias(sample, sight, pool, power)
        if math.isinf(bias) or abs(bias) + (-error if within_lobe else error) > limit:
            return False
    return True
