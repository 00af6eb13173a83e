"""What a figure shows of a counter's amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from bremsfit.arrays import Columns, Floats, Integers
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

    def tables(self) -> dict[str, Columns]:
        """Return the data in groups of bins, and the fit in its own bins, in counts per keV."""
        starts, steps = self.groups(), np.diff(self.edges)
        counts, places = np.add.reduceat(self.counts, starts), _bins(self.edges, starts)
        widths = places["high_keV"] - places["low_keV"]
        # Garwood's 68 % intervals, which hold for a few counts.
        low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), 0.1587), 0)
        data = {"value": counts, "low": low, "high": gammaincinv(counts + 1, 0.8413)}
        data["fit"] = np.add.reduceat(self.expected, starts)
        fit = {"value": self.expected, "without_pile_up": self.without_pile_up}
        fit |= {} if self.background is None else {"background": self.background}
        fit |= {name.replace(" ", "_"): own for name, own in self.components.items()}
        found = {
            "data": places | {name: own / widths for name, own in data.items()},
            "fit": _bins(self.edges) | {name: own / steps for name, own in fit.items()},
        }
        found["data"] |= {"counts": counts, "residual": self.residuals(starts)}
        if self.closing:
            edges, counts, errors, composed = self.closing
            places = _bins(edges, starts)
            widths = places["high_keV"] - places["low_keV"]
            found["reversed_data"] = places | {
                "value": np.add.reduceat(counts, starts) / widths,
                "error": np.sqrt(np.add.reduceat(errors**2, starts)) / widths,
            }
            found["composed"] = _bins(edges) | {"value": composed / np.diff(edges)}
        return found


def _bins(edges: Floats, starts: Integers | slice = slice(-1)) -> Columns:
    """Return the ends and the geometric centres of bins, or of groups of them."""
    low = edges[starts]
    high = np.r_[low[1:], edges[-1]]
    return {"amplitude_keV": np.sqrt(low * high), "low_keV": low, "high_keV": high}
