"""What a format must offer of a table, and a table of arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError


class Table(Protocol):
    """Named or unnamed columns of one length. `TextTable` describes each member."""

    @property
    def source(self) -> str: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def width(self) -> int: ...
    @property
    def preamble(self) -> tuple[str, ...]: ...
    def is_numeric(self, column: int) -> bool: ...
    def sample(self, column: int) -> Floats: ...
    def load(self, columns: Sequence[int]) -> None: ...
    def values(self, column: int) -> Floats: ...
    def labels(self, column: int, rows: int | None = None) -> list[str]: ...
    def place(self, row: int) -> str: ...
    def cell(self, row: int, column: int) -> str: ...
    def remarks(self, column: int) -> list[str]: ...


@dataclass(frozen=True)
class ArrayTable:
    """A table whose columns are loaded when they are asked for."""

    source: str
    loaders: Mapping[str, Callable[[], Any]]
    named: bool = True
    preamble: tuple[str, ...] = ()
    _read: dict[int, Floats] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.loaders) if self.named else ()

    @property
    def width(self) -> int:
        return len(self.loaders)

    def is_numeric(self, column: int) -> bool:
        return True

    def sample(self, column: int) -> Floats:
        values = self._read.get(column)
        values = (self._column(column) if values is None else values)[:2000]
        return values[np.isfinite(values)]

    def _column(self, column: int) -> Floats:
        return np.array(list(self.loaders.values())[column](), dtype=float).ravel()

    def load(self, columns: Sequence[int]) -> None:
        self._read.update({c: self._column(c) for c in columns if c not in self._read})

    def values(self, column: int) -> Floats:
        self.load([column])
        return self._read[column]

    def labels(self, column: int, rows: int | None = None) -> list[str]:
        return [f"{value:g}" for value in self.values(column)[:rows]]

    def place(self, row: int) -> str:
        return f"{self.source}, entry {row + 1}"

    def cell(self, row: int, column: int) -> str:
        return f"{self.values(column)[row]:g}"

    def remarks(self, column: int) -> list[str]:
        return []


def label(table: Table, column: int) -> str:
    """Name a column in a message."""
    return repr(table.names[column]) if table.names and table.names[column] else str(column + 1)


def listing(table: Table, columns: Sequence[int]) -> str:
    """Name some columns in a message."""
    return ", ".join(label(table, column) for column in columns[:20])


def find_column(table: Table, wanted: str | int) -> int:
    """Return the column that the user names, with or without its unit, or numbers from 1."""
    names, word = [name.lower() for name in table.names], str(wanted).strip().lower().lstrip("/")
    short = [name.rpartition("/")[2] for name in names]
    bare = [name.rpartition(" ")[0] for name in short]
    for spelled in (names, short) if word.isdecimal() else (names, short, bare):
        if spelled.count(word) == 1:
            return spelled.index(word)
    if word.isdecimal() and 1 <= int(word) <= table.width:
        return int(word) - 1
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    raise InputError(f"{table.source}: no column {wanted!r}; choose from {listing(table, numeric)}")
