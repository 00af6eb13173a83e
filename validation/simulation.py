"""Check the simulation against another Geant4 program, plain Geant4, and itself.

    python validation/simulation.py [PART ...] [--case NAME] [--keep FOLDER]

It prints the tables of docs/validation.md, and exits with 1 if a check fails. The long parts keep
their responses in --keep and carry on from them; empty that folder after a change to the code.
"""

import argparse
import dataclasses
import json
import re
from pathlib import Path

import numpy as np

import bremsfit
from bremsfit.notices import codes
from bremsfit.response.composition import overlap
from bremsfit.response.photons import photon_edges

import engines
from cases import CASES, as_gdml, station
from report import REFERENCE, SETUPS, ratios, row, run

STATIONS = ("near", "far", "oblique", "front", "pinhole")
# These references hold only the photons that left the target near the line of sight.
LOWER_BOUNDS = ("oblique", "pinhole")
# The radiation yield of copper by keV: the mean over the energy of the radiative share of the
# stopping power of NIST's ESTAR (Berger, Coursey, Zucker and Chang).
ESTAR_COPPER = {1000: 0.0194, 10_000: 0.153}
# The known limit for electrons that a magnet bends into the crystal; see docs/validation.md.
SLACK = {"weak magnet": 0.12}
PLAIN = REFERENCE / "plain_geant4.json"


def compare(name, values, errors, others, other_errors, slack):
    """Print the ratio of the totals and the worst band; return whether every band agrees."""
    sigma = np.hypot(errors, other_errors)
    total = np.sum(others)
    pull = (values - others) / np.maximum(sigma, 1e-300)
    worst = np.argmax(abs(pull))
    passed = (abs(values - others) <= 3 * sigma + slack * others).all()
    cells = ratios([np.sum(values) / total], [np.linalg.norm(sigma) / total])
    ratio = f"{values[worst] / others[worst]:.2f}" if others[worst] else "no analog counts"
    cells += [f"{ratio} ({pull[worst]:+.1f} sigma)"]
    row(name, *cells, "pass" if passed else "FAIL")
    return passed


def reference_bands(response, path, node):
    """Return our bands and errors at a node, and those of a reference table."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    table = table[table[:, 0] == node]
    index = response.electron_energies.tolist().index(node)
    values, errors = response.bands([*table[:, 1], table[-1, 2]])
    return values[index], errors[index], table[:, 3], table[:, 4]


def stations(options):
    for name in STATIONS:
        if options.case in name:
            yield name, SETUPS / f"{name}.toml"


def kept(options, *names):
    options.keep.mkdir(exist_ok=True)
    return options.keep / (re.sub(r"\W+", "-", " ".join(map(str, names))) + ".h5")


def references(options):
    """One minute for the nodes of each reference table."""
    passed = True
    for name, setup in stations(options):
        table = REFERENCE / f"{name}_response.csv"
        nodes = np.unique(np.loadtxt(table, delimiter=",", skiprows=1)[:, 0])
        response = bremsfit.simulate(setup, energies=nodes, seconds=60, workers=2, seed=1)
        for node in nodes:
            found = reference_bands(response, table, node)
            label = f"{name}, {node:g} keV | {100 * (found[1] / found[0]).max():.1f} %"
            passed &= compare(label, *found, 0.1 if name in LOWER_BOUNDS else 0.05)
    return passed


def reference_photons(tally, name, node):
    """Return our photons per sr at a node in the bands of a reference, and its own, with errors."""
    table = np.loadtxt(REFERENCE / f"{name}_photons.csv", delimiter=",", skiprows=1)
    table = table[table[:, 0] == node]
    shares = overlap(photon_edges(node, "electron"), np.r_[table[:, 1], table[-1, 2]])
    errors = np.linalg.norm(tally.deviations @ shares, axis=0)
    return tally.per_sr @ shares, errors, table[:, 3], table[:, 4]


def photons(options):
    """The photons that leave a thick target and a refluxing foil, against another program."""
    passed = True
    for name, nodes, slack in (("cannon", [3000.0], 0.05), ("foil", [1000.0, 3000.0], 0.1)):
        response = bremsfit.simulate(SETUPS / f"{name}.toml", energies=nodes, seconds=120, seed=1)
        for node in nodes:
            passed &= compare(
                f"{name}, {node:g} keV",
                *reference_photons(response.tables.photons[node], name, node),
                slack,
            )
    return passed


def radiated(options, count=40_000):
    """The energy that an electron radiates in a copper foil that it cannot leave."""
    setup = bremsfit.Setup.read(SETUPS / "foil.toml")
    found = engines.in_processes(engines.radiated, [(setup, keV, count) for keV in ESTAR_COPPER])
    values, errors = np.transpose(found) / list(ESTAR_COPPER.values())
    row("keV", *ESTAR_COPPER)
    row("over ESTAR's radiation yield", *ratios(values, errors))
    # Photons under the cut are not made, and ESTAR leaves out the straggling.
    return (abs(values - 1) < 0.06 + 3 * errors).all()


def octaves(energy):
    edges = (50, 100, 200, 400, 800, 1600, 3200)
    return [20, *(edge for edge in edges if edge < 0.7 * energy), 1e5]


def bands(setup, energy, path=None, **options):
    response = bremsfit.simulate(setup, path, energies=[energy], **options)
    return [table[0] for table in response.bands(octaves(energy))]


def plain(options):
    """Run plain Geant4 on the cases that the tests use, and store its bands for them."""
    stored = json.loads(PLAIN.read_text())
    for name, entry in stored.items():
        if options.case in name:
            found = bands(*CASES[name], histories=entry["histories"], seed=1, analog=True)
            entry["values"], entry["errors"] = ([float(f"{x:.5g}") for x in row] for row in found)
            PLAIN.write_text(json.dumps(stored, indent=1) + "\n")
    return True


def stored_plain(name):
    """Return the bands of a case that `plain` has stored, and their errors."""
    entry = json.loads(PLAIN.read_text())[name]
    return np.array(entry["values"]), np.array(entry["errors"])


def reduction(options):
    """Variance reduction against plain Geant4, on the setups that are chosen to break it."""
    return _against_analog(options, CASES, 0.012, 0.025)


def pairs(options):
    """The last nodes that are split, where most particles that arrive together are scored apart."""
    cases = {
        "near, 11 MeV": (SETUPS / "near.toml", 11_000),
        "front, 11 MeV": (SETUPS / "front.toml", 11_000),
        "detector at 90 deg, 16 MeV": (station(angle=90), 15_900),
    }
    return _against_analog(options, cases, 0.01, 0.01)


def _against_analog(options, cases, own_error, analog_error):
    passed = True
    for name, (setup, energy) in cases.items():
        if options.case in name:
            fast = bands(setup, energy, kept(options, name), precision=own_error)
            path = kept(options, name, "analog")
            analog = bands(setup, energy, path, precision=analog_error, analog=True)
            # Where electrons count, the total is soon precise, but the soft bands are not.
            if bremsfit.Response.read(path).tallies[0].cpu_seconds < 10:
                analog = bands(setup, energy, path, seconds=15, analog=True)
            passed &= compare(name, *fast, *analog, SLACK.get(name, 0.03))
            plans = bremsfit.Response.read(kept(options, name)).info["tricks"].values()
            if not all("pool_deg" in plan for plan in plans):
                print(f"{name}: the pilot run chose plain Geant4, so this tests nothing")
                passed = False
    return passed


def gdml(options):
    """The same stations as parts and as GDML: their bands, and their time for one precision."""
    passed = True
    for name, path in stations(options):
        parts = bremsfit.Setup.read(path)
        tables = [
            bremsfit.simulate(setup, energies=[3000], seconds=20, seed=seed)
            for seed, setup in enumerate((as_gdml(parts), parts), 2 * STATIONS.index(name) + 2)
        ]
        model, own = ([row[0] for row in table.bands(octaves(3000))] for table in tables)
        errors = [np.divide(*table.bands([100, 1e5])[::-1]).item() for table in tables]
        slower = (errors[0] / errors[1]) ** 2
        passed &= compare(f"{name} | {slower:.2f}", *model, *own, 0.03) and slower < 3
    return passed


def honesty(options):
    """The scatter between 20 seeds over the stated error, for runs of the default grid."""
    passed = True
    for name, setup in stations(options):
        tables = []
        for seed in range(20):
            if not (path := kept(options, name, options.seconds, seed)).exists():
                table = bremsfit.simulate(setup, seconds=options.seconds, workers=2, seed=seed)
                table.write(path)
            tables.append(bremsfit.Response.read(path))
        cells = []
        for values, errors in (_node_bands(tables), _composed_bands(tables)):
            values, errors = values[:, values.any(axis=0)], errors[:, values.any(axis=0)]
            scatter = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
            # An error of over half the value is mostly an upper limit, and may be too large.
            sampled = np.median(errors, axis=0) < 0.5 * values.mean(axis=0)
            low, middle, high = np.percentile(scatter[sampled], [5, 50, 95])
            too_low = np.mean(values + 3 * errors < values.mean(axis=0))
            cells += [
                f"{sampled.sum()} of {len(sampled)}",
                f"{middle:.2f} ({low:.2f} to {high:.2f})",
                f"{100 * too_low:.1f} %",
            ]
            # A very short run has mostly upper limits, so its errors may be twice too large.
            least = 0.7 if options.seconds >= 30 else 0.5
            passed &= least < middle < 1.4 and max(high, np.percentile(scatter, 95)) < 1.4
        fitted = _fitted_scatter(tables)
        row(name, f"{options.seconds:g} s", *cells, ", ".join(f"{each:.2f}" for each in fitted))
        passed &= max(fitted) < 1.4
        worst = np.sort(np.max(100 * errors[:, -25:] / values[:, -25:].clip(1e-300), axis=1))
        print("  the worst 200 keV bin of each run, T = 1500 keV, %:", *worst.round(1))
        shares = np.sort([_response_over_counting(table) for table in tables])
        print("  T2's row `response` over `counting` at 20,000 shots:", *shares.round(2))
    return passed


def _response_over_counting(table):
    """Return the median of three runs that are drawn from a table and fitted through it."""
    runs = (bremsfit.draw_shots(table, 150, 1500, mu=0.3, seed=seed)[0] for seed in range(3))
    budgets = [bremsfit.fit(shots, table, jitter=0)["T2"].budget for shots in runs]
    return np.median([each["response"] / each["counting"] if each else np.inf for each in budgets])


def _fitted_scatter(tables):
    """Fit one run through each table; return each parameter's scatter over its row `response`.

    The run is drawn from the mean of the tables. One table's own noise would make it a misfit.
    """
    mean = np.mean([table.probability for table in tables], axis=0)
    truth = dataclasses.replace(tables[0], probability=mean)
    shots, _ = bremsfit.draw_shots(truth, 150, 1500, mu=0.3, shots=100_000, seed=1)
    results = [bremsfit.fit(shots, table, jitter=0) for table in tables]
    warned = sum("noisy-response" in codes(result.notices) for result in results)
    print(f"  {warned} of {len(tables)} fits warn of a noisy response")
    scatters = []
    for name in ("T1", "T2", "N1", "N2"):
        found = [result[name] for result in results if result[name].budget]
        logs = np.log([each.value for each in found])
        lines = np.array([each.budget["response"] / each.value for each in found])
        pulls = (logs - np.average(logs, weights=lines**-2)) / lines
        scatters.append(np.sqrt(pulls @ pulls / (len(pulls) - 1)))
    return scatters


def _node_bands(tables):
    """Return octaves of deposit and their errors at the nodes that all tables have, by table."""
    nodes = set.intersection(*(set(table.electron_energies) for table in tables))
    found = [
        np.array(table.bands(octaves(1e5)[1:]))[:, np.isin(table.electron_energies, [*nodes])]
        for table in tables
    ]
    return np.array(found).reshape(len(tables), 2, -1).swapaxes(0, 1)


def _composed_bands(tables):
    edges = {150: np.arange(100, 801, 100), 1500: np.arange(0, 5001, 200)}
    found = [
        np.hstack([table.compose(lambda e, t=t: np.exp(-e / t), edges=edges[t]) for t in edges])
        for table in tables
    ]
    return np.array(found).swapaxes(0, 1)


def smoothing(options):
    """What is left of re-aiming's bias, in the number of photons and in their E^2."""
    setups = {name: bremsfit.Setup.read(path) for name, path in stations(options)}
    setups["pencil beam"] = CASES["pencil beam, narrow hole at 0 deg"][0]
    calls = [(name, energy) for name in setups if name != "near" for energy in (2000.0, 8000.0)]
    found = engines.in_processes(engines.smoothing, [(setups[n], e, 120_000) for n, e in calls])
    for (name, energy), (acceptance, taken_out, left) in zip(calls, found, strict=True):
        cells = (f"{100 * bias:+.1f} ± {100 * error:.1f} %" for bias, error in left)
        row(
            f"{name}, {energy:g} keV",
            f"{np.degrees(acceptance):.0f}°",
            f"{100 * taken_out:+.1f} %",
            *cells,
        )
    return all(abs(bias) < 0.012 + 2 * error for *_, left in found for bias, error in left)


def boost(options):
    """Bremsstrahlung that is made more frequent, over that which is not."""
    setup, passed = station(), True
    for energy, factor, count in ((150.0, 80, 1_500_000), (1000.0, 7, 400_000)):
        calls = [(setup, energy, factor, 60_000), (setup, energy, 1, count)]
        (more, error), (usual, usual_error) = engines.in_processes(engines.emission, calls)
        errors = np.hypot(error, usual_error) / usual
        row(f"{energy:g} keV", factor, *ratios(more / usual, errors))
        passed &= (abs(more / usual - 1) < 3 * errors).all()
    return passed


def flight(options):
    """Photons that pass lead with no interaction: their forced weight over Geant4's count."""
    calls = [(170.0, 1.5), (400.0, 10), (1000.0, 30), (3000.0, 50), (8000.0, 50), (30_000.0, 30)]
    found = engines.in_processes(engines.free_flight, [(*call, 500_000) for call in calls])
    forced, counted, errors = np.transpose(found)
    row("keV", *(f"{energy:g}" for energy, _ in calls))
    row("forced over counted", *ratios(forced / counted, errors / counted))
    return (abs(forced - counted) < 3 * errors + 0.005 * counted).all()


def composition(options):
    setup, edges = station(angle=15), [50, 200, 400, 800, 1600, 3200, 10_000]
    response = bremsfit.simulate(setup, seconds=40)
    composed = response.compose(lambda energy: np.exp(-energy / 1500) / 1500, edges=edges)
    calls = [(setup, 1500, edges, 1_000_000, seed) for seed in (1, 2)]
    values, errors = np.mean(engines.in_processes(engines.direct_spectrum, calls), axis=0)
    return compare("composed over direct, T = 1500 keV", *composed, values, errors / 2**0.5, 0.03)


def setup_errors(options):
    """The budget's row `setup`, beside fits through separate tables one sigma to each side."""
    text, passed = (SETUPS / "near.toml").read_text(), True

    def table(source, seconds):
        setup = bremsfit.Setup.from_toml(text.replace('half_angle = "30 deg"', source))
        if not (path := kept(options, "near", source)).exists():
            bremsfit.simulate(setup, seconds=seconds).write(path)
        return bremsfit.Response.read(path)

    # The second beam points at the detector, so a tilt to either side lowers the counts.
    beams = {
        "half angle": ('half_angle = "{}"', 60, 30),
        "tilt": ('half_angle = "30 deg"\ntilt = "{}"', 45, 20),
    }
    # The fewer parameters are free, the less the tables' noise hides, and the sharper the check.
    spectra = {
        "1500 keV, fixed": ((1500,), {"T1": 1500}),
        "1500 keV": ((1500,), {}),
        "150 and 1500 keV": ((150, 1500), {}),
    }
    for beam, (source, value, error) in beams.items():
        stated = table(source.format(f"{value} deg +- {error} deg"), 240)
        sides = [table(source.format(f"{value + step} deg"), 120) for step in (-error, error)]
        for spectrum, (temperatures, fixed) in spectra.items():
            for name, found, own, apart, noise in _setup_rows(stated, sides, temperatures, fixed):
                cells = 100 * np.array([[found, own], [apart, noise]])
                row(beam, spectrum, name, *(f"{a:.1f} ± {b:.1f} %" for a, b in cells))
                most = 1.5 * apart + 3 * np.hypot(own, noise)
                passed &= 2 / 3 * apart - 2 * noise < found < most
    return passed


def _setup_rows(stated, sides, temperatures, fixed):
    """Yield each parameter's row and its noise; and the sides' rms shift and its noise."""
    shots, _ = bremsfit.draw_shots(stated, *temperatures, mu=0.3, shots=1_000_000, seed=1)
    # Two equal sides leave nothing in the row but their noise.
    (variation,) = stated.variations
    equal = dataclasses.replace(variation, high=variation.low, linear=True)
    tables = stated, dataclasses.replace(stated, variations=(equal,)), *sides
    model = "+".join(["exponential"] * len(temperatures))
    results = [bremsfit.fit(shots, each, model=model, jitter=0, fixed=fixed) for each in tables]
    for name in (name for name, found in results[0].parameters.items() if found.budget):
        centre, quiet, *moved = (result[name] for result in results)
        shifts = np.log([side.value / centre.value for side in moved])
        errors = [each.budget["response"] / each.value for each in (centre, *moved)]
        noise = np.hypot(errors[0], np.hypot(*errors[1:]) / 2)
        rows = (each.budget["setup"] / each.value for each in (centre, quiet))
        yield name, *rows, np.sqrt(np.mean(shifts**2)), noise


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="", help="only the setups whose name holds this")
    parser.add_argument("--seconds", type=float, default=10.0, help="of each run, for honesty")
    parser.add_argument("--keep", type=Path, default="validation-runs", help="for long parts")
    parts = (
        references,
        photons,
        radiated,
        reduction,
        pairs,
        gdml,
        honesty,
        smoothing,
        boost,
        flight,
        composition,
    )
    run(parser, *parts, setup_errors, plain)
