"""A fit as the views and the live page get it, for tests that look behind a result."""

from bremsfit.analysis.request import Request
from bremsfit.library.fitting import fit_dataset
from bremsfit.measurement.data import as_measurement
from bremsfit.measurement.signals import Signals


def dataset_of(data, response, **options):
    return Request.of(response, options).dataset(
        data if isinstance(data, Signals) else as_measurement(data)
    )


def fit_of(data, response, **options):
    return fit_dataset(dataset_of(data, response, **options), Request.of(response, options).options)
