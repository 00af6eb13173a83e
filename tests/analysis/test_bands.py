import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import bremsfit

import toy


def smooth(energy):
    truth = toy.truth(1)
    return sum(truth[f"N{n}"] / truth[f"T{n}"] * np.exp(-energy / truth[f"T{n}"]) for n in (1, 2))


def bumpy(energy):
    return smooth(energy) + 0.4 * toy.truth(1)["N2"] * norm.pdf(energy, 5000, 500)


def run(electrons, shots, seed):
    density = toy.density_of(electrons)
    return toy.shots(shots, np.trapezoid(density, toy.FINE), seed, density=density)


def number(electrons, band):
    energies = np.linspace(band["low_keV"], band["high_keV"], 2000)
    return np.trapezoid(electrons(energies), energies)


def test_the_bands_hold_the_truth_and_a_bump_shows(response):
    result = bremsfit.fit(run(bumpy, 200_000, 1), response, model="free")
    bands = result.details["spectrum"]
    assert 5 <= len(bands) <= 8 and result.details["template"]["p_value"] < 0.01
    assert all(0 <= b["low95"] <= number(bumpy, b) <= b["high95"] for b in bands)
    peak = next(band for band in bands if band["low_keV"] < 5000 <= band["high_keV"])
    assert peak["low95"] > 2 * number(smooth, peak) and result.valid


def test_the_errors_hold_the_scatter_and_are_not_far_wider(response):
    edges = [150, 600, 2000, 9000]
    found = [
        bremsfit.fit(run(smooth, 10_000, seed), response, model="free", bands=edges)
        for seed in range(10)
    ]
    values, errors, truths = np.transpose(
        [
            [
                (b["value"], (b["high"] - b["low"]) / 2, number(smooth, b))
                for b in r.details["spectrum"]
            ]
            for r in found
        ]
    )
    assert 0.4 < np.sqrt(np.mean(((values - truths) / errors) ** 2)) < 1.2


def test_an_empty_band_gets_an_upper_limit(response):
    def ended(energy):
        return smooth(energy) * (energy < 3000)

    edges = [150, 600, 1500, 3000, "10 MeV"]
    result = bremsfit.fit(run(ended, 30_000, 2), response, model="free", bands=edges, jitter="fit")
    last = result.details["spectrum"][-1]
    assert last["upper_limit"] and last["low"] == 0 < last["high95"] < 0.3 * number(smooth, last)
    assert "(a limit)" in repr(result)
    assert "95 % upper limit" in [
        text.get_text() for text in result.plot().axes[1].get_legend().texts
    ]


def test_a_steady_source_has_its_bands_per_second(response):
    counts = run(lambda energy: smooth(energy) / 100, 2_000_000, 3)  # Too few to pile up.
    edges = np.arange(0, 20_000, 10.0)
    data = bremsfit.Histogram(np.histogram(counts[counts > 0], edges)[0], edges, "keV")
    result = bremsfit.fit(data, response, model="free", steady=True, live_time=200)
    for band in result.details["spectrum"]:
        truth, error = 100 * number(smooth, band), (band["high"] - band["low"]) / 2
        assert abs(band["value"] - truth) < 3 * error < 1.5 * truth


def test_the_command_keeps_the_contract(cli, files):
    fit = "fit shots.csv -r r.h5 --gain 2.5 --offset -50"
    result = json.loads(cli(fit, "--model=free", "--json", "--report=r.html").out)
    keys = {"low_keV", "high_keV", "value", "low", "high", "low95", "high95"}
    assert len(result["spectrum"]) == 4 and all(keys <= band.keys() for band in result["spectrum"])
    assert (
        np.diag(result["spectrum_correlations"]) == pytest.approx(1)
        and "T2" in result["parameters"]
    )
    assert "fitted freely" in Path("r.html").read_text("utf-8")
    cli(fit, "--bands=5").refused("--model free")
    cli(fit, "--model=free", "--bands=0.2,0.5,2").refused("keV")
    cli(fit, "--model=free", "--method=slope").refused("slope")
