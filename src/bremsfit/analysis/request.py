"""From a response and the user's options to a model, and from data to a dataset."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from bremsfit.analysis.bands.intervals import check_bands
from bremsfit.datasets.counter.laser import with_laser
from bremsfit.datasets.counter.pile_up import PileUp, per_shot
from bremsfit.datasets.counter.recording import check_recording, run_of_pulses, run_of_shots
from bremsfit.datasets.counter.run import settle_readout
from bremsfit.datasets.counter.steady import SteadySource
from bremsfit.datasets.dataset import Dataset
from bremsfit.errors import InputError
from bremsfit.measurement.data import Measurement
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Spectrum
from bremsfit.options.fitting import FitOptions
from bremsfit.response.composition import rule_of
from bremsfit.response.table import Response


@dataclass(frozen=True)
class Request:
    """All that a fit needs but the data, checked as far as it can be without them."""

    response: Response
    options: FitOptions
    model: Model

    @classmethod
    def of(cls, response: Response, keywords: Mapping[str, Any]) -> Self:
        """Take the keywords of `fit`."""
        options = FitOptions.of(keywords)
        model = replace(Model.of(options.shapes, options.fixed), bounds=options.bounds)
        if options.cutoff is not None:
            model = model.with_cutoff(model.agreed("cutoff", options.cutoff))
        model = with_laser(model, options)
        settle_readout(response, options)
        check_recording(options)
        rule = rule_of(response, smooth=model.smooth)
        Spectrum(model, per_shot(rule, response.particle)).refuse_the_unseen()
        if options.method != "forward" and model.name not in ("exponential", "two-exponential"):
            raise InputError(
                "the slope method fits one or two exponentials; use the forward method"
            )
        check_bands(options.bands, response.nodes)
        return cls(response, options, model)

    def dataset(self, data: Measurement) -> Dataset:
        """Make a measurement ready to be fitted."""
        if not self.options.steady:
            return PileUp.arranged(self.model, run_of_shots(data, self.response, self.options))
        source = SteadySource(self.model, run_of_pulses(data, self.response, self.options))
        source.run.require_counts(int(source.space.free.sum()))
        return source
