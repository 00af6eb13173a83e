"""One shot's signals in a stack, which are linear in the spectrum and have normal errors."""

import copy
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from bremsfit.arrays import Columns, Flags, Floats, Integers
from bremsfit.datasets.dataset import (
    Dataset,
    Departure,
    Findings,
    Systematics,
    digest,
    relative_errors,
)
from bremsfit.datasets.stack import checks
from bremsfit.datasets.stack.shot import Shot, numbered
from bremsfit.datasets.stack.unseen import USUAL_DELAY, Fault, faults
from bremsfit.modeling.minimum import best, minimise
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Acceptance, Spectrum
from bremsfit.modeling.trials import Trials
from bremsfit.response.notices import setup_table
from bremsfit.response.stack import StackResponse
from bremsfit.setup.plates import find_plate

# Sizes are measured in the shot's own signals, so a component that fits has a size near 1.
_MOST_SIZE = 1e6
# Stands in for a part of the error that is zero, so that one formula serves all channels.
_TINY = 1e-9
# A weak spring keeps a parameter that the data do not bound near where the fit has put it.
_WEAK = 0.1
# An error of the response excuses no larger misfit than this, or a poor table would pass any model.
_MOST_EXCUSE = 0.1
# With this many times a counter's starts, two exponentials found their lowest minimum on all of
# CEDRIC's measured shots.
_MORE_STARTS = 4
# The noise of the interactions is that of the last fit, and settles in this many. The first takes
# a share of the largest deposit for it.
_ROUNDS, _FIRST_NOISE = 3, 0.01


def per_signal(response: StackResponse, model: Model, weights: Floats) -> Acceptance:
    """Measure the size of a spectrum's component by a weighted sum of its channels' keV."""
    rule = response.quadrature(smooth=model.smooth)
    efficiency = rule.readout @ weights
    return Acceptance(rule.energies, rule.widths, efficiency, response.particle, "shot", _MOST_SIZE)


@dataclass(frozen=True)
class ChannelCurves:
    """What a figure shows of a stack's signals. Each array is by channel."""

    numbers: Integers
    units: tuple[str, ...]
    signals: Floats
    limits: Flags
    errors: Floats
    expected: Floats
    residuals: Floats
    components: Mapping[str, Floats]

    def tables(self) -> dict[str, Columns]:
        """Return the signals and their fit, each in its channel's unit."""
        data: dict[str, Any] = {
            "channel": self.numbers,
            "value": self.signals,
            "error": self.errors,
        }
        data |= {"lower_limit": self.limits, "fit": self.expected, "residual": self.residuals}
        data |= {name.replace(" ", "_"): own for name, own in self.components.items()}
        return {"data": {name: np.asarray(own, float) for name, own in data.items()}}


class Stack(Dataset):
    """The signals s_j = scale_j x integral of n(E) x deposit_j(E) dE of one shot.

    A signal whose true value is m has the variance (r m)^2 + a^2. The cost is the chi-squared of
    g(s) = asinh(r s / a) / r, whose slope is one over that error. So it is that of ln(s) / r for a
    relative error, and that of s / a for an absolute one. Errors that are taken as a share of the
    measured signal would instead pull the fit towards the channels that came out low.

    The noise of a scintillator's interactions is part of a, and correlates the channels. A lower
    limit costs nothing while the fit lies above it.

    References
    ----------
    M. S. Bartlett, Biometrics 3, 39 (1947), for transformations that make a variance constant.
    """

    response: StackResponse
    statistical = "signal"
    parabolic = False
    cure = "smaller errors of the signals, or more channels"
    poor_fit_remedy = (
        "try another --model, check the setup and --signal-error, and ask whether electrons or "
        "radiation from the side reach the stack"
    )

    def __init__(self, model: Model, response: StackResponse, shot: Shot) -> None:
        self.response, self.shot = response, shot
        self.observed, self.notices = shot.signals, shot.notices
        sizes = np.hypot(shot.signals, shot.absolute)
        self._magnitudes = np.where(sizes > 0, sizes, _FIRST_NOISE * sizes.max())
        self._relative = np.maximum(shot.relative, _TINY)
        self._absolute = np.hypot(shot.absolute, np.sqrt(np.diag(shot.noise))).clip(
            _TINY * shot.relative * self._magnitudes
        )
        # The factor allows for channels that a few histories made look quite alike.
        correlations = (1 - 1e-3) * shot.correlations + np.eye(len(sizes))
        self._whitening = np.linalg.inv(np.linalg.cholesky(correlations)).T
        self._added: Floats | float = _TINY**2 * self._magnitudes  # No signal is exactly zero.
        weights = np.zeros(len(response.channels))
        weights[shot.indices] = shot.scales / self._magnitudes / len(shot.indices)
        self.spectrum = Spectrum(model, per_signal(response, model, weights))
        rule = response.quadrature(smooth=model.smooth)
        self._kernel = rule.widths[:, None] * self._read(rule.readout)
        self._trials: Trials | None = None

    @classmethod
    def arranged(
        cls, model: Model, response: StackResponse, shot: Shot, start: Floats | None = None
    ) -> Self:
        """Make the dataset, with the noise of the interactions that its own best fit expects.

        `start` is the vector of a similar shot, which spares the search for that fit.
        """
        counted = np.array(
            [response.counts_interactions(response.channels[i]) for i in shot.indices]
        )
        if not counted.any():
            return cls(model, response, shot)
        first = _FIRST_NOISE * (shot.signals / shot.scales).max() * shot.scales * counted
        stack = cls(model, response, replace(shot, noise=np.diag(first**2)))
        theta = best(stack).theta if start is None else start
        for _ in range(_ROUNDS):
            theta = minimise(stack, theta).theta
            keV = response.noise(stack._particles(theta), smooth=model.smooth)
            noise = stack._read(stack._read(keV).T) * np.outer(counted, counted)
            noise += np.diag((_TINY * first) ** 2)
            # Each signal's whole error, which is what its residual is measured in.
            sigmas = np.hypot(shot.relative * stack.predict(theta)[0], shot.absolute)
            sigmas = np.hypot(sigmas, np.sqrt(np.diag(noise)))
            scale = ~shot.limits / sigmas
            correlations = (noise - np.diag(np.diag(noise))) * np.outer(scale, scale)
            stack = cls(model, response, replace(shot, noise=noise, correlations=correlations))
        return stack

    def _particles(self, theta: Floats) -> Callable[[Floats], Floats]:
        return lambda energies: np.asarray(self.spectrum.density(theta, energies)[0])

    def _read(self, deposits: Floats) -> Floats:
        """Turn keV in all the stack's channels, along the last axis, into the fitted signals."""
        return np.asarray(deposits[..., self.shot.indices] * self.shot.scales)

    @property
    def solid_angle(self) -> float | None:
        """The sr that a bare source of photons fills evenly."""
        bare = self.response.particle == "photon" and "target" not in setup_table(self.response)
        return self.response.solid_angle if bare else None

    def with_model(self, model: Model) -> Self:
        """Return the same signals with another model."""
        return type(self)(model, self.response, self.shot).with_data(self.observed)

    def with_data(self, observed: Floats) -> Self:
        """Return other signals of the same stack. Its lower limits stay as they are."""
        return super().with_data(np.where(self.shot.limits, self.observed, observed))

    def predict(self, theta: Floats, density: Floats | None = None) -> Floats:
        """Return the expected signals in row 0, and their derivatives in the other rows."""
        rows = (self.spectrum.density(theta) if density is None else density) @ self._kernel
        rows[0] += self._added
        return rows

    def _counting(self, expected: Floats) -> Flags:
        """Return the signals that bear on a fit: all but the lower limits that it respects."""
        return np.asarray(~self.shot.limits | (self.observed >= expected))

    def weights(self, expected: Floats) -> Floats:
        """Return one over the variance of each signal."""
        return np.asarray(self._counting(expected) / self._sigmas(expected) ** 2)

    def _sigmas(self, expected: Floats) -> Floats:
        return np.asarray(np.hypot(self._relative * expected, self._absolute))

    def _whitened(self, changes: Floats, expected: Floats) -> Floats:
        """Turn changes of the signals into those of independent residuals with an error of 1."""
        return np.asarray(
            changes * (self._counting(expected) / self._sigmas(expected)) @ self._whitening
        )

    def scores(self, rows: Floats) -> Floats:
        """Return how each signal pulls at each entry of the vector, by (entry, signal)."""
        pulls = self._whitened(rows[1:], rows[0]) @ self._whitening.T
        return np.asarray(pulls * np.sqrt(self.weights(rows[0])))

    def _in_sigmas(self, signals: Floats) -> Floats:
        return np.asarray(np.arcsinh(self._relative * signals / self._absolute) / self._relative)

    def residuals(self, expected: Floats) -> Floats:
        """Return how many sigmas each signal lies above what is expected."""
        apart = self._in_sigmas(self.observed) - self._in_sigmas(expected)
        return np.asarray(apart * self._counting(expected))

    def cost_of(self, rows: Floats) -> tuple[float, Floats, Floats]:
        """Return the chi-squared from some rows, its gradient and its Gauss-Newton matrix."""
        residuals = self.residuals(rows[0]) @ self._whitening
        slopes = self._whitened(rows[1:], rows[0])
        return float(residuals @ residuals), -2 * slopes @ residuals, 2 * slopes @ slopes.T

    def starts(self, number: int) -> list[Floats]:
        """Return trial spectra. A few channels leave more minima than a counter's bins do."""
        wanted = _MORE_STARTS * number if len(self.space.names) > 2 else None
        self._trials = self._trials or Trials(
            self.spectrum,
            lambda densities: densities @ self._kernel / self._magnitudes,
            self.response.nodes[-1] / 10,
        )
        variances = (self._sigmas(self.observed) / self._magnitudes) ** 2 + 100 * self.shot.limits
        return self._trials.starts(self.observed / self._magnitudes, np.diag(variances), wanted)

    def simulate(self, expected: Floats, rng: np.random.Generator) -> Self:
        """Return the dataset with signals that are drawn about some expected ones."""
        apart = np.linalg.solve(self._whitening.T, rng.normal(size=len(expected)))
        drawn = self._in_sigmas(expected) + apart
        return self.with_data(np.sinh(self._relative * drawn) * self._absolute / self._relative)

    def systematics(self, theta: Floats) -> Systematics:
        """Return the errors of the response, and those that the setup states."""
        response, smooth, spectrum = self.response, self.model.smooth, self.spectrum
        particles, expected = self._particles(theta), self.predict(theta)[0]
        changes = response.changes(particles, smooth=smooth)
        per_area = np.zeros(len(response.channels), bool)
        per_area[self.shot.indices] = [unit == "PSL/mm2" for unit in self.shot.units]
        stated = response.setup_changes(particles, per_area=per_area, smooth=smooth)
        if stated:
            changes["setup"] = np.vstack(
                [each[1] for each in stated] + [each[2] for each in stated]
            )
        counted = [spectrum.component(c, theta)[0] for c in range(len(spectrum.shapes))]
        by_node = np.array(counted) * spectrum.yields @ response.quadrature(smooth=smooth).shares
        totals, errors = (
            self._read(table) @ (1 / self._magnitudes)
            for table in (response.readout, response.readout_error)
        )
        relative = np.divide(errors, totals, out=np.zeros(len(totals)), where=totals > 0)
        reaching = particles(response.nodes) * response.nodes
        unknown = (totals + errors == 0) & (reaching > _TINY * reaching.max())
        return Systematics(
            {line: self._read(rows) for line, rows in changes.items()}
            | {line: rows * expected for line, rows in self.shot.common.items()},
            by_node / np.maximum(by_node.sum(axis=1, keepdims=True), 1e-300),
            np.where(unknown, np.nan, relative),
            tuple(each[0] for each in stated),
        )

    def source_of(self, line: str) -> Hashable:
        """Return what tells this response, or these gains, from others."""
        if line == "calibration":
            return self.shot.gains
        return digest(self.response.readout)

    def _misfit(self, rows: Floats, relative: Floats) -> tuple[float, int]:
        """Return the least chi-squared that the parameters and some relative errors allow.

        The second number is its degrees of freedom. Parameters take up only as many as the signals
        can tell apart, which is the trace of the hat matrix.
        """
        design = self._whitened(np.vstack([rows[1:], relative * rows[0]]), rows[0])
        springs = np.r_[np.full(len(rows) - 1, _WEAK), np.ones(len(relative))]
        matrix = np.vstack([design.T, np.diag(springs)])
        wanted = np.r_[self.residuals(rows[0]) @ self._whitening, np.zeros(len(springs))]
        left = wanted - matrix @ np.linalg.lstsq(matrix, wanted)[0]
        seen = np.linalg.svd(design[: len(rows) - 1], compute_uv=False) ** 2
        used = math.ceil(np.sum(seen / (seen + _WEAK**2)) - _TINY)
        return float(left @ left), int(self._counting(rows[0]).sum()) - used

    def p_value(
        self, rows: Floats, held: Floats, errors: Floats, rng: np.random.Generator
    ) -> float:
        """Return the chance of so large a chi-squared, or NaN if no channel is left to test."""
        misfit, freedom = self._misfit(rows, relative_errors(errors, rows[0], _MOST_EXCUSE))
        return float(chdtrc(freedom, misfit)) if freedom > 0 else math.nan

    def examine(self, theta: Floats, errors: Floats, *, poor: bool) -> Findings:
        """Say if the model cannot be tested, and name a channel that disagrees with the others."""
        rows = self.linearised(theta)[0]
        relative = relative_errors(errors, rows[0], _MOST_EXCUSE)

        def without(place: int) -> checks.Misfit:
            kept = np.arange(len(self.observed)) != place
            rest = type(self)(self.model, self.response, self.shot.keeping(kept))
            own = best(rest, starts=2).theta
            misfit = rest._misfit(rest.linearised(own)[0], relative[:, kept])
            return checks.Misfit(*misfit, rest.spectrum.density(own)[0] @ self._kernel)

        fit = checks.Misfit(*self._misfit(rows, relative), rows[0])
        return checks.examine(self.shot, fit, without, poor=poor)

    def departures(self, theta: Floats) -> list[Departure]:
        """List what the signals would hardly show: other radiation, sensitivity and fading."""
        spectrum, expected = self.spectrum, self.predict(theta)[0]
        least = _TINY * spectrum.total_size(theta)
        present = [c for c in range(len(spectrum.shapes)) if spectrum.size(c, theta) >= least]
        hot = max(spectrum.mean_energy(c, theta) for c in present)
        return [
            Departure(own.name, own.size, own.what, own.remedy, own.settled, self._spoiled(own))
            for own in faults(self.response, self.shot, expected, hot)
        ]

    def _spoiled(self, fault: Fault) -> Self:
        other = copy.copy(self)
        other._kernel, other._added = self._kernel * fault.factors, self._added + fault.added
        return other

    def details(self, theta: Floats, systematics: Systematics) -> dict[str, Any]:
        """Return the shot's name, and each channel's signal beside the fit."""
        shot, curves = self.shot, self.curves(theta, [], systematics.stacked)
        keys = "channel", "signal", "error", "expected", "residual", "lower_limit"
        arrays = curves.numbers, curves.signals, curves.errors, curves.expected, curves.residuals
        rows = zip(*(array.tolist() for array in (*arrays, curves.limits)), strict=True)
        channels = [self.response.channels[index] for index in shot.indices]
        plates = [channel for channel in channels if channel.kind == "plate"]
        unstated = np.array([plate.number - 1 for plate in plates if not plate.sensitivity_error])
        left_out = [f"the sensitivity of {numbered(unstated)}"] if len(unstated) else []
        if plates and np.isnan(shot.delays).all():
            lost = 1 - min(find_plate(plate.label).unfaded(USUAL_DELAY) for plate in plates)
            left_out += [f"the plates' fading ({100 * lost:.0f} % in {USUAL_DELAY / 60:g} minutes)"]
        left_out += ["the scintillators' gain"] * (len(plates) < len(channels) and not shot.gains)
        return {
            "shots": 1,
            "source": shot.source,
            "name": shot.name,
            "particle": self.response.particle,
            "channels": [
                dict(zip(keys, row, strict=True), unit=unit)
                for row, unit in zip(rows, shot.units, strict=True)
            ],
            "not_in_budget": left_out,
        }

    def heading(self, details: Mapping[str, Any]) -> str:
        """Give the shot, the particles and the channels."""
        return f"{self.shot.title}, {self.response.particle}s, {numbered(self.shot.indices)}"

    def curves(self, theta: Floats, spare: list[int], errors: Floats) -> ChannelCurves:
        """Return the signals, with the fit and its parts."""
        expected = self.predict(theta)[0]
        components = {
            f"component {c + 1}": self.spectrum.component(c, theta)[0] @ self._kernel
            for c in range(len(self.spectrum.shapes))
            if c not in spare
        }
        return ChannelCurves(
            self.shot.indices + 1,
            self.shot.units,
            self.observed,
            self.shot.limits,
            self._sigmas(self.observed),
            expected,
            self.residuals(expected),
            components if len(components) > 1 else {},
        )
