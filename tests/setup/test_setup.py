import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bremsfit
from bremsfit.notices import codes
from bremsfit.setup.description import first_difference
from bremsfit.setup.materials import find_material
from bremsfit.simulation.models import check_model

from conftest import ROOT

STATION = (ROOT / "tests/samples/station.toml").read_text()


@pytest.mark.parametrize(
    "old,new,words",
    [
        ('thickness = "1.5 mm"', 'thicknes = "1.5 mm"', ["target", "did you mean 'thickness'"]),
        ('"Cu"', '"coper"', ["'filter'", "did you mean 'copper'"]),
        ('"1.5 mm"', "1.5", ["target", "thickness", "unit"]),
        ('"1.5 mm"', '"1.5 keV"', ["target", "thickness"]),
        ('"50 mm"', '"-50 mm"', ["'collimator'", "thickness"]),
        ('"180 mm"', '"230 mm"', ["'filter'", "overlaps", "'collimator'"]),
        ('"129 mm"', '"120 mm"', ["'window'", "chamber wall"]),
        ('"280 mm"', '"270 mm"', ["'collimator'", "housing"]),
        ('aperture = "30 mm"', 'aperture = "300 mm"', ["'collimator'", "aperture"]),
        ('"Ta"', '"Ta2O5"', ["target", "density"]),
        ('"Ta"', '"SF11"', ["target", "only looks like a formula"]),
        ('"7 %"', "0.075", ["fwhm", '"7.5 %"']),
        ("[detector]", "[detector", ["TOML", "line"]),
        ('"25 deg"', '"25 deg +- 3 mm"', ["source half_angle", "'mm'"]),
        ('"25 deg"', '"25 deg +- 3 +- 4 deg"', ["source half_angle", "one error"]),
        ('"25 deg"', '"25 deg +- -3 deg"', ["source half_angle", "negative"]),
        ('"25 deg"', '"25 deg +- 2000 deg"', ["source half_angle", "no room"]),
        ("version = 1", "version = 2", ["upgrade"]),
    ],
)
def test_a_fault_is_named(cli, old, new, words):
    assert old in STATION
    Path("s.toml").write_text(STATION.replace(old, new, 1))
    cli("setup s.toml").refused("s.toml", *words)


def test_units_and_comments_do_not_change_a_setup():
    other = STATION.replace('"280 mm"', '"28 cm"  # measured').replace('"1.5 mm"', '"1500 um"')
    assert first_difference(bremsfit.Setup.from_toml(other), STATION, "") is None
    moved = bremsfit.Setup.from_toml(STATION.replace('"280 mm"', '"0.3 m"'))
    assert first_difference(moved, STATION, "") == "detector distance was 280 mm and is now 300 mm"


def test_the_readout_is_converted():
    text = STATION.replace('"7 %", at = "662 keV"', '"5 %", at = "1.324 MeV"')
    setup = bremsfit.Setup.from_toml(text.replace('"60 keV"', '"0.08 MeV"'))
    assert (setup.threshold, setup.resolution) == pytest.approx((80, 0.05 * 2**0.5))


def test_materials():
    assert find_material("NaI(Tl)").name == "G4_SODIUM_IODIDE"
    assert dict(find_material("Ca(OH)2", 2.2).atoms) == {"Ca": 1, "O": 2, "H": 2}
    assert dict(find_material("LaBr3").atoms) == {"La": 1, "Br": 3}


def test_the_drawing_is_to_scale_and_names_stay_text(cli):
    Path("s.toml").write_text(STATION.replace('"filter"', '"$\\\\oops{ filter$"'))
    assert cli("setup s.toml --plot s.svg").status == 0
    ax = bremsfit.Setup.read("s.toml").plot().axes[0]
    assert ax.get_aspect() == 1
    assert any("oops" in text.get_text() for text in ax.get_legend().get_texts())


def test_a_file_of_version_1_opens():
    assert bremsfit.Setup.read(ROOT / "tests/samples/setup-1.toml").threshold == 50


@given(st.integers(0, len(STATION)), st.integers(0, 12), st.text(max_size=6))
def test_any_edit_gives_a_setup_or_our_error(start, length, text):
    try:
        setup = bremsfit.Setup.from_toml(STATION[:start] + text + STATION[start + length :])
    except bremsfit.InputError as error:
        assert str(error).startswith("setup: ")
    else:
        assert setup.geometry.crystal.far > setup.geometry.crystal.near


@pytest.mark.parametrize(
    "text",
    ["25 deg +- 5 deg", "25 ± 5 deg", "(25 +/- 5) deg", "25° ± 20 %", "25 deg+-0.0872665 rad"],
)
def test_a_quantity_may_state_its_error(text):
    setup = bremsfit.Setup.from_toml(STATION.replace('"25 deg"', f'"{text}"'))
    (departure,) = setup.departures
    sides = [side.sections.source.half_angle for side in departure.setups]
    assert sides == pytest.approx([20, 30], abs=1e-4) and departure.sigmas == 2
    assert "source half_angle = 25 +- 5 deg" in str(setup)
    assert first_difference(setup, STATION, "") is None


def test_an_error_stops_short_of_a_neighbour():
    setup = bremsfit.Setup.from_toml(STATION.replace('"50 mm"', '"50 mm +- 16 mm"'))
    (departure,) = setup.departures
    assert [side.sections.layer[2].thickness for side in departure.setups] == [34, 58]
    assert (departure.name, departure.sigmas) == ("layer 'collimator' thickness", 1.5)


def test_a_view_of_the_targets_front_gets_a_notice():
    for angle, expected in ((80, set()), (135, {"backward-view"})):
        setup = bremsfit.Setup.from_toml(STATION.replace('"35 deg"', f'"{angle} deg"'))
        assert codes(check_model(setup)) == expected


@pytest.mark.parametrize(
    "name,leading,density",
    [
        ("SS304", "Fe 68", 8.03),
        ("316L", "Fe 65", 8),
        ("BK7", "O 48", 2.51),
        ("PET", "C 62.5", 1.4),
        ("plexiglas", "C 60", 1.19),
        ("EJ-200", "C 91.5", 1.032),
        ("bc408", "C 91.5", 1.032),
        ("NaI (Tl)", "I 84.7", 3.667),
        ("Molybdenum", "Mo 100", 10.22),
        ("uranium", "U 100", 18.95),
        ("ytterbium", "Yb 100", 6.73),
    ],
)
def test_a_laboratorys_names_mean_what_it_means(cli, name, leading, density):
    Path("s.toml").write_text(STATION.replace('"Ta"', f'"{name}"'))
    done = cli("setup s.toml")
    assert re.search(rf"{leading}.* {density:g} g/cm3", done.out) and not done.err


@pytest.mark.parametrize(
    "old,new,code",
    [
        ('"Ta"', '"SF11"\ndensity = "4.7 g/cm3"', "trade-name-as-formula"),
        ('"Ta"', '"Ta"\ndensity = "1.66 g/cm3"', "unusual-density"),
        ('"7 %"', '"0.075 %"', "unusual-value"),
        ('length = "76 mm"', 'length = "76 cm"', "unusual-value"),
    ],
)
def test_an_unusual_value_is_never_taken_in_silence(cli, old, new, code):
    Path("s.toml").write_text(STATION.replace(old, new))
    done, (notice,) = cli("setup s.toml"), bremsfit.Setup.read("s.toml").notices
    assert done.status == 0 and notice.code == code and notice in done.err


@pytest.mark.parametrize(
    "name,meant",
    [
        *[("tungstun", "tungsten"), ("iorn", "iron"), ("Nal", "NaI"), ("G4_WATR", "G4_WATER")],
        *((other, None) for other in ("inconel", "kovar", "PLA", "CsF", "tungsten carbide")),
        *((other, None) for other in ("sodium chloride", "steel 310", "Al 6063", "paper")),
    ],
)
def test_only_a_slip_of_the_finger_gets_a_suggestion(name, meant):
    with pytest.raises(ValueError) as refusal:
        find_material(name)
    assert re.findall("did you mean '(.*)'", str(refusal.value)) == [meant] * bool(meant)


def test_the_housing_is_told_with_its_front():
    assert "housing: Al, 1 mm thick, all round" in str(bremsfit.Setup.from_toml(STATION))


def test_an_inch_mark():
    marked, plain = (STATION.replace('"76 mm"', size) for size in ("'3\"'", '"76.2 mm"'))
    assert first_difference(bremsfit.Setup.from_toml(marked), plain, "") is None


def test_a_new_setup_is_sound_and_replaces_nothing(cli):
    done = cli("setup --new s.toml")
    assert done.status == 0 and "WARNING" not in done.err and "#" in Path("s.toml").read_text()
    cli("setup --new s.toml").refused("--force")
