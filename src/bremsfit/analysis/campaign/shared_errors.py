"""Errors that runs have in common: one response, calibration, background or part of the setup.

Each source of error has a key, and independent one-sigma changes. Runs whose sources have one key
move together, so that the error does not average away, and largely cancels in their ratio.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.dataset import Key
from bremsfit.modeling.budget import Budget


def gathered(
    parts: Sequence[Mapping[Key, Floats]], places: Sequence[Integers], size: int
) -> dict[Key, Floats]:
    """Add up each run's rows, whose columns have some places in a longer vector."""
    total: dict[Key, Floats] = {}
    for part, place in zip(parts, places, strict=True):
        for key, rows in part.items():
            if key not in total:
                total[key] = np.zeros((len(rows), size))
            total[key][:, place] += rows
    return total


@dataclass(frozen=True)
class Errors:
    """The errors of a campaign's vector, in which each run's own has its `places`."""

    places: Sequence[Integers]
    counting: Floats
    shifts: Mapping[Key, Floats]

    @classmethod
    def side_by_side(cls, parts: Sequence[Self]) -> Self:
        """Put the vectors of fits that share no parameter end to end."""
        ends = np.cumsum([len(part.counting) for part in parts])
        spans = np.split(np.arange(ends[-1]), ends[:-1])
        return cls(
            [span[place] for span, part in zip(spans, parts, strict=True) for place in part.places],
            block_diag(*(part.counting for part in parts)),
            gathered([part.shifts for part in parts], spans, ends[-1]),
        )

    def by_line(self, slopes: Floats) -> dict[str, Floats]:
        """Return each line's covariance of some quantities, given their slopes as rows."""
        lines: dict[str, Floats] = defaultdict(lambda: np.zeros((len(slopes), len(slopes))))
        lines["counting"] = slopes @ self.counting @ slopes.T
        for (line, *_), rows in self.shifts.items():
            moved = rows @ slopes.T
            lines[line] += moved.T @ moved
        return dict(lines)

    def budget(self, run: int, statistical: str, own: Sequence[Key]) -> Budget:
        """Return a run's budget. Through what is shared, the other runs' sources move it too."""
        place = self.places[run]
        mine, others, named = defaultdict(list), defaultdict(list), []
        for key in own:
            mine[key[0]].append(self.shifts[key][:, place])
        for key, rows in self.shifts.items():
            if key not in own:
                others[key[0]].append(np.linalg.qr(rows[:, place], mode="r"))
            if key[1]:
                named.append((key[1], rows[0, place]))
        shifts, rest = ({k: np.vstack(v) for k, v in each.items()} for each in (mine, others))
        return Budget(statistical, shifts, named, dict(sorted(rest.items())))
