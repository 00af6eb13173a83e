"""All that is known of a campaign's fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bremsfit.analysis.campaign.fitting import Fitted
from bremsfit.analysis.campaign.runs import Runs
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
        scan = scan_of(runs.axes, members, fits, fitted.errors()) if runs.axes else None
        own = [*runs.notices, *fitted.notices, *(scan.notices if scan else ())]
        said = _of_shots(runs, fits) if runs.noun == "shot" else _of_runs(fits, own)
        return cls(runs, fits, fitted.shared, fitted.agreement, scan, (*own, *said))

    @property
    def valid(self) -> bool:
        """Whether no notice, of the campaign or of a run, forbids quoting the numbers."""
        own = all(notice.severity != "error" for notice in self.notices)
        return own and all(fit.valid for fit in self.fits)


def _of_runs(fits: Sequence[Fit], own: list[Notice]) -> Iterator[Notice]:
    """Yield each notice once, with the runs that it is for."""
    where: dict[Notice, list[str]] = {}
    for number, fit in enumerate(fits, 1):
        for notice in fit.notices:
            where.setdefault(notice, []).append(str(number))
    for notice, numbers in where.items():
        if notice not in own:
            yield notice.about(
                "every run" if len(numbers) == len(fits) else f"run {', '.join(numbers)}"
            )


def _of_shots(runs: Runs, fits: Sequence[Fit]) -> Iterator[Notice]:
    """Yield one notice for all those with one code and one remedy, since shots may be many."""
    alike: dict[tuple[str, str], dict[str, Notice]] = {}
    for member, fit in zip(runs.members, fits, strict=True):
        for notice in fit.notices:
            alike.setdefault((notice.code, notice.remedy), {}).setdefault(member.name, notice)
    for by_shot in alike.values():
        (first, notice), *others = by_shot.items()
        place = (
            "every shot"
            if len(by_shot) == len(fits)
            else f"shot{'s' * bool(others)} {', '.join(by_shot)}"
        )
        yield notice.about(
            place if len({*by_shot.values()}) == 1 else f"{place} (the figures are of {first})"
        )
