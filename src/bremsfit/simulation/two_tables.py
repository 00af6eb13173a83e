"""Batches of the two tables, and the choice of the photons that they stand for."""

import math
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.response.photons import EDGES, RINGS, PhotonTally, photon_edges
from bremsfit.response.sight import ORIGIN_OF, UNTOUCHED, Split, cells_of
from bremsfit.response.tally import FOLDS, HOLE, LEAKAGE, SCATTER, fold_sizes
from bremsfit.simulation import aiming, flight
from bremsfit.simulation.acceptance import choose_acceptance
from bremsfit.simulation.cascade import follow_whole
from bremsfit.simulation.directions import about_axes, solid_angle, unit_vectors
from bremsfit.simulation.hole import Hole
from bremsfit.simulation.particles import KINDS, PHOTON, Hits, Particles
from bremsfit.simulation.scene import Scene
from bremsfit.simulation.sight import Sight
from bremsfit.simulation.source import Beam
from bremsfit.simulation.target_shape import TargetShape
from bremsfit.simulation.target_transport import Emission
from bremsfit.simulation.variance_reduction import LEAST_KEV, Plan, seed_of

# The second table takes in this many radians about the line of sight, or the crystal if that is
# wider. Most of what the filters and the air scatter into the crystal starts within it.
_WANTED_CONE = math.radians(5)
# The flux must be even over the hole for electrons of up to this many keV. Harder ones, which few
# spectra need, may do without the two tables.
SERVED_KEV = 11_300.0
# Beside the hole few photons score, so the cone may be this much wider than the flux is even.
WIDER = 1.7
# The target's transmission at this many keV may differ by this share between the axis and the rim.
_SOFT_KEV, _MOST_UNEVEN = 300.0, 0.05
# A ring is left to general transport if the hole looks this much larger or smaller from it.
_MOST_VIGNETTING = 0.3
# The second table starts at the origin. The target may end this share of the way to the crystal.
_MOST_DEPTH = 0.05
# An event in the crystal costs about as much as the way there.
_EVENTS_AN_ARRIVAL = 2.0
# Few photons get through the lead, and each takes a quarter of the time of such a history.
_TRIES_IN_LEAD = 4


def find_split(beam: Beam, sight: Sight, shape: TargetShape, hole: Hole) -> Split | None:
    """Return the photons for which a product of two tables holds, if they fill the hole."""
    even = choose_acceptance(beam, sight, SERVED_KEV)[0]
    cone = min(max(sight.half_angle, _WANTED_CONE), WIDER * even)
    while cone > hole.outline.max() and not _is_even(sight, shape, cone):
        cone /= 1.2
    depth = np.linalg.norm(sight.target.points, axis=1).max() / sight.distance
    if min(cone, even) <= hole.outline.max() or depth > _MOST_DEPTH:
        return None
    # If the third ring sees the whole hole, so do those within it.
    middles = RINGS / math.sqrt(2)
    views = [1.0] * 3 if abs(hole.views(middles[2]) - 1).max() < 0.015 else []
    for middle in middles[len(views) :]:
        if abs((own := hole.views(middle)) - 1).max() > _MOST_VIGNETTING:
            break
        views.append(float(own.mean()))
    return Split(cone, tuple(views), sight.distance) if views else None


def _is_even(sight: Sight, shape: TargetShape, cone: float) -> bool:
    """Whether the target absorbs alike over a cone. It does not where it is seen edge on."""
    rim = unit_vectors(np.full(8, math.cos(cone)), np.arange(8) * np.pi / 4)
    rays = np.vstack([sight.axis, rim @ sight.frame])
    for point in sight.target.points:
        photons = _photons(np.full(len(rays), _SOFT_KEV), rays, np.ones(len(rays)))
        passing = shape.escape(replace(photons, position=photons.position + point))[1]
        if abs(passing[1:].mean() - passing[0]) > _MOST_UNEVEN * passing[0]:
            return False
    return True


def _photons(energy: Floats, direction: Floats, weight: Floats) -> Particles:
    kind = np.full(len(energy), PHOTON)
    return Particles(kind, energy, 0 * direction, direction, weight, np.arange(len(energy)))


def photon_tally(
    emission: Emission, sight: Sight, shape: TargetShape, source: Particles, first_fold: int
) -> PhotonTally:
    """Tally the photons per sr that get out of the target along the line of sight."""
    photons = emission.photons
    rows = aiming.off_axis(photons, sight) < emission.acceptance
    rows &= sight.target.holds(photons.position)
    aimed = aiming.at_crystal(photons.take(rows), sight)
    cones = solid_angle(emission.acceptance[rows]) * (1 + emission.smoothing[rows])
    weight = aimed.weight / cones * shape.escape(aimed)[1]
    return PhotonTally.score(
        photon_edges(source.energy[0], KINDS[source.kind[0]]),
        *(aimed.energy, weight, (aimed.history + first_fold) % FOLDS),
        np.searchsorted(RINGS, emission.offsets(sight)[rows]),
        histories=fold_sizes(len(source), first_fold),
        depth=float(weight @ (aimed.position @ sight.axis)),
        escaped=emission.escaped,
    )


def group_photons(
    group: float, count: int, sight: Sight, rng: np.random.Generator
) -> tuple[Particles, Integers]:
    """Return histories that stand for one photon per sr in each cell of a group, and the cells."""
    own = cells_of(group)
    low, high = EDGES[own], EDGES[1:][own]
    # About as the photons of a hot spectrum fall. The cells are dealt out evenly.
    chances = (high - low) * (high + 1500) ** -3.5 * (high > LEAST_KEV)
    chances /= chances.sum()
    cell = rng.permutation(np.arange(len(low)).repeat(aiming.draw_counts(count * chances, rng)))
    rays = np.tile(sight.axis, (len(cell), 1))
    return _photons(rng.uniform(low[cell], high[cell]), rays, 1 / chances[cell]), cell


def sight_hits(
    scene: Scene, per_sr: Particles, zone: int, plan: Plan, rng: np.random.Generator
) -> Hits:
    """Spread some photons over the directions of a zone, and return their deposits."""
    assert plan.station and plan.split
    photons, engine = _spread(scene, per_sr, ORIGIN_OF[zone], plan.split.cone, rng), scene.engine
    if ORIGIN_OF[zone] == SCATTER:
        none, unaimed = photons.take(photons.energy < 0), 0 * photons.energy
        emission = Emission(photons, unaimed, unaimed, unaimed < 0, none, none)
        cascade = scene.cascade(plan.station, float(per_sr.energy.max()), rng)
        first = cascade.first_generation(emission, scene.shape.transparent)
        return cascade.run(first, none, len(per_sr))
    photons = scene.shape.escape(photons)[0]
    if zone in UNTOUCHED:
        arrived = flight.Flights.of(engine.probe, photons).unscathed
    else:
        tries = 1 if ORIGIN_OF[zone] == HOLE else _TRIES_IN_LEAD
        photons = replace(photons, weight=photons.weight / tries)
        arrived = engine.arrivals(photons, np.full(len(photons), tries), seed_of(rng), touched=True)
    # The weights span decades, as a filter's transmission does within a group.
    copies = arrived.particles.weight[arrived.starts] ** 0.7 + 1e-100
    copies *= _EVENTS_AN_ARRIVAL * len(copies) / (copies.sum() or 1)
    return follow_whole(engine, arrived.repeated(aiming.draw_counts(copies, rng), copies), rng)


def _spread(
    scene: Scene, per_sr: Particles, origin: int, cone: float, rng: np.random.Generator
) -> Particles:
    """Give photons the directions of one origin, within a cone, and weights for their sr."""
    outline, crystal = scene.hole.outline, min(scene.sight.half_angle, cone)
    angles = {HOLE: (0, outline.max()), LEAKAGE: (outline.min(), crystal), SCATTER: (crystal, cone)}
    inner, outer = map(solid_angle, angles[origin])
    # Most go close to the inner edge, where they graze the hole or the crystal.
    power, drawn = 1 if origin == HOLE else 2.5, rng.random(len(per_sr))
    sr, weight = (
        inner + (outer - inner) * drawn**power,
        (outer - inner) * power * drawn ** (power - 1),
    )
    rays = unit_vectors(1 - sr / (2 * np.pi), rng.uniform(0, 2 * np.pi, len(sr)))
    photons = replace(
        per_sr, direction=about_axes(rays, scene.sight.axis), weight=per_sr.weight * weight
    )
    return photons.take((scene.hole.origins(photons.direction) == origin) & (weight > 0))
