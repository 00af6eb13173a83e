"""Errors that runs have in common: one response, calibration, background or part of the setup.

Each source of error has a key, and independent one-sigma changes. Runs whose sources have one key
move together, so that the error does not average away, and largely cancels in their ratio.
"""

import hashlib
import tomllib
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bremsfit.arrays import Floats, Integers
from bremsfit.inference.budget import Budget, Sources
from bremsfit.inference.likelihood import Likelihood
from bremsfit.response.table import Response

# The line of the budget; the setup's quantity, if it is one; and what the source is.
Key: TypeAlias = tuple[str, str, Hashable]
_BACKGROUND_BANDS = np.geomspace(10, 1e5, 40)
_SEEN_BY_ALL = "source", "target", "chamber"


def _digest(*arrays: Floats) -> bytes:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()


def _detector_of(response: Response) -> str:
    try:
        return repr(tomllib.loads(response.info["setup"])["detector"])
    except (KeyError, ValueError):
        return ""


def by_source(likelihood: Likelihood, lines: Mapping[str, Floats]) -> dict[Key, Floats]:
    """Sort a run's rows, which are one for each change of each line, by their source."""
    run, found = likelihood.runs[0], dict[Key, Floats]()
    table, calibration = _digest(run.response.probability), run.data.scale.calibration
    sources: dict[str, Hashable] = {
        "calibration": (calibration.coefficients, calibration.covariance),
        "resolution": (run.readout.resolution, run.instrument.resolution_error),
    }
    for line, rows in lines.items():
        source = sources.get(line, table)
        if line == "background" and (blank := run.readout.background):
            source, rows = _digest(blank.channels, blank.counts), _in_bands(likelihood, rows)
        elif line == "setup":
            stated = [v for v in run.response.variations if len(v.nodes) > 1]
            for variation, row in zip(stated, rows, strict=False):
                part = "" if variation.name.startswith(_SEEN_BY_ALL) else _detector_of(run.response)
                found[line, variation.name, (variation.stated, part)] = row[None]
            rows = rows[len(stated) :]
        found[line, "", source] = rows
    return found


def _in_bands(likelihood: Likelihood, rows: Floats) -> Floats:
    """Merge a background's changes, one a lattice point, into bands that all runs have."""
    detector = likelihood.detectors[0]
    assert detector.background is not None
    shares = np.r_[detector.background, max(1 - detector.background.sum(), 0)]
    band = np.searchsorted(_BACKGROUND_BANDS, np.r_[detector.lattice, np.inf])
    weights = (band == np.arange(len(_BACKGROUND_BANDS) + 1)[:, None]) * shares
    return np.asarray(np.sqrt(weights / weights.sum(axis=1, keepdims=True).clip(1e-300)) @ rows)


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

    def by_line(self, slopes: Floats) -> dict[str, Floats]:
        """Return each line's covariance of some quantities, given their slopes as rows."""
        lines: dict[str, Floats] = defaultdict(lambda: np.zeros((len(slopes), len(slopes))))
        lines["counting"] = slopes @ self.counting @ slopes.T
        for (line, *_), rows in self.shifts.items():
            moved = rows @ slopes.T
            lines[line] += moved.T @ moved
        return dict(lines)

    def budget(self, run: int, sources: Sources, own: Sequence[Key]) -> Budget:
        """Return a run's budget. Through what is shared, the other runs' sources move it too."""
        place = self.places[run]
        mine, others, named = defaultdict(list), defaultdict(list), {}
        for key in own:
            mine[key[0]].append(self.shifts[key][:, place])
        for key in self.shifts.keys() - set(own):
            others[key[0]].append(np.linalg.qr(self.shifts[key][:, place], mode="r"))
            if key[1]:
                named[key[1]] = self.shifts[key][0, place]
        shifts, rest = ({k: np.vstack(v) for k, v in each.items()} for each in (mine, others))
        return Budget(sources, shifts, dict(sorted(rest.items())), named)
