"""The paper's pile-up: one particle in a counted shot, or two."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from bremsfit.arrays import Floats


def particle_shares(mu: float) -> tuple[float, float]:
    """Return p1 = 1 / (1 + mu/2) and p2 = 1 - p1: the shares of shots with one particle and two.

    Examples
    --------
    >>> particle_shares(2.0)
    (0.5, 0.5)
    """
    return 1 / (1 + mu / 2), mu / (2 + mu)


def two_particle_pile_up(spectrum: ArrayLike, mu: float) -> Floats:
    """Return P = p1 f + p2 (f * f) for any spectrum f, given at the energies 0, h, 2h, ...

    The result has the total of `spectrum`, and is twice as long less one point.

    Examples
    --------
    >>> two_particle_pile_up([0, 1], mu=2).tolist()
    [0.0, 0.5, 0.5]
    """
    single, (one, two) = np.asarray(spectrum, dtype=float), particle_shares(mu)
    piled: Floats = two * np.convolve(single, single) / single.sum()
    piled[: len(single)] += one * single
    return piled


def piled_exponential(energy: ArrayLike, T: float, mu: float) -> Floats:
    """Return P(E) = exp(-E/T) (p1 + p2 E/T) / T, the pile-up of one exponential.

    The paper's eq. 37 prints 1/T^2 for the last factor, which does not normalise.

    Examples
    --------
    >>> float(piled_exponential(0, T=100, mu=2))
    0.005
    """
    scaled, (one, two) = np.asarray(energy, dtype=float) / T, particle_shares(mu)
    return np.asarray(np.exp(-scaled) * (one + two * scaled) / T)


def piled_two_exponentials(
    energy: ArrayLike, A1: float, T1: float, A2: float, T2: float, mu: float
) -> Floats:
    """Return F_BEP, the pile-up of f = A1 exp(-E/T1) + A2 exp(-E/T2), with A1 T1 + A2 T2 = 1.

    The cross term, 2 A1 A2 (exp(-E/T2) - exp(-E/T1)) T1 T2 / (T2 - T1), is written so that it
    holds as T1 -> T2.

    Examples
    --------
    >>> both = piled_two_exponentials(250, 0.004, 100, 0.006, 100, mu=0.3)
    >>> bool(np.isclose(both, piled_exponential(250, 100, mu=0.3)))
    True
    """
    at, (one, two) = np.asarray(energy, dtype=float), particle_shares(mu)
    first, second = np.exp(-at / T1), np.exp(-at / T2)
    cross = 2 * A1 * A2 * np.maximum(first, second) * exprel(-at * abs(1 / T1 - 1 / T2))
    pairs = at * (A1**2 * first + A2**2 * second + cross)
    return np.asarray(one * (A1 * first + A2 * second) + two * pairs)
