"""The paper's first step by itself: the slopes T' of the amplitudes, which need no response."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from bremsfit.datasets.counter.poisson import deviance
from bremsfit.datasets.counter.recording import shots_in_keV
from bremsfit.datasets.counter.run import bin_edges
from bremsfit.datasets.dataset import POOR_FIT
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.files.text_tables import aligned
from bremsfit.measurement.data import Measurement, as_measurement
from bremsfit.modeling.estimate import Estimate, texts
from bremsfit.notices import Notice, as_json
from bremsfit.options.fitting import SCALE_OPTIONS, FitOptions
from bremsfit.paper.exponentials import Exponentials, slopes_of

_COUNTS_PER_SLOPE = 10


@dataclass(frozen=True, repr=False)
class MeasuredSlopes:
    """The fit of F_BEP: one or two exponentials, with the pile-up of two particles.

    Attributes
    ----------
    slopes
        T1' and T2', with their counting errors. They are not the electrons' temperatures.
    windows
        For each slope, the keV in which its exponential gives most of the counts. Give that range
        to `slope_curve` to find the temperature.
    mu
        The mean number of particles above the threshold in a shot.
    p_value
        The chance of so poor a fit, from the chi-squared distribution.
    """

    slopes: Mapping[str, Estimate]
    windows: tuple[tuple[float, float], ...]
    mu: float
    p_value: float
    notices: tuple[Notice, ...]

    def __getitem__(self, name: str) -> Estimate:
        return self.slopes[name]

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit slopes --json` prints."""
        slopes = {name: asdict(entry) for name, entry in self.slopes.items()}
        fitted = {"windows": self.windows, "mu": self.mu, "p_value": self.p_value}
        return {"slopes": slopes, **fitted, **as_json(self.notices)}

    def __repr__(self) -> str:
        rows = [
            [name, *texts(entry), "{:.5g} to {:.5g}".format(*window)]
            for (name, entry), window in zip(self.slopes.items(), self.windows, strict=True)
        ]
        table = aligned([["", "keV", "68 % interval", "window, keV"], *rows], "<><<")
        warnings = "\n".join(f"WARNING: {notice}" for notice in self.notices)
        heading = f"slopes of the amplitudes: mu = {self.mu:.3g}, p = {self.p_value:.2g}"
        return "\n\n".join(filter(None, (heading, table, warnings)))


def fit_exponentials(
    data: Measurement | ArrayLike,
    window: tuple[float, float],
    *,
    threshold: float,
    components: int = 2,
    **scale: Any,
) -> MeasuredSlopes:
    """Fit F_BEP to a run's amplitudes, as `fit(..., method="slope-paper")` does first.

    Parameters
    ----------
    data
        What `read` returned, or one amplitude per shot.
    window
        The amplitudes in keV that are fitted.
    threshold
        Shots under this many keV are empty. Their share gives the counting rate.
    components
        The number of exponentials: 1 or 2.
    **scale
        `calibration`, `gain`, `offset`, `shots` and `saturation`, as for `fit`.
    """
    if unknown := sorted(scale.keys() - SCALE_OPTIONS.keys()):
        raise TypeError(f"fit_exponentials() got an unexpected keyword argument {unknown[0]!r}")
    options = FitOptions.of({**scale, "amplitude_range": window, "threshold": threshold})
    (low, high), run = options.amplitude_range, shots_in_keV(as_measurement(data), options)
    if components not in (1, 2) or not (low and high and options.threshold):
        raise InputError(
            "give one or two components, a threshold above zero, and both ends of the range, "
            "like 500,4000"
        )
    threshold = float(run.snap(np.array([options.threshold]))[0])
    if not (empty := run.histogram(np.array([threshold]))[0]):
        raise InputError(f"{run.source}: no shot is empty; give the number fired with --shots")
    edges, _, tail = bin_edges(run, max(low, threshold), high, math.inf)
    edges = edges[:-1] if tail else edges
    if (counts := run.histogram(edges)[1:-1]).sum() < _COUNTS_PER_SLOPE * components:
        raise TooFewCounts(f"{run.source}: too few shots lie in the range; widen it")
    model = Exponentials(edges, -math.log(empty / run.total), components)
    x = model.fit(counts)
    p_value = float(chdtrc(max(len(counts) - len(x), 1), deviance(counts, model.expected(x))))
    finding = f"POOR FIT (p = {p_value:.2g}): the exponentials do not describe this range"
    poor = [Notice("poor-fit", finding, "choose a range in which the counts fall", "error")]
    windows = tuple((float(edges[w.start]), float(edges[w.stop])) for w in model.windows(x))
    notices = (*run.warnings, *poor * (p_value < POOR_FIT), *model.limits())
    return MeasuredSlopes(slopes_of(model, x), windows, model.mu, p_value, notices)
