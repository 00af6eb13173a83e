"""Whether a model fits, with the table's errors as constrained nuisance parameters."""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.poisson import deviance
from bremsfit.datasets.dataset import disturbed, relative_errors

_REPLICAS = 999
_SMOOTH_TERMS = 8
# An error that changes the deviance by less than this is left out.
_NEGLIGIBLE = 1e-3


class Goodness:
    """A fit, with the logarithm of its expected counts taken as linear in all that may move.

    That is ln m = ln m0 + S a + R b, for free parameters a and errors b of unit size. The statistic
    is the least of D(m) + |b|^2 (Barlow and Beeston's method, with the correlations kept). Being
    linear, all the simulated runs are fitted at once.

    References
    ----------
    R. Barlow and C. Beeston, Comput. Phys. Commun. 77, 219 (1993).

    Examples
    --------
    >>> expected, counts = np.array([[[100.0, 100.0]]]), np.array([[130.0, 70.0]])
    >>> round(Goodness(expected, np.zeros((0, 1, 2))).statistic(counts))
    18
    >>> round(Goodness(expected, np.array([[[30.0, -30.0]]])).statistic(counts))
    1
    """

    def __init__(
        self, rows: Floats, errors: Floats, held: Floats | None = None, *, multinomial: bool = True
    ) -> None:
        """Take the expected counts and their derivatives, and errors, by (row, pool, bin).

        `held` has the derivatives by the parameters that the user keeps from moving. The counts of
        each pool are `multinomial` if their sum is given, as that of shots is.
        """
        pools, bins = rows.shape[1:]
        self._expected = expected = np.maximum(rows[0].ravel(), 1e-12)
        totals = np.kron(np.eye(pools), np.ones(bins))  # With these free, Poisson is multinomial.
        free = np.vstack(
            [rows[1:].reshape(-1, len(expected)) / expected, totals[: pools * multinomial]]
        )
        relative = relative_errors(errors.reshape(-1, len(expected)), expected)
        scaled = relative * np.sqrt(expected)
        sizes, axes = np.linalg.eigh(scaled.T @ scaled)
        self._errors = (scaled @ axes[:, sizes > _NEGLIGIBLE]).T @ relative
        self._errors /= np.sqrt(sizes[sizes > _NEGLIGIBLE, None])
        self._design = np.vstack([free, self._errors])
        self._prior = np.r_[np.full(len(free), 1e-2), np.ones(len(self._errors))]
        stiffness = self._design * expected @ self._design.T
        self._inverse = np.linalg.inv(stiffness + np.diag(self._prior + 1e-12 * np.diag(stiffness)))
        self._terms = [_smooth_terms(rows[0])]
        if held is not None and len(held):
            self._terms.append(held.reshape(-1, len(expected)) / expected)

    def _fit(self, runs: Floats) -> tuple[Floats, Floats]:
        """Return each run's least statistic, and the parameters and errors that give it."""
        moves, pace = np.zeros((len(runs), len(self._design))), np.ones((len(runs), 1))
        fitted = np.tile(self._expected, (len(runs), 1))
        lowest = deviance(runs, fitted)
        for _ in range(6):
            pull = (runs - fitted) @ self._design.T - self._prior * moves
            trial = moves + pace * (pull @ self._inverse)
            counts = self._expected * np.exp((trial @ self._design).clip(-20, 20))
            value = deviance(runs, counts) + trial**2 @ self._prior
            better = value < lowest
            moves[better], fitted[better], lowest[better] = (
                each[better] for each in (trial, counts, value)
            )
            pace[~better] /= 3
        return lowest, moves

    def statistic(self, counts: Floats) -> float:
        """Return the least deviance of some counts, with the errors' own penalty."""
        return float(self._fit(counts.reshape(1, -1))[0][0])

    def _misfit(self, runs: Floats, moves: Floats, terms: Floats) -> Floats:
        """Return the score test of further terms in ln m."""
        weighted = terms * self._expected
        cross = weighted @ self._design.T
        absorbed = cross @ self._inverse
        residuals = runs - self._expected * np.exp((moves @ self._design).clip(-20, 20))
        scores = residuals @ (terms - absorbed @ self._design).T + self._prior * moves @ absorbed.T
        full = weighted @ terms.T
        spread = full - absorbed @ cross.T + np.diag(1e-4 * np.diag(full) + 1)
        return np.asarray(np.sum(scores * np.linalg.solve(spread, scores.T).T, axis=1))

    def p_value(self, counts: Floats, rng: np.random.Generator) -> float:
        """Return the share of runs simulated from the fit that fit no better than the data.

        A run is judged by the worst of these: the deviance, which sees single bins; a test of
        smooth terms, which sees a slow misfit that many good bins would hide; and a test of the
        parameters that are held.
        """
        truths = disturbed(self._expected, self._errors, _REPLICAS, rng)
        runs = np.vstack([counts.ravel(), rng.poisson(truths)])
        lowest, moves = self._fit(runs)
        # The cube root of a chi-squared is nearly normal.
        roots = np.cbrt([lowest, *(self._misfit(runs, moves, terms) for terms in self._terms)])
        low, middle, high = np.quantile(roots, [0.16, 0.5, 0.84], axis=1)[..., None]
        worse = ((roots - middle) / (high - low + 1e-12)).max(axis=0)
        return float(np.mean(worse >= worse[0]))


def _smooth_terms(expected: Floats) -> Floats:
    """Return Legendre's polynomials over each pool's counted bins, stretched where full."""
    blocks = np.zeros((len(expected), _SMOOTH_TERMS, *expected.shape))
    for pool, own in enumerate(expected):
        steps = np.maximum(own[1:], 0) ** 0.25
        place = (2 * np.cumsum(steps) - steps) / steps.sum() - 1
        blocks[pool, :, pool, 1:] = np.polynomial.legendre.legvander(place, _SMOOTH_TERMS - 1).T
    return blocks.reshape(-1, expected.size)
