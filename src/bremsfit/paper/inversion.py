"""From the fitted slopes T' back to the electrons."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from bremsfit.arrays import Flags, Floats
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.datasets.counter.run import Run, binned
from bremsfit.modeling.parameters import Model
from bremsfit.paper.exponentials import Exponentials, derivatives
from bremsfit.response.slopes import SlopeCurve, slope_curve


@dataclass(frozen=True)
class Inverted:
    """The logarithms of the temperatures, and then of the numbers of electrons.

    Attributes
    ----------
    covariance, gain
        Their covariance from counting, and how a count more in each bin of `with_soft_bin` moves
        them.
    lost
        Which components have no temperature that gives their slope.
    bias
        How far the inversion moves them when it is given their own exact image, if it does.
    curves
        If each slope was inverted by itself: its curve T'(T).
    """

    logs: Floats
    covariance: Floats
    gain: Floats
    lost: Flags
    bias: Floats | None = None
    curves: tuple[SlopeCurve, ...] = ()


def with_soft_bin(run: Run) -> Run:
    """Add a bin for the counted shots below the window, which give the paper its mu."""
    readout = replace(run.readout, edges=np.unique(np.r_[run.threshold, run.readout.edges]))
    return replace(run, readout=readout, counts=binned(run.data, readout))


def exact_model(run: Run, logs: Floats) -> PileUp:
    """Return the forward model with all its parameters fixed at a result."""
    temperatures, numbers = np.exp(logs).reshape(2, -1)
    fixed: dict[str, float] = {}
    # Each slope has its own curve, so the temperatures may come out in the other order.
    for number, c in enumerate(np.argsort(temperatures), 1):
        fixed |= {f"T{number}": float(temperatures[c]), f"N{number}": float(numbers[c])}
    return PileUp(Model.of(len(numbers) * ["exponential"], fixed), with_soft_bin(run))


def invert_jointly(run: Run, exponentials: Exponentials, x: Floats) -> Inverted:
    """Find the spectrum whose exact, piled-up image gives the same exponentials as the data do.

    The fit of F_BEP solves sum_k s_k (n_k - F_k) = 0 for the scores s = d ln F / dx. So the image
    m gives the same x where sum_k s_k (m_k - n_k) = 0. It must also give the same mu, that is, as
    many counted shots. These equations are solved by least squares, weighed by their covariance.
    """
    exact = PileUp(Model.of(exponentials.components * ["exponential"]), with_soft_bin(run))
    space, counts = exact.space, exact.observed
    scores = derivatives(exponentials.expected, x) / exponentials.expected(x)
    scores = np.pad(scores, ((0, 0), (len(counts) - len(exponentials.edges), 1)))
    sums = np.vstack([scores, np.arange(len(counts)) > 0])
    if run.readout.lost_above:
        sums[:, -1] = 0
    filled = counts + 0.3
    spread = sums * filled @ sums.T - np.outer(sums @ filled, sums @ filled) / filled.sum()
    whitened = np.linalg.solve(np.linalg.cholesky(spread + 1e-3 * np.eye(len(sums))), sums)

    def misses(theta: Floats) -> Floats:
        return np.asarray(whitened @ (exact.predict(theta)[0] - counts))

    def jacobian(theta: Floats) -> Floats:
        return np.asarray(whitened @ exact.predict(theta)[1:].T)

    limits = space.lower, space.upper
    starts = np.clip(exact.starts(3), limits[0] + 1e-6, limits[1] - 1e-6)
    solutions = [least_squares(misses, start, jacobian, limits, max_nfev=60) for start in starts]
    found = min(solutions, key=lambda solution: round(solution.cost, 3))
    theta = space.ordered(found.x)
    coordinates = [quantity.coordinate(theta) for quantity in exact.spectrum.parameters()]
    logs, rises = map(np.array, zip(*coordinates, strict=True))
    moves = jacobian(theta)
    inverse = np.linalg.inv(moves.T @ moves + 1e-3 * np.eye(len(theta)))
    ends = np.minimum(theta - space.lower, space.upper - theta).reshape(-1, 2).min(axis=1) < 0.01
    return Inverted(logs, rises @ inverse @ rises.T, rises @ inverse @ moves.T @ whitened, ends)


def invert_each(run: Run, exponentials: Exponentials, x: Floats) -> Inverted:
    """Turn each T' into a T through a curve T'(T), which is held at its ends, as the paper does.

    n'(E) is no true exponential, so each curve is that of its slope's own window.
    """
    edges, windows = exponentials.edges, exponentials.windows(x)
    curves = [slope_curve(run.response, (edges[w.start], edges[w.stop])) for w in windows]

    def logs(vector: Floats) -> Floats:
        slopes, singles = np.log(exponentials.unpack(vector)[0]), exponentials.singles(vector)
        found = np.zeros((2, len(curves)))
        for c, (curve, window) in enumerate(zip(curves, windows, strict=True)):
            at = np.log(curve.slopes)
            found[0, c] = np.interp(slopes[c], at, np.log(curve.temperatures))
            found[1, c] = np.log(singles[c, window].sum() / run.data.total + 1e-100)
            found[1, c] -= np.interp(slopes[c], at, np.log(curve.efficiency))
        return found.ravel()

    exact = exact_model(run, logs(x))
    image = exact.predict(exact.space.lower)[0][-len(edges) : -1]
    lost = np.isnan([c.inverse(s) for c, s in zip(curves, exponentials.unpack(x)[0], strict=True)])
    bias = logs(exponentials.fit(image + 1e-9)) - logs(x)
    rises = derivatives(logs, x).T
    gain = np.pad(rises @ exponentials.gain(x), ((0, 0), (len(exact.observed) - len(edges), 1)))
    covariance = rises @ exponentials.covariance(x) @ rises.T
    return Inverted(logs(x), covariance, gain, lost, bias, tuple(curves))
