"""The signals that a stack would give for some spectrum, and the fit of just those signals."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bremsfit.analysis.fit import Fit
from bremsfit.analysis.forward_method import fit_forward
from bremsfit.analysis.request import Request
from bremsfit.arrays import Floats
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.measurement.images.scanner import USUAL_SENSITIVITY, Scanner
from bremsfit.measurement.signals import Signals
from bremsfit.response.commands import to_simulate
from bremsfit.response.stack import StackResponse

# The lowest and the highest PSL/mm2 that a scanner reads at its usual settings.
USUAL_RANGE = Scanner("logarithmic", 100, USUAL_SENSITIVITY, 5).psl_per_mm2(np.array([1, 65_535]))
# A scintillator drowns if the noise of its interactions is over this share of its signal.
_MOST_NOISE = 0.5
# A table is too empty to plan with if it knows the brightest signal no better than this.
_EMPTY = 0.3


@dataclass(frozen=True)
class Forecast:
    """Each channel as JSON lists it, and the fit; None if too few channels can be read."""

    channels: list[dict[str, Any]]
    fit: Fit | None


def forecast(
    response: StackResponse,
    temperatures: Sequence[float],
    numbers: Sequence[float],
    signal_error: Any,
    readable: tuple[float | None, float | None],
) -> Forecast:
    """Fit the mean signals of some exponentials. Its intervals are those of a typical shot.

    `readable` has the lowest and the highest signal, where the user gave them.
    """

    def spectrum(energies: Floats) -> Floats:
        pairs = zip(temperatures, numbers, strict=True)
        return np.asarray(sum(N / T * np.exp(-energies / T) for T, N in pairs))

    keV, table_errors = response.compose(spectrum)
    if not table_errors[np.argmax(keV)] < _EMPTY * keV.max():
        raise InputError(
            f"{response.path or 'the response'}: its table has too few counts to plan a shot at "
            f"these temperatures; simulate for longer with {to_simulate(response)}"
        )
    channels = response.channels
    plates = np.array([channel.kind == "plate" for channel in channels])
    if unknown := [c.label for c in channels if c.kind == "plate" and not c.sensitivity]:
        raise InputError(
            f"the sensitivity of a {unknown[0]} plate is not known; give the sheet one in the "
            'setup, like sensitivity = "0.5 PSL/MeV"'
        )
    signals = keV / 1000 * [c.sensitivity / c.area if c.sensitivity else 1 for c in channels]
    low, high = (
        np.where(plates, usual, open_end) if given is None else given
        for given, usual, open_end in zip(readable, USUAL_RANGE, (0, np.inf), strict=True)
    )
    noise = 0 * keV
    if response.moments is not None:
        noise = np.sqrt(np.diag(response.noise(spectrum))) / keV.clip(1e-300) * ~plates
    lost, saturated = signals <= low, signals > high
    states = np.select([saturated, lost | (noise > _MOST_NOISE)], ["saturates", "drowns"], "ok")
    units = np.where(plates, "PSL/mm2", "MeV").tolist()
    columns = signals, signals * table_errors / keV.clip(1e-300), noise, states
    keys = "channel", "unit", "signal", "signal_error", "interaction_noise", "state"
    rows = zip(range(1, len(keV) + 1), units, *(own.tolist() for own in columns), strict=True)
    values = np.where(lost, np.nan, np.minimum(signals, high))
    shot = Signals(values, units, names=["planned"], limits=saturated)
    options = {"model": len(numbers) * ["exponential"], "signal_error": signal_error}
    request, fit = Request.of(response, options), None
    with contextlib.suppress(TooFewCounts):
        fit = fit_forward(request.dataset(shot), compare=False, seed=0)
    return Forecast([dict(zip(keys, row, strict=True)) for row in rows], fit)
