"""A fitted number with its intervals, and how it is written."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class Estimate:
    """A fitted number.

    Attributes
    ----------
    value, low, high
        The best value and its 68 % interval, with every row of the budget. None is an open side.
    low95, high95
        The 95 % interval.
    status
        "ok", "one-sided", "unconstrained", "runaway", "not needed", "at bound" or "fixed".
    budget
        Each source's one-sigma error, in `unit`.
    setup_quantity
        The quantity of the setup that adds the most to the budget's row "setup", if it has one.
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

    def times(self, factor: float) -> Self:
        """Return the estimate of this number times an exact, positive factor."""
        ends = {name: getattr(self, name) for name in ("value", "low", "high", "low95", "high95")}
        scaled: dict[str, Any] = {name: end and end * factor for name, end in ends.items()}
        return replace(self, **scaled, budget={k: v * factor for k, v in self.budget.items()})

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return " ".join(filter(None, (*texts(self), self.unit)))


def bounded_sides(low: float | None, high: float | None) -> str:
    """Return the status of an interval with these ends."""
    return ("unconstrained", "one-sided", "ok")[(low is not None) + (high is not None)]


def texts(entry: Estimate) -> tuple[str, str]:
    """Return the value and its errors, with two digits in the smaller error."""
    if entry.status == "not needed":
        return "-", "(not needed by the data)"
    if entry.low is not None and entry.high is not None and entry.low < entry.high:
        errors = entry.high - entry.value, entry.value - entry.low
        place = math.floor(math.log10(min(error for error in errors if error > 0))) - 1
        plain = entry.value <= 0 or 1e-3 <= entry.value < 1e5
        power = 0 if plain else math.floor(math.log10(entry.value))

        def shown(number: float) -> str:
            rounded = round(number, -place) / 10**power
            return f"{rounded:.{max(power - place, 0)}f}" + (f"e{power}" if power else "")

        return shown(entry.value), f"+{shown(errors[0])} -{shown(errors[1])}"
    value = "-" if entry.status == "runaway" else short(entry.value)
    sides = [(">", entry.low), ("<", entry.high)]
    known = [f"{sign} {short(side)}" for sign, side in sides if side is not None]
    if entry.status == "fixed":
        return value, "(fixed)"
    return value, f"({known[0]}, {entry.status})" if known else f"({entry.status})"


def short(number: float) -> str:
    """Return a number with three digits."""
    rounded = float(f"{number:.3g}")
    return (
        f"{rounded:g}" if rounded < 1e5 else f"{rounded:.2e}".replace("e+0", "e").replace("e+", "e")
    )
