"""The faults of a real laboratory, on the made-up response: named, corrected or stated."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bremsfit
from bremsfit.datasets.counter.checks.sequence import change_in_time, step_chance
from bremsfit.datasets.counter.laser import Flux
from bremsfit.datasets.counter.recording import run_of_shots
from bremsfit.measurement.calibration.nonlinearity import Compression
from bremsfit.measurement.history import LAGS, History
from bremsfit.notices import codes
from bremsfit.options.fitting import FitOptions

import faults
import toy


def lab(response, seed=1, shots=40_000, mu=1.5, **more):
    return faults.Lab(response, seed, shots, mu, T1=200.0, ratio=60.0, **more)


@pytest.mark.parametrize("case", faults.NAMED)
def test_a_fault_is_named_and_no_other(response, case):
    causes = [each for each in faults.fit(lab(response), case).notices if each.code != "poor-fit"]
    assert faults.names(causes[0], case)
    assert not any("--energies" in n.remedy or n.code == "extra-scatter" for n in causes[1:])


def test_a_step_is_placed_and_sized(response):
    amplitudes = np.r_[toy.shots(13_000, 1, 1), toy.shots(7000, 0.6, 2)]
    (warning,) = [w for w in bremsfit.fit(amplitudes, response).notices if w.code == "step-in-run"]
    early, late = faults.ranges(warning)
    assert 12_500 < early[1] <= 13_000 < late[0] < 13_500
    assert abs(int(warning.split("falls by ")[1].split()[0]) - 40) < 4 and "gain" not in warning
    result = bremsfit.fit(amplitudes, response, shot_range=late)
    assert result.shots == 20_001 - late[0] and not result.warnings
    toy.assert_holds(result, toy.truth(0.6))


def test_the_range_of_a_weak_step_holds_it(response):
    options, held = FitOptions.of({}), []
    for seed in range(60):
        amplitudes = np.r_[toy.shots(6000, 1, seed), toy.shots(14_000, 0.88, 100 + seed)]
        if found := change_in_time(run_of_shots(bremsfit.Shots(amplitudes), response, options)):
            parts = faults.ranges(found[0]) if found[0].code == "step-in-run" else []
            held += [(last or 20_000) <= 6000 or first > 6000 for first, last in parts]
    assert len(held) > 80 and np.mean(held) > 0.96


def test_a_step_of_the_gain_is_named_in_both_parts(response):
    amplitudes = faults.gain_step(lab(response))
    (step,) = [w for w in bremsfit.fit(amplitudes, response).notices if w.code == "step-in-run"]
    assert "gain" in step
    for part in faults.ranges(step):
        growing = bremsfit.Accumulator(response, shot_range=part)
        for piece in np.array_split(amplitudes, 5):
            growing.add(piece)
        assert "unlike-the-rest" in codes(growing.result().notices)


@pytest.mark.parametrize(
    "case", sorted(faults.CASES.keys() - {"clean", "drift", "third-component"})
)
def test_the_matching_option_gives_the_truth(response, case):
    own = lab(response, 2, 60_000 if "laser" in case else 200_000)
    result = faults.fit(own, case, **faults.cure(own, case))
    expected = {
        "jitter": {"jitter": 1.0},
        "duds": {"duds": 0.3},
        "spikes": {"spikes": 1 / 700},
        "laser": {"flux_exponent": 1, "T_exponent": 0.5},
    }
    toy.assert_holds(result, {"T1": 200, "T2": 1500} | expected.get(case, {}), slack=0.005)
    assert result.valid and result["T2"].high / result["T2"].low < 1.1
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "name,case,unit",
    [
        ("compression", "compression", 0.2),
        ("offset", "offset", 20),
        ("jitter", "jitter", 1),
        ("laser", "laser-not-recorded", 0.3),
        ("light_yield", "light-yield", None),
        ("shape", "maxwellian", None),
        ("third_component", "third-component", 0.2),
    ],
)
def test_an_assumption_states_what_its_fault_does(response, name, case, unit):
    entry = faults.fit(lab(response, 3, 300_000), "clean").assumptions[name]
    spoiled = faults.fit(
        lab(response, 4, 1_500_000, size=entry["size"] / unit if unit else 1), case
    )
    shifts = {key: spoiled[key].value / truth - 1 for key, truth in (("T1", 200), ("T2", 1500))}
    worst = max(shifts, key=lambda key: abs(shifts[key]))
    assert entry["shifts"][worst] == pytest.approx(shifts[worst], rel=0.3)


def test_duds_are_stated_at_a_size_that_the_run_would_not_show(response):
    short, long = (
        faults.fit(lab(response, 3, shots), "clean").assumptions["duds"]
        for shots in (5000, 500_000)
    )
    assert long["size"] < short["size"] / 3
    big = lab(response, 4, 1_500_000, size=short["size"] / 0.3)
    spoiled, clean = (faults.fit(big, case)["N1"].value for case in ("duds", "clean"))
    assert short["shifts"]["N1"] == pytest.approx(spoiled / clean - 1, rel=0.3)


def test_the_table_shows_only_open_assumptions_that_exceed_the_error(response):
    amplitudes = toy.shots(100_000, 2, 5)
    assert "the flux varies" in repr(bremsfit.fit(amplitudes, response))
    assert "the flux varies" not in repr(bremsfit.fit(amplitudes, response, jitter=0))
    assert "the flux varies" not in repr(bremsfit.fit(toy.shots(3000, 0.2, 5), response))


def test_a_noisy_table_excuses_its_own_noise_and_no_more():
    noisy, rng = toy.response(error=0.3), np.random.default_rng(1)
    amplitudes, chances = toy.shots(1_000_000, 1, 6), []
    for _ in range(12):
        table = rng.normal(noisy.probability, noisy.error).clip(0)
        drawn = bremsfit.Response(toy.NODES, toy.EDGES, table, noisy.error, 60, 0.075)
        chances.append(bremsfit.fit(amplitudes, drawn).p_value)
    assert 0.2 < np.median(chances) < 0.9
    assert bremsfit.fit(amplitudes, drawn, fixed={"T2": 1800}).p_value < 0.002
    exact = bremsfit.Response(toy.NODES, toy.EDGES, table, 0 * table, 60, 0.075)
    assert bremsfit.fit(amplitudes, exact).p_value < 0.01


def test_compression_from_a_calibration(response):
    def channel(light):
        return 40 + light / (1 + light / 16_000) / 2

    lines = tuple(
        {"keV": keV, "channel": channel(keV), "channel_error": 0.3}
        for keV in (122, 662, 1333, 2615)
    )
    slope, zero = np.polyfit(*np.transpose([[e["channel"], e["keV"]] for e in lines]), 1)
    calibration = bremsfit.Calibration((zero, slope), lines=lines)
    channels = np.round(channel(toy.shots(200_000, 1, 7)))
    for compression in ("calibration", 0.2, ([1000, 4000], [1 / 17, 0.2])):
        result = bremsfit.fit(channels, response, calibration=calibration, compression=compression)
        toy.assert_holds(result, toy.truth(1))
        assert result["T2"].budget["calibration"] > 0
    assert bremsfit.fit(channels, response, calibration=calibration)["T2"].high < 1300
    with pytest.raises(bremsfit.InputError, match="three gamma lines"):
        bremsfit.fit(channels, response, gain=2, compression="calibration")


@given(st.floats(0, 0.8), st.floats(2, 8000))
def test_compression_is_undone(lost, light):
    tube = Compression.of(lost)
    assert tube.undo(tube(np.array(light))) == pytest.approx(light, rel=1e-4)


def test_the_log_normal_transform_equals_brute_force():
    flux = np.random.default_rng(1).lognormal(-np.log(2) / 2, np.sqrt(np.log(2)), 2_000_000)
    excess = np.array([-0.1 + 0.3j, -1.5 + 0.5j, -6 + 0j])
    expected = np.exp(flux[:, None] * excess).mean(axis=0)
    np.testing.assert_allclose(Flux(1.0, True).transforms(excess)[0], expected, atol=1e-3)


def test_the_chance_of_a_step_equals_brute_force():
    scores = np.random.default_rng(1).normal(size=(20_000, 200, 2))
    sums, before = np.cumsum(scores - scores.mean(axis=1, keepdims=True), axis=1), np.arange(6, 195)
    steps = (sums[:, before - 1] ** 2).sum(axis=2) * 200 / (before * (200 - before))
    # Two hundred places are fewer than the formula's continuum.
    assert 0.6 < np.mean(steps.max(axis=1) > 15) / step_chance(15, 2) < 1.05


@given(st.lists(st.integers(0, 3000), max_size=6), st.integers(0, 9))
def test_a_history_is_the_same_in_pieces(cuts, seed):
    rng = np.random.default_rng(seed)
    energies, laser = rng.exponential(300, 3000), rng.lognormal(3, 0.3, 3000)
    whole, pieces = History().plus(energies, laser), History()
    for rows in np.split(np.arange(3000), sorted(cuts)):
        pieces = pieces.plus(energies[rows], laser[rows])
    np.testing.assert_array_equal(pieces.pairs, whole.pairs)
    assert whole.pairs.sum(axis=(1, 2)).tolist() == [2999 - lag for lag in range(LAGS)]
    for name in ("by_time", "by_laser"):
        np.testing.assert_array_equal(getattr(pieces, name).counts, getattr(whole, name).counts)
        np.testing.assert_allclose(getattr(pieces, name).sums, getattr(whole, name).sums)


def test_a_growing_run_is_checked_and_scaled_as_a_whole_one_is(response):
    shots = faults.CASES["laser"](lab(response, shots=12_000))
    plain, scaled = (bremsfit.Accumulator(response, laser_scaling=on) for on in (False, True))
    for rows in np.array_split(np.arange(len(shots)), 2):
        for run in (plain, scaled):
            run.add(bremsfit.Shots(shots.amplitudes[rows], laser_energy=shots.laser_energy[rows]))
        quick = scaled.result(quick=True)
    assert plain.result().warnings == bremsfit.fit(shots, response).warnings
    assert quick.details["full_fit_shots"] == 6000
    for name in ("T2", "T_exponent"):
        assert quick[name].value == pytest.approx(scaled.result()[name].value, rel=0.02)


def test_the_shift_by_another_shape_holds_up_to_high_rates(response):
    shifts = bremsfit.plan(response, 100, 1000, jitter=0.2).assumptions["shape"]
    assert 0.05 < shifts.min() < shifts.max() < 0.25


def test_the_plan_counts_the_faults(response):
    wary = bremsfit.plan(response, 200, "1.5 MeV")
    sure = bremsfit.plan(response, 200, 1500, settled=wary.assumptions)
    assert wary.best_rate < sure.best_rate == sure.rates[np.argmin(sure.shots_needed)]
    noisy = toy.response(error=0.3)
    found = bremsfit.fit(toy.shots(300_000, 1, 8), noisy)
    planned, row = bremsfit.plan(noisy, 200, 1500), wary.rates == 1
    line = found["T2"].budget["response"] / found["T2"].value
    assert planned.response_errors[row] == pytest.approx(line, rel=0.15)
    for name, shifts in planned.assumptions.items():
        assert shifts[row] == pytest.approx(found.assumptions[name]["shifts"]["T2"], rel=0.2)


def test_a_background_in_kev_is_not_scaled_by_the_gain(cli, files):
    added, blank = (toy.shots(5000, 0.3, seed, [400]) for seed in (2, 3))
    np.savetxt("sum.csv", files + np.round(added / 2.5), "%d", header="channel", comments="")
    np.savetxt("keV.csv", blank, "%.2f", header="amplitude_keV", comments="")
    np.savetxt("raw.csv", np.round((blank + 50) / 2.5), "%d", header="channel", comments="")
    command = "fit sum.csv -r r.h5 --gain 2.5 --offset -50 --json --background"
    in_kev, raw = (json.loads(cli(command, name).out) for name in ("keV.csv", "raw.csv"))
    hot = [result["parameters"]["T2"]["value"] for result in (in_kev, raw)]
    assert (
        hot[0] == pytest.approx(hot[1], rel=0.01)
        and in_kev["notices"][0]["code"] == "background-in-kev"
    )
    np.savetxt("h.csv", np.c_[np.arange(99), np.arange(99)], "%d", header="channel counts")
    cli(command, "h.csv").refused("--background-shots")


@pytest.mark.parametrize("channels", [4096, 1200])
def test_a_range_keeps_what_a_histogram_holds_above_it(response, channels):
    values = np.round(toy.shots(200_000, 1, 9) / 2.5).astype(int)
    counts = np.bincount(values, minlength=channels)[:channels]
    histogram = bremsfit.Histogram(counts, np.arange(channels + 1) - 0.5, "channel")
    result = bremsfit.fit(histogram, response, gain=2.5, shots=200_000, amplitude_range=(0, 1500))
    toy.assert_holds(result, toy.truth(1))
    assert result.details["range"][1] == pytest.approx(1500, abs=3) and result.valid


def test_energies_take_units(cli, files):
    command = "fit shots.csv -r r.h5 --gain 2.5 --json"
    bare = cli(command, "--offset=-50", "--fix=T1=150", "--bound=T2=500,3000", "--range=100,4000")
    more = "--offset=-0.05MeV", "--fix=T1=0.15MeV", "--bound=T2=500keV,3 MeV", "--range=100,4MeV"
    assert cli(command, *more).out == bare.out and bare.status == 0
    assert cli("plan -r r.h5 --T1 1.5MeV").out == cli("plan -r r.h5 --T1 1500").out


@pytest.mark.parametrize(
    "options,words",
    [
        ("--fix T1=0.15", "0.15MeV"),
        ("--bound T2=1,2", "2MeV"),
        ("--cutoff 10", "10MeV"),
        ("--spectrum table.csv", "check its unit"),
        ("--fix N1=3MeV", "not an energy"),
        ("--threshold 60furlongs", "1.5MeV"),
        ("--background-shots 5", "--background"),
        ("--fix T1=150 --bound T1=200,300", "outside its bounds"),
        ("--fix T1=150 --fix T1=200", "twice"),
        ("--jitter 0.2 --fix jitter=0.3", "twice"),
        ("--jitter-shape gamma", "--jitter"),
        ("--compression lots", "neither a number"),
        ("--afterglow 4", "such as 3%"),
        ("--afterglow 1%,3%", "a smaller share"),
        ("--duds 2", "from 0 to"),
        ("--compression 20", "0.2 for 20 %"),
        ("--light-yield BGO", "NaI, CsI"),
        ("--shot-range 10,5", "first and the last"),
        ("--range 4000,100", "range"),
        ("--model power-law --laser-scaling", "a temperature"),
    ],
)
def test_bad_options_are_refused_before_any_data(cli, files, options, words):
    Path("table.csv").write_text("energy_keV,density\n0.1,1\n5,0.01\n")
    cli(f"fit shots.csv -r r.h5 --gain 2.5 {options}").refused(words)
    cli(f"watch absent.csv -r r.h5 --gain 2.5 --no-page {options}").refused(words)


def test_a_plan_in_mev_is_refused(cli, files):
    cli("plan -r r.h5 --T1 0.15 --T2 1.5 --json").refused("MeV")
    cli("plan -r r.h5 --T1 150 --T2 1.5").refused("1.5MeV")


def test_a_jitter_of_nothing_is_a_valid_limit(response):
    result = bremsfit.fit(toy.shots(20_000, 1, 11), response, jitter="fit")
    assert result["jitter"].low is None and result.valid and not result.warnings


def test_a_wrong_gain_is_suspected(response):
    result = bremsfit.fit(np.round(toy.shots(20_000, 0.5, 12) / 2.5), response, gain=25)
    assert result.notices[0].code == "wrong-gain" and not result.valid
    assert "10 times too large" in result.notices[0]
    assert not any(code.startswith("grid") for code in codes(result.notices))
