"""The rows of a growing table as shots, read as `read` reads them but for the bad ones."""

from collections.abc import Sequence

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.files.delimited.layout import Layout
from bremsfit.measurement.choices import Choices, same_channel
from bremsfit.measurement.columns.patterns import marked_missing
from bremsfit.measurement.columns.roles import Roles
from bremsfit.measurement.columns.shot_list import name_of, why_missing
from bremsfit.measurement.data import Shots
from bremsfit.notices import Notice


class FirstRows:
    """A list's first rows as a table, less their bad cells."""

    def __init__(self, source: str, layout: Layout) -> None:
        self.source, self.names, self.width = source, layout.names, layout.width
        self.preamble, self._layout = layout.preamble, layout

    def is_numeric(self, column: int) -> bool:
        return self._layout.numeric[column]

    def sample(self, column: int) -> Floats:
        values = self._layout.parse(self._layout.rows, [column])[0][:, 0]
        return values[np.isfinite(values)]

    def load(self, columns: Sequence[int]) -> None:
        """They are all there."""

    def values(self, column: int) -> Floats:
        if not len(values := self.sample(column)):
            raise InputError(f"{self.source}: column {column + 1} has no numbers; use --column")
        return values

    def labels(self, column: int, rows: int | None = None) -> list[str]:
        return self._layout.column(self._layout.rows[:rows], column)

    def place(self, row: int) -> str:
        return self.source

    def cell(self, row: int, column: int) -> str:
        return self.labels(column)[row]

    def remarks(self, column: int) -> list[str]:
        return []


class GrowingTable:
    """Turns each new batch of rows into shots."""

    def __init__(
        self, source: str, layout: Layout, roles: Roles, choices: Choices, *, self_triggered: bool
    ) -> None:
        self._source, self._layout, self._roles, self._choices = source, layout, roles, choices
        self._name, self._self_triggered = (
            name_of(FirstRows(source, layout), roles.column),
            self_triggered,
        )
        self._input: str | None = None
        self._last = np.zeros(0)
        self._steps = self._repeats = self._absent = 0

    @property
    def warnings(self) -> list[Notice]:
        """What the shots' numbers show."""
        found = []
        if self._repeats:
            finding = f"{self._repeats} rows repeat a shot's number; each is counted"
            found.append(
                Notice("repeated-shots", finding, "keep one row for each shot", inline=False)
            )
        if self._absent and self._steps:
            finding = f"the shot numbers have gaps, {self._absent} missing"
            remedy = "if those shots were empty, fit the run afterwards with --shots"
            found.append(Notice("shot-number-gaps", finding, remedy))
        return [notice.about(self._source) for notice in found]

    def shots(self, rows: list[str]) -> tuple[Shots | None, dict[int, str]]:
        """Return the shots of some rows, and what is wrong with each row that is left out."""
        roles, missing = self._roles, self._choices.missing
        columns = [c for c in (roles.column, roles.laser, roles.shot) if c is not None]
        for column in columns:  # The first rows may all have been whole numbers.
            unmarked = not self._layout.styles[column].decimal and self._layout.delimiter != ","
            if unmarked and any("," in row or "." in row for row in rows):
                self._layout = self._layout.restyled(column, self._layout.column(rows, column))
        parsed, bad = self._layout.parse(rows, columns)
        found, keep = dict(zip(columns, parsed.T, strict=True)), self._of_input(rows)
        if roles.shot is not None:
            self._count(found[roles.shot][keep])
        faults = {
            row: why for (row, column), why in bad.items() if column == roles.column and keep[row]
        }
        keep[list(faults)] = False
        absent = marked_missing(found[roles.column]) & keep
        for row in [] if missing else np.flatnonzero(absent).tolist():
            faults[row] = why_missing(self._layout.column([rows[row]], roles.column)[0])
        keep &= ~absent | (missing in ("empty", "saturated"))
        if not keep.any():
            return None, faults
        laser = None if roles.laser is None else found[roles.laser][keep]
        shots = Shots(
            np.where(absent, 0, found[roles.column])[keep] * (self._name.kev or 1),
            "channel" if self._self_triggered else self._name.unit,
            absent[keep] if missing == "saturated" else None,
            None if laser is None else np.where(marked_missing(laser), np.nan, laser),
            self._self_triggered,
            self._source,
        )
        return shots, faults

    def _of_input(self, rows: list[str]) -> Flags:
        column, wanted = self._roles.input, self._choices.channel
        if column is None:
            return np.ones(len(rows), bool)
        labels = self._layout.column(rows, column)
        if wanted is not None:
            chosen = {text for text in set(labels) if same_channel(text, wanted)}
            return np.array([text in chosen for text in labels])
        self._input = self._input or labels[0]
        if others := set(labels) - {self._input, ""}:
            raise InputError(
                f"{self._source}: it has rows of the detectors {self._input} and {min(others)}; "
                "choose one with --channel"
            )
        return np.ones(len(rows), bool)

    def _count(self, numbers: Floats) -> None:
        numbers = np.r_[self._last, numbers]
        steps, self._last = np.diff(numbers), numbers[-1:]
        self._steps += int(np.sum(steps == 1))
        self._repeats += int(np.sum(steps == 0))
        self._absent += int(np.sum(steps[(steps > 1) & (steps < 1e12)] - 1))
