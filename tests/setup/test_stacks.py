"""A stack in a setup file: its channels, its faults, its notices and its drawing."""

import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bremsfit
from bremsfit.notices import codes
from bremsfit.setup.description import first_difference

from report import SETUPS

CEDRIC = (SETUPS / "cedric.toml").read_text()
PLATE, DIAMETER = '{ plate = "BAS-MS" }', 'diameter = "14 mm"'
LAYER = '[[layer]]\nmaterial = "Pb"\ndistance = "{}"\nthickness = "20 mm"\ndiameter = "90 mm"\n'


def changed(old, new):
    assert old in CEDRIC
    return bremsfit.Setup.from_toml(CEDRIC.replace(old, new, 1))


def test_sheets_lie_end_to_end_and_the_channels_are_numbered():
    setup = bremsfit.Setup.read(SETUPS / "cedric.toml")
    read = [slab for slab in setup.stack.slabs if slab.channel]
    assert [slab.channel.number for slab in read] == [1, 2, 3, 4, 5, 6, 7]
    assert (read[0].near, read[0].far) == pytest.approx((322.509, 322.624))
    assert setup.stack.far == pytest.approx(300 + 22.5 + 44 + 7 * 0.474 + 18)
    assert read[0].channel.area == pytest.approx(math.pi * 49)
    assert setup.solid_angle == pytest.approx(2 * math.pi * (1 - math.cos(math.radians(5))))
    assert "sheet 15: channel 7, BAS-MS plate, 0.695 PSL/MeV" in str(setup) and not setup.notices


def test_a_rectangular_stack_with_a_crystal_of_the_users_own():
    crystal = '{ scintillator = "Gd2O2S", density = "7.3 g/cm3", thickness = "1 mm" }'
    text = CEDRIC.replace(DIAMETER, 'width = "1 cm"\nheight = "2 cm"').replace(PLATE, crystal, 1)
    first = bremsfit.Setup.from_toml(text).stack.channels[0]
    assert (first.kind, first.label, first.area) == ("scintillator", "Gd2O2S", 200)
    assert first.sensitivity is None and first.readout_length is None


def test_a_plate_takes_the_users_figures_and_none_is_invented():
    bare = changed(PLATE, '{ plate = "tr" }')
    assert codes(bare.notices) == {"no-plate-sensitivity", "no-readout-length"}
    assert bare.stack.channels[0].sensitivity is bare.stack.channels[0].readout_length is None
    own = '{ plate = "TR", sensitivity = "0.3 mPSL/keV +- 10 %", readout_length = "44 um" }'
    setup = changed(PLATE, own)
    first = setup.stack.channels[0]
    figures = first.sensitivity, first.sensitivity_error, first.readout_length
    assert figures == pytest.approx((0.3, 0.03, 0.044)) and not setup.notices


def test_only_what_geant4_sees_makes_another_setup():
    louder = changed(PLATE, '{ plate = "MS", sensitivity = "0.5 PSL/MeV +- 10 %" }')
    assert first_difference(louder, CEDRIC, "") is None and not louder.departures
    deeper = changed(PLATE, '{ plate = "MS", readout_length = "0.1 mm +- 20 um" }')
    assert "sheets 3 readout_length" in first_difference(deeper, CEDRIC, "")
    (departure,) = deeper.departures
    assert [side.stack.channels[0].readout_length for side in departure.setups] == [0.08, 0.12]
    assert "BAS-SR" in first_difference(changed("BAS-MS", "BAS-SR"), CEDRIC, "")


@pytest.mark.parametrize(
    "old,new,words",
    [
        (PLATE, '{ plate = "BAS-XY" }', ["sheets 3", "BAS-MS, BAS-SR, BAS-TR"]),
        (PLATE, '{ plate = "MS", thickness = "1 mm" }', ["sheets 3", "remove 'thickness'"]),
        (PLATE, '{ plate = "MS", material = "Al" }', ["sheets 3", "just one"]),
        (PLATE, '{ plat = "MS" }', ["sheets 3", "did you mean 'plate'"]),
        (PLATE, '{ name = "last", scintillator = "CsI" }', ["'last'", "'thickness' is missing"]),
        (PLATE, '{ plate = "MS", sensitivity = 0.7 }', ["sensitivity", "PSL/MeV"]),
        (PLATE, '{ plate = "MS", sensitivity = "0.7 mm" }', ["sensitivity", "PSL/MeV"]),
        (PLATE, '"BAS-MS"', ["sheets 3", "expected a table"]),
        ('"2.5 mm"', '"2.5 mm", sensitivity = "1 PSL/MeV"', ["sheets 1", "only an image plate"]),
        ('"2.5 mm"', '"2.5 mm +- 1 deg"', ["stack sheets 1 thickness"]),
        (DIAMETER, 'width = "14 mm"', ["stack", "width and height"]),
        (DIAMETER, f'{DIAMETER}\nwidth = "1 mm"\nheight = "1 mm"', ["stack", "either"]),
        (f"  {PLATE},\n", "", ["no sheet is read"]),
        ("[stack]", "[stak]", ["did you mean 'stack'"]),
        ("[stack]", "[detector]\n[stack]", ["[stack] takes the place of [detector]"]),
        ("[stack]", LAYER.format("290 mm") + "[stack]", ["layer 1", "overlaps stack"]),
    ],
)
def test_a_fault_is_named(cli, old, new, words):
    assert old in CEDRIC
    Path("s.toml").write_text(CEDRIC.replace(old, new))
    cli("setup s.toml").refused("s.toml", *words)


@pytest.mark.parametrize(
    "old,new,code",
    [
        ('"28 mm"', '"28 cm"', "unusual-value"),
        (PLATE, '{ plate = "MS", sensitivity = "6.95e-4 PSL/MeV" }', "unusual-value"),
        ('"5 deg"', '"1 deg"', "sheets-partly-lit"),
        ('angle = "0 deg"', 'angle = "30 deg"', "sheets-partly-lit"),
        ("[stack]", LAYER.format("200 mm") + 'aperture = "4 mm"\n[stack]', "sheets-partly-lit"),
    ],
)
def test_what_is_probably_not_meant_gets_a_notice(old, new, code):
    assert codes(changed(old, new).notices) == {code}


@given(st.integers(0, len(CEDRIC)), st.integers(0, 12), st.text(max_size=6))
def test_any_edit_gives_a_stack_or_our_error(start, length, text):
    try:
        setup = bremsfit.Setup.from_toml(CEDRIC[:start] + text + CEDRIC[start + length :])
    except bremsfit.InputError as error:
        assert str(error).startswith("setup: ")
    else:
        assert setup.stack.channels and "channel 1" in str(setup)


def test_the_drawing_numbers_every_channel_apart_from_the_others():
    figure = bremsfit.Setup.read(SETUPS / "cannon.toml").plot()
    figure.draw_without_rendering()
    numbers = figure.axes[1].texts
    assert [text.get_text() for text in numbers] == [str(n) for n in range(1, 16)]
    boxes = [text.get_window_extent() for text in numbers]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
