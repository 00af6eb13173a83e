"""`Response`: the probability of each deposit in the crystal, for each electron energy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.files.inputs import PathLike
from bremsfit.response.tally import Tally, deposit_edges, limited

MOST_NODES = 2000
MOST_BINS = 20_000
MOST_CELLS = 10_000_000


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
    """

    electron_energies: Floats
    deposit_edges: Floats
    probability: Floats
    error: Floats
    threshold: float | None = None
    resolution: float | None = None
    particle: str = "electron"
    info: Mapping[str, Any] = field(default_factory=dict)
    _tallies: tuple[Tally, ...] = ()
    _variations: tuple["Variation", ...] = ()
    _path: Path | None = None

    def __post_init__(self) -> None:
        for name in ("electron_energies", "deposit_edges", "probability", "error"):
            values = np.asarray(getattr(self, name), dtype=float)
            if not (values.size and np.isfinite(values).all() and (values >= 0).all()):
                raise InputError(f"{name} must be finite numbers, none of them negative")
            object.__setattr__(self, name, values)
        nodes, edges = self.electron_energies, self.deposit_edges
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
    def read(cls, path: PathLike) -> "Response":
        """Read a response's HDF5 file."""
        from bremsfit.response.hdf5 import read_hdf5

        return replace(read_hdf5(path), _path=Path(path))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the HDF5 file. Even an earlier response is replaced only with `overwrite`."""
        from bremsfit.response.hdf5 import write_hdf5

        write_hdf5(self, path, overwrite=overwrite)

    @classmethod
    def from_csv(
        cls, path: PathLike, *, threshold: float | None = None, resolution: float | None = None
    ) -> "Response":
        """Read a table with the columns electron_keV, low_keV, high_keV, probability, error."""
        from bremsfit.response.exchange import read_csv

        return read_csv(path, threshold, resolution)

    def to_csv(
        self, path: PathLike, *, edges: ArrayLike | None = None, overwrite: bool = False
    ) -> None:
        """Write the table as CSV, in its own bins or in the bands between `edges`.

        A file that is no earlier export is replaced only with `overwrite`.
        """
        from bremsfit.response.exchange import write_csv

        write_csv(self, path, edges, force=overwrite)

    @property
    def histories(self) -> Integers | None:
        """The source particles simulated at each node; None for an imported table."""
        return np.array([tally.count for tally in self._tallies]) if self._tallies else None

    def bands(self, edges: ArrayLike) -> tuple[Floats, Floats]:
        """Return the probability of each band of deposit and its error, by (node, band).

        The error includes the correlation between bins that share histories. For a band in which
        little or nothing was scored, it is an upper limit.
        """
        shares = overlap(self.deposit_edges, np.asarray(edges, dtype=float))
        variance = [
            np.square(deviations(self, node) @ shares).sum(axis=0)
            for node in range(len(self.electron_energies))
        ]
        # A few folds can agree by chance; the bins' own errors are a floor.
        floor = self.error**2 @ shares**2 * (1 - self.probability @ shares).clip(0, 1)
        for node, tally in enumerate(self._tallies):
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
        from bremsfit.response.composition import compose

        bands = self.deposit_edges if edges is None else np.asarray(edges, dtype=float)
        return compose(self, spectrum, rule, bands)

    def plot(self) -> Any:
        """Draw the map p(Ee, E), some single nodes and T'(T); return the matplotlib figure."""
        from bremsfit.views.response import draw_response

        return draw_response(self)


@dataclass(frozen=True)
class Variation:
    """The response on the two sides of a quantity whose error the setup states.

    It moves all the nodes together: one sigma changes the table by (high - low) / sigmas.
    """

    name: str
    stated: str
    sigmas: float
    low: Response
    high: Response

    @property
    def nodes(self) -> Floats:
        """The nodes that both sides have."""
        return np.intersect1d(self.low.electron_energies, self.high.electron_energies)


def overlap(edges: Floats, bands: Floats) -> Floats:
    """Return the share of each bin that lies in each band, by (bin, band)."""
    below = np.clip((bands - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
    return np.diff(below, axis=1)


def deviations(response: Response, node: int) -> Any:
    """Return a matrix D, dense or sparse, such that D.T @ D is the covariance of a node's bins."""
    if not response._tallies:
        return sparse.diags_array(response.error[node]).tocsr()[response.error[node] > 0]
    folds = response._tallies[node].changes
    return np.pad(folds, ((0, 0), (0, response.error.shape[1] - folds.shape[1])))


def variations_of(response: Response) -> tuple[Variation, ...]:
    """Return what the stated errors of the setup do to a response."""
    return response._variations


def path_of(response: Response) -> Path | None:
    """Return the file that a response is kept in, if that is known."""
    return response._path


def scaled(response: Response, factors: Floats, variations: tuple[Variation, ...] = ()) -> Response:
    """Multiply a table and its errors by factors, by (node, bin), and give it other variations."""
    factors = np.broadcast_to(factors, response.probability.shape)
    tallies = tuple(t.scaled(row) for t, row in zip(response._tallies, factors, strict=False))
    values = {name: getattr(response, name) * factors for name in ("probability", "error")}
    return replace(response, **values, _tallies=tallies, _variations=variations)


def tallies_of(response: Response) -> dict[float, Tally]:
    """Return the sums of a simulated table, by node."""
    return dict(zip(response.electron_energies.tolist(), response._tallies, strict=True))


def from_tallies(tallies: Mapping[float, Tally], particle: str, **details: Any) -> Response:
    """Make the table of some simulated nodes."""
    nodes = sorted(tallies)
    edges = deposit_edges(nodes[-1], particle)
    probability, error = np.zeros((2, len(nodes), len(edges) - 1))
    kept = limited([tallies[node] for node in nodes], particle)
    for row, tally in enumerate(kept):
        used = len(tally.squares)
        probability[row, :used], error[row, :used] = tally.probability, tally.error
    return Response(
        np.array(nodes), edges, probability, error, particle=particle, _tallies=kept, **details
    )
