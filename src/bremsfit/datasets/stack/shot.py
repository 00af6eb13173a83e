"""The channels of one shot that are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.errors import TooFewCounts
from bremsfit.notices import Notice

# A shot whose signals are all within this many errors of zero has nothing to fit.
_SEEN = 3.0


@dataclass(frozen=True)
class Shot:
    """One row of a stack's signals. Its arrays are by fitted channel.

    Attributes
    ----------
    indices, units
        Each channel's place in the stack, counted from 0, and the unit of its signal.
    signals, limits, scales
        Its signal; whether that is only a lower limit; and the signal for one keV of read deposit.
    relative, absolute
        The two parts of its error: a share of the true signal, and an error in its own unit.
    delays
        The seconds from the shot to its scan; NaN if they are not given.
    noise, correlations
        The covariance of the signals from the number of interactions; and the correlations that
        this gives to their whole errors, with zeros on the diagonal.
    gains
        What tells the camera's gains from others, if there are any.
    common
        For lines of the budget: independent relative changes of the signals, by (change, channel),
        which are the same in every shot.
    """

    name: str
    source: str
    indices: Integers
    units: tuple[str, ...]
    signals: Floats
    limits: Flags
    scales: Floats
    relative: Floats
    absolute: Floats
    delays: Floats
    noise: Floats
    correlations: Floats
    gains: bytes
    common: Mapping[str, Floats]
    notices: tuple[Notice, ...]

    @property
    def title(self) -> str:
        """Its name, after the word "shot" unless it begins with that."""
        return self.name if self.name.lower().startswith("shot") else f"shot {self.name}"

    def keeping(self, kept: Flags) -> Self:
        """Return the shot with some of its channels."""
        arrays = "indices", "signals", "limits", "scales", "relative", "absolute", "delays"
        return replace(
            self,
            units=tuple(unit for unit, keep in zip(self.units, kept, strict=True) if keep),
            noise=self.noise[np.ix_(kept, kept)],
            correlations=self.correlations[np.ix_(kept, kept)],
            common={line: rows[:, kept] for line, rows in self.common.items()},
            **{name: getattr(self, name)[kept] for name in arrays},
        )

    def require_channels(self, parameters: int) -> None:
        """Refuse a shot with fewer measured channels than the fit has parameters, or no signal."""
        measured = self.indices[~self.limits]
        if len(measured) < max(parameters, 1):
            channels = f"only {numbered(measured)} to fit" if len(measured) else "no signal to fit"
            channels += " (the others are saturated)" * bool(self.limits.any())
            raise TooFewCounts(
                f"{self.source}: shot {self.name} has {channels}, fewer than the model's "
                f"{parameters} parameters; fit more channels, or take a simpler --model, such as "
                "exponential"
            )
        if not (self.signals > _SEEN * self.absolute).any():
            raise TooFewCounts(
                f"{self.source}: shot {self.name} has no signal above its noise; check that the "
                "laser fired, and where the signals were taken"
            )


def numbered(indices: Integers) -> str:
    """Name some channels, given their places from 0.

    Examples
    --------
    >>> numbered(np.array([6])), numbered(np.array([0, 1, 2, 4]))
    ('channel 7', 'channels 1 to 3, 5')
    """
    return f"channel{'s' * (len(indices) != 1)} {', '.join(ranges(indices, ' to '))}"


def ranges(indices: Integers, dash: str) -> list[str]:
    """Return the numbers of some channels, with three or more in a row as one range."""
    parts = []
    for run in np.split(indices + 1, 1 + np.flatnonzero(np.diff(indices) > 1)):
        parts += [f"{run[0]}{dash}{run[-1]}"] if len(run) > 2 else list(map(str, run))
    return parts
