"""The figures of what was read, drawn from plain data."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.files.figures import GREEN, GREY, ORANGE, Place, colours, panels, plain_log, styled
from bremsfit.measurement.pulses.gate import Examples, Gate

_SIZE = 5.6, 3.4
_UNITS = {"keV": "amplitude (keV)", "channel": "channel", "unknown": "amplitude"}


def draw_histogram(counts: Floats, edges: Floats, unit: str, axes: Any) -> Any:
    """Draw the counts of a histogram."""
    with styled(axes, _SIZE) as ax:
        ax.stairs(counts, edges, color=colours.first)
        _label_counts(ax, _UNITS[unit], "counts")
        return ax.figure


def draw_shots(
    amplitudes: Floats, unit: str, saturated: Flags | None, gate: Gate | None, place: Place
) -> Any:
    """Draw a list of shots, with its mean pulse and its gate if it has them."""
    if not (gate and gate.examples):
        with panels("c", _SIZE, place, {"amplitudes": "c"}) as (figure, axes):
            _amplitudes(axes["c"], amplitudes, unit, saturated, gate)
            return figure
    names = {"amplitudes": "c", "pulse": "a", "traces": "b"}
    with panels("ab;cc", (7.2, 5.2), place, names) as (figure, axes):
        _pulses(axes["a"], axes["b"], gate, gate.examples)
        _amplitudes(axes["c"], amplitudes, unit, saturated, gate)
        return figure


def _pulses(mean: Any, some: Any, gate: Gate, examples: Examples) -> None:
    times = examples.times
    mean.plot(times, examples.mean, color=colours.first)
    for trace in examples.traces:
        some.plot(times, trace, linewidth=0.5)
    titles = "Mean pulse" if gate.edge is not None else "Mean trace", "Some traces, minus baseline"
    for ax, title in zip((mean, some), titles, strict=True):
        ax.axvspan(
            gate.start, gate.end, color=ORANGE, alpha=0.25, lw=0, label=f"gate: {gate.amplitude}"
        )
        ax.axvspan(*gate.baseline, color=GREEN, alpha=0.15, lw=0, label="baseline")
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.set(xlabel=f"time ({gate.time_unit})", xlim=times[[0, -1]], title=title)
        ax.set_ylabel(f"signal ({gate.trace_unit or 'units of the file'})")
    mean.legend(loc="center right")


def _amplitudes(
    ax: Any, amplitudes: Floats, unit: str, saturated: Flags | None, gate: Gate | None
) -> None:
    edges = np.histogram_bin_edges(amplitudes, 200)
    if not gate and unit == "channel" and (amplitudes == np.round(amplitudes)).all():
        edges = edges[0] - 0.5 + np.ceil(edges[1] - edges[0] + 0.01) * np.arange(201)
    ax.stairs(np.histogram(amplitudes, edges)[0], edges, color=colours.first, label="all shots")
    if saturated is not None and saturated.any():
        counts = np.histogram(amplitudes[saturated], edges)[0]
        ax.stairs(counts, edges, color=colours.accent, fill=True, label="saturated")
        ax.legend()
    _label_counts(ax, f"{gate.amplitude} ({gate.unit})" if gate else _UNITS[unit], "shots in a bin")


def _label_counts(ax: Any, across: str, up: str) -> None:
    if ax.get_ylim()[1] > 30:
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set(xlabel=across, ylabel=up, ylim=(0, None))


def draw_signals(
    names: Sequence[str], values: Floats, errors: Floats, units: Sequence[str], axes: Any
) -> Any:
    """Draw a stack's signals by channel, with a line for each shot."""
    channels = np.arange(1, values.shape[1] + 1)
    with styled(axes, _SIZE) as ax:
        lines = [
            ax.errorbar(channels, own, np.nan_to_num(error), marker=marker, color=color, ms=3)
            for own, error, (marker, color) in zip(
                values, errors, itertools.cycle(itertools.product("os^v", colours.series))
            )
        ]
        named = ", ".join(dict.fromkeys(filter(None, units)))
        ax.set_ylabel(f"signal ({named})" if named else "signal", parse_math=False)
        ax.set_xlabel("channel")
        ax.xaxis.get_major_locator().set_params(integer=True)
        if not (values <= 0).any():
            ax.set_yscale("log")
            plain_log(ax.yaxis)
        if len(names) <= 4 * len(colours.series):
            labels = [name.replace("$", r"\$") for name in names]
            columns = 1 + len(names) // 13
            ax.legend(lines, labels, title="shot", ncols=columns, loc=2, bbox_to_anchor=(1, 1))
        return ax.figure
