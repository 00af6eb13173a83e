"""Which node needs the next batch, and when a node has had enough."""

import math

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.response.composition import overlap
from bremsfit.response.tally import Tally, deposit_edges

# Up to this many nodes are a list to be measured one by one; more are a grid to fit through.
LIST = 10
_SERVED = np.geomspace(50, 5000, 9)
# A node that gives less than this part of the top node's counts, at every temperature served,
# may be less precise in proportion.
_FULL_SHARE = 0.5
# The composed spectra that a grid's time is spent on: their temperatures, their shares of the
# time, the errors of their worst bands that are in balance, and how many bands they are judged in,
# up to 3.4 times the temperature.
_TEMPERATURES = np.array([50.0, 150.0, 450.0, 1500.0, 4000.0])
_EMPHASIS = np.array([0.02, 0.06, 0.06, 0.845, 0.015])
_AIMS = np.array([0.2, 0.12, 0.045, 0.027, 0.08])
_COUNTS = np.array([4, 5, 8, 25, 8])
_STEPS = np.minimum(np.arange(_COUNTS.max() + 1) / _COUNTS[:, None], 1)
_BANDS = 30 + 3.4 * np.maximum(_TEMPERATURES, 150)[:, None] * _STEPS
# The shares for a radioactive source, whose betas end at a few MeV.
_NUCLIDE_EMPHASIS = np.array([0.01, 0.04, 0.9, 0.04, 0.01])
_FULL_BAND = 1e-3
_VISIBLE = 1e-5
_LEAST_HITS = 30
GIVE_UP_SECONDS = 120.0


def counting_cut(energy: float) -> float:
    """Return the deposit above which a node's precision is judged, in keV."""
    return min(100.0, energy / 2)


class Allocation:
    """Keeps a few figures for each node, from which it ranks them."""

    def __init__(self, nodes: list[float], particle: str, *, nuclide: bool = False) -> None:
        self.nodes, self._particle = np.array(nodes), particle
        self._emphasis = _NUCLIDE_EMPHASIS if nuclide else _EMPHASIS
        self.seconds, self.batches, self._probability, self._hits = np.zeros((4, len(nodes)))
        self._relative, self._worst_band = np.ones((2, len(nodes)))
        self._bands, self._variances = np.zeros((2, len(nodes), len(_BANDS), _BANDS.shape[1] - 1))
        self._steps = np.gradient(self.nodes) if len(nodes) > 1 else np.ones(1)

    def update(self, row: int, tally: Tally) -> None:
        """Take in a node's latest sums."""
        edges = deposit_edges(self.nodes[row], self._particle)
        probability, variance = tally.probability, tally.error**2
        counted = edges[:-1] >= counting_cut(self.nodes[row])
        self.seconds[row], self.batches[row] = tally.cpu_seconds, tally.batches
        self._hits[row] = tally.hits[counted].sum()
        self._probability[row] = total = probability[counted].sum()
        if total:
            between_folds = np.square(tally.deviations @ counted).sum()
            within_bins = variance[counted].sum() * max(1 - total, 0)
            self._relative[row] = math.sqrt(max(between_folds, within_bins)) / total
        for index, bands in enumerate(_BANDS):
            self._bands[row, index], self._variances[row, index] = _banded(tally, edges, bands)
        values, variances = _banded(tally, edges, 25 * 2.0 ** np.arange(16))
        large = values > 0.03 * values.sum()
        self._worst_band[row] = (variances[large] / values[large] ** 2).max() if large.any() else 1

    def _electrons(self, temperatures: Floats) -> Floats:
        """Return each node's electrons by (node, temperature), up to a factor."""
        fall = np.exp(-(self.nodes[:, None] - self.nodes[0]) / temperatures)
        electrons: Floats = self._steps[:, None] * fall
        return electrons

    def relevance(self) -> Floats:
        """Return 1 for a node that matters in full, and less for the lowest nodes of a grid."""
        seen = self._hits >= 5
        if len(self.nodes) <= LIST or not seen.any():
            return np.ones(len(self.nodes))
        # Below the lowest node with counts, guess a fall that is slower than the real one.
        first = int(np.argmax(seen))
        guess = self._probability[first] * np.minimum(self.nodes / self.nodes[first], 1) ** 8
        counts = np.where(seen, self._probability, guess)[:, None] * self._electrons(_SERVED)
        share = (counts / np.maximum(counts.max(axis=0), 1e-300)).max(axis=1)
        return np.where(
            np.arange(len(share)) >= np.argmax(share >= _FULL_SHARE), 1, share / _FULL_SHARE
        )

    def errors(self) -> Floats:
        """Return each node's relative error, times its relevance."""
        relative = np.where(
            self._hits >= _LEAST_HITS, self._relative, np.maximum(self._relative, 0.5)
        )
        errors: Floats = relative * self.relevance()
        return errors

    def hopeless(self) -> Flags:
        """Return the nodes that have had their time and have not scored."""
        return np.asarray((self._hits == 0) & (self.seconds > GIVE_UP_SECONDS))

    def unfinished(self, precision: float) -> Flags:
        """Return the nodes that need more to reach a precision."""
        return np.asarray((self.batches == 0) | ((self.errors() > precision) & ~self.hopeless()))

    def seconds_needed(self, precision: float) -> float:
        """Estimate the CPU time that is left until every node has a precision."""
        more = self.seconds * ((self.errors() / precision) ** 2 - 1)
        return float(np.where(self.batches == 0, 1, more)[self.unfinished(precision)].sum())

    def claims(self) -> Floats:
        """Return the share of the time that each node should have, as things stand."""
        own = np.minimum(self.errors(), 0.3) + 1e-12
        if len(self.nodes) <= LIST:
            needed = np.minimum(self._worst_band, 0.1) * (self.seconds + 0.1)
            return np.asarray(0.7 * needed / needed.sum() + 0.3 / len(needed))
        electrons = self._electrons(_TEMPERATURES)[..., None]
        composed = (electrons * self._bands).sum(axis=0)
        variances = (
            electrons**2
            * self._variances
            * self.relevance()[:, None, None] ** (self._hits < 5)[:, None, None]
        )
        blame = variances / np.maximum(composed**2 + variances.sum(axis=0), 1e-300)
        # The worse a band is the more it counts, unless it holds too few counts to matter.
        counts = composed.sum(axis=1)
        matters = np.minimum(composed / np.maximum(_FULL_BAND * counts[:, None], 1e-300), 1)
        need = np.minimum(blame.sum(axis=0), 0.05) * matters
        blame = (blame * need).sum(axis=2)
        blame /= np.maximum(blame.sum(axis=0), 1e-300)
        behind = need.max(axis=1) / _AIMS**2
        emphasis = self._emphasis * np.clip(
            behind / max(behind[np.argmax(self._emphasis)], 1e-300), 0.5, 4
        )
        # Temperatures too low to get through the filters need no time.
        counts /= electrons.sum(axis=(0, 2))
        emphasis *= counts >= _VISIBLE * counts.max()
        return np.asarray(0.04 * own / own.sum() + 0.96 * blame @ emphasis / emphasis.sum())


def _banded(tally: Tally, edges: Floats, bands: Floats) -> tuple[Floats, Floats]:
    """Return the probability of each band, and its variance."""
    shares = overlap(edges, bands)
    between_folds = np.square(tally.deviations @ shares).sum(axis=0)
    return tally.probability @ shares, np.maximum(between_folds, tally.error**2 @ shares)


def heavy_band(tally: Tally, edges: Floats) -> tuple[float, float] | None:
    """Return an octave of deposits in which one history of many outweighs the stated error."""
    scores = tally.sums.sum(axis=0)
    for low in 50.0 * 2 ** np.arange(15):
        band = (edges[:-1] >= low) & (edges[:-1] < 2 * low)
        if tally.hits[band].sum() < 100 or scores[band].sum() < 0.03 * scores.sum():
            continue
        heaviest = tally.heaviest[band].max()
        if heaviest > 0.1 * scores[band].sum() and heaviest**2 > 0.5 * tally.squares[band].sum():
            return low, min(2 * low, edges[-1])
    return None
