"""Telling which peak of a spectrum is which line of its source."""

import itertools
import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.calibration.lines import Line
from bremsfit.measurement.calibration.peaks import Peak, fit_peak, search

_LARGEST_OFFSET = 150.0


def identify(
    edges: Floats, counts: Floats, lines: list[Line], pedestal: float | None, source: str
) -> tuple[list[tuple[float, Peak]], list[str]]:
    """Return the main lines that were found, each with its fitted peak, and any doubts."""
    zero, main = pedestal or 0.0, [line for line in lines if line.main]
    peaks = [peak for peak in search(edges, counts) if 0 < peak.sigma < 0.25 * (peak.centre - zero)]
    listed = ", ".join(f"{line.energy:.0f}" for line in main)
    mismatch = f"{source}: the source does not match the spectrum"
    if not peaks:
        raise InputError(f"{mismatch}: it has no peak for {listed} keV; count for longer")
    centres, sigmas, areas = np.array([(p.centre, p.sigma, p.area) for p in peaks]).T
    # The energy in a peak sets full-energy peaks above X-rays and backscatter.
    weights = areas * (centres - zero)
    weights /= weights.max()
    energies, is_main = np.array([(line.energy, line.main) for line in lines]).T
    reach = edges[1:][counts > 0][[0, -1]]

    # How strong each line's peak should be, roughly: efficiency falls as 1/E above 250 keV.
    strengths = np.array([line.intensity * min(line.energy / 250, 1) for line in lines])

    def judge(gain: float, offset: float) -> tuple[float, dict[int, int], Floats]:
        """Return a score, the peak of each main line, and the weights that stay unexplained."""
        expected = (energies - offset) / gain
        misses = np.abs(centres - expected[:, None]) / np.hypot(0.8 * sigmas, 0.002 * centres)
        pairs = {
            int(k): int(np.argmin(misses[k]))
            for k in np.flatnonzero(is_main * (misses.min(axis=1) < 1.5))
        }
        if not pairs or len(set(pairs.values())) < len(pairs):
            return -math.inf, {}, weights
        scale = max(weights[p] / strengths[k] for k, p in pairs.items())
        pairs = {
            k: p
            for k, p in pairs.items()
            if not lines[k].known or weights[p] > scale * strengths[k] / 12
        }
        widths = np.array([sigmas[p] / math.sqrt(energies[k]) for k, p in pairs.items()])
        usual = np.median(widths) * np.sqrt(np.maximum(gain * centres + offset, 1))
        explained = ((misses < 2) & (weights < 5 * scale * strengths[:, None])).any(axis=0)
        # Broad humps below the last line are backscatter and Compton edges.
        hump = (sigmas > 1.6 * usual) & (centres < centres[max(pairs.values())])
        stray = weights * ~(explained | hump)
        absent = sum(
            reach[0] < expected[k] < reach[1] and k not in pairs for k in np.flatnonzero(is_main)
        )
        score = sum(math.sqrt(weights[p]) + 0.3 - 0.1 * misses[k, p] ** 2 for k, p in pairs.items())
        score -= stray.sum() + 0.5 * absent + np.log(widths).std()
        return score - 0.2 * abs(gain * zero + offset) / _LARGEST_OFFSET, pairs, stray

    strongest = centres[np.sort(np.argsort(-weights)[:14])]
    guesses = [
        (line.energy / (at - zero), -zero * line.energy / (at - zero))
        for line in main
        for at in strongest
    ]
    for (low, high), (left, right) in itertools.product(
        itertools.combinations(main, 2), itertools.combinations(strongest, 2)
    ):
        gain = (high.energy - low.energy) / (right - left)
        if gain > 0 and abs(low.energy - gain * (left - zero)) < min(
            _LARGEST_OFFSET, 0.2 * high.energy
        ):
            guesses.append((gain, low.energy - gain * left))
    gain, offset = max(guesses, key=lambda guess: judge(*guess)[0])
    _, pairs, stray = judge(gain, offset)
    visible = [
        k for k in np.flatnonzero(is_main) if reach[0] < (energies[k] - offset) / gain < reach[1]
    ]
    if len(pairs) < max(min(len(main), 2), 0.7 * len(visible)):
        raise InputError(f"{mismatch}: no gain puts peaks at {listed} keV; check --source")
    share = stray.max() / max(weights[p] for p in pairs.values())
    extra = (
        f"a strong peak at channel {centres[np.argmax(stray)]:.4g} is none of the source's lines"
    )
    if share > 0.6:
        raise InputError(f"{mismatch}: {extra}; name every source in it, like Cs-137,K-40")
    doubts = [f"{source}: {extra}; check the source"] if share > 0.25 else []
    found = []
    for k, p in pairs.items():
        own = lines[k]
        others = tuple(
            ((o.energy - own.energy) / gain, o.intensity / own.intensity)
            for o in lines
            if o is not own
        )
        found.append(
            (own.energy, fit_peak(edges, counts, centres[p], sigmas[p], others) or peaks[p])
        )
    if missing := [f"{energies[k]:.0f}" for k in visible if k not in pairs]:
        doubts.append(f"{source}: no peak was found for {', '.join(missing)} keV")
    implied = _energy_by_edge(edges - zero, counts, found[0][1], zero) if len(main) == 1 else None
    # Below 400 keV, X-rays and escape peaks pass for edges.
    if implied and max(implied, main[0].energy) > 400 and not 0.62 < implied / main[0].energy < 1.6:
        raise InputError(
            f"{mismatch}: the Compton edge is that of a line near {implied:.0f} keV; check --source"
        )
    return found, doubts


def _energy_by_edge(edges: Floats, counts: Floats, peak: Peak, zero: float) -> float | None:
    """A lone line fits any gain. Its Compton edge, if it shows one, tells its energy roughly."""
    centre, step = peak.centre - zero, float(np.median(np.diff(edges)))
    width = max(peak.sigma, 0.015 * centre)
    smooth, reach = gaussian_filter1d(counts, width / step / 2), max(round(1.5 * width / step), 1)
    before, after, at = (
        smooth[: -2 * reach],
        smooth[2 * reach :],
        edges[reach : -reach - 1] + step / 2,
    )
    inside = (at > 0.5 * centre) & (at < centre - 3 * width) & (before * width / step > 300)
    drop = np.where(inside, (before - after) / (before + after + 1), 0)
    if not len(drop) or drop.max() < 0.25:
        return None
    edge = at[np.argmax(np.where(drop > 0.15, before - after, 0))] / centre
    return float(255.5 * edge / (1 - edge))
