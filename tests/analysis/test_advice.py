"""Advice must not make a fit worse: afterglow, causes that fit alike, and fitted corrections."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

import bremsfit
from bremsfit.datasets.counter.afterglow import Afterglow
from bremsfit.datasets.counter.checks import sequence
from bremsfit.datasets.counter.recording import run_of_shots
from bremsfit.notices import codes
from bremsfit.options.fitting import FitOptions
from bremsfit.setup.materials import find_material

import faults
import toy

TRUTH = {"T1": 400, "T2": 2000}


def shots(count=30_000, mu=0.5, seed=1, **more):
    return toy.shots(count, mu, seed, tuple(TRUTH.values()), **more)


def glowing(amplitudes, share, decay=0.0):
    return amplitudes + lfilter([0, share], [1, -decay], amplitudes)


def suppressed(amplitudes):
    return amplitudes * (amplitudes > toy.THRESHOLD)


def run_of(amplitudes, response, **options):
    return run_of_shots(bremsfit.Shots(amplitudes), response, FitOptions.of(options))


def notice(result, code):
    (found,) = [each for each in result.notices if each.code == code]
    return found


def test_afterglow_is_named_and_corrected(response):
    amplitudes = suppressed(glowing(shots(), 0.03))
    plain = bremsfit.fit(amplitudes, response)
    assert plain["T1"].high < 330 and "extra-scatter" not in codes(plain.notices)
    (advice,) = faults.advised(notice(plain, "afterglow"))
    result = bremsfit.fit(amplitudes, response, **advice)
    toy.assert_holds(result, TRUTH, sigmas=2)
    assert result.details["afterglow"]["share"] == pytest.approx(0.03, abs=0.003)
    assert result.valid and result["T1"].budget["afterglow"] > 0
    # The same share, as a number, needs no order.
    listed = bremsfit.fit(amplitudes[amplitudes > 0], response, shots=30_000, afterglow="3%")
    assert listed["T1"].value == pytest.approx(result["T1"].value, rel=0.1)


def test_other_corrections_do_not_hide_afterglow(response):
    amplitudes = suppressed(glowing(shots(), 0.05))
    assert "afterglow" in codes(bremsfit.fit(amplitudes, response, duds="fit").notices)
    assert sequence.afterglow(run_of(amplitudes, response, afterglow=0.02))
    assert not sequence.afterglow(run_of(amplitudes, response, afterglow=0.05))


@pytest.mark.parametrize("share,decay,mu", [(0.04, 0, 0.1), (0.02, 0.6, 1), (0.008, 0.85, 0.4)])
def test_an_afterglow_is_measured(response, share, decay, mu):
    amplitudes = glowing(shots(mu=mu), share, decay) + np.random.default_rng(1).normal(0, 3, 30_000)
    found = run_of(amplitudes, response, afterglow="fit").readout.afterglow
    assert found.share == pytest.approx(share, rel=0.12)
    assert found.decay == pytest.approx(decay, abs=0.06)


@pytest.mark.parametrize("share,decay", [(0.05, 0), (0.02, 0.8)])
def test_the_distribution_of_an_afterglow_equals_brute_force(response, share, decay):
    own = shots(100_000, 1)
    recorded = glowing(own, share, decay)
    found = Afterglow(run_of(recorded, response).data, share, decay).on_lattice(10.0, 600)
    for level in (45, 85, 155, 305):
        expected = np.mean(recorded - own > level)
        assert found[level // 10 + 1 :].sum() == pytest.approx(expected, rel=0.1, abs=0.002)


def test_a_flux_that_wanders_is_no_afterglow(response):
    rng = np.random.default_rng(1)
    for seed in range(10):
        lab = faults.Lab(response, seed, 20_000, 0.3 + 0.3 * seed)
        flux = np.exp(0.3 * lfilter([1], [1, -0.8], rng.normal(size=lab.shots)))
        assert not sequence.afterglow(run_of(lab.draw(flux), response))


def test_an_undershoot_is_named(response):
    assert sequence.afterglow(run_of(glowing(shots(mu=1), -0.08), response)).code == "undershoot"


def test_afterglow_is_not_fitted_without_the_order(response):
    amplitudes = shots(3000)
    with pytest.raises(bremsfit.InputError, match="a row for every shot"):
        bremsfit.fit(amplitudes[amplitudes > 0], response, shots=3000, afterglow="fit")


def test_hidden_noise_is_named_beside_any_other_cause(response):
    amplitudes = suppressed(shots() + np.random.default_rng(1).normal(0, 25, 30_000))
    first = bremsfit.fit(amplitudes, response).notices[0]
    assert first.code in ("extra-scatter", "other-causes") and "--noise" in first
    assert 22 < int(first.split("noise of ")[1].split()[0]) < 28
    result = bremsfit.fit(amplitudes, response, noise=25)
    toy.assert_holds(result, TRUTH)
    assert not result.warnings and "noise" not in result.assumptions


def test_a_power_law_is_not_blamed_on_the_laser(response):
    density = toy.density_of(lambda energy: (energy > 100) * (energy < 30_000) * energy**-3.0)
    first = bremsfit.fit(toy.shots(300_000, 1, 1, density=density), response).notices[0]
    assert {"model": "power-law"} in faults.advised(first)


def test_a_fitted_jitter_names_a_laser_whose_energy_was_not_recorded(response):
    lab = faults.Lab(response, 1, shots=60_000, mu=1.5, T1=200, T2=1500)
    data = faults.follows_laser(lab, 0.4)
    result = bremsfit.fit(data.amplitudes, response, jitter="fit", jitter_shape="log-normal")
    assert result["T2"].low > 1.1 * lab.T2
    rival = notice(result, "other-causes").split("A laser energy that varies by ")[1]
    assert 30 < int(rival.split()[0]) < 50
    assert float(rival.split("T2 = ")[1].split()[0]) == pytest.approx(lab.T2, rel=0.12)


def test_a_fitted_correction_that_moves_the_result_says_so(response):
    amplitudes = shots(mu=1.5) * (np.random.default_rng(1).random(30_000) > 0.6)
    result = bremsfit.fit(amplitudes, response, duds="fit")
    assert "larger than is usual" in notice(result, "large-correction") and result.valid
    assert not bremsfit.fit(amplitudes, response, duds=0.6).warnings


@pytest.mark.parametrize(
    "electrons",
    [
        lambda energy: np.exp(-(((energy - 4000) / 400) ** 2) / 2),
        lambda energy: np.exp(-energy / 2500) * (energy < 3500),
    ],
)
def test_the_free_model_judges_by_its_bands(response, electrons):
    amplitudes = toy.shots(30_000, 1, 2, density=toy.density_of(electrons))
    result = bremsfit.fit(amplitudes, response, model="free")
    assert result.valid and "poor-template" in codes(result.notices)
    assert not any("jitter" in each or "duds" in each for each in result.warnings)


def test_the_free_model_still_names_real_duds(response):
    result = faults.fit(faults.Lab(response, 1, 40_000, 1.5, 200, ratio=60), "duds", model="free")
    assert "--duds fit" in notice(result, "extra-scatter").remedy


@pytest.mark.parametrize("name", ["CdTe", "CZT", "germanium", "HPGe", "silicon", "Si(Li)"])
def test_semiconductors_are_known_by_name(name):
    assert find_material(name).is_semiconductor and not find_material("LYSO").is_semiconductor


_MODEL = '<gdml><volume name="C0x1f"><materialref ref="G4_Ge0x2a"/></volume></gdml>'


@pytest.mark.parametrize(
    "info",
    [
        {"setup": '[detector]\nmaterial = "CdTe"'},
        {"setup": '[gdml]\ncrystal = "C"', "gdml": _MODEL},
    ],
)
def test_a_semiconductor_gets_no_assumption_of_a_scintillator(response, info):
    amplitudes, theirs = shots(3000), {"compression", "light_yield", "afterglow"}
    assert theirs <= bremsfit.fit(amplitudes, response).assumptions.keys()
    found = bremsfit.fit(amplitudes, dataclasses.replace(response, info=info)).assumptions
    assert not theirs & found.keys() and "offset" in found


def test_response_show_counts_from_the_threshold(cli, files):
    assert f"deposit > {toy.THRESHOLD:g} keV" in cli("response show r.h5").out
