"""The second of the two tables: what a photon along the line of sight leaves in the crystal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.response.photons import EDGES, RINGS, PhotonTally
from bremsfit.response.tally import (
    FOLDS,
    HOLE,
    LEAKAGE,
    SCATTER,
    bin_of,
    deposit_edges,
    fold_deviations,
)

# Photons are simulated in groups of energy, each known by its top in keV. All are edges of cells.
GROUPS = (120, 400, 1000, 2200, 4400, 7000, 12_000, 50_000, 1.005e6)
# Each group has a tally for each zone, so that each gets the time that it needs. Photons head for
# the hole, for the lead before the crystal, or past it; and they arrive untouched or not. These are
# the zones in the order of their numbers, and their origins.
ZONES = {"hole": HOLE, "filtered": HOLE, "lead": LEAKAGE, "built_up": LEAKAGE, "beside": SCATTER}
ORIGIN_OF = tuple(ZONES.values())
UNTOUCHED = (0, 2)
# The folds of a group are kept in this many bands of cells, within which the errors go together.
_BANDS = 8
_SCORES = ("sums", "folds")


def groups_for(top: float) -> list[float]:
    """Return the groups that hold photons up to some keV."""
    return [float(group) for group in GROUPS[: np.searchsorted(GROUPS, top) + 1]]


def cells_of(group: float) -> slice:
    """Return a group's place among the cells of the first table."""
    low = max((top for top in GROUPS if top < group), default=0)
    return slice(*np.searchsorted(EDGES, [low, group]).tolist())


def band_starts(cells: int) -> Integers:
    """Return the first cell of each band of a group."""
    return np.arange(_BANDS) * cells // _BANDS


@dataclass(frozen=True)
class Split:
    """Which photons the two tables stand for. General transport takes all the others.

    Attributes
    ----------
    cone
        They leave the target within this many radians of the direction to the crystal.
    views
        They are born in the innermost rings about the line of sight. For each of these: the solid
        angle of the hole as it is seen from there, over that from the axis.
    distance
        The mm from the origin to the crystal.
    """

    cone: float
    views: tuple[float, ...]
    distance: float

    @property
    def radius(self) -> float:
        """The outer radius of the last ring, in mm."""
        return float(RINGS[len(self.views) - 1])

    def shares(self, tally: PhotonTally) -> Floats:
        """Return the part of a node's photons that meets the second table, by (zone, cell)."""
        inner, whole = tally.by_ring[: len(self.views)], tally.sums.sum(axis=0)
        shares = np.tile(inner.sum(axis=0), (len(ZONES), 1))
        shares[np.equal(ORIGIN_OF, HOLE)] = self.views @ inner
        # The second table's photons start at the origin, and a solid angle goes as 1 / distance^2.
        nearer = tally.depth / (whole.sum() or 1) / self.distance
        shares = np.divide(shares, whole, out=np.ones_like(shares), where=whole > 0)
        return np.asarray(shares / (1 - nearer) ** 2)


@dataclass(frozen=True)
class SightTally:
    """Sums over the histories of one group and zone. A score is for one photon per sr in a cell.

    Attributes
    ----------
    histories
        The histories of each fold.
    sums, folds
        The scores by (cell, bin of deposit), and by (fold, band of cells, bin).
    """

    histories: Integers
    sums: Floats
    folds: Floats
    batches: int
    cpu_seconds: float

    @classmethod
    def score(
        cls,
        group: float,
        deposit: Floats,
        weight: Floats,
        fold: Integers,
        cell: Integers,
        histories: Integers,
    ) -> Self:
        """Tally one batch. Cells are counted from the group's first."""
        edges = deposit_edges(group, "photon")
        cells, column = len(EDGES[cells_of(group)]), bin_of(edges, deposit)
        band = np.searchsorted(band_starts(cells), cell, side="right") - 1

        def summed(indices: tuple[Integers, ...], *shape: int) -> Floats:
            shape = *shape, len(edges) - 1
            flat = np.ravel_multi_index((*indices, column), shape)
            # Single precision halves the file, and is far finer than any score is known.
            return np.bincount(flat, weight, math.prod(shape)).astype("f4").reshape(shape)

        by_cell, by_fold = (
            summed((cell,), cells),
            summed((fold, band), FOLDS, _BANDS),
        )
        return cls(histories, by_cell, by_fold, 1, 0.0)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def count(self) -> int:
        """The number of histories."""
        return int(self.histories.sum())

    @property
    def transfer(self) -> Floats:
        """The probability of a deposit for one photon per sr, by (cell, bin)."""
        return np.asarray(self.sums.astype(float) / self.count)

    @property
    def relative_deviations(self) -> Floats:
        """The folds' deviations of each band, over its value, by (fold, band, bin)."""
        folds = self.folds.astype(float)
        mean = folds.sum(axis=0) / self.count
        return np.asarray(fold_deviations(folds, self.histories) / np.where(mean, mean, 1))


# By zone and group.
SightTable: TypeAlias = Mapping[tuple[int, float], SightTally]


def packed(split: Split | None, tallies: SightTable) -> dict[str, Any]:
    """Return a second table as the file's arrays, in which the tallies' scores lie end to end."""
    if not (split and tallies):
        return {}
    arrays = {name: np.atleast_1d(value) for name, value in vars(split).items()}
    arrays["parts"] = np.array([*tallies])
    for name in (field.name for field in fields(SightTally)):
        rows = [getattr(tally, name) for tally in tallies.values()]
        arrays[name] = np.concatenate(rows, axis=None) if name in _SCORES else np.array(rows)
    return {f"sight/{name}": array for name, array in arrays.items()}


def unpacked(arrays: Mapping[str, Any]) -> tuple[Split | None, SightTable]:
    """Return the second table that a file's arrays hold, if any."""
    if "sight/parts" not in arrays:
        return None, {}
    cone, views, distance = (arrays[f"sight/{field.name}"] for field in fields(Split))
    tallies, left = {}, [arrays[f"sight/{name}"] for name in _SCORES]
    for row, (zone, group) in enumerate(arrays["sight/parts"].tolist()):
        bins, scores = len(deposit_edges(group, "photon")) - 1, []
        for kind, shape in enumerate(((len(EDGES[cells_of(group)]), bins), (FOLDS, _BANDS, bins))):
            own, left[kind] = np.split(left[kind], [math.prod(shape)])
            scores.append(own.reshape(shape))
        batches, seconds = (
            arrays[f"sight/{key}"][row].item() for key in ("batches", "cpu_seconds")
        )
        histories = arrays["sight/histories"][row]
        tallies[int(zone), group] = SightTally(histories, scores[0], scores[1], batches, seconds)
    return Split(cone.item(), tuple(views.tolist()), distance.item()), tallies
