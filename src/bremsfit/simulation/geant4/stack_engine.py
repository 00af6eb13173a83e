"""The kinds of Geant4 run of which a stack's response is made."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.setup.stack import Channel
from bremsfit.simulation.geant4 import stack_callbacks as callbacks
from bremsfit.simulation.geant4.engine import Engine
from bremsfit.simulation.geant4.kernel import Kernel
from bremsfit.simulation.geant4.sensitive import Face
from bremsfit.simulation.particles import ELECTRON, PHOTON, POSITRON, Particles
from bremsfit.simulation.variance_reduction import Splitting


class StackEngine:
    """Transports lists of particles in and around a stack.

    Deposits are added to `scores`, which is by (history, plain or weighted by depth, channel).
    """

    def __init__(self, kernel: Kernel, channels: Sequence[Channel]) -> None:
        self._kernel = kernel
        self.volumes, self.probe, self.settings = kernel.volumes, kernel.probe, kernel.settings
        self._gun, self._bank = callbacks.Gun(), callbacks.PhotonBank()
        self._entrance, self._scattering = callbacks.Entrance(), callbacks.Scattering()
        self._absorption, self._whole = callbacks.Absorption(), self.volumes.instrument
        self._channels = channels
        self._faces = [Face.of(self.volumes, volume) for volume in self.volumes.channels]
        self._meters = [
            (callbacks.Meter(channel.number, face.normal), [volume])
            for channel, face, volume in zip(
                channels, self._faces, self.volumes.channels, strict=True
            )
        ]

    @functools.cached_property
    def in_target(self) -> Engine:
        """The engine that takes histories through a target, in the same Geant4."""
        return Engine(self._kernel)

    def follow_whole(self, particles: Particles, seed: int) -> Floats:
        """Follow particles as plain Geant4 does; return their keV, with no weights, as `scores`."""
        if self._kernel.splitting:
            self._set(Splitting(1, 1, None), forced=False)
        deposits, rows = np.zeros((len(particles), 2, len(self._meters))), np.arange(len(particles))
        for meter, _ in self._meters:
            meter.absorbs = False
        with self._kernel.watching(None, *self._meters):
            self._run(particles, seed)
        self._score(replace(particles, weight=np.ones(len(rows)), history=rows), deposits)
        return deposits

    def arrivals(self, particles: Particles, splitting: Splitting, seed: int) -> Particles:
        """Follow particles outside the stack, and return all that enters it."""
        self._set(splitting, forced=False)
        with self._kernel.watching(None, (self._entrance, self._whole)):
            self._run(particles, seed)
        return _taken(self._entrance.records, particles)

    def scattered(self, photons: Particles, seed: int) -> Particles:
        """Make photons collide where they are, and return them as they come out."""
        self._set(Splitting(1, 1, None), forced=True)
        with self._kernel.watching(None, (self._scattering, self._whole)):
            self._run(photons, seed)
        return _taken(self._scattering.records, photons)

    def absorbed(
        self, particles: Particles, scores: Floats, seed: int, *, split: int = 1, hard: float = 0
    ) -> Particles:
        """Follow charged particles, or those that photons set free where they are, to their ends.

        The photons that are born on the way are returned: bremsstrahlung is sampled `split`
        times, and photons under `hard` keV meet Russian roulette.
        """
        self._set(Splitting(split, 1, None), forced=True)
        self._bank.open(hard, seed)
        for meter, _ in self._meters:
            meter.absorbs = True
        with self._kernel.watching(
            self._bank, (self._absorption.detector, self._whole), *self._meters
        ):
            self._run(particles, seed)
        self._score(particles, scores)
        return _taken(self._bank.records, particles)

    def _set(self, splitting: Splitting, *, forced: bool) -> None:
        self._kernel.split(splitting, self.volumes.crystal_bounds[0])
        self._kernel.force_collisions(forced)

    def _run(self, particles: Particles, seed: int) -> None:
        self._gun.load(particles)
        self._kernel.run(self._gun, -(-len(particles) // callbacks.ROWS_AN_EVENT), seed)

    def _score(self, primaries: Particles, scores: Floats) -> None:
        for index, ((meter, _), face) in enumerate(zip(self._meters, self._faces, strict=True)):
            time, mev, first, last = np.reshape(meter.records, (-1, 4)).T
            meter.records.clear()
            rows = (time / callbacks.TICK + 0.5).astype(np.int64)
            deposit = 1000 * mev * primaries.weight[rows]
            length = self._channels[index].readout_length
            read = depth_weight(first - face.front, last - face.front, length)
            for kind, values in enumerate((deposit, deposit * read)):
                scores[:, kind, index] += np.bincount(primaries.history[rows], values, len(scores))


def depth_weight(first: Floats, last: Floats, length: float | None) -> Floats:
    """Return the mean of exp(-depth / length) along straight steps between two depths."""
    if length is None:
        return np.ones(len(first))
    span = np.maximum(abs(last - first) / length, 1e-12)
    return np.asarray(np.exp(-np.minimum(first, last) / length) * -np.expm1(-span) / span)


def _taken(records: list[float], primaries: Particles) -> Particles:
    """Empty a callback's records into particles, with their primaries' weights and histories."""
    table = np.reshape(records, (-1, 10))
    records.clear()
    rows = (table[:, 0] / callbacks.TICK + 0.5).astype(np.int64)
    return Particles(
        kind=np.select([table[:, 1] < 0, table[:, 1] > 0], [ELECTRON, POSITRON], PHOTON),
        energy=1000 * table[:, 2],
        position=table[:, 3:6],
        direction=table[:, 6:9],
        weight=primaries.weight[rows] * table[:, 9],
        history=primaries.history[rows],
    )
