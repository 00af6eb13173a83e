"""The runs that are fitted together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.campaign.scan import Axes
from bremsfit.notices import Notice


@dataclass(frozen=True)
class Runs:
    """The runs of a campaign, read and checked.

    Attributes
    ----------
    shared, by_shot
        The parameters that all the runs have in common; or, `by_shot`, the stacks of each shot.
    units, axes
        The unit of each label, and the scan if there is one.
    text, inputs
        The campaign's file as it was written, and all the files that are read.
    noun, notices
        What a member is called, "run" or "shot"; and what there is to say of the list itself.
    """

    members: Sequence[Member]
    shared: tuple[str, ...] = ()
    units: Mapping[str, str | None] = field(default_factory=dict)
    axes: Axes | None = None
    text: str = ""
    inputs: Sequence[Path] = ()
    noun: str = "run"
    notices: Sequence[Notice] = ()
    by_shot: bool = False
