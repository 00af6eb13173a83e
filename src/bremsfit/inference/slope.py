"""The paper's fit: exponentials with two-particle pile-up, and the curve T'(T) inverted."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, expit

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.inference.budget import error_sources, grid_warnings
from bremsfit.inference.forward import POOR_FIT, Problem, make_likelihood, model_name
from bremsfit.inference.goodness import p_value
from bremsfit.inference.likelihood import pulls
from bremsfit.inference.model import Constraints
from bremsfit.inference.result import Curves, Estimate, FitResult
from bremsfit.inference.reversal import reverse
from bremsfit.inference.shapes import SHAPES, Shape
from bremsfit.inference.slope_curve import SlopeCurve, slope_curve
from bremsfit.inference.two_particle import particle_shares, piled_two_exponentials
from bremsfit.response.composition import gauss_points
from bremsfit.response.table import Response

_MOST_MU = 0.5
_NAMES = {1: ("T1", "N1", "T1'"), 2: ("T1", "T2", "N1", "N2", "T1'", "T2'", "A/B")}


def default_window(problem: Problem) -> tuple[float, float]:
    """Return the data's falling tail: from half again their peak to the last counts."""
    edges, counts = problem.readout.edges, problem.counts[1:-1]
    density = np.convolve(counts / np.diff(edges), np.ones(7) / 7, "same")[: len(counts)]
    last = np.searchsorted(np.cumsum(counts), counts.sum() - max(2, 0.002 * counts.sum()))
    return 1.5 * float(edges[np.argmax(density) + 1]), float(edges[last + 1])


@dataclass(frozen=True)
class _Method:
    """F_BEP in some bins. Its vector: ln(scale), ln T1', and then ln T2' and logit(A1 T1')."""

    edges: Floats
    mu: float
    shots: int
    components: int
    curves: tuple[SlopeCurve, ...] = ()
    windows: tuple[slice, ...] = ()

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the slopes, and the share of f in each."""
        if self.components == 1:
            return np.exp(x[1:]), np.ones(1)
        slopes, order = np.exp(x[1:3]), np.argsort(x[1:3])
        return slopes[order], expit([x[3], -x[3]])[order]

    def expected(self, x: Floats) -> Floats:
        slopes, shares = (np.resize(part, 2) for part in self.unpack(x))
        first, second = shares / shares.sum() / slopes
        points, widths = gauss_points(self.edges)
        piled = piled_two_exponentials(points, first, slopes[0], second, slopes[1], self.mu)
        return np.asarray(np.maximum(math.exp(x[0]) * (piled * widths).sum(axis=1), 1e-30))

    def singles(self, x: Floats) -> Floats:
        """Return the particles by (component, bin). A share exp(-mu) of them come alone."""
        slopes, shares = self.unpack(x)
        inside = -np.diff(np.exp(-self.edges / slopes[:, None]))
        return np.asarray(
            math.exp(x[0] + self.mu) * particle_shares(self.mu)[0] * shares[:, None] * inside
        )

    def fit(self, counts: Floats) -> Floats:
        def residuals(x: Floats) -> Floats:
            return pulls(counts, self.expected(x))

        mean = math.log(counts @ (self.edges[1:] - self.edges[0]) / counts.sum())
        size, least = 2 * self.components, math.log(self.edges[0] / 40)
        bounds = np.array([[-50, least, least, -30], [80, mean + 6, mean + 6, 30]])[:, :size]
        starts = [[0, mean - drop, mean + 0.3, 1] for drop in (0.7, 1.5)][: self.components]
        fits = []
        for start in np.clip(np.array(starts)[:, :size], *bounds):
            start[0] = np.clip(math.log(counts.sum() / self.expected(start).sum()), *bounds[:, 0])
            fits.append(least_squares(residuals, start, bounds=tuple(bounds), max_nfev=200))
        return np.asarray(min(fits, key=lambda found: found.cost).x)

    def logs(self, x: Floats) -> Floats:
        """Return the logarithms of the quantities in _NAMES; the curve is held at its ends."""
        slopes, singles = np.log(self.unpack(x)[0]), self.singles(x)
        temperatures, numbers = np.zeros((2, self.components))
        for c, (curve, window) in enumerate(zip(self.curves, self.windows, strict=True)):
            at = np.log(curve.slopes)
            temperatures[c] = np.interp(slopes[c], at, np.log(curve.temperatures))
            numbers[c] = np.log(singles[c, window].sum() / self.shots + 1e-100)
            numbers[c] -= np.interp(slopes[c], at, np.log(curve.efficiency))
        return np.asarray(np.r_[temperatures, numbers, slopes, -np.diff(numbers - temperatures)])

    def with_curves(self, x: Floats, response: Response) -> Self:
        """Work out T'(T) for each exponential, in the window where it gives most of the counts.

        n'(E) is no true exponential, so a slope only means something with its window.
        """
        count, singles = len(self.edges) - 1, self.singles(x)
        windows = [slice(0, count)]
        if self.components == 2:
            cross = int(np.count_nonzero(singles[0] > singles[1]))
            least = max(count // 3, 1)
            windows = [slice(0, max(cross, least)), slice(min(cross, count - least), count)]
        curves = (slope_curve(response, (self.edges[w.start], self.edges[w.stop])) for w in windows)
        return replace(self, curves=tuple(curves), windows=tuple(windows))


def fit_slope(problem: Problem, shapes: tuple[Shape, ...], seed: int) -> FitResult:
    """Fit by the slope method, in the window of the problem's bins."""
    run, edges, counts = problem.run, problem.readout.edges, problem.counts[1:-1]
    if len(shapes) > 2 or set(shapes) != {SHAPES["exponential"]}:
        raise InputError("the slope method fits one or two exponentials; use the forward method")
    if problem.counted_fraction == 1:
        raise InputError(
            f"{run.source}: the slope method needs empty shots; use the forward method"
        )
    method = _Method(edges, -math.log1p(-problem.counted_fraction), run.shots, len(shapes))
    x = method.fit(counts)
    method = method.with_curves(x, problem.response)
    steps = 1e-5 * np.eye(len(x))
    rows = np.array([(method.expected(x + s) - method.expected(x - s)) / 2e-5 for s in steps])
    expected = method.expected(x)
    covariance = np.linalg.inv(rows / expected @ rows.T + 1e-3 * np.eye(len(x)))
    slopes = np.array([(method.logs(x + s) - method.logs(x - s)) / 2e-5 for s in steps])
    logs, names = method.logs(x), _NAMES[len(shapes)]
    counting = np.sqrt(np.abs(np.diag(slopes.T @ covariance @ slopes)))

    # The exact model of the result serves the closing check, and shows the method's own bias.
    found = dict(zip(names[: 2 * len(shapes)], np.exp(logs).tolist(), strict=False))
    # Each slope has its own curve, so the temperatures may come out in the other order.
    order = np.argsort(logs[: len(shapes)]) + 1
    rising = {
        f"{key}{new}": found[f"{key}{old}"] for new, old in enumerate(order, 1) for key in "TN"
    }
    exact = make_likelihood(problem.response, problem.readout, shapes, Constraints(rising))
    theta = exact.model.lower
    ideal = run.shots * exact.probabilities(theta)[0, 1:-1]
    sources = error_sources(exact, theta, problem.response, run, problem.resolution_error)
    gain = run.shots * slopes.T @ covariance @ (rows / expected)
    shifts = {line: changes[:, 1:-1] @ gain.T for line, changes in sources.changes.items()}
    lines = {"counting": counting} | {k: np.linalg.norm(v, axis=0) for k, v in shifts.items()}
    lines["method"] = np.abs(method.logs(method.fit(ideal + 1e-9)) - logs)
    off_curve = np.isnan(
        [c.inverse(s) for c, s in zip(method.curves, method.unpack(x)[0], strict=True)]
    )
    estimates = {}
    for index, name in enumerate(names):
        own = {k: float(v[index]) for k, v in lines.items() if "'" not in name or k == "counting"}
        lost = "'" not in name and (
            off_curve.any() if name == "A/B" else off_curve[int(name[1]) - 1]
        )
        estimates[name] = _estimate(name, float(logs[index]), own, runaway=bool(lost))
        if "setup" in estimates[name].budget:
            leading = sources.leading(shifts["setup"][:, index])
            estimates[name] = replace(estimates[name], setup_quantity=leading)

    density = exact.model.density(theta)[:1]
    composed = run.shots * exact.detector.singles(density)[0, 1:-1]
    total = np.r_[expected, max(run.shots - expected.sum(), 1e-9)]
    model_rows = np.vstack([total, np.column_stack([rows, -rows.sum(axis=1)])]) / run.shots
    observed = np.r_[counts, run.shots - counts.sum()]
    chance = p_value(model_rows, observed, np.zeros((0, len(total))), np.random.default_rng(seed))
    reversed_data = reverse(run, edges, problem.details["threshold"])
    enough = composed >= 5
    variance = np.maximum(reversed_data.error**2, composed / (1 - problem.counted_fraction))
    chi_squared = float(((reversed_data.counts - composed) ** 2 / variance)[enough].sum())
    closes = chdtrc(max(enough.sum() - len(x), 1), chi_squared) >= POOR_FIT

    parameters = {name: estimates.pop(name) for name in found}
    doubts = {
        f"POOR FIT (p = {chance:.2g}): exponentials do not describe the data in this range": chance
        < POOR_FIT,
        "the closing check fails: the result does not give the data back": not closes,
        f"at mu = {method.mu:.2g}, two-particle pile-up is too few orders": method.mu > _MOST_MU,
        "the slope method's own bias is larger than the counting error": any(
            entry.budget.get("method", 0) > entry.budget.get("counting", 0)
            for entry in parameters.values()
        ),
    }
    doubts |= {
        f"{n} is not bounded by the slope method": e.status != "ok" for n, e in parameters.items()
    }
    warnings = [f"{text}; use the forward method" for text, holds in doubts.items() if holds]
    ignorable = np.maximum(0.5 * counting, 0.02)
    harm = {k: np.abs(v / ignorable)[:, : len(found)].max(axis=1) for k, v in shifts.items()}
    hottest = found[f"T{len(shapes)}"]
    energies = np.geomspace(edges[0], 6 * hottest + edges[0], 400)

    def electrons(values: Floats) -> Floats:
        temperatures, numbers = np.exp(values[: 2 * len(shapes)]).reshape(2, -1, 1)
        return np.asarray(numbers / temperatures * np.exp(-energies / temperatures))

    def curves() -> Curves:
        parts = electrons(logs)
        middle = parts.sum(axis=0) + 1e-300
        moves = (
            np.array([electrons(logs + 1e-5 * s).sum(axis=0) / middle - 1 for s in slopes]) / 1e-5
        )
        spread = np.sqrt(np.abs(np.einsum("ie,ij,je->e", moves, covariance, moves))).clip(0, 30)
        singles = method.singles(x)
        labelled = {f"component {c + 1}": row for c, row in enumerate(singles) if len(shapes) > 1}
        closing = edges, reversed_data.counts, reversed_data.error, composed
        band = middle * np.exp([-spread, spread])
        return Curves(
            edges,
            counts,
            expected,
            singles.sum(axis=0),
            labelled,
            energies,
            middle,
            band,
            tuple(parts),
            closing,
        )

    return FitResult(
        "slope",
        model_name(shapes),
        parameters,
        estimates,
        method.mu,
        problem.counted_fraction,
        run.shots,
        chance,
        (*warnings, *problem.warnings, *grid_warnings(problem.response, sources, harm, hottest)),
        not warnings,
        problem.details
        | {"closing_check": {"chi_squared": chi_squared, "bins": int(enough.sum())}},
        problem.response,
        curves,
    )


def _estimate(name: str, log: float, lines: dict[str, float], *, runaway: bool) -> Estimate:
    """Make an interval that is symmetric in the logarithm."""
    value, error = math.exp(min(log, 700)), math.hypot(*lines.values())
    unit = {"T": "keV", "N": "electrons/shot", "A": ""}[name[0]]
    if runaway or not 0 < error < 3:
        return Estimate(value, None, None, unit, status="runaway" if runaway else "unconstrained")
    low, high, low95, high95 = (value * math.exp(z * error) for z in (-1, 1, -1.96, 1.96))
    return Estimate(
        value, low, high, unit, low95, high95, "ok", {k: value * v for k, v in lines.items()}
    )
