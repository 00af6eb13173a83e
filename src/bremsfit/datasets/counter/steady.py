"""A steady source, whose deposits come one at a time."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter import unseen
from bremsfit.datasets.counter.checks import readout, sequence
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.run import Run
from bremsfit.datasets.counter.systematics import changes_of
from bremsfit.datasets.dataset import Departure, Findings, Systematics
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Acceptance
from bremsfit.notices import Notice
from bremsfit.response.composition import Quadrature

# No spectrum is made of more deposits than this.
_MOST_DEPOSITS = 1e16
# A bin that the model leaves empty is given this share of the counts, so that its cost is finite.
_LEAST_SHARE = 3e-11


class SteadySource(Counter):
    """Poisson counts over a live time. Nothing is known of the bin below the first edge."""

    multinomial = False
    cure = "a longer measurement"
    poor_fit_remedy = "check the calibration, the threshold and the setup, and try another --model"

    def __init__(self, model: Model, run: Run) -> None:
        self.live_time, blank = run.data.exposure, run.readout.background
        # The background's entries that are expected in this live time.
        self._background = blank.total * self.live_time / blank.exposure if blank else 0.0
        self._used = np.arange(len(run.counts)) > 0
        super().__init__(model, run)
        self.observed = run.counts * self._used

    def _acceptance(self, rule: Quadrature) -> Acceptance:
        """Measure the size of a component by its deposits in the live time."""
        efficiency, particle = self.live_time * rule.probability.sum(axis=1), self.response.particle
        return Acceptance(rule.energies, rule.widths, efficiency, particle, "s", _MOST_DEPOSITS)

    def predict(self, theta: Floats, density: Floats | None = None) -> Floats:
        """Return the expected counts in row 0, and their derivatives in the other rows."""
        density = self.spectrum.density(theta) if density is None else density
        rows = self.live_time * self.detector.singles(density)
        if (background := self.detector.background_alone()) is not None:
            rows[0] += self._background * background
        rows *= self._used
        rows[0] = np.maximum(rows[0], _LEAST_SHARE * self.run.data.total)
        return rows

    def starts(self, number: int) -> list[Floats]:
        """Return the best few trial spectra."""
        probes, trials = self._probes()
        covariance = probes * self.observed @ probes.T / self.live_time**2
        return trials.starts(probes @ self.observed / self.live_time, covariance, number)

    def simulate(self, expected: Floats, rng: np.random.Generator) -> Self:
        """Return the dataset with Poisson counts about some expected ones."""
        return self.with_data(rng.poisson(expected).astype(float))

    def _changes(self, theta: Floats) -> dict[str, Floats]:
        detector, seconds = self.detector, self.live_time
        by_point = detector.close(np.pad(detector.bins, ((0, 1), (0, 0))), 1.0)
        sums, background = seconds * self.spectrum.density(theta)[0] @ detector.kernel, None
        if (blank := self.run.readout.background) and detector.background is not None:
            sums += self._background * detector.background
            spread = np.sqrt(blank.total * detector.background_shares) * seconds / blank.exposure
            background = spread[:, None] * by_point
        changes = changes_of(
            self.run,
            detector,
            lambda energies: seconds * self.spectrum.density(theta, energies)[0],
            by_point,
            sums,
            background,
            smooth=self.model.smooth,
        )
        return {line: rows * self._used for line, rows in changes.items()}

    def examine(self, theta: Floats, errors: Floats, *, poor: bool) -> Findings:
        """Check the gain, the threshold and, for a list of pulses, the course of the run."""
        gross = readout.wrong_gain(self, theta, 0.0) if poor else None
        gross = gross or readout.higher_threshold(self, theta, errors)
        unsteady, _ = sequence.change_in_time(self.run) or (None, None)
        return Findings([notice for notice in (gross, unsteady) if notice])

    def limits_of_response(self) -> list[Notice]:
        """Name pulses that are larger than any deposit."""
        return [*self.run.past_the_response("counts")]

    def departures(self, theta: Floats) -> list[Departure]:
        """List the detector's faults that the data would not show."""
        return [*unseen.of_the_detector(self)]

    def details(self, theta: Floats, systematics: Systematics) -> dict[str, Any]:
        """Return the deposits per second, the live time, and what a result says of the readout."""
        blank = self.run.readout.background
        steady = {"live_time": self.live_time, "counts": self.run.counted}
        return {
            "mu": self.spectrum.total_size(theta) / self.live_time,
            **super().details(theta, systematics),
            "steady": steady | {"background": blank and blank.source},
        }

    def heading(self, details: Mapping[str, Any]) -> str:
        """Give the counts and the live time."""
        counts = f"{self.run.counted:.0f} counts above threshold"
        return f"a steady source, {counts} in {self.live_time:.4g} s"

    def _exposures(self, theta: Floats) -> tuple[float, float]:
        return self.live_time, self._background
