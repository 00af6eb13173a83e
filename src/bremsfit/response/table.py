"""`Response`: the probability of each deposit in the crystal, for each electron energy."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bremsfit._version import __version__
from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike
from bremsfit.notices import Notice
from bremsfit.response import photons, sight
from bremsfit.response.composition import compose, overlap, rule_of
from bremsfit.response.direct import Direct, Tables
from bremsfit.response.exchange import read_csv, write_csv
from bremsfit.response.hdf5 import NEWEST_VERSION, Arrays, Content, read_hdf5, write_hdf5
from bremsfit.response.notices import NOTICES_KEY, crystal_notices, readout_mismatches, record
from bremsfit.response.origins import above, escape_notices, exponential, origins, usual_temperature
from bremsfit.response.photon_table import write_photons
from bremsfit.response.stack import StackResponse
from bremsfit.response.tally import (
    FOLDS,
    ORIGINS,
    Tally,
    deposit_edges,
    limited,
    packed,
    require_within_limits,
    unpacked,
)
from bremsfit.response.variation import Variation

# Attributes, and their names in the file.
_TABLE = {
    "electron_energies": "electron_keV",
    "deposit_edges": "deposit_edges_keV",
    "probability": "probability",
    "error": "error",
}
_READOUT = {"threshold": "threshold_keV", "resolution": "fwhm_at_662_keV"}


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """What one source particle leaves in the crystal, before resolution and threshold.

    Attributes
    ----------
    electron_energies
        The nodes, in keV, rising.
    deposit_edges
        The edges of the deposit bins, in keV.
    probability, error
        By (node, bin): the probability per source particle, and its standard error.
    threshold, resolution
        The detector's threshold in keV and its relative FWHM at 662 keV, where known.
    particle
        "electron", "photon" or "positron".
    info
        How the table was made: setup, physics, seeds, versions and warnings.
    tallies
        The raw sums of each simulated node, which a later run adds to. An imported table has none.
    variations
        What the errors that the setup states do to the table.
    path
        The file that it is kept in, if that is known.
    tables, direct
        For bremsfit's own use: the raw sums of the two tables, and their product.
    """

    electron_energies: Floats
    deposit_edges: Floats
    probability: Floats
    error: Floats
    threshold: float | None = None
    resolution: float | None = None
    particle: str = "electron"
    info: Mapping[str, Any] = field(default_factory=dict)
    tallies: tuple[Tally, ...] = ()
    variations: tuple[Variation["Response"], ...] = ()
    path: Path | None = None
    tables: Tables = field(default_factory=Tables, kw_only=True)
    direct: Direct | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("electron_energies", "deposit_edges", "probability", "error"):
            values = np.asarray(getattr(self, name), dtype=float)
            if not (values.size and np.isfinite(values).all() and (values >= 0).all()):
                raise InputError(f"{name} must be finite numbers, none of them negative")
            object.__setattr__(self, name, values)
        nodes, edges = self.electron_energies, self.deposit_edges
        require_within_limits(len(nodes), len(edges) - 1)
        if (np.diff(nodes, prepend=0) <= 0).any() or (np.diff(edges) <= 0).any():
            raise InputError("electron_energies and deposit_edges must rise")
        if not self.probability.shape == self.error.shape == (len(nodes), len(edges) - 1):
            raise InputError(
                "probability and error need a row for each node, a column for each bin"
            )

    def __repr__(self) -> str:
        nodes = self.electron_energies
        return f"<Response: {len(nodes)} {self.particle} nodes, {nodes[0]:g} to {nodes[-1]:g} keV>"

    @classmethod
    def read(cls, path: PathLike) -> "AnyResponse":
        """Read a response's HDF5 file. That of a stack gives a `StackResponse`."""
        return read_hdf5(path, lambda content: _from_content(content, Path(path)))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the HDF5 file. Even an earlier response is replaced only with `overwrite`."""
        readout = {key: getattr(self, name) for name, key in _READOUT.items()}
        attributes = {"version": NEWEST_VERSION, "particle": self.particle}
        attributes |= {key: value for key, value in readout.items() if value is not None}
        sides = [
            (each.name, each.stated, each.sigmas, _arrays(each.low), _arrays(each.high))
            for each in self.variations
        ]
        write_hdf5(Content(attributes, self.info, _arrays(self), sides), path, overwrite=overwrite)

    @classmethod
    def from_csv(
        cls, path: PathLike, *, threshold: float | None = None, resolution: float | None = None
    ) -> "Response":
        """Read a table with the columns electron_keV, low_keV, high_keV, probability, error."""
        info = {"imported_from": Path(path).name, "bremsfit": __version__}
        return Response(*read_csv(path), threshold, resolution, info=info)

    def to_csv(
        self,
        path: PathLike,
        *,
        edges: ArrayLike | None = None,
        photons: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the table as CSV, in its own bins or in the bands between `edges`.

        With `photons`, write instead the photons per sr that leave the target along the line of
        sight. A file that is no earlier export is replaced only with `overwrite`.
        """
        (write_photons if photons else write_csv)(self, path, edges, force=overwrite)

    @property
    def nodes(self) -> Floats:
        """`electron_energies`, by the name that the response of any instrument has for them."""
        return self.electron_energies

    @property
    def histories(self) -> Integers | None:
        """The source particles simulated at each node; None for an imported table."""
        pairs = zip(self.tallies, map(self.tables.photons.get, self.nodes), strict=False)
        counts = [max(each.count for each in pair if each) for pair in pairs]
        return np.array(counts) if counts else None

    @property
    def shared_rows(self) -> int:
        """How many of the last rows of `deviations` move all the nodes together."""
        return FOLDS if self.direct else 0

    @property
    def by_origin(self) -> Floats:
        """The probability by (origin, node, bin), as far as the simulation has told it apart."""
        parts = np.zeros((len(ORIGINS), *self.probability.shape))
        for row, tally in enumerate(self.tallies):
            parts[:, row, : len(tally.hits)] = tally.by_origin / tally.count
        return parts + self.direct.probability if self.direct else parts

    def notices(self, threshold: float | None = None) -> list[Notice]:
        """Return what anyone should know who uses the table from a threshold in keV up."""
        found = list(crystal_notices(self, threshold))
        if len(self.nodes) < 2 or not self.tallies:
            return found
        temperature, rule = usual_temperature(self.nodes), rule_of(self)
        spectrum, whose = exponential(self.nodes, temperature), f"at T = {temperature:g} keV"
        counts = spectrum(rule.energies) * rule.widths * (rule.probability @ above(self, threshold))
        shares = origins(self, threshold, spectrum)
        return [*found, *escape_notices(self, shares, rule.energies, counts, whose)]

    def deviations(self, node: int) -> Any:
        """Return D, dense or sparse, such that D.T @ D is the covariance of a node's bins."""
        if not self.tallies:
            bins = np.flatnonzero(errors := self.error[node])
            rows = errors[bins], bins, np.arange(len(bins) + 1)
            return sparse.csr_array(rows, (len(bins), len(errors)))
        folds = self.tallies[node].changes
        folds = np.pad(folds, ((0, 0), (0, self.error.shape[1] - folds.shape[1])))
        direct = self.direct
        return np.vstack([folds, direct.own[node], direct.shared[node]]) if direct else folds

    def bands(self, edges: ArrayLike) -> tuple[Floats, Floats]:
        """Return the probability of each band of deposit and its error, by (node, band).

        The error includes the correlation between bins that share histories. For a band in which
        little or nothing was scored, it is an upper limit.
        """
        shares = overlap(self.deposit_edges, np.asarray(edges, dtype=float))
        variance = [
            np.square(self.deviations(node) @ shares).sum(axis=0)
            for node in range(len(self.electron_energies))
        ]
        # A few folds can agree by chance; the bins' own errors are a floor.
        floor = self.error**2 @ shares**2 * (1 - self.probability @ shares).clip(0, 1)
        for node, tally in enumerate(self.tallies):
            unseen = tally.unseen[:, None] * (shares[: len(tally.hits)] > 0)
            floor[node] = np.maximum(floor[node], unseen.max(axis=0) ** 2)
        return self.probability @ shares, np.sqrt(np.maximum(variance, floor))

    def compose(
        self,
        spectrum: Callable[[Floats], Floats],
        *,
        rule: Literal["interpolated", "paper"] = "interpolated",
        edges: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Return n'(E), the deposits in each bin for an electron spectrum, and their errors.

        Parameters
        ----------
        spectrum
            n(Ee): electrons per keV, as a function of an array of energies in keV.
        rule
            "interpolated" integrates n(Ee) against the response interpolated between the nodes.
            "paper" gives each node all the electrons between it and the node below.
        edges
            The bins of the result; by default `deposit_edges`.

        Examples
        --------
        >>> table = Response([100, 200], [0, 100, 200], [[0.1, 0], [0.1, 0.1]], np.zeros((2, 2)))
        >>> table.compose(lambda energy: 1 + 0 * energy, rule="paper")[0].round(6).tolist()
        [20.0, 10.0]
        """
        bands = self.deposit_edges if edges is None else np.asarray(edges, dtype=float)
        return compose(self, spectrum, rule, bands)

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw the map p(Ee, E), some single nodes and T'(T); return the matplotlib figure.

        With `ax` or `panel`, only one panel is drawn: "map", "nodes" or "slopes".
        """
        from bremsfit.files.figures import Place
        from bremsfit.response.figure import draw_response

        return draw_response(self, Place(ax, panel))


AnyResponse: TypeAlias = Response | StackResponse


def read_crystal_response(path: PathLike) -> Response:
    """Read a response for work that counts particles in a crystal, which a stack cannot do."""
    if isinstance(response := Response.read(path), StackResponse):
        raise InputError(
            f"{path}: this is the response of a stack, which counts no particles; give that of a "
            "setup with a [detector]"
        )
    return response


def scaled(
    response: Response, factors: Floats, variations: tuple[Variation[Response], ...] = ()
) -> Response:
    """Multiply a table and its errors by factors, by (node, bin), and give it other variations."""
    factors = np.broadcast_to(factors, response.probability.shape)
    tallies = tuple(t.scaled(row) for t, row in zip(response.tallies, factors, strict=False))
    values = {name: getattr(response, name) * factors for name in ("probability", "error")}
    direct = response.direct and response.direct.scaled(factors)
    others: dict[str, Any] = {"tallies": tallies, "direct": direct, "tables": Tables()}
    return replace(response, **values, **others, variations=variations)


def from_tallies(tallies: Mapping[float, Tally], particle: str, **details: Any) -> Response:
    """Make the table of some simulated nodes. `details` are further attributes of it."""
    nodes = sorted(tallies)
    edges = deposit_edges(nodes[-1], particle)
    probability, error = np.zeros((2, len(nodes), len(edges) - 1))
    kept = limited([tallies[node] for node in nodes], particle)
    for row, tally in enumerate(kept):
        used = len(tally.squares)
        probability[row, :used], error[row, :used] = tally.probability, tally.error
    if direct := _direct(details.get("tables"), nodes, kept, len(edges) - 1):
        probability += direct.probability.sum(axis=0)
        error = np.sqrt(error**2 + (direct.own**2 + direct.shared**2).sum(axis=1))
    details |= {"particle": particle, "tallies": kept, "direct": direct}
    return Response(np.array(nodes), edges, probability, error, **details)


def _direct(
    tables: Tables | None, nodes: Iterable[float], tallies: Sequence[Tally], bins: int
) -> Direct | None:
    split = [node if tally.is_rest else None for node, tally in zip(nodes, tallies, strict=False)]
    return tables.product(split, bins) if tables and any(split) else None


def _arrays(response: Response) -> Arrays:
    arrays = {key: getattr(response, name) for name, key in _TABLE.items()}
    tables = response.tables
    arrays |= photons.packed({} if tables.borrowed == "photons" else tables.photons)
    arrays |= sight.packed(None if tables.borrowed == "sight" else tables.split, tables.sight)
    return arrays | packed(response.tallies)


def _from_content(content: Content, path: Path) -> AnyResponse:
    if "stacks" in content.attributes:
        return StackResponse.from_content(content, path)
    attributes, particle = content.attributes, str(content.attributes["particle"])

    def tables_in(arrays: Arrays) -> Tables:
        return Tables(photons.unpacked(arrays, particle), *sight.unpacked(arrays))

    whole = tables_in(content.arrays)

    def table(arrays: Arrays, **details: Any) -> Response:
        details |= {name: arrays[key] for name, key in _TABLE.items()}
        tallies = unpacked(arrays, particle, attributes["version"])
        tables = whole if arrays is content.arrays else tables_in(arrays).completed(whole)
        direct = _direct(tables, arrays["electron_keV"], tallies, len(details["deposit_edges"]) - 1)
        response = Response(
            particle=particle, tallies=tallies, tables=tables, direct=direct, **details
        )
        if tallies and not content.sealed:
            _require_agreement(response)
        return response

    readout = {name: float(attributes[key]) for name, key in _READOUT.items() if key in attributes}
    variations = tuple(
        Variation(name, stated, sigmas, table(low), table(high))
        for name, stated, sigmas, low, high in content.variations
    )
    info = dict(content.info)
    response = table(content.arrays, **readout, info=info, variations=variations, path=path)
    if response.tallies and not content.sealed:
        record(info, NOTICES_KEY, readout_mismatches(info.get("setup", ""), readout))
    return response


def _require_agreement(response: Response) -> None:
    """Refuse an unsealed table that does not follow from its own sums."""
    if response.particle not in ("electron", "photon", "positron"):
        raise ValueError("its particle is unknown")
    with np.errstate(all="ignore"):
        tallies = dict(zip(response.nodes.tolist(), response.tallies, strict=True))
        again = from_tallies(tallies, response.particle, tables=response.tables)
        if not (
            np.array_equal(again.deposit_edges, response.deposit_edges)
            and np.allclose(again.probability, response.probability, rtol=1e-9, atol=0)
        ):
            raise ValueError("its table does not follow from its sums")
