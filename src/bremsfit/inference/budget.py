"""The errors besides counting: how each moves the bins' probabilities, and so the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.model import is_smooth
from bremsfit.measurement.spectrum import Amplitudes
from bremsfit.response.composition import (
    SHARP,
    SMOOTH,
    above_last_node,
    below_first_node,
    interpolation_error,
    one_sigma_change,
    scatter,
)
from bremsfit.response.table import Response, variations_of

CURES = {
    "counting": "more shots, or a better counting rate (see `bremsfit plan`)",
    "response": "a longer `bremsfit simulate`",
    "discretisation": "more nodes in the response",
    "truncation": "a longer grid in the response",
    "calibration": "a better calibration",
    "resolution": "a better measurement of the resolution",
    "method": "the forward method",
    "background": "a longer background run",
    "setup": "better knowledge of the setup",
}


@dataclass(frozen=True)
class Sources:
    """For each line of the budget, independent one-sigma changes of the bins' probabilities.

    The truncation has two: what is missing above the last node, and below the first. The setup
    has one for each of the `quantities` whose error it states, and then those of their own noise,
    so that a change that was poorly simulated is never taken for a small one.
    """

    changes: dict[str, Floats]
    node_shares: Floats
    quantities: tuple[str, ...]

    def leading(self, shifts: Floats) -> str:
        """Name the setup's quantity that has the largest of some shifts."""
        return self.quantities[int(np.argmax(abs(shifts[: len(self.quantities)])))]


def error_sources(
    likelihood: Likelihood,
    theta: Floats,
    response: Response,
    run: Amplitudes,
    resolution_error: float,
) -> Sources:
    """Work out each source of error at the best fit, to first order."""
    model, detector = likelihood.model, likelihood.detector
    density, variance = model.density(theta)[:1], likelihood.variance(theta)
    by_point = detector.sensitivity(density, variance)

    def by_bin(smearing: Floats) -> Floats:
        return np.asarray(
            smearing @ by_point[:-1] + np.outer(1 - smearing.sum(axis=1), by_point[-1])
        )

    def spectrum(energies: Floats) -> Floats:
        return np.asarray(model.density(theta, energies)[0] * (detector.readout.slice_seconds or 1))

    mapping = by_bin(detector.smearing)
    nodes, edges, table = response.electron_energies, response.deposit_edges, response.probability
    electrons = density[0] * model.rule.widths
    missing = (
        above_last_node(nodes, table, spectrum),
        below_first_node(nodes, edges, table, spectrum),
    )
    changes = {
        "response": _fewer(scatter(response, model.rule, electrons, mapping)),
        "discretisation": interpolation_error(nodes, edges, table, spectrum)[None] @ mapping,
        "truncation": np.array(missing) @ mapping,
    }
    bins = detector.readout.edges
    if len(shifts := run.shifts(bins)):
        sums = detector.sums(density, variance)
        moved = [
            sums @ (detector.binning(bins + s) - detector.binning(bins - s)) / 2 for s in shifts
        ]
        changes["calibration"] = detector.close(np.array(moved), 0.0)
    if resolution_error:
        wider = by_bin(detector.smear(detector.readout.resolution + resolution_error))
        changes["resolution"] = (electrons @ model.rule.probability)[None] @ (wider - mapping)
    if detector.background is not None and detector.readout.background:
        effects = detector.sensitivity(density, variance, to_background=True)
        shares = np.r_[detector.background, max(1 - detector.background.sum(), 0)]
        spread = np.sqrt(shares / detector.readout.background.shots)[:, None]
        changes["background"] = _fewer(spread * (effects - shares @ effects))
    ratio = SMOOTH if is_smooth(model.shapes, model.constraints) else SHARP
    tabulated = {
        v.name: one_sigma_change(v, spectrum, ratio, mapping) for v in variations_of(response)
    }
    stated = {name: change for name, change in tabulated.items() if change is not None}
    if stated:
        moves, noise = zip(*stated.values(), strict=True)
        changes["setup"] = np.vstack([*moves, _fewer(np.concatenate(noise))])
    counted = [model.component(c, theta)[0] * model.rule.widths for c in range(len(model.shapes))]
    by_node = np.array(counted) @ model.rule.shares * table.sum(axis=1)
    shares = by_node / np.maximum(by_node.sum(axis=1, keepdims=True), 1e-300)
    return Sources(changes, shares, tuple(stated))


def _fewer(changes: Floats) -> Floats:
    """Return no more changes than there are bins, with the same covariance."""
    return np.asarray(np.linalg.qr(changes, mode="r")) if len(changes) else changes


def parameter_shifts(
    likelihood: Likelihood, theta: Floats, covariance: Floats, shots: float, sources: Sources
) -> dict[str, Floats]:
    """Return how far each change would move the best fit, by (change, parameter)."""
    rows = likelihood.probabilities(theta)
    gain = shots * covariance @ (rows[1:] / rows[0])
    return {name: changes @ gain.T for name, changes in sources.changes.items()}


def _rounded(energies: Floats) -> str:
    return ",".join(f"{float(f'{energy:.3g}'):g}" for energy in np.unique(energies))


def grid_warnings(
    response: Response, sources: Sources, harm: dict[str, Floats], hottest: float
) -> Iterator[str]:
    """Say which nodes to add.

    `harm` has, for each change of a line, the largest shift of a parameter in units of what can be
    ignored. `hottest` is the mean energy of the hottest component.
    """
    nodes = response.electron_energies
    ratios = nodes[1:] / nodes[:-1]
    share = (sources.node_shares[:, 1:] + sources.node_shares[:, :-1]).max(axis=0) / 2
    blame = share * np.log(ratios) ** 2
    wide = (ratios > 1.75) & (share > 0.05)
    if wide.any() or (harm["discretisation"][0] > 1 and ratios[np.argmax(blame)] > 1.26):
        added = [
            np.geomspace(nodes[i], nodes[i + 1], 1 + max(round(np.log(ratios[i]) / 0.22), 2))[1:-1]
            for i in np.flatnonzero(wide | (blame > 0.25 * blame.max()))
        ]
        yield (
            "the response's grid is too coarse for these temperatures; add nodes with "
            f"`bremsfit simulate --energies {_rounded(np.concatenate(added))}`"
        )
    if harm["truncation"][0] > 1 or nodes[-1] < 4 * hottest:
        top = min(max(10 * hottest, 1.5 * nodes[-1]), 30 * nodes[-1])
        added = [nodes[-1] * 1.25 ** np.arange(1, 1 + np.ceil(np.log(top / nodes[-1]) / 0.223))]
        yield (
            f"the response's grid ends at {nodes[-1]:g} keV, too short for these temperatures; "
            f"add nodes with `bremsfit simulate --energies {_rounded(added[0])}`"
        )
    seen = response.probability.sum(axis=1) > 0
    # A node with no counts has no error either, so the budget cannot know what it lacks.
    if (gaps := ~seen[:-1] & (share > 0.03)).any() or not seen[np.argmax(seen) :].all():
        empty = nodes[:-1][gaps] if gaps.any() else nodes[~seen][-1:]
        yield (
            f"the response has no counts at {_rounded(empty)} keV, where they matter; "
            "run `bremsfit simulate` for longer"
        )
    if "setup" in harm:
        moves, noise = map(np.linalg.norm, np.split(harm["setup"], [len(sources.quantities)]))
        if noise > max(1.5 * moves, 2):
            yield (
                "the budget's line for the setup is mostly the simulation's own noise, and too "
                "large; run `bremsfit simulate` for longer"
            )
    if harm["truncation"][1] > 1:
        lower = np.maximum(nodes[0] / 1.25 ** np.arange(1, 9), min(60, nodes[0] / 2))
        yield (
            f"the response's grid starts at {nodes[0]:g} keV, too high for these temperatures; "
            f"add nodes with `bremsfit simulate --energies {_rounded(lower)}`"
        )
