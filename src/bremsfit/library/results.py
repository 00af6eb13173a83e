"""`FitResult` and `CampaignResult`: what a fit returns."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from bremsfit._version import __version__
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Columns
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.library.threads import one_thread
from bremsfit.modeling.estimate import Estimate
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings
from bremsfit.views import campaign_text, curve_files, summary, tables

_RESULT_VERSION = _CAMPAIGN_VERSION = 1
_IN_BOTH = "method", "model", "parameters", "derived", "p_value", "notices", "details"
_RATES = "mu", "counted_fraction", "shots"


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The spectrum that a run, or a stack's shot, gives. `result["T2"]` is an `Estimate`.

    Attributes
    ----------
    method, model
        As the command line names them.
    parameters, derived
        T1, T2, N1, N2, ...; and A/B, the total energy, the slope method's T1' and T2', and for a
        stack the numbers per sr.
    mu, counted_fraction, shots
        The mean number of deposits of any size in a shot; the share of shots above threshold; and
        the shots. For a steady source `mu` is per second, and `details` has "steady". What does not
        apply to the instrument is 0 here, and null in JSON.
    p_value
        The chance of a fit as poor as this one, if the model is true. It is NaN if a stack has no
        channel left over to test the model with.
    warnings, notices
        What may be wrong, as plain texts; and the same texts with a `code`, a `severity` and a
        `remedy`.
    valid
        Whether the fit converged, fits the data and bounds each of its parameters. If not, a
        notice with the severity "error" says why.
    details
        The settings that were used, the model comparison, the free model's "spectrum", a stack's
        "channels", and the slope method's closing check.
    """

    method: str
    model: str
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    mu: float
    counted_fraction: float
    shots: int
    p_value: float
    warnings: tuple[str, ...]
    valid: bool
    details: Mapping[str, Any]
    _fit: Fit
    notices: tuple[Notice, ...] = notices_field()
    _notes: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        sort_warnings(self)

    @classmethod
    def of(cls, fit: Fit, notes: Sequence[str] = ()) -> Self:
        """Make the result of a fit. Only bremsfit itself calls this."""
        mu, counted, shots = (fit.details.get(key, 0) for key in _RATES)
        named = fit.method, fit.model, fit.parameters, fit.derived
        verdict = fit.p_value, fit.notices, fit.valid
        return cls(*named, mu, counted, shots, *verdict, fit.details, fit, _notes=notes)

    def __getitem__(self, name: str) -> Estimate:
        return {**self.parameters, **self.derived}[name]

    @property
    def _shown(self) -> Fit:
        """The fit with this result's own fields, which a program may have replaced."""
        return replace(self._fit, **{name: getattr(self, name) for name in _IN_BOTH})

    @property
    def assumptions(self) -> Mapping[str, Mapping[str, Any]]:
        """What faults that the data cannot show would do; each has a "size" and "shifts".

        If the laboratory departs from the model in that way, by that size, the fit gives each
        parameter (1 + shift) times its true value.
        """
        found: Mapping[str, Mapping[str, Any]] = self.details["assumptions"]
        return found

    @property
    def curves(self) -> dict[str, Columns]:
        """Every point and curve of the figure, as tables with a NumPy array for each column."""
        return self._shown.tables()

    def write_curves(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write each of `curves`, and the covariance, as a CSV file in a folder.

        A file that is no earlier such table is replaced only with `overwrite`.
        """
        curve_files.write_curves(self._shown, folder, force=overwrite)

    def to_dict(self, *, curves: bool = True) -> dict[str, Any]:
        """Return what `bremsfit fit --json` prints; or the same without its long "curves"."""
        return {
            "format": "bremsfit result",
            "version": _RESULT_VERSION,
            "bremsfit": __version__,
            "parameters": {name: asdict(entry) for name, entry in self.parameters.items()},
            "derived": {name: asdict(entry) for name, entry in self.derived.items()},
            "method": self.method,
            "model": self.model,
            "p_value": None if math.isnan(self.p_value) else self.p_value,
            "valid": self.valid,
            **as_json(self.notices),
            **self.details,
            **({"curves": curve_files.as_lists(self.curves)} if curves else {}),
            **{key: getattr(self, key) if key in self.details else None for key in _RATES},
        }

    def write_table(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the results as CSV, LaTeX or JSON: the name ends in .csv, .tex or .json.

        A file that is no earlier table is replaced only with `overwrite`.
        """
        tables.write_table(self._shown, self.to_dict, path, force=overwrite)

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw the data, the fit and the spectrum for one column of a journal; return the figure.

        With `ax` or `panel`, only one panel is drawn: "data", "residuals", "spectrum", "photons"
        or, for the slope method, "closing".
        """
        from bremsfit.files.figures import Place
        from bremsfit.views.fit import draw_fit

        return draw_fit(self._shown, Place(ax, panel))

    @one_thread()
    def plot_contour(self, ax: Any = None) -> Any:
        """Draw the 68 % and 95 % regions of T1 and T2, without the budget; return the figure."""
        from bremsfit.views.fit import draw_contour

        if not self._fit.has_contour:
            raise InputError("the contour needs a forward fit with T1 and T2 both free")
        return draw_contour(self._shown, ax)

    @one_thread()
    def write_report(
        self,
        path: PathLike,
        *,
        inputs: Sequence[PathLike] = (),
        command: str = "",
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained page for the logbook.

        Parameters
        ----------
        inputs, command
            The files whose checksums the page lists, and the command that it quotes.
        overwrite
            Replace a file that is no earlier report.
        """
        from bremsfit.views.report import write_report

        write_report(self._shown, self._notes, path, inputs, command, force=overwrite)

    def __repr__(self) -> str:
        return summary.summary(self._shown)

    def _repr_html_(self) -> str:
        from bremsfit.views.notebook import fit_html

        return fit_html(self._shown)


@dataclass(frozen=True, eq=False, repr=False)
class CampaignResult:
    """The results of several runs, or of a stack's shots. `result["T2"]` is a shared `Estimate`.

    Attributes
    ----------
    shared
        The parameters that all the runs have in common.
    runs, names
        A `FitResult` for each run, and its name, in the order given.
    agreement
        The test of whether the runs agree on what they share, with its "p_value"; or None.
    warnings, notices
        The campaign's own notices, then those of the runs, each with the runs that it is for.
    valid
        Whether every run is valid, and the campaign has no notice of its own.
    """

    shared: Mapping[str, Estimate]
    runs: Sequence[FitResult]
    names: Sequence[str]
    agreement: Mapping[str, Any] | None
    warnings: tuple[str, ...]
    valid: bool
    _fit: CampaignFit
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)

    @classmethod
    def of(cls, fit: CampaignFit) -> Self:
        """Make the result of a campaign's fit. Only bremsfit itself calls this."""
        runs = [*map(FitResult.of, fit.fits, (each.notes for each in fit.runs.members))]
        names = [each.name for each in fit.runs.members]
        return cls(fit.shared, runs, names, fit.agreement, fit.notices, fit.valid, fit)

    def __getitem__(self, name: str) -> Estimate:
        return self.shared[name]

    @property
    def _shown(self) -> CampaignFit:
        """The fit with this result's own fields, which a program may have replaced."""
        own = {name: getattr(self, name) for name in ("shared", "agreement", "notices")}
        return replace(self._fit, fits=[run._shown for run in self.runs], **own)

    @property
    def scan(self) -> dict[str, Any] | None:
        """The scanned "parameter", its "label" and "unit", and a list of "power_laws" by target."""
        if not (scan := self._fit.scan):
            return None
        axes = {key: getattr(scan.axes, key) for key in ("parameter", "label", "unit")}
        return axes | {"power_laws": [asdict(law) for law in scan.laws]}

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit campaign --json` prints."""
        runs = zip(self.runs, self._fit.runs.members, strict=True)
        listed = [
            r.to_dict(curves=False) | {"name": m.name, "labels": dict(m.labels)} for r, m in runs
        ]
        return as_campaign(listed, self.notices, self.valid) | {
            "shared": {name: asdict(entry) for name, entry in self.shared.items()},
            "agreement": self.agreement,
            "scan": self.scan,
            "label_units": dict(self._fit.runs.units),
        }

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a row for each run. Another kind of file is replaced only with `overwrite`."""
        content = tables.campaign_csv(self._shown).encode(errors="replace")
        outputs.write(path, content, outputs.CAMPAIGN_TABLE, force=overwrite)

    def write_table(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a row for each run, in the formats of `FitResult.write_table`."""
        tables.write_table(self._shown, self.to_dict, path, force=overwrite)

    def plot(self, ax: Any = None) -> Any:
        """Draw a parameter over the runs, and each run's spectrum, data and residuals.

        It returns the figure. Given axes get the first panel alone: the parameter, or the spectrum
        if the runs share all their parameters.
        """
        from bremsfit.views.campaign import draw_campaign

        return draw_campaign(self._shown, ax)

    def write_report(
        self,
        path: PathLike,
        *,
        inputs: Sequence[PathLike] = (),
        command: str = "",
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained page, with the arguments of `FitResult.write_report`."""
        from bremsfit.views.report import write_campaign_report

        files = list(dict.fromkeys([*self._fit.runs.inputs, *inputs]))
        write_campaign_report(self._shown, path, files, command, force=overwrite)

    def __repr__(self) -> str:
        return campaign_text.summary(self._shown)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def as_campaign(
    runs: Sequence[Mapping[str, Any]], notices: Sequence[Notice], valid: bool
) -> dict[str, Any]:
    """Return the JSON of runs that share nothing, given each one's own."""
    return {
        "format": "bremsfit campaign result",
        "version": _CAMPAIGN_VERSION,
        "bremsfit": __version__,
        "shared": {},
        "agreement": None,
        "scan": None,
        "label_units": {},
        "valid": valid,
        **as_json(notices),
        "runs": runs,
    }
