import csv
import dataclasses
import datetime
import json
import re
from pathlib import Path

import numpy as np
import pytest
from iminuit import Minuit

import bremsfit
from bremsfit.analysis.campaign.half_angle import Tables
from bremsfit.analysis.campaign.labels import Labels, take_labels
from bremsfit.datasets.joint import Joint
from bremsfit.notices import codes
from bremsfit.response.table import Variation

import toy
import toy_stack
from conftest import ROOT
from internals import dataset_of

SAMPLE = ROOT / "tests/samples/campaign-1.toml"


def width(entry):
    return np.log(entry.high / entry.low) / 2


def test_shared_intervals_are_those_of_minos(response):
    runs = [{"data": toy.shots(4000, mu, seed)} for seed, mu in enumerate((0.3, 1.5))]
    result = bremsfit.Campaign(runs, shared=["T2"], response=response).fit()
    joint = Joint([dataset_of(run["data"], response) for run in runs], ["T2"])
    start = joint.start(joint.alone())
    minuit = Minuit(lambda theta: joint.cost(theta)[0], start + 0.02)
    minuit.errors = 0.05
    minuit.migrad().minos("x0", "x5")
    for index, entry in ((0, result["T2"]), (5, result.runs[1]["T1"])):
        ends = minuit.merrors[f"x{index}"]
        assert np.log(entry.value) == pytest.approx(minuit.values[index], abs=0.005)
        found = np.log([entry.low / entry.value, entry.high / entry.value])
        assert found == pytest.approx([ends.lower, ends.upper], rel=0.06)
    assert str(result.runs[1]["T2"]) == str(result["T2"]) and result.valid
    toy.assert_holds(result.runs[1], toy.truth(1.5))


def test_equal_runs_are_one_long_run_and_their_errors_do_not_average_away():
    noisy, shots = toy.response(error=0.3), toy.shots(20_000, 1, 3)
    gain = bremsfit.Calibration.from_gain(1, gain_error=0.03)
    whole = bremsfit.fit(shots, noisy, calibration=gain)
    runs = [{"data": part} for part in np.split(shots, 4)]
    common = {"shared": ["T1", "T2", "N1", "N2"], "response": noisy}
    result = bremsfit.Campaign(runs, calibration=gain, **common).fit()
    for name in common["shared"]:
        assert result[name].value == pytest.approx(whole[name].value, rel=0.3 * width(whole[name]))
        for line in ("counting", "response", "calibration"):
            assert result[name].budget[line] == pytest.approx(whole[name].budget[line], rel=0.15)
    assert re.search(r"The largest error of T1.*? error\.", str(whole))[0] in str(result)
    # Four calibrations of their own do average.
    own = [run | {"gain": 1 + n * 1e-6, "gain_error": 0.03} for n, run in enumerate(runs)]
    apart = bremsfit.Campaign(own, **common).fit()["T2"].budget["calibration"]
    assert apart == pytest.approx(whole["T2"].budget["calibration"] / 2, rel=0.15)


def test_a_stated_error_that_is_not_linear_moves_all_runs_together(response):
    low = dataclasses.replace(response, probability=0.8 * response.probability)
    sides = Variation("source tilt", "0 +- 20", 2.0, low, response)
    table = dataclasses.replace(response, variations=(sides,))
    runs = [{"data": toy.shots(20_000, 1, seed)} for seed in range(3)]
    found = bremsfit.Campaign(runs, shared=["T1", "T2", "N1", "N2"], response=table).fit()["N2"]
    assert found.budget["setup"] / found.value == pytest.approx(0.2 / 2**0.5, rel=0.03)


def test_runs_that_disagree_are_told_so_unless_their_gains_excuse_it(response):
    runs = [{"data": gain * toy.shots(60_000, 1, n)} for n, gain in enumerate((1, 1, 1.15))]
    result = bremsfit.Campaign(runs, shared=["T1", "T2"], response=response).fit()
    assert result.notices[0].code == "runs-disagree" and result.agreement["farthest_run"] == 3
    assert not (result.valid or any(run.valid for run in result.runs))
    runs[2] |= {"gain": 1, "gain_error": 0.12}
    eased = bremsfit.Campaign(runs, shared=["T1", "T2"], response=response).fit()
    assert eased.agreement["p_value"] > 0.05 and eased.agreement["degrees_of_freedom"] == 4


@pytest.fixture
def scan(cli, response):
    """Write the files of the sample: T2 goes as the cube root of the intensity."""
    Path("lab").mkdir()
    Path("lab/c.toml").write_text(SAMPLE.read_text())
    response.write("lab/r.h5")
    for seed, hot in enumerate((750, 1500, 3000), 1):
        channels = (toy.shots(15_000, 1, seed, (150, hot)) + 50) / 2.5
        np.savetxt(f"lab/run{seed}.csv", channels, "%.0f", header="channel", comments="")


def test_a_scan_from_its_file(cli, scan):
    done = cli("campaign lab/c.toml --json -o t.csv --plot t.pdf --report t.html")
    result = json.loads(done.out)
    (law,) = result["scan"]["power_laws"]
    exponent, hot = law["exponent"], result["runs"][1]["parameters"]["T2"]
    assert exponent["low95"] < 1 / 3 < exponent["high95"] and exponent["high"] < 0.37
    assert hot["budget"]["calibration"] > 0.03 * hot["value"]
    assert exponent["budget"]["calibration"] < 0.15 * exponent["budget"]["counting"] + 0.002
    assert result["runs"][2]["labels"]["intensity"] == 6.4e19 and list(result["shared"]) == ["T1"]
    stored = json.loads(SAMPLE.with_name("campaign-result-1.json").read_text())
    assert stored.keys() <= result.keys() and stored["scan"]["power_laws"][0].keys() <= law.keys()
    with Path("t.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert float(rows[1]["T2_high (keV)"]) == hot["high"] and rows[0]["run"] == "'=<b>first"
    page = Path("t.html").read_text("utf-8")
    assert "<b>" not in page and "run3.csv" in page and "T1 in common" in page
    cli("campaign lab/c.toml -o lab/run1.csv --force").refused("input")


def test_with_nothing_shared_each_run_is_its_own_fit(cli, scan):
    Path("lab/c.toml").write_text(SAMPLE.read_text().replace('["T1"]', "[]"))
    result = bremsfit.Campaign.read("lab/c.toml").fit()
    alone = json.loads(
        cli("fit lab/run2.csv -r lab/r.h5 --gain 2.5 --offset -50 --gain-error 0.1 --json").out
    )
    assert result.runs[1].to_dict() == alone and "Power law of T2" in repr(result)
    axes = result.plot().axes[0]
    assert 5e17 < min(axes.get_xlim()) < 1e18 < 6.4e19 < max(axes.get_xlim()) < 1e20
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert np.interp(1e19 / 0.64, *lines["Beg"].T) == pytest.approx(464, rel=0.005)


@pytest.mark.parametrize(
    "old,new,words",
    [
        ("run3.csv", "run9.csv", ("c.toml: run 3, line 21", "run9.csv", "no such file")),
        ("run3.csv", "run2.csv", ("runs 2 and 3", "same shots")),
        ("name =", "nmae =", ("run 1, line 11", "'name'")),
        ("gain = 2.5", "gain = [2.5]", ("gain", "not a number")),
        ('"8e18 W/cm2"', "8e18", ("run 2", "unit")),
        ('"8e18 W/cm2"', '"8 W/cm2"', ("run 2", "intensity")),
        ('["T1"]', '["T3"]', ("'T3'", "T1")),
        ('["T1"]', '["half_angle"]', ("was not simulated",)),
        ("version = 1", "version = 2", ("upgrade",)),
        ("version = 1", "against = 'wavelength'", ("against", "intensity")),
        ("version = 1", "fix = { T1 = 150 }", ("both fixed and shared",)),
        ('"run2.csv"', '"C:\\users\\run2.csv"', ("line 17", "single quotes")),
    ],
)
def test_a_bad_campaign_is_named_before_any_fit(cli, scan, monkeypatch, old, new, words):
    monkeypatch.delattr(bremsfit.Campaign, "fit")
    Path("lab/c.toml").write_text(SAMPLE.read_text().replace(old, new))
    cli("campaign lab/c.toml").refused(*words)


def test_shots_that_two_runs_hold_are_found_by_their_content(cli, files, response):
    energy = np.random.default_rng(1).normal(1, 0.1, len(files)).round(2)
    whole = bremsfit.Shots(files, "channel", laser_energy=energy)
    np.savetxt("part.csv", files[:2000], "%d", header="channel", comments="")

    def campaign(*runs, shared=("T2",)):
        return bremsfit.Campaign(runs, shared=shared, response=response, gain=2.5, offset=-50)

    def ranged(**ranges):
        ((key, pairs),) = ranges.items()
        return [{"data": "shots.csv" if key == "shot_range" else whole, key: n} for n in pairs]

    between = np.sum((energy >= 0.95) & (energy <= 1.05))
    for runs, count in (
        (ranged(shot_range=[(1, 3000), (2000, None)]), "1001"),
        (ranged(shot_range=[(1, 2500), (2500, None)]), "1"),
        (ranged(laser_range=[(0, 1.05), (0.95, 2)]), between),
        ([{"data": whole.select(0, 1.05)}, {"data": whole.select(0.95, 2)}], f"{between // 100}.."),
        ([{"data": "shots.csv"}, {"data": "part.csv"}], r"19\d\d"),
    ):
        with pytest.raises(bremsfit.InputError, match=f"runs 1 and 2 .*: {count} shots"):
            campaign(*runs)
    assert len(campaign(*ranged(shot_range=[(1, 2500), (2501, None)]))) == 2
    assert len(campaign(*ranged(laser_range=[(0, 1), (1.001, 2)]))) == 2
    windows = campaign(*ranged(shot_range=[(1, 3000), (2000, None)]), shared=())
    assert codes(windows._runs.notices) == {"runs-overlap"}


def test_long_runs_of_few_channels_overlap_only_if_they_do(response):
    runs = [np.round(toy.shots(120_000, 0.02, seed) / 50) for seed in (1, 2)]
    options = {"shared": ["T1"], "response": response, "gain": 50}
    assert len(bremsfit.Campaign([{"data": run} for run in runs], **options)) == 2
    with pytest.raises(bremsfit.InputError, match=r"about [34]\d000 shots"):
        bremsfit.Campaign(
            [{"data": runs[0]}, {"data": np.r_[runs[1], runs[0][:40_000]]}], **options
        )


def test_a_stacks_channels_count_once():
    common = {"response": toy_stack.response(), "model": "exponential", "shared": ["T1"]}
    signals = toy_stack.signals(toy_stack.exact((300, 1e10)))
    assert bremsfit.Campaign([{"data": signals, "channels": n} for n in ("1-4", "5-8")], **common)
    with pytest.raises(bremsfit.InputError, match="2 channels of one shot"):
        bremsfit.Campaign([{"data": signals, "channels": n} for n in ("1-5", "4-8")], **common)


@pytest.mark.parametrize(
    "written,unit,read",
    [
        *(([text], None, [text]) for text in ("04.03.2026", "14.03.2026", "2026-03-04", "3/4")),
        *(([text], None, [text]) for text in ("12:30", "14 March", "14Mar2026", "20260304")),
        *(([text], None, [text]) for text in ("007", "5a", "2nd", "10x10", "1.2.3", "1,5")),
        ([datetime.date(2026, 3, 4)], None, ["2026-03-04"]),
        (["10.03", "04.04"], None, ["10.03", "04.04"]),
        (["2 mm", "0.3cm"], "mm", [2, 3]),
        (["1e19 cm-3", "2e19 cm-3"], "cm-3", [1e19, 2e19]),
        (["3 layers"], "layers", [3]),
        (["30%", "5 %"], "%", [30, 5]),
        ([1.5, "1e-8", np.int64(3)], "", [1.5, 1e-8, 3]),
    ],
)
def test_a_label_is_a_quantity_only_if_it_is_written_as_one(written, unit, read):
    runs = [take_labels({"labels": {"x": value}}) for value in written]
    labels = Labels.of(runs)
    assert labels.units["x"] == unit and [labels.converted(run)["x"] for run in runs] == read


def test_what_only_numbers_the_runs_gets_no_power_law_unasked(response):
    runs = [
        {"data": toy.shots(1000, 1, n), "labels": {"date": 10.03 + n, "run_number": n + 1}}
        for n in range(2)
    ]
    assert bremsfit.Campaign(runs, response=response)._runs.axes is None
    assert bremsfit.Campaign(runs, response=response, against="run_number")._runs.axes
    with pytest.raises(bremsfit.InputError, match="decimal point"):
        bremsfit.Campaign(runs[:1], response=response, pulse_length="1,5 ps")


def test_only_what_means_the_same_is_shared_or_scanned(response):
    models = "exponential+exponential", "maxwellian+exponential"
    runs = [
        {"data": toy.shots(4000, 1, n), "model": model, "intensity": f"{n + 1}e18 W/cm2"}
        for n, model in enumerate(models)
    ]
    with pytest.raises(bremsfit.InputError, match=r"T1 .*'exponential'.* run 1.*'maxwellian'"):
        bremsfit.Campaign(runs, shared=["T1"], response=response)
    steady = runs[1] | {"model": models[0], "steady": True, "live_time": 10}
    with pytest.raises(bremsfit.InputError, match=r"N2 .*electrons/shot.*electrons/s,"):
        bremsfit.Campaign([runs[0], steady], shared=["N2"], response=response)
    runs = [
        run | {"model": model}
        for run, model in zip(runs, ("exponential", "maxwellian"), strict=True)
    ]
    runs = [run | {"data": toy.shots(500, 1, n, (700, 700))} for n, run in enumerate(runs)]
    result = bremsfit.Campaign(runs, response=response).fit()
    assert "scan-of-different-models" in codes(result.notices) and not result.valid


def test_an_unseen_fault_moves_a_shared_value_as_it_moves_the_joint_fit(response):
    """The short run alone cannot bound its two components, and would move far more."""
    data, shared = [toy.shots(30_000, 1, 1), toy.shots(150, 1, 2)], ["T1", "T2", "N1", "N2"]

    def fitted(offset):
        runs = [{"data": shots, "offset": offset} for shots in data]
        return bremsfit.Campaign(runs, shared=shared, response=response, gain=1).fit()

    sound, spoiled = fitted(0), fitted(10)
    for name in shared:
        shifts = [run.assumptions["offset"]["shifts"][name] for run in sound.runs]
        true = spoiled[name].value / sound[name].value - 1
        assert shifts == pytest.approx([true, true], abs=0.03)


def _yield(detector, beam):
    """The counts of a detector, for a Gaussian lobe whose width follows the beam's."""
    spread = 20**2 + beam**2 / 4
    return 1e3 / spread * np.exp(-(detector**2) / 2 / spread)


def _tabulated(response, detector):
    def at(beam):
        return dataclasses.replace(
            response, probability=_yield(detector, beam) * response.probability
        )

    setup = (ROOT / "examples/near.toml").read_text()
    info = {"setup": setup.replace('"30 deg"', '"50 deg +- 20 deg"'), "setup_name": "s.toml"}
    sides = Variation("source half_angle", "50 +- 20", 2.0, at(30), at(70))
    return dataclasses.replace(at(50), info=info, variations=(sides,))


def test_two_detectors_give_the_half_angle(response):
    runs = [
        {"data": toy.shots(20_000, _yield(at, 38), at), "response": _tabulated(response, at)}
        for at in (5, 50)
    ]
    result = bremsfit.Campaign(runs, shared=["T1", "T2", "N1", "N2", "half_angle"]).fit()
    toy.assert_holds(result, toy.truth(1) | {"half_angle": 38})
    assert width(result["half_angle"]) < 0.03 and result.valid
    assert result["N2"].budget["half_angle"] > 0
    assert re.search("largest error of [^.]*half_angle", str(result))
    loose = bremsfit.Campaign(runs, shared=["T1", "T2", "half_angle"]).fit()
    assert loose.notices[0].code == "half-angle-open"


@pytest.mark.parametrize("seed", range(5))
def test_noisy_low_nodes_of_a_side_do_not_bend_the_response(response, seed):
    table, nodes = _tabulated(response, 50), response.electron_energies[:, None]
    (sides,) = table.variations
    # As in a simulation, the side has no scores at its lowest nodes, and few at the next.
    noise = np.clip(150 / nodes, 0.03, 0.4)
    factors = (nodes > 250) * np.random.default_rng(seed).lognormal(0, noise)
    probability = sides.high.probability * factors
    error = probability * noise * np.sqrt(np.count_nonzero(probability, axis=1))[:, None] / 3
    high = dataclasses.replace(sides.high, probability=probability, error=error)
    noisy = dataclasses.replace(table, variations=(dataclasses.replace(sides, high=high),))
    found = Tables(noisy).at(np.log(70)).probability.sum(axis=1)
    assert abs(np.log(found / sides.high.probability.sum(axis=1))).max() < 2 * noise.max()
