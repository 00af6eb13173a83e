"""The electron energies at which a response is tabulated, in keV."""

import re
from collections.abc import Iterable

import numpy as np

from bremsfit.errors import InputError
from bremsfit.response.tally import HIGHEST_NODE, MOST_NODES
from bremsfit.setup.units import in_keV

_LOWEST_NODE = 10.0
_USUAL_THRESHOLD = 50.0
GRIDS = {
    # Steps of about 20 %, to ten times the hottest temperature served. It starts at the threshold.
    "default": (
        *(10, 12, 15, 18, 22, 26, 30, 35, 42, 50),
        *(60, 70, 80, 100, 120, 150, 180, 220, 260, 300, 360, 430, 500, 600, 700, 850, 1000, 1200),
        *(1400, 1700, 2000, 2500, 3000, 3600, 4300, 5000, 6000, 7000, 8000, 10000, 12000, 15000),
        *(18000, 22000, 27000, 33000, 40000, 50000),
    ),
    "paper": (
        *range(100, 3001, 100),
        *(3200, 3500, 3600, 3800, 4000, 4200, 4500, 4600, 4800, 5000),
        *range(5500, 10001, 500),
    ),
}


def choose_nodes(energies: str | Iterable[float], threshold: float | None = None) -> list[float]:
    """Return the nodes for a list of energies and names of grids, like "paper,12000"."""
    nodes: set[float] = set()
    start = np.clip(_USUAL_THRESHOLD if threshold is None else threshold, _LOWEST_NODE, 60)
    first = max(node for node in GRIDS["default"] if node <= start)
    grids = GRIDS | {"default": tuple(node for node in GRIDS["default"] if node >= first)}
    words = (
        re.split(r"[,\s]+(?![\s,]|[kKmMgG]?e[vV])", energies)
        if isinstance(energies, str)
        else energies
    )
    for word in (word for word in words if word != ""):
        try:
            nodes.update(
                round(float(in_keV(node, "energies")), 3)
                for node in grids.get(str(word).lower(), [word])
            )
        except ValueError:
            raise InputError(
                f"energies: {word!r} is not a number; give keV like 300,1000, or 'paper'"
            ) from None
    for node in nodes:
        if not _LOWEST_NODE <= node <= HIGHEST_NODE:
            raise InputError(
                f"energies: {node:g} is not between {_LOWEST_NODE:g} and {HIGHEST_NODE:.0f}; "
                "give them in keV"
            )
    if not 0 < len(nodes) <= MOST_NODES:
        raise InputError(f"energies: {len(nodes)} nodes; give between 1 and {MOST_NODES}")
    return sorted(nodes)
