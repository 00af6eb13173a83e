"""A parameter against a label, and its power law."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from bremsfit.analysis.campaign.agreement import least_squares
from bremsfit.analysis.campaign.labels import only_counts
from bremsfit.analysis.campaign.member import Member, differing_meanings
from bremsfit.analysis.campaign.shared_errors import Errors
from bremsfit.analysis.fit import Fit
from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import POOR_FIT
from bremsfit.errors import InputError
from bremsfit.modeling.estimate import Estimate
from bremsfit.modeling.profile import LEVELS
from bremsfit.notices import Notice

# Intensity times wavelength squared, which takes the intensity's place if the wavelength varies.
IRRADIANCE = "irradiance"
# Among many runs some have a low p-value by chance. Only the very lowest keeps one out.
_HOPELESS = 0.002


@dataclass(frozen=True)
class Axes:
    """What is plotted against what. `squared` turns the label into I lambda^2, where it can."""

    parameter: str
    label: str
    unit: str
    values: Sequence[float | None]
    squared: float | None

    @classmethod
    def of(
        cls,
        members: Sequence[Member],
        units: Mapping[str, str | None],
        shared: Sequence[str],
        parameter: Any,
        label: Any,
    ) -> Self | None:
        """Settle what the user asked for, or else the usual scan if the runs have one."""
        columns = {
            name: [m.labels.get(name) for m in members] for name in units if units[name] is not None
        }
        own: dict[str, list[Any]] = dict(sorted(columns.items(), key=lambda c: c[0] != "intensity"))
        waves, units = set(own.get("wavelength", [None])), {**units, IRRADIANCE: "W um2/cm2"}
        if "intensity" in own and len(waves - {None}) > 1:
            pairs = zip(own["intensity"], own["wavelength"], strict=True)
            own = {IRRADIANCE: [i and w and i * w**2 for i, w in pairs], **own}
        varying = [name for name, values in own.items() if len(set(values) - {None}) > 1]
        quantities = (q for m in members for q in m.dataset.spectrum.quantities())
        names = list(dict.fromkeys(q.name for q in quantities if not q.nuisance))
        if label is not None and label not in varying:
            known = f"name one of {', '.join(varying)}" if varying else "give the runs such a label"
            raise InputError(
                f"against: {label!r} is not a quantity that varies over the runs; {known}"
            )
        if parameter is not None and (parameter not in names or parameter in shared):
            apart = ", ".join(name for name in names if name not in shared)
            raise InputError(
                f"scan: {parameter!r} is not a parameter that each run fits separately; name one "
                f"of {apart}"
            )
        label = label or next((n for n in varying if not only_counts(n, units[n])), None)
        if parameter is not None and not label:
            raise InputError(
                "scan: no label is a quantity that varies; give each run one, like intensity = "
                '"1e18 W/cm2", or name it with against'
            )
        usual = ("T2", "T1", "Q", "index1", "E1", "N2", "N1")
        parameter = parameter or next((n for n in usual if n in names and n not in shared), None)
        if not (label and parameter):
            return None
        wave = next(iter(waves)) if len(waves) == 1 and label == "intensity" else None
        squared = 1.0 if label == IRRADIANCE else wave and wave**2
        return cls(parameter, label, units[label] or "", own[label], squared)


@dataclass(frozen=True)
class PowerLaw:
    """value x (label / at)^exponent, over the runs of one target.

    `covariance` is that of the value's logarithm and the exponent. `runs` are counted from 1.
    """

    target: str | None
    runs: list[int]
    at: float
    value: Estimate
    exponent: Estimate
    covariance: list[list[float]]
    chi_squared: float
    degrees_of_freedom: int
    p_value: float | None


@dataclass(frozen=True)
class Scan:
    """The axes, a power law for each target, and what is doubtful."""

    axes: Axes
    laws: list[PowerLaw]
    notices: list[Notice]


def scan_of(axes: Axes, members: Sequence[Member], results: Sequence[Fit], errors: Errors) -> Scan:
    """Fit the power laws."""
    series: dict[str | None, list[int]] = {}
    left_out = []
    for run, (member, result, x) in enumerate(zip(members, results, axes.values, strict=True)):
        entry = result.estimates.get(axes.parameter)
        usable = entry and entry.status == "ok" and not result.p_value < _HOPELESS
        if usable and x and x > 0 and result.maximum:
            target = member.labels.get("target")
            series.setdefault(None if target is None else str(target), []).append(run)
        else:
            left_out.append(str(run + 1))
    laws = [
        _power_law(axes, target, runs, results, errors)
        for target, runs in series.items()
        if len({axes.values[run] for run in runs}) > 1
    ]
    notices = [
        Notice(
            "power-law-misfit",
            f"{axes.parameter} scatters about its power law by more than its errors (p = "
            f"{law.p_value:.2g}{f', {law.target}' if law.target else ''}), so the exponent's error "
            "is too small",
            f"the law may not hold, or the {axes.label} may be uncertain",
            "error",
        )
        for law in laws
        if law.p_value is not None and law.p_value < POOR_FIT
    ]
    for law in laws:
        if difference := differing_meanings([members[r - 1] for r in law.runs], axes.parameter):
            finding = f"{difference}, so the power law joins different quantities"
            remedy = "fit the runs with the same model"
            notices.append(Notice("scan-of-different-models", finding, remedy, "error"))
    if left_out:
        finding = (
            f"the power law leaves out run {', '.join(left_out)}: it takes only forward fits that "
            f"bound {axes.parameter} and have a p-value of at least {_HOPELESS:g}, with a positive "
            f"{axes.label}"
        )
        remedy = "mend those runs, or take them out of the campaign"
        notices.append(Notice("runs-left-out", finding, remedy, "error", inline=False))
    return Scan(axes, laws, notices)


def _power_law(
    axes: Axes, target: str | None, runs: list[int], results: Sequence[Fit], errors: Errors
) -> PowerLaw:
    """Fit a line to the logarithms, with the errors that the runs share."""
    slopes, entries = (
        np.zeros((len(runs), len(errors.counting))),
        [results[r][axes.parameter] for r in runs],
    )
    for row, run in zip(slopes, runs, strict=True):
        spectrum, maximum = results[run].dataset.spectrum, results[run].maximum
        assert maximum
        quantity = next(q for q in spectrum.quantities() if q.name == axes.parameter)
        row[errors.places[run]] = quantity.coordinate(maximum.solution.theta)[1]
    lines = errors.by_line(slopes)
    # The profiles' widths take the place of the parabola's.
    own = [
        e.budget[results[r].dataset.statistical] / e.value
        for r, e in zip(runs, entries, strict=True)
    ]
    widths = own / np.sqrt(np.diag(lines["counting"]))
    lines["counting"] *= np.outer(widths, widths)
    x, y = np.log([axes.values[run] or 1 for run in runs]), np.log([e.value for e in entries])
    at = float(f"{math.exp(x.mean()):.1g}")
    design, total = np.c_[np.ones(len(x)), x - math.log(at)], np.sum(list(lines.values()), axis=0)
    gain, misfit = least_squares(design, y, total)
    budgets = {line: np.sqrt(np.diag(gain @ each @ gain.T).clip(0)) for line, each in lines.items()}
    value, exponent = (_estimate(gain[k] @ y, budgets, k, entries[0].unit) for k in (0, 1))
    freedom = len(runs) - 2
    p_value = float(chdtrc(freedom, misfit)) if freedom else None
    covariance = (gain @ total @ gain.T).tolist()
    return PowerLaw(
        target, [r + 1 for r in runs], at, value, exponent, covariance, misfit, freedom, p_value
    )


def _estimate(centre: float, budgets: Mapping[str, Floats], term: int, unit: str) -> Estimate:
    """Return the exponent, or for term 0 the value, whose logarithm was fitted."""
    error = math.hypot(*(own[term] for own in budgets.values()))
    points = centre + error * np.array([0, -LEVELS[0], LEVELS[0], -LEVELS[1], LEVELS[1]])
    value, low, high, low95, high95 = (points if term else np.exp(points)).tolist()
    budget = {line: float(own[term]) * (1 if term else value) for line, own in budgets.items()}
    return Estimate(value, low, high, "" if term else unit, low95, high95, "ok", budget)
