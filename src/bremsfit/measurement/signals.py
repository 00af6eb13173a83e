"""`Signals`: what each channel of a stack measured in each shot."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike, seekable
from bremsfit.measurement.choices import Choices
from bremsfit.measurement.formats.stack_file import open_table
from bremsfit.measurement.stack_table.reading import read_grid
from bremsfit.measurement.stack_table.units import converted
from bremsfit.notices import Notice, as_json, as_notices

if TYPE_CHECKING:
    from bremsfit.measurement.images.reading import Picture

_KINDS = "plate", "scintillator", ""
_MOST_LISTED = 30


@dataclass(frozen=True, eq=False, init=False)
class Signals:
    """The signals of a stack of image plates or scintillators, with a row for each shot.

    Each parameter is also an attribute. Channel 1, at the front of the stack, has the index 0.

    Parameters
    ----------
    values
        By (shot, channel), with NaN for a channel that was not read. One list is one shot.
    units
        One for each channel, or one for all. Values and errors are converted to "PSL/mm2", "PSL"
        or "MeV", and the attribute holds those. A camera's signals are in "counts". An unknown unit
        stays as it is written, and "" means that none is named.
    names
        One text for each shot; by default "1", "2", ... A repeated name becomes "14 (2)".
    errors
        Absolute, of one sigma, by (shot, channel) or by channel. NaN where none is given.
    limits
        True where a channel was saturated, so that its value is only a lower limit.
    picture
        For bremsfit's own use: the first image, if the signals come from images. Their errors
        are then only the noise of each region.
    kinds
        For each channel, what its heading calls it: "plate", "scintillator" or "".
    columns
        Each channel's heading as it is written, for messages.
    source, notes
        Where the signals came from, and what the reader has to say of them.
    notices, shot_notices
        What may be wrong with the table; and, for each shot, those about that shot alone. The
        attribute `notices` holds both.

    Examples
    --------
    >>> signals = Signals([[3152, 2470], [571, None]], "mPSL", names=["14", "16"])
    >>> signals.select("16").values, signals.units
    (array([[0.571,   nan]]), ('PSL', 'PSL'))
    """

    values: Floats
    units: tuple[str, ...]
    names: tuple[str, ...]
    errors: Floats = field(repr=False)
    kinds: tuple[str, ...]
    columns: tuple[str, ...] = field(repr=False)
    source: str
    notes: tuple[str, ...] = field(repr=False)
    notices: tuple[Notice, ...]
    shot_notices: tuple[tuple[Notice, ...], ...] = field(repr=False)
    limits: Flags = field(repr=False)
    picture: "Picture | None" = field(repr=False)

    def __init__(
        self,
        values: ArrayLike,
        units: str | Sequence[str] = "",
        *,
        names: Sequence[object] | None = None,
        errors: ArrayLike | None = None,
        kinds: str | Sequence[str] = "",
        columns: Sequence[str] | None = None,
        source: str = "signals",
        notes: Sequence[str] = (),
        notices: Sequence[str] = (),
        shot_notices: Sequence[Sequence[str]] | None = None,
        limits: ArrayLike = False,
        picture: "Picture | None" = None,
    ) -> None:
        table, spread, flags = _tables(values, errors, limits, source)
        shots, channels = table.shape

        def each(given: Any, what: str, count: int) -> list[Any]:
            if len(listed := [given] * count if isinstance(given, str) else list(given)) != count:
                raise InputError(f"{source}: {len(listed)} {what} are given; it needs {count}")
            return listed

        sizes, own_units = zip(*map(converted, each(units, "units", channels)), strict=True)
        if not set(own_kinds := each(kinds, "kinds", channels)) <= set(_KINDS):
            raise InputError(f"{source}: a channel's kind is 'plate', 'scintillator' or ''")
        headings = each("" if columns is None else columns, "columns", channels)
        given = each(range(1, shots + 1) if names is None else names, "names", shots)
        own_names, repeats = _told_apart(list(map(str, given)), source)
        by_shot = tuple(map(as_notices, each(shot_notices or shots * [()], "notices", shots)))
        said = [*as_notices(notices), *repeats, *(notice for own in by_shot for notice in own)]
        vars(self).update(
            values=table * sizes,
            units=own_units,
            names=own_names,
            errors=spread * sizes,
            kinds=tuple(own_kinds),
            columns=tuple(text or f"channel {k}" for k, text in enumerate(headings, 1)),
            source=source,
            notes=tuple(notes),
            notices=tuple(dict.fromkeys(said)),
            shot_notices=by_shot,
            limits=flags,
            picture=picture,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the `notices`."""
        return tuple(notice.text for notice in self.notices)

    @classmethod
    def read(
        cls, path: PathLike, *, decimal: str | None = None, sheet: str | int | None = None
    ) -> Self:
        """Read a table with a row for each shot and a column for each channel.

        Parameters
        ----------
        path
            Delimited text or an xlsx workbook, or "-" for standard input. Its header names the
            channels and their units, like ``shot,plate 1 (PSL/mm2),plate 2 (PSL/mm2)``.
        decimal
            "point" or "comma", if the numbers leave a doubt.
        sheet
            The title of the sheet, if several hold such a table.

        Returns
        -------
        Signals
            Its `notes` say what was understood and what was skipped.
        """
        with seekable(path) as (file, source):
            return cls(**read_fields(file, source, Choices(decimal=decimal, channel=sheet)))

    def __len__(self) -> int:
        return len(self.names)

    def row_of(self, name: str | int) -> int:
        """Return the index of the shot of that name."""
        if str(name) not in self.names:
            listed = ", ".join(map(repr, self.names[:_MOST_LISTED]))
            more = f" and {len(self) - _MOST_LISTED} more" * (len(self) > _MOST_LISTED)
            raise InputError(f"{self.source}: no shot {str(name)!r}; choose from {listed}{more}")
        return self.names.index(str(name))

    def select(self, name: str | int) -> Self:
        """Return the shot of that name, less the warnings that are about other shots."""
        row = self.row_of(name)
        of_shots = {notice for own in self.shot_notices for notice in own}
        return replace(
            self,
            values=self.values[[row]],
            names=(self.names[row],),
            errors=self.errors[[row]],
            limits=self.limits[[row]],
            notices=tuple(notice for notice in self.notices if notice not in of_shots),
            shot_notices=(self.shot_notices[row],),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit read --json` prints, with None in place of NaN."""
        tables = {"values": self.values, "errors": self.errors}
        return {
            "kind": "signals",
            "shots": len(self),
            "channels": len(self.units),
            **{key: list(getattr(self, key)) for key in ("names", "columns", "kinds", "units")},
            **{key: np.where(np.isnan(own), None, own).tolist() for key, own in tables.items()},  # type: ignore[call-overload]
            "lower_limits": self.limits.tolist(),
            "notes": [*self.notes, *self.warnings],
            **as_json(self.notices),
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw each shot's signals by channel, or the first image with its regions."""
        if self.picture:
            from bremsfit.measurement.images.figure import draw_regions

            return draw_regions(self.picture, self.units[0], self.limits[0], ax)
        from bremsfit.measurement.figures import draw_signals

        return draw_signals(self.names, self.values, self.errors, self.units, ax)


def read_fields(file: Path, source: str, choices: Choices) -> dict[str, Any]:
    """Return the arguments of `Signals` for a file that can be read more than once."""
    return read_grid(open_table(file, source, choices.channel), choices.decimal_mark)


def _tables(
    values: ArrayLike, errors: ArrayLike | None, limits: ArrayLike, source: str
) -> tuple[Floats, Floats, Flags]:
    """Check signals, their errors and their limits, and return all by (shot, channel)."""
    try:
        table = np.array(values, dtype=float, ndmin=2)
        spread = np.broadcast_to(np.array(errors, dtype=float), table.shape)
        flags = np.broadcast_to(np.array(limits, dtype=bool), table.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: the signals must be numbers by (shot, channel), as must their errors"
        ) from None
    if table.ndim != 2 or not table.size:
        raise InputError(f"{source}: the signals need a row for each shot, and one shot or more")
    if np.isinf(table).any() or np.isinf(spread).any() or (spread < 0).any():
        raise InputError(
            f"{source}: a signal is infinite, or an error is infinite or negative; "
            "give NaN for what is not known"
        )
    return table, np.where(np.isnan(table), np.nan, spread), flags & ~np.isnan(table)


def _told_apart(names: list[str], source: str) -> tuple[tuple[str, ...], list[Notice]]:
    """Number the later shots of a name."""
    seen: Counter[str] = Counter()
    taken, distinct = set(names), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if not (renamed := [new for new, old in zip(distinct, names, strict=True) if new != old]):
        return tuple(names), []
    listed = ", ".join(map(repr, renamed[:5])) + ", ..." * (len(renamed) > 5)
    finding = f"{source}: some shots share a name, so the later ones are called {listed}"
    return tuple(distinct), [Notice("repeated-names", finding, "give each shot a name of its own")]
