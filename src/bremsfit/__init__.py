"""Fast-electron temperatures from scintillator amplitudes, through a Geant4 response and pile-up.

Energies are in keV. The names in `__all__`, and `bremsfit.paper`, are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bremsfit._version import __version__

if TYPE_CHECKING:
    from bremsfit import paper
    from bremsfit.analysis.drawing import draw_shots
    from bremsfit.analysis.stack_gains import calibrate_stack
    from bremsfit.datasets.counter.compound import pile_up
    from bremsfit.errors import BremsfitError, InputError
    from bremsfit.library.design import Design, design
    from bremsfit.library.fitting import Campaign, fit
    from bremsfit.library.planning import RunPlan, plan
    from bremsfit.library.results import CampaignResult, FitResult
    from bremsfit.library.reversal import SingleSpectrum, reverse_pile_up
    from bremsfit.library.stack_planning import StackPlan
    from bremsfit.live.accumulator import Accumulator
    from bremsfit.measurement.calibration.check_sources import calibrate
    from bremsfit.measurement.calibration.gains import Gains
    from bremsfit.measurement.calibration.polynomial import Calibration
    from bremsfit.measurement.data import Histogram, Shots
    from bremsfit.measurement.pulses.gate import Gate
    from bremsfit.measurement.reading import read
    from bremsfit.measurement.signals import Signals
    from bremsfit.modeling.estimate import Estimate
    from bremsfit.modeling.shapes import Shape
    from bremsfit.notices import Notice
    from bremsfit.response.stack import StackResponse
    from bremsfit.response.table import Response
    from bremsfit.simulation.run import simulate

__all__ = [
    "Accumulator",
    "BremsfitError",
    "Calibration",
    "Campaign",
    "CampaignResult",
    "Design",
    "Estimate",
    "FitResult",
    "Gains",
    "Gate",
    "Histogram",
    "InputError",
    "Notice",
    "Response",
    "RunPlan",
    "Setup",
    "Shape",
    "Shots",
    "Signals",
    "SingleSpectrum",
    "StackPlan",
    "StackResponse",
    "__version__",
    "calibrate",
    "calibrate_stack",
    "design",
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
    "analysis.drawing": ("draw_shots",),
    "analysis.stack_gains": ("calibrate_stack",),
    "measurement.calibration.gains": ("Gains",),
    "library.stack_planning": ("StackPlan",),
    "datasets.counter.compound": ("pile_up",),
    "library.design": ("Design", "design"),
    "library.fitting": ("Campaign", "fit"),
    "library.planning": ("RunPlan", "plan"),
    "library.results": ("CampaignResult", "FitResult"),
    "library.reversal": ("SingleSpectrum", "reverse_pile_up"),
    "modeling.estimate": ("Estimate",),
    "modeling.shapes": ("Shape",),
    "errors": ("BremsfitError", "InputError"),
    "live.accumulator": ("Accumulator",),
    "measurement.calibration.check_sources": ("calibrate",),
    "measurement.calibration.polynomial": ("Calibration",),
    "measurement.data": ("Histogram", "Shots"),
    "measurement.pulses.gate": ("Gate",),
    "measurement.reading": ("read",),
    "measurement.signals": ("Signals",),
    "response.stack": ("StackResponse",),
    "notices": ("Notice",),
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
