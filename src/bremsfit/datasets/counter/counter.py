"""What a laser's shots and a steady source have in common: counts in bins of amplitude."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.counter.curves import AmplitudeCurves
from bremsfit.datasets.counter.detector import Detector
from bremsfit.datasets.counter.goodness import Goodness
from bremsfit.datasets.counter.poisson import deviance
from bremsfit.datasets.counter.run import Run
from bremsfit.datasets.counter.systematics import tabulated
from bremsfit.datasets.dataset import Dataset, Key, Systematics, digest
from bremsfit.modeling.parameters import Model
from bremsfit.modeling.spectrum import Acceptance, Spectrum
from bremsfit.modeling.trials import Trials
from bremsfit.response.composition import Quadrature, rule_of
from bremsfit.response.table import Response

# The goodness of fit is judged in at most this many pools of groups, so that their bins are full.
_POOLS = 4
_BACKGROUND_BANDS = np.geomspace(10, 1e5, 40)


class Counter(Dataset):
    """A run's counts. They may be in several groups with the same bins, which lie end to end."""

    response: Response
    statistical = "counting"
    # Whether the counts of each group add up to a number that is given.
    multinomial: bool

    def __init__(self, model: Model, run: Run, detector: Detector | None = None) -> None:
        self.observed = run.counts
        self._take_run(run, smooth=model.smooth, detector=detector)
        self._take_model(model)

    def _take_run(self, run: Run, *, smooth: bool, detector: Detector | None = None) -> None:
        self.run, self.response, self.notices, self._smooth = run, run.response, run.notices, smooth
        edges = run.response.deposit_edges
        self.detector = detector or Detector(
            rule_of(run.response, smooth=smooth), edges, run.readout
        )

    def _take_model(self, model: Model) -> None:
        self.spectrum = Spectrum(model, self._acceptance(self.detector.rule))
        self._trials: Trials | None = None

    @abstractmethod
    def _acceptance(self, rule: Quadrature) -> Acceptance:
        """Say how the sizes of a spectrum's components are measured."""

    def with_model(self, model: Model) -> Self:
        """Return the same data with another model."""
        other = copy.copy(self)
        if self._smooth and not model.smooth:
            other._take_run(self.run, smooth=False)
        other._take_model(model)
        return other

    def seen_through(self, response: Response | None = None, **readout: Any) -> Self:
        """Return the same counts, with another response or with some changes to the readout."""
        run, other = self.run, copy.copy(self)
        run = replace(
            run, response=response or run.response, readout=replace(run.readout, **readout)
        )
        detector = None if response else self.detector.read_out(run.readout)
        other._take_run(run, smooth=self._smooth, detector=detector)
        other._take_model(self.model)
        return other

    def weights(self, expected: Floats) -> Floats:
        """Return one over Poisson's variance."""
        return 1 / expected

    def cost_of(self, rows: Floats) -> tuple[float, Floats, Floats]:
        """Return Poisson's deviance from some rows, its gradient and its Gauss-Newton matrix."""
        counts, scores = self.observed, rows[1:] / rows[0]
        # A bin with counts that the model all but excludes is stiffer than Fisher says.
        stiffness = np.maximum(rows[0], counts / 4)
        value = float(deviance(counts, rows[0]))
        return value, 2 * scores @ (rows[0] - counts), 2 * (scores * stiffness) @ scores.T

    def by_group(self, values: Floats) -> Floats:
        """Split the last axis of an array into (group, bin)."""
        bins = len(self.run.counts)
        return values.reshape(*values.shape[:-1], values.shape[-1] // bins, bins)

    def whole(self, values: Floats) -> Floats:
        """Add up the groups along the last axis of an array."""
        return np.asarray(self.by_group(values).sum(axis=-2))

    def pooled(self, values: Floats) -> Floats:
        """Add up the groups into a few pools of like size, by (..., pool, bin)."""
        sizes = self.by_group(self.observed).sum(axis=1)
        pools = (_POOLS * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
        firsts = np.flatnonzero(np.diff(pools, prepend=-1))
        return np.add.reduceat(self.by_group(values), firsts, axis=-2)

    def goodness(self, rows: Floats, held: Floats, errors: Floats) -> Goodness:
        """Return the test of a fit, given what `linearised` does and some systematics."""
        rows, held, errors = map(self.pooled, (rows, held, errors))
        return Goodness(rows, errors, held, multinomial=self.multinomial)

    def p_value(
        self, rows: Floats, held: Floats, errors: Floats, rng: np.random.Generator
    ) -> float:
        """Return the share of simulated runs that fit no better than the data."""
        return self.goodness(rows, held, errors).p_value(self.pooled(self.observed), rng)

    def _probes(self) -> tuple[Floats, Trials]:
        """Return 1 - exp(-s x amplitude) for a few s, by (s, bin), and trials that are seen so.

        The means of these over single deposits are sums over the spectrum's components.
        """
        edges = self.run.readout.edges
        amplitudes = np.r_[0, (edges[1:] + edges[:-1]) / 2, 1.3 * edges[-1]]
        probes = -np.expm1(-amplitudes / np.geomspace(edges[0] / 2, edges[-1], 7)[:, None])
        self._trials = self._trials or Trials(
            self.spectrum, lambda densities: self.detector.singles(densities) @ probes.T, edges[-1]
        )
        return probes, self._trials

    @abstractmethod
    def _changes(self, theta: Floats) -> dict[str, Floats]:
        """Return the changes of the counts for each line of the budget."""

    def systematics(self, theta: Floats) -> Systematics:
        """Return the errors of the response, the calibration, the background and the setup."""
        rule, spectrum, response = self.detector.rule, self.spectrum, self.response
        totals = response.probability.sum(axis=1)
        counted = [spectrum.component(c, theta)[0] for c in range(len(spectrum.shapes))]
        by_node = np.array(counted) * rule.widths @ rule.shares * totals
        errors = [np.linalg.norm(response.deviations(k).sum(axis=1)) for k in range(len(totals))]
        known = totals + response.error.sum(axis=1) > 0
        return Systematics(
            self._changes(theta),
            by_node / np.maximum(by_node.sum(axis=1, keepdims=True), 1e-300),
            np.where(known, errors / np.maximum(totals, 1e-300), np.nan),
            tuple(each.name for each in tabulated(response) for _ in ("slope", "bend")),
        )

    @property
    def checksum(self) -> bytes:
        """What tells this run's amplitudes from another's, whatever their bins."""
        return digest(self.run.data.counts, self.run.data.channels)

    def source_of(self, line: str) -> Hashable:
        """Return what tells this run's calibration, background and so on from another's."""
        run, calibration = self.run, self.run.data.scale.calibration
        if line == "calibration":
            return calibration.coefficients, calibration.covariance
        if line == "resolution":
            return run.readout.resolution, run.options.resolution_error
        if line == "afterglow":
            return self.checksum
        if line == "background" and (blank := run.readout.background):
            return digest(blank.channels, blank.counts)
        return digest(self.response.probability)

    def by_source(
        self, lines: Mapping[str, Floats], quantities: Sequence[str]
    ) -> dict[Key, Floats]:
        """Sort rows by their source, with the background's merged into bands that all runs have."""
        if "background" not in lines:
            return super().by_source(lines, quantities)
        band = np.searchsorted(_BACKGROUND_BANDS, np.r_[self.detector.lattice, np.inf])
        inside = band == np.arange(len(_BACKGROUND_BANDS) + 1)[:, None]
        weights = inside * self.detector.background_shares
        merging = np.sqrt(weights / weights.sum(axis=1, keepdims=True).clip(1e-300))
        return super().by_source({**lines, "background": merging @ lines["background"]}, quantities)

    def details(self, theta: Floats, systematics: Systematics) -> dict[str, Any]:
        """Return what a result says of the run and of its readout."""
        left_out = [
            line for line in ("calibration", "resolution") if line not in systematics.changes
        ]
        return self.run.details | {"bins": len(self.observed), "not_in_budget": left_out}

    @abstractmethod
    def _exposures(self, theta: Floats) -> tuple[float, float]:
        """Return what turns a rate of single deposits, and the background's shares, into counts."""

    def curves(self, theta: Floats, spare: list[int], errors: Floats) -> AmplitudeCurves:
        """Return the counts of the whole run, with the fit and its parts."""
        components = [c for c in range(len(self.spectrum.shapes)) if c not in spare]
        densities = np.array([self.spectrum.component(c, theta)[0] for c in components])
        of_signal, of_background = self._exposures(theta)
        singles = of_signal * self.detector.singles(densities)[:, 1:-1]
        background = self.detector.background_alone()
        named = {f"component {c + 1}": row for c, row in zip(components, singles, strict=True)}
        return AmplitudeCurves(
            edges=self.run.readout.edges,
            counts=self.whole(self.observed)[1:-1],
            expected=self.whole(self.predict(theta)[0])[1:-1],
            without_pile_up=singles.sum(axis=0),
            components=named if len(named) > 1 else {},
            errors=self.whole(errors)[:, 1:-1],
            background=None if background is None else of_background * background[1:-1],
        )
