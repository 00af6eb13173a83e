"""The table of a stack's signals, as laboratories save it. The numbers are made up."""

import datetime
import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.constants import electron_volt

import bremsfit
from bremsfit import InputError, Signals
from bremsfit.notices import codes

NAN = np.nan
VALUES = [[3152, 840.6, 68.5], [571.4, 190.8, NAN]]
HEADER = "shot,plate 1 (PSL/mm2),plate 2 (PSL/mm2),plate 3 (PSL/mm2)\n"
ROWS = "007,3152,840.6,68.5\n16,571.4,190.8,\n"
PLAIN, DASHED = HEADER + ROWS, HEADER + ROWS.replace(",\n", ",-\n")
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
PER_AREA = "PSL/mm2,PSL/mm2,PSL/mm2\n"
DOWN = "{0}1{1},3152,571.4\n{0}2{1},840.6,190.8\n{0}3{1},68.5,\n"
quick = settings(
    max_examples=60, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, encoding="utf-8", **options):
    Path("s.csv").write_bytes(text.encode(encoding))
    return Signals.read("s.csv", **options)


def assert_the_table(signals):
    np.testing.assert_allclose(signals.values, VALUES, rtol=1e-12)
    assert (signals.names, signals.units) == (("007", "16"), 3 * ("PSL/mm2",))
    assert not signals.warnings and np.isnan(signals.errors).all()


FORMS = {
    "plain": PLAIN,
    "semicolons": GERMAN,
    "thousands points": GERMAN.replace("3152", "3.152,0"),
    "thousands spaces": GERMAN.replace("3152", "3\xa0152"),
    "thousands commas": PLAIN.replace("3152", '"3,152"'),
    "tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "spaces": DASHED.replace(",", " "),
    "aligned": DASHED.replace(",", "   "),
    "markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in PLAIN.splitlines()),
    "titles": "Cannon, plate 1 is SR\n# scanned after 20 min\n\nOperator,A. N.\n" + PLAIN,
    "commented header": "# " + PLAIN,
    "comments and totals": HEADER + "# 5,1,2,3\n" + ROWS + "mean,1,2,3\n\nScanned by A, B\n",
    "thicknesses": HEADER + "filter,Al,Cu,Pb\nthickness (mm),1,1,2\n" + ROWS,
    "a stray quote": HEADER[:-1] + ',note\n007,3152,840.6,68.5,"bad\n16,571.4,190.8,,"x"\n',
    "repeated header": HEADER + ROWS.replace("\n", "\n" + HEADER, 1),
    "units row": "shot,plate 1,plate 2,plate 3\n," + PER_AREA + ROWS,
    "units row, spaces": "shot IP1 IP2 IP3\n"
    + (PER_AREA + DASHED[len(HEADER) :]).replace(",", " "),
    "unit in the title": "Signals in PSL/mm2\nshot,IP1,IP2,IP3\n" + ROWS,
    "cells of two lines": 'shot,"plate 1\n(PSL/mm2)","plate 2\n(PSL/mm2)","plate 3\n(PSL/mm2)"\n'
    + ROWS,
    "spellings": "Shot #,IP1_PSL_mm2,Plate No. 2 [PSL/mm²],ch3 / PSL mm^-2\n" + ROWS,
    "filters' names": "shot,Al 2 mm,Pb 1 mm,Pb 5 mm\n," + PER_AREA + ROWS,
    "bare numbers": "shot,1,2,3\n," + PER_AREA + ROWS,
    "n/a": PLAIN.replace(",\n", ",n/a\n"),
    "empty cells": PLAIN.replace("\n", ",,\n") + ",,,,,\n",
    "out of order": "IP3 (PSL/mm2),IP1 (PSL/mm2),shot,IP2 (PSL/mm2)\n"
    "68.5,3152,007,840.6\nNaN,571.4,16,190.8\n",
    "other columns": "shot,laser (J),err (J),"
    + HEADER[5:-1]
    + ",plate 3 background (PSL/mm2),note\n"
    "007,50,1,3152,840.6,68.5,2,good\n16,48,1,571.4,190.8,,2,\n",
    "transposed": "shot,007,16\n" + DOWN.format("plate ", " (PSL/mm2)"),
    "transposed numbers": "plate,007 (PSL/mm2),16 (PSL/mm2)\n" + DOWN.format("", ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(form):
    assert_the_table(read(FORMS[form]))


@pytest.mark.parametrize(
    "words,encoding",
    [
        (("выстрел", "пластина"), "cp1251"),
        (("tir", "plaque"), "cp1252"),
        (("shot", "IP"), "utf-16"),
    ],
)
def test_other_languages_and_encodings(words, encoding):
    text = GERMAN.replace("shot", words[0]).replace("plate", words[1])
    signals = read(text if encoding == "cp1251" else text.replace("mm2", "mm²"), encoding)
    assert_the_table(signals)
    assert signals.kinds == 3 * ("plate",)


def test_units_are_converted_and_unknown_ones_are_kept():
    known = {"PSL/cm2": 0.01, "mPSL": 1e-3, "PSL/um^2": 1e6, "keV": 1e-3, "GeV": 1e3}
    known |= {"J": 1e-6 / electron_volt, "nJ": 1e-15 / electron_volt}
    unknown = ["PSL/pixel", "counts", "meV", "MeV/cm2", "PSL/m"]
    header = [f"crystal {k} ({unit})" for k, unit in enumerate([*known, *unknown], 1)]
    signals = read(",".join([*header, "ch 13", "IP14 x1000 (PSL)"]) + "\n" + "2," * 13 + "2\n")
    assert signals.values[0] == pytest.approx([2 * size for size in known.values()] + 7 * [2])
    assert signals.units[:13] == ("PSL/mm2", "PSL", "PSL/mm2", *4 * ["MeV"], *unknown, "")
    assert "1000" in signals.units[13] and signals.kinds[11:] == ("scintillator", "", "plate")
    assert signals.names == ("1",) and signals.columns[3] == "crystal 4 (keV)"


@pytest.mark.parametrize(
    "text",
    [
        "shot,IP1 (PSL),IP2 (PSL),IP2 error (mPSL),err 1 (%)\na,200,40,2000,5\n",
        "shot,IP1 (PSL),+-,IP2 (PSL),±\na,200,10,40,2\n",
        "shot,IP1 (PSL),error,IP2 (PSL),error.1\na,200,10,40,5%\n",
        "shot,IP1 (PSL),IP2 (PSL),note,error (%)\na,200,40,good,5\n",
        "shot,IP1 (PSL),IP1 (error),IP2 (PSL),IP2 (error)\na,200,10,40,2\n",
        "shot;IP1 (PSL);IP2 (PSL)\na;200,0 +- 10;40±5 %\n",
        "shot IP1 (PSL) IP2 (PSL)\na 200 +/- 10 40+-2\n",
        "shot,IP1 (PSL),,IP2 (PSL),\n,value,error,value,error\na,200,10,40,2\n",
        "plate,filter,thickness (mm),a (PSL),error (%)\n1,Al,0.1,200,5\n2,Pb,2,40,5\n",
    ],
)
def test_each_way_to_give_errors(text):
    signals = read(text)
    assert (signals.values.tolist(), signals.names) == ([[200, 40]], ("a",))
    assert signals.errors[0] == pytest.approx([10, 2]) and signals.units == ("PSL", "PSL")


@pytest.mark.parametrize("cell", ["sat", ">2000", "< 0.1", "3152 (sat)", "3152*", "inf", "-999"])
def test_what_is_no_measurement_is_not_read_and_only_its_shot_is_warned_of(cell):
    signals = read(PLAIN.replace("3152", cell))
    assert np.isnan(signals.values[0, 0]) and signals.values[0, 1] == 840.6
    assert codes(signals.notices) == codes(signals.select("007").notices) == {"signal-not-read"}
    assert not signals.select(16).warnings


@pytest.mark.parametrize(
    "text,code,values",
    [
        ("shot,IP1,IP3\na,5,3\n", "channel-without-column", [[5, NAN, 3]]),
        ("shot,ch0,ch1\na,5,3\n", "channel-order-assumed", [[5, 3]]),
        ("shot,IP1,IP2,LYSO 1\na,5,3,1\n", "channel-order-assumed", [[5, 3, 1]]),
        ("shot,IP1,IP2\na,5\n", "row-ends-early", [[5, NAN]]),
        ("shot,IP1,IP2\na,5,3\nb,,\n", "shot-without-signals", [[5, 3]]),
        ("shot,IP1,IP2\na,5,3\na,4,2\n", "repeated-names", [[5, 3], [4, 2]]),
    ],
)
def test_what_is_read_with_a_notice(text, code, values):
    signals = read(text)
    np.testing.assert_array_equal(signals.values, values)
    assert codes(signals.notices) == {code} and len(set(signals.names)) == len(values)


@pytest.mark.parametrize(
    "text,words",
    [
        (ROWS, "no header"),
        (HEADER, "no shot has a signal"),
        (PLAIN.replace("3152", "about 3152"), "line 2.*plate 1.*about 3152"),
        (PLAIN.replace("3152", "3,152"), "line 2.*more numbers"),
        (PLAIN.replace("571.4", "1,571.4"), "line 3.*more commas"),
        (PLAIN.replace(",", " "), "line 3.*write -"),
        (PLAIN.replace("3152", "3152 keV"), "line 2.*unit"),
        (PLAIN.replace("plate 3", "plate 2"), "both .* name channel 2"),
        (PLAIN + "error,1,2,3\n", "line 4.*row of errors"),
        (PLAIN + HEADER.replace("/mm2", "") + ROWS, "line 4.*another table"),
        ("shot;IP1;IP2\na;3.152;840\n", "3.152.*--decimal"),
        ("shot,IP1,IP2,+-\na,5,3,1\n", "whose errors"),
        ("shot,IP1,IP1 rel error\na,5,0.1\n", "fractions or per cents"),
        ("shot,IP1,IP1 error (2 sigma)\na,5,0.1\n", "one sigma"),
        ("shot,IP1 (PSL),IP1 error (MeV)\na,5,0.1\n", "not in the unit"),
        ("shot,IP1,IP1 error\na,5,-1\n", "negative"),
        ("shot,plate,signal (PSL)\na,1,5\na,2,3\n", "a row of its own"),
        ("plate,1,2\n1,5,3\n2,4,2\n", "numbered as channels too"),
    ],
)
def test_a_doubt_is_named_and_never_guessed(text, words):
    with pytest.raises(InputError, match=rf"s\.csv.*{words}"):
        read(text)


def test_the_decimal_mark_can_be_given():
    text = "date;IP1;IP2\n2024-03-01;3.152;840\n"
    assert read(text, decimal="comma").values.tolist() == [[3152, 840]]
    signals = read(text, decimal="point")
    assert (signals.values.tolist(), signals.names) == ([[3.152, 840]], ("2024-03-01",))


def test_a_workbook_is_read_as_it_is_shown():
    book = openpyxl.Workbook()
    book.active.append(["notes", 1, 5])
    for title, name in (("May", 7), ("June", datetime.date(2024, 6, 3))):
        sheet = book.create_sheet(title)
        sheet.append(["shot", "plate 1 (PSL)", "error (%)", "plate 2 (PSL)", "plate 3 (PSL)"])
        sheet.append([name, 3.152, 0.05, 840])
        sheet["C2"].number_format = "0%"
    book["May"]["A2"].number_format = "000"
    book.save("s.xlsx")
    with pytest.raises(InputError, match="'May', 'June'"):
        Signals.read("s.xlsx")
    may = Signals.read("s.xlsx", sheet="May")
    np.testing.assert_array_equal(may.values, [[3.152, 840, NAN]])
    assert may.errors[0, 0] == pytest.approx(0.05 * 3.152) and not may.warnings
    assert may.names + bremsfit.read("s.xlsx", channel="June").names == ("007", "2024-06-03")


def test_signals_from_arrays():
    signals = Signals([[5, 3], [4, NAN]], ["keV", "PSL"], names=[14, 16], errors=[1, 2])
    one = pickle.loads(pickle.dumps(signals)).select("16")
    assert len(signals) == 2 and one.units == ("MeV", "PSL")
    assert (one.to_dict()["values"], one.to_dict()["errors"]) == ([[4e-3, None]], [[1e-3, None]])
    with pytest.raises(InputError, match="no shot '15'; choose from '14', '16'"):
        signals.select("15")
    for wrong in (
        {"units": ["PSL"]},
        {"names": ["a", "b"]},
        {"errors": [1, -1]},
        {"kinds": "film"},
    ):
        with pytest.raises(InputError):
            Signals([5, 3], **wrong)


def test_the_commands_know_such_a_table(cli, monkeypatch):
    Path("s.csv").write_text(PLAIN.replace("007", "$\\x$"))
    done = cli("read s.csv --plot s.png")
    assert "kind: signals" in done.out and "840.6" in done.out and Path("s.png").exists()
    cli("reverse s.csv -o o.csv").refused("s.csv", "stack")
    cli("read s.csv --kind signals --column 2").refused("leave out")
    assert json.loads(cli("read s.csv --json --column 2").out)["kind"] == "shots"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    facts = json.loads(cli("read - --json").out)
    assert facts["values"] == [VALUES[0], [571.4, 190.8, None]] and facts["notices"] == []


def test_prose_and_two_counters_are_still_no_stack(cli):
    Path("s.txt").write_text("We scanned plate 1, plate 2 and others.\nThey were fine, all told.\n")
    cli("read s.txt").refused("no rows of numbers")
    Path("s.csv").write_text("shot,NaI 1 (MeV),NaI 2 (MeV)\n1,0.5,0.3\n2,0,1.2\n3,0.1,0\n")
    cli("read s.csv").refused("--column")
    assert bremsfit.read("s.csv", kind="signals").units == ("MeV", "MeV")


def test_the_measured_tables_equal_what_numpy_reads(shared):
    for name in ("elfie", "gsi"):
        path = shared / f"measured/cedric/{name}_signals.csv"
        signals, table = bremsfit.read(path), np.genfromtxt(path, delimiter=",", skip_header=1)
        np.testing.assert_array_equal(signals.values, table[:, 1:])
        assert signals.names == tuple(f"{shot:.0f}" for shot in table[:, 0])


@quick
@given(st.data(), st.sampled_from(",;\t| "), st.integers(2, 9), st.integers(1, 4))
def test_what_is_written_is_read_in_any_order(data, mark, channels, shots):
    row = st.lists(st.floats(-900, 1e12), min_size=channels, max_size=channels)
    values = data.draw(st.lists(row, min_size=shots, max_size=shots))
    order = data.draw(st.permutations(range(channels)))
    lines = [["shot", *(f"plate {k + 1} (PSL)" for k in order)]]
    lines += [[f"s{n}", *(repr(own[k]) for k in order)] for n, own in enumerate(values)]
    assert read("\n".join(map(mark.join, lines))).values.tolist() == values


@quick
@given(st.sampled_from(list(FORMS.values())), st.data())
def test_a_damaged_table_gives_signals_or_our_error(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = data.draw(st.integers(start, start + 30))
    try:
        signals = read(
            text[:start] + data.draw(st.text('019,;. \n"(e%#±', max_size=4)) + text[end:]
        )
    except InputError as error:
        assert "s.csv" in str(error)
    else:
        assert json.loads(json.dumps(signals.to_dict(), allow_nan=False))["shots"] == len(signals)
