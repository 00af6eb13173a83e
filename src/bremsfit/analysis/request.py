"""From a response and the user's options to a model, and from data to a dataset."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bremsfit.analysis.bands.intervals import check_bands
from bremsfit.datasets.counter.laser import with_laser
from bremsfit.datasets.counter.pile_up import PileUp, per_shot
from bremsfit.datasets.counter.recording import check_recording, run_of_pulses, run_of_shots
from bremsfit.datasets.counter.run import settle_readout
from bremsfit.datasets.counter.steady import SteadySource
from bremsfit.datasets.dataset import Dataset
from bremsfit.datasets.stack.stack import Stack, per_signal
from bremsfit.datasets.stack.table import check_options, shots_of
from bremsfit.errors import InputError
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.reading import counted
from bremsfit.measurement.signals import Signals
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Spectrum
from bremsfit.options.fitting import FitOptions
from bremsfit.response.composition import rule_of
from bremsfit.response.notices import setup_table
from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse
from bremsfit.setup.uncertainty import take_errors
from bremsfit.setup.units import typed


@dataclass(frozen=True)
class Request:
    """All that a fit needs but the data, checked as far as it can be without them."""

    response: AnyResponse
    options: FitOptions
    model: Model
    # The parameters that are fitted.
    free: int

    @classmethod
    def of(cls, response: AnyResponse, keywords: Mapping[str, Any]) -> Self:
        """Take the keywords of `fit`."""
        options = FitOptions.of(keywords, stack=isinstance(response, StackResponse))
        model = replace(Model.of(options.shapes, options.fixed), bounds=options.bounds)
        if options.above is not None:
            joules = None if options.steady else options.laser_energy or _laser_energy(response)
            model = replace(model, above=options.above, laser_energy=joules)
        if options.cutoff is not None:
            model = model.with_cutoff(model.agreed("cutoff", options.cutoff))
        if isinstance(response, StackResponse):
            check_options(response, options)
            acceptance = per_signal(response, model, np.ones(len(response.channels)))
        else:
            model = with_laser(model, options)
            settle_readout(response, options)
            check_recording(options)
            acceptance = per_shot(rule_of(response, smooth=model.smooth), response.particle)
        spectrum = Spectrum(model, acceptance)
        spectrum.refuse_the_unseen()
        if options.method != "forward" and model.name not in ("exponential", "two-exponential"):
            raise InputError(
                "the slope method fits one or two exponentials; use the forward method"
            )
        check_bands(options.bands, response.nodes)
        return cls(response, options, model, int(spectrum.space.free.sum()))

    def dataset(self, data: Measurement | Signals) -> Dataset:
        """Make one run, or one shot of a stack, ready to be fitted."""
        response, options = self.response, self.options
        if isinstance(response, StackResponse):
            first, *others = shots_of(data, response, options)
            if others:
                raise InputError(
                    f"{first.source}: it has {len(others) + 1} shots; name one, like "
                    f'shot = "{first.name}"'
                )
            first.require_channels(self.free)
            return Stack.arranged(self.model, response, first)
        if not options.steady:
            return PileUp.arranged(self.model, run_of_shots(counted(data), response, options))
        source = SteadySource(self.model, run_of_pulses(counted(data), response, options))
        source.run.require_counts(self.free)
        return source


def _laser_energy(response: AnyResponse) -> float | None:
    """Return the joules of the setup's laser, if it gives them."""
    laser = setup_table(response).get("laser", {})
    take_errors(laser)
    return typed(laser["energy"], "J", "laser.energy", "1.5 J") if "energy" in laser else None
