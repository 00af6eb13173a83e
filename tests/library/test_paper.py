"""What a paper needs: the energy in fast electrons, the covariance, the curves and the figures."""

import dataclasses
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text

import bremsfit
from bremsfit.notices import codes

import toy
import toy_stack
from conftest import ROOT

JOULES_A_KEV = 1.602176634e-16
AMPLITUDES = toy.shots(10_000, 0.4, 1)


@pytest.fixture(scope="module")
def result(response):
    return bremsfit.fit(AMPLITUDES, response, above="0.5 MeV", laser_energy="2mJ")


def above(T, N, lowest=500):
    """The closed forms for an exponential: its electrons above an energy, and their joules."""
    number = N * np.exp(-lowest / T)
    return number, number * (lowest + T) * JOULES_A_KEV


def test_the_electrons_above_an_energy_equal_the_closed_form(result):
    parts = [above(result[f"T{c}"].value, result[f"N{c}"].value) for c in (1, 2)]
    for key, own in zip(("N", "energy"), np.transpose(parts), strict=True):
        found = [result[f"{key}{c}_above"].value for c in ("1", "2", "")]
        np.testing.assert_allclose(found, [*own, own.sum()], rtol=1e-6)
    assert result["efficiency"].high == pytest.approx(result["energy_above"].high / 2e-5, rel=2e-3)
    assert {"counting", "response"} <= result["efficiency"].budget.keys()
    assert not result.warnings


def test_the_interval_of_the_energy_is_its_profile(response):
    """With one temperature, a fixed energy is a curve in T and N, along which we search."""
    amplitudes = toy.shots(300, 0.4, 2, [800])
    found = bremsfit.fit(amplitudes, response, model="exponential", above=2000)
    dataset, lowest = found._fit.dataset, found.details["deviance"]
    (number,) = (q for q in dataset.spectrum.parameters() if q.name == "N1")
    for end in (found["energy_above"].low, found["energy_above"].high):
        rises = []
        for T in np.geomspace(500, 1300, 200):
            theta = np.array([0.0, np.log(T)])
            theta[0] = np.log(end / above(T, 1, 2000)[1]) - number.coordinate(theta)[0]
            rises.append(dataset.cost(theta)[0] - lowest)
        assert min(rises) == pytest.approx(1, abs=0.06)


def test_a_result_says_which_electrons_the_data_constrain(response, result):
    seen = result.details["seen"]
    assert 150 < seen["low_keV"] < 400 and 5000 < seen["high_keV"] < 12_000
    parts = [(result[f"T{c}"].value, result[f"N{c}"].value) for c in (1, 2)]
    inside = sum(above(*p, seen["low_keV"])[1] - above(*p, seen["high_keV"])[1] for p in parts)
    total = result["energy"].value * JOULES_A_KEV
    assert seen["energy_share"] == pytest.approx(inside / total, rel=1e-3)
    assert codes(bremsfit.fit(AMPLITUDES, response, above=20).notices) == {"extrapolated"}


def test_the_lasers_energy_is_the_setups(response):
    table = dataclasses.replace(response, info={"setup": '[laser]\nenergy = "50 mJ +- 5 mJ"'})
    found = bremsfit.fit(AMPLITUDES, table, model="exponential", above=500)
    assert found["efficiency"].value == pytest.approx(found["energy_above"].value / 5e-4)


@pytest.mark.parametrize("method", ["forward", "slope"])
def test_the_covariance_agrees_with_the_intervals(response, method):
    found = bremsfit.fit(toy.shots(200_000, 0.3, 3), response, method=method).to_dict()
    names, matrix = found["covariance"]["parameters"], np.array(found["covariance"]["matrix"])
    errors = [(e["high"] - e["low"]) / 2 for e in map(found["parameters"].get, names)]
    np.testing.assert_allclose(np.sqrt(np.diag(matrix)), errors, rtol=0.05)
    assert (
        matrix[names.index("T1"), names.index("N1")]
        < 0
        < np.linalg.eigvalsh(matrix / np.outer(errors, errors)).min()
    )


def test_the_curves_are_those_of_the_figure(cli, files):
    command = "fit shots.csv -r r.h5 --gain 2.5 --offset -50 --json --curves points"
    listed = json.loads(cli(command).out)["curves"]
    assert {path.stem for path in Path("points").iterdir()} == {*listed, "covariance"}
    data = np.genfromtxt("points/data.csv", delimiter=",", names=True)
    np.testing.assert_allclose(data["value"], listed["data"]["value"], rtol=1e-5)
    assert data["counts"].sum() == np.sum(2.5 * files - 50 > data["low_keV"][0])
    assert cli(command).status == 0
    Path("points/data.csv").write_text("my own data")
    cli(command).refused("--force")


def test_a_panel_loses_its_letter_but_not_the_users(result):
    figure, ax = plt.subplots()
    own = ax.text(0.1, 0.9, "(c) our run")
    result.plot(ax=ax, panel="spectrum")
    assert own.get_text() == "(c) our run" and ax.get_title().startswith("two-exponential")
    plt.close(figure)


def test_a_panel_holds_the_curves(result):
    for panel, table, x in (
        ("data", "fit", "amplitude_keV"),
        ("spectrum", "spectrum", "energy_keV"),
    ):
        figure, columns = result.plot(panel=panel), result.curves[table]
        (line,) = (each for each in figure.axes[0].lines if each.get_label() == "fit")
        np.testing.assert_allclose(line.get_ydata(), columns["value"])
        assert len(line.get_xdata()) == len(columns[x])
        plt.close(figure)
    with pytest.raises(bremsfit.InputError, match="residuals"):
        result.plot(panel="residual")


def test_every_plot_fits_one_column_in_the_users_style(response, result):
    stack = toy_stack.response()
    things = (
        *(result, response, stack, bremsfit.plan(response, 200, 1500)),
        *(bremsfit.Shots(AMPLITUDES), bremsfit.Histogram([120, 30], [20, 60, 100])),
        bremsfit.reverse_pile_up(AMPLITUDES, threshold=60),
        bremsfit.Setup.read(ROOT / "examples/near.toml"),
    )
    style = {
        "font.size": 8,
        "font.family": "serif",
        "axes.prop_cycle": plt.cycler(color=["#123456"]),
    }
    plt.close("all")
    for thing in things:
        with plt.rc_context(style):
            figure, ax = plt.subplots(figsize=(86 / 25.4, 2.8), layout="constrained")
            assert thing.plot(ax=ax) is figure and plt.get_fignums() == [figure.number]
            box = figure.get_tightbbox(figure.draw_without_rendering())
        assert box.x0 > -0.02 and box.x1 < 3.41 and ax.get_xlabel() and ax.get_ylabel(), thing
        texts = [text for text in figure.findobj(Text) if text.get_text()]
        assert min(text.get_fontsize() for text in texts) >= 6.5, thing
        assert {text.get_fontfamily()[0] for text in texts} == {"serif"}
        if thing is result:
            assert "#123456" in {to_hex(line.get_color()) for line in ax.lines}
        plt.close(figure)


def test_a_notebook_shows_tables_and_keeps_text_as_text(response):
    shots = bremsfit.Shots(AMPLITUDES[:2000], "unknown", source="<b>run</b>")
    page = bremsfit.fit(shots, response, model="exponential")._repr_html_()
    assert "<td" in page and "&lt;b&gt;run" in page and "<b>run" not in page


def test_the_papers_method_can_be_checked_by_hand(cli, files):
    scale = "shots.csv --gain 2.5 --offset -50 --range 300,4000 --json"
    whole = json.loads(cli(f"fit {scale} -r r.h5 --method slope-paper").out)
    alone = json.loads(cli(f"slopes {scale} --threshold 60").out)
    assert alone["windows"] == whole["windows"]
    slope = alone["slopes"]["T2'"]["value"]
    assert slope == pytest.approx(whole["derived"]["T2'"]["value"], rel=1e-4)
    cli("response export r.h5 -o slopes.csv --slopes {:.5g},{:.5g}".format(*alone["windows"][1]))
    curve = np.genfromtxt("slopes.csv", delimiter=",", names=True)
    by_hand = np.interp(slope, curve["slope_keV"], curve["T_keV"])
    assert by_hand == pytest.approx(whole["parameters"]["T2"]["value"], rel=2e-3)


def test_no_help_shows_a_type(cli):
    for command in ("demo", "simulate", "calibrate", "plan", "watch", "response import"):
        assert "<" not in cli(command, "--help").out
