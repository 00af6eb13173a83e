"""The direct part of a response, which is the product of two tables:

direct(Ee, deposit) = sum over k of photons per sr(Ee, k) x line of sight(k, deposit)
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.response.photons import EDGES, PhotonTally, allowing_for_misses
from bremsfit.response.sight import ORIGIN_OF, ZONES, SightTable, Split, band_starts, cells_of
from bremsfit.response.tally import FOLDS, ORIGINS


@dataclass(frozen=True)
class Direct:
    """The product for some nodes.

    Attributes
    ----------
    probability
        By (origin, node, bin).
    own, shared
        Deviations by (node, fold, bin), from the first table and from the second. Those from the
        first are independent between the nodes, and those from the second are common to them.
    """

    probability: Floats
    own: Floats
    shared: Floats

    def scaled(self, factors: Floats) -> Self:
        """Multiply it by factors, by (node, bin)."""
        by_fold = factors[:, None]
        return type(self)(self.probability * factors, self.own * by_fold, self.shared * by_fold)


def terms(
    photons: Sequence[PhotonTally | None], split: Split, sight: SightTable, bins: int
) -> Iterator[tuple[tuple[int, float], Floats, Floats, Floats]]:
    """Yield each zone and group, with what it adds to the attributes of `Direct`.

    The arrays end at the group's last bin, or after `bins`. A node with no photons gets zeros.
    """
    flux = np.zeros((len(ZONES), len(photons), 1 + FOLDS, len(EDGES)))
    known = {row: tally for row, tally in enumerate(photons) if tally}
    errors = allowing_for_misses(known.values())
    for (row, tally), deviations in zip(known.items(), errors, strict=True):
        rows = np.vstack([tally.per_sr, deviations])
        flux[:, row, :, : rows.shape[1]] = split.shares(tally)[:, None] * rows
    for (zone, group), table in sight.items():
        seen, transfer = flux[zone, ..., cells_of(group)], table.transfer[:, :bins]
        both = (seen.reshape(-1, len(transfer)) @ transfer).reshape(len(photons), 1 + FOLDS, -1)
        starts = band_starts(len(transfer)).tolist()
        bands = map(slice, starts, [*starts[1:], None])
        by_band = np.stack([(seen[:, 0, band] @ transfer[band]).T for band in bands], axis=-1)
        shared = by_band @ table.relative_deviations[..., :bins].T
        yield (zone, group), both[:, 0], both[:, 1:], np.moveaxis(shared, 0, -1)


@dataclass(frozen=True)
class Tables:
    """The raw sums of the two tables.

    Attributes
    ----------
    split
        None for a response whose counts all come from general transport.
    borrowed
        "photons" or "sight", if that table is another response's, whose noise is not counted here.
    """

    photons: Mapping[float, PhotonTally] = field(default_factory=dict)
    split: Split | None = None
    sight: SightTable = field(default_factory=dict)
    borrowed: str = ""

    def completed(self, other: Self) -> Self:
        """Borrow from another response the table that this one lacks."""
        if self.photons and not self.split:
            return replace(self, split=other.split, sight=other.sight, borrowed="sight")
        return self if self.photons else replace(self, photons=other.photons, borrowed="photons")

    def product(self, nodes: Sequence[float | None], bins: int) -> Direct:
        """Return the direct part of some nodes. None stands for a node that has none."""
        assert self.split
        photons = [None if node is None else self.photons[node] for node in nodes]
        probability = np.zeros((len(ORIGINS), len(nodes), bins))
        own, shared = np.zeros((2, len(nodes), FOLDS, bins))
        for (zone, _), *parts in terms(photons, self.split, self.sight, bins):
            for total, part in zip((probability[ORIGIN_OF[zone]], own, shared), parts, strict=True):
                total[..., : part.shape[-1]] += part
        return Direct(
            probability, own * (self.borrowed != "photons"), shared * (self.borrowed != "sight")
        )
