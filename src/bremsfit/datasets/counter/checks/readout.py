"""Faults of the readout: its gain, its threshold, its pedestal and its noise."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.detector import Detector
from bremsfit.datasets.counter.run import Run, prepare
from bremsfit.errors import InputError
from bremsfit.modeling.minimum import best
from bremsfit.notices import Notice, Severity

_GAINS = (1e-3, 1e-2, 0.1, 10, 100, 1000)
_THRESHOLD_LEVEL = 5e-4
# Below a real threshold, less than this share of the expected shots is seen.
_MOST_SEEN = 0.4
_HARMLESS_KEV = 2.0
# A noise under this share of the threshold takes no empty shot across it.
_HARMLESS_NOISE = 0.25


def _quantiles(energies: Floats, counts: Floats, *levels: float) -> Floats:
    reached = np.cumsum(counts)
    return np.asarray(energies[np.searchsorted(reached, reached[-1] * np.array(levels))])


def all_counted(run: Run, severity: Severity) -> Notice:
    """Say that no shot, or nearly none, is empty."""
    remedy = (
        "if empty shots were left out, give the number fired with --shots; if they sit on a "
        "pedestal, give --offset"
    )
    finding = (
        f"{'nearly ' * (run.counted < run.data.total)}every shot is counted: {remedy}; if the "
        "rate is that high, the result depends entirely on the model of pile-up"
    )
    return Notice("all-counted", finding, remedy, severity, inline=False)


def commonest(run: Run) -> float:
    """Return the amplitude that empty shots seem to have, or zero if none stands out."""
    counts = run.data.counts
    return (
        float(run.data.energies[np.argmax(counts)]) if counts.max() > 0.05 * run.data.total else 0.0
    )


def wrong_gain(dataset: Counter, theta: Floats, zero: float) -> Notice | None:
    """Name a power of ten in the gain, if the data fit far better without it.

    The amplitudes are scaled about the one that stands for `zero`.
    """
    run, data, bins = dataset.run, dataset.run.data, len(dataset.observed)
    misfit, found = dataset.cost(theta)[0] - bins, {}
    if run.readout.background or misfit < 2 * bins:
        return None
    for factor in _GAINS:
        scaled = replace(
            data,
            energies=(data.energies - zero) / factor,
            cuts=None if data.cuts is None else (data.cuts - zero) / factor,
            limit=(data.limit - zero) / factor,
        )
        with contextlib.suppress(InputError):
            options = replace(run.options, noise=0.0, afterglow=None)
            other = prepare(scaled, run.response, options, None)
            if other.counts[1:-1].sum() > run.counts[1:-1].sum() / 2 or zero > run.threshold:
                other.require_counts(50)
                lowest = best(type(dataset)(dataset.model, other)).deviance
                found[factor] = lowest - len(other.counts)
    if not found or min(found.values()) > 0.15 * misfit:
        return None
    factor = min(found, key=found.__getitem__)
    size = f"{max(factor, 1 / factor):g} times too {'large' if factor > 1 else 'small'}"
    return Notice(
        "wrong-gain",
        "the calibration is suspect: the amplitudes fit the setup only if the gain is about "
        + size,
        "check --gain or --calibration, and the file's unit",
        "error",
    )


def higher_threshold(dataset: Counter, theta: Floats, errors: Floats) -> Notice | None:
    """Name a threshold below which most of the expected shots are missing."""
    run, edges = dataset.run, dataset.run.readout.edges
    inner = slice(1, len(edges) // 2)
    seen = np.cumsum(run.counts[inner])
    expected = np.cumsum(dataset.whole(dataset.predict(theta)[0])[inner])
    spread = np.linalg.norm(np.cumsum(dataset.whole(errors)[:, inner], 1), axis=0)
    least = expected * np.exp(-2 * np.minimum(spread / expected, 1))
    short = (pdtr(seen, least) < _THRESHOLD_LEVEL) & (seen < _MOST_SEEN * expected)
    if not short.any():
        return None
    # The edge is where the shots first come up to most of the fit, which has bent towards the gap.
    lacking = np.cumsum(0.6 * np.diff(expected, prepend=0) - run.counts[inner])
    last = int(np.argmax(lacking))
    real = edges[last + 1]
    if not seen[last - 1 if last else 0] and (above := run.data.energies >= edges[0]).any():
        real = max(run.data.energies[above][0], edges[last])
    return Notice(
        "higher-threshold",
        f"the real threshold is near {real:.0f} keV, above the stated {edges[0]:.0f}: "
        f"{seen[last]:.0f} shots lie between, where {expected[last]:.0f} are expected (or the "
        "setup lacks a filter)",
        f"fit with --threshold {5 * math.ceil(1.05 * real / 5):g}",
        "error",
    )


def noise(run: Run) -> Notice | None:
    """Name a noise that takes empty shots across the threshold, and that the fit does not have.

    It is measured from the shots below zero, since small deposits lie above zero.
    """
    if not (recorded := run.empty_shots) or run.readout.background:
        return None
    energies, counts = recorded
    below = counts * np.where(energies == 0, 0.5, energies < 0)
    if below[energies < 0].sum() < 30:
        return None
    found, given = math.sqrt(below @ energies**2 / below.sum()), run.readout.noise
    # Small deposits make it a few per cent too low, and an afterglow more so.
    allowed = 3 / math.sqrt(2 * below.sum()) + (0.2 if run.readout.afterglow else 0.05)
    if max(found, given) < _HARMLESS_NOISE * run.threshold or abs(given / found - 1) < allowed:
        return None
    return Notice(
        "pedestal-noise",
        f"the empty shots have a noise of {found:.3g} keV, where the fit has {given:g} keV. Noise "
        "takes empty shots across the threshold, which moves T1",
        f"fit with --noise {found:.3g}",
    )


def pedestal(run: Run, detector: Detector, sums: Floats) -> Notice | None:
    """Name empty shots that are not at zero, or that spread further to one side.

    `sums` is the fit's distribution of amplitudes on the detector's lattice.
    """
    if not (recorded := run.empty_shots):
        return None
    energies, counts = recorded
    mean = counts @ energies / counts.sum()
    error = math.sqrt(counts @ (energies - mean) ** 2) / counts.sum()
    # Deposits under the threshold, and a background, have their place there.
    sums = sums * np.clip((run.threshold - detector.lattice) / detector.step + 0.5, 0, 1)
    own = float(sums @ detector.lattice / max(sums.sum(), 1e-300))
    low, middle, high = _quantiles(energies, counts, 0.1, 0.5, 0.9)
    excess, channel = mean - own, run.data.channel
    harmless = max(_HARMLESS_KEV, 0.75 * channel, 4 * error)
    if excess > max(harmless, own / 2) and high - middle > 1.6 * (middle - low) + channel:
        return Notice(
            "pedestal-tail",
            f"the pedestal is wider on its upper side: a soft flash or pick-up adds {excess:.1f} "
            "keV to the mean shot, which moves T1",
            "fit with --background (a run with the line of sight blocked), or lower --offset by "
            f"{excess:.1f}",
        )
    if excess < -harmless and middle - low > 1.6 * (high - middle) + channel:
        return Notice(
            "pedestal-tail",
            f"the pedestal is wider on its lower side: pick-up takes {-excess:.1f} keV from the "
            "mean shot, which moves T1",
            f"raise --offset by {-excess:.1f}",
        )
    if abs(middle) > harmless and abs(excess) > max(harmless, own / 2):
        return Notice(
            "pedestal-offset",
            f"the pedestal is not at zero: empty shots sit at {middle:.3g} keV, which moves T1",
            f"check the offset, and {'lower' if middle > 0 else 'raise'} --offset by "
            f"{abs(middle):.3g}",
        )
    return None
