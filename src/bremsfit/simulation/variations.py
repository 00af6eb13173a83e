"""What the errors that a setup states do to its response: coarse tables on either side of each."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bremsfit.response.direct import Tables
from bremsfit.response.stack_composition import coarser
from bremsfit.response.table import AnyResponse
from bremsfit.response.variation import Variation
from bremsfit.setup.description import Departure, Description, same_photons, same_sight
from bremsfit.simulation.allocation import LIST
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHT, SIGHTS, Job
from bremsfit.simulation.tables import continuing, parts_of, tables_of, tabulate

# The share of a run's time that the sides get: for one quantity, and at the most.
_SHARE, _MOST_SHARE = 0.3, 0.5


def side_share(setup: Description) -> float:
    """Return the share of a run's time that goes to the setup's errors."""
    return min(_SHARE * math.sqrt(len(setup.departures)), _MOST_SHARE)


class _Side:
    """One side of a stated error. It borrows the table that the error leaves as it is.

    That table's noise is then the same on both sides, and drops out of their difference.
    """

    def __init__(
        self, setup: Description, borrowed: int | None, stored: AnyResponse | None, main: Driver
    ) -> None:
        self._setup, self._borrowed, self._stored, self._main = setup, borrowed, stored, main
        self.driver: Driver | None = None

    def _tables(self, own: Tables) -> Tables:
        main = tables_of(self._main)
        if self._borrowed == PHOTONS:
            return replace(own, photons=main.photons, borrowed="photons")
        return replace(main, photons=own.photons, borrowed="sight") if self._borrowed else own

    def start(self, nodes: list[float], goal: Goal, seed: int) -> Driver:
        """Make its driver, once the main one has done."""
        main, stored = self._main.job, self._stored
        tables = self._tables(stored.tables if stored else Tables())
        job = continuing(Job.of(self._setup, main.physics, analog=main.analog), stored)
        if not self._main.split or self._borrowed == SIGHT:
            job = replace(job, split=self._main.split or False)
        others = {PHOTONS: SIGHTS, SIGHT: (PHOTONS,), None: (PHOTONS, *SIGHTS)}[self._borrowed]
        own = (GENERAL, *others) if self._main.split else (GENERAL,)
        self.driver = Driver(job, nodes, parts_of(tables, stored), goal, seed, own)
        return self.driver

    def response(self) -> AnyResponse | None:
        """Return its table as it stands, if it has a node."""
        if not (driver := self.driver):
            return self._stored
        if not (tallies := driver.complete):
            return None
        return tabulate(self._setup, tallies, tables=self._tables(tables_of(driver)))


class Variations:
    """The sides of all the errors, which carry on from those that a file holds."""

    def __init__(
        self, setup: Description, main: Driver, stored: Sequence[Variation[AnyResponse]]
    ) -> None:
        nodes, goal, self._seed = main.nodes, main.goal, main.seed
        # The error of a coarse grid is the same on both sides, and drops out of their difference.
        self.nodes = nodes
        if len(nodes) > LIST:
            self.nodes = (
                np.compress(coarser(np.array(nodes)), nodes).tolist()
                if setup.channels
                else sorted({*nodes[::2], nodes[-1]})
            )
        self._goal = Goal(
            goal.precision and 2 * goal.precision, None, goal.histories and -(-goal.histories // 2)
        )
        self._sides: list[tuple[Departure, list[_Side]]] = []
        for departure in setup.departures:
            known = [(v.low, v.high) for v in stored if (v.stated, v.sigmas) == departure.key]
            kept = {PHOTONS: same_photons, SIGHT: same_sight}
            borrowed = next((t for t, same in kept.items() if same(*departure.setups)), None)
            pairs = zip(departure.setups, known[0] if known else (None, None), strict=True)
            self._sides.append((departure, [_Side(s, borrowed, r, main) for s, r in pairs]))

    def schedule(self, deadline: float) -> Iterator[tuple[Driver, float]]:
        """Yield each driver with its own deadline, an even share of the time that is left."""
        sides = [side for _, pair in self._sides for side in pair]
        for done, side in enumerate(sides):
            now, seed = time.monotonic(), self._seed + ((done + 2) << 64)
            yield (
                side.start(self.nodes, self._goal, seed),
                now + (deadline - now) / (len(sides) - done),
            )

    def tables(self) -> tuple[tuple[Variation[AnyResponse], ...], list[str]]:
        """Return the quantities that have both sides, and name those that lack some nodes."""
        found, unfinished = [], []
        for departure, sides in self._sides:
            low, high = (side.response() for side in sides)
            if low and high:
                found.append(Variation(departure.name, *departure.key, low, high))
            if not (low and high and np.isin(self.nodes, found[-1].nodes).all()):
                unfinished.append(departure.name)
        return tuple(found), unfinished
