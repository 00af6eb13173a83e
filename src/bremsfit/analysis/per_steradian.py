"""A source of photons per steradian, as papers quote it."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.solution import Solution

_EDGES = np.outer(10.0 ** np.arange(7), [1, 2, 5]).ravel()
# The bands span the photons that give all but this share of the signals, at either end.
_LEFT_OUT = 0.02


def per_steradian(estimates: Mapping[str, Estimate], solid_angle: float) -> dict[str, Estimate]:
    """Return those of some estimates that are per shot, over the source's solid angle."""
    return {
        f"{name}_per_sr": replace(
            entry.times(1 / solid_angle), unit=entry.unit.replace("/shot", "/sr/shot")
        )
        for name, entry in estimates.items()
        if entry.unit.endswith("/shot")
    }


def photon_bands(solution: Solution, budget: Budget, solid_angle: float) -> list[dict[str, Any]]:
    """Return the photons per sr in round bands of energy, with their 68 % intervals."""
    spectrum = solution.likelihood.spectrum
    reached = np.cumsum(spectrum.density(solution.theta)[0] * spectrum.yields)
    ends = np.interp(
        [_LEFT_OUT, 1 - _LEFT_OUT], reached / reached[-1], spectrum.acceptance.energies
    )
    first, last = np.searchsorted(_EDGES, ends)
    bands = []
    for low, high in itertools.pairwise(_EDGES[max(first - 1, 0) : last + 1].tolist()):
        entry = solution.followed(spectrum.band(low, high), budget).times(1 / solid_angle)
        sides = {key: getattr(entry, key) for key in ("value", "low", "high")}
        bands.append({"low_keV": low, "high_keV": high, **sides})
    return bands
