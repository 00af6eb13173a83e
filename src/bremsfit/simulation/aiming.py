"""Sending what left the target where it counts, with weights that keep the mean.

Three things are done. Each particle is split or thinned by its chance to score. If the source is
symmetric about z, each copy is turned about z, which is exact. And photons close to the line of
sight may be re-aimed into it, which smooths their angular distribution over the `pool`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.setup.geometry import Geometry
from bremsfit.simulation.chords import cross_cylinder
from bremsfit.simulation.directions import about_axes, dot, turn_about_z, unit_vectors
from bremsfit.simulation.guide import Guide, energy_index
from bremsfit.simulation.particles import PHOTON, Particles

# The share of the effort that goes evenly to all directions, for paths that the guide misses.
_BLIND_SHARE = 0.08
# More hits than this from the copies of one particle add little but correlation.
_MOST_HITS = 1.5


@dataclass(frozen=True)
class Sight:
    """The line of sight as the target sees it."""

    geometry: Geometry
    guide: Guide
    symmetric: bool

    def offset(self, particles: Particles) -> Floats:
        """Return each direction's angle from the line of sight, after the best turn about z."""
        if self.symmetric:
            return np.abs(
                np.arccos(np.clip(particles.direction[:, 2], -1, 1)) - self.geometry.angle
            )
        return np.arccos(np.clip(particles.direction @ self.geometry.sight, -1, 1))

    def solid_angle(self, pool: float) -> float:
        """Return the solid angle of the directions whose offset is under `pool`."""
        angle = self.geometry.angle if self.symmetric else 0.0
        return 2 * math.pi * (math.cos(max(angle - pool, 0)) - math.cos(min(angle + pool, math.pi)))

    def inner_rings(self, pool: float) -> int:
        """Return how many rings are narrow enough to be filled from the pool."""
        return int(np.count_nonzero(self.guide.rings[1:] <= pool / 2))

    def cumulative_share(self, particles: Particles) -> Floats:
        """Return the share of a particle's turns about z within each ring edge (edge, particle)."""
        edges = np.cos(self.guide.rings)[:, None]
        if self.symmetric:
            along, angle = particles.direction[:, 2], self.geometry.angle
            swing = np.maximum(np.sqrt(np.maximum(1 - along**2, 0)) * math.sin(angle), 1e-300)
            within = (
                np.arccos(np.clip(edges - along * math.cos(angle), -swing, swing) / swing) / np.pi
            )
        else:
            within = (particles.direction @ self.geometry.sight >= edges).astype(float)
        within[0], within[-1] = 0, 1
        shares: Floats = within
        return shares


def _ring_shares(escaped: Particles, within: Floats, sight: Sight, pool: float) -> Floats:
    """Return the share of each particle that goes into each ring, by (ring, particle)."""
    share, photon = np.diff(within, axis=0), escaped.kind == PHOTON
    if inner := sight.inner_rings(pool):
        ring_angles = -2 * np.pi * np.diff(np.cos(sight.guide.rings[: inner + 1]))
        pooled = sight.offset(escaped)[photon] < pool
        share[:inner, photon] = np.outer(ring_angles / sight.solid_angle(pool), pooled)
    return share


def expected_scores(escaped: Particles, sight: Sight, pool: float) -> Floats:
    """Return what the guide expects each particle to score."""
    share = _ring_shares(escaped, sight.cumulative_share(escaped), sight, pool)
    chance = sight.guide.chance[escaped.kind, :, energy_index(escaped.energy)]
    return np.asarray(escaped.weight * (share.T * chance).sum(axis=1))


def launch(
    escaped: Particles,
    sight: Sight,
    pool: float,
    histories: int,
    seconds: float,
    rng: np.random.Generator,
) -> tuple[Particles, Integers]:
    """Return the particles to follow through the setup, and the splitting of each.

    `seconds` is the nominal cost of each of the `histories` that made `escaped`.
    """
    guide = sight.guide
    within = sight.cumulative_share(escaped)
    share, photon = _ring_shares(escaped, within, sight, pool), escaped.kind == PHOTON
    ring, row = np.nonzero(share)
    cell = escaped.kind[row], ring, energy_index(escaped.energy)[row]
    flux = share[ring, row] * escaped.weight[row]
    entries = replace(escaped.take(row), weight=flux)
    density = _copies_per_weight(entries, guide, cell, histories, seconds * histories)
    # Systematic sampling: each entry gets its expected number of copies, rounded up or down.
    expected = np.cumsum(flux * density)
    picks = np.searchsorted(expected, np.arange(rng.random(), expected[-1]), side="right")
    ring, row = ring[picks], row[picks]
    copies = replace(escaped.take(row), weight=1 / density[picks])

    reaimed = (ring < sight.inner_rings(pool)) & photon[row]
    if sight.symmetric:
        azimuth = np.pi * rng.uniform(within[ring, row], within[ring + 1, row])
        azimuth *= np.where(reaimed, 0, rng.choice([-1, 1], len(row)))
        turn = azimuth - np.arctan2(copies.direction[:, 1], copies.direction[:, 0])
        copies.position[:] = turn_about_z(copies.position, turn)
        copies.direction[:] = turn_about_z(copies.direction, turn)
    if reaimed.any():
        _reaim(copies, reaimed, ring[reaimed], sight, rng)
    return copies, guide.split[cell][picks]


def _copies_per_weight(
    entries: Particles, guide: Guide, cell: tuple[Integers, ...], histories: int, seconds: float
) -> Floats:
    """Share out the effort so that variance times cost is least.

    Within the stage that means copies in proportion to sqrt(second moment / cost). Between the
    stages it means efforts in proportion to sqrt(variance x cost).
    """
    cost, chance, flux = guide.cost[cell], guide.chance[cell], entries.weight
    # Hard photons that arrive as they are fix the hot temperature, and they are few.
    favour = np.where((guide.split[cell] == 1) & (entries.kind == PHOTON), 2 + 10 * chance, 0)
    worth = 1 + favour * (entries.energy / entries.energy.max()) ** 2
    guided = worth * np.sqrt(guide.second_moment[cell] / cost) + 1e-30
    blind = np.minimum(entries.energy / 200, 1) / np.sqrt(cost) + 1e-30
    spread = float(flux @ (guided * cost))
    scores = np.bincount(entries.history, flux * chance, histories)
    inherited = max(float(histories * scores.var()), 1e-300)
    # Copies of one particle tie bins together; the second limit keeps that a minor part.
    best = min(spread * math.sqrt(seconds / inherited), 0.7 * spread**2 / inherited)
    effort = min(max(best, 0.3 * seconds), 4 * seconds)
    shares = (1 - _BLIND_SHARE) * guided / spread + _BLIND_SHARE * blind / (flux @ (blind * cost))
    density: Floats = np.minimum(effort * shares, _MOST_HITS / (flux * chance + 1e-300))
    return density


def _reaim(
    copies: Particles, rows: Flags, ring: Integers, sight: Sight, rng: np.random.Generator
) -> None:
    """Swing rays into their rings about the point nearest the origin, which keeps the spot size."""
    edges = np.cos(sight.guide.rings)
    drawn = unit_vectors(
        rng.uniform(edges[ring + 1], edges[ring]), rng.uniform(0, 2 * np.pi, len(ring))
    )
    new = about_axes(drawn, sight.geometry.sight)
    position, old = copies.position[rows], copies.direction[rows]
    flown = dot(position, old)
    pivot = position - flown[:, None] * old
    assert sight.geometry.envelope
    enter, leave = cross_cylinder(pivot, new, sight.geometry.envelope)
    flown = np.where(enter < leave, leave + 1e-6, flown)
    copies.position[rows] = pivot + flown[:, None] * new
    copies.direction[rows] = new
