"""What a run failed to reach, in words."""

from collections.abc import Iterable, Iterator

import numpy as np

from bremsfit.notices import Notice
from bremsfit.response.commands import to_simulate
from bremsfit.response.origins import exponential, usual_temperature
from bremsfit.response.table import AnyResponse, Response
from bremsfit.response.tally import deposit_edges
from bremsfit.simulation.allocation import LIST, MATTERS, Allocation
from bremsfit.simulation.driver import Driver
from bremsfit.simulation.heavy import OCTAVES

# The hardest betas of a laboratory's sealed sources, of Rh-106, end below this.
_NUCLIDE_KEV = 3600.0
_POOR = 0.15


def _listed(nodes: Iterable[float]) -> str:
    words = [f"{node:g}" for node in nodes]
    return ", ".join(words[:8]) + (f" and {len(words) - 8} more" if len(words) > 8 else "") + " keV"


def _octave(node: float, low: float, response: Response) -> str:
    high = min(2 * low, deposit_edges(node, response.particle)[-1])
    return f"{low:g} to {high:g} keV at node {node:g}"


def run_notices(driver: Driver, response: AnyResponse, *, lenient: bool) -> Iterator[Notice]:
    """Warn of nodes that are missing, short of a precision, empty, or ruled by a few histories.

    `lenient` is for a run with no goal from the user, where only a poor table gets a warning.
    """
    allocation = driver.allocation
    if (missing := ~np.isin(allocation.nodes, response.nodes)).any():
        finding = f"no time was left for {_listed(allocation.nodes[missing])}"
        yield Notice("nodes-missing", finding, "run again to add them")
    if isinstance(allocation, Allocation) and isinstance(response, Response):
        yield from _of_a_crystal(driver, allocation, response, lenient=lenient)
    elif not lenient and (precision := driver.goal.precision):
        worst = allocation.errors()[~missing].max()
        if worst > precision:
            yield Notice(
                "precision-not-reached",
                f"the simulation stopped before a precision of {100 * precision:g} % was reached "
                f"(worst channel: {100 * worst:.3g} %)",
                "run the same command again to add more histories",
            )


def _of_a_grid(response: Response) -> Iterator[Notice]:
    """Judge a grid by a spectrum, since its highest and lowest nodes get little time."""
    temperature = usual_temperature(response.nodes)
    edges = np.linspace(0, 2 * temperature, 5)
    values, errors = response.compose(exponential(response.nodes, temperature), edges=edges)
    if (errors > _POOR * values).any():
        worst = float(np.max(errors / np.maximum(values, errors).clip(1e-300)))
        finding = (
            f"the table is poor: for T = {temperature:g} keV its counts have errors of up to "
            f"{100 * worst:.0f} %"
        )
        yield Notice(
            "precision-not-reached", finding, "run the same command again to add more histories"
        )


def _of_a_crystal(
    driver: Driver, allocation: Allocation, response: Response, *, lenient: bool
) -> Iterator[Notice]:
    precision = _POOR if lenient else driver.goal.precision
    nodes, begun = allocation.nodes, np.isin(allocation.nodes, response.nodes)
    # A grid for a radioactive source gives little time to the nodes that betas do not reach.
    served = (nodes < _NUCLIDE_KEV) | (not (lenient and driver.job.nuclide and len(nodes) > LIST))
    matters = served & (allocation.relevance() > MATTERS)
    if lenient and len(nodes) > LIST and len(response.nodes) > 1:
        yield from _of_a_grid(response)
    elif precision and (short := served & begun & allocation.short_of(precision)).any():
        worst = int(np.argmax(np.where(short, allocation.errors(), 0)))
        yield Notice(
            "precision-not-reached",
            f"the simulation stopped before a precision of {100 * precision:g} % was reached at "
            f"{short.sum()} of {len(nodes)} nodes (worst: {100 * allocation.errors()[worst]:.2g} "
            f"% at {nodes[worst]:g} keV)",
            "run the same command again to add more histories",
        )
    rows = {node: response.nodes.tolist().index(node) for node in nodes[begun & matters].tolist()}
    if empty := [node for node, row in rows.items() if not response.probability[row].any()]:
        finding = (
            f"nothing reached the crystal at {_listed(empty)}; the error there is an upper limit"
        )
        yield Notice("empty-nodes", finding, "simulate these nodes for longer", inline=False)
    ruled = allocation.heavy(allocation.figures()[0]) & (begun & matters)[:, None]
    if len(heavy := np.flatnonzero(ruled.any(axis=1))):
        places = "; ".join(
            _octave(nodes[row], OCTAVES[ruled[row].argmax()], response) for row in heavy[:3]
        )
        places += f"; and {len(heavy) - 3} more" if len(heavy) > 3 else ""
        yield Notice(
            "heavy-histories",
            f"a few histories with large weights dominate some deposits ({places}), whose errors "
            "are therefore rough",
            "simulate for longer with " + to_simulate(response, nodes[heavy[:LIST]]),
        )
