"""The paper's fit, step by step: exponentials, their slopes inverted, and the closing check."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bremsfit.analysis.assumptions import departures
from bremsfit.analysis.curves import SpectrumCurves, band_about
from bremsfit.analysis.fit import Fit, covariance_entry
from bremsfit.analysis.grid_advice import grid_notices
from bremsfit.analysis.origins import traced
from bremsfit.analysis.reversal import reverse
from bremsfit.arrays import Floats
from bremsfit.datasets.counter.curves import AmplitudeCurves
from bremsfit.datasets.counter.goodness import Goodness
from bremsfit.datasets.counter.pile_up import PileUp
from bremsfit.datasets.counter.run import Run, binned
from bremsfit.datasets.dataset import POOR_FIT, Findings, Systematics
from bremsfit.errors import InputError
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.minimum import best
from bremsfit.notices import Notice
from bremsfit.paper.exponentials import Exponentials, derivatives, log_estimate, slopes_of
from bremsfit.paper.inversion import Inverted, exact_model, invert_each, invert_jointly


@dataclass(frozen=True)
class _Steps:
    """What the fit of the exponentials and their inversion gave."""

    run: Run
    exponentials: Exponentials
    x: Floats
    inverted: Inverted

    @property
    def names(self) -> list[str]:
        numbers = range(1, self.exponentials.components + 1)
        return [f"{key}{number}" for key in "TN" for number in numbers]

    @functools.cached_property
    def exact(self) -> PileUp:
        return exact_model(self.run, self.inverted.logs)

    @property
    def window(self) -> slice:
        """Where the window lies among the bins of the exact model."""
        return slice(-len(self.exponentials.edges), -1)

    @functools.cached_property
    def systematics(self) -> Systematics:
        return self.exact.systematics(self.exact.space.lower)

    @functools.cached_property
    def budget(self) -> Budget:
        return self.systematics.budget(self.inverted.gain, "counting")

    @property
    def errors(self) -> Floats:
        """The table's changes of the counts in the window."""
        return self.systematics.stacked[:, self.window]

    @functools.cached_property
    def closing(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The edges, the data with pile-up reversed, their errors, and the result's own counts."""
        run, exact = self.run, self.exact
        singles = exact.detector.singles(exact.spectrum.density(exact.space.lower)[:1])
        undone = reverse(run.data, run.readout.edges, run.threshold)
        return undone.edges, undone.counts, undone.error, run.data.total * singles[0, self.window]


def fit_slope(dataset: PileUp, *, jointly: bool, seed: int) -> Fit:
    """Fit by the slope method, inverting the slopes jointly or each by itself."""
    run, components = _in_window(dataset.run), len(dataset.model.shapes)
    run.require_counts(2 * components)
    if (counted := run.counted / run.data.total) == 1:
        raise InputError(
            f"{run.data.source}: the slope method needs empty shots; use the forward method"
        )
    exponentials = Exponentials(run.readout.edges, -math.log1p(-counted), components)
    x = exponentials.fit(run.counts[1:-1])
    steps = _Steps(
        run, exponentials, x, (invert_jointly if jointly else invert_each)(run, exponentials, x)
    )
    derived = dict(_estimates(steps))
    parameters = {name: derived.pop(name) for name in steps.names}
    p_value, closing = _p_value(steps, seed), _closing_check(steps)
    found = _findings(dataset, poor=p_value < POOR_FIT)
    notices = [*found.notices, *_faults(steps, parameters, p_value, closing), *run.notices]
    origins, escapes = traced(steps.exact, steps.exact.space.lower)
    if not found.gross:
        notices += [*run.past_the_response("shots"), *_grid_notices(steps, parameters), *escapes]
    rates = {"mu": exponentials.mu, "counted_fraction": counted, "shots": run.data.total}
    details = run.details | {"closing_check": closing, "assumptions": _assumptions(steps)}
    values = np.exp(steps.inverted.logs.clip(-300, 300))
    covariance = (steps.inverted.covariance + steps.budget.covariance) * np.outer(values, values)
    details["covariance"] = covariance_entry(steps.names, covariance)
    if curves := steps.inverted.curves:
        details["windows"] = [list(curve.window) for curve in curves]
    return Fit(
        method="slope" if jointly else "slope-paper",
        model=dataset.model.name,
        parameters=parameters,
        derived=derived,
        p_value=p_value,
        notices=tuple(notices),
        details=rates | details | origins,
        dataset=steps.exact,
        data_curves=functools.partial(_data_curves, steps),
        spectrum_curves=functools.partial(_spectrum_curves, steps),
    )


def _in_window(run: Run) -> Run:
    """Where no range is given, keep the falling tail: from half again the peak to the end."""
    edges, counts = run.readout.edges, run.counts[1:-1]
    density = np.convolve(counts / np.diff(edges), np.ones(7) / 7, "same")[: len(counts)]
    last = np.searchsorted(np.cumsum(counts), counts.sum() - max(2, 0.002 * counts.sum()))
    low, high = run.options.amplitude_range
    window = low or 1.5 * float(edges[np.argmax(density) + 1]), high or float(edges[last + 1])
    run = run.rebinned(amplitude_range=window, noise=0.0)
    if not run.tail:
        return run
    readout = replace(run.readout, edges=run.readout.edges[:-1])
    return replace(run, readout=readout, counts=binned(run.data, readout), tail=False)


def _findings(dataset: PileUp, *, poor: bool) -> Findings:
    """Check the data, which needs the forward model at its best."""
    theta = best(dataset, starts=2).theta
    return dataset.examine(theta, dataset.systematics(theta).stacked, poor=poor)


def _assumptions(steps: _Steps) -> dict[str, Any]:
    """Return the shifts that each departure gives, to first order."""
    exact, theta, found = steps.exact, steps.exact.space.lower, {}
    for each in departures(exact, theta):
        change = each.truth.predict(each.vector(exact, theta))[0] - exact.predict(theta)[0]
        shifts = steps.inverted.gain @ change
        found[each.name] = each.entry(dict(zip(steps.names, shifts.tolist(), strict=True)))
    return found


def _estimates(steps: _Steps) -> Iterator[tuple[str, Estimate]]:
    """Yield the temperatures, the numbers, the slopes T' and A/B."""
    inverted, budget, exponentials = steps.inverted, steps.budget, steps.exponentials
    units = {"T": "keV", "N": f"{steps.run.response.particle}s/shot", "A": ""}

    def combined(name: str, weights: Floats) -> tuple[str, Estimate]:
        lines = {"counting": math.sqrt(abs(weights @ steps.inverted.covariance @ weights))}
        lines |= budget.lines(weights)
        if inverted.bias is not None:
            lines["method"] = abs(float(weights @ inverted.bias))
        lost = bool((weights.reshape(2, -1).any(axis=0) & inverted.lost).any())
        found = log_estimate(units[name[0]], float(weights @ inverted.logs), lines, runaway=lost)
        leading = budget.leading(weights) if "setup" in found.budget else None
        return name, replace(found, setup_quantity=leading)

    yield from map(combined, steps.names, np.eye(len(steps.names)))
    yield from slopes_of(exponentials, steps.x).items()
    if exponentials.components == 2:
        yield combined("A/B", np.array([-1.0, 1, 1, -1]))


def _p_value(steps: _Steps, seed: int) -> float:
    """Judge what the result rests on: its exact image, or for the paper's inversion F_BEP."""
    run, exponentials = steps.run, steps.exponentials
    if steps.inverted.bias is None:
        rows = steps.exact.predict(steps.exact.space.lower)[:, steps.window]
    else:
        rows = np.vstack(
            [exponentials.expected(steps.x), derivatives(exponentials.expected, steps.x)]
        )

    def with_the_rest(values: Floats, total: float) -> Floats:
        rest = np.eye(1, len(values))[0] * total - values.sum(axis=1)
        return np.column_stack([rest, values])[:, None]

    goodness = Goodness(with_the_rest(rows, run.data.total), with_the_rest(steps.errors, 0))
    counts = with_the_rest(run.counts[None, 1:-1], run.data.total)
    return goodness.p_value(counts, np.random.default_rng(seed))


def _closing_check(steps: _Steps) -> dict[str, float]:
    _, counts, errors, composed = steps.closing
    variance = np.maximum(errors**2, composed * math.exp(steps.exponentials.mu))
    variance += np.sum(steps.errors**2, axis=0)
    terms = ((counts - composed) ** 2 / variance)[composed >= 5]
    return {"chi_squared": float(terms.sum()), "bins": len(terms)}


def _faults(
    steps: _Steps, parameters: dict[str, Estimate], p_value: float, closing: dict[str, float]
) -> Iterator[Notice]:
    remedy = "use the forward method"
    if p_value < POOR_FIT:
        finding = (
            f"POOR FIT (p = {p_value:.2g}): the result does not describe the data in this range"
        )
        yield Notice("poor-fit", finding, remedy, "error")
    if chdtrc(max(closing["bins"] - len(steps.x), 1), closing["chi_squared"]) < POOR_FIT:
        finding = "the closing check fails: the result does not reproduce the data"
        yield Notice("closing-check", finding, remedy, "error")
    if steps.inverted.bias is not None:
        yield from steps.exponentials.limits()
    if any(e.budget.get("method", 0) > e.budget.get("counting", 0) for e in parameters.values()):
        finding = "the slope method's own bias is larger than the counting error"
        yield Notice("method-bias", finding, remedy, "error")
    for name, entry in parameters.items():
        if entry.status != "ok":
            yield Notice(
                "open-interval", f"{name} is not bounded by the slope method", remedy, "error"
            )


def _grid_notices(steps: _Steps, parameters: dict[str, Estimate]) -> Iterator[Notice]:
    ignorable = np.maximum(0.5 * np.sqrt(np.abs(np.diag(steps.inverted.covariance))), 0.02)
    hottest = math.exp(steps.inverted.logs[steps.exponentials.components - 1])
    harm = steps.budget.harm(np.diag(1 / ignorable))
    return grid_notices(steps.exact, steps.systematics, parameters, harm, hottest)


def _data_curves(steps: _Steps) -> AmplitudeCurves:
    singles = steps.exponentials.singles(steps.x)
    return AmplitudeCurves(
        edges=steps.exponentials.edges,
        counts=steps.run.counts[1:-1],
        expected=steps.exponentials.expected(steps.x),
        without_pile_up=singles.sum(axis=0),
        components={f"component {c}": row for c, row in enumerate(singles, 1) if len(singles) > 1},
        errors=steps.errors,
        closing=steps.closing,
    )


def _spectrum_curves(steps: _Steps) -> SpectrumCurves:
    first = steps.exponentials.edges[0]
    temperatures, numbers = np.exp(steps.inverted.logs).reshape(2, -1, 1)
    energies = np.geomspace(first, 6 * temperatures[-1, 0] + first, 400)
    parts = numbers / temperatures * np.exp(-energies / temperatures)
    total = parts.sum(axis=0) + 1e-300
    slopes = np.vstack([parts * (energies / temperatures - 1), parts]) / total
    band = band_about(total, slopes, steps.inverted.covariance)
    return SpectrumCurves(energies, total, band, dict(enumerate(parts, 1)))
