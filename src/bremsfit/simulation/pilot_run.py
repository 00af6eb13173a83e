"""The plans of the batches. A short run decides what variance reduction is safe and pays.

Numbers with no source are estimates. "Tuned" ones were set to lower the error of the worst bins of
a composed spectrum.
"""

import math
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.sight import Split
from bremsfit.response.tally import ELECTRONS
from bremsfit.simulation import costs
from bremsfit.simulation.acceptance import choose_acceptance
from bremsfit.simulation.cascade import Cascade
from bremsfit.simulation.directions import solid_angle
from bremsfit.simulation.importance import Importance
from bremsfit.simulation.matter import ENERGIES, energy_index
from bremsfit.simulation.particles import ELECTRON, PHOTON, Particles
from bremsfit.simulation.scene import Scene
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_plans import source_cost, sphere, target_sampling
from bremsfit.simulation.target_transport import Emission, radiates, turns_freely
from bremsfit.simulation.two_tables import WIDER
from bremsfit.simulation.variance_reduction import (
    SCATTER_SPLIT,
    Plan,
    Splitting,
    StationSampling,
    brem_split,
    energy_importance,
    far_acceptance,
)

# Splitting scores two particles of one history apart. The share of counts that are such pairs is
# about the probability that a photon from the target counts, so it is dropped above this.
_MOST_PAIRS = 0.015
# The energy bias for a grid, by node in keV. Tuned: hard bins against that of 200 to 400 keV.
_GRID_BIAS = {2500: 3, 4000: 12, 5600: 50, 8000: 80, 12_000: 130, 30_000: 10}
_LEAST_BIAS, _MOST_BIAS = 2.5, 80
_MOST_CRYSTAL_BIAS = 3.3
# Most of what two tables leave out is scatter, which is soft.
_FOR_SCATTER = 10.0
# Tuned: electrons that left the target took over half the time for a tenth of the counts.
_ESCAPE_BIAS = 0.35
_PILOT_SECONDS = 0.25
# The most time outside the target, over that inside it.
_LATER = 3.0
# Where no acceptance is safe, the first table is the mean over this many radians.
_LEAST_ACCEPTANCE = math.radians(0.3)
# The µs of a history of the second table, and the nominal ones of its part beside the crystal.
_SIGHT_MICROSECONDS, _BESIDE_MICROSECONDS = 200.0, 50.0


def whole_plan(energy: float) -> Plan:
    """Return the plan of an analog run, which is plain Geant4."""
    return Plan(1e-6 * float(costs.analog(ELECTRON, np.array(energy))))


def photons_plan(beam: Beam, sight: Sight, energy: float, *, grid: bool) -> Plan:
    """Plan the first table near a node. It does not depend on what stands in the line of sight."""
    acceptance, smoothing = choose_acceptance(beam, sight, energy)
    acceptance = max(acceptance, _LEAST_ACCEPTANCE)
    narrow = replace(sight, radius=0.0)
    target = target_sampling(beam, narrow, energy, _grid_bias(energy, grid), acceptance, smoothing)
    return Plan(1e-6 * source_cost(target, energy, sight.target), target)


def sight_plan(sight: Sight, split: Split, group: float) -> Plan:
    """Plan a group of the second table."""
    station = _station_sampling(sight, group, _BESIDE_MICROSECONDS, 0.0, 1.0)
    return Plan(1e-6 * _SIGHT_MICROSECONDS, None, station, split)


def general_plan(
    scene: Scene, beam: Beam, energy: float, split: Split | None, *, grid: bool
) -> Plan:
    """Plan a node's general transport. The seed is fixed, so the plan is the same every time."""
    sight, in_geant4 = scene.sight, radiates(beam, scene.sight)
    if not in_geant4:
        acceptance = float(far_acceptance(energy)), 0.0
    elif turns_freely(beam, sight):
        acceptance = sight.half_angle, 0.0
    else:
        acceptance = choose_acceptance(beam, sight, energy)
    hole = scene.hole.outline.max()
    split = split if split and acceptance[0] >= max(split.cone / WIDER, hole) else None
    bias = max(_scarcity(scene.importance, energy), _grid_bias(energy, grid))
    bias = min(bias, _FOR_SCATTER) if split and not _backwards(beam, sight) else bias
    plan = _first_guess(scene, beam, energy, split, acceptance, bias, _grid_bias(energy, grid))
    assert plan.target and plan.station
    # A thick target gives at most about 0.02 (E / MeV)^2 photons per sr, straight ahead.
    rare = split and solid_angle(hole) * 0.02 * (energy / 1000) ** 2 < _MOST_PAIRS / 10
    if not rare and _has_pairs(scene, beam, energy, acceptance):
        return whole_plan(energy)
    scene.engine.splitting_seen, count = 1, 10 if rare else math.ceil(_PILOT_SECONDS / plan.seconds)
    emission, cascade = _pilot(scene, beam, energy, plan, count)
    seen = scene.engine.splitting_seen
    if rare:
        return replace(plan, splitting_seen=seen)

    own = cascade.first_generation(emission, scene.shape, split)
    particles, scores = own.scores()
    # Two stages share the time best in proportion to sqrt(variance x cost), as in Neyman's rule.
    first = plan.station.microseconds / _LATER
    biased = scores * energy_importance(particles.energy, energy, plan.station.energy_bias)
    variance = np.bincount(particles.history, biased, count).var() + 1e-300
    unit_cost = own.cost(*cascade.copies(own)) / count
    later = (0.4 + 0.1 * plan.station.crystal_bias) * unit_cost * math.sqrt(first / variance)
    later = float(np.clip(later, 0.4 * first, (_LATER if in_geant4 else 12) * first))
    if turns_freely(beam, sight):
        later = _LATER * first  # Every photon counts, so the source adds little variance.
    station = replace(plan.station, microseconds=later)
    return Plan(1e-6 * (first + 1.5 * later), plan.target, station, split, seen)


def _pilot(
    scene: Scene, beam: Beam, energy: float, plan: Plan, count: int
) -> tuple[Emission, Cascade]:
    """Take some whole histories through the target, without their secondaries."""
    assert plan.target and plan.station
    rng = np.random.default_rng(0)
    plain = replace(plan.target, truncated=(1.0, 0.0, 0.0), secondaries=0)
    emission = scene.emit(beam, beam.emit(np.full(count, energy), rng), plain, rng)
    return emission, scene.cascade(plan.station, energy, rng)


def _has_pairs(scene: Scene, beam: Beam, energy: float, acceptance: tuple[float, float]) -> bool:
    """Whether a node must be followed whole. A later run that adds to it must decide the same."""
    plan = _first_guess(scene, beam, energy, None, acceptance, _LEAST_BIAS)
    emission, cascade = _pilot(
        scene, beam, energy, plan, count := math.ceil(_PILOT_SECONDS / plan.seconds)
    )
    first = cascade.first_generation(emission, scene.shape)
    if first.scores()[1].sum() < _MOST_PAIRS * count:
        return False
    # On a compact station that estimate is up to 50 times too high, so see what does score.
    hits = cascade.run(first, emission.arrived, count)
    return bool(hits.weight[hits.origin != ELECTRONS].sum() > _MOST_PAIRS * count)


def _first_guess(
    scene: Scene,
    beam: Beam,
    energy: float,
    split: Split | None,
    acceptance: tuple[float, float],
    bias: float,
    most_truncation: float = _LEAST_BIAS,
) -> Plan:
    """Return a plan of general transport that needs no histories."""
    sight, soft = scene.sight, 0.0 if split else _softest(scene.importance, energy)
    target = target_sampling(
        beam,
        sight,
        energy,
        bias,
        *acceptance,
        soft=soft,
        all_round=bool(split),
        most_truncation=most_truncation,
    )
    # Costs are in µs a history: that in the target, and that of all that follows.
    first = source_cost(target, energy, sight.target) if radiates(beam, sight) else 5.0
    boosted = target.first[0].boost > 1
    # Tuned. Beside a boosted electron an event in the crystal is cheap, and bands need them.
    crystal_bias = _MOST_CRYSTAL_BIAS if boosted else min(1.2 + bias / 10, _MOST_CRYSTAL_BIAS)
    station = _station_sampling(sight, energy, _LATER * first, bias, crystal_bias)
    station = replace(
        station, escape_bias=1.0 if _backwards(beam, sight) and not boosted else _ESCAPE_BIAS
    )
    return Plan(1e-6 * first * (1 + 1.5 * _LATER), target, station, split)


def _backwards(beam: Beam, sight: Sight) -> bool:
    """Whether the view is from behind the beam, where fast electrons give most hard counts."""
    return bool(sight.axis @ beam.axis < 0)


def _station_sampling(
    sight: Sight, energy: float, microseconds: float, bias: float, crystal_bias: float
) -> StationSampling:
    radius = sphere(sight, float(far_acceptance(energy)))
    splitting = Splitting(int(brem_split(energy)), SCATTER_SPLIT, radius)
    return StationSampling(splitting, microseconds, bias, crystal_bias)


def _straight_scores(importance: Importance, energy: float) -> tuple[Floats, Floats]:
    """Return photon energies up to a node's, and the score of each along the line of sight."""
    energies = ENERGIES[: max(np.searchsorted(ENERGIES, energy), 1)]
    count, rays = len(energies), np.tile(importance.sight.axis, (len(energies), 1))
    photons = Particles(
        np.full(count, PHOTON), energies, 0 * rays, rays, np.ones(count), np.arange(count)
    )
    return energies, importance.aimed(photons).score.max(axis=1)


def _grid_bias(energy: float, grid: bool) -> float:
    """Prefer hard photons where a grid's hard bins rest on them."""
    for_grid = np.interp(math.log(energy), np.log(list(_GRID_BIAS)), list(_GRID_BIAS.values()))
    return float(for_grid) if grid else _LEAST_BIAS


def _scarcity(importance: Importance, energy: float) -> float:
    """Prefer hard photons where a small crystal stops few."""
    energies, scores = _straight_scores(importance, energy)
    # Kramers' law: a thick target gives (E - k) / k photons a keV, so E - k a step of ln k.
    counts, hard = scores * (energy - energies).clip(1), energies > energy / 2
    efficiency = importance.efficiency[energy_index(energy / 2)]
    scarcity = counts.sum() / max(counts[hard].sum() * efficiency**2, 1e-300) / 12
    return float(min(scarcity, _MOST_BIAS))


def _softest(importance: Importance, energy: float) -> float:
    """Return the keV under which photons from the target hardly ever get through."""
    energies, scores = _straight_scores(importance, energy)
    return float(energies[np.argmax(scores >= 0.01 * scores.max())] * ENERGIES[0] / ENERGIES[1])
