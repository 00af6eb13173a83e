"""A steady source: counts over a live time, cut into slices that stand in for shots."""

from dataclasses import dataclass

from bremsfit.errors import InputError, require_positive
from bremsfit.measurement.data import Histogram, Measurement
from bremsfit.measurement.shot_counts import ShotCounts

# So few slices hold a count that their multinomial is Poisson's distribution.
_SLICES_A_COUNT = 300


@dataclass(frozen=True)
class Slices:
    """How many slices a run and its background have, and the seconds of one."""

    run: int
    background: int | None
    seconds: float


def _live_time(data: Measurement | ShotCounts, given: float | None, flag: str) -> float:
    require_positive(flag, given)
    if known := given or (data.live_time if isinstance(data, Histogram) else None):
        return known
    raise InputError(f"{data.source}: it holds no live time; give the seconds with {flag}")


def _counts(data: Measurement | ShotCounts) -> float:
    return float(data.counts.sum()) if isinstance(data, Histogram) else len(data)


def slices(
    data: Measurement | ShotCounts,
    live_time: float | None,
    background: Measurement | None,
    background_live_time: float | None,
) -> Slices:
    """Cut a run and its background into slices of one length."""
    seconds = _live_time(data, live_time, "--live-time")
    counts = max(_counts(data), 1)
    if background is None:
        if background_live_time is not None:
            raise InputError("--background-live-time goes with --background")
        return Slices(count := round(_SLICES_A_COUNT * counts), None, seconds / count)
    longer = _live_time(background, background_live_time, "--background-live-time") / seconds
    count = round(_SLICES_A_COUNT * max(counts, max(_counts(background), 1) / longer))
    return Slices(count, round(count * longer), seconds / count)
