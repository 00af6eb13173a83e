"""What a fit returns."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from bremsfit._version import __version__
from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike
from bremsfit.inference.budget import Budget
from bremsfit.inference.curves import Curves
from bremsfit.inference.estimate import Estimate
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.run import Run

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Workings:
    """What plots and refits need of a fit. Only the forward method has a likelihood and errors."""

    run: Run
    curves: Callable[[], Curves]
    surface: Callable[[], tuple[Floats, Floats, Floats]] | None = None
    fitted: tuple[Likelihood, Floats] | None = None
    errors: Floats | None = None
    covariance: Floats | None = None
    budget: Budget | None = None
    # The components that the data do not need.
    spare: list[int] = field(default_factory=list)
    # The shot at which the check of the data finds a step, or the middle of a drift.
    change: int | None = None
    # The keywords of `fit` that were given.
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The electron spectrum that a run gives. `result["T2"]` is an `Estimate`.

    Attributes
    ----------
    parameters, derived
        T1, T2, N1, N2, ...; and A/B, the total energy, and the slope method's T1' and T2'.
    mu, counted_fraction
        The mean number of deposits of any size in a shot; the share of shots above threshold.
        For a steady source `mu` is per second, there are no shots, and `details` has "steady".
    p_value
        The chance of a fit as poor as this one, if the model is true.
    valid
        Whether the fit came to rest, fits the data and bounds each of its parameters. If not, a
        warning says why.
    details
        The settings that were used, the model comparison, the free model's "spectrum", and
        the slope method's closing check.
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
    _workings: Workings

    def __getitem__(self, name: str) -> Estimate:
        return estimates_of(self)[name]

    @property
    def assumptions(self) -> Mapping[str, Mapping[str, Any]]:
        """What faults that the data cannot show would do; each has a "size" and "shifts".

        If the laboratory departs from the model in that way, by that size, the fit gives each
        parameter (1 + shift) times its true value.
        """
        found: Mapping[str, Mapping[str, Any]] = self.details["assumptions"]
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit fit --json` prints."""
        return {
            "format": "bremsfit result",
            "version": FORMAT_VERSION,
            "bremsfit": __version__,
            "parameters": {name: asdict(entry) for name, entry in self.parameters.items()},
            "derived": {name: asdict(entry) for name, entry in self.derived.items()},
            **{
                key: getattr(self, key)
                for key in (
                    "method",
                    "model",
                    "mu",
                    "counted_fraction",
                    "shots",
                    "p_value",
                    "valid",
                )
            },
            "warnings": list(self.warnings),
            **self.details,
        }

    def plot(self) -> Any:
        """Draw the data, the fit, the residuals and the electron spectrum; return the figure."""
        from bremsfit.views.fit import draw_fit

        return draw_fit(self)

    def plot_contour(self, ax: Any = None) -> Any:
        """Draw the 68 % and 95 % regions of T1 and T2 from counting alone; return the figure."""
        from bremsfit.views.fit import draw_contour

        if self._workings.surface is None:
            raise InputError("the contour needs a forward fit with T1 and T2 both free")
        return draw_contour(self, self._workings.surface(), ax)

    def write_report(
        self,
        path: PathLike,
        *,
        inputs: Sequence[PathLike] = (),
        command: str = "",
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained page for the logbook, with the checksums of `inputs`.

        A file that is no earlier report is replaced only with `overwrite`.
        """
        from bremsfit.views.report import write_report

        write_report(self, path, inputs, command, force=overwrite)

    def __repr__(self) -> str:
        from bremsfit.views.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def estimates_of(result: FitResult) -> dict[str, Estimate]:
    """Return a result's parameters, then what is derived from them."""
    return {**result.parameters, **result.derived}


def with_options(result: FitResult, options: Mapping[str, Any]) -> FitResult:
    """Return a result that knows the keywords that it was fitted with."""
    return replace(result, _workings=replace(result._workings, options=options))


def workings_of(result: FitResult) -> Workings:
    """Return what lies behind a result."""
    return result._workings
