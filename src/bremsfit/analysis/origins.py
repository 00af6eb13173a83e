"""Where the signal of a fitted spectrum comes from."""

from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.dataset import Dataset
from bremsfit.notices import Notice
from bremsfit.response.origins import above, escape_notices, origins


def efficiency(dataset: Dataset) -> Floats:
    """Return the signal of one particle at each point of the rule; for a counter, its counts."""
    if isinstance(dataset, Counter):
        return dataset.detector.rule.probability @ above(dataset.response, dataset.run.threshold)
    return dataset.spectrum.acceptance.efficiency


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
