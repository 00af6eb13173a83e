"""The likelihood of the electrons in bands, with a shape in each that may bend.

The spectrum is n(E) = r_b c_b t(E) exp(g(E)) in band b. The template t is a parametric fit, g is a
smooth random field in ln E, and c_b keeps the band's number at r_b times the template's.
"""

import functools
import math

import numpy as np

from bremsfit.analysis.bands.edges import cells_of
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import Dataset
from bremsfit.modeling.minimum import Cost, summed
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.shapes import Form, Shape
from bremsfit.response.composition import overlap

# The field's correlation length in ln E.
LENGTH = 0.4
_MOST_RATIO = 1e6
# Electrons outside the bands get a ratio of their own if they give this share of the deposits.
_OUTSIDE = 0.04


class Banded:
    """Its vector has a plain dataset's entries, then the ratios, then the field's terms.

    Attributes
    ----------
    numbers
        The template's electrons in each band.
    bands, ratios, terms
        The places of the bands' ratios; of those and any for what lies outside; and of the terms.
    """

    def __init__(self, reference: Dataset, theta: Floats, edges: Floats) -> None:
        self._reference, self._theta = reference, theta
        self.plain = reference.with_model(self._single(np.ones(1), np.zeros(1)))
        rule, space = self.plain.spectrum.acceptance, self.plain.space
        self.energies, cells = rule.energies, cells_of(self.plain)
        self._template = np.maximum(reference.spectrum.density(theta, rule.energies)[0], 1e-200)
        below, *inside, above = overlap(cells, np.r_[0, edges, 2 * cells[-1]]).T
        self._deposits = self._template * self.plain.spectrum.yields
        counted, parts = list(inside), list(inside)
        for end, outside in ((0, below), (len(inside) - 1, above)):
            if self._deposits @ outside > _OUTSIDE * self._deposits.sum():
                counted, parts = [*counted, outside], [*parts, outside]
            else:
                parts[end] = parts[end] + outside
        self._parts, self._counted = np.array(parts), np.array(counted) * np.diff(cells)
        self._numbers = self._counted @ self._template
        self.numbers, self._field = self._numbers[: len(inside)], _field(rule.energies, edges)
        first = len(space.names)
        self.bands = np.arange(first, first + len(inside))
        self.ratios = slice(first, first + len(parts))
        self.terms = slice(self.ratios.stop, self.ratios.stop + len(self._field))
        self.start = np.zeros(self.terms.stop)
        self.start[1:first], self.start[self.ratios] = space.vector(theta, reference.space)[1:], 1
        self.limits = lower, upper = np.full(len(self.start), -30.0), np.full(len(self.start), 30.0)
        lower[:first], upper[:first] = np.r_[0, space.lower[1:]], np.r_[0, space.upper[1:]]
        lower[self.ratios], upper[self.ratios] = 0, _MOST_RATIO

    def _single(self, energies: Floats, logs: Floats) -> Model:
        """Return the model of one shape: the template, times a factor between some points."""
        model = self._reference.model
        bent = functools.partial(_bent, self._reference, self._theta, energies, logs)
        return Model(
            (Shape("bands", Form((), bent)),),
            {name: value for name, value in model.fixed.items() if name in model.nuisances},
            {name: value for name, value in model.bounds.items() if name in model.nuisances},
            nuisances=model.nuisances,
        )

    def frozen(self, vector: Floats) -> tuple[Dataset, Floats]:
        """Return a plain dataset, and its vector, with the spectrum of a vector of this one."""
        factors = np.maximum(self._densities(vector)[0] / self._template, 1e-12)
        theta = vector[: self.ratios.start].copy()
        theta[0] = math.log(self._deposits @ factors)
        return self.plain.with_model(self._single(self.energies, np.log(factors))), theta

    def _densities(self, vector: Floats) -> Floats:
        """Return the electrons per keV in row 0, and their derivatives in the other rows."""
        bent = self._template * np.exp((vector[self.terms] @ self._field).clip(-30, 30))
        totals = self._counted @ bent
        units = self._parts * bent * (self._numbers / totals)[:, None]
        means = self._field @ (self._counted * bent).T / totals
        rows = np.zeros((len(vector) + 1, len(bent)))
        rows[0] = vector[self.ratios] @ units
        rows[1:][self.ratios] = units
        rows[1:][self.terms] = self._field * rows[0] - means * vector[self.ratios] @ units
        return rows

    def predict(self, vector: Floats) -> Floats:
        """Return the expected data in row 0, and their derivatives in the other rows."""
        return self.plain.predict(vector, self._densities(vector))

    def cost(self, roughness: float) -> Cost:
        """Return the deviance, with the penalty of a field whose root mean square is given."""
        spring = np.zeros(len(self.start))
        spring[self.terms] = roughness**-2

        def prior(vector: Floats) -> tuple[float, Floats, Floats]:
            return float(spring @ vector**2), 2 * spring * vector, np.diag(2 * spring)

        return summed(lambda vector: self.plain.cost_of(self.predict(vector)), prior)

    def points(self) -> Floats:
        """Return, by band, the geometric mean energy, and the density there for one electron."""
        weights = self._counted[: len(self.bands)] * self._template
        energies = np.exp(weights @ np.log(self.energies) / self.numbers)
        density = self._reference.spectrum.density(self._theta, energies)[0]
        return np.column_stack([energies, density / self.numbers])


def _bent(
    reference: Dataset, theta: Floats, points: Floats, logs: Floats, energies: Floats, _: Floats
) -> tuple[Floats, list[Floats]]:
    template = reference.spectrum.density(theta, energies)[0]
    return np.log(np.maximum(template, 1e-200)) + np.interp(energies, points, logs), []


def _field(energies: Floats, edges: Floats) -> Floats:
    """Return Gaussians whose sum, with unit normal weights, has a variance of 1 over the bands."""
    step = 0.8 * LENGTH
    centres = np.arange(math.log(edges[0]) - 2 * step, math.log(edges[-1]) + 2 * step, step)
    terms = np.exp(-(((np.log(energies) - centres[:, None]) / LENGTH) ** 2))
    return np.asarray(terms * math.sqrt(step / LENGTH * math.sqrt(2 / math.pi)))
