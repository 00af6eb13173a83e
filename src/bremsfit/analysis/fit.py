"""All that is known of one fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bremsfit.analysis.curves import SpectrumCurves
from bremsfit.arrays import Columns, Floats
from bremsfit.datasets.dataset import Dataset
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.solution import Solution
from bremsfit.notices import Notice


@dataclass(frozen=True)
class Maximum:
    """Where a likelihood has its maximum, and what moves that.

    Attributes
    ----------
    errors
        The systematic changes of the expected data that may excuse a misfit.
    """

    solution: Solution
    budget: Budget
    errors: Floats

    @property
    def covariance(self) -> Floats:
        """The covariance of the vector, with every line of the budget."""
        return self.solution.profile.covariance + self.budget.covariance


def covariance_entry(names: list[str], matrix: Floats) -> dict[str, Any]:
    """Return a covariance as a result holds it."""
    return {"parameters": names, "matrix": np.nan_to_num((matrix + matrix.T) / 2).tolist()}


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit as the views and the refits use it. `FitResult` is its public face.

    Attributes
    ----------
    details
        What the result's JSON holds besides the estimates and the notices.
    data_curves, spectrum_curves
        They return what a figure shows, which is worked out only when it is asked for.
    maximum
        None for the slope method, which has no likelihood.
    change
        The shot at which the checks find a step, or the middle of a drift.
    given
        The keywords of `fit` that are not at their defaults.
    """

    method: str
    model: str
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    p_value: float
    notices: tuple[Notice, ...]
    details: Mapping[str, Any]
    dataset: Dataset
    data_curves: Callable[[], Any]
    spectrum_curves: Callable[[], SpectrumCurves]
    maximum: Maximum | None = None
    change: int | None = None
    given: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates[name]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The parameters, and then what is derived from them."""
        return {**self.parameters, **self.derived}

    @property
    def valid(self) -> bool:
        """Whether no notice forbids quoting the numbers."""
        return all(notice.severity != "error" for notice in self.notices)

    @property
    def particle(self) -> str:
        """What the spectrum is of."""
        return self.dataset.spectrum.acceptance.particle

    @property
    def period(self) -> str:
        """What the numbers of particles are per: "shot" or "second"."""
        per = self.dataset.spectrum.acceptance.per
        return "second" if per == "s" else per

    def tables(self) -> dict[str, Columns]:
        """Return every point and curve of the fit's figure."""
        found = {**self.data_curves().tables(), "spectrum": self.spectrum_curves().table()}
        listed = {
            "photons": ("value", "low", "high"),
            "spectrum": ("value", "low", "high", "high95"),
        }
        for (key, columns), name in zip(listed.items(), ("photons", "bands"), strict=True):
            if bands := self.details.get(key):
                keys = "low_keV", "high_keV", *columns
                found[name] = {k: np.array([band[k] for band in bands], float) for k in keys}
        return found

    @property
    def has_contour(self) -> bool:
        """Whether T1 and T2 were both fitted by their likelihood."""
        return bool(self.maximum and {"T1", "T2"} <= self.maximum.solution.sides.keys())
