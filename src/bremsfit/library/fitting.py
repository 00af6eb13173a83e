"""`fit` and `Campaign`: they make datasets of the user's data, and hand them to a method."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, overload

from numpy.typing import ArrayLike

from bremsfit.analysis.bands.free_method import fit_free
from bremsfit.analysis.campaign.description import gather_runs, read_runs
from bremsfit.analysis.campaign.fitting import apart, by_shot, together
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.analysis.campaign.runs import Runs
from bremsfit.analysis.fit import Fit
from bremsfit.analysis.forward_method import fit_forward
from bremsfit.analysis.request import Request
from bremsfit.analysis.shots import runs_of
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.datasets.dataset import Dataset
from bremsfit.files.inputs import PathLike
from bremsfit.library.results import CampaignResult, FitResult
from bremsfit.library.threads import one_thread
from bremsfit.measurement.data import Measurement, as_measurement
from bremsfit.measurement.reading import counted
from bremsfit.measurement.signals import Signals
from bremsfit.options.fitting import FIT_OPTIONS, FitOptions
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse


@overload
def fit(data: Signals, response: AnyResponse, **options: Any) -> FitResult | CampaignResult: ...
@overload
def fit(data: Measurement | ArrayLike, response: AnyResponse, **options: Any) -> FitResult: ...
@one_thread()
def fit(
    data: Signals | Measurement | ArrayLike, response: AnyResponse, **options: Any
) -> FitResult | CampaignResult:
    """Fit the source's spectrum to a run, or to each shot of a stack. Energies are in keV.

    It returns a `FitResult`. For several shots of a stack it returns a
    `CampaignResult`, whose `runs` has one for each. Each option is also a flag of `bremsfit fit`,
    and takes what the flag does.

    Parameters
    ----------
    data
        What `read` returned, or one amplitude per shot.
    response
        The setup's response.
    """
    request = Request.of(response, options)
    measured = data if isinstance(data, Signals) else as_measurement(data)
    if not isinstance(response, StackResponse):
        measured = counted(measured)
    elif isinstance(measured, Signals) and len(request.options.shot or measured.names) > 1:
        shots = runs_of(measured, response, request)
        members = [replace(member, notes=measured.notes) for member in shots.members]
        return CampaignResult.of(fit_runs(replace(shots, members=members)))
    return FitResult.of(fit_dataset(request.dataset(measured), request.options), measured.notes)


def _document(function: Any) -> None:
    """Give `fit` the options' names in its signature, and their help in its docstring."""
    signature, defaults = inspect.signature(function), FitOptions()
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=getattr(defaults, name))
        for name in FIT_OPTIONS
    ]
    positional = [*signature.parameters.values()][:-1]
    function.__signature__ = signature.replace(parameters=[*positional, *keywords])
    entries = (
        name + "\n" + textwrap.indent(textwrap.fill(f"{own.help} {own.doc}", 92), "    ")
        for name, own in FIT_OPTIONS.items()
    )
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", *entries])


_document(fit)


def fit_dataset(dataset: Dataset, options: FitOptions) -> Fit:
    """Fit one dataset by the method that the options name."""
    if options.free:
        found = fit_free(dataset, options.bands, compare=options.compare, seed=options.seed)
    elif options.method == "forward":
        found = fit_forward(dataset, compare=options.compare, seed=options.seed)
    else:
        from bremsfit.paper.slope_method import fit_slope  # SciPy's optimisers are slow to load.

        assert isinstance(dataset, PileUp)
        found = fit_slope(dataset, jointly=options.method == "slope", seed=options.seed)
    return replace(found, given=options.given)


def fit_runs(runs: Runs, done: Callable[[], None] = lambda: None) -> CampaignFit:
    """Fit a list of datasets, and call `done` after each."""
    if runs.shared:
        method = by_shot if runs.by_shot else together
        return CampaignFit.of(runs, method(runs.members, runs.shared, done))
    fits = []
    for member in runs.members:
        fits.append(fit_dataset(member.dataset, member.options))
        done()
    return CampaignFit.of(runs, apart(fits))


class Campaign:
    """Runs to be fitted in one likelihood. Making one reads and checks them all.

    Parameters
    ----------
    runs
        For each run, a mapping with its `data`, its `response`, any option of `fit`, a `name`, and
        labels: `intensity`, `wavelength`, `pulse_length`, `target`, and others in `labels`. The
        data, the response and the calibration are files, or the objects themselves. A stack's
        signals give a run for each of their shots.
    shared
        The parameters that all the runs have in common, such as "T2", or "half_angle".
    shared_by_shot
        In place of `shared`: those that several stacks have in common within each shot.
    scan, against
        The parameter and the label of the power law. By default they are the hottest temperature,
        and the intensity or else the first label that varies.
    **defaults
        Options and labels for each run that does not give its own.
    """

    @one_thread()
    def __init__(
        self,
        runs: Sequence[Mapping[str, Any]],
        *,
        shared: Sequence[str] = (),
        shared_by_shot: Sequence[str] = (),
        scan: str | None = None,
        against: str | None = None,
        **defaults: Any,
    ) -> None:
        outline = {"run": runs, "shared": shared, "scan": scan, "against": against}
        outline["shared_by_shot"] = shared_by_shot
        self._runs = gather_runs(defaults | outline)

    @classmethod
    @one_thread()
    def read(cls, path: PathLike) -> Self:
        """Read a campaign's TOML file. The paths in it are relative to it."""
        self = cls.__new__(cls)
        self._runs = read_runs(path)
        return self

    @property
    def inputs(self) -> list[Path]:
        """The files that it reads."""
        return list(self._runs.inputs)

    def __len__(self) -> int:
        return len(self._runs.members)

    def __repr__(self) -> str:
        return f"<Campaign: {len(self)} runs, sharing {', '.join(self._runs.shared) or 'nothing'}>"

    @one_thread()
    def fit(self, *, progress: Callable[[], None] | None = None) -> CampaignResult:
        """Fit all the runs. `progress` is called as each is done."""
        return CampaignResult.of(fit_runs(self._runs, progress or (lambda: None)))
