"""One run of a campaign."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bremsfit.campaign.labels import Label
from bremsfit.inference.likelihood import Likelihood
from bremsfit.inference.run import Run
from bremsfit.methods import Request
from bremsfit.response.table import Response


@dataclass(frozen=True)
class Member:
    """A run that is ready to be fitted, with its place in the list and what was read of it."""

    number: int
    name: str
    labels: Mapping[str, Label]
    request: Request
    run: Run
    likelihood: Likelihood
    notes: tuple[str, ...]

    def through(self, response: Response) -> "Member":
        """Return the run as seen through another response with the same bins."""
        parts = [replace(run, response=response) for run in self.likelihood.runs]
        likelihood = Likelihood(self.likelihood.model, parts)
        return replace(self, run=replace(self.run, response=response), likelihood=likelihood)
