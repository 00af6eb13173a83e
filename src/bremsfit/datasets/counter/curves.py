"""What a figure shows of a counter's amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.counter.poisson import pulls


@dataclass(frozen=True, kw_only=True)
class AmplitudeCurves:
    """Counts in bins of amplitude.

    Attributes
    ----------
    errors
        Independent one-sigma changes of the expected counts, by (change, bin).
    closing
        For the slope method's closing check: edges, reversed data, their errors, composed counts.
    """

    edges: Floats
    counts: Floats
    expected: Floats
    without_pile_up: Floats
    components: Mapping[str, Floats]
    errors: Floats
    background: Floats | None = None
    closing: tuple[Floats, Floats, Floats, Floats] | None = None

    def groups(self, least: float = 4.0) -> Integers:
        """Return the first bin of each group, merging the tail until each expects a few counts."""
        starts, held = [0], 0.0
        for index, value in enumerate(self.expected[:-1]):
            held += value
            if held >= least and self.expected[index + 1 :].sum() >= least / 2:
                starts.append(index + 1)
                held = 0.0
        return np.array(starts)

    def residuals(self, starts: Integers) -> Floats:
        """Return the pulls of groups of bins, against counting and the table's errors together."""
        counts, expected = (np.add.reduceat(row, starts) for row in (self.counts, self.expected))
        variance = np.sum(np.add.reduceat(self.errors, starts, axis=1) ** 2, axis=0)
        return np.asarray(pulls(counts, expected) / np.sqrt(1 + variance / expected))
