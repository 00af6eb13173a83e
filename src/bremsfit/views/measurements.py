"""The figure of what was read: the amplitudes, and how traces gave them."""

from typing import Any

import numpy as np

from bremsfit.files.figures import BLUE, GREEN, GREY, ORANGE, RED, panels, styled
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.measurement.pulses.gate import Examples, Gate

_UNITS = {"keV": "amplitude (keV)", "channel": "channel", "unknown": "amplitude"}


def draw_measurement(data: Measurement) -> Any:
    """Draw a histogram or a list of shots, with its mean pulse and its gate if it has them."""
    if isinstance(data, Histogram) or not (data.gate and data.gate.examples):
        with styled(None, (5.6, 3.4)) as ax:
            _amplitudes(ax, data)
            return ax.figure
    with panels("ab;cc", (7.2, 5.2)) as (figure, axes):
        _pulses(axes["a"], axes["b"], data.gate, data.gate.examples)
        _amplitudes(axes["c"], data)
        return figure


def _pulses(mean: Any, some: Any, gate: Gate, examples: Examples) -> None:
    times = examples.times
    mean.plot(times, examples.mean, color=BLUE)
    for trace in examples.traces:
        some.plot(times, trace, linewidth=0.5)
    titles = "Mean pulse" if gate.edge is not None else "Mean trace", "Some traces, less baseline"
    for ax, title in zip((mean, some), titles, strict=True):
        ax.axvspan(
            gate.start, gate.end, color=ORANGE, alpha=0.25, lw=0, label=f"gate: {gate.amplitude}"
        )
        ax.axvspan(*gate.baseline, color=GREEN, alpha=0.15, lw=0, label="baseline")
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.set(xlabel=f"time ({gate.time_unit})", xlim=times[[0, -1]], title=title)
        ax.set_ylabel(f"signal ({gate.trace_unit or 'units of the file'})")
    mean.legend(loc="center right")


def _amplitudes(ax: Any, data: Measurement) -> None:
    label = _UNITS[data.unit]
    if isinstance(data, Shots):
        edges = np.histogram_bin_edges(data.amplitudes, 200)
        if data.gate:
            label = f"{data.gate.amplitude} ({data.gate.unit})"
        elif data.unit == "channel" and (data.amplitudes == np.round(data.amplitudes)).all():
            edges = edges[0] - 0.5 + np.ceil(edges[1] - edges[0] + 0.01) * np.arange(201)
        ax.stairs(np.histogram(data.amplitudes, edges)[0], edges, color=BLUE, label="all shots")
        if data.saturated is not None and data.saturated.any():
            counts = np.histogram(data.amplitudes[data.saturated], edges)[0]
            ax.stairs(counts, edges, color=RED, fill=True, label="saturated")
            ax.legend()
    else:
        ax.stairs(data.counts, data.edges, color=BLUE)
    if ax.get_ylim()[1] > 30:
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set(xlabel=label, ylabel="shots in a bin" if isinstance(data, Shots) else "counts")
    ax.set_ylim(0, None)
