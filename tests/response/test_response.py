import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import bremsfit
from bremsfit import paper
from bremsfit.notices import codes
from bremsfit.response.composition import rule_of, scatter
from bremsfit.response.tally import Tally, deposit_edges
from bremsfit.simulation.grids import GRIDS

import toy
from conftest import ROOT
from report import REFERENCE

SAMPLES = ROOT / "tests/samples"


def exponential(temperature):
    return lambda energy: np.exp(-energy / temperature) / temperature


def in_bands(values, response, bands):
    return np.diff(np.interp(bands, response.deposit_edges, np.r_[0, np.cumsum(values)]))


@pytest.mark.parametrize("temperature", [50, 150, 1500, 3000])
def test_the_default_grid_composes_the_closed_form(temperature):
    response = toy.response(GRIDS["default"], edges=deposit_edges(50_000, "electron"))
    bands = 100 + temperature * np.arange(6.0)
    composed = response.compose(exponential(temperature), edges=bands)[0]
    np.testing.assert_allclose(
        composed, toy.integrate(toy.deposits_of(temperature), bands), rtol=0.02
    )


def test_the_discretisation_formula_matches_a_finer_grid():
    bands, spectrum, excess = np.array([200, 500, 1000, 2000.0]), exponential(1000), []
    exact = toy.integrate(toy.deposits_of(1000), bands)
    for step in (100, 50):
        response = toy.response(np.arange(step, 20_001, step))
        excess.append(response.compose(spectrum, rule="paper", edges=bands)[0] - exact)
        predicted = in_bands(paper.discretisation_error(response, spectrum), response, bands)
        np.testing.assert_allclose(predicted, excess[-1], rtol=0.08)
    np.testing.assert_allclose(excess[0] / excess[1], 2, rtol=0.05)  # First order in the step.


def test_the_truncation_formula_matches_a_longer_grid():
    short, long = (toy.response(np.arange(100, last, 100.0)) for last in (5001, 30_001))
    spectrum, low = exponential(1500), (toy.EDGES[1:] > 200) & (toy.EDGES[1:] < 3000)
    lost = 1 - short.compose(spectrum)[0][low] / long.compose(spectrum)[0][low]
    assert lost.min() > 0.1
    np.testing.assert_allclose(paper.truncation_error(short, spectrum)[low], lost, rtol=0.01)


def test_the_slope_curve_matches_a_direct_fit_and_inverts(response):
    curve, points = paper.slope_curve(response, (500, 4000)), np.linspace(500, 4000, 3000)
    for temperature in (200, 1500):
        weights = toy.deposits_of(temperature)(points)

        def cost(slope, weights=weights):
            return weights @ points / weights.sum() / slope + np.log(np.exp(-points / slope).sum())

        direct = minimize_scalar(cost, bounds=(20, 3000)).x
        assert curve(temperature) == pytest.approx(direct, rel=0.01)
        assert curve.inverse(curve(temperature)) == pytest.approx(temperature)
    assert np.isnan(curve.inverse(1e5))


def test_a_short_grid_branches_off_where_its_curve_is_one_per_cent_low(response):
    lasts = toy.NODES[[26, 30]]
    branches = paper.branching_temperatures(response, lasts)
    assert branches[0] < branches[1]
    short = paper.slope_curve(toy.response(toy.NODES[:31]))
    assert short(branches[1]) / paper.slope_curve(response)(branches[1]) == pytest.approx(
        0.99, abs=2e-3
    )


def test_a_tally_adds_a_historys_weights_before_squaring():
    edges, deposit = deposit_edges(20, "photon"), np.array([1.0, 2.0, 20.0 + 1e-9])
    tally = Tally.score(edges, deposit, np.array([0.5, 0.25, 1]), np.array([0, 0, 3]), count=4)
    assert tally.probability.tolist() == [0.1875, 0, 0, 0.25]
    assert tally.error[0] == pytest.approx(np.std([0.75, 0, 0, 0], ddof=1) / 2)


def test_a_file_of_version_1_opens_whole(tmp_path):
    stored = bremsfit.Response.read(SAMPLES / "response-1.h5")
    assert stored.electron_energies.tolist() == [300, 600]
    assert stored.histories.tolist() == [2000, 2000]
    assert (stored.threshold, stored.resolution, stored.particle) == (50, 0.07, "photon")
    assert stored.info["setup"] == (SAMPLES / "setup-1.toml").read_text()
    assert stored.info["runs"][0]["seed"] == 1
    np.testing.assert_allclose(stored.probability[1], stored.tallies[1].probability)
    stored.write(tmp_path / "copy.h5")
    copy = bremsfit.Response.read(tmp_path / "copy.h5")
    assert copy.info == stored.info
    np.testing.assert_array_equal(copy.bands([0, 200, 600]), stored.bands([0, 200, 600]))


def test_a_file_of_version_2_opens_whole(tmp_path):
    stored = bremsfit.Response.read(SAMPLES / "response-2.h5")
    assert stored.histories.tolist() == [400, 400] and stored.info["fluorescence"]
    assert stored.tallies[0].usual_weight == 1
    stored.write(tmp_path / "copy.h5")
    copy = bremsfit.Response.read(tmp_path / "copy.h5")
    assert copy.info == stored.info
    np.testing.assert_array_equal(copy.bands([0, 200, 600]), stored.bands([0, 200, 600]))
    (variation,) = copy.variations
    assert (variation.stated, variation.sigmas) == ("detector length = 20 +- 10 mm", 2)
    assert variation.high.probability.sum() > 1.5 * variation.low.probability.sum()


def test_a_fit_warns_of_the_coarse_cut_where_it_matters(response):
    old = replace(response, info=bremsfit.Response.read(SAMPLES / "response-1.h5").info)
    for threshold, warned in ((60, True), (160, False)):
        result = bremsfit.fit(toy.shots(3000, 0.5, 1), old, threshold=threshold)
        assert ("coarse-production-cut" in codes(result.notices)) == warned


def test_export_and_import_keep_the_table(cli, files, response):
    assert cli("response export r.h5 -o r.csv").status == 0
    assert Path("r.csv").read_text().startswith("electron_keV,low_keV,high_keV,probability,error\n")
    assert cli("response import r.csv -o back.h5 --threshold 60 --resolution 0.075").err == ""
    back = bremsfit.Response.read("back.h5")
    np.testing.assert_allclose(back.probability, response.probability, rtol=1e-9, atol=1e-300)
    cli("response import r.csv -o back.h5").refused("back.h5", "--force")
    assert "no threshold" in cli("response import r.csv -o back.h5 --force").err
    cli("response export back.h5 -o r.h5").refused("r.h5", "response")
    assert cli("response show back.h5 --plot map.png").status == 0
    assert Path("map.png").stat().st_size > 10_000


def test_import_takes_each_nodes_own_bins():
    table = bremsfit.Response.from_csv(REFERENCE / "near_response.csv")
    values, errors = table.bands([400, 1000])
    assert (values[1, 0], errors[1, 0]) == pytest.approx((2.9331e-05, 2.84e-07), rel=1e-3)


@pytest.mark.parametrize(
    "row,words",
    [
        ("1000,200,100,1e-5,0", "line 3: high_keV"),
        ("1000,200,300,-1,0", "line 3: probability"),
        ("1000,200,300,57,0", "divide the counts"),
        ("1000,150,300,1e-5,0", "overlaps"),
        ("1,2000,3000,1e-5,0", "both in keV"),
        ("1000,200,300,lots,0", "line 3: 'lots'"),
    ],
)
def test_import_names_a_bad_row(cli, row, words):
    Path("r.csv").write_text(
        f"electron_keV,low_keV,high_keV,probability,error\n1000,100,200,1e-5,0\n{row}\n"
    )
    cli("response import r.csv -o r.h5").refused("r.csv", words)


@pytest.mark.parametrize("nodes,bins", [(2001, 2), (2, 20_001), (1001, 10_000)])
def test_a_response_past_the_limits_is_refused_before_it_is_loaded(cli, files, nodes, bins):
    energies, edges = 1.0 + np.arange(nodes), np.arange(bins + 1.0)
    with h5py.File("r.h5", "a") as file:
        for key in ("electron_keV", "deposit_edges_keV", "probability", "error"):
            del file[key]
        file.update(electron_keV=energies, deposit_edges_keV=edges)
        for key in ("probability", "error"):
            file.create_dataset(key, (nodes, bins), float, chunks=True)
    cli("response show r.h5").refused("r.h5", f"{nodes} nodes and {bins} bins", "limits")
    with pytest.raises(bremsfit.InputError, match="limits"):
        bremsfit.Response(energies, edges, *np.zeros((2, nodes, bins)))


def test_a_dense_table_needs_few_points_and_rows_and_keeps_its_values_and_errors():
    nodes, edges = np.geomspace(2000, 9000, 400), np.linspace(100, 1900, 121)
    table = (nodes[:, None] - edges[1:]) * 1e-9
    response = bremsfit.Response(nodes, edges, table, 0.1 * table)
    rule, weights = rule_of(response), exponential(1500)(nodes) * np.gradient(nodes)
    weights[[0, -1]] /= 2
    electrons = exponential(1500)(rule.energies) * rule.widths
    np.testing.assert_allclose(electrons @ rule.probability, weights @ table, rtol=1e-3)
    rows = scatter(response, rule, electrons, np.ones((120, 1)))
    assert len(rule.energies) < 100 and len(rows) < table.size
    # The cells are independent, so their errors add in quadrature.
    expected = np.linalg.norm(weights[:, None] * response.error)
    assert np.linalg.norm(rows) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "sample", sorted(SAMPLES.glob("*response*.h5")), ids=lambda path: path.name
)
def test_a_response_opens_without_h5py_as_on_python_3_15(tmp_path, monkeypatch, sample):
    (stored := bremsfit.Response.read(sample)).write(tmp_path / "r.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    copy = bremsfit.Response.read(tmp_path / "r.h5")
    assert (copy.info, copy.particle) == (stored.info, stored.particle)
    assert [each.stated for each in copy.variations] == [each.stated for each in stored.variations]
    np.testing.assert_array_equal(copy.error, stored.error)
    with pytest.raises(bremsfit.BremsfitError, match="needs h5py"):
        copy.write(tmp_path / "other.h5")


def test_files_that_are_no_response_are_refused(cli, files):
    with h5py.File("other.h5", "w") as file:
        file["x"] = [1]
    Path("cut.h5").write_bytes(Path("r.h5").read_bytes()[:5000])
    with h5py.File("r.h5", "a") as file:
        file.attrs["version"] = 99
    for name, words in {
        "other.h5": "not a bremsfit response",
        "cut.h5": "damaged",
        "r.h5": "newer bremsfit",
        "shots.csv": "not a response",
        "none.h5": "no such file",
    }.items():
        cli(f"response show {name}").refused(name, words)


@given(st.lists(st.integers(100, 20_000), min_size=2, max_size=5, unique=True), st.floats(50, 5000))
def test_composing_is_linear_and_stays_under_the_last_node(nodes, temperature):
    response, spectrum = toy.response(sorted(nodes), edges=toy.EDGES[::8]), exponential(temperature)
    once = response.compose(spectrum)[0]
    np.testing.assert_allclose(
        response.compose(lambda e: 3 * spectrum(e))[0], 3 * once, atol=1e-300
    )
    assert (once >= 0).all() and not once[response.deposit_edges[:-1] > max(nodes)].any()
