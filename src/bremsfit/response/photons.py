"""The first of the two tables: the photons that leave the target along the line of sight."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.response.tally import FOLDS, HIGHEST_NODE, bin_of, deposit_edges, fold_deviations

# Below this many keV lie the K lines and edges, and filters change quickly with the energy.
SOFT_KEV = 120.0
_HARD_EDGES = deposit_edges(HIGHEST_NODE, "positron")
# The cells of the photons' energy, in keV. Files are added to, so they are fixed.
EDGES = np.r_[np.arange(0, SOFT_KEV, 1.25), _HARD_EDGES[_HARD_EDGES >= SOFT_KEV]]
# The outer radii of rings about the line of sight, in mm. A pinhole sees less of the outer ones.
RINGS = 0.125 * 2.0 ** np.arange(9)
# By (cell, octave): which cells lie in each octave of the photons' energy, from 25 keV up.
_OCTAVE = np.log2(EDGES[:-1].clip(25) / 25).astype(int)
_OCTAVES = _OCTAVE[:, None] == np.arange(_OCTAVE.max() + 1)
# Beside the beam of a thin foil, the photons fall with about the square of the electron's energy.
# No target gives a fall with this power.
_STEEPEST_FALL = 3


def photon_edges(energy: float, particle: str) -> Floats:
    """Return the edges of the cells that hold all the photons of a source particle."""
    return np.asarray(EDGES[deposit_edges(energy, particle)[-1] >= EDGES])


@dataclass(frozen=True)
class PhotonTally:
    """Sums over the histories of one node. A history's score is its photons per sr.

    Attributes
    ----------
    histories, sums
        The histories of each fold, and their scores by (fold, cell).
    by_ring
        The scores by (ring in which the photon was born, cell). K lines are in no ring.
    depth
        The sum of each score times the mm along the line of sight at which the photon was born.
    escaped
        The source particles that left the target.
    """

    histories: Integers
    sums: Floats
    by_ring: Floats
    depth: float
    escaped: float
    batches: int
    cpu_seconds: float

    @classmethod
    def score(
        cls,
        edges: Floats,
        energy: Floats,
        weight: Floats,
        fold: Integers,
        ring: Integers,
        **sums: Any,
    ) -> Self:
        """Tally the photons of one batch. `sums` are the attributes that have no cells."""
        cells, cell = len(edges) - 1, bin_of(edges, energy)
        by_fold, by_ring = (
            np.bincount(row * cells + cell, weight, rows * cells).astype(float).reshape(rows, -1)
            for row, rows in ((fold, FOLDS), (ring, len(RINGS) + 1))
        )
        return cls(sums=by_fold, by_ring=by_ring[:-1], batches=1, cpu_seconds=0.0, **sums)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def count(self) -> int:
        """The number of histories."""
        return int(self.histories.sum())

    @property
    def per_sr(self) -> Floats:
        """The photons in each cell, for each sr and source particle."""
        return np.asarray(self.sums.sum(axis=0) / self.count)

    @property
    def deviations(self) -> Floats:
        """D by (fold, cell), such that D.T @ D estimates the covariance of `per_sr`."""
        return fold_deviations(self.sums, self.histories)


def allowing_for_misses(tallies: Iterable[PhotonTally]) -> Iterator[Floats]:
    """Yield the deviations of rising nodes, raised where a node has missed its rare scores.

    In a narrow lobe only few histories score, and a node that has met none of them shows no
    scatter. It then lies further under a lower node than any target allows. In such an octave,
    all the photons of that lower node are added to its error.
    """
    least, known = np.zeros(_OCTAVES.shape[1]), np.zeros(len(_OCTAVES))
    for tally in tallies:
        per_sr, deviations = tally.per_sr, tally.deviations
        cells, scale = len(per_sr), EDGES[len(per_sr)] ** _STEEPEST_FALL
        octaves = _OCTAVES[:cells]
        values, by_fold = scale * per_sr @ octaves, scale * deviations @ octaves
        # The lowest fold takes the allowance, so that it does not cancel against the scatter.
        lowest = by_fold.argmin(axis=0)[_OCTAVE[:cells]]
        deviations[lowest, np.arange(cells)] -= known[:cells] * (octaves @ (values < least))
        yield deviations
        sure = values - 2 * np.linalg.norm(by_fold, axis=0)
        known[:cells] = np.where(octaves @ (sure > least), per_sr, known[:cells])
        least = np.maximum(least, sure)


def packed(tallies: Mapping[float, PhotonTally]) -> dict[str, Any]:
    """Return tallies as the file's arrays, in which the nodes' cells lie end to end."""
    if not tallies:
        return {}
    nodes, arrays = sorted(tallies), dict[str, Any]()
    for name in (field.name for field in fields(PhotonTally)):
        rows = [getattr(tallies[node], name) for node in nodes]
        arrays[f"photons/{name}"] = np.hstack(rows) if np.ndim(rows[0]) == 2 else rows
    return arrays | {"photons/electron_keV": nodes}


def unpacked(arrays: Mapping[str, Any], particle: str) -> dict[float, PhotonTally]:
    """Return the tallies that a file's arrays hold, if any."""
    tallies, end = {}, 0
    for row, node in enumerate(arrays.get("photons/electron_keV", ())):
        start, end = end, end + len(photon_edges(node, particle)) - 1
        tallies[float(node)] = PhotonTally(
            histories=arrays["photons/histories"][row],
            **{key: arrays[f"photons/{key}"][:, start:end] for key in ("sums", "by_ring")},
            **{
                key: arrays[f"photons/{key}"][row].item()
                for key in ("depth", "escaped", "batches", "cpu_seconds")
            },
        )
    return tallies
