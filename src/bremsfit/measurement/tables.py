"""Deciding what a table of numbers is: which column holds what, and in which unit."""

import math
import re
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.measurement.data import MOST_CHANNELS, Histogram, Measurement, Shots, Unit

KINDS = ("shots", "histogram")
_ENERGY_UNITS = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
_RAW = {"channel", "channels", "chan", "chn", "ch", "adc", "bin", "lsb", "v", "mv", "pc", "nc"}
_AMPLITUDE = {"amplitude", "amplitudes", "amp", "ampl", "energy", "e", "signal", "height", "charge"}
_AMPLITUDE |= {"deposit", "edep", "peak", "pulse", "area", "integral", *_RAW, *_ENERGY_UNITS}
_COUNTS = {"counts", "count", "cts", "cnts", "entries", "frequency", "occurrences"}
_INDEX = {"shot", "event", "index", "id", "number", "no", "nr", "num", "run", "row", "trigger"}
_INDEX |= {"time", "timestamp", "timetag", "t", "date", "flag", "flags", "board", "error", "err"}
_LASER = {"laser", "j", "mj", "uj", "\N{GREEK SMALL LETTER MU}j"}
_LOW, _HIGH = (
    {"low", "lower", "left", "from", "min", "lo"},
    {"high", "upper", "right", "to", "max", "hi"},
)


class Table(Protocol):
    """Named or unnamed columns of one length."""

    @property
    def source(self) -> str: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def width(self) -> int: ...
    def place(self, row: int) -> str: ...
    def is_numeric(self, column: int) -> bool: ...
    def numbers(self, column: int) -> Floats: ...


@dataclass(frozen=True)
class Choices:
    """What the user has settled. Columns go by name, or by number from 1."""

    column: str | int | None = None
    kind: str | None = None
    laser_column: str | int | None = None
    channel: str | int | None = None


def words(name: str) -> set[str]:
    """Split a column's name into words in lower case."""
    spaced = re.sub(r"(?i)([km])e[ _]?v\b", r" \1ev", name)
    return set(
        re.findall(r"[^\W\d_]+", re.sub(r"([a-z]{2})([A-Z][a-z])", r"\1 \2", spaced).lower())
    )


class _Header:
    """The roles that a table's names suggest."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.numeric = [column for column in range(table.width) if table.is_numeric(column)]
        self.words = [words(name) for name in table.names] or [set() for _ in range(table.width)]

    def having(self, vocabulary: set[str]) -> list[int]:
        return [column for column in self.numeric if self.words[column] & vocabulary]

    def label(self, column: int) -> str:
        return repr(self.table.names[column]) if self.table.names else str(column + 1)

    def listing(self, columns: list[int]) -> str:
        return ", ".join(map(self.label, columns[:20]))

    def find(self, wanted: str | int) -> int:
        names = [name.lower() for name in self.table.names]
        word = str(wanted).strip().lower()
        for spelled in (names, [name.rpartition("/")[2] for name in names]):
            if spelled.count(word.lstrip("/")) == 1:
                return spelled.index(word.lstrip("/"))
        if word.isdecimal() and 1 <= int(word) <= self.table.width:
            return int(word) - 1
        raise InputError(
            f"{self.table.source}: no column {wanted!r}; choose from {self.listing(self.numeric)}"
        )

    def only(self, columns: list[int], what: str) -> int:
        if len(columns) != 1:
            raise InputError(
                f"{self.table.source}: it is not clear which column holds the {what}; "
                f"choose from {self.listing(columns or self.numeric)} with --column"
            )
        return columns[0]

    def scaled(self, column: int) -> tuple[Floats, Unit]:
        return with_unit(
            self.table.numbers(column), self.table.names[column] if self.table.names else ""
        )


def with_unit(values: Floats, name: str) -> tuple[Floats, Unit]:
    """Return a column in keV if its name has a unit of energy, and otherwise as it is."""
    for word in words(name) & _ENERGY_UNITS.keys():
        return values if word == "kev" else values * _ENERGY_UNITS[word], "keV"
    return values, "channel" if words(name) & _RAW else "unknown"


@dataclass(frozen=True)
class Roles:
    """What a table is: the column of its amplitudes or counts, its axes, and the laser's column."""

    kind: str
    column: int
    axes: list[int]
    laser: int | None
    notes: list[str]


def find_roles(table: Table, choices: Choices) -> Roles:
    """Tell shots from a histogram and find their columns, or say what must be settled first."""
    header = _Header(table)
    lasers = header.having(_LASER)
    laser = header.find(choices.laser_column) if choices.laser_column else None
    if laser is None and len(lasers) == 1:
        laser = lasers[0]
    amplitudes = [c for c in header.having(_AMPLITUDE) if c not in lasers and c != laser]
    amplitudes = [c for c in amplitudes if not header.words[c] & {"time", "error", "err"}]
    indices = [column for column in header.having(_INDEX) if column not in amplitudes]
    counts = [c for c in header.having(_COUNTS) if not header.words[c] & {"adc", "error", "err"}]
    amplitudes = [column for column in amplitudes if column not in counts]
    chosen = None if choices.column is None else header.find(choices.column)
    rest = [c for c in header.numeric if c != laser and (c not in indices or c in counts)]

    kind = choices.kind
    notes: list[str] = []
    per_shot = any(header.words[column] & {"shot", "event"} for column in indices)
    if kind is None and (per_shot or (chosen is not None and chosen in amplitudes and not counts)):
        kind = "shots"
    elif kind is None and counts:
        kind = "histogram"
    if kind == "histogram" and (chosen is not None or counts):
        column = header.only(counts, "counts") if chosen is None else chosen
        return Roles(kind, column, [c for c in amplitudes if c != column], None, notes)

    # A column that climbs evenly is a shot's number or a histogram's axis, whatever its name.
    axes = [c for c in rest if len(rest) > 1 and c != chosen and _climbs(table.numbers(c))]
    if chosen is None:
        named = [column for column in amplitudes if column not in axes]
        chosen = header.only(named or [c for c in rest if c not in axes], "amplitudes")
    if kind is None and chosen in amplitudes and not set(axes) & set(amplitudes):
        if len(values := table.numbers(chosen)) > 20 and _climbs(values):
            raise InputError(
                f"{table.source}: column {header.label(chosen)} only rises, like the axis of a "
                "histogram whose counts are missing; if these are shots, give --kind shots"
            )
        kind = "shots"
    if kind is None:
        kind = _kind_by_order(table, table.numbers(chosen), has_axis=bool(axes))
        notes.append(f"no header says so, but the order of the values is that of {kind}")
    return Roles(kind, chosen, axes, laser, notes)


def interpret(table: Table, choices: Choices) -> Measurement:
    """Read a table as shots or as a histogram."""
    header, roles = _Header(table), find_roles(table, choices)
    chosen, laser, notes = roles.column, roles.laser, roles.notes
    if roles.kind == "histogram":
        return _histogram(header, chosen, roles.axes, notes)
    values, unit = header.scaled(chosen)
    notes.insert(0, f"amplitudes from column {header.label(chosen)}")
    energy = None
    if laser is not None:
        try:
            energy = table.numbers(laser)
            notes.append(f"laser energy from column {header.label(laser)}")
        except InputError as error:
            if choices.laser_column:
                raise
            notes.append(f"the laser energy is skipped: {error}")
    return Shots(values, unit, laser_energy=energy, source=table.source, notes=tuple(notes))


def _climbs(values: Floats) -> bool:
    return len(values) > 2 and bool((np.diff(values[:MOST_CHANNELS]) > 0).all())


def _kind_by_order(table: Table, values: Floats, *, has_axis: bool) -> str:
    """Shots are independent of each other, while a histogram's neighbours are alike."""
    if (
        len(values) > MOST_CHANNELS
        or values.min() < 0
        or (values != np.round(values)).any()
        or not np.ptp(values)
    ):
        return "shots"
    tamed = np.log1p(values - values.min())
    tamed -= tamed.mean()
    lags = range(1, min(9, len(values)))
    likeness = np.mean([tamed[lag:] @ tamed[:-lag] for lag in lags]) / (tamed @ tamed)
    if len(values) >= 30 and likeness < 0.02 + 1.5 / math.sqrt(len(values)):
        return "shots"
    if len(values) >= 30 and likeness > 0.5:
        steps = np.diff(values)
        if has_axis or not ((steps >= 0).all() or (steps <= 0).all()):
            return "histogram"
    raise InputError(
        f"{table.source}: this could be one amplitude a shot or the counts of a histogram; "
        "say which with --kind shots or --kind histogram"
    )


def _histogram(header: _Header, column: int, axes: list[int], notes: list[str]) -> Histogram:
    table = header.table
    counts = table.numbers(column)
    if (counts < 0).any():
        raise InputError(
            f"{table.place(int(np.argmax(counts < 0)))}: a negative count; "
            "give raw counts, or --kind shots if these are amplitudes"
        )
    notes.insert(0, f"counts from column {header.label(column)}")
    low, high = (header.having(side) for side in (_LOW, _HIGH))
    axes = axes or [c for c in header.numeric if c != column and _climbs(table.numbers(c))]
    unit: Unit = "channel"
    if low and high:
        (left, unit), (right, _) = header.scaled(low[0]), header.scaled(high[0])
        if (apart := ~np.isclose(left[1:], right[:-1])).any():
            place = table.place(1 + int(np.argmax(apart)))
            raise InputError(
                f"{place}: this bin does not start where the last ends; list every bin"
            )
        edges = np.r_[left, right[-1]]
    elif axes:
        # With both channels and energies, the energies carry the file's calibration.
        axis = ([c for c in axes if header.words[c] & _ENERGY_UNITS.keys()] or axes)[0]
        values, unit = header.scaled(axis)
        counts, edges = _bins(table, values, counts, lower_edges=axis in low)
        notes.append(
            f"bin {'lower edges' if axis in low else 'centres'} from column {header.label(axis)}"
        )
    else:
        edges = np.arange(len(counts) + 1) - 0.5
        notes.append("the rows are channels, from 0")
    return Histogram(counts, edges, unit, source=table.source, notes=tuple(notes))


def _bins(
    table: Table, axis: Floats, counts: Floats, *, lower_edges: bool
) -> tuple[Floats, Floats]:
    """Return counts and edges. Rows missing from an even axis are empty bins."""
    order = np.argsort(axis, kind="stable")
    axis, counts = axis[order], counts[order]
    gaps = np.diff(axis)
    if not len(gaps) or not gaps.all():
        place = table.place(int(order[1 + np.argmin(gaps)]) if len(gaps) else 0)
        raise InputError(f"{place}: a histogram needs two or more bins, each once; or --kind shots")
    multiples = gaps / gaps.min()
    if (
        multiples.max() > 1.5
        and multiples.sum() < 1e6
        and np.allclose(multiples, multiples.round(), atol=0.02)
    ):
        rows = np.r_[0, np.cumsum(multiples.round())].astype(int)
        counts, axis = (
            np.bincount(rows, counts).astype(float),
            np.linspace(axis[0], axis[-1], rows[-1] + 1),
        )
        gaps = np.diff(axis)
    if lower_edges:
        return counts, np.r_[axis, axis[-1] + gaps[-1]]
    return counts, np.r_[axis[0] - gaps[0] / 2, axis[:-1] + gaps / 2, axis[-1] + gaps[-1] / 2]
