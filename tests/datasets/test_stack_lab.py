"""A stack in the laboratory: limits, fading, gains, few interactions, campaigns and plans."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import bremsfit
from bremsfit.notices import codes

import scans
import toy
import toy_stack
from conftest import ROOT

PLATES = toy_stack.response()
TRUTH = toy_stack.exact((800, 1e10))
ONE = {"model": "exponential", "signal_error": 0.05}


def test_a_lower_limit_is_never_taken_as_a_value():
    clipped = np.minimum(TRUTH, TRUTH[2])
    limits = clipped < TRUTH
    found = bremsfit.fit(bremsfit.Signals(clipped, "PSL/mm2", limits=limits), PLATES, **ONE)
    assert found["T1"].value == pytest.approx(800, rel=1e-3) and found.valid
    rest = bremsfit.fit(toy_stack.signals(TRUTH), PLATES, channels="3-8", **ONE)
    assert found["T1"].high == pytest.approx(rest["T1"].high, rel=0.01)
    broken = bremsfit.Signals(np.where(limits, 2 * TRUTH, TRUTH), "PSL/mm2", limits=limits)
    assert not bremsfit.fit(broken, PLATES, **ONE).valid
    assert "over" in repr(found) and found.plot()


def test_a_scan_is_fitted_with_its_fading_and_without(cli):
    faded = 0.334 * np.exp(-30 / 107.32) + 0.666 * np.exp(-30 / 33_974)
    PLATES.write("r.h5")
    scans.fuji("shot.img", scans.picture(TRUTH * faded, 1, noise=0.02))
    line = f"fit shot.img --regions {scans.regions(8)} -r r.h5 --model exponential --json"
    corrected, plain = (json.loads(cli(line + more).out) for more in (" --delay 30min", ""))
    assert corrected["parameters"]["N1"]["value"] == pytest.approx(1e10, rel=0.005)
    assert "fading" not in corrected["assumptions"]
    shift = plain["assumptions"]["fading"]["shifts"]["N1"]
    assert plain["parameters"]["N1"]["value"] == pytest.approx(1e10 * (1 + shift), rel=0.005)
    # The noise of a region is no channel's whole error.
    assert [notice["code"] for notice in plain["notices"]] == ["signal-error-assumed"]
    cli(f"{line} --delay 30").refused("--delay", "unit")
    assert "region-too-large" in cli(f"{line} --pixel-size 400").out


@pytest.mark.parametrize("name", ["electrons", "side", "sensitivity"])
def test_a_stated_assumption_is_what_that_fault_does(name):
    channels = tuple(replace(each, depth=0.2 * each.number) for each in toy_stack.PLATES)
    response = toy_stack.response(channels=channels)
    spoiled = {
        "electrons": TRUTH + 0.2 * TRUTH[0] * np.exp(-1900 * 0.2 * np.arange(8) / 800),
        "side": TRUTH + 0.2 * TRUTH[-1],
        "sensitivity": 1.2 * TRUTH,
    }
    clean, found = (
        bremsfit.fit(toy_stack.signals(s), response, **ONE) for s in (TRUTH, spoiled[name])
    )
    shifts = clean.assumptions[name]["shifts"]
    assert max(map(abs, shifts.values())) > 0.03
    for parameter, shift in shifts.items():
        assert found[parameter].value / clean[parameter].value - 1 == pytest.approx(
            shift, abs=0.005
        )


def test_intervals_cover_with_few_interactions_only_with_their_correlation():
    rng, response = np.random.default_rng(3), toy_stack.crystals()
    shots = bremsfit.Signals([toy_stack.interactions(rng, 800, 1e5) for _ in range(100)], "MeV")
    options = {"model": "exponential", "signal_error": 0.02}

    def covered(table):
        runs = bremsfit.fit(shots, table, **options).runs
        return [
            np.mean([r[k].low < v < r[k].high for r in runs]) for k, v in (("T1", 800), ("N1", 1e5))
        ]

    assert all(0.56 < share < 0.8 for share in covered(response))
    apart = replace(response, moments=response.moments * np.eye(8))
    right, wrong = (bremsfit.fit(shots, table, shot="1", **options) for table in (response, apart))
    assert wrong["T1"].budget["signal"] > 1.25 * right["T1"].budget["signal"]


def test_gains_from_a_source_turn_a_cameras_counts_into_a_spectrum(cli):
    gains, response = np.linspace(1, 3, 8) * 1e-3, toy_stack.crystals()
    response.write("r.h5")
    photons = 2e6 * 1000 * toy_stack.SOLID_ANGLE / (4 * np.pi)
    mev = photons * toy_stack.deposits(np.array([1173.2, 1332.5])).sum(axis=0) / 1000
    shot = toy_stack.exact((800, 1e7)) / toy_stack.PSL_A_KEV / 1000
    for name, deposits in (("co.tif", mev), ("shot.tif", shot)):
        tifffile.imwrite(
            name, scans.picture(1e4 * gains * deposits, 100, 1e-3).round().astype("u2")
        )
    given = f"--regions {scans.regions(8)} -r r.h5"
    line = f"calibrate co.tif {given} --source Co-60 -o gains.toml"
    cli(line).refused("--activity", "--exposure")
    cli(f"fit shot.tif {given}").refused("--gains")
    assert cli(f"{line} --activity 2MBq --exposure 1000s --activity-error 8%").status == 0
    found = bremsfit.Gains.read("gains.toml")
    np.testing.assert_allclose(found.counts_per_MeV, 1e4 * gains, rtol=0.01)
    result = json.loads(
        cli(f"fit shot.tif {given} --gains gains.toml --model exponential --json").out
    )
    T1, N1 = (result["parameters"][name] for name in ("T1", "N1"))
    assert (T1["value"], N1["value"]) == pytest.approx((800, 1e7), rel=0.02)
    assert 0.08 < N1["budget"]["calibration"] / N1["value"] < 0.1


def test_the_stored_gains_open():
    gains = bremsfit.Gains.read(ROOT / "tests/samples/gains-1.toml")
    np.testing.assert_array_equal(gains.counts_per_MeV, [10.5, np.nan])
    assert gains.covariance[0, 0] == 0.0025


def test_a_channels_own_sensitivity_does_not_average_away_over_shots():
    def shared(shots, **options):
        run = {"data": toy_stack.signals(TRUTH, 0.05, shots=shots), "response": PLATES}
        return bremsfit.Campaign([run], shared=["T1"], **ONE, **options).fit()

    few, many = (shared(shots, sensitivity_error=0.05) for shots in (4, 36))
    assert len(many.runs) == 36 and not many.notices
    lines = [each["T1"].budget for each in (few, many)]
    assert lines[0]["signal"] / lines[1]["signal"] == pytest.approx(3, rel=0.1)
    # One shot with errors of 5 % in each channel is as uncertain.
    alone = bremsfit.fit(toy_stack.signals(TRUTH), PLATES, **ONE)["T1"].budget["signal"]
    assert [own["sensitivity"] for own in lines] == pytest.approx([alone, alone], rel=0.1)
    assert codes(shared(2).notices) == {"signal-errors-averaged"}


def test_two_stacks_share_each_shots_spectrum_and_the_sensitivity_of_their_plates():
    plates = tuple(replace(each, sensitivity_error=0.07) for each in toy_stack.PLATES)
    shots = np.array([toy_stack.exact((T, 1e10)) for T in (300, 900, 2000)])
    runs = [
        {
            "data": bremsfit.Signals(factor * shots[order], "PSL/mm2", names=order),
            "response": toy_stack.response(channels=plates, factors=factor),
        }
        for factor, order in ((1, [0, 1, 2]), (0.3, [2, 0]))
    ]
    found = bremsfit.Campaign(runs, shared_by_shot=["T1", "N1"], **ONE).fit()
    temperatures = [run["T1"].value for run in found.runs]
    assert temperatures == pytest.approx([300, 900, 2000, 2000, 300], rel=1e-3)
    alone = bremsfit.fit(runs[0]["data"], runs[0]["response"], shot="0", **ONE)
    both = found.runs[0]
    assert alone["T1"].budget["signal"] / both["T1"].budget["signal"] == pytest.approx(
        2**0.5, rel=0.02
    )
    assert both["N1"].budget["setup"] == pytest.approx(0.1 * 1e10, rel=0.01)
    assert "within each shot" in repr(found) and found.plot()


def test_photons_and_electrons_share_nothing(response):
    runs = [
        {"data": toy_stack.signals(TRUTH), "response": PLATES},
        {"data": toy.shots(3000, 0.5, 1), "response": response},
    ]
    with pytest.raises(bremsfit.InputError, match="electrons and for photons"):
        bremsfit.Campaign(runs, shared=["T2"])


def test_the_free_model_gives_as_many_bands_as_the_errors_allow():
    def spectrum(energies):
        return 1e7 * (np.exp(-energies / 800) + 0.05 * np.exp(-(((energies - 3000) / 600) ** 2)))

    signals, counts = toy_stack.signals(toy_stack.of_any(spectrum)[0]), []
    for error in (0.1, 0.001):
        found = bremsfit.fit(signals, PLATES, model="free", signal_error=error)
        counts.append(len(bands := found.details["spectrum"]))
        for band in bands:
            energies = np.linspace(band["low_keV"], band["high_keV"], 1000)
            assert band["low95"] < np.trapezoid(spectrum(energies), energies) < band["high95"]
        assert found.valid and found.plot()
    assert counts[0] == 2 < counts[1]


def test_a_plan_names_the_channels_out_of_range_and_foresees_the_scatter(cli):
    PLATES.write("r.h5")
    limits = f"{0.9 * TRUTH[-2]},{1.01 * TRUTH[1]}"
    line = f"plan -r r.h5 --T1 800 --N1 1e10 --signal-error 5% --signal-range {limits}"
    plan = json.loads(cli(f"{line} --json --plot plan.png").out)
    assert [each["signal"] for each in plan["channels"]] == pytest.approx(TRUTH, rel=1e-3)
    assert [each["state"] for each in plan["channels"]] == ["saturates", *6 * ["ok"], "drowns"]
    runs = bremsfit.fit(
        toy_stack.signals(TRUTH, 0.05, shots=100), PLATES, channels="2-7", **ONE
    ).runs
    scatter = np.std([np.log(run["T1"].value) for run in runs])
    assert plan["errors"]["T1"] == pytest.approx(scatter, rel=0.2)
    assert "channel 8 will be lost in noise" in cli(line).out and Path("plan.png").exists()
    close = bremsfit.plan(PLATES, 700, 900, N1=1e10, N2=1e10)
    assert set(close.errors.values()) == {None} and "will-not-bound" in codes(close.notices)
    cli("plan -r r.h5 --T1 800").refused("--N1")
