"""From a measurement as it was read, and what the user says of it, to a run."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bremsfit.datasets.counter.run import Run, prepare
from bremsfit.errors import InputError
from bremsfit.measurement.amplitudes import KEV, Amplitudes, calibrated, of_live_time, of_shots
from bremsfit.measurement.calibration.light_scale import Scale, scale_of
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots, columns_of
from bremsfit.measurement.history import History
from bremsfit.measurement.pulses.gate import compare_gates
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.notices import Notice
from bremsfit.options.fitting import FitOptions
from bremsfit.response.table import Response

_UNNAMED = ("shots", "histogram")


def _scaled(options: FitOptions) -> Callable[[Calibration], Scale]:
    """Return what corrects a calibration for all that is not linear in the detector."""
    return functools.partial(
        scale_of, compression=options.compression, light_yield=options.light_yield
    )


def check_recording(options: FitOptions) -> None:
    """Refuse a scale or a background that is of no use, whatever the data."""
    _scaled(options)(options.calibration or KEV)
    if (blank := options.background) is not None and not options.steady:
        of_shots(
            calibrated(blank, KEV, None), blank, options.background_shots, "--background-shots"
        )


def recorded(
    shots: Shots, options: FitOptions, history: History | None = None
) -> tuple[Shots | None, History]:
    """Return those of some further shots that lie in the range of shots, and the new history."""
    first, last = options.shot_range
    history = history or History(int(first or 1))
    energies = _scaled(options)(options.calibration or KEV)(shots.amplitudes)
    if shots.saturated is not None:
        energies = np.where(shots.saturated, np.inf, energies)
    if (first, last) == (None, None):
        return shots, history.plus(energies, shots.laser_energy)
    if shots.self_triggered:
        raise InputError(f"{shots.source}: --shot-range needs a row for every shot")
    before = history.shots + int(history.left_out.sum())
    rows = slice(*(max(int(end) - before, 0) for end in ((first or 1) - 1, last or 2**62)))
    history = history.passing_over(np.delete(energies, rows))
    if not len(energies[rows]):
        return None, history
    kept = replace(shots, **columns_of(shots, rows))
    return kept, history.plus(energies[rows], kept.laser_energy)


def _in_keV(data: Measurement | ShotCounts, options: FitOptions) -> Amplitudes:
    return calibrated(data, options.calibration, options.saturation, _scaled(options))


def shots_in_keV(data: Measurement | ShotCounts, options: FitOptions) -> Amplitudes:
    """Calibrate a laser's shots."""
    return of_shots(_in_keV(data, options), data, options.shots)


def run_of_shots(
    data: Measurement | ShotCounts,
    response: Response,
    options: FitOptions,
    history: History | None = None,
) -> Run:
    """Select, calibrate and bin a laser's shots. Counts of shots come with their own history."""
    if isinstance(data, Histogram) and options.shot_range != (None, None):
        raise InputError(f"{data.source}: a histogram has no order; leave out --shot-range")
    if isinstance(data, Shots):
        kept, history = recorded(data, options)
        if kept is None:
            raise InputError(f"{data.source}: it has only {len(data)} shots; mend --shot-range")
        data = kept
    signal, empty = shots_in_keV(data, options), None
    if (blank := options.background) is not None:
        empty = _background(blank, data, options)
        empty = of_shots(empty, blank, options.background_shots, "--background-shots")
    return prepare(signal, response, _completed(options, signal, response), empty, history)


def run_of_pulses(data: Measurement, response: Response, options: FitOptions) -> Run:
    """Calibrate and bin a steady source's pulses. The background is by default the file's own."""
    signal = of_live_time(_in_keV(data, options), data, options.live_time, "--live-time")
    blank, empty = options.background, None
    if blank is None and isinstance(data, Histogram):
        blank = data.background
    if blank is not None:
        empty = _background(blank, data, options)
        empty = of_live_time(empty, blank, options.background_live_time, "--background-live-time")
    elif options.background_live_time is not None:
        raise InputError("--background-live-time goes with --background")
    history = recorded(data, options)[1] if isinstance(data, Shots) else None
    return prepare(signal, response, _completed(options, signal, response), empty, history)


def _background(
    blank: Measurement, data: Measurement | ShotCounts, options: FitOptions
) -> Amplitudes:
    """Calibrate a background as the run is, unless only the background is in keV already."""
    alike = data.unit == "keV" and (data.source in _UNNAMED) == (blank.source in _UNNAMED)
    calibration, notices = options.calibration, []
    if calibration and blank.unit == "keV" and not alike:
        finding = f"the background, {blank.source}, is in keV, so no calibration is applied"
        notices.append(Notice("background-in-kev", finding, "check its unit", inline=False))
        scaled = Scale if options.compression == "calibration" else _scaled(options)
        found = calibrated(blank, KEV, None, scaled)
    else:
        if calibration and _whole(data) and not _whole(blank):
            finding = (
                f"the background, {blank.source}, gets the run's calibration, but is not in whole "
                "channels"
            )
            notices.append(
                Notice(
                    "background-unit", finding, "if it is in keV, put keV in the name of its column"
                )
            )
        if not (calibration and calibration.gate):
            gates = [getattr(each, "gate", None) for each in (blank, data)]
            notices += compare_gates(gates[0], gates[1], blank.source, "the run")
        found = _in_keV(blank, options)
    own = [] if blank is getattr(data, "background", None) else found.warnings
    return replace(found, warnings=(*notices, *own))


def _whole(data: Measurement | ShotCounts) -> bool:
    if isinstance(data, Histogram):
        return data.unit == "channel"
    values = data.amplitudes if isinstance(data, Shots) else data.values
    return bool((values == np.round(values)).all())


def _completed(options: FitOptions, data: Amplitudes, response: Response) -> FitOptions:
    """Fill in what the user left open from the calibration, or else from the setup."""
    calibration, resolution, error = data.scale.calibration, options.resolution, 0.0
    if resolution is None and (resolution := calibration.resolution) is None:
        error = response.info.get("resolution_error", 0.0)
    elif options.resolution is None:
        error = calibration.resolution_error
    return replace(
        options,
        resolution=resolution,
        resolution_error=options.resolution_error or error,
        noise=options.noise or calibration.noise or options.noise,
    )
