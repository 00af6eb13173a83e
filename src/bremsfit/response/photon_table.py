"""The photons that leave a target, in bands of energy and between the nodes."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.response.commands import Origin, to_simulate
from bremsfit.response.composition import Quadrature, interpolate, overlap
from bremsfit.response.direct import Tables
from bremsfit.response.exchange import checked_bands
from bremsfit.response.photons import EDGES, PhotonTally, allowing_for_misses

_HEADER = "electron_keV,low_keV,high_keV,photons_per_sr,error"
# Other programs write the same header, but not ten digits.
_OUR_ROWS = re.compile(_HEADER.encode() + rb"\n([^,\n]+,){3}\d\.\d{9}e[-+]\d+,[^,\r\n]+\n")
PHOTON_TABLE = outputs.Kind("table of photons", _OUR_ROWS.match)
# Up to each energy, the width of an exported band, in keV. Every edge is round, and is a cell's.
_STEPS = {200: 10, 1000: 50, 4000: 100, 10_000: 500, 20_000: 1000, 100_000: 5000, 10**6: 50_000}
_ROUND = np.unique(np.concatenate([np.arange(0.0, top + 1, step) for top, step in _STEPS.items()]))
# With scores in fewer folds than this, a band's scatter says too little of its error.
_FEW_FOLDS = 5
# The weight of a photon that was missed is taken from this many of the nearest cells that scored.
_NEAREST = 8


class Source(Origin, Protocol):
    """The response of any instrument, as far as its photons go."""

    @property
    def tables(self) -> Tables: ...
    @property
    def particle(self) -> str: ...


def _shares(tally: PhotonTally, bands: Floats) -> Floats:
    return overlap(EDGES[: tally.sums.shape[1] + 1], bands)


def _in_bands(tally: PhotonTally, bands: Floats) -> tuple[Floats, Floats]:
    """Return a node's photons in some bands, and their errors; NaN if it scored nothing at all.

    N counts of weight w have the error w sqrt(N + 1), which is an upper limit where N is 0. So a
    band with few scores gets one more, as heavy as the heaviest near it.
    """
    shares = _shares(tally, bands)
    variance = np.square(tally.deviations @ shares).sum(axis=0)
    scored = np.flatnonzero(tally.per_sr)
    for band in np.flatnonzero(np.count_nonzero(tally.sums @ shares, axis=0) < _FEW_FOLDS):
        distance = np.maximum(bands[band] - EDGES[scored + 1], EDGES[scored] - bands[band + 1])
        near = tally.sums[:, scored[np.argsort(distance)[:_NEAREST]]]
        variance[band] += (near.max() / tally.count) ** 2 if near.size else np.nan
    return tally.per_sr @ shares, np.sqrt(variance)


def _why_none(response: Source) -> str:
    if response.particle == "photon":
        return "its source is of photons; simulate a setup with electrons and a [target]"
    if response.histories is None or response.info.get("method") == "analog":
        return "simulate its setup into a new file with `bremsfit simulate`, without --analog"
    return f"if its setup has a target, add the table with {to_simulate(response)}"


def write_photons(
    response: Source, path: PathLike, edges: ArrayLike | None, *, force: bool
) -> None:
    """Write a row for each node and each band that the node's photons can reach."""
    if not (tallies := response.tables.photons):
        raise InputError(
            f"{response.path or 'the response'}: it has no table of the photons that leave a "
            f"target; {_why_none(response)}"
        )
    bands = _ROUND if edges is None else checked_bands(edges)
    rows, limits = [], np.full(len(bands) - 1, np.nan)
    for node in sorted(tallies, reverse=True):
        values, errors = _in_bands(tallies[node], bands)
        # A node that scored nothing is bounded by the faster electrons of the node above.
        errors = np.where(np.isnan(errors), limits, errors)
        limits = values + errors
        reached = (bands[:-1] < node + 1022 * (response.particle == "positron")) | (values > 0)
        rows += [(node, *bands[b : b + 2], values[b], errors[b]) for b in np.flatnonzero(reached)]
    lines = ["{:.10g},{:.10g},{:.10g},{:.9e},{:.9e}".format(*row) for row in sorted(rows)]
    outputs.write(path, "\n".join([_HEADER, *lines, ""]).encode(), PHOTON_TABLE, force=force)


@dataclass(frozen=True)
class PhotonRule:
    """A table of photons between its nodes, which is interpolated as a response is.

    Attributes
    ----------
    tallies
        The nodes that scored, rising.
    rule
        Its `probability` is the photons per sr and source particle, by (point, cell).
    """

    tallies: Mapping[float, PhotonTally]
    rule: Quadrature

    @classmethod
    def of(cls, tallies: Mapping[float, PhotonTally], ratio: float) -> "PhotonRule | None":
        """Interpolate a table, unless fewer than two of its nodes have scored."""
        kept = {node: tallies[node] for node in sorted(tallies) if tallies[node].sums.any()}
        if len(kept) < 2:
            return None
        table = np.zeros((len(kept), kept[max(kept)].sums.shape[1]))
        for row, tally in zip(table, kept.values(), strict=True):
            row[: tally.sums.shape[1]] = tally.per_sr
        return cls(kept, _kept_rule(tuple(kept), table.tobytes(), ratio))

    def in_bands(self, bands: Floats) -> Floats:
        """Return the photons per sr and source particle, by (point, band)."""
        return self.rule.probability @ _shares(self.tallies[max(self.tallies)], bands)

    def scatter(self, particles: Floats, bands: Floats) -> dict[float, Floats]:
        """Return each node's deviations by (fold, band), for particles per keV at the points."""
        weights = particles * self.rule.widths @ self.rule.shares
        shares = _shares(self.tallies[max(self.tallies)], bands)
        errors = allowing_for_misses(self.tallies.values())
        return {
            node: weight * deviations @ shares[: deviations.shape[1]]
            for node, deviations, weight in zip(self.tallies, errors, weights, strict=True)
        }


@functools.lru_cache(maxsize=8)
def _kept_rule(nodes: tuple[float, ...], table: bytes, ratio: float) -> Quadrature:
    rows = np.frombuffer(table).reshape(len(nodes), -1)
    return interpolate(np.array(nodes), EDGES[: rows.shape[1] + 1], rows, ratio)
