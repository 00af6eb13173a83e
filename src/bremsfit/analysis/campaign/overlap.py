"""Finding shots that two runs of a campaign both hold, whatever their files are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.inputs import Inputs
from bremsfit.arrays import Floats, Integers
from bremsfit.datasets.dataset import digest
from bremsfit.datasets.stack.stack import Stack
from bremsfit.errors import InputError
from bremsfit.measurement.data import Measurement, Shots
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice

# A longer run is known by a sample of this many shots, which takes 400 kB.
_MOST_MARKS = 50_000


def _mixed(numbers: Integers) -> Integers:
    """Scramble 64-bit numbers. Any large odd factor with irregular bits would serve."""
    for _ in range(2):
        numbers = (numbers ^ (numbers >> 31)) * 0x1E3779B97F4A7C15
    return numbers


def _marks(amplitudes: Floats) -> Integers:
    """Return a number for each shot, which it also gets in any other list that holds it.

    It is a hash of the shot's amplitude and of the next 31 that differ, so that it is unique even
    in a run of whole channels and mostly empty shots.

    Examples
    --------
    >>> shots = np.random.default_rng(0).poisson(0.3, 1000).astype(float)
    >>> bool((_marks(shots)[500:800] == _marks(shots[400:])[100:400]).all())
    True
    """
    starts = np.flatnonzero(np.diff(amplitudes, prepend=np.inf))
    lengths = np.diff(starts, append=len(amplitudes))
    hashes = _mixed((amplitudes[starts] + 0.0).view(np.int64)) + lengths
    for step in (1, 2, 4, 8, 16):
        hashes = _mixed(hashes) + np.roll(hashes, -step)
    return _mixed(np.repeat(hashes - starts, lengths) + np.arange(len(amplitudes)))


class _Sample(NamedTuple):
    """The lowest marks of a run, and their share of all its marks."""

    member: Member
    marks: Integers
    share: float


@dataclass
class Overlaps:
    """Gathers the marks of each run's shots, and compares them."""

    _samples: list[_Sample] = field(default_factory=list)

    def add(self, member: Member, data: Measurement | Signals, inputs: Inputs) -> None:
        """Take a run, with its data as they were before any shots were selected."""
        found = []
        if isinstance(data, Signals) and isinstance(member.dataset, Stack):
            shot = member.dataset.shot
            row = np.frombuffer(digest(data.values[data.row_of(shot.name)]), np.int64)
            found = [row[0] + shot.indices]
        elif isinstance(data, Shots):
            numbered = inputs.selected(replace(data, amplitudes=np.arange(len(data), dtype=float)))
            assert isinstance(numbered, Shots)
            first, last = member.options.shot_range
            kept = numbered.amplitudes.astype(int)[int(first or 1) - 1 : int(last or len(data))]
            found = [_marks(data.amplitudes)[kept]]
            # Lists that `select` has cut from one run have the same neighbours only in this order.
            if data.laser_energy is not None:
                order = np.argsort(data.laser_energy, kind="stable")
                found.append(_marks(data.amplitudes[order])[np.argsort(order)[kept]])
        for marks in map(np.unique, found):
            lowest = marks[:_MOST_MARKS].copy()
            self._samples.append(_Sample(member, lowest, len(lowest) / len(marks)))

    def check(self, members: Sequence[Member], *, combined: bool) -> list[Notice]:
        """Refuse the same data twice, and some of them twice if the runs' results are `combined`.

        Runs that are only listed side by side may overlap, as the windows of a moving mean do.
        """
        seen: dict[bytes, Member] = {}
        for member in members:
            if (first := seen.setdefault(member.dataset.checksum, member)) is not member:
                raise InputError(
                    f"runs {first.number} and {member.number} hold the same shots "
                    f"({member.name}); name each run's own data"
                )
        if not (finding := self._first()):
            return []
        if combined:
            raise InputError(
                f"{finding}, which would count twice and make the errors too small; give each run "
                "its own data, or ranges that do not overlap"
            )
        remedy = "do not average or compare them as if they were independent"
        return [Notice("runs-overlap", f"{finding}, so their results are correlated", remedy)]

    def _first(self) -> str | None:
        """Say what the first two runs that overlap have in common."""
        marks = np.concatenate([np.zeros(0, int), *(each.marks for each in self._samples)])
        marks.sort()
        repeated = marks[1:][marks[1:] == marks[:-1]]
        guilty = [each for each in self._samples if np.isin(each.marks, repeated).any()]
        for place, one in enumerate(guilty):
            for other in guilty[place + 1 :]:
                common = len(np.intersect1d(one.marks, other.marks))
                if common and one.member is not other.member:
                    return _in_common(one.member, other.member, common, min(one.share, other.share))
        return None


def _in_common(one: Member, other: Member, sampled: int, share: float) -> str:
    count = str(sampled) if share == 1 else f"about {float(f'{sampled / share:.2g}'):.0f}"
    what = "channels of one shot" if isinstance(one.dataset, Stack) else "shots"
    names = " and ".join(dict.fromkeys([one.name, other.name]))
    return f"runs {one.number} and {other.number} ({names}) overlap: {count} {what} are in both"
