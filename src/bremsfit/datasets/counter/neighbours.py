"""How each shot depends on the shots before it, which needs no model of the spectrum."""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.measurement.history import LAGS, PAIR_EDGES, History
from bremsfit.options.checks import SLOWEST_DECAY

_EDGES = np.r_[0, PAIR_EDGES, 2 * PAIR_EDGES[-1]]
_CENTRES = np.sqrt(_EDGES[1:] * _EDGES[:-1])
_SHARES = np.r_[0, np.geomspace(2e-4, 0.5, 400)]
_DECAYS = np.linspace(0, SLOWEST_DECAY, 96)
# Where the empty shots may lie, in keV, without the afterglow of the one shot that is looked at.
_PEDESTALS = np.geomspace(5, 2000, 60) - 10
# A count of pairs is taken as normal if at least this many are expected.
_LEAST_PAIRS = 12
# An afterglow of 5 % makes large shots rarer after small ones by up to this share.
_WANDERING = 0.1
# The bins are 10 % wide, which limits how well a share can be known: relative, and absolute.
_BEST_RELATIVE, _BEST_ABSOLUTE = 0.02, 1e-4


class Neighbours:
    """Two tests of a share k of afterglow, on pairs of an earlier shot x and a later shot y.

    The first counts the pairs in which x is large and y - k x is small, and those in which x is
    small and y is large. At the true k both are as frequent as chance makes them. A laser whose
    flux wanders lowers both alike, so only their difference is used (McNemar's test).

    The second follows the empty shots, which lie on a line y = c + k x. It is the score test of a
    quantile regression, on the part of the line where amplitudes were stored (Powell's censoring).

    Attributes
    ----------
    enough
        Whether the run has enough shots, small and large, for the tests.

    References
    ----------
    Q. McNemar, Psychometrika 12, 153 (1947). J. L. Powell, J. Econometrics 32, 143 (1986).
    """

    def __init__(self, history: History, threshold: float, *, small_kept: bool) -> None:
        self._pairs, counts = history.pairs, history.pairs[0].sum(axis=0, dtype=float)
        above = np.cumsum(counts[::-1])[::-1] / max(counts.sum(), 1)
        counted = min(int(np.searchsorted(PAIR_EDGES, threshold)) + 1, len(PAIR_EDGES))
        # At a high rate hardly a shot is under the threshold, so the lowest 15 % count as small.
        self._small = min(max(counted, int(np.sum(above > 0.85))), len(PAIR_EDGES))
        self._floor = _EDGES[1 if small_kept else counted]
        self._shows_empty_shots = small_kept and self._small == counted
        # Large is each of the top third, ninth and so on of the other shots.
        tops = above[self._small] / 3.0 ** np.arange(1, 8)
        firsts = np.unique(np.sum(above > tops[:, None], axis=1).clip(0, len(above) - 1))
        expected = counts.sum() * above[firsts] * (1 - above[self._small])
        self._large = firsts[(expected >= _LEAST_PAIRS) & (firsts > self._small)]
        self.enough = bool(len(self._large))

    def _below(self, lag: int, levels: Floats) -> Floats:
        """Count the pairs whose later shot is under a level, by (..., the earlier shot's bin)."""
        reached = np.pad(np.cumsum(self._pairs[lag], axis=1, dtype=float), ((0, 0), (1, 0)))
        counts = np.zeros(levels.shape)
        for row in np.flatnonzero(reached[:, -1]):
            counts[..., row] = np.interp(levels[..., row], _EDGES, reached[row])
        return counts

    def _pulls(self, lag: int, shares: Floats) -> Floats:
        """Return the first test in sigmas, by (share, meaning of large), for pairs `lag` + 1 apart.

        It is positive if the true share is larger.
        """
        pairs = self._pairs[lag].astype(float)
        large = np.arange(len(pairs))[:, None] >= self._large
        earlier, total = pairs.sum(axis=1), pairs.sum()
        share = earlier @ large / total
        small_later = self._below(lag, _EDGES[self._small] + shares[:, None] * _CENTRES)
        small_earlier = pairs[: self._small].sum(axis=0)
        forward, backward = (own @ (large - share) for own in (small_later, small_earlier))
        small = (small_later.sum(axis=1, keepdims=True) + small_earlier.sum()) / 2
        variance = 2 * small * share * np.maximum(1 - share - small / total, 0.05)
        return np.asarray((backward - forward) / np.sqrt(variance + 1))

    def _off_the_line(self, lag: int, shares: Floats) -> Floats:
        """Return the second test as a chi-squared, with the best c for each share."""
        pairs = self._pairs[lag]
        earlier, small = pairs.sum(axis=1, dtype=float), pairs[: self._small]
        # Half of the small shots lie under the line.
        quantile = max(small[:, : self._small].sum() / max(small.sum(), 1) / 2, 0.01)

        # A small x is in good part afterglow itself, which goes on into y.
        earlier[: self._large[0]] = 0

        def excess(pedestals: Floats) -> tuple[Floats, Floats]:
            line = pedestals[..., None] + shares[:, None] * _CENTRES
            stored = (line >= self._floor) & (earlier > 0)
            return stored * (self._below(lag, line) - quantile * earlier), stored * earlier

        totals = excess(_PEDESTALS[:, None])[0].sum(axis=-1)
        # The last c that has too few shots under the line; the best one lies before the next.
        last = np.where(totals <= 0, np.arange(len(totals))[:, None], 0).max(axis=0)
        last, each = last.clip(0, len(totals) - 2), np.arange(len(shares))
        low, high = totals[last, each], totals[last + 1, each]
        part = np.clip(-low / np.maximum(high - low, 1e-9), 0, 1)
        under, used = excess(_PEDESTALS[last] + part * np.diff(_PEDESTALS)[last])
        shots, logs = used.sum(axis=1) + 1e-9, np.log1p(_CENTRES / _EDGES[self._large[0]])
        lever = logs - (used @ logs / shots)[:, None]
        slope = np.sum(under * lever, axis=1) ** 2 / (np.sum(used * lever**2, axis=1) + 0.1)
        level = np.where(low > 0, under.sum(axis=1) ** 2 / (shots + 1), 0)
        # Where the line is under the stored amplitudes, so must be as many shots, to one sigma.
        lacking = quantile * earlier - self._below(lag, np.full(len(earlier), self._floor))
        spread = quantile * (1 - quantile)
        hidden = (used == 0) @ (lacking / np.sqrt(spread * earlier + 1e-9) - 1).clip(0) ** 2
        return np.asarray((slope + level) / spread + hidden)

    def _misfit(self, lag: int, shares: Floats) -> Floats:
        """Return the chi-squared of both tests for each share."""
        first = np.max(self._pulls(lag, shares) ** 2, axis=1)
        return np.asarray(first if self._wanders() else first + self._off_the_line(lag, shares))

    def _wanders(self) -> bool:
        """Whether large shots are rare after small ones, which no afterglow does.

        The flux then wanders, and the empty shots are too few after large ones to give a line.
        """
        pairs, large = self._pairs[0].astype(float), self._large[0]
        seen = pairs[: self._small, large:].sum()
        expected = pairs[: self._small].sum() * pairs[:, large:].sum() / pairs.sum()
        return bool(expected - seen > max(3 * expected**0.5, _WANDERING * expected))

    def pull(self, shares: Floats) -> float:
        """Return the most sigmas by which the tests reject a share for each lag.

        It is negative if the first test finds less afterglow than that.
        """
        pulls = np.array([self._pulls(lag, shares[[lag]])[0] for lag in range(LAGS)])
        found = [*pulls[0], *pulls.sum(axis=0) / LAGS**0.5]
        # Only the empty shots themselves, where they are stored, lie on a sharp line.
        if self._shows_empty_shots and not (shares.any() or self._wanders()):
            found.append(self._off_the_line(0, shares[:1])[0] ** 0.5)
        return float(max(found, key=abs))

    def largest_share(self, most: float) -> float:
        """Return the largest share in the next shot, up to some, that is within two sigma."""
        misfits = self._misfit(0, shares := np.geomspace(most / 30, most, 16))
        return float(f"{shares[misfits <= misfits.min() + 4][-1]:.2g}")

    def _share(self, lag: int) -> tuple[float, float]:
        """Return the mean of a share under its likelihood, and its error."""
        misfits = self._misfit(lag, _SHARES)
        weights = np.exp((misfits.min() - misfits) / 2) * np.gradient(_SHARES)
        mean = np.average(_SHARES, weights=weights)
        variance = np.average((_SHARES - mean) ** 2, weights=weights)
        return mean, np.sqrt(variance + (_BEST_RELATIVE * mean) ** 2 + _BEST_ABSOLUTE**2)

    def measured(self, amplitudes: Amplitudes) -> Afterglow:
        """Fit a share and its decay to the shares at all the lags."""
        shares, errors = np.transpose([self._share(lag) for lag in range(LAGS)])
        # A flat likelihood from zero up has its mean at 1.7 sigma, and gives only an upper limit.
        limit = shares < 2.2 * errors
        shares, errors = np.where(limit, [0 * shares, np.hypot(shares, errors)], [shares, errors])
        design, shares = _DECAYS[:, None] ** np.arange(LAGS) / errors, shares / errors
        weights = np.sum(design**2, axis=1)
        firsts = design @ shares / weights
        misfits = np.sum((shares - firsts[:, None] * design) ** 2, axis=1)
        best, allowed = np.argmin(misfits), np.flatnonzero(misfits <= misfits.min() + 1)
        totals = firsts / (1 - _DECAYS)
        farthest = allowed[np.argmax(abs(totals[allowed] - totals[best]))]
        share, decay = float(firsts[best]), float(_DECAYS[best])
        others = (share + weights[best] ** -0.5, decay), (firsts[farthest], _DECAYS[farthest])
        return Afterglow(amplitudes, share, decay, others)
