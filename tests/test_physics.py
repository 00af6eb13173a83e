"""Geant4 as we set it up, against closed forms, measurements and another program.

These are short runs of the checks in validation/simulation.py.
"""

import argparse
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.simulation.station import Plan
from bremsfit.simulation.survey import survey, survey_energy

import simulation as checks
import toy
from cases import CASES, station

BEAM = Path(__file__).parent / "samples/setup-1.toml"


@pytest.mark.parametrize("analog", [True, False])
def test_a_photon_beam_is_attenuated_as_xcom_says(analog):
    response = bremsfit.simulate(BEAM, energies=[1000], histories=30_000, seed=1, analog=analog)
    values, errors = response.bands([0, 1000])
    # NaI at 1 MeV, without coherent scattering: 0.0576 cm2/g, and 3.667 g/cm3.
    assert values[0, 0] == pytest.approx(
        -np.expm1(-0.0576 * 3.667 * 2), abs=3 * errors[0, 0] + 0.003
    )


def test_thick_target_yields_match_the_measurement():
    values, errors = checks.yield_ratios(("Pb", 8.05, 15.83), 8000)
    assert (abs(values - 1) < 0.1 + 2 * errors).all()
    assert np.median(errors) < 0.03


def test_peak_efficiencies_match_the_measurement():
    values, errors = checks.peak_ratios(400_000)
    assert (abs(values - 1) < 0.1 + 2 * errors)[:4].all()
    assert errors[:4].max() < 0.05


@pytest.mark.parametrize(
    "name,node,histories,analog",
    [
        ("near", 8000, 150_000, True),
        ("near", 1000, 30_000, False),
        ("far", 1000, 20_000, False),
        ("far", 8000, 10_000, False),
    ],
)
def test_bands_match_another_program(shared, name, node, histories, analog):
    setup = shared / f"setups/{name}.toml"
    response = bremsfit.simulate(setup, energies=[node], histories=histories, seed=1, analog=analog)
    bands = checks.reference_bands(response, shared / f"reference/{name}_response.csv", node)
    assert checks.compare(name, *bands, 0.05)
    assert np.linalg.norm(bands[1]) < 0.05 * bands[0].sum()


@pytest.mark.parametrize(
    "name",
    ["thin target, electrons reach the crystal", "tilted Gaussian beam, foil on a converter"],
)
def test_tricks_match_plain_geant4(name):
    fast = checks.bands(*CASES[name], histories=15_000, seed=1)
    plain = checks.bands(*CASES[name], histories=250_000, seed=1, analog=True)
    assert checks.compare(name, *fast, *plain, 0.03)
    assert np.linalg.norm(plain[1]) < 0.07 * plain[0].sum()


def test_splitting_towards_the_crystal_keeps_all_the_scatter():
    # The beam misses the crystal, so every count has scattered in the plate before it.
    setup = station('particle = "photon"', "", 25, checks.layer("Cu", 80, 10, 120))
    fast = checks.bands(setup, 1500, histories=100_000, seed=1)
    plain = checks.bands(setup, 1500, histories=300_000, seed=1, analog=True)
    assert checks.compare("scatter", *fast, *plain, 0.0)
    assert np.linalg.norm(plain[1]) < 0.03 * plain[0].sum()


def test_photons_scattered_back_by_the_target_are_all_there():
    small = station('particle = "photon"', None, 110, checks.layer("Cu", 68, 1, 400), distance=72)
    setup = bremsfit.Setup.from_toml(
        small.text.replace('diameter = "50 mm"', 'diameter = "400 mm"')
    )
    counts, count = [], 500_000
    for analog in (True, False):  # The two engines, each with no splitting.
        with checks.running(setup, analog) as opened:
            hits = opened.run(np.full(count, 1500.0), Plan(1.0), np.random.default_rng(1))
            counts.append(len(hits.deposit))
    assert counts[1] == pytest.approx(counts[0], abs=3 * np.sqrt(2 * counts[0]))
    default = checks.bands(setup, 1500, histories=15_000, seed=1)[0].sum()
    assert default == pytest.approx(counts[0] / count, rel=0.15)


def test_tricks_are_dropped_where_they_would_be_wrong(shared):
    with checks.running(station("", angle=0)) as opened:  # Two photons often arrive together.
        assert survey(opened, survey_energy(20_000)).splitting is None
    text = (shared / "setups/far.toml").read_text()
    for angle, re_aimed in ((45, True), (90, False)):  # At 90 degrees the target shades itself.
        with checks.running(
            bremsfit.Setup.from_toml(text.replace('"45 deg"', f'"{angle} deg"'))
        ) as opened:
            assert (survey(opened, survey_energy(3000)).pool > 0) == re_aimed


def test_a_setup_through_gdml_gives_the_same_response(shared):
    assert checks.gdml(argparse.Namespace(shared=shared, scale=0.3))


def test_shots_of_another_program_give_their_truth(shared):
    nodes = np.geomspace(140, 16_000, 23).round()
    response = bremsfit.simulate(
        shared / "setups/near.toml", energies=nodes, histories=8000, seed=1
    )
    for name, factor in (("2000", 1), ("20000", 1), ("high_rate", 5)):
        data = bremsfit.read(shared / f"reference/near_shots_{name}.csv")
        result = bremsfit.fit(data, response, gain=2.5, offset=-50)
        truth = {"T1": 150, "T2": 1500, "N1": 84_334 * factor, "N2": 400.8 * factor}
        toy.assert_holds(result, truth, slack=0.05)
        assert result.mu == pytest.approx(0.3 * factor, rel=0.1)
