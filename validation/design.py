"""Check `design` against full simulations.

    python validation/design.py [--case NAME] [--keep FOLDER]

It prints the table of docs/validation.md, and exits with 1 if a rate is over 20 % off. It takes
about half an hour on two cores, and keeps the full simulations for the next time.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import bremsfit

from report import ROOT, SETUPS, row, run

TEMPERATURES = 300, 1500
LEAKY = {'"3799 mm"': '"3899 mm"', '"200 mm"': '"100 mm"', '"10 mm"': '"2 mm"', " +- 10 deg": ""}
# Each station: its file, what is replaced in it, and what then gives another filter or hole.
STATIONS = {
    "pinhole": (SETUPS / "pinhole.toml", {}, {'"40 mm"': '"25 mm"'}),
    "converter": (
        SETUPS / "converter.toml",
        {},
        {'thickness = "50 mm"\n': 'thickness = "10 mm"\n'},
    ),
    "near": (SETUPS / "near.toml", {}, {'"Cu"': '"Pb"'}),
    "oblique": (SETUPS / "oblique.toml", {}, {}),
    "far": (SETUPS / "far.toml", {}, {}),
    "leaky": (SETUPS / "tutorial/draft.toml", LEAKY, {'"2 mm"\n\n[d': '"8 mm"\n\n[d'}),
    "beamline": (SETUPS / "beamline.toml", {}, {'aperture = "3 mm"': 'aperture = "1.5 mm"'}),
    "edge": (ROOT / "benchmarks/edge.toml", {}, {}),
}


def edited(text, changes):
    for old, new in changes.items():
        assert old in text, old
        text = text.replace(old, new)
    return text


def against_full(name, text, path, earlier=None):
    """Design a station for the electrons that give mu = 0.3 in its full simulation."""
    setup = bremsfit.Setup.from_toml(text)
    if not path.exists():
        bremsfit.simulate(setup, path, photons_from=earlier, seed=1)
    response = bremsfit.Response.read(path)
    scale = 0.3 / bremsfit.plan(response, *TEMPERATURES, N1=100, N2=1).mu
    numbers = {"N1": 100 * scale, "N2": scale}
    planned = bremsfit.plan(response, *TEMPERATURES, **numbers).to_dict()["at_mu"]
    started = time.monotonic()
    found = bremsfit.design(setup, *TEMPERATURES, **numbers)
    seconds, most = time.monotonic() - started, max(found.origins, key=found.origins.get)
    row(
        name,
        f"{most}, {100 * found.origins[most]:.0f} %",
        f"{found.mu / 0.3:.2f} ± {found.mu_error / 0.3:.2f}",
        f"{found.errors['T2'] / planned['counting_errors']['T2']:.2f}",
        f"{seconds:.0f} s",
    )
    return abs(found.mu / 0.3 - 1) < 0.2


def rates(options):
    """Each station from an empty cache, and then with another filter or hole."""
    passed = True
    options.keep.mkdir(exist_ok=True)
    for name, (file, changes, other) in STATIONS.items():
        if options.case in name:
            text, path = edited(file.read_text(), changes), options.keep / f"{name}.h5"
            passed &= against_full(name, text, path)
            if other:
                own = options.keep / f"{name}-other.h5"
                passed &= against_full(f"{name}, changed", edited(text, other), own, path)
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="", help="only the stations whose name holds this")
    parser.add_argument("--keep", type=Path, default=Path("validation-runs"))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BREMSFIT_CACHE"] = cache
        run(parser, rates)
