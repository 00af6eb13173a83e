"""One batch of a stack's histories, with forced collisions.

Few photons touch a phosphor, and few set an electron free near enough to it. So inside the stack a
photon is not left to chance: points of collision are sampled along its flight, many near the
channels and few elsewhere, each with its weight. Geant4 makes each collision and follows all
charged particles, and the photons that come of it are the next generation.

A collision has two products, which are sampled apart: all that is born in it, and the scattered
photon. Outside the stack Geant4 follows everything.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.simulation.matter import energy_index
from bremsfit.simulation.particles import PHOTON, Particles
from bremsfit.simulation.stack_flights import Cells, Flights
from bremsfit.simulation.stack_importance import COSTS, CollisionModel
from bremsfit.simulation.variance_reduction import Splitting

if TYPE_CHECKING:
    from bremsfit.simulation.geant4.stack_engine import StackEngine

UNSPLIT = Splitting(1, 1, None)
# So many flights set the importances of a batch; and so many cells are held in memory at once.
_SAMPLE, _CELLS_AT_ONCE = 1500, 200_000
# A channel with less than this share of the strongest one's signal gets less time in proportion.
_FAINT = 5e-4
# Tuned: the weaker channels came out with larger errors than the model of collisions expects.
_DEEPER = 0.65
_MOST_COPIES = 20
# The importance of a photon that leaves the stack, over that of one which scatters at its surface.
_RETURNING = 0.05
# More time than this, in µs, would only repeat what one photon has to say.
_MOST_FOR_A_PHOTON = 1000.0
# If some flights would cost more than this many first generations, all importances are lowered.
_MOST_OVERRUN = 2.0
# Less than this many keV for one photon is no signal.
_NOTHING = 1e-12


@dataclass(frozen=True)
class Effort:
    """How one node's histories are simulated.

    Attributes
    ----------
    outside
        The splitting towards the stack, for the source's particles on their way to it.
    split, hard
        For charged particles that enter the stack: how many times their bremsstrahlung is
        sampled, and the keV under which its photons meet Russian roulette.
    copies
        How many of those particles are followed for each history, or 0 for each of them once.
    source, collisions
        The nominal µs of a history: until it has photons in the stack, and for their collisions.
    """

    source: float
    collisions: float
    split: int = 1
    hard: float = 0.0
    copies: float = 0.0
    outside: Splitting = UNSPLIT


class StackTransport:
    """Follows the histories of one batch, generation by generation.

    Attributes
    ----------
    scores
        The keV by (history, plain or weighted by depth, channel).
    """

    def __init__(
        self,
        engine: "StackEngine",
        cells: Cells,
        model: CollisionModel,
        effort: Effort,
        rng: np.random.Generator,
        scores: Floats,
    ) -> None:
        self._engine, self._cells, self._model = engine, cells, model
        self._effort, self._rng, self.scores = effort, rng, scores
        self._budget = effort.collisions * len(scores)
        self._importances: Floats = np.zeros((2, 0, 0, 0))

    def run(self, arrived: Particles) -> None:
        """Follow the particles that have entered the stack, and all that comes of them."""
        while len(photons := self._entering(arrived)):
            if not self._importances.size:
                self._importances = self._weigh(photons)
            leaving = []
            while len(photons):
                photons, left = self._generation(photons)
                leaving.append(left)
            arrived = self._engine.arrivals(Particles.join(leaving), UNSPLIT, self._seed())

    def _seed(self) -> int:
        return int(self._rng.integers(2**62))

    def _entering(self, arrived: Particles) -> Particles:
        """Follow the charged particles that arrive; return their photons and those that arrive."""
        charged, effort = arrived.kind != PHOTON, self._effort
        if not charged.any():
            return arrived
        radiated = self._engine.absorbed(
            self._windowed(arrived.take(charged)),
            self.scores,
            self._seed(),
            split=effort.split,
            hard=effort.hard,
        )
        return Particles.join([arrived.take(~charged), radiated])

    def _windowed(self, charged: Particles) -> Particles:
        """Split the source's charged particles that meet the sheets, and thin those far out."""
        if not self._effort.copies or self._importances.size:
            return charged
        need = charged.weight / (1 + self._cells.beside(charged)) ** 2
        expected = np.minimum(
            need * self._effort.copies * len(self.scores) / need.sum(), _MOST_COPIES
        )
        rows = np.repeat(np.arange(len(need)), (expected + self._rng.random(len(need))).astype(int))
        return replace(charged.take(rows), weight=(charged.weight / expected)[rows])

    def _flights(self, photons: Particles) -> Iterator[Flights]:
        pieces = 1 + len(photons) * len(self._cells.planes) // _CELLS_AT_ONCE
        for rows in np.array_split(np.arange(len(photons)), pieces):
            yield self._cells.flights(photons.take(rows))

    def _weigh(self, photons: Particles) -> Floats:
        """Return the importances with which the first generation takes the time that it is given.

        They depend on this batch's own photons, but only on what has happened already, so each
        later choice keeps the mean.
        """
        stride = -(-len(photons) // _SAMPLE)
        sample = photons.take(np.arange(0, len(photons), stride))
        flights = self._cells.flights(sample.take(self._cells.holds(sample)))
        group = energy_index(flights.photons.energy)[flights.row]
        collisions = stride * flights.collisions
        signals = self._model.signals(group, flights.cell, flights.ring, collisions)
        # A positron's annihilation adds its mass to what a photon can have.
        groups = int(energy_index(photons.energy.max() + 511)) + 1
        if signals.max() < _NOTHING * photons.weight.sum():
            # With no channel in reach, photons collide about as often as they would by themselves.
            return np.full((2, groups, *self._cells.material.shape), 1 / photons.weight.mean())
        signals += _FAINT * signals.max() + self.scores[:, 0].sum(axis=0)
        signals *= (signals / signals.max()).clip(0.1) ** _DEEPER
        importances = self._model.importances(signals, groups)
        cost = (importances[:, group, flights.cell, flights.ring] * COSTS[:, group]) @ collisions
        budget = min(self._budget, _MOST_FOR_A_PHOTON * len(photons))
        return np.asarray(importances * budget / cost.sum())

    def _generation(self, photons: Particles) -> tuple[Particles, Particles]:
        """Take photons through a collision. Return the next generation, and those that left."""
        inside, rng = self._cells.holds(photons), self._rng
        absorbed, scattered, leaving = [], [], [photons.take(~inside)]
        for flights in self._flights(photons.take(inside)):
            group = self._groups(flights.photons)[flights.row]
            importances = self._importances[:, group, flights.cell, flights.ring]
            cost = np.sum((importances * COSTS[:, group]) @ flights.collisions)
            overrun = max(cost / (_MOST_OVERRUN * self._budget), 1)
            self._importances /= overrun
            absorbed.append(flights.collide(importances[0] / overrun, rng))
            scattered.append(flights.collide(importances[1] / overrun, rng))
            leaving.append(flights.leaving)
        born = self._engine.absorbed(Particles.join(absorbed), self.scores, self._seed())
        onward = self._engine.scattered(Particles.join(scattered), self._seed())
        return Particles.join([born, onward]), self._survivors(Particles.join(leaving))

    def _groups(self, photons: Particles) -> Integers:
        return energy_index(photons.energy).clip(0, self._importances.shape[1] - 1)

    def _survivors(self, leaving: Particles) -> Particles:
        """Play Russian roulette with photons that leave, since few are scattered back."""
        scattered = self._importances[1]
        at_surface = np.maximum(scattered[:, 0, 0], scattered[:, :, -1].max(axis=1))
        chance = np.minimum(_RETURNING * at_surface[self._groups(leaving)] * leaving.weight, 1)
        kept = self._rng.random(len(leaving)) < chance
        return replace(leaving.take(kept), weight=leaving.weight[kept] / chance[kept])
