"""`calibrate`: from the spectra of check sources to a calibration."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.calibration.lines import lines_of
from bremsfit.measurement.calibration.matching import identify
from bremsfit.measurement.calibration.peaks import Peak
from bremsfit.measurement.calibration.polynomial import FWHM, Calibration
from bremsfit.measurement.data import Histogram, Measurement, as_measurement, one_input
from bremsfit.measurement.pulses.gate import compare_gates
from bremsfit.measurement.pulses.mean_pulse import SIGMAS_A_MAD
from bremsfit.measurement.shot_counts import channel_cuts
from bremsfit.notices import Notice

_MOST_BINS = 16_384
# Below this many keV a scintillator's widths do not follow the root of the energy.
_LOWEST_FOR_WIDTHS = 200
# Nor do they quite above it: one sigma of the power. The measured crystals of
# validation/spectra.py have powers from 0.5 to 0.68.
_POWER_ERROR = 0.12
# The resolution is never trusted to less than this share. A scale bends by that much at 662 keV,
# and the spectra of one of those crystals differ by that much, with their rate and their geometry.
_LEAST_RESOLUTION_ERROR = 0.03


class _Pedestal(NamedTuple):
    """The heap of empty shots in a list, in channels."""

    centre: float
    error: float
    sigma: float


def calibrate(
    spectra: Sequence[tuple[Measurement, str | Iterable[str | float]]], *, degree: int | None = None
) -> Calibration:
    """Find the gamma lines of known sources, and fit the energy scale and the resolution.

    Parameters
    ----------
    spectra
        Pairs of a measurement and its source: "Cs-137", "Co-60", "Na-22", "Am-241", "Ba-133",
        "Eu-152", "Th-228", "Th-232", "Ra-226", "K-40", energies in keV, or several of these.
        The source "pedestal" takes only the empty shots of a list, such as a laser run.
    degree
        Of the polynomial. By default 1, or 2 if four or more points show a curve.

    Returns
    -------
    Calibration
        With its covariance, the resolution, each line's residual, and its `warnings`.

    Raises
    ------
    InputError
        If a source does not match its spectrum, or if no single scale fits all the gamma lines.
    """
    found: list[tuple[float, Peak]] = []
    warnings: list[Notice] = []
    prepared = [(as_measurement(data), lines_of(source)) for data, source in spectra]
    pedestals = [_pedestal(data) for data, _ in prepared]
    pedestal = next(filter(None, pedestals), None)
    signs: set[int] = set()
    known = None
    for (data, lines), own in zip(prepared, pedestals, strict=True):
        if not lines:
            if own is None:
                raise InputError(
                    f"{data.source}: no pedestal shows in it; give a list with empty shots"
                )
            continue
        sign, edges, counts = _spectrum(data, own)
        zero = own or pedestal
        stored = _stored(data) if sign > 0 else None
        peaks, notices = identify(
            edges, counts, lines, zero and sign * zero.centre, stored, data.source
        )
        found, warnings, signs = found + peaks, warnings + notices, signs | {sign}
        if stored:
            energy, peak = peaks[-1]
            if abs((theirs := float(stored(peak.centre))) / energy - 1) > 0.15:
                finding = (
                    f"{data.source}: its own calibration puts the peak taken for {energy:.0f} keV "
                    f"at {theirs:.0f} keV; the source may not match the spectrum"
                )
                warnings.append(
                    Notice("own-calibration-differs", finding, "check the source", inline=False)
                )
            else:
                known = stored
    if len(signs) != 1:
        raise InputError("a calibration needs the spectrum of a source, and pulses of one sign")
    gates = [getattr(data, "gate", None) for data, _ in prepared]
    for (data, _), gate in zip(prepared, gates, strict=True):
        warnings += [
            *data.notices,
            *compare_gates(gate, gates[0], data.source, "the first spectrum"),
        ]
    found.sort(key=lambda pair: pair[0])
    return replace(_fit(found, signs.pop(), pedestal, degree, known, warnings), gate=gates[0])


def _stored(data: Measurement) -> Calibration | None:
    """Return the scale that a spectrum's file gives."""
    if not isinstance(data, Histogram):
        return None
    return data.calibration or (Calibration((0, 1)) if data.unit == "keV" else None)


def _pedestal(data: Measurement) -> _Pedestal | None:
    """Return the centre, its error and the width of a narrow heap at one end of a list."""
    if isinstance(data, Histogram) or len(data) < 100:
        return None
    values = np.sort(data.amplitudes)
    count, span = len(values) // 20, np.ptp(np.quantile(values, [0.002, 0.998]))
    start = int(np.argmin(values[count:] - values[:-count]))
    centre, steps = float(values[start + count // 2]), np.diff(np.unique(values))
    width = max(
        float(values[start + count] - values[start]), float(steps.min()) if len(steps) else 1
    )
    for _ in range(8):
        heap = values[abs(values - centre) <= 4 * width]
        centre, width = (
            float(np.median(heap)),
            max(SIGMAS_A_MAD * float(np.median(abs(heap - np.median(heap)))), width * 0.999),
        )
    heap = values[abs(values - centre) <= 4 * width]
    outside = sorted([np.mean(values < centre - 4 * width), np.mean(values > centre + 4 * width)])
    alone = outside[1] < 0.002
    far_end = np.abs(np.quantile(values, [0.002, 0.998])).max()
    if not alone and (
        outside[0] > 0.002 or width > 0.015 * span or (not heap.std() and abs(centre) >= far_end)
    ):
        return None
    return _Pedestal(
        float(heap.mean()),
        float(max(heap.std(), width / 4) / math.sqrt(len(heap))),
        float(heap.std()),
    )


def _spectrum(data: Measurement, pedestal: _Pedestal | None) -> tuple[int, Floats, Floats]:
    """Return the sign of the pulses, and a histogram in which they are positive."""
    if isinstance(data, Histogram):
        sign = -1 if data.edges[-1] <= 0.5 else 1
        counts = data.counts[::sign].copy()
        counts[-1] = counts[-2] if len(counts) > 1 else 0  # The overflow is no peak.
        return sign, sign * data.edges[::sign], counts
    values = one_input(data).amplitudes
    values = values if data.saturated is None else values[~data.saturated]
    zero, _, width = pedestal or (0.0, 0.0, 0.0)
    sign = -1 if len(values) and np.mean(values - zero) < 0 else 1
    values = sign * values[sign * (values - zero) > 5 * width]
    values = values[values < values.max(initial=-math.inf)]
    if len(values) < 100:
        raise InputError(f"{data.source}: {len(values)} counts are too few; count for longer")
    top = 1.1 * (np.quantile(values, 0.9995) - sign * zero) + sign * zero
    cuts = channel_cuts(np.unique(values[values <= top]))
    if cuts is None:
        edges = np.linspace(sign * zero, top, 2049 if len(values) < 10**6 else 8193)
    else:
        edges = cuts[:: math.ceil(len(cuts) / _MOST_BINS)]
    return sign, edges, np.histogram(values, edges)[0].astype(float)


def _fit(
    found: list[tuple[float, Peak]],
    sign: int,
    pedestal: _Pedestal | None,
    degree: int | None,
    known: Calibration | None,
    warnings: list[Notice],
) -> Calibration:
    """Fit the scale to lines of rising energy. `known` is the file's own, if it is near."""
    points = [(energy, sign * peak.centre, peak.centre_error) for energy, peak in found]
    lone = not pedestal and len({energy for energy, _ in found}) == 1
    known = known if lone and degree is None else None
    if pedestal:
        points.append((0.0, pedestal.centre, max(pedestal.error, min(e for *_, e in points))))
    elif lone:
        # Analysers' offsets are seldom over a fiftieth of a check source's line.
        points.append((0.0, 0.0, 0.02 * found[0][1].centre))
        taken = (
            "the file's own scale is stretched to meet it"
            if known
            else "channel 0 is taken as 0 keV"
        )
        finding = f"one gamma line cannot fix the offset, so {taken}"
        warnings.append(Notice("one-line", finding, "add a second source or the pedestal"))
    energies, channels, errors = np.array(points).T
    errors *= np.ptp(energies) / np.ptp(channels)
    degree = _degree(channels, energies, errors, degree)
    terms, covariance, _ = _polynomial(channels, energies, errors, degree)
    if known:
        terms = np.array(known.coefficients) * energies[0] / known(channels[:-1]).mean()
        covariance = np.pad(covariance, (0, len(terms) - 2))
    terms[0] = round(terms[0], 9) + 0.0
    curve, peaks = np.polynomial.Polynomial(terms), tuple(peak for _, peak in found)
    slopes, count = np.abs(curve.deriv()(channels)), len(peaks)
    widths = FWHM * slopes[:count] * np.array([(peak.sigma, peak.sigma_error) for peak in peaks]).T
    powers = np.arange(len(terms))
    by_term = powers * channels[:count].mean() ** (powers - 1.0)
    gain_error = math.sqrt(by_term @ covariance @ by_term) / slopes.mean()
    noise = float(pedestal.sigma * slopes[-1]) if pedestal else 0.0
    table = {
        "keV": energies,
        "channel": channels,
        "channel_error": errors / slopes,
        "fwhm_keV": widths[0],
        "fwhm_error_keV": widths[1],
        "residual_keV": curve(channels) - energies,
    }
    lines = tuple({key: float(f"{own[k]:.7g}") for key, own in table.items()} for k in range(count))
    worst = max(lines, key=lambda line: abs(line["residual_keV"]) / line["fwhm_keV"])
    if (miss := abs(worst["residual_keV"])) > 0.2 * worst["fwhm_keV"]:
        finding = (
            f"the gamma line at {worst['keV']:.0f} keV is {miss:.3g} keV off the calibration; the "
            "gain may differ between the spectra, or the scale may be curved"
        )
        remedy = "record all spectra at one gain, or try --degree 2"
        warnings.append(Notice("line-off-calibration", finding, remedy, inline=False))
    return Calibration(
        tuple(terms.tolist()),
        tuple(map(tuple, covariance.tolist())),
        *_resolution(energies[:count], widths[0], widths[1], noise, gain_error),
        noise,
        lines,
        tuple(warnings),
        peaks,
    )


def _degree(channels: Floats, energies: Floats, errors: Floats, given: int | None) -> int:
    """Check the points, and return the degree: 2 if a parabola cuts the misfit to a third."""
    distinct = len(set(energies))
    if given is not None and not 0 < given < min(distinct, 4):
        raise InputError(
            f"degree: {distinct} points allow 1 to {min(distinct - 1, 3)}; add a source"
        )
    # A scintillator's scale bends by some per cent, and no further.
    straight = np.polyval(np.polyfit(channels, energies, 1), channels)
    if np.abs(straight - energies).max() > 0.07 * energies.max():
        raise InputError(
            "the gamma lines do not fit one energy scale: the spectra differ in gain, or a "
            "source does not match; check them"
        )
    if given or distinct < 4:
        return given or 1
    line, parabola = (_polynomial(channels, energies, errors, order)[2] for order in (1, 2))
    return 2 if line > 3 * max(parabola, 1) else 1


def _polynomial(
    channels: Floats, energies: Floats, errors: Floats, degree: int
) -> tuple[Floats, Floats, float]:
    """Fit energies with errors as a polynomial in the channel, by weighted least squares.

    Returns
    -------
    terms, covariance, misfit
        The terms rise in power. The misfit is chi-square per degree of freedom. If it is over 1,
        the covariance is multiplied by it [1]_.

    References
    ----------
    .. [1] R. T. Birge, Phys. Rev. 40 (1932) 207.
    """
    size = np.abs(channels).max()  # Powers of raw channels would lose digits.
    scales = size ** np.arange(degree + 1)
    design = np.vander(channels / size, degree + 1, increasing=True) / errors[:, None]
    terms = np.linalg.lstsq(design, energies / errors)[0]
    freedom = max(len(channels) - degree - 1, 1)
    misfit = float(np.square(design @ terms - energies / errors).sum() / freedom)
    covariance = np.linalg.inv(design.T @ design) * max(misfit, 1)
    return terms / scales, covariance / np.outer(scales, scales), misfit


def _resolution(
    energies: Floats, widths: Floats, errors: Floats, noise: float, gain_error: float
) -> tuple[float, float]:
    """Return the relative FWHM at 662 keV, R, and its error, from the lines' FWHM in keV.

    The number of photoelectrons is Poisson's, so FWHM^2 = R^2 x 662 keV x E + (2.355 noise)^2.
    Each line gives R, and their mean is taken by generalised least squares. The lines' errors are
    half correlated, since they rest on one model of the continuum. The power of E is not exactly
    that of Poisson's law, so a line says less the farther it is from 662 keV. The error grows with
    the lines' scatter, as in `_polynomial`, and includes the relative `gain_error`.
    """
    used = (energies > _LOWEST_FOR_WIDTHS) | (energies.max() <= _LOWEST_FOR_WIDTHS)
    energies, widths, errors = energies[used], widths[used], errors[used]
    root = np.sqrt(662 * energies)
    light = np.sqrt(np.maximum(widths**2 - (FWHM * noise) ** 2, errors**2))
    each, own = light / root, errors * widths / light / root
    usual = np.average(each, weights=own**-2)
    tilt = _POWER_ERROR * usual * np.log(energies / 662)
    covariance = np.diag(own**2 / 2)
    covariance += np.outer(own, own) / 2 + np.outer(tilt, tilt)
    weights = np.linalg.inv(covariance)
    mean = float(weights.sum(axis=0) @ each / weights.sum())
    scatter = (each - mean) @ weights @ (each - mean) / max(len(each) - 1, 1)
    common = mean * math.hypot(gain_error, _LEAST_RESOLUTION_ERROR)
    return mean, math.hypot(math.sqrt(max(scatter, 1) / weights.sum()), common)
