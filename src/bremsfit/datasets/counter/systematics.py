"""How each error of the response, the calibration and the setup changes a counter's bins."""

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.detector import Detector, by_bin
from bremsfit.datasets.counter.run import Run
from bremsfit.response.composition import (
    SHARP,
    SMOOTH,
    Spectrum,
    above_last_node,
    below_first_node,
    interpolation_error,
    one_sigma_changes,
    scatter,
)
from bremsfit.response.table import Response
from bremsfit.response.variation import Variation


def tabulated(response: Response) -> list[Variation[Response]]:
    """Return those of a setup's errors that have been simulated far enough to be used."""
    return [variation for variation in response.variations if len(variation.nodes) > 1]


def changes_of(
    run: Run,
    detector: Detector,
    spectrum: Spectrum,
    by_point: Floats,
    sums: Floats,
    background: Floats | None,
    *,
    smooth: bool,
) -> dict[str, Floats]:
    """Return independent one-sigma changes of the bins, for each line of the budget.

    Parameters
    ----------
    spectrum
        The particles per keV, as a function of their energy.
    by_point
        The change of the bins for one more deposit at each lattice point, and for one beyond.
    sums
        The amplitudes on the lattice.
    background
        The changes from the background's own counting error.
    smooth
        Whether the spectrum needs only a coarse quadrature rule.
    """
    response, rule, readout = run.response, detector.rule, run.readout
    particles, mapping = spectrum(rule.energies) * rule.widths, by_bin(by_point, detector.smearing)
    changes = {"response": scatter(response, rule, particles, mapping)}
    changes |= {line: rows @ mapping for line, rows in _grid_errors(response, spectrum).items()}
    if len(shifts := run.data.shifts(bins := readout.edges)):
        moved = [sums @ (detector.binning(bins + s) - detector.binning(bins - s)) for s in shifts]
        changes["calibration"] = detector.close(np.array(moved) / 2, 0.0)
    if error := run.options.resolution_error:
        wider = by_bin(by_point, detector.smear(readout.resolution + error))
        changes["resolution"] = (particles @ rule.probability @ (wider - mapping))[None]
    if background is not None:
        changes["background"] = background
    ratio = SMOOTH if smooth else SHARP
    stated = [one_sigma_changes(v, response, spectrum, ratio, mapping) for v in tabulated(response)]
    if stated:
        moves, noise = zip(*stated, strict=True)
        changes["setup"] = np.vstack([*moves, *noise])
    return changes


def _grid_errors(response: Response, spectrum: Spectrum) -> dict[str, Floats]:
    """Return what the spacing and the two ends of the grid do to the deposits."""
    nodes, edges, table = response.electron_energies, response.deposit_edges, response.probability
    missing = (
        above_last_node(nodes, table, spectrum),
        below_first_node(nodes, edges, table, spectrum),
    )
    return {
        "discretisation": interpolation_error(response, spectrum)[None],
        "truncation": np.array(missing),
    }
