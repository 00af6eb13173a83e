"""What a fit returns."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bremsfit._version import __version__
from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.files import PathLike
from bremsfit.inference.budget import CURES
from bremsfit.response.table import Response

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """A fitted number.

    Attributes
    ----------
    value, low, high
        The best value and its 68 % interval, with every line of the budget. None is an open side.
    low95, high95
        The 95 % interval.
    status
        "ok", "one-sided", "unconstrained", "runaway", "not needed", "at bound" or "fixed".
    budget
        Each source's one-sigma error, in `unit`.
    setup_quantity
        The quantity of the setup that adds the most to the budget's line "setup", if it has one.
    """

    value: float
    low: float | None
    high: float | None
    unit: str
    low95: float | None = None
    high95: float | None = None
    status: str = "ok"
    budget: Mapping[str, float] = field(default_factory=dict)
    setup_quantity: str | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return " ".join(filter(None, (*self._texts(), self.unit)))

    def _texts(self) -> tuple[str, str]:
        """Return the value and its errors, with two digits in the smaller error."""
        if self.status == "not needed":
            return "-", "(not needed by the data)"
        if self.low is not None and self.high is not None and self.low < self.high:
            errors = self.high - self.value, self.value - self.low
            place = math.floor(math.log10(min(error for error in errors if error > 0))) - 1
            power = math.floor(math.log10(self.value)) if self.value >= 1e5 else 0

            def shown(number: float) -> str:
                rounded = round(number, -place) / 10**power
                return f"{rounded:.{max(power - place, 0)}f}" + (f"e{power}" if power else "")

            return shown(self.value), f"+{shown(errors[0])} -{shown(errors[1])}"
        value = "-" if self.status == "runaway" else short(self.value)
        sides = [(">", self.low), ("<", self.high)]
        known = [f"{sign} {short(side)}" for sign, side in sides if side is not None]
        if self.status == "fixed":
            return value, "(fixed)"
        return value, f"({known[0]}, {self.status})" if known else f"({self.status})"


def short(number: float) -> str:
    """Return a number with three digits."""
    rounded = float(f"{number:.3g}")
    return (
        f"{rounded:g}" if rounded < 1e5 else f"{rounded:.2e}".replace("e+0", "e").replace("e+", "e")
    )


@dataclass(frozen=True)
class Curves:
    """What a plot shows: counts in bins of amplitude, and electrons per keV and shot."""

    edges: Floats
    counts: Floats
    expected: Floats
    without_pile_up: Floats
    components: Mapping[str, Floats]
    electron_energies: Floats
    electrons: Floats
    band: Floats
    electron_components: tuple[Floats, ...]
    # For the slope method's closing check: edges, reversed data, their errors, composed counts.
    closing: tuple[Floats, Floats, Floats, Floats] | None = None
    background: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The electron spectrum that a run gives. `result["T2"]` is an `Estimate`.

    Attributes
    ----------
    parameters, derived
        T1, T2, N1, N2, ...; and A/B, the total energy, and the slope method's T1' and T2'.
    mu, counted_fraction
        The mean number of deposits of any size in a shot; the share of shots above threshold.
        For a steady source `mu` is per second, there are no shots, and `details` has "steady".
    p_value
        The chance of a fit as poor as this one, if the model is true.
    valid
        Whether the fit came to rest, fits the data and bounds each of its parameters.
    details
        The settings that were used, the model comparison, and the slope method's closing check.
    """

    method: str
    model: str
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    mu: float
    counted_fraction: float
    shots: int
    p_value: float
    warnings: tuple[str, ...]
    valid: bool
    details: Mapping[str, Any]
    _response: Response
    _curves: Callable[[], Curves]
    _surface: Callable[[], tuple[Floats, Floats, Floats]] | None = None
    _fitted: Any = None  # A forward fit's likelihood and minimum, for refits.

    def __getitem__(self, name: str) -> Estimate:
        return {**self.parameters, **self.derived}[name]

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit fit --json` prints."""
        return {
            "format": "bremsfit result",
            "version": FORMAT_VERSION,
            "bremsfit": __version__,
            "parameters": {name: asdict(entry) for name, entry in self.parameters.items()},
            "derived": {name: asdict(entry) for name, entry in self.derived.items()},
            **{
                key: getattr(self, key)
                for key in (
                    "method",
                    "model",
                    "mu",
                    "counted_fraction",
                    "shots",
                    "p_value",
                    "valid",
                )
            },
            "warnings": list(self.warnings),
            **self.details,
        }

    def plot(self) -> Any:
        """Draw the data, the fit, the residuals and the electron spectrum; return the figure."""
        from bremsfit.views.fit import draw_fit

        return draw_fit(self)

    def plot_contour(self, ax: Any = None) -> Any:
        """Draw the 68 % and 95 % regions of T1 and T2 from counting alone; return the figure."""
        from bremsfit.views.fit import draw_contour

        if self._surface is None:
            raise InputError("the contour needs a forward fit with T1 and T2 both free")
        return draw_contour(self, self._surface(), ax)

    def write_report(
        self, path: PathLike, *, inputs: Sequence[PathLike] = (), command: str = ""
    ) -> None:
        """Write one self-contained page for the logbook, with the checksums of `inputs`."""
        from bremsfit.views.report import write_report

        write_report(self, path, inputs, command)

    def _rows(self) -> list[list[str]]:
        """Return the table of results, with a header row."""
        entries = {**self.parameters, **self.derived}.items()
        return [
            ["", "value", "68 % interval", "unit"],
            *([n, *e._texts(), e.unit] for n, e in entries),
        ]

    def _budget_rows(self) -> list[list[str]]:
        """Return the budget in per cent, with a header row."""
        shown = {
            n: e for n, e in self.parameters.items() if e.status == "ok" and e.budget and e.value
        }
        if not shown:
            return []
        lines = next(iter(shown.values())).budget
        rows = [
            [line, *(f"{100 * e.budget[line] / e.value:.1f}" for e in shown.values())]
            for line in lines
        ]
        return [["error budget, %", *shown], *rows]

    def _remarks(self, *, comparison: bool = True) -> list[str]:
        remarks = []
        leading: dict[str, list[str]] = {}
        for name, entry in self.parameters.items():
            if entry.status == "ok" and entry.budget:
                leading.setdefault(max(entry.budget, key=entry.budget.__getitem__), []).append(name)
        cures = CURES | ({"counting": "a longer measurement"} if "steady" in self.details else {})
        for line, names in leading.items():
            remarks.append(
                f"The {line} error leads for {', '.join(names)}: it shrinks with {cures[line]}."
            )
        by_quantity: dict[str, list[str]] = {}
        for name, entry in self.parameters.items():
            if entry.status == "ok" and entry.setup_quantity:
                by_quantity.setdefault(entry.setup_quantity, []).append(name)
        for quantity, names in by_quantity.items():
            remarks.append(f"In the setup, {quantity} matters most for {', '.join(names)}.")
        if leading and (left_out := self.details.get("not_in_budget")):
            remarks.append(f"Not given, and so not in the budget: {', '.join(left_out)}.")
        for test in self.details.get("comparison", []) if comparison else []:
            remarks.append(
                f"A {'second' if test['components'] == 2 else 'third'} component is "
                f"{'needed' if test['needed'] else 'not needed'}: it lowers the deviance by "
                f"{test['deviance_gain']:.1f}, p = {test['p_value']:.2g}."
            )
        if check := self.details.get("closing_check"):
            remarks.append(
                f"Closing check against the data with pile-up reversed: chi-squared "
                f"{check['chi_squared']:.1f} in {check['bins']} bins."
            )
        return remarks

    def _heading(self) -> str:
        if steady := self.details.get("steady"):
            return (
                f"{self.method} fit, {self.model}: a steady source, {steady['counts']:.0f} counts "
                f"above threshold in {steady['live_time']:.4g} s, p = {self.p_value:.2g}"
            )
        return (
            f"{self.method} fit, {self.model}: {self.shots} shots, "
            f"{100 * self.counted_fraction:.1f} % counted, "
            f"mu = {self.mu:.3g}, p = {self.p_value:.2g}"
        )

    def __repr__(self) -> str:
        blocks = [self._heading(), aligned(self._rows(), "<><<"), aligned(self._budget_rows())]
        blocks += ["\n".join(self._remarks()), "\n".join(f"WARNING: {w}" for w in self.warnings)]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def groups(expected: Floats, least: float = 4.0) -> Integers:
    """Return the first bin of each group, merging the tail until each expects a few counts."""
    starts, held = [0], 0.0
    for index, value in enumerate(expected[:-1]):
        held += value
        if held >= least and expected[index + 1 :].sum() >= least / 2:
            starts.append(index + 1)
            held = 0.0
    return np.array(starts)


def aligned(rows: list[list[str]], sides: str = "<") -> str:
    """Lay out a table as text. Columns past the end of `sides` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [
        f"{side}{width}" for side, width in zip(sides.ljust(len(widths), ">"), widths, strict=False)
    ]
    return "\n".join("  ".join(map(format, row, specs)).rstrip() for row in rows)
