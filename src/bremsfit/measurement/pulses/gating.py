"""Choosing a run's gate from its first traces and the user's flags, and applying it."""

from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.pulses.gate import Examples, Gate, Window
from bremsfit.measurement.pulses.mean_pulse import (
    MeanPulse,
    empty_heap,
    find_pulse,
    first_disturbance,
    head_of,
    noise_of,
)
from bremsfit.measurement.pulses.traces import Traces, Unusable
from bremsfit.notices import Notice

Span = tuple[int, int]
_SIGNS = {"positive": 1, "negative": -1}


@dataclass(frozen=True)
class Windows:
    """A gate in samples: amplitude = sign x size x (mean in the gate - baseline) - pedestal.

    The baseline is the mean in its window, plus `tilt` times the rise between that window's halves.

    Examples
    --------
    >>> Windows((2, 4), (0, 2), -1, 2.0)(np.array([[5.0, 5, 2, 4, 5]]))
    array([4.])
    """

    gate: Span
    baseline: Span
    sign: int
    size: float = 1.0
    pedestal: float = 0.0
    tilt: float = 0.0

    def rises(self, traces: Floats) -> Floats:
        """Return how much higher each baseline's second half lies than its first."""
        first, second = np.array_split(traces[:, slice(*self.baseline)], 2, axis=1)
        return np.asarray(second.mean(axis=1) - first.mean(axis=1))

    def zeros(self, traces: Floats) -> Floats:
        """Return each trace's baseline."""
        return np.asarray(traces[:, slice(*self.baseline)].mean(axis=1))

    def __call__(self, traces: Floats) -> Floats:
        """Return each trace's amplitude."""
        mean = traces[:, slice(*self.gate)].mean(axis=1) - self.zeros(traces)
        mean -= self.tilt * self.rises(traces) if self.tilt else 0
        return np.asarray(self.sign * self.size * mean - self.pedestal)


@dataclass(frozen=True)
class Gating:
    """What was learnt from a run's first traces."""

    windows: Windows
    gate: Gate
    pulse: MeanPulse | None
    warnings: tuple[Notice, ...]


def pulse_of(traces: Floats, choices: Choices) -> MeanPulse | None:
    """Return the mean pulse of some traces."""
    level = traces - traces[:, : head_of(traces.shape[1])].mean(axis=1, keepdims=True)
    sign = _SIGNS.get(choices.polarity or "")
    found = find_pulse(level, sign)
    if found and found.rise > 0:
        return found
    # The record starts inside the pulse, so its end is the better zero.
    level = traces - traces[:, -head_of(traces.shape[1]) :].mean(axis=1, keepdims=True)
    other = find_pulse(level, sign)
    return other if other and other.rise < head_of(traces.shape[1]) else found


def choose_gate(traces: Floats, pulse: MeanPulse | None, like: Traces, choices: Choices) -> Gating:
    """Settle the gate, the baseline and the pedestal, once for a whole run.

    A gate that followed each trace would find noise in empty shots, and bias small pulses upwards.

    Parameters
    ----------
    traces, pulse
        The run's first traces by (shot, sample), and their mean pulse if they have one.
    like
        A file of the run, which tells the time axis.
    choices
        What the user gave, which overrides what is found.
    """
    stored = choices.gate if isinstance(choices.gate, Gate) else None
    method = choices.amplitude or (stored.amplitude if stored else "charge")
    unit, step, warnings = "ns" if like.step else "samples", like.step or 1.0, []
    stored = stored if stored and (stored.amplitude, stored.time_unit) == (method, unit) else None
    polarity = choices.polarity or (stored.polarity if stored else "negative")
    sign = pulse.sign if pulse else _SIGNS.get(polarity, -1)
    edge = None if pulse is None else like.start + step * pulse.edge
    if stored:
        shift = 0.0 if edge is None or stored.edge is None else edge - stored.edge
        gate = _span((stored.start + shift, stored.end + shift), like, "the calibration's gate")
    elif choices.gate and not isinstance(choices.gate, Gate):
        gate = _span(choices.gate, like, "--gate")
    elif pulse:
        gate = pulse.gate if method == "charge" else pulse.top
    else:
        gate = like.samples // 2, like.samples
    if not pulse and not choices.gate:
        warnings.append(
            Notice("no-pulse", "no pulse shows in the traces", "check the channel, or give --gate")
        )
    if pulse and min(gate[1], pulse.fall) <= max(gate[0], pulse.rise):
        warnings.append(
            Notice(
                "pulses-outside-gate",
                "the pulses lie outside the gate",
                "look at `bremsfit read --plot`",
            )
        )
    quiet = first_disturbance(traces, min(gate[0], pulse.gate[0] if pulse else gate[0]))
    if choices.baseline:
        baseline = _span(choices.baseline, like, "--baseline")
        if baseline[0] < gate[1] and gate[0] < baseline[1]:
            raise Unusable(f"{like.source}: --baseline overlaps the gate; move it before that")
    elif quiet >= 2:
        baseline = 0, quiet
    else:
        baseline = like.samples - head_of(like.samples), like.samples
        finding = "the traces start with the pulse, so the baseline is taken from their end"
        warnings.append(Notice("baseline-from-end", finding, "trigger earlier, or give --baseline"))
    windows = Windows(gate, baseline, sign)
    if pulse and not choices.baseline and quiet >= 2:
        windows = _quietest(windows, traces, may_widen=method == "charge" and not choices.gate)
    if method == "charge":
        windows = replace(windows, size=step * (windows.gate[1] - windows.gate[0]))
    given = choices.pedestal
    windows = replace(
        windows, pedestal=_pedestal(windows, traces, pulse) if given is None else given
    )
    start, end, first, last = (
        float(f"{like.start + step * k:.9g}") for k in (*windows.gate, *windows.baseline)
    )
    polarity = "positive" if sign > 0 else "negative"
    examples = _examples(windows, traces, pulse, like)
    described = method, polarity, start, end, (first, last), edge, windows.pedestal, unit, like.unit
    return Gating(windows, Gate(*described, examples), pulse, tuple(warnings))


def _span(window: Window, like: Traces, what: str) -> Span:
    step, unit = like.step or 1.0, "ns" if like.step else "samples"
    first, last = (round((time - like.start) / step) for time in window)
    if last <= 0 or first >= like.samples:
        raise Unusable(
            f"{like.source}: {what}, {window[0]:.6g} to {window[1]:.6g}, is outside the traces, "
            f"which run from {like.start:.6g} to {like.start + step * like.samples:.6g} {unit}; "
            "give times within them"
        )
    return max(first, 0), min(max(last, first + 1), like.samples)


def _quietest(windows: Windows, traces: Floats, *, may_widen: bool) -> Windows:
    """Try a nearer or sloping baseline, for drift, and a gate in which all pick-up cancels."""
    (start, end), quiet = windows.gate, windows.baseline[1]
    if not (found := empty_heap(windows(traces))):
        return windows
    empty = abs(windows(traces) - found[0]) <= 4 * found[1]
    options = [
        replace(windows, gate=(first, end), baseline=(max(quiet - length, 0), quiet))
        for first in ([start, quiet] if may_widen else [start])
        for length in (quiet, max(quiet // 3, 2))
    ]
    options += [_tilted(each, traces[empty]) for each in options]
    spreads = [np.std(each(traces)[empty]) * (each.gate[1] - each.gate[0]) for each in options]
    # The best of eight always seems a little better, so it must be so by 15 %.
    return options[int(np.argmin(spreads))] if min(spreads) < 0.85 * spreads[0] else windows


def _tilted(windows: Windows, empty: Floats) -> Windows:
    """Carry as much of the baseline's slope into the gate as makes empty shots most alike.

    That is the regression of their amplitudes on the baseline's rise, covariance over variance. It
    is kept between nothing and the whole of a straight line's rise from the baseline to the gate.
    """
    (first, last), covariance = windows.baseline, np.cov(windows.rises(empty), windows(empty))
    if not covariance[0, 0] > 0:
        return windows
    whole = (sum(windows.gate) - first - last) / (last - first)
    return replace(
        windows, tilt=min(max(windows.sign * covariance[0, 1] / covariance[0, 0], 0), whole)
    )


def _pedestal(windows: Windows, traces: Floats, pulse: MeanPulse | None) -> float:
    """Return what empty shots give through pick-up. What has the pulse's shape is light."""
    if not (found := empty_heap(windows(traces))):
        return 0.0
    centre, width, heap = found
    # Too small to matter beside the noise, or within three errors of zero.
    if abs(centre) <= width * (0.15 + 3 / np.sqrt(heap.sum())):
        return 0.0
    if pulse and centre > 0:
        each = windows.sign * (traces[heap] - windows.zeros(traces)[heap, None])
        if pulse.is_like(each.mean(axis=0), noise_of(each) / np.sqrt(len(each))):
            return 0.0
    return centre


def _examples(windows: Windows, traces: Floats, pulse: MeanPulse | None, like: Traces) -> Examples:
    """Keep traces from the empty to the large, around the gate if the record is long."""
    order = np.argsort(windows(traces))
    chosen = order[np.unique((len(order) - 1) * np.array([5, 50, 70, 80, 90, 95, 99]) // 100)]
    start, end = pulse.gate if pulse else windows.gate
    start, end = min(start, windows.gate[0]), max(end, windows.gate[1])
    first, last = max(start - 3 * (end - start), 0), min(end + 3 * (end - start), like.samples)
    shown = np.arange(first, last, (last - first) // 20_000 + 1)
    zeros = windows.zeros(traces)
    mean = windows.sign * pulse.shape if pulse else traces.mean(axis=0) - zeros.mean()
    times = like.start + (like.step or 1) * shown.astype(float)
    return Examples(times, mean[shown], traces[chosen][:, shown] - zeros[chosen, None])
