"""From a setup and the tallies of its nodes to its response."""

from collections.abc import Mapping
from typing import Any

from bremsfit.response.stack import StackResponse
from bremsfit.response.table import AnyResponse, from_tallies
from bremsfit.setup.description import Description


def tabulate(setup: Description, tallies: Mapping[float, Any], **details: Any) -> AnyResponse:
    """Return the response of a setup's instrument; `details` are further attributes of it."""
    particle = setup.sections.source.particle
    if setup.stack:
        details |= {"particle": particle, "solid_angle": setup.solid_angle}
        return StackResponse.from_tallies(tallies, setup.stack.channels, **details)
    details |= {"threshold": setup.threshold, "resolution": setup.resolution}
    return from_tallies(tallies, particle, **details)
