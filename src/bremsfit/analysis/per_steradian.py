"""The photons per steradian of a bare source, or of a target, as papers quote them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bremsfit.analysis.origins import efficiency, signal_shares
from bremsfit.arrays import Flags, Floats
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.dataset import Dataset
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.solution import Solution
from bremsfit.response.composition import SHARP, SMOOTH, gauss_points
from bremsfit.response.photon_table import PhotonRule
from bremsfit.response.table import Response
from bremsfit.response.tally import FOLDS

_EDGES = np.outer(10.0 ** np.arange(7), [1, 2, 5]).ravel()
# The bands span the photons that give all but this share of the signal, at either end.
_LEFT_OUT = 0.02
# A band is left out if nodes that the table lacks could give this share of its photons.
_MOST_LACKING = 0.03
# A step between nodes that is wider than this ratio cannot stand in for nodes that it skips.
_WIDEST_STEP = 1.5
# Photons within this factor of a particle's energy are taken to give its signal.
_HARD_PART = 4.0
# An estimate: no photon gives over this many times the signal of a harder one.
_MOST_OVER_HARDER = 10.0
# A counter's band may start this factor below its first bin, whose edge snaps to a channel.
_NEAR = 1.1


@dataclass(frozen=True)
class _Band:
    """The photons per sr between two keV are n(energies) @ weights, for a spectrum n.

    `own` has, for lines of the budget, the relative change of the weights with each of their rows.
    """

    low: float
    high: float
    energies: Floats
    weights: Floats
    own: Mapping[str, Floats] = field(default_factory=dict)


def per_steradian(estimates: Mapping[str, Estimate], solid_angle: float) -> dict[str, Estimate]:
    """Return those of some estimates that are per shot, over the source's solid angle."""
    return {
        f"{name}_per_sr": replace(
            entry.times(1 / solid_angle), unit=entry.unit.replace("/shot", "/sr/shot")
        )
        for name, entry in estimates.items()
        if entry.unit.endswith("/shot")
    }


def photon_bands(
    dataset: Dataset, solution: Solution, budget: Budget, quantities: Sequence[str]
) -> list[dict[str, Any]]:
    """Return the photons per sr in the round bands that the data see, with 68 % intervals.

    `quantities` are those of the setup whose errors the budget has.
    """
    if solid_angle := dataset.solid_angle:
        bands = _of_source(dataset, solution.theta, solid_angle)
    else:
        bands = _of_target(dataset, solution.theta, budget, quantities)
    found = []
    for band in bands:
        quantity = dataset.spectrum.integral(band.energies, band.weights)
        value, low, high = solution.followed(quantity, budget, band.own)
        found.append(
            {"low_keV": band.low, "high_keV": band.high, "value": value, "low": low, "high": high}
        )
    return found


def _seen(shares: Floats) -> Flags:
    """Return which bands the data see, given each one's share of the signal."""
    reached = np.cumsum(shares)
    return np.asarray((reached > _LEFT_OUT) & (reached - shares < 1 - _LEFT_OUT))


def _of_source(dataset: Dataset, theta: Floats, solid_angle: float) -> list[_Band]:
    energies, pieces = dataset.spectrum.acceptance.energies, 4 if dataset.model.smooth else 48
    below = np.interp(_EDGES, energies, np.cumsum(signal_shares(dataset, theta)), left=0)
    bands = []
    for b in np.flatnonzero(_seen(np.diff(below))):
        low, high = _EDGES[b : b + 2].tolist()
        points, widths = (a.ravel() for a in gauss_points(np.geomspace(low, high, pieces + 1)))
        bands.append(_Band(low, high, points, widths / solid_angle))
    return bands


def _of_target(
    dataset: Dataset, theta: Floats, budget: Budget, quantities: Sequence[str]
) -> list[_Band]:
    ratio = SMOOTH if dataset.model.smooth else SHARP
    if not (table := PhotonRule.of(dataset.response.tables.photons, ratio)):
        return []
    energies = table.rule.energies
    weights = table.rule.widths[:, None] * table.in_bands(_EDGES)
    particles = dataset.spectrum.density(theta, energies)[0]
    photons = particles @ weights
    shares = photons * _efficiencies(dataset, table)
    shares /= max(shares.sum(), 1e-300)
    kept = _seen(shares) & (_lacking(dataset, theta, table) < _MOST_LACKING * shares)
    if isinstance(dataset, Counter):
        kept &= dataset.run.readout.edges[0] <= _NEAR * _EDGES[:-1]
    own = {"response": _noise(dataset, table.scatter(particles, _EDGES), budget)}
    own["setup"] = _setup_changes(dataset, theta, quantities, ratio)
    return [
        _Band(
            *(float(_EDGES[b]), float(_EDGES[b + 1]), energies, weights[:, b]),
            {line: rows[:, b] / photons[b] for line, rows in own.items() if len(rows)},
        )
        for b in np.flatnonzero(kept)
    ]


def _efficiencies(dataset: Dataset, table: PhotonRule) -> Floats:
    """Estimate the signal of one photon per sr in each band, to a factor of about two.

    Particles at the band's top make no harder photons. So it is their signal over their photons,
    of which the softest are left out, since filters stop them. Behind a thick target, slow
    particles give their signal by scatter and have almost no such photons, so it needs a limit.
    """
    energies, seen = table.rule.energies, efficiency(dataset)
    points = (np.searchsorted(energies, _EDGES[1:]) - 1).clip(0)
    tops = energies[points]
    by_part = table.in_bands(np.r_[0, tops / _HARD_PART, np.inf])[points]
    hard = np.triu(by_part, 1).sum(axis=1)
    signal = np.interp(tops, dataset.spectrum.acceptance.energies, seen) * (tops < _EDGES[1:])
    each = np.divide(signal, hard, out=0 * signal, where=hard > 0)
    least_above = np.minimum.accumulate(np.where(each > 0, each, np.inf)[::-1])[::-1]
    return np.asarray(np.minimum(each, _MOST_OVER_HARDER * least_above))


def _lacking(dataset: Dataset, theta: Floats, table: PhotonRule) -> Floats:
    """Return, by band, the share of the signal from faster particles whose nodes are missing."""
    nodes, energies = np.array([*table.tallies]), dataset.spectrum.acceptance.energies
    skipped = np.searchsorted(nodes, np.setdiff1d(dataset.response.nodes, nodes))
    steps = np.r_[np.inf, nodes[1:] / nodes[:-1], np.inf]
    step = np.searchsorted(nodes, energies)
    missing = np.isin(step, skipped) & (steps[step] > _WIDEST_STEP)
    return np.asarray((signal_shares(dataset, theta) * missing) @ (energies[:, None] > _EDGES[:-1]))


def _noise(dataset: Dataset, by_node: Mapping[float, Floats], budget: Budget) -> Floats:
    """Return the table's noise by (row, band), in step with the rows of the line "response".

    A crystal's direct part is made of the same photons. Where these came out high by chance the fit
    finds fewer particles, and so most of the noise cancels. Any other noise gets rows of its own.
    """
    response, rest = dataset.response, dict(by_node)
    rows = np.zeros((len(budget.shifts["response"]), len(_EDGES) - 1))
    if isinstance(response, Response) and response.direct:
        # Each node has its tally's rows and then its photons'; those that all share come last.
        ends = np.cumsum([len(tally.changes) + FOLDS for tally in response.tallies])
        assert ends[-1] + response.shared_rows == len(rows)
        for node, tally, end in zip(response.nodes, response.tallies, ends, strict=True):
            if tally.is_rest and node in rest:
                rows[end - FOLDS : end] = rest.pop(node)
    return np.vstack([rows, *rest.values()])


def _setup_changes(
    dataset: Dataset, theta: Floats, quantities: Sequence[str], ratio: float
) -> Floats:
    """Return what one sigma of each of the setup's quantities does to the table, by (row, band).

    A thicker target makes more photons from each particle, just as the fit finds fewer particles.
    """
    variations = {each.name: each for each in dataset.response.variations}
    rows = np.zeros((len(quantities), len(_EDGES) - 1))
    for name in variations.keys() & quantities:
        variation, photons, noise = variations[name], [], []
        nodes = variation.nodes.tolist()
        for side in variation.tables(dataset.response):
            tallies = {node: each for node, each in side.tables.photons.items() if node in nodes}
            if len(tallies) < len(nodes) or not (table := PhotonRule.of(tallies, ratio)):
                break
            particles = dataset.spectrum.density(theta, table.rule.energies)[0]
            photons.append(particles * table.rule.widths @ table.in_bands(_EDGES))
            noise.append(np.vstack([*table.scatter(particles, _EDGES).values()]))
        if len(photons) > 1:
            own = np.flatnonzero(np.array(quantities) == name)
            rows[own] = variation.changes(photons, noise)[0][: len(own)]
    return rows
