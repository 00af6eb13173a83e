"""The errors besides counting: how each moves the bins' probabilities, and so the parameters."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.detector import Detector
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.run import Run
from bremsfit.response.composition import (
    SHARP,
    SMOOTH,
    Spectrum,
    above_last_node,
    below_first_node,
    interpolation_error,
    one_sigma_change,
    scatter,
)
from bremsfit.response.table import Response
from bremsfit.response.variation import Variation

CURES = {
    "counting": "more shots, or a better counting rate (see bremsfit plan)",
    "response": "a longer simulation",
    "discretisation": "more nodes in the response",
    "truncation": "a longer grid in the response",
    "calibration": "a better calibration",
    "resolution": "a better measurement of the resolution",
    "method": "the forward method",
    "background": "a longer background run",
    "half_angle": "more shots, or detectors farther apart",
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

    @property
    def stacked(self) -> Floats:
        """The changes that may excuse a misfit.

        The setup's own noise is not real, and truncation has a known sign, so neither may.
        """
        lines = self.changes | {"truncation": self.changes["truncation"][:0]}
        return np.vstack(
            [v[: len(self.quantities)] if k == "setup" else v for k, v in lines.items()]
        )


@dataclass(frozen=True)
class Budget:
    """How far each change of each line moves the best fit, by (change, entry of the vector).

    In a campaign, `others` has the shifts from sources that only other runs have, and `named` those
    of their setups' quantities.
    """

    sources: Sources
    shifts: dict[str, Floats]
    others: dict[str, Floats] = field(default_factory=dict)
    named: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls, likelihood: Likelihood, theta: Floats, covariance: Floats, sources: Sources
    ) -> Self:
        """Work out the shifts to first order: N C J^T (dP / P), for the Jacobian J."""
        rows = likelihood.probabilities(theta)
        gain = covariance @ (rows[1:] / rows[0] * likelihood.shots(likelihood.counts))
        return cls(sources, {name: changes @ gain.T for name, changes in sources.changes.items()})

    @property
    def covariance(self) -> Floats:
        """The covariance of the vector from all the lines."""
        return np.asarray(
            sum(shift.T @ shift for shift in (*self.shifts.values(), *self.others.values()))
        )

    def lines(self, slopes: Floats) -> dict[str, float]:
        """Return each line's error of a quantity with these slopes."""
        lines = {name: float(np.linalg.norm(shift @ slopes)) for name, shift in self.shifts.items()}
        for name, shift in self.others.items():
            lines[name] = math.hypot(lines.get(name, 0.0), np.linalg.norm(shift @ slopes))
        return lines

    def leading(self, slopes: Floats) -> str:
        """Name the quantity of the setup that moves a quantity with these slopes the most."""
        moves = [*zip(self.sources.quantities, self.shifts.get("setup", ()), strict=False)]
        return max([*moves, *self.named.items()], key=lambda move: abs(move[1] @ slopes))[0]

    def harm(self, slopes: Floats) -> dict[str, Floats]:
        """Return, for each change of each line, the largest shift of some quantities."""
        return {k: np.abs(v @ slopes.T).max(axis=1, initial=0) for k, v in self.shifts.items()}


def error_sources(likelihood: Likelihood, theta: Floats) -> Sources:
    """Work out each source of error at the best fit, to first order."""
    electrons, response = likelihood.electrons, likelihood.runs[0].response
    runs = itertools.cycle(zip(likelihood.runs, likelihood.detectors, strict=True))
    parts = [
        _changes(likelihood, theta, level, *run)
        for level, run in zip(likelihood.levels, runs, strict=False)
    ]
    changes = {line: likelihood.over_runs([own[line] for own in parts]) for line in parts[0]}
    stated = tuple(variation.name for variation in _tabulated(response))
    counted = [electrons.component(c, theta)[0] for c in range(len(electrons.shapes))]
    by_node = np.array(counted) * electrons.rule.widths @ electrons.rule.shares
    by_node *= response.probability.sum(axis=1)
    shares = by_node / np.maximum(by_node.sum(axis=1, keepdims=True), 1e-300)
    return Sources(changes, shares, stated)


def _tabulated(response: Response) -> list[Variation[Response]]:
    return [variation for variation in response.variations if len(variation.nodes) > 1]


def by_bin(by_point: Floats, smearing: Floats) -> Floats:
    """Turn a detector's sensitivity at each lattice point into that at each bin of deposit."""
    return np.asarray(smearing @ by_point[:-1] + np.outer(1 - smearing.sum(axis=1), by_point[-1]))


def _changes(
    likelihood: Likelihood, theta: Floats, level: float, run: Run, detector: Detector
) -> dict[str, Floats]:
    """Return the changes of one run's probabilities at one laser energy, by line."""
    electrons, response, readout = likelihood.electrons, run.response, run.readout
    levels, flux = np.array([level]), likelihood.flux(theta)
    density = electrons.at_levels(theta, levels)[0][:1]
    by_point = detector.sensitivity(density, flux)

    def spectrum(energies: Floats) -> Floats:
        own = electrons.at_levels(theta, levels, energies)[0][0]
        return np.asarray(own * (readout.slice_seconds or 1))

    mapping, rule = by_bin(by_point, detector.smearing), detector.rule
    changes = {"response": scatter(response, rule, density[0] * rule.widths, mapping)}
    changes |= {line: rows @ mapping for line, rows in _grid_errors(response, spectrum).items()}
    if len(shifts := run.data.shifts(bins := readout.edges)):
        sums = detector.sums(density, flux)
        moved = [sums @ (detector.binning(bins + s) - detector.binning(bins - s)) for s in shifts]
        changes["calibration"] = detector.close(np.array(moved) / 2, 0.0)
    if error := run.instrument.resolution_error:
        wider = by_bin(by_point, detector.smear(readout.resolution + error))
        changes["resolution"] = density * rule.widths @ rule.probability @ (wider - mapping)
    if detector.background is not None and readout.background:
        effects = detector.sensitivity(density, flux, to_background=True)
        shares = np.r_[detector.background, max(1 - detector.background.sum(), 0)]
        spread = np.sqrt(shares / readout.background.shots)[:, None]
        changes["background"] = spread * (effects - shares @ effects)
    ratio = SMOOTH if likelihood.model.smooth else SHARP
    if stated := [one_sigma_change(v, spectrum, ratio, mapping) for v in _tabulated(response)]:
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
