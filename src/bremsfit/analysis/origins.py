"""Where the signal of a fitted spectrum comes from."""

from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.dataset import Dataset
from bremsfit.notices import Notice
from bremsfit.response.composition import gauss_points
from bremsfit.response.origins import above, escape_notices, origins

# The data constrain the particles that give all but this share of the signal, at either end.
_LEFT_OUT = 0.02
# A number above an energy is called extrapolated if this share of it is of other particles.
_EXTRAPOLATED = 0.5


def efficiency(dataset: Dataset) -> Floats:
    """Return the signal of one particle at each point of the rule; for a counter, its counts."""
    if isinstance(dataset, Counter):
        return dataset.detector.rule.probability @ above(dataset.response, dataset.run.threshold)
    return dataset.spectrum.acceptance.efficiency


def signal_shares(dataset: Dataset, theta: Floats) -> Floats:
    """Return the share of the signal that the particles at each point of the rule give."""
    spectrum = dataset.spectrum
    signal = spectrum.density(theta)[0] * spectrum.acceptance.widths * efficiency(dataset)
    return np.asarray(signal / max(signal.sum(), 1e-300))


def traced(
    dataset: Dataset, theta: Floats, whose: str = "of the fitted spectrum"
) -> tuple[dict[str, Any], list[Notice]]:
    """Return what a result says of the counts' origins, and the notices on escaping electrons."""
    spectrum, rule, shares = dataset.spectrum, dataset.spectrum.acceptance, dict[str, float]()

    def particles(energies: Floats) -> Floats:
        return np.asarray(spectrum.density(theta, energies)[0])

    if isinstance(dataset, Counter) and dataset.response.tallies:
        threshold, smooth = dataset.run.threshold, dataset.model.smooth
        shares = origins(dataset.response, threshold, particles, smooth=smooth)
    signal = particles(rule.energies) * rule.widths * efficiency(dataset)
    notices = escape_notices(dataset.response, shares, rule.energies, signal, whose)
    return {"origins": shares} if shares else {}, list(notices)


def seen_part(dataset: Dataset, theta: Floats) -> tuple[dict[str, float], list[Notice]]:
    """Return the range of the particles that give the signal, and their share of the energy.

    The notice says if the numbers above the model's energy are mostly of particles outside it.
    """
    spectrum, rule, lowest = dataset.spectrum, dataset.spectrum.acceptance, dataset.model.above
    reached = np.cumsum(signal_shares(dataset, theta))
    ends = np.interp(np.array([_LEFT_OUT, 1 - _LEFT_OUT]) * reached[-1], reached, rule.energies)
    low, high = (float(f"{end:.2g}") for end in ends)
    derived = {q.name: q.value(q.coordinate(theta)[0]) for q in spectrum.derived()}

    def between(start: float, power: int) -> float:
        edges = np.geomspace(min(start, high), high, 200)
        energies, widths = (a.ravel() for a in gauss_points(edges))
        return float(spectrum.density(theta, energies)[0] @ (widths * energies**power))

    share = min(between(low, 1) / max(derived["energy"], 1e-300), 1.0)
    seen = {"low_keV": low, "high_keV": high, "energy_share": share}
    if lowest is None:
        return seen, []
    seen["above_keV"] = lowest
    if between(max(low, lowest), 0) >= (1 - _EXTRAPOLATED) * derived["N_above"]:
        return seen, []
    finding = (
        f"the data constrain the {rule.particle}s from {low:g} to {high:g} keV. Most of those "
        f"above {lowest:g} keV lie outside that range, so their number and their energy follow "
        "from the model's shape alone"
    )
    remedy = f"quote them as extrapolated, or give --above {low:g}"
    return seen, [Notice("extrapolated", finding, remedy)]
