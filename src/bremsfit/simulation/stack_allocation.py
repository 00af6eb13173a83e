"""Which node of a stack needs the next batch, and when the table has had enough."""

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.response.stack import FAINT
from bremsfit.response.stack_tally import READOUT, StackTally
from bremsfit.simulation.allocation import GIVE_UP_SECONDS, LIST
from bremsfit.simulation.job import Part

# A grid is judged by the signals of exponential spectra of these temperatures, in keV. Those that
# laboratories meet most often count most when time is shared out.
_TEMPERATURES = np.array([100.0, 250.0, 600.0, 1200.0, 2500.0, 5000.0])
_EMPHASIS = np.array([0.5, 1.0, 1.5, 1.5, 1.0, 0.2])
# Electrons are hotter than the photons that they make.
_EMPHASIS_OF_ELECTRONS = np.array([0.02, 0.05, 0.3, 3.0, 0.3, 0.02])
# In a list, a node is judged by its channels that have this share of its strongest one's deposit.
_JUDGED = 1e-3
# A signal with more than this many times the median variance gets no more time for that.
_HOPELESS = 3.0
# This share of the time is spread evenly, since a node's own error may be too low as yet.
_EVEN = 0.05


class StackAllocation:
    """Keeps each node's deposits and their variances, from which it ranks the nodes."""

    def __init__(self, nodes: list[float], channels: int, *, radiates: bool) -> None:
        self.nodes = np.array(nodes)
        self.seconds, self.batches = np.zeros((2, len(nodes)))
        self._means, self._variances = np.zeros((2, len(nodes), channels))
        # The particles of each spectrum that a node stands for, by (spectrum, node).
        self._particles, self._faint = np.eye(len(nodes)), _JUDGED
        self._emphasis: Floats = np.ones(len(nodes))
        if len(nodes) > LIST:
            served = np.minimum(_TEMPERATURES, self.nodes[-1] / 5)[:, None]
            self._particles = np.gradient(self.nodes) * np.exp(
                (self.nodes[0] - self.nodes) / served
            )
            self._faint, self._emphasis = FAINT, _EMPHASIS_OF_ELECTRONS if radiates else _EMPHASIS

    def update(self, part: Part, tally: StackTally) -> None:
        """Take in a node's latest sums."""
        row = self.nodes.tolist().index(part[1])
        self.seconds[row], self.batches[row] = tally.cpu_seconds, tally.batches
        self._means[row] = tally.mean[READOUT]
        self._variances[row] = np.diag(tally.covariance[READOUT])

    def _blame(self) -> Floats:
        """Return the nodes' parts of the relative variances, by (spectrum, node, channel)."""
        signals = self._particles @ self._means
        strongest = signals.max(axis=1, keepdims=True)
        scale = np.where(signals > self._faint * strongest, signals, np.inf)
        return np.asarray((self._particles[..., None] / scale[:, None]) ** 2 * self._variances)

    def errors(self) -> Floats:
        """Return the worst relative error of a signal: each node's own in a list, or the grid's."""
        worst = np.sqrt(self._blame().sum(axis=1).max(axis=1))
        worst[(self._particles @ self._means).max(axis=1) == 0] = 1
        return worst if len(self.nodes) <= LIST else np.full(len(self.nodes), worst.max())

    def unfinished(self, precision: float) -> Flags:
        """Return the nodes that need more to reach a precision."""
        given_up = ~self._means.any(axis=1) & (self.seconds > GIVE_UP_SECONDS)
        return np.asarray((self.batches == 0) | ((self.errors() > precision) & ~given_up))

    def seconds_needed(self, precision: float) -> float:
        """Estimate the CPU time that is left until the table has a precision."""
        more = self.seconds * ((self.errors() / precision) ** 2 - 1)
        return float(np.where(self.batches == 0, 1, more)[self.unfinished(precision)].sum())

    def claims(self) -> Floats:
        """Return the share of the time that each node should have, as things stand.

        A sum of variances v / t is least, for a given sum of t, with t in proportion to sqrt(v).
        """
        blame = self._blame()
        total = blame.sum(axis=1, keepdims=True)
        if total.any():
            blame /= np.maximum(total / (_HOPELESS * np.median(total[total > 0])), 1)
        need = np.sqrt(self._emphasis @ blame.sum(axis=2) * self.seconds)
        return np.asarray((1 - _EVEN) * need / (need.sum() or 1) + _EVEN / len(need))
