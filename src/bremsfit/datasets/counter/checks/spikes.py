"""Shots far beyond the spectrum: muons and sparks."""

import math

import numpy as np
from scipy.special import pdtrc

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.laser import SPIKES
from bremsfit.datasets.counter.run import Run
from bremsfit.errors import TooFewCounts
from bremsfit.modeling.minimum import best
from bremsfit.notices import Notice

_MOST_SHARE = 0.03
_LEAST_BASE = 30
_NEEDED = 10.0
# A deviance of this much a bin is that of a wrong model.
_FAR = 4.0


def _end_of_spectrum(run: Run) -> float:
    """Return an amplitude that the spectrum's tail hardly reaches, whatever lies beyond.

    Below the k largest shots, at x, the tail is taken as exponential with the scale s. It then ends
    at x + s (ln k + 2), and the least of these over k is taken.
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
    return end


def _start_of_spikes(run: Run) -> float:
    """Return the spectrum's end, moved up to the next shot if there is a gap."""
    end, energies = _end_of_spectrum(run), run.data.energies
    return max(end, 0.9 * float(energies[energies > end].min(initial=math.inf)))


def without_spikes(run: Run) -> Run:
    """Return the run with all that lies past the spectrum's end in the bin above its edges."""
    end = _start_of_spikes(run)
    if end >= run.readout.edges[-1 - run.tail]:
        return run
    return run.rebinned(amplitude_range=(run.options.amplitude_range[0], end))


def _stand_apart(run: Run, end: float) -> bool:
    """Whether the shots past the end follow a gap that no exponential tail would leave.

    For k shots whose excess has any exponential law, k x least / mean is exponential too. The
    first two shots may still be the spectrum's own.
    """
    data = run.data
    for start in [end, *data.energies[data.energies > end][:2]]:
        excess, counts = (
            row[data.energies > start] for row in (data.energies - start, data.counts)
        )
        if counts.sum() >= 9 and counts.sum() ** 2 * excess[0] / (counts @ excess) > 7.5:
            return True
    return False


def _model_lacks(plain: Counter) -> bool:
    """Whether the model cannot be bent to give the shots above a run's edges.

    A model that is far from the other shots too is no witness.
    """
    cut, spiked = plain.run, plain.with_model(plain.model.with_nuisance(SPIKES))
    without, allowed = (best(each, starts=2) for each in (plain, spiked))
    spikes = allowed.theta[spiked.space.extras["spikes"]] * cut.data.total
    needed = allowed.deviance < min(without.deviance - _NEEDED, _FAR * len(cut.counts))
    return bool(needed and spikes > cut.counts[-1] / 2)


def unexplained(dataset: Counter, theta: Floats, *, poor: bool) -> Notice | None:
    """Name the shots past the spectrum's end."""
    run, model = dataset.run, dataset.model
    end, start = _end_of_spectrum(run), _start_of_spikes(run)
    if "spikes" in model.nuisances:
        return None
    apart = model.smooth and _stand_apart(run, end)
    apart = apart and start < (run.options.amplitude_range[1] or math.inf)
    if end > 0.9 * run.response.electron_energies[-1] and not (apart or 2 * end < start < math.inf):
        return None  # The spectrum's own tail runs past the grid.
    first = min(np.searchsorted(run.readout.edges, start), len(run.counts) - 1)
    expected = dataset.whole(dataset.predict(theta)[0])[first:].sum()
    if not (seen := run.counts[first:].sum()) or not (
        apart or poor or pdtrc(seen - 1, expected) < 0.02
    ):
        return None
    try:
        cut = without_spikes(run)
    except TooFewCounts:
        return None
    if not (cut.counts[-1] and (apart or _model_lacks(type(dataset)(model, cut)))):
        return None
    return Notice(
        "spikes",
        f"spikes (muons or sparks): {cut.counts[-1]:.0f} of the shots, one in "
        f"{run.data.total / cut.counts[-1]:.0f}, lie above {cut.readout.edges[-1]:.0f} keV, far "
        "beyond the spectrum, and distort the fit",
        "fit with --spikes fit",
        "error",
    )
