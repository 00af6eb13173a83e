"""Check the fit on simulated runs, and on shots that another program made.

    python validation/inference.py NEAR.h5 [PART ...] [--runs 500]

NEAR.h5 is a response of examples/near.toml. It prints the tables of docs/validation.md,
and exits with 1 if a check fails. All parts take about half an hour on two cores.
"""

import argparse
import functools
import itertools
import json
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import bremsfit
from bremsfit.modeling.estimate import texts

from report import REFERENCE, row, run
from runs import Laser, each_run, holds

NAMES = ("T1", "T2", "N1", "N2")
laser = functools.cache(Laser)


def cover(path, shots, mu, jitter, fitted, seed):
    rng = np.random.default_rng([seed, shots, round(10 * mu), round(10 * jitter)])
    amplitudes = laser(path).run(shots, mu, rng, jitter)
    result = bremsfit.fit(
        amplitudes, laser(path).response, jitter="fit" if fitted else jitter, seed=seed
    )
    json.dumps(result.to_dict(), allow_nan=False)
    truth, found = laser(path).truth(mu), [result[name] for name in NAMES]
    inner = [holds(truth[n], e.low, e.high) for n, e in zip(NAMES, found, strict=True)]
    outer = [holds(truth[n], e.low95, e.high95) for n, e in zip(NAMES, found, strict=True)]
    return [*inner, *outer, result.p_value < 0.05, any(e.status != "ok" for e in found)]


# We promise that a true model is not rejected more often than p says. At a high rate it is rejected
# less often: in 3.6 % of 1500 runs at mu = 3. This is that figure, less 2.5 sigma of 500 runs.
_CAUTIOUS = 1.5


def coverage(options):
    row("shots", "mu", "jitter", "68 %: T1, T2, N1, N2", "95 %", "p < 0.05", "with an open side")
    passed = True
    cases = [
        *itertools.product(map(int, options.shots.split(",")), (0.1, 0.3, 1, 3), (0, 0.3), [False])
    ]
    for shots, mu, jitter, fitted in [*cases, (20_000, 1, 0.3, True)]:
        shares = 100 * each_run(
            cover, options.runs, options.response, shots, mu, jitter, fitted
        ).mean(axis=0)
        cells = (", ".join(f"{share:.0f}" for share in part) for part in (shares[:4], shares[4:8]))
        label = f"{100 * jitter:.0f} %{', fitted' if fitted else ''}"
        row(shots, mu, label, *cells, f"{shares[8]:.1f}", f"{shares[9]:.0f}")
        passed &= (
            (abs(shares[:4] - 69.5) <= 6.5).all()
            and min(shares[4:8]) >= 92
            and _CAUTIOUS <= shares[8] <= 8
        )
    return passed


def each_way(path, mu, seed):
    amplitudes, response = (
        laser(path).run(20_000, mu, np.random.default_rng([seed, 7])),
        laser(path).response,
    )
    # Told of a thousand times the shots, the fit finds a rate at which nothing piles up.
    ways = {}, {"method": "slope"}, {"method": "slope-paper"}, {"shots": 1000 * len(amplitudes)}
    return [
        [bremsfit.fit(amplitudes, response, **way)[name].value for name in NAMES[:2]]
        for way in ways
    ]


def methods(options):
    """The median bias, and half the central 68 % of the results, in per cent of the truth."""
    row(
        "mu",
        *(
            f"{way} {name}"
            for way in ("forward", "slope", "slope-paper", "no pile-up")
            for name in NAMES[:2]
        ),
    )
    for mu in map(float, options.rates.split(",")):
        found = each_run(each_way, options.runs // 4, options.response, mu) / [150, 1500] - 1
        low, middle, high = 100 * np.quantile(found, [0.16, 0.5, 0.84], axis=0).reshape(3, -1)
        row(
            f"{mu:g}",
            *(
                f"{bias:+.0f} ± {width / 2:.1f}"
                for bias, width in zip(middle, high - low, strict=True)
            ),
        )
    return True


def hot(path, shots, mu, seed):
    amplitudes = laser(path).run(shots, mu, np.random.default_rng([seed, 8]))
    return bremsfit.fit(amplitudes, laser(path).response)["T2"].value


def planning(options):
    """Take the shots that `plan` asks for, and measure the scatter of T2."""
    plan = bremsfit.plan(laser(options.response).response, 150, 1500, ratio=2100, precision=0.05)
    passed = True
    for mu in sorted({0.3, 1, plan.best_rate}):
        shots = int(plan.shots_needed[plan.rates == mu][0])
        scatter = np.log(each_run(hot, options.runs // 2, options.response, shots, mu)).std()
        row(f"{mu:g}{' (best)' if mu == plan.best_rate else ''}", shots, f"{100 * scatter:.1f} %")
        passed &= 0.04 < scatter < 0.06
    return passed


def shots(options):
    response, passed = bremsfit.Response.read(options.response), True
    for file, truth in json.loads((REFERENCE / "truth.json").read_text()).items():
        data = bremsfit.read(REFERENCE / file)
        result = bremsfit.fit(data, response, gain=truth["gain"], offset=truth["offset"])
        row(
            file,
            *(" ".join(texts(result[name])) for name in NAMES),
            f"{result.mu:.3f}",
            result.p_value,
        )
        for name in NAMES:
            found = result[name]
            sigma = abs((found.low if truth[name] < found.value else found.high) - found.value)
            passed &= abs(found.value - truth[name]) <= 3 * sigma + 0.05 * truth[name]
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("response")
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--rates", default="0.1,0.3,1,2", help="for methods")
    parser.add_argument("--shots", default="2000,20000", help="for coverage")
    run(parser, shots, coverage, methods, planning)
