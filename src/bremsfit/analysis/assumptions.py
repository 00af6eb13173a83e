"""What faults that leave no trace in the data would do to a fit."""

from dataclasses import replace

from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import Dataset, Departure
from bremsfit.modeling.minimum import minimise
from bremsfit.modeling.shapes import SHAPES

_OTHER_SHAPE = {
    SHAPES["exponential"]: SHAPES["maxwellian"],
    SHAPES["maxwellian"]: SHAPES["exponential"],
    SHAPES["maxwell-juttner"]: SHAPES["maxwellian"],
}


def departures(dataset: Dataset, theta: Floats) -> list[Departure]:
    """List the departures of a typical size from a fit's model: the instrument's, and the shape."""
    model, found = dataset.model, dataset.departures(theta)
    other = replace(model, shapes=tuple(_OTHER_SHAPE.get(shape, shape) for shape in model.shapes))
    if other.shapes != model.shapes:
        remedy = "take the shape from another diagnostic, or quote it with the temperatures"
        what = f"the true spectrum is that of --model {other.name}"
        found.append(Departure("shape", 0.5, what, remedy, False, dataset.with_model(other)))
    return found


def refitted(dataset: Dataset, theta: Floats, departure: Departure) -> dict[str, float]:
    """Return ln(fitted / true) of each parameter, for a fit's values with a departure."""
    space, truth, vector = dataset.space, departure.truth, departure.vector(dataset, theta)
    expected = truth.predict(vector)[0]
    # The deviance's round-off grows with the data's ratio of signal to noise.
    tolerance = 1e-7 * float(expected**2 @ dataset.weights(expected)) ** 0.5
    # The truth may give far more deposits than the fit, and at high rates there are false minima.
    moved = minimise(
        dataset.with_data(expected), space.vector(vector, truth.space), tolerance
    ).theta
    return {
        q.name: q.coordinate(moved)[0] - q.coordinate(theta)[0]
        for q in dataset.spectrum.parameters()
        if not q.nuisance and space.free[space.names.index(q.name)]
    }
