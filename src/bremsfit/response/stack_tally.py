"""The raw sums of a simulated node of a stack, which later runs can add to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats, Integers

# The two kinds of deposit: as it is, and weighted by depth as the readout sees it.
PLAIN, READOUT = 0, 1


@dataclass(frozen=True)
class StackTally:
    """Sums over the histories of one node. A history's score is its weighted keV in a channel.

    Attributes
    ----------
    count, batches
        The histories; and the batches, whose number the next one takes into its seed.
    sums, heaviest
        By (kind of deposit, channel): the sum of the scores, and the largest.
    products
        By (kind of deposit, channel, channel): the sum of the products of a history's scores.
    hits
        By channel: the histories that scored.
    sampled, moments
        The histories whose particles were also followed whole through the stack; and by (channel,
        channel), the weighted sum of the products of each such particle's read deposits.
    """

    count: int
    batches: int
    cpu_seconds: float
    sums: Floats
    heaviest: Floats
    products: Floats
    hits: Integers
    sampled: int
    moments: Floats

    @classmethod
    def score(cls, scores: Floats, cpu_seconds: float = 0.0, moments: Floats | None = None) -> Self:
        """Tally one batch, from its scores by (history, kind of deposit, channel)."""
        products = np.einsum("hki,hkj->kij", scores, scores)
        hits = np.count_nonzero(scores[:, PLAIN], axis=0)
        sums = scores.sum(axis=0), scores.max(axis=0), products, hits
        whole = (0, 0 * products[0]) if moments is None else (len(scores), moments)
        return cls(len(scores), 1, cpu_seconds, *sums, *whole)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count,
            self.batches + other.batches,
            self.cpu_seconds + other.cpu_seconds,
            self.sums + other.sums,
            np.maximum(self.heaviest, other.heaviest),
            self.products + other.products,
            self.hits + other.hits,
            self.sampled + other.sampled,
            self.moments + other.moments,
        )

    @property
    def mean(self) -> Floats:
        """The keV for one source particle, by (kind of deposit, channel)."""
        return self.sums / self.count

    @property
    def covariance(self) -> Floats:
        """That of the mean, by (kind of deposit, channel, channel).

        It is the scatter between histories, and one more history as heavy as each channel's
        heaviest: a mean comes out low, with too small a scatter, when it has missed such a one.
        """
        spread = self.products / self.count - self.mean[:, :, None] * self.mean[:, None]
        unseen = (self.heaviest / self.count)[:, None] ** 2 * np.eye(len(self.hits))
        return np.asarray(spread / max(self.count - 1, 1) + unseen)


def covariances(nodes: Sequence[float], tallies: Sequence[StackTally]) -> Floats:
    """Return the covariances of rising nodes, by (node, kind of deposit, channel, channel).

    Where a channel has no score, its error is what one score would add, if it were like those of
    the next node above that has some. But it is no more than that node's deposit scaled by the
    square of the energy, which is slower than a response falls below its onset.
    """
    found = np.array([tally.covariance for tally in tallies])
    score, deposit = np.zeros((2, *tallies[0].sums.shape))
    for node, own, tally in zip(nodes[::-1], found[::-1], tallies[::-1], strict=True):
        seen = tally.hits > 0
        score[:, seen] = tally.sums[:, seen] / tally.hits[seen]
        deposit[:, seen] = tally.mean[:, seen] / node**2
        own[:, ~seen, ~seen] = np.minimum(score / tally.count, deposit * node**2)[:, ~seen] ** 2
    return found


def packed(tallies: Sequence[StackTally]) -> dict[str, Any]:
    """Return tallies as the file's arrays, each by node."""
    keys = [field.name for field in fields(StackTally)] if tallies else []
    return {f"tally/{key}": [getattr(tally, key) for tally in tallies] for key in keys}


def unpacked(arrays: Mapping[str, Any]) -> tuple[StackTally, ...]:
    """Return the tallies that a file's arrays hold, if any."""
    if "tally/count" not in arrays:
        return ()
    # Version 3 has no moments.
    none = {
        "tally/sampled": 0 * arrays["tally/count"],
        "tally/moments": 0 * arrays["tally/products"][:, 0],
    }
    columns = [{**none, **arrays}[f"tally/{field.name}"] for field in fields(StackTally)]
    return tuple(
        StackTally(*(value.item() if np.ndim(value) == 0 else value for value in row))
        for row in zip(*columns, strict=True)
    )
