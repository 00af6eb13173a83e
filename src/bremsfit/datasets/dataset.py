"""What every instrument gives to a fit."""

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.modeling.budget import Budget
from bremsfit.modeling.parameters import Model, Space
from bremsfit.modeling.spectrum import Spectrum
from bremsfit.notices import Notice
from bremsfit.response.notices import setup_table
from bremsfit.response.table import AnyResponse

# A fit whose p-value is lower than this does not describe its data.
POOR_FIT = 0.01
# A source of error: its line of the budget; the setup's quantity, if it is one; and what it is.
Key: TypeAlias = tuple[str, str, Hashable]
_SEEN_BY_ALL = "source", "target", "chamber"


@dataclass(frozen=True)
class Systematics:
    """The errors besides those of the data themselves, to first order.

    Attributes
    ----------
    changes
        For each line of the budget, independent one-sigma changes of the expected data. The
        truncation has two: what is missing above the last node, and below the first. The setup has
        one for each of its `quantities`, and then those of their own noise, so that a change that
        was poorly simulated is never taken for a small one.
    node_shares
        The share of what each component gives that comes from each node of the response.
    node_errors
        The relative error of all that each node gives; NaN where neither that nor a limit is known.
    quantities
        Those of the setup whose errors are tabulated. A name's second change is its bend.
    """

    changes: dict[str, Floats]
    node_shares: Floats
    node_errors: Floats
    quantities: tuple[str, ...]

    @property
    def stacked(self) -> Floats:
        """The changes that may excuse a misfit.

        The setup's own noise is not real, and truncation has a known sign, so neither may.
        Thousands of changes are replaced by one for each datum, which have the same covariance.
        """
        lines = self.changes | {"truncation": self.changes["truncation"][:0]}
        rows = [v[: len(self.quantities)] if k == "setup" else v for k, v in lines.items()]
        return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))

    def budget(self, gain: Floats, statistical: str) -> Budget:
        """Return the budget, given how each datum moves the best fit, by (entry, datum)."""
        shifts = {line: changes @ gain.T for line, changes in self.changes.items()}
        named = list(zip(self.quantities, shifts.get("setup", ()), strict=False))
        return Budget(statistical, shifts, named)


@dataclass(frozen=True)
class Findings:
    """What the checks of the data found.

    Attributes
    ----------
    change
        The shot at which a run changes, if it does.
    deviance
        That of the fit with a fault that is named, if no other shape of the spectrum does better.
    """

    notices: list[Notice] = field(default_factory=list)
    change: int | None = None
    deviance: float = math.inf

    @property
    def gross(self) -> bool:
        """Whether a fault sends the fit so far astray that all else follows from it."""
        return any(notice.severity == "error" for notice in self.notices)


@dataclass(frozen=True)
class Departure:
    """A laboratory that departs from a fit's model in one way that the data would not show.

    Attributes
    ----------
    what, remedy
        The departure in words, and what would rule it out.
    settled
        Whether the user, or the data, have ruled it out already.
    truth
        The dataset as it would really be.
    """

    name: str
    size: float
    what: str
    remedy: str
    settled: bool
    truth: "Dataset"

    def vector(self, fitted: "Dataset", theta: Floats) -> Floats:
        """Return the truth's vector with a fit's temperatures and numbers of particles."""
        own = self.truth.space.vector(theta, fitted.space)
        numbers = (
            [q for q in d.spectrum.parameters() if q.is_number] for d in (fitted, self.truth)
        )
        for theirs, ours in zip(*numbers, strict=False):  # The truth may have one more component.
            index = self.truth.space.names.index(ours.name)
            own[index] += theirs.coordinate(theta)[0] - ours.coordinate(own)[0]
        return own

    def entry(self, shifts: dict[str, float]) -> dict[str, Any]:
        """Return what a result holds of it, given the logarithm of each parameter's shift."""
        relative = {name: math.expm1(min(shift, 50)) for name, shift in shifts.items()}
        words = {"what": self.what, "remedy": self.remedy, "settled": self.settled}
        return {"size": self.size, "shifts": relative, **words}


class Dataset(ABC):
    """One instrument's data, with its response and the model that is fitted to them.

    Arrays called `rows` have the expected data in row 0, and their derivatives by each entry of the
    parameter vector `theta` in the other rows.

    Attributes
    ----------
    observed
        The data, as one list of numbers.
    notices
        What there is to say of the data and the response, whatever the fit.
    statistical, cure
        What the budget calls the data's own error, and what makes that error smaller.
    poor_fit_remedy
        What to try if the model does not describe the data.
    parabolic
        Whether the data are so many that the covariance gives a fair band about the spectrum.
    """

    observed: Floats
    response: AnyResponse
    spectrum: Spectrum
    notices: tuple[Notice, ...]
    statistical: str
    cure: str
    poor_fit_remedy: str
    parabolic = True

    @property
    def space(self) -> Space:
        """The layout and the limits of the parameter vector."""
        return self.spectrum.space

    @property
    def model(self) -> Model:
        """The model that is fitted."""
        return self.spectrum.space.model

    @property
    def solid_angle(self) -> float | None:
        """The source's solid angle in sr, if its numbers are also to be given per sr."""
        return None

    @property
    def checksum(self) -> bytes:
        """What tells these data from others."""
        return digest(self.observed)

    @abstractmethod
    def with_model(self, model: Model) -> Self:
        """Return the same data with another model."""

    def with_data(self, observed: Floats) -> Self:
        """Return other data of the same instrument, with the same model."""
        other = copy.copy(self)
        other.observed = observed
        return other

    @abstractmethod
    def predict(self, theta: Floats, density: Floats | None = None) -> Floats:
        """Return the rows for a vector, or for its instrument with the rows of another spectrum."""

    @abstractmethod
    def weights(self, expected: Floats) -> Floats:
        """Return one over the variance of each datum."""

    @abstractmethod
    def cost_of(self, rows: Floats) -> tuple[float, Floats, Floats]:
        """Return the deviance from some rows, its gradient and its Gauss-Newton matrix."""

    def cost(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the deviance at a vector, its gradient and its Gauss-Newton matrix."""
        return self.cost_of(self.predict(theta))

    def scores(self, rows: Floats) -> Floats:
        """Return how each datum pulls at each entry of the vector, by (entry, datum)."""
        return np.asarray(rows[1:] * self.weights(rows[0]))

    def information(self, theta: Floats) -> Floats:
        """Return Fisher's information, J W J^T for the derivatives J and the weights W."""
        rows = self.predict(theta)
        return np.asarray(self.scores(rows) @ rows[1:].T)

    @abstractmethod
    def starts(self, number: int) -> list[Floats]:
        """Return some vectors to start a fit from, the best first."""

    @abstractmethod
    def simulate(self, expected: Floats, rng: np.random.Generator) -> Self:
        """Return the dataset with data that are drawn about some expected ones."""

    @abstractmethod
    def systematics(self, theta: Floats) -> Systematics:
        """Return the errors besides those of the data themselves."""

    def linearised(self, theta: Floats, hold: tuple[str, ...] = ()) -> tuple[Floats, Floats]:
        """Return the rows of the parameters that can move, and the derivatives by the user's.

        Parameters that are at a limit, or are named in `hold`, cannot move. The user's are those
        that only a fixed value or a bound keeps from moving.
        """
        space, rows = self.space, self.predict(theta)
        moving = (space.lower < theta) & (theta < space.upper) & ~np.isin(space.names, hold)
        natural = (space.natural[0] < theta) & (theta < space.natural[1])
        held = ~moving & natural & np.isin(space.names, [*space.fixed, *space.model.bounds])
        return rows[np.r_[True, moving]], rows[1:][held]

    @abstractmethod
    def p_value(
        self, rows: Floats, held: Floats, errors: Floats, rng: np.random.Generator
    ) -> float:
        """Return the chance of so poor a fit, given what `linearised` does and some systematics."""

    @abstractmethod
    def examine(self, theta: Floats, errors: Floats, *, poor: bool) -> Findings:
        """Check the data beside their best fit. A fault that follows from another is not named."""

    def limits_of_response(self) -> list[Notice]:
        """Name data that lie past what the response tabulates."""
        return []

    def departures(self, theta: Floats) -> list[Departure]:
        """List the instrument's faults that the data would not show, each at a typical size."""
        return []

    @abstractmethod
    def details(self, theta: Floats, systematics: Systematics) -> dict[str, Any]:
        """Return what a result says of the data and of their settings."""

    @abstractmethod
    def heading(self, details: Mapping[str, Any]) -> str:
        """Say in a few words what the data are."""

    @abstractmethod
    def curves(self, theta: Floats, spare: list[int], errors: Floats) -> Any:
        """Return what a figure shows of the data and the fit, without the `spare` components."""

    def by_source(
        self, lines: Mapping[str, Floats], quantities: Sequence[str]
    ) -> dict[Key, Floats]:
        """Sort rows, which are one for each change of each line, by what they come from.

        The setup's first rows are those of its `quantities`. Datasets whose sources have one key
        move together.
        """
        found: dict[Key, Floats] = {}
        for line, rows in lines.items():
            if line == "setup":
                stated = {each.name: each.stated for each in self.response.variations}
                setup = setup_table(self.response)
                instrument = repr(setup.get("detector") or setup.get("stack"))
                for index, name in enumerate(quantities):
                    # What needs no table of its own is a calibration, which stacks may share.
                    everywhere = name.startswith(_SEEN_BY_ALL) or name not in stated
                    part = "" if everywhere else instrument
                    is_bend = name in quantities[:index]
                    found[line, name, (stated.get(name), part, is_bend)] = rows[index, None]
                rows = rows[len(quantities) :]
            found[line, "", self.source_of(line)] = rows
        return found

    @abstractmethod
    def source_of(self, line: str) -> Hashable:
        """Return what tells this dataset's source of a line from another's."""


def digest(*arrays: Floats) -> bytes:
    """Return a checksum of some arrays."""
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()


def relative_errors(changes: Floats, expected: Floats, most: float = 0.7) -> Floats:
    """Turn independent changes of the data into changes of their logarithms, of at most `most`."""
    relative = changes / expected
    return np.asarray(relative / np.maximum(np.linalg.norm(relative, axis=0) / most, 1))


def disturbed(expected: Floats, errors: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return rows of expected data, each with its own draw of some relative errors."""
    drawn = rng.normal(size=(count, len(errors))) @ errors
    return np.asarray(expected * np.exp(drawn - np.sum(errors**2, axis=0) / 2))
