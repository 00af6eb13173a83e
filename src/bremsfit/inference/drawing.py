"""Simulated runs."""

import math

import numpy as np

from bremsfit.errors import require_positive
from bremsfit.inference.planning import expected_run
from bremsfit.inference.run import Instrument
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
    """Simulate a run particle by particle; return its shots and the true parameters.

    The arguments are those of `plan`, with `mu` the mean number of deposits in a shot.
    """
    require_positive("mu", mu, below=100)
    require_positive("shots", shots, below=_MOST_PARTICLES / max(mu, 1))
    require_positive("seed", seed, zero=True)
    likelihood, theta, _ = expected_run(response, T1, T2, ratio, jitter, Instrument())
    electrons, rng, edges = (
        likelihood.electrons,
        np.random.default_rng(seed),
        response.deposit_edges,
    )
    theta[likelihood.space.sizes] += math.log(mu)
    rates = electrons.density(theta)[0] * electrons.rule.widths @ electrons.rule.probability
    flux = rng.gamma(jitter**-2, jitter**2, shots) if jitter else np.ones(shots)
    shot = np.repeat(np.arange(shots), rng.poisson(mu * flux))
    bins = rng.choice(len(rates), len(shot), p=rates / rates.sum())
    sums = np.bincount(shot, rng.uniform(edges[bins], edges[bins + 1]), shots)
    amplitudes = rng.normal(sums, (response.resolution or 0) / FWHM * np.sqrt(662 * sums))
    truth = {q.name: q.value(q.coordinate(theta)[0]) for q in electrons.parameters()}
    return Shots(amplitudes.clip(0), source="simulated shots"), truth | {"mu": mu}
