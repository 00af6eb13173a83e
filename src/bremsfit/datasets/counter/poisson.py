"""The statistics of counts."""

import numpy as np

from bremsfit.arrays import Floats


def _deviances(counts: Floats, expected: Floats) -> Floats:
    return np.asarray(
        2 * (counts * np.log(np.maximum(counts, 1e-30) / expected) + expected - counts)
    )


def deviance(counts: Floats, expected: Floats) -> Floats:
    """Return D = 2 sum(n ln(n / m) + m - n) along the last axis, for counts n that should be m.

    That is twice the log-likelihood ratio of a perfect fit to this one.

    References
    ----------
    S. Baker and R. D. Cousins, Nucl. Instrum. Methods 221, 437 (1984).

    Examples
    --------
    >>> float(deviance(np.array([0.0, 5.0]), np.array([1.5, 5.0])))
    3.0
    """
    return np.asarray(_deviances(counts, expected).sum(axis=-1))


def pulls(counts: Floats, expected: Floats) -> Floats:
    """Return residuals whose squares add up to the deviance: about (n - m) / sqrt(m).

    Examples
    --------
    >>> pulls(np.array([0.0, 10_100.0]), np.array([2.0, 10_000.0])).round(2).tolist()
    [-2.0, 1.0]
    """
    return np.asarray(np.sign(counts - expected) * np.sqrt(_deviances(counts, expected).clip(0)))
