"""`Setup`: a setup's description that can also draw itself, which for GDML takes Geant4."""

import html
from typing import Any

from bremsfit.setup.description import Description


class Setup(Description):
    """The experiment: source, target, chamber, line of sight, and a detector or a stack.

    Make one with `Setup.read` or `Setup.from_toml`.

    Attributes
    ----------
    name
        Where it came from, for messages.
    text
        The TOML as it was written.
    """

    def plot(self, ax: Any = None) -> Any:
        """Draw the setup to scale and return the matplotlib figure."""
        from bremsfit.views.setup import draw_setup

        return draw_setup(self, ax)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
