"""The parts of a real station: the laser, refluxing, chambers, a tube, a magnet and slits."""

import math
from pathlib import Path

import pytest
from scipy import constants

import bremsfit
from bremsfit.notices import codes
from bremsfit.setup.description import first_difference
from bremsfit.setup.plausibility import gdml_notices
from bremsfit.views import counter_methods, setup_methods

from conftest import ROOT

BEAMLINE = (ROOT / "examples/beamline.toml").read_text()
POINTS = '[["100 keV", "60 deg"], ["2 MeV", "20 deg"]]'
FROM_LASER, ALONG = 'angle_from_laser = "-25 deg"', "along_laser = true"
STACK = BEAMLINE.partition("[detector]")[0] + (
    f'[stack]\n{FROM_LASER}\ndistance = "2120 mm"\nwidth = "2 mm"\nheight = "2 mm"\n'
    'sheets = [{ plate = "MS" }]'
)


def changed(*pairs, text=BEAMLINE):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return bremsfit.Setup.from_toml(text)


def test_the_station_is_listed_and_described():
    setup = changed()
    assert setup.geometry.reflux == (0.9, None) and not setup.notices
    assert changed('"90 %"', '"0 %"').geometry.reflux == (0, None)
    for words in (
        "'converter': Ta, 3.01 to 5.01 mm",
        "20 deg from the target's normal, -25 deg from the laser",
        f"{425 / math.cos(math.radians(20)):g} to 1200 mm",
        "150 mm wide, around the tube",
    ):
        assert words in str(setup)
    file = setup.sections
    text = " ".join([counter_methods.apparatus(file), *setup_methods.station(file)])
    for words in ("gap of 3 mm", "(30 by 50 mm,", "4 by 20 mm aperture", "0.3 T", "90 %", "1.2 J"):
        assert words in text


@pytest.mark.parametrize(
    "old,new,words",
    [
        ('"90 %"', '"110 %"', ["'foil'", "reflux", "0 to 100"]),
        ('"90 %"', "1", ["reflux", '"100 %"']),
        ('"Ti"', '"vacuum"', ["'foil'", "no surface"]),
        ('reflux = "90 %"', 'gap = "1 mm"', ["target", "first disc"]),
        ('"0.3 T"', '"0.3 mm"', ["magnet: field", "'mm'"]),
        ('"0.3 T"', "0.3", ["magnet: field", "kG"]),
        ('"0.3 T"', '"strong"', ["magnet: field", '"ideal"']),
        ('"70 mm"', '"62 mm"', ["magnet", "overlaps the tube"]),
        ('"700 mm"', '"440 mm"', ["magnet", "chamber wall"]),
        ('"700 mm"', '"1400 mm"', ["magnet", "'slit'"]),
        ('"700 mm"', '"2 mm"', ["magnet", "the target"]),
        ('distance = "1200 mm"', 'distance = "1100 mm"', ["'window'", "overlaps the tube"]),
        ('end = "1200 mm"', 'end = "455 mm"', ["tube's end", "chamber wall"]),
        ('port_diameter = "60 mm"', "", ["tube", "port_diameter"]),
        ('shape = "box"', "", ["chamber", "a sphere has no", "box"]),
        ('inner_height = "400 mm"', "", ["chamber", "'inner_height' is missing"]),
        ('height = "20 mm"', 'height = "100 mm"', ["'slit'", "does not fit"]),
        (', height = "20 mm"', "", ["'slit'", "aperture", "'height' is missing"]),
        ('width = "30 mm"', 'diameter = "30 mm"', ["detector", "either"]),
        ('incidence = "45 deg"', "", ["along_laser", "add incidence"]),
        (ALONG, f'{ALONG}\ntilt = "0 deg"', ["source", "'tilt'"]),
        (FROM_LASER, f'{FROM_LASER}\nangle = "0 deg"', ["detector", "either angle"]),
        (POINTS, '["100 keV", "60 deg"]', ["half_angle", "[energy, angle]"]),
        ('"2 MeV"', '"50 keV"', ["half_angle", "in order"]),
        ('"2 MeV", "20 deg"', '"20 deg", "2 MeV"', ["half_angle 2", "keV"]),
        (POINTS, '"ponderomotif"', ["half_angle", '"ponderomotive"']),
    ],
)
def test_a_fault_is_named(cli, old, new, words):
    assert old in BEAMLINE
    Path("s.toml").write_text(BEAMLINE.replace(old, new, 1))
    cli("setup s.toml").refused("s.toml", *words)


@pytest.mark.parametrize(
    "old,new,code",
    [
        ('"90 %"', '"0.9 %"', "unusual-value"),
        ('"0.3 T"', '"-30 T"', "unusual-value"),
        ('distance = "1200 mm"', 'distance = "1400 mm"', "tube-without-window"),
        ('"150 mm"', '"150 mm"\nwidth = "65 mm"', "narrow-magnet"),
    ],
)
def test_what_is_probably_not_meant_gets_a_notice(old, new, code):
    assert codes(changed(old, new).notices) == {code}


def test_gdml_says_what_it_cannot_hold():
    (notice,) = gdml_notices(changed().geometry)
    assert "field and refluxing" in notice
    assert not [*gdml_notices(bremsfit.Setup.read(ROOT / "examples/near.toml").geometry)]


@pytest.mark.parametrize(
    "field,tesla", [("300 mT", 0.3), ("-3 kG", -0.3), ("500 G", 0.05), ("Ideal", None)]
)
def test_a_fields_units(field, tesla):
    assert changed("0.3 T", field).geometry.magnet.tesla == tesla


def test_a_magnet_with_no_width_takes_the_room_that_there_is():
    inside = changed('"70 mm"', '"20 mm"', 'thickness = "30 mm"', 'thickness = "8 mm"')
    assert 46 < 2 * inside.geometry.magnet.gap.outline.half_width <= math.sqrt(60**2 - 36**2)
    assert changed('"150 mm"', '"20 mm"').geometry.magnet.gap.outline.half_width == 32


def test_a_half_angle_that_depends_on_the_energy():
    source = changed().sections.source
    angles = [source.half_angle_at(energy) for energy in (10, math.sqrt(100 * 2000), 1e4)]
    assert angles == pytest.approx([60, 40, 20]) and changed().solid_angle is None
    source = changed(POINTS, '"ponderomotive"').sections.source
    assert source.half_angle_at(6 * 511) == pytest.approx(30, rel=1e-5)
    assert changed(POINTS, '"25 deg"').sections.source.half_angle_at(70) == 25


@pytest.mark.parametrize("text", [BEAMLINE, STACK], ids=["crystal", "stack"])
def test_angles_from_the_laser_reach_both_of_its_sides(text):
    for given, angle in ((10, 55), (-25, 20), (-60, -15), (170, -145)):
        setup = changed('"-25 deg"', f'"{given} deg"', text=text)
        assert math.degrees(setup.geometry.angle) == pytest.approx(angle)
        assert setup.sections.source.tilt == 45 and f"{given} deg from the laser" in str(setup)


def test_only_the_lasers_axis_can_change_a_setup():
    plain = 'angle = "20 deg"', 'tilt = "45 deg"'
    other = changed(FROM_LASER, plain[0], ALONG, plain[1], '"45 deg"', '"9 +- 2 deg"')
    assert first_difference(other, BEAMLINE, "") is None and not other.departures
    weaker = changed('"1.2 J"', '"500 mJ +- 10 %"')
    assert first_difference(weaker, BEAMLINE, "") is None and not weaker.departures
    assert "tilt was 45 deg" in first_difference(changed('"45 deg"', '"44 deg"'), BEAMLINE, "")
    assert "field was 0.3 T" in first_difference(changed("0.3 T", "ideal"), BEAMLINE, "")


@pytest.mark.parametrize(
    "old,new,read,sides",
    [
        ('"45 deg"', '"45 +- 2 deg"', lambda s: math.degrees(s.geometry.angle), [18, 22]),
        ('"90 %"', '"90 +- 20 %"', lambda s: s.geometry.reflux[0], [0.7, 1]),
        ('"0.3 T"', '"3 kG +- 10 %"', lambda s: s.geometry.magnet.tesla, [0.27, 0.33]),
        ('"4 mm"', '"4 +- 1 mm"', lambda s: s.geometry.tubes[1].hole.half_width, [1.5, 2.5]),
        ('"20 deg"', '"20 +- 5 deg"', lambda s: s.sections.source.half_angle_at(3e3), [15, 25]),
    ],
)
def test_the_new_quantities_may_state_errors(old, new, read, sides):
    setup = changed(old, new)
    (departure,) = setup.departures
    assert [*map(read, departure.setups)] == pytest.approx(sides) and not setup.half_angles


def test_the_lasers_peak_holds_its_energy_and_gives_a0():
    laser, sigma = changed().laser, 1 / 2.35482
    pulse = (2 * math.pi) ** 1.5 * (30e-15 * sigma) * (5e-4 * sigma) ** 2
    assert laser.intensity * pulse == pytest.approx(1.2, rel=1e-4)
    field = math.sqrt(2e4 * laser.intensity / (constants.epsilon_0 * constants.c))
    a0 = constants.e * field * 800e-9 / (2 * math.pi * constants.m_e * constants.c**2)
    assert laser.a0 == pytest.approx(a0, rel=1e-3)
    assert changed('spot = "5 um"', "").laser.a0 is None


def test_a_rectangular_stack_fits_a_rectangular_hole_that_it_fills():
    moved = '"2120 mm"', '"1510 mm"', 'width = "2 mm"', 'width = "4 mm"'
    assert changed(*moved, text=STACK).stack.near == 1510
    with pytest.raises(bremsfit.InputError, match=r"'slit'.*overlaps stack"):
        changed(*moved[:3], 'width = "4.1 mm"', text=STACK)


def test_the_drawing_has_insets_and_tells_air_from_vacuum():
    whole, *insets = changed().plot().axes
    assert [ax.get_title().split()[0] for ax in insets] == ["target", "slit", "pinhole", "crystal"]
    labels = {text.get_text().split()[0].strip(":,") for text in whole.get_legend().get_texts()}
    assert labels >= {"air", "vacuum", "laser", "tube", "magnet"}
