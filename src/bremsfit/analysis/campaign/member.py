"""One run of a campaign."""

from collections.abc import Mapping
from dataclasses import dataclass

from bremsfit.analysis.campaign.labels import Label
from bremsfit.datasets.dataset import Dataset
from bremsfit.options.fitting import FitOptions


@dataclass(frozen=True)
class Member:
    """A run that is ready to be fitted, with its place in the list and what was read of it."""

    number: int
    name: str
    labels: Mapping[str, Label]
    options: FitOptions
    dataset: Dataset
    notes: tuple[str, ...]
