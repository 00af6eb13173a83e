"""Simulated runs."""

import math

import numpy as np

from bremsfit.analysis.planning import expected_run
from bremsfit.errors import require_positive
from bremsfit.measurement.calibration.polynomial import FWHM
from bremsfit.measurement.data import Shots
from bremsfit.response.table import Response

_MOST_PARTICLES = 10**8


def draw_shots(
    response: Response,
    T1: float | str,
    T2: float | str | None = None,
    *,
    ratio: float | None = None,
    mu: float = 0.5,
    shots: int = 20_000,
    jitter: float = 0.0,
    seed: int | None = None,
) -> tuple[Shots, dict[str, float]]:
    """Simulate a run particle by particle.

    Parameters
    ----------
    T1, T2, ratio
        The temperatures in keV, and A/B. By default both give equally many deposits.
    mu, shots, jitter
        The mean number of deposits in a shot, the shots, and the relative spread of their flux.
    seed
        By default a new one.

    Returns
    -------
    The shots in keV, and the true parameters by name.
    """
    require_positive("mu", mu, below=100)
    require_positive("shots", shots, below=_MOST_PARTICLES / max(mu, 1))
    require_positive("seed", seed, zero=True)
    dataset, theta = expected_run(response, T1, T2, ratio, jitter)
    spectrum, rule = dataset.spectrum, dataset.detector.rule
    rng, edges = np.random.default_rng(seed), response.deposit_edges
    theta[dataset.space.sizes] += math.log(mu)
    rates = spectrum.density(theta)[0] * rule.widths @ rule.probability
    flux = rng.gamma(jitter**-2, jitter**2, shots) if jitter else np.ones(shots)
    shot = np.repeat(np.arange(shots), rng.poisson(mu * flux))
    bins = rng.choice(len(rates), len(shot), p=rates / rates.sum())
    sums = np.bincount(shot, rng.uniform(edges[bins], edges[bins + 1]), shots)
    amplitudes = rng.normal(sums, (response.resolution or 0) / FWHM * np.sqrt(662 * sums))
    truth = {q.name: q.value(q.coordinate(theta)[0]) for q in spectrum.parameters()}
    return Shots(amplitudes.clip(0), source="simulated shots"), truth | {"mu": mu}
