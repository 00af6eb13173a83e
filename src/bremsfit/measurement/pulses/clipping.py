"""Telling which traces ran into the end of the instrument's range."""

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.measurement.pulses.traces import OUT_OF_RANGE


def filled(traces: Floats) -> tuple[Floats, Floats | None]:
    """Give samples that are out of range their trace's last level; return the traces as well."""
    if np.isfinite(traces.sum()) and abs(traces).max() < OUT_OF_RANGE:
        return traces, None
    known = abs(traces) < OUT_OF_RANGE
    places = np.where(known, np.arange(traces.shape[1]), np.argmax(known, axis=1)[:, None])
    places = np.maximum.accumulate(places, axis=1)
    return np.take_along_axis(np.where(known, traces, 0), places, axis=1), traces


def flat_topped(pulses: Floats, noise: float) -> Flags:
    """Find positive pulses with a top that is flat for three samples, and steep on both sides.

    A round top is flat too once it is digitised, but falls off by only a few steps beside that.
    """
    top = pulses.max(axis=1, keepdims=True)
    at_top = pulses == top
    count, flat = at_top.sum(axis=1), np.zeros(len(pulses), bool)
    for row in np.flatnonzero(count >= 3).tolist():
        places, own = np.flatnonzero(at_top[row]), pulses[row]
        width = places[-1] - places[0] + 1
        beside = own[np.clip([places[0] - width, places[-1] + width], 0, len(own) - 1)]
        drops = (top[row, 0] - beside)[[True, places[-1] < len(own) - 1]]
        flat[row] = count[row] > 0.7 * width and drops.min() > 25 * noise
    return flat


def shared_extreme(extremes: Floats) -> float | None:
    """Return the largest level if too many traces end exactly there for it to be chance."""
    levels, counts = np.unique(extremes, return_counts=True)
    if len(levels) < 8 or counts[-1] < 3 + 4 * counts[-8:-1].mean() - 3 * (
        counts[-8:-1].max() == 1
    ):
        return None
    return float(levels[-1])
