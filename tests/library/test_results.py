"""Results behave as plain dataclasses of plain values."""

from dataclasses import replace

import h5py
import pytest

import bremsfit
from bremsfit.notices import codes

import toy


@pytest.fixture(scope="module")
def result():
    return bremsfit.fit(toy.shots(3000, 0.5, 1), toy.response(), model="exponential")


def test_warnings_can_be_stored_and_keep_their_codes(result, tmp_path):
    shots = bremsfit.Shots([1, 2], warnings=(bremsfit.Notice("mine", "found", "mend it"),))
    for holder in result, replace(shots, source="other"), bremsfit.plan(toy.response(), 6000):
        with h5py.File(tmp_path / "log.h5", "w") as file:
            file.attrs["warning"] = holder.warnings[0]
        assert holder.warnings == holder.notices and "stored-text" not in codes(holder.notices)


def test_a_replaced_field_shows_in_the_json_and_the_table(result):
    lower = {**result.parameters, "T1": replace(result["T1"], value=1.0)}
    mine = replace(result, valid=False, warnings=("mine",), parameters=lower, mu=7.0)
    found = mine.to_dict()
    assert (found["valid"], found["warnings"], found["mu"]) == (False, ["mine"], 7.0)
    assert mine["T1"].value == found["parameters"]["T1"]["value"] == 1 and "mine" in repr(mine)
