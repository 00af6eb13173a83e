"""Headers, marks of thousands and quotes, as people and spreadsheets write them."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bremsfit
from bremsfit.files.delimited.cells import split, whole_lines

import toy
from instruments import COUNTS

KEV = np.round(toy.shots(300, 0.7, 1), 1).clip(0)
CHANNELS = 1000 + np.round(KEV / 2)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(header, row, values, **options):
    rows = (row.format(n=n, v=value, laser=60 + n % 7 / 10) for n, value in enumerate(values, 1))
    Path("a.txt").write_text("\n".join([header, *rows]) + "\n", "utf-8")
    return bremsfit.read("a.txt", **options)


@pytest.mark.parametrize(
    "header,row",
    [
        ("# shot number deposited energy [MeV]", "{n} {v}"),
        ("Shot Energy MeV", "{n} {v}"),
        ("Pulse height (MeV) Laser shot", "{v}\t{n}"),
        ("Shot No. Laser energy (mJ) Detector 1 in MeV", "{n} {laser} {v}"),
        ("Shot NaI signal, MeV Laser energy, mJ", "{n} {v} {laser}"),
        ("Laser shot Pulse height\n- MeV", "{n} {v}"),
        ("shot,amplitude,remarks\n#,MeV,free text", "{n},{v},ok"),
        ("laser pulse light collected (MeV)", "{n} {v}"),
        ('shot,"Pulse height\n(MeV)"', "{n},{v}"),
        ("shot;note;Energy (MeV)", '{n};"12; ""new""\n\n# 3 foils";{v}'),
        ("note,shot,Energy (MeV),remark", '"a\nb",{n},{v},"7\n8"'),
        ('Detector: "NaI\nshot,note,Energy (MeV)', '{n},3" NaI,{v}'),
    ],
)
def test_names_and_cells_of_several_words_or_lines(header, row):
    shots = read(header, row, KEV / 1000)
    assert shots.unit == "keV" and (shots.laser_energy is not None) == ("laser}" in row)
    np.testing.assert_allclose(shots.amplitudes, KEV)


def test_a_histogram_under_a_header_of_several_words_or_under_a_title():
    found = read("Pulse height (MeV) Number of counts", "{n} {v}", COUNTS)
    assert found.unit == "keV" and found.edges[0] == 500
    for title in ("Calibrated NaI spectrum (keV)", "Threshold of the detector 50 keV"):
        np.testing.assert_array_equal(read(title, "{n} {v}", COUNTS).counts, COUNTS)
    assert read("Threshold of the detector 50 keV", "{n} {v}", KEV).unit == "unknown"


def test_a_header_that_is_repeated_in_capitals_is_skipped():
    Path("a.csv").write_text("shot,keV\n1,5\n2,80\n3,0\nSHOT,KEV\n1,7\n2,0\n")
    assert bremsfit.read("a.csv").amplitudes.tolist() == [5, 80, 0, 7, 0]


def test_a_missing_first_shot_of_a_row_is_not_taken_for_its_name(cli):
    Path("a.csv").write_text(",".join(["NaN", *KEV.astype(str)]))
    cli("read a.csv").refused("entry 1", "--missing")
    assert len(bremsfit.read("a.csv", missing="empty")) == 301


def test_a_list_with_a_bad_cell_does_not_pass_for_a_stack_of_crystals():
    with pytest.raises(bremsfit.InputError, match="line 154"):
        read("Shot\tAmplitude\n\tMeV\n\tNaI detector", "{n}\t{v}", [*KEV[:150], "7x", *KEV[150:]])


def test_a_bad_cell_below_a_cell_of_two_lines_is_reported_with_its_own_line(cli):
    Path("a.csv").write_text('shot,note,keV\n1,"a\nb",5\n2,c,6\n3,d,7x\n4,e,8\n')
    cli("read a.csv").refused("line 5", "7x")


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.text('ab1,;" \n', max_size=6), min_size=2, max_size=3), max_size=4),
    st.sampled_from(",;\t"),
)
def test_rows_are_those_that_the_csv_module_wrote(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows(rows)
    lines = whole_lines(text.getvalue().splitlines())
    found = [split(line, delimiter, trimmed=False) for _, line in lines]
    assert found == [[cell.replace("\n", " ").strip() for cell in row] for row in rows]


def test_channels_are_whole_numbers_though_every_one_has_a_mark(cli):
    points = [f"{value / 1000:.3f}" for value in CHANNELS]
    for header, row, cells in (
        ("Nr;Amplitude (ADC)", "{n};{v}", points),
        ("shot\tchannel", "{n}\t{v}", [f"{value:,.0f}" for value in CHANNELS]),
    ):
        np.testing.assert_array_equal(read(header, row, cells).amplitudes, CHANNELS)
    late = read("Nr;Kanal", "{n};{v}", 500 * ["0"] + points, kind="shots")
    assert late.amplitudes.sum() == CHANNELS.sum()
    for header, row in (("shot,channel", "{n},{v}"), ("ADC", "{v}")):
        decimals = read(header, row, points, decimal="point")
        np.testing.assert_allclose(decimals.amplitudes, CHANNELS / 1000)
        cli("read a.txt").refused("line 2", "thousands", "--decimal")
    for name in ("Channel A", "Channel (V)", "Signal"):
        shots = read(f"shot;{name}", "{n};{v}", points)
        assert shots.amplitudes.max() < 100 and "--decimal comma" in shots.notes[-1]
    means = [f"{value / 7:.3f}" for value in CHANNELS]
    assert read("shot;channel", "{n};{v}", means).amplitudes.min() == 142.857
