"""What a response lacks for a fit, and which nodes would mend it."""

from collections.abc import Iterator, Mapping

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.datasets.dataset import Dataset, Systematics
from bremsfit.modeling.estimate import Estimate
from bremsfit.notices import Notice
from bremsfit.response.commands import to_simulate
from bremsfit.response.table import AnyResponse

_HOTTEST_LIKELY = 10_000.0
# In a list of up to ten, `simulate` gives each node its share of the time.
_MOST_NODES = 8
# Past this relative error of a temperature, the line `response` is no longer of first order.
_ROUGH = 0.2
# The ratio of the nodes that are advised.
_STEP = 1.25


def _rounded(energies: Floats) -> list[float]:
    return sorted({float(f"{energy:.3g}") for energy in energies})


def longer(response: AnyResponse, systematics: Systematics) -> str:
    """Say how to simulate the nodes that give a fit the most of the response's error."""
    blame = (systematics.node_shares * np.nan_to_num(systematics.node_errors)).max(axis=0)
    worst = np.sort(np.argsort(-blame)[:_MOST_NODES])
    return to_simulate(response, response.nodes[worst[blame[worst] > 0]])


def grid_notices(
    dataset: Dataset,
    systematics: Systematics,
    parameters: Mapping[str, Estimate],
    harm: dict[str, Floats],
    hottest: float,
) -> Iterator[Notice]:
    """Say which nodes to add, or to simulate for longer.

    Parameters
    ----------
    harm
        For each change of a line: the largest shift of a parameter, over what can be ignored.
    hottest
        The mean energy of the hottest component.
    """
    response, nodes = dataset.response, dataset.response.nodes
    share = (systematics.node_shares[:, 1:] + systematics.node_shares[:, :-1]).max(axis=0) / 2
    yield from _too_coarse(response, share, harmful=harm["discretisation"][0] > 1)
    if harm["truncation"][0] > 1 or nodes[-1] < 4 * hottest:
        yield _too_short(response, hottest)
    seen = ~np.isnan(systematics.node_errors)
    # The budget cannot know what a node lacks that has no counts and no upper limit.
    if (gaps := ~seen[:-1] & (share > 0.03)).any() or not seen[np.argmax(seen) :].all():
        empty = nodes[:-1][gaps] if gaps.any() else nodes[~seen][-1:]
        listed = ", ".join(f"{node:g}" for node in empty)
        yield Notice(
            "empty-nodes",
            f"the response has no counts at {listed} keV, where they matter",
            f"simulate for longer with {to_simulate(response, empty[-_MOST_NODES:])}",
        )
    if "setup" in harm:
        moves, noise = map(np.linalg.norm, np.split(harm["setup"], [len(systematics.quantities)]))
        # A move of under two sigma may itself be noise.
        if noise > max(moves / 2, 2):
            yield Notice(
                "noisy-setup-error",
                "the budget's row for the setup may be mostly the simulation's own noise, and too "
                "large",
                f"simulate for longer with {to_simulate(response)}",
            )
    if harm["truncation"][1] > 1:
        lower = np.maximum(nodes[0] / _STEP ** np.arange(1, 9), min(60, nodes[0] / 2))
        yield Notice(
            "grid-starts-high",
            f"the response's grid starts at {nodes[0]:g} keV, too high for these temperatures",
            f"add nodes with {to_simulate(response, _rounded(lower))}",
        )
    yield from _too_noisy(dataset, systematics, parameters)


def _too_coarse(response: AnyResponse, share: Floats, *, harmful: bool) -> Iterator[Notice]:
    """Name the steps of the grid that are too wide, given each step's share of the signal."""
    nodes = response.nodes
    ratios = nodes[1:] / nodes[:-1]
    blame, wide = share * np.log(ratios) ** 2, (ratios > 1.75) & (share > 0.05)
    if wide.any() or (harmful and ratios[np.argmax(blame)] > 1.26):
        added = [
            np.geomspace(nodes[i], nodes[i + 1], 1 + max(round(np.log(ratios[i]) / 0.22), 2))[1:-1]
            for i in np.flatnonzero(wide | (blame > 0.25 * blame.max()))
        ]
        yield Notice(
            "grid-too-coarse",
            "the response's grid is too coarse for these temperatures",
            f"add nodes with {to_simulate(response, _rounded(np.concatenate(added)))}",
        )


def _too_short(response: AnyResponse, hottest: float) -> Notice:
    last, likely = response.nodes[-1], hottest < _HOTTEST_LIKELY
    top = min(max(10 * hottest, 1.5 * last), (30 if likely else 4) * last)
    added = last * _STEP ** np.arange(1, 1 + np.ceil(np.log(top / last) / 0.223))
    remedy = f"add nodes with {to_simulate(response, _rounded(added))}"
    return Notice(
        "grid-too-short",
        f"the response's grid ends at {last:g} keV, too short for these temperatures",
        remedy if likely else f"check the scale and the unit of the data first, or else {remedy}",
    )


def _too_noisy(
    dataset: Dataset, systematics: Systematics, parameters: Mapping[str, Estimate]
) -> Iterator[Notice]:
    """Say if the table's noise moves a temperature too far for its line to be trusted."""
    for name in ("T1", "T2", "T3"):
        if (entry := parameters.get(name)) and entry.budget:
            line = entry.budget["response"]
            if line > max(_ROUGH * entry.value, entry.budget[dataset.statistical]):
                yield Notice(
                    "noisy-response",
                    f"the response is so noisy ({100 * line / entry.value:.0f} % in {name}) that "
                    "the intervals may be too narrow",
                    f"simulate for longer with {longer(dataset.response, systematics)}",
                )
                return
