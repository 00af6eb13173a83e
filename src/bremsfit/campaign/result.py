"""What the fit of a campaign returns."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from bremsfit._version import __version__
from bremsfit.campaign.fitting import Fitted
from bremsfit.campaign.labels import Label
from bremsfit.campaign.member import Member
from bremsfit.campaign.scan import Scan
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.result import FitResult

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """What the table, the figure and the report need besides the results."""

    names: Sequence[str]
    labels: Sequence[Mapping[str, Label]]
    notes: Sequence[Sequence[str]]
    units: Mapping[str, str | None]
    scan: Scan | None
    own_warnings: Sequence[str]
    text: str
    inputs: Sequence[Path]


@dataclass(frozen=True, eq=False, repr=False)
class CampaignResult:
    """The runs' results, and what they share. `result["T2"]` is a shared `Estimate`.

    Attributes
    ----------
    shared, runs
        The shared parameters, and a `FitResult` for each run, in the order given.
    agreement
        The test of whether the runs agree on what they share, with its "p_value"; or None.
    warnings
        The campaign's own, then those of the runs, each with the runs that it is for.
    valid
        Whether every run is valid, and the campaign has no warning of its own.
    """

    shared: Mapping[str, Estimate]
    runs: Sequence[FitResult]
    agreement: Mapping[str, Any] | None
    warnings: tuple[str, ...]
    valid: bool
    _record: Record

    @classmethod
    def of(
        cls,
        members: Sequence[Member],
        units: Mapping[str, str | None],
        fitted: Fitted,
        scan: Scan | None,
        source: tuple[str, Sequence[Path]],
    ) -> Self:
        """Gather a fit; `source` is the campaign's text, and its files."""
        own = [*fitted.warnings, *(scan.warnings if scan else ())]
        runs: dict[str, list[str]] = {}
        for member, result in zip(members, fitted.results, strict=True):
            for warning in result.warnings:
                runs.setdefault(warning, []).append(str(member.number))
        said = [
            f"{'every run' if len(numbers) == len(members) else 'run ' + ', '.join(numbers)}: "
            f"{text}"
            for text, numbers in runs.items()
            if text not in own
        ]
        names, labels, notes = zip(*((m.name, m.labels, m.notes) for m in members), strict=True)
        record = Record(names, labels, notes, units, scan, own, *source)
        valid = not own and all(result.valid for result in fitted.results)
        return cls(fitted.shared, fitted.results, fitted.agreement, (*own, *said), valid, record)

    def __getitem__(self, name: str) -> Estimate:
        return self.shared[name]

    @property
    def scan(self) -> dict[str, Any] | None:
        """The scanned "parameter", its "label" and "unit", and the "power_laws", one a target."""
        if not (scan := self._record.scan):
            return None
        axes = {key: getattr(scan.axes, key) for key in ("parameter", "label", "unit")}
        return axes | {"power_laws": [asdict(law) for law in scan.laws]}

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit campaign --json` prints."""
        record = self._record
        runs = zip(self.runs, record.names, record.labels, strict=True)
        return {
            "format": "bremsfit campaign result",
            "version": FORMAT_VERSION,
            "bremsfit": __version__,
            "shared": {name: asdict(entry) for name, entry in self.shared.items()},
            "agreement": self.agreement,
            "scan": self.scan,
            "label_units": dict(record.units),
            "valid": self.valid,
            "warnings": list(self.warnings),
            "runs": [r.to_dict() | {"name": name, "labels": dict(own)} for r, name, own in runs],
        }

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a row for each run. Another kind of file is replaced only with `overwrite`."""
        from bremsfit.views.campaign_text import as_csv

        outputs.write(
            path, as_csv(self).encode(errors="replace"), outputs.CAMPAIGN_TABLE, force=overwrite
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the scan, or else a parameter over the runs; return the figure."""
        from bremsfit.views.campaign import draw_campaign

        return draw_campaign(self, ax)

    def write_report(self, path: PathLike, *, command: str = "", overwrite: bool = False) -> None:
        """Write one self-contained page. Another file is replaced only with `overwrite`."""
        from bremsfit.views.campaign_report import write_report

        write_report(self, path, command, force=overwrite)

    def __repr__(self) -> str:
        from bremsfit.views.campaign_text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def record_of(result: CampaignResult) -> Record:
    """Return what lies behind a campaign's result."""
    return result._record
