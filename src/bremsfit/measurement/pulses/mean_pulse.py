"""Finding the pulse that a run's first traces have in common. Places are counted in samples."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bremsfit.arrays import Flags, Floats

_SIGNIFICANCE = 6.0
# The gate runs from where the mean pulse passes the first share of its height to the second.
_RISEN, _FALLEN, _TOP = 0.02, 0.03, 0.98


@dataclass(frozen=True)
class MeanPulse:
    """The mean of the traces that have a pulse, with the pulse made positive.

    Attributes
    ----------
    holders
        Which traces have one.
    edge
        Where it reaches half its height, between two samples.
    rise, fall
        The first sample of the pulse, and the first after it.
    """

    shape: Floats
    sign: int
    holders: Flags
    edge: float
    rise: int
    fall: int

    @property
    def gate(self) -> tuple[int, int]:
        """The window for the charge, with room for the trigger's jitter."""
        margin = max(2, round(self.edge - self.rise), (self.fall - self.rise) // 40)
        return max(self.rise - margin, min(self.rise, 1)), self.fall

    @property
    def top(self) -> tuple[int, int]:
        """The window for the height."""
        peak = self.rise + int(np.argmax(self.shape[self.rise : self.fall]))
        low = np.flatnonzero(self.shape < _TOP * self.shape[peak])
        return int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=peak + 1))


def head_of(samples: int) -> int:
    """Return how many first samples are taken to lie before any pulse."""
    return max(samples // 25, 3)


def noise_of(traces: Floats) -> float:
    """Return the noise of one sample, from the steps between samples or from the ADC's own."""
    steps = abs(np.diff(traces[:50, :20_000], axis=1))
    least = steps[steps > 0].min(initial=np.inf)
    digitised = least / 3.5 if np.mean(steps == least) > 0.002 and steps.size > 20 else 0.0
    digitised = digitised if np.mean(steps == 0) < 0.999 and 8 * digitised < np.ptp(traces) else 0.0
    return float(max(1.05 * np.median(steps), digitised, 1e-9 * np.ptp(traces), 1e-300))


def find_pulse(traces: Floats, sign: int | None) -> MeanPulse | None:
    """Return the mean pulse of traces that start at zero, or None if they have none.

    Pick-up that is the same in every shot goes with the mean of the quietest traces. Noise, drift
    and pick-up of random phase are as often positive as negative, so they cancel in the sum of
    cubes that locates the pulse.
    """
    noise = noise_of(traces)
    quietest = np.argsort(np.einsum("ij,ij->i", traces, traces))[: len(traces) // 10]
    if len(quietest) > 1:
        common = traces[quietest].mean(axis=0)
        if found := _pulse_in(traces, common, sign, noise):
            return found
    # All traces are alike. If what they share swings both ways, it is pick-up.
    mean = uniform_filter1d(traces.mean(axis=0), max(traces.shape[1] // 200, 1))
    large = mean[abs(mean) > 0.1 * abs(mean).max()]
    ringing = len(quietest) > 1 and abs(large.sum()) < 0.6 * abs(large).sum()
    return None if ringing else _pulse_in(traces, 0 * mean, sign, noise)


def _pulse_in(traces: Floats, common: Floats, sign: int | None, noise: float) -> MeanPulse | None:
    count, samples = traces.shape
    width, head = min(max(samples // 200, 1), 50), head_of(samples)
    smooth = uniform_filter1d((traces - common).astype(np.float32), width, axis=1)
    peaks = np.maximum(smooth.max(axis=1), -smooth.min(axis=1))
    if not (most := np.sort(peaks)[-1 - count // 200]) > 0:  # A stray spike must not decide.
        most = peaks.max() or 1
    capped = smooth.clip(-most, most) / most
    cubes = np.einsum("ij,ij,ij->j", capped, capped, capped)
    at = int(np.argmax(abs(cubes) if sign is None else sign * cubes))
    sign = sign or (1 if cubes[at] > 0 else -1)
    spread = max(float(smooth[:, :head].std()), noise / np.sqrt(min(width, head)))
    holders = sign * smooth[:, at] > _SIGNIFICANCE * spread
    if not holders.any() or sign * cubes[at] < 0.5 * np.sum(abs(capped[:, at]) ** 3):
        return None
    if (rest := ~holders & (abs(smooth[:, at]) < 3 * spread)).sum() > count / 10 and common.any():
        common = traces.mean(axis=0, where=rest[:, None])
    shape = sign * (traces.mean(axis=0, where=holders[:, None]) - common)
    return _measured(shape, sign, holders, at, width, noise / np.sqrt(holders.sum()))


def _measured(
    shape: Floats, sign: int, holders: Flags, at: int, width: int, noise: float
) -> MeanPulse | None:
    near = slice(max(at - width, 0), at + width + 1)
    peak = near.start + int(np.argmax(shape[near]))
    if not (height := shape[peak]) > 0:
        return None
    if height < 30 * noise:
        shape = uniform_filter1d(shape, width)
        height = shape[peak]

    def last_below(share: float) -> int:
        return int(np.flatnonzero(shape[:peak] < share * height).max(initial=-1))

    half = last_below(0.5)
    edge = half + (0.5 * height - shape[half]) / (shape[half + 1] - shape[half]) if half >= 0 else 0
    fall = len(shape)
    for smoothing in (1, None):  # First roughly, to learn how much the tail may be smoothed.
        tail = uniform_filter1d(
            shape[peak:], smoothing or max((fall - peak) // 5, 1), mode="nearest"
        )
        under = np.flatnonzero(tail[1:] < _FALLEN * height)
        fall = peak + 1 + int(under[0]) if len(under) else len(shape)
    return MeanPulse(shape, sign, holders, float(edge), last_below(_RISEN) + 1, fall)


def first_disturbance(traces: Floats, before: int) -> int:
    """Return where the traces stop being quiet ahead of a place, as when the laser arrives."""
    lag = max(before // 25, 1)
    if before < 16:
        return before
    changes = traces[:400, lag:before] - traces[:400, : before - lag]
    activity = uniform_filter1d(np.square(changes).mean(axis=0), lag)
    usual = np.median(activity[: max(len(activity) // 3, 1)])
    loud = np.flatnonzero(
        activity > usual * (2 + 12 / np.sqrt(len(changes))) + 1e-12 * activity.max()
    )
    return before if not len(loud) else min(max(int(loud[0]), head_of(traces.shape[1])), before)


def empty_heap(amplitudes: Floats) -> tuple[float, float, Flags] | None:
    """Return the centre and the width of a narrow heap of the lowest amplitudes, and its shots."""
    if len(amplitudes) < 40:
        return None
    lowest = np.sort(amplitudes)[: 3 * len(amplitudes) // 4]
    count = len(amplitudes) // 10
    start = int(np.argmin(lowest[count:] - lowest[:-count]))
    centre, width = lowest[start + count // 2], 0.0
    for _ in range(8):  # Only noise lies below the centre, so the width is taken there.
        width = 1.4826 * float(np.median(centre - amplitudes[amplitudes <= centre]))
        centre = np.median(amplitudes[abs(amplitudes - centre) <= 2 * width + 1e-12 * abs(centre)])
    heap = abs(amplitudes - centre) <= 2.5 * width + 1e-12 * abs(centre)
    narrow = width < 0.1 * (amplitudes.max() - centre) or heap.mean() > 0.9
    return (float(centre), width, heap) if narrow and heap.sum() >= count else None
