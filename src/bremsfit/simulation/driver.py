"""The loop that hands batches to workers and adds their results, until a goal is met."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.errors import BremsfitError
from bremsfit.response.composition import Spectrum
from bremsfit.response.sight import Split, groups_for
from bremsfit.response.tally import Tally, deposit_edges
from bremsfit.simulation.allocation import LIST, Allocation
from bremsfit.simulation.geant4.process import Geant4Died, Geant4Warning
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHT, SIGHTS, Batch, Job, Part, batch_size
from bremsfit.simulation.particles import KINDS
from bremsfit.simulation.stack_allocation import StackAllocation
from bremsfit.simulation.variance_reduction import Plan, pilot_energy
from bremsfit.simulation.workers import Pool

_ATTEMPTS = 4
_TICK = 0.25
# The rest beside two tables, and each part of the second, get this share of a node's histories.
_LESSER_SHARE = 0.25


class NoWorkers(BremsfitError):
    """A cluster had no workers when the time was up."""


@dataclass(frozen=True)
class Goal:
    """When to stop: at a precision or a number of histories for each node, or after a time.

    If there are `spectra`, the time goes to their total counts alone.
    """

    precision: float | None
    seconds: float | None
    histories: int | None
    spectra: tuple[Spectrum, ...] = ()


class Driver:
    """Adds to `tallies`, which holds whole batches in their order at every moment.

    Parameters
    ----------
    known
        The tallies so far, by part.
    tables
        Those that it simulates, as far as the setup has them. Any others in `known` are only used.
    """

    def __init__(
        self,
        job: Job,
        nodes: list[float],
        known: Mapping[Part, Any],
        goal: Goal,
        seed: int,
        tables: Collection[int] = (GENERAL, PHOTONS, *SIGHTS),
    ) -> None:
        self.job, self.nodes, self.goal, self.seed = job, nodes, goal, seed
        self.tallies, self.settings = dict(known), dict[str, Any]()
        groups = groups_for(deposit_edges(nodes[-1], KINDS[job.beam.kind])[-1])
        self._parts = [(t, e) for t in tables for e in (groups if t >= SIGHT else nodes)]
        self.allocation: Allocation | StackAllocation = (
            StackAllocation(nodes, len(job.channels), radiates=job.radiates)
            if job.channels
            else Allocation(
                nodes, self._parts, KINDS[job.beam.kind], goal.spectra, nuclide=job.nuclide
            )
        )
        self._take_split(job.split if isinstance(job.split, Split) else None)
        self._pilots = [
            ((SIGHT, e) if t >= SIGHT else (t, pilot_energy(e))) for t, e in self._parts
        ]
        self._wanted = np.full(len(self._parts), goal.histories or math.inf, dtype=float)
        self.warnings: dict[str, Geant4Warning] = {}  # The first of each kind.
        self.plans: dict[Part, Plan] = {}
        self._absent = np.zeros(len(self._parts), dtype=bool)
        self._running: dict[Future[Any], Batch | Part] = {}
        self._early: dict[tuple[Part, int], Any] = {}
        self._failures: Counter[Batch | Part] = Counter()
        # Batches and histories of each part, with those that are still out.
        self._batches, self._histories = np.zeros((2, len(self._parts)), dtype=np.int64)
        for part, tally in known.items():
            if part in self._parts:
                row = self._parts.index(part)
                self._batches[row], self._histories[row] = tally.batches, tally.count
            if part in self._parts or (not job.channels and part[0] != GENERAL):
                self.allocation.update(part, tally)
        # The first pass goes from coarse to fine, so that a short run still spans the grid.
        order = {node: n & -n for n, node in enumerate(reversed(nodes))} | {nodes[-1]: len(nodes)}
        self._first_pass = np.array(
            [2 * len(nodes) if t >= SIGHT else order[e] for t, e in self._parts]
        )
        self._first_pass = self._first_pass + [1e-3 * math.log(e) for _, e in self._parts]

    def _take_split(self, split: Split | None) -> None:
        self.split = split
        if isinstance(self.allocation, Allocation):
            self.allocation.split = split

    def of(self, table: int) -> dict[float, Any]:
        """Return one table's tallies, by node or group."""
        return {e: tally for (t, e), tally in sorted(self.tallies.items()) if t == table}

    @property
    def complete(self) -> dict[float, Any]:
        """The tallies of general transport, for the nodes that have all of their parts."""

        def has_direct(node: float) -> bool:
            groups = groups_for(deposit_edges(node, KINDS[self.job.beam.kind])[-1])
            return {(PHOTONS, node), *itertools.product(SIGHTS, groups)} <= self.tallies.keys()

        found = self.of(GENERAL).items()
        return {n: t for n, t in found if not (isinstance(t, Tally) and t.is_rest) or has_direct(n)}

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
        # A late result is better than none, and the counts of a spectrum need every node.
        least = len(self.nodes) if self.goal.spectra else 0 if self.job.photons_only else 1
        return bool(self._running) and not (late and len(self.complete) >= least)

    def _work_left(self) -> float:
        goal, allocation = self.goal, self.allocation
        if goal.histories:
            counts = [getattr(self.tallies.get(part), "count", 0) for part in self._parts]
            done = float(np.minimum(counts, self._wanted).sum())
            to_do = float(self._wanted[~self._absent].sum()) - done
            return float(allocation.seconds.sum()) * to_do / done if done else math.inf
        begun = (self._absent | (allocation.batches > 0)).all()
        return allocation.seconds_needed(goal.precision) if goal.precision and begun else math.inf

    def _next(self) -> Batch | Part | None:
        """Return a batch to run, or the part of a pilot run, or None if nothing is wanted now."""
        goal, allocation = self.goal, self.allocation
        pilots = {task for task in self._running.values() if not isinstance(task, Batch)}
        wanted = ~self._absent & [pilot not in pilots for pilot in self._pilots]
        wanted &= self._histories < self._wanted
        if (fresh := wanted & (self._batches == 0)).any():
            row = int(np.argmax(np.where(fresh, self._first_pass, -1)))
        elif (
            wanted := wanted & (not goal.precision or allocation.unfinished(goal.precision))
        ).any():
            out = (self._batches - allocation.batches) * np.minimum(allocation.seconds + 0.1, 2)
            spent = allocation.seconds + 0.1 + out
            row = int(np.argmax(np.where(wanted, allocation.claims() / spent, -1)))
        else:
            return None
        if not (plan := self.plans.get(self._pilots[row])):
            return self._pilots[row]
        (table, energy), index = self._parts[row], int(self._batches[row])
        count = int(min(batch_size(plan, index), self._wanted[row] - self._histories[row]))
        self._batches[row] += 1
        self._histories[row] += count
        return Batch(energy, index, count, self.seed, plan, table)

    def _submit(self, pool: Pool, task: Batch | Part) -> None:
        if isinstance(task, Batch):
            future = pool.submit(self.job, "tally", task)
        else:
            future = pool.submit(self.job, "plan", task[1], len(self.nodes) > LIST, task[0])
        self._running[future] = task

    def _collect(self, pool: Pool, future: Future[Any]) -> None:
        task = self._running.pop(future)
        try:
            result, warnings = pool.result(future)
        except (Exception, CancelledError) as error:
            lost = isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"
            if not (lost or isinstance(error, Geant4Died)):
                raise
            self._failures[task] += 1
            if self._failures[task] == _ATTEMPTS:
                raise BremsfitError(f"{error}; it failed {_ATTEMPTS} times") from None
            self._submit(pool, task)
            return
        for warning in warnings:
            self.warnings.setdefault(warning.code, warning)
        if isinstance(task, Batch):
            self._add((task.table, task.energy), task.index, result)
            return
        plan, self.settings = result
        if plan:
            self.plans[task] = plan
            self._take_split(self.split or plan.split)
            rows = [bool(plan.split) and pilot == task for pilot in self._pilots]
            self._wanted[rows] = np.ceil(_LESSER_SHARE * self._wanted[rows])
        else:
            self._absent |= [table == task[0] for table, _ in self._pilots]

    def _add(self, part: Part, index: int, result: Any) -> None:
        self._early[part, index] = result
        while True:
            known = self.tallies.get(part)
            if not (tally := self._early.pop((part, known.batches if known else 0), None)):
                break
            if isinstance(known, Tally) and known.is_rest != tally.is_rest:
                raise BremsfitError(
                    f"the node of {part[1]:g} keV was begun by another method, and cannot be added "
                    "to; simulate into a new file"
                )
            self.tallies[part] = known + tally if known else tally
            self.allocation.update(part, self.tallies[part])
