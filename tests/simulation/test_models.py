"""GDML models in Geant4: repeated volumes, names, meshes, and what Geant4 warns of."""

import contextlib

import numpy as np
import pytest

import bremsfit
from bremsfit.notices import codes
from bremsfit.processes import Child
from bremsfit.response.notices import recalled
from bremsfit.simulation.geant4.physics import Physics

import built
from conftest import ROOT
from models import box, cuboid, gdml, placed, replicas, setup_of, tessellated, volume

pytestmark = pytest.mark.usefixtures("one_worker")


def lead(name, density, share=1):
    made = f'<D value="{density}"/><fraction n="{share}" ref="G4_Pb"/>'
    return f'<material name="{name}">{made}</material>'


@pytest.fixture
def filters(tmp_path):
    """Return a model with 1 mm of lead in each of seven ways, of which Geant4 alone loses some."""
    sheets = "".join(
        f'<parameters number="{n}"><position z="{z}"/><box_dimensions x="80" y="80" z="{size}"/>'
        "</parameters>"
        for n, (z, size) in enumerate([(-1, 0.25), (1, 0.75)])
    )
    inside = {
        "replica": replicas("replica_slab", 5, "z", 0.2),
        "division": '<divisionvol axis="kXAxis" number="7" unit="mm">'
        '<volumeref ref="division_slab"/></divisionvol>',
        "copies": '<paramvol><volumeref ref="copies_slab"/><parameterised_position_size>'
        f"{sheets}</parameterised_position_size></paramvol>",
    }
    corners, solids = tessellated("mesh", cuboid((-40, -40, 0), (40, 40, 1)))
    solids += box("thin", 1) + box("shape", 0.01, 1) + box("copies", 4)
    volumes = volume("mesh", "G4_Pb", "mesh")
    for name, copies in inside.items():
        solids += box(f"{name}_slab", 0.2)
        volumes += volume(f"{name}_slab", "G4_Pb", f"{name}_slab")
        volumes += volume(name, "G4_Galactic", name if name == "copies" else "thin", copies)
    # Geant4 cuts the names of materials at "0x", and takes the first solid of a name in any file.
    names = "Pb_10x10", "Pb_10x20", "Pb0x55d0c8a7b2f0", "Pb0x55d0c8a7b3a0"
    materials = "".join(map(lead, names, (1e-3, 11.35, 1e-3, 11.35))) + lead("unused", 1, 0.7)
    volumes += volume("size", names[1], "thin") + volume("address", names[3], "thin")
    part = gdml(box("shape", 1), volume("mesh", "G4_Pb", "shape"), crystal="NaI_50x50mm")
    (tmp_path / "part.gdml").write_text(part)
    order = "mesh", *inside, "size", "address"
    places = "".join(placed(name, 20 + 6 * n) for n, name in enumerate(order))
    places += '<physvol><file name="part.gdml" volname="mesh"/><position z="70"/></physvol>'
    return gdml(solids, volumes, places, define=corners, materials=materials, crystal="NaI_50x50mm")


def test_lead_attenuates_as_xcom_says_however_a_model_describes_it(tmp_path, filters):
    setup = setup_of(tmp_path, filters, 'crystal = "NaI_50x50mm"')
    response = bremsfit.simulate(setup, energies=[1000], histories=2000, seed=1)
    value, error = np.ravel(response.bands([0, 1000]))
    # XCOM at 1 MeV, in cm2/g: 0.0680 for lead and 0.0576 for NaI. Scatter in the lead adds a tenth.
    straight = np.exp(-0.0680 * 11.35 * 0.7) * -np.expm1(-0.0576 * 3.667 * 2)
    assert 1 < value / straight < 1.3 and error < 0.05 * value
    (notice,) = response.notices()
    assert notice.code == "geant4-warning" and "unused" in notice and "0.7" in notice


def test_a_stack_reads_the_same_model(tmp_path, filters):
    setup = setup_of(tmp_path, filters, 'channels = ["NaI_50x50mm"]')
    response = bremsfit.simulate(setup, energies=[300], histories=100, seed=1)
    assert response.channels[0].depth == pytest.approx(11.35 * 0.7, rel=1e-3)
    assert response.readout[0, 0] > 0
    assert "geant4-warning" in codes(recalled(response.info, "warnings"))


def test_what_only_the_built_model_shows(tmp_path):
    environment = Physics().environment() | {"PYTHONPATH": str(ROOT / "tests")}

    def examined(crystal, *parts, asked=None, **more):
        text = gdml(*parts, crystal=crystal, **more)
        model = setup_of(tmp_path, text, f'crystal = "{asked or crystal}"').geometry
        return geant4.call(built.examined, model)

    with contextlib.closing(Child(environment=environment)) as geant4:
        corners, solid = tessellated("mesh", cuboid((-40, -40, 0), (40, 40, 10))[:, ::-1])
        with pytest.raises(bremsfit.InputError, match="'mesh' is inside out"):
            examined("a", solid, define=corners)
        tube = '<tube name="tube" rmax="40" z="10" deltaphi="360" aunit="deg"/>'
        rings = volume("ring", "G4_Pb", "tube")
        rings += volume("disc", "G4_Pb", "tube", replicas("ring", 2, "rho", 3))
        with pytest.raises(bremsfit.InputError, match="replicas of 'ring' do not fill 'disc'"):
            examined("b", tube, rings, placed("disc", 40))
        slices = box("slice", 10, 50), volume("slice", "G4_BGO", "slice")
        with pytest.raises(bremsfit.InputError, match="'c' is cut into copies of 'slice'"):
            examined("c", *slices, inside=replicas("slice", 2, "z", 10))
        with pytest.raises(bremsfit.InputError, match="'slice' is repeated"):
            examined("d", inside=replicas("slice", 2, "z", 10), asked="slice")
        core = box("core", 1, 1), volume("core", "G4_BGO", "core")
        assert examined("e", *core, inside=placed("core", 0)) == (
            "e",
            ["gdml-daughters-not-scored"],
        )
        other = volume("f_10x20", "G4_BGO", "core"), placed("f_10x20", 9)
        assert examined("f_10x10", "", *other, asked="f_10x20") == ("f_10x20", [])
        assert examined("g_10x10x55d0c8a7b2f0", asked="g_10x1") == ("g_10x1", [])
        assert examined("h0x1f", asked="h") == ("h0x1f", [])
