"""The response as CSV, for tables made by other programs and read by them."""

import re

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.delimited.text_table import TextTable, read_table
from bremsfit.files.inputs import PathLike
from bremsfit.response.composition import Table
from bremsfit.response.tally import require_within_limits

COLUMNS = ("electron_keV", "low_keV", "high_keV", "probability", "error")


def checked_bands(edges: ArrayLike) -> Floats:
    """Refuse what cannot be the edges of bands."""
    bands = np.asarray(edges, dtype=float)
    if bands.ndim != 1 or len(bands) < 2 or not (np.diff(bands) > 0).all():
        raise InputError("the bands need two or more edges in keV, rising, like 100,200,400")
    return bands


def write_csv(response: Table, path: PathLike, edges: ArrayLike | None, *, force: bool) -> None:
    """Write a row for each node and each bin that the node's energy can reach."""
    bands, probability, error = response.deposit_edges, response.probability, response.error
    if edges is not None:
        bands = checked_bands(edges)
        probability, error = response.bands(bands)
    lines = [",".join(COLUMNS)]
    for node, values, errors in zip(response.nodes, probability, error, strict=True):
        for column in np.flatnonzero((bands[:-1] < node) | (values > 0)):
            row = node, bands[column], bands[column + 1], values[column], errors[column]
            lines.append(",".join(f"{value:.10g}" for value in row))
    outputs.write(path, "\n".join([*lines, ""]).encode(), outputs.RESPONSE_TABLE, force=force)


def read_csv(path: PathLike) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a table's nodes, edges, probabilities and errors.

    Each node may have bins of its own; they are split to the common edges.
    """
    table = read_table(path)
    node, low, high, probability, error = _named_columns(table)
    for wrong, cause in (
        (node <= 0, "electron_keV must be above zero"),
        ((low < 0) | (high <= low), "high_keV must be above low_keV, and neither negative"),
        ((probability < 0) | (error < 0), "probability and error cannot be negative"),
        (probability > 1, "a probability is above 1; divide the counts by the electrons fired"),
        (
            (low > 1.05 * node + 1022) & (probability > 0),
            "the deposit is above the electron's energy; give both in keV",
        ),
    ):
        if wrong.any():
            raise InputError(f"{table.place(int(np.argmax(wrong)))}: {cause}")
    nodes, edges = np.unique(node), np.union1d(low, high)
    try:
        require_within_limits(len(nodes), len(edges) - 1)
    except InputError as cause:
        raise InputError(f"{path}: {cause}") from None
    values, variances = np.zeros((2, len(nodes), len(edges) - 1))
    order = np.lexsort([low, node])
    for index, rows in enumerate(np.split(order, np.searchsorted(node[order], nodes[1:]))):
        if (twice := low[rows[1:]] < high[rows[:-1]]).any():
            place = table.place(int(rows[1:][np.argmax(twice)]))
            raise InputError(f"{place}: this bin overlaps another of its node; remove one")
        if probability[rows].sum() > 1 + 1e-6:
            raise InputError(
                f"{path}: the probabilities at {nodes[index]:g} keV add up to more than 1; "
                "give them per electron and per bin"
            )
        holder = rows[(np.searchsorted(low[rows], edges[:-1], side="right") - 1).clip(0)]
        inside = (low[holder] <= edges[:-1]) & (edges[1:] <= high[holder])
        shares = inside * np.diff(edges) / (high[holder] - low[holder])
        values[index], variances[index] = probability[holder] * shares, error[holder] ** 2 * shares
    return nodes, edges, values, np.sqrt(variances)


def _named_columns(table: TextTable) -> list[Floats]:
    def plain(name: str) -> str:
        return re.sub(r"[^a-z]", "", name.lower())

    if not table.names and table.width == len(COLUMNS):
        return [table.numbers(column) for column in range(len(COLUMNS))]
    names = [plain(name) for name in table.names]
    for wanted in COLUMNS:
        if plain(wanted) not in names:
            raise InputError(
                f"{table.source}: no column {wanted}; the header must be {','.join(COLUMNS)}"
            )
    return [table.numbers(names.index(plain(wanted))) for wanted in COLUMNS]
