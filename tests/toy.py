"""A made-up response with closed forms, and runs drawn from it with none of the package's code.

An electron of Ee leaves a deposit E < Ee with the density (Ee - E) g(E), as in Kramers' law behind
a filter. For N electrons of temperature T that integrates to N T exp(-E/T) g(E).
"""

import numpy as np

import bremsfit

T1, T2 = 200.0, 1500.0
RESOLUTION, THRESHOLD = 0.075, 60.0
NODES = np.geomspace(60, 30_000, 36)
EDGES = np.r_[np.arange(0, 1000, 5.0), np.arange(1000, 4000, 20.0), np.arange(4000, 30_001, 100.0)]
FINE = np.geomspace(20, 60_000, 30_000)


def passing(deposit):
    return 1e-7 * np.exp(-((150 / deposit) ** 2)) / deposit


def integrate(density, edges):
    """Integrate over bins by the midpoint rule."""
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(40) + 0.5) / 40
    return density(points).mean(axis=1) * np.diff(edges)


def response(nodes=NODES, error=0.0, edges=EDGES):
    table = np.array([integrate(lambda e, n=n: (n - e).clip(0) * passing(e), edges) for n in nodes])
    return bremsfit.Response(np.array(nodes), edges, table, error * table, THRESHOLD, RESOLUTION)


def deposits_of(temperature):
    """Return the density of deposits for one electron of an exponential spectrum."""
    return lambda deposit: temperature * np.exp(-deposit / temperature) * passing(deposit)


def truth(mu, temperatures=(T1, T2)):
    """Return parameters for which each component gives as many deposits."""
    found = {}
    for number, temperature in enumerate(temperatures, 1):
        efficiency = np.trapezoid(deposits_of(temperature)(FINE), FINE)
        found |= {f"T{number}": temperature, f"N{number}": mu / len(temperatures) / efficiency}
    return found


def density_of(electrons):
    """Return the density of deposits at FINE for any electron spectrum."""
    weights = electrons(FINE) * np.gradient(FINE)
    above, moment = (np.cumsum(values[::-1])[::-1] for values in (weights, weights * FINE))
    return (moment - FINE * above).clip(0) * passing(FINE)


def shots(count, mu, seed, temperatures=(T1, T2), jitter=0.0, density=None):
    """Return one amplitude in keV for each shot."""
    rng, numbers = np.random.default_rng(seed), truth(mu, temperatures)
    if density is None:
        density = sum(
            numbers[f"N{n}"] * deposits_of(t)(FINE) for n, t in enumerate(temperatures, 1)
        )
    cumulative = np.cumsum(density * np.gradient(FINE))
    flux = rng.gamma(jitter**-2, jitter**2, count) if jitter else np.ones(count)
    shot = np.repeat(np.arange(count), rng.poisson(mu * flux))
    deposits = np.interp(rng.uniform(0, cumulative[-1], len(shot)), cumulative, FINE)
    sums = np.bincount(shot, deposits, count)
    return rng.normal(sums, RESOLUTION / 2.3548 * np.sqrt(662 * sums))


def assert_holds(result, expected, sigmas=3.0, slack=0.0):
    for name, value in expected.items():
        found = result[name]
        assert found.status == "ok", (name, found)
        error = abs(np.log((found.low if value < found.value else found.high) / found.value))
        assert abs(np.log(found.value / value)) < sigmas * error + slack, (name, found, value)
