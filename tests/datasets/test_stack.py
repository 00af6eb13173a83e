"""The fit of a stack's signals, on a made-up stack with closed forms."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from iminuit import Minuit
from scipy.stats import kstest

import bremsfit
from bremsfit.files import outputs
from bremsfit.modeling.minimum import best
from bremsfit.modeling.solution import solve
from bremsfit.notices import codes

import toy
import toy_stack
from internals import dataset_of, fit_of
from toy_stack import exact, signals

ONE = {"model": "exponential", "signal_error": 0.05}
TRUTH = exact((900, 1e10))


@pytest.fixture(scope="module")
def stack():
    return toy_stack.response()


@settings(max_examples=12)
@given(st.floats(60, 5000), st.floats(1e3, 1e17))
def test_exact_signals_give_their_temperature_and_number(stack, T, N):
    result = bremsfit.fit(signals(exact((T, N))), stack, **ONE)
    assert (result["T1"].value, result["N1"].value) == pytest.approx((T, N), rel=0.003)
    assert result.valid and not result.notices and result["N1"].unit == "photons/shot"


@pytest.mark.parametrize(
    "model,spectrum,expected",
    [
        (
            "two-exponential",
            lambda k: 300 * np.exp(-k / 80) + np.exp(-k / 2500),
            {"T1": 80, "T2": 2500},
        ),
        ("maxwellian", lambda k: np.sqrt(k) * np.exp(-k / 400), {"T1": 400}),
        ("power-law", lambda k: (k > 100) * k**-4.0, {"index1": 4}),
        ("gaussian", lambda k: np.exp(-(((k - 2000) / 600) ** 2) / 2), {"E1": 2000}),
    ],
)
def test_each_shape_gives_its_truth(stack, model, spectrum, expected):
    values, number = toy_stack.of_any(spectrum)
    result = bremsfit.fit(signals(1e12 * values, 0.001), stack, model=model, signal_error=0.001)
    toy.assert_holds(result, expected, slack=0.005)
    numbers = [entry.value for name, entry in result.parameters.items() if name[0] == "N"]
    assert sum(numbers) == pytest.approx(1e12 * number, rel=0.05)


def test_the_intervals_equal_minos_on_a_cost_of_its_own(stack):
    shot = signals(TRUTH, 0.1, seed=1)
    minuit = Minuit(
        lambda x: np.sum(np.log(shot.values[0] / exact(np.exp(x))) ** 2) / 0.1**2,
        np.log([800, 2e10]),
    )
    minuit.migrad().minos()
    result = bremsfit.fit(shot, stack, model="exponential", signal_error="10%")
    for name, value, error in zip(
        ("T1", "N1"), minuit.values, minuit.merrors.values(), strict=True
    ):
        found = np.log([result[name].value, result[name].low, result[name].high]) - value
        np.testing.assert_allclose(found, [0, error.lower, error.upper], atol=0.03 * error.upper)


def test_intervals_cover_and_p_values_are_uniform(stack):
    dataset, rng, held, chances = dataset_of(signals(TRUTH), stack, **ONE), None, [], []
    for values in signals(TRUTH, 0.05, seed=2, shots=600).values:
        shot = dataset.with_data(values)
        solution = solve(shot)
        ends = (solution.sides[name] for name in ("T1", "N1"))
        held.append(
            [
                low[0] < true < high[0]
                for (low, high), true in zip(ends, np.log([900, 1e10]), strict=True)
            ]
        )
        chances.append(shot.p_value(*shot.linearised(solution.theta), np.zeros((0, 8)), rng))
    assert np.mean(held, axis=0) == pytest.approx(0.68, abs=0.05)
    assert kstest(chances, "uniform").pvalue > 0.01


def test_the_budget_predicts_what_the_tables_noise_does():
    shot, rng, found = signals(TRUTH), np.random.default_rng(3), []
    for _ in range(80):
        drawn = toy_stack.response(factors=rng.normal(1, 0.1, (60, 8)))
        found.append(np.exp(best(dataset_of(shot, drawn, **ONE)).theta[1]))
    budget = bremsfit.fit(shot, toy_stack.response(error=0.1), **ONE)["T1"].budget
    assert budget["response"] == pytest.approx(np.std(found), rel=0.25)


def test_one_stated_sensitivity_moves_the_number_and_not_the_temperature():
    plates = [dataclasses.replace(each, sensitivity_error=0.14) for each in toy_stack.PLATES]
    result = bremsfit.fit(signals(TRUTH), toy_stack.response(channels=tuple(plates)), **ONE)
    assert result["N1"].budget["setup"] == pytest.approx(0.2 * 1e10, rel=0.01)
    assert result["T1"].budget["setup"] < 0.1


def test_a_very_noisy_table_excuses_no_gross_misfit():
    shot = signals(TRUTH * [1, 2.5, 0.4, 1, 2.5, 0.4, 1, 1])
    assert "poor-fit" in codes(bremsfit.fit(shot, toy_stack.response(error=3.0), **ONE).notices)


def test_the_band_about_the_spectrum_is_that_of_the_profiles(stack):
    """Here T2 is so loose that the covariance would give a band of many decades."""
    shot = signals(exact((100, 1e11), (900, 1e8)), 0.05, seed=8)
    result = bremsfit.fit(shot, stack, signal_error=0.05)
    curves = fit_of(shot, stack, signal_error=0.05).spectrum_curves()
    for band in result.details["photons"][1:-1]:
        low, high = np.log(curves.band / curves.total)[
            :, np.searchsorted(curves.energies, band["low_keV"] * 1.4)
        ]
        assert high - low == pytest.approx(np.log(band["high"] / band["low"]), rel=0.5)


def test_a_bands_interval_holds_the_band_at_the_end_of_the_temperatures(stack):
    """A band of a few times T2 falls whichever way T2 moves, so its profile has two branches."""
    shot = signals(exact((140, 1e10), (5000, 1e7)))
    result = bremsfit.fit(shot, stack, signal_error=0.1)
    bands = {band["low_keV"]: band for band in result.details["photons"]}
    cooler = bremsfit.fit(shot, stack, signal_error=0.1, fixed={"T2": 1.1 * result["T2"].low})
    for band in cooler.details["photons"]:
        if own := bands.get(band["low_keV"]):
            assert 0.97 * (own["low"] or 0) < band["value"] < 1.03 * (own["high"] or np.inf)


def test_photons_are_also_given_per_sr_and_in_bands(stack):
    result = bremsfit.fit(signals(TRUTH), stack, **ONE)
    assert result["N1_per_sr"].value == pytest.approx(1e10 / toy_stack.SOLID_ANGLE, rel=0.003)
    assert result["N1_per_sr"].high == pytest.approx(result["N1"].high / toy_stack.SOLID_ANGLE)
    bands = result.to_dict()["photons"]
    assert len(bands) >= 4
    for band in bands:
        share = np.exp(-band["low_keV"] / 900) - np.exp(-band["high_keV"] / 900)
        assert band["value"] == pytest.approx(share * 1e10 / toy_stack.SOLID_ANGLE, rel=0.01)
        assert band["low"] < band["value"] < band["high"] < 1.6 * band["value"]
    assert "photons/sr/shot  68 %" in repr(result)
    # Only an assumption has that name.
    assert "electron" not in repr(result) + json.dumps(result.to_dict()).replace(
        '"electrons": ', ""
    )


def test_units_and_errors_in_any_form_give_one_result(stack):
    values = signals(TRUTH, 0.05, seed=4).values[0]
    plain = bremsfit.fit(signals(values), stack, **ONE)
    crystals = tuple(dataclasses.replace(each, kind="scintillator") for each in toy_stack.PLATES)
    for shot, response in (
        (signals(values * toy_stack.AREA, units="PSL"), stack),
        (signals(values / toy_stack.PSL_A_KEV, units="keV"), toy_stack.response(channels=crystals)),
    ):
        assert str(bremsfit.fit(shot, response, **ONE)["N1"]) == str(plain["N1"])
    listed = bremsfit.fit(signals(values), stack, model="exponential", signal_error=8 * ["5%"])
    assert listed["T1"] == plain["T1"]
    absolute = bremsfit.fit(signals(values, errors=0.05 * TRUTH), stack, model="exponential")
    assert absolute["T1"].budget["signal"] == pytest.approx(plain["T1"].budget["signal"], rel=0.05)
    assumed = bremsfit.fit(signals(values), stack, model="exponential")
    assert codes(assumed.notices) == {"signal-error-assumed"} and not absolute.notices


def test_channels_that_are_empty_not_chosen_or_not_positive_are_left_out(stack):
    spoiled = TRUTH * [1, np.nan, 1, 1, -1, 1, 1, 30]
    result = bremsfit.fit(signals(spoiled), stack, channels="1-7", **ONE)
    assert [each["channel"] for each in result.details["channels"]] == [1, 3, 4, 6, 7]
    assert result["T1"].value == pytest.approx(900, rel=0.003)
    assert codes(result.notices) == {"signal-not-positive"}


@pytest.mark.parametrize("place,factor", [(0, 2.0), (3, 0.7), (5, 1.4), (7, 10.0)])
def test_a_channel_that_disagrees_is_named_and_the_advice_cures_it(stack, place, factor):
    shot = signals(TRUTH * np.where(np.arange(8) == place, factor, 1), 0.05, seed=5)
    result = bremsfit.fit(shot, stack, **ONE)
    assert result.notices[0].code == "channel-disagrees" and not result.valid
    channels = result.notices[0].remedy.split("--channels ")[1].split(";")[0]
    cured = bremsfit.fit(shot, stack, channels=channels, **ONE)
    assert {each["channel"] for each in cured.details["channels"]} == {*range(1, 9)} - {place + 1}
    assert cured.valid and not cured.notices


def test_a_wrong_model_is_rejected_and_one_that_cannot_be_tested_says_so(stack):
    shot = signals(exact((45, 1e12), (5000, 1e9)), 0.02, seed=6)
    wrong = bremsfit.fit(shot, stack, model="exponential", signal_error=0.02)
    assert "poor-fit" in codes(wrong.notices) and not wrong.valid
    tests = bremsfit.fit(shot, stack, signal_error=0.02, channels="1,3,5,7,8", compare=True)
    assert [test["needed"] for test in tests.details["comparison"]] == [True]
    untested = bremsfit.fit(shot, stack, channels=[1, 8], **ONE)
    assert "untested-model" in codes(untested.notices) and untested.to_dict()["p_value"] is None


def two_valleys(tilt=0.0):
    """In this stack the ratio of two channels rises with the energy, and then falls again.

    The `tilt` lets channel 4 tell the two sides apart.
    """
    factors = np.ones((60, 8))
    factors[:, 7] = 1 + 30 * np.exp(-(np.log(toy_stack.NODES / 500) ** 2))
    factors[:, 3] = 1 + tilt * (toy_stack.NODES > 1000)
    deposits = toy_stack.deposits(toy_stack.NODES)
    bumpy = toy_stack.response(factors=factors * deposits[:, :1] / deposits)
    return signals(bumpy.compose(lambda k: 1e7 * np.exp(-k / 60))[0], units="PSL"), bumpy


@pytest.mark.parametrize(
    "tilt,low,high,severities",
    [(0.1, 1, 3.8, ["error"]), (0.18, 3.9, 9, ["warning"]), (0.4, 9, 99, [])],
)
def test_a_worse_valley_is_spanned_then_named_then_dropped(tilt, low, high, severities):
    shot, bumpy = two_valleys(tilt)
    result, other = (
        bremsfit.fit(shot, bumpy, bounds=bounds, **ONE) for bounds in ({}, {"T1": (200, None)})
    )
    assert low < other.details["deviance"] - result.details["deviance"] < high
    assert [n.severity for n in result.notices if n.code == "second-solution"] == severities
    assert (result["T1"].high > other["T1"].value) == (severities == ["error"])


def test_a_second_solution_is_named():
    shot, bumpy = two_valleys()
    result = bremsfit.fit(shot, bumpy, **ONE)
    assert "second-solution" in codes(result.notices) and not result.valid
    for bounds in (None, 200), (200, None):
        chosen = bremsfit.fit(shot, bumpy, bounds={"T1": bounds}, **ONE)
        assert chosen.valid and result["T1"].low95 < chosen["T1"].value < result["T1"].high95


def test_a_temperature_on_a_plateau_gets_its_95_per_cent_interval(stack):
    deposits = stack.compose(lambda k: 1e8 * np.exp(-k / 150) + 1e5 * np.exp(-k / 3000))[0]
    rough, precise = (
        bremsfit.fit(signals(deposits, units="PSL"), stack, signal_error=error)
        for error in (0.1, 0.005)
    )
    assert rough["T2"].high and rough["T2"].high95 is None
    assert "flat-profile" in codes(rough.notices) - codes(precise.notices)


def test_a_stack_and_a_counter_share_a_temperature(response):
    """Any datasets add up, so the two errors combine as those of independent measurements do."""
    electrons = dataclasses.replace(toy_stack.response(), particle="electron")
    runs = [
        {
            "data": signals(exact((1500, 1e10)), 0.03, 7),
            "response": electrons,
            "signal_error": 0.03,
        },
        {"data": toy.shots(3000, 0.5, 7, [1500]), "response": response},
    ]
    apart = bremsfit.Campaign(runs, model="exponential").fit().runs
    both = bremsfit.Campaign(runs, shared=["T1"], model="exponential").fit()
    widths = np.array([np.log(each["T1"].high / each["T1"].low) for each in (*apart, both)])
    assert widths[2] == pytest.approx(np.sum(widths[:2] ** -2) ** -0.5, rel=0.05)
    toy.assert_holds(both, {"T1": 1500})
    assert "T1" in repr(both)


@pytest.fixture
def table(cli, stack):
    stack.write("s.h5")
    header = ["shot", *(f"plate {n} (PSL/mm2)" for n in range(1, 9))]
    rows = [[name, *map(str, exact((T, 1e10)))] for name, T in (("<b>$a", 400), ("007", 1500))]
    Path("t.csv").write_text("\n".join(map(",".join, [header, *rows])))
    return "fit t.csv -r s.h5 --model exponential --signal-error 5%"


def test_the_command_fits_every_shot_or_one(cli, table):
    every = json.loads(cli(table, "--json", "--report=all.html", "--plot=all.png").out)
    assert [run["name"] for run in every["runs"]] == ["<b>$a", "007"]
    one = json.loads(cli(table, "--shot=007", "--json", "--report=one.html").out)
    assert one["parameters"] == every["runs"][1]["parameters"] and one["mu"] is None
    assert one["parameters"]["T1"]["value"] == pytest.approx(1500, rel=0.003)
    for name in ("all.html", "one.html"):
        page = Path(name).read_text("utf-8")
        assert "Photon spectrum" in page and "<b>" not in page and "electron" not in page.lower()
    outputs.check("all.html", outputs.REPORT)  # It is known as ours, and may be replaced.
    both = json.loads(cli(table, "--shot=007", "--shot=<b>$a", "--json").out)
    assert [run["name"] for run in both["runs"]] == ["007", "<b>$a"]


def test_a_shot_with_too_few_channels_does_not_stop_the_others(cli, table):
    Path("t.csv").write_text(Path("t.csv").read_text() + "\nlost,5,,,,,,,")
    result = json.loads(cli(table, "--json").out)
    assert len(result["runs"]) == 2 and result["notices"][0]["code"] == "shot-left-out"


@pytest.mark.parametrize(
    "old,new,flags,words",
    [
        ("plate 8 (PSL/mm2)", "laser energy (J)", "", ("t.csv", "7 channels", "has 8")),
        ("plate 3 (PSL/mm2)", "plate 3 (MeV)", "", ("t.csv", "plate 3", "PSL/mm2")),
        ("plate 3 (PSL/mm2)", "crystal 3 (MeV)", "", ("t.csv", "crystal 3", "is a plate")),
        (" (PSL/mm2)", "", "", ("t.csv", "no unit")),
        ("", "", "--channels 2", ("t.csv", "2 parameters")),
        ("", "", "--channels 1-9", ("--channels", "has 8")),
        ("", "", "--channels six", ("--channels", "1-6")),
        ("", "", "--signal-error 5", ("5%",)),
        ("", "", "--signal-error 5%,6%", ("--signal-error", "8 channels")),
        ("", "", "--shot 7", ("t.csv", "'007'")),
        ("", "", "--jitter fit", ("stack", "--jitter")),
        ("", "", "--gate 0,5", ("stack", "--gate")),
        ("", "", "--contour c.png", ("--shot",)),
    ],
)
def test_bad_input_gets_one_line(cli, table, old, new, flags, words):
    Path("t.csv").write_text(Path("t.csv").read_text().replace(old, new))
    cli(f"{table} {flags}").refused(*words)


def test_a_stack_and_a_crystal_refuse_each_others_work(cli, table, files):
    cli("fit t.csv -r r.h5").refused("t.csv", "stack")
    cli("fit shots.csv -r r.h5 --gain 2.5 --channels 1-3").refused("--channels", "stack")
    cli("watch t.csv -r s.h5 --no-page --every-shot").refused("stack")
    cli("plan -r r.h5 --T1 500 --signal-error 5%").refused("stack")
    with pytest.raises(bremsfit.InputError, match="Signals"):
        bremsfit.fit(TRUTH, toy_stack.response())
