"""A run as one value: its data in bins, its response and its detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError, TooFewCounts, require_positive
from bremsfit.inference.detector import Readout, amplitude_edges
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.measurement.calibration.nonlinearity import LightYield
from bremsfit.measurement.history import History
from bremsfit.response.table import Response

_ASSUMED_THRESHOLD = 50.0
_COUNTS_PER_PARAMETER = 5
ALL_COUNTED = (
    "every shot is counted: if empty shots were left out, give the number fired with --shots; if "
    "they sit on a pedestal, give --offset; if the rate is that high, the fit rests on pile-up "
    "alone"
)


@dataclass(frozen=True)
class Instrument:
    """What the user says of the detector, beyond what the response knows."""

    threshold: float | None = None
    resolution: float | None = None
    resolution_error: float = 0.0
    noise: float = 0.0
    amplitude_range: tuple[float | None, float | None] = (None, None)
    slice_seconds: float | None = None
    light_yield: LightYield | None = None

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold, zero=True)
        require_positive("resolution", self.resolution, zero=True, below=1, example="0.075")
        require_positive("resolution error", self.resolution_error, zero=True, below=1)
        require_positive("noise", self.noise, zero=True, below=1e5)
        for side in self.amplitude_range:
            require_positive("range", None if side == math.inf else side, zero=True)
        low, high = self.amplitude_range
        if high is not None and high <= max(low or 0, self.threshold or 0):
            raise InputError(f"range: it ends at {high:g} keV, before it or the threshold begins")


@dataclass(frozen=True)
class Run:
    """A run made ready for either method.

    Attributes
    ----------
    counts
        With a bin below the readout's edges, and one above.
    tail
        Whether the last bin within the edges only gathers the shots past the user's range.
    laser
        The logarithm of the laser's energy in these shots, over the mean of the whole run.
    """

    data: Amplitudes
    response: Response
    instrument: Instrument
    readout: Readout
    threshold: float
    counts: Floats
    warnings: tuple[str, ...] = ()
    history: History | None = None
    tail: bool = False
    laser: float = 0.0

    @property
    def counted(self) -> float:
        """The shots above the threshold."""
        return float(self.data.histogram(np.array([self.threshold]))[1])

    @property
    def details(self) -> dict[str, Any]:
        """What a result says of the run."""
        readout = self.readout
        details: dict[str, Any] = {
            "source": self.data.source,
            "threshold": self.threshold,
            "resolution": readout.resolution,
            "range": [float(readout.edges[0]), float(readout.edges[-1 - self.tail])],
            "saturated": int(self.data.overflow or 0),
        }
        if not readout.slice_seconds:
            return details
        steady = {
            "live_time": self.data.shots * readout.slice_seconds,
            "counts": self.counted,
            "background": readout.background and readout.background.source,
        }
        return details | {"steady": steady, "shots": None, "counted_fraction": None}

    def past_the_response(self) -> Iterator[str]:
        """Warn of shots that are larger than any deposit in the response."""
        reach = _reach(self.response)
        if beyond := _unexplained(self.data, self.readout.background, 1.2 * reach):
            what = "counts" if self.readout.slice_seconds else "shots"
            yield f"{beyond:.0f} {what} are above {reach:g} keV, where the response ends"

    def rebinned(self, **changes: Any) -> "Run":
        """Return the same data with some fields of the instrument changed."""
        instrument = replace(self.instrument, **changes)
        return prepare(self.data, self.response, instrument, self.readout.background, self.history)

    def require_counts(self, parameters: int) -> None:
        """Refuse a run with too few counts for a model."""
        inside, needed = self.counts[1:-1].sum(), _COUNTS_PER_PARAMETER * parameters
        if inside < needed:
            raise TooFewCounts(
                f"{self.data.source}: {inside:.0f} counts in the fitted range are too few for "
                f"{parameters} parameters, which need {needed}; take more shots or a simpler model"
            )


def _reach(response: Response) -> float:
    return float(response.deposit_edges[1:][response.probability.any(axis=0)][-1])


def binned(data: Amplitudes, readout: Readout) -> Floats:
    """Return the shots in the bins of a readout."""
    counts = data.histogram(readout.edges)
    if readout.lost_above:
        counts[0], counts[-1] = counts[0] + counts[-1], 0
    return counts


def settle_readout(response: Response, instrument: Instrument) -> tuple[float, float, list[str]]:
    """Return the threshold, the resolution, and what is doubtful about them and the response."""
    if not response.probability.any():
        raise InputError("the response has no counts at any node; simulate for longer")
    warnings = []
    threshold = response.threshold if instrument.threshold is None else instrument.threshold
    if threshold is None:
        threshold = _ASSUMED_THRESHOLD
        warnings.append(f"no threshold is known, so {threshold:g} keV is assumed; give --threshold")
    resolution = response.resolution if instrument.resolution is None else instrument.resolution
    if resolution is None:
        resolution = 0.0
        warnings.append("no resolution is known, so none is applied; give --resolution")
    edges = response.deposit_edges
    if edges[0] > max(threshold / 2, 10):
        threshold = max(threshold, edges[0] * 1.1)
        warnings.append(
            f"the response has no deposits under {edges[0]:g} keV, so their pile-up is left out "
            f"and the fit starts at {threshold:.0f} keV"
        )
    coarse = (np.diff(edges) > 0.3 * edges[1:]) & (edges[1:] > 2 * threshold)
    if response.probability[:, coarse].sum() > 0.2 * response.probability.sum():
        warnings.append(
            "the response's deposit bins are too wide to fit through; import finer ones"
        )
    if response.particle != "electron":
        warnings.append(f"the response is for {response.particle}s, so this is their spectrum")
    warnings += response.notices(max(threshold, instrument.amplitude_range[0] or 0))
    # Empty shots must stay out of the first bin even if the threshold is zero.
    return max(threshold, 5.0), resolution, warnings


def prepare(
    data: Amplitudes,
    response: Response,
    instrument: Instrument,
    background: Amplitudes | None,
    history: History | None = None,
) -> Run:
    """Choose the bins, and refuse data that cannot belong to the response."""
    threshold, resolution, warnings = settle_readout(response, instrument)
    threshold = float(data.snap(np.array([threshold]))[0])
    counted = data.histogram(np.array([threshold]))[1]
    _require_signal(data, threshold, counted)
    reach = _reach(response)
    beyond = _unexplained(data, background, 1.2 * reach)
    if beyond > 0.3 * counted:
        raise (InputError if counted > 20 else TooFewCounts)(
            f"{data.source}: {100 * beyond / counted:.0f} % of the counts are above {reach:g} keV, "
            "where the response ends; check the gain and the unit, or add higher nodes"
        )
    low, high = instrument.amplitude_range
    edges, lost_above, tail = _edges(data, max(threshold, low or 0), high or math.inf, 2 * reach)
    readout = Readout(
        edges,
        resolution,
        instrument.noise,
        lost_above,
        background,
        instrument.slice_seconds,
        instrument.light_yield,
    )
    warnings = [*_run_warnings(data, threshold, counted), *warnings]
    said = dict.fromkeys([*data.warnings, *(background.warnings if background else ()), *warnings])
    counts = binned(data, readout)
    return Run(data, response, instrument, readout, threshold, counts, tuple(said), history, tail)


def _require_signal(data: Amplitudes, threshold: float, counted: float) -> None:
    """Name negative pulses, and a gain in the wrong unit."""
    below = data.counts[data.energies < -threshold].sum()
    counted *= data.limit > threshold  # With the wrong sign, the pedestal looks saturated.
    if below > max(10 * counted, 20):
        raise InputError(
            f"{data.source}: the pulses are negative: {below:.0f} shots lie below -{threshold:.4g} "
            f"keV, and {counted:.0f} above the threshold; change the sign of --gain, and give "
            "the --offset that puts an empty shot at 0 keV"
        )
    if counted:
        return
    span = np.ptp(data.energies) if len(data.energies) else 0.0
    hint = "check the calibration, the column and the unit"
    if data.shots >= 100 and 0 < span < threshold / 2:
        hint = (
            f"all lie within {span:.3g} keV, as when the gain or the file is in MeV; --gain is in "
            "keV per channel, or has its unit, like 0.0025MeV"
        )
    raise TooFewCounts(
        f"{data.source}: no shot is above the threshold of {threshold:.4g} keV; {hint}"
    )


def _edges(data: Amplitudes, low: float, high: float, most: float) -> tuple[Floats, bool, bool]:
    """Return the bins, whether the shots above them went unrecorded, and whether one is a tail."""
    largest = data.energies[-1] if len(data.energies) else 0.0
    roomy = min(max(1.3 * largest, 4 * low), most)
    high = min(data.limit, high, most if data.overflow else roomy)
    edges = data.snap(amplitude_edges(low, high)) if high > low else np.zeros(0)
    edges = edges[edges <= data.limit + 1e-9]
    if len(edges) < 4:
        raise TooFewCounts(
            f"{data.source}: too little lies between {low:.4g} and {high:.4g} keV to fit; "
            "check the calibration, the threshold and the range"
        )
    lost = data.overflow is None and data.limit < roomy
    # What a histogram holds between the range and its own end is known, and is not lost.
    tail = bool(lost and edges[-1] < data.limit - 1e-9)
    return np.r_[edges, [data.limit] * tail], lost, tail


def _unexplained(data: Amplitudes, background: Amplitudes | None, energy: float) -> float:
    """Return the shots above an energy, less the background's; none if it could explain them."""

    def above(each: Amplitudes) -> float:
        saturated = (each.overflow or 0) if each.limit > energy else 0
        return float(each.counts[each.energies > energy].sum() + saturated)

    if background is None:
        return above(data)
    scale = data.shots / background.shots
    excess = above(data) - scale * above(background)
    return excess if excess > 3 * math.sqrt(scale * (1 + scale) * above(background)) else 0.0


def _run_warnings(data: Amplitudes, threshold: float, counted: float) -> Iterator[str]:
    if counted == data.shots:
        yield ALL_COUNTED
    if strays := data.counts[data.energies < -max(2 * threshold, 100)].sum():
        yield f"{strays:.0f} shots lie far below zero and count as empty; check their sign"
    if counted < 100:
        yield f"only {counted:.0f} shots are counted, too few for the intervals to be exact"
