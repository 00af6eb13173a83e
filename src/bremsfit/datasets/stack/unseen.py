"""What would move a stack's result with little trace in its signals, each at a typical size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.stack.shot import Shot
from bremsfit.response.notices import setup_table
from bremsfit.response.stack import StackResponse
from bremsfit.setup.plates import find_plate

# An estimate: a signal that is this much too high passes in a fit with the usual errors of 10 %.
_UNNOTICED = 0.2
# An estimate of how much one laboratory's plates and scanner differ from the published ones.
_SENSITIVITY = 0.2
# Laboratories need about this many seconds to open the chamber and start a scan.
USUAL_DELAY = 1800.0
# An electron needs this many keV for each g/cm2 that it crosses; from the range that L. Katz and
# A. S. Penfold give above 2.5 MeV, Rev. Mod. Phys. 24, 28 (1952).
_KEV_A_GRAM = 1900.0


@dataclass(frozen=True)
class Fault:
    """A `Departure` in which the signals are `factors` times the model's, plus `added`."""

    name: str
    size: float
    what: str
    remedy: str
    settled: bool
    factors: Floats | float = 1.0
    added: Floats | float = 0.0


def faults(response: StackResponse, shot: Shot, expected: Floats, hot: float) -> Iterator[Fault]:
    """Yield the faults of a shot, given its fitted signals and its hottest mean energy in keV."""
    channels, setup = [response.channels[index] for index in shot.indices], setup_table(response)
    keV, share = expected / shot.scales, f"{100 * _UNNOTICED:g} %"
    if response.particle == "photon" or "target" in setup or "gdml" in setup:
        first = channels[0].depth or 0.0
        which = "charged particles" if response.particle == "photon" else "electrons"
        behind = np.array(
            [0, *(np.inf if c.depth is None else c.depth - first for c in channels[1:])]
        )
        yield Fault(
            "electrons",
            _UNNOTICED,
            f"{which} that are not in the simulation reach the stack, and add {share} to its "
            "first signal",
            "put a magnet before the stack, or compare with a fit without the first channels",
            "magnet" in setup,
            added=_UNNOTICED * keV[0] * np.exp(-_KEV_A_GRAM * behind.clip(0) / hot) * shot.scales,
        )
    yield Fault(
        "side",
        _UNNOTICED,
        f"radiation from the side adds {share} of the weakest signal to each channel",
        "take a shot with the front of the stack blocked by lead",
        False,
        added=_UNNOTICED * keV.min() * shot.scales,
    )
    plates = np.array([channel.kind == "plate" for channel in channels])
    if plates.any():
        yield Fault(
            "sensitivity",
            _SENSITIVITY,
            f"the plates are {100 * _SENSITIVITY:g} % more sensitive than the setup says",
            "calibrate them, and give the sensitivity with its error in the setup",
            all(c.sensitivity_error for c in channels if c.kind == "plate"),
            factors=1 + _SENSITIVITY * plates,
        )
    if (undated := plates & np.isnan(shot.delays)).any():
        pairs = zip(channels, undated, strict=True)
        left = np.array([find_plate(c.label).unfaded(USUAL_DELAY) if u else 1 for c, u in pairs])
        yield Fault(
            "fading",
            lost := float(1 - left.min()),
            f"the plates faded for {USUAL_DELAY / 60:g} minutes, by {100 * lost:.0f} %",
            "give the time from the shot to the scan with --delay",
            False,
            factors=left,
        )
