"""`design`: its model against closed forms, its search, and its rate against another program."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bremsfit
from bremsfit.analysis.design.dimensions import Dimension, changed, rewritten
from bremsfit.analysis.design.estimate import Estimator
from bremsfit.analysis.design.line_of_sight import LineOfSight
from bremsfit.analysis.design.search import Search, best, why_not
from bremsfit.notices import codes
from bremsfit.response.direct import Tables
from bremsfit.response.photons import PhotonTally, photon_edges
from bremsfit.response.tally import FOLDS, deposit_edges
from bremsfit.simulation.short_run import FIRED_EDGES, GROUP_EDGES, middles

from conftest import ROOT

STATION = """
[target]
material = "W"
diameter = "10 mm"
thickness = "2 mm"

[[layer]]
name = "filter"
material = "Pb"
distance = "1 m"
thickness = "20 +- 0.5 mm"  # From the store.
diameter = "100 mm"

[[layer]]
name = "lead wall"
material = "Pb"
distance = "5 m"
thickness = "100 mm"
diameter = "300 mm"
aperture = "4 mm"

[detector]
material = "NaI"
distance = "5.2 m"
diameter = "50 mm"
length = "5 mm"
"""
SLIT = STATION.replace('aperture = "4 mm"', 'aperture = { width = "4 mm", height = "10 mm" }')
NODES = np.array([500.0, 1000, 2000, 4000, 8000])
LEAD = 0.05 * 1.135  # For each mm, at the 0.05 cm2/g that all matter has here.
AIR = math.exp(-0.05 * 1.205e-4 * 5200)


def first_look(text):
    """Each electron gives one photon per sr, and a photon leaves all its energy in the crystal."""
    photons = {}
    for node in NODES:
        edges = photon_edges(node, "electron")
        sums = np.tile(np.diff(edges.clip(100, 400)) / 300, (FOLDS, 1))
        photons[node] = PhotonTally(np.ones(FOLDS, int), sums, sums[:9], 0, 0, 1, 0)
    grey = np.full((92, len(GROUP_EDGES) - 1), 0.05)
    info = {"setup": text, "attenuation": grey, "deposits": middles(FIRED_EDGES)}
    edges = deposit_edges(NODES[-1], "electron")
    empty = np.zeros((len(NODES), len(edges) - 1))
    return bremsfit.Response(NODES, edges, empty, empty, info=info, tables=Tables(photons))


@pytest.mark.parametrize(
    ("text", "area"),
    [
        (STATION, math.pi * 4),
        (SLIT, 40),
        (SLIT.replace('"4 mm"', '"1 mm"').replace('t = "10', 't = "20'), 20),
    ],
    ids=["round", "slit", "thin"],
)
def test_the_model_is_the_solid_angle_times_the_transmission(text, area):
    model, geometry = LineOfSight(first_look(text)), bremsfit.Setup.from_toml(text).geometry
    hole, lead = model.deposits(geometry)[:, 2] / math.exp(-20 * LEAD) / AIR
    # Rays that graze the hole's far edge pass too, and give 1 % more.
    assert hole == pytest.approx(area / 5100**2, rel=0.02)
    crystal = math.pi * 25**2 / 5200**2
    grazing = 0.02 * area / 5100**2
    assert lead == pytest.approx((crystal - hole) * math.exp(-100 * LEAD), abs=grazing)
    assert model.tables(geometry).sum(axis=2) == pytest.approx(model.deposits(geometry))


def searched(*names, text=STATION, electrons=1e8):
    setup = bremsfit.Setup.from_toml(text)
    flat = Estimator([first_look(text)], lambda energy: 0 * energy + electrons / np.ptp(NODES))
    return Search(setup, [Dimension.named(name, setup) for name in names]), flat


def test_a_filter_is_found_by_the_law_of_attenuation():
    search, estimator = searched("filter.thickness")
    before = estimator.rate(search.setup).mu
    (sizes,) = search.solutions(estimator, before / 10)
    assert [*sizes.values()] == pytest.approx([20 + math.log(10) / LEAD], abs=0.1)


def test_every_solution_has_the_rate_and_equal_errors_keep_the_station_nearest():
    search, estimator = searched("lead_wall.aperture", "Filter.thickness")
    found = list(search.solutions(estimator, 3.0))
    rates = [estimator.rate(changed(search.setup, sizes)).mu for sizes in found]
    assert len(found) > 5 and rates == pytest.approx([3.0] * len(found), rel=0.015)
    far = max(found, key=lambda sizes: max(sizes.values()))
    assert best([(sizes, 0.04 if sizes is far else 0.05) for sizes in found]) is far
    assert best([(sizes, 0.049 if sizes is far else 0.05) for sizes in found]) is not far


def test_a_wall_that_leaks_is_named():
    search, estimator = searched("lead wall.aperture")
    assert not list(search.solutions(estimator, 0.3))
    rate = estimator.rate(changed(search.setup, sizes := search.extreme(shut=True)))
    assert "wall leaks too many photons" in why_not(sizes, type(rate)(rate.parts, 0.03, 0), 0.3)
    assert "rough" in why_not(sizes, type(rate)(rate.parts, 5, 0), 0.3)


@given(st.floats(0.1, 300), st.floats(0.5, 25), st.floats(1500, 15_000), st.booleans())
def test_the_written_setup_is_the_one_that_was_estimated(thickness, width, distance, slit):
    setup = bremsfit.Setup.from_toml(SLIT if slit else STATION)
    names = "filter.thickness", "lead wall.aperture", "lead wall.distance"
    values = (round(value, 2) for value in (thickness, width, distance))
    sizes = {Dimension.named(n, setup): v for n, v in zip(names, values, strict=True)}
    new = rewritten(setup, sizes)
    assert new.geometry == changed(setup, sizes).geometry
    assert "# From the store." in new.text and [each.error for each in new.errors] == [0.5]
    assert new.sections.detector.distance - new.sections.layer[1].distance == pytest.approx(200)


def test_a_size_goes_only_as_far_as_the_next_part():
    setup = bremsfit.Setup.from_toml(STATION)
    assert Dimension.named("lead wall.thickness", setup).reach(setup)[1] == pytest.approx(200, 1e-3)
    assert Dimension.named("detector.distance", setup).reach(setup)[0] == pytest.approx(5100, 3e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", ("--N1", "--efficiency")),
        ("--N1 1e10 --efficiency 1%", ("either",)),
        ("--efficiency 1%", ("s.toml", "[laser]", "--laser-energy")),
        ("--T2 900 --efficiency 1% --laser-energy 1J", ("each temperature", "10%,1%")),
        ("--efficiency 5 --laser-energy 1J", ("efficiency", "10%")),
        ("--T2 100 --N1 1e10 --N2 1e8", ("T2 must be above T1",)),
        ("--N1 1e10 --vary filtr.thickness", ("s.toml", "filter.thickness")),
        ("--N1 1e10 --vary filter.aperture", ("filter.aperture", "no size")),
        ("--N1 1e10 -o new.toml", ("--vary",)),
        ("--N1 1e10 --vary filter.thickness -o s.toml", ("s.toml", "input")),
        ("--N1 1e10 --mu 0", ("mu", "0.3")),
    ],
)
def test_bad_input_is_refused_before_any_simulation(cli, monkeypatch, options, words):
    monkeypatch.delattr("bremsfit.simulation.short_run._run")
    Path("s.toml").write_text(STATION)
    cli(f"design s.toml --T1 300 {options}").refused(*words)


def test_the_rate_of_another_program_and_then_a_filter_with_no_simulation(
    cli, quick_design, monkeypatch
):
    """That program's shots of this station have mu = 0.3 for these electrons."""
    near, spectrum = ROOT / "examples/near.toml", "--T1 150 --T2 1500"
    found = json.loads(cli(f"design {spectrum} --N1 84334 --N2 400.8 --json", near).out)
    assert found["mu"] == pytest.approx(0.3, rel=0.2) and found["mu_error"] < 0.06
    assert found["origins"]["hole"] > 0.5 and sum(found["origins"].values()) == pytest.approx(1)
    # The fit of its 20,000 shots gives T2 to 7.5 %.
    assert found["errors"]["T2"] == pytest.approx(0.075, rel=0.3)

    monkeypatch.setattr("bremsfit.analysis.design.designer._GOOD_ENOUGH", 0.5)
    monkeypatch.delattr("bremsfit.simulation.short_run._run")
    joules = 1.602176634e-16 * np.array([150 * 84334, 1500 * 400.8])
    options = {"efficiency": joules / 1e-6, "laser_energy": "1 uJ"}
    thicker = bremsfit.design(near, 150, 1500, **options, mu=0.2, vary="filter.thickness")
    assert thicker.electrons["N2"] == pytest.approx(400.8)
    assert (
        thicker.mu == pytest.approx(0.2, rel=0.01) and 5 < thicker.changes["filter.thickness"] < 12
    )
    assert tomllib.loads(thicker.setup.text)["layer"][1]["thickness"] != "3 mm"
    assert "rate-not-as-wanted" in codes(bremsfit.design(near, 1500, N1=1e10).notices)
