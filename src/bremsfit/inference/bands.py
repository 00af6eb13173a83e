"""The electrons in bands of energy, with no shape assumed from one band to the next.

Within a band the spectrum follows a template, which is the best parametric fit. Each band's ratio
to the template is fitted, through the same likelihood, and may be anything from zero up.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.inference.band_edges import TILT, choose_edges
from bremsfit.inference.budget import error_sources
from bremsfit.inference.goodness import Goodness, pooled_counts
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.minimum import Minimum, descend, scoring
from bremsfit.inference.profile import Sides, held_ends, widened
from bremsfit.inference.shapes import Form, Shape
from bremsfit.response.composition import gauss_points

# A band's edges are rounded over this share of their energy, which the quadrature can follow.
_SOFT = 0.01
_LEAST, _MOST = 1e-9, 1e6
_OF_THE_LASER = "jitter", "duds", "spikes"
# Electrons outside the bands get a ratio of their own if they give this share of the deposits.
_OUTSIDE = 0.04


class Template:
    """A fitted spectrum, to be cut into bands."""

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        self._logs = np.linspace(math.log(1e-2), math.log(1e6), 4000)
        density = likelihood.electrons.density(theta, np.exp(self._logs))[0]
        self._log_density = np.log(np.maximum(density, 1e-200))

    def log_density(self, energies: Floats) -> Floats:
        """Return the logarithm of the electrons per keV."""
        return np.asarray(np.interp(np.log(energies), self._logs, self._log_density))

    def cut(self, low: float, high: float, energies: Floats) -> Floats:
        """Return ln n of the part between two energies. The parts add up to the whole."""
        logs = self.log_density(energies)
        for edge, sign in ((low, 1), (high, -1)):
            if 0 < edge < math.inf:
                logs = logs - np.logaddexp(0, sign * np.log(edge / energies) / _SOFT)
        return logs

    def within(self, low: float, high: float) -> tuple[float, float]:
        """Return the number of electrons between two energies, and their geometric mean."""
        energies, widths = (a.ravel() for a in gauss_points(np.geomspace(low, high, 40)))
        electrons = np.exp(self.log_density(energies)) * widths
        return float(electrons.sum()), math.exp(electrons @ np.log(energies) / electrons.sum())

    def shape(self, low: float, high: float) -> Shape:
        """Return a part as a component of a model."""
        return Shape("band", Form((), lambda energies, _: (self.cut(low, high, energies), [])))


class Ratios:
    """The likelihood of a vector that holds each part's ratio to the template, then the laser's."""

    def __init__(
        self, reference: Likelihood, theta: Floats, template: Template, cuts: Floats
    ) -> None:
        model, count = reference.model, len(cuts) - 1
        extras = tuple(name for name in model.extras if name in _OF_THE_LASER)
        self.spans = list(itertools.pairwise(cuts))
        banded = replace(
            model,
            shapes=tuple(template.shape(*span) for span in self.spans),
            extras=extras,
            fixed={name: value for name, value in model.fixed.items() if name in extras},
            bounds={name: value for name, value in model.bounds.items() if name in extras},
        )
        self.likelihood = Likelihood(banded, reference.runs)
        space, rule = self.likelihood.space, self.likelihood.electrons.rule
        parts = np.exp([template.cut(*span, rule.energies) for span in self.spans])
        self._rates = np.maximum(parts * rule.widths @ rule.probability.sum(axis=1), 1e-100)
        self.start = space.vector(theta, reference.space)
        self.limits = space.lower.copy(), space.upper.copy()
        self.start[:count], self.limits[0][:count], self.limits[1][:count] = 1, 0, _MOST

    def shots(self, counts: Floats) -> Floats:
        """Return, for each bin, the shots of its run."""
        return self.likelihood.shots(counts)

    def theta(self, ratios: Floats) -> Floats:
        """Return the likelihood's own vector."""
        count = len(self._rates)
        return np.append(np.log(np.maximum(ratios[:count], _LEAST) * self._rates), ratios[count:])

    def probabilities(self, ratios: Floats) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows."""
        rows, count = self.likelihood.probabilities(self.theta(ratios)), len(self._rates)
        rows[1 : count + 1] /= np.maximum(ratios[:count, None], _LEAST)
        return rows

    def tilts(self, ratios: Floats, template: Template, edges: Floats) -> Floats:
        """Return what tilting each band, with its number kept, does to the probabilities."""
        likelihood, theta = self.likelihood, self.theta(ratios)
        energies = likelihood.electrons.rule.energies
        rows = [likelihood.electrons.density(theta)[0]]
        for low, high in itertools.pairwise(edges):
            part = int(np.searchsorted([span[1] for span in self.spans], (low + high) / 2))
            slope = np.log(energies / template.within(low, high)[1])
            rows.append(TILT * slope * likelihood.electrons.component(part, theta)[0])
        return likelihood.detectors[0].probabilities(np.array(rows), likelihood.flux(theta))[1:]


@dataclass(frozen=True)
class Spectrum:
    """The bands as `fit --json` lists them, and the fit behind them."""

    bands: list[dict[str, Any]]
    correlations: Floats
    p_value: float
    likelihood: Likelihood
    theta: Floats
    errors: Floats
    template: Template
    converged: bool


def check_bands(bands: int | Sequence[float] | None, nodes: Floats) -> None:
    """Refuse a number of bands, or edges, that cannot be fitted through these nodes."""
    if bands is None:
        return
    count = bands if isinstance(bands, int) else len(bands) - 1
    if not 2 <= count <= 12:
        raise InputError(f"bands: {count} is not from 2 to 12; give such a number, or their edges")
    if isinstance(bands, int):
        return
    if not all(high >= 1.1 * low > 0 for low, high in itertools.pairwise(bands)):
        raise InputError("bands: each edge must be above 0, and a tenth above the one before")
    if not (bands[1] > 1.05 * nodes[0] and bands[-2] < 0.95 * nodes[-1] and bands[-1] <= 1e6):
        raise InputError(
            f"bands: each must reach into the response, which spans {nodes[0]:g} to {nodes[-1]:g} "
            "keV; give the edges in keV, or with their unit"
        )


def _cuts(template: Template, reference: Likelihood, edges: Floats) -> Floats:
    """Return where the parts meet. The outer bands take in what little lies beyond them."""
    rule = reference.electrons.rule
    deposits = np.exp(template.log_density(rule.energies)) * rule.widths * rule.probability.sum(1)
    outside = rule.energies < edges[0], rule.energies > edges[-1]
    below, above = (deposits @ side > _OUTSIDE * deposits.sum() for side in outside)
    return np.array([0, *edges[int(not below) : len(edges) - int(not above)], math.inf])


def fit_bands(
    reference: Likelihood,
    theta: Floats,
    bands: int | Sequence[float] | None,
    rng: np.random.Generator,
) -> Spectrum:
    """Fit the bands, given the best parametric fit."""
    template = Template(reference, theta)
    if bands is None or isinstance(bands, int):
        edges = choose_edges(reference, theta, bands)
    else:
        edges = np.array(bands, dtype=float)
    cuts = _cuts(template, reference, edges)
    ratios = Ratios(reference, theta, template, cuts)
    likelihood, cost = ratios.likelihood, scoring(ratios, ratios.likelihood.counts)
    best = descend(cost, ratios.start, ratios.limits, tolerance=1e-5)
    found = ratios.theta(best.theta)
    sources = error_sources(likelihood, found)
    changes = sources.changes | {"shape": ratios.tilts(best.theta, template, edges)}
    covariance, gain = _linear(ratios, best)
    shifts = {line: rows @ gain.T for line, rows in changes.items()}
    parts = np.searchsorted(cuts, np.sqrt(edges[1:] * edges[:-1])) - 1
    ends = functools.partial(held_ends, cost, best, ratios.limits, covariance)
    listed = []
    for part, low, high in zip(parts.tolist(), edges[:-1], edges[1:], strict=True):
        lines = {line: float(np.linalg.norm(rows[:, part])) for line, rows in shifts.items()}
        entry = _entry(float(best.theta[part]), ends(part), lines, template.within(low, high)[0])
        listed.append({"low_keV": float(low), "high_keV": float(high)} | entry)
    total = (covariance + sum(rows.T @ rows for rows in shifts.values()))[np.ix_(parts, parts)]
    errors = sources.stacked
    return Spectrum(
        listed,
        total / np.sqrt(np.outer(np.diag(total), np.diag(total))),
        Goodness.of(likelihood, found, errors).p_value(pooled_counts(likelihood), rng),
        likelihood,
        found,
        errors,
        template,
        best.converged,
    )


def _linear(ratios: Ratios, best: Minimum) -> tuple[Floats, Floats]:
    """Return the covariance from counting, and the vector's shift for a change of each bin."""
    rows, free = ratios.probabilities(best.theta), ratios.limits[0] < ratios.limits[1]
    scores = rows[1:] * ratios.shots(ratios.likelihood.counts) / rows[0]
    information, covariance = (scores @ rows[1:].T)[np.ix_(free, free)], np.zeros(2 * free.shape)
    covariance[np.ix_(free, free)] = np.linalg.inv(information + 1e-6 * np.eye(free.sum()))
    return covariance, covariance @ scores


def _entry(ratio: float, ends: Sides, lines: dict[str, float], number: float) -> dict[str, Any]:
    """Turn a ratio and its profile's ends into electrons, with all the lines of the budget."""
    low, low95, high, high95 = widened(ratio, ends, math.hypot(*lines.values()))
    widths = [abs(side[0] - ratio) for side in ends if side[0] is not None]
    lines = {"counting": float(np.mean(widths)), **lines} if widths else {}
    return {
        "value": ratio * number,
        "low": max(low or 0.0, 0.0) * number,
        "high": high and high * number,
        "low95": max(low95 or 0.0, 0.0) * number,
        "high95": high95 and high95 * number,
        "upper_limit": (low or 0.0) <= 0,
        "parametric": number,
        "budget": {line: error * number for line, error in lines.items()},
    }
