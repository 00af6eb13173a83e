"""The raw sums of a simulated node, which later runs can add to."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError

# Histories are dealt out to independent folds, whose scatter gives errors that span bins.
FOLDS = 32
HIGHEST_NODE = 1e6
MOST_NODES, MOST_BINS, MOST_CELLS = 2000, 20_000, 10_000_000
# Up to each energy, the width of a deposit bin, in keV. Files are added to, so this is fixed.
_STEPS = {1e3: 5, 2e3: 10, 4e3: 20, 1e4: 50, 2e4: 100, 5e4: 250, 1e5: 500, 1.005e6: 5000}
_EDGES = np.concatenate(
    [
        np.arange(low, high, step, dtype=float)
        for low, (high, step) in zip([0, *_STEPS], _STEPS.items(), strict=False)
    ]
    + [[max(_STEPS)]]
)
# A full-energy deposit belongs below the edge that it lies on, whatever the rounding.
_ROUNDING = 1e-6
_FEW_HITS = 5
# Behind a thin foil a slower electron may score somewhat more often than a faster one.
_MOST_FALL = 3.0
_BY_BIN = ("sums", "squares", "heaviest", "hits", "by_origin")
_BY_NODE = ("histories", "batches", "cpu_seconds", "usual_weight", "is_rest")
# How what makes a count left the target: as a photon towards the hole, towards the lead before the
# crystal, or past the crystal; or as a charged particle.
ORIGINS = ("hole", "leakage", "scatter", "electrons")
HOLE, LEAKAGE, SCATTER, ELECTRONS = range(len(ORIGINS))


def require_within_limits(nodes: int, bins: int = 0) -> None:
    """Refuse a table that is larger than a fit is made for."""
    if nodes > MOST_NODES or bins > MOST_BINS or nodes * bins > MOST_CELLS:
        raise InputError(
            f"{nodes} nodes{f' and {bins} bins' if bins else ''} are past the limits of a response "
            f"({MOST_NODES} nodes, {MOST_BINS} bins, and {MOST_CELLS} as their product); use fewer "
            "nodes or wider bins"
        )


def deposit_edges(energy: float, particle: str) -> Floats:
    """Return the bin edges that hold all that a source particle of this energy can leave."""
    most = energy + (1022 if particle == "positron" else 0)
    return _EDGES[: np.searchsorted(_EDGES, most) + 1]


def bin_of(edges: Floats, energy: Floats) -> Integers:
    """Return the bin of each energy, or the nearest one."""
    return np.clip(np.searchsorted(edges, energy - _ROUNDING) - 1, 0, len(edges) - 2)


def fold_sizes(count: int, first_fold: int) -> Integers:
    """Deal some histories out to the folds, in turn; return how many each fold gets."""
    return np.bincount((np.arange(count) + first_fold) % FOLDS, minlength=FOLDS)


def fold_deviations(sums: Floats, histories: Integers) -> Floats:
    """Return D, by fold first, such that D.T @ D estimates the covariance of the mean scores."""
    count = histories.sum()
    excess = sums - np.multiply.outer(histories, sums.sum(axis=0) / count)
    return np.asarray(excess / count * np.sqrt(FOLDS / (FOLDS - 1)))


@dataclass(frozen=True)
class Tally:
    """Sums over the histories of one node. A history's score in a bin is its summed weight.

    Attributes
    ----------
    histories, sums
        The histories of each fold, and their scores by (fold, bin).
    squares, heaviest, hits
        By bin: the sum of squared scores, the largest score, and the histories that scored.
    by_origin
        The scores by (origin, bin). Plain Geant4 does not tell the origins apart, and adds nothing.
    batches
        How many batches went in. The next one takes this number into its seed.
    usual_weight
        The score that one more history would be likely to have; 0 where that is not known.
    is_rest
        Whether it lacks the direct part, which two tables give.
    limit
        For a node with few scores: the most that the nodes above it allow. It is not stored.
    """

    histories: Integers
    sums: Floats
    squares: Floats
    heaviest: Floats
    hits: Floats
    by_origin: Floats
    batches: int
    cpu_seconds: float
    usual_weight: float = 0.0
    is_rest: bool = False
    limit: float = math.inf

    @classmethod
    def score(
        cls,
        edges: Floats,
        deposit: Floats,
        weight: Floats,
        history: Integers,
        *,
        count: int,
        first_fold: int = 0,
        cpu_seconds: float = 0.0,
        usual_weight: float = 0.0,
        origin: Integers | None = None,
        is_rest: bool = False,
    ) -> Self:
        """Tally one batch of `count` histories."""
        bins, column = len(edges) - 1, bin_of(edges, deposit)
        by_origin = np.zeros((len(ORIGINS), bins))
        if origin is not None:
            np.add.at(by_origin, (origin, column), weight)
        cells, inverse = np.unique(history * bins + column, return_inverse=True)
        score = np.bincount(inverse, weight, len(cells))
        history, column = np.divmod(cells, bins)
        sums, (squares, heaviest, hits) = np.zeros((FOLDS, bins)), np.zeros((3, bins))
        np.add.at(sums, ((history + first_fold) % FOLDS, column), score)
        np.add.at(squares, column, score**2)
        np.add.at(hits, column, 1)
        np.maximum.at(heaviest, column, score)
        by_bin = sums, squares, heaviest, hits, by_origin
        return cls(fold_sizes(count, first_fold), *by_bin, 1, cpu_seconds, usual_weight, is_rest)

    def __add__(self, other: Self) -> Self:
        # A small batch in which nothing could have scored has the usual weight 1, which may be
        # 1e9 times that of the others. A geometric mean soon forgets it.
        share = other.count / (self.count + other.count)
        return type(self)(
            self.histories + other.histories,
            self.sums + other.sums,
            self.squares + other.squares,
            np.maximum(self.heaviest, other.heaviest),
            self.hits + other.hits,
            self.by_origin + other.by_origin,
            self.batches + other.batches,
            self.cpu_seconds + other.cpu_seconds,
            self.usual_weight ** (1 - share) * other.usual_weight**share,
            self.is_rest,
        )

    def scaled(self, factors: Floats) -> Self:
        """Return the tally of scores that are heavier by a factor for each bin."""
        own = factors[: len(self.squares)]
        return replace(
            self,
            sums=self.sums * own,
            squares=self.squares * own**2,
            heaviest=self.heaviest * own,
            by_origin=self.by_origin * own,
            usual_weight=self.usual_weight * float(own.mean()),
            limit=self.limit * float(own.max()),
        )

    @property
    def count(self) -> int:
        """The number of histories."""
        return int(self.histories.sum())

    @property
    def probability(self) -> Floats:
        """The mean score in each bin."""
        mean: Floats = self.sums.sum(axis=0) / self.count
        return mean

    @functools.cached_property
    def unseen(self) -> Floats:
        """By bin: what one more history that scored there would add to the probability.

        N counts of weight w have the error w sqrt(N + 1), which is an upper limit where N is 0.
        A band comes out low when it has missed its heavy histories, so w is the heaviest score
        near this deposit, and at least the mean of the scores from there up.
        """
        edges = _EDGES[: len(self.hits) + 1]
        start = np.searchsorted(edges, edges[:-1] / 1.5)
        hits, sums, squares = (
            np.cumsum(row[::-1])[::-1][start]
            for row in (self.hits, self.sums.sum(axis=0), self.squares)
        )
        known = int(np.count_nonzero(hits >= _FEW_HITS))
        if not (known and self.usual_weight):
            weight = self.usual_weight and max(self.usual_weight, self.heaviest.max())
            return np.full(len(hits), min(weight / self.count, self.limit))
        near = np.c_[start, np.searchsorted(edges[:-1], 2 * edges[1:])][:known]
        heaviest = np.maximum.reduceat(np.r_[self.heaviest, 0], near.ravel())[::2]
        weights = np.maximum(heaviest, squares[:known] / sums[:known]) / self.count
        return np.pad(weights, (0, len(hits) - known), mode="edge")

    @property
    def unseen_by_octave(self) -> Floats:
        """By (octave, bin): one more history in each octave of deposit, spread over its bins."""
        edges = _EDGES[: len(self.hits) + 1]
        octave = np.log2(edges[-1] / edges[1:].clip(25)).clip(0).astype(np.int64)
        widths = np.diff(edges) * (octave == np.arange(octave.max() + 1)[:, None])
        spread: Floats = self.unseen * widths / widths.sum(axis=1, keepdims=True).clip(1e-9)
        return spread

    @functools.cached_property
    def changes(self) -> Floats:
        """Independent one-sigma changes of the bins: the folds', and what may be unseen."""
        return np.vstack([self.deviations, self.unseen_by_octave])

    @property
    def error(self) -> Floats:
        """The standard error, from the scatter between histories and from what may be unseen."""
        spread = np.maximum(self.squares / self.count - self.probability**2, 0)
        unseen = self.unseen * self.unseen_by_octave.sum(axis=0)
        error: Floats = np.sqrt(spread / max(self.count - 1, 1) + unseen)
        return error

    @property
    def deviations(self) -> Floats:
        """D by (fold, bin), such that D.T @ D estimates the covariance of the bins."""
        return fold_deviations(self.sums, self.histories)


def limited(tallies: Sequence[Tally], particle: str) -> tuple[Tally, ...]:
    """Bound what each node may have missed by the nodes above it. They are given in rising order.

    Behind thick filters the lowest nodes' own limits would outweigh all real errors of a fit.
    Photons are left alone, since a K edge stops the harder ones. The rest beside two tables is
    mostly scattered photons, which fall at least as a thick target's yield does, with the square
    of the energy. It is bounded also if it has a few scores.
    """
    limit, over_square, kept = math.inf, math.inf, []
    for tally in reversed(tallies):
        square = float(_EDGES[len(tally.hits)]) ** 2
        own = min(limit, over_square * square) if tally.is_rest else limit
        kept.append(replace(tally, limit=own) if tally.is_rest or not tally.hits.any() else tally)
        if particle == "electron" and tally.usual_weight:
            most = _MOST_FALL * (tally.probability.sum() + tally.unseen.max())
            limit, over_square = min(limit, most), min(over_square, most / square)
    return tuple(reversed(kept))


def packed(tallies: Sequence[Tally]) -> dict[str, Any]:
    """Return tallies as the file's arrays, in which the nodes' bins lie end to end."""
    if not tallies:
        return {}
    columns = {key: [getattr(tally, key) for tally in tallies] for key in _BY_BIN + _BY_NODE}
    return {
        f"tally/{key}": np.concatenate(rows, axis=-1) if key in _BY_BIN else 1 * np.array(rows)
        for key, rows in columns.items()
    }


def unpacked(arrays: Mapping[str, Any], particle: str, version: int) -> tuple[Tally, ...]:
    """Return the tallies that a file's arrays hold, if any."""
    if not any(key.startswith("tally/") for key in arrays):
        return ()
    nodes, tallies, end = arrays["electron_keV"], [], 0
    if version < 2:  # It has no usual weights, and its errors no upper limits.
        arrays = {**arrays, "tally/usual_weight": 0 * nodes}
    if version < 4:
        by_origin = np.zeros((len(ORIGINS), len(arrays["tally/hits"])))
        arrays = {**arrays, "tally/is_rest": 0 * nodes, "tally/by_origin": by_origin}
    for row, node in enumerate(nodes):
        start, end = end, end + len(deposit_edges(node, particle)) - 1
        tallies.append(
            Tally(
                histories=arrays["tally/histories"][row],
                batches=int(arrays["tally/batches"][row]),
                cpu_seconds=float(arrays["tally/cpu_seconds"][row]),
                usual_weight=float(arrays["tally/usual_weight"][row]),
                is_rest=bool(arrays["tally/is_rest"][row]),
                **{key: arrays[f"tally/{key}"][..., start:end] for key in _BY_BIN},
            )
        )
    return limited(tallies, particle)
