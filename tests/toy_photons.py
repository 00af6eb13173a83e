"""The photons behind `toy`'s response, which follow Kramers' law, with closed forms.

An electron of Ee sends C (Ee - k) / k photons per keV and sr towards the crystal. For N electrons
of temperature T, the band from a to b then has N T C (E1(a/T) - E1(b/T)).
"""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import exp1

from bremsfit.response.direct import Direct, Tables
from bremsfit.response.photons import RINGS, PhotonTally, photon_edges
from bremsfit.response.tally import FOLDS, Tally

import toy

C = 1e-5
FOIL = '[target]\nmaterial = "Al"\ndiameter = "9 mm"\nthickness = "10 um"\n'
ONE_EACH = np.ones(FOLDS, int)


def of_node(node, low, high):
    low, high = np.clip(low, 1, node), np.clip(high, 1, node)
    return C * (node * np.log(high / low) - (high - low))


def exact(band, truth):
    pairs = [(truth[name], truth[f"N{name[1]}"]) for name in truth if name[0] == "T"]
    return sum(
        N * T * C * (exp1(band["low_keV"] / T) - exp1(band["high_keV"] / T)) for T, N in pairs
    )


def tally(node, folds=ONE_EACH, escaped=0.3):
    """Each fold has one history, whose photons are the law's times a factor."""
    edges = photon_edges(node, "electron")
    sums = np.outer(folds, of_node(node, edges[:-1], edges[1:]))
    rings = np.zeros((len(RINGS), sums.shape[1]))
    return PhotonTally(ONE_EACH, sums, rings, 0.0, escaped * FOLDS, 1, 0.0)


def folds(nodes, noise, seed):
    """Return factors by (node, fold), whose mean at a node has a relative error."""
    return np.random.default_rng(seed).normal(1, noise * FOLDS**0.5, (len(nodes), FOLDS))


def table(nodes=toy.NODES, noise=0.0, seed=0, escaped=lambda node: 0.3):
    factors = zip(nodes.tolist(), folds(nodes, noise, seed), strict=True)
    return Tables({node: tally(node, own, escaped(node)) for node, own in factors})


plain = functools.cache(toy.response)


def response(noise=0.0, shares=(1, 0, 0, 0), setup=FOIL, **more):
    """Return a response that is all made of its photons, and so has their noise."""
    base, factors = plain(), folds(toy.NODES, noise, 0)
    mean = factors.mean(axis=1, keepdims=True)
    probability = base.probability * mean
    own = (factors - mean)[..., None] * base.probability[:, None] / (FOLDS * (FOLDS - 1)) ** 0.5
    direct = Direct(np.reshape(shares, (4, -1, 1)) * probability, own, 0 * own)
    nothing = np.zeros(0, int)
    rest = Tally.score(toy.EDGES[:3], nothing, nothing, nothing, count=FOLDS, is_rest=True)
    return replace(
        base,
        probability=probability,
        error=np.linalg.norm(own, axis=1),
        tallies=len(toy.NODES) * (rest,),
        direct=direct,
        tables=table(noise=noise, **more),
        info={"setup": setup},
    )
