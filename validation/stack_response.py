"""A stack's simulated response, against plain Geant4 and against other programs.

    python validation/stack_response.py [PART ...]

Each run but those of `shot` stops at a number of histories, so a busy machine changes no figure.
All of them take about half an hour. `--effort 4` halves the errors of our side.
"""

import argparse
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomlkit

import bremsfit
from bremsfit.response.stack_tally import READOUT
from bremsfit.simulation.grids import stack_grid
from bremsfit.simulation.job import Batch, Job
from bremsfit.simulation.models import ask_geant4
from bremsfit.simulation.workers import ask, release

from report import REFERENCE, ROOT, SETUPS, measured_file, ratios, row, run

CEDRIC = (SETUPS / "cedric.toml").read_text()
# Close to the source and small, so that plain Geant4 can count them. None was used in tuning.
CRYSTALS = """
    [source]
    particle = "{particle}"
    half_angle = "25 deg"
    spread = "3 deg"
    tilt = "15 deg"
    [[layer]]
    material = "Pb"
    distance = "40 mm"
    thickness = "5 mm"
    diameter = "60 mm"
    aperture = "22 mm"
    [stack]
    angle = "20 deg"
    distance = "50 mm"
    width = "10 mm"
    height = "16 mm"
    shield = {{ material = "Cu", thickness = "4 mm" }}
    sheets = [
      {{ scintillator = "plastic", thickness = "2 mm" }},
      {{ material = "Sn", thickness = "0.5 mm" }}, {{ plate = "BAS-SR" }},
      {{ scintillator = "LYSO", thickness = "2 mm" }},
      {{ material = "Pb", thickness = "3 mm" }}, {{ scintillator = "CsI", thickness = "4 mm" }},
    ]
"""
BEHIND_A_TARGET = """
    [source]
    half_angle = "30 deg"
    [target]
    material = "Ta"
    diameter = "6 mm"
    thickness = "1 mm"
    [stack]
    angle = "25 deg"
    distance = "18 mm"
    diameter = "20 mm"
    sheets = [
      { plate = "BAS-MS" },
      { material = "PTFE", thickness = "5 mm" }, { scintillator = "CsI", thickness = "2 mm" },
      { material = "Pb", thickness = "1 mm" }, { scintillator = "BGO", thickness = "10 mm" },
    ]
"""
# Far enough from its foil that photons are re-aimed. Electrons reach its first channels.
BEHIND_A_FOIL = """
    [source]
    half_angle = "25 deg"
    [target]
    material = "Au"
    diameter = "6 mm"
    thickness = "50 um"
    [stack]
    angle = "15 deg"
    distance = "60 mm"
    diameter = "24 mm"
    shield = { material = "Pb", thickness = "4 mm" }
    sheets = [
      { material = "Al", thickness = "2 mm" }, { plate = "BAS-MS" },
      { material = "PTFE", thickness = "8 mm" }, { scintillator = "CsI", thickness = "2 mm" },
      { material = "Pb", thickness = "2 mm" }, { scintillator = "BGO", thickness = "10 mm" },
    ]
"""
SWEPT = """
    [magnet]
    distance = "15 mm"
    length = "30 mm"
    gap = "30 mm"
    field = "0.8 T"
"""
# Photons that the wall and the air scatter give most of its signal.
BEHIND_A_WALL = """
    [chamber]
    material = "PMMA"
    inner_radius = "20 mm"
    thickness = "15 mm"
    [[layer]]
    material = "W"
    distance = "4 mm"
    thickness = "12 mm"
    diameter = "8 mm"
"""


def as_model(setup, folder):
    """Return the same stack as a GDML model."""
    (folder / "stack.gdml").write_text(ask_geant4(setup, "to_gdml"))
    channels = [
        {"volume": f"channel_{each.number}"}
        | ({"plate": each.label} if each.kind == "plate" else {})
        for each in setup.channels
    ]
    table = {"source": tomllib.loads(setup.text)["source"]}
    table["gdml"] = {"file": "stack.gdml", "channels": channels}
    return bremsfit.Setup.from_toml(tomlkit.dumps(table), folder=folder)


def cedric(particle):
    return bremsfit.Setup.from_toml(CEDRIC.replace('"photon"', f'"{particle}"'))


def simulated(setup, energies, histories, options, **more):
    histories = round(histories * options.effort)
    more |= {"seed": options.seed, "workers": options.workers}
    return bremsfit.simulate(setup, energies=energies, histories=histories, **more)


def compared(label, ours, theirs, slack=0.0):
    """Print the channels' ratios where both are known to 10 %, and their mean; return their pulls.

    Each side is its values, and their covariance or their errors. A pull counts only the part of a
    difference that is beyond the slack.
    """
    relative = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        for values, errors in (ours, theirs):
            relative += (errors if errors.ndim == 2 else np.diag(errors**2)) / np.outer(
                values, values
            )
        ratio, error = ours[0] / theirs[0], np.sqrt(np.diag(relative))
    known = error < 0.1
    weights = error[known] ** -2 / np.sum(error[known] ** -2)
    mean = weights @ ratio[known], np.sqrt(weights @ relative[np.ix_(known, known)] @ weights)
    cells = np.where(known, ratios(ratio, ratio * error), "")
    row(label, *cells, *ratios([mean[0]], [mean[1]]))
    logs = np.log(ratio[known])
    return (logs - logs.clip(-slack, slack)) / error[known]


def agree(pulls):
    pulls = np.concatenate(pulls)
    spread = np.sqrt(np.mean(pulls**2))
    print(f"{len(pulls)} ratios, r.m.s. pull {spread:.2f}, worst {abs(pulls).max():.1f}")
    return abs(pulls).max() < 4 and spread < 1.4


def plain_reference(particle, energy):
    """Return the deposits of plain_stack.py and their errors, plain and then weighted by depth."""
    table = np.genfromtxt(REFERENCE / "cedric_plain.csv", delimiter=",", names=True, dtype=None)
    rows = table[(table["particle"] == particle) & (table["particle_keV"] == energy)]
    return [rows[name] for name in ("deposit_keV", "error", "readout_keV", "readout_error")]


def independent(options):
    """CEDRIC as the readout sees it, over plain_stack.py."""
    pulls = []
    for particle, energy, histories in (
        *(("photon", 60, 10_000), ("photon", 300, 25_000), ("photon", 1000, 50_000)),
        *(("photon", 5000, 40_000), ("electron", 10_000, 30_000)),
    ):
        table = simulated(cedric(particle), [energy], histories, options)
        ours, theirs = (table.readout[0], table.covariance[0]), plain_reference(particle, energy)
        pulls.append(compared(f"{particle}s of {energy} keV", ours, theirs[2:]))
    return agree(pulls)


def analog(options):
    """Other stacks over --analog.

    At 100 keV a few electrons from the metal nearby give an eighth of the bare plastic's signal.
    That case is long, so that it holds enough of them.
    """
    pulls = []
    for label, text, energy, histories, plain in (
        ("crystals, photons", CRYSTALS.format(particle="photon"), 100, 200_000, 1_500_000),
        ("crystals, photons", CRYSTALS.format(particle="photon"), 2000, 30_000, 1_500_000),
        ("crystals, electrons", CRYSTALS.format(particle="electron"), 3000, 30_000, 500_000),
        ("behind a target, electrons", BEHIND_A_TARGET, 3000, 60_000, 600_000),
    ):
        setup = bremsfit.Setup.from_toml(text)
        tables = (
            simulated(setup, [energy], histories, options),
            simulated(setup, [energy], plain, options, analog=True),
        )
        sides = [(table.readout[0], table.covariance[0]) for table in tables]
        pulls.append(compared(f"{label} of {energy} keV", *sides))
    return agree(pulls)


def foil(options):
    """A stack behind a foil over --analog: as it is, with a magnet, as GDML; and its noise.

    The check is 3 sigma + 5 %. The boost shortens Geant4's steps in the foil, and the angles of the
    electrons that leave it depend on those steps.
    """
    pulls, setup = [], bremsfit.Setup.from_toml(BEHIND_A_FOIL)
    swept = bremsfit.Setup.from_toml(BEHIND_A_FOIL.replace("50 um", "1 mm") + SWEPT)
    with tempfile.TemporaryDirectory() as folder:
        model = as_model(setup, Path(folder))
        plain, plain_swept = (
            simulated(s, [3000], 1_200_000, options, analog=True) for s in (setup, swept)
        )
        for label, own, other in (
            ("foil", setup, plain),
            ("magnet", swept, plain_swept),
            ("GDML", model, plain),
        ):
            table = simulated(own, [3000], 20_000, options)
            sides = ((t.readout[0], t.covariance[0]) for t in (table, other))
            pulls += list(compared(label, *sides, slack=0.05))
            noise = np.sqrt(np.diag(table.moments[0]) / np.diag(other.moments[0]))
            row("the scintillators' noise", *(f"{each:.2f}" for each in noise[1:]))
    return np.abs(pulls).max() < 3


def scatter(options):
    """A stack that sees its target only by way of the chamber's wall, over --analog."""
    text = BEHIND_A_FOIL.replace("50 um", "1 mm").replace('"60 mm"', '"45 mm"')
    setup = bremsfit.Setup.from_toml(text.replace('"24 mm"', '"36 mm"') + BEHIND_A_WALL)
    tables = (
        simulated(setup, [2000], 30_000, options),
        simulated(setup, [2000], 6_000_000, options, analog=True),
    )
    return agree([compared("scatter", *((t.readout[0], t.covariance[0]) for t in tables))])


def cannon(options):
    """Fifteen plates behind a target, over another program's table, which is a lower bound."""
    table = simulated(SETUPS / "cannon.toml", [3000], 30_000, options)
    theirs = np.loadtxt(REFERENCE / "cannon_response.csv", delimiter=",", skiprows=1)[:, 2:].T
    scale = np.outer(*[table.error[0] / table.readout_error[0]] * 2)
    compared("weighted by depth", (table.readout[0], table.covariance[0]), theirs)
    pulls = compared("plain", (table.deposit[0], table.covariance[0] * scale), theirs)
    return pulls.min() > -4


def shot(options):
    """The other program's shot of that stack, through two minutes in air and in vacuum.

    That program lacks the photons which leave the target at wide angles and scatter in the air.
    """
    text, signals = (
        (SETUPS / "cannon.toml").read_text(),
        bremsfit.read(REFERENCE / "cannon_shot.csv"),
    )
    truth = {"T1": 150, "T2": 1200, "N1": 5e14, "N2": 1e12}
    vacuum = '[chamber]\nmaterial = "vacuum"\ninner_radius = "2 m"\nthickness = "1 mm"\n'
    for label, more in (("in air", ""), ("in vacuum", vacuum)):
        table = bremsfit.simulate(bremsfit.Setup.from_toml(text + more), seed=options.seed)
        values, errors = table.compose(lambda e: np.exp(-e / 1200))
        row(label, "error at 1200 keV, %", *(100 * errors / values).round(1))
        keV = table.compose(
            lambda e: 5e14 / 150 * np.exp(-e / 150) + 1e12 / 1200 * np.exp(-e / 1200)
        )[0]
        ours = keV * table.channels[0].sensitivity / 1000 / table.channels[0].area
        row(label, "ours over the shot", *(ours / signals.values[0]).round(2))
        for channels in ("5-15", "1-15"):
            found = bremsfit.fit(signals, table, signal_error=0.05, channels=channels)
            row(
                label,
                channels,
                *(found[name] for name in truth),
                f"{found.p_value:.2g}",
                found.valid,
            )
    return all((found[k].low95 or 0) < v < (found[k].high95 or np.inf) for k, v in truth.items())


def seeds(options):
    """The scatter between seeds over the stated errors, and the channels' correlations.

    A stated error allows for one more heavy history, which is much in so short a run. So the
    scatter must equal the histories' own, and must not exceed what is stated.
    """
    good, count, histories = True, round(100 * options.effort), 600
    for particle, energy in (("photon", 1000.0), ("electron", 6000.0)):
        job = Job.of(cedric(particle))
        plan = ask(job, "plan", energy, False).value[0]
        batches = (Batch(energy, 0, histories, seed, plan) for seed in range(count))
        runs = [ask(job, "tally", batch).value for batch in batches]
        release(job.key)
        seen = np.cov([tally.mean[READOUT] for tally in runs], rowvar=False)
        stated = np.mean([tally.covariance[READOUT] for tally in runs], axis=0)
        allowance = np.mean([(tally.heaviest[READOUT] / histories) ** 2 for tally in runs], axis=0)
        own = stated - np.diag(allowance)
        over_own, over_stated = (np.sqrt(np.diag(seen) / np.diag(each)) for each in (own, stated))
        pairs = np.triu_indices(len(seen), 1)
        found, expected = (
            (c / np.sqrt(np.outer(np.diag(c), np.diag(c))))[pairs] for c in (seen, own)
        )
        label = f"{particle}s of {energy:g} keV"
        means = f"correlation {found.mean():.2f}, expected {expected.mean():.2f}"
        row(label, "over the histories' own", *(f"{each:.2f}" for each in over_own), means)
        row(label, "over the stated error", *(f"{each:.2f}" for each in over_stated), "")
        good &= abs(over_own - 1).max() < 4 / np.sqrt(2 * count)
        good &= np.sqrt(np.mean((found - expected) ** 2) * count) < 1.6
    print(
        f"{count} seeds of {histories} histories, so a ratio is good to {(2 * count) ** -0.5:.2f}"
    )
    return good


def like_the_authors(*, placed):
    """CEDRIC with the phosphor of Huber's program; and if `placed`, as its first version has it.

    That one stands in vacuum. Its lid covers the tube, the sheets lie 12.7 mm deep in it, and
    aluminium is behind the last plate.
    """
    setup, sheets = tomllib.loads(CEDRIC), []

    def sheet(material, density, mm, key="material"):
        return {key: material, "density": f"{density} g/cm3", "thickness": f"{mm} mm"}

    plate = [
        sheet("PET", 1.66, 0.009),
        sheet("Ba3.37F3.37Br3.38C10.57H15.87O2.63N1.29", 3.31, 0.115, "scintillator"),
        sheet("PET", 1.66, 0.19),
        sheet("ZnMn2Fe5NO40H15C10", 2.77, 0.16),
    ]
    for each in setup["stack"]["sheets"]:
        sheets += plate if "plate" in each else [each]
    if placed:
        lid, vacuum = sheets.pop(0), {"material": "vacuum"}
        # The gap at the end keeps the shield's back plate, which he does not have, far away.
        sheets = [vacuum | {"thickness": "12.7 mm"}, *sheets, lid, vacuum | {"thickness": "150 mm"}]
        setup["layer"] = lid | {"distance": "300 mm", "diameter": "50 mm"}
        setup["chamber"] = vacuum | {"inner_radius": "600 mm", "thickness": "1 mm"}
        setup["stack"]["distance"] = "302.5 mm"
    setup["stack"]["sheets"] = sheets
    return bremsfit.Setup.from_toml(tomlkit.dumps(setup))


def author(options):
    """Ours over the table of Arnaud Huber (LP2I Bordeaux), for flat spectra in bands of keV."""
    path = measured_file(options.measured, "cedric/authors_photon_response.csv")
    his = 1000 * np.loadtxt(path, delimiter=",", skiprows=1)
    # His cone is of 0.09 rad, and he multiplies by the share of it that meets the tube.
    his[:, 2:] *= 1.063 / 0.853
    nodes = [node for node in stack_grid(cedric("photon")) if node <= 10_000]
    setups = {
        "cedric.toml": cedric("photon"),
        "with his phosphor": like_the_authors(placed=False),
        "and placed like his": like_the_authors(placed=True),
    }
    weight = None
    for label, setup in setups.items():
        table, found = simulated(setup, nodes, 2500, options), []
        # His phosphor stands in as a scintillator, which has no depth weight; it takes our plates'.
        if weight is None:
            weight = table.readout.sum(axis=0) / table.deposit.sum(axis=0)
        factor = weight if table.channels[0].kind == "scintillator" else 1
        for low, high in ((0, 100), (100, 400), (400, 1600), (1600, 10_000)):
            theirs = his[(his[:, 0] >= low) & (his[:, 1] <= high), 2:].sum(axis=0) * 100
            values, errors = table.compose(lambda e, a=low, b=high: (e > a) * (e < b) * 1.0)
            shown = theirs > 0.01 * theirs.max()
            ratio, error = (factor * each / np.where(shown, theirs, 1) for each in (values, errors))
            cells = (
                f"{r:.2f} ± {e:.2f}" * bool(s) for r, e, s in zip(ratio, error, shown, strict=True)
            )
            row(label, f"{low} to {high}", *cells)
            found += list((abs(ratio - 1) - 2 * error)[shown])
    return max(found) < 0.1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--measured", default=ROOT.parent / "shared/measured")
    run(parser, independent, analog, foil, scatter, cannon, shot, seeds, author)
