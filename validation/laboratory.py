"""Check that a laboratory's faults are named, corrected or stated, on simulated runs.

    python validation/laboratory.py NEAR.h5 [PART ...] [--runs 200] [--mu 1.5] [--case NAME]

NEAR.h5 is a response of examples/near.toml, taken as the exact truth. It prints the tables
of docs/validation.md, and exits with 1 if a check fails.
"""

import argparse
import dataclasses
import functools
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import bremsfit
from bremsfit.views.summary import exceeds

import faults
from report import row, run
from runs import each_run, holds

_ALARMS = {
    *("wrong-gain", "poor-fit", "extra-scatter", "step-in-run", "drift-in-run"),
    *("undershoot", "other-causes", "other-spectrum"),
}
_TEMPERATURES = "T1", "T2"


@functools.cache
def exact(path):
    table = bremsfit.Response.read(path)
    edges, values = table.deposit_edges, table.probability
    return bremsfit.Response(
        table.electron_energies, edges, values, 0 * values, table.threshold, table.resolution
    )


def lab_of(options, seed, **changes):
    given = {name: getattr(options, name) for name in ("shots", "mu", "T1", "T2", "size")}
    return faults.Lab(exact(options.response), seed + options.seed, **given | changes)


def cases(options, names):
    return [name for name in names if options.case in name]


def warned(options, case, seed):
    result = faults.fit(lab := lab_of(options, seed), case)
    notices = result.notices
    wrong = [name for name in _TEMPERATURES if _is_far(result[name], getattr(lab, name))]
    silent = bool(wrong) and not notices and not _is_stated(result, wrong, [case])
    found = {name: any(faults.names(each, name) for each in notices) for name in faults.NAMED}
    poor = any(each.code == "poor-fit" for each in notices)
    alarm = any(each.code in _ALARMS for each in notices) or any(found.values())
    each = found.values() if case == "clean" else ()
    return [alarm, found.get(case, False), poor, silent, *each]


def named(options):
    """The per cent of runs with the right warning; for clean runs, with any.

    Then come those with a poor fit, and those that are over three sigma off with no notice and
    no printed assumption of that fault.
    """
    passed = True
    for case in cases(options, ["clean", *faults.NAMED]):
        runs = options.runs * 5 if case == "clean" else options.runs // 4
        shares = 100 * each_run(warned, runs, options, case).mean(axis=0)
        row(case, runs, f"{shares[0 if case == 'clean' else 1]:.1f}", *shares[2:].round(1))
        if case in ("jitter", "duds") and options.mu < 1.5:
            # Another spectrum can then stand in for a flux that varies, so we promise less.
            passed &= shares[3] <= 5
        else:
            passed &= shares[0] <= 5 if case == "clean" else shares[1] >= 90
    return passed


def cured(options, case, seed):
    lab = lab_of(options, seed)
    result = faults.fit(lab, case, **faults.cure(lab, case))
    found = [(result[name], getattr(lab, name)) for name in _TEMPERATURES]
    return [
        [
            np.log(e.value / truth),
            np.log((e.high or np.inf) / (e.low or 1)) / 2,
            holds(truth, e.low, e.high),
        ]
        for e, truth in found
    ]


def corrected(options):
    """With the matching option: the median bias in stated sigmas, and the 68 % coverage."""
    passed = True
    for case in cases(
        options, [name for name in faults.CASES if name not in ("drift", "third-component")]
    ):
        found = each_run(cured, options.runs, options, case)
        bias = np.median(found[..., 0], axis=0) / np.median(found[..., 1], axis=0)
        coverage = 100 * found[..., 2].mean(axis=0)
        row(case, ", ".join(f"{b:+.2f}" for b in bias), ", ".join(f"{c:.0f}" for c in coverage))
        if case != "light-yield-as-NaI":  # The published curve is not the one that drew the shots.
            passed &= (abs(bias) < 0.5).all() and (abs(coverage - 68) <= 8).all()
    return passed


def followed(options, case, seed):
    """Return how many fits follow the advice, how many are wrong, and how many of those in silence.

    A fit is wrong if a temperature is over three sigma from the truth. It is silent if it has no
    notice, and prints no assumption that would move that temperature out of its interval.
    """
    lab = lab_of(options, seed)
    data, given = faults.CASES[case](lab), {"shots": lab.shots} if case == "offset" else {}
    first = bremsfit.fit(data, lab.response, **given)
    advice = [each for notice in first.notices[:1] for each in faults.advised(notice)]
    results = [bremsfit.fit(data, lab.response, **given | each) for each in advice] or [first]
    counts = np.zeros(4)
    for result, each in zip(results, advice or [{}], strict=True):
        late = case == "step" and each.get("shot_range", (1,))[0] > 1
        truths = {"T1": lab.T1, "T2": lab.T2 * (0.5**lab.size if late else 1)}
        wrong = [name for name in truths if _is_far(result.parameters.get(name), truths[name])]
        unwarned = bool(wrong) and not result.notices
        silent = unwarned and not _is_stated(result, wrong, result.assumptions)
        counts += 1, bool(wrong), unwarned, silent
    return counts


def _is_stated(result, names, assumptions):
    """Whether a result prints that one of some assumptions would move one of some parameters."""
    return any(
        exceeds(result[name], entry["shifts"].get(name, 0))
        for key, entry in result.assumptions.items()
        for name in names
        if key in assumptions and not entry["settled"]
    )


def _is_far(found, truth):
    side = found and (found.low if truth < found.value else found.high)
    return bool(side) and np.log(truth / found.value) / np.log(side / found.value) > 3


def advice(options):
    """After each advice: the fits, the wrong ones, those with no notice, and the silent ones."""
    passed = True
    for case in cases(options, faults.CASES):
        counts = each_run(followed, options.runs // 10, options, case).sum(axis=0)
        row(case, *counts.astype(int))
        passed &= counts[-1] <= 0.05 * counts[0]
    return passed


def stated(options):
    """Each assumption's shift, beside that of a million shots with the fault."""
    result, passed = faults.fit(lab_of(options, 0, shots=1_000_000), "clean"), True
    same = {
        "compression": ("compression", 0.2),
        "offset": ("offset", 20),
        "jitter": ("jitter", 1),
        "duds": ("duds", 0.3),
        "laser": ("laser-not-recorded", 0.3),
        "light_yield": ("light-yield", None),
        "shape": ("maxwellian", None),
        "third_component": ("third-component", 0.2),
    }
    for name, (case, unit) in same.items():
        entry = result.assumptions[name]
        lab = lab_of(options, 1, shots=1_000_000, size=entry["size"] / unit if unit else 1)
        spoiled, cells = faults.fit(lab, case), []
        for key in _TEMPERATURES:
            found, shift = spoiled[key].value / getattr(lab, key) - 1, entry["shifts"][key]
            noise = spoiled[key].budget["counting"] / getattr(lab, key)
            cells.append(f"{100 * shift:+.1f} | {100 * found:+.1f} ± {100 * noise:.1f}")
            passed &= abs(shift - found) < 0.3 * abs(found) + 2 * noise
        row(name, f"{entry['size']:g}", *cells)
    return passed


def through_noise(options, scale, seed):
    """Fit through a table that has drawn its own errors, some times as large as they are."""
    lab, table = lab_of(options, seed), bremsfit.Response.read(options.response)
    truth, rng = lab.response, np.random.default_rng([seed, 1])
    if not scale:
        return bremsfit.fit(lab.draw(), truth, seed=seed).p_value
    errors = np.minimum(scale * table.error, 0.33 * truth.probability)
    values = rng.normal(truth.probability, errors).clip(0)
    noisy = dataclasses.replace(truth, probability=values, error=errors)
    return bremsfit.fit(lab.draw(), noisy, seed=seed).p_value


def p_values(options):
    """The per cent of runs of a true model with p < 0.05."""
    passed = True
    for scale in (0, 1):
        share = 100 * np.mean(each_run(through_noise, 2 * options.runs, options, scale) < 0.05)
        row("noisy" if scale else "exact", f"{share:.1f}")
        passed &= 3 <= share <= 8
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("response")
    parser.add_argument("--case", default="", help="only the cases whose name holds this")
    numbers = {"runs": 200, "shots": 20_000, "seed": 0, "mu": 1.5, "size": 1.0}
    for name, default in (numbers | {"T1": 150.0, "T2": 1500.0}).items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    run(parser, named, corrected, advice, stated, p_values)
