"""The photons that leave a target, the origins of the counts, and the notices on both."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import toy_photons
from toy_photons import FOIL, exact

import bremsfit
from bremsfit.analysis.per_steradian import photon_bands
from bremsfit.analysis.request import Request
from bremsfit.modeling import solution
from bremsfit.modeling.budget import Budget
from bremsfit.notices import codes
from bremsfit.response.direct import Tables
from bremsfit.response.photons import EDGES
from bremsfit.response.table import from_tallies
from bremsfit.response.tally import Tally, deposit_edges
from bremsfit.response.variation import Variation
from bremsfit.views.response import response_json, response_text

import toy
import toy_stack

ONE, TRUTH = {"model": "exponential"}, toy.truth(0.5, (700,))
COUNTED, REFLUX = "escaping-electrons-counted", "reflux-not-given"


@pytest.fixture(scope="module")
def shots():
    return toy.shots(20_000, 0.5, 1, (700,))


@pytest.fixture(scope="module")
def kramers():
    return replace(toy_photons.plain(), tables=toy_photons.table())


@pytest.fixture(scope="module")
def whole(shots, kramers):
    return photons(shots, kramers, **ONE)


def photons(data, response, **options):
    return bremsfit.fit(data, response, **options).to_dict().get("photons", [])


def widths(bands):
    return np.array([np.log(band["high"] / band["low"]) / 2 for band in bands])


def exported(name="p.csv"):
    return np.loadtxt(name, delimiter=",", skiprows=1)


def test_the_export_has_the_law_in_bands_that_add_up_to_round_ones(cli):
    nodes = np.array([300.0, 3000])
    replace(toy_photons.plain(), tables=toy_photons.table(nodes, 0.03)).write("r.h5")
    assert cli("response export r.h5 --photons -o p.csv").status == 0
    assert (
        Path("p.csv").read_text().startswith("electron_keV,low_keV,high_keV,photons_per_sr,error")
    )
    fine = exported()
    assert {100, 200, 400, 800, 1600, 3000} <= {*fine[:, 2]} <= {*EDGES}
    assert cli("response export r.h5 --photons -o p.csv --bands 100,200,400,800").status == 0
    node, low, high, value, error = exported().T
    assert low.tolist() == [100, 200, 100, 200, 400]
    factors = toy_photons.folds(nodes, 0.03, 0)[(node > 300) * 1]
    law = toy_photons.of_node(node, low, high)
    assert value == pytest.approx(law * factors.mean(axis=1))
    # All the cells of a fold move together.
    assert error == pytest.approx(law * factors.std(axis=1, ddof=1) / 32**0.5)
    inside = (fine[:, 0] == 3000) & (fine[:, 1] >= 400) & (fine[:, 2] <= 800)
    assert fine[inside, 3].sum() == pytest.approx(value[-1])
    cli("response export r.h5 -o p.csv").refused("--force")
    cli("response export r.h5 --photons -o r.h5 --force").refused("input")
    cli("response export r.h5 --photons -o p.csv --bands 200,100").refused("rising")


def test_a_band_with_no_scores_gets_a_limit_and_no_table_a_refusal(cli):
    sparse, empty = toy_photons.tally(1000), toy_photons.tally(500, np.zeros(32))
    sparse.sums[:] = 0
    sparse.sums[3, np.searchsorted(EDGES, 150)] = 6.4
    stack = replace(toy_stack.response(), particle="electron")
    replace(stack, tables=Tables({500.0: empty, 1000.0: sparse})).write("s.h5")
    assert cli("response export s.h5 --photons -o p.csv --bands 100,200,400").status == 0
    assert exported()[:, 3] == pytest.approx([0, 0, 0.2, 0])
    assert exported()[3, 4] == pytest.approx(0.2) and (exported()[:, 4] >= 0.2).all()
    stack.write("old.h5")
    cli("response export old.h5 --photons -o q.csv").refused("bremsfit simulate")
    cli("response export s.h5 -o q.csv --bands 100,200").refused("--photons")


def test_a_fit_gives_the_closed_form_and_the_covariance_agrees_with_the_profile(
    kramers, monkeypatch
):
    data = toy.shots(20_000, 0.5, 2)
    result = bremsfit.fit(data, kramers)
    bands = result.to_dict()["photons"]
    assert [band["low_keV"] for band in bands] == [100, 200, 500, 1000, 2000]
    fitted = {name: entry.value for name, entry in result.parameters.items()}
    for band in bands:
        assert band["value"] == pytest.approx(exact(band, fitted), rel=0.005)
    assert "photons/sr/shot" in repr(result)
    monkeypatch.setattr(solution, "_FIRST_ORDER", 0.0)
    maximum = result._fit.maximum
    profiled = photon_bands(result._fit.dataset, maximum.solution, maximum.budget, ())
    assert widths(bands) == pytest.approx(widths(profiled), rel=0.05)


def test_the_intervals_cover_the_truth_with_the_tables_own_noise():
    """The table's noise is as large as the counting error, so leaving it out would show."""
    pulls, nodes = [], np.geomspace(60, 12_000, 16)
    base = toy.response(nodes, edges=toy.EDGES[toy.EDGES <= 12_000])
    for seed in range(40):
        response = replace(base, tables=toy_photons.table(nodes, 0.08, seed))
        dataset = Request.of(response, ONE).dataset(
            bremsfit.Shots(toy.shots(5000, 0.5, seed, (700,)))
        )
        budget = Budget("counting", {"response": np.zeros((0, 2))}, [])
        bands = photon_bands(dataset, solution.solve(dataset), budget, ())
        pulls += [*np.log([b["value"] / exact(b, TRUTH) for b in bands]) / widths(bands)]
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.2)


def test_what_moves_the_response_and_its_photons_alike_cancels(shots, kramers, whole):
    quiet = widths(whole)
    noisy = toy_photons.response(noise=0.15)
    assert widths(photons(shots, noisy, **ONE)) == pytest.approx(quiet, rel=0.3)

    def thicker(factor):
        tallies = {node: toy_photons.tally(node, np.full(32, factor)) for node in toy.NODES}
        return replace(kramers, probability=factor * kramers.probability, tables=Tables(tallies))

    for high in 1.2, 0.8:
        sides = Variation("target", "", 2, thicker(0.8), thicker(high))
        result = bremsfit.fit(shots, replace(kramers, variations=(sides,)), **ONE)
        assert result["N1"].budget["setup"] > 0.19 * result["N1"].value
        assert widths(result.details["photons"]) == pytest.approx(quiet, rel=0.05)


def test_bands_that_are_not_seen_or_not_tabulated_are_left_out(shots, kramers, whole):
    assert photons(shots, kramers, threshold=300, **ONE)[0]["low_keV"] == 500
    for nodes in toy.NODES[:18], toy.NODES[14:]:
        bands = photons(shots, replace(kramers, tables=toy_photons.table(nodes)), **ONE)
        assert all(band["low_keV"] >= nodes[0] > 100 for band in bands)
    other = replace(kramers, tables=toy_photons.table(np.geomspace(50, 40_000, 30)))
    assert photons(shots, other, **ONE)[1]["value"] == pytest.approx(whole[1]["value"], rel=0.01)


def test_a_stack_behind_a_thick_filter_gives_only_the_hard_photons():
    """Its plates see the photons above 500 keV, each in its own way."""
    k = np.geomspace(500, 60_000, 2000)
    seen = toy_stack.deposits(k) * np.gradient(k)[:, None]
    table = toy_photons.C * (toy.NODES[:, None] - k).clip(0) / k @ seen
    stack = bremsfit.StackResponse(
        *(toy.NODES, toy_stack.PLATES, table, 0 * table, table, np.zeros((36, 8, 8)), "electron"),
        info={"setup": FOIL},
        tables=toy_photons.table(escaped=lambda node: 1),
    )
    signals = 1e10 * 1500 * toy_photons.C * np.exp(-k / 1500) / k @ seen * toy_stack.PSL_A_KEV
    result = bremsfit.fit(toy_stack.signals(signals), stack, signal_error=0.03, **ONE)
    assert result.details["photons"][0]["low_keV"] == 500 and REFLUX in codes(result.notices)
    for band in result.details["photons"]:
        assert band["value"] == pytest.approx(exact(band, {"T1": 1500, "N1": 1e10}), rel=0.03)


def test_other_kinds_of_fit_give_fresh_photons_or_none(shots, kramers, whole):
    runs = [{"data": data, "response": kramers} for data in (shots, toy.shots(5000, 1, 3, (700,)))]
    first, second = bremsfit.Campaign(runs, shared=["T1"], **ONE).fit().to_dict()["runs"]
    assert first["photons"][1]["value"] == pytest.approx(whole[1]["value"], rel=0.02)
    assert second["photons"][1]["value"] == pytest.approx(2 * whole[1]["value"], rel=0.08)
    singles = toy.shots(200_000, 0.02, 4, (700,))
    steady = bremsfit.fit(singles[singles > 0], kramers, steady=True, live_time=8000, **ONE)
    band = steady.details["photons"][1]
    assert band["value"] == pytest.approx(exact(band, TRUTH), rel=0.08)
    assert "photons/sr/s " in repr(steady)
    growing = bremsfit.Accumulator(kramers, **ONE)
    growing.add(shots[:5000])
    assert "photons" in growing.result().details
    growing.add(shots[5000:])
    assert "photons" not in growing.result(quick=True).details


def test_the_origins_add_up_and_what_is_not_told_apart_is_shown(shots):
    response = toy_photons.response(shares=(0.5, 0.2, 0.1, 0.05))
    wanted = {
        "hole": 0.5,
        "leakage": 0.2,
        "scatter": 0.1,
        "electrons": 0.05,
        "not_told_apart": 0.15,
    }
    result = bremsfit.fit(shots, response, **ONE)
    assert result.to_dict()["origins"] == pytest.approx(wanted)
    assert not codes([*result.notices, *response.notices()]) & {COUNTED, REFLUX}
    shown = json.loads(json.dumps(response_json(response)))
    assert shown["origins"][1] == pytest.approx(wanted | {"T_keV": 1000})
    above = response.bands([toy.THRESHOLD, 1e6])[0][:, 0]
    assert shown["origins_by_node"]["leakage"] == pytest.approx(0.2 * above, rel=1e-6, abs=0)
    assert "15.0" in response_text(response).splitlines()[-1]


def test_the_notices_on_escaping_electrons_follow_the_spectrum_and_the_setup(shots):
    fast = toy.NODES > 1000
    more = {"shares": np.outer([0, 0, 0, 1], fast), "escaped": lambda node: node > 1000}
    foil = toy_photons.response(**more)
    assert codes(foil.notices()) == {COUNTED, REFLUX}
    for method in "forward", "slope":
        said = [notice.code for notice in bremsfit.fit(shots, foil, method=method, **ONE).notices]
        assert said.count(COUNTED) == 1
    assert not bremsfit.fit(toy.shots(5000, 0.5, 1, (100,)), foil, **ONE).notices
    for words, left in ('reflux = "0 %"', COUNTED), ('[magnet]\nfield = "ideal"', REFLUX):
        assert codes(replace(foil, info={"setup": FOIL + words}).notices()) == {left}
    weak = {"setup": FOIL + '[magnet]\nfield = "0.1 T"'}
    assert codes(replace(foil, info=weak).notices()) == {COUNTED, REFLUX}
    assert not replace(toy_photons.response(shares=(0.7, 0, 0, 0.3)), info=weak).notices()
    # Cold electrons are the most, but give few counts.
    assert not toy_photons.response(escaped=lambda node: node < 1500).notices()


def test_numbers_of_electrons_fix_the_rate_of_a_plan(cli, response):
    response.write("r.h5")
    truth, line = toy.truth(0.4), "plan -r r.h5 --T1 200 --T2 1500"
    planned = json.loads(cli(f"{line} --N1 {truth['N1']} --N2 {truth['N2']} --json").out)
    assert planned["mu"] == pytest.approx(0.4, rel=0.01)
    assert planned["ratio"] == pytest.approx(truth["N1"] / 200 / (truth["N2"] / 1500))
    row = planned["rates"].index(planned["mu"])
    assert planned["at_mu"]["total_error"] == planned["total_errors"][row]
    flooded = bremsfit.plan(response, 700, N1=1e4 * TRUTH["N1"]).to_dict()
    assert flooded["mu"] == pytest.approx(5000, rel=0.01) and flooded["at_mu"] is None
    cli(f"{line} --N1 1e5 --N2 1e3 --ratio 10").refused("--ratio")
    cli(f"{line} --N1 1e5").refused("--N2")
    cli("plan -r r.h5 --T1 200 --N1 1e5 --N2 1e3").refused("--T2")
    cli("plan -r r.h5 --T1 200 --N1 -1").refused("N1")


def test_a_nearly_empty_table_makes_no_plan():
    def tally(node):
        """Two of a thousand histories have scored at one node, and none at the others."""
        hits = np.arange(2 * (node == toy.NODES[20]))
        edges = deposit_edges(node, "electron")
        return Tally.score(edges, 100 + 200 * hits, 1 + 0 * hits, hits, count=1000, usual_weight=1)

    response = from_tallies({node: tally(node) for node in toy.NODES}, "electron", threshold=60)
    with pytest.raises(bremsfit.InputError, match="bremsfit simulate"):
        bremsfit.plan(response, 200, 1500)


def test_slow_electrons_whose_photons_stay_in_the_target_do_not_choose_the_bands(shots, kramers):
    """They still give counts, by scatter, which says nothing of the photons along the line."""
    tallies = {
        node: replace(tally, sums=tally.sums * (1e-12 if node < 250 else 1))
        for node, tally in kramers.tables.photons.items()
    }
    bands = photons(shots, replace(kramers, tables=Tables(tallies)), **ONE)
    assert {500, 1000} <= {band["low_keV"] for band in bands}
