"""The kinds of Geant4 run of which a crystal's response is made."""

import geant4_pybind as g4
import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.simulation.geant4 import callbacks
from bremsfit.simulation.geant4.kernel import Kernel
from bremsfit.simulation.matter import GAS, VACUUM
from bremsfit.simulation.particles import PHOTON, Offspring, Particles
from bremsfit.simulation.variance_reduction import BirthRoulette, Splitting

_ROWS_AN_EVENT = 50
_NO_LIMIT_MM = 1e9
_ANNIHILATION_KEV = 510.99895


class Engine:
    """Transports lists of particles through a setup."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.volumes, self.probe, self.settings = kernel.volumes, kernel.probe, kernel.settings
        self._gun = gun = callbacks.Gun()
        self._nursery, self._roulette = callbacks.Nursery(gun), callbacks.Roulette(gun)
        self._calorimeter = callbacks.Calorimeter()
        kernel.manager.SetUserAction(self._calorimeter)
        self._catcher = callbacks.Catcher(gun, self._roulette)
        self._undo, self._collision = callbacks.Undo(), callbacks.Collision(gun)
        self._exit = callbacks.Exit(gun, self._undo)
        self.splitting_seen = 1  # The most that the weights of bremsstrahlung have shown.
        self._gases = self.volumes.with_density(0, GAS)
        self._solids = self.volumes.with_density(GAS, np.inf)
        self._matter = self.volumes.with_density(VACUUM, np.inf)
        self._in_solids, self._in_gases = g4.G4UserLimits("solids"), g4.G4UserLimits("gases")
        for limits, volumes in ((self._in_solids, self._solids), (self._in_gases, self._gases)):
            for volume in volumes:
                volume.SetUserLimits(volume.GetUserLimits() or limits)

    def _run(
        self, particles: Particles, copies: Integers, starts: Integers, seed: int, weight: float = 1
    ) -> None:
        self._catcher.records, self._exit.records, self._collision.records = [], [], []
        self._gun.load(particles, copies, starts, weight)
        self._kernel.run(self._gun, len(starts) if len(particles) else 0, seed)

    def deposits(self, particles: Particles, starts: Integers, seed: int) -> Floats:
        """Follow events whole, each from its row in `starts`; return their keV in the crystal."""
        self._calorimeter.sums = []
        self._kernel.force_collisions(False)
        weight = callbacks.NEVER_SPLIT if self._kernel.splitting else 1.0
        with self._kernel.watching(None, (self._calorimeter.detector, [self.volumes.crystal])):
            self._run(particles, np.ones(len(particles), dtype=np.int64), starts, seed, weight)
        return np.asarray(1000 * np.array(self._calorimeter.sums) / weight)

    def arrivals(
        self, particles: Particles, copies: Integers, seed: int, *, touched: bool = False
    ) -> Offspring:
        """Follow copies of particles unsplit, and return what enters the crystal.

        Secondaries far from the crystal meet roulette, which spares most of the showers in lead.
        With `touched`, photons are left out if they arrive with no interaction.
        """
        centre, radius = self.volumes.crystal_bounds
        self._kernel.force_collisions(False)
        self._roulette.open(g4.G4ThreeVector(*centre), radius, seed)
        with self._kernel.watching(self._roulette, (self._catcher, self.volumes.instrument)):
            self._run(particles, copies, np.arange(0, len(particles), _ROWS_AN_EVENT), seed)
        records = np.reshape(self._catcher.records, (-1, 10))
        parent = particles.take(np.searchsorted(np.cumsum(copies), records[:, 0], side="right"))
        straight = abs(records[:, 6:9] - parent.direction).max(axis=1) < 1e-10
        records = records[~(straight & touched)]
        records = records[np.lexsort(records[:, [9, 0]].T)]
        records[:, 9] /= callbacks.NEVER_SPLIT
        return Offspring.of(particles, copies, records)

    def advance(
        self,
        particles: Particles,
        copies: Integers,
        splitting: Splitting,
        birth_roulette: BirthRoulette,
        seed: int,
        *,
        way: float = _NO_LIMIT_MM,
    ) -> tuple[Particles, Flags, Particles, Particles]:
        """Make photons interact where they are, or take charged particles through one body.

        A charged particle is handed back in a gas: one step beyond a body, or after about `way` mm.

        Returns
        -------
        What was born or scattered; which of that was emitted isotropically; the charged particles
        that came out into a gas; and the particles that reached the crystal.
        """
        self._kernel.split(splitting, self.volumes.crystal_bounds[0])
        self._nursery.open(birth_roulette, seed)
        self._exit.way = way
        self._in_gases.SetMaxAllowedStep(way)
        photons = bool(len(particles) and particles.kind[0] == PHOTON)
        self._kernel.force_collisions(True)
        watcher = (self._collision, self._matter) if photons else (self._exit, self._gases)
        self._in_solids.SetUserMinEkine(birth_roulette.floor / 1000)
        self._undo.open(splitting.boost, seed)
        undo = self._undo, self._solids if splitting.boost > 1 else []
        with self._kernel.watching(
            self._nursery, watcher, undo, (self._catcher, self.volumes.instrument)
        ):
            self._run(particles, copies, np.arange(0, len(particles), _ROWS_AN_EVENT), seed)
        self._in_solids.SetUserMinEkine(0)
        self._in_gases.SetMaxAllowedStep(_NO_LIMIT_MM)
        births = np.reshape(self._nursery.records, (-1, 11))
        stopped, arrived = (np.reshape(d.records, (-1, 10)) for d in (watcher[0], self._catcher))
        # Geant4 has taken a step in the crystal before it is told to stop. That step is undone.
        suspects = np.flatnonzero(np.isin(births[:, 0], arrived[:, 0]))
        births = np.delete(births, suspects[self.probe.in_crystal(births[suspects, 3:6])], axis=0)
        names = self._nursery.model_names
        isotropic, radiated = (
            np.isin(births[:, 10], [key for key in names if word in names[key]])
            for word in ("Fluorescence", "Bremsstrahlung")
        )
        self.splitting_seen = round(1 / births[radiated, 9].min(initial=1 / self.splitting_seen))
        births[radiated, 9] /= splitting.boost
        isotropic |= (births[:, 1] == PHOTON) & (
            abs(1000 * births[:, 2] - _ANNIHILATION_KEV) < 1e-4
        )
        born, left = births[:, :10], stopped
        if photons:
            born, left = np.vstack([born, stopped]), stopped[:0]
            isotropic = np.pad(isotropic, (0, len(stopped)))
        made, out, there = (
            Offspring.of(particles, copies, r).particles for r in (born, left, arrived)
        )
        return made, isotropic, out, there
