"""The spectrum of a parameter vector, and the quantities that are reported of it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.modeling.parameters import ABSENT, Model, Quantity, Space
from bremsfit.modeling.shapes import POWER_LAW_START, SHAPES
from bremsfit.response.composition import gauss_points
from bremsfit.setup.units import JOULES_A_KEV

# A cutoff is softened over this share of its energy, so that it has a derivative.
_CUTOFF_WIDTH = 0.01


@dataclass(frozen=True)
class Acceptance:
    """All that a spectrum needs to know of an instrument.

    Attributes
    ----------
    energies, widths
        The points in keV and the weights of a quadrature rule over the response.
    efficiency
        What one particle at each point adds to a component's size. A counter takes its deposits.
    particle, per
        The unit of the numbers of particles: "electron" and "shot" give electrons/shot.
    most
        The largest size that a component can have.
    """

    energies: Floats
    widths: Floats
    efficiency: Floats
    particle: str
    per: str
    most: float


class Spectrum:
    """Turns a parameter vector into particles per keV, with their derivatives by each entry."""

    def __init__(self, model: Model, acceptance: Acceptance) -> None:
        self.shapes, self.acceptance = model.shapes, acceptance
        first, last = acceptance.energies[[0, -1]]
        unit = f"{acceptance.particle}s/{acceptance.per}"
        self.space = Space(model, first, last, unit, acceptance.most)
        self.yields = acceptance.widths * acceptance.efficiency
        self._log_yield = np.log(np.maximum(self.yields, 1e-300))
        # All particles, for N and their energy, with an edge where a power law starts.
        steps = 2.0 ** np.arange(-20, 13.01, 1 if model.smooth else 1 / 48)
        self._all, widths = (a.ravel() for a in gauss_points(POWER_LAW_START * steps, 5))
        self._log_weights = np.log(widths), np.log(widths * self._all)

    def _log_density(self, c: int, theta: Floats, energies: Floats) -> tuple[Floats, Floats]:
        """Return a component's ln n up to a constant, and its slopes by (parameter, energy)."""
        span = self.space.span(c)
        logs, own = self.shapes[c].form.log_density(energies, np.exp(theta[span]))
        slopes = np.zeros((len(theta), len(energies)))
        if own:
            slopes[span] = own
        if (cutoff := self.space.extras.get("cutoff")) is not None:
            past = (np.log(energies) - theta[cutoff]) / _CUTOFF_WIDTH
            softened = np.logaddexp(0, past)
            logs, slopes[cutoff] = logs - softened, np.exp(past - softened) / _CUTOFF_WIDTH
        return logs, slopes

    def _moment(self, c: int, theta: Floats, power: int) -> tuple[float, Floats]:
        logs, slopes = self._log_density(c, theta, self._all)
        return _log_sum(logs + self._log_weights[power], slopes)

    def _scale(
        self, c: int, theta: Floats, at_points: tuple[Floats, Floats] | None = None
    ) -> tuple[float, Floats]:
        """Return the constant that completes a component's ln n, and its slopes."""
        if self.space.by_number[c]:
            total, slopes = self._moment(c, theta, 0)
        else:
            logs, own = at_points or self._log_density(c, theta, self.acceptance.energies)
            total, slopes = _log_sum(logs + self._log_yield, own)
        slopes[self.space.sizes[c]] = -1
        return theta[self.space.sizes[c]] - total, -slopes

    def component(self, c: int, theta: Floats, energies: Floats | None = None) -> Floats:
        """Return particles per keV in row 0, and their derivatives in the other rows."""
        own = self._log_density(c, theta, self._points(energies))
        scale, scale_slopes = self._scale(c, theta, own if energies is None else None)
        rows = np.empty((len(theta) + 1, len(own[0])))
        rows[0] = np.exp(np.minimum(own[0] + scale, 200))
        rows[1:] = (own[1] + scale_slopes[:, None]) * rows[0]
        return rows

    def density(self, theta: Floats, energies: Floats | None = None) -> Floats:
        """Return the sum of the components, at `energies` or at the rule's points."""
        rows = self.component(0, theta, energies)
        for c in range(1, len(self.shapes)):
            rows += self.component(c, theta, energies)
        return rows

    def scaled(
        self, theta: Floats, levels: Floats, exponents: tuple[int, int], energies: Floats | None
    ) -> list[Floats]:
        """Return the density for each of some factors x = exp(level) on what drives the source.

        Every N goes as x^a, and the hottest temperature as x^b. `exponents` has the places of a
        and b in the vector.
        """
        of_numbers, of_heat = exponents
        present = [c for c, size in enumerate(self.space.sizes) if theta[size] > ABSENT + 10]
        *others, hot = present or [0]
        index, found = self.space.span(hot).start, []
        rest = sum(self.component(c, theta, energies) for c in others)
        number, number_slopes = self._log_moment(hot, theta, 0)
        for level in levels:
            moved = theta.copy()
            moved[index] += theta[of_heat] * level
            logs, slopes = self._log_density(hot, moved, self._points(energies))
            total, total_slopes = self._moment(hot, moved, 0)
            slopes -= total_slopes[:, None]
            slopes[of_heat] = level * slopes[index]
            values = np.exp(np.minimum(logs - total + number, 200))
            rows = np.vstack([values, (slopes + number_slopes[:, None]) * values]) + rest
            rows[of_numbers + 1] = level * rows[0]
            found.append(rows * math.exp(theta[of_numbers] * level))
        return found

    def _points(self, energies: Floats | None) -> Floats:
        return self.acceptance.energies if energies is None else energies

    def refuse_the_unseen(self) -> None:
        """Refuse a component of a given shape whose particles the response has next to none of."""
        space, (first, last) = self.space, self.acceptance.energies[[0, -1]]
        for c, shape in enumerate(self.shapes):
            if not space.free[space.span(c)].any():
                logs = self._log_density(c, space.upper, self.acceptance.energies)[0]
                seen = np.logaddexp.reduce(
                    (logs + np.log(self.acceptance.widths))[self.acceptance.efficiency > 0]
                )
                if seen < max(self._moment(c, space.upper, 0)[0] - 20, -1000):
                    raise InputError(
                        f"component {c + 1} ({shape.name}) has almost no "
                        f"{self.acceptance.particle}s from {first:.0f} to {last:.0f} keV, where "
                        "the response is; check its unit"
                    )

    def size(self, c: int, theta: Floats) -> float:
        """Return what the instrument sees of a component."""
        return float(self.component(c, theta)[0] @ self.yields)

    def total_size(self, theta: Floats) -> float:
        """Return what the instrument sees of all the components."""
        return sum(self.size(c, theta) for c in range(len(self.shapes)))

    def mean_energy(self, c: int, theta: Floats) -> float:
        """Return the mean energy of a component's particles."""
        return math.exp(self._moment(c, theta, 1)[0] - self._moment(c, theta, 0)[0])

    def with_unit_size(self, theta: Floats, c: int) -> Floats:
        """Return the vector with a component scaled to the size 1."""
        scaled, index = theta.copy(), self.space.sizes[c]
        scaled[index] = 0
        if self.space.by_number[c]:
            scaled[index] = -math.log(max(self.size(c, scaled), 1e-300))
        return scaled

    def _log_moment(self, c: int, theta: Floats, power: int) -> tuple[float, Floats]:
        (scale, first), (moment, second) = self._scale(c, theta), self._moment(c, theta, power)
        return scale + moment, first + second

    def quantities(self) -> list[Quantity]:
        """List all that is reported: the parameters, then what is derived from them."""
        return [*self.parameters(), *self.derived()]

    def parameters(self) -> list[Quantity]:
        """List the parameters: those of the shapes first, then the numbers of particles."""
        found = []
        for index, (name, unit) in enumerate(zip(self.space.names, self.space.units, strict=True)):
            c = int(np.searchsorted(self.space.sizes, index, side="right")) - 1
            axis = np.eye(len(self.space.names))[index]

            def entry(theta: Floats, axis: Floats = axis) -> tuple[float, Floats]:
                return float(theta @ axis), axis

            def number(theta: Floats, c: int = c) -> tuple[float, Floats]:
                return self._log_moment(c, theta, 0)

            if index in self.space.extras.values():
                nuisance = self.space.model.nuisances.get(name)
                found.append(Quantity(name, unit, entry, index, nuisance=nuisance))
            elif index in self.space.sizes and not self.space.by_number[c]:
                found.append(Quantity(name, unit, number, None, c, is_number=True))
            else:
                is_number = index in self.space.sizes
                found.append(Quantity(name, unit, entry, index, c, is_number=is_number))
        return sorted(found, key=lambda q: (q.component is None, q.is_number))

    def integral(self, energies: Floats, weights: Floats) -> Quantity:
        """Return the sum of the particles per keV at some energies, each times a weight."""

        def number(theta: Floats) -> tuple[float, Floats]:
            rows = self.density(theta, energies) @ weights
            total = max(float(rows[0]), 1e-300)
            return math.log(total), rows[1:] / total

        return Quantity("integral", "", number)

    def derived(self) -> list[Quantity]:
        """List the particles' total energy, and A/B where the first two shapes are exponential."""

        def energy(theta: Floats) -> tuple[float, Floats]:
            parts = [self._log_moment(c, theta, 1) for c in range(len(self.shapes))]
            if len(parts) == 1:
                return parts[0]
            logs, slopes = zip(*parts, strict=True)
            return _log_sum(np.array(logs), np.array(slopes).T)

        def ratio(theta: Floats) -> tuple[float, Floats]:
            (a, a_slopes), (b, b_slopes) = self._scale(0, theta), self._scale(1, theta)
            return a - b, a_slopes - b_slopes

        found = [Quantity("energy", f"keV/{self.acceptance.per}", energy)]
        if self.shapes[:2] == 2 * (SHAPES["exponential"],):
            found.insert(0, Quantity("A/B", "", ratio))
        return found + self._fast()

    def _fast(self) -> list[Quantity]:
        """List the particles above the model's energy, and their joules; also by component."""
        model, per = self.space.model, self.acceptance.per
        if model.above is None:
            return []
        # Steps that start fine, since a cold component falls steeply from there.
        steps = 2.0 ** np.arange(-12, 13.01, 1 / 2 if model.smooth else 1 / 48)
        edges = model.above + np.r_[0, POWER_LAW_START * steps]
        energies, widths = (
            a.ravel() for a in gauss_points(np.union1d(edges, max(POWER_LAW_START, model.above)), 5)
        )
        joules = widths * energies * JOULES_A_KEV

        def moment(components: list[int], weights: Floats, theta: Floats) -> tuple[float, Floats]:
            logs, slopes = [], []
            for c in components:
                (own, rises), (scale, rise) = (
                    self._log_density(c, theta, energies),
                    self._scale(c, theta),
                )
                logs.append(own + scale + np.log(weights))
                slopes.append(rises + rise[:, None])
            return _log_sum(np.concatenate(logs), np.hstack(slopes))

        every, found = [*range(len(self.shapes))], []
        for name, unit, weights in (
            ("N", f"{self.acceptance.particle}s/{per}", widths),
            ("energy", f"J/{per}", joules),
        ):
            found.append(Quantity(f"{name}_above", unit, functools.partial(moment, every, weights)))
            found += (
                Quantity(
                    f"{name}{c + 1}_above", unit, functools.partial(moment, [c], weights), None, c
                )
                for c in every[: len(every) * (len(every) > 1)]
            )
        if model.laser_energy:
            share = functools.partial(moment, every, 100 * joules / model.laser_energy)
            found.append(Quantity("efficiency", "%", share))
        return found


def _log_sum(logs: Floats, slopes: Floats) -> tuple[float, Floats]:
    """Return the logarithm of a sum of terms given as logarithms, and its slopes."""
    peak = logs.max()
    terms = np.exp(logs - peak)
    total = terms.sum()
    return float(peak + math.log(total)), slopes @ terms / total
