"""One run of a campaign."""

from collections.abc import Mapping, Sequence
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


def differing_meanings(members: Sequence[Member], name: str) -> str | None:
    """Say how a parameter means different things in two runs, if it does.

    The mean energy of a Maxwellian is 1.5 T and that of an exponential is T; a power law's N counts
    only above 100 keV; and a steady source's N is per second.
    """
    first: dict[str, Member] = {}
    for member in members:
        spectrum = member.dataset.spectrum
        for quantity in (q for q in spectrum.quantities() if q.name == name):
            c, unit = quantity.component, f", in {quantity.unit}," * bool(quantity.unit)
            of = "a value" if c is None else f"that of the shape {spectrum.shapes[c].name!r}"
            first.setdefault(of + unit, member)
    if len(first) < 2:
        return None
    (one, a), (other, b), *_ = first.items()
    return f"{name} is {one} in run {a.number}, but {other} in run {b.number}"
