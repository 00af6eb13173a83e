"""From the fitted slopes T' back to the electrons."""

from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.parameters import Model
from bremsfit.inference.run import Run
from bremsfit.paper.exponentials import Exponentials, derivatives
from bremsfit.paper.slopes import slope_curve


@dataclass(frozen=True)
class Inverted:
    """The logarithms of the temperatures, and then of the numbers of electrons.

    Attributes
    ----------
    slopes
        Their derivatives, by (entry of the exponentials' vector, logarithm).
    lost
        Which components have no temperature that gives their slope.
    bias
        How far the inversion moves them when it is given their own exact image.
    """

    logs: Floats
    slopes: Floats
    lost: Flags
    bias: Floats


def exact_model(run: Run, logs: Floats) -> Likelihood:
    """Return the forward model with all its parameters fixed at a result."""
    temperatures, numbers = np.exp(logs).reshape(2, -1)
    fixed: dict[str, float] = {}
    # Each slope has its own curve, so the temperatures may come out in the other order.
    for number, c in enumerate(np.argsort(temperatures), 1):
        fixed |= {f"T{number}": float(temperatures[c]), f"N{number}": float(numbers[c])}
    return Likelihood(Model.of(len(numbers) * ["exponential"], fixed), [run])


def _windows(singles: Floats) -> list[slice]:
    """Give each exponential the bins in which it has most of the counts, and at least a third."""
    count = singles.shape[1]
    if len(singles) == 1:
        return [slice(0, count)]
    cross, least = int(np.count_nonzero(singles[0] > singles[1])), max(count // 3, 1)
    return [slice(0, max(cross, least)), slice(min(cross, count - least), count)]


def invert_each(run: Run, exponentials: Exponentials, x: Floats) -> Inverted:
    """Turn each T' into a T through a curve T'(T), which is held at its ends, as the paper does.

    n'(E) is no true exponential, so each curve is that of its slope's own window.
    """
    edges, windows = exponentials.edges, _windows(exponentials.singles(x))
    curves = [slope_curve(run.response, (edges[w.start], edges[w.stop])) for w in windows]

    def logs(vector: Floats) -> Floats:
        slopes, singles = np.log(exponentials.unpack(vector)[0]), exponentials.singles(vector)
        found = np.zeros((2, len(curves)))
        for c, (curve, window) in enumerate(zip(curves, windows, strict=True)):
            at = np.log(curve.slopes)
            found[0, c] = np.interp(slopes[c], at, np.log(curve.temperatures))
            found[1, c] = np.log(singles[c, window].sum() / run.data.shots + 1e-100)
            found[1, c] -= np.interp(slopes[c], at, np.log(curve.efficiency))
        return found.ravel()

    exact = exact_model(run, logs(x))
    image = run.data.shots * exact.probabilities(exact.space.lower)[0, 1:-1]
    lost = np.isnan([c.inverse(s) for c, s in zip(curves, exponentials.unpack(x)[0], strict=True)])
    bias = logs(exponentials.fit(image + 1e-9)) - logs(x)
    return Inverted(logs(x), derivatives(logs, x), lost, bias)
