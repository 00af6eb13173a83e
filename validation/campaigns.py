"""Check campaigns and the free spectrum on simulated runs.

    python validation/campaigns.py NEAR.h5 [PART ...] [--runs 200] [--keep FOLDER]

NEAR.h5 is a response of examples/near.toml. It prints the tables of docs/validation.md, and exits
with 1 if a check fails.
"""

import argparse
import dataclasses
import functools
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import bremsfit

from report import REFERENCE, SETUPS, row, run
from runs import Laser, each_run, holds

laser = functools.cache(Laser)
INTENSITIES, EXPONENT = np.geomspace(2e18, 2e19, 4), 1 / 3
# One sigma of the gain, and of each bin of the table.
GAIN_ERROR, TABLE_ERROR = 0.03, 0.15
# A peak of electrons: its energy, its sigma, and its number over N2.
BUMP = 5500.0, 800.0, 0.2


def reference(options):
    """The two files of another program, with T1 and T2 shared."""
    runs = [{"data": REFERENCE / f"near_shots_{name}.csv"} for name in ("20000", "high_rate")]
    common = {"response": options.response, "gain": 2.5, "offset": -50}
    alone = bremsfit.Campaign(runs[:1], **common).fit().runs[0]
    both = bremsfit.Campaign(runs, shared=["T1", "T2"], **common).fit()
    ratios = [both.runs[1][name].value / both.runs[0][name].value for name in ("N1", "N2")]
    row("the first alone", alone["T1"], alone["T2"])
    row("shared", both["T1"], both["T2"], *np.round(ratios, 2), f"{both.agreement['p_value']:.2f}")
    truth = all(holds(t, both[n].low95, both[n].high95) for n, t in (("T1", 150), ("T2", 1500)))
    narrower = both["T2"].high / both["T2"].low < alone["T2"].high / alone["T2"].low
    return truth and narrower and np.allclose(ratios, 5, rtol=0.1)


def _spoiled(path, rng):
    """Return a table that has drawn its errors, and a gain that has drawn its own."""
    truth = laser(path).response
    errors = TABLE_ERROR * truth.probability
    values = rng.normal(truth.probability, errors).clip(0)
    gain = bremsfit.Calibration.from_gain(rng.normal(1, GAIN_ERROR), gain_error=GAIN_ERROR)
    table = dataclasses.replace(truth, probability=values, error=errors)
    return {"response": table, "calibration": gain}


def _judged(entry, truth):
    inner, outer = holds(truth, entry.low, entry.high), holds(truth, entry.low95, entry.high95)
    others = np.linalg.norm([error for line, error in entry.budget.items() if line != "counting"])
    return [inner, outer, entry.value, entry.budget["counting"], others]


def one_shared(path, seed):
    rng = np.random.default_rng([seed, 11])
    runs = [{"data": laser(path).run(20_000, mu, rng)} for mu in (0.5, 1, 1.5, 2)]
    result = bremsfit.Campaign(runs, shared=["T1", "T2"], **_spoiled(path, rng)).fit()
    return [*_judged(result["T2"], 1500), result.agreement["p_value"]]


def one_scan(path, seed):
    rng, runs = np.random.default_rng([seed, 12]), []
    for intensity in INTENSITIES:
        source = laser(path, T2=700 * (intensity / 2e18) ** EXPONENT, ratio=300.0)
        runs.append({"data": source.run(20_000, 1, rng), "intensity": f"{intensity} W/cm2"})
    (law,) = bremsfit.Campaign(runs, **_spoiled(path, rng)).fit().scan["power_laws"]
    return [*_judged(bremsfit.Estimate(**law["exponent"]), EXPONENT), law["p_value"] or 1]


def coverage(options):
    """Four runs through one noisy table and one uncertain gain, both drawn for each campaign."""
    row("", "68 %", "95 %", "mean", "scatter", "counting", "shared errors", "p < 0.05")
    passed = True
    for title, one in (("shared T2", one_shared), ("exponent", one_scan)):
        found = each_run(one, options.runs, options.response)
        inner, outer, mean, counting, others = found[:, :5].mean(axis=0)
        sizes = (f"{size:.4g}" for size in (mean, found[:, 2].std(), counting, others))
        row(
            title,
            f"{100 * inner:.0f}",
            f"{100 * outer:.0f}",
            *sizes,
            100 * np.mean(found[:, 5] < 0.05),
        )
        passed &= abs(inner - 0.68) <= 0.08 and outer >= 0.9
    return passed


def one_free(path, bump, shots, seed):
    source = laser(path, bump=bump)
    amplitudes = source.run(shots, 1, np.random.default_rng([seed, 13]))
    result = bremsfit.fit(amplitudes, source.response, model="free", seed=seed)
    found = np.full((8, 5), np.nan)
    for index, band in enumerate(result.details["spectrum"]):
        truth = source.between(band["low_keV"], band["high_keV"])
        inner, outer = (holds(truth, band[f"low{n}"], band[f"high{n}"]) for n in ("", 95))
        error = ((band["high"] or np.inf) - band["low"]) / 2 / truth
        apart = abs(band["value"] - band["parametric"]) / (error * truth)
        found[index] = inner, outer, error, result.details["template"]["p_value"] < 0.01, apart
    return found


def bands(options):
    """For each band by its place, from the lowest: its coverage, and its median error."""
    row(
        "spectrum",
        "shots",
        "bands",
        "68 %",
        "95 %",
        "error, %",
        "two exponentials rejected, %",
        "farthest band from them, sigma",
    )
    passed = True
    cases = (None, 15_000), (BUMP, 15_000), (BUMP, 100_000)
    if options.bump:
        cases = [(tuple(map(float, options.bump.split(","))), 15_000)]
    for bump, shots in cases:
        found = each_run(one_free, options.runs, options.response, bump, shots)
        counts = np.isfinite(found[..., 0]).sum(axis=1)
        common = found[:, : np.quantile(counts, 0.5, method="lower").astype(int)]
        shares = [*np.nanmean(common[..., :2], axis=0).T, np.nanmedian(common[..., 2], axis=0)]
        cells = (", ".join(f"{100 * share:.0f}" for share in each) for each in shares)
        name, rejected = "with a bump" if bump else "two exponentials", found[:, 0, 3].mean()
        row(
            name,
            shots,
            f"{counts.min()} to {counts.max()}",
            *cells,
            f"{100 * rejected:.0f}",
            f"{np.median(np.nanmax(found[..., 4], axis=1)):.1f}",
        )
        passed &= shares[1].min() >= 0.9
    return passed


def _table(options, detector, angle, seconds):
    options.keep.mkdir(exist_ok=True)
    path = options.keep / f"detector-{detector}-beam-{angle.replace(' ', '')}.h5"
    if not path.exists():
        text = (SETUPS / "near.toml").read_text().replace('"30 deg"', f'"{angle}"')
        setup = bremsfit.Setup.from_toml(text.replace('"45 deg"', f'"{detector} deg"'))
        bremsfit.simulate(setup, seconds=seconds).write(path)
    return path


def one_angle(stated, true, seed):
    rng, first, runs = np.random.default_rng([seed, 14]), laser(true[0]), []
    for response, path in zip(stated, true, strict=True):
        mu = first.per_deposit["N2"] / laser(path).per_deposit["N2"]  # The same electrons.
        runs.append({"data": laser(path).run(20_000, mu, rng), "response": response})
    result = bremsfit.Campaign(runs, shared=["T1", "T2", "N1", "N2", "half_angle"]).fit()
    entries = result["half_angle"], result["T1"], result["T2"]
    return [[e.value, e.low or 0, e.high or np.inf, e.budget.get("counting", 0)] for e in entries]


def half_angle(options):
    """Detectors at 10 and 70 degrees, tabulated for 50 +- 25, on shots of other half angles."""
    stated, passed = [_table(options, at, "50 deg +- 25 deg", 120) for at in (10, 70)], True
    row("true", "found", "its error", "of which counting", "scatter", "T1", "T2")
    for angle in (35, 65):
        # The fit cannot know of these tables' noise, so it must be well under the stated error.
        true = [_table(options, at, f"{angle} deg", 240) for at in (10, 70)]
        found = each_run(one_angle, options.runs // 10, stated, true)
        (value, low, high, counting), *heats = np.median(found, axis=0)
        cells = value, (high - low) / 2, counting, found[:, 0, 0].std()
        row(
            angle,
            *(f"{c:.1f}" for c in cells),
            *(f"{t[0]:.0f} ± {(t[2] - t[1]) / 2:.0f}" for t in heats),
        )
        passed &= abs(value - angle) < high - low
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("response")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--bump", help="another for bands: its keV, its sigma and its share of N2")
    parser.add_argument("--keep", type=Path, default="validation-runs", help="for the responses")
    run(parser, reference, coverage, bands, half_angle)
