"""From a stack's nodes to any spectrum: interpolation, its errors, and what lies past the nodes.

A table here is the keV in each channel for one source particle, by (node, channel).
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.response.composition import SMOOTH, Spectrum, gauss_points, points_between

# Two nodes within this ratio lie on the two sides of a K edge. No curve is drawn across them.
_AT_AN_EDGE = 1.011


@dataclass(frozen=True)
class StackQuadrature:
    """A stack's response between the nodes: signals = (n(energies) * widths) @ readout.

    Attributes
    ----------
    energies, widths
        The points and their weights, in keV.
    readout
        By (point, channel): the keV that the readout sees of one source particle.
    shares
        By (point, node): how a relative change of a node passes to each point.
    """

    energies: Floats
    widths: Floats
    readout: Floats
    shares: Floats

    def signals(self, spectrum: Spectrum) -> Floats:
        """Return each channel's keV for a spectrum of particles per keV."""
        return np.asarray((spectrum(self.energies) * self.widths) @ self.readout)


def _edges(nodes: Floats) -> Flags:
    """Return which intervals between the nodes hold a K edge."""
    return np.asarray(nodes[1:] < _AT_AN_EDGE * nodes[:-1])


def interpolate(nodes: Floats, table: Floats, ratio: float = SMOOTH) -> StackQuadrature:
    """Interpolate a table between its first node and its last.

    Each channel follows a monotone cubic in log-log, which starts afresh at each K edge. Across
    an edge, and next to a node with no deposit, it follows a straight line.

    References
    ----------
    F. N. Fritsch and J. Butland, SIAM J. Sci. Stat. Comput. 5, 300 (1984).
    """
    if len(nodes) < 2:
        raise InputError("a response of one node cannot be interpolated; add more --energies")
    parts = [points_between(low, high, ratio) for low, high in itertools.pairwise(nodes)]
    energies, widths = map(np.concatenate, zip(*parts, strict=True))
    shares = np.column_stack([np.interp(energies, nodes, own) for own in np.eye(len(nodes))])
    readout = shares @ table
    for channel, values in enumerate(table.T):
        joined = (values[1:] > 0) & (values[:-1] > 0) & ~_edges(nodes)
        for run in np.split(np.arange(len(nodes)), 1 + np.flatnonzero(~joined)):
            if len(run) > 1:
                within = (energies > nodes[run[0]]) & (energies < nodes[run[-1]])
                curve = PchipInterpolator(np.log(nodes[run]), np.log(values[run]))
                readout[within, channel] = np.exp(curve(np.log(energies[within])))
    return StackQuadrature(energies, widths, readout, shares)


def scatter(rule: StackQuadrature, table: Floats, covariance: Floats, spectrum: Spectrum) -> Floats:
    """Return D by (change, channel), such that D.T @ D is the signals' Monte Carlo covariance.

    The nodes are independent. `covariance` is by (node, channel, channel).
    """
    particles = (spectrum(rule.energies) * rule.widths)[:, None] * rule.shares
    # A point moves with its two nodes in proportion; beside an empty node, as the line does.
    curved = (rule.shares > 0) @ (table <= 0) == 0
    weights = particles.T @ (rule.readout * curved) / np.where(table > 0, table, 1)
    weights += particles.T @ ~curved
    total = np.einsum("ni,nij,nj->ij", weights, covariance, weights)
    # Channels differ by many decades, so it is their correlations that are decomposed.
    errors = np.sqrt(np.diag(total).clip(0))
    units = np.where(errors > 0, errors, 1)
    sizes, axes = np.linalg.eigh(total / np.outer(units, units))
    return np.asarray(np.sqrt(sizes.clip(0))[:, None] * axes.T * errors)


def coarser(nodes: Floats, first: int = 0) -> Flags:
    """Return every second node, with the two ends and the two sides of each K edge."""
    edges = _edges(nodes)
    return np.asarray(
        (np.arange(len(nodes)) % 2 == first) | np.r_[True, edges] | np.r_[edges, True]
    )


def excess_rule(nodes: Floats, table: Floats) -> StackQuadrature:
    """Return a rule whose signals estimate the interpolation's excess, from every second node.

    The rule is of second order at least, so twice the step gives four times the error or more.
    The two half grids share the nodes' statistical errors, which keeps these out of the estimate.
    """
    grids = coarser(nodes, 0), coarser(nodes, 1), slice(None)
    rules = [interpolate(nodes[kept], table[kept]) for kept in grids]
    # This is ((even + odd) / 2 - whole) / 3, with the points of all three grids in one sum.
    widths = [
        share * rule.widths for share, rule in zip((1 / 6, 1 / 6, -1 / 3), rules, strict=True)
    ]
    energies, readout = (
        np.concatenate([getattr(rule, name) for rule in rules]) for name in ("energies", "readout")
    )
    return StackQuadrature(energies, np.concatenate(widths), readout, np.zeros((len(energies), 0)))


def beyond_the_nodes(nodes: Floats, table: Floats, spectrum: Spectrum) -> Floats:
    """Estimate the signals of particles above the last node and below the first, as two rows.

    Each channel goes on as the power of the energy that its last two nodes have. No deposit is
    taken to grow away from the grid below it, or to fall or grow faster than E^2 above it.
    """

    def outside(end: int, inner: int, reach: float, most: float) -> Floats:
        seen = (table[[end, inner]] > 0).all(axis=0)
        rise = np.log(np.where(seen, table[end], 1) / np.where(seen, table[inner], 1))
        power = (rise / np.log(nodes[end] / nodes[inner])).clip(0, most)
        scales, widths = (a.ravel() for a in gauss_points(np.sort(np.geomspace(1, reach, 60))))
        particles = spectrum(nodes[end] * scales) * nodes[end] * widths
        return np.asarray(particles @ scales[:, None] ** power * table[end])

    return np.array([outside(-1, -2, 100, 2), outside(0, 1, 0.01, np.inf)])
