"""From a table of signals, and what the user says of it, to the channels of each shot."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bremsfit.arrays import Flags, Floats, Integers
from bremsfit.errors import InputError, TooFewCounts
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice
from bremsfit.options.fitting import FitOptions
from bremsfit.response.origins import BY_SPECTRUM
from bremsfit.response.stack import StackResponse
from bremsfit.setup.stack import Channel

# Laboratories state 5 to 15 % for a channel.
_ASSUMED_ERROR = 0.1
_UNITS = {"plate": ("PSL/mm2", "PSL"), "scintillator": ("MeV",)}
_KEV_A_MEV = 1000.0


@dataclass(frozen=True)
class Shot:
    """The channels of one shot that are fitted.

    Attributes
    ----------
    indices, units
        Each channel's place in the stack, counted from 0, and the unit of its signal.
    signals, scales
        Its signal, and the signal that one keV of read deposit gives.
    relative, absolute
        The two parts of its error: a share of the true signal, and an error in its own unit.
    """

    name: str
    source: str
    indices: Integers
    units: tuple[str, ...]
    signals: Floats
    scales: Floats
    relative: Floats
    absolute: Floats
    notices: tuple[Notice, ...]

    def keeping(self, kept: Flags) -> Self:
        """Return the shot with some of its channels."""
        arrays = "indices", "signals", "scales", "relative", "absolute"
        units = tuple(unit for unit, keep in zip(self.units, kept, strict=True) if keep)
        return replace(self, units=units, **{name: getattr(self, name)[kept] for name in arrays})

    def require_channels(self, parameters: int) -> None:
        """Refuse a shot with fewer channels than the fit has parameters."""
        if (count := len(self.indices)) < max(parameters, 1):
            channels = f"only {numbered(self.indices)} to fit" if count else "no signal to fit"
            raise TooFewCounts(
                f"{self.source}: shot {self.name} has {channels}, fewer than the model's "
                f"{parameters} parameters; fit more channels, or take a simpler --model, such as "
                "exponential"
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


def chosen_channels(response: StackResponse, options: FitOptions) -> Flags:
    """Return which of a stack's channels the options choose."""
    count = len(response.channels)
    if options.channels and options.channels[-1] > count:
        raise InputError(
            f"--channels names channel {options.channels[-1]}, but the stack has {count}; count "
            "its plates and scintillators from 1 at the front"
        )
    return np.isin(np.arange(1, count + 1), options.channels or range(1, count + 1))


def stated_errors(response: StackResponse, options: FitOptions) -> Floats:
    """Return the relative error that the options give to each of a stack's channels, or zero."""
    chosen, given = chosen_channels(response, options), options.signal_error or (0.0,)
    errors = np.zeros(len(chosen))
    if len(given) in (1, len(chosen)):
        errors[:] = given
    elif len(given) == chosen.sum():
        errors[chosen] = given
    else:
        raise InputError(
            f"--signal-error lists {len(given)} errors; give one for all, or one for each of the "
            f"{chosen.sum()} channels that are fitted"
        )
    return errors


def shots_of(
    signals: Signals | Measurement, response: StackResponse, options: FitOptions
) -> list[Shot]:
    """Check a table against its stack, and return the shots that the options choose."""
    if not isinstance(signals, Signals):
        raise InputError(
            f"{signals.source}: the response is a stack's, so the data must be its signals; give "
            'what `read` makes of their table, or Signals(values, "PSL/mm2")'
        )
    count, source = len(response.channels), signals.source
    if len(signals.units) != count:
        raise InputError(
            f"{source}: it has {len(signals.units)} channels ({signals.columns[0]!r} to "
            f"{signals.columns[-1]!r}), but the stack has {count}; check the response, or give "
            "each channel a column, with empty cells for one that was not read"
        )
    rows = [signals.select(name) for name in dict.fromkeys(options.shot or signals.names)]
    used = chosen_channels(response, options) & ~np.isnan([row.values[0] for row in rows]).all(
        axis=0
    )
    scales = np.zeros(count)
    for index in np.flatnonzero(used):
        scales[index] = _scale(signals, int(index), response.channels[index])
    relative = stated_errors(response, options)
    shots = (_shot(row, used, scales, relative, stated=bool(options.signal_error)) for row in rows)
    of_the_table = [notice for notice in response.notices() if notice.code not in BY_SPECTRUM]
    return [replace(shot, notices=(*shot.notices, *of_the_table)) for shot in shots]


def _scale(signals: Signals, index: int, channel: Channel) -> float:
    """Return the signal, in its column's unit, that one keV of read deposit gives."""
    unit, kind = signals.units[index], signals.kinds[index]
    place, units = f"{signals.source}, column {signals.columns[index]!r}", _UNITS[channel.kind]
    if kind not in ("", channel.kind):
        raise InputError(
            f"{place}: channel {channel.number} of the stack is a {channel.kind}, not a {kind}; "
            "check the response, and the order of the columns"
        )
    if unit not in units:
        cause = f"{unit} does not suit a {channel.kind}" if unit else "it names no unit"
        raise InputError(
            f"{place}: {cause}; give the signals in {' or '.join(units)}, with the unit in the "
            f"header, like '{channel} ({units[0]})'"
        )
    if channel.kind == "scintillator":
        return 1 / _KEV_A_MEV
    if not channel.sensitivity:
        raise InputError(
            f"{place}: the sensitivity of a {channel.label} plate is not known; give the sheet one "
            'in the setup, like sensitivity = "0.5 PSL/MeV", and run `bremsfit simulate` on it'
        )
    return channel.sensitivity / _KEV_A_MEV / (channel.area if unit == "PSL/mm2" else 1)


def _shot(row: Signals, chosen: Flags, scales: Floats, relative: Floats, *, stated: bool) -> Shot:
    """Settle the errors of one row, and leave out the channels that cannot be fitted."""
    values, absolute, notices = row.values[0], np.nan_to_num(row.errors[0]), list(row.notices)
    kept = chosen & ~np.isnan(values)
    if (unsigned := kept & (values <= 0) & (absolute == 0)).any():
        finding = (
            f"the fit leaves out {numbered(np.flatnonzero(unsigned))}: a signal of zero or less "
            "has no relative error"
        )
        first = int(np.argmax(unsigned))
        column = f"error {first + 1} ({row.units[first]})"
        remedy = f"to use it, give its error in the table, in a column like {column!r}"
        notices.append(Notice("signal-not-positive", finding, remedy))
        kept &= ~unsigned
    if (unknown := kept & (relative == 0) & (absolute == 0)).any():
        where = numbered(np.flatnonzero(unknown))
        if stated:
            raise InputError(f"{row.source}: --signal-error is 0 for {where}; give more, like 5%")
        finding = (
            f"no error is given for {where}, so {100 * _ASSUMED_ERROR:g} % is assumed, and the "
            "intervals and the p-value rest on that"
        )
        notices.append(Notice("signal-error-assumed", finding, "give --signal-error"))
        relative = np.where(unknown, _ASSUMED_ERROR, relative)
    arrays = values, scales, relative, absolute
    whole = Shot(row.names[0], row.source, np.arange(len(kept)), row.units, *arrays, (*notices,))
    return whole.keeping(kept)
