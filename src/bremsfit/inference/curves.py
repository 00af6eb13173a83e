"""What the plots of a fit show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.inference.likelihood import Likelihood, pulls


@dataclass(frozen=True, kw_only=True)
class Curves:
    """What a plot shows: counts in bins of amplitude, and electrons per keV and shot."""

    edges: Floats
    counts: Floats
    expected: Floats
    without_pile_up: Floats
    components: Mapping[str, Floats]
    electron_energies: Floats
    electrons: Floats
    band: Floats
    electron_components: Mapping[int, Floats]
    # For the slope method's closing check: edges, reversed data, their errors, composed counts.
    closing: tuple[Floats, Floats, Floats, Floats] | None = None
    background: Floats | None = None
    # Independent one-sigma changes of the expected counts, by (change, bin).
    errors: Floats | None = None
    # For each band of a free fit: the energy to draw it at, and the density for one electron in it.
    points: Floats | None = None

    def residuals(self, starts: Integers) -> Floats:
        """Return the pulls of groups of bins, against counting and the table's errors together."""
        counts, expected = (np.add.reduceat(row, starts) for row in (self.counts, self.expected))
        errors = np.zeros((1, len(self.counts))) if self.errors is None else self.errors
        variance = np.sum(np.add.reduceat(errors, starts, axis=1) ** 2, axis=0)
        return np.asarray(pulls(counts, expected) / np.sqrt(1 + variance / expected))


def curves_of(
    likelihood: Likelihood,
    theta: Floats,
    covariance: Floats,
    counts: Floats,
    spare: list[int],
    errors: Floats,
    span: tuple[float, float] | None = None,
) -> Curves:
    """Work out what a plot of a forward fit shows; `errors` are changes of its probabilities."""
    electrons, detector, shots = likelihood.electrons, likelihood.detectors[0], counts.sum()
    components = [c for c in range(len(electrons.shapes)) if c not in spare]
    densities = np.array([electrons.component(c, theta)[0] for c in components])
    singles = shots * (1 - likelihood.flux(theta).duds) * detector.singles(densities)[:, 1:-1]

    def whole(probabilities: Floats) -> Floats:
        return likelihood.pooled(likelihood.shots(counts) * probabilities)[..., 0, 1:-1]

    # Show the electrons that give all but a thousandth of each component's counts.
    yields = electrons.rule.widths * electrons.rule.probability.sum(axis=1)
    reached = np.cumsum(densities * yields, axis=1)
    ends = [
        electrons.rule.energies[np.searchsorted(r, [1e-3 * r[-1], 0.99 * r[-1]])] for r in reached
    ]
    energies = np.geomspace(*span or (np.min(ends), np.max(ends)), 400)
    rows = electrons.density(theta, energies)
    slopes = rows[1:] / np.maximum(rows[0], 1e-300)
    spread = np.sqrt(np.abs(np.einsum("ie,ij,je->e", slopes, covariance, slopes))).clip(0, 30)
    background = detector.background_alone()
    named = {f"component {c + 1}": row for c, row in zip(components, singles, strict=True)}
    return Curves(
        edges=detector.readout.edges,
        counts=likelihood.pooled(counts)[0, 1:-1],
        expected=whole(likelihood.probabilities(theta)[0]),
        without_pile_up=singles.sum(axis=0),
        components=named if len(named) > 1 else {},
        electron_energies=energies,
        electrons=rows[0],
        band=rows[0] * np.exp([-spread, spread]),
        electron_components={c + 1: electrons.component(c, theta, energies)[0] for c in components},
        background=None if background is None else shots * background[1:-1],
        errors=whole(errors),
    )


def groups(expected: Floats, least: float = 4.0) -> Integers:
    """Return the first bin of each group, merging the tail until each expects a few counts."""
    starts, held = [0], 0.0
    for index, value in enumerate(expected[:-1]):
        held += value
        if held >= least and expected[index + 1 :].sum() >= least / 2:
            starts.append(index + 1)
            held = 0.0
    return np.array(starts)
