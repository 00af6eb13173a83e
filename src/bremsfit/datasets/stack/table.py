"""From a stack's signals, and what the user says of them, to the channels of each shot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.datasets.stack.shot import Shot, numbered
from bremsfit.errors import InputError
from bremsfit.measurement.data import Measurement
from bremsfit.measurement.signals import Signals
from bremsfit.measurement.stack_table.units import COUNTS
from bremsfit.notices import Notice
from bremsfit.options.fitting import FIT_OPTIONS, FitOptions
from bremsfit.response.commands import to_simulate
from bremsfit.response.origins import BY_SPECTRUM
from bremsfit.response.stack import StackResponse
from bremsfit.setup.plates import find_plate
from bremsfit.setup.stack import Channel

# Laboratories state 5 to 15 % for a channel.
ASSUMED_ERROR = 0.1
_UNITS = {"plate": ("PSL/mm2", "PSL"), "scintillator": ("MeV", COUNTS)}
_KEV_A_MEV = 1000.0
# A region stands for its plate if it has between these shares of the plate's area.
_LEAST_AREA, _MOST_AREA = 0.25, 1.05


def chosen_channels(response: StackResponse, options: FitOptions) -> Flags:
    """Return which of a stack's channels the options choose."""
    count = len(response.channels)
    if options.channels and options.channels[-1] > count:
        raise InputError(
            f"--channels names channel {options.channels[-1]}, but the stack has {count}; count "
            "its plates and scintillators from 1 at the front"
        )
    return np.isin(np.arange(1, count + 1), options.channels or range(1, count + 1))


def by_channel(response: StackResponse, options: FitOptions, name: str, usual: float) -> Floats:
    """Return an option's value for each of a stack's channels."""
    chosen, given = chosen_channels(response, options), getattr(options, name) or (usual,)
    values = np.full(len(chosen), usual)
    if len(given) in (1, len(chosen)):
        values[:] = given
    elif len(given) == chosen.sum():
        values[chosen] = given
    else:
        raise InputError(
            f"{FIT_OPTIONS[name].flag} lists {len(given)} values; give one for all, or one for "
            f"each of the {chosen.sum()} channels that are fitted"
        )
    return values


def check_options(response: StackResponse, options: FitOptions) -> None:
    """Refuse options that do not suit a stack's channels."""
    for name in ("signal_error", "sensitivity_error", "delay"):
        by_channel(response, options, name, 0.0)
    if options.delay and all(channel.kind != "plate" for channel in response.channels):
        raise InputError("--delay corrects the fading of plates, and this stack has none; drop it")
    if options.gains and (count := len(options.gains.counts_per_MeV)) != len(response.channels):
        raise InputError(
            f"--gains has {count} channels, but the stack has {len(response.channels)}; check both"
        )


def shots_of(
    signals: Signals | Measurement, response: StackResponse, options: FitOptions
) -> list[Shot]:
    """Check signals against their stack, and return the shots that the options choose."""
    if not isinstance(signals, Signals):
        raise InputError(
            f"{signals.source}: this response is for a stack, so the data must be the stack's "
            'signals; give their table, as `read` returns it, or Signals(values, "PSL/mm2")'
        )
    count, source = len(response.channels), signals.source
    if len(signals.units) != count and signals.picture:
        raise InputError(
            f"{signals.picture.regions.source}: it marks {len(signals.units)} channels, but the "
            f"stack has {count}; check the response, or mark each channel"
        )
    if len(signals.units) != count:
        raise InputError(
            f"{source}: it has {len(signals.units)} channels ({signals.columns[0]!r} to "
            f"{signals.columns[-1]!r}), but the stack has {count}; check the response, or give "
            "each channel a column, with empty cells for one that was not read"
        )
    rows = [signals.row_of(name) for name in dict.fromkeys(options.shot or ())] or range(
        len(signals)
    )
    used = chosen_channels(response, options) & ~np.isnan(signals.values[rows]).all(axis=0)
    blank = _blank(signals, response, options, used)
    counted = np.array([response.counts_interactions(each) for each in response.channels])
    stated = bool(options.signal_error)
    return [_shot(signals, row, blank, used, counted, stated=stated) for row in rows]


def _blank(signals: Signals, response: StackResponse, options: FitOptions, used: Flags) -> Shot:
    """Return a shot with no signals, which holds what all the shots have in common."""
    count, delays = len(used), by_channel(response, options, "delay", np.nan)
    scales, common = np.zeros(count), {}
    for index in np.flatnonzero(used).tolist():
        channel = response.channels[index]
        scales[index] = _scale(signals, channel, options)
        if channel.kind == "plate" and delays[index] > 0:
            scales[index] *= find_plate(channel.label).unfaded(delays[index])
    if options.gains:
        if COUNTS not in signals.units:
            raise InputError(
                f"{signals.source}: its signals are not a camera's counts; leave out --gains"
            )
        sizes, axes = np.linalg.eigh(options.gains.covariance)
        common["calibration"] = (axes * np.sqrt(sizes.clip(0))).T
    if options.sensitivity_error:
        common["sensitivity"] = np.diag(by_channel(response, options, "sensitivity_error", 0.0))
    of_shots = {notice for own in signals.shot_notices for notice in own}
    notices = [notice for notice in signals.notices if notice not in of_shots]
    notices += _areas(signals, response, used)
    if response.tallies and response.moments is None and {"MeV", COUNTS} & {*signals.units}:
        finding = (
            "this response cannot give the noise that a scintillator has when few photons "
            "interact in it"
        )
        remedy = f"add to it with {to_simulate(response)}"
        notices.append(Notice("no-interaction-noise", finding, remedy))
    notices += [notice for notice in response.lasting_notices if notice.code not in BY_SPECTRUM]
    return Shot(
        *("", signals.source, np.arange(count), signals.units, 0 * scales, scales < 0, scales),
        relative=by_channel(response, options, "signal_error", 0.0),
        absolute=0 * scales,
        delays=delays,
        noise=np.zeros((count, count)),
        correlations=np.zeros((count, count)),
        gains=options.gains.counts_per_MeV.tobytes() if options.gains else b"",
        common=common,
        notices=(*notices,),
    )


def _scale(signals: Signals, channel: Channel, options: FitOptions) -> float:
    """Return the signal, in its column's unit, that one keV of read deposit gives."""
    index = channel.number - 1
    unit, kind = signals.units[index], signals.kinds[index]
    place, units = f"{signals.source}, column {signals.columns[index]!r}", _UNITS[channel.kind]
    if kind not in ("", channel.kind):
        raise InputError(
            f"{place}: channel {channel.number} of the stack is a {channel.kind}, not a {kind}; "
            "check the response, and the order of the columns"
        )
    if unit not in units and signals.picture:
        fix = "give the scan's --pixel-size, --sensitivity and --latitude"
        raise InputError(
            f"{signals.source}: channel {channel.number} is a {channel.kind}, but the image "
            + (f"holds no scanner's settings; {fix}" if unit == COUNTS else "is a scan; check both")
        )
    if unit not in units:
        cause = f"{unit} does not suit a {channel.kind}" if unit else "it names no unit"
        raise InputError(
            f"{place}: {cause}; give the signals in {' or '.join(units)}, with the unit in the "
            f"header, like '{channel} ({units[0]})'"
        )
    if channel.kind == "scintillator":
        gain = options.gains.counts_per_MeV[index] if options.gains else np.nan
        if unit == COUNTS and np.isnan(gain):
            raise InputError(
                f"{signals.source}: the counts of channel {channel.number} need a gain; make gains "
                "with `bremsfit calibrate -r` and give --gains, or leave it out with --channels"
            )
        return (float(gain) if unit == COUNTS else 1) / _KEV_A_MEV
    if not channel.sensitivity:
        raise InputError(
            f"{place}: the sensitivity of a {channel.label} plate is not known; give the sheet one "
            'in the setup, like sensitivity = "0.5 PSL/MeV", and run `bremsfit simulate` on it'
        )
    return channel.sensitivity / _KEV_A_MEV / (channel.area if unit == "PSL/mm2" else 1)


def _areas(signals: Signals, response: StackResponse, used: Flags) -> Iterator[Notice]:
    """Name the regions that cannot stand for their plates."""
    channels = response.channels
    shares = signals.picture.areas / [c.area for c in channels] if signals.picture else 1.0
    if (large := used & (shares > _MOST_AREA)).any():
        finding = (
            f"the region of {numbered(np.flatnonzero(large))} is larger than its plate, so its "
            "signal is too low"
        )
        remedy = "mark a region within each plate, and check the size of the pixels and the plates"
        yield Notice("region-too-large", finding, remedy, "error")
    if (small := used & (shares < _LEAST_AREA)).any():
        finding = (
            f"the region of {numbered(np.flatnonzero(small))} covers under a quarter of its plate, "
            "and is taken to stand for the whole"
        )
        yield Notice("region-small", finding, "if the plate is not lit evenly, mark all of it")


def _shot(
    signals: Signals, row: int, blank: Shot, used: Flags, counted: Flags, *, stated: bool
) -> Shot:
    """Settle the errors of one row, and leave out the channels that cannot be fitted.

    The channels that are `counted` will get the noise of their interactions as an error.
    """
    values, absolute = signals.values[row], np.nan_to_num(signals.errors[row])
    notices, relative = [*signals.shot_notices[row]], blank.relative
    kept = used & ~np.isnan(values)
    if (unsigned := kept & (values <= 0) & (absolute == 0) & ~counted).any():
        finding = (
            f"the fit leaves out {numbered(np.flatnonzero(unsigned))}: a signal of zero or less "
            "has no relative error"
        )
        first = int(np.argmax(unsigned))
        column = f"error {first + 1} ({signals.units[first]})"
        remedy = f"to use it, give its error in the table, in a column like {column!r}"
        notices.append(Notice("signal-not-positive", finding, remedy))
        kept &= ~unsigned
    unknown = kept & (relative == 0) & (absolute == 0)
    if stated and (unknown & ~counted).any():
        where = numbered(np.flatnonzero(unknown & ~counted))
        raise InputError(f"{signals.source}: --signal-error is 0 for {where}; give more, like 5%")
    # The noise of a region is far from all of a channel's error.
    if not stated and (unknown := kept if signals.picture else unknown).any():
        finding = (
            f"no error is given for {numbered(np.flatnonzero(unknown))}"
            + " except the noise of the image" * bool(signals.picture)
            + f", so {100 * ASSUMED_ERROR:g} % is assumed, and the intervals and the p-value "
            "depend on that value"
        )
        notices.append(Notice("signal-error-assumed", finding, "give --signal-error"))
        relative = np.where(unknown, ASSUMED_ERROR, relative)
    return replace(
        blank,
        name=signals.names[row],
        signals=values,
        limits=signals.limits[row],
        relative=relative,
        absolute=absolute,
        notices=(*notices, *blank.notices),
    ).keeping(kept)
