import pytest

import bremsfit
from bremsfit.files.inputs import decoded

ROWS = "".join(f"{n},{n * 0.137:.3f}\n" for n in range(300))


@pytest.mark.parametrize("rows", ["1,2.5\n", ROWS])
@pytest.mark.parametrize(
    "header,encoding",
    [
        ("shot,E (МэВ)", "utf-8"),
        ("t (μs),U", "utf-8"),
        ("shot,E (МэВ)", "utf-16"),
        ("shot,E (МэВ)", "utf-16-le"),
        ("выстрел,энергия (МэВ)", "cp1251"),
        ("t (µs),U", "cp1252"),
    ],
)
def test_one_word_outside_ascii_is_read_as_it_was_written(header, encoding, rows):
    text = f"{header}\n{rows}"
    assert decoded(text.encode(encoding), "table") == text


def test_a_raised_two_in_a_western_spreadsheets_file_is_an_area(tmp_path):
    text = f"shot,plate 1 (PSL/mm²),plate 2 (PSL/mm²)\n{ROWS.replace(',', ',7.5,')}"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1252"))
    assert bremsfit.Signals.read(tmp_path / "t.csv").units == ("PSL/mm2", "PSL/mm2")
