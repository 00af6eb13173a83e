"""The paper's two appendices: the errors of a table's spacing and of its last node."""

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.response.composition import Spectrum, above_last_node
from bremsfit.response.slopes import slope_curve
from bremsfit.response.table import Response


def discretisation_error(response: Response, spectrum: Spectrum) -> Floats:
    """Return how far the paper's weights overestimate n'(E), in each of the response's bins.

    This is (1/2) sum_i dp/dEe(Ee_i, E) n(Ee_i) (Ee_i - Ee_{i-1})^2. It holds while the steps are
    much smaller than the temperature, and is of first order in them.

    Examples
    --------
    >>> table = Response([100, 200], [0, 100], [[0.1], [0.2]], np.zeros((2, 1)))
    >>> discretisation_error(table, lambda energy: 1 + 0 * energy).round(6).tolist()
    [10.0]
    """
    nodes = response.electron_energies
    if len(nodes) < 2:
        raise InputError("the discretisation error needs two nodes or more")
    rise = np.gradient(response.probability, nodes, axis=0)
    return np.asarray(spectrum(nodes) * np.diff(nodes, prepend=0) ** 2 @ rise / 2)


def truncation_error(response: Response, spectrum: Spectrum) -> Floats:
    """Return Delta(E): the share of n'(E) that is lost by stopping at the last node, in each bin.

    Past the last node, p(Ee, E) is taken as alpha(E) Ee + beta(E), fitted to the nodes in the top
    30 % of the grid. This holds for E well below the last node. Empty bins give NaN.

    Examples
    --------
    >>> table = Response([100, 200], [0, 100], [[0.1], [0.1]], np.zeros((2, 1)))
    >>> truncation_error(table, lambda energy: np.exp(-energy / 100)).round(3).tolist()  # 1/e
    [0.368]
    """
    kept = response.compose(spectrum)[0]
    lost = above_last_node(response.electron_energies, response.probability, spectrum)
    return np.asarray(lost / np.where(kept + lost > 0, kept + lost, np.nan))


def branching_temperatures(
    response: Response,
    last_nodes: ArrayLike,
    window: tuple[float, float] = (500.0, 4000.0),
    tolerance: float = 0.01,
) -> Floats:
    """For grids cut at each of `last_nodes`, return the T at which T'(T) leaves the full grid's.

    That is where the two curves first differ by the share `tolerance`; up to there the shorter grid
    serves. It is infinite if the curves never part.

    Examples
    --------
    >>> nodes, edges = np.arange(100.0, 20_001, 100), np.arange(0.0, 20_001, 100)
    >>> kramers = 1e-9 * (nodes[:, None] - edges[1:] + 50).clip(0)
    >>> table = Response(nodes, edges, kramers, 0 * kramers)
    >>> bool(700 < branching_temperatures(table, 10_000)[0] < 2000)
    True
    """
    full, found = slope_curve(response, window), []
    for last in np.atleast_1d(last_nodes):
        kept = response.electron_energies <= last
        nodes, edges = response.electron_energies[kept], response.deposit_edges
        short = slope_curve(
            Response(nodes, edges, response.probability[kept], response.error[kept]), window
        )
        apart = np.abs(short.slopes / full(short.temperatures) - 1) > tolerance
        found.append(short.temperatures[np.argmax(apart)] if apart.any() else np.inf)
    return np.array(found)
