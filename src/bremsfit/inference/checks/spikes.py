"""Shots far beyond the spectrum: muons and sparks."""

import math

import numpy as np
from scipy.special import pdtrc

from bremsfit.arrays import Floats
from bremsfit.errors import TooFewCounts
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.minimum import best
from bremsfit.inference.run import Run

_MOST_SHARE = 0.03
_LEAST_BASE = 30
_NEEDED = 10.0


def end_of_spectrum(run: Run) -> float:
    """Return an amplitude that the spectrum's tail hardly reaches, whatever lies beyond.

    Below the k largest shots, at x, the tail is taken as exponential with the scale s. It then ends
    at x + s (ln k + 2), and the least of these over k is taken. If no shot lies just past that, the
    end is moved up to the next one.
    """
    data, end = run.data, math.inf
    energies, above = data.energies[::-1], np.cumsum(data.counts[::-1]) + (data.overflow or 0)
    counted, k = run.counted, 1
    while k <= max(_MOST_SHARE * counted, 3) and (last := k + max(k, _LEAST_BASE)) < counted / 2:
        if k > (data.overflow or 0):
            top, base = energies[np.searchsorted(above, [k, last])]
            scale = (top - base + data.channel) / math.log(last / k)
            end = min(end, top + scale * (math.log(k) + 2)) if scale else end
        k = math.ceil(1.5 * k)
    beyond = energies[energies > end]
    return max(end, 0.9 * float(beyond[-1])) if len(beyond) else math.inf


def without_spikes(run: Run) -> Run:
    """Return the run with all that lies past the spectrum's end in the bin above its edges."""
    end = end_of_spectrum(run)
    if end >= run.readout.edges[-1 - run.tail]:
        return run
    return run.rebinned(amplitude_range=(run.instrument.amplitude_range[0], end))


def unexplained(run: Run, likelihood: Likelihood, theta: Floats, *, poor: bool) -> str | None:
    """Name the shots past the spectrum's end, if the model cannot be bent to give them."""
    model = likelihood.model
    if "spikes" in model.extras or likelihood.space.per != "shot":
        return None
    first = min(np.searchsorted(run.readout.edges, end_of_spectrum(run)), len(run.counts) - 1)
    expected = likelihood.pooled(likelihood.expected(theta, likelihood.counts))[0, first:].sum()
    if not (seen := run.counts[first:].sum()) or not (poor or pdtrc(seen - 1, expected) < 0.02):
        return None
    try:
        cut = without_spikes(run)
    except TooFewCounts:
        return None
    plain = Likelihood(model, [cut])
    spiked = plain.with_model(model.with_extra("spikes", "fit"))
    without, allowed = (best(each, cut.counts, starts=2) for each in (plain, spiked))
    share = allowed.theta[spiked.space.extras["spikes"]]
    if without.deviance - allowed.deviance < _NEEDED or share * run.data.shots < cut.counts[-1] / 2:
        return None
    return (
        f"spikes (muons or sparks): {cut.counts[-1]:.0f} of the shots, one in "
        f"{run.data.shots / cut.counts[-1]:.0f}, lie above {cut.readout.edges[-1]:.0f} keV, far "
        "beyond the spectrum, and pull the fit with them; fit with --spikes fit"
    )
