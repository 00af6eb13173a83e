"""Print the speed of a stack's fit with its intervals, beside iminuit on the same cost.

python benchmarks/stack_fit.py S.h5
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from fit import seconds
from iminuit import Minuit

import bremsfit
from bremsfit.analysis.request import Request
from bremsfit.modeling.solution import solve

CASES = {"exponential": [(2000, 3e9)], "two-exponential": [(60, 3e10), (1500, 1e9)]}


def compare(response, model, components):
    keV = response.compose(lambda k: sum(N / T * np.exp(-k / T) for T, N in components))[0]
    scales = [channel.sensitivity / 1000 for channel in response.channels]
    shot = bremsfit.Signals(
        np.random.default_rng(1).normal(1, 0.05, len(keV)) * keV * scales, "PSL"
    )
    options = {"model": model, "signal_error": 0.05}
    request = Request.of(response, options)
    # With bounds on the numbers, the vector holds their logarithms, so MINOS gives their intervals.
    numbers = {f"N{c + 1}": (1, None) for c in range(len(components))}
    plain = Request.of(response, options | {"bounds": numbers}).dataset(shot)
    guess = np.log([[2 * N, T / 2] for T, N in components]).ravel()

    def minuit():
        minimiser = Minuit(lambda theta: plain.cost(theta)[0], guess)
        minimiser.limits = list(zip(*plain.space.limits, strict=True))
        return minimiser.migrad().minos().fval

    assert solve(request.dataset(shot)).minimum.deviance < minuit() + 0.01
    ours, whole, theirs = seconds(
        lambda: solve(request.dataset(shot)),
        lambda: bremsfit.fit(shot, response, **options),
        minuit,
    )
    print(
        f"{model}: fit and intervals {1e3 * ours:.1f} ms, {ours / theirs:.2f} of MIGRAD and MINOS; "
        f"with the budget, the checks and the bands of photons {whole / theirs:.2f}"
    )


if __name__ == "__main__":
    for name, spectrum in CASES.items():
        compare(bremsfit.Response.read(sys.argv[1]), name, spectrum)
