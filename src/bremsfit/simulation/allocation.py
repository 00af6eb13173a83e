"""Which part of a crystal's response needs the next batch, and when a node has had enough."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.response.composition import Spectrum, overlap
from bremsfit.response.direct import terms
from bremsfit.response.sight import ZONES, SightTally, Split
from bremsfit.response.tally import HIGHEST_NODE, Tally, deposit_edges, limited
from bremsfit.simulation import heavy
from bremsfit.simulation.job import GENERAL, PHOTONS, SIGHT, Part

# Up to this many nodes are a list to be measured one by one; more are a grid to fit through.
LIST = 10
_SERVED = np.geomspace(50, 5000, 9)
# A node that gives less than this part of the top node's counts, at every temperature served,
# may be less precise in proportion. One that gives less than the second cannot score.
_FULL_SHARE, _NO_SHARE = 0.5, 1e-3
# The relevance from which a node's faults are worth a warning.
MATTERS = 0.3
# The composed spectra that a grid's time is spent on: their temperatures, their shares of the
# time, the errors of their worst bands that are in balance, and how many bands they are judged in,
# up to 3.4 times the temperature.
_TEMPERATURES = np.array([50.0, 150.0, 450.0, 1500.0, 4000.0])
_EMPHASIS = np.array([0.02, 0.06, 0.06, 0.845, 0.015])
_AIMS = np.array([0.2, 0.12, 0.045, 0.027, 0.08])
_COUNTS = np.array([4, 5, 8, 25, 8])
# The shares for a radioactive source, whose betas end at a few MeV.
_NUCLIDE_EMPHASIS = np.array([0.01, 0.04, 0.9, 0.04, 0.01])
# The edges of each of those spectra's bands. Then come the octaves in which single nodes are
# judged, and last all that is counted. Their bands are the columns of the figures that are kept.
_EDGES = [
    *(
        np.linspace(0, 3.4 * max(t, 150), n + 1)
        for t, n in zip(_TEMPERATURES, _COUNTS, strict=True)
    ),
    heavy.OCTAVES,
    np.array([100, 2 * HIGHEST_NODE]),
]
_SET = np.repeat(np.arange(len(_EDGES)), [len(edges) - 1 for edges in _EDGES])
_OCTAVES = len(_TEMPERATURES) == _SET
_COLUMNS = np.hstack([overlap(deposit_edges(HIGHEST_NODE, "positron"), edges) for edges in _EDGES])
_FULL_BAND = 1e-3
_VISIBLE = 1e-5
_LEAST_HITS = 30
# A grid's heavy histories are judged at a cold, a hot and a very hot temperature, in keV.
_JUDGED = np.array([150.0, 1500.0, 5000.0])
# A node with a heavy history doubles its time until that is diluted. All such nodes together may
# have this share of the run.
_FOR_THE_HEAVY = 0.25
GIVE_UP_SECONDS = 120.0
# The shares of the time that go to all nodes alike, in a list and in a grid; and the least share
# of a node's time that its photons get, for their own spectrum's sake.
_EVEN_IN_A_LIST, _EVEN_IN_A_GRID, _FOR_THE_PHOTONS = 0.1, 0.03, 0.06
# The least share of each part of the second table, in case it has yet to see its rare scores.
# Photons that the lead scatters have the rarest, which should not come with the last batch.
_FOR_A_GROUP = [5e-3 if zone == "built_up" else 1e-3 for zone in ZONES]
# The ranking is renewed when the time that was spent has grown by this factor.
_RENEWED = 1.03


def counting_cut(energy: float) -> float:
    """Return the deposit above which a node's precision is judged, in keV."""
    return min(100.0, energy / 2)


class Allocation:
    """Ranks the parts by what each adds to the errors of the nodes, or of composed spectra.

    Attributes
    ----------
    parts, seconds, batches
        What can be simulated, and what each has had.
    split
        The photons that the two tables stand for.
    counted
        By (spectrum, node): the electrons of the spectra whose total counts alone are wanted.
    """

    def __init__(
        self,
        nodes: list[float],
        parts: list[Part],
        particle: str,
        spectra: Sequence[Spectrum] = (),
        *,
        nuclide: bool = False,
    ) -> None:
        self.nodes, self.parts, self._particle = np.array(nodes), parts, particle
        self._emphasis = _NUCLIDE_EMPHASIS if nuclide else _EMPHASIS
        self.split: Split | None = None
        self.seconds, self.batches = np.zeros((2, len(parts)))
        self._table, self._energy = np.transpose(parts)
        self._node = np.searchsorted(nodes, self._energy).clip(0, len(nodes) - 1)
        self._tallies: dict[Part, Any] = {}
        self._values, self._variances = np.zeros((2, len(nodes), len(_SET)))
        self._outliers = np.zeros((len(nodes), len(heavy.OCTAVES) - 1))
        self._steps = np.gradient(self.nodes) if len(nodes) > 1 else np.ones(1)
        self.counted = np.array([self._steps * spectrum(self.nodes) for spectrum in spectra])
        self._ranked = _Ranking(self), 0.0

    def update(self, part: Part, tally: Any) -> None:
        """Take in a part's latest sums."""
        if part in self.parts:
            row = self.parts.index(part)
            self.seconds[row], self.batches[row] = tally.cpu_seconds, tally.batches
        if isinstance(tally, SightTally):
            columns = _COLUMNS[: tally.sums.shape[-1]]
            tally = replace(tally, sums=tally.sums @ columns, folds=tally.folds @ columns)
        elif isinstance(tally, Tally):
            columns = _COLUMNS[: len(tally.hits)].copy()
            columns[:, -1] = deposit_edges(part[1], self._particle)[:-1] >= counting_cut(part[1])
            node = self._node[self.parts.index(part)]
            self._values[node], self._variances[node] = _banded(tally, columns)
            self._outliers[node] = heavy.outliers(tally)
        self._tallies[part] = tally
        if self.seconds.sum() > _RENEWED * self._ranked[1] or tally.batches == 1:
            self._ranked = _Ranking(self), self.seconds.sum()

    @property
    def shares(self) -> Floats:
        """The share of the time so far that each node's general transport has had."""
        own = np.bincount(self._node, self.seconds * (self._table == GENERAL), len(self.nodes))
        return np.asarray(own / max(self.seconds.sum(), 1e-9))

    def electrons(self, temperatures: Floats) -> Floats:
        """Return each node's electrons by (temperature, node), up to a factor."""
        return np.asarray(
            self._steps * np.exp((self.nodes[0] - self.nodes) / temperatures[:, None])
        )

    def figures(self) -> tuple[Floats, Floats, dict[Part, Floats], Floats]:
        """Return what the nodes have scored, in the columns.

        Returns
        -------
        Their values by (node, column); their own variances by (table, node, column); each group's
        deviations by (node, fold, column); and each node's hits.
        """
        general: list[Any] = [self._tallies.get((GENERAL, node)) for node in self.nodes]
        begun = [row for row, tally in enumerate(general) if tally]
        values, own, hits = self._values.copy(), self._variances.copy(), 0 * self.nodes
        for row, tally in zip(
            begun, limited([general[r] for r in begun], self._particle), strict=True
        ):
            hits[row] = tally.hits.sum()
            if hits[row] < 5:
                own[row] = np.minimum(own[row], np.maximum(tally.limit, values[row]) ** 2)
        photons = [
            self._tallies.get((PHOTONS, node)) if tally and tally.is_rest else None
            for node, tally in zip(self.nodes, general, strict=True)
        ]
        noise, shared = np.zeros((len(values), 1, len(_SET))), {}
        if self.split:
            sight = {(t - SIGHT, e): tally for (t, e), tally in self._tallies.items() if t >= SIGHT}
            for (zone, group), *term in terms(photons, self.split, sight, len(_SET)):
                values += term[0]
                noise, shared[SIGHT + zone, group] = noise + term[1], term[2]
        hits[values[:, -1] > 2 * self._values[:, -1]] += _LEAST_HITS
        return values, np.array([own, np.square(noise).sum(axis=1)]), shared, hits

    def relevance(self) -> Floats:
        """Return 1 for a node that matters in full, and less for the lowest nodes of a grid."""
        return self._ranked[0].relevance

    def errors(self) -> Floats:
        """Return each node's relative error, times its relevance."""
        return self._ranked[0].errors

    def heavy(self, values: Floats) -> Flags:
        """Return, by (node, octave), where a heavy history rules some values of `figures`."""
        # A grid is there to fit through, so it is judged by spectra.
        grid = len(self.nodes) > LIST
        electrons = self.electrons(_JUDGED) if grid else np.eye(len(self.nodes))
        return heavy.harmful(self._outliers, values[:, _OCTAVES], electrons)

    def short_of(self, precision: float) -> Flags:
        """Return the nodes that need more to reach a precision, unless they never score."""
        spent = np.bincount(self._node, self.seconds * (self._table < SIGHT))
        hopeless = (self._ranked[0].hits == 0) & (spent > GIVE_UP_SECONDS)
        return np.asarray((self.errors() > precision) & ~hopeless)

    def unfinished(self, precision: float) -> Flags:
        """Return the parts that need more to reach a precision."""
        short = self.short_of(precision)
        return np.asarray(np.where(self._table >= SIGHT, short.any(), short[self._node]))

    def seconds_needed(self, precision: float) -> float:
        """Estimate the CPU time that is left until every node has a precision."""
        errors = np.where(self._table >= SIGHT, self.errors().max(), self.errors()[self._node])
        more = self.seconds * ((errors / precision) ** 2 - 1)
        return float(more[self.unfinished(precision)].sum())

    def claims(self) -> Floats:
        """Return the share of the time that each part should have, as things stand."""
        by_node, by_group = self._ranked[0].claims(self._emphasis)
        by_node[PHOTONS] += _FOR_THE_PHOTONS * by_node.sum(axis=0)
        by_node[GENERAL] = np.maximum(by_node[GENERAL], self._ranked[0].diluting)
        return np.array(
            [
                by_group.get((table, energy), 0.0) if table >= SIGHT else by_node[table, node]
                for (table, energy), node in zip(self.parts, self._node, strict=True)
            ]
        )


class _Ranking:
    """The errors at one moment. They are worked out when they are first asked for."""

    def __init__(self, allocation: Allocation) -> None:
        self._allocation, self._nodes = allocation, allocation.nodes

    @functools.cached_property
    def _figures(self) -> tuple[Floats, Floats, dict[Part, Floats], Floats]:
        return self._allocation.figures()

    @property
    def hits(self) -> Floats:
        return self._figures[3]

    @functools.cached_property
    def relevance(self) -> Floats:
        nodes, counted, seen = self._nodes, self._figures[0][:, -1], self.hits >= 5
        if len(nodes) <= LIST or not seen.any() or len(self._allocation.counted):
            return np.ones(len(nodes))
        # Below the lowest node with counts, guess a fall that is slower than the real one.
        first = int(np.argmax(seen))
        guess = counted[first] * np.minimum(nodes / nodes[first], 1) ** 8
        counts = np.where(seen, counted, guess) * self._allocation.electrons(_SERVED)
        # Temperatures too low to get through the filters need no time.
        totals = counts.sum(axis=1) / self._allocation.electrons(_SERVED).sum(axis=1)
        counts = counts[totals >= _VISIBLE * totals.max()]
        share = (counts / counts.max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
        rising = np.arange(len(share)) < np.argmax(share >= _FULL_SHARE)
        return np.where(rising, share / _FULL_SHARE, 1)

    @functools.cached_property
    def errors(self) -> Floats:
        values, own, shared, hits = self._figures
        variance = own[..., -1].sum(axis=0)
        variance = sum((np.square(each[..., -1]).sum(axis=1) for each in shared.values()), variance)
        relative = np.sqrt(variance) / values[:, -1].clip(1e-300)
        relative = np.where(hits >= _LEAST_HITS, relative, relative.clip(0.5, 1))
        return np.asarray(np.where(values[:, -1], relative, 1) * self.relevance)

    @functools.cached_property
    def diluting(self) -> Floats:
        """The share of the time that each node needs for its heavy histories."""
        allocation = self._allocation
        ruled = allocation.heavy(self._figures[0]).any(axis=1) & (not len(allocation.counted))
        ruled &= self.relevance > MATTERS
        return np.minimum(2 * allocation.shares * ruled, _FOR_THE_HEAVY / max(ruled.sum(), 1))

    def claims(self, emphasis: Floats) -> tuple[Floats, dict[Part, float]]:
        """Return the shares of the time by (table, node), and by group.

        A sum of variances v / t is least, for a given sum of t, when each part's t is in proportion
        to its own v / t. The worse a band is, the more it counts.
        """
        values, own, shared, hits = self._figures
        listed, counted = len(self._nodes) <= LIST, self._allocation.counted
        if len(counted):
            electrons, aims, matters = counted / counted.max(), np.ones(1), np.eye(len(_SET))[-1:]
            emphasis = np.geomspace(1, 0.1, len(counted))
        elif listed:
            electrons, aims = np.eye(len(values)), np.ones(1)
            large = values > 0.03 * values[:, _OCTAVES].sum(axis=1, keepdims=True)
            matters = (
                1.0 * (large | ~values.any(axis=1, keepdims=True)) * (len(_TEMPERATURES) <= _SET)
            )
        else:
            electrons, aims = self._allocation.electrons(_TEMPERATURES), _AIMS
            judged = electrons @ values * (np.arange(len(electrons))[:, None] == _SET)
            counts = judged.sum(axis=1)
            matters = np.minimum(judged / (_FULL_BAND * counts[:, None]).clip(1e-300), 1)
            counts /= electrons.sum(axis=1)
            emphasis = emphasis * (counts >= _VISIBLE * counts.max())
        # The upper limit of a node with no counts says little of what it really lacks.
        own = own * np.where(hits < 5, self.relevance, 1)[:, None]
        by_node = electrons[:, None, :, None] ** 2 * own
        folds = np.reshape(
            [*shared.values()], (len(shared), len(values), -1 if shared else 0, len(_SET))
        )
        by_group = np.square(np.einsum("sn,gnfc->sgfc", electrons, folds)).sum(axis=2)
        variance = by_node.sum(axis=(1, 2)) + by_group.sum(axis=1)
        scale = 1 / ((electrons @ values) ** 2 + variance).clip(1e-300)
        need = np.minimum(variance * scale, 0.05) * matters
        behind = need.max(axis=1) / aims**2
        if listed:
            emphasis = behind + 1e-300
        else:
            emphasis = emphasis * np.clip(behind / (behind[np.argmax(emphasis)] or 1), 0.5, 4)
        weights = need**2 * scale / np.minimum(variance * scale, 0.05).clip(1e-300) ** 0.5
        weights /= (weights * variance).sum(axis=1, keepdims=True).clip(1e-300)
        even = _EVEN_IN_A_LIST if listed else _EVEN_IN_A_GRID
        weights *= ((1 - even) * emphasis / (emphasis.sum() or 1))[:, None]
        claims = np.einsum("stnc,sc->tn", by_node, weights)
        alike = np.minimum(self.errors, 0.3) + 1e-12
        claims[GENERAL] += even * alike / alike.sum()
        claims *= self.relevance > _NO_SHARE
        least = [_FOR_A_GROUP[table - SIGHT] for table, _ in shared]
        groups = (np.einsum("sgc,sc->g", by_group, weights) + least).tolist()
        return claims, dict(zip(shared, groups, strict=True))


def _banded(tally: Tally, columns: Floats) -> tuple[Floats, Floats]:
    """Return the probability of each column, and its variance."""
    values, between_folds = tally.probability @ columns, np.square(tally.deviations @ columns)
    within_bins = tally.error**2 @ columns * (1 - values).clip(0)
    return values, np.maximum(between_folds.sum(axis=0), within_bins)
