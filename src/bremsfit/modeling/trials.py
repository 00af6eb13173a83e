"""Starting values for a fit, from a grid of trial spectra."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.modeling.spectrum import Spectrum

# The values that are tried for each parameter of a shape.
_TRIALS = 14


class Trials:
    """Trial shapes, whose best sizes follow from linear least squares.

    Parameters
    ----------
    signature
        Turns particles per keV, by (trial, point), into some figures of the data that are sums over
        the components, by (trial, figure).
    cutoff
        The energy in keV at which a fitted cutoff starts.

    Attributes
    ----------
    base
        The vector that has the starting values of all but the shapes and their sizes.
    """

    def __init__(
        self, spectrum: Spectrum, signature: Callable[[Floats], Floats], cutoff: float
    ) -> None:
        self._spectrum, space = spectrum, spectrum.space
        usual = {name: own.usual for name, own in space.model.nuisances.items()}
        usual["cutoff"] = math.log(cutoff)
        self.base = np.clip([usual.get(name, 0.0) for name in space.names], *space.limits)
        self._options = [self._options_of(c) for c in range(len(space.sizes))]
        signatures = [
            signature(np.array([spectrum.component(c, theta)[0] for theta in options]))
            for c, options in enumerate(self._options)
        ]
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
        space, values = self._spectrum.space, []
        parameters = space.model.shapes[c].form.parameters
        for index, parameter in enumerate(parameters, space.span(c).start):
            low, high = space.lower[index], space.upper[index]
            if parameter.start is not None or low == high:
                values.append(np.clip([math.log(parameter.start or 1)], low, high))
            else:
                values.append(np.linspace(low, high, _TRIALS + 4)[1:-3])
        options = np.tile(self.base, (math.prod(map(len, values)), 1))
        options[:, space.span(c)] = list(itertools.product(*values))
        return np.array([self._spectrum.with_unit_size(theta, c) for theta in options])

    def starts(self, observed: Floats, covariance: Floats, number: int | None) -> list[Floats]:
        """Return the best few trials that are not alike, for the data's figures and covariance.

        With no `number`, and trials that differ in one parameter, return the best of each valley.
        """
        space, most = self._spectrum.space, self._spectrum.acceptance.most
        # No trial is exact, so no figure is trusted to better than 3 %.
        covariance = covariance + np.diag(1e-3 * np.diag(covariance) + 1e-3 * observed**2 + 1e-30)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        designs, observed = self._designs @ whiten, observed @ whiten
        normal = designs @ designs.transpose(0, 2, 1)
        normal += (1e-9 * normal + 1e-30) * np.eye(len(space.sizes))
        sizes = np.linalg.solve(normal, (designs @ observed)[..., None])[..., 0]
        sizes = np.maximum(sizes, 0.01 * sizes.max(axis=1, keepdims=True)).clip(1e-9, most / 2)
        misfit = np.square((sizes[..., None] * designs).sum(axis=1) - observed).sum(axis=1)
        if number is None:
            beside = np.r_[np.inf, misfit, np.inf]
            misfit[(misfit > beside[:-2]) | (misfit > beside[2:])] = np.inf
        starts: list[Floats] = []
        while len(starts) < (number or _TRIALS) and np.isfinite(misfit).any():
            best = int(np.argmin(misfit))
            theta = self.base.copy()
            for c, pick in enumerate(self._picks[best]):
                block = slice(space.sizes[c], space.span(c).stop)
                theta[block] = self._options[c][pick, block]
                theta[space.sizes[c]] += math.log(sizes[best, c])
            starts.append(np.clip(theta, *space.limits))
            misfit[np.abs(self._picks - self._picks[best]).max(axis=1) <= 2] = np.inf
        return starts
