"""From a measurement as it was read, and what the user says of it, to a run."""

from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np

from bremsfit.errors import InputError
from bremsfit.inference.run import Instrument, Run, prepare
from bremsfit.measurement.amplitudes import KEV, Amplitudes, calibrated
from bremsfit.measurement.calibration.light_scale import Scale, scale_of
from bremsfit.measurement.calibration.nonlinearity import Compression, LightYield
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots, columns_of
from bremsfit.measurement.history import History
from bremsfit.measurement.pulses.gate import compare_gates
from bremsfit.measurement.shot_counts import ShotCounts
from bremsfit.measurement.steady import slices
from bremsfit.response.table import Response

_UNNAMED = ("shots", "histogram")


@dataclass(frozen=True)
class Recording:
    """How a run was recorded. The fields are the keywords of `fit`."""

    calibration: Calibration | None = None
    compression: Compression | Literal["calibration"] | None = None
    light_yield: LightYield | None = None
    shots: int | None = None
    shot_range: tuple[int | None, int | None] = (None, None)
    saturation: float | None = None
    background: Measurement | None = None
    background_shots: int | None = None
    steady: bool = False
    live_time: float | None = None
    background_live_time: float | None = None

    def __post_init__(self) -> None:
        if not self.steady and (self.live_time, self.background_live_time) != (None, None):
            raise InputError("a live time is for a steady source; add --steady, or give --shots")
        if self.background is None and self.background_shots is not None:
            raise InputError("--background-shots goes with --background; give both")
        ends = [end for end in self.shot_range if end is not None]
        if any(not 1 <= end < 1e15 or end != int(end) for end in ends) or ends != sorted(ends):
            raise InputError("--shot-range takes the first and the last shot, from 1, like 1,5000")
        if ends and (self.shots or self.steady):
            raise InputError("--shot-range needs a row for every shot; leave out --shots, --steady")
        self.scaled(self.calibration or KEV)

    def scaled(self, calibration: Calibration) -> Scale:
        """Correct a calibration for what is not linear in the detector."""
        return scale_of(calibration, self.compression, self.light_yield)

    def selected(self, shots: Shots, before: int = 0) -> Shots | None:
        """Return what lies in the range of shots, of a list that follows some others."""
        first, last = self.shot_range
        if (first, last) == (None, None):
            return shots
        if shots.self_triggered:
            raise InputError(f"{shots.source}: --shot-range needs a row for every shot")
        start, stop = (max(int(end) - before, 0) for end in ((first or 1) - 1, last or 2**62))
        columns = columns_of(shots, slice(start, stop))
        return replace(shots, **columns) if len(columns["amplitudes"]) else None

    def recorded(self, shots: Shots, history: History | None = None) -> History:
        """Return a history with more shots."""
        energies = self.scaled(self.calibration or KEV)(shots.amplitudes)
        if shots.saturated is not None:
            energies = np.where(shots.saturated, np.inf, energies)
        history = history or History(int(self.shot_range[0] or 1))
        return history.plus(energies, shots.laser_energy)

    def amplitudes(self, data: Measurement | ShotCounts) -> Amplitudes:
        """Return the data in keV."""
        return calibrated(data, self.calibration, self.shots, self.saturation, scaled=self.scaled)

    def run(
        self,
        data: Measurement | ShotCounts,
        response: Response,
        instrument: Instrument,
        history: History | None = None,
    ) -> Run:
        """Select, calibrate and bin the data. Counts of shots come with their own history."""
        if isinstance(data, Histogram) and self.shot_range != (None, None):
            raise InputError(f"{data.source}: a histogram has no order; leave out --shot-range")
        if isinstance(data, Shots):
            if (kept := self.selected(data)) is None:
                raise InputError(f"{data.source}: it has only {len(data)} shots; mend --shot-range")
            data, history = kept, self.recorded(kept)
        own, blank, seconds = self, self.background, None
        if self.steady:
            if blank is None and isinstance(data, Histogram):
                blank = data.background
            cut = slices(data, self.live_time, blank, self.background_live_time)
            shots, background_shots, seconds = astuple(cut)
            own = replace(self, shots=shots, background=blank, background_shots=background_shots)
        signal = own.amplitudes(data)
        empty = None if blank is None else own._background(blank, data)
        instrument = replace(
            _completed(instrument, signal.scale.calibration, response),
            slice_seconds=seconds,
            light_yield=self.light_yield,
        )
        return prepare(signal, response, instrument, empty, history)

    def _background(self, blank: Measurement, data: Measurement | ShotCounts) -> Amplitudes:
        """Calibrate a background as the run is, unless only the background is in keV already."""
        alike = data.unit == "keV" and (data.source in _UNNAMED) == (blank.source in _UNNAMED)
        calibration, notes = self.calibration, []
        apart = bool(calibration) and blank.unit == "keV" and not alike
        if apart:
            notes.append(f"the background, {blank.source}, is in keV, so no calibration is applied")
        elif calibration and _whole(data) and not _whole(blank):
            notes.append(
                f"the background, {blank.source}, gets the run's calibration, but is not in whole "
                "channels; if it is in keV, name its column so"
            )
        if not apart and not (calibration and calibration.gate):
            gates = [getattr(each, "gate", None) for each in (blank, data)]
            notes += compare_gates(gates[0], gates[1], blank.source, "the run")
        found = calibrated(
            blank,
            KEV if apart else calibration,
            self.background_shots,
            None if apart else self.saturation,
            scaled=Scale if apart and self.compression == "calibration" else self.scaled,
            flag="--background-shots",
        )
        own = [] if blank is getattr(data, "background", None) else found.warnings
        return replace(found, warnings=(*notes, *own))


def _whole(data: Measurement | ShotCounts) -> bool:
    if isinstance(data, Histogram):
        return data.unit == "channel"
    values = data.amplitudes if isinstance(data, Shots) else data.values
    return bool((values == np.round(values)).all())


def _completed(instrument: Instrument, calibration: Calibration, response: Response) -> Instrument:
    """Fill in what the user left open from the calibration, or else from the setup."""
    resolution, error = instrument.resolution, 0.0
    if resolution is None and (resolution := calibration.resolution) is None:
        error = response.info.get("resolution_error", 0.0)
    elif instrument.resolution is None:
        error = calibration.resolution_error
    return replace(
        instrument,
        resolution=resolution,
        resolution_error=instrument.resolution_error or error,
        noise=instrument.noise or calibration.noise,
    )
