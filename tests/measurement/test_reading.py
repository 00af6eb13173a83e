import csv
import json
import subprocess
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import uproot
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bremsfit
from bremsfit.files.inputs import encoding_of

import toy
from instruments import COUNTS, N42, compass_events
from processes import BREMSFIT

VALUES = np.round(toy.shots(300, 0.7, 1), 1).clip(0)
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, row, values=VALUES):
    return header + "".join(row.format(n=n, v=value) + "\n" for n, value in enumerate(values, 1))


def test_every_measured_file_gives_the_manifests_values(shared):
    with (shared / "measured/MANIFEST.tsv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    checked = 0
    for row in rows:
        if not (row["channels"] or row["events"]):
            continue
        facts, checked = bremsfit.read(shared / "measured" / row["file"]).to_dict(), checked + 1
        if row["events"]:
            assert facts["shots"] == int(row["events"]) and facts["self_triggered"]
            assert f"sum(amplitude)={facts['amplitude_sum']}," in row["other_expected"]
            continue
        assert (facts["channels"], facts["total"]) == (
            int(row["channels"]),
            int(row["total_counts"]),
        )
        assert (facts["live_time"] or 0) == pytest.approx(float(row["live_time_s"] or 0))
        terms = [float(word) for word in row["calibration_keV_ascending_powers"].split()]
        assert (facts["calibration"] or []) == pytest.approx(terms, rel=1e-5), row["file"]
    assert checked >= 15


def test_the_measured_files_that_need_a_choice_or_are_damaged(cli, shared):
    root = shared / "measured/compass_histograms_co60.root"
    cli("read", root).refused("EnergyCH1@V1725_292", "--channel")
    for option, total in (("--channel=1", 4675174), ("--column=EnergyCH2@V1725_292", 3524245)):
        facts = json.loads(cli("read --json", root, option).out)
        assert (facts["channels"], facts["total"]) == (4095, total)
    cli("read", shared / "measured/nai63_cs137_25cm_DAMAGED.spe").refused("byte 2946", "damaged")


@pytest.mark.parametrize(
    "name",
    [
        *("amptek_he3.mca", "canberra_lab_sources.cnf", "compass_histograms_co60.root"),
        *("n42_2006_nai_cs137.n42", "nai63_co60_25cm.spe", "nai63_cs137_25cm.xml"),
        *("ortec_digibase_nai.spe", "ortec_eu152.Chn", "ortec_hpge_alcatraz.Spc"),
    ],
)
def test_a_cut_file_is_refused(cli, shared, name):
    content = (shared / "measured" / name).read_bytes()
    for end in (len(content) * 2 // 3, len(content) // 2 // 512 * 512):
        Path(name).write_bytes(content[:end])
        cli("read", name, "--channel=1").refused(name)


@pytest.mark.parametrize(
    "text,encoding",
    [
        (table("shot,energy_keV\n", "{n},{v}"), "utf-8-sig"),
        (table("Run 7, µ-metal\n\nShot;Energy (keV)\n", "{n};{v}").replace(".", ","), "cp1252"),
        (table("SHOT\tE [KEV]\n", "{n}\t{v}").replace("\n", "\r\n"), "utf-16"),
        (
            table("# a comment\n# shot  amplitude (keV)\n", " {n}   {v}\n").replace("\n", "\r"),
            "ascii",
        ),
        (table('"time","keV"\n', '"2024-01-01 10:00:00","{v}"'), "ascii"),
        (table("shot, Energy\n-, [keV]\n", "{n}, {v}"), "ascii"),
        (table("keV\n", "{v}").replace(".", ","), "ascii"),
        (table("EnergyMeV,shot,\n", "{v},{n},", VALUES / 1000), "ascii"),
    ],
)
def test_a_list_as_people_save_it(text, encoding):
    Path("run.txt").write_bytes(text.encode(encoding))
    shots = bremsfit.read("run.txt")
    assert shots.unit == "keV"
    np.testing.assert_allclose(shots.amplitudes, VALUES)


def test_shots_and_histograms_with_no_header_are_told_apart_or_asked_about(cli):
    channels = np.round(VALUES / 2.5).astype(int) + 20
    for row in ("{v}", "{n} {v}", "{v},{n}"):
        Path("a").write_text(table("", row, channels))
        Path("b").write_text(table("", row, COUNTS * (1 + np.arange(256) % 2)))
        np.testing.assert_array_equal(bremsfit.read("a").amplitudes, channels)
        assert len(bremsfit.read("b").counts) == 256
        assert "no header says so" in cli("read a").out
    Path("a").write_text("5\n9\n7\n")
    cli("read a").refused("--kind shots", "--kind histogram")
    assert bremsfit.read("a", kind="histogram").counts.tolist() == [5, 9, 7]


@pytest.mark.parametrize(
    "row,words",
    [
        ("3,n/a", "'n/a' is not a number"),
        ("3,nan", "'nan'"),
        ("3,", "empty"),
        ("3,12,5", "3 cells"),
        ('3,"1,234"', "decimals or thousands"),
        ("3,#DIV/0!", "#DIV/0!"),
    ],
)
def test_a_bad_cell_is_reported_with_its_line(cli, row, words):
    Path("a.csv").write_text(f"shot,keV\n1,0\n\n2,0\n{row}\n4,0\n5,80\n")
    cli("read a.csv").refused("a.csv, line 5", words)


def test_a_broken_first_row_is_no_header_and_grouping_is_not_guessed(cli):
    Path("a.csv").write_text("keV,counts\nabout 5,7\n10,6\n15,5\n20,4\n")
    cli("read a.csv").refused("line 2")
    Path("a.csv").write_text("shot;signal\n1;20\n2;1.029\n3;850\n")
    cli("read a.csv").refused("line 3", "thousands")


def test_several_candidates_are_listed(cli):
    Path("a.csv").write_text(table("shot,ch1,ch2\n", "{n},{v},7"))
    cli("read a.csv").refused("'ch1', 'ch2'", "--column")
    assert set(bremsfit.read("a.csv", column="CH2").amplitudes) == {7}


def test_containers():
    np.save("a.npy", VALUES)
    np.savez("a.npz", shot=np.arange(300), energy_keV=VALUES)
    with h5py.File("a.h5", "w") as file:
        file["run/time"], file["run/waves"] = np.arange(300.0), np.zeros((300, 100))
        file.create_dataset("run/amplitude", data=VALUES / 1000).attrs["units"] = "MeV"
    with uproot.recreate("a.root") as file:
        file.mktree("shots", {"event": "i8", "amplitude": "f8"}).extend(
            {"event": np.arange(300), "amplitude": VALUES}
        )
    book = openpyxl.Workbook()
    for row in [["Run 7"], [], ["shot", "energy, keV"], *enumerate(VALUES.tolist())]:
        book.active.append(row)
    book.save("a.xlsx")
    for name in ("a.npy", "a.npz", "a.h5", "a.root", "a.xlsx"):
        np.testing.assert_allclose(bremsfit.read(name).amplitudes, VALUES, err_msg=name)
        Path("cut").write_bytes(Path(name).read_bytes()[:1000])
        with pytest.raises(bremsfit.InputError, match="cut short"):
            bremsfit.read("cut")


def test_an_array_past_the_limit_is_refused_unread(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("amplitude", (10**12,), "f8", chunks=(1000,))
    cli("read a.h5").refused("over 1000000000 entries")


def test_the_three_compass_formats_agree(cli, response):
    energies = np.round(toy.shots(4000, 1, 2) / 2).clip(0, 9999).astype(int)
    flags = np.where(energies > 1500, 0x4080, 0x4000)
    flags[energies > 2000] = 0x4400
    energies[energies > 1500] = 7  # A saturated pulse's value means nothing.
    Path("a.BIN").write_bytes(compass_events(energies, 3, flags))
    Path("b.BIN").write_bytes(compass_events(energies, 3, flags, samples=8))
    rows = (
        f"0;3;{n};{e};1;{f:#x};1;5;6;7\n"
        for n, (e, f) in enumerate(zip(energies, flags, strict=True))
    )
    Path("a.CSV").write_text(
        "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS;PROBE_CODE;SAMPLES\n" + "".join(rows)
    )
    with uproot.recreate("a.root") as file:
        branches = {
            "Board": 0 * flags,
            "Channel": 0 * flags + 3,
            "Energy": energies,
            "Flags": flags,
        }
        file.mktree("Data_R", dict.fromkeys(branches, "i8")).extend(branches)
    for name in ("a.BIN", "b.BIN", "a.CSV", "a.root"):
        shots = bremsfit.read(name, channel=3)
        np.testing.assert_array_equal(shots.amplitudes, energies)
        np.testing.assert_array_equal(shots.saturated, flags != 0x4000)
    result = bremsfit.fit(shots, response, gain=2, shots=4000)
    toy.assert_holds(result, toy.truth(1))
    # The top channel that was not flagged is where the overflow starts.
    assert result.details["saturated"] == shots.saturated.sum() + np.sum(energies == energies.max())
    with pytest.raises(bremsfit.InputError, match="--shots"):
        bremsfit.fit(shots, response, gain=2)
    Path("a.BIN").write_bytes(Path("a.BIN").read_bytes()[:-3])
    cli("read a.BIN").refused("inside event 4000")


def test_a_fit_refuses_mixed_digitiser_channels(cli, files):
    Path("a.BIN").write_bytes(compass_events([5, 6, 7, 8], [0, 1, 0, 1]))
    assert bremsfit.read("a.BIN", channel="1").amplitudes.tolist() == [6, 8]
    cli("fit a.BIN -r r.h5 --gain 1 --shots 9").refused("channels 0, 1", "--channel")
    cli("read a.BIN --channel 4").refused("it has 0, 1")


def test_tka_and_n42_2012():
    Path("a.tka").write_text("\n".join(map(str, [100, 101, *COUNTS])))
    assert bremsfit.read("a.tka").counts.sum() == COUNTS.sum()
    Path("a.n42").write_text(N42)
    spectrum = bremsfit.read("a.n42")
    np.testing.assert_array_equal(spectrum.counts, COUNTS)
    assert (spectrum.live_time, spectrum.calibration.coefficients) == (60, (1.5, 4))


def test_several_files_and_standard_input(cli):
    for name, values in (("a.csv", VALUES[:100]), ("b.csv", VALUES[100:])):
        Path(name).write_text(table("keV\n", "{v}", values))
    np.testing.assert_array_equal(bremsfit.read(["a.csv", "b.csv"]).amplitudes, VALUES)
    for name in ("c.csv", "d.csv"):
        Path(name).write_text(table("counts,channel\n", "{v},{n}", COUNTS))
    np.testing.assert_array_equal(bremsfit.read(["c.csv", "d.csv"]).counts, 2 * COUNTS)
    cli("read a.csv c.csv").refused("c.csv", "not one run")
    cli("read a.csv a.csv").refused("once")
    piped = subprocess.run(
        [*BREMSFIT, "read", "-", "--json"], input=compass_events([5, 6]), capture_output=True
    )
    assert json.loads(piped.stdout)["amplitude_sum"] == 11


STARTS = [
    b"",
    b"\xed\xca",
    b"\xe5\xca",
    b"TLIVE=1\nSPECTR=",
    b"HEADER0:1\n",
    b"\xff\xfe",
    b"\x93NUMPY",
]
STARTS += [
    b"shot,keV\n1,2\n",
    b"channel;counts\n",
    b"BOARD;CHANNEL;TIMETAG;ENERGY;FLAGS\n0;0;1;2;0x0\n",
]
NUMBERS = st.text('0123456789.,;e-\n\t "#x', max_size=80).map(str.encode)


@settings(reusing_files, max_examples=1500)
@given(
    st.sampled_from(STARTS),
    st.binary(max_size=80) | NUMBERS,
    st.sampled_from([None, "shots", "histogram"]),
)
def test_any_bytes_give_a_result_or_our_error(start, rest, kind):
    Path("any").write_bytes(start + rest)
    try:
        facts = bremsfit.read("any", kind=kind).to_dict()
    except bremsfit.InputError as error:
        assert "any" in str(error)
    else:
        assert json.loads(json.dumps(facts, allow_nan=False))["kind"] == (kind or facts["kind"])


@reusing_files
@given(st.lists(st.floats(-998, 1e6), min_size=1, max_size=30), st.sampled_from(",;\t "))
def test_what_is_written_is_read(values, mark):
    Path("a.csv").write_text(table(f"shot{mark}keV\n", "{n}" + mark + "{v!r}", values))
    assert bremsfit.read("a.csv").amplitudes.tolist() == values


@pytest.mark.parametrize(
    "name,encoding",
    [
        *(("Энергия, МэВ", each) for each in ("cp1251", "utf-8", "utf-16", "utf-16-le", "utf-32")),
        *(("Énergie déposée (MeV)", each) for each in ("cp1252", "utf-8-sig", "utf-16-be")),
    ],
)
def test_names_and_units_survive_each_encoding(name, encoding):
    Path("a.csv").write_bytes(table(f"shot;{name}\n", "{n};{v}").encode(encoding))
    shots = bremsfit.read("a.csv")
    assert repr(name) in shots.notes[0] and shots.amplitudes[1] == pytest.approx(1e3 * VALUES[1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_sample_that_is_cut_inside_a_character_tells_the_same_encoding(encoding):
    text = "выстрел;энергия;заметка\n" + 20 * "1;2.5;хороший выстрел\n"
    content = text.encode(encoding)
    assert all(content.decode(encoding_of(content[:end], "a")) == text for end in range(200, 260))


def test_what_cannot_be_decoded_is_refused_with_how_to_save_it(cli):
    Path("a.csv").write_bytes(b"shot,keV\n" + 9 * b"\x98\x81\xd8\xd8\xd8\xd81,2\n")
    cli("read a.csv").refused("a.csv", "UTF-8")
