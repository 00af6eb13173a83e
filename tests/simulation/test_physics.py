"""Geant4 as we set it up, against closed forms, measurements and another program.

Most are short runs of the checks in validation/.
"""

from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.notices import codes
from bremsfit.response.notices import recalled
from bremsfit.simulation.models import ask_geant4

import engines
import measured
import simulation as checks
import toy
from cases import CASES, as_gdml, disc, layer, model, station
from conftest import ROOT
from report import REFERENCE, SETUPS

pytestmark = pytest.mark.usefixtures("one_worker")
BEAM = ROOT / "tests/samples/setup-1.toml"


@pytest.mark.parametrize("analog", [True, False])
def test_a_photon_beam_is_attenuated_as_xcom_says(analog):
    response = bremsfit.simulate(BEAM, energies=[1000], histories=30_000, seed=1, analog=analog)
    values, errors = response.bands([0, 1000])
    # NaI at 1 MeV, without coherent scattering: 0.0576 cm2/g, and 3.667 g/cm3.
    assert values[0, 0] == pytest.approx(
        -np.expm1(-0.0576 * 3.667 * 2), abs=3 * errors[0, 0] + 0.003
    )


def test_geant4s_own_settings_are_recorded():
    info = bremsfit.simulate(station(), energies=[3000], histories=50, seed=1, workers=1).info
    assert (info["cut_mm"], info["fluorescence"]) == (0.05, True)
    assert (info["general_process"], info["bins_a_decade"]) == (False, 20)
    cuts = {cut["material"]: cut for cut in info["cuts"]}
    assert len(cuts) == 8 and all(cut["mm"] == [0.05] * 3 for cut in cuts.values())
    # With Geant4's default of 1 mm, tungsten makes no photon under 107 keV.
    assert 20 < cuts["G4_W"]["keV"][0] < 25
    assert cuts["G4_W"]["regions"] == ["DefaultRegionForTheWorld"]
    plan = ask_geant4(station(), "plan", 4000.0, False)[0]
    assert info["tricks"]["4000"]["splitting"] == plan.target.first[0].brem > 1


def test_the_iodine_escape_peak_has_the_size_of_the_closed_form():
    """Of the K lines that a beam makes in a thick crystal, (1 - r ln(1 + 1 / r)) / 2 come out.

    r is their attenuation over the beam's. The constants are the published ones, from xraylib.
    """
    nodes = {50: 10.18, 80: 2.86}  # In cm2/g; at iodine's lines it is 7.3.
    table = bremsfit.simulate(BEAM, energies=nodes, histories=40_000, seed=1, analog=True)
    for row, (node, attenuation) in enumerate(nodes.items()):
        escaped, _, whole = table.bands([node - 35, node - 25, node - 5, node])[0][row]
        r = 7.3 / attenuation
        lines = 0.834 * 0.882  # The K shell's share of the absorption, times its yield.
        expected = lines / 2 * (1 - r * np.log1p(1 / r))
        assert escaped / (escaped + whole) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    "metal,lines,ratio",
    [("W", (57.982, 59.318, 67.244), 0.58), ("Pb", (72.804, 74.969, 84.936), 0.60)],
)
def test_k_lines_are_where_the_tables_have_them(metal, lines, ratio):
    """K alpha 2, K alpha 1, K beta 1 and the ratio of the first two: the X-Ray Data Booklet's."""
    plate = station('particle = "photon"', "", 0, layer(metal, 70, 2, 120), 300)
    (born,) = engines.in_processes(engines.fluorescence, [(plate, 100.0, 20_000)])
    counts = [np.sum(abs(born - line) < 0.02) for line in lines]
    assert counts[0] / counts[1] == pytest.approx(ratio, abs=0.03) and counts[2] > 0.15 * counts[1]


def test_a_targets_k_lines_reach_the_crystal():
    window = layer("PMMA", 1900, 1, 500)  # Or most of the time would go to electrons.
    setup = measured.bare_target(disc("W", 1) + window, 140, 5)
    edges = np.add.outer([57.982, 59.318, 67.244], [-0.02, 0.02]).ravel()
    values = engines.in_processes(engines.photons, [(setup, 150.0, edges, 4)])[0][0]
    density = values / np.diff(edges)
    assert (density[::2] > 10 * density[3]).all()


def test_thick_target_yields_match_the_measurement():
    values, errors = measured.yield_ratios(("Pb", 8.05, 15.83), 12, angles=(10, 30))
    assert (abs(values - 1) < 0.1 + 2 * errors).all() and errors.max() < 0.05


def test_spectra_from_gold_match_the_measurement(shared):
    for values, errors in measured.gold_ratios(shared / "measured", 9, angles=(10, 60)).values():
        assert (abs(values - 1) < 0.2 + 2 * errors)[:-1].all() and errors[:3].max() < 0.06


def test_peak_efficiencies_match_the_measurement():
    values, errors = measured.peak_ratios(15_000)
    assert (abs(values - 1) < 0.1 + 2 * errors)[:4].all()
    assert errors[:4].max() < 0.05


def test_boosted_bremsstrahlung_leaves_the_electron_as_it_was():
    calls = [(station(), 1000.0, 15, 8000), (station(), 1000.0, 1, 60_000)]
    (more, error), (plain, plain_error) = engines.in_processes(engines.emission, calls)
    assert (abs(more - plain) < 3 * np.hypot(error, plain_error)).all()
    assert plain_error[0] < 0.015 * plain[0]


def test_the_first_ring_holds_the_whole_hole_and_little_more():
    calls = [(bremsfit.Setup.read(SETUPS / f"{name}.toml"),) for name in ("far", "oblique")]
    holes = np.array([5 / 1450, 2.5 / 2980])  # The last aperture's radius over its far face.
    ratios = engines.in_processes(engines.first_ring, calls) / holes
    assert ((ratios > 1) & (ratios < 1.05)).all()


def test_forced_flight_gives_the_transmission_of_xcom():
    """Geant4's usual tables miss the first count by 3 %, and its general process the second."""
    calls = [(300.0, 4, 100_000), (1500.0, 30, 100_000)]
    found = engines.in_processes(engines.free_flight, calls)
    coefficients = (0.4031, 0.1042), (0.05222, 0.05006)  # cm2/g of lead, and of the housing.
    for (_, mm, _), (lead, housing), (forced, counted, _) in zip(
        calls, coefficients, found, strict=True
    ):
        assert forced == pytest.approx(np.exp(-1.135 * mm * lead - 0.27 * housing), rel=0.02)
        assert forced == pytest.approx(counted, rel=0.02)


@pytest.mark.parametrize(
    "name,node,histories,analog",
    [
        ("near", 8000, 150_000, True),
        ("far", 1000, 6000, False),
        ("far", 8000, 6000, False),
        ("oblique", 3000, 12_000, False),
        ("front", 150, 8000, False),
    ],
)
def test_bands_match_another_program(name, node, histories, analog):
    setup = SETUPS / f"{name}.toml"
    response = bremsfit.simulate(setup, energies=[node], histories=histories, seed=1, analog=analog)
    bands = checks.reference_bands(response, REFERENCE / f"{name}_response.csv", node)
    assert checks.compare(name, *bands, 0.05)
    assert np.linalg.norm(bands[1]) < 0.05 * bands[0].sum()


@pytest.mark.parametrize(
    "name",
    [
        "thin target, electrons reach the crystal",
        "tilted Gaussian beam, foil on a converter",
        "GDML: square target with a region of its own",
    ],
)
def test_variance_reduction_matches_plain_geant4(name):
    fast = checks.bands(*CASES[name], histories=8000, seed=1)
    plain = checks.stored_plain(name)
    assert checks.compare(name, *fast, *plain, 0.03)
    assert np.linalg.norm(fast[1]) < 0.12 * fast[0].sum()  # Plain Geant4 would be far from that.
    assert np.linalg.norm(plain[1]) < 0.07 * plain[0].sum()


def test_splitting_towards_the_crystal_keeps_all_the_scatter():
    # The beam misses the crystal, so every count has scattered in the plate before it.
    fast = checks.bands(*CASES["photons that all scatter"], histories=60_000, seed=1)
    plain = checks.stored_plain("photons that all scatter")
    assert checks.compare("scatter", *fast, *plain, 0.0)
    assert all(np.linalg.norm(errors) < 0.03 * values.sum() for values, errors in (fast, plain))


def test_a_photon_source_in_vacuum_is_aimed_at_the_hole():
    text = BEAM.read_text().replace('"photon"', '"photon"\nhalf_angle = "5 deg"')
    text = text.replace('"10 mm"', '"1 m"') + layer("Pb", 500, 100, 200, 'aperture = "4 mm"')
    text += '[chamber]\nmaterial = "vacuum"\ninner_radius = "2 m"\nthickness = "1 mm"'
    setup = bremsfit.Setup.from_toml(text)
    response = bremsfit.simulate(setup, energies=[300], histories=3000, seed=1, workers=1)
    value, error = np.ravel(response.bands([0, 301]))
    # The hole's solid angle, and NaI's 0.158 cm2/g.
    straight = (2 / 600 / np.radians(5)) ** 2 * -np.expm1(-0.158 * 3.667 * 2)
    assert value == pytest.approx(straight, rel=0.06) and error < 0.025 * value


def test_tricks_are_dropped_where_they_would_be_wrong():
    def reduction(setup, energy):
        return ask_geant4(setup, "plan", energy, False)[0].target

    assert reduction(station("", angle=0), 22_000.0) is None  # Two photons often arrive together.
    thick, foil = (reduction(station("", disc("Ta", mm), angle=10), 4000.0) for mm in (2, 0.002))
    assert foil.acceptance < np.radians(2) and thick.acceptance > np.radians(5)
    assert not reduction(CASES["GDML: slanted target in air, slit off the axis"][0], 700.0).turned


@pytest.mark.parametrize(("angle", "split"), [(90, True), (0, False)])
def test_splitting_is_dropped_by_what_scores_and_not_by_the_guides_guess(angle, split):
    # The importance expects over 5 % of the electrons to score at both angles; at 90 deg 0.3 % do.
    plan = ask_geant4(station(angle=angle), "plan", 11_300.0, False)[0]
    assert bool(plan.target) == split


def test_a_gdml_model_gets_the_plan_and_the_response_of_its_parts():
    parts = bremsfit.Setup.read(SETUPS / "near.toml")
    own, read_back = (
        bremsfit.simulate(setup, energies=[3000], histories=5000, seed=seed)
        for seed, setup in enumerate((parts, as_gdml(parts)))
    )
    found = [[row[0] for row in table.bands([100, 800, 3000])] for table in (own, read_back)]
    assert checks.compare("GDML", *found[0], *found[1], 0.0)
    assert (found[1][1] < 0.08 * found[1][0]).all()
    assert own.info["tricks"] == read_back.info["tricks"]


def test_a_models_own_region_changes_nothing(shared):
    text = (shared / "inputs/region.gdml").read_text().replace('"C"', '"crystal"')
    plain = text[: text.index("<userinfo>")] + text[text.index("<setup") :]
    own, other = (
        bremsfit.simulate(
            model(each, 'half_angle = "30 deg"'), energies=[300], histories=500, seed=1
        )
        for each in (text, plain)
    )
    np.testing.assert_array_equal(own.probability, other.probability)
    assert own.bands([25, 55])[0] > 0 and own.info["cut_mm"] == 0.05
    assert "gdml-regions-dropped" in codes(recalled(own.info, "warnings"))


def test_shots_of_another_program_give_their_truth():
    nodes = np.geomspace(140, 16_000, 23).round()
    response = bremsfit.simulate(SETUPS / "near.toml", energies=nodes, histories=1500, seed=1)
    for name, factor in (("2000", 1), ("20000", 1), ("high_rate", 5)):
        data = bremsfit.read(REFERENCE / f"near_shots_{name}.csv")
        result = bremsfit.fit(data, response, gain=2.5, offset=-50)
        truth = {"T1": 150, "T2": 1500, "N1": 84_334 * factor, "N2": 400.8 * factor}
        toy.assert_holds(result, truth, slack=0.05)
        assert result.mu == pytest.approx(0.3 * factor, rel=0.1)


def test_a_measured_spectrum_gives_the_end_point_of_yttrium(shared, cli):
    setup, data = shared / "setups/strontium.toml", shared / "measured/radiacode_sr90.xml"
    nodes = "--energies=600,850,1100,1400,1700,2000,2400,2900"
    assert cli("simulate -o sr.h5 --histories 900 --seed 1", setup, nodes).status == 0
    options = "--model Y-90 --steady --range 550,2400 --plot sr.png --report sr.html"
    done = cli(f"fit -r sr.h5 {options}", data)
    assert done.status == 0 and "electrons/s" in done.out and "shot" not in done.out
    methods = Path("sr.html").read_text("utf-8").split("Methods")[1].split("<h2")[0]
    assert "at 100 mm, behind 7 mm of stainless steel" in methods and "all directions" in methods
    assert "shot" not in methods and "target" not in methods
    result = bremsfit.fit(
        bremsfit.read(data),
        bremsfit.Response.read("sr.h5"),
        model="Y-90",
        steady=True,
        amplitude_range=(550, 2400),
    )
    toy.assert_holds(result, {"Q": 2279}, slack=0.05)
    assert result["Q"].high < 1.06 * result["Q"].value
    assert "background" in [text.get_text() for text in result.plot().axes[0].get_legend().texts]
