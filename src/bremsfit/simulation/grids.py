"""The energies at which a response is tabulated, in keV."""

import re
from collections.abc import Iterable

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.response.tally import HIGHEST_NODE, MOST_NODES
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import GdmlGeometry, Geometry
from bremsfit.setup.units import in_keV
from bremsfit.simulation.geant4.data import k_edge
from bremsfit.simulation.stack_importance import electron_range

_LOWEST_NODE = 10.0
_USUAL_THRESHOLD = 50.0
# A stack sees hotter spectra than a counter, and its deposits grow with the energy.
_HOT = (60_000, 75_000, 100_000)
_FIRST_BEHIND_A_TARGET = 30
# The electrons' range over the matter before a channel, between which that channel switches on.
_STEEP = (0.65, 1.6)
# Ratios of energies: of a node to its K edge; and within which another node is not needed.
_BESIDE_AN_EDGE, _NEAR_AN_EDGE = 1.004, 1.04
_TRACE = 0.02  # By mass.
GRIDS: dict[str, tuple[float, ...]] = {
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


def crystal_grid(threshold: float | None) -> list[float]:
    """Return the default nodes for a crystal, which start at its threshold in keV."""
    start = np.clip(_USUAL_THRESHOLD if threshold is None else threshold, _LOWEST_NODE, 60)
    first = max(node for node in GRIDS["default"] if node <= start)
    return [node for node in GRIDS["default"] if node >= first]


def stack_grid(setup: Description) -> list[float]:
    """Return the default nodes for a stack, with more of them where its response turns sharply."""
    nodes, of_photons = (
        np.array([*GRIDS["default"], *_HOT], float),
        setup.sections.source.particle == "photon",
    )
    charged = [node for node in nodes.tolist() if node >= _FIRST_BEHIND_A_TARGET]
    if not (isinstance(setup.geometry, Geometry) and setup.stack):
        assert isinstance(setup.geometry, GdmlGeometry)
        return _with_edges(nodes, setup.geometry.elements) if of_photons else charged
    filters = [(t.material, t.far - t.near) for t in setup.geometry.tubes[:-1] if not t.bore]
    if of_photons:
        materials = [slab.material for slab in setup.stack.slabs] + [m for m, _ in filters]
        shares = (each for material in materials for each in material.elements.items())
        return _with_edges(nodes, {z for z, share in shares if share > _TRACE})
    if setup.geometry.target:
        return charged
    # A channel's response rises by decades where the electrons' range reaches it.
    grams, ranges = sum(material.mass_density * mm / 10 for material, mm in filters), []
    for slab in setup.stack.slabs:
        ranges += [grams] if slab.channel else []
        grams += slab.material.mass_density * (slab.far - slab.near) / 10
    for reached in (ranges, ranges[:1]):
        between = np.sqrt(nodes[1:] * nodes[:-1])
        ratio = electron_range(between)[:, None] / np.maximum(reached, 1e-9)
        steep = ((ratio > _STEEP[0]) & (ratio < _STEEP[1])).any(axis=1)
        nodes = np.union1d(nodes, [float(f"{node:.3g}") for node in between[steep]])
    return list(nodes.tolist())


def _with_edges(nodes: Floats, numbers: Iterable[int]) -> list[float]:
    """Put a node on each side of some elements' K edges, in the place of those that are near."""
    edges = np.array([k_edge(z) for z in numbers if k_edge(z) > _BESIDE_AN_EDGE * nodes[0]])
    clear = (abs(np.log(nodes[:, None] / edges)) > np.log(_NEAR_AN_EDGE)).all(axis=1)
    clear[0] = True
    return sorted([*nodes[clear], *(edges / _BESIDE_AN_EDGE), *(edges * _BESIDE_AN_EDGE)])


def choose_nodes(energies: str | Iterable[float], default: Iterable[float]) -> list[float]:
    """Return the nodes for a list of energies and names of grids, like "paper,12000"."""
    nodes: set[float] = set()
    grids = GRIDS | {"default": tuple(default)}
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
