"""The multinomial likelihood of one model over a list of runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.detector import Detector
from bremsfit.inference.electrons import Electrons
from bremsfit.inference.parameters import Model, Space
from bremsfit.inference.run import Run
from bremsfit.response.composition import SHARP, SMOOTH, interpolate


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
    response, edges = run.response, run.response.deposit_edges
    ratio = SMOOTH if smooth else SHARP
    rule = interpolate(response.electron_energies, edges, response.probability, ratio)
    if seconds := run.readout.slice_seconds:  # So that the model's numbers are per second.
        rule = replace(rule, widths=rule.widths * seconds)
    return Detector(rule, edges, run.readout)


class Likelihood:
    """Shots that fall into the bins of each run with the probabilities of one model.

    The runs share a response. Arrays of counts and probabilities have their bins end to end.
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

    def with_model(self, model: Model) -> "Likelihood":
        """Return the likelihood of the same runs for a model that is as smooth."""
        return Likelihood(model, self.runs, self.detectors)

    def shots(self, counts: Floats) -> Floats:
        """Return, for each bin, the shots of its run."""
        return np.repeat(np.add.reduceat(counts, self._firsts), self._bins)

    def draw(self, probabilities: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the counts of all the runs."""
        parts = zip(self.runs, np.split(probabilities, self._firsts[1:]), strict=True)
        drawn = [rng.multinomial(round(run.counts.sum()), p / p.sum()) for run, p in parts]
        return np.concatenate(drawn, dtype=float)

    def variance(self, theta: Floats) -> float:
        """Return the square of the jitter."""
        index = self.space.extras.get("jitter")
        return 0.0 if index is None else float(theta[index])

    def probabilities(self, theta: Floats) -> Floats:
        """Return the bins' probabilities in row 0, and their derivatives in the other rows."""
        index = self.space.extras.get("jitter")
        row, density = None if index is None else index + 1, self.electrons.density(theta)
        return np.hstack(
            [each.probabilities(density, self.variance(theta), row) for each in self.detectors]
        )

    def information(self, theta: Floats, counts: Floats) -> Floats:
        """Return Fisher's information, the sum over bins of N (dP)(dP)^T / P."""
        rows = self.probabilities(theta)
        return np.asarray(rows[1:] * (self.shots(counts) / rows[0]) @ rows[1:].T)
