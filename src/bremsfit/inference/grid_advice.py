"""What a response lacks for a fit, and which nodes would mend it."""

from collections.abc import Iterator

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.inference.budget import Sources
from bremsfit.inference.estimate import Estimate
from bremsfit.response.commands import to_simulate
from bremsfit.response.table import Response

_HOTTEST_LIKELY = 10_000.0
# In a list of up to ten, `simulate` gives each node its share of the time.
_MOST_NODES = 8
# Past this relative error of a temperature, the line `response` is no longer of first order.
_ROUGH = 0.2


def _rounded(energies: Floats) -> list[float]:
    return sorted({float(f"{energy:.3g}") for energy in energies})


def longer(response: Response, sources: Sources) -> str:
    """Say how to simulate the nodes that give a fit the most of the response's error."""
    table = response.probability.sum(axis=1)
    errors = np.array(
        [np.linalg.norm(response.deviations(k).sum(axis=1)) for k in range(len(table))]
    )
    blame = (sources.node_shares * errors / np.maximum(table, 1e-300)).max(axis=0)
    worst = np.sort(np.argsort(-blame)[:_MOST_NODES])
    return to_simulate(response, response.electron_energies[worst[blame[worst] > 0]])


def _too_rough(
    response: Response, sources: Sources, parameters: dict[str, Estimate]
) -> Iterator[str]:
    """Say if the table's noise moves a temperature too far for its line to be trusted."""
    for name in ("T1", "T2", "T3"):
        if (entry := parameters.get(name)) and entry.budget:
            line = entry.budget["response"]
            if line > max(_ROUGH * entry.value, entry.budget["counting"]):
                yield (
                    f"the response is so noisy ({100 * line / entry.value:.0f} % in {name}) that "
                    f"the intervals may be too narrow; go on with {longer(response, sources)}"
                )
                return


def grid_warnings(
    response: Response,
    sources: Sources,
    parameters: dict[str, Estimate],
    harm: dict[str, Floats],
    hottest: float,
) -> Iterator[str]:
    """Say which nodes to add, or to simulate for longer.

    `harm` has, for each change of a line, the largest shift of a parameter in units of what can be
    ignored. `hottest` is the mean energy of the hottest component.
    """
    nodes = response.electron_energies
    ratios = nodes[1:] / nodes[:-1]
    share = (sources.node_shares[:, 1:] + sources.node_shares[:, :-1]).max(axis=0) / 2
    blame = share * np.log(ratios) ** 2
    wide = (ratios > 1.75) & (share > 0.05)
    if wide.any() or (harm["discretisation"][0] > 1 and ratios[np.argmax(blame)] > 1.26):
        added = [
            np.geomspace(nodes[i], nodes[i + 1], 1 + max(round(np.log(ratios[i]) / 0.22), 2))[1:-1]
            for i in np.flatnonzero(wide | (blame > 0.25 * blame.max()))
        ]
        yield (
            "the response's grid is too coarse for these temperatures; add nodes with "
            + to_simulate(response, _rounded(np.concatenate(added)))
        )
    if harm["truncation"][0] > 1 or nodes[-1] < 4 * hottest:
        likely = hottest < _HOTTEST_LIKELY
        top = min(max(10 * hottest, 1.5 * nodes[-1]), (30 if likely else 4) * nodes[-1])
        added = [nodes[-1] * 1.25 ** np.arange(1, 1 + np.ceil(np.log(top / nodes[-1]) / 0.223))]
        advice = f"add nodes with {to_simulate(response, _rounded(added[0]))}"
        advice = advice if likely else f"check the gain and the unit first, or else {advice}"
        yield (
            f"the response's grid ends at {nodes[-1]:g} keV, too short for these temperatures; "
            + advice
        )
    seen = (response.probability + response.error).sum(axis=1) > 0
    # The budget cannot know what a node lacks that has no counts and no upper limit.
    if (gaps := ~seen[:-1] & (share > 0.03)).any() or not seen[np.argmax(seen) :].all():
        empty = nodes[:-1][gaps] if gaps.any() else nodes[~seen][-1:]
        yield (
            f"the response has no counts at {', '.join(f'{node:g}' for node in empty)} keV, where "
            f"they matter; go on with {to_simulate(response, empty[-_MOST_NODES:])}"
        )
    if "setup" in harm:
        moves, noise = map(np.linalg.norm, np.split(harm["setup"], [len(sources.quantities)]))
        # A move of under two sigma may itself be noise.
        if noise > max(moves / 2, 2):
            yield (
                "the budget's line for the setup may be mostly the simulation's own noise, and too "
                f"large; go on with {to_simulate(response)}"
            )
    if harm["truncation"][1] > 1:
        lower = np.maximum(nodes[0] / 1.25 ** np.arange(1, 9), min(60, nodes[0] / 2))
        yield (
            f"the response's grid starts at {nodes[0]:g} keV, too high for these temperatures; "
            f"add nodes with {to_simulate(response, _rounded(lower))}"
        )
    yield from _too_rough(response, sources, parameters)
