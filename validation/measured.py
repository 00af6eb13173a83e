"""Check the simulation against measurements.

    python validation/measured.py [PART ...] [--measured FOLDER] [--scale FACTOR]

It prints the tables of docs/validation.md, and exits with 1 if a check fails.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import bremsfit

import engines
from cases import disc, layer
from report import ROOT, measured_file, ratios, row, run

# Photons above 145 keV per sr and 15.18 MeV electron (Faddegon et al., Med. Phys. 18, 727).
YIELDS = {
    ("Pb", 8.05, 15.83): {0: 2.91, 10: 1.195, 30: 0.445, 60: 0.1286, 90: 0.0516},
    ("Al", 36.05, 36.3): {0: 3.40, 10: 1.055, 30: 0.263, 60: 0.0660, 90: 0.0284},
}
GOLD_BANDS = np.array([400.0, 800, 1200, 1600, 2000, 2400, 2700])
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


def bare_target(discs, angle, half_width):
    """Return a target in a vacuum, and a crystal that covers some degrees to each side."""
    return bremsfit.Setup.from_toml(f"""
        {discs}
        [chamber]
        material = "vacuum"
        inner_radius = "3 m"
        thickness = "1 mm"
        [detector]
        material = "NaI"
        angle = "{angle} deg"
        distance = "2 m"
        diameter = "{4000 * np.tan(np.radians(half_width))} mm"
        length = "50 mm"
    """)


def yield_ratios(target, seconds, angles=None):
    """Return simulated over measured yields of a thick target, and their errors."""
    material, thickness, radius = target
    layers = [("Ti", 0.13), ("Si", 0.15), ("steel", 0.051), (material, thickness)]
    discs = "".join(disc(*pair) for pair in layers).replace('"20 mm"', f'"{2 * radius} mm"')
    angles = angles or YIELDS[target]
    calls = [(bare_target(discs, angle, 0.7), 15180.0, [145, 2e4], seconds) for angle in angles]
    found = np.array(engines.in_processes(engines.photons, calls))[..., 0]
    return found.T / [YIELDS[target][angle] for angle in angles]


def gold_ratios(folder, seconds, angles=None):
    """Return {angle: (ratios, errors)} of the intensity from 2.8 MeV electrons, in GOLD_BANDS."""
    table = np.loadtxt(measured_file(folder, "rester_au_2800keV.csv"), delimiter=",", skiprows=4)
    angles = angles or np.unique(table[:, 0])
    calls = [(bare_target(disc("Au", 1.176), a, 1), 2800.0, GOLD_BANDS, seconds, 1) for a in angles]
    found = {}
    for angle, simulated in zip(angles, engines.in_processes(engines.photons, calls), strict=True):
        energy, intensity = table[table[:, 0] == angle, 1:].T
        points = np.linspace(GOLD_BANDS[:-1], GOLD_BANDS[1:], 200)
        measured = np.exp(np.interp(points, energy, np.log(intensity))).mean(axis=0)
        found[angle] = np.array(simulated) / (measured * np.diff(GOLD_BANDS))
    return found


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


def yields(options):
    passed = True
    for target in YIELDS:
        values, errors = yield_ratios(target, 15 * options.scale)
        row(target[0], *ratios(values, errors))
        passed &= (abs(values - 1) < 0.1 + 2 * errors).all()
    return passed


def gold(options):
    found = gold_ratios(options.measured, 20 * options.scale)
    for angle, (values, errors) in found.items():
        row(f"{angle:g}°", *ratios(values, errors))
    return all((abs(values - 1) < 0.2 + 2 * errors)[:-1].all() for values, errors in found.values())


def peaks(options):
    values, errors = peak_ratios(int(1e5 * options.scale))
    row("NaI", *ratios(values, errors))
    return (abs(values - 1) < 0.1 + 2 * errors)[:4].all()


def check_sources(options):
    """Simulated over measured counts of two sources on the NaI, on an absolute scale."""
    folder, passed = options.measured, True
    background = bremsfit.read(measured_file(folder, "nai63_background_2016.spe"))
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for ax, (name, (file, activity, years, half_life, lines, windows)) in zip(
        axes, SOURCES.items(), strict=True
    ):
        data = bremsfit.read(measured_file(folder, file))
        resolution = bremsfit.calibrate([(data, name)]).resolution
        table = bremsfit.simulate(
            crystal(), energies=lines, histories=int(2e5 * options.scale), seed=1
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="run this many times as long")
    parser.add_argument("--figure", type=Path, default="check-sources.png")
    parser.add_argument("--measured", default=ROOT.parent / "shared/measured", help="their folder")
    run(parser, yields, gold, peaks, check_sources)
