"""A laser's shots, in each of which the crystal gives the sum of all its deposits."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter import unseen
from bremsfit.datasets.counter.checks import readout, sequence, spikes
from bremsfit.datasets.counter.checks.causes import Causes
from bremsfit.datasets.counter.counter import Counter
from bremsfit.datasets.counter.detector import Detector
from bremsfit.datasets.counter.laser import SCALING, Flux, log_normal_levels
from bremsfit.datasets.counter.laser_groups import (
    by_laser_energy,
    mean_laser_energy,
    on_shared_bins,
)
from bremsfit.datasets.counter.run import Run
from bremsfit.datasets.counter.summation import Summation
from bremsfit.datasets.counter.systematics import changes_of
from bremsfit.datasets.dataset import Departure, Findings, Systematics
from bremsfit.measurement.history import History
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Acceptance
from bremsfit.notices import Notice
from bremsfit.response.composition import Quadrature

# With more deposits in a shot than this, no crystal counts.
_MOST_DEPOSITS = 200.0


def per_shot(rule: Quadrature, particle: str) -> Acceptance:
    """Measure the size of a spectrum's component by its deposits per shot."""
    efficiency = rule.probability.sum(axis=1)
    return Acceptance(rule.energies, rule.widths, efficiency, particle, "shot", _MOST_DEPOSITS)


class PileUp(Counter):
    """Shots that fall into the bins with multinomial probabilities.

    Attributes
    ----------
    levels
        The logarithms of the laser's relative energy: one for each group of shots, or several for
        one group in which it was not recorded.
    """

    multinomial = True
    cure = "more shots, or a better counting rate (see bremsfit plan)"
    poor_fit_remedy = (
        "check the calibration, the threshold and the setup, and try --jitter fit or another "
        "--model"
    )

    def __init__(self, model: Model, run: Run, detector: Detector | None = None) -> None:
        super().__init__(model, run, detector)
        self.levels, self._chances = np.zeros(1), np.ones(1)
        if spread := run.options.laser_spread:
            self.levels, self._chances = log_normal_levels(spread)
        self._shots = np.full(len(run.counts), run.counts.sum())

    @classmethod
    def arranged(cls, model: Model, run: Run) -> Self:
        """Give a run the bins, and the groups, that a model needs."""
        run = spikes.without_spikes(run) if "spikes" in model.nuisances else run
        if not run.options.by_laser_energy:
            dataset = cls(model, run)
        else:
            run = on_shared_bins(run)
            assert run.history
            dataset = cls(model, run).grouped(run.history)
        run.require_counts(int(dataset.space.free.sum()))
        return dataset

    def grouped(self, history: History) -> Self:
        """Return the dataset with a history's shots, in groups of like laser energy."""
        counts, levels = by_laser_energy(self.run, history)
        other = self.with_data(counts)
        other.levels = levels
        return other

    def ungrouped(self) -> Self:
        """Return the dataset with all its shots at the mean laser energy."""
        other = self.with_data(self.whole(self.observed))
        other.levels = self.levels if len(self._chances) > 1 else np.zeros(1)
        return other

    def with_data(self, observed: Floats) -> Self:
        """Return other counts in the same bins, which may be of more or fewer shots."""
        other = super().with_data(observed)
        other._shots = np.repeat(self.by_group(observed).sum(axis=1), len(self.run.counts))
        return other

    def _take_run(self, run: Run, *, smooth: bool, detector: Detector | None = None) -> None:
        super()._take_run(run, smooth=smooth, detector=detector)
        self.summation = Summation(self.detector)

    def _acceptance(self, rule: Quadrature) -> Acceptance:
        return per_shot(rule, self.response.particle)

    def _densities(
        self, theta: Floats, levels: Floats, energies: Floats | None = None
    ) -> list[Floats]:
        """Return the spectrum's rows at each of some levels of the laser's energy."""
        if not levels.any():
            return len(levels) * [self.spectrum.density(theta, energies)]
        of_numbers, of_heat = (self.space.extras[exponent.name] for exponent in SCALING)
        return self.spectrum.scaled(theta, levels, (of_numbers, of_heat), energies)

    def _joined(self, parts: Sequence[Floats]) -> Floats:
        """Join arrays by (row, bin), one for each of the `levels`, into one for all the groups."""
        if len(self._chances) > 1:
            return np.asarray(np.tensordot(self._chances, parts, 1))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def predict(self, theta: Floats, density: Floats | None = None) -> Floats:
        """Return the expected counts in row 0, and their derivatives in the other rows."""
        extras, flux = self.space.extras, Flux.of(self.space, theta)
        densities = self._densities(theta, self.levels) if density is None else [density]
        rows_of = {name: at + 1 for name, at in extras.items() if name in ("jitter", "duds")}
        rows = self._joined([self.summation.probabilities(d, flux, rows_of) for d in densities])
        if (index := extras.get("spikes")) is not None:
            # A spike takes its shot to the bin above the last edge.
            slope = -rows[0]
            self.by_group(slope)[:, -1] += 1
            rows[1:] *= 1 - theta[index]
            rows[0] += theta[index] * slope
            rows[index + 1] = slope
        rows *= self._shots
        return rows

    def starts(self, number: int) -> list[Floats]:
        """Return the best few trial spectra.

        -ln E[exp(-s x amplitude)] is a sum over the components at any counting rate, so their
        rates follow from linear least squares.
        """
        (probes, trials), extras = self._probes(), self.space.extras
        shots = self.observed.sum()
        shares = self.whole(self.observed) / shots
        means = probes @ shares
        left = np.maximum(1 - means, 0.3 / shots)
        variance = trials.base[extras["jitter"]] if "jitter" in extras else 0.0
        observed = np.expm1(-variance * np.log(left)) / variance if variance else -np.log(left)
        centred = (probes - means[:, None]) / left[:, None] ** (1 + variance)
        starts = trials.starts(observed, centred * shares @ centred.T, number)
        for theta in starts if "spikes" in extras else ():
            theta[extras["spikes"]] = shares[-1]
        return starts

    def simulate(self, expected: Floats, rng: np.random.Generator) -> Self:
        """Return the dataset with as many shots, drawn in proportion to some expected counts."""
        groups = zip(self.by_group(self._shots)[:, 0], self.by_group(expected), strict=True)
        drawn = [rng.multinomial(round(shots), own / own.sum()) for shots, own in groups]
        return self.with_data(np.concatenate(drawn, dtype=float))

    def _changes(self, theta: Floats) -> dict[str, Floats]:
        parts = [self._changes_at(theta, np.array([level])) for level in self.levels]
        lines = {
            line: self._shots * self._joined([own[line] for own in parts]) for line in parts[0]
        }
        if (glow := self.run.readout.afterglow) and glow.errors:
            others = (self.seen_through(afterglow=each) for each in glow.alternatives())
            lines["afterglow"] = [own.predict(theta)[0] for own in others] - self.predict(theta)[0]
        return lines

    def _changes_at(self, theta: Floats, level: Floats) -> dict[str, Floats]:
        """Return the changes of the probabilities at one laser energy."""
        density, flux = self._densities(theta, level)[0], Flux.of(self.space, theta)
        summation, background = self.summation, None
        if blank := self.run.readout.background:
            effects = summation.sensitivity(density, flux, to_background=True)
            shares = self.detector.background_shares
            background = np.sqrt(shares / blank.total)[:, None] * (effects - shares @ effects)
        return changes_of(
            self.run,
            self.detector,
            lambda energies: self._densities(theta, level, energies)[0][0],
            summation.sensitivity(density, flux),
            summation.sums(density, flux),
            background,
            smooth=self.model.smooth,
        )

    def examine(self, theta: Floats, errors: Floats, *, poor: bool) -> Findings:
        """Check the readout, the spikes, the course of the run and the scatter of the shots."""
        run = self.run
        gross = readout.wrong_gain(self, theta, readout.commonest(run)) if poor else None
        if poor and not gross and run.counted > 0.95 * run.data.total:
            return Findings([readout.all_counted(run, "error")])
        gross = gross or spikes.unexplained(self, theta, poor=poor)
        sums = self.summation.sums(self.spectrum.density(theta), Flux.of(self.space, theta))
        # Afterglow also lifts the empty shots.
        added = sequence.afterglow(run) or readout.pedestal(run, self.detector, sums)
        if not (gross or (added := added or readout.noise(run))):
            gross = readout.higher_threshold(self, theta, errors)
        unsteady, shot = sequence.change_in_time(run) or (None, None)
        found = [gross, added, unsteady, sequence.follows_laser(run)]
        causes = Causes(self, theta, errors)
        misfit = Findings() if any(found) else causes.of_a_misfit(poor=poor)
        found += [] if gross else [*misfit.notices, *causes.of_corrections()]
        found.append(sequence.unlike_the_rest(run))
        if run.counted == run.data.total:
            found.insert(0, readout.all_counted(run, "warning"))
        return Findings([notice for notice in found if notice], shot, misfit.deviance)

    def limits_of_response(self) -> list[Notice]:
        """Name shots that are larger than any deposit, unless they are taken as spikes."""
        return [] if "spikes" in self.model.nuisances else [*self.run.past_the_response("shots")]

    def departures(self, theta: Floats) -> list[Departure]:
        """List the faults of the detector, the laser and the model that the data would not show."""
        return [
            *unseen.of_the_detector(self),
            *unseen.of_the_shots(self, theta),
            *unseen.of_the_spectrum(self, theta),
        ]

    def details(self, theta: Floats, systematics: Systematics) -> dict[str, Any]:
        """Return the rate, the shots, and what a result says of the readout."""
        run, details = self.run, super().details(theta, systematics)
        details["not_in_budget"] += ["jitter"] * ("jitter" not in self.model.nuisances)
        if run.options.by_laser_energy and run.history:
            details["mean_laser_energy"] = mean_laser_energy(run.history)
        shots, mu = run.data.total, self.spectrum.total_size(theta)
        return {"mu": mu, "counted_fraction": run.counted / shots, "shots": shots, **details}

    def heading(self, details: Mapping[str, Any]) -> str:
        """Give the shots and the rate."""
        share = f"{100 * details['counted_fraction']:.1f} %"
        return f"{details['shots']} shots, {share} counted, mu = {details['mu']:.3g}"

    def _exposures(self, theta: Floats) -> tuple[float, float]:
        shots = float(self.observed.sum())
        return shots * (1 - Flux.of(self.space, theta).duds), shots
