"""How each source of error moves a fit, and so the error that it gives to each quantity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bremsfit.arrays import Floats


@dataclass(frozen=True)
class Budget:
    """The errors of a fit besides those of its own data.

    Attributes
    ----------
    statistical
        What the budget calls the data's own error, which the profile gives.
    shifts
        For each line of the budget: how far each of its independent one-sigma changes moves the
        best fit, by (change, entry of the vector).
    named
        The shift by each quantity of the setup whose error is stated.
    others
        In a campaign, the shifts from sources that only other runs have.
    """

    statistical: str
    shifts: Mapping[str, Floats]
    named: Sequence[tuple[str, Floats]]
    others: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def covariance(self) -> Floats:
        """The covariance of the vector from all the lines."""
        return np.asarray(
            sum(shift.T @ shift for shift in (*self.shifts.values(), *self.others.values()))
        )

    def lines(self, slopes: Floats) -> dict[str, float]:
        """Return each line's error of a quantity with these slopes."""
        lines = {name: float(np.linalg.norm(shift @ slopes)) for name, shift in self.shifts.items()}
        for name, shift in self.others.items():
            lines[name] = math.hypot(lines.get(name, 0.0), np.linalg.norm(shift @ slopes))
        return lines

    def total(self, slopes: Floats, own: Mapping[str, Floats]) -> float:
        """Return the error from all the lines, of a quantity that they also change directly.

        `own` has those changes for a line's first rows, and may go on with independent ones. A
        truth that is larger by one of them makes the fit too high by its shift, and the quantity
        too low by its own change.
        """
        variance = sum(error**2 for error in self.lines(slopes).values())
        for line, direct in own.items():
            moved = (self.shifts[line] @ slopes)[: len(direct)]
            variance += float(direct @ direct - 2 * direct[: len(moved)] @ moved)
        return math.sqrt(max(variance, 0))

    def leading(self, slopes: Floats) -> str:
        """Name the quantity of the setup that moves a quantity with these slopes the most."""
        return max(self.named, key=lambda move: abs(move[1] @ slopes))[0]

    def harm(self, slopes: Floats) -> dict[str, Floats]:
        """Return, for each change of each line, the largest shift of some quantities."""
        return {k: np.abs(v @ slopes.T).max(axis=1, initial=0) for k, v in self.shifts.items()}
