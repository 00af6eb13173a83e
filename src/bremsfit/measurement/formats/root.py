"""ROOT's trees and histograms, through uproot."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, choose
from bremsfit.measurement.columns.table import ArrayTable
from bremsfit.measurement.data import MOST_CHANNELS, MOST_SHOTS, Histogram, Measurement, Unit
from bremsfit.measurement.formats import compass
from bremsfit.measurement.formats.arrays import guarded, interpret
from bremsfit.measurement.pulses.traces import Traces


def read_root(path: Path, source: str, choices: Choices) -> Measurement | Traces:
    """Read the one tree, or the tree or histogram that is chosen."""
    try:
        import uproot
    except ImportError:
        raise InputError(
            f"{source}: ROOT files need the extra bremsfit[root]; install it"
        ) from None

    with guarded(path, source), path.open("rb") as stream, uproot.open(stream) as file:
        kinds = {
            name: kind
            for name, kind in file.classnames(cycle=False).items()
            if re.match("TH1|TTree|TNtuple|ROOT::RNTuple", kind)
        }
        trees = [name for name, kind in kinds.items() if not kind.startswith("TH1")]
        if len(trees) == 1 and choices.kind != "histogram" and str(choices.channel) not in kinds:
            name = trees[0]
        else:
            wanted = choices.channel if choices.channel is not None or trees else choices.column
            name = choose(list(kinds), wanted, source, "histograms or trees")
            choices = replace(choices, channel=None)
        if name not in trees:
            return _histogram(file[name], name, source)
        tree = file[name]
        if not 0 < tree.num_entries <= MOST_SHOTS:
            raise InputError(f"{source}: the tree {name!r} must have 1 to {MOST_SHOTS} entries")
        scalar = r"(std::)?(u?int\d+_t|float|double)"
        loaders: dict[str, Callable[[], Any]] = {
            key: lambda key=key: np.asarray(tree.arrays([key], library="np")[key])  # type: ignore[misc]
            for key, kind in tree.typenames().items()
            if re.fullmatch(scalar, kind)
        }
        if {"Board", "Channel", "Energy", "Flags"} <= loaders.keys():
            events = {
                key.lower().replace("calib", "calib_"): load() for key, load in loaders.items()
            }
            return compass.shots_of(events, source, choices)
        return interpret(
            ArrayTable(f"{source}, tree {name!r}", loaders),
            replace(choices, kind=choices.kind or "shots", channel=None),
        )


def _histogram(histogram: Any, name: str, source: str) -> Histogram:
    if len(histogram.axis()) > MOST_CHANNELS:
        raise InputError(f"{source}: {name!r} has over {MOST_CHANNELS} bins; merge some")
    values, edges = histogram.values(flow=True).astype(float), histogram.axis().edges()
    notes = [f"ROOT histogram {name!r}"]
    unit: Unit = "unknown"
    if energy := re.search(r"\b([km])ev\b", histogram.axis().member("fTitle").lower()):
        edges, unit = edges * (1e3 if energy[1] == "m" else 1), "keV"
    elif (edges == np.round(edges)).all():  # A bin from k to k + 1 is channel k.
        edges, unit = edges - 0.5, "channel"
    if values[0] or values[-1]:
        notes.append(
            f"skipped: {values[0]:.0f} counts of underflow and {values[-1]:.0f} of overflow"
        )
    return Histogram(values[1:-1], edges, unit, source=source, notes=tuple(notes))
