"""Finding the pulse that a run's first traces have in common. Places are counted in samples."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bremsfit.arrays import Flags, Floats

# A normal distribution's sigma over its median absolute deviation, 1 / 0.6745.
SIGMAS_A_MAD = 1.4826
# Noise reaches six sigma once in a billion samples, and a run's first traces have some millions.
_SIGNIFICANCE = 6.0
# The gate runs from where the mean pulse passes the first share of its height to the second.
# An exponential tail then has 3 % of its light outside. A height is taken above the third share.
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
    def light(self) -> float:
        """The area of all its pulses."""
        return float(self.holders.sum() * self.shape[self.rise : self.fall].sum())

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

    def is_like(self, other: Floats, noise: float) -> bool:
        """Whether a mean trace is a pulse of about this width and at about this time."""
        own, other = (
            uniform_filter1d(each, max((self.fall - self.rise) // 20, 1))
            for each in (self.shape, other)
        )
        widths = np.sum(other > other.max() / 2) / np.sum(own > own.max() / 2)
        near = abs(int(np.argmax(other)) - self.edge) < self.fall - self.rise
        shaped = own @ other > 0.85 * np.linalg.norm(own) * np.linalg.norm(other)
        placed = near and 0.4 < widths < 3 and other.max() > -2.5 * other.min()
        return bool((shaped or placed) and other.max() > 6 * noise)


def head_of(samples: int) -> int:
    """Return how many first samples are taken to lie before any pulse."""
    return max(samples // 25, 3)


def noise_of(traces: Floats) -> float:
    """Return the noise of one sample, from the steps between samples or from the ADC's own.

    The median size of a step is 0.6745 sqrt(2) sigma, which is sigma / 1.05, and a pulse hardly
    moves it. Rounding to the ADC's levels gives at least a level over sqrt(12), or 3.5.
    """
    steps = abs(np.diff(traces[:50, :20_000], axis=1))
    least = steps[steps > 0].min(initial=np.inf)
    digitised = least / 3.5 if np.mean(steps == least) > 0.002 and steps.size > 20 else 0.0
    digitised = digitised if np.mean(steps == 0) < 0.999 and 8 * digitised < np.ptp(traces) else 0.0
    return float(max(1.05 * np.median(steps), digitised, 1e-9 * np.ptp(traces), 1e-300))


def find_pulse(traces: Floats, sign: int | None) -> MeanPulse | None:
    """Return the mean pulse of traces that start at zero, or None if they have none.

    What the quietest traces share is pick-up, unless it is a pulse itself, as when every shot has
    light. Noise, drift and pick-up of random phase are as often positive as negative, so they
    cancel in the sum of cubes that locates the pulse. Wider filters see it under strong ringing.
    """
    noise, (count, samples) = noise_of(traces), traces.shape
    widths = sorted({min(max(samples // n, 1), 10_000 // n) for n in (200, 40, 12)})
    quietest = np.argsort(np.einsum("ij,ij->i", traces, traces))[: count // 10]
    if len(quietest) < 2:
        return _pulse_in(traces, np.zeros(samples), sign, noise, widths[0])
    common = traces[quietest].mean(axis=0)
    tried = [_pulse_in(traces, common, sign, noise, width) for width in widths]
    tried[1:] = [each for each in tried[1:] if each and each.shape.max() > 5 * noise]
    beside = [each for each in tried if each and not _rings(each.shape, widths[0])]
    most = max((each.light for each in beside), default=0.0)
    found = next((each for each in beside if each.light > most / 3), None)
    own_noise = noise / np.sqrt(len(quietest))
    if abs(common).max() < 6 * own_noise or _rings(common, widths[0]):
        return found
    if not (whole := _pulse_in(traces, np.zeros(samples), sign, noise, widths[0])):
        return found
    if found and not found.is_like(found.sign * common, own_noise):
        inside = slice(found.rise, found.fall)
        largest = np.max(found.sign * (traces[:, inside] - common[inside]).sum(axis=1))
        if largest > 2 * abs(common[whole.rise : whole.fall].sum()):
            return found
    return whole


def _rings(shape: Floats, width: int) -> bool:
    """Whether a shape swings to and fro. A shaped pulse swings back only once."""
    smooth = uniform_filter1d(shape, width)
    return int(np.diff(smooth[abs(smooth) > 0.3 * abs(smooth).max()] > 0).sum()) > 1


def _pulse_in(
    traces: Floats, common: Floats, sign: int | None, noise: float, width: int
) -> MeanPulse | None:
    count, head = len(traces), head_of(traces.shape[1])
    smooth = uniform_filter1d((traces - common).astype(np.float32), width, axis=1)
    peaks = np.maximum(smooth.max(axis=1), -smooth.min(axis=1))
    if not (most := np.sort(peaks)[-1 - count // 200]) > 0:  # A stray spike must not decide.
        most = peaks.max() or 1
    capped = smooth.clip(-most, most) / most
    cubes = np.einsum("ij,ij,ij->j", capped, capped, capped)
    at = int(np.argmax(abs(cubes) if sign is None else sign * cubes))
    sign = sign or (1 if cubes[at] > 0 else -1)
    spread = max(float(smooth[:, :head].std()), noise * np.sqrt(1 / width + 1 / head))
    # Only the larger pulses count, which no shot's own pick-up can pass for.
    heights = sign * smooth[:, at]
    holders = heights > max(_SIGNIFICANCE * spread, 0.2 * np.sort(heights)[-1 - count // 100])
    if not holders.any() or sign * cubes[at] < 0.5 * np.sum(abs(capped[:, at]) ** 3):
        return None
    if (~holders).sum() > count / 10 and common.any():
        common = traces.mean(axis=0, where=~holders[:, None])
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
        width = SIGMAS_A_MAD * float(np.median(centre - amplitudes[amplitudes <= centre]))
        centre = np.median(amplitudes[abs(amplitudes - centre) <= 2 * width + 1e-12 * abs(centre)])
    heap = abs(amplitudes - centre) <= 2.5 * width + 1e-12 * abs(centre)
    narrow = width < 0.1 * (amplitudes.max() - centre) or heap.mean() > 0.9
    return (float(centre), width, heap) if narrow and heap.sum() >= count else None
