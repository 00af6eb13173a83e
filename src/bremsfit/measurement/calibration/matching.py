"""Telling which peak of a spectrum is which line of its source, or that the source is another."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.calibration.line_fit import Guess, fit_line
from bremsfit.measurement.calibration.lines import (
    LANTHANUM,
    POTASSIUM,
    ROOM,
    SOURCES,
    Line,
    lines_of,
)
from bremsfit.measurement.calibration.peaks import Peak, search
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.calibration.scales import Scale, Spectrum, scales_for
from bremsfit.notices import Notice

# In the units of a score: what the user's word is worth, what the file's own calibration is, how
# far the best scale must lead the next, and what no chance agreement reaches.
_NAMED, _STORED, _LEAD, _SURE = 1.0, 3.0, 1.0, 18.0
# A peak that the search did not find may still have this share of its neighbour's area.
_UNSEEN = 0.3
_OF_THE_ROOM = Line(POTASSIUM, 1e3)
_ADVICE = "check the source, or give the pedestal if the offset is large"


def identify(
    edges: Floats,
    counts: Floats,
    lines: list[Line],
    pedestal: float | None,
    stored: Calibration | None,
    source: str,
) -> tuple[list[tuple[float, Peak]], list[Notice]]:
    """Return the main lines that were found, each with its fitted peak, and any notices."""
    zero = pedestal or 0.0
    peaks = [peak for peak in search(edges, counts) if 0 < peak.sigma < 0.25 * (peak.centre - zero)]
    if not peaks:
        raise _mismatch(source, f"it has no peak for {_listed(lines)} keV; count for longer")
    spectrum = Spectrum(edges, counts, peaks, pedestal)
    scale = _best_scale(spectrum, lines, stored, source)
    found = [
        (line.energy, _fitted(edges, counts, scale, lines, line, peaks))
        for line in sorted(scale.pairs, key=lambda line: line.energy)
    ]
    notices = [notice.about(source) for notice in _notices(spectrum, scale, lines)]
    offset = abs(scale.channel(0)) * found[0][0] / (found[0][1].centre - scale.channel(0))
    if _wants_potassium(spectrum, scale) and pedestal is None:
        own = _fitted(edges, counts, scale, lines, _OF_THE_ROOM, peaks)
        return [*found, (POTASSIUM, own)], notices
    if len(found) > 1 or pedestal is not None or _is_own(scale, stored):
        return found, notices
    if scale.potassium is not None and offset > 0.06 * found[0][0]:
        found.append((POTASSIUM, _fitted(edges, counts, scale, lines, _OF_THE_ROOM, peaks)))
        finding = (
            f"{source}: the offset is large, and is fixed by taking the peak at channel "
            f"{found[-1][1].centre:.4g} for the room's K-40"
        )
        notices.append(Notice("offset-from-potassium", finding, "check it with a second source"))
    elif offset > 40:
        raise InputError(
            f"{source}: the scale seems to have a large offset, which the one gamma line at "
            f"{found[0][0]:.0f} keV cannot fix; give a source with two gamma lines, or the "
            "pedestal"
        )
    return found, notices


def _wants_potassium(spectrum: Spectrum, scale: Scale) -> bool:
    """Whether the room's K-40 must help two weak lines that lie too close to fix an offset.

    A crystal that is sharp enough to be a lanthanum one may show La-138 there instead.
    """
    energies = [line.energy for line in scale.pairs]
    return (
        scale.potassium is not None
        and 1 < max(energies) / min(energies) < 1.3
        and spectrum.weights[scale.potassium] > 0.3 * max(spectrum.weights[[*scale.pairs.values()]])
        and not _may_be_lanthanum(scale)
    )


def _may_be_lanthanum(scale: Scale) -> bool:
    return scale.sigma(POTASSIUM) < 0.016 * (scale.channel(POTASSIUM) - scale.channel(0))


def _listed(lines: list[Line]) -> str:
    return ", ".join(f"{line.energy:.0f}" for line in lines if line.main)


def _mismatch(source: str, cause: str) -> InputError:
    return InputError(f"{source}: the source does not match the spectrum: {cause}")


def _is_own(scale: Scale, stored: Calibration | None) -> bool:
    """Whether a scale is about that of the file."""
    return stored is not None and all(
        abs(stored(scale.channel(line.energy)) - line.energy) < 0.06 * line.energy + 10
        for line in scale.pairs
    )


def _ranked(spectrum: Spectrum, lines: list[Line], stored: Calibration | None) -> list[Scale]:
    found = scales_for(spectrum, lines)
    found = [replace(each, score=each.score + _STORED * _is_own(each, stored)) for each in found]
    return sorted(found, key=lambda scale: -scale.score)


def _best_scale(
    spectrum: Spectrum, lines: list[Line], stored: Calibration | None, source: str
) -> Scale:
    """Return the scale that beats all others, those of other sources too."""
    scales = _ranked(spectrum, lines, stored)
    if not scales or 3 * len(scales[0].absent) >= len(scales[0].pairs):
        raise _mismatch(source, f"no gain puts peaks at {_listed(lines)} keV; {_ADVICE}")
    best, named = scales[0], {line.source for line in lines}
    others = [name for name in SOURCES if {name} != named] * (
        "" not in named and best.score < _SURE
    )
    rivals = [(each, name) for name in others for each in _ranked(spectrum, lines_of(name), stored)]
    rival, name = max(rivals, key=lambda pair: pair[0].score, default=(best, ""))
    beaten = rival.score > best.score + _NAMED and not best.agrees_with(rival)
    clearly = rival.score > best.score + 5
    if beaten and (clearly or len(best.pairs) > 1 or not _beyond(spectrum, best, lines)):
        other = name if clearly and len(rival.pairs) > 1 else "another source"
        raise _mismatch(source, f"it looks more like {other}; {_ADVICE}")
    if _stray_share(spectrum, best) > 0.6 and not (
        len(best.pairs) > 1 and "" not in named and best.agrees_with(rival)
    ):
        cause = f"{_stray(spectrum, best)}; name every source in it, like Cs-137,Co-60"
        raise _mismatch(source, cause)
    second = next((scale for scale in scales if not best.agrees_with(scale)), None)
    if beaten or (second and second.score > best.score - _LEAD):
        channel = spectrum.centres[max(best.pairs.values(), key=lambda k: spectrum.weights[k])]
        raise InputError(
            f"{source}: several scales fit, since gamma lines are weak or outside the recorded "
            "range; count for longer over a wider range, or if you know the energy of the peak "
            f"at channel {channel:.4g}, give that in keV as --source"
        )
    return best


def _beyond(spectrum: Spectrum, scale: Scale, lines: list[Line]) -> list[Line]:
    """Return the main lines that lie outside the recorded range."""
    unpaired = [line for line in lines if line.main and line not in scale.pairs]
    return [n for n in unpaired if not spectrum.low < scale.channel(n.energy) < spectrum.high]


def _stray_share(spectrum: Spectrum, scale: Scale) -> float:
    return float(scale.strays.max() / spectrum.weights[list(scale.pairs.values())].max())


def _stray(spectrum: Spectrum, scale: Scale) -> str:
    channel = spectrum.centres[np.argmax(scale.strays)]
    return f"a strong peak at channel {channel:.4g} is none of the source's gamma lines"


def _notices(spectrum: Spectrum, scale: Scale, lines: list[Line]) -> Iterator[Notice]:
    if _stray_share(spectrum, scale) > 0.25:
        yield Notice("stray-peak", _stray(spectrum, scale), "check the source")
    if scale.absent:
        finding = f"no peak was found for {_listed(list(scale.absent))} keV"
        yield Notice(
            "line-not-found", finding, "check the source, or count for longer", inline=False
        )
    if len(scale.pairs) < 3 and (beyond := _beyond(spectrum, scale, lines)):
        finding = (
            f"{_listed(beyond)} keV is outside the recorded range, so the scale is unchecked there"
        )
        yield Notice("line-out-of-range", finding, "record a wider range", inline=False)


def _strangers(
    scale: Scale, lines: list[Line], peaks: list[Peak], area: float
) -> list[tuple[float, float]]:
    """Return the keV of other peaks that may lie beside one of some area, and their likely areas.

    K-40 may have escaped the search there. The room's other lines are weaker than it.
    """
    room = 0.0 if scale.potassium is None else peaks[scale.potassium].area
    own = LANTHANUM if _may_be_lanthanum(scale) else ()
    found = [(keV, max(3 * room, _UNSEEN * area)) for keV in (POTASSIUM, *own)]
    found += [(keV, 0.3 * room) for keV in ROOM if room]
    return [pair for pair in found if all(abs(pair[0] - line.energy) > 1 for line in lines)]


def _fitted(
    edges: Floats, counts: Floats, scale: Scale, lines: list[Line], own: Line, peaks: list[Peak]
) -> Peak:
    """Fit a line's peak beside its neighbours, which may be the room's or a crystal's La-138."""
    peak = peaks[scale.pairs.get(own, scale.potassium or 0)]
    place, sigma = scale.channel(own.energy), scale.sigma(own.energy)
    gain = scale.channel(own.energy + 0.5) - scale.channel(own.energy - 0.5)
    # The search found this line together with those that it could not resolve.
    blend = [n for n in {own, *lines} if abs(n.energy - own.energy) * gain < 2 * sigma]
    energies, weights = np.array([(line.energy, line.intensity) for line in blend]).T
    centre = peak.centre - gain * (np.average(energies, weights=weights) - own.energy)
    guess = Guess(
        place if peak.sigma > 1.3 * sigma else centre,
        min(peak.sigma, 1.15 * sigma),
        peak.area,
        gain,
    )
    strangers = _strangers(scale, [own, *lines], peaks, peak.area)
    found = fit_line((edges, counts), own, lines, strangers, guess)
    rough = 0.3 * guess.sigma
    return found or replace(peak, centre=centre, centre_error=rough, sigma_error=rough)
