"""Check which lines `calibrate` finds, and whether its errors cover.

    python validation/spectra.py [simulated] [measured] [--spectra 200] [--folder FOLDER ...]

`simulated` draws crystals, sources and counts at random. `measured` takes each spectrum in the
folders that has one known source in its name and a calibration of its own, which is hidden and then
serves as the truth. docs/validation.md names the public folders. It exits with 1 if a check fails.
"""

import argparse
import functools
import os
import re
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import bremsfit
from bremsfit.measurement.calibration import matching
from bremsfit.measurement.calibration.lines import SOURCES

from crystals import EMITTED, ROOM, Crystal, pulses
from report import Absent, row, run

# Co-60 is the hardest for a small crystal, and gets three turns in ten.
TURNS = 3 * ["Co-60"] + ["Cs-137", "Na-22", "Th-232", "Th-228", "Eu-152", "Ba-133", "Ra-226"]
FWHMS = {"NaI": (0.06, 0.105), "CsI": (0.06, 0.12), "LaBr3": (0.028, 0.045), "BGO": (0.1, 0.13)}
PROBES = 300, 662, 1250


def scale_error(found, channel):
    powers = channel ** np.arange(len(found.coefficients))
    return np.sqrt(powers @ found.covariance @ powers)


def covered(title, pulls):
    """Print the shares within one and two errors, and those beyond three; return if they cover."""
    sizes = np.abs(pulls)
    one, two, beyond = np.mean(sizes < 1), np.mean(sizes < 2), np.sum(sizes > 3)
    row(title, len(sizes), f"{100 * one:.0f} %", f"{100 * two:.0f} %", beyond, f"{sizes.max():.1f}")
    return two > 0.9 and beyond <= 1 + len(sizes) / 100


def drawn(seed):
    """Return a source, a crystal, its spectrum, and the true gain and offset."""
    rng, source = np.random.default_rng([1, seed]), TURNS[seed % len(TURNS)]
    material, top = str(rng.choice(["NaI", *FWHMS])), max(EMITTED[source])
    size, power = rng.choice([1, 1.5, 2.5, 4, 7.6]), rng.uniform(0.45, 0.68)
    crystal = Crystal(material, size, rng.uniform(*FWHMS[material]), power)
    count = int(10 ** rng.uniform(4, 5.8))
    own = pulses(crystal, EMITTED[source], count, rng, scatter=rng.uniform(0.03, 0.4))
    keV = np.r_[own, pulses(crystal, ROOM, int(count * 10 ** rng.uniform(-2.5, -0.7)), rng, 0.8)]
    edges = np.arange(rng.choice([256, 1024, 4096]) + 1) - 0.5
    gain, offset = top * rng.uniform(1.2, 2) / len(edges), rng.normal(0, 0.01 * top)
    counts = np.histogram((keV[keV > 20] - offset) / gain, edges)[0]
    return source, crystal, bremsfit.Histogram(counts, edges, "channel"), gain, offset


def simulated(options):
    pulls, refused = defaultdict(list), Counter()
    for seed in range(options.spectra):
        source, crystal, data, gain, offset = drawn(seed)
        try:
            found = bremsfit.calibrate([(data, source)])
        except bremsfit.InputError:
            refused[source] += 1
            continue
        kind = "Co-60" if source == "Co-60" else "other sources"
        own = [(found.resolution - crystal.fwhm) / found.resolution_error]
        channels = (np.array(PROBES) - offset) / gain
        own += [
            (found(c) - keV) / scale_error(found, c)
            for c, keV in zip(channels, PROBES, strict=True)
        ]
        for name, pull in zip(
            ["FWHM", *(f"Scale at {keV} keV" for keV in PROBES)], own, strict=True
        ):
            pulls[f"{name}, {kind}"].append(pull)
        if np.abs(own).max() > 3:
            print(seed, source, crystal, np.round(own, 1), *found.warnings, file=sys.stderr)
    print(f"refused: {dict(refused)}")
    row("", "Spectra", "Within 1 error", "Within 2", "Beyond 3", "Worst")
    return all([covered(title, pulls[title]) for title in sorted(pulls)])  # noqa: C419


def labelled(folders):
    seen = set()
    for path in sorted(path for folder in folders for path in Path(folder).rglob("*.*")):
        name = re.sub(r"[-_ ]", "", path.name.lower().replace("kcl", "k40"))
        sources = [each for each in SOURCES if each.lower().replace("-", "") in name]
        if len(sources) != 1 or re.search("background|badcal", name):
            continue
        try:
            data = bremsfit.read(path)
        except bremsfit.InputError:
            continue
        if getattr(data, "calibration", None) and data.counts.sum() not in seen:
            seen.add(data.counts.sum())
            yield path, sources[0], data


def hidden(data, source):
    """Return the calibration that is found with no hint, and how it compares with the file's."""
    try:
        found = bremsfit.calibrate([(replace(data, calibration=None), source)])
    except bremsfit.InputError:
        return None, "refused"
    misses = [(abs(data.calibration(n["channel"]) - n["keV"]), n["keV"]) for n in found.lines]
    return found, "right" if all(miss < max(0.05 * keV, 12) for miss, keV in misses) else "wrong"


def remembering(function, key):
    """Each source needs the same peaks, and the same rivals."""
    known = {}

    @functools.wraps(function)
    def remembered(*arguments):
        if key(*arguments) not in known:
            known[key(*arguments)] = function(*arguments)
        return known[key(*arguments)]

    return remembered


def nearest(path, others):
    """Return those of some paths that lie in the most of its folders."""
    shared = {other: len(os.path.commonpath([path, other])) for other in others}
    return [other for other in others if shared[other] == max(shared.values())]


def measured(options):
    """An instrument's FWHM is the mean that its spectra of Cs-137 give on their files' scales.

    The files' own scales state no errors, and some count their channels from 1. So each
    instrument's median difference is taken off, and the scale's row is only for information.
    """
    if not (spectra := list(labelled(options.folder))):
        raise Absent("give the folders of measured spectra with --folder")
    matching.search = remembering(matching.search, lambda _, counts: counts.tobytes())
    matching.scales_for = remembering(matching.scales_for, lambda s, n: (s.areas.sum(), *n))
    caesium = {p: bremsfit.calibrate([(d, s)]).resolution for p, s, d in spectra if s == "Cs-137"}
    own, others, pulls, misses = Counter(), Counter(), defaultdict(list), defaultdict(list)
    for path, source, data in spectra:
        found, outcome = hidden(data, source)
        own[outcome] += 1
        others.update(hidden(data, other)[1] for other in SOURCES if other != source)
        if outcome != "right":
            print(outcome, path, file=sys.stderr)
        if found and caesium:
            truth = np.mean([caesium[other] for other in nearest(path, caesium)])
            pull = (found.resolution - truth) / found.resolution_error
            pulls["FWHM, " + ("Co-60" if source == "Co-60" else "other sources")].append(pull)
            print(f"{pull:+.1f} errors from {truth:.4f}: {path}", file=sys.stderr)
        if outcome == "right" and caesium:
            misses[nearest(path, caesium)[0]] += [
                (found(c) - data.calibration(c), scale_error(found, c))
                for c in (line["channel"] for line in found.lines if line["keV"] > 200)
            ]
    row("Source named", "Agrees with the file", "Refused", "Differs from the file")
    for title, counts in (("Its own", own), ("Another", others)):
        row(title, counts["right"], counts["refused"], counts["wrong"])
    row("", "Spectra", "Within 1 error", "Within 2", "Beyond 3", "Worst")
    columns = (np.transpose(each) for each in misses.values() if each)
    if scale := [pull for miss, error in columns for pull in (miss - np.median(miss)) / error]:
        covered("Scale at each line", scale)
    return all([covered(title, pulls[title]) for title in sorted(pulls)])  # noqa: C419


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spectra", type=int, default=200, help="for simulated")
    parser.add_argument("--folder", action="append", default=[], help="for measured; repeatable")
    run(parser, simulated, measured)
