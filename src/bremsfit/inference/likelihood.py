"""The multinomial likelihood of one model over a list of runs."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.inference.detector import Detector
from bremsfit.inference.electrons import Electrons
from bremsfit.inference.laser import Flux, log_normal_levels
from bremsfit.inference.parameters import SCALING, Model, Space
from bremsfit.inference.run import Run
from bremsfit.inference.shapes import form_of
from bremsfit.response.composition import rule_of
from bremsfit.response.table import Response


def _deviances(counts: Floats, expected: Floats) -> Floats:
    return np.asarray(
        2 * (counts * np.log(np.maximum(counts, 1e-30) / expected) + expected - counts)
    )


def deviance(counts: Floats, expected: Floats) -> Floats:
    """Return D = 2 sum(n ln(n / m) + m - n) along the last axis, for counts n that should be m.

    That is twice the log-likelihood ratio of a perfect fit to this one.

    Examples
    --------
    >>> float(deviance(np.array([0.0, 5.0]), np.array([1.5, 5.0])))
    3.0
    """
    return np.asarray(_deviances(counts, expected).sum(axis=-1))


def pulls(counts: Floats, expected: Floats) -> Floats:
    """Return residuals whose squares add up to the deviance: about (n - m) / sqrt(m).

    Examples
    --------
    >>> pulls(np.array([0.0, 10_100.0]), np.array([2.0, 10_000.0])).round(2).tolist()
    [-2.0, 1.0]
    """
    return np.asarray(np.sign(counts - expected) * np.sqrt(_deviances(counts, expected).clip(0)))


def _detector(run: Run, *, smooth: bool) -> Detector:
    rule = rule_of(run.response, smooth=smooth)
    if seconds := run.readout.slice_seconds:  # So that the model's numbers are per second.
        rule = replace(rule, widths=rule.widths * seconds)
    return Detector(rule, run.response.deposit_edges, run.readout)


def check_model(model: Model, response: Response) -> None:
    """Refuse a model that cannot be fitted through a response, whatever the data."""
    rule = rule_of(response, smooth=model.smooth)
    space = Space(model, rule.energies[0], rule.energies[-1], "shot")
    Electrons(space, rule).refuse_the_unseen()
    scaled = form_of(model.shapes[-1]).parameters[:1]
    if SCALING[0] in model.extras and not (scaled and scaled[0].unit == "keV"):
        raise InputError("--laser-scaling needs a temperature in the last component of --model")


class Likelihood:
    """Shots that fall into the bins of each run with the probabilities of one model.

    The runs share a response. Arrays of counts and probabilities have their bins end to end.

    Attributes
    ----------
    levels
        The logarithms of the laser's relative energy: one a run, or several for one run in which
        it was not recorded.
    """

    def __init__(
        self, model: Model, runs: Sequence[Run], detectors: Sequence[Detector] | None = None
    ) -> None:
        self.model, self.runs = model, runs
        if detectors is None:
            distinct = {id(run.readout): run for run in runs}
            made = {key: _detector(run, smooth=model.smooth) for key, run in distinct.items()}
            detectors = [made[id(run.readout)] for run in runs]
        self.detectors, rule = detectors, detectors[0].rule
        per = "s" if runs[0].readout.slice_seconds else "shot"
        self.space = Space(model, rule.energies[0], rule.energies[-1], per)
        self.electrons = Electrons(self.space, rule)
        self.counts = np.concatenate([run.counts for run in runs])
        self._bins = [len(run.counts) for run in runs]
        self._firsts = np.cumsum([0, *self._bins[:-1]])
        extras = self.space.extras
        self._rows_of = {name: at + 1 for name, at in extras.items() if name in ("jitter", "duds")}
        self.levels, self._chances = np.array([run.laser for run in runs]), np.ones(1)
        if model.laser_spread:
            self.levels, self._chances = log_normal_levels(model.laser_spread)

    def with_model(self, model: Model) -> "Likelihood":
        """Return the likelihood of the same runs for a model that is as smooth."""
        return Likelihood(model, self.runs, self.detectors)

    def with_runs(self, runs: Sequence[Run]) -> "Likelihood":
        """Return the likelihood of other runs with the readout of these."""
        other = Likelihood(self.model, runs, len(runs) * [self.detectors[0]])
        other.space.lower, other.space.upper = self.space.lower, self.space.upper
        return other

    def shots(self, counts: Floats) -> Floats:
        """Return, for each bin, the shots of its run."""
        return np.repeat(np.add.reduceat(counts, self._firsts), self._bins)

    def draw(self, probabilities: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the counts of all the runs."""
        parts = zip(self.runs, np.split(probabilities, self._firsts[1:]), strict=True)
        drawn = [rng.multinomial(round(run.counts.sum()), p / p.sum()) for run, p in parts]
        return np.concatenate(drawn, dtype=float)

    def flux(self, theta: Floats) -> Flux:
        """Return how the flux varies at one laser energy."""
        extras = self.space.extras
        variance, duds = (theta[extras[k]] if k in extras else 0.0 for k in ("jitter", "duds"))
        return Flux(variance, self.model.log_normal, duds)

    def over_runs(self, parts: Sequence[Floats]) -> Floats:
        """Join arrays by (row, bin), one for each of the `levels`, into one for all the runs."""
        if len(self._chances) > 1:
            return np.asarray(np.tensordot(self._chances, parts, 1))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def probabilities(self, theta: Floats) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows."""
        return self.piled(self.electrons.at_levels(theta, self.levels), theta)

    def piled(self, densities: Sequence[Floats], theta: Floats) -> Floats:
        """Return those rows for any densities, one for each level; the vector gives the flux."""
        pairs, flux = zip(itertools.cycle(self.detectors), densities), self.flux(theta)
        rows = self.over_runs([each.probabilities(own, flux, self._rows_of) for each, own in pairs])
        if (index := self.space.extras.get("spikes")) is not None:
            # A spike takes its shot to the bin above the last edge.
            slope = -rows[0]
            slope[np.cumsum(self._bins) - 1] += 1
            rows[1:] *= 1 - theta[index]
            rows[0] += theta[index] * slope
            rows[index + 1] = slope
        return rows

    def expected(self, theta: Floats, counts: Floats) -> Floats:
        """Return the counts that the model expects of as many shots as `counts` has."""
        return np.asarray(self.shots(counts) * self.probabilities(theta)[0])

    def pooled(self, values: Floats, most: int = 1) -> Floats:
        """Add up runs with the same bins into a few of like size, by (..., pool, bin)."""
        shots = np.add.reduceat(self.counts, self._firsts)
        pools = (most * (np.cumsum(shots) - shots / 2) / shots.sum()).astype(int)
        by_run = values.reshape(*values.shape[:-1], len(self.runs), self._bins[0])
        return np.add.reduceat(by_run, np.flatnonzero(np.diff(pools, prepend=-1)), axis=-2)

    def information(self, theta: Floats, counts: Floats) -> Floats:
        """Return Fisher's information, the sum over bins of N (dP)(dP)^T / P."""
        rows = self.probabilities(theta)
        return np.asarray(rows[1:] * (self.shots(counts) / rows[0]) @ rows[1:].T)
