"""Calibrate measured spectra with no hint, as their own source and as each of the others.

    python validation/spectra.py FOLDER...

It takes each spectrum that has one known source in its name and a calibration of its own, which is
hidden and then serves as the truth. docs/validation.md names the public folders.
"""

import functools
import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import bremsfit
from bremsfit.measurement.calibration import matching
from bremsfit.measurement.calibration.lines import SOURCES

from report import row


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


def outcome(data, source):
    try:
        found = bremsfit.calibrate([(replace(data, calibration=None), source)])
    except bremsfit.InputError:
        return "refused"
    misses = [(abs(data.calibration(n["channel"]) - n["keV"]), n["keV"]) for n in found.lines]
    return "right" if all(miss < max(0.05 * keV, 12) for miss, keV in misses) else "wrong"


def remembering(function, key):
    """Each source needs the same peaks, and the same rivals."""
    known = {}

    @functools.wraps(function)
    def remembered(*arguments):
        if key(*arguments) not in known:
            known[key(*arguments)] = function(*arguments)
        return known[key(*arguments)]

    return remembered


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    matching.search = remembering(matching.search, lambda _, counts: counts.tobytes())
    matching.scales_for = remembering(matching.scales_for, lambda s, n: (s.areas.sum(), *n))
    own, others = Counter(), Counter()
    for path, source, data in labelled(sys.argv[1:]):
        own[found := outcome(data, source)] += 1
        others.update(outcome(data, other) for other in SOURCES if other != source)
        if found != "right":
            print(found, path, file=sys.stderr)
    for title, counts in (("Its own", own), ("Another", others)):
        row(title, counts["right"], counts["refused"], counts["wrong"])
