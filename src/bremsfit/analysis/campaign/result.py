"""All that is known of a campaign's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bremsfit.analysis.campaign.description import Runs
from bremsfit.analysis.campaign.fitting import Fitted
from bremsfit.analysis.campaign.scan import Scan, scan_of
from bremsfit.analysis.fit import Fit
from bremsfit.modeling.estimate import Estimate
from bremsfit.notices import Notice


@dataclass(frozen=True)
class CampaignFit:
    """The fit as the views use it. `CampaignResult` is its public face.

    Attributes
    ----------
    notices
        The campaign's own, then those of the runs, each with the runs that it is for.
    """

    runs: Runs
    fits: Sequence[Fit]
    shared: Mapping[str, Estimate]
    agreement: Mapping[str, Any] | None
    scan: Scan | None
    notices: tuple[Notice, ...]

    @classmethod
    def of(cls, runs: Runs, fitted: Fitted) -> Self:
        """Fit the scan, and gather the notices."""
        members, fits = runs.members, fitted.fits
        scan = scan_of(runs.axes, members, fits, fitted.errors) if runs.axes else None
        own = [*runs.notices, *fitted.notices, *(scan.notices if scan else ())]
        where: dict[Notice, list[str]] = {}
        for member, fit in zip(members, fits, strict=True):
            for notice in fit.notices:
                where.setdefault(notice, []).append(
                    member.name if runs.noun == "shot" else str(member.number)
                )
        said = [
            notice.about(
                f"every {runs.noun}"
                if len(numbers) == len(fits)
                else f"{runs.noun} {', '.join(numbers)}"
            )
            for notice, numbers in where.items()
            if notice not in own
        ]
        return cls(runs, fits, fitted.shared, fitted.agreement, scan, (*own, *said))

    @property
    def valid(self) -> bool:
        """Whether no notice, of the campaign or of a run, forbids quoting the numbers."""
        own = all(notice.severity != "error" for notice in self.notices)
        return own and all(fit.valid for fit in self.fits)
