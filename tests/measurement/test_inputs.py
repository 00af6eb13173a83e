"""Files as people and instruments save them."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import bremsfit
from bremsfit.notices import codes

from conftest import ROOT

INPUTS = ROOT / "tests/inputs"
with (INPUTS / "CASES.tsv").open(encoding="utf-8") as stream:
    CASES = list(csv.DictReader(stream, delimiter="\t"))
# One line alone could be either of the source's two.
REFUSED = {"na22_window.csv"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_kind_of_file(cli, case):
    calibrating = case["command"].startswith("calibrate")
    done = cli(case["command"], INPUTS / case["file"], "-oc.toml" if calibrating else "--json")
    if not case["result"] or case["file"] in REFUSED:
        assert done.status in (0, 2)
        assert re.search(
            case["message"],
            (done.out * calibrating + done.err).replace(case["file"], ""),
            re.IGNORECASE,
        )
        return
    assert done.status == 0, done
    for key, value in (word.split("=") for word in case["result"].split()):
        if calibrating:
            found = bremsfit.Calibration.read("c.toml")(float(key.removeprefix("keV@")))
            assert found == pytest.approx(float(value), rel=0.02)
        elif value[0].isdigit():
            expected = [float(word) for word in value.split(",")]
            assert np.ravel(json.loads(done.out)[key]) == pytest.approx(expected, 1e-6, 1e-4)
        else:
            assert (json.loads(done.out)[key] or "null") == value


def test_a_first_channel_and_a_line_beside_the_crystals_own():
    data = bremsfit.read(INPUTS / "chn_offset.chn")
    assert data.calibration(data.edges[0] + 0.5) == 1024
    found = bremsfit.calibrate([(bremsfit.read(INPUTS / "labr_eu152.csv"), "Eu-152")])
    assert found.lines[-1]["channel"] == pytest.approx(497.6, abs=1.5)


def test_the_flags_that_settle_a_doubt():
    def read(name, **options):
        return bremsfit.read(INPUTS / name, **options)

    assert len(read("minus999.csv", missing="skip")) == 300 - 58
    assert read("scope99.csv", missing="saturated").saturated.sum() == 1
    assert read("blank_onecol.csv", missing="empty").amplitudes.sum() == pytest.approx(38897.92)
    assert len(read("two_detectors.csv", channel=2)) == len(read("two_detectors.csv", channel=1))
    assert read("th_point_one.csv", decimal="point").amplitudes.sum() < 66128
    assert codes(read("hist_cps.csv", kind="histogram").notices) == {"not-raw-counts"}


def test_a_steady_column_is_not_taken_for_amplitudes_in_silence(cli):
    text = (INPUTS / "E_NaI.csv").read_text()
    Path("a.csv").write_text(text.replace("NaI", "spot"))
    cli("read a.csv").refused("'Energy', 'spot'", "--column")
    Path("a.csv").write_text(re.sub(r"(?m),[^,]*$", "", text))
    (notice,) = json.loads(cli("read a.csv --json").out)["notices"]
    assert notice["code"] == "steady-column" and notice["text"] in cli("read a.csv").err


def test_the_later_files_of_a_compass_run_have_no_header(tmp_path):
    (tmp_path / "run.csv").write_text(
        "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS\n0;5;1;7;2;0x0\n"
    )
    (tmp_path / "run_1.csv").write_text("0;5;2;8;2;0x4000\n0;5;3;9;2;0x4080\n")
    shots = bremsfit.read(tmp_path)
    assert shots.amplitudes.tolist() == [7, 8, 9] and shots.saturated.tolist() == [0, 0, 1]


def test_labviews_later_headers_are_no_shots(tmp_path):
    text = (INPUTS / "labview.lvm").read_text()
    again = text[text.index("Channels") :].replace("0.0000000000000000E+0", "4.0E+0")
    (tmp_path / "a.lvm").write_text(text + "\t\n" + again.replace("10:00:00", "10:00:04"))
    once, twice = (bremsfit.read(name) for name in (INPUTS / "labview.lvm", tmp_path / "a.lvm"))
    np.testing.assert_array_equal(twice.amplitudes, np.tile(once.amplitudes, 2))


def test_gaps_in_the_shots_numbers_are_warned_of():
    assert codes(bremsfit.read(INPUTS / "gaps.csv").notices) == {"shots-not-listed"}


def test_files_of_two_digitiser_channels_are_not_one_run(tmp_path):
    for channel in (4, 5):
        rows = f"BOARD;CHANNEL;TIMETAG;ENERGY;FLAGS\n0;{channel};1;7;0x0\n"
        (tmp_path / f"run_{channel}.csv").write_text(rows)
    assert bremsfit.read(tmp_path / "run_5.csv").digitiser_channel == "5"
    with pytest.raises(bremsfit.InputError, match="digitiser channel differs"):
        bremsfit.read(tmp_path)
