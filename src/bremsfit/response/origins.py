"""Where a spectrum's counts come from, and the notices on electrons that leave the target."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from bremsfit.arrays import Floats
from bremsfit.notices import Notice
from bremsfit.response.composition import Spectrum, Table, overlap, rule_of
from bremsfit.response.notices import setup_table
from bremsfit.response.photon_table import Source
from bremsfit.response.tally import ORIGINS

# The counts of nodes that plain Geant4 or an older release simulated.
UNTOLD = "not_told_apart"
# The notices that depend on the spectrum. A fit judges them anew, by its own.
BY_SPECTRUM = {"escaping-electrons-counted", "reflux-not-given"}
# Past this share of the counts, a change in the electrons' paths matters beside a fit's errors.
_MOST_FROM_ELECTRONS = 0.1
# What a magnet sweeps aside still radiates, and may give a quarter. Past this, it has failed.
_MOST_PAST_A_MAGNET = 0.5
# Even a thick target of a heavy metal scatters over half of the electrons back out.
_MOST_ESCAPING = 2 / 3
_USUAL_TEMPERATURE = 1000.0


class _Told(Table, Protocol):
    @property
    def by_origin(self) -> Floats: ...


def usual_temperature(nodes: Floats) -> float:
    """Return the temperature nearest to 1 MeV that some nodes serve: they reach to 5 T."""
    return min(_USUAL_TEMPERATURE, float(nodes[-1]) / 5)


def exponential(nodes: Floats, temperature: float) -> Spectrum:
    """Return an exponential spectrum, which is 1 at the first node."""
    return lambda energies: np.exp((nodes[0] - energies) / temperature)


def above(response: Table, threshold: float | None) -> Floats:
    """Return the share of each bin of deposit that lies above a threshold in keV."""
    return overlap(response.deposit_edges, np.array([threshold or 0.0, np.inf]))[:, 0]


def origins_by_node(response: _Told, threshold: float | None) -> dict[str, Floats]:
    """Return the probability of a count at each node, for each origin and for `UNTOLD`."""
    counted = above(response, threshold)
    told, total = response.by_origin @ counted, response.probability @ counted
    rest = total - told.sum(axis=0)
    # What is smaller than this is rounding.
    return dict(zip(ORIGINS, told, strict=True)) | {UNTOLD: rest * (rest > 1e-6 * total)}


def origins(
    response: _Told, threshold: float | None, spectrum: Spectrum, *, smooth: bool = True
) -> dict[str, float]:
    """Return each origin's share of a spectrum's counts; nothing if there are no counts."""
    rule = rule_of(response, smooth=smooth)
    weights = spectrum(rule.energies) * rule.widths @ rule.shares
    counts = {k: float(weights @ v) for k, v in origins_by_node(response, threshold).items()}
    total = sum(counts.values())
    return {name: count / total for name, count in counts.items()} if total else {}


def escape_notices(
    response: Source, shares: Mapping[str, float], energies: Floats, signal: Floats, whose: str
) -> Iterator[Notice]:
    """Say if a result rests on electrons that leave the target, of which the setup says too little.

    Parameters
    ----------
    shares
        What `origins` returns.
    energies, signal
        The points of a quadrature rule, and the signal that the spectrum's particles there give.
    whose
        The spectrum in words, such as "at T = 1000 keV".
    """
    setup = setup_table(response)
    discs = setup.get("target", [])
    counted = shares.get("electrons", 0.0)
    if counted > _MOST_FROM_ELECTRONS and (discs or "gdml" in setup) and "magnet" not in setup:
        yield Notice(
            "escaping-electrons-counted",
            f"electrons that left the target give {100 * counted:.0f} % of the counts {whose}, so "
            "the result depends on how they leave it, which electric and magnetic fields change",
            'if the station has a magnet, describe it in [magnet], with field = "ideal" if its '
            "field is not known" + " (this needs parts in place of [gdml])" * ("gdml" in setup),
        )
    field = str(setup.get("magnet", {}).get("field", "ideal"))
    if counted > _MOST_PAST_A_MAGNET and field.strip().lower() != "ideal":
        yield Notice(
            "escaping-electrons-counted",
            f"in spite of the magnet, electrons that left the target give {100 * counted:.0f} % of "
            f"the counts {whose}, so the result depends on their paths, and the simulation can "
            "give over 10 % too many counts in the lowest bins",
            "check the magnet's field and size in the setup, or simulate with --analog",
        )
    discs, tallies = [discs] if isinstance(discs, dict) else discs, response.tables.photons
    if not (discs and tallies and signal.any()) or any("reflux" in disc for disc in discs):
        return
    nodes = sorted(tallies)
    escaping = np.interp(energies, nodes, [tallies[n].escaped / tallies[n].count for n in nodes])
    if (share := min(float(escaping @ signal / signal.sum()), 1)) > _MOST_ESCAPING:
        yield Notice(
            "reflux-not-given",
            f"the target is thin: {100 * share:.0f} % of the {response.particle}s that give the "
            f"signal {whose} leave it in the simulation, but a real foil charges up and turns "
            "most of them back",
            'give the target reflux = "100 %" and simulate into a new file, or reflux = "0 %" if '
            "they really leave",
        )
