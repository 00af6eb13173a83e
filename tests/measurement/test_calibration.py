import json
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.measurement.calibration.lines import lines_of
from bremsfit.notices import codes

import toy
from conftest import ROOT
from crystals import EMITTED, Crystal, pulses
from instruments import histogram, source_events


def test_the_known_answers_of_the_measured_crystal(shared):
    caesium, cobalt = (
        bremsfit.read(shared / "measured" / n)
        for n in ("nai63_cs137_25cm.xml", "nai63_co60_25cm.spe")
    )
    assert bremsfit.calibrate([(caesium, "Cs-137")]).resolution == pytest.approx(0.072, abs=0.003)
    channels = [line["channel"] for line in bremsfit.calibrate([(cobalt, "60Co")]).lines]
    assert channels == pytest.approx([399.9, 452.5], abs=1)
    for data, wrong in (
        (caesium, ("Co-60", "Na-22", "K-40", "Ba-133", "Am-241")),
        (cobalt, ("Cs-137", "Na-22", "Eu-152", "Th-228")),
    ):
        for source in wrong:
            with pytest.raises(bremsfit.InputError, match="does not match"):
                bremsfit.calibrate([(data, source)])


def test_a_measured_germanium_spectrum_gives_its_own_calibration(shared):
    data = bremsfit.read(shared / "measured/ortec_eu152.Chn")
    found = bremsfit.calibrate([(data, "Eu-152")])
    assert len(found.lines) == 5
    assert found([1000, 7000]) == pytest.approx(data.calibration([1000, 7000]), rel=0.003)
    assert max(abs(line["residual_keV"]) for line in found.lines) < 0.3  # A sixth of the FWHM.


@pytest.mark.parametrize(
    "source",
    [
        "Cs-137",
        "Co-60",
        "Na-22",
        "Am-241",
        "Ba-133",
        "Eu-152",
        "Th-228",
        "Th-232",
        "Ra-226",
        "K-40",
        "Cs-137,Co-60",
        "300,900",
    ],
)
def test_each_source_is_found_with_no_hint(source):
    main = [line.energy for line in lines_of(source) if line.main]
    gain, offset = main[-1] / 2300, -0.02 * main[-1] * (len(main) > 1)
    found = bremsfit.calibrate([(histogram((source_events(source) - offset) / gain), source)])
    assert [line["keV"] for line in found.lines] == pytest.approx(main)
    misses = found((np.array(main) - offset) / gain) - main
    assert (abs(misses) < 0.07 * np.sqrt(662 * np.array(main)) / 15).all()  # Of the FWHM.
    assert found.resolution == pytest.approx(0.07, rel=0.1)


@pytest.mark.parametrize(
    "source,beside,offset,channels",
    [
        ("Co-60", 1460.8, 0, 1024),  # Weaker than the room's K-40.
        ("Cs-137", 1460.8, -200, 1024),
        ("Na-22", 1468.0, 0, 1024),  # A lanthanum crystal's own La-138.
        ("Eu-152", 1468.0, 0, 1024),
        ("Ba-133", None, -250, 1024),
        ("Eu-152", None, 0, 450),  # The last line is beyond the range.
        ("Th-232", None, -40, 600),
    ],
)
def test_other_peaks_an_offset_and_a_short_range(source, beside, offset, channels):
    fwhm = 0.03 if beside == 1468 else 0.07
    other = source_events(f"{beside or 1}", 100_000 * bool(beside), 1, fwhm)
    keV = np.r_[source_events(source, 100_000, fwhm=fwhm), other]
    found = bremsfit.calibrate([(histogram((keV - offset) / 2.5, channels), source)])
    probes = np.array([200, found.lines[-1]["keV"]])
    assert found((probes - offset) / 2.5) == pytest.approx(probes, rel=0.005, abs=8)


@pytest.mark.parametrize(
    "source,wrong",
    [
        ("Na-22", "Th-228"),
        ("Na-22", "Co-60"),
        ("Cs-137", "K-40"),
        ("Cs-137", "Am-241"),
        ("Th-232", "Ra-226"),
        ("Ba-133", "Eu-152"),
    ],
)
def test_a_wrong_source_is_refused(source, wrong):
    with pytest.raises(bremsfit.InputError, match="does not match"):
        bremsfit.calibrate([(histogram(source_events(source) / 3, 1024), wrong)])


@pytest.mark.parametrize("seed", range(4))
def test_the_errors_cover_where_a_compton_edge_lies_under_a_peak(seed):
    crystal = Crystal("CsI", size=1 + seed / 2, fwhm=0.12 - seed / 100)
    keV = pulses(crystal, EMITTED["Co-60"], 60_000, np.random.default_rng(seed))
    found = bremsfit.calibrate([(histogram((keV + 20) / 4, 512), "Co-60")])
    assert abs(found.resolution - crystal.fwhm) < 1.5 * found.resolution_error < 0.2 * crystal.fwhm
    for line in found.lines:
        assert abs(line["channel"] - (line["keV"] + 20) / 4) < 2 * line["channel_error"] < 4


def test_the_width_of_a_line_far_from_662_keV_says_less():
    crystal = Crystal("NaI", size=7.6, fwhm=0.07, power=0.65)
    for source, most in (("Cs-137", 0.05), ("K-40", 0.15)):
        keV = pulses(crystal, EMITTED[source], 20_000, np.random.default_rng(1))
        found = bremsfit.calibrate([(histogram(keV / 4, 512), source)])
        assert abs(found.resolution - 0.07) < 1.5 * found.resolution_error < 1.5 * most * 0.07


def test_thoriums_escape_peak_may_be_the_strongest():
    """Lead hides the low lines, and a small crystal loses both photons of an annihilation."""
    lines = {keV: n * np.exp(-12 * (keV / 300) ** -1.5) for keV, n in EMITTED["Th-232"].items()}
    keV = pulses(Crystal("CsI", 1, 0.06), lines, 300_000, np.random.default_rng(0))
    found = bremsfit.calibrate([(histogram(keV / 3, 1024), "Th-232")])
    assert found(1592.5 / 3) == pytest.approx(1592.5, rel=0.005) and not found.notices


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pedestal_of_a_list_fixes_the_offset(sign):
    events = np.r_[source_events("Cs-137", 30_000), np.zeros(60_000)]
    channels = np.round(np.random.default_rng(1).normal(500 + sign * events / 2, 2.5))
    found = bremsfit.calibrate([(bremsfit.Shots(channels, "channel"), "Cs-137")])
    assert found.coefficients == pytest.approx((-1000 * sign, 2 * sign), rel=0.005)
    assert found.noise == pytest.approx(5, rel=0.1) and not found.warnings


def test_fit_takes_the_file_with_its_errors(cli, files):
    for name in ("Cs-137", "Co-60"):
        counts = histogram((source_events(name, fwhm=0.075) + 50) / 2.5).counts
        np.savetxt(name, np.c_[np.arange(4096), counts], "%d", header="channel counts")
    done = cli(
        "calibrate Cs-137 --source Cs-137 Co-60 --source Co-60 shots.csv --source pedestal -o "
        "c.toml --plot c.png"
    )
    assert done.status == 0 and "FWHM at 662 keV" in done.out and Path("c.png").exists()
    assert bremsfit.Calibration.read("c.toml").coefficients == pytest.approx((-50, 2.5), rel=0.01)
    result = json.loads(cli("fit shots.csv -r r.h5 --calibration c.toml --json").out)
    hot = result["parameters"]["T2"]
    assert hot["low95"] < toy.T2 < hot["high95"] and hot["budget"]["calibration"] > 0
    assert result["resolution"] == bremsfit.Calibration.read("c.toml").resolution
    cli("fit shots.csv -r r.h5 --calibration c.toml --gain 2").refused("not both")
    cli("fit shots.csv -r r.h5 --calibration shots.csv").refused("shots.csv", "bremsfit calibrate")
    cli("calibrate Cs-137 --source Cs-173 -o c.toml").refused("did you mean 'Cs-137'")


def test_spectra_of_different_gains_are_refused():
    spectra = [
        (histogram(source_events(name) / gain), name)
        for name, gain in (("Na-22", 1), ("Co-60", 1.5))
    ]
    with pytest.raises(bremsfit.InputError, match="differ in gain"):
        bremsfit.calibrate(spectra)


def test_a_curved_scale_is_found_and_not_trusted_far_out(response):
    def channels(energies):
        return energies - 2e-5 * energies**2 + 10

    found = bremsfit.calibrate([(histogram(channels(source_events("Eu-152", 10**6))), "Eu-152")])
    assert found.coefficients[2] == pytest.approx(2e-5, rel=0.3)
    result = bremsfit.fit(channels(toy.shots(5000, 0.5, 1)), response, calibration=found)
    assert "calibration-extrapolated" in codes(result.notices)


def test_a_file_of_version_1_opens_whole(tmp_path):
    sample = ROOT / "tests/samples/calibration-1.toml"
    stored = bremsfit.Calibration.read(sample)
    assert stored(400) == pytest.approx(950, rel=0.01) and len(stored.lines) == 2
    assert stored.resolution == pytest.approx(0.07, rel=0.05)
    stored.write(tmp_path / "c.toml")
    assert bremsfit.Calibration.read(tmp_path / "c.toml") == stored


def test_a_file_of_version_2_opens_whole(tmp_path):
    stored = bremsfit.Calibration.read(ROOT / "tests/samples/calibration-2.toml")
    assert (stored.gate.amplitude, stored.gate.unit) == ("charge", "V x ns")
    assert stored.gate.start < stored.gate.edge < stored.gate.end and len(stored.lines) == 2
    stored.write(tmp_path / "c.toml")
    assert bremsfit.Calibration.read(tmp_path / "c.toml") == stored


def test_a_file_of_version_3_keeps_the_codes_of_its_warnings(tmp_path):
    sample, copy = ROOT / "tests/samples/calibration-3.toml", tmp_path / "c.toml"
    stored = bremsfit.Calibration.read(sample)
    assert codes(stored.notices) == {"one-line"} and stored(220) == pytest.approx(660, rel=0.01)
    for gain in (1, 2):  # The second time it must know the file as its own.
        bremsfit.Calibration((0, gain), warnings=("by hand", *stored.notices)).write(copy)
    again = bremsfit.Calibration.read(copy).notices
    assert [notice.code for notice in again] == ["stored-text", "one-line"]
    assert again[1].to_dict() == stored.notices[0].to_dict()


def test_the_bare_warnings_of_an_older_file_become_notices(tmp_path):
    text = (ROOT / "tests/samples/calibration-1.toml").read_text()
    (tmp_path / "c.toml").write_text(text.replace("warnings = []", 'warnings = ["check it"]'))
    (notice,) = bremsfit.Calibration.read(tmp_path / "c.toml").notices
    assert (notice, notice.code) == ("check it", "stored-text")
