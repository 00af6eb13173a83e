"""The loop that hands batches to workers and adds their results, until a goal is met."""

import math
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.errors import BremsfitError
from bremsfit.response.table import AnyResponse
from bremsfit.simulation.allocation import LIST, Allocation
from bremsfit.simulation.geant4.process import Geant4Died
from bremsfit.simulation.job import Batch, Job, batch_size
from bremsfit.simulation.particles import KINDS
from bremsfit.simulation.stack_allocation import StackAllocation
from bremsfit.simulation.variance_reduction import Plan, pilot_energy
from bremsfit.simulation.workers import Pool

_ATTEMPTS = 4
_TICK = 0.25


class NoWorkers(BremsfitError):
    """A cluster had no workers when the time was up."""


@dataclass(frozen=True)
class Goal:
    """When to stop: at a precision or a number of histories for each node, or after a time."""

    precision: float | None
    seconds: float | None
    histories: int | None


class Driver:
    """Adds to `tallies`, which holds whole batches in their order at every moment.

    A tally is that of the job's instrument: a `Tally`, or a `StackTally`.
    """

    def __init__(
        self, job: Job, nodes: list[float], stored: AnyResponse | None, goal: Goal, seed: int
    ) -> None:
        self.tallies: dict[float, Any] = (
            dict(zip(stored.nodes.tolist(), stored.tallies, strict=True)) if stored else {}
        )
        self.settings: dict[str, Any] = {}
        self.allocation = (
            StackAllocation(nodes, len(job.stack.channels))
            if job.stack
            else Allocation(nodes, KINDS[job.beam.kind], nuclide=job.nuclide)
        )
        self.job, self.nodes, self.goal, self.seed = job, nodes, goal, seed
        self._pilot_energies = np.array([pilot_energy(node) for node in nodes])
        self.plans: dict[float, Plan] = {}
        self._running: dict[Future[Any], Batch | float] = {}
        self._early: dict[tuple[float, int], Any] = {}
        self._failures: Counter[Batch | float] = Counter()
        # Batches and histories of each node, with those that are still out.
        self._batches, self._histories = np.zeros((2, len(nodes)), dtype=np.int64)
        for row, node in enumerate(nodes):
            if tally := self.tallies.get(node):
                self._batches[row], self._histories[row] = tally.batches, tally.count
                self.allocation.update(row, tally)
        # The first pass goes from coarse to fine, so that a short run still spans the grid.
        self._first_pass = np.array([row & -row for row in range(len(nodes))][::-1], dtype=float)
        self._first_pass[-1] = len(nodes)

    def run(self, pool: Pool, deadline: float, report: Callable[[float], None]) -> None:
        """Work until the goal or the deadline is met; `report` gets the seconds of work left."""
        try:
            while self._busy(pool, deadline):
                for future in wait(self._running, _TICK, FIRST_COMPLETED).done:
                    self._collect(pool, future)
                report(self._work_left() / max(pool.slots(), 1))
        finally:
            pool.release(self.job.key)

    def _busy(self, pool: Pool, deadline: float) -> bool:
        """Keep the workers supplied, and say whether there is a reason to go on."""
        slots = pool.slots()
        # With no worker one task waits all the same, for the first that comes.
        while len(self._running) < max(slots, 1) and (task := self._next()) is not None:
            self._submit(pool, task)
        late = time.monotonic() >= deadline
        if late and self._running and not slots:
            raise NoWorkers("the time ran out while the scheduler had no workers")
        # With no result at all, a late one is better than none.
        return bool(self._running) and not (late and self.tallies)

    def _work_left(self) -> float:
        goal, allocation = self.goal, self.allocation
        if goal.histories:
            done = sum(min(t.count, goal.histories) for t in map(self.tallies.get, self.nodes) if t)
            to_do = goal.histories * len(self.nodes) - done
            return float(allocation.seconds.sum()) * to_do / done if done else math.inf
        return allocation.seconds_needed(goal.precision) if goal.precision else math.inf

    def _next(self) -> Batch | float | None:
        """Return a batch to run, or the energy of a pilot run, or None if nothing is wanted now."""
        goal, allocation = self.goal, self.allocation
        pilots = [task for task in self._running.values() if not isinstance(task, Batch)]
        wanted = ~np.isin(self._pilot_energies, pilots)
        if goal.histories:
            wanted &= self._histories < goal.histories
        if goal.precision:
            wanted &= allocation.unfinished(goal.precision)
        if not wanted.any():
            return None
        if (fresh := wanted & (self._batches == 0)).any():
            row = int(np.argmax(np.where(fresh, self._first_pass, -1)))
        else:
            out = (self._batches - allocation.batches) * np.minimum(allocation.seconds + 0.1, 2)
            spent = allocation.seconds + 0.1 + out
            row = int(np.argmax(np.where(wanted, allocation.claims() / spent, -1)))
        if not (plan := self.plans.get(self._pilot_energies[row])):
            return float(self._pilot_energies[row])
        index = int(self._batches[row])
        count = batch_size(plan, index)
        if goal.histories:
            count = min(count, goal.histories - int(self._histories[row]))
        self._batches[row] += 1
        self._histories[row] += count
        return Batch(self.nodes[row], index, count, self.seed, plan)

    def _submit(self, pool: Pool, task: Batch | float) -> None:
        call = (
            ("tally", task) if isinstance(task, Batch) else ("plan", task, len(self.nodes) > LIST)
        )
        self._running[pool.submit(self.job, *call)] = task

    def _collect(self, pool: Pool, future: Future[Any]) -> None:
        task = self._running.pop(future)
        try:
            result = pool.result(future)
        except (Exception, CancelledError) as error:
            lost = isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"
            if not (lost or isinstance(error, Geant4Died)):
                raise
            self._failures[task] += 1
            if self._failures[task] == _ATTEMPTS:
                raise BremsfitError(f"{error}; it failed {_ATTEMPTS} times") from None
            self._submit(pool, task)
            return
        if not isinstance(task, Batch):
            self.plans[task], self.settings = result
            return
        node = task.energy
        self._early[node, task.index] = result
        while True:
            known = self.tallies.get(node)
            if not (tally := self._early.pop((node, known.batches if known else 0), None)):
                break
            self.tallies[node] = known + tally if known else tally
            self.allocation.update(self.nodes.index(node), self.tallies[node])
