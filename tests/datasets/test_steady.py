"""A steady source: Poisson counts over a live time, with a background."""

import json

import numpy as np
import pytest

import bremsfit
from bremsfit.modeling.shapes import parse_model
from bremsfit.notices import codes

import toy

EDGES = np.arange(0, 4001, 10.0)


def yttrium(energy, end):
    """The betas of Y-90, with the Fermi function that holds for a slow electron."""
    total, left = 1 + energy / 511, (end - energy).clip(0) / 511
    momentum = np.sqrt(total**2 - 1)
    e = 2 * np.pi * 40 / 137.036 * total / momentum
    # Bethe and Bacher's factor for relativity.
    factor = (total**2 * (1 + 4 * (40 / 137.036) ** 2) - 1) ** (
        np.sqrt(1 - (40 / 137.036) ** 2) - 1
    )
    return e / -np.expm1(-e) * factor * momentum * total * left**2 * (momentum**2 + left**2)


def measured(seed, rate=2e5, seconds=1000.0):
    """Return a spectrum of `rate` betas a second on a flat background, and that background."""
    rng = np.random.default_rng(seed)
    norm = np.trapezoid(yttrium(np.arange(0.1, 2279, 0.2), 2279), dx=0.2)
    density = toy.density_of(lambda energy: rate * yttrium(energy, 2279) / norm)
    below = np.interp(EDGES, toy.FINE, np.cumsum(density * np.gradient(toy.FINE)))

    def histogram(rates, time):
        return bremsfit.Histogram(rng.poisson(rates * time), EDGES, live_time=time)

    return histogram(np.diff(below) + 0.02, seconds), histogram(np.full(400, 0.02), 3 * seconds)


def test_the_shape_is_that_of_yttrium():
    energies = np.linspace(50, 2250, 30)
    logs, (slope,) = parse_model("y90")[0].form.log_density(energies, np.array([2279.0]))
    ratio = np.exp(logs) / yttrium(energies, 2279)
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=0.015)
    steps = np.log(yttrium(energies, 2279.01) / yttrium(energies, 2278.99))
    np.testing.assert_allclose(slope, steps * 2279 / 0.02, rtol=1e-4)


def test_the_end_point_and_the_rate_come_back_with_honest_errors():
    response, pulls = toy.response(np.geomspace(60, 6000, 60)), []
    options = {"model": "Y-90", "steady": True, "resolution": 0, "amplitude_range": (300, 3000)}
    for seed in range(25):
        data, background = measured(seed)
        result = bremsfit.fit(data, response, background=background, **options)
        truth = {"Q": 2279, "N1": 2e5}
        pulls.append(
            [2 * (result[n].value - t) / (result[n].high - result[n].low) for n, t in truth.items()]
        )
    assert (abs(np.mean(pulls, axis=0)) < 0.6).all()
    assert (abs(np.std(pulls, axis=0) - 1) < 0.35).all()
    assert result["Q"].high < 1.02 * result["Q"].value and result["N1"].unit == "electrons/s"
    # Left out, the background is taken for harder betas.
    assert bremsfit.fit(data, response, **options)["Q"].low95 > 2279


def test_counts_beyond_the_response_are_named_unless_the_background_explains_them():
    response = toy.response(np.geomspace(60, 2800, 50))
    data, background = measured(1)
    options = {"model": "Y-90", "steady": True, "resolution": 0, "background": background}
    assert "past-the-response" not in codes(bremsfit.fit(data, response, **options).notices)
    more = bremsfit.Histogram(data.counts + 10 * (EDGES[1:] > 3500), EDGES, live_time=1000.0)
    assert "past-the-response" in codes(bremsfit.fit(more, response, **options).notices)


def test_the_command_and_its_refusals(cli, files):
    command = "fit shots.csv -r r.h5 --gain 2.5 --offset -50 --model exponential"
    cli(command, "--steady").refused("shots.csv", "--live-time")
    cli(command, "--live-time=5").refused("--steady")
    cli(command, "--steady", "--live-time=5", "--jitter=0.3").refused("--jitter")
    cli(command, "--steady", "--live-time=5", "--background=shots.csv").refused(
        "--background-live-time"
    )
    short, long = (
        json.loads(cli(command, "--steady", f"--live-time={time}", "--json").out)
        for time in (5, 50)
    )
    assert short["shots"] is None and short["steady"]["live_time"] == pytest.approx(5)
    numbers = [result["parameters"]["N1"]["value"] for result in (short, long)]
    assert numbers[0] == pytest.approx(10 * numbers[1], rel=1e-3)
    assert short["mu"] == pytest.approx(10 * long["mu"], rel=1e-3)
