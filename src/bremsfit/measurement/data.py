"""What a run measured: a list of shots, or a histogram."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.measurement.calibration.polynomial import Calibration
from bremsfit.measurement.pulses.gate import Gate
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings

Unit: TypeAlias = Literal["keV", "channel", "unknown"]
MOST_CHANNELS = 2**20
MOST_SHOTS = 10**9
_LARGEST = 1e100


def _checked(values: object, what: str, source: str) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{source}: the {what} must be numbers") from None
    if array.ndim != 1 or not array.size:
        raise InputError(f"{source}: the {what} must be one list of numbers, and not an empty one")
    if not -_LARGEST < array.min() <= array.max() < _LARGEST:
        place = int(np.argmin(abs(array) < _LARGEST))
        raise InputError(f"{source}: entry {place + 1} of the {what} is {array[place]}; remove it")
    return array


def _whole(value: float) -> float:
    return int(value) if value == round(value) and abs(value) < 2**53 else float(value)


@dataclass(frozen=True, eq=False)
class Shots:
    """One amplitude for each shot.

    Attributes
    ----------
    amplitudes, unit
        The amplitudes, in "keV", in a digitiser's own unit ("channel"), or in an "unknown" one.
    saturated
        Which shots the digitiser flagged as out of its range.
    laser_energy
        The laser's energy in each shot, in the file's own unit.
    self_triggered
        Whether empty shots have no entry, so that their number must be given to the fit.
    source, notes
        Where the shots came from, and what the reader has to say of them.
    inputs
        The digitiser's inputs, if the list mixes several.
    warnings
        What may be wrong with them, each a text with a `code`. A fit repeats them.
    gate
        How the amplitudes were taken, if they come from traces.
    digitiser_channel
        The input that an event list is of, such as "5", or "1:5" with its board; or else empty.
    laser_range
        The laser energies that `select` kept.

    Examples
    --------
    >>> shots = Shots([0, 75.5, 0, 310], laser_energy=[1.0, 1.1, 0.4, 1.0])
    >>> shots.select(0.9, 1.2).amplitudes.tolist()
    [0.0, 75.5, 310.0]
    """

    amplitudes: Floats
    unit: Unit = "keV"
    saturated: Flags | None = None
    laser_energy: Floats | None = None
    self_triggered: bool = False
    source: str = "shots"
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    gate: Gate | None = None
    digitiser_channel: str = field(default="", kw_only=True)
    laser_range: tuple[float, float] | None = field(default=None, kw_only=True)
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        object.__setattr__(self, "amplitudes", _checked(self.amplitudes, "amplitudes", self.source))
        sort_warnings(self)
        for name, kind in (("saturated", bool), ("laser_energy", float)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=kind))
                if getattr(self, name).shape != self.amplitudes.shape:
                    raise InputError(f"{self.source}: {name} needs one entry for each shot")

    def __len__(self) -> int:
        return len(self.amplitudes)

    def select(self, low: float, high: float) -> Self:
        """Keep the shots whose laser energy is from `low` to `high`."""
        if self.laser_energy is None:
            raise InputError(f"{self.source}: no laser energy in it; name one with --laser-column")
        if self.self_triggered:
            raise InputError(f"{self.source}: selecting shots needs a row for every shot")
        keep = (self.laser_energy >= low) & (self.laser_energy <= high)
        if not keep.any():
            raise InputError(
                f"{self.source}: no shot has a laser energy from {low:g} to {high:g}; "
                f"they have {np.nanmin(self.laser_energy):g} to {np.nanmax(self.laser_energy):g}"
            )
        note = f"{keep.sum()} of {len(self)} shots selected by laser energy"
        before = self.laser_range or (low, high)
        kept = max(low, before[0]), min(high, before[1])
        return replace(self, notes=(*self.notes, note), laser_range=kept, **columns_of(self, keep))

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit read --json` prints."""
        return {
            "kind": "shots",
            "shots": len(self),
            "amplitude_sum": _whole(float(self.amplitudes.sum())),
            "unit": self.unit,
            "saturated": 0 if self.saturated is None else int(self.saturated.sum()),
            "self_triggered": self.self_triggered,
            **({"gate": self.gate.to_dict()} if self.gate else {}),
            "notes": [*self.notes, *self.warnings],
            **as_json(self.notices),
        }

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw the amplitudes, and the mean pulse, some traces and the gate; return the figure.

        With `ax` or `panel`, only one panel is drawn: "amplitudes", "pulse" or "traces".
        """
        from bremsfit.files.figures import Place
        from bremsfit.measurement.figures import draw_shots

        return draw_shots(self.amplitudes, self.unit, self.saturated, self.gate, Place(ax, panel))


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts in bins of amplitude.

    Attributes
    ----------
    counts, edges, unit
        The counts, and the rising edges of their bins in `unit`, as for `Shots`.
        Channel k runs from k - 0.5 to k + 0.5.
    calibration, live_time
        The file's own calibration, and its live time in seconds, if it has them.
    background
        The background spectrum that the same file holds, if it holds one.
    source, notes, warnings
        As for `Shots`.

    Examples
    --------
    >>> Histogram([120, 30], [20, 60, 100]).to_dict()["total"]
    150
    """

    counts: Floats
    edges: Floats
    unit: Unit = "keV"
    calibration: Calibration | None = None
    live_time: float | None = None
    source: str = "histogram"
    notes: tuple[str, ...] = ()
    background: "Histogram | None" = None
    warnings: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)
        for name in ("counts", "edges"):
            object.__setattr__(self, name, _checked(getattr(self, name), name, self.source))
        if len(self.edges) != len(self.counts) + 1 or (np.diff(self.edges) <= 0).any():
            raise InputError(f"{self.source}: the edges must rise, and be one more than the counts")
        if len(self.counts) > MOST_CHANNELS:
            raise InputError(f"{self.source}: over {MOST_CHANNELS} channels; merge some")
        if (self.counts < 0).any():
            raise InputError(
                f"{self.source}: bin {np.argmax(self.counts < 0)} has a negative count; "
                "give raw counts, with no background taken off"
            )

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit read --json` prints."""
        return {
            "kind": "histogram",
            "channels": len(self.counts),
            "total": _whole(float(self.counts.sum())),
            "live_time": self.live_time,
            "calibration": list(self.calibration.coefficients) if self.calibration else None,
            "unit": self.unit,
            "notes": [*self.notes, *self.warnings],
            **as_json(self.notices),
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw the counts; return the figure."""
        from bremsfit.measurement.figures import draw_histogram

        return draw_histogram(self.counts, self.edges, self.unit, ax)


Measurement: TypeAlias = Shots | Histogram


def columns_of(shots: Shots, rows: Flags | slice) -> dict[str, Any]:
    """Return some rows of each field that has an entry for every shot."""
    columns = {name: getattr(shots, name) for name in ("amplitudes", "saturated", "laser_energy")}
    return {name: values[rows] for name, values in columns.items() if values is not None}


def as_measurement(data: Measurement | ArrayLike) -> Measurement:
    """Take a bare array as one amplitude a shot."""
    return data if isinstance(data, Shots | Histogram) else Shots(data)  # type: ignore[arg-type]


def one_input(shots: Shots) -> Shots:
    """Refuse a list that mixes the inputs of a digitiser."""
    if shots.inputs:
        raise InputError(
            f"{shots.source}: it mixes the digitiser's channels {', '.join(shots.inputs)}; "
            "choose one with --channel"
        )
    return shots
