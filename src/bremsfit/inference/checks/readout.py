"""Faults of the readout: its gain, its threshold and its pedestal."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.inference.likelihood import Likelihood, deviance
from bremsfit.inference.minimum import best
from bremsfit.inference.run import Run, prepare

_GAINS = (1e-3, 1e-2, 0.1, 10, 100, 1000)
_THRESHOLD_LEVEL = 5e-4
# Below a real threshold, less than this share of the expected shots is seen.
_MOST_SEEN = 0.4
_HARMLESS_KEV = 2.0


def _quantiles(energies: Floats, counts: Floats, *levels: float) -> Floats:
    reached = np.cumsum(counts)
    return np.asarray(energies[np.searchsorted(reached, reached[-1] * np.array(levels))])


def wrong_gain(run: Run, likelihood: Likelihood, theta: Floats) -> str | None:
    """Name a power of ten in the gain, if the data fit far better without it."""
    data, counts = run.data, likelihood.counts
    misfit = float(deviance(counts, likelihood.expected(theta, counts))) - len(counts)
    if run.readout.background or misfit < 2 * len(counts):
        return None
    crowded = data.counts.max() > 0.05 * data.shots
    zero, found = data.energies[np.argmax(data.counts)] if crowded else 0.0, {}
    for factor in _GAINS:
        scaled = replace(
            data,
            energies=(data.energies - zero) / factor,
            cuts=None if data.cuts is None else (data.cuts - zero) / factor,
            limit=(data.limit - zero) / factor,
        )
        with contextlib.suppress(InputError):
            other = prepare(scaled, run.response, replace(run.instrument, noise=0.0), None)
            if (
                other.counts[1:-1].sum() > run.counts[1:-1].sum() / 2
                or crowded * zero > run.threshold
            ):
                other.require_counts(50)
                lowest = best(Likelihood(likelihood.model, [other]), other.counts).deviance
                found[factor] = lowest - len(other.counts)
    if not found or min(found.values()) > 0.15 * misfit:
        return None
    factor = min(found, key=found.__getitem__)
    size = f"{max(factor, 1 / factor):g} times too {'large' if factor > 1 else 'small'}"
    return (
        f"the calibration is suspect: the amplitudes fit the setup only if the gain is about "
        f"{size}; check --gain or --calibration, and the file's unit"
    )


def higher_threshold(run: Run, likelihood: Likelihood, theta: Floats, errors: Floats) -> str | None:
    """Name a threshold below which most of the expected shots are missing."""
    shots, edges = likelihood.shots(likelihood.counts), run.readout.edges
    inner = slice(1, len(edges) // 2)
    seen = np.cumsum(run.counts[inner])
    expected = np.cumsum(likelihood.pooled(likelihood.expected(theta, likelihood.counts))[0, inner])
    spread = np.linalg.norm(np.cumsum(likelihood.pooled(shots * errors)[:, 0, inner], 1), axis=0)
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
    return (
        f"the real threshold is near {real:.0f} keV, above the stated {edges[0]:.0f}: "
        f"{seen[last]:.0f} shots lie between, where {expected[last]:.0f} are expected (or the "
        f"setup lacks a filter); fit with --threshold {5 * math.ceil(1.05 * real / 5):g}"
    )


def empty_shots(run: Run) -> tuple[Floats, Floats] | None:
    """Return the amplitudes below the threshold and their shots, if the run records them."""
    data = run.data
    below = (data.energies < run.threshold) & (data.energies > -max(2 * run.threshold, 100))
    if data.counts[below].sum() < max(0.8 * (data.shots - run.counted), 30):
        return None
    return data.energies[below], data.counts[below]


def pedestal(run: Run, likelihood: Likelihood, theta: Floats) -> str | None:
    """Name empty shots that are not at zero, or that spread further to one side."""
    if likelihood.space.per != "shot" or not (recorded := empty_shots(run)):
        return None
    energies, counts = recorded
    mean, detector = counts @ energies / counts.sum(), likelihood.detectors[0]
    error = math.sqrt(counts @ (energies - mean) ** 2) / counts.sum()
    # Deposits under the threshold, and a background, have their place there.
    sums = detector.sums(likelihood.electrons.density(theta), likelihood.flux(theta))
    sums = sums * np.clip((run.threshold - detector.lattice) / detector.step + 0.5, 0, 1)
    own = float(sums @ detector.lattice / max(sums.sum(), 1e-300))
    low, middle, high = _quantiles(energies, counts, 0.1, 0.5, 0.9)
    excess, channel = mean - own, run.data.channel
    harmless = max(_HARMLESS_KEV, 0.75 * channel, 4 * error)
    if excess > max(harmless, own / 2) and high - middle > 1.6 * (middle - low) + channel:
        return (
            f"the pedestal is wider on its upper side: a soft flash or pick-up adds {excess:.1f} "
            "keV to the mean shot, which moves T1; fit with --background (a run with the line of "
            f"sight blocked), or lower --offset by {excess:.1f}"
        )
    if excess < -harmless and middle - low > 1.6 * (high - middle) + channel:
        return (
            f"the pedestal is wider on its lower side: pick-up takes {-excess:.1f} keV from the "
            f"mean shot, which moves T1; raise --offset by {-excess:.1f}"
        )
    if abs(middle) > harmless and abs(excess) > max(harmless, own / 2):
        return (
            f"the pedestal is not at zero: empty shots sit at {middle:.3g} keV, which moves T1; "
            f"check the offset, and {'lower' if middle > 0 else 'raise'} --offset by "
            f"{abs(middle):.3g}"
        )
    return None
