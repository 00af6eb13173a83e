"""From a measurement as it was read, and what the user says of it, to a run."""

from dataclasses import astuple, dataclass, replace

from bremsfit.errors import InputError
from bremsfit.inference.run import Instrument, Run, prepare
from bremsfit.measurement.calibration import Calibration
from bremsfit.measurement.counting import ShotCounts
from bremsfit.measurement.data import Histogram, Measurement
from bremsfit.measurement.spectrum import Amplitudes, calibrated
from bremsfit.measurement.steady import slices
from bremsfit.response.table import Response


@dataclass(frozen=True)
class Recording:
    """How a run was recorded. The fields are the keywords of `fit`."""

    calibration: Calibration | None = None
    shots: int | None = None
    saturation: float | None = None
    background: Measurement | None = None
    background_shots: int | None = None
    steady: bool = False
    live_time: float | None = None
    background_live_time: float | None = None

    def __post_init__(self) -> None:
        if not self.steady and (self.live_time, self.background_live_time) != (None, None):
            raise InputError("a live time is for a steady source; add --steady, or give --shots")

    def amplitudes(self, data: Measurement | ShotCounts) -> Amplitudes:
        """Return the data in keV."""
        return calibrated(data, self.calibration, self.shots, self.saturation)

    def run(
        self, data: Measurement | ShotCounts, response: Response, instrument: Instrument
    ) -> Run:
        """Calibrate and bin the data."""
        own, blank, seconds = self, self.background, None
        if self.steady:
            if blank is None and isinstance(data, Histogram):
                blank = data.background
            cut = slices(data, self.live_time, blank, self.background_live_time)
            shots, background_shots, seconds = astuple(cut)
            own = replace(self, shots=shots, background_shots=background_shots)
        signal, empty = own.amplitudes(data), None
        if blank is not None:
            empty = replace(own, shots=own.background_shots).amplitudes(blank)
        instrument = replace(_completed(instrument, signal, response), slice_seconds=seconds)
        return prepare(signal, response, instrument, empty)


def _completed(instrument: Instrument, data: Amplitudes, response: Response) -> Instrument:
    """Fill in what the user left open from the calibration, or else from the setup."""
    calibration, resolution, error = data.calibration, instrument.resolution, 0.0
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
