"""How well an energy scale explains a spectrum's peaks as the lines of a source and of the room.

A score is a rough log-likelihood. A line gains by having a peak of the right place, width and
area, and loses by having none where one would show. A peak that nothing explains loses too.
The weights of these terms are tuned, and not derived. They only choose which peak is which line;
docs/validation.md says how often they choose wrongly.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.measurement.calibration.lines import POTASSIUM, ROOM, Line, compton_edges
from bremsfit.measurement.calibration.peaks import Peak
from bremsfit.measurement.calibration.polynomial import FWHM

# What the strongest peak costs if nothing explains it.
_STRAY = 6.0
# A peak's efficiency falls as a power of the energy, and lead may hide the low lines: the power,
# and the mean free paths at 300 keV.
_POWERS, _SHIELDS = np.array(list(itertools.product((0.5, 0.9, 1.3), (0, 0.3, 1, 2.5, 6)))).T


class Spectrum:
    """Counts and their peaks. `zero` is the pedestal's channel, if that is known."""

    def __init__(
        self, edges: Floats, counts: Floats, peaks: list[Peak], zero: float | None
    ) -> None:
        self.peaks, self.zero = peaks, zero
        self._edges, self._sums = edges, np.r_[0, np.cumsum(counts)]
        self.centres, self.sigmas, self.areas, errors = np.array(
            [(p.centre, p.sigma, p.area, p.area_error) for p in peaks]
        ).T
        first, last = np.flatnonzero(counts)[[0, -1]]
        self.low = float(edges[np.searchsorted(self._sums, 1e-3 * self._sums[-1]) - 1])
        cut = counts[max(last - 4, first) : last + 1].min() > 3
        self.high = float(edges[last + 1 if cut else -1])
        self.step = float(np.median(np.diff(edges)))
        # A threshold makes a peak of any falling spectrum.
        self.sureness = np.minimum(self.areas / errors / 8, 1)
        self.sureness[self.centres - 2 * self.sigmas < self.low] *= 0.2
        # The energy in a peak sets full-energy peaks above X-rays and backscatter.
        start = (
            min(zero or 0.0, self.low) if zero is not None else max(self.low - 20 * self.step, 0)
        )
        contrast = np.array([np.ptp(p.fitted - p.background) / p.fitted.max() for p in peaks])
        self.weights = self.areas * (self.centres - min(start, self.low)).clip(self.step)
        self.weights *= self.sureness * np.minimum(contrast / 0.4, 1) ** 2
        self.weights /= self.weights.max()

    def between(self, low: Floats, high: Floats) -> Floats:
        """Return the counts between channels."""
        return np.asarray(
            np.interp(high, self._edges, self._sums) - np.interp(low, self._edges, self._sums)
        )


@dataclass(frozen=True)
class _Curve:
    """The channel is a polynomial in the energy, and a peak's sigma a power of it."""

    terms: Floats
    width: float
    power: float
    step: float

    def channels(self, energies: Floats) -> Floats:
        return np.asarray(self.terms[0] + energies * (self.terms[1] + energies * self.terms[2]))

    def energies(self, channels: Floats) -> Floats:
        start, gain, bend = self.terms
        root = np.sqrt((gain**2 + 4 * bend * (channels - start)).clip(0))
        return np.asarray(2 * (channels - start) / (gain + root))

    def sigmas(self, energies: Floats) -> Floats:
        return np.hypot(self.width * (energies / 662) ** self.power, 0.4 * self.step)


@dataclass(frozen=True)
class Scale:
    """One reading of a spectrum.

    Attributes
    ----------
    pairs, potassium
        The peak of each main line that has one, and that of the room's K-40.
    strays
        The weight of each peak, as far as nothing explains it.
    absent
        The main lines that should show and do not.
    """

    curve: _Curve
    score: float
    pairs: dict[Line, int]
    potassium: int | None
    strays: Floats
    absent: tuple[Line, ...]

    def channel(self, energy: float) -> float:
        """Return where a line lies."""
        return float(self.curve.channels(np.asarray(energy)))

    def sigma(self, energy: float) -> float:
        """Return how wide its peak is, in channels."""
        return float(self.curve.sigmas(np.asarray(energy)))

    def agrees_with(self, other: "Scale") -> bool:
        """Whether another scale puts this one's lines at the same peaks."""
        own = np.array([line.energy for line in self.pairs])
        reach = np.maximum(2 * self.curve.sigmas(own), (0.03 * own + 8) * self.curve.terms[1])
        return bool((abs(other.curve.channels(own) - self.curve.channels(own)) < reach).all())


def scales_for(spectrum: Spectrum, lines: list[Line]) -> list[Scale]:
    """Return the plausible scales for a source, the best first."""
    found = (_judged(spectrum, lines, *guess) for guess in _guesses(spectrum, lines))
    return sorted(filter(None, found), key=lambda scale: -scale.score)


def _guesses(spectrum: Spectrum, lines: list[Line]) -> Iterator[tuple[Floats, int, Floats]]:
    """Yield straight scales, each with the peak that sets the widths and its fixed energies."""
    main, zero = [line.energy for line in lines if line.main], spectrum.zero or 0.0
    centres, sigmas = spectrum.centres, spectrum.sigmas
    strongest = np.sort(np.argsort(-spectrum.weights)[:10]).tolist()
    for energy, peak in itertools.product(main, strongest):
        if centres[peak] - zero > 2 * sigmas[peak]:
            yield np.array([zero, (centres[peak] - zero) / energy, 0]), peak, np.array([0, energy])
    if len(main) < 3:
        main = sorted({*main, POTASSIUM, *(line.energy for line in lines if line.energy < 40)})
    for (low, high), (left, right) in itertools.product(
        itertools.combinations(main, 2), itertools.combinations(strongest, 2)
    ):
        gain = (centres[right] - centres[left]) / (high - low)
        offset = low - (centres[left] - zero) / gain
        widths = sigmas[right] / sigmas[left] / math.sqrt(high / low)
        if -max(600, high) < offset < min(low, 300) and 0.3 < widths < 2.2:
            narrower = right if widths < 1.3 or low < 100 else left
            yield np.array([centres[left] - gain * low, gain, 0]), narrower, np.array([low, high])


@dataclass(frozen=True)
class _Blends:
    """Lines as a detector sees them: those that it cannot resolve are one, led by the strongest."""

    leaders: list[Line]
    energies: Floats
    spreads: Floats
    intensities: Floats

    @classmethod
    def of(cls, lines: list[Line], sigma: float, power: float) -> "_Blends":
        groups: list[list[Line]] = []
        for line in sorted(lines, key=lambda line: (not line.main, -line.intensity)):
            reach = 2.1 * sigma * (line.energy / 662) ** power
            near = [group for group in groups if abs(group[0].energy - line.energy) < reach]
            near[0].append(line) if near else groups.append([line])
        rows = []
        for group in groups:
            total = sum(line.intensity for line in group)
            mean = sum(line.energy * line.intensity for line in group) / total
            variance = sum((line.energy - mean) ** 2 * line.intensity for line in group) / total
            rows.append((mean, math.sqrt(variance), total))
        return cls([group[0] for group in groups], *np.array(rows).T)


def _nearest(
    spectrum: Spectrum, places: Floats, sigmas: Floats, slack: Floats
) -> tuple[np.ndarray, Floats]:
    """Return the peak that suits each place and width best, and what its misfit costs."""
    widths = np.log(spectrum.sigmas / sigmas[:, None]) / 0.3
    errors = np.hypot(0.4 * np.maximum(sigmas[:, None], spectrum.sigmas), slack[:, None])
    costs = ((spectrum.centres - places[:, None]) / errors) ** 2 / 2 + np.log1p(widths**2 / 2)
    peaks = np.argmin(costs, axis=1)
    own = costs[np.arange(len(places)), peaks]
    taken = (peaks == peaks[:, None]) & (own < own[:, None] - 1e-9)
    return peaks, np.where(taken.any(axis=1), np.inf, own)


def _judged(
    spectrum: Spectrum, lines: list[Line], terms: Floats, anchor: int, fixed: Floats
) -> Scale | None:
    energy = (spectrum.centres[anchor] - terms[0]) / terms[1]
    resolution = FWHM * spectrum.sigmas[anchor] / terms[1] / math.sqrt(662 * energy)
    if not 3e-4 < resolution < 0.25:
        return None
    power = 0.55 if resolution > 0.015 else 0.3
    curve = _Curve(terms, spectrum.sigmas[anchor] * (662 / energy) ** power, power, spectrum.step)
    blends = _Blends.of(lines, curve.width / terms[1], power)
    energies, main = blends.energies, np.array([line.main for line in blends.leaders])
    sigmas = np.hypot(curve.sigmas(energies), blends.spreads * terms[1])
    # A scintillator's scale bends by some per cent, and a germanium detector's hardly at all.
    bend = min(resolution / 2, 0.04) * terms[1] / max(energies[main].max(), 1000)
    slack = bend * abs((energies - fixed[0]) * (energies - fixed[1]))
    peaks, costs = _nearest(spectrum, curve.channels(energies), sigmas, 2 * slack)
    if (used := main & (costs < 3)).sum() > 2:
        design = np.vander(energies[used], 3, True) / sigmas[used, None]
        places = np.r_[spectrum.centres[peaks[used]] / sigmas[used], 0]
        curve = replace(
            curve, terms=np.linalg.lstsq(np.r_[design, [[0, 0, 0.15 / bend]]], places)[0]
        )
    if not used.any() or curve.terms[1] <= 0:
        return None
    places, slack = curve.channels(energies), 0.3 * slack + (energies < 100) * 0.5 * sigmas
    peaks, costs = _nearest(spectrum, places, sigmas, slack)
    inside = (places - sigmas > spectrum.low) & (places + 1.5 * sigmas < spectrum.high)
    gains, shown = _line_scores(spectrum, blends, curve, sigmas, peaks, costs, inside)
    if not len(seen := energies[shown & main]):
        return None
    strays, strongest = spectrum.weights.copy(), spectrum.weights[peaks[shown & main]].max()
    strays[peaks[shown]] = 0
    potassium, of_room, score = _room(spectrum, curve, strays, seen, bend)
    scatter = _scatter(spectrum, curve, seen) & (strays < 2 * strongest)
    strays *= np.where(of_room | scatter, 0.03, 1)
    # Only the heaviest strays count, since a germanium detector shows many light ones.
    score += gains.sum() - _STRAY * np.sum(np.sort(strays)[-4:] ** 0.7)
    score += _edges_shown(spectrum, curve, seen) - 0.7 * np.sum(main & ~inside & ~shown)
    score -= _oddness(spectrum, curve.terms, resolution) + math.log1p((curve.terms[2] / bend) ** 2)
    pairs = {blends.leaders[k]: int(peaks[k]) for k in np.flatnonzero(shown & main)}
    absent = tuple(blends.leaders[k] for k in np.flatnonzero(main & ~shown & (gains < -1.5)))
    return Scale(curve, float(score), pairs, potassium, strays, absent)


def _line_scores(
    spectrum: Spectrum,
    blends: _Blends,
    curve: _Curve,
    sigmas: Floats,
    peaks: np.ndarray,
    costs: Floats,
    inside: Flags,
) -> tuple[Floats, Flags]:
    """Return what each line gains or loses under the best efficiency, and whether it shows."""
    energies, leaders = blends.energies, blends.leaders
    places, gain = curve.channels(energies), curve.terms[1]
    main, known = np.array([(line.main, line.known) for line in leaders]).T
    # X-rays may be absorbed, and sum peaks and escape peaks depend on the crystal.
    due = inside & (main | ((energies > 100) & (energies < 1550)))
    ratio = np.maximum(energies, 30) / 300
    efficiency = -_POWERS[:, None] * np.log(np.maximum(ratio, 0.6))
    efficiency -= _SHIELDS[:, None] * np.minimum(0.8 * ratio**-2.3 + 0.2 * ratio**-0.5, 30)
    expected, found = efficiency + np.log(blends.intensities), np.log(spectrum.areas[peaks])
    chance = np.log(0.3 * (energies + 100) * gain / sigmas).clip(0.5, 3) * spectrum.sureness[peaks]
    under = spectrum.between(places - 1.5 * sigmas, places + 1.5 * sigmas)
    noise = np.log(4 * np.sqrt(under + (0.07 * under) ** 2 + 4))
    gains, shown = np.zeros(len(energies)), np.zeros(len(energies), bool)
    sources = np.array([line.source for line in leaders])
    for own in (sources == name for name in set(sources)):
        if not len(fixing := np.flatnonzero(own & main & (costs < 3))):
            gains[own & main & inside] = -4
            continue
        # Each line with a peak is tried as the measure of the source's strength.
        area = expected + (found - expected)[:, fixing].T[:, :, None]
        excess = (found - area) * known * np.where(due | (found > area), 1, 0.2)
        excess /= np.where(energies < 130, 1.0, 0.55)
        missing = np.where(known, (1.5 * (area - noise)).clip(0, 3 + 2 * main), 4) * due
        matched = chance - costs - np.log1p(excess**2 / 2) * 1.5
        matched -= _STRAY * spectrum.weights[peaks] ** 0.7 * (excess / 4 - 0.5).clip(0, 1)
        unmatched = -missing - _STRAY * spectrum.weights[peaks] ** 0.7 * (costs < 4)
        holds = (matched > unmatched) & (costs < 4)
        each = np.where(holds, matched, -missing)
        totals = np.maximum(np.where(costs < 4, matched, -np.inf), unmatched)[..., own].sum(axis=2)
        totals -= (prior := np.log1p(_SHIELDS) + (_POWERS - 0.9) ** 2)
        best = np.unravel_index(np.argmax(totals), totals.shape)
        gains[own], shown[own] = each[best][own] - prior[best[1]] / own.sum(), holds[best][own]
    return gains, shown


def _scatter(spectrum: Spectrum, curve: _Curve, seen: Floats) -> Flags:
    """Find the peaks that may be Compton edges, backscatter or X-rays of the lines seen."""
    energies = curve.energies(spectrum.centres)
    sigmas, edges = curve.sigmas(energies.clip(20)), compton_edges(seen)
    reach = 3 * np.maximum(spectrum.sigmas, sigmas)[:, None] / curve.terms[1] + 0.03 * edges
    at_edge = (abs(energies[:, None] - 0.97 * edges) < reach).any(axis=1)
    back = (energies > 130) & (energies < 270) & (seen.max() > 300)
    x_rays = (energies < 100) & (seen.max() > 100)
    humps = (spectrum.sigmas > 1.8 * sigmas) & (energies < seen.max())
    return np.asarray((at_edge | back | x_rays | humps) & (energies > 5))


def _room(
    spectrum: Spectrum, curve: _Curve, strays: Floats, seen: Floats, bend: float
) -> tuple[int | None, Flags, float]:
    """Return K-40's peak, all peaks that may be the room's, and what the scale gains by them."""
    room, energies = np.array([POTASSIUM + 3, *ROOM]), curve.energies(spectrum.centres)
    slack = bend * room * abs(room - seen[:, None]).min(axis=0) / 2 + 3 * curve.terms[1] * (
        room == room[0]
    )
    peaks, costs = _nearest(spectrum, curve.channels(room), curve.sigmas(room), slack)
    there = (costs < 3) & (strays[peaks] > 0)
    hidden = curve.channels(room[:1])[0] > spectrum.high or abs(seen - POTASSIUM).min() < 140
    limit = spectrum.weights[peaks[0]] if there[0] else 0.1 * hidden
    there &= spectrum.weights[peaks] <= limit
    found = np.isin(np.arange(len(strays)), peaks[there])
    if not there[0]:
        return None, found, 0.0
    # A lanthanum crystal shows La-138 with and without its X-ray, and alpha decays.
    found |= abs(energies - 1450) < 40
    found |= (energies > 1600) & (energies < 3000) & (strays < 0.3 * limit)
    gains = np.where(room == room[0], 2.0, 1.2) - costs
    return (
        int(peaks[0]),
        found,
        float(min((gains.clip(0) * spectrum.sureness[peaks])[there].sum(), 6)),
    )


def _edges_shown(spectrum: Spectrum, curve: _Curve, energies: Floats) -> float:
    """Gain by each line whose Compton edge shows. Nothing else tells a lone line's energy."""
    edges = curve.channels(compton_edges(energies))
    gaps = curve.channels(energies) - edges
    blur = np.maximum(0.2 * gaps, curve.sigmas(energies))

    def level(start: Floats, end: Floats) -> Floats:
        return spectrum.between(edges + start, edges + end) / (end - start)

    earlier, before = level(-1.3 * gaps, -0.9 * gaps), level(-blur - 0.3 * gaps, -blur)
    after = level(blur, blur + 0.25 * gaps)
    errors = np.sqrt(8 / (before * gaps + 1e-9))
    drop = np.log((before + 1e-9) / (after + 0.1 * before + 1e-9))
    slope = np.log((earlier + 1e-9) / (before + 1e-9)).clip(0)
    inside = (energies > 450) & (edges - blur - 0.3 * gaps > spectrum.low)
    return float(np.sum(np.sort((5 * (drop - slope - 2 * errors)).clip(0, 4.5) * inside)[-2:]))


def _oddness(spectrum: Spectrum, terms: Floats, resolution: float) -> float:
    """Lose by a large offset, by counts below 0 keV and by a resolution that no detector has."""
    offset = (terms[0] - (spectrum.zero or 0.0)) / terms[1]
    start = (spectrum.low - terms[0]) / terms[1]
    # An analyser's pedestal, with no counts below it, is common enough.
    cost = (0.7 if spectrum.zero is None else 2) * math.log1p((offset / 25) ** 2)
    cost = min(cost, 1.5 + 0.3 * cost) if spectrum.zero is None and -20 < start < 60 else cost
    cost += min(max(-start - 25, 0) / 25, 3.5) + math.log(max(start / 150, 1))
    cost += max((resolution - 0.09) / 0.035, 0) ** 2 + 2 * math.log(max(1e-3 / resolution, 1))
    return cost + 1.2 * (0.005 < resolution < 0.025)
