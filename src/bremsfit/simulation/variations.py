"""What the errors that a setup states do to its response: coarse tables on either side of each."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bremsfit.response.stack_composition import coarser
from bremsfit.response.table import AnyResponse
from bremsfit.response.variation import Variation
from bremsfit.setup.description import Departure, Description
from bremsfit.simulation.allocation import LIST
from bremsfit.simulation.driver import Driver, Goal
from bremsfit.simulation.job import Job
from bremsfit.simulation.tables import tabulate

# The share of a run's time that the sides get: for one quantity, and at the most.
_SHARE, _MOST_SHARE = 0.3, 0.5


def side_share(setup: Description) -> float:
    """Return the share of a run's time that goes to the setup's errors."""
    return min(_SHARE * math.sqrt(len(setup.departures)), _MOST_SHARE)


@dataclass(frozen=True)
class _Sides:
    departure: Departure
    drivers: tuple[Driver, ...]


class Variations:
    """The drivers of all the sides, which carry on from those that a file holds."""

    def __init__(
        self, setup: Description, main: Driver, stored: Sequence[Variation[AnyResponse]]
    ) -> None:
        nodes, goal = main.nodes, main.goal
        # The error of a coarse grid is the same on both sides, and drops out of their difference.
        self.nodes = nodes
        if len(nodes) > LIST:
            self.nodes = (
                np.compress(coarser(np.array(nodes)), nodes).tolist()
                if setup.stack
                else sorted({*nodes[::2], nodes[-1]})
            )
        self._goal = Goal(
            goal.precision and 2 * goal.precision, None, goal.histories and -(-goal.histories // 2)
        )
        self._sides: list[_Sides] = []
        for number, departure in enumerate(setup.departures, 1):
            known = [(v.low, v.high) for v in stored if (v.stated, v.sigmas) == departure.key]
            earlier = known[0] if known else (None, None)
            jobs = (
                Job.of(side, main.job.physics, analog=main.job.analog) for side in departure.setups
            )
            drivers = (
                Driver(job, self.nodes, table, self._goal, main.seed + ((2 * number + side) << 64))
                for side, (job, table) in enumerate(zip(jobs, earlier, strict=True))
            )
            self._sides.append(_Sides(departure, tuple(drivers)))

    def schedule(self, deadline: float) -> Iterator[tuple[Driver, float]]:
        """Yield each driver with its own deadline, an even share of the time that is left."""
        drivers = [driver for sides in self._sides for driver in sides.drivers]
        for done, driver in enumerate(drivers):
            now = time.monotonic()
            yield driver, now + (deadline - now) / (len(drivers) - done)

    def tables(self) -> tuple[Variation[AnyResponse], ...]:
        """Return the quantities that have something on both sides."""
        return tuple(
            Variation(
                sides.departure.name,
                *sides.departure.key,
                *map(tabulate, sides.departure.setups, (each.tallies for each in sides.drivers)),
            )
            for sides in self._sides
            if all(driver.tallies for driver in sides.drivers)
        )

    def unfinished(self) -> list[str]:
        """Name the quantities that lack some nodes."""
        return [
            sides.departure.name
            for sides in self._sides
            if any(node not in driver.tallies for driver in sides.drivers for node in self.nodes)
        ]
