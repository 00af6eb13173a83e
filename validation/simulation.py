"""Check the simulation against measurements, another Geant4 program, and plain Geant4.

    python validation/simulation.py [PART ...] [--shared FOLDER] [--scale FACTOR]

It prints the tables of docs/validation.md, and exits with 1 if a check fails. All parts take
about 20 minutes on two cores.
"""

import argparse
import contextlib
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import bremsfit
from bremsfit.simulation.geant4.physics import Physics
from bremsfit.simulation.geant4.roles import Splitting
from bremsfit.simulation.models import ask_geant4
from bremsfit.simulation.run import make_job
from bremsfit.simulation.station import Plan, Station
from bremsfit.simulation.survey import smoothing_bias, survey, survey_energy

from cases import CASES, disc, layer, station
from report import row, run

# Photons above 145 keV per sr and 15.18 MeV electron (Faddegon et al., Med. Phys. 18, 727).
YIELDS = {
    ("Pb", 8.05, 15.83): {0: 2.91, 10: 1.195, 30: 0.445, 60: 0.1286, 90: 0.0516},
    ("Al", 36.05, 36.3): {0: 3.40, 10: 1.055, 30: 0.263, 60: 0.0660, 90: 0.0284},
}
# Full-energy-peak efficiencies of a 63 x 63 mm NaI at 25 cm; docs/validation.md gives the source.
PEAKS = {356.0: 2.159e-3, 661.7: 1.222e-3, 1173.2: 6.946e-4, 1332.5: 6.198e-4, 2614.5: 3.054e-4}
# The file, Bq, the years since then, the half-life, photons per decay, and windows in keV.
SOURCES = {
    "Cs-137": (
        *("nai63_cs137_25cm.xml", 106_000, 7.428, 30.05, {661.657: 0.851}),
        {"peak": (600, 725), "Compton plateau": (280, 480), "backscatter": (100, 280)},
    ),
    "Co-60": (
        *("nai63_co60_25cm.spe", 107_800, 7.628, 5.271, {1173.228: 0.9985, 1332.492: 0.9998}),
        {"peak": (1110, 1420), "Compton plateau": (400, 1000), "backscatter": (100, 400)},
    ),
}


def ratios(values, errors):
    return [f"{value:.3f} ± {error:.3f}" for value, error in zip(values, errors, strict=True)]


@contextlib.contextmanager
def running(setup, analog=False):
    with contextlib.closing(Station(make_job(setup, Physics(), analog=analog))) as opened:
        yield opened


def yield_ratios(target, count):
    """Return simulated over measured yields of a thick target, and their errors."""
    material, thickness, radius = target
    layers = [("Ti", 0.13), ("Si", 0.15), ("steel", 0.051), (material, thickness)]
    discs = "".join(disc(*pair) for pair in layers).replace('"20 mm"', f'"{2 * radius} mm"')
    rng, scores = np.random.default_rng(1), []
    with running(station("", target=discs)) as opened:
        out = opened.escapes(opened.job.beam.emit(np.full(count, 15180.0), rng), Splitting(4), rng)
    angles = np.degrees(np.arccos(out.direction[:, 2].clip(-1, 1)))
    for angle, measured in YIELDS[target].items():
        low, high = max(angle - 1 - angle / 60, 0), angle + (1 + angle / 60 if angle else 0.7)
        counted = (out.kind == 0) & (out.energy > 145) & (angles >= low) & (angles < high)
        solid_angle = -2 * np.pi * np.diff(np.cos(np.radians([low, high])))
        scores.append(
            np.bincount(out.history, out.weight * counted, count) / solid_angle / measured
        )
    return np.mean(scores, axis=1), np.std(scores, axis=1) / np.sqrt(count)


def crystal():
    """Return the NaI of the measurements, with a point source 25 cm from its cap."""
    covers = layer("Al", 250, 2.5, 80) + layer("MgO", 253.5, 6, 75, 'density = "0.8 g/cm3"')
    return bremsfit.Setup.from_toml(
        f'[source]\nparticle = "photon"\nhalf_angle = "180 deg"\n{covers}[detector]\n'
        'material = "NaI"\ndistance = "259.5 mm"\ndiameter = "63 mm"\nlength = "63 mm"'
    )


def peak_ratios(histories):
    """Return simulated over measured peak efficiencies, and their errors."""
    response = bremsfit.simulate(crystal(), energies=PEAKS, histories=histories, seed=1)
    peak = range(len(PEAKS)), np.searchsorted(response.deposit_edges, list(PEAKS)) - 1
    return [table[peak] / list(PEAKS.values()) for table in (response.probability, response.error)]


def measurements(options):
    passed = True
    with ThreadPoolExecutor(2) as threads:
        found = threads.map(
            lambda target: yield_ratios(target, int(60_000 * options.scale)), YIELDS
        )
        for target, (values, errors) in zip(YIELDS, found, strict=True):
            row(target[0], *ratios(values, errors))
            passed &= (abs(values - 1) < 0.1 + 2 * errors).all()
    values, errors = peak_ratios(int(3e6 * options.scale))
    row("NaI", *ratios(values, errors))
    return passed and (abs(values - 1) < 0.1 + 2 * errors)[:4].all()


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


def references(options):
    passed = True
    for name, analog, times in (
        ("near", False, {300: 12, 1000: 10, 3000: 8, 8000: 8}),
        ("far", False, {8000: 22, 3000: 14, 1000: 10}),
        ("near", True, {300: 25, 1000: 20, 3000: 12, 8000: 8}),
    ):
        setup, table = (
            options.shared / f for f in (f"setups/{name}.toml", f"reference/{name}_response.csv")
        )
        for node, seconds in times.items():
            response = bremsfit.simulate(
                setup, energies=[node], seconds=seconds * options.scale, analog=analog
            )
            label = f"{name}, {node} keV, {'analog' if analog else 'default'}"
            passed &= compare(label, *reference_bands(response, table, node), 0.05)
    return passed


def octaves(energy):
    return [0, *(edge for edge in (100, 200, 400, 800, 1600, 3200) if edge < 0.7 * energy), 1e5]


def bands(setup, energy, **options):
    response = bremsfit.simulate(setup, energies=[energy], **options)
    return [table[0] for table in response.bands(octaves(energy))]


def tricks(options):
    passed = True
    for name, (setup, energy) in CASES.items():
        if options.case not in name:
            continue
        with running(setup) as opened:
            plan = survey(opened, survey_energy(energy))
        used = "none" if not plan.splitting else "re-aiming" if plan.pool else "splitting"
        fast = bands(setup, energy, seconds=6 * options.scale)
        plain = bands(setup, energy, seconds=12 * options.scale, precision=0.01, analog=True)
        passed &= compare(f"{name} | {used}", *fast, *plain, 0.03)
    return passed


def gdml(options):
    setup, count = bremsfit.Setup.read(options.shared / "setups/near.toml"), 80_000 * options.scale
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "near.gdml").write_text(ask_geant4(setup, "to_gdml"))
        text = '[source]\nhalf_angle = "30 deg"\n[gdml]\nfile = "near.gdml"\ncrystal = "crystal"'
        model = bremsfit.Setup.from_toml(text, folder=folder)
    parts, read_back = (bands(each, 3000, histories=int(count), seed=1) for each in (setup, model))
    return compare("near through GDML, 3000 keV", *read_back, *parts, 0.03)


def honesty(options):
    """The scatter of bands between 20 seeds, over their stated error."""
    passed = True
    for name, energy in (("near", 3000), ("far", 3000)):
        setup = bremsfit.Setup.read(options.shared / f"setups/{name}.toml")
        histories = int(8000 * options.scale)
        with ThreadPoolExecutor(2) as threads:
            jobs = [
                threads.submit(bands, setup, energy, histories=histories, seed=s, workers=1)
                for s in range(20)
            ]
        values, errors = np.array([job.result() for job in jobs]).transpose(1, 0, 2)[..., 1:]
        scatter = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        row(f"{name}, {energy} keV", ", ".join(f"{value:.2f}" for value in scatter))
        passed &= ((scatter > 0.7) & (scatter < 1.4)).all()
    return passed


def pairs(options):
    """Score the particles that leave the target apart, and summed by electron."""

    def measure(energy):
        rng, totals = np.random.default_rng(1), np.zeros(4)
        with running(bremsfit.Setup.read(options.shared / "setups/near.toml")) as opened:
            for _ in range(int(12 * options.scale)):
                out = opened.escapes(
                    opened.job.beam.emit(np.full(20_000, energy), rng), Splitting(1), rng
                )
                # Each turn of all the particles about z is a new sample of the same electrons.
                for turn in np.linspace(0, 2 * np.pi, 12, endpoint=False):
                    cos, sin = np.cos(turn), np.sin(turn)
                    matrix = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
                    turned = replace(
                        out, position=out.position @ matrix, direction=out.direction @ matrix
                    )
                    hits = opened._whole(
                        turned.take(turned.direction @ opened.sight.geometry.sight > 0.8), rng
                    )
                    sums = np.bincount(hits.history, hits.deposit)
                    totals += [
                        np.sum(d > cut) for cut in (100, energy / 2) for d in (hits.deposit, sums)
                    ]
        excess = 100 * (totals[::2] / totals[1::2] - 1)
        row(f"{energy:g} keV", f"{totals[1]:.0f}", *(f"{value:+.1f} %" for value in excess))
        return abs(excess[0]) < 3

    with ThreadPoolExecutor(2) as threads:
        return all(list(threads.map(measure, (3000.0, 8000.0))))


def smoothing(options):
    """The bias that re-aiming brings on far.toml, in the number of photons and in their E^2."""
    passed, rng = True, np.random.default_rng(1)
    with running(bremsfit.Setup.read(options.shared / "setups/far.toml")) as opened:
        for energy in (1000.0, 3000.0, 8000.0):
            plan = survey(opened, survey_energy(energy))
            source = opened.job.beam.emit(np.full(int(30_000 * options.scale), energy), rng)
            sample = opened.escapes(source, Splitting(plan.splitting.factor), rng)
            biases = [smoothing_bias(sample, opened.sight, plan.pool, power) for power in (0, 2)]
            cells = (f"{100 * bias:+.2f} ± {100 * error:.2f} %" for bias, error in biases)
            row(f"{energy:g} keV", f"{np.degrees(plan.pool):.1f}°", *cells)
            passed &= abs(biases[0][0]) < 0.01 + 2 * biases[0][1]
    return passed


def check_sources(options):
    """Simulated over measured counts of two sources on the NaI, on an absolute scale."""
    folder, passed = options.shared / "measured", True
    background = bremsfit.read(folder / "nai63_background_2016.spe")
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for ax, (name, (file, activity, years, half_life, lines, windows)) in zip(
        axes, SOURCES.items(), strict=True
    ):
        data = bremsfit.read(folder / file)
        resolution = bremsfit.calibrate([(data, name)]).resolution
        table = bremsfit.simulate(
            crystal(), energies=lines, histories=int(8e6 * options.scale), seed=1
        )
        decays = activity * 2 ** (-years / half_life) * data.live_time
        deposits = decays * np.array(list(lines.values())) @ table.probability
        energies = (table.deposit_edges[1:] + table.deposit_edges[:-1]) / 2
        energies[np.searchsorted(table.deposit_edges, list(lines)) - 1] = list(lines)

        def spectra(edges, data=data, energies=energies, deposits=deposits, resolution=resolution):
            sigma = resolution / 2.3548 * np.sqrt(662 * energies)
            measured, empty = (
                np.diff(
                    np.interp(edges, each.calibration(each.edges), np.r_[0, np.cumsum(each.counts)])
                )
                for each in (data, background)
            )
            simulated = np.diff(ndtr((np.array(edges)[:, None] - energies) / sigma) @ deposits)
            return simulated, measured - empty * data.live_time / background.live_time

        found = {label: np.divide(*spectra(window))[0] for label, window in windows.items()}
        row(
            name,
            *(
                f"{label}, {windows[label][0]} to {windows[label][1]} keV: {v:.2f}"
                for label, v in found.items()
            ),
        )
        passed &= abs(found["peak"] - 1) < 0.15
        edges = np.arange(20, 1.15 * max(lines), 8)
        for counts, label in zip(
            spectra(edges), ("simulated", "measured, less background"), strict=True
        ):
            ax.stairs(counts / 8, edges, label=label)
        ax.set(title=name, xlabel="energy (keV)", ylabel="counts per keV")
    axes[0].legend(frameon=False)
    figure.savefig(options.figure, dpi=110)
    return passed


def direct_spectrum(setup, temperature, edges, count, seed):
    """Fire an exponential spectrum through plain Geant4; return bands and their errors."""
    rng = np.random.default_rng(seed)
    with running(setup, analog=True) as opened:
        hits = opened.run(rng.exponential(temperature, count) + 1e-3, Plan(1.0), rng)
    counts = np.histogram(hits.deposit, edges)[0]
    return counts / count, np.sqrt(counts) / count


def composition(options):
    setup, edges = station(angle=15), [50, 200, 400, 800, 1600, 3200, 10_000]
    response = bremsfit.simulate(setup, seconds=40 * options.scale)
    composed = response.compose(lambda energy: np.exp(-energy / 1500) / 1500, edges=edges)
    with ThreadPoolExecutor(2) as threads:
        runs = [
            threads.submit(direct_spectrum, setup, 1500, edges, int(1e6 * options.scale), s)
            for s in (1, 2)
        ]
    values, errors = np.mean([job.result() for job in runs], axis=0)
    return compare("composed over direct, T = 1500 keV", *composed, values, errors / 2**0.5, 0.03)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="run this many times as long")
    parser.add_argument("--case", default="", help="only the tricks whose name holds this")
    parser.add_argument("--figure", default="check-sources.png", help="for check_sources")
    run(
        parser,
        measurements,
        check_sources,
        references,
        tricks,
        gdml,
        honesty,
        pairs,
        smoothing,
        composition,
    )
