"""A run as one value: its data in bins, its response and its detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.datasets.counter.detector import Readout, amplitude_edges
from bremsfit.datasets.counter.neighbours import Neighbours
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.measurement.amplitudes import Amplitudes
from bremsfit.measurement.history import History
from bremsfit.notices import Notice
from bremsfit.options.fitting import FitOptions
from bremsfit.response.commands import to_simulate
from bremsfit.response.crystal import crystal_of
from bremsfit.response.notices import crystal_notices
from bremsfit.response.table import Response

_ASSUMED_THRESHOLD = 50.0
_COUNTS_PER_PARAMETER = 5


@dataclass(frozen=True)
class Run:
    """A run made ready for either method.

    Attributes
    ----------
    options
        The user's, with what the calibration and the setup add to them.
    counts
        With a bin below the readout's edges, and one above.
    tail
        Whether the last bin within the edges only gathers the shots past the user's range.
    """

    data: Amplitudes
    response: Response
    options: FitOptions
    readout: Readout
    threshold: float
    counts: Floats
    notices: tuple[Notice, ...] = ()
    history: History | None = None
    tail: bool = False

    @property
    def counted(self) -> float:
        """The shots above the threshold."""
        return float(self.data.histogram(np.array([self.threshold]))[1])

    @property
    def lists_every_shot(self) -> bool:
        """Whether the history is of shots, the empty ones among them."""
        listed = self.history and self.history.shots
        return self.data.live_time is None and listed == self.data.total

    @property
    def has_scintillator(self) -> bool:
        """Whether the crystal gives light. One of an unknown material is taken to do so."""
        crystal = crystal_of(self.response)
        return not (crystal and crystal.is_semiconductor)

    @property
    def in_order(self) -> bool:
        """Whether the history has each shot right after the one that was fired before it."""
        return self.lists_every_shot and not self.data.selected

    @property
    def empty_shots(self) -> tuple[Floats, Floats] | None:
        """The amplitudes below the threshold and their shots, if the run records them."""
        data = self.data
        below = (data.energies < self.threshold) & (data.energies > -max(2 * self.threshold, 100))
        if data.counts[below].sum() < max(0.8 * (data.total - self.counted), 30):
            return None
        return data.energies[below], data.counts[below]

    @property
    def keeps_small_shots(self) -> bool:
        """Whether amplitudes well under the threshold were stored as they are, and not as zero."""
        if not (recorded := self.empty_shots):
            return False
        energies, counts = recorded
        small = counts[energies < self.threshold / 2]
        return bool(small.sum() - small.max(initial=0) > 10)

    def neighbours(self) -> Neighbours | None:
        """Return how each shot depends on those before it, if the run can show that."""
        if not (self.history and self.in_order):
            return None
        found = Neighbours(self.history, self.threshold, small_kept=self.keeps_small_shots)
        return found if found.enough else None

    @property
    def details(self) -> dict[str, Any]:
        """What a result says of the run."""
        readout, glow = self.readout, self.readout.afterglow
        return {
            **({"afterglow": {"share": glow.share, "decay": glow.decay}} if glow else {}),
            "source": self.data.source,
            "threshold": self.threshold,
            "resolution": readout.resolution,
            "range": [float(readout.edges[0]), float(readout.edges[-1 - self.tail])],
            "saturated": int(self.data.overflow or 0),
        }

    def past_the_response(self, what: str) -> Iterator[Notice]:
        """Warn of shots, or whatever is counted, larger than any deposit in the response."""
        reach = _reach(self.response)
        if beyond := _unexplained(self.data, self.readout.background, 1.2 * reach):
            yield Notice(
                "past-the-response",
                f"{beyond:.0f} {what} are above {reach:g} keV, where the response ends",
                "check the gain and the unit, or add higher nodes",
                inline=False,
            )

    def rebinned(self, **changes: Any) -> "Run":
        """Return the same data with some options changed."""
        options = replace(self.options, **changes)
        return prepare(self.data, self.response, options, self.readout.background, self.history)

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


def settle_readout(response: Response, options: FitOptions) -> tuple[float, float, list[Notice]]:
    """Return the threshold, the resolution, and the notices on them and on the response."""
    if not response.probability.any():
        raise InputError(
            "the response has no counts at any node; simulate for longer, with "
            + to_simulate(response)
        )
    notices = []
    threshold = response.threshold if options.threshold is None else options.threshold
    if threshold is None:
        threshold = _ASSUMED_THRESHOLD
        finding = f"no threshold is known, so {threshold:g} keV is assumed"
        notices.append(Notice("no-threshold", finding, "give --threshold"))
    resolution = response.resolution if options.resolution is None else options.resolution
    if resolution is None:
        resolution, finding = 0.0, "no resolution is known, so none is applied"
        notices.append(Notice("no-resolution", finding, "give --resolution"))
    edges = response.deposit_edges
    if edges[0] > max(threshold / 2, 10):
        threshold = max(threshold, edges[0] * 1.1)
        finding = (
            f"the response has no deposits under {edges[0]:g} keV, so their pile-up is left out "
            f"and the fit starts at {threshold:.0f} keV"
        )
        remedy = "import a table whose bins start at 0 keV"
        notices.append(Notice("no-small-deposits", finding, remedy, inline=False))
    coarse = (np.diff(edges) > 0.3 * edges[1:]) & (edges[1:] > 2 * threshold)
    if response.probability[:, coarse].sum() > 0.2 * response.probability.sum():
        finding = "the response's deposit bins are too wide for an accurate fit"
        notices.append(Notice("wide-deposit-bins", finding, "import a table with narrower bins"))
    if response.particle != "electron":
        finding = f"the response is for {response.particle}s, so this is their spectrum"
        remedy = "simulate a source of electrons with its target, if you want their spectrum"
        notices.append(Notice("not-electrons", finding, remedy, inline=False))
    notices += crystal_notices(response, max(threshold, options.amplitude_range[0] or 0))
    # Empty shots must stay out of the first bin even if the threshold is zero.
    return max(threshold, 5.0), resolution, notices


def prepare(
    data: Amplitudes,
    response: Response,
    options: FitOptions,
    background: Amplitudes | None,
    history: History | None = None,
) -> Run:
    """Choose the bins, and refuse data that cannot belong to the response."""
    threshold, resolution, notices = settle_readout(response, options)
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
    low, high = options.amplitude_range
    edges, lost_above, tail = bin_edges(data, max(threshold, low or 0), high or math.inf, 2 * reach)
    noise = options.noise or 0.0
    readout = Readout(edges, resolution, noise, lost_above, background, options.light_yield)
    read = [*data.warnings, *(background.warnings if background else ())]
    said = tuple(dict.fromkeys([*read, *_of_the_counts(data, threshold, counted), *notices]))
    counts = binned(data, readout)
    run = Run(data, response, options, readout, threshold, counts, said, history, tail)
    return replace(run, readout=replace(readout, afterglow=_afterglow(run)))


def _afterglow(run: Run) -> Afterglow | None:
    """Return the afterglow that the user gave, or measure it from the order of the shots."""
    if (given := run.options.afterglow) != "fit":
        return Afterglow(run.data, *given) if given and given[0] else None
    if not run.in_order:
        raise InputError(
            f"{run.data.source}: --afterglow fit needs a row for every shot, in the order of "
            "firing and with no --laser-range; measure the share on such a run, and give it as a "
            "number"
        )
    if not (neighbours := run.neighbours()):
        raise TooFewCounts(
            f"{run.data.source}: too few shots are counted to measure the afterglow; take more "
            "shots, or give --afterglow as a number"
        )
    return neighbours.measured(run.data)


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
    if data.total >= 100 and 0 < span < threshold / 2:
        hint = (
            f"all lie within {span:.3g} keV, as when the gain or the file is in MeV; --gain is in "
            "keV per channel, or has its unit, like 0.0025MeV"
        )
    raise TooFewCounts(
        f"{data.source}: no shot is above the threshold of {threshold:.4g} keV; {hint}"
    )


def bin_edges(data: Amplitudes, low: float, high: float, most: float) -> tuple[Floats, bool, bool]:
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
    scale = data.exposure / background.exposure
    excess = above(data) - scale * above(background)
    return excess if excess > 3 * math.sqrt(scale * (1 + scale) * above(background)) else 0.0


def _of_the_counts(data: Amplitudes, threshold: float, counted: float) -> Iterator[Notice]:
    if strays := data.counts[data.energies < -max(2 * threshold, 100)].sum():
        finding = f"{strays:.0f} shots lie far below zero and count as empty"
        yield Notice("negative-shots", finding, "check their sign")
    if counted < 100:
        finding = f"only {counted:.0f} shots are counted, too few for the intervals to be exact"
        yield Notice("few-counts", finding, "take more shots", inline=False)
