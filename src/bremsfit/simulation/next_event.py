"""A next-event estimate of each particle's score: straight, or by one interaction on its ray.

Each stretch of the ray adds (the probability of an interaction there) x (the share for each sr
that goes towards the crystal) x (the cell's view of it). Numbers with no source are estimates.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation import costs
from bremsfit.simulation.approximations import (
    ELECTRON_MASS,
    compton_ratio,
    electron_range,
    forward_lobe,
    k_edge,
    k_photons,
    klein_nishina,
    rossi_angle,
)
from bremsfit.simulation.directions import solid_angle
from bremsfit.simulation.matter import ENERGIES, Matter, energy_index
from bremsfit.simulation.mesh import Stretches
from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON
from bremsfit.simulation.variance_reduction import SCATTER_SPLIT, brem_split, far_acceptance
from bremsfit.simulation.visibility import BUILD_UP, LEAST_TRANSMISSION, Visibility

# The modes of transport: as one plain event; unsplit through a shield; one step with splitting.
ANALOG, DEEP, SPLIT = range(3)
# A photon with more than this transmission is analog.
OPEN = 0.2
# So is a charged particle that is likelier than this to arrive, or five times likelier to score.
# That keeps its family together.
_LIKELY = 0.01
# Coherent scattering turns a photon by about this many keV over its energy, in radians.
_COHERENT_KEV = 28
# The K lines' energy over the edge's.
_K_LINE = 0.87
# The photons from one radiation length, (4/3) ln(highest / lowest energy), over one decade.
_PHOTONS_A_LENGTH = 3
# The solid angle of a lobe is pi times its width. Tuned: ten times that, since a window before a
# gas scatters most electrons off their rays.
_BLUR = 10 * np.pi
_ANGLES = 40
# The particles whose rays are in memory at once.
CHUNK = 2000


@dataclass(frozen=True)
class Estimates:
    """One row a particle of unit weight.

    Attributes
    ----------
    score
        The probability that it, or what it makes, scores.
    importance
        sqrt(second moment of the score / cost). Copies in proportion to weight x importance give
        the least variance for a given time.
    cost, mode
        The µs that a copy takes, and how it is transported: ANALOG, DEEP or SPLIT.
    """

    score: Floats
    importance: Floats
    cost: Floats
    mode: Integers

    def __getitem__(self, rows: object) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __setitem__(self, rows: Integers | Flags, other: Self) -> None:
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(other, column.name)

    @classmethod
    def blank(cls, count: int) -> Self:
        """Return rows to fill."""
        return cls(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, np.int64))

    @classmethod
    def unsplit(cls, score: Floats, analog: Flags, energy: Floats) -> Self:
        """Return those of photons that score 0 or 1, so that the second moment is the mean."""
        cost = np.where(analog, costs.analog(PHOTON, energy), costs.deep_photon(energy))
        return cls(score, np.sqrt(score / cost), cost, np.where(analog, ANALOG, DEEP))


class NextEvent:
    """Estimates scores along rays through the mesh, in the frame of the line of sight.

    Attributes
    ----------
    angles
        The edges of bins of angle from the line of sight.
    onward
        By (angle, energy): the importance of what a photon scatters past the crystal.
    """

    def __init__(self, visibility: Visibility, matter: Matter) -> None:
        self._visibility, self._mesh = visibility, visibility.mesh
        mean, view = self._mesh.mean, visibility.photon_view
        # By (cell, energy), for each mm: the interactions, and the score from isotropic emission.
        self._attenuation, self._compton, self._coherent = (
            mean @ table for table in (matter.attenuation, matter.compton, matter.coherent)
        )
        edge = k_edge(matter.heaviest)
        lines = matter.absorption * (edge[:, None] < ENERGIES) * k_photons(matter.heaviest[:, None])
        fluorescence = mean * view[:, energy_index(_K_LINE * edge)] @ lines
        annihilation = 2 * view[:, energy_index(ELECTRON_MASS), None] * (mean @ matter.pairs)
        self.angles = np.r_[0, np.geomspace(visibility.sight.half_angle / 30, np.pi, _ANGLES)]
        self.onward = np.zeros((_ANGLES, len(ENERGIES)))
        self._isotropic = (fluorescence + annihilation) / (4 * np.pi)

    def angle_of(self, cosine: Floats) -> Integers:
        """Return the bins of some directions, given their cosines to the line of sight."""
        return np.searchsorted(-np.cos(self.angles[1:-1]), -cosine)

    def estimate(
        self, kind: Integers, energy: Floats, start: Floats, direction: Floats
    ) -> Estimates:
        """Return the estimates of particles of any kind."""
        estimates = Estimates.blank(len(kind))
        for first in range(0, len(kind), CHUNK):
            chunk = np.arange(first, min(first + CHUNK, len(kind)))
            if len(rows := chunk[kind[chunk] == PHOTON]):
                estimates[rows] = self._photons(energy[rows], start[rows], direction[rows])
            if len(rows := chunk[kind[chunk] != PHOTON]):
                rays = start[rows], direction[rows]
                estimates[rows] = self._charged(kind[rows], energy[rows], *rays)
        return estimates

    def _photons(self, energy: Floats, start: Floats, direction: Floats) -> Estimates:
        """Add the uncollided and the scattered score, and split what misses the crystal."""
        visibility, path = self._visibility, self._mesh.follow(start, direction)
        column = energy_index(energy)
        depth, hits = visibility.depth(start, direction, path, column)
        least = LEAST_TRANSMISSION * visibility.transmission[:, 0].max(axis=0)[column]
        transmission = hits * (np.exp(-depth) + least)
        depths = BUILD_UP * self._attenuation[path.cell, column[path.ray]] * path.length
        collides, scores, importances = self.collisions(energy, start, direction, path, depths)

        arriving = transmission * visibility.efficiency[column]
        score = arriving + path.sums(collides * scores)
        estimates = Estimates.unsplit(score, transmission > OPEN, energy)
        cost, modes = np.full(len(energy), costs.COLLISION), np.full(len(energy), SPLIT)
        split, importance = hits < 1, path.sums(collides * importances) + arriving / np.sqrt(cost)
        estimates[split] = Estimates(score, importance, cost, modes)[split]
        return estimates

    def collisions(
        self, energies: Floats, start: Floats, direction: Floats, path: Stretches, depths: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each stretch: the chance of a first collision there, its score and its importance."""
        visibility, cell, depths = self._visibility, path.cell, np.minimum(depths, 40)
        energy, column = energies[path.ray], energy_index(energies)[path.ray]
        attenuation = self._attenuation[cell, column] + 1e-12
        collides = np.exp(-path.before(depths)) * -np.expm1(-depths)
        # On average that is half way through a thin stretch, and one free path into a thick one.
        flown = path.start + path.length / (2 + depths)
        versine = visibility.deflection(start, direction, path.ray, flown)

        # Compton and coherent scattering, as two rows. Re-aiming widens the coherent lobe.
        acceptance = visibility.acceptance[cell]
        width = (_COHERENT_KEV / energy) ** 2 + acceptance / np.pi
        per_sr = np.array([klein_nishina(energy, versine), forward_lobe(width, versine)])
        shares = np.array([self._compton[cell, column], self._coherent[cell, column]]) / attenuation
        after = np.array([energy_index(energy * compton_ratio(energy, versine)), column])
        view = visibility.photon_view[cell, after]
        scores = shares * per_sr * view
        # Geant4 picks one process and then splits it, so a rare process scores all the more.
        accepted = np.maximum(acceptance, solid_angle(far_acceptance(ENERGIES[after])))
        squares = (
            scores * view * (per_sr + 1 / (SCATTER_SPLIT * visibility.splitting[cell] * accepted))
        )
        isotropic = self._isotropic[cell, column] / attenuation
        importances = np.sqrt((squares.sum(axis=0) + isotropic**2) / costs.COLLISION)
        # What is scattered past the crystal may score later, as a photon from the target may.
        importances += shares[0] * self.onward[self.angle_of(direction[:, 2])[path.ray], column]
        return collides, scores.sum(axis=0) + isotropic, importances

    def _charged(
        self, kind: Integers, energy: Floats, start: Floats, direction: Floats
    ) -> Estimates:
        """Add the scores by bremsstrahlung, annihilation, deflection and arriving straight."""
        visibility, path = self._visibility, self._mesh.follow(start, direction)
        ray, cell, view, stopping = path.ray, path.cell, visibility.photon_view, visibility.stopping
        # The energy falls evenly over the range. Scattering ends the ray in half of what is left.
        reach = electron_range(energy / 1000)[ray]
        grams, least = stopping.grams[cell] * path.length, stopping.least_grams[cell] * path.length
        left = (1 - path.before(least) / reach).clip(0)
        crossed = np.minimum(grams, left * reach / 2) / (grams + 1e-30)
        lengths = crossed * path.length * stopping.lengths[cell]  # In radiation lengths.
        kinetic, total_mev = energy[ray] * left, energy[ray] / 1000 * left + 0.5

        # The lobe of bremsstrahlung, m / E, widened by multiple scattering and given a wide tail.
        lobe = (0.5 / total_mev) ** 2
        scattering = rossi_angle(total_mev) ** 2 * (path.before(lengths) + lengths / 2)
        width = np.minimum(scattering + lobe, 2)
        flown = path.start + crossed * path.length / 2
        versine = visibility.deflection(start, direction, ray, flown)
        per_sr = forward_lobe(width, versine) + 0.01 * np.minimum(width, 1)

        # A hard and a soft photon stand for the spectrum.
        seen = (view[cell, energy_index(0.7 * kinetic)] + view[cell, energy_index(kinetic / 4)]) / 2
        radiated = _PHOTONS_A_LENGTH * lengths * per_sr * seen
        stops = (kind[ray] == POSITRON) & (crossed < 1) & (left > 0)
        annihilated = stops * view[cell, energy_index(ELECTRON_MASS)] / (2 * np.pi)
        # What lies across the line to the crystal must be passed, and not only glanced off.
        onward = np.where(self._mesh.shields[cell], (left - least / reach).clip(0), left)
        through = visibility.electron_view[cell, energy_index(energy[ray] * onward)]
        deflected = np.minimum(lengths * 200 / total_mev, 1) * per_sr * through * onward
        straight = self._arriving(energy / 1000, start, direction, path)
        score = path.sums(radiated + annihilated + deflected) + straight

        # A photon's score varies with the electron's direction, and with the few that are re-aimed.
        acceptance = np.maximum(
            visibility.acceptance[cell], solid_angle(far_acceptance(energy))[ray]
        )
        samples = brem_split(energy)[ray] * visibility.splitting[cell]
        peak = 1 / (np.pi * lobe + acceptance) + 1 / (samples * acceptance)
        # A gas spreads what heads for the crystal, and each generation on the way is split anew.
        blur = _BLUR * np.minimum(rossi_angle(total_mev) ** 2 * visibility.gas_ahead[cell], 2)
        squares = (
            radiated * seen * peak + annihilated**2 + deflected * through / (acceptance + blur)
        )
        analog = (straight > _LIKELY) | (score > 5 * _LIKELY)
        moment = np.where(
            analog, score, path.sums(squares) + straight * np.minimum(30 * straight, 1)
        )
        splitting = ~analog * brem_split(energy) * costs.split_emission(energy)
        cost = costs.analog(ELECTRON, energy) + splitting
        return Estimates(score, np.sqrt(moment / cost), cost, np.where(analog, ANALOG, SPLIT))

    def _arriving(self, mev: Floats, start: Floats, direction: Floats, path: Stretches) -> Floats:
        """Return the share of charged particles that neither stop nor scatter past the crystal."""
        visibility, stopping, reach = (
            self._visibility,
            self._visibility.stopping,
            electron_range(mev),
        )
        ahead, hits = visibility.before_crystal(start, direction, path)
        spare = reach - path.sums(ahead * path.length * stopping.least_grams[path.cell])
        to_go = np.linalg.norm(visibility.centre - start, axis=1)[path.ray] - path.start
        shift = rossi_angle(mev[path.ray] + 0.5) * to_go
        spot = path.sums(shift**2 * ahead * path.length * stopping.least_lengths[path.cell])
        covered = np.minimum(visibility.sight.radius**2 / (spot + 1e-9), 1)
        return np.asarray(hits * (spare / reach).clip(0) ** 2 * covered)
