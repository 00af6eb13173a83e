"""Starting values for a fit."""

import itertools
import math
import weakref

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.shapes import form_of

_TRIALS = 14
_MADE: "weakref.WeakKeyDictionary[Likelihood, Trials]" = weakref.WeakKeyDictionary()


def trials_of(likelihood: Likelihood) -> "Trials":
    """Return a likelihood's trial spectra, which are worked out once."""
    if likelihood not in _MADE:
        _MADE[likelihood] = Trials(likelihood)
    return _MADE[likelihood]


class Trials:
    """Starting values, from a grid of trial spectra.

    -ln E[exp(-s x amplitude)] is a sum over the components at any counting rate, so for each
    combination of trial shapes the best rates follow from linear least squares.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._space, self._electrons = space, electrons = likelihood.space, likelihood.electrons
        detector = likelihood.detectors[0]
        edges = detector.readout.edges
        amplitudes = np.r_[0, (edges[1:] + edges[:-1]) / 2, 1.3 * edges[-1]]
        self._tests = -np.expm1(-amplitudes / np.geomspace(edges[0] / 2, edges[-1], 7)[:, None])
        self._base = np.clip(np.zeros(len(space.names)), space.lower, space.upper)
        for name, usual in (("flux_exponent", 1.0), ("T_exponent", 0.3)):
            if (index := space.extras.get(name)) is not None:
                self._base[index] = np.clip(usual, space.lower[index], space.upper[index])
        if (cutoff := space.extras.get("cutoff")) is not None:
            self._base[cutoff] = np.clip(
                math.log(edges[-1]), space.lower[cutoff], space.upper[cutoff]
            )
        self._options = [self._options_of(c) for c in range(len(space.sizes))]
        signatures = []
        for c, options in enumerate(self._options):
            densities = np.array([electrons.component(c, theta)[0] for theta in options])
            signatures.append(detector.singles(densities) @ self._tests.T)
        picks = np.array(list(itertools.product(*(range(len(own)) for own in self._options))))
        for cold, hot in space.twins:
            first, second = (space.sizes.index(index - 1) for index in (cold, hot))
            apart = (
                self._options[second][picks[:, second], hot]
                - self._options[first][picks[:, first], cold]
            )
            picks = picks[apart >= min(0.8, apart.max())]
        self._picks = picks
        self._designs = np.stack([own[picks[:, c]] for c, own in enumerate(signatures)], axis=1)

    def _options_of(self, c: int) -> Floats:
        space, values = self._space, []
        for index, parameter in enumerate(
            form_of(space.model.shapes[c]).parameters, space.span(c).start
        ):
            low, high = space.lower[index], space.upper[index]
            if parameter.start is not None or low == high:
                values.append(np.clip([math.log(parameter.start or 1)], low, high))
            else:
                values.append(np.linspace(low, high, _TRIALS + 4)[1:-3])
        options = np.tile(self._base, (math.prod(map(len, values)), 1))
        options[:, space.span(c)] = list(itertools.product(*values))
        return np.array([self._electrons.with_rate(theta, c, 1.0) for theta in options])

    def starts(self, counts: Floats, number: int) -> list[Floats]:
        """Return the vectors of the best few trials that are not alike."""
        space, shares = self._space, counts.reshape(-1, self._tests.shape[1]).sum(axis=0)
        shares /= counts.sum()
        means = self._tests @ shares
        left = np.maximum(1 - means, 0.3 / counts.sum())
        variance = self._base[space.extras["jitter"]] if "jitter" in space.extras else 0.0
        observed = np.expm1(-variance * np.log(left)) / variance if variance else -np.log(left)
        centred = (self._tests - means[:, None]) / left[:, None] ** (1 + variance)
        covariance = centred * shares @ centred.T
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-3 * observed**2 + 1e-30)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        designs, observed = self._designs @ whiten, observed @ whiten
        normal = designs @ designs.transpose(0, 2, 1)
        normal += (1e-9 * normal + 1e-30) * np.eye(len(space.sizes))
        rates = np.linalg.solve(normal, (designs @ observed)[..., None])[..., 0]
        rates = np.maximum(rates, 0.01 * rates.max(axis=1, keepdims=True)).clip(1e-9, 100)
        misfit = np.square((rates[..., None] * designs).sum(axis=1) - observed).sum(axis=1)
        starts: list[Floats] = []
        while len(starts) < number and np.isfinite(misfit).any():
            best = int(np.argmin(misfit))
            theta = self._base.copy()
            if "spikes" in space.extras:
                theta[space.extras["spikes"]] = shares[-1]
            for c, pick in enumerate(self._picks[best]):
                block = slice(space.sizes[c], space.span(c).stop)
                theta[block] = self._options[c][pick, block]
                theta[space.sizes[c]] += math.log(rates[best, c])
            starts.append(np.clip(theta, space.lower, space.upper))
            misfit[np.abs(self._picks - self._picks[best]).max(axis=1) <= 2] = np.inf
        return starts
