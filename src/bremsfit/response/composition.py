"""From the nodes to any electron spectrum: interpolation, quadrature and extrapolation."""

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import PchipInterpolator

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.response.variation import Variation

Spectrum: TypeAlias = Callable[[Floats], Floats]

# The ratio of energies that one three-point Gauss rule may span.
SMOOTH, SHARP = 1.25, 1.02
# Errors are moved only this far with the quantiles, whose own noise adds to them in a sparse node.
_FOLLOWED = 0.5
# In a grid of more than _DENSE nodes, those within the ratio _CLOSE share one point. For electrons
# of 5 T, that is off by (0.04 x 5)^2 / 24 = 0.17 % at most.
_DENSE, _CLOSE = 100, 1.04
# The deviations have at most this many rows. It is more than the bins of any one node.
_MOST_ROWS = 2**15
_legendre = functools.cache(np.polynomial.legendre.leggauss)


class Table(Protocol):
    """The numbers of a crystal's response, as `Response` documents them."""

    @property
    def nodes(self) -> Floats: ...
    @property
    def deposit_edges(self) -> Floats: ...
    @property
    def probability(self) -> Floats: ...
    @property
    def error(self) -> Floats: ...
    @property
    def particle(self) -> str: ...
    @property
    def shared_rows(self) -> int: ...
    def bands(self, edges: ArrayLike) -> tuple[Floats, Floats]: ...
    def deviations(self, node: int) -> Any: ...


def overlap(edges: Floats, bands: Floats) -> Floats:
    """Return the share of each bin that lies in each band, by (bin, band)."""
    below = np.clip((bands - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
    return np.diff(below, axis=1)


def gauss_points(edges: Floats, order: int = 3) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre points and weights for each interval, by (interval, point)."""
    points, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + points), half * weights


def points_between(low: float, high: float, ratio: float) -> tuple[Floats, Floats]:
    """Return the points and weights of Gauss rules between two nodes, each within a ratio."""
    steps = math.ceil(math.log(high / low) / math.log(ratio))
    energies, widths = gauss_points(low * (high / low) ** (np.arange(steps + 1) / steps))
    return energies.ravel(), widths.ravel()


@dataclass(frozen=True)
class Quadrature:
    """The response between the nodes: n'(E) = (n(energies) * widths) @ probability.

    `shares`, by (point, node), says how a relative change of a node passes to each point.
    """

    energies: Floats
    widths: Floats
    probability: Floats
    shares: Floats


def interpolate(nodes: Floats, edges: Floats, table: Floats, ratio: float = SMOOTH) -> Quadrature:
    """Interpolate a table between its first node and its last.

    The total probability follows a monotone cubic in log-log. The shape is interpolated through
    its quantiles, which moves the end point with the electron's energy and leaves the filters'
    cut-off where it is.
    """
    if len(nodes) < 2:
        raise InputError("a response of one node cannot be interpolated; add more --energies")
    totals = table.sum(axis=1)
    seen = totals > 0
    curve = PchipInterpolator(np.log(nodes[seen]), np.log(totals[seen])) if seen.sum() > 1 else None

    def between(index: int, energies: Floats) -> tuple[Floats, Floats]:
        pair = slice(index, index + 2)
        along = (energies - nodes[index]) / (nodes[index + 1] - nodes[index])
        shares = np.zeros((len(energies), len(nodes)))
        shares[:, pair] = np.column_stack([1 - along, along])
        if curve is None or not seen[pair].all():
            return shares[:, pair] @ table[pair], shares
        total = np.exp(curve(np.log(energies)))[:, None]
        shares[:, pair] *= total / totals[pair]
        return total * _between(edges, table[index], table[index + 1], along), shares

    close, parts = min(_CLOSE, ratio ** (1 / 3)) if len(nodes) > _DENSE else 1.0, []
    for first, last in itertools.pairwise(_apart(nodes, close)):
        if nodes[last] > close * nodes[first]:
            energies, widths = points_between(nodes[first], nodes[last], ratio)
            parts.append((energies, widths, *between(first, energies)))
        else:  # A dense table needs no more points than a spectrum can tell apart.
            own = nodes[first : last + 1]
            middles, weights = (own[1:] + own[:-1]) / 2, np.diff(own) / np.ptp(own)
            each = [between(first + step, middle[None]) for step, middle in enumerate(middles)]
            rows, shares = (weights[None] @ np.vstack(column) for column in zip(*each, strict=True))
            parts.append((weights[None] @ middles, np.ptp(own, keepdims=True), rows, shares))
    return Quadrature(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _apart(nodes: Floats, ratio: float) -> list[int]:
    """Cut a grid into single intervals, or runs of them within a ratio; return their ends."""
    ends = [0]
    while ends[-1] < len(nodes) - 1:
        within = int(np.searchsorted(nodes, ratio * nodes[ends[-1]], side="right")) - 1
        ends.append(max(within, ends[-1] + 1))
    return ends


@dataclass(frozen=True)
class _Wanted:
    """A rule that is asked for. A digest stands for its table, which may be large."""

    digest: bytes
    rows: tuple[int, ...]
    ratio: float
    arrays: tuple[Floats, Floats, Floats] = field(compare=False)


def rule_of(response: Table, *, smooth: bool = True, every: slice = slice(None)) -> Quadrature:
    """Interpolate a response, or its ends and some nodes between. The last few rules are kept."""
    nodes, digest = response.nodes, hashlib.sha1(usedforsecurity=False)
    rows = sorted({0, *range(len(nodes))[every], len(nodes) - 1})
    for array in (arrays := (nodes, response.deposit_edges, response.probability)):
        digest.update(np.ascontiguousarray(array).data)
    return _kept_rule(_Wanted(digest.digest(), tuple(rows), SMOOTH if smooth else SHARP, arrays))


@functools.lru_cache(maxsize=6)
def _kept_rule(wanted: _Wanted) -> Quadrature:
    (nodes, edges, table), rows = wanted.arrays, list(wanted.rows)
    return interpolate(nodes[rows], edges, table[rows], wanted.ratio)


def _between(edges: Floats, first: Floats, second: Floats, along: Floats) -> Floats:
    """Return the unit histograms whose quantiles lie `along` the way from one to the other."""
    sums = [np.concatenate([[0], np.cumsum(row)]) for row in (first, second)]
    sums = [cumulative / cumulative[-1] for cumulative in sums]
    levels = np.union1d(*sums)
    ends = np.column_stack([levels[:-1], levels[1:]])
    quantiles = []
    for cumulative in sums:
        # Between two levels each quantile stays in one bin, and so is a straight line.
        at = np.searchsorted(cumulative, levels[1:])[:, None] - 1
        within = (ends - cumulative[at]) / (cumulative[at + 1] - cumulative[at])
        quantiles.append((edges[at] + within * (edges[at + 1] - edges[at])).ravel())
    mixed = [
        np.interp(edges, (1 - t) * quantiles[0] + t * quantiles[1], ends.ravel()) for t in along
    ]
    return np.maximum(np.diff(mixed, axis=1), 0)


def scatter(response: Table, rule: Quadrature, electrons: Floats, mapping: Floats) -> Floats:
    """Return D such that D.T @ D is the covariance of `electrons @ rule.probability @ mapping`.

    Between the nodes a bin's error moves as the quantiles do, which spreads it over its neighbours.
    """
    nodes, edges, table = response.nodes, response.deposit_edges, response.probability
    centres, shares = (
        (edges[1:] + edges[:-1]) / 2,
        _error_shares(nodes, table, response.error, rule),
    )

    @functools.lru_cache(maxsize=3)
    def levels(node: int) -> Floats:
        sums = np.r_[0, np.cumsum(table[node])]
        return np.asarray(sums / max(sums[-1], 1e-300))

    def of_node(node: int) -> Floats:
        energy, points = nodes[node], np.flatnonzero(rule.shares[:, node])
        bins = np.flatnonzero(response.error[node, : len(mapping)])
        own, level = centres[bins], (levels(node)[bins] + levels(node)[bins + 1]) / 2
        places = np.tile(own, (len(points), 1))
        for other in {max(node - 1, 0), min(node + 1, len(nodes) - 1)} - {node}:
            if levels(node)[-1] and levels(other)[-1]:
                there = np.interp(level, levels(other), edges)
                there = np.where(level < 1, there, own * nodes[other] / energy)
                along = ((rule.energies[points] - energy) / (nodes[other] - energy)).clip(0, 1)
                places += _FOLLOWED * along[:, None] * np.where(level > 0, there - own, 0)
        reached = np.searchsorted(edges[1:-1], places.ravel()).clip(0, len(mapping) - 1)
        weights = np.repeat(electrons[points] * shares[points, node], len(bins))
        cells = np.tile(bins, len(points)), reached
        moving = sparse.csr_array((weights, cells), (len(centres), len(mapping)))
        return np.asarray(response.deviations(node) @ moving @ mapping)

    return _independent(response, map(of_node, range(len(nodes))))


def _error_shares(nodes: Floats, table: Floats, errors: Floats, rule: Quadrature) -> Floats:
    """Return a rule's shares, less for nodes whose error is larger than their value.

    In log-log, a node that is r times larger makes a point r^f times larger, where f is the node's
    weight there. For r above one, that is much less than the first order, f r. Behind a thick
    filter r can be 1e100, so the point is held to what the nodes would give at their errors.
    """
    totals, sizes = table.sum(axis=1), np.sqrt(np.vecdot(errors, errors)).clip(1e-300)
    relative = np.where(totals, sizes / totals.clip(1e-300), 1).clip(1)
    weights = np.transpose(
        [np.interp(rule.energies, nodes, own) for own in nodes[:, None] == nodes]
    )
    most = np.exp(weights @ np.log(np.maximum(totals, sizes)))[:, None] / sizes
    shares = rule.shares * relative ** (weights - 1)
    return np.asarray(np.where(relative > 1, np.minimum(shares, most), shares))


def _independent(response: Table, by_node: Iterable[Floats]) -> Floats:
    """Join the deviations of some nodes. The rows that all nodes share add up.

    An imported table has a row for each of its cells. Rows past `_MOST_ROWS` are added to earlier
    ones with random signs, which keeps the covariance to about 1 % (the count sketch of Charikar,
    Chen and Farach-Colton, 2002). The signs are seeded, so two fits still share their errors.
    """
    rng, used = np.random.default_rng(0), 0
    for node, rows in enumerate(by_node):
        own, both = np.split(rows, [len(rows) - response.shared_rows])
        if not node:
            joined, shared = np.zeros((_MOST_ROWS, rows.shape[1])), np.zeros_like(both)
        if used + len(own) <= _MOST_ROWS:
            joined[used : used + len(own)] = own
        else:
            places = (used + np.arange(len(own))) % _MOST_ROWS
            joined[places] += own * rng.choice([-1, 1], (len(own), 1))
        used, shared = used + len(own), shared + both
    return np.vstack([joined[:used], shared])


def compose(response: Table, spectrum: Spectrum, rule: str, bands: Floats) -> tuple[Floats, Floats]:
    """Return n'(E) in some bands, and its errors."""
    nodes, shares = response.nodes, overlap(response.deposit_edges, bands)
    if rule == "paper":
        energies, widths = gauss_points(np.r_[0, nodes], 32)
        weights = (spectrum(energies.ravel()).reshape(widths.shape) * widths).sum(axis=1)
        values, errors = response.bands(bands)
        by_node = (w * response.deviations(node) @ shares for node, w in enumerate(weights))
        together = np.linalg.norm(_independent(response, by_node), axis=0)
        return weights @ values, np.maximum(np.sqrt(weights**2 @ errors**2), together)
    if rule != "interpolated":
        raise InputError(f"unknown rule {rule!r}; use 'interpolated' or 'paper'")
    fine = rule_of(response, smooth=False)
    electrons = spectrum(fine.energies) * fine.widths
    errors = np.linalg.norm(scatter(response, fine, electrons, shares), axis=0)
    return electrons @ fine.probability @ shares, errors


def above_last_node(nodes: Floats, table: Floats, spectrum: Spectrum) -> Floats:
    """Estimate the deposits of electrons past the last node, with p = alpha(E) Ee + beta(E)."""
    fitted = nodes >= min(0.7 * nodes[-1], nodes[-2])
    alpha, beta = np.polyfit(nodes[fitted], table[fitted], 1)
    energies, widths = (a.ravel() for a in gauss_points(nodes[-1] * np.geomspace(1, 100, 60)))
    electrons = spectrum(energies) * widths
    # A falling line is noise, or a peak that has moved on; the last node is then the better guess.
    rise = np.maximum(alpha, 0) * (electrons @ (energies - nodes[-1]))
    missing: Floats = np.maximum(alpha * nodes[-1] + beta, 0) * electrons.sum() + rise
    return missing


def below_first_node(nodes: Floats, edges: Floats, table: Floats, spectrum: Spectrum) -> Floats:
    """Estimate the deposits of electrons under the first node, from a power law in Ee."""
    totals = table.sum(axis=1)
    if not totals[:2].all():
        return np.zeros(len(edges) - 1)
    power = max(math.log(totals[1] / totals[0]) / math.log(nodes[1] / nodes[0]), 0)
    scales, widths = (a.ravel() for a in gauss_points(np.geomspace(0.05, 1, 12)))
    cumulative = np.r_[0, np.cumsum(table[0])]
    shapes = np.diff([np.interp(edges / scale, edges, cumulative) for scale in scales], axis=1)
    missing: Floats = (spectrum(nodes[0] * scales) * nodes[0] * widths * scales**power) @ shapes
    return missing


def interpolation_error(response: Table, spectrum: Spectrum) -> Floats:
    """Estimate the interpolated rule's excess in each bin, from the grids of every second node.

    The rule is of second order, so twice the step gives four times the error. The two half
    grids share the nodes' statistical errors between them, which keeps these out of the estimate.
    """

    def composed(keep: slice) -> Floats:
        rule = rule_of(response, every=keep)
        return (spectrum(rule.energies) * rule.widths) @ rule.probability

    halves = composed(slice(0, None, 2)) + composed(slice(1, None, 2))
    return (halves / 2 - composed(slice(None))) / 3


def one_sigma_changes(
    variation: Variation[Table], centre: Table, spectrum: Spectrum, ratio: float, mapping: Floats
) -> tuple[Floats, Floats]:
    """Return `Variation.changes` of `deposits @ mapping`."""
    sides, nodes = variation.tables(centre), variation.nodes
    bins = min(len(mapping), *(side.probability.shape[1] for side in sides))
    composed, noise = [], []
    for side in sides:
        rows = np.flatnonzero(np.isin(side.nodes, nodes)).tolist()
        rule = interpolate(
            nodes, side.deposit_edges[: bins + 1], side.probability[rows, :bins], ratio
        )
        electrons = spectrum(rule.energies) * rule.widths
        composed.append(electrons @ rule.probability @ mapping[:bins])
        shares = _error_shares(nodes, side.probability[rows], side.error[rows], rule)
        by_node = (
            w * side.deviations(row)[:, :bins] @ mapping[:bins]
            for row, w in zip(rows, electrons @ shares, strict=True)
        )
        noise.append(_independent(side, by_node))
    return variation.changes(composed, noise)
