"""Bringing repeated scans of saturated plates to the scale of the first scan."""

import math
from collections.abc import Sequence

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError

# A plate gives the ratio of two scans if it is this many errors above the background in both.
_CLEAR = 10.0
# An estimate of how much the ratio differs between plates, for when too few show that themselves.
_LEAST_SPREAD = 0.03
_MOST_SPREAD = 0.25


def merged(
    values: Floats, errors: Floats, limits: Flags, sources: Sequence[str]
) -> tuple[Floats, Floats, Flags, list[str]]:
    """Take each channel from the first scan that does not saturate it.

    A scan erases part of each plate. The share that is left is measured on the plates that neither
    of two scans saturates. The arrays are by (scan, channel), and the last item that is
    returned says what was done.
    """
    value, error, limit, notes = values[0].copy(), errors[0].copy(), limits[0].copy(), []
    factor, variance = 1.0, 0.0
    for scan in range(1, len(values)):
        if not limit.any():
            notes.append(f"{sources[scan]} is not used, since no plate is saturated before it")
            continue
        pair = slice(scan - 1, scan + 1)
        step, spread = _ratio(values[pair], errors[pair], limits[pair], sources[pair])
        factor, variance = factor * step, variance + spread**2
        value[limit] = factor * values[scan, limit]
        error[limit] = np.hypot(factor * errors[scan], value * math.sqrt(variance))[limit]
        numbers = ", ".join(map(str, np.flatnonzero(limit) + 1))
        notes.append(
            f"channel {numbers} from {sources[scan]}, times {factor:.3g} +- "
            f"{100 * math.sqrt(variance):.0f} %"
        )
        limit &= limits[scan]
    return value, error, limit, notes


def _ratio(
    values: Floats, errors: Floats, limits: Flags, sources: Sequence[str]
) -> tuple[float, float]:
    """Return a scan's signals over those of the next, and the relative error for another plate."""
    both = ((values > _CLEAR * errors) & ~limits).all(axis=0)
    if not both.any():
        raise InputError(
            f"{sources[1]}: no plate is unsaturated and well above its noise both in this scan "
            f"and in {sources[0]}, so the two have no common scale; scan all the plates each "
            "time, or leave it out"
        )
    logs = np.log(values[0, both] / values[1, both])
    weights = 1 / (np.sum((errors / values)[:, both] ** 2, axis=0) + _LEAST_SPREAD**2)
    mean = float(np.average(logs, weights=weights))
    spread = math.sqrt(np.average((logs - mean) ** 2, weights=weights))
    if mean < -_LEAST_SPREAD:
        raise InputError(
            f"{sources[1]}: it is brighter than {sources[0]}, but each scan erases part of a "
            "plate; name the scans in the order in which they were made"
        )
    if spread > _MOST_SPREAD:
        raise InputError(
            f"{sources[1]}: its ratio to {sources[0]} differs by {100 * spread:.0f} % between the "
            "plates; check that both are scans of one shot, with the plates in the same places"
        )
    return math.exp(mean), math.hypot(max(spread, _LEAST_SPREAD), weights.sum() ** -0.5)
