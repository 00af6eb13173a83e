"""Fast-electron temperatures from scintillator amplitudes, through a Geant4 response and pile-up.

Energies are in keV. The names in `__all__`, and `bremsfit.paper`, are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bremsfit._version import __version__

if TYPE_CHECKING:
    from bremsfit import paper
    from bremsfit.campaign.description import Campaign
    from bremsfit.campaign.result import CampaignResult
    from bremsfit.errors import BremsfitError, InputError
    from bremsfit.inference.drawing import draw_shots
    from bremsfit.inference.estimate import Estimate
    from bremsfit.inference.pileup import pile_up
    from bremsfit.inference.planning import RunPlan, plan
    from bremsfit.inference.result import FitResult
    from bremsfit.inference.reversal import SingleSpectrum, reverse_pile_up
    from bremsfit.inference.shapes import Shape
    from bremsfit.library.setups import Setup
    from bremsfit.live.accumulator import Accumulator
    from bremsfit.measurement.calibration.check_sources import calibrate
    from bremsfit.measurement.calibration.polynomial import Calibration
    from bremsfit.measurement.data import Histogram, Shots
    from bremsfit.measurement.pulses.gate import Gate
    from bremsfit.measurement.reading import read
    from bremsfit.measurement.signals import Signals
    from bremsfit.methods import fit
    from bremsfit.response.stack import StackResponse
    from bremsfit.response.table import Response
    from bremsfit.simulation.run import simulate

__all__ = [
    "Accumulator",
    "BremsfitError",
    "Calibration",
    "Campaign",
    "CampaignResult",
    "Estimate",
    "FitResult",
    "Gate",
    "Histogram",
    "InputError",
    "Response",
    "RunPlan",
    "Setup",
    "Shape",
    "Shots",
    "Signals",
    "SingleSpectrum",
    "StackResponse",
    "__version__",
    "calibrate",
    "draw_shots",
    "fit",
    "paper",
    "pile_up",
    "plan",
    "read",
    "reverse_pile_up",
    "simulate",
]

# Each name is imported on first use, so that a fit does not pay for the simulation's libraries.
_HOMES = {
    "campaign.description": ("Campaign",),
    "campaign.result": ("CampaignResult",),
    "errors": ("BremsfitError", "InputError"),
    "live.accumulator": ("Accumulator",),
    "methods": ("fit",),
    "inference.pileup": ("pile_up",),
    "inference.drawing": ("draw_shots",),
    "inference.planning": ("RunPlan", "plan"),
    "inference.estimate": ("Estimate",),
    "inference.result": ("FitResult",),
    "inference.reversal": ("SingleSpectrum", "reverse_pile_up"),
    "inference.shapes": ("Shape",),
    "measurement.calibration.check_sources": ("calibrate",),
    "measurement.calibration.polynomial": ("Calibration",),
    "measurement.data": ("Histogram", "Shots"),
    "measurement.pulses.gate": ("Gate",),
    "measurement.reading": ("read",),
    "measurement.signals": ("Signals",),
    "response.stack": ("StackResponse",),
    "response.table": ("Response",),
    "library.setups": ("Setup",),
    "simulation.run": ("simulate",),
}


def __getattr__(name: str) -> Any:
    if name == "paper":
        return importlib.import_module("bremsfit.paper")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"bremsfit.{home}"), name)
    raise AttributeError(f"module 'bremsfit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
